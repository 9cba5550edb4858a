"""Evaluated points, with the cost and the constraint values that local methods need."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.problem import Evaluation
from ..._core.ranking import feasible_first_key, feasible_first_order
from ..._core.stage import Stage

# Lower values, minus infinity among them, are raised to this, so that their differences and squares are finite.
_LOWEST_VALUE = -1e150
# An infeasible point has made progress if its violation is below this share of the earlier one. Nearer to 1,
# a search that creeps toward its least violation would never end.
VIOLATION_PROGRESS = 0.999
# A smaller relative gain in cost may be no more than the inexact end of a descent.
_LEAST_GAIN = 1e-9


class Point(NamedTuple):
    """One evaluated point of a Stage's box. A system has cost 0, and its residuals count as equalities."""

    x: Float  # (dimension,)
    cost: float  # the objective, negated for maximising
    constraints: Float  # (m,): the inequalities, then the equalities
    is_equality: Bool  # (m,)
    violation: float  # the largest; infinite where the problem is undefined
    tolerance: float

    @property
    def feasible(self) -> bool:
        return self.violation <= self.tolerance

    @property
    def defined(self) -> bool:
        return self.violation < np.inf

    @property
    def has_constraints(self) -> bool:
        return len(self.is_equality) > 0

    @property
    def has_equalities(self) -> bool:
        return bool(self.is_equality.any())

    def key(self, tolerance_share: float = 1.0) -> tuple[float, float]:
        """Return what sorts points feasible first, where feasible means within that share of the tolerance."""
        cost = self.cost if self.defined else np.inf
        return feasible_first_key(self.violation, cost, tolerance_share * self.tolerance)

    def beats(self, other: Point, margin: float = 0.0) -> bool:
        """Tell whether this point is progress: by more than `margin` in cost, or clearly in violation."""
        if self.feasible and other.feasible:
            return self.cost < other.cost - margin
        if self.feasible or other.feasible:
            return self.feasible
        return self.violation < VIOLATION_PROGRESS * other.violation

    def clearly_beats(self, other: Point) -> bool:
        """Tell whether this point is better by more than two descents to one optimum would differ."""
        return self.beats(other, _LEAST_GAIN * abs(other.cost))


class Points(NamedTuple):
    """A population of n such points."""

    x: Float  # (n, dimension)
    cost: Float  # (n,)
    constraints: Float  # (n, m)
    is_equality: Bool  # (m,)
    violation: Float  # (n,)
    tolerance: float

    @property
    def defined(self) -> Bool:
        return self.violation < np.inf

    def at(self, row: int) -> Point:
        """Return one of the points."""
        return Point(
            x=self.x[row],
            cost=float(self.cost[row]),
            constraints=self.constraints[row],
            is_equality=self.is_equality,
            violation=float(self.violation[row]),
            tolerance=self.tolerance,
        )

    def take(self, rows: Int) -> Points:
        """Return some of the points, in the given order."""
        return self._replace(
            x=self.x[rows],
            cost=self.cost[rows],
            constraints=self.constraints[rows],
            violation=self.violation[rows],
        )

    def order(self) -> Int:
        """Return the rows from the best point to the worst."""
        return feasible_first_order(self.violation, self.cost, self.tolerance)

    def best(self) -> Point:
        return self.at(self.order()[0])


def measure(stage: Stage, x: Float) -> Points:
    """Evaluate points of shape (n, dimension), after rounding them and moving them into the box."""
    x = stage.snap(x)
    _, evaluation = stage.measure(x)
    return _as_points(stage, x, evaluation)


def measure_one(stage: Stage, x: Float) -> Point:
    """Evaluate one point of shape (dimension,)."""
    return measure(stage, x[None]).at(0)


def measure_constraints(stage: Stage, x: Float) -> Float:
    """Return the constraint values (..., m) of points (..., dimension); all NaN where a point is undefined."""
    points = measure(stage, x.reshape(-1, x.shape[-1]))
    constraints = np.where(points.defined[:, None], points.constraints, np.nan)
    return constraints.reshape(*x.shape[:-1], -1)


def incumbent(stage: Stage) -> Point:
    """Return the run's best point. This costs no evaluation."""
    best = stage.incumbent
    assert best is not None
    return _as_points(stage, stage.encode(best.x[None]), best.values).at(0)


def excess(constraints: Float, is_equality: Bool) -> Float:
    """Return by how much each constraint is broken: max(g, 0) or |h|."""
    return np.where(is_equality, np.abs(constraints), np.maximum(constraints, 0.0))


def residuals(constraints: Float, is_equality: Bool) -> Float:
    """Return what must become zero: max(g, 0), or h with its sign."""
    if is_equality.all():
        return constraints
    return np.where(is_equality, constraints, np.maximum(constraints, 0.0))


def _as_points(stage: Stage, x: Float, evaluation: Evaluation) -> Points:
    if evaluation.residuals is not None:
        cost = 0.0 * evaluation.objective  # stays undefined where the norm is
    elif stage.problem.maximize:
        cost = -evaluation.objective
    else:
        cost = evaluation.objective

    parts = (cost[:, None], evaluation.inequalities, evaluation.equalities, evaluation.residuals)
    table = np.concatenate([part for part in parts if part is not None], axis=1)
    constraints = table[:, 1:]
    inequality_count = 0 if evaluation.inequalities is None else evaluation.inequalities.shape[1]
    is_equality = np.arange(constraints.shape[1]) >= inequality_count

    violation = excess(constraints, is_equality).max(axis=1, initial=0.0)
    is_defined = np.abs(cost) + violation < np.inf
    violation[~is_defined] = np.inf
    return Points(
        x=x,
        cost=np.maximum(cost, _LOWEST_VALUE),
        constraints=np.maximum(constraints, _LOWEST_VALUE),
        is_equality=is_equality,
        violation=violation,
        tolerance=stage.problem.tolerance,
    )
