"""Ipopt from one start after another, on a model that may have several local optima."""

import math

import numpy as np

from ..._core.arrays import Float
from .integers import dive
from .local_runs import LocalRuns

# The starts that must end at the best cost, and one more for every two that end elsewhere, up to a limit.
# With fewer, a wide basin would pass for the only one.
_AGREEING_STARTS = 8
_MOST_AGREEING_STARTS = 20
# Two ends agree if their costs differ by less than this share. Ipopt's own error is about a hundredth of it.
_SAME_COST = 1e-6
# A large model has most of its variables set by equalities. Drawing those far from their starts only delays Ipopt.
_REACH_IF_LARGE = 0.01
# Once optima are known to differ, every second start is the best point with up to this share of it drawn anew.
_MOST_REDRAWN_SHARE = 0.5


class Multistart:
    """The starts so far, and where they have ended."""

    def __init__(self, runs: LocalRuns) -> None:
        self._runs = runs
        self._answer = runs.answer
        self._rng = runs.answer.stage.rng
        self._costs: list[float] = []  # of the independent starts; infinite where none was feasible
        self._turns = 0

    @property
    def count(self) -> int:
        return len(self._costs)

    @property
    def hits(self) -> int:
        """How many independent starts have ended at the run's best cost."""
        best_cost = self._answer.best_cost
        if best_cost == math.inf:
            return 0
        return sum(cost <= best_cost + self._answer.margin(best_cost, _SAME_COST) for cost in self._costs)

    @property
    def is_unanimous(self) -> bool:
        """Whether some start has ended at the best cost, and none at another."""
        return 0 < self.hits == sum(map(math.isfinite, self._costs))

    @property
    def has_agreed(self) -> bool:
        misses = self.count - self.hits
        return self.hits >= min(_AGREEING_STARTS + misses / 2, _MOST_AGREEING_STARTS)

    def run(self, effort: float, *, least: int = 0, most: float = math.inf) -> None:
        """Go on until the starts agree, or Ipopt has spent this much more, or there have been `most` in all."""
        last_effort = self._runs.effort + effort
        while not (self.has_agreed or self._answer.is_proved or self.count >= most):
            if self._runs.effort >= last_effort and self.count >= least:
                return
            self._turns += 1
            if not self._costs:
                self._costs.append(self._search_from(self._runs.start, insist=True))
            elif self._turns % 2 and self.hits and not self.is_unanimous:
                self._search_from(self._perturbed_best())
            else:
                self._costs.append(self._search_from(self._random_start()))

    def _search_from(self, start: Float, insist: bool = False) -> float:
        if self._runs.structure.has_integers:
            return dive(self._runs, start, insist)
        return self._runs.finish(start, insist=insist).cost

    def _random_start(self) -> Float:
        runs = self._runs
        if not runs.kind.is_large:
            return runs.random_point(runs.start, runs.derived_limits, runs.random_reach())
        if self.is_unanimous:
            return runs.random_point(runs.start, runs.limits, _REACH_IF_LARGE)
        return runs.random_point(runs.start, runs.derived_limits, _REACH_IF_LARGE ** self._rng.random())

    def _perturbed_best(self) -> Float:
        best = self._answer.best()
        draws = self._rng.random(len(best))
        is_redrawn = draws <= max(_MOST_REDRAWN_SHARE * self._rng.random(), draws.min())
        return np.where(is_redrawn, self._random_start(), best)
