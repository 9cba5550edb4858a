"""Every root of a system in its box, as a list of results."""

from typing import NamedTuple

from .._core.arrays import Float
from .._core.errors import InputError, note
from .._core.job import as_job
from .._core.options import Options
from .._core.problem import Evaluation, Problem, is_system, norms
from .._core.result import Result, with_note
from .._core.run import Incumbent, Run
from .._core.stage import Stage
from ..solvers._base import Solver
from ..solvers._local.points import excess
from ..solvers._registry import solver_label
from .drive import drive, start_run
from .root_search import CONTINUUM_SAMPLES, search_roots
from .root_set import Root, RootSet
from .solve import solver_for

# A backstop: the search has its own rule for ending, and hundreds of roots take many starts.
DEFAULT_EVALS = 5_000_000
# Roots are sorted by coordinates rounded to these, so that the last digits do not decide the order.
_SORTED_DIGITS = 7
_SORTED_DECIMALS = 14


class RootSearch(NamedTuple):
    """The outcome of one search for all roots."""

    roots: list[Result]  # sorted by coordinates; each has passed the job's `finish`
    warnings: list[str]  # on what the list leaves out; they are among each root's notes
    stop: str
    evaluations: int
    has_continuum: bool


def find_all_roots(problem: Problem, solver: str | Solver, options: Options) -> list[Result]:
    """Return one Result for each distinct root, and warn of what the list leaves out."""
    search = search_all_roots(problem, solver, options)
    for text in search.warnings:
        note([], text)
    return search.roots


def search_all_roots(problem: Problem, solver: str | Solver, options: Options) -> RootSearch:
    """Search a system's box for all its roots."""
    if not is_system(problem):
        raise InputError(
            f"{problem.name} is not a system of equations. Build it with Problem.from_residuals, or use solve."
        )
    job = as_job(problem)
    algorithm = solver_for(job, solver)
    run = start_run(job, options)
    stage = Stage(run, options.max_evals or DEFAULT_EVALS)
    roots = RootSet(stage)
    stop = drive(
        run,
        stage.max_evals,
        work=lambda: search_roots(stage, algorithm, roots),
        has_answer=lambda: len(roots) > 0,
    )

    selected, warnings = _select(roots, stop)
    run.notes += warnings
    label = solver_label(algorithm)
    reported = sorted(selected, key=lambda root: rounded_coordinates(root.x))
    results = [job.finish(_result(run, stage, root, label, stop)) for root in reported]
    return RootSearch(results, warnings, stop, run.evaluations, roots.continuum_count > 0)


def _select(roots: RootSet, stop: str) -> tuple[list[Root], list[str]]:
    """Return the roots to report, and warnings on what the list leaves out."""
    if roots.continuum_count:
        samples = [root for root in roots if root.on_continuum][:CONTINUUM_SAMPLES]
        # Two starts hardly ever end at the same point of a continuum, so a second hit confirms isolation.
        isolated = [root for root in roots if root.on_continuum is False and root.hits > 1]
        text = f"The roots seem to form a continuum. {len(samples)} of the results are samples of it."
        return samples + isolated, [text]
    if stop in ("budget", "time_limit"):
        option = "max_evals" if stop == "budget" else stop
        text = f"The search reached {option} with {len(roots)} roots found, so there may be more."
        return list(roots), [f"{text} Raise {option}."]
    return list(roots), []


def rounded_coordinates(x: Float) -> list[float]:
    """Return the key by which roots are sorted."""
    return [float(f"{value:.{_SORTED_DIGITS}g}") for value in x.round(_SORTED_DECIMALS)]


def _result(run: Run, stage: Stage, root: Root, solver: str, stop: str) -> Result:
    """Return the run's Result as if this root were its best point."""
    residuals = root.constraints[None, root.is_equality]
    inequalities = None if root.is_equality.all() else root.constraints[None, ~root.is_equality]
    values = Evaluation(norms(residuals), inequalities=inequalities, residuals=residuals)
    violation = excess(root.constraints, root.is_equality)[~root.is_equality].max(initial=0.0)
    x = stage.decode(root.x[None])[0].copy()
    point = Incumbent(x, values, cost=float(values.objective[0]), violation=float(violation))

    result = run.result_at(point, root.found_at, solver, stop)
    if result.feasible:
        return result
    advice = "This is a root to rounding level, but that level is above the tolerance. Scale the equations."
    return with_note(result, advice)
