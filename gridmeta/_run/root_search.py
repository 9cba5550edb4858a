"""Where the search for all roots starts Newton's method, and when it has had enough starts."""

import math

import numpy as np

from .._core.arrays import Float
from .._core.search import Search
from .._core.stage import Stage
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver
from ..solvers._local.levenberg_marquardt import batch_limit
from ..solvers._local.sampling import every_point, initial_points, random_points
from ..solvers._local.scales import magnitude, reach
from ..solvers._registry import solver_label
from .root_set import RootSet

# Enough points of a continuum to show its shape, and few enough to read.
CONTINUUM_SAMPLES = 20

# The rule for ending. Lower numbers miss more of the roots that few starts lead to; higher ones cost time on
# every system. It takes 100 (d + 2) starts for d variables, up to a limit, and more if there seems to be no root.
_BASE_STARTS = 200
_STARTS_PER_VARIABLE = 100
_MOST_REQUIRED_STARTS = 1_000
_ROOTLESS_FACTOR = 4
_LEAST_HITS = 6  # of the rarest root
_STARTS_OVER_LAST_FIND = 1.5  # so the last third of the starts has found nothing new

_FIRST_BATCH = 32  # each later batch doubles the starts so far
# A batch that the budget cuts short is lost, so each start is allowed this many iterations. One costs an
# evaluation for each variable, and those of the line search.
_ITERATIONS_PER_START = 60
_LINE_SEARCH_EVALS = 4

# One in three starts lies near known roots. More would leave too few to find other families.
_NEARBY_DIVISOR = 3
_MOST_MIXED_SHARE = 0.5  # of the coordinates that come from a second root
# The distance from them is a power of ten in this range, times the reach or else a multiple of the size.
_NEARBY_EXPONENTS = (-3, -0.5)
_NEARBY_SIZES = 10
_LEAST_UNITS = 1e-6  # the size of a variable near zero: roots may differ only in their tiny entries

# A named solver's run only has to come near a root, because Newton's method finishes it.
_RUN_EVALS_PER_VARIABLE = 300
# The runs end after this many in a row without a new root. The more roots, the rarer the last ones are.
_FRUITLESS_RUNS = 30
_FRUITLESS_RUNS_PER_ROOT = 2
# The radius of repulsion is a power of ten in this range, times the diagonal of the box. It varies from run
# to run, because a small one lets the solver return and a large one hides close roots.
_RADIUS_EXPONENTS = (-2, -0.5)
_REPULSION_POWER = 4  # steep enough to outgrow a residual that falls to zero at a known root
_LEAST_DISTANCE = 1e-30  # avoids a division by zero
_SAME_POINT = 1e-12  # here the fitness is raised by 1, because no factor can raise an exact zero


def search_roots(stage: Stage, solver: Solver, roots: RootSet) -> str:
    """Collect a system's roots, and return why the search stopped."""
    is_auto = isinstance(solver, Auto)
    batches = every_point(stage) if is_auto or stage.dimension == 0 else None
    if batches:
        with stage.substage("enumeration") as enumeration:
            for x in batches:
                roots.collect(enumeration, x)
            return "converged"
    elif is_auto:
        with stage.substage("newton") as newton:
            _multistart(newton, roots)
            return "converged"
    else:
        with stage.substage(f"{solver_label(solver)} and newton") as runs:
            return _run_with_repulsion(runs, solver, roots)
    return "budget"  # the substage has halted


def _multistart(stage: Stage, roots: RootSet) -> None:
    """Start Newton's method from ever more points, until even the rarest root has turned up often."""
    evals_per_start = _ITERATIONS_PER_START * (stage.dimension + _LINE_SEARCH_EVALS)
    starts = 0
    starts_at_last_find = 0
    while not _has_enough_starts(stage, roots, starts, starts_at_last_find):
        affordable = 1 + stage.evals_left // evals_per_start
        n = min(max(_FIRST_BATCH, starts), batch_limit(stage), affordable)
        x = _later_starts(stage, roots, n) if starts else initial_points(stage, n)

        known = len(roots)
        roots.collect(stage, x)
        starts += n
        if len(roots) > known:
            starts_at_last_find = starts
        stage.note = f"{starts} starts"


def _has_enough_starts(stage: Stage, roots: RootSet, starts: int, starts_at_last_find: int) -> bool:
    required = min(_BASE_STARTS + _STARTS_PER_VARIABLE * stage.dimension, _MOST_REQUIRED_STARTS)
    if not len(roots):
        return starts >= _ROOTLESS_FACTOR * required
    if starts < required:
        return False
    if roots.continuum_count:
        return True  # new roots would never stop turning up
    fewest_hits = min(root.hits for root in roots)
    return fewest_hits >= _LEAST_HITS and starts >= _STARTS_OVER_LAST_FIND * starts_at_last_find


def _later_starts(stage: Stage, roots: RootSet, n: int) -> Float:
    """Return random points. Some lie near known roots, or mix two of them: roots often come in families."""
    x = random_points(stage, n)
    if not len(roots):
        return x
    rng = stage.rng
    count = n // _NEARBY_DIVISOR
    first, second = roots.x[rng.integers(len(roots), size=(2, count))]
    coordinate_draws = rng.random(first.shape)
    share_from_second = _MOST_MIXED_SHARE * rng.random((count, 1))
    centres = np.where(coordinate_draws < share_from_second, second, first)

    goes_by_reach = rng.random((count, 1)) < 0.5
    by_size = _NEARBY_SIZES * magnitude(stage, centres, _LEAST_UNITS)
    scale = np.where(goes_by_reach, reach(stage, centres), by_size)
    deviation = scale * 10 ** rng.uniform(*_NEARBY_EXPONENTS, (count, 1))
    x[:count] = centres + deviation * rng.normal(size=centres.shape)
    return x


def _run_with_repulsion(stage: Stage, solver: Solver, roots: RootSet) -> str:
    """Run a named solver again and again, kept away from earlier ends, and finish each run with Newton."""
    ends = np.empty((0, stage.dimension))
    fruitless_runs = 0
    while fruitless_runs < _FRUITLESS_RUNS + _FRUITLESS_RUNS_PER_ROOT * len(roots):
        if roots.continuum_count >= CONTINUUM_SAMPLES:
            break
        # At least half of what is left stays for Newton's method.
        evals = min(_RUN_EVALS_PER_VARIABLE * stage.dimension, stage.evals_left // 2)
        if not evals:
            return "budget"
        with stage.portion(evals) as portion:
            end = _RepulsionStage(portion, avoided=np.vstack([roots.x, ends])).run(solver)
        ends = np.vstack([ends, end])

        known = len(roots)
        roots.collect(stage, end[None])
        fruitless_runs = 0 if len(roots) > known else fruitless_runs + 1
        stage.note = f"{len(ends)} runs"
    return "converged"


class _RepulsionStage(Stage):
    """A Stage whose fitness rises toward given points, by the factor ``1 + (radius / distance)^4``.

    Distances are to the nearest of them, with the box scaled to the unit cube.
    """

    def __init__(self, within: Stage, avoided: Float) -> None:
        super().__init__(within, within.evals_left)
        self._width = self.upper - self.lower
        self._avoided = (avoided - self.lower) / self._width
        self._radius = math.sqrt(self.dimension) * 10 ** self.rng.uniform(*_RADIUS_EXPONENTS)

    def run(self, solver: Solver) -> Float:
        """Run a solver until it or this stage ends, and return its best point."""
        with self.until_halted():
            solver.search(Search(self))
        return self.best

    def evaluate(self, x: Float) -> Float:
        """Return the raised fitness, and keep `best` by it."""
        fitness = self._plain_fitness(x)
        if not len(fitness):
            return fitness
        x = np.fmin(np.fmax(x, self.lower), self.upper)
        if len(self._avoided):
            fitness = self._raised(x, fitness)
        self.keep_fittest(x, fitness)
        return fitness

    def _plain_fitness(self, x: Float) -> Float:
        """Evaluate, and leave `best` as it was: by the plain fitness, a known root would take its place."""
        best = self.best
        best_fitness = self.best_fitness
        try:
            return super().evaluate(x)
        finally:
            self.best = best
            self.best_fitness = best_fitness

    def _raised(self, x: Float, fitness: Float) -> Float:
        from scipy.spatial.distance import cdist

        distance = cdist((x - self.lower) / self._width, self._avoided).min(axis=1)
        raised = fitness * (1 + (self._radius / (distance + _LEAST_DISTANCE)) ** _REPULSION_POWER)
        return np.where(distance < _SAME_POINT, raised + 1, raised)
