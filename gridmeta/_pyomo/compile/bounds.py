"""Bounds of variables: those declared, and those that follow from the constraints."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.core.expr.visitor import identify_variables

from ..._core.errors import InputError

Bounds = tuple[float, float]
_INFINITE = 1e19  # modellers write 1e20 for "none"
_MAX_ROUNDS = 20


def declared(variable: Any) -> Bounds:
    try:
        low, high = variable.bounds
    except ValueError as error:
        raise InputError(f"A bound of variable {variable.name} has no value. Give it one.") from error
    return (
        -math.inf if low is None or low <= -_INFINITE else float(low),
        math.inf if high is None or high >= _INFINITE else float(high),
    )


def is_open(bounds: Bounds) -> bool:
    return math.isinf(bounds[1] - bounds[0])


def derived(wanted: list[Any], constraints: list[Any]) -> list[Bounds]:
    """Return the bounds of `wanted` after Pyomo's bound tightening, and leave the model as it was."""
    from pyomo.contrib.fbbt.fbbt import fbbt

    with _restoring([variable for each in constraints for variable in identify_variables(each.expr)]):
        found = before = [declared(variable) for variable in wanted]
        for _ in range(_MAX_ROUNDS):
            for constraint in constraints:
                try:
                    fbbt(constraint)
                except InfeasibleConstraintException:
                    return before  # the search will show which limits conflict
                except (PyomoException, ArithmeticError, ValueError, TypeError):
                    continue  # a constraint that it cannot read gives no bounds
            last, found = found, [declared(variable) for variable in wanted]
            if last == found or not any(map(is_open, found)):
                break
            constraints = constraints[::-1]  # so that bounds travel along a chain in either order
    return found


@contextmanager
def _restoring(variables: list[Any]) -> Iterator[None]:
    # The public getters merge in the domain's bounds, so they could not put back what was there.
    saved = [(variable, variable._lb, variable._ub) for variable in variables]
    logger = logging.getLogger("pyomo.contrib.fbbt")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
        for variable, low, high in saved:
            variable._lb, variable._ub = low, high
