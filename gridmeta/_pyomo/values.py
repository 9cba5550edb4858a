"""Giving a model's variables the values of a point: for good, or for the length of a check."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core.staleflag import StaleFlagManager

from .._core.arrays import Float


def load_values(variables: list[Any], x: Float) -> None:
    """Give the variables their values. As with other solvers, all others become stale."""
    StaleFlagManager.mark_all_as_stale()
    for variable, value in loadable_values(variables, x):
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def loadable_values(variables: list[Any], x: Float) -> list[tuple[Any, float]]:
    """Pair the variables with their values, but for those that are fixed or have no defined value."""
    pairs = zip(variables, x.tolist(), strict=True)
    return [(variable, value) for variable, value in pairs if not variable.fixed and math.isfinite(value)]


@contextmanager
def temporary_values(variables: list[Any], x: Float) -> Iterator[None]:
    """Give the variables these values within the block, and leave no trace."""
    # The public setter would also change which variables count as stale.
    saved = [variable._value for variable in variables]
    try:
        for variable, value in zip(variables, x.tolist(), strict=True):
            variable._value = value
        yield
    finally:
        for variable, value in zip(variables, saved, strict=True):
            variable._value = value
