"""The dispatch as a Pyomo model with the true AC equations, open to the user's own constraints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .._core.arrays import Float, Int
from .._core.errors import InputError
from .._core.keywords import spellchecked
from .._grid.network.elements import SIDES, Net
from .._grid.operation.ac_equations import AcEquations
from .._grid.operation.costs import PRICED_TABLES, Power, result_key
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.symbols import Vector
from .._grid.operation.zip_loads import load_dependence
from .._grid.powerflow import kernel
from .._grid.powerflow.slots import LinearForms
from .objective import Objective, term_name
from .opf import SEARCH_TOLERANCE_SHARE, OptimalPowerFlow
from .pyomo_state import PowerFlowState
from .pyomo_symbols import PyomoSymbols, as_vector
from .terms import voltage_deviation

_SYMBOLS = PyomoSymbols()


@spellchecked
def dispatch_model(net: Net, objective: Objective = "cost") -> Any:
    """Return the dispatch as a Pyomo model, to which you can add constraints of your own.

    gridmeta searches only `model.control`, and its power flow supplies the voltages. Any NLP solver can take
    the whole model.

    Parameters
    ----------
    net : pandapowerNet
        The network, with its controls, limits and costs. It is not changed.
    objective : str or dict, default "cost"
        "cost", "losses", "voltage_deviation", "emission", or a dict of weights for these. For any other objective, set
        `model.objective.expr`.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Its variables start at the net's present set points. Results are expressions named after pandapower's
        columns, such as `bus_vm_pu` and `line_p_from_mw`; docs/dispatch.md lists all components.

    Examples
    --------
    >>> import gridmeta as gm
    >>> import pyomo.environ as pyo
    >>> model = gm.dispatch_model(gm.cases.ieee30())
    >>> model.tie_line = pyo.Constraint(expr=model.line_p_from_mw[0] <= 100)
    >>> model.control["gen.p_mw", 0].bounds
    (20.0, 80.0)
    """
    opf = OptimalPowerFlow(net, objective)
    if opf.has_function:
        raise InputError("A model takes no function as its objective. Set model.objective.expr instead.")
    if opf.weights.l_index:
        raise InputError("A model has no l_index. Minimise it with gridmeta.dispatch.")
    opf.warn()
    state = PowerFlowState(opf)
    model = pyo.ConcreteModel(name=f"dispatch of {net.name or 'a network'}")
    model._gridmeta_state = state

    start = opf.controls.rounded(opf.present_set_points)
    controls = _add_controls(model, opf, start)
    vm, va = _add_voltages(model, state, start)
    equations = AcEquations(_SYMBOLS, opf.input_map, _set_points(opf, controls, vm))
    equations.set_voltages(vm, va, state.no_load_va)
    _add_power_flow(model, opf, equations, vm)
    _add_bus_results(model, opf, vm, va)
    _add_limits(model, opf, equations)
    _add_element_results(model, opf, equations, vm)
    _add_branch_results(model, opf, equations)
    _add_objective(model, opf, equations)
    return model


def net_from_model(model: Any) -> Net:
    """Return a copy of the net with the values of a dispatch model's controls, solved by `runpp`.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from `dispatch_model`, after any solver has solved it. Taps and steps are rounded.

    Returns
    -------
    pandapowerNet

    Examples
    --------
    >>> import gridmeta as gm
    >>> model = gm.dispatch_model(gm.cases.ieee30())
    >>> model.control["gen.p_mw", 0].value = 60.0
    >>> float(gm.net_from_model(model).res_gen.p_mw[0])
    60.0
    """
    state = getattr(model, "_gridmeta_state", None)
    if not isinstance(state, PowerFlowState):
        raise InputError("This is no dispatch model. Give one that gridmeta.dispatch_model returned.")
    x = np.array([variable.value for variable in model.control.values()], dtype=float)
    verified = state.verified_net(state.opf.controls.rounded(x))
    if verified.verdict.state is None:
        raise InputError("The power flow diverges at the model's values. Solve the model first.")
    return verified.net


# Variables


def _add_controls(model: Any, opf: OptimalPowerFlow, start: Float) -> Vector:
    """Add `control`, indexed by the column's key and the element's index."""
    controls = opf.controls
    tables = {control.table for control in controls.each}
    indices = {table: opf.grid.net[table].index.tolist() for table in tables}
    model.control = pyo.Var([(control.key, indices[control.table][control.row]) for control in controls.each])
    variables = list(model.control.values())
    for i, variable in enumerate(variables):
        variable.domain = pyo.Integers if controls.is_integer[i] else pyo.Reals
        variable.bounds = (float(controls.low[i]), float(controls.high[i]))
        variable.set_value(float(start[i]), skip_validation=True)
    return as_vector(variables)


def _add_voltages(model: Any, state: PowerFlowState, start: Float) -> tuple[Vector, Vector]:
    """Add the nodes' voltages, at the start's power flow or else flat. Return all magnitudes and all angles."""
    grid = state.opf.grid
    model.node_vm_pu = pyo.Var(range(grid.nodes))
    model.node_va_rad = pyo.Var(range(grid.free))
    magnitudes = list(model.node_vm_pu.values())
    angles = list(model.node_va_rad.values())

    solved = state.solve(start[None])[0]
    flat = np.append(np.ones(grid.nodes), state.no_load_va[: grid.free])
    values = np.where(np.isnan(solved), flat, solved)
    for variable, value in zip(magnitudes + angles, values.tolist(), strict=True):
        variable.value = value

    slack_angles = state.no_load_va[grid.free :].tolist()
    return as_vector(magnitudes), as_vector(angles + slack_angles)


def _set_points(opf: OptimalPowerFlow, controls: Vector, vm: Vector) -> Vector:
    """Return the controls, with a voltage-dependent load's set point in place of the power that it draws."""
    positions = opf.controls.zip_positions
    dependence = opf.controls.zip_dependence
    set_points = controls.copy()
    set_points[positions] = controls[positions] / dependence.factors(vm[dependence.nodes])
    return set_points


# Constraints


def _add_power_flow(model: Any, opf: OptimalPowerFlow, equations: AcEquations, vm: Vector) -> None:
    held = np.flatnonzero(opf.grid.held)
    model.p_balance = _equations(equations.active_balance_nodes, equations.active_balance())
    model.q_balance = _equations(equations.reactive_balance_nodes, equations.reactive_balance())
    model.held_voltage = _equations(held, vm[held] - equations.set_vm_pu(held))


def _add_limits(model: Any, opf: OptimalPowerFlow, equations: AcEquations) -> None:
    rows = equations.limit_rows(opf.constraints)
    powers = opf.read_powers(equations.read)
    excesses = opf.curve_excess_pu(powers, _SYMBOLS)
    mismatches = opf.ratio_mismatch_pu(powers, _SYMBOLS)
    names = [
        *opf.constraints.names(),
        *(f"{limit.name} curve" for limit in opf.nonconvex_curves),
        *(factor.name for factor in opf.constraints.nonlinear_power_factors),
    ]
    bodies = as_vector([*rows.expressions, *excesses, *mismatches])
    low = np.concatenate([rows.low, np.full(len(excesses), -np.inf), np.zeros(len(mismatches))])
    high = np.concatenate([rows.high, np.zeros(len(excesses) + len(mismatches))])
    model.limit = _constraints(names, bodies, low, high)

    # A parabola that is positive inside a zone, and near its edges equals the depth in p.u.
    depths = []
    for position, zones in opf.zones.items():
        p_mw = powers[position]
        for start, end in zones.tolist():
            depths.append((p_mw - start) * (end - p_mw) / ((end - start) * opf.grid.base_mva))
    model.outside_zone = _constraints(range(len(depths)), as_vector(depths), -np.inf, 0.0)


def _equations(nodes: Int, mismatches: Vector) -> Any:
    return _constraints(nodes.tolist(), mismatches, 0.0, 0.0)


def _constraints(keys: Sequence[Any], bodies: Vector, low: Float | float, high: Float | float) -> Any:
    """Return ``low <= body <= high`` for each key."""
    lows = np.full(len(keys), low).tolist()
    highs = np.full(len(keys), high).tolist()
    position_of = {key: position for position, key in enumerate(keys)}

    def constraint(_: Any, key: Any) -> Any:
        i = position_of[key]
        body = bodies[i]
        if isinstance(body, int | float):  # nothing can change it, and Pyomo refuses a plain number
            if lows[i] - TOLERANCE_PU <= body <= highs[i] + TOLERANCE_PU:
                return pyo.Constraint.Skip
            body = pyo.Param(initialize=body, mutable=True)
            body.construct()
        if lows[i] == highs[i]:
            return body == lows[i]
        return (_finite_or_none(lows[i]), body, _finite_or_none(highs[i]))

    return pyo.Constraint(list(position_of), rule=constraint)


def _finite_or_none(bound: float) -> float | None:
    return bound if np.isfinite(bound) else None


# Expressions


def _add_bus_results(model: Any, opf: OptimalPowerFlow, vm: Vector, va: Vector) -> None:
    grid = opf.grid
    rows = np.flatnonzero(grid.node_of_bus >= 0)
    nodes = grid.node_of_bus[rows]
    _add_result(model, grid.net, "bus.vm_pu", rows, vm[nodes])
    _add_result(model, grid.net, "bus.va_degree", rows, va[nodes] * np.degrees(1.0))


def _add_element_results(model: Any, opf: OptimalPowerFlow, equations: AcEquations, vm: Vector) -> None:
    """Add the P and Q of the live elements that can have a cost."""
    net = opf.grid.net
    for table in PRICED_TABLES:
        is_live = opf.quantities.is_live([Power(table, row, "p_mw") for row in range(len(net[table]))])
        rows = np.flatnonzero(is_live)
        for column in ("p_mw", "q_mvar"):
            forms = opf.quantities.powers([Power(table, row, column) for row in rows.tolist()])
            powers = equations.read(forms)
            if table == "load":
                dependence = load_dependence(opf.grid, column).at(rows)
                powers = powers * dependence.factors(vm[dependence.nodes])
            _add_result(model, net, result_key(table, column), rows, powers)


def _add_branch_results(model: Any, opf: OptimalPowerFlow, equations: AcEquations) -> None:
    """Add the P and Q at each side of the live branches."""
    grid = opf.grid
    for table, sides in SIDES.items():
        branches, ends = grid.terminals(table)
        for terminal, side in enumerate(sides):
            rows = np.flatnonzero(branches[terminal] >= 0)
            for kind, column in ((kernel.FLOW_P, f"p_{side}_mw"), (kernel.FLOW_Q, f"q_{side}_mvar")):
                slots = opf.input_map.slots.branch(kind + ends[terminal, rows], branches[terminal, rows])
                flows = equations.read(LinearForms.of(slots, grid.base_mva))
                _add_result(model, grid.net, f"{table}.{column}", rows, flows)


def _add_result(model: Any, net: Net, key: str, rows: Int, expressions: Vector) -> None:
    """Add a column such as "bus.vm_pu" as the Expression `bus_vm_pu`, indexed like its table."""
    table, column = key.split(".")
    by_index = dict(zip(net[table].index[rows].tolist(), expressions, strict=True))
    model.add_component(f"{table}_{column}", pyo.Expression(list(by_index), rule=lambda _, i: by_index[i]))


def _add_objective(model: Any, opf: OptimalPowerFlow, equations: AcEquations) -> None:
    """Add the named terms, also those without weight, for the user's own constraints."""
    powers = opf.read_powers(equations.read)
    (losses_mw,) = equations.read(opf.quantities.losses_mw())
    deviations_pu = equations.read(opf.quantities.deviations_pu())
    model.cost = pyo.Expression(expr=opf.cost(powers, _SYMBOLS, SEARCH_TOLERANCE_SHARE))
    model.losses = pyo.Expression(expr=losses_mw)
    model.voltage_deviation = pyo.Expression(expr=voltage_deviation(deviations_pu, _SYMBOLS))
    if opf.has_emissions:
        model.emission = pyo.Expression(expr=opf.emission(powers, _SYMBOLS))
    weighted = opf.objective.combine(lambda term: model.component(term_name(term)))
    model.objective = pyo.Objective(expr=weighted)
