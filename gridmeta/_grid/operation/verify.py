"""The independent check: pandapower's own power flow, and the limits and figures read from its results."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandapower
import pandas as pd

from ..._core.arrays import Complex, Float
from ..network.elements import Net
from ..network.model import Grid
from ..powerflow.flows import SolvedNet
from .check import LimitCheck
from .limits import TOLERANCE_PU, Limits, Violation
from .machine_results import MachineSplit, split_active_power, split_reactive_power
from .runpp import (
    RUNPP_TOLERANCE_MVA,
    SAME_SOLUTION_PU,
    distance_pu,
    least_tolerance_mva,
    rerun,
    solve_at,
    solve_somehow,
)
from .set_points import write_step

_SPUR_IMPEDANCE_PU = 0.1  # any value will do, since no current flows


class Verdict(NamedTuple):
    """What runpp says of one set of set points.

    Attributes
    ----------
    state : SolvedNet or None
        A view of the net's result tables, which the next power flow overwrites. None if runpp diverged.
    max_violation_pu : float
        The largest excess over a limit, also below the tolerance; infinite if runpp diverged, or if a limit
        cannot be evaluated.
    violations : list of Violation
        The limits that are passed by more than was asked, or that cannot be evaluated.
    difference_pu : float
        The largest distance from the expected voltages; NaN if there were none.
    notes : tuple of str
        Where the results are not those of a plain runpp.
    """

    state: SolvedNet | None
    max_violation_pu: float
    violations: list[Violation]
    difference_pu: float = np.nan
    notes: tuple[str, ...] = ()


def verify_dispatch(
    net: Net, grid: Grid, expected_voltage: Complex, split: MachineSplit, beyond_pu: float = TOLERANCE_PU
) -> Verdict:
    """Solve a dispatched net in place by runpp, and judge it by the limits in its own tables.

    Parameters
    ----------
    net : pandapowerNet
        The net of `grid`, with other set points.
    grid : Grid
        It serves to bring the net to the dispatch's state, and has no say in the limits.
    expected_voltage : ndarray of shape (nodes,)
        The state that the search relied on, or NaN if it found none.
    split : MachineSplit
    beyond_pu : float
        List the limits that are passed by more than this. A negative value adds those that bind.
    """
    converged, notes = solve_at(net, grid, expected_voltage)
    if not converged:
        return _diverged()._replace(notes=tuple(notes))
    notes += split_active_power(net, grid, split)
    notes += split_reactive_power(net, grid, split)

    is_own = split.own_q.is_own
    own_q = list(zip(grid.machines.table[is_own], grid.machines.row[is_own].tolist(), strict=True))
    worst_pu, violations = LimitCheck(net, is_dispatch=True, own_q=own_q).judge(beyond_pu)
    difference_pu = distance_pu(net, grid, expected_voltage)
    is_another_state = difference_pu > SAME_SOLUTION_PU
    if is_another_state and worst_pu <= TOLERANCE_PU:  # no limit shows that
        violations.append(Violation("runpp confirms the voltages", difference_pu, 0.0, difference_pu))
        worst_pu = difference_pu
    return Verdict(SolvedNet(net), worst_pu, violations, difference_pu, tuple(notes))


def verify_steps(net: Net, limits: Limits, set_points: Mapping[str, Float], steps: int) -> Iterator[Verdict]:
    """Solve a net for one step after the other, and yield the verdict on each.

    `net` is an `unscaled_copy` that this function uses up: it may gain an idle bus. Each key of `set_points`,
    such as "load.p_mw", has shape (steps, rows). Read a verdict's `state` before asking for the next.
    Of `limits` only the grid is used, to choose a tolerance and a start.
    """
    # runpp reads this in per unit, which on a large base is too coarse for a small site.
    wanted_tolerance = RUNPP_TOLERANCE_MVA / max(net.sn_mva, 1.0)
    net.user_pf_options["tolerance_mva"] = max(wanted_tolerance, least_tolerance_mva(limits.grid))
    # Reusing the admittance matrix saves four fifths of the time, but pandapower then updates only P and Q.
    machines = len(net.gen) + len(net.ext_grid) + len(net.dcline) + len(net.xward)
    can_recycle = machines == 1
    others = [values for key, values in set_points.items() if not key.endswith(("p_mw", "q_mvar"))]
    if can_recycle:
        slack = net.ext_grid if len(net.ext_grid) else net.gen
        _add_spur(net, slack["bus"].iloc[0])

    check = None
    converged = False
    for step in range(steps):
        write_step(net, set_points, step)
        others_stay = all(np.array_equal(values[step], values[step - 1], equal_nan=True) for values in others)
        converged = (converged and can_recycle and others_stay and rerun(net)) or solve_somehow(
            net, limits.grid
        )
        if not converged:
            yield _diverged()
            continue
        check = check or LimitCheck(net)
        worst_pu, violations = check.judge()
        yield Verdict(SolvedNet(net), worst_pu, violations)


def _diverged() -> Verdict:
    return Verdict(state=None, max_violation_pu=np.inf, violations=[])


def _add_spur(net: Net, bus: int) -> None:
    """Add an idle bus, which changes no flow: runpp keeps nothing to reuse of a net that is all slack."""
    idle = pandapower.create_bus(net, net.bus.at[bus, "vn_kv"])
    pandapower.create_impedance(net, bus, idle, _SPUR_IMPEDANCE_PU, _SPUR_IMPEDANCE_PU, net.sn_mva)


# Figures of a solved net


def grid_figures(solved: Net) -> dict[str, float]:
    """Return the losses and the extreme voltages."""
    state = SolvedNet(solved)
    return {
        "losses_mw": float(state.losses_mw[0]),
        "min_vm_pu": float(np.nanmin(state.vm_pu)),
        "max_vm_pu": float(np.nanmax(state.vm_pu)),
    }


def max_loading_percent(solved: Net) -> float:
    """Return the highest loading of any line or transformer; 0 if there is none."""
    state = SolvedNet(solved)
    loadings = np.hstack([state[f"{table}.loading_percent"] for table in ("line", "trafo", "trafo3w")])
    return float(np.fmax.reduce(loadings, axis=None, initial=0.0))


def bus_table(solved: Net) -> pd.DataFrame:
    """Return each bus's index, name, voltage and power."""
    state = SolvedNet(solved)
    columns = {column: state[f"bus.{column}"][0] for column in ("vm_pu", "va_degree", "p_mw", "q_mvar")}
    return pd.DataFrame({"bus": solved.bus.index, "name": bus_names(solved), **columns})


def bus_names(net: Net) -> list[str]:
    """Return each bus's name, or an empty text."""
    return ["" if pd.isna(name) else str(name) for name in net.bus["name"]]
