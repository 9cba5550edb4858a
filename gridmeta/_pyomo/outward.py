"""Searching variables that have no bounds, in boxes that grow around their starting values.

A box of radius r reaches ``r * max(|start|, 1)`` from the start, on each side that lacks a bound.
"""

from __future__ import annotations

import numpy as np

from .._core.arrays import Float
from .._core.errors import listing
from .._core.problem import Problem
from .._core.run import Halt
from .._core.stage import Box, Stage
from ..solvers._auto.rounds import search_globally
from .compile.compiled import SearchedVariables

# Each box may use half of the remaining budget, so smaller steps would leave nothing for the far ones.
# A much wider first box would seldom be sampled near the start, where the optimum usually is.
RADII = (1e1, 1e3, 1e5, 1e7, 1e9)
# A point within this share of the box's width from a made-up bound is taken to be held back by it.
_EDGE_SHARE = 0.01


class GrowingBox:
    """The boxes of any radius for variables of which some may lack bounds.

    Attributes
    ----------
    is_open : bool
        Whether any bound is missing. If not, all the boxes are the same.
    start : ndarray or None
        The centre of the boxes, if the model has a value for any variable.
    """

    def __init__(self, variables: SearchedVariables) -> None:
        self._variables = variables
        self._lacks_lower = np.isinf(variables.lower)
        self._lacks_upper = np.isinf(variables.upper)
        self._lacks_bound = np.isinf(variables.upper - variables.lower)
        self.is_open = bool(self._lacks_bound.any())

        # A variable without a value starts in the middle of its bounds, or as near to 0 as it may.
        lower_or_zero = np.where(self._lacks_bound, 0.0, variables.lower)
        upper_or_zero = np.where(self._lacks_bound, 0.0, variables.upper)
        middle = lower_or_zero / 2 + upper_or_zero / 2
        has_value = np.isfinite(variables.values)
        guess = np.where(has_value, variables.values, middle)
        self._centre: Float = np.clip(guess, variables.lower, variables.upper)
        self.start = self._centre if has_value.any() else None

    def at(self, radius: float) -> Box:
        """Return the box of this radius. Its made-up bounds are whole numbers, which suits integers."""
        reach = radius * np.maximum(np.abs(self._centre), 1.0)
        lower = np.where(self._lacks_lower, np.floor(self._centre - reach), self._variables.lower)
        upper = np.where(self._lacks_upper, np.ceil(self._centre + reach), self._variables.upper)
        return Box(lower, upper, self.start)

    def widen(self, problem: Problem, radius: float) -> Box:
        """Return a problem's box with the made-up bounds moved out to this radius.

        The other bounds are the problem's, which has rounded those of integers.
        """
        wide = self.at(radius)
        lower = np.where(self._lacks_lower, wide.lower, problem.lower)
        upper = np.where(self._lacks_upper, wide.upper, problem.upper)
        return Box(lower, upper, problem.start)

    def is_at_edge(self, x: Float, radius: float) -> bool:
        """Tell whether a point lies at a made-up bound of the box of this radius."""
        box = self.at(radius)
        margin = _EDGE_SHARE * (box.upper - box.lower)
        at_lower = self._lacks_lower & (x < box.lower + margin)
        at_upper = self._lacks_upper & (x > box.upper - margin)
        return bool((at_lower | at_upper).any())

    def unbounded_names(self) -> str:
        """List the variables that lack a bound, for a message."""
        return listing(self._variables.names[position] for position in np.flatnonzero(self._lacks_bound))

    def note(self, radius: float) -> str:
        """Return the sentence that tells the user how far the search went."""
        return (
            f"Variables {self.unbounded_names()} lack bounds, so the search went outward from their starting "
            f"values, as far as {radius:g} times their size (at least 1). Give bounds to search elsewhere."
        )


def search_outward(stage: Stage, boxes: GrowingBox) -> None:
    """Search ever wider boxes, until the best point is feasible and clear of the edge."""
    radius = RADII[0]
    try:
        for radius in RADII:
            limit_reached = _search_box(stage, boxes, radius)
            if limit_reached == "time_limit":
                break
            is_feasible = stage.standing().max_violation <= stage.problem.tolerance
            if is_feasible and not _is_held_back(stage, boxes, radius):
                break
        if limit_reached:
            raise Halt(limit_reached)
    finally:
        # Also after a halt or an interrupt, the result must say how far the search went.
        stage.add_note(boxes.note(radius))
        if _is_held_back(stage, boxes, radius):
            stage.add_note("The best point lies at the edge of that range: the model may be unbounded.")


def _search_box(stage: Stage, boxes: GrowingBox, radius: float) -> str | None:
    """Search one box with half of the remaining budget. Return the limit that ended it, if one did."""
    box = boxes.widen(stage.problem, radius)
    best = stage.incumbent
    if best is not None and best.cost < np.inf:
        box = Box(box.lower, box.upper, start=best.x)

    with stage.substage(f"box {radius:g}", stage.evals_left // 2, box) as substage:
        return search_globally(substage)
    return "budget"  # the substage's budget cut the block short


def _is_held_back(stage: Stage, boxes: GrowingBox, radius: float) -> bool:
    """Tell whether a better point may lie just outside the box. A root is a root wherever it lies."""
    best = stage.incumbent
    if best is None or stage.is_system:
        return False
    return boxes.is_at_edge(best.x, radius)
