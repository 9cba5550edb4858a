"""What a solver is."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, ClassVar, Self

from .._core.keywords import check_keywords
from .._core.options import whole_number
from .._core.search import Search


class Solver:
    """An algorithm with its settings. Subclasses implement `search`, and keep no state between runs."""

    name: ClassVar[str] = ""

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


@dataclass(frozen=True)
class Swarm(Solver):
    """A solver with a population of fixed size."""

    population: int = 30
    _least_population: ClassVar[int] = 2

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "population", whole_number("population", self.population, self._least_population)
        )
