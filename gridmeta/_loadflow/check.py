"""The independent check of a load flow: pandapower's Newton method starts at the answer, and must not move."""

import dataclasses

import numpy as np

from .._core.arrays import Complex
from .._core.result import Result
from .._grid.network.elements import copy_of
from .._grid.network.model import Grid
from .._grid.network.pandapower_internals import solve_from, solve_in_state
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.verify import bus_table, grid_figures
from .continuation import EXACT_PU

# If pandapower moves the answer by no more than this, its result tables already show our voltages.
_UNMOVED_PU = 10 * EXACT_PU
# If it moves the answer further, it has left for another solution, and has not just refined ours.
_SAME_SOLUTION_PU = 1e-3
# A point with a larger mismatch is plainly no solution.
_FAR_OFF_PU = 0.1


def checked(grid: Grid, result: Result, voltage: Complex) -> Result:
    """Return the result with the verdict on its voltages (nodes,), and with a net whose tables show them."""
    q_limits = grid.enforce_q_lims
    distributed = grid.distributed_slack
    ours = voltage[grid.rank]  # in pandapower's order of nodes
    notes = [*grid.notes, *result.notes]

    net = copy_of(grid.net)
    # From a point that is no solution anyway, pandapower may take many seconds to diverge.
    is_worth_checking = result.max_violation < _FAR_OFF_PU or result.stop not in ("time_limit", "interrupted")
    theirs = (
        solve_from(net, ours, q_limits, True, distributed_slack=distributed) if is_worth_checking else None
    )
    distance_pu = _distance_pu(ours, theirs)
    shows_ours = distance_pu <= _UNMOVED_PU
    has_states = q_limits or grid.source.zip_share.any()
    if is_worth_checking and distance_pu > _SAME_SOLUTION_PU and has_states:
        in_state_pu = _distance_pu(ours, solve_in_state(copy_of(grid.net), ours, q_limits, distributed))
        if in_state_pu <= TOLERANCE_PU:
            distance_pu = in_state_pu
            notes.append(
                "runpp's own iteration does not stay at this solution. pandapower confirms it with the ZIP loads "
                "and the machines at reactive limits held as they are here."
            )
    feasible = distance_pu <= TOLERANCE_PU
    if not shows_ours:
        solve_from(net, ours, q_limits, False, distributed_slack=distributed)
        net["converged"] = feasible

    figures = grid_figures(net)
    max_violation = result.max_violation
    if np.isfinite(distance_pu):
        figures["runpp_difference_pu"] = distance_pu
        max_violation = distance_pu if feasible else max(max_violation, distance_pu)
    return dataclasses.replace(
        result,
        feasible=feasible,
        max_violation=max_violation,
        violations=result.violations.iloc[:0] if feasible else result.violations,
        net=net,
        figures=figures,
        details={"buses": bus_table(net)},
        notes=notes,
    )


def _distance_pu(ours: Complex, theirs: Complex | None) -> float:
    return np.inf if theirs is None else float(np.abs(theirs - ours).max())
