"""A run in Pyomo's terms: SolverResults, and the log that `tee` asks for."""

import time
from typing import Any

from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .._core.options import Callback, Progress
from .._core.result import Result
from .compile.components import active_constraints, active_objective
from .values import load_values, loadable_values

# A callback comes after each population, far more often than anyone can read.
_SECONDS_BETWEEN_LINES = 1


class Tee:
    """A callback that prints a line a second, and then calls the user's own."""

    def __init__(self, callback: Callback | None) -> None:
        self._callback = callback
        self._next_line_at: float | None = None

    def __call__(self, progress: Progress) -> object:
        if self._next_line_at is None:
            print(f"{'evaluations':>12} {'objective':>18} {'max_violation':>14}")
        if self._next_line_at is None or time.monotonic() >= self._next_line_at:
            self._next_line_at = time.monotonic() + _SECONDS_BETWEEN_LINES
            line = f"{progress.evaluations:12,} {progress.objective:18.10g} {progress.max_violation:14.2g}"
            print(line, flush=True)
        if self._callback is None:
            return None
        return self._callback(progress)


def solver_results(result: Result, model: Any, variables: list[Any], load_solutions: bool) -> Any:
    """Return a Result as SolverResults. The values go into the model, or else stay in the results."""
    results = SolverResults()
    _describe_run(results.solver, result)
    _describe_problem(results.problem, result, model, variables)
    _add_solution(results, result, variables)
    if load_solutions:
        _move_solution_to_model(results, result, model, variables)
    return results


def _describe_run(section: Any, result: Result) -> None:
    """Fill in `results.solver`. It never says "optimal" or "infeasible", which would claim a proof."""
    section.name = f"gridmeta ({result.solver})"
    if result.feasible:
        section.status = SolverStatus.ok
        section.termination_condition = TerminationCondition.feasible
        verdict = "Feasible"
    else:
        section.status = SolverStatus.warning
        section.termination_condition = TerminationCondition.noSolution
        verdict = f"No feasible point found; least violation {result.max_violation:.3g}"
    section.message = " ".join([f"{verdict} ({result.stop}).", *result.notes])
    section.wallclock_time = result.seconds
    section.time = result.seconds
    section.evaluations = result.evaluations
    section.seed = result.seed
    section.stop = result.stop


def _describe_problem(section: Any, result: Result, model: Any, variables: list[Any]) -> None:
    """Fill in `results.problem`."""
    section.name = result.problem
    section.number_of_variables = len(variables)
    section.number_of_constraints = len(active_constraints(model))
    objective = active_objective(model)
    if objective is None:
        section.number_of_objectives = 0
        return
    section.number_of_objectives = 1
    section.sense = objective.sense
    if not result.feasible:
        return
    # A feasible point bounds the optimum from one side.
    if objective.is_minimizing():
        section.upper_bound = result.objective
    else:
        section.lower_bound = result.objective


def _add_solution(results: Any, result: Result, variables: list[Any]) -> None:
    """Store the values in the way that `model.solutions.load_from` reads them."""
    solution = results.solution.add()
    solution.status = SolutionStatus.feasible if result.feasible else SolutionStatus.bestSoFar
    symbols = SymbolMap()
    for variable, value in loadable_values(variables, result.x):
        symbols.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": value}
    # Pyomo's own solvers set these two as well: the keys are names, and this map leads to the variables.
    solution._cuid = False
    results._smap = symbols


def _move_solution_to_model(results: Any, result: Result, model: Any, variables: list[Any]) -> None:
    if result.feasible and hasattr(model, "solutions"):
        model.solutions.load_from(results)  # so that solutions.store_to works
    else:
        load_values(variables, result.x)  # a block has no solutions, and load_from prints a warning's message
    results.solution.clear()
    results._smap = None
