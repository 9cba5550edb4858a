"""The default solver."""

from .._core.search import Search
from ._base import Solver
from ._qsca import QSCA


class Auto(Solver):
    """The problem's own strategy if it has one, else a global search."""

    name = "auto"

    def search(self, search: Search) -> None:
        if not search._run.problem._auto(search):
            search_globally(search)


def search_globally(search: Search) -> None:
    """Search a problem whose structure is unknown."""
    with search._stage("qsca") as stage:
        QSCA().search(stage)
