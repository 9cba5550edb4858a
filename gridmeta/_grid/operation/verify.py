"""The independent check: pandapower's own power flow, and the limits and figures read from its results."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandapower
import pandas as pd

from ..._core.arrays import Complex, Float
from ..network.elements import Net
from ..network.model import Grid
from ..network.pandapower_internals import solve_from, translated_errors
from ..powerflow.flows import MACHINE_KEYS, SolvedNet
from ..powerflow.slots import reactive_shares
from .limits import TOLERANCE_PU, Limits, Violation
from .set_points import write_step

# Three times runpp's default, which gives up on some heavily loaded nets that do have a solution.
_MAX_ITERATIONS = 30
# Voltages further apart than this belong to different solutions of the power flow, and not to rounding.
_SAME_SOLUTION_PU = 1e-3
_RUNPP_TOLERANCE_MVA = 1e-8  # runpp's default
_SPUR_IMPEDANCE_PU = 0.1  # any value will do, since no current flows


class Verdict(NamedTuple):
    """What runpp says of one set of set points.

    Attributes
    ----------
    state : SolvedNet or None
        A view of the net's result tables, which the next power flow overwrites. None if runpp diverged.
    max_violation_pu : float
        The largest excess over a limit, also below the tolerance; infinite if runpp diverged.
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


def verify(
    net: Net, limits: Limits, *, expected_voltage: Complex | None = None, beyond_pu: float = TOLERANCE_PU
) -> Verdict:
    """Solve the net in place by runpp, and read the broken limits off its result tables.

    Parameters
    ----------
    net : pandapowerNet
        The net of `limits`, with other set points.
    limits : Limits
    expected_voltage : ndarray of shape (nodes,), optional
        The state that an optimiser relied on, or NaN if it found none. With it, the net is brought to that
        state: runpp starts from these voltages if its own start leads elsewhere, and machines beside an
        ext_grid share reactive power by their limits.
    beyond_pu : float
        List the limits that are passed by more than this. A negative value adds those that bind.
    """
    if expected_voltage is None:
        return _read_limits(net, limits, beyond_pu) if run_pandapower(net) else _diverged()

    grid = limits.grid
    notes = []
    converged = run_pandapower(net)
    difference_pu = _distance_pu(net, grid, expected_voltage) if converged else np.nan
    if np.isfinite(expected_voltage).all() and not difference_pu < _SAME_SOLUTION_PU:
        converged = solve_from(net, expected_voltage[grid.rank], False, iterate=True) is not None
        difference_pu = _distance_pu(net, grid, expected_voltage) if converged else np.nan
        notes.append(
            "runpp does not reach this state from its default start, so it started from ours. "
            'Use init="results".'
        )
    if not converged:
        return _diverged()
    notes += _share_reactive_power(net, limits)
    return _read_limits(net, limits, beyond_pu)._replace(difference_pu=difference_pu, notes=tuple(notes))


def verify_steps(net: Net, limits: Limits, set_points: Mapping[str, Float], steps: int) -> Iterator[Verdict]:
    """Solve a net for one step after the other, and yield the verdict on each.

    `net` is an `unscaled_copy` that this function uses up: it may gain an idle bus. Each key of `set_points`,
    such as "load.p_mw", has shape (steps, rows). Read a verdict's `state` before asking for the next.
    """
    # runpp reads this in per unit, which on a large base is too coarse for a small site.
    net.user_pf_options["tolerance_mva"] = _RUNPP_TOLERANCE_MVA / max(net.sn_mva, 1.0)
    # Reusing the admittance matrix saves four fifths of the time, but pandapower then updates only P and Q.
    machines = len(net.gen) + len(net.ext_grid) + len(net.dcline) + len(net.xward)
    can_recycle = machines == 1 and not any(key.endswith("vm_pu") for key in set_points)
    if can_recycle:
        slack = net.ext_grid if len(net.ext_grid) else net.gen
        _add_spur(net, slack["bus"].iloc[0])

    converged = False
    for step in range(steps):
        write_step(net, set_points, step)
        if converged and can_recycle and _rerun(net):
            verdict = _read_limits(net, limits, TOLERANCE_PU)
        else:
            verdict = verify(net, limits)
        converged = verdict.state is not None
        yield verdict


def _diverged() -> Verdict:
    return Verdict(state=None, max_violation_pu=np.inf, violations=[])


def _read_limits(solved: Net, limits: Limits, beyond_pu: float) -> Verdict:
    state = SolvedNet(solved)
    worst_pu = float(limits.excess(state).max(initial=0.0))
    if worst_pu <= beyond_pu:
        return Verdict(state, worst_pu, violations=[])
    return Verdict(state, worst_pu, limits.violations(state, beyond_pu))


# Running pandapower


def run_pandapower(net: Net, enforce_q_lims: bool = False) -> bool:
    """Solve the net in place from runpp's own start; return whether that converged."""
    # pandapower compiles its numba kernels anew in every process, which takes longer than they save here.
    return _converges(
        net, enforce_q_lims=enforce_q_lims, max_iteration=_MAX_ITERATIONS, numba=False, lightsim2grid=False
    )


def _rerun(net: Net) -> bool:
    """Solve a solved net again after its P and Q have changed."""
    return _converges(net, recycle={"bus_pq": True, "gen": False, "trafo": False})


def _converges(net: Net, **options: object) -> bool:
    with translated_errors():
        try:
            pandapower.runpp(net, **options)
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            return False
    return True


def _add_spur(net: Net, bus: int) -> None:
    """Add an idle bus, which changes no flow: runpp keeps nothing to reuse of a net that is all slack."""
    idle = pandapower.create_bus(net, net.bus.at[bus, "vn_kv"])
    pandapower.create_impedance(net, bus, idle, _SPUR_IMPEDANCE_PU, _SPUR_IMPEDANCE_PU, net.sn_mva)


def _distance_pu(solved: Net, grid: Grid, node_voltage: Complex) -> float:
    """Return the largest distance of a supplied bus's complex voltage from that of its node."""
    state = SolvedNet(solved)
    bus_voltage = state.vm_pu[0] * np.exp(1j * np.radians(state.va_degree[0]))
    distance = np.abs(bus_voltage - node_voltage[grid.node_of_bus])
    return float(distance[grid.node_of_bus >= 0].max())


def _share_reactive_power(solved: Net, limits: Limits) -> list[str]:
    """Split the Q of each node with an ext_grid and other machines by their limits, and return a note if any.

    runpp gives an ext_grid no share of the reactive power of a bus that has a gen too.
    """
    machines = limits.grid.machines
    is_beside_ext_grid = np.isin(machines.node, machines.node[machines.table == "ext_grid"])
    has_company = np.bincount(machines.node)[machines.node] > 1
    sharing = np.flatnonzero(is_beside_ext_grid & has_company)
    if not len(sharing):
        return []

    q_range = limits.sharing_range_pu()
    share, offset_pu = reactive_shares(machines.node, q_range.low, q_range.high)
    node_q_mvar = limits.node_q_mvar(SolvedNet(solved))[0]
    q_mvar = node_q_mvar[machines.node] * share + offset_pu * limits.grid.base_mva
    for machine in sharing:
        _, q_key, sign = MACHINE_KEYS[machines.table[machine]]
        table, column = q_key.split(".")
        index = solved[table].index[machines.row[machine]]
        solved[f"res_{table}"].loc[index, column] = sign * q_mvar[machine]
    return [
        "Machines beside an ext_grid share reactive power by their limits here; "
        "a plain runpp splits it otherwise."
    ]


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
    names = ["" if pd.isna(name) else str(name) for name in solved.bus["name"]]
    state = SolvedNet(solved)
    columns = {column: state[f"bus.{column}"][0] for column in ("vm_pu", "va_degree", "p_mw", "q_mvar")}
    return pd.DataFrame({"bus": solved.bus.index, "name": names, **columns})
