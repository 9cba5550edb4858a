"""From a Pyomo model to a CompiledModel, which no longer refers to it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.errors import InputError, listing
from . import components
from .bounds import Bounds, completed_bounds, declared_bounds, derived_bounds
from .compiled import CompiledModel, FinalReport, SearchedVariables
from .elimination import eliminate
from .expressions import Translator
from .graph import StateOutput
from .rows import Row, bound_rows, constraint_rows
from .state import State, states_of
from .tape import Tape
from .weighted_sum import WeightedSum, constant_value, total

# Roots lie on derived bounds, as in x**2 == 4, where rounding could shut them out. So a system's derived
# bounds are moved outward by this share of their size.
_ROOT_MARGIN_SHARE = 0.01


def compile_to_tapes(model: Any, *, as_system: bool = False) -> tuple[CompiledModel, list[Any]]:
    """Compile a model as it is now, and leave it unchanged.

    Parameters
    ----------
    model : ConcreteModel or Block
    as_system : bool
        Whether a constant objective counts as none.

    Returns
    -------
    compiled : CompiledModel
    variables : list of VarData
        The model's searched and computed variables, in the order of `compiled.report.names`.
    """
    components.check_model(model)
    compiler = _Compiler(model, as_system)
    return compiler.compile(), list(compiler.variables.values())


class _Compiler:
    """One compilation. The constructor translates the model into a graph, and `compile` does the rest.

    Attributes
    ----------
    rows : list of Row
        The limits that the search must meet.
    final_rows : list of Row
        Those that hold by construction, and so are verified at the final point only.
    variables, bounds : dict
        The VarData and their declared Bounds, by node, in the order of their declaration.
    """

    def __init__(self, model: Any, as_system: bool) -> None:
        self.model = model
        self.states = states_of(model)
        self.translator = Translator(computed=[output for state in self.states for output in state.outputs])
        self.graph = self.translator.graph
        self.state_inputs = [self._add_state(state) for state in self.states]

        self.objective = components.active_objective(model)
        self.objective_terms: WeightedSum = {}
        if self.objective is not None:
            self.objective_terms = self.translator.translate(self.objective, owner=self.objective)

        self.rows: list[Row] = []
        self.final_rows: list[Row] = []
        self._add_constraints()
        if self.objective is None and not self.rows and not self.final_rows:
            raise InputError(f"The model {model.name} has no active objective or constraint. Add one.")

        is_constant = constant_value(self.objective_terms) is not None
        has_no_objective = self.objective is None or (as_system and is_constant)
        self.is_system = has_no_objective and any(row.is_equality for row in self.rows)

        self.variables = components.in_declared_order(model, self.translator.variables)
        components.check_domains(list(self.variables.values()))
        self.bounds = {node: declared_bounds(variable) for node, variable in self.variables.items()}
        self._check_bounds()

    def compile(self) -> CompiledModel:
        """Choose the variables to search, find their bounds, and record the tapes."""
        # Before elimination, since an equality that defines a variable still tells of the others' bounds.
        constraints = _constraints_of(self.rows)
        if not self.is_system:  # a system keeps its own residuals, whose norm is the objective
            self._eliminate_variables()
        searched = [node for node in self.variables if node not in self.graph.defined]
        searched_bounds = self._search_bounds(searched, constraints)

        for node, variable in self.variables.items():
            if node in self.graph.defined:
                self.rows += bound_rows(variable, node, self.bounds[node])
        self.rows.sort(key=lambda row: row.is_equality)  # the inequalities first

        has_sense = self.objective is not None and not self.is_system
        return CompiledModel(
            name=self._name(),
            searched=self._describe(searched, searched_bounds),
            tape=self._search_tape(searched),
            limits=[row.limit for row in self.rows],
            report=self._final_report(searched),
            maximize=has_sense and not self.objective.is_minimizing(),
            is_system=self.is_system,
        )

    # Translating

    def _add_state(self, state: State) -> list[WeightedSum]:
        """Make a state's outputs functions of its inputs, and return the inputs."""
        inputs = [self.translator.translate(variable, owner=variable) for variable in state.inputs]
        input_nodes = tuple(self.graph.as_node(terms) for terms in inputs)
        for column, output in enumerate(state.outputs):
            node = self.translator.node_of(output)
            self.graph.define_by_state(node, input_nodes, StateOutput(state.solve, column))
        return inputs

    def _add_constraints(self) -> None:
        solved_by_states = {id(equation) for state in self.states for equation in state.equations}
        for constraint in components.active_constraints(self.model):
            rows = constraint_rows(self.translator, constraint)
            if id(constraint) in solved_by_states:
                self.final_rows += rows
            else:
                self.rows += rows

    def _check_bounds(self) -> None:
        crossed = [
            self.variables[node].name for node, bounds in self.bounds.items() if bounds.lower > bounds.upper
        ]
        if crossed:
            raise InputError(f"Variables {listing(crossed)} have a lower bound above the upper. Widen them.")

    # Choosing what to search, and where

    def _eliminate_variables(self) -> None:
        """Define variables by equalities, and take those equalities out of the search."""
        equalities = [row for row in self.rows if row.is_equality]
        inequalities = [row for row in self.rows if not row.is_equality]
        candidates = {
            node: self.bounds[node]
            for node, variable in self.variables.items()
            if variable.is_continuous() and node not in self.graph.defined
        }
        state_outputs = dict.fromkeys(self.graph.defined, 1.0)
        others = [self.objective_terms, state_outputs, *_excesses(inequalities)]

        solved = eliminate(self.graph, _excesses(equalities), others, candidates)

        self.final_rows += [equalities[position] for position in solved]
        unsolved = [row for position, row in enumerate(equalities) if position not in solved]
        self.rows = inequalities + unsolved

    def _search_bounds(self, searched: list[int], constraints: list[Any]) -> list[Bounds]:
        """Return the declared bounds, and derived ones in place of those that are missing."""
        bounds = {node: self.bounds[node] for node in searched}
        lacking = [node for node in searched if bounds[node].is_open]
        if lacking:
            variables = [self.variables[node] for node in lacking]
            derived = derived_bounds(variables, self._without_branches(constraints))
            margin_share = _ROOT_MARGIN_SHARE if self.is_system else 0.0
            for node, found in zip(lacking, derived, strict=True):
                bounds[node] = completed_bounds(bounds[node], found, margin_share)
        return list(bounds.values())

    def _without_branches(self, constraints: list[Any]) -> list[Any]:
        """Leave out constraints with an Expr_if: bound tightening would take both branches to be defined."""
        branches = {number for number, node in enumerate(self.graph.nodes) if node.operation == "if"}
        if not branches:
            return constraints
        branching = set()
        for row in self.rows + self.final_rows:
            written = self.graph.reachable(row.excess, through_definitions=False)
            if not branches.isdisjoint(written):
                branching.add(id(row.constraint))
        return [constraint for constraint in constraints if id(constraint) not in branching]

    # The parts of the CompiledModel

    def _name(self) -> str:
        if self.model.name == "unknown":  # Pyomo's default
            return "model"
        return self.model.name.strip("'")  # Pyomo quotes names that have special characters

    def _describe(self, searched: list[int], bounds: list[Bounds]) -> SearchedVariables:
        variables = [self.variables[node] for node in searched]
        return SearchedVariables(
            names=[variable.name for variable in variables],
            lower=np.array([interval.lower for interval in bounds], dtype=float),
            upper=np.array([interval.upper for interval in bounds], dtype=float),
            values=np.array([variable.value for variable in variables], dtype=float),
            is_integer=np.array([variable.is_integer() for variable in variables], dtype=bool),
        )

    def _search_tape(self, searched: list[int]) -> Tape:
        # A state that fails must make the point undefined, even if nothing else reads it. So the objective
        # has one output of each, with a weight of zero.
        watched = {self.translator.node_of(state.outputs[0]): 0.0 for state in self.states if state.outputs}
        objective = total([self.objective_terms, watched])
        return Tape(self.graph, searched, [objective, *_excesses(self.rows)])

    def _final_report(self, searched: list[int]) -> FinalReport:
        rows = self.rows + self.final_rows
        variables = [{node: 1.0} for node in self.variables]
        parts = [variables, _excesses(rows), *self.state_inputs]
        part_ends = np.cumsum([len(part) for part in parts])
        return FinalReport(
            tape=Tape(self.graph, searched, [terms for part in parts for terms in part]),
            splits=part_ends[:-1].tolist(),
            names=[variable.name for variable in self.variables.values()],
            limits=[row.limit for row in rows],
            finishers=[state.finish for state in self.states],
        )


def _excesses(rows: list[Row]) -> list[WeightedSum]:
    return [row.excess for row in rows]


def _constraints_of(rows: list[Row]) -> list[Any]:
    """Return the rows' constraints, each once: a range has two rows."""
    by_id = {id(row.constraint): row.constraint for row in rows}
    return list(by_id.values())
