"""Run one solver on one Problem."""

import dataclasses

import numpy as np

from .._core.driver import Halt, Run
from .._core.errors import InputError
from .._core.options import Options
from .._core.problem import Problem
from .._core.result import Result
from .._core.search import Search
from ._auto import Auto
from ._base import Solver, Swarm
from ._polish import polish
from ._registry import get_solver, solver_label

# Of a budget that the user set, this share is held back for a requested polish.
_POLISH_SHARE = 0.1
_POLISH_EVALS_PER_VARIABLE = 2_000


def solve_problem(problem: Problem, solver: str | Solver, options: Options) -> Result:
    """Search, polish if asked, and let the problem check the answer."""
    algorithm = _fitted(problem, solver)
    run = Run(problem, options)
    searching, total = _budgets(problem, algorithm, options)
    run.open_bar(total)
    try:
        with np.errstate(all="ignore"):
            stop = _drive(Search(run, total), algorithm, searching)
    except Halt as halt:
        stop = halt.reason
    except KeyboardInterrupt:
        if run.best is None:
            raise
        stop = "interrupted"
    finally:
        run.close_bar()
    if run.best is None:
        raise InputError(
            f"Solver {solver_label(algorithm)} evaluated no point. Make it call search.evaluate."
        )
    return problem._finish(run.result(solver_label(algorithm), stop))


def _drive(search: Search, solver: Solver, searching: int) -> str:
    if search.dimension == 0:
        search.evaluate(np.empty((1, 0)))
        return "converged"
    if not search._run.options.polish or isinstance(solver, Auto):
        solver.search(search)
        return "converged" if search._remaining > 0 else "budget"
    with search._stage(solver_label(solver), searching) as stage:
        solver.search(stage)
    polish(search)
    return "converged" if stage._remaining > 0 else "budget"


def _fitted(problem: Problem, solver: str | Solver) -> Solver:
    """A built-in solver given by name takes the problem's population; a configured one stays as it is."""
    algorithm = get_solver(solver)
    by_name = isinstance(solver, str) and type(algorithm).name == algorithm.name != ""
    if by_name and isinstance(algorithm, Swarm) and problem._population_hint:
        return dataclasses.replace(algorithm, population=max(algorithm.population, problem._population_hint))
    return algorithm


def _budgets(problem: Problem, solver: Solver, options: Options) -> tuple[int, int]:
    """Return the evaluations for the solver itself, and those of the whole run."""
    dimension = max(1, int((problem.lower < problem.upper).sum()))
    polishing = (
        _POLISH_EVALS_PER_VARIABLE * dimension if options.polish and not isinstance(solver, Auto) else 0
    )
    if options.max_evals is not None:
        return options.max_evals - min(polishing, int(_POLISH_SHARE * options.max_evals)), options.max_evals
    searching = problem._evals_hint or solver.default_evals(dimension)
    return searching, searching + polishing
