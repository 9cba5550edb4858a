"""The stages of `auto` that run a local method from many starts."""

import numpy as np

from .._local.finite_differences import NUMBERS_AT_ONCE
from .._local.levenberg_marquardt import LevenbergMarquardt, batch_limit
from .._local.points import Points, incumbent, measure, measure_one
from .._local.sampling import initial_points, integer_choices, random_points
from .settings import DESCENTS_PER_ROUND
from .state import AutoState

# The sample only supplies starts, so it is small: a base and a few points per variable, up to a limit and to
# a tenth of what is left.
_SAMPLE_BASE = 40
_SAMPLE_PER_VARIABLE = 5
_LARGEST_SAMPLE = 500
_SAMPLE_DIVISOR = 10

# The descents' usual share of the whole budget. Without constraints evolution is the better bet. With them
# it copes badly, and with many variables it needs more than the budget holds.
_UNCONSTRAINED_SHARE = 0.03
_CONSTRAINED_SHARE = 0.25
_LARGE_PROBLEM_SHARE = 0.3
_MANY_VARIABLES = 100
_LEAST_EVALS_PER_VARIABLE = 400  # enough for a few descents, however small the budget
_MOST_CONSTRAINED_EVALS_PER_VARIABLE = 1_500  # so that a large budget does not put evolution off
_LOSING_SHARE = 0.25  # what remains of the usual amount once another stage has beaten every descent
# Of the evaluations left, descents usually stop at the first share and are cut off at the second. Of the
# time left, they usually take the third. The rest is for evolution.
_USUAL_SHARE_OF_REST = 0.6
_MOST_SHARE_OF_REST = 0.8
_USUAL_TIME_SHARE = 0.25
# When at least one in so many descents ends at the best point, agreement is near and cheaper than evolution.
# The usual limits are then extended by a factor.
_PROMISING_ONE_IN = 3
_EXTENSION = 3
# Outer approximation leads most starts to one optimum, so every third descent does without it.
_UNGUIDED_EVERY = 3

# A root that this many starts miss is better left to evolution.
_MOST_NEWTON_STARTS = 500
# Most systems yield to the first start; for the others, larger batches cost less time per start.
_BATCH_GROWTH = 4
# A batch that the budget cuts short is lost, so each start is allowed this many iterations. One costs an
# evaluation for each variable, and those of the line search.
_ITERATIONS_PER_START = 100
_LINE_SEARCH_EVALS = 4

# With more choices of the integers, a descent for each would not fit in the default budget.
_MOST_INTEGER_CHOICES = 512
_INTEGER_CHOICES_DIVISOR = 3  # they get a third of what is left
_INTEGER_CHOICES_EVIDENCE = 2  # in runs of evolution. Not a proof, because each descent is only local


def sample_starts(state: AutoState, is_first_round: bool) -> Points:
    """Return defined points to start from: the problem's start, then good and random points in turn."""
    stage = state.stage
    wanted = min(
        _SAMPLE_BASE + _SAMPLE_PER_VARIABLE * stage.dimension,
        _LARGEST_SAMPLE,
        NUMBERS_AT_ONCE // stage.dimension,
    )
    n = max(1, min(wanted, state.budget.evals_left // _SAMPLE_DIVISOR))
    draw = initial_points if is_first_round else random_points
    with stage.substage("sample") as sampling:
        sample = measure(sampling, draw(sampling, n))
    if is_first_round:
        state.agreement.measure_spread(sample)

    best_first = sample.order()
    last_drawn_first = np.arange(n)[::-1]
    rows = np.column_stack([best_first, last_drawn_first]).ravel()
    if is_first_round and stage.box.start is not None:
        rows = np.append(0, rows)  # `initial_points` puts the start in row 0
    rows = rows[sample.defined[rows]]
    without_repeats = np.array(list(dict.fromkeys(rows)), dtype=int)
    return sample.take(without_repeats)


def descend_from_starts(state: AutoState, starts: Points) -> None:
    """Run a local search from one start after another, until they agree or have had their share."""
    budget = state.budget
    agreement = state.agreement
    if budget.is_spent or not len(starts.x):
        return
    usual_evals = _usual_descent_evals(state, is_constrained=len(starts.is_equality) > 0)
    seconds_at_start = budget.seconds_left

    with state.stage.substage("descents", int(_MOST_SHARE_OF_REST * budget.evals_left)) as descents:
        for row in range(len(starts.x)):
            count = row + 1
            start = starts.at(row)
            end = state.local_search.improve(descents, start, guided=count % _UNGUIDED_EVERY != 0)
            if end is not start:  # on a plateau, staying put is no evidence
                agreement.descent_ends.append(end)

            hits = agreement.hits(agreement.descent_ends)
            ended = len(agreement.descent_ends)
            descents.note = f"{hits} of {ended} ended at the best point"
            is_promising = hits > 1 and _PROMISING_ONE_IN * hits >= ended
            extension = _EXTENSION if is_promising else 1
            share_used = max(count / DESCENTS_PER_ROUND, descents.evaluations / usual_evals)
            is_late = budget.seconds_left < seconds_at_start * (1 - _USUAL_TIME_SHARE * extension)
            if agreement.descents_agree() or is_late or share_used >= extension:
                break


def _usual_descent_evals(state: AutoState, is_constrained: bool) -> float:
    """Return what a round's descents may use unless they are about to agree."""
    dimension = state.stage.dimension
    total = state.budget.total
    least = _LEAST_EVALS_PER_VARIABLE * dimension
    if dimension > _MANY_VARIABLES:
        evals = _LARGE_PROBLEM_SHARE * total
    elif is_constrained:
        most = _MOST_CONSTRAINED_EVALS_PER_VARIABLE * dimension
        evals = max(min(_CONSTRAINED_SHARE * total, most), least)
    else:
        evals = max(_UNCONSTRAINED_SHARE * total, least)

    earlier_ends = state.agreement.descent_ends
    if is_constrained and earlier_ends and not state.agreement.hits(earlier_ends):
        evals *= _LOSING_SHARE
    return min(evals, _USUAL_SHARE_OF_REST * state.budget.evals_left)


def newton_from_starts(state: AutoState, starts: Points) -> None:
    """Look for a system's root from growing batches of starts, with half of the evaluations and time left."""
    stage = state.stage
    budget = state.budget
    if budget.is_spent:
        return
    seconds_kept = budget.seconds_left / 2
    evals_per_start = _ITERATIONS_PER_START * (stage.dimension + _LINE_SEARCH_EVALS)
    batch_size = 1
    used = 0

    with stage.substage("newton", budget.evals_left // 2) as newton:
        while not state.has_root and used < _MOST_NEWTON_STARTS and budget.seconds_left >= seconds_kept:
            # Random points take over when the sample runs out.
            sampled = starts.x[used : used + batch_size]
            x = np.vstack([sampled, random_points(newton, batch_size)])[:batch_size]
            used += batch_size
            newton.note = f"{used} starts" if used > 1 else "1 start"

            # Newton's steps hold the integers, so the first few starts get a search over them.
            if stage.has_integers and used < DESCENTS_PER_ROUND:
                x = np.array([state.local_search.improve(newton, measure_one(newton, row)).x for row in x])
            state.has_root = LevenbergMarquardt(newton, x).finds_root()

            affordable = 1 + newton.evals_left // evals_per_start
            batch_size = min(_BATCH_GROWTH * batch_size, batch_limit(stage), affordable)


def try_integer_choices(state: AutoState) -> None:
    """Descend from the best point once for each choice of the integers, if there are few."""
    stage = state.stage
    best = incumbent(stage)
    is_mixed = stage.has_integers and not stage.is_integer.all()
    if state.budget.is_spent or not best.defined or not is_mixed:
        return
    choices = integer_choices(stage, _MOST_INTEGER_CHOICES)
    if choices is None:
        return
    with stage.substage("integer choices", state.budget.evals_left // _INTEGER_CHOICES_DIVISOR) as trying:
        state.local_search.try_choices(trying, best, choices)
        state.agreement.evolution_ends += _INTEGER_CHOICES_EVIDENCE * [incumbent(trying)]
