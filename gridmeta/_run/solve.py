"""Run one solver on one Problem."""

import dataclasses

import numpy as np

from .._core.errors import InputError
from .._core.job import Job, as_job
from .._core.options import Options
from .._core.problem import Problem
from .._core.result import Result
from .._core.run import Halt
from .._core.search import Search
from .._core.stage import Stage
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver, Swarm
from ..solvers._local.polish import polish
from ..solvers._registry import get_solver, solver_label

# Of a budget that the user set, this share is held back for a requested polish.
_POLISH_SHARE = 0.1
_POLISH_EVALS_PER_VARIABLE = 2_000


def solve_problem(problem: Problem, solver: str | Solver, options: Options) -> Result:
    """Stage, polish if asked, and let the problem check the answer."""
    problem = as_job(problem)
    algorithm = solver_for(problem, solver)
    run = problem.start_run(options)
    searching, total = _budgets(problem, algorithm, options)
    try:
        with run.progress_bar(total), np.errstate(all="ignore"):
            stop = _drive(Stage(run, total), algorithm, searching)
    except Halt as halt:
        stop = halt.reason
    except KeyboardInterrupt:
        if run.incumbent is None:
            raise
        stop = "interrupted"
    if run.incumbent is None:
        raise InputError(
            f"Solver {solver_label(algorithm)} evaluated no point. Make it call search.evaluate."
        )
    return problem.finish(run.result(solver_label(algorithm), stop))


def _drive(search: Stage, solver: Solver, searching: int) -> str:
    if search.dimension == 0:
        search.evaluate(np.empty((1, 0)))
        return "converged"
    if not search.options.polish or isinstance(solver, Auto):
        solver.search(Search(search))
        return "converged" if search.evals_left > 0 else "budget"
    with search.substage(solver_label(solver), searching) as stage:
        solver.search(Search(stage))
    polish(search)
    return "converged" if stage.evals_left > 0 else "budget"


def solver_for(problem: Problem, solver: str | Solver) -> Solver:
    """A built-in solver given by name takes the problem's population; a configured one stays as it is."""
    algorithm = get_solver(solver)
    by_name = isinstance(solver, str) and type(algorithm).name == algorithm.name != ""
    least = as_job(problem).least_population
    if by_name and isinstance(algorithm, Swarm) and least:
        return dataclasses.replace(algorithm, population=max(algorithm.population, least))
    return algorithm


def _budgets(problem: Job, solver: Solver, options: Options) -> tuple[int, int]:
    """Return the evaluations for the solver itself, and those of the whole run."""
    dimension = max(1, int((problem.lower < problem.upper).sum()))
    polishing = (
        _POLISH_EVALS_PER_VARIABLE * dimension if options.polish and not isinstance(solver, Auto) else 0
    )
    if options.max_evals is not None:
        return options.max_evals - min(polishing, int(_POLISH_SHARE * options.max_evals)), options.max_evals
    searching = problem.default_evals or solver.default_evals(dimension)
    return searching, searching + polishing
