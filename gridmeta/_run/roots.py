"""Every root of a system in its box."""

import dataclasses
import math

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError, note
from .._core.job import as_job
from .._core.options import Options
from .._core.problem import Evaluation, Problem, is_system, norms
from .._core.result import Result
from .._core.run import Halt, Incumbent, Run
from .._core.search import Search
from .._core.stage import Stage
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver
from ..solvers._local.levenberg_marquardt import batch_limit
from ..solvers._local.points import every_point, excess, magnitude, opening, reach, scatter
from ..solvers._registry import solver_label
from .root_set import RootSet
from .solve import solver_for

_DEFAULT_EVALS = 5_000_000
_FIRST_BATCH = 32
_STARTS_PER_VARIABLE = 100
# The search goes on until the rarest root has been reached this often.
_HITS = 6
_CONTINUUM_SAMPLES = 20
_RUN_EVALS_PER_VARIABLE = 300
_FRUITLESS_RUNS = 30


def find_all_roots(problem: Problem, solver: str | Solver, options: Options) -> list[Result]:
    """Return one Result for each distinct root, sorted by coordinates. Each has passed `problem.finish`."""
    if not is_system(problem):
        raise InputError(
            f"{problem.name} is not a system of equations. Build it with Problem.from_residuals, or use solve."
        )
    problem = as_job(problem)
    algorithm, run = solver_for(problem, solver), problem.start_run(options)
    search = Stage(run, options.max_evals or _DEFAULT_EVALS)
    roots, stop = RootSet(search), "converged"
    try:
        with run.progress_bar(search.max_evals), np.errstate(all="ignore"):
            _hunt(search, algorithm, roots)
    except Halt as halt:
        stop = halt.reason
    except KeyboardInterrupt:
        if not len(roots):
            raise
        stop = "interrupted"
    shown = _shown(roots, run.notes, stop)
    return [problem.finish(_result(run, roots, i, solver_label(algorithm), stop)) for i in shown]


def _hunt(search: Stage, solver: Solver, roots: RootSet) -> None:
    grid = every_point(search) if isinstance(solver, Auto) or not search.dimension else None
    name = (
        "enumeration"
        if grid
        else "newton"
        if isinstance(solver, Auto)
        else f"{solver_label(solver)} and newton"
    )
    ended = False
    with search.substage(name) as stage:
        if grid:
            for points in grid:
                roots.collect(stage, points)
        elif isinstance(solver, Auto):
            _multistart(stage, roots)
        else:
            _repel(stage, solver, roots)
        ended = True
    if not ended:
        raise Halt("budget")


def _multistart(search: Stage, roots: RootSet) -> None:
    """Start Newton's method from ever more points, until even the rarest root has turned up often."""
    least, starts, last_new = _STARTS_PER_VARIABLE * min(search.dimension + 2, 10), 0, 0
    while True:
        # About what a start costs; a batch that the budget cuts short would be lost.
        affordable = 1 + search.evals_left // (60 * (search.dimension + 4))
        n = min(max(_FIRST_BATCH, starts), batch_limit(search), affordable)
        before = len(roots)
        roots.collect(search, _starts(search, roots, n) if starts else opening(search, n))
        starts += n
        last_new = starts if len(roots) > before else last_new
        search.note = f"{starts} starts"
        complete = len(roots) > 0 and min(roots.hits) >= _HITS and starts >= 1.5 * last_new
        if starts >= (
            least if complete or any(roots.on_continuum) else math.inf if len(roots) else 4 * least
        ):
            return


def _starts(search: Stage, roots: RootSet, n: int) -> Float:
    """Return random points. Some lie near known roots, or mix two of them: roots often come in families."""
    x, rng, k = scatter(search, n), search.rng, n // 3
    if len(roots):
        first, second = roots.x[rng.integers(len(roots), size=(2, k))]
        mixed = np.where(rng.random(first.shape) < 0.5 * rng.random((k, 1)), second, first)
        size = np.where(rng.random((k, 1)) < 0.5, reach(search, mixed), 10 * magnitude(search, mixed, 1e-6))
        x[:k] = mixed + size * 10 ** rng.uniform(-3, -0.5, (k, 1)) * rng.normal(size=mixed.shape)
    return x


def _repel(search: Stage, solver: Solver, roots: RootSet) -> None:
    """Run a named solver again and again, kept away from earlier ends, and finish each run with Newton."""
    ends, fruitless = np.empty((0, search.dimension)), 0
    while fruitless < _FRUITLESS_RUNS + 2 * len(roots) and sum(roots.on_continuum) < _CONTINUUM_SAMPLES:
        evals = min(_RUN_EVALS_PER_VARIABLE * search.dimension, search.evals_left // 2)
        if not evals:
            raise Halt("budget")
        repelled, before = _Repelled(search, evals, np.vstack([roots.x, ends])), len(roots)
        repelled.drive(solver)
        ends = np.vstack([ends, repelled.best])
        roots.collect(search, repelled.best[None])
        fruitless = 0 if len(roots) > before else fruitless + 1
        search.note = f"{len(ends)} runs"


class _Repelled(Stage):
    """A Stage whose fitness rises toward given points."""

    def __init__(self, within: Stage, max_evals: int, avoided: Float) -> None:
        super().__init__(within, max_evals)
        self._width = self.upper - self.lower
        self._avoided = (avoided - self.lower) / self._width
        self._radius = math.sqrt(self.dimension) * 10 ** self.rng.uniform(-2, -0.5)

    def drive(self, solver: Solver) -> None:
        with self.until_halted():
            solver.search(Search(self))

    def evaluate(self, x: Float) -> Float:
        from scipy.spatial.distance import cdist

        kept = self.best, self.best_fitness
        try:
            fitness = super().evaluate(x)
        finally:
            self.best, self.best_fitness = kept
        x = np.fmin(np.fmax(x, self.lower), self.upper)
        if len(self._avoided) and len(x):
            distance = cdist((x - self.lower) / self._width, self._avoided).min(axis=1)
            fitness = fitness * (1 + (self._radius / (distance + 1e-30)) ** 4) + (distance < 1e-12)
        if len(x) and fitness[i := fitness.argmin()] < self.best_fitness:
            self.best, self.best_fitness = x[i], float(fitness[i])
        return fitness


def _shown(roots: RootSet, notes: list[str], stop: str) -> list[int]:
    """Return which roots to report, in order, and say what the list leaves out."""
    shown = list(range(len(roots)))
    if any(roots.on_continuum):
        samples = [i for i, flag in enumerate(roots.on_continuum) if flag][:_CONTINUUM_SAMPLES]
        shown = samples + [i for i, flag in enumerate(roots.on_continuum) if not flag and roots.hits[i] > 1]
        note(
            notes,
            f"The roots seem to form a continuum. {len(samples)} of the results are samples of it.",
        )
    elif stop in ("budget", "time_limit"):
        option = "max_evals" if stop == "budget" else stop
        note(
            notes,
            f"The search reached {option} with {len(roots)} roots found, so there may be more. Raise {option}.",
        )
    # Rounded, so that the last digits do not decide the order.
    return sorted(shown, key=lambda i: [float(f"{value:.7g}") for value in roots.x[i].round(14)])


def _result(run: Run, roots: RootSet, i: int, solver: str, stop: str) -> Result:
    """Return the run's Result as if this root were its best point."""
    search, values, equal = roots.search, roots.values[i][None], roots.equal
    residuals = values[:, equal]
    found = Evaluation(norms(residuals), None if equal.all() else values[:, ~equal], None, residuals)
    violation = float(excess(values, equal)[:, ~equal].max(initial=0.0))
    root = Incumbent(search.decode(roots.x[i][None])[0].copy(), found, float(found.objective[0]), violation)
    result = run.result_at(root, roots.found_at[i], solver, stop)
    notes = list(result.notes)
    if not result.feasible:
        notes.append(
            "This is a root to rounding level, but that level is above the tolerance. Scale the equations."
        )
    return dataclasses.replace(result, notes=notes)
