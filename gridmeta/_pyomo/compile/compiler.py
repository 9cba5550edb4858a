"""From a Pyomo model to a Problem that no longer refers to it."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.relational_expr import EqualityExpression

from ..._core.errors import InputError, listing
from ..outward import Outward
from ..problem import Limit, ModelProblem, Report
from ..state import State, bound_states
from . import bounds, components
from .elimination import eliminate
from .expressions import Translator
from .graph import ONE, Form, Node, constant, difference, scaled, total
from .tape import Tape


class Row(NamedTuple):
    form: Form  # at or below 0, or 0
    limit: Limit
    constraint: Any = None


class Compiled(NamedTuple):
    problem: ModelProblem
    variables: list[Any]  # of the model, in the order of a Result's x


def compile_model(model: Any, *, as_system: bool = False) -> Compiled:
    """With `as_system`, a constant objective counts as none."""
    components.check_model(model)
    return _Compiler(model, as_system).compiled()


class _Compiler:
    def __init__(self, model: Any, as_system: bool) -> None:
        self.model, self.states = model, bound_states(model)
        self.translator = Translator(output for state in self.states for output in state.outputs)
        self.graph = self.translator.graph
        self.state_inputs = [self._connect(state) for state in self.states]
        self.objective = components.objective_of(model)
        self.cost = {} if self.objective is None else self.translator.form(self.objective, self.objective)
        left_out = {id(equation) for state in self.states for equation in state.equations}
        self.rows: list[Row] = []
        self.verified: list[Row] = []  # at the final point only
        for constraint in components.active(model, pyo.Constraint):
            (self.verified if id(constraint) in left_out else self.rows).extend(self._rows(constraint))
        if self.objective is None and not self.rows and not self.verified:
            raise InputError(f"The model {model.name} has no active objective or constraint. Add one.")
        aimless = self.objective is None or (as_system and constant(self.cost) is not None)
        self.is_system = aimless and any(row.limit.sign == 0 for row in self.rows)
        self.variables = self._in_declared_order(self.translator.variables)
        components.check_domains(list(self.variables.values()))
        self.bounds = {node: bounds.declared(variable) for node, variable in self.variables.items()}
        if crossed := [self.variables[node].name for node, (low, high) in self.bounds.items() if low > high]:
            raise InputError(f"Variables {listing(crossed)} have a lower bound above the upper. Widen them.")

    def compiled(self) -> Compiled:
        constraints = list({id(row.constraint): row.constraint for row in self.rows}.values())
        if not self.is_system:  # a system keeps its own residuals, whose norm is the objective
            self._eliminate()
        searched = [node for node in self.variables if node not in self.graph.defined]
        box = self._box(searched, constraints)
        self.rows += [row for node in self.variables if node in self.graph.defined for row in self._own(node)]
        self.rows.sort(key=lambda row: row.limit.sign == 0)
        # A state that fails must make the point undefined, even if nothing else reads it.
        watched = [self.translator.node_of(output) for state in self.states for output in state.outputs[:1]]
        cost = total([self.cost, dict.fromkeys(watched, 0.0)])
        variables = [self.variables[node] for node in searched]
        problem = ModelProblem(
            Tape(self.graph, searched, [cost, *(row.form for row in self.rows)]),
            [row.limit for row in self.rows],
            Outward(box, [variable.value for variable in variables]),
            self._report(searched),
            integer=[variable.is_integer() for variable in variables],
            name="model" if self.model.name == "unknown" else self.model.name.strip("'"),
            names=[variable.name for variable in variables],
            maximize=not (self.is_system or self.objective is None or self.objective.is_minimizing()),
            is_system=self.is_system,
        )
        return Compiled(problem, list(self.variables.values()))

    def _connect(self, state: State) -> list[Form]:
        """Make the outputs functions of the inputs, and return the inputs."""
        inputs = [self.translator.form(variable, variable) for variable in state.inputs]
        operands = tuple(map(self.graph.node, inputs))
        for column, output in enumerate(state.outputs):
            node = self.translator.node_of(output)
            self.graph.nodes[node] = Node("state", operands, (state.solve, column))
            self.graph.defined.add(node)
        return inputs

    def _rows(self, constraint: Any) -> list[Row]:
        relation, name = constraint.expr, constraint.name
        sides = [self.translator.form(side, constraint) for side in relation.args if side is not None]
        equal = isinstance(relation, EqualityExpression) or (len(sides) == 3 and sides[0] == sides[2])
        return [
            _row(name, left, right, equal)._replace(constraint=constraint)
            for left, right in pairwise(sides[:2] if equal else sides)
            if equal or not (constant(left) == -math.inf or constant(right) == math.inf)
        ]

    def _own(self, node: int) -> list[Row]:
        """Return the rows that keep a computed variable at its fixed value, or within its bounds."""
        variable, (low, high) = self.variables[node], self.bounds[node]
        if variable.fixed:
            if variable.value is None:
                raise InputError(f"Variable {variable.name} is fixed, but has no value. Give it one.")
            low = high = variable.value
        if low == high:
            return [_row(f"{variable.name} (fixed)", {node: 1.0}, {ONE: low}, True)]
        rows = [
            _row(f"{variable.name} (lower bound)", {ONE: low}, {node: 1.0}, False),
            _row(f"{variable.name} (upper bound)", {node: 1.0}, {ONE: high}, False),
        ]
        return [row for row in rows if math.isfinite(row.limit.value)]

    def _in_declared_order(self, variables: dict[int, Any]) -> dict[int, Any]:
        place = {id(each): i for i, each in enumerate(self.model.model().component_data_objects(pyo.Var))}
        return dict(sorted(variables.items(), key=lambda item: place.get(id(item[1]), len(place))))

    def _eliminate(self) -> None:
        equalities = [row for row in self.rows if row.limit.sign == 0]
        candidates = {
            node: self.bounds[node]
            for node, variable in self.variables.items()
            if variable.is_continuous() and node not in self.graph.defined
        }
        others = [
            self.cost,
            dict.fromkeys(self.graph.defined, 1.0),
            *(row.form for row in self.rows if row.limit.sign),
        ]
        solved = eliminate(self.graph, [row.form for row in equalities], others, candidates)
        self.verified += [equalities[i] for i in solved]
        self.rows = [row for row in self.rows if row.limit.sign]
        self.rows += [row for i, row in enumerate(equalities) if i not in solved]

    def _box(self, searched: list[int], constraints: list[Any]) -> list[bounds.Bounds]:
        """Return the declared bounds, and derived ones in place of those that are missing."""
        box = {node: self.bounds[node] for node in searched}
        if lacking := [node for node in searched if bounds.is_open(box[node])]:
            found = bounds.derived([self.variables[node] for node in lacking], self._branchless(constraints))
            for node, (low, high) in zip(lacking, found, strict=True):
                # Roots lie on derived bounds, as in x**2 == 4, where rounding could shut them out.
                sizes = [abs(side) for side in (low, high) if math.isfinite(side)]
                slack = 0.01 * max(sizes, default=0.0) if self.is_system else 0.0
                own = box[node]
                low = min(low - slack, own[1]) if own[0] == -math.inf else own[0]
                box[node] = low, max(high + slack, low) if own[1] == math.inf else own[1]
        return list(box.values())

    def _branchless(self, constraints: list[Any]) -> list[Any]:
        """Bound tightening would take both branches of an Expr_if to be defined."""
        nodes = self.graph.nodes
        if all(node.operation != "if" for node in nodes):
            return constraints
        branching = {
            id(row.constraint)
            for row in self.rows + self.verified
            if any(nodes[n].operation == "if" for n in self.graph.below(row.form, self._is_written_out))
        }
        return [constraint for constraint in constraints if id(constraint) not in branching]

    def _is_written_out(self, node: int) -> bool:
        return node not in self.graph.defined

    def _report(self, searched: list[int]) -> Report:
        rows = self.rows + self.verified
        parts = [[{node: 1.0} for node in self.variables], [row.form for row in rows], *self.state_inputs]
        return Report(
            Tape(self.graph, searched, [form for part in parts for form in part]),
            np.cumsum([len(part) for part in parts])[:-1].tolist(),
            [variable.name for variable in self.variables.values()],
            [row.limit for row in rows],
            [state.finish for state in self.states],
        )


def _row(name: str, left: Form, right: Form, equal: bool) -> Row:
    """Return the row of left <= right, or of left == right."""
    form, floor, ceiling = difference(left, right), constant(left), constant(right)
    if ceiling is None and floor is not None:
        return Row(scaled(form, -1.0), Limit(name, floor, 0)) if equal else Row(form, Limit(name, floor, -1))
    return Row(form, Limit(name, ceiling or 0.0, 0 if equal else 1))
