"""Levenberg-Marquardt from many starts at once, and the test that tells a root from a near-miss."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.stage import Stage
from .points import magnitude, measure

_ITERATIONS = 150
_PATIENCE = 8  # iterations in a row that gain under 2%
# Twice the Newton step lands on a double root, to which single steps only creep.
_LENGTHS = np.array([1.0, 2.0, 0.4, 0.1])
_LEAST_DAMPING = 1e-28
_MATRIX_ENTRIES = 2_000_000


def batch_limit(search: Stage) -> int:
    """Return how many starts fit in memory at once."""
    return max(1, min(1024, _MATRIX_ENTRIES // search.dimension**2))


class Newton:
    """Drives the residuals and the broken constraints of many points to zero, with integers held.

    With `balanced`, each equation is divided by its slope, so that units do not matter. Without,
    the plain sum of squares falls, which is what counts where there is no root.
    """

    def __init__(self, search: Stage, x: Float, balanced: bool = True) -> None:
        self.search, self.balanced = search, balanced
        start = measure(search, x)
        self.x, self.values, self.equal = start.x, start.values[:, 1:], start.equal
        self.active = np.flatnonzero(start.violation < np.inf)
        self.columns = np.flatnonzero(~search.is_integer)
        self.damping, self.idle = np.full(len(x), 1e-4), np.zeros(len(x), dtype=int)
        self.stride = 1e-3 * magnitude(search, self.x)  # the last step's length, per variable
        self.is_root = np.zeros(len(x), dtype=bool)

    def roots(self) -> Iterator[np.ndarray]:
        """Iterate, and yield the rows of `x` that are roots as soon as they have converged."""
        for iteration in range(_ITERATIONS):
            if not len(self.active):
                return
            ended = self._step(self.active) | (iteration == _ITERATIONS - 1)
            rows, self.active = self.active[ended], self.active[~ended]
            if len(rows := rows[self.vanishes(rows)]):
                self.is_root[rows] = True
                yield rows

    def finish(self) -> "Newton":
        for _ in self.roots():
            pass
        return self

    def _residuals(self, values: Float) -> Float:
        return values if self.equal.all() else np.where(self.equal, values, np.maximum(values, 0.0))

    def _step(self, rows: np.ndarray) -> Bool:
        """Take one damped step with a line search. Return which rows have ended."""
        if not len(self.columns):
            return np.ones(len(rows), dtype=bool)
        x, residuals = self.x[rows], self._residuals(self.values[rows])
        direction, weights = self._direction(rows, residuals)
        trial = self.search.snap(x[:, None] + _LENGTHS[:, None] * direction[:, None])
        values = self._values(trial)
        merit = np.square(self._residuals(values) * weights[:, None]).sum(axis=2)
        choice = np.where(np.isnan(merit), np.inf, merit).argmin(axis=1)
        chosen = np.arange(len(rows)), choice
        ratio = merit[chosen] / np.square(residuals * weights).sum(axis=1)
        won = ratio < 1
        self.x[rows[won]], self.values[rows[won]] = trial[chosen][won], values[chosen][won]
        self.stride[rows] = np.maximum(np.abs(self.x[rows] - x), 0.01 * self.stride[rows])
        damping = self.damping[rows]
        eased = damping * np.where(choice < 2, 0.01, np.where(choice == 2, 1.0, 10.0))
        self.damping[rows] = np.where(won, np.maximum(eased, _LEAST_DAMPING), np.maximum(100 * damping, 1e-8))
        self.idle[rows] = np.where(ratio < (0.96 if self.balanced else 1 - 1e-9), 0, self.idle[rows] + 1)
        tiny = (
            np.abs(direction) <= 1e-14 * np.maximum(np.abs(x), 1e-3 * magnitude(self.search, x, 1e-3))
        ).all(axis=1)
        return tiny | (self.idle[rows] >= _PATIENCE)

    def _direction(self, rows: np.ndarray, residuals: Float) -> tuple[Float, Float]:
        """Return the step of each row, and the weights of its equations."""
        search, x, n = self.search, self.x[rows], len(self.columns)
        # Differences as long as a part of the last step stay above the rounding noise at a multiple root.
        step = np.maximum(1e-7 * self._size(x, 1e-5), 1e-3 * self.stride[rows])
        change, moved = self._probe(rows, step)
        unit = magnitude(search, x)[:, self.columns]
        slopes = np.nan_to_num(change * (unit / moved)[:, :, None], posinf=0.0, neginf=0.0)  # (row, x, f)
        slopes *= (self.equal | (self.values[rows] > 0))[:, None]
        size = np.hypot(np.abs(slopes).max(axis=1), residuals)
        size = size if self.balanced else size.max(axis=1, keepdims=True)
        weights = np.where(size > 1e-300, 1 / size, 0.0)
        slopes, scaled = slopes * weights[:, None], residuals * weights
        # A variable that the gradient presses against its bound stays there.
        uphill = (slopes @ scaled[:, :, None])[:, :, 0] > 0
        blocked = np.where(
            uphill, (x <= search.min_value)[:, self.columns], (x >= search.max_value)[:, self.columns]
        )
        # QR of the damped system; the normal equations would square its condition.
        system = np.zeros((len(rows), len(self.equal) + n, n + 1))
        system[:, :-n, :n], system[:, :-n, n] = (slopes * ~blocked[:, :, None]).transpose(0, 2, 1), -scaled
        system[:, -n:, :n] = np.sqrt(self.damping[rows])[:, None, None] * np.eye(n)
        triangle = np.asarray(np.linalg.qr(system, mode="r"))
        direction = np.zeros_like(x)
        direction[:, self.columns] = unit * np.linalg.solve(triangle[:, :n, :n], triangle[:, :n, n:])[:, :, 0]
        return direction, weights

    def _size(self, x: Float, least: float) -> Float:
        """Like `magnitude`, but large enough to register in a narrow range far from zero."""
        return np.maximum(magnitude(self.search, x, least), 1e-4 * np.abs(x))

    def _probe(self, rows: np.ndarray, step: Float, lengths: float = 1.0) -> tuple[Float, Float]:
        """Move each variable toward the middle of the box. Return the changes (row, x, f) and the moves."""
        search, x = self.search, self.x[rows]
        inward = np.where(x < (search.lower + search.upper) / 2, step, -step)
        moved = (search.snap(x + lengths * inward) - x)[:, self.columns]
        probes = x[:, None] + moved[:, :, None] * np.eye(search.dimension)[self.columns]
        return self._values(probes) - self.values[rows, None], moved

    def _values(self, x: Float) -> Float:
        found = measure(self.search, x.reshape(-1, x.shape[-1]))
        values = np.where(found.violation[:, None] < np.inf, found.values[:, 1:], np.nan)
        return values.reshape(*x.shape[:-1], -1)

    def vanishes(self, rows: np.ndarray, probes: int = 2) -> Bool:
        """Tell which rows are roots: every residual is as small as rounding errors let it be.

        A fixed threshold cannot tell: one equation's terms may be 1e-20 and another's 1e10.
        """
        residuals = np.abs(self._residuals(self.values[rows]))
        tolerance = self.search.problem.tolerance
        if not len(rows) or not len(self.columns):
            return np.asarray((residuals <= tolerance).all(axis=1))
        step = 1e-7 * self._size(self.x[rows], 1e-5)
        near, moved = self._probe(rows, step)
        size = np.maximum(np.abs(self.x[rows]), magnitude(self.search, self.x[rows], 1e-3))[:, self.columns]
        rounding = 2e-13 * np.nansum(np.abs(near * (size / moved)[:, :, None]), axis=1)
        # Second differences show the function's own noise, and what is left at a multiple root.
        line = [0 * near, near, *(self._probe(rows, step, length)[0] for length in range(2, probes + 1))]
        noise = 4 * np.nansum(np.abs(np.diff(line, 2, axis=0)), axis=2).max(axis=0)
        allowed = np.where(near.any(axis=1) | self.equal, rounding + np.minimum(noise, tolerance), tolerance)
        return np.asarray((residuals <= allowed).all(axis=1))
