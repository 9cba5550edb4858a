"""The Levenberg-Marquardt method, a damped Newton's method, from many starts at once."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.stage import Stage
from .finite_differences import inward_differences, residual_step
from .points import measure, measure_constraints, residuals
from .root_check import are_roots
from .scales import magnitude

# A backstop. It is high because steps gain only a constant factor near a multiple root.
_MOST_ITERATIONS = 150
# A start ends after this many iterations in a row without progress. Fewer would lose those in a curved valley.
_MOST_IDLE_ITERATIONS = 8
# Progress is a sum of squares below this share of the last. The search for a root soon drops a slow start;
# the search for least squares goes on while it gains at all.
_ROOT_PROGRESS = 0.96
_LEAST_SQUARES_PROGRESS = 1 - 1e-9
# A start has converged when its step is this share of x, a few dozen roundings.
_NEGLIGIBLE_STEP = 1e-14
_NEAR_ZERO = 1e-3  # near zero, the share of a variable's size that stands in for |x|, and its least size

# The line search tries these multiples of the step. Twice the Newton step lands on a double root, to which
# single steps only creep.
_STEP_LENGTHS = np.array([1.0, 2.0, 0.4, 0.1])
# What the damping is multiplied by when that length wins: a long step shows that the linear model holds.
_DAMPING_FACTORS = np.array([0.01, 0.01, 1.0, 10.0])
_FIRST_DAMPING = 1e-4  # nearly Newton's step, but bounded where the slopes are singular
_LEAST_DAMPING = 1e-28  # keeps the system regular without slowing the way to a multiple root
# When no length gains, the damping rises by this factor, and at once to a level at which it has an effect.
_FAILURE_FACTOR = 100
_LEAST_DAMPING_AFTER_FAILURE = 1e-8

# Differences as long as this share of the last move stay above the rounding noise at a multiple root.
_DIFFERENCE_SHARE = 1e-3
_FIRST_MOVE = 1e-3  # as a share of the size: stands in for the last move at the start
_MOVE_MEMORY = 0.01  # the last move counts as at least this share of the one before, also if it failed

_LEAST_EQUATION_SIZE = 1e-300  # a smaller one has no finite reciprocal to speak of, and gets no weight
# These limit the memory of a batch, and the work that is lost when the budget ends inside one.
_MOST_MATRIX_ENTRIES = 2_000_000
_MOST_STARTS = 1024


def batch_limit(stage: Stage) -> int:
    """Return how many starts fit in memory at once."""
    return max(1, min(_MOST_STARTS, _MOST_MATRIX_ENTRIES // stage.dimension**2))


class LevenbergMarquardt:
    """Drives the residuals and the broken constraints of n points to zero, with the integers held.

    With residuals r, their slopes J and weights W, a step d minimises ``|W (r + J d)|^2 + damping |d|^2``,
    where each variable is counted in multiples of its size.

    Parameters
    ----------
    stage : Stage
    starts : ndarray of shape (n, dimension)
    scale_equations : bool
        Divide each equation by its slope, so that units do not matter. Otherwise the plain sum of squares
        falls, which is what counts where there is no root.

    Attributes
    ----------
    x : ndarray of shape (n, dimension)
        Where each start has got to.
    constraints : ndarray of shape (n, m)
        The values there.
    is_equality : ndarray of shape (m,)
    is_root : ndarray of shape (n,)
        Which starts have ended at a root.
    """

    def __init__(self, stage: Stage, starts: Float, scale_equations: bool = True) -> None:
        points = measure(stage, starts)
        self.x = points.x
        self.constraints = points.constraints
        self.is_equality = points.is_equality
        self.is_root = np.zeros(len(starts), dtype=bool)

        self._stage = stage
        self._scale_equations = scale_equations
        self._continuous = np.flatnonzero(~stage.is_integer)
        self._running = np.flatnonzero(points.defined)
        self._damping = np.full(len(starts), _FIRST_DAMPING)
        self._idle_iterations = np.zeros(len(starts), dtype=int)
        self._last_move = _FIRST_MOVE * magnitude(stage, self.x)

    def roots(self) -> Iterator[Int]:
        """Iterate, and yield the rows of `x` that are roots as soon as they have converged."""
        for iteration in range(1, _MOST_ITERATIONS + 1):
            if not len(self._running):
                return
            has_ended = self._iterate(self._running) | (iteration == _MOST_ITERATIONS)
            ended = self._running[has_ended]
            self._running = self._running[~has_ended]

            rows = ended[are_roots(self._stage, self.x[ended], self.constraints[ended], self.is_equality)]
            if len(rows):
                self.is_root[rows] = True
                yield rows

    def finds_root(self) -> bool:
        """Iterate until the first root, and tell whether there was one."""
        return next(self.roots(), None) is not None

    def run(self) -> Self:
        """Iterate until every start has ended."""
        for _ in self.roots():
            pass
        return self

    def _iterate(self, rows: Int) -> Bool:
        """Take one damped step with a line search. Return which of the rows have ended."""
        if not len(self._continuous):
            return np.ones(len(rows), dtype=bool)
        x = self.x[rows]
        present = residuals(self.constraints[rows], self.is_equality)
        slopes, unit = self._slopes(rows)
        weights = self._weights(slopes, present)
        weighted = present * weights
        step = np.zeros_like(x)
        step[:, self._continuous] = unit * self._damped_step(rows, slopes * weights[:, None], weighted)

        # The line search. Its arrays have an axis for the rows and one for the lengths.
        trials = self._stage.snap(x[:, None] + _STEP_LENGTHS[:, None] * step[:, None])
        trial_constraints = measure_constraints(self._stage, trials)
        trial_residuals = residuals(trial_constraints, self.is_equality)
        squares = np.square(trial_residuals * weights[:, None]).sum(axis=2)
        best_length = np.where(np.isnan(squares), np.inf, squares).argmin(axis=1)
        best_trial = (np.arange(len(rows)), best_length)

        share_left = squares[best_trial] / np.square(weighted).sum(axis=1)
        improved = share_left < 1
        self.x[rows[improved]] = trials[best_trial][improved]
        self.constraints[rows[improved]] = trial_constraints[best_trial][improved]
        self._last_move[rows] = np.maximum(np.abs(self.x[rows] - x), _MOVE_MEMORY * self._last_move[rows])
        self._adapt_damping(rows, best_length, improved)

        progress = _ROOT_PROGRESS if self._scale_equations else _LEAST_SQUARES_PROGRESS
        self._idle_iterations[rows] = np.where(share_left < progress, 0, self._idle_iterations[rows] + 1)
        return self._is_negligible(step, x) | (self._idle_iterations[rows] >= _MOST_IDLE_ITERATIONS)

    def _slopes(self, rows: Int) -> tuple[Float, Float]:
        """Return the residuals' slopes (rows, continuous, m), and the sizes (rows, continuous) that they are per."""
        x = self.x[rows]
        constraints = self.constraints[rows]
        step = np.maximum(residual_step(self._stage, x), _DIFFERENCE_SHARE * self._last_move[rows])
        differences = inward_differences(self._stage, x, constraints, step)

        unit = magnitude(self._stage, x)[:, self._continuous]
        slopes = differences.change * (unit / differences.move)[:, :, None]
        slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        is_active = self.is_equality | (constraints > 0)
        slopes *= is_active[:, None]
        return slopes, unit

    def _weights(self, slopes: Float, present: Float) -> Float:
        """Return a weight for each equation, or one for all, that leaves no slope or residual above 1."""
        size = np.hypot(np.abs(slopes).max(axis=1), present)
        if not self._scale_equations:
            size = size.max(axis=1, keepdims=True)
        return np.where(size > _LEAST_EQUATION_SIZE, 1 / size, 0.0)

    def _damped_step(self, rows: Int, slopes: Float, weighted_residuals: Float) -> Float:
        """Solve ``[J; sqrt(damping) I] d = [-r; 0]`` for least squares, with J and r already weighted."""
        # A variable that the gradient presses against its bound stays there.
        x = self.x[rows]
        gradient = (slopes @ weighted_residuals[:, :, None]).squeeze(axis=2)
        at_lower_bound = (x <= self._stage.min_value)[:, self._continuous]
        at_upper_bound = (x >= self._stage.max_value)[:, self._continuous]
        is_movable = ~np.where(gradient > 0, at_lower_bound, at_upper_bound)

        # QR, with the right side as a last column; the normal equations would square the condition.
        m = len(self.is_equality)
        n = len(self._continuous)
        augmented = np.zeros((len(rows), m + n, n + 1))
        augmented[:, :m, :n] = (slopes * is_movable[:, :, None]).transpose(0, 2, 1)
        augmented[:, :m, n] = -weighted_residuals
        augmented[:, m:, :n] = np.sqrt(self._damping[rows])[:, None, None] * np.eye(n)
        factor = np.asarray(np.linalg.qr(augmented, mode="r"))
        triangle = factor[:, :n, :n]
        right_side = factor[:, :n, n:]
        return np.linalg.solve(triangle, right_side).squeeze(axis=2)

    def _adapt_damping(self, rows: Int, best_length: Int, improved: Bool) -> None:
        damping = self._damping[rows]
        after_success = np.maximum(damping * _DAMPING_FACTORS[best_length], _LEAST_DAMPING)
        after_failure = np.maximum(damping * _FAILURE_FACTOR, _LEAST_DAMPING_AFTER_FAILURE)
        self._damping[rows] = np.where(improved, after_success, after_failure)

    def _is_negligible(self, step: Float, x: Float) -> Bool:
        size = np.maximum(np.abs(x), _NEAR_ZERO * magnitude(self._stage, x, _NEAR_ZERO))
        return np.asarray((np.abs(step) <= _NEGLIGIBLE_STEP * size).all(axis=1))
