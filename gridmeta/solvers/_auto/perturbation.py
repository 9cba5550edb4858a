"""The stages of `auto` that change a few variables of the best point, and descend from there."""

import numpy as np

from .._local.points import incumbent, measure_one
from .._local.scales import reach
from .state import AutoState

# Each of these stages gets enough for a few descents, and no more, because it seldom gains.
_EVALS_PER_VARIABLE = 500

# What counts as near a bound, as shares of a variable's reach. No one share suits all problems.
_NEAR_BOUND = (0.001, 0.03, 0.15)

_PERTURBATIONS = 12  # of a round
_PERTURBATION_DIVISOR = 20  # they get at most a twentieth of the whole budget
# Moving more variables, or further, would be a random restart; moving less would stay in the same basin.
_MOST_MOVED_VARIABLES = 3
_MOVE_DEVIATION = 0.3  # as a share of the reach


def descend_from_bounds(state: AutoState) -> None:
    """Set the continuous variables that are near a bound onto it, where designs often end, and descend."""
    stage = state.stage
    best = incumbent(stage)
    if state.budget.is_spent or not best.has_constraints:
        return
    is_nearer_lower = best.x - stage.min_value < stage.max_value - best.x
    nearer_bound = np.where(is_nearer_lower, stage.min_value, stage.max_value)
    gap = np.where(stage.is_integer, np.inf, np.abs(nearer_bound - best.x) / reach(stage, best.x))

    # Shares that would move the same variables count once, and those that would move none not at all.
    widest_gaps = {gap[gap <= share].max(initial=0.0) for share in _NEAR_BOUND} - {0.0}
    if not widest_gaps:
        return
    evals = min(state.budget.evals_left, _EVALS_PER_VARIABLE * stage.dimension)
    with stage.substage("bounds", evals) as descents:
        for widest_gap in sorted(widest_gaps):
            x = np.where(gap <= widest_gap, nearer_bound, best.x)
            state.local_search.improve(descents, measure_one(descents, x))


def descend_from_perturbations(state: AutoState) -> None:
    """Move a few variables at random and descend, again and again (monotonic basin hopping)."""
    stage = state.stage
    budget = state.budget
    if budget.is_spent:
        return
    evals = min(
        budget.evals_left, budget.total // _PERTURBATION_DIVISOR, _EVALS_PER_VARIABLE * stage.dimension
    )
    with stage.substage("hops", evals) as descents:
        for _ in range(_PERTURBATIONS):
            x = incumbent(stage).x.copy()
            shuffled = stage.rng.permutation(stage.dimension)
            moved = shuffled[: stage.rng.integers(1, _MOST_MOVED_VARIABLES + 1)]
            move = reach(stage, x) * stage.rng.normal(0.0, _MOVE_DEVIATION, stage.dimension)
            x[moved] += move[moved]
            state.local_search.improve(descents, measure_one(descents, x))
            if budget.is_spent:
                break
