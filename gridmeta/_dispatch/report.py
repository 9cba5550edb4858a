"""The checked result: set points written into a copy of the net, and every figure read from runpp."""

import dataclasses
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Complex, Float
from .._core.clock import Halt, halt_if_late, halting
from .._core.result import Result
from .._grid.network.elements import Net, copy_of, label
from .._grid.network.model import Grid
from .._grid.operation.control_groups import OWN_Q_KEYS
from .._grid.operation.controls import Controls
from .._grid.operation.costs import Power, result_key
from .._grid.operation.l_index import l_index_of
from .._grid.operation.limits import DIVERGED, TOLERANCE_PU, Violation, violation_table
from .._grid.operation.machine_results import MachineSplit
from .._grid.operation.quantities import load_buses
from .._grid.operation.solved_tables import is_live, result_column
from .._grid.operation.verify import Verdict, grid_figures, verify_dispatch
from .._grid.powerflow.flows import MACHINE_KEYS, Reader, SolvedNet
from .._grid.powerflow.starts import ColdStarts
from .._loadflow.diagnosis import Loadability
from .objective import FIGURE_OF_TERM
from .opf import OptimalPowerFlow
from .prices import Prices, binding_limit_table, nodal_price_table, write_nodal_prices
from .terms import POPULATIONS, voltage_deviation
from .zones import read_zones, zone_name

# A limit this near is listed as binding. Ipopt ends slightly inside its limits, so much less would miss some.
_BINDING_PU = 1e-5
# A limit this near is listed if it has a price. With less, one that Ipopt has tightened beside a stiff branch
# could be missed.
_PRICED_PU = 2e-3
# A control this near to a stand-in bound, relative to it, has run into it.
_AT_BOUND = 1e-5
# More notes on such controls would bury the others.
_MAX_NOTES_ON_BOUNDS = 8


class VerifiedNet(NamedTuple):
    """A copy of the net with a dispatch's set points, and what runpp says of it."""

    net: Net
    verdict: Verdict  # its violations include the limits that bind
    notes: list[str]


def verified_copy(
    opf: OptimalPowerFlow, x: Float, voltage: Complex, near_pu: float = _BINDING_PU
) -> VerifiedNet:
    """Solve a copy of the net at these set points. `voltage` is the kernel's solution there, or NaN."""
    net = copy_of(opf.grid.net)
    controls = opf.controls
    set_points = x.copy()
    if np.isfinite(voltage).all():
        dependence = controls.zip_dependence
        set_points[controls.zip_positions] /= dependence.factors(np.abs(voltage[dependence.nodes]))
    controls.write(net, set_points)

    notes = list(opf.notes)
    if opf.slacks.are_dispatched:
        features = opf.input_map.features(set_points[None])
        no_load_va = ColdStarts(opf.input_map).angles(features, loaded=False)[0]
        notes += opf.slacks.write_angles(net, voltage, no_load_va)
    verdict = verify_dispatch(net, opf.grid, voltage, _machine_split(opf, x), beyond_pu=-near_pu)
    return VerifiedNet(net, verdict, [*notes, *verdict.notes])


def _machine_split(opf: OptimalPowerFlow, x: Float) -> MachineSplit:
    """Return the controls that are powers of machines, and that no column of the net can hold."""
    grid = opf.grid
    p_mw = np.full(len(grid.machines.node), np.nan)
    q_mvar = p_mw.copy()
    for key, rows, values in opf.controls.split(x):
        if key == "ext_grid.p_mw":
            p_mw[grid.machines_of("ext_grid")[rows]] = values
        elif key in OWN_Q_KEYS:
            kind = OWN_Q_KEYS[key]
            q_mvar[grid.machines_of(kind)[rows]] = MACHINE_KEYS[kind].sign * values
    return MachineSplit(opf.own_q, p_mw, q_mvar)


def checked_result(opf: OptimalPowerFlow, result: Result, voltage: Complex, prices: Prices | None) -> Result:
    """Replace what the search claims by what runpp finds. `voltage` is the kernel's solution at `result.x`."""
    near_pu = _BINDING_PU if prices is None else _PRICED_PU
    net, verdict, notes = verified_copy(opf, result.x, voltage, near_pu)
    details = {"set_points": opf.controls.table(result.x, opf.present)}
    state = verdict.state
    if state is None:
        write_nodal_prices(net, opf.grid, None)
        unsolved = dataclasses.replace(result, net=net, notes=[*notes, *result.notes], details=details)
        return _diverged(unsolved, has_own_solution=bool(np.isfinite(voltage).all()))

    near_zones = [row for row in zone_violations(net) if row.violation > -near_pu]
    near = violation_table(verdict.violations + near_zones)
    is_broken = near["violation"] > TOLERANCE_PU
    details["generation"] = generation_table(net, state)
    if is_broken.any() or result.stop == "not_optimised":
        prices = None
    details["binding_limits"] = binding_limit_table(near[~is_broken], _BINDING_PU, prices)
    write_nodal_prices(net, opf.grid, prices)
    if prices is not None:
        details["nodal_prices"] = nodal_price_table(net)
    if is_broken.any():
        notes.append("This is the least-violating point found. That does not prove that none is feasible.")

    figures, objective = _figures_and_objective(opf, net)
    if opf.has_costs:
        net["res_cost"] = figures["cost_per_h"]
    return dataclasses.replace(
        result,
        objective=objective,
        feasible=not is_broken.any(),
        max_violation=float(near["violation"].to_numpy().max(initial=0.0)),
        violations=near[is_broken].sort_values("violation", ascending=False, ignore_index=True),
        net=net,
        figures=figures | {"runpp_difference_pu": verdict.difference_pu},
        details=details,
        notes=[*notes, *result.notes, *_notes_on_missing_bounds(opf.controls, result.x)],
    )


def _diverged(result: Result, has_own_solution: bool) -> Result:
    notes = list(result.notes)
    if not has_own_solution:
        notes += ["The power flow diverged at all set points tried.", _loadability_note(result.net)]
    return dataclasses.replace(
        result,
        feasible=False,
        max_violation=np.inf,
        violations=violation_table([DIVERGED]),
        notes=notes,
    )


def _loadability_note(net: Net) -> str:
    try:
        with halting():
            halt_if_late()
            return Loadability(Grid(net)).verdict()
    except Halt:
        return "The time limit or Ctrl-C left it open how much load the network can carry. Allow more time."


def read_powers(solved: Net, powers: list[Power]) -> Float:
    """Return the powers that runpp reports, shape (powers,)."""
    keys = [result_key(power.table, power.column) for power in powers]
    columns = {key: result_column(solved, *key.split(".")) for key in set(keys)}
    return np.array([columns[key][power.row] for key, power in zip(keys, powers, strict=True)])


def zone_violations(solved: Net) -> Iterator[Violation]:
    """Yield how deep each live power lies in each of its zones, with the nearer edge as the limit."""
    for power, zones in read_zones(solved).items():
        if not is_live(solved, power.table)[power.row]:
            continue
        (p_mw,) = read_powers(solved, [power])
        for start, end in zones:
            name = zone_name(label(solved, power.table, power.row), start, end)
            depth_mw, edge = min((p_mw - start, start), (end - p_mw, end))
            yield Violation(name, p_mw, edge, np.inf if np.isnan(p_mw) else depth_mw / solved.sn_mva)


def generation_table(net: Net, state: SolvedNet) -> pd.DataFrame:
    """Return the P and Q of each ext_grid and gen."""
    rows = []
    for table in ("ext_grid", "gen"):
        p_mw = state[f"{table}.p_mw"][0]
        q_mvar = state[f"{table}.q_mvar"][0]
        rows += [(label(net, table, row), p_mw[row], q_mvar[row]) for row in range(len(p_mw))]
    return pd.DataFrame(rows, columns=["machine", "p_mw", "q_mvar"])


def network_figures(solved: Net, state: SolvedNet, grid: Grid) -> dict[str, float]:
    """Return the losses, the extreme voltages and the voltage deviation."""
    return grid_figures(solved) | {"voltage_deviation_pu": float(_deviation_pu(state, grid)[0])}


def checked_terms(opf: OptimalPowerFlow, solved: Net) -> SolvedNet:
    """Return the results of a net that runpp has solved, which also offer the named terms."""
    powers = read_powers(solved, opf.powers)[None]
    state = SolvedNet(solved)
    readers: dict[str, Reader] = {
        "cost": lambda: opf.cost(powers, POPULATIONS),
        "losses": lambda: state.losses_mw,
        "voltage_deviation": lambda: _deviation_pu(state, opf.grid),
        "emission": lambda: opf.emission_t_per_h(powers),
        "l_index": lambda: np.array([l_index_of(solved)]),
    }
    return SolvedNet(solved, {name: cache(reader) for name, reader in readers.items()})


def _deviation_pu(state: SolvedNet, grid: Grid) -> Float:
    return np.asarray(voltage_deviation(state.vm_pu[:, load_buses(grid)] - 1, POPULATIONS))


def _figures_and_objective(opf: OptimalPowerFlow, net: Net) -> tuple[dict[str, float], float]:
    state = checked_terms(opf, net)
    figures = {"cost_per_h": float(state["cost"][0])} if opf.has_costs else {}
    figures |= network_figures(net, state, opf.grid)
    # The L-index takes another conversion of the net, so it is given only where it may count.
    for name, is_given in (("emission", opf.has_emissions), ("l_index", opf.needs("l_index"))):
        if is_given:
            figures[FIGURE_OF_TERM[name]] = float(state[name][0])
    objective = opf.objective.combine(lambda term: opf.term_values(term, state))
    return figures, float(objective[0])


def _notes_on_missing_bounds(controls: Controls, x: Float) -> list[str]:
    """Name the controls that ended at a bound which the net does not state."""
    at_low = controls.lacks_low & np.isclose(x, controls.low, rtol=_AT_BOUND)
    at_high = controls.lacks_high & np.isclose(x, controls.high, rtol=_AT_BOUND)
    stopped = np.flatnonzero(at_low | at_high)
    if not len(stopped):
        return []
    names = controls.names()
    return [
        f"{names[i]} has no limit, and ran to the edge of the search at {x[i]:.4g}. Give it one."
        for i in stopped[:_MAX_NOTES_ON_BOUNDS]
    ]
