"""The view of a problem that `auto` gives to its evolutionary engines."""

import math
import time
from collections.abc import Callable

import numpy as np

from ..._core.arrays import Float
from ..._core.ranking import Ranking
from ..._core.run import Halt
from ..._core.search import Search
from ..._core.stage import Stage
from .._local.descent import jacobian
from .._local.points import Point, measure, reach, scatter

_FLAT_GENERATIONS = 10
_REPAIRS = 3
_FEW_EQUALITIES = 12


class Arena(Stage):
    """A Stage that repairs equalities, keeps pace with the clock, and ends when the population agrees."""

    def __init__(self, stage: Stage, seconds: float, floor: float, by_feasibility: bool) -> None:
        super().__init__(stage, stage.evals_left)
        self.seeds: Float = np.empty((0, self.dimension))
        self.repair: Repair | None = None
        self._began, self._seconds, self._floor, self._flat = time.perf_counter(), seconds, floor, 0
        self._ranking = Ranking("feasibility", None, self.problem.tolerance) if by_feasibility else None
        self._mark, self._idle = math.inf, 0
        self._winner: tuple[float, Float] = (math.inf, self.best)

    def play(self, engine: Callable[[Search], None]) -> Float:
        """Run an engine, and return its best point."""
        with self.until_halted():
            engine(Search(self))
        return self._winner[1]

    @property
    def progress(self) -> float:
        return max(super().progress, (time.perf_counter() - self._began) / self._seconds)

    def uniform(self, n: int) -> Float:
        return np.vstack([self.seeds, scatter(Stage(self, 1), n)])[:n]

    def evaluate(self, x: Float) -> Float:
        """Return the fitness. Repaired points are written into `x`, so that the engine keeps them."""
        if self.repair is not None:
            self.repair(self, x)
        fitness, values = self.measure(x)
        if self._ranking is not None:
            cost = -values.objective if self.problem.maximize else values.objective
            fitness = self._ranking.fitness(cost, values.excess(), values)
        if fitness[i := fitness.argmin()] < self._winner[0]:
            self._winner = (fitness[i], x[i].copy())
        least = self._winner[0]
        # Constraints and integers keep trials apart long after the search has ended.
        rugged = self.has_integers or values.inequalities is not None or values.equalities is not None
        agreeing = np.count_nonzero(fitness <= least + (1e-7 if rugged else 1e-15) * abs(least) + self._floor)
        self._flat = self._flat + 1 if 3 * agreeing > 2 * len(x) else 0
        if self._flat == _FLAT_GENERATIONS or self.progress >= 1 or (rugged and self._stalled(least)):
            raise Halt("converged", self)
        return fitness

    def _stalled(self, least: float) -> bool:
        self._idle += 1
        if least + 1e-6 * abs(least) < self._mark:
            self._mark, self._idle = least, 0
        return self._idle > 60 + 20 * self.dimension


class Repair:
    """Moves points onto the equalities, with the slopes of one good point. Linear ones cost no evaluation."""

    def __init__(self, search: Stage, point: Point) -> None:
        self.point, self.unit = point, reach(search, point.x)
        self.slopes = jacobian(search, point, np.arange(search.dimension), self.unit, True)[1:][point.equal]
        self.norm = np.maximum(np.abs(self.slopes * self.unit).max(axis=1), 1e-300)
        probe = measure(search, scatter(search, 4))
        error = probe.values[:, 1:][:, point.equal] - self._predicted(probe.x)
        self.linear = bool((np.abs(error) <= 1e-7 * self.norm).all())
        self.matrix = self.slopes * self.unit / self.norm[:, None] * ~search.is_integer
        self.inverse = np.linalg.pinv(self.matrix, 1e-7) if len(self.norm) > _FEW_EQUALITIES else None

    def __call__(self, search: Stage, x: Float) -> None:
        # A few random variables take up the error; spread over all, it would undo what each has gained.
        shares = search.rng.random(x.shape) ** min(3 * search.dimension // len(self.norm), 30) + 1e-12
        best, least = search.snap(x), np.full(len(x), np.inf)
        trial = best.copy()
        for attempt in range(_REPAIRS + self.linear * 2):
            error = self._errors(search, trial) / self.norm
            better = (size := np.abs(error).sum(axis=1)) < least
            best[better], least[better] = trial[better], size[better]
            if not size.max() > 1e-13 and attempt:
                break
            wanted = trial - self.unit * self._step(np.nan_to_num(error), shares)
            trial = search.snap(wanted)
            shares[trial != wanted] *= 1e-9
        best[better] = trial[better]
        np.copyto(x, best, where=~search.is_integer)

    def _predicted(self, x: Float) -> Float:
        return self.point.values[1:][self.point.equal] + (x - self.point.x) @ self.slopes.T

    def _errors(self, search: Stage, x: Float) -> Float:
        return self._predicted(x) if self.linear else measure(search, x).values[:, 1:][:, self.point.equal]

    def _step(self, error: Float, shares: Float) -> Float:
        if self.inverse is not None:
            return error @ self.inverse.T
        weighted = self.matrix * shares[:, None]
        normal = weighted @ self.matrix.T
        normal += (1e-12 * normal.max(axis=(1, 2), keepdims=True) + 1e-100) * np.eye(len(self.norm))
        return (np.linalg.solve(normal, error[:, :, None]).transpose(0, 2, 1) @ weighted)[:, 0]
