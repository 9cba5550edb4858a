"""Searching variables that have no bounds, in boxes that grow around their starting values.

A box of radius r reaches ``r * max(|start|, 1)`` from the start, on each side that lacks a bound. For a variable
with a scaling factor, the inverse of that stands for the 1.
"""

from __future__ import annotations

import numpy as np

from .._core.arrays import Float
from .._core.errors import listing
from .._core.problem import Problem
from .._core.stage import Box, Stage
from ..solvers._auto.rounds import search_globally
from .compile.compiled import SearchedVariables

# Each box may use half of the remaining budget, so smaller steps would leave nothing for the far ones.
# A much wider first box would seldom be sampled near the start, where the optimum usually is.
RADII = (1e1, 1e3, 1e5, 1e7, 1e9)
# A point within this share of the box's width from a made-up bound is taken to be held back by it.
_EDGE_SHARE = 0.01
# A brief search gets this share of what the last full one took, so that all of them cost no more than it did.
_BRIEF_SHARE = 0.25
_LEAST_BRIEF_EVALS = 3_000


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

        self._centre = variables.centre()
        self.start = self._centre if np.isfinite(variables.values).any() else None

    def at(self, radius: float) -> Box:
        """Return the box of this radius. An integer's made-up bounds are whole numbers."""
        reach = radius * np.maximum(np.abs(self._centre), self._variables.sizes)
        steps = np.where(self._variables.is_integer, 1.0, self._variables.sizes)
        lower = np.where(
            self._lacks_lower, steps * np.floor((self._centre - reach) / steps), self._variables.lower
        )
        upper = np.where(
            self._lacks_upper, steps * np.ceil((self._centre + reach) / steps), self._variables.upper
        )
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


def search_outward(stage: Stage, boxes: GrowingBox) -> str | None:
    """Search ever wider boxes. Return the limit that ended the search, if one did.

    A better optimum may lie far from one that is clear of the edge, so such a point only makes the search of the
    wider boxes brief. A root is a root wherever it lies.
    """
    radius = RADII[0]
    limit_reached = None
    brief_evals = None
    try:
        for radius in RADII:
            evals_before = stage.evaluations
            limit = _search_box(stage, boxes, radius, brief_evals)
            if brief_evals is None or limit == "time_limit":
                limit_reached = limit
            is_feasible = stage.standing().max_violation <= stage.problem.tolerance
            if limit == "time_limit" or (is_feasible and stage.is_system):
                break
            if not is_feasible or _is_held_back(stage, boxes, radius):
                brief_evals = None
            elif brief_evals is None:
                brief_evals = max(int(_BRIEF_SHARE * (stage.evaluations - evals_before)), _LEAST_BRIEF_EVALS)
        return limit_reached
    finally:
        # Also after a halt or an interrupt, the result must say how far the search went.
        stage.add_note(boxes.note(radius))
        if _is_held_back(stage, boxes, radius):
            stage.add_note("The best point lies at the edge of that range: the model may be unbounded.")


def _search_box(stage: Stage, boxes: GrowingBox, radius: float, brief_evals: int | None) -> str | None:
    """Search one box with up to half of the remaining budget. Return the limit that ended it, if one did."""
    box = boxes.widen(stage.problem, radius)
    best = stage.incumbent
    if best is not None and best.cost < np.inf:
        box = Box(np.minimum(box.lower, best.x), np.maximum(box.upper, best.x), start=best.x)

    evals = min(stage.evals_left // 2, brief_evals or stage.evals_left)
    with stage.substage(f"box {radius:g}", evals, box) as substage:
        return search_globally(substage)
    return "budget"  # the substage's budget cut the block short


def _is_held_back(stage: Stage, boxes: GrowingBox, radius: float) -> bool:
    """Tell whether a better point may lie just outside the box. A root is a root wherever it lies."""
    best = stage.incumbent
    if best is None or stage.is_system:
        return False
    return boxes.is_at_edge(best.x, radius)
