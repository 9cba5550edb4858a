"""The public load-flow calls."""

from .._core.keywords import spellchecked
from .._core.options import Callback, Options, whole_number
from .._core.problem import Problem
from .._core.result import Result
from .._grid.network.elements import Net
from .._grid.network.model import Grid
from .._run.solve import solve_problem
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver
from ..solvers._registry import get_solver
from .problem import LoadFlowProblem
from .solutions import all_solutions


@spellchecked
def load_flow(
    net: Net,
    solver: str | Solver = "auto",
    *,
    enforce_q_lims: bool = False,
    seed: int | None = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
) -> Result:
    """Solve the load flow. `result.net` is a copy of the net with its result tables filled.

    `auto` is Newton's method, and searches only if that fails. A named solver minimises the mismatch.
    """
    options = Options(seed, max_evals, time_limit, polish, progress, callback)
    whole = isinstance(get_solver(solver), Auto)
    return solve_problem(LoadFlowProblem(_grid(net, enforce_q_lims), whole), solver, options)


@spellchecked
def load_flow_solutions(
    net: Net,
    solver: str | Solver = "auto",
    *,
    limit: int = 20,
    seed: int | None = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
) -> list[Result]:
    """Return the operating solution, then low-voltage ones by falling voltage: at most `limit` in all."""
    options = Options(seed, max_evals, time_limit, polish, progress, callback)
    return all_solutions(_grid(net, False), solver, options, whole_number("limit", limit, 1))


@spellchecked
def load_flow_problem(net: Net, *, enforce_q_lims: bool = False) -> Problem:
    """Return the load flow as a Problem, for `solve` and `compare`."""
    return LoadFlowProblem(_grid(net, enforce_q_lims), whole=False)


def _grid(net: Net, enforce_q_lims: bool) -> Grid:
    grid = Grid(net, enforce_q_lims)
    grid.warn()
    return grid
