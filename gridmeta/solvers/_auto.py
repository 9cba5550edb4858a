"""The default solver."""

from dataclasses import dataclass

from .._core.driver import Halt
from .._core.search import Search
from ._base import Solver
from ._campaign import Campaign


@dataclass(frozen=True)
class Auto(Solver):
    """The problem's own strategy if it has one; else descents and evolution in turn, until they agree."""

    name = "auto"

    def default_evals(self, dimension: int) -> int:
        return min(max(10_000 * dimension, 300_000), 1_000_000)

    def search(self, search: Search) -> None:
        if not search._run.problem._auto(search) and (limit := search_globally(search)):
            raise Halt(limit)


def search_globally(search: Search) -> str | None:
    """Search a problem whose structure is unknown, and polish. Return the limit that ended it, if any."""
    return Campaign(search).run()
