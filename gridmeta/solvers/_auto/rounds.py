"""The order of `auto`'s stages on a problem of unknown structure. docs/auto.md describes each."""

import itertools

from ..._core.stage import Stage
from .._local.polish import polish
from .._local.sampling import every_point
from .coordinate_scan import scan_axes
from .evolution import evolve, evolve_briefly
from .local_cmaes import run_local_cmaes
from .multistart import descend_from_starts, newton_from_starts, sample_starts, try_integer_choices
from .perturbation import descend_from_bounds, descend_from_perturbations
from .state import AutoState


def search_globally(stage: Stage) -> str | None:
    """Run rounds until the answer is settled, and polish. Return the limit that came first, if one did."""
    if _enumerate(stage):
        return None
    state = AutoState(stage)
    limit = _run_rounds(state)
    if not state.has_root:
        polish(stage, after_auto=True)
    return limit


def _enumerate(stage: Stage) -> bool:
    """Try every point of a small all-integer problem, and return True; or leave any other problem."""
    batches = every_point(stage)
    if batches is None:
        return False
    with stage.substage("enumeration") as enumeration:
        for x in batches:
            enumeration.evaluate(x)
    return True


def _run_rounds(state: AutoState) -> str | None:
    run_round = _system_round if state.stage.is_system else _optimisation_round
    for number in itertools.count():
        is_settled = run_round(state, number)
        if is_settled:
            return None
        if state.budget.is_spent:
            break
    return "time_limit" if state.budget.seconds_left <= 0 else "budget"


def _system_round(state: AutoState, number: int) -> bool:
    """Tell whether this round has found a root, or confirmed a least-squares point."""
    starts = sample_starts(state, is_first_round=number == 0)
    newton_from_starts(state, starts)
    if not state.has_root:
        evolve(state, number)
    return state.has_root or state.agreement.searches_agree()


def _optimisation_round(state: AutoState, number: int) -> bool:
    """Tell whether this round has confirmed the best point, or given up on finding a feasible one."""
    agreement = state.agreement
    is_first_round = number == 0

    starts = sample_starts(state, is_first_round)
    descend_from_starts(state, starts)
    if is_first_round and not agreement.descents_agree():
        try_integer_choices(state)
    scan_axes(state)
    if agreement.descents_agree():
        evolve_briefly(state)
        if agreement.descents_agree():  # evolution has found nothing better
            return True

    evolve(state, number)
    descend_from_bounds(state)
    if not is_first_round:
        descend_from_perturbations(state)
        run_local_cmaes(state, number)
    agreement.end_round()
    return agreement.stays_infeasible() or agreement.searches_agree()
