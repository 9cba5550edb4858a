"""Gradient descent on the continuous variables, by SciPy's SLSQP and L-BFGS-B."""

import contextlib
import warnings
from typing import Any

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.stage import Stage
from .points import Point, excess, magnitude, measure, measure_one, reach

_FORWARD_STEP, _CENTRAL_STEP = 3e-8, 3e-6
# Above this, SLSQP's dense algebra costs more than its better steps save.
_DENSE_VARIABLES = 100
_SETBACKS = 3
# As a share of the tolerance: a point this close counts as on its constraints.
STRICT = 1e-3


class _Stuck(Exception):
    """Ends a pass that has stalled, or that asks for a point or a gradient that does not exist."""


def descend(search: Stage, point: Point, passes: int = 5, gain: float = 1e-7) -> Point:
    """Return a local optimum with the integers held, or `point` if nothing is better.

    No one scaling suits every problem, so passes alternate between two until one gains less than `gain`.
    """
    if search.is_integer.all() or not point.defined:
        return point
    # L-BFGS-B suffers most from a poor scaling, so there the second one comes last.
    late, zero = (
        int(search.dimension > _DENSE_VARIABLES and not len(point.equal)),
        gain**2 * min(abs(point.cost), 1),
    )
    for i in range(passes):
        scale = magnitude(search, point.x, 0.03) if i and (i + late) % 2 else reach(search, point.x)
        found = _Pass(search, point, scale, central=i > 0).run()
        gained = found.beats(point, gain * (abs(point.cost) + gain))
        point = found
        if i > 0 and (not gained or (point.feasible and abs(point.cost) < zero)):
            break
    return point


def jacobian(search: Stage, point: Point, columns: Int, scale: Float, central: bool) -> Float:
    """Return the derivatives of cost and constraints, shape (1 + constraints, columns).

    An integer's is the secant to its neighbours. At a bound or an undefined point, one side is used.
    """
    x, integer = point.x[columns], search.is_integer[columns]
    size = scale[columns] * np.maximum(1.0, np.abs(x) / scale[columns]) ** 0.5
    step = np.where(integer, 1.0, (_CENTRAL_STEP if central else _FORWARD_STEP) * size)
    room_up, room_down = search.max_value[columns] - x, x - search.min_value[columns]
    both = (central | integer) & (np.minimum(room_up, room_down) >= step)
    step = np.where(both | integer, step, _FORWARD_STEP * size)
    step = np.where(room_up >= step, step, -step)
    slopes = _slopes(search, point, np.append(columns, columns[both]), np.append(step, -step[both]))
    first, second = slopes[: len(x)], slopes[len(x) :]
    first[both] = (np.fmin(first[both], second) + np.fmax(first[both], second)) / 2
    if (lost := np.isnan(first[:, 0]) & ~both).any():
        first[lost] = _slopes(search, point, columns[lost], -step[lost])
    # SLSQP reads a gradient's memory without regard to its strides.
    return np.ascontiguousarray(np.where(np.isfinite(first), first, 0.0).T)


def _slopes(search: Stage, point: Point, columns: Int, step: Float) -> Float:
    rows, x = np.arange(len(columns)), np.tile(point.x, (len(columns), 1))
    x[rows, columns] += step
    near = measure(search, x)
    moved = np.where(near.violation < np.inf, near.x[rows, columns] - point.x[columns], np.nan)
    return (near.values - point.values) / moved[:, None]


def restore(search: Stage, point: Point) -> Point:
    """Return a point close by that breaks its constraints less, by Newton steps of least length."""
    columns = np.flatnonzero(~search.is_integer)
    if not len(columns) or not 0 < point.violation < np.inf:
        return point
    scale = magnitude(search, point.x)
    slopes = jacobian(search, point, columns, scale, central=False)[1:] * scale[columns]
    norm = _row_norms(slopes)
    # Aim a few roundings inside each inequality.
    inside = ~point.equal * 1e-15 * (np.abs(slopes) @ np.abs(point.x / scale)[columns])
    best, held, movable = point, point.equal.copy(), np.ones(len(columns), dtype=bool)
    for _ in range(8):
        held |= point.values[1:] > 0
        wanted = -((point.values[1:] + inside) / norm)[held]
        x = point.x.copy()
        x[columns] += (
            scale[columns] * np.linalg.lstsq((slopes / norm[:, None] * movable)[held], wanted, 1e-7)[0]
        )
        point = measure_one(search, x)
        movable &= (point.x == x)[columns]
        best = min(best, point, key=lambda p: p.violation)
        if best.violation <= 1e-15 or not point.defined:
            break
    return best


def _row_norms(matrix: Float) -> Float:
    norm = np.abs(matrix).max(axis=1)
    return np.where(norm > 0, norm, 1.0)


class _Pass:
    """One run of the local solver, on variables and functions scaled so that the first slopes are 1."""

    def __init__(self, search: Stage, start: Point, scale: Float, central: bool) -> None:
        self.search, self.start, self.scale, self.central = search, start, scale, central
        self.columns = np.flatnonzero(~search.is_integer)
        self.unit = scale[self.columns]
        self.best = self.last = start
        self.last_z = self.slopes_z = np.zeros(len(self.columns))
        self.last_slopes = jacobian(search, start, self.columns, scale, central) * self.unit
        self.norm = _row_norms(self.last_slopes)
        self.trials, self.setbacks = 0, 0.0

    def run(self) -> Point:
        from scipy.optimize import Bounds, minimize

        if not self.last_slopes[0 if self.start.violation == 0 else slice(None)].any():
            return self.start
        broken = excess(self.start.values[1:], self.start.equal) > self.start.tolerance
        if self.search.has_integers and (broken & ~self.last_slopes[1:].any(axis=1)).any():
            return self.start  # only other integers can help
        # Bounds that are very far away only spoil the quadratic subproblem; points are clipped anyway.
        low, high = (
            np.where(np.abs(z) < 1e7, z, np.copysign(np.inf, z))
            for z in (
                ((b - self.start.x) / self.scale)[self.columns]
                for b in (self.search.min_value, self.search.max_value)
            )
        )
        with contextlib.suppress(_Stuck), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            ended = minimize(
                lambda z: self.values(z)[0],
                self.last_z,
                jac=lambda z: self.slopes(z)[0],
                bounds=Bounds(low, high),
                **self._method(),
            )
            self.values(ended.x)
        if self.last.violation > STRICT * self.last.tolerance and self._nearly_feasible():
            self.last = restore(self.search, self.last)
        return min(self.best, self.last, key=Point.key)

    def _nearly_feasible(self) -> bool:
        scaled = self.last.values[1:] / self.norm[1:]
        return self.last.defined and np.where(self.last.equal, np.abs(scaled), scaled).max() < 1e-3

    def _method(self) -> dict[str, Any]:
        n, equal = len(self.columns), self.start.equal
        if not len(equal) and n > _DENSE_VARIABLES:
            options = {"maxiter": 20 * n, "maxfun": 40 * n, "ftol": 1e-13, "gtol": 1e-10, "maxcor": 30}
            return {"method": "L-BFGS-B", "options": options}
        slopes = self.last_slopes[1:] / self.norm[1:, None]
        # A broken constraint that no continuous variable can mend would block every step.
        below = 1 + np.flatnonzero(~equal & (slopes.any(axis=1) | (self.start.values[1:] < 0)))
        level = 1 + _independent(slopes, equal)
        constraints = [
            {
                "type": kind,
                "fun": lambda z, r=rows, s=slack: s - self.values(z)[r],
                "jac": lambda z, r=rows: -self.slopes(z)[r],
            }
            for kind, rows, slack in (("ineq", below, 1e-14), ("eq", level, 0.0))
            if len(rows)
        ]
        options = {"maxiter": 50 + 10 * n, "ftol": 1e-12 if self.central else 1e-10}
        return {"method": "SLSQP", "constraints": constraints, "options": options}

    def values(self, z: Float) -> Float:
        if (z != self.last_z).any():
            if not np.isfinite(z).all():
                raise _Stuck
            self.trials += 1
            x = self.start.x.copy()
            x[self.columns] += self.unit * z
            self.last_z, self.last = z.copy(), measure_one(self.search, x)
            if self.last.key(STRICT) < self.best.key(STRICT):
                self.best = self.last
        if not self.last.defined:
            return np.full(len(self.norm), 1e3)  # a wall, from which the line search backs away
        scaled = self.last.values / self.norm
        scaled[0] = (self.last.cost - self.start.cost) / self.norm[0]
        return scaled

    def slopes(self, z: Float) -> Float:
        if (z != self.slopes_z).any():
            self.values(z)
            self._give_up_if_stalled(z)
            if self.last.defined:
                self.slopes_z = z.copy()
                self.last_slopes = self.unit * jacobian(
                    self.search, self.last, self.columns, self.scale, self.central
                )
            elif len(self.start.equal):
                raise _Stuck
        return self.last_slopes / self.norm[:, None]

    def _give_up_if_stalled(self, z: Float) -> None:
        """At a kink, or where nothing is feasible, SLSQP would creep on to its last iteration."""
        failed = self.trials > 10 or np.abs(z - self.slopes_z).max() < 1e-11
        # Long line searches are normal until the curvature along each variable has been learnt.
        setback = 1.0 if failed else _SETBACKS / (_SETBACKS + len(z)) if self.trials > 5 else -0.2
        self.setbacks, self.trials = max(self.setbacks + setback, 0.0), 0
        if self.setbacks > _SETBACKS:
            raise _Stuck


def _independent(slopes: Float, among: Bool) -> Int:
    """Return a largest set of independent rows: SLSQP refuses redundant equalities."""
    from scipy.linalg import qr

    rows = np.flatnonzero(among)
    if not len(rows):
        return rows
    triangle, order = qr(slopes[rows].T, mode="r", pivoting=True, check_finite=False)
    return np.sort(rows[order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-7)]])
