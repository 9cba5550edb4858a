"""The dispatch as a Pyomo model with the true AC equations, open to the user's own constraints."""

import dataclasses
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from .._core.arrays import Float, Int
from .._core.errors import InputError
from .._core.keywords import spellchecked
from .._core.result import Result
from .._grid.network.elements import SIDES, Net
from .._grid.operation.ac_equations import Equations, Vector, spline_weights
from .._grid.operation.costs import PRICED_TABLES, Power
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.verify import grid_figures
from .._grid.powerflow import kernel
from .._grid.powerflow.devices import Tabulated
from .._grid.powerflow.engine import Engine
from .._grid.powerflow.slots import LinearForms
from .._pyomo.state import State
from .formulation import OBJECTIVES, Formulation, Objective
from .report import solved_copy


@spellchecked
def dispatch_model(net: Net, objective: Objective = "cost") -> Any:
    """Return the dispatch as a ConcreteModel. docs/dispatch.md lists its components.

    gridmeta searches only `model.control`; any NLP solver can take the whole model.
    """
    if callable(objective):
        raise InputError("A model takes no function as its objective. Set model.objective.expr instead.")
    form = Formulation(net, objective)
    form.warn()
    model = pyo.ConcreteModel(name=f"dispatch of {net.name or 'a network'}")
    model._gridmeta_state = state = _KernelState(form)
    equations = _add_network(model, form, state)
    _add_limits(model, form, equations)
    _add_readings(model, form, equations)
    _add_objective(model, form, equations)
    return model


def net_from_model(model: Any) -> Net:
    """Return a copy of the net with the values of a dispatch model's controls, solved by `runpp`."""
    state = getattr(model, "_gridmeta_state", None)
    if not isinstance(state, _KernelState):
        raise InputError("This is no dispatch model. Give one that gridmeta.dispatch_model returned.")
    x = np.array([variable.value for variable in model.control.values()], dtype=float)
    x = np.where(state.form.controls.is_integer, x.round(), x)
    net, difference, _ = solved_copy(state.form, x, state.engine.voltages(x[None])[0])
    if difference is None:
        raise InputError("The power flow diverges at the model's values. Solve the model first.")
    return net


class _KernelState:
    """Lets the batched power flow supply the voltages, in place of a search over them."""

    def __init__(self, form: Formulation) -> None:
        self.form, self.engine = form, Engine(form.input_map, LinearForms.zeros(0), 1e-12)
        self.near_va = self.engine.cold.angles(form.input_map.present_features[None], loaded=False)[0]

    def bind(self, block: Any) -> State | None:
        equations = [*block.p_balance.values(), *block.q_balance.values(), *block.held_voltage.values()]
        if not all(equation.active for equation in equations):
            return None
        outputs = [*block.node_vm_pu.values(), *block.node_va_rad.values()]
        return State(list(block.control.values()), outputs, equations, self.solve, self.finish)

    def solve(self, x: Float) -> Float:
        voltage = self.engine.voltages(x)
        angle = self.near_va + np.angle(voltage * np.exp(-1j * self.near_va))
        return np.hstack([np.abs(voltage), angle[:, : self.form.grid.free]])

    def finish(self, result: Result, x: Float) -> Result:
        """The constraints are the user's to change, so what runpp confirms is the voltages that they rest on."""
        net, difference, notes = solved_copy(self.form, x, self.engine.voltages(x[None])[0])
        if difference is None or not difference <= TOLERANCE_PU:
            notes.append("runpp does not confirm the voltages at these set points.")
            return dataclasses.replace(result, net=net, feasible=False, notes=[*result.notes, *notes])
        figures = grid_figures(net) | {"runpp_difference_pu": difference}
        return dataclasses.replace(result, net=net, figures=figures, notes=[*result.notes, *notes])


class _Pyomo:
    """Vectors are NumPy arrays of expressions and numbers."""

    cos, sin, asin, abs = (np.frompyfunc(function, 1, 1) for function in (pyo.cos, pyo.sin, pyo.asin, abs))

    def is_forward(self, p: Vector) -> Vector:
        one_way = [(variable, variable.lb >= 0 or variable.ub <= 0) for variable in p]
        return _vector(
            [float(v.ub > 0) if known else pyo.Expr_if(v >= 1e-12, 1.0, 0.0) for v, known in one_way]
        )

    def weights(self, table: Tabulated, position: Vector) -> Vector:
        return spline_weights(self, table, position)

    def take(self, vector: Vector, positions: Int) -> Vector:
        return vector[positions]

    def join(self, parts: list[Vector]) -> Vector:
        return _vector([item for part in parts for item in part.tolist()])

    def times(self, matrix: sparse.csr_array, vector: Vector) -> Vector:
        terms = [w * item for w, item in zip(matrix.data.tolist(), vector[matrix.indices], strict=True)]
        return _vector([sum(terms[a:b]) for a, b in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)])


def _vector(items: list[Any]) -> Vector:
    return np.fromiter(items, dtype=object, count=len(items))


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _constraints(expressions: Vector, low: Float | float, high: Float | float, keys: Any = None) -> Any:
    count = len(expressions)
    rows = zip(np.full(count, low), expressions, np.full(count, high), strict=True)
    table = dict(zip(range(count) if keys is None else keys, rows, strict=True))

    def rule(_: Any, key: Any) -> Any:
        least, body, most = table[key]
        if isinstance(body, int | float):  # nothing can change it; the check judges it
            return pyo.Constraint.Skip
        return body == float(least) if least == most else (_finite(least), body, _finite(most))

    return pyo.Constraint(list(table), rule=rule)


def _add_network(model: Any, form: Formulation, state: _KernelState) -> Equations:
    controls, grid, symbols = form.controls, form.grid, _Pyomo()
    start = np.clip(form.input_map.present, controls.low, controls.high)
    start = np.where(controls.is_integer, start.round(), start)
    labels = {key: grid.net[key.partition(".")[0]].index.tolist() for key, _ in controls.inputs}
    model.control = pyo.Var([(key, labels[key][row]) for key, row in controls.each])
    for i, variable in enumerate(model.control.values()):
        variable.domain = pyo.Integers if controls.is_integer[i] else pyo.Reals
        variable.bounds = float(controls.low[i]), float(controls.high[i])
        variable.set_value(float(start[i]), skip_validation=True)
    model.node_vm_pu, model.node_va_rad = pyo.Var(range(grid.nodes)), pyo.Var(range(grid.free))
    flat = np.append(np.ones(grid.nodes), state.near_va[: grid.free])
    solved = state.solve(start[None])[0]
    solved = np.where(np.isnan(solved), flat, solved).tolist()
    for variable, value in zip(
        [*model.node_vm_pu.values(), *model.node_va_rad.values()], solved, strict=True
    ):
        variable.value = value
    vm = _vector(list(model.node_vm_pu.values()))
    va = _vector([*model.node_va_rad.values(), *state.near_va[grid.free :].tolist()])
    equations = Equations(symbols, form.input_map, _vector(list(model.control.values())))
    equations.connect(vm, va, state.near_va)
    held, (active, reactive) = np.flatnonzero(grid.held), equations.balances()
    model.p_balance = _constraints(active, 0.0, 0.0)
    model.q_balance = _constraints(reactive, 0.0, 0.0, np.flatnonzero(~grid.held).tolist())
    model.held_voltage = _constraints(vm[held] - equations.node(kernel.VM_SET, held), 0.0, 0.0, held.tolist())
    live = np.flatnonzero(grid.node_of_bus >= 0)
    _add_expressions(model, grid.net, "bus.vm_pu", live, vm[grid.node_of_bus[live]])
    _add_expressions(model, grid.net, "bus.va_degree", live, va[grid.node_of_bus[live]] * np.degrees(1.0))
    return equations


def _add_limits(model: Any, form: Formulation, equations: Equations) -> None:
    model.limit = _constraints(*equations.rules(form.rules), form.rules.names())
    powers, depths = equations.read(form.tariff.forms), []
    for i, zones in form.tariff.zones.items():
        depths += [
            (powers[i] - a) * (b - powers[i]) / ((b - a) * form.grid.base_mva) for a, b in zones.tolist()
        ]
    model.outside_zone = _constraints(_vector(depths), -np.inf, 0.0)


def _add_expressions(model: Any, net: Net, key: str, rows: Int, expressions: Vector) -> None:
    by_index = dict(zip(net[key.partition(".")[0]].index[rows].tolist(), expressions, strict=True))
    model.add_component(key.replace(".", "_"), pyo.Expression(list(by_index), rule=lambda _, i: by_index[i]))


def _add_readings(model: Any, form: Formulation, equations: Equations) -> None:
    grid, net, readings = form.grid, form.grid.net, form.readings
    for table in PRICED_TABLES:
        rows = np.flatnonzero(readings.is_live([Power(table, row, "p_mw") for row in range(len(net[table]))]))
        for column in ("p_mw", "q_mvar"):
            forms = readings.powers([Power(table, row, column) for row in rows.tolist()])
            name = column.replace("_", "_from_") if table == "dcline" else column
            _add_expressions(model, net, f"{table}.{name}", rows, equations.read(forms))
    for table, sides in SIDES.items():
        for side, branches, ends in zip(sides, *grid.terminals(table), strict=True):
            rows = np.flatnonzero(branches >= 0)
            for kind, name in ((kernel.FLOW_P, f"p_{side}_mw"), (kernel.FLOW_Q, f"q_{side}_mvar")):
                forms = LinearForms.of(
                    form.input_map.slots.branch(kind + ends[rows], branches[rows]), grid.base_mva
                )
                _add_expressions(model, net, f"{table}.{name}", rows, equations.read(forms))


def _add_objective(model: Any, form: Formulation, equations: Equations) -> None:
    tariff, powers = form.tariff, equations.read(form.tariff.forms)
    terms = ((powers * tariff.quadratic + tariff.linear) * powers + tariff.constant).tolist()
    terms += [valve(powers[i], pyo.sin) for i, valve in tariff.valves.items()]
    terms += [curve(powers[i]) for i, curve in tariff.curves.items()]
    model.cost = pyo.Expression(expr=sum(terms))
    model.losses = pyo.Expression(expr=equations.read(form.readings.losses_mw())[0])
    model.voltage_deviation = pyo.Expression(
        expr=sum(map(abs, equations.read(form.readings.deviations_pu())))
    )
    weighted = [form.weights[name] * model.component(name) for name in OBJECTIVES if form.weights[name]]
    model.objective = pyo.Objective(expr=sum(weighted))
