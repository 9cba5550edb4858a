"""The default solver."""

from dataclasses import dataclass

from ..._core.job import as_job
from ..._core.run import Halt
from ..._core.search import Search, stage_of
from .._base import Solver
from .rounds import search_globally
from .settings import EVOLUTION_EVALS_PER_VARIABLE

# Easy problems end long before the default budget. The least lets a small, hard one have several rounds,
# and the most bounds the wait for a large one.
_LEAST_DEFAULT_EVALS = 300_000
_MOST_DEFAULT_EVALS = 1_000_000


@dataclass(frozen=True)
class Auto(Solver):
    """The default solver, which aims at the best checked answer soonest. It has no settings.

    Load flow, dispatch and scheduling have strategies of their own. On any other problem it runs local
    descents and differential evolution in turn, until independent searches agree on the best point, and then
    polishes that point. The result's `stages` say what ran; docs/auto.md describes each.

    Examples
    --------
    >>> import gridmeta as gm
    >>> result = gm.solve(gm.benchmarks.get("three_bar_truss"), gm.solvers.Auto(), seed=1)
    >>> round(result.objective, 3), result.stop
    (263.896, 'converged')
    """

    name = "auto"

    def default_evals(self, dimension: int) -> int:
        """Return the budget of a run that is given no `max_evals`.

        Parameters
        ----------
        dimension : int
            The number of variables that are not fixed.

        Returns
        -------
        int
            10,000 per variable, but at least 300,000 and at most 1,000,000.
        """
        evals = EVOLUTION_EVALS_PER_VARIABLE * dimension
        return min(max(evals, _LEAST_DEFAULT_EVALS), _MOST_DEFAULT_EVALS)

    def search(self, search: Search) -> None:
        """Run the problem's own strategy if it has one, and otherwise the general one.

        Parameters
        ----------
        search : Search
            The box, the budget and the function to minimise.
        """
        stage = stage_of(search)
        if as_job(stage.problem).run_strategy(stage):
            return
        limit = search_globally(stage)
        if limit is not None:
            raise Halt(limit)
