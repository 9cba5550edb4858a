"""A run in Pyomo's terms: SolverResults, and the log that `tee` asks for."""

import time
from typing import Any

from pyomo.core import Constraint
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .._core.options import Callback, Progress
from .._core.result import Result
from .compile.components import active, objective_of
from .solving import load, loadable


class Tee:
    """A callback that prints a line a second, and then calls the user's own."""

    def __init__(self, callback: Callback | None) -> None:
        self._callback = callback
        self._due: float | None = None

    def __call__(self, progress: Progress) -> object:
        if self._due is None:
            print(f"{'evaluations':>12} {'objective':>18} {'max_violation':>14}")
        if self._due is None or time.monotonic() >= self._due:
            self._due = time.monotonic() + 1
            print(
                f"{progress.evaluations:12,} {progress.objective:18.10g} {progress.max_violation:14.2g}",
                flush=True,
            )
        return None if self._callback is None else self._callback(progress)


def solver_results(result: Result, model: Any, variables: list[Any], load_solutions: bool) -> Any:
    results = SolverResults()
    _describe_run(results.solver, result)
    _describe_problem(results.problem, result, model, variables)
    _add_solution(results, result, variables)
    if load_solutions:
        if result.feasible and hasattr(model, "solutions"):
            model.solutions.load_from(results)  # so that solutions.store_to works
        else:
            load(variables, result.x)  # a block has no solutions, and load_from prints a warning's message
        results.solution.clear()
        results._smap = None
    return results


def _describe_run(solver: Any, result: Result) -> None:
    solver.name = f"gridmeta ({result.solver})"
    solver.status = SolverStatus.ok if result.feasible else SolverStatus.warning
    # "optimal" and "infeasible" would claim a proof.
    ending = TerminationCondition.feasible if result.feasible else TerminationCondition.noSolution
    solver.termination_condition = ending
    verdict = (
        "Feasible"
        if result.feasible
        else f"No feasible point found; least violation {result.max_violation:.3g}"
    )
    solver.message = " ".join([f"{verdict} ({result.stop}).", *result.notes])
    solver.wallclock_time = solver.time = result.seconds
    solver.evaluations, solver.seed, solver.stop = result.evaluations, result.seed, result.stop


def _describe_problem(problem: Any, result: Result, model: Any, variables: list[Any]) -> None:
    problem.name, problem.number_of_variables = result.problem, len(variables)
    problem.number_of_constraints = len(active(model, Constraint))
    objective = objective_of(model)
    problem.number_of_objectives = int(objective is not None)
    if objective is not None:
        problem.sense = objective.sense
        if result.feasible:
            setattr(problem, "upper_bound" if objective.is_minimizing() else "lower_bound", result.objective)


def _add_solution(results: Any, result: Result, variables: list[Any]) -> None:
    solution, symbols = results.solution.add(), SymbolMap()
    solution.status = SolutionStatus.feasible if result.feasible else SolutionStatus.bestSoFar
    solution._cuid = False
    for variable, value in loadable(variables, result.x):
        symbols.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": value}
    results._smap = symbols
