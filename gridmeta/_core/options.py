"""The options that every solving call shares."""

import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .arrays import Float
from .errors import InputError, unknown


class Progress(NamedTuple):
    """What a callback sees after each population: the best point so far."""

    evaluations: int
    x: Float
    objective: float
    feasible: bool
    max_violation: float


Callback = Callable[[Progress], object]


@dataclass(frozen=True)
class Options:
    """The options, checked. The docstring of `gridmeta.solve` describes each."""

    seed: int | None = None
    max_evals: int | None = None
    time_limit: float | None = None
    polish: bool = False
    progress: bool = False
    callback: Callback | None = None
    constraint_handling: str | float = "penalty"

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("max_evals", 1)):
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, whole_number(name, value, least))
        if self.max_evals is not None and self.max_evals > sys.float_info.max:
            raise InputError("max_evals is too large to count with. For no limit, give 1e18.")
        if self.time_limit is not None and not _is_positive(self.time_limit):
            raise InputError(f"time_limit is {self.time_limit!r}. Give seconds above 0.")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback is {self.callback!r}. Give a function of one argument.")
        handling = self.constraint_handling
        if isinstance(handling, str) and handling not in ("penalty", "feasibility"):
            raise unknown("constraint_handling", handling, ("penalty", "feasibility"))
        if not isinstance(handling, str) and not _is_positive(handling):
            raise InputError(f"constraint_handling is {handling!r}. Give a penalty weight above 0.")


def whole_number(name: str, value: object, least: int) -> int:
    """Return the value as an int; 1e5 counts as one."""
    number = None
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
    if isinstance(value, float) and value.is_integer():
        number = int(value)
    if number is None or number < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return number


def checked_flag(name: str, value: object) -> bool:
    """Return the value, if it is True or False. A text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def _is_positive(value: object) -> bool:
    return isinstance(value, numbers.Real) and float(value) > 0
