"""The checked result: set points written into a copy of the net, and every figure read from runpp."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Complex, Float
from .._core.result import Result
from .._grid.network.elements import Net, copy_of, label
from .._grid.network.model import Grid
from .._grid.operation.controls import Controls
from .._grid.operation.costs import Power, result_key
from .._grid.operation.limits import TOLERANCE_PU, Violation, violation_table
from .._grid.operation.quantities import load_buses
from .._grid.operation.verify import Verdict, grid_figures, verify
from .._grid.powerflow.flows import SolvedNet
from .._loadflow.diagnosis import Loadability
from .objective import POPULATIONS, voltage_deviation
from .opf import OptimalPowerFlow

# A limit this near is listed as binding. Ipopt ends slightly inside its limits, so much less would miss some.
_BINDING_PU = 1e-5
# A control this near to a stand-in bound, relative to it, has run into it.
_AT_BOUND = 1e-5
# More notes on such controls would bury the others.
_MAX_NOTES_ON_BOUNDS = 8


class VerifiedNet(NamedTuple):
    """A copy of the net with a dispatch's set points, and what runpp says of it."""

    net: Net
    verdict: Verdict  # its violations include the limits that bind
    notes: list[str]


def verified_copy(opf: OptimalPowerFlow, x: Float, voltage: Complex) -> VerifiedNet:
    """Solve a copy of the net at these set points. `voltage` is the kernel's solution there, or NaN."""
    net = copy_of(opf.grid.net)
    opf.controls.write(net, x)
    verdict = verify(net, opf.limits, expected_voltage=voltage, beyond_pu=-_BINDING_PU)
    return VerifiedNet(net, verdict, [*opf.notes, *verdict.notes])


def checked_result(opf: OptimalPowerFlow, result: Result, voltage: Complex) -> Result:
    """Replace what the search claims by what runpp finds. `voltage` is the kernel's solution at `result.x`."""
    net, verdict, notes = verified_copy(opf, result.x, voltage)
    details = {"set_points": opf.controls.table(result.x, opf.input_map.present)}
    state = verdict.state
    if state is None:
        return _diverged(dataclasses.replace(result, net=net, notes=notes, details=details))

    own_limits = [*_zone_violations(opf, state), *_power_factor_violations(opf, state)]
    near = violation_table(verdict.violations + [row for row in own_limits if row.violation > -_BINDING_PU])
    is_broken = ~(near["violation"] <= TOLERANCE_PU)  # also where it is unknown
    details["generation"] = _generation(net, state)
    details["binding_limits"] = near[~is_broken].drop(columns="violation").reset_index(drop=True)
    if is_broken.any():
        notes.append("This is the least-violating point found. That does not prove that none is feasible.")

    figures, objective = _figures_and_objective(opf, net, state)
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


def _diverged(result: Result) -> Result:
    loadability = Loadability(Grid(result.net)).verdict()
    return dataclasses.replace(
        result,
        feasible=False,
        max_violation=np.inf,
        violations=violation_table([Violation("power flow converges", np.nan, np.nan, np.inf)]),
        notes=[*result.notes, "The power flow diverged at all set points tried.", loadability],
    )


def _read_powers(state: SolvedNet, powers: list[Power]) -> Float:
    """Return the powers that runpp reports, shape (powers,)."""
    keys = [result_key(power.table, power.column) for power in powers]
    columns = {key: state[key][0] for key in set(keys)}
    return np.array([columns[key][power.row] for key, power in zip(keys, powers, strict=True)])


def _zone_violations(opf: OptimalPowerFlow, state: SolvedNet) -> Iterator[Violation]:
    """Yield how deep each power lies in each of its zones, with the nearer edge as the limit."""
    net = opf.grid.net
    for position, zones in opf.zones.items():
        power = opf.powers[position]
        (p_mw,) = _read_powers(state, [power])
        for start, end in zones:
            name = f"{label(net, power.table, power.row)} prohibited zone {start:g} to {end:g} MW"
            depth_mw, edge = min((p_mw - start, start), (end - p_mw, end))
            yield Violation(name, p_mw, edge, depth_mw / net.sn_mva)


def _power_factor_violations(opf: OptimalPowerFlow, state: SolvedNet) -> Iterator[Violation]:
    factors = opf.constraints.power_factors
    active = _read_powers(state, [factor.active for factor in factors])
    reactive = _read_powers(state, [factor.reactive for factor in factors])
    for factor, p_mw, q_mvar in zip(factors, active, reactive, strict=True):
        wanted_mvar = factor.q_mvar_per_mw * p_mw
        yield Violation(factor.name, q_mvar, wanted_mvar, abs(q_mvar - wanted_mvar) / opf.grid.base_mva)


def _generation(net: Net, state: SolvedNet) -> pd.DataFrame:
    rows = []
    for table in ("ext_grid", "gen"):
        p_mw = state[f"{table}.p_mw"][0]
        q_mvar = state[f"{table}.q_mvar"][0]
        rows += [(label(net, table, row), p_mw[row], q_mvar[row]) for row in range(len(p_mw))]
    return pd.DataFrame(rows, columns=["machine", "p_mw", "q_mvar"])


def _figures_and_objective(
    opf: OptimalPowerFlow, net: Net, state: SolvedNet
) -> tuple[dict[str, float], float]:
    cost = float(opf.cost(_read_powers(state, opf.powers)[None], POPULATIONS)[0])
    deviation = float(voltage_deviation(state.vm_pu[:, load_buses(opf.grid)] - 1, POPULATIONS)[0])
    figures = {"cost_per_h": cost} if opf.has_costs else {}
    figures |= grid_figures(net)
    figures["voltage_deviation_pu"] = deviation
    if opf.function:
        return figures, float(opf.call_function(state)[0])
    return figures, opf.weights.combine(cost=cost, losses=figures["losses_mw"], voltage_deviation=deviation)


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
