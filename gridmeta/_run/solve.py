"""Run one solver on one Problem."""

import dataclasses
import time
from typing import NamedTuple

import numpy as np

from .._core.clock import FINISH_SECONDS, Preparation, until
from .._core.errors import InputError
from .._core.job import Job, as_job
from .._core.options import Options
from .._core.problem import Problem
from .._core.result import Result
from .._core.search import Search
from .._core.stage import Stage
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver, Swarm
from ..solvers._local.polish import polish
from ..solvers._registry import get_solver, solver_label
from .drive import drive, start_run

# A polish gets about a thousand gradients. It seldom needs them all, and returns the rest unspent.
_POLISH_EVALS_PER_VARIABLE = 2_000
# Of a budget that the user set, it gets no more than this share, so that the named solver does the search.
_POLISH_SHARE = 0.1


class _Budgets(NamedTuple):
    solver: int
    total: int  # with the polish


def solve_problem(problem: Problem, solver: str | Solver, options: Options) -> Result:
    """Search, polish if asked, and let the problem check the answer."""
    job = as_job(problem)
    algorithm = solver_for(job, solver)
    deadline = time.perf_counter() + (options.time_limit or np.inf)
    run = start_run(job, _with_time_for_check(job, options))
    budgets = _budgets(job, algorithm, options)
    stage = Stage(run, budgets.total)
    stop = drive(
        run,
        budgets.total,
        work=lambda: _search(job, stage, algorithm, budgets.solver),
        has_answer=lambda: run.incumbent is not None,
    )
    label = solver_label(algorithm)
    stop_moment = time.perf_counter() if stop == "interrupted" else deadline
    with until(stop_moment + FINISH_SECONDS, halts=False):
        if run.incumbent is None and stop == "time_limit":
            _evaluate_start(job, stage)
        if run.incumbent is None:
            raise InputError(f"Solver {label} evaluated no point. Make it call search.evaluate.")
        return job.finish(run.result(label, stop))


def _with_time_for_check(job: Job, options: Options) -> Options:
    """Return the options of a search that ends early enough for the job's check."""
    if options.time_limit is None:
        return options
    preparation = Preparation(options)
    check_seconds = job.expected_check_seconds()
    return preparation.options_left(check_seconds) if check_seconds else options


def _evaluate_start(job: Job, stage: Stage) -> None:
    """Give a run that was cut off before its first evaluation a point: the problem's start, or its box's centre."""
    start = stage.best if job.start is None else stage.encode(job.start)
    with np.errstate(all="ignore"):
        stage.measure_unreported(stage.decode(start[None]))


def solver_for(problem: Problem, solver: str | Solver) -> Solver:
    """Return the solver to run. A built-in one given by name takes the problem's least population."""
    algorithm = get_solver(solver)
    least = as_job(problem).least_population
    is_built_in_by_name = isinstance(solver, str) and type(algorithm).name == algorithm.name != ""
    if is_built_in_by_name and isinstance(algorithm, Swarm) and least:
        return dataclasses.replace(algorithm, population=max(algorithm.population, least))
    return algorithm


def _search(job: Job, stage: Stage, solver: Solver, solver_evals: int) -> str:
    """Run the solver and the polish, and return why the solver stopped."""
    if stage.dimension == 0:
        stage.evaluate(np.empty((1, 0)))  # every variable is fixed, so there is one point
        return "converged"
    if not _needs_polish(solver, stage.options):
        solver.search(_view(job, stage, solver))
        return _stop_reason(stage)
    with stage.substage(solver_label(solver), solver_evals) as solver_stage:
        solver.search(_view(job, solver_stage, solver))
    polish(stage)
    return _stop_reason(solver_stage)


def _view(job: Job, stage: Stage, solver: Solver) -> Search:
    """Return what the solver sees. `auto` works on the job's own points."""
    return Search(stage if isinstance(solver, Auto) else job.solver_stage(stage))


def _stop_reason(stage: Stage) -> str:
    return "converged" if stage.evals_left > 0 else "budget"


def _needs_polish(solver: Solver, options: Options) -> bool:
    """Tell whether a polish must follow the solver. `auto` has its own."""
    return options.polish and not isinstance(solver, Auto)


def _budgets(job: Job, solver: Solver, options: Options) -> _Budgets:
    """Share out the evaluations. A polish comes out of the user's budget, but on top of a default one."""
    dimension = max(1, int((job.lower < job.upper).sum()))
    polish_evals = _POLISH_EVALS_PER_VARIABLE * dimension if _needs_polish(solver, options) else 0
    if options.max_evals is not None:
        held_back = min(polish_evals, int(_POLISH_SHARE * options.max_evals))
        return _Budgets(solver=options.max_evals - held_back, total=options.max_evals)
    solver_evals = job.default_evals or solver.default_evals(dimension)
    return _Budgets(solver=solver_evals, total=solver_evals + polish_evals)
