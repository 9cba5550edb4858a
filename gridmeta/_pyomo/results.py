"""A run in the terms of Pyomo's first solver interface: SolverResults."""

import io
from collections.abc import Sequence
from typing import Any

from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .compile.components import active_constraints, active_objective
from .compile.suffixes import import_suffixes
from .duals import load_suffixes, suffix_values
from .solving import SolvedModel
from .values import load_values, loadable_values


def solver_results(solved: SolvedModel, states_proofs: bool, suffixes: Sequence[str]) -> Any:
    """Return a run as SolverResults. The values stay in them, until they are moved to the model.

    `suffixes` are wanted besides those that the model declares.
    """
    results = SolverResults()
    condition = _termination_condition(solved, states_proofs)
    _describe_run(results.solver, solved, condition)
    _describe_problem(results.problem, solved)
    _add_solution(results, solved, condition, suffixes)
    return results


def _termination_condition(solved: SolvedModel, states_proofs: bool) -> Any:
    verdict = solved.claims.verdict
    if verdict == "unbounded":
        return TerminationCondition.unbounded
    if states_proofs:
        if verdict == "infeasible":
            return TerminationCondition.infeasible
        if solved.is_optimal:
            return TerminationCondition.optimal
        if solved.result.stop == "time_limit":
            return TerminationCondition.maxTimeLimit
    return TerminationCondition.feasible if solved.result.feasible else TerminationCondition.noSolution


def _describe_run(section: Any, solved: SolvedModel, condition: Any) -> None:
    """Fill in `results.solver`."""
    result = solved.result
    section.name = f"gridmeta ({result.solver})"
    is_usable = result.feasible and condition != TerminationCondition.unbounded
    section.status = SolverStatus.ok if is_usable else SolverStatus.warning
    section.termination_condition = condition
    verdict = (
        "Feasible"
        if result.feasible
        else f"No feasible point found; least violation {result.max_violation:.3g}"
    )
    section.message = " ".join([f"{verdict} ({result.stop}).", *result.notes])
    section.wallclock_time = result.seconds
    section.time = result.seconds
    section.evaluations = result.evaluations
    section.seed = result.seed
    section.stop = result.stop
    section.optimality = solved.optimality


def _describe_problem(section: Any, solved: SolvedModel) -> None:
    """Fill in `results.problem`."""
    section.name = solved.result.problem
    section.number_of_variables = len(solved.snapshot.variables)
    section.number_of_constraints = len(active_constraints(solved.model))
    objective = active_objective(solved.model)
    if objective is None:
        section.number_of_objectives = 0
        return
    section.number_of_objectives = 1
    section.sense = objective.sense
    # A feasible point bounds the optimum from one side, and a proof from the other.
    by_point, by_proof = (
        ("upper_bound", "lower_bound") if objective.is_minimizing() else ("lower_bound", "upper_bound")
    )
    if solved.result.feasible:
        setattr(section, by_point, solved.result.objective)
    if solved.objective_bound is not None:
        setattr(section, by_proof, solved.objective_bound)


def _add_solution(results: Any, solved: SolvedModel, condition: Any, suffixes: Sequence[str]) -> None:
    """Store the values in the way that `model.solutions.load_from` reads them."""
    result = solved.result
    solution = results.solution.add()
    solution.status = SolutionStatus.feasible if result.feasible else SolutionStatus.bestSoFar
    if condition == TerminationCondition.optimal:
        solution.status = SolutionStatus.optimal
    if result.feasible and solved.objective_bound is not None:
        solution.gap = abs(result.objective - solved.objective_bound)

    symbols = SymbolMap()
    name_of = dict(zip(map(id, solved.snapshot.variables), result.names, strict=True))
    for variable, value in loadable_values(solved.snapshot.variables, result.x):
        symbols.addSymbol(variable, name_of[id(variable)])
        solution.variable[name_of[id(variable)]] = {"Value": value}

    for name in dict.fromkeys([*suffixes, *(suffix.local_name for suffix in import_suffixes(solved.model))]):
        key = name[0].upper() + name[1:]
        for component, value in (suffix_values(solved, name) or {}).items():
            if name == "dual":
                symbols.addSymbol(component, component.name)
                solution.constraint[component.name] = {key: value}
            elif id(component) in symbols.byObject:
                solution.variable[name_of[id(component)]][key] = value
    # Pyomo's own solvers set these two as well: the keys are names, and this map leads to the components.
    solution._cuid = False
    results._smap = symbols


def results_as_json(results: Any) -> str:
    """Return the results as Pyomo writes them."""
    text = io.StringIO()
    results.write(ostream=text, format="json")
    return text.getvalue()


def move_solution_to_model(results: Any, solved: SolvedModel) -> None:
    """Load the values and the multipliers, and take them out of the results, as Pyomo's own solvers do."""
    if results.solver.status == SolverStatus.ok and hasattr(solved.model, "solutions"):
        solved.model.solutions.load_from(results)  # so that solutions.store_to works
    else:  # a block has no solutions, and load_from prints a warning's message
        load_values(solved.snapshot.variables, solved.result.x)
    load_suffixes(solved)
    results.solution.clear()
    results._smap = None
