"""The stage of `auto` that evolves a population, and descends from its best point.

No one setting suits every problem, so the rounds differ:

=====  =========  ======  ===========================================
Round  Algorithm  Budget  Ranking, if there are only inequalities
=====  =========  ======  ===========================================
0      L-SRTDE    1       the run's
1      L-SHADE    1       feasible first
2      L-SRTDE    2       feasible first
3      L-SHADE    2       the run's
=====  =========  ======  ===========================================

The pattern repeats, and the budget goes on doubling.
"""

import functools

import numpy as np

from ..._core.arrays import Float
from .._local.points import Point, incumbent, measure_one
from .._local.polish import refine_system
from .._local.projection import EqualityProjection
from .._papers.lshade import LSHADE
from .evolution_stage import Algorithm, EvolutionStage
from .lsrtde import lsrtde
from .settings import EVOLUTION_EVALS_PER_VARIABLE
from .state import AutoState

_LEAST_EVALS = 20  # no more than this is two generations of the smallest population
# With less per variable, a run cannot get as far from scratch as the descents did. It then continues from
# the best point, and is no independent evidence.
_INDEPENDENT_EVALS_PER_VARIABLE = 1_500
# A brief run only checks that descents have not agreed on a point that is easily beaten.
_BRIEF_EVALS = 200
_BRIEF_EVALS_PER_VARIABLE = 50
# A run takes all that is left if that is under this many times its due: the rest would be too little to use.
_STRETCH = 1.5
_DESCENT_DIVISOR = 10  # up to a tenth of what is left is kept for the descent that follows
# Whole populations are evaluated faster than the descents' single points, by which the speed is known.
_SPEEDUP = 3

# A population is the budget over these numbers. A larger one would not converge within it, and a smaller one
# would converge early, on a local optimum.
_LSHADE_EVALS_PER_MEMBER = 150
_LSRTDE_EVALS_PER_MEMBER = 500
_LEAST_LSHADE_POPULATION = 10
_LSHADE_POPULATION_PER_VARIABLE = 18  # the paper's; a limit here, which grows with the budget
_LEAST_LSRTDE_POPULATION = 20
_MOST_LSRTDE_POPULATION = 2_000


def evolve(state: AutoState, round_number: int) -> None:
    """Run a round's evolution, with as much of its budget as the evaluations and the time left allow."""
    budget = state.budget
    due = EVOLUTION_EVALS_PER_VARIABLE * state.stage.dimension * _growth(round_number)
    available = _available_evals(state)
    evals = available if available < _STRETCH * due else due
    evals_in_time = _SPEEDUP * budget.evals_per_second * budget.seconds_left
    _evolve_and_descend(state, round_number, int(min(evals, evals_in_time)))


def evolve_briefly(state: AutoState) -> None:
    """Run a short evolution from the best point."""
    due = _BRIEF_EVALS + _BRIEF_EVALS_PER_VARIABLE * state.stage.dimension
    _evolve_and_descend(state, round_number=0, evals=min(due, _available_evals(state)))


def _growth(round_number: int) -> int:
    """Return the factor on the first round's budget, which doubles every second round."""
    return 1 << (round_number // 2)


def _available_evals(state: AutoState) -> int:
    budget = state.budget
    kept_for_descent = min(budget.reserve, budget.evals_left // _DESCENT_DIVISOR)
    return budget.evals_left - kept_for_descent


def _evolve_and_descend(state: AutoState, round_number: int, evals: int) -> None:
    if state.budget.is_spent or evals <= _LEAST_EVALS:
        return
    stage = state.stage
    best = incumbent(stage)
    is_independent = evals >= _INDEPENDENT_EVALS_PER_VARIABLE * stage.dimension

    if is_independent and round_number % 2 == 0:
        name = "lsrtde"
        # Constrained optima often lie on bounds, which redrawing would keep the population from.
        algorithm = _lsrtde(evals, redraw=round_number == 0 and not best.has_constraints)
    else:
        name = "lshade"
        algorithm = _lshade(evals, stage.dimension, round_number)

    has_only_inequalities = best.has_constraints and not best.has_equalities
    by_feasibility = has_only_inequalities and round_number % 4 in (1, 2)
    can_project = best.defined and not stage.is_system and not stage.is_integer.all()

    fittest = None  # stays so if setting up the projection takes the whole budget
    with stage.substage(name, evals) as substage:
        projection = EqualityProjection(substage, best) if best.has_equalities and can_project else None
        evolution = EvolutionStage(
            substage,
            state,
            by_feasibility=by_feasibility,
            projection=projection,
            start=None if is_independent else best.x,
        )
        fittest = evolution.run(algorithm)
    if fittest is None:
        return

    end = _descend(state, fittest)
    if end is not None and is_independent:
        state.agreement.evolution_ends.append(end)


def _lshade(evals: int, dimension: int, round_number: int) -> Algorithm:
    most = _LSHADE_POPULATION_PER_VARIABLE * dimension * _growth(round_number)
    population = int(np.clip(evals / _LSHADE_EVALS_PER_MEMBER, _LEAST_LSHADE_POPULATION, most))
    return LSHADE(population).search


def _lsrtde(evals: int, redraw: bool) -> Algorithm:
    population = min(evals // _LSRTDE_EVALS_PER_MEMBER, _MOST_LSRTDE_POPULATION)
    population = max(population, _LEAST_LSRTDE_POPULATION)
    return functools.partial(lsrtde, population=population, redraw=redraw)


def _descend(state: AutoState, x: Float) -> Point | None:
    """Return where a local search from `x` ends: at `x` if the budget cuts it short, and None without any."""
    if state.budget.is_spent:
        return None
    end = None
    with state.stage.substage("descent", state.budget.evals_left) as descent:
        end = measure_one(descent, x)
        if descent.is_system:
            state.has_root = refine_system(descent, end)
            end = incumbent(descent)
        else:
            end = state.local_search.improve(descent, end)
    return end
