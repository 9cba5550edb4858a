"""Bounds of variables: those declared, and those that follow from the constraints."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.core.expr.visitor import identify_variables

from ..._core.errors import InputError

# A bound of this size counts as missing, because modellers write 1e20 for "none".
_INFINITE = 1e19
# Tightening can go on in ever smaller steps. With too few rounds, bounds do not get through a long chain.
_MAX_ROUNDS = 20


class Bounds(NamedTuple):
    """A variable's interval. A missing bound is infinite."""

    lower: float
    upper: float

    @property
    def width(self) -> float:
        return self.upper - self.lower

    @property
    def is_open(self) -> bool:
        """Whether a bound is missing."""
        return math.isinf(self.width)


UNBOUNDED = Bounds(-math.inf, math.inf)


def declared_bounds(variable: Any) -> Bounds:
    """Return a Pyomo variable's bounds, with those of its domain."""
    try:
        lower, upper = variable.bounds
    except ValueError as error:
        raise InputError(f"A bound of variable {variable.name} has no value. Give it one.") from error
    if lower is None or lower <= -_INFINITE:
        lower = -math.inf
    if upper is None or upper >= _INFINITE:
        upper = math.inf
    return Bounds(float(lower), float(upper))


def derived_bounds(variables: list[Any], constraints: list[Any]) -> list[Bounds]:
    """Return the variables' bounds after Pyomo's bound tightening, and leave the model as it was."""
    from pyomo.contrib.fbbt.fbbt import fbbt

    affected = [variable for constraint in constraints for variable in identify_variables(constraint.expr)]
    with _restoring_bounds(affected), _silencing("pyomo.contrib.fbbt"):
        declared = [declared_bounds(variable) for variable in variables]
        tightened = declared
        for _ in range(_MAX_ROUNDS):
            for constraint in constraints:
                try:
                    fbbt(constraint)
                except InfeasibleConstraintException:
                    return declared  # the search will show which limits conflict
                except (PyomoException, ArithmeticError, ValueError, TypeError):
                    continue  # a constraint that it cannot read gives no bounds
            previous = tightened
            tightened = [declared_bounds(variable) for variable in variables]
            if tightened == previous or not any(bounds.is_open for bounds in tightened):
                break
            constraints = constraints[::-1]  # so that bounds travel along a chain in either order
    return tightened


def completed_bounds(declared: Bounds, derived: Bounds, margin_share: float) -> Bounds:
    """Return the declared bounds, with derived ones in place of those that are missing.

    A derived bound is moved outward by `margin_share` of the larger one's size. The two never cross.
    """
    sizes = [abs(bound) for bound in derived if math.isfinite(bound)]
    margin = margin_share * max(sizes, default=0.0)
    lower, upper = declared
    if lower == -math.inf:
        lower = min(derived.lower - margin, upper)
    if upper == math.inf:
        upper = max(derived.upper + margin, lower)
    return Bounds(lower, upper)


@contextmanager
def _restoring_bounds(variables: list[Any]) -> Iterator[None]:
    # The public getters merge in the domain's bounds, so they could not put back what was there.
    saved = [(variable, variable._lb, variable._ub) for variable in variables]
    try:
        yield
    finally:
        for variable, lower, upper in saved:
            variable._lb = lower
            variable._ub = upper


@contextmanager
def _silencing(logger_name: str) -> Iterator[None]:
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
