"""The default solver."""

from dataclasses import dataclass

from ..._core.job import as_job
from ..._core.run import Halt
from ..._core.search import Search, stage_of
from ..._core.stage import Stage
from .._base import Solver
from .rounds import Campaign


@dataclass(frozen=True)
class Auto(Solver):
    """The problem's own strategy if it has one; else descents and evolution in turn, until they agree."""

    name = "auto"

    def default_evals(self, dimension: int) -> int:
        return min(max(10_000 * dimension, 300_000), 1_000_000)

    def search(self, search: Search) -> None:
        stage = stage_of(search)
        if not as_job(stage.problem).run_strategy(stage) and (limit := search_globally(stage)):
            raise Halt(limit)


def search_globally(search: Stage) -> str | None:
    """Search a problem whose structure is unknown, and polish. Return the limit that ended it, if any."""
    return Campaign(search).run()
