"""Bounds of variables: those declared, and those that follow from the constraints."""

import math
from typing import Any

from ..._core.errors import InputError
from .intervals import Interval
from .ranges import Ranges
from .structure import Structure

# A bound of this size counts as missing, because modellers write 1e20 for "none".
_INFINITE = 1e19


def declared_bounds(variable: Any) -> Interval:
    """Return a Pyomo variable's bounds, with those of its domain."""
    try:
        lower, upper = variable.bounds
    except ValueError as error:
        raise InputError(f"A bound of variable {variable.name} has no value. Give it one.") from error
    return _as_bounds(lower, upper)


def derived_bounds(structure: Structure, variables: list[int]) -> list[Interval]:
    """Return bounds within which every solution has these variables, given by node."""
    ranges = Ranges(structure)
    ranges.narrow_by_rows(until=lambda: not any(ranges[node].is_open for node in variables))
    if ranges.is_contradictory:  # the search will show which limits conflict
        ranges = Ranges(structure)
    return [_as_bounds(*ranges[node]) for node in variables]


def completed_bounds(declared: Interval, derived: Interval, margin_share: float) -> Interval:
    """Return the declared bounds, with derived ones in place of those that are missing.

    A derived bound is moved outward by `margin_share` of the larger one's size. The two never cross.
    """
    sizes = [abs(bound) for bound in derived if math.isfinite(bound)]
    margin = margin_share * max(sizes, default=0.0)
    lower, upper = declared
    if lower == -math.inf:
        lower = min(derived.low - margin, upper)
    if upper == math.inf:
        upper = max(derived.high + margin, lower)
    return Interval(lower, upper)


def _as_bounds(lower: float | None, upper: float | None) -> Interval:
    if lower is None or lower <= -_INFINITE:
        lower = -math.inf
    if upper is None or upper >= _INFINITE:
        upper = math.inf
    return Interval(float(lower) + 0.0, float(upper) + 0.0)  # adding zero turns -0.0 into 0.0
