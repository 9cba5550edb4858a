"""What a solver is."""

import math
import numbers
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, ClassVar, Self

import numpy as np

from .._core.errors import InputError
from .._core.keywords import check_keywords
from .._core.options import whole_number
from .._core.search import Search


class Solver:
    """An algorithm with its settings. Subclasses implement `search`, and keep no state between runs."""

    name: ClassVar[str] = ""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A variant of QSCA must not report its results as "qsca".
        if "name" not in vars(cls):
            cls.name = ""

    def __new__(cls, *args: Any, **settings: Any) -> Self:
        if is_dataclass(cls):
            check_keywords(settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def search(self, search: Search) -> None:
        """Call `search.evaluate` on populations. Return when converged, or loop until the driver ends it."""
        raise NotImplementedError(f"{type(self).__name__} needs a method search(self, search).")

    def default_evals(self, dimension: int) -> int:
        """Return the budget of a run that is given no `max_evals`."""
        return 10_000 * dimension

    def _set(self, **checked: object) -> None:
        """Store checked settings in a frozen dataclass."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Swarm(Solver):
    """A solver with a population of fixed size."""

    population: int = 30
    _least_population: ClassVar[int] = 2

    def __post_init__(self) -> None:
        self._set(population=count("population", self.population, self._least_population))


def count(name: str, value: object, least: int, most: int = 100_000) -> int:
    """Return a population's or a memory's size. The limit turns a slip into a message before memory runs out."""
    if (number := whole_number(name, value, least)) > most:
        raise InputError(f"{name} is {number:,}. Give at most {most:,}.")
    return number


def positive_pair(name: str, value: Any) -> tuple[float, float]:
    """Return a setting's first and last value. One number stands for both."""
    given = value.tolist() if isinstance(value, np.ndarray) else value
    pair = given if isinstance(given, list | tuple) else [given, given]
    if len(pair) != 2 or not all(is_number(end) and end > 0 for end in pair):
        raise InputError(f"{name} is {value!r}. Give a first and a last value, both above 0.")
    return float(pair[0]), float(pair[1])


def share(name: str, value: Any) -> float:
    if not (is_number(value) and 0 <= value <= 1):
        raise InputError(f"{name} is {value!r}. Give a number from 0 to 1.")
    return float(value)


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
