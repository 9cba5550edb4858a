"""Searching variables that have no bounds, in boxes that grow around their starting values."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np

from .._core.arrays import Float
from .._core.errors import listing
from .._core.run import Halt
from .._core.stage import Box, Stage
from ..solvers._auto.solver import search_globally

if TYPE_CHECKING:
    from .problem import ModelProblem

# The half-width of each box, in units of the starting value's size, or of 1 if that is more.
RADII = (1e1, 1e3, 1e5, 1e7, 1e9)
_EDGE = 0.01  # share of the box's width


class Outward:
    """The true bounds, some of them infinite, and the starting values, some of them None."""

    def __init__(self, bounds: list[tuple[float, float]], values: list[float | None]) -> None:
        self.lower, self.upper = np.reshape(bounds, (-1, 2)).T
        self.open = np.isinf(self.upper - self.lower)
        given = np.array(values, dtype=float)
        middle = np.where(self.open, 0.0, self.lower) / 2 + np.where(self.open, 0.0, self.upper) / 2
        self.centre = np.clip(np.where(np.isfinite(given), given, middle), self.lower, self.upper)
        self.start = self.centre if np.isfinite(given).any() else None

    def box(self, radius: float) -> tuple[Float, Float]:
        reach = radius * np.maximum(np.abs(self.centre), 1.0)
        return (
            np.where(np.isinf(self.lower), np.floor(self.centre - reach), self.lower),
            np.where(np.isinf(self.upper), np.ceil(self.centre + reach), self.upper),
        )

    def at_edge(self, x: Float, radius: float) -> bool:
        low, high = self.box(radius)
        near = _EDGE * (high - low)
        return bool(
            (np.isinf(self.lower) & (x < low + near) | np.isinf(self.upper) & (x > high - near)).any()
        )


def unbounded_names(problem: ModelProblem) -> str:
    return listing(problem.names[i] for i in np.flatnonzero(problem.outward.open))


def boxed(problem: ModelProblem, radius: float) -> ModelProblem:
    """Return a copy that is searched in this one box."""
    inner = copy.copy(problem)
    low, high = problem.outward.box(radius)
    inner.lower = np.where(np.isinf(problem.outward.lower), low, problem.lower)
    inner.upper = np.where(np.isinf(problem.outward.upper), high, problem.upper)
    inner.grows = False
    return inner


def note(problem: ModelProblem, radius: float) -> str:
    return (
        f"Variables {unbounded_names(problem)} lack bounds, so the search went outward from their starting "
        f"values, as far as {radius:g} times their size (at least 1). Give bounds to search elsewhere."
    )


def search_outward(problem: ModelProblem, search: Stage) -> None:
    """Widen the box until its best point is feasible and clear of the edge."""
    radius = RADII[0]
    try:
        for radius in RADII:
            inner = boxed(problem, radius)
            best = search.incumbent
            start = best.x if best is not None and best.cost < np.inf else inner.start
            box = Box(inner.lower, inner.upper, start)
            limit: str | None = "budget"
            with search.substage(f"box {radius:g}", search.evals_left // 2, box) as stage:
                limit = search_globally(stage)
            assert search.incumbent is not None
            inside = search.is_system or not problem.outward.at_edge(search.incumbent.x, radius)
            if limit == "time_limit" or (inside and search.standing().max_violation <= problem.tolerance):
                break
        if limit:
            raise Halt(limit)
    finally:
        search.add_note(note(problem, radius))
        best = search.incumbent
        if best is not None and not search.is_system and problem.outward.at_edge(best.x, radius):
            search.add_note("The best point lies at the edge of that range: the model may be unbounded.")
