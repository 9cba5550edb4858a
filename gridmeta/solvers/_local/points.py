"""Evaluated points with their constraint values, and where to draw new ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.problem import Evaluation
from ..._core.stage import Stage

# A range this many times the size of a variable's start says nothing of where the answer lies.
_WIDE = 2e3
_HUGE = 1e150
_ENUMERATED = 50_000


class Point(NamedTuple):
    """One point of a Stage's box. A system has cost 0, and its residuals count as equalities."""

    x: Float
    values: Float  # the cost, the inequalities, the equalities
    equal: Bool  # which constraints are equalities
    violation: float  # infinite where the problem is undefined
    tolerance: float

    @property
    def cost(self) -> float:
        return float(self.values[0])

    @property
    def feasible(self) -> bool:
        return self.violation <= self.tolerance

    @property
    def defined(self) -> bool:
        return self.violation < np.inf

    def key(self, strictness: float = 1.0) -> tuple[float, float]:
        """Return what sorts points: feasible ones by cost, then the others by violation."""
        if self.violation <= strictness * self.tolerance:
            return 0.0, self.cost
        return self.violation, self.cost if self.defined else np.inf

    def beats(self, other: Point, margin: float = 0.0) -> bool:
        """Tell whether this point is better by more than `margin` in cost, or a thousandth in violation."""
        if self.feasible and other.feasible:
            return self.cost < other.cost - margin
        return self.feasible or (not other.feasible and self.violation < 0.999 * other.violation)


class Points(NamedTuple):
    """A population of such points, one a row."""

    x: Float
    values: Float
    equal: Bool
    violation: Float
    tolerance: float

    def at(self, i: int) -> Point:
        return Point(self.x[i], self.values[i], self.equal, float(self.violation[i]), self.tolerance)

    def order(self) -> Int:
        return np.lexsort((self.values[:, 0], np.maximum(self.violation, self.tolerance)))

    def best(self) -> Point:
        return self.at(self.order()[0])


def measure(search: Stage, x: Float) -> Points:
    x = search.snap(x)
    return _tabulate(search, x, search.measure(x)[1])


def measure_one(search: Stage, x: Float) -> Point:
    return measure(search, x[None]).at(0)


def incumbent(search: Stage) -> Point:
    """Return the run's best point."""
    best = search.incumbent
    assert best is not None
    return _tabulate(search, search.encode(best.x[None]), best.values).at(0)


def _tabulate(search: Stage, x: Float, found: Evaluation) -> Points:
    problem = search.problem
    cost = found.objective * (0.0 if found.residuals is not None else -1.0 if problem.maximize else 1.0)
    values = np.concatenate([cost[:, None], *(part for part in found[1:] if part is not None)], axis=1)
    inequalities = 0 if found.inequalities is None else found.inequalities.shape[1]
    equal = np.arange(values.shape[1] - 1) >= inequalities
    violation = excess(values[:, 1:], equal).max(axis=1, initial=0.0)
    violation[~(np.abs(cost) + violation < np.inf)] = np.inf
    return Points(x, np.maximum(values, -_HUGE), equal, violation, problem.tolerance)


def excess(constraints: Float, equal: Bool) -> Float:
    return np.where(equal, np.abs(constraints), np.maximum(constraints, 0.0))


def magnitude(search: Stage, x: Float, least: float = 1.0) -> Float:
    """Return each variable's own size: |x|, but no less than `least` units and no more than its range."""
    width = search.upper - search.lower
    return np.minimum(width, np.maximum(np.abs(x), least * np.minimum(width, 1.0)))


def reach(search: Stage, x: Float) -> Float:
    """Return how far each variable may sensibly move: its range, unless that is very wide."""
    width, size = search.upper - search.lower, magnitude(search, x)
    return np.where(width > _WIDE * size, 10 * size, width)


def anchor(search: Stage) -> Float:
    """Return the problem's start, or else the point nearest to the origin."""
    start = search.box.start
    return search.snap(np.zeros(search.dimension) if start is None else np.nan_to_num(search.encode(start)))


def scatter(search: Stage, n: int) -> Float:
    """Return random points. Along very wide ranges, most lie around the anchor, at every scale."""
    x, centre = search.uniform(n), anchor(search)
    ratio = (search.upper - search.lower) / magnitude(search, centre)
    wide = ratio > _WIDE
    if not wide.any():
        return x
    # Half of the points have one scale for all variables, the others one for each.
    level = np.where(search.rng.random((n, 1)) < 0.5, search.rng.random((n, 1)), search.rng.random(x.shape))
    shrink = ratio ** (np.minimum(1.3 * level**2, 1.0) - 1)
    return np.where(wide, centre + (x - centre) * shrink, x)


def integer_choices(search: Stage, most: int) -> Float | None:
    """Return all values of the integers, shuffled so that any part is a fair sample; None if over `most`."""
    sizes = [int(size) for size in (search.max_value - search.min_value + 1)[search.is_integer]]
    if (count := math.prod(sizes)) > most:
        return None
    steps = np.indices(sizes).reshape(len(sizes), count).T
    return search.min_value[search.is_integer] + search.rng.permutation(steps)


def every_point(search: Stage) -> list[Float] | None:
    """Return all points of a small all-integer box, in batches."""
    x = integer_choices(search, min(search.evals_left, _ENUMERATED)) if search.is_integer.all() else None
    return None if x is None else np.array_split(x, 1 + len(x) // 500)


def opening(search: Stage, n: int) -> Float:
    """Return random points, the first of them the problem's start if it has one."""
    x, start = scatter(search, n), search.box.start
    if start is not None:
        x[0] = np.where(np.isfinite(search.encode(start)), anchor(search), x[0])
    return x
