"""The public check of a network's present set points."""

import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._core.keywords import spellchecked
from ..._core.result import STAGE_COLUMNS, Result
from ..._grid.network.elements import Net, copy_of, flags, label, numbers
from ..._grid.network.model import Grid
from ..._grid.operation.capability import notes_on_curves
from ..._grid.operation.check import LimitCheck
from ..._grid.operation.cost_tables import read_cost_curves
from ..._grid.operation.costs import Power
from ..._grid.operation.emission import read_emission_curves
from ..._grid.operation.l_index import l_index_of
from ..._grid.operation.limits import DIVERGED, TOLERANCE_PU, Limits, Violation, violation_table
from ..._grid.operation.outage_check import judge_outages
from ..._grid.operation.outage_screen import OutageScreen
from ..._grid.operation.outages import OutageList, read_outages
from ..._grid.operation.runpp import solve_at
from ..._grid.operation.solved_tables import is_live
from ..._grid.powerflow.engine import Engine
from ..._grid.powerflow.flows import SolvedNet
from ..._grid.powerflow.input_map import InputMap
from ..._grid.powerflow.slots import LinearForms
from ..._loadflow.diagnosis import Loadability
from ..report import generation_table, network_figures, read_powers, zone_violations
from ..terms import POPULATIONS, TotalCost, TotalEmission
from .report import with_outages

_NO_INPUTS = np.empty((1, 0))


@spellchecked
def check(net: Net, outages: OutageList | None = None) -> Result:
    """Judge a network's present set points by the limits and costs of a dispatch, also after outages.

    Nothing is optimised. docs/outages.md has the rules.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    outages : "n-1" or list, optional
        "n-1" is each branch that leaves the network whole; the others are only listed. A list names
        elements by their index, as in ``[("line", 3), ("trafo", 0), ("gen", 1)]``, and may hold "n-1" too.

    Returns
    -------
    Result
        `net` is a copy of the net, solved by `runpp`. `figures` has the value of each objective, and
        `objective` is the cost, or NaN in a net without costs. `feasible` says that every limit holds, in the
        intact network and after each outage; `violations` names those that do not. ``details["outages"]`` has
        a row for each outage, the worst first.

    Examples
    --------
    >>> import gridmeta as gm
    >>> cheapest = gm.dispatch(gm.cases.ieee30(), seed=1).net
    >>> gm.check(cheapest).feasible
    True
    >>> result = gm.check(cheapest, outages=[("line", 0)])
    >>> result.feasible, result.details["outages"].outage.tolist()
    (False, ['line 0 (1-2)'])
    """
    started = time.perf_counter()
    grid = Grid(net, distributed_slack=False)  # unless the net stores the option
    Limits(grid, slack_power=True)  # refuses faulty ones
    chosen = read_outages(grid.net, outages)
    grid.warn()

    base = InputMap(grid, [], echo=True)
    voltage = Engine(base, LinearForms.zeros(0)).voltages(_NO_INPUTS)[0]
    solved = copy_of(grid.net)
    converged, runpp_notes = solve_at(solved, grid, voltage)
    notes = [*grid.notes, *notes_on_curves(solved), *runpp_notes]
    if not converged:
        notes += ["The power flow diverges, so nothing could be checked.", Loadability(grid).verdict()]
        result = _result(solved, np.inf, [DIVERGED], {}, notes)
    else:
        result = _intact_result(solved, grid, notes)
    if converged and chosen:
        screen = OutageScreen(base, chosen)
        screened = screen.nearest_limits(screen.intact(_NO_INPUTS, voltage))
        result = with_outages(result, judge_outages(solved, grid, chosen, screened))
    return dataclasses.replace(result, seconds=time.perf_counter() - started)


def _intact_result(solved: Net, grid: Grid, notes: list[str]) -> Result:
    worst_pu, violations = LimitCheck(solved, is_dispatch=True).judge()
    others = [*zone_violations(solved), *_partial_steps(solved)]
    violations += [row for row in others if row.violation > TOLERANCE_PU]
    worst_pu = max([worst_pu, *(row.violation for row in others)])

    state = SolvedNet(solved)
    figures = network_figures(solved, state, grid)
    cost_curves = read_cost_curves(solved)
    if cost_curves:
        figures = {"cost_per_h": _live_total(solved, cost_curves, TotalCost)} | figures
    emission_curves = read_emission_curves(solved)
    if emission_curves:
        figures["emission_t_per_h"] = _live_total(solved, emission_curves, TotalEmission)
    figures["l_index"] = l_index_of(solved)
    result = _result(solved, worst_pu, violations, figures, notes)
    return dataclasses.replace(result, details={"generation": generation_table(solved, state)})


def _live_total(solved: Net, curves: dict[Power, Any], total_of: type[TotalCost | TotalEmission]) -> float:
    """Return the sum of the live elements' curves at the powers that runpp reports."""
    live = [power for power in curves if _is_live(solved, power.table)[power.row]]
    total = total_of([curves[power] for power in live])
    return float(total(read_powers(solved, live)[None], POPULATIONS)[0])


def _is_live(solved: Net, table: str) -> np.ndarray:
    return is_live(solved, table, "from_bus" if table == "dcline" else "bus")


def _partial_steps(solved: Net) -> Iterator[Violation]:
    """Yield how far each controllable tap and shunt that moves in whole steps is from one."""
    for table, column in (("trafo", "tap_pos"), ("trafo3w", "tap_pos"), ("shunt", "step")):
        is_stepped = flags(solved, table, "controllable") & ~flags(solved, table, "continuous")
        position = numbers(solved, table, column)
        for row in np.flatnonzero(
            is_stepped & flags(solved, table, "in_service") & np.isfinite(position)
        ).tolist():
            value = float(position[row])
            name = f"{label(solved, table, row)} whole {column}"
            yield Violation(name, value, round(value), abs(value - round(value)))


def _result(
    solved: Net, worst_pu: float, violations: list[Violation], figures: dict[str, float], notes: list[str]
) -> Result:
    objective = figures.get("cost_per_h", np.nan)
    return Result(
        x=np.empty(0),
        names=[],
        objective=objective,
        feasible=not violations,
        max_violation=worst_pu,
        violations=violation_table(violations).sort_values("violation", ascending=False, ignore_index=True),
        evaluations=1,
        history=pd.DataFrame({"evaluations": [1], "objective": [objective], "max_violation": [worst_pu]}),
        stop="converged",
        solver="check",
        seed=0,
        problem=f"check of {solved.name or 'a network'}",
        seconds=0.0,
        stages=pd.DataFrame(columns=STAGE_COLUMNS),
        notes=notes,
        figures=figures,
        net=solved,
    )
