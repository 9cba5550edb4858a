"""The checked answer: set points written into a copy of the net, and every figure read from runpp."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Complex, Float
from .._core.errors import InputError
from .._core.result import VIOLATION_COLUMNS, Result
from .._grid.network.elements import Net, copy_of, label
from .._grid.network.model import Grid
from .._grid.network.pandapower_internals import solve_from
from .._grid.operation.costs import Power
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.rules import load_buses
from .._grid.operation.verify import grid_figures, run_pandapower
from .._grid.powerflow.flows import MACHINE_KEYS, Flows, SolvedNet
from .._grid.powerflow.slots import reactive_shares
from .._loadflow.diagnosis import Loadability
from .formulation import Formulation

_BINDING_PU = 1e-5


def checked(form: Formulation, result: Result, voltage: Complex) -> Result:
    """`voltage` is the kernel's solution at `result.x`, or NaN."""
    net, difference, notes = solved_copy(form, result.x, voltage)
    details = {"set_points": form.controls.table(result.x, form.input_map.present)}
    if difference is None:
        notes += ["The power flow diverged at all set points tried.", Loadability(Grid(net)).verdict()]
        broken = pd.DataFrame([("power flow converges", np.nan, np.nan, np.inf)], columns=VIOLATION_COLUMNS)
        failure: dict[str, Any] = {"feasible": False, "max_violation": np.inf, "violations": broken}
        return dataclasses.replace(result, net=net, notes=notes, details=details, **failure)
    state = SolvedNet(net)
    near = _near_limits(form, net, state)
    broken = ~(near["violation"] <= TOLERANCE_PU)
    details["generation"] = _generation(net, state)
    details["binding_limits"] = near.loc[~broken, VIOLATION_COLUMNS[:3]].reset_index(drop=True)
    figures, objective = _figures(form, net, state)
    if broken.any():
        notes.append("This is the least-violating point found. That does not prove that none is feasible.")
    return dataclasses.replace(
        result,
        objective=objective,
        feasible=not broken.any(),
        max_violation=float(near["violation"].to_numpy().max(initial=0.0)),
        violations=near[broken].sort_values("violation", ascending=False, ignore_index=True),
        net=net,
        figures=figures | {"runpp_difference_pu": difference},
        details=details,
        notes=[*notes, *result.notes, *_open_bounds(form, result.x)],
    )


def solved_copy(form: Formulation, x: Float, voltage: Complex) -> tuple[Net, float | None, list[str]]:
    """Return the net at these set points, runpp's distance from our voltages or None if it diverged, and notes."""
    net, notes = copy_of(form.grid.net), [*form.notes]
    form.controls.write(net, x)
    difference = _solve(form.grid, net, voltage, notes)
    if difference is not None:
        _share_reactive_power(form, net, notes)
    return net, difference, notes


def called(form: Formulation, state: Flows | SolvedNet) -> Float:
    """Return the user's objective for each power flow."""
    assert form.function is not None
    count = len(state.converged)
    remedy = (
        f"It gets the results of n = {count} power flows, such as .vm_pu (n, buses), and returns n numbers."
    )
    try:
        values = np.asarray(form.function(state), dtype=float)
    except Exception as error:
        raise InputError(f"The objective raised {type(error).__name__}: {error}. {remedy}") from error
    if values.size != count:
        raise InputError(f"The objective returned shape {values.shape}. {remedy}")
    return values.reshape(count)


def _solve(grid: Grid, net: Net, voltage: Complex, notes: list[str]) -> float | None:
    """Let pandapower solve the net; return its largest distance from our voltages, or None if it cannot."""
    live = grid.node_of_bus >= 0

    def distance() -> float:
        state = SolvedNet(net)
        theirs = state.vm_pu[0] * np.exp(1j * np.radians(state.va_degree[0]))
        return float(np.abs(theirs - voltage[grid.node_of_bus])[live].max())

    solved = run_pandapower(net)
    if not np.isfinite(voltage).all():
        return np.nan if solved else None
    if solved and distance() < 1e-3:
        return distance()
    if solve_from(net, voltage[grid.rank], False, iterate=True) is None:
        return None
    notes.append(
        'runpp does not reach this state from its default start, so it started from ours. Use init="results".'
    )
    return distance()


def _share_reactive_power(form: Formulation, net: Net, notes: list[str]) -> None:
    """runpp gives an ext_grid no share of the reactive power of a bus that has a gen too; follow the limits."""
    grid, machines = form.grid, form.grid.machines
    with_ext_grid = np.isin(machines.node, machines.node[machines.table == "ext_grid"])
    shared = np.flatnonzero(with_ext_grid & (np.bincount(machines.node)[machines.node] > 1))
    if len(shared):
        share, base = reactive_shares(machines.node, *form.readings.q_range_pu)
        q_mvar = form.limits.node_q_mvar(SolvedNet(net))[0, machines.node] * share + base * grid.base_mva
        for machine in shared:
            _, key, sign = MACHINE_KEYS[machines.table[machine]]
            table, column = key.split(".")
            net[f"res_{table}"].loc[net[table].index[machines.row[machine]], column] = sign * q_mvar[machine]
        notes.append(
            "Machines beside an ext_grid share reactive power by their limits here; a plain runpp splits it otherwise."
        )


def _powers(state: SolvedNet, powers: list[Power]) -> Float:
    keys = [
        f"{table}.{column.replace('_', '_from_') if table == 'dcline' else column}"
        for table, _, column in powers
    ]
    columns = {key: state[key][0] for key in set(keys)}
    return np.array([[columns[key][power.row] for key, power in zip(keys, powers, strict=True)]])


def _generation(net: Net, state: SolvedNet) -> pd.DataFrame:
    rows = [
        (label(net, table, row), p_mw, q_mvar)
        for table in ("ext_grid", "gen")
        for row, (p_mw, q_mvar) in enumerate(
            zip(state[f"{table}.p_mw"][0], state[f"{table}.q_mvar"][0], strict=True)
        )
    ]
    return pd.DataFrame(rows, columns=["machine", "p_mw", "q_mvar"])


def _near_limits(form: Formulation, net: Net, state: SolvedNet) -> pd.DataFrame:
    """List the limits, zones and power factors that bind or are broken."""
    tariff, rows = form.tariff, []
    for i, zones in tariff.zones.items():
        power, name = _powers(state, [tariff.powers[i]])[0, 0], label(net, *tariff.powers[i][:2])
        for start, end in zones:
            depth, edge = min((power - start, start), (end - power, end))
            rows.append((f"{name} prohibited zone {start:g} to {end:g} MW", power, edge, depth / net.sn_mva))
    names, powers, ratios = form.readings.ties()
    for name, (p_mw, q_mvar), ratio in zip(names, _powers(state, powers).reshape(-1, 2), ratios, strict=True):
        rows.append((name, q_mvar, ratio * p_mw, abs(q_mvar - ratio * p_mw) / net.sn_mva))
    table, rows = form.limits.table(net, -_BINDING_PU), [row for row in rows if row[3] > -_BINDING_PU]
    return pd.DataFrame([*table.itertuples(index=False), *rows], columns=VIOLATION_COLUMNS) if rows else table


def _figures(form: Formulation, net: Net, state: SolvedNet) -> tuple[dict[str, float], float]:
    figures = grid_figures(net)
    cost = float(form.tariff.cost(_powers(state, form.tariff.powers))[0])
    deviation = float(np.abs(state.vm_pu[0, load_buses(form.limits)] - 1).sum())
    parts = {"cost": cost, "losses": figures["losses_mw"], "voltage_deviation": deviation}
    objective = (
        called(form, state)[0] if form.function else sum(form.weights[name] * parts[name] for name in parts)
    )
    if not form.tariff.is_default:
        net["res_cost"], figures = cost, {"cost_per_h": cost} | figures
    return figures | {"voltage_deviation_pu": deviation}, float(objective)


def _open_bounds(form: Formulation, x: Float) -> list[str]:
    controls = form.controls
    stuck = (
        np.array([controls.lacks_low, controls.lacks_high])
        & np.isclose(x, [controls.low, controls.high], rtol=1e-5)
    ).any(axis=0)
    names = controls.names() if stuck.any() else []
    return [
        f"{names[i]} has no limit, and ran to the edge of the search at {x[i]:.4g}. Give it one."
        for i in np.flatnonzero(stuck)[:8]
    ]
