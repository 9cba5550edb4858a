"""CMA-ES from the best point. It follows the narrow, kinked valleys in which the other stages stall."""

import functools

import numpy as np

from ..._core.stage import Stage
from .._adapters.cmaes import run_cmaes
from .._local.points import Point, incumbent
from .._local.scales import reach
from .evolution_stage import Algorithm, EvolutionStage
from .settings import EVOLUTION_EVALS_PER_VARIABLE
from .state import AutoState

# CMA-ES learns a full covariance matrix. That takes too long with more variables, or with fewer evaluations.
_MOST_VARIABLES = 40
_LEAST_EVALS_PER_VARIABLE = 1_000
_MOST_EVALS_PER_VARIABLE = 2 * EVOLUTION_EVALS_PER_VARIABLE
# Such valleys mostly come from constraints. Without any, evolution gets one more round first.
_FIRST_UNCONSTRAINED_ROUND = 2
_FIRST_STEP = 0.01  # as a share of the box. A much longer one would lose the start's valley
# Larger than CMA-ES's default, because many trials around a constrained optimum are infeasible.
_POPULATION = 20
_POPULATION_PER_VARIABLE = 4


def run_local_cmaes(state: AutoState, round_number: int) -> None:
    """Run CMA-ES from the best point, unless it does not suit the problem or that point is confirmed."""
    stage = state.stage
    budget = state.budget
    agreement = state.agreement
    best = incumbent(stage)
    if budget.is_spent or budget.evals_left < _LEAST_EVALS_PER_VARIABLE * stage.dimension:
        return
    if not best.feasible or best.has_equalities or stage.has_integers or stage.dimension > _MOST_VARIABLES:
        return
    if not best.has_constraints and round_number < _FIRST_UNCONSTRAINED_ROUND:
        return
    is_confirmed = agreement.hits(agreement.descent_ends + agreement.evolution_ends) > 1
    if is_confirmed or agreement.hits(agreement.cmaes_ends):
        return

    evals = min(budget.evals_left, _MOST_EVALS_PER_VARIABLE * stage.dimension)
    with stage.substage("cmaes", evals) as substage:
        EvolutionStage(substage, state, by_feasibility=True).run(_cmaes_from(stage, best))
    agreement.cmaes_ends.append(incumbent(stage))


def _cmaes_from(stage: Stage, start: Point) -> Algorithm:
    """Return one run of CMA-ES, in the part of the box that is within reach of its start."""
    span = reach(stage, start.x)
    return functools.partial(
        run_cmaes,
        lower=np.maximum(stage.lower, start.x - span),
        upper=np.minimum(stage.upper, start.x + span),
        population=_POPULATION + _POPULATION_PER_VARIABLE * stage.dimension,
        sigma=_FIRST_STEP,
        start=start.x,
    )
