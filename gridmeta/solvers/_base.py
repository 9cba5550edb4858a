"""What a solver is, and the checks that the built-in solvers apply to their settings."""

import math
import numbers
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, ClassVar, Self

import numpy as np

from .._core.errors import InputError
from .._core.keywords import check_keywords
from .._core.options import whole_number
from .._core.search import Search

# The budget of the CEC competitions, and so the one under which most algorithms are published.
_EVALS_PER_VARIABLE = 10_000
# The largest population or memory. The limit turns a slip into a message before the machine's memory runs out.
_LARGEST_COUNT = 100_000


class Solver:
    """The base class of an algorithm with its settings.

    A subclass implements `search`, and keeps no state between runs. Make it a frozen dataclass, and its
    fields are settings that a study file can change and whose spelling is checked.

    Attributes
    ----------
    name : str
        What results call the solver. If it is empty, they use the name of the class. A subclass does not
        inherit it.

    See Also
    --------
    Search : What `search` is given.
    register_solver : Make a solver available by name.

    Examples
    --------
    >>> import gridmeta as gm
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class RandomSearch(gm.Solver):
    ...     population: int = 50
    ...
    ...     def search(self, search):
    ...         while True:
    ...             search.evaluate(search.uniform(self.population))
    >>> problem = gm.benchmarks.get("sphere", dimension=2)
    >>> result = gm.solve(problem, RandomSearch(population=20), seed=1, max_evals=200)
    >>> result.solver, result.evaluations
    ('RandomSearch', 200)
    """

    name: ClassVar[str] = ""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A variant of QSCA must not report its results as "qsca".
        if "name" not in vars(cls):
            cls.name = ""

    def __new__(cls, *args: Any, **settings: Any) -> Self:
        # A dataclass writes its own __init__, so this is the place to suggest the right spelling.
        if is_dataclass(cls):
            check_keywords(settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def search(self, search: Search) -> None:
        """Run the algorithm, by calling `search.evaluate` on populations.

        Return when the algorithm has converged, or loop for ever: `evaluate` ends the run when the budget
        or the time is spent. gridmeta keeps the best point, so there is nothing to return.

        Parameters
        ----------
        search : Search
            The box, the random generator, the budget and `evaluate`.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method search(self, search).")

    def default_evals(self, dimension: int) -> int:
        """Return the budget of a run that is given no `max_evals`.

        Parameters
        ----------
        dimension : int
            The number of variables.

        Returns
        -------
        int
            The number of evaluations: 10,000 for each variable, unless the solver has a budget of its own.
        """
        return _EVALS_PER_VARIABLE * dimension


@dataclass(frozen=True)
class Swarm(Solver):
    """A solver with a population of fixed size. A job may raise that size when the solver is given by name."""

    population: int = 30
    _least_population: ClassVar[int] = 2

    def __post_init__(self) -> None:
        set_fields(self, population=count("population", self.population, self._least_population))


def set_fields(solver: Solver, **values: object) -> None:
    """Store values in a solver that is being made, even if it is a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(solver, name, value)


# Each check takes a setting's name and value, and returns the value in its plain type or raises InputError.


def count(name: str, value: object, least: int, most: int = _LARGEST_COUNT) -> int:
    """Return the size of a population or a memory."""
    number = whole_number(name, value, least)
    if number > most:
        raise InputError(f"{name} is {number:,}. Give at most {most:,}.")
    return number


def positive_pair(name: str, value: Any) -> tuple[float, float]:
    """Return a setting's first and last value. One number stands for both."""
    pair = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(pair, list | tuple):
        pair = [pair, pair]
    if len(pair) != 2 or not all(is_number(end) and end > 0 for end in pair):
        raise InputError(f"{name} is {value!r}. Give a first and a last value, both above 0.")
    first, last = pair
    return float(first), float(last)


def share(name: str, value: Any) -> float:
    """Return a number from 0 to 1."""
    if not (is_number(value) and 0 <= value <= 1):
        raise InputError(f"{name} is {value!r}. Give a number from 0 to 1.")
    return float(value)


def is_number(value: object) -> bool:
    """Return whether the value is a finite real number. True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
