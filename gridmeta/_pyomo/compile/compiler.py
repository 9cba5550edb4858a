"""From a Pyomo model to a CompiledModel, which no longer refers to it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._core.errors import InputError, listing
from . import components
from .bounds import completed_bounds, declared_bounds, derived_bounds
from .compiled import CompiledModel, FinalReport, SearchedVariables
from .elimination import eliminate
from .expressions import Translator
from .graph import Graph, Node, StateOutput
from .intervals import Interval
from .rows import Row, bound_rows, constraint_rows
from .state import State, states_of
from .structure import Structure
from .suffixes import ScalingFactors, notes_on_suffixes
from .tape import Tape
from .weighted_sum import WeightedSum, constant_value, scaled, total

# A system's roots often lie on derived bounds, as in x**2 == 4, and Newton's method needs room on both sides.
# So its derived bounds are moved outward by this share of their size.
_ROOT_MARGIN_SHARE = 0.01
# A chain of equalities that multiplies a change by more than this leaves a search no digits to work with.
_MOST_GAIN = 1e8
_PROBING_STEP = 1e-10  # as a share of each variable's size


class Compiler:
    """Translates a model as it is now, and leaves it unchanged. `compile` does the rest.

    Parameters
    ----------
    model : ConcreteModel or Block

    Attributes
    ----------
    structure : Structure
    variables : list of VarData
        In the order of `structure.variables`.
    rows : list of Row
        In the order of `structure.rows`.
    """

    def __init__(self, model: Any) -> None:
        components.check_model(model)
        self._model = model
        self._scaling = ScalingFactors(model)
        self._states = states_of(model)
        self._translator = Translator(computed=[output for state in self._states for output in state.outputs])
        self._state_inputs = [self._add_state(state) for state in self._states]

        objective = components.active_objective(model)
        self._objective: WeightedSum = {}
        if objective is not None:
            self._objective = self._translator.translate(objective, owner=objective)

        self._open_rows: list[Row] = []  # the limits that a search must meet
        self._state_rows: list[Row] = []  # those that hold by construction
        self._add_constraints()
        self.rows = self._open_rows + self._state_rows
        if objective is None and not self.rows:
            raise InputError(f"The model {model.name} has no active objective or constraint. Add one.")

        is_constant = constant_value(self._objective) is not None
        self._is_system = is_constant and any(row.is_equality for row in self._open_rows)
        self._maximize = objective is not None and not self._is_system and not objective.is_minimizing()

        self._by_node = components.in_declared_order(model, self._translator.variables)
        self.variables = list(self._by_node.values())
        components.check_domains(self.variables)
        self._names = [variable.name for variable in self.variables]
        self._bounds = {node: declared_bounds(variable) for node, variable in self._by_node.items()}
        self._check_bounds()
        self.structure = self._structure(objective)

    def compile(self, *, for_search: bool = True) -> CompiledModel:
        """Record the tapes. `for_search` first computes variables from equalities, and derives bounds."""
        if not for_search or self._is_system:  # a system keeps its own residuals, whose norm is the objective
            return self._compiled(self._translator.graph, solved=set(), derives_bounds=for_search)
        compiled = self._compiled(*self._eliminated(in_chains=True), derives_bounds=True)
        gain = _gain(compiled)
        if gain <= _MOST_GAIN:
            return compiled
        # A single equality with huge coefficients is harmless.
        unchained = self._compiled(*self._eliminated(in_chains=False), derives_bounds=True)
        return unchained if gain > _MOST_GAIN * _gain(unchained) else compiled

    # Translating

    def _add_state(self, state: State) -> list[WeightedSum]:
        """Make a state's outputs functions of its inputs, and return the inputs."""
        graph = self._translator.graph
        inputs = [self._translator.translate(variable, owner=variable) for variable in state.inputs]
        input_nodes = tuple(graph.as_node(terms) for terms in inputs)
        for column, output in enumerate(state.outputs):
            node = self._translator.node_of(output)
            graph.define_by_state(node, input_nodes, StateOutput(state.solve, column))
        return inputs

    def _add_constraints(self) -> None:
        solved_by_states = {id(equation) for state in self._states for equation in state.equations}
        for constraint in components.active_constraints(self._model):
            rows = constraint_rows(self._translator, constraint)
            factor = self._scaling.of(constraint)
            if factor is not None:
                rows = [row.times(factor) for row in rows]
            if id(constraint) in solved_by_states:
                self._state_rows += rows
            else:
                self._open_rows += rows

    def _check_bounds(self) -> None:
        crossed = [self._by_node[node].name for node, bounds in self._bounds.items() if bounds.is_empty]
        if crossed:
            raise InputError(f"Variables {listing(crossed)} have a lower bound above the upper. Widen them.")

    def _structure(self, objective: Any) -> Structure:
        graph = self._translator.graph
        nodes = list(graph.nodes)
        bounds = dict(self._bounds)
        for node in graph.defined:  # a state's outputs
            nodes[node] = Node("variable")
            output = self._by_node[node]
            if output.fixed and output.value is not None:
                bounds[node] = Interval(output.value, output.value)

        scales = [self._scaling.of(variable) or math.nan for variable in self.variables]
        return Structure(
            nodes=nodes,
            variables=list(self._by_node),
            lower=np.array([interval.low for interval in bounds.values()], dtype=float),
            upper=np.array([interval.high for interval in bounds.values()], dtype=float),
            is_integer=np.array([variable.is_integer() for variable in self.variables], dtype=bool),
            scales=np.array(scales, dtype=float),
            cost=scaled(self._objective, -1.0) if self._maximize else self._objective,
            cost_scale=None if objective is None else self._scaling.of(objective),
            rows=_excesses(self.rows),
            is_equality=np.array([row.is_equality for row in self.rows], dtype=bool),
        )

    # Choosing what to search, and where

    def _eliminated(self, in_chains: bool) -> tuple[Graph, set[int]]:
        """Return a graph in which equalities define variables, and the positions of those equalities."""
        graph = self._translator.graph.copy()
        positions = [position for position, row in enumerate(self._open_rows) if row.is_equality]
        equalities = [self._open_rows[position].excess for position in positions]
        inequalities = [row.excess for row in self._open_rows if not row.is_equality]
        candidates = {
            node: self._bounds[node]
            for node, variable in self._by_node.items()
            if variable.is_continuous() and node not in graph.defined
        }
        state_outputs = dict.fromkeys(graph.defined, 1.0)
        others = [self._objective, state_outputs, *inequalities]
        solved = eliminate(graph, equalities, others, candidates, in_chains)
        return graph, {positions[number] for number in solved}

    def _search_bounds(self, searched: list[int]) -> list[Interval]:
        """Return the declared bounds, and derived ones in place of those that are missing."""
        bounds = {node: self._bounds[node] for node in searched}
        lacking = [node for node in searched if bounds[node].is_open]
        if lacking:
            margin_share = _ROOT_MARGIN_SHARE if self._is_system else 0.0
            for node, found in zip(lacking, derived_bounds(self.structure, lacking), strict=True):
                bounds[node] = completed_bounds(bounds[node], found, margin_share)
        return list(bounds.values())

    # The parts of the CompiledModel

    def _compiled(self, graph: Graph, solved: set[int], derives_bounds: bool) -> CompiledModel:
        searched = [node for node in self._by_node if node not in graph.defined]
        bounds = (
            self._search_bounds(searched) if derives_bounds else [self._bounds[node] for node in searched]
        )

        rows = [row for position, row in enumerate(self._open_rows) if position not in solved]
        for node, variable in self._by_node.items():
            if node in graph.defined:
                rows += bound_rows(variable, node, self._bounds[node])
        rows.sort(key=lambda row: row.is_equality)  # the inequalities first
        held_rows = self._state_rows + [self._open_rows[position] for position in sorted(solved)]

        values = np.array([variable.value for variable in self.variables], dtype=float)
        return CompiledModel(
            name=self._name(),
            searched=self._describe(searched, bounds, values),
            tape=self._search_tape(graph, searched, rows),
            limits=[row.limit for row in rows],
            report=self._final_report(graph, searched, rows + held_rows),
            maximize=self._maximize,
            is_system=self._is_system,
            structure=self.structure,
            values=values,
            notes=list(notes_on_suffixes(self._model)),
        )

    def _name(self) -> str:
        if self._model.name == "unknown":  # Pyomo's default
            return "model"
        return self._model.name.strip("'")  # Pyomo quotes names that have special characters

    def _describe(self, searched: list[int], bounds: list[Interval], values: Any) -> SearchedVariables:
        positions = np.array([self.structure.position_of[node] for node in searched], dtype=np.int64)
        return SearchedVariables(
            names=[self._names[position] for position in positions],
            lower=np.array([interval.low for interval in bounds], dtype=float),
            upper=np.array([interval.high for interval in bounds], dtype=float),
            values=values[positions],
            is_integer=self.structure.is_integer[positions],
            sizes=1 / np.nan_to_num(self.structure.scales[positions], nan=1.0),
            positions=positions,
        )

    def _search_tape(self, graph: Graph, searched: list[int], rows: list[Row]) -> Tape:
        # A state that fails must make the point undefined, even if nothing else reads it. So the objective
        # has one output of each, with a weight of zero.
        first_outputs = [state.outputs[0] for state in self._states if state.outputs]
        watched = {self._translator.node_of(output): 0.0 for output in first_outputs}
        return Tape(graph.nodes, searched, [total([self._objective, watched]), *_excesses(rows)])

    def _final_report(self, graph: Graph, searched: list[int], rows: list[Row]) -> FinalReport:
        variables = [{node: 1.0} for node in self._by_node]
        parts = [variables, _excesses(rows), *self._state_inputs]
        part_ends = np.cumsum([len(part) for part in parts])
        return FinalReport(
            tape=Tape(graph.nodes, searched, [terms for part in parts for terms in part]),
            splits=part_ends[:-1].tolist(),
            names=self._names,
            limits=[row.limit for row in rows],
            finishers=[state.finish for state in self._states],
        )


def _excesses(rows: list[Row]) -> list[WeightedSum]:
    return [row.excess for row in rows]


def _gain(compiled: CompiledModel) -> float:
    """Return by how much the computed variables multiply a small change of the start, or have run away there."""
    searched = compiled.searched
    if len(searched.positions) == len(compiled.values):
        return 1.0
    start = searched.centre()
    irregular_shares = np.cos(np.arange(len(start)))  # so that the changes do not cancel
    step = _PROBING_STEP * np.maximum(np.abs(start), 1.0) * irregular_shares
    # Neither point is the start itself, where a model often has a jump.
    near = compiled.report.evaluate(start + step).variables
    far = compiled.report.evaluate(start + 2 * step).variables
    sizes = np.fmax(np.abs(compiled.values), 1.0)  # the model's own values, where it has any
    with np.errstate(all="ignore"):
        gains = np.fmax(np.abs(far - near) / _PROBING_STEP, np.abs(near)) / sizes
    return float(np.fmax.reduce(gains, initial=1.0))
