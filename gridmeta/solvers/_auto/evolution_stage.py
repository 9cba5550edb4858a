"""The view of a problem that `auto` gives to its evolutionary algorithms."""

import math
import time
from collections.abc import Callable

import numpy as np

from ..._core.arrays import Float
from ..._core.ranking import Ranking
from ..._core.run import Halt
from ..._core.search import Search
from ..._core.stage import Stage
from .._local.projection import EqualityProjection
from .._local.sampling import random_points
from .state import AutoState

Algorithm = Callable[[Search], None]

_TIME_SHARE = 0.9  # of the time left; the rest is for the descent that follows
_LEAST_SECONDS = 1e-6  # the time may have run out just now

# A population has converged when over two thirds of its trials are as good as the best, for this many
# generations in a row. With fewer, a plateau would end the search.
_CONVERGED_GENERATIONS = 10
# "As good" is a share of the best fitness: its rounding. But constraints and integers keep trials apart long
# after the search has ended, so with them it is looser.
_SMOOTH_TOLERANCE = 1e-15
_NONSMOOTH_TOLERANCE = 1e-7
_ZERO_TOLERANCE = 1e-14  # in cost units, for an optimum of zero

# With constraints or integers, the search also ends when it has not gained this share for many generations.
# Progress comes in rarer steps as the variables get more.
_LEAST_GAIN = 1e-6
_IDLE_GENERATIONS = 60
_IDLE_GENERATIONS_PER_VARIABLE = 20


class EvolutionStage(Stage):
    """A Stage that projects onto equalities, keeps pace with the clock, and ends when the population agrees.

    Parameters
    ----------
    within : Stage
        The substage whose remaining budget this one spends.
    state : AutoState
    by_feasibility : bool
        Rank every feasible point first, whatever the run's handling of constraints is.
    projection : EqualityProjection, optional
        Applied to every trial.
    start : ndarray of shape (dimension,), optional
        A member of the first population.
    """

    def __init__(
        self,
        within: Stage,
        state: AutoState,
        *,
        by_feasibility: bool,
        projection: EqualityProjection | None = None,
        start: Float | None = None,
    ) -> None:
        super().__init__(within, within.evals_left)
        self._within = within
        self._projection = projection
        self._start = start
        self._ranking = Ranking("feasibility", None, self.problem.tolerance) if by_feasibility else None
        self._zero_tolerance = _ZERO_TOLERANCE * state.agreement.cost_unit
        self._began = time.perf_counter()
        self._seconds = max(_TIME_SHARE * state.budget.seconds_left, _LEAST_SECONDS)

        # The best point by the fitness that the algorithm sees; `best` goes by the run's.
        self._fittest = self.best
        self._least_fitness = math.inf
        self._converged_generations = 0
        self._idle_generations = 0
        self._fitness_at_last_gain = math.inf

    def run(self, algorithm: Algorithm) -> Float:
        """Run an algorithm until it or this stage ends, and return its best point."""
        with self.until_halted():
            algorithm(Search(self))
        return self._fittest

    @property
    def progress(self) -> float:
        """The share that is spent of the evaluations or of the time, whichever is more."""
        return max(super().progress, (time.perf_counter() - self._began) / self._seconds)

    def uniform(self, n: int) -> Float:
        """Return a first population: the start if there is one, and random points that suit very wide boxes."""
        x = random_points(self._within, n)
        if self._start is None:
            return x
        return np.vstack([self._start, x])[:n]

    def evaluate(self, x: Float) -> Float:
        """Return the fitness. Projected points are written into `x`, so that the algorithm keeps them."""
        if self._projection is not None:
            self._projection.move(self, x)
        fitness, values = self.measure(x)
        if self._ranking is not None:
            cost = -values.objective if self.problem.maximize else values.objective
            fitness = self._ranking.fitness(cost, values.excess(), values)

        fittest = fitness.argmin()
        if fitness[fittest] < self._least_fitness:
            self._fittest = x[fittest].copy()
            self._least_fitness = fitness[fittest]

        is_smooth = not self.has_integers and values.inequalities is None and values.equalities is None
        self._count_converged(fitness, _SMOOTH_TOLERANCE if is_smooth else _NONSMOOTH_TOLERANCE)
        if not is_smooth:
            self._count_idle()
        if self._has_ended():
            raise Halt("converged", self)
        return fitness

    def _count_converged(self, fitness: Float, tolerance: float) -> None:
        least = self._least_fitness
        as_good = np.count_nonzero(fitness <= least + tolerance * abs(least) + self._zero_tolerance)
        if 3 * as_good > 2 * len(fitness):
            self._converged_generations += 1
        else:
            self._converged_generations = 0

    def _count_idle(self) -> None:
        least = self._least_fitness
        if least + _LEAST_GAIN * abs(least) < self._fitness_at_last_gain:
            self._fitness_at_last_gain = least
            self._idle_generations = 0
        else:
            self._idle_generations += 1

    def _has_ended(self) -> bool:
        most_idle = _IDLE_GENERATIONS + _IDLE_GENERATIONS_PER_VARIABLE * self.dimension
        has_converged = self._converged_generations == _CONVERGED_GENERATIONS
        return has_converged or self._idle_generations > most_idle or self.progress >= 1
