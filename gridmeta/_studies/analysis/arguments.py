"""Checks of the arguments that a study's tables and its report share."""

import math
import numbers
from typing import Any

from ..._core.errors import InputError, unknown
from .pairwise import TESTS


def checked_number(name: str, value: Any, most: float = math.inf) -> float:
    """Return the value as a float, if it is a number from 0 to `most`."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= most:
        span = "of at least 0" if most == math.inf else f"from 0 to {most:g}"
        raise InputError(f"{name} is {value!r}. Give a number {span}.")
    return float(value)


def checked_control(control: str | None, solvers: list[str]) -> str:
    """Return the label of the control solver, which by default is the first."""
    if control is None:
        return solvers[0]
    if control not in solvers:
        raise unknown("control solver", control, solvers)
    return control


def checked_test(test: str) -> str:
    """Return the name, if it is that of one of Wilcoxon's tests."""
    if test not in TESTS:
        raise unknown("test", test, TESTS)
    return test
