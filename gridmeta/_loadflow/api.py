"""The public load-flow calls."""

from typing import Any

from .._core.clock import Preparation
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
from .given_start import given_start
from .problem import LoadFlowProblem
from .solutions import all_solutions


@spellchecked
def load_flow(
    net: Net,
    solver: str | Solver = "auto",
    *,
    enforce_q_lims: bool = False,
    distributed_slack: bool = False,
    init: Any = "auto",
    seed: int | None = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
) -> Result:
    """Solve the load flow of a network, and check the answer with pandapower.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    solver : str or Solver, default "auto"
        `auto` is Newton's method, and searches only if that fails. A named solver minimises the norm of the
        power mismatch over the voltages' angles and magnitudes.
    enforce_q_lims : bool, default False
        Whether a generator that reaches a reactive limit stays there and gives up its voltage, as in `runpp`.
    distributed_slack : bool, default False
        Whether ext_grids, gens and xwards share the balance of active power by `slack_weight`, as in `runpp`.
        Either option also counts if the net stores it in `user_pf_options`.
    init : str, Result, pandapowerNet or voltages, default "auto"
        Where Newton's method starts. "flat" is 1 p.u. with the angles of the phase shifts, "dc" has the angles of
        the DC power flow, and "results" is the net's `res_bus`. Voltages are a table like `res_bus`, or values in
        p.u.: an array in the order of `net.bus`, or a dict or Series by bus, complex or magnitudes alone. If the
        start leads to a low-voltage solution or to none, a note says so and gridmeta's own starts follow. For a
        named solver, the start is the centre of its box.
    seed : int, optional
        Makes the run repeatable.
    max_evals : int, optional
        The budget, in evaluations of the mismatch. By default 60,000 for each unknown, up to a million.
    time_limit : float, optional
        The most seconds to search for.
    polish : bool, default False
        Whether to refine a named solver's answer with a local method.
    progress : bool, default False
        Whether to show a progress bar.
    callback : callable, optional
        Called with the run's progress, as in `solve`.

    Returns
    -------
    Result
        `net` is a copy of the net with its result tables filled. `feasible` says that pandapower's Newton
        method, started at the answer, moves no voltage by more than 1e-6 p.u. If no solution is found,
        `notes` name the buses with the largest mismatch and the largest load factor that solves.

    Raises
    ------
    InputError
        If the net has faulty data or devices that are not modelled, or if `init` does not fit it.

    See Also
    --------
    load_flow_solutions : The low-voltage solutions too.
    BatchPowerFlow : Many scenarios at once.

    Examples
    --------
    >>> import gridmeta as gm
    >>> result = gm.load_flow(gm.cases.five_bus())
    >>> result.feasible
    True
    >>> result.net.res_bus.vm_pu.round(4).tolist()
    [1.06, 1.045, 1.03, 1.0186, 0.9901]
    """
    options = Options(seed, max_evals, time_limit, polish, progress, callback)
    is_auto = isinstance(get_solver(solver), Auto)
    preparation = Preparation(options)
    grid = _grid_with_warnings(net, enforce_q_lims, distributed_slack)
    # Newton's method needs no box, so none may cut off its answer.
    problem = LoadFlowProblem(grid, any_voltage=is_auto, given_start=given_start(grid, init))
    return solve_problem(problem, solver, preparation.options_left())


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
    """Find the operating solution of a load flow and its low-voltage solutions.

    The search is no proof that there are no others.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    solver : str or Solver, default "auto"
        `auto` runs Newton's method from many starts. A named solver searches as in `find_roots`.
    limit : int, default 20
        The most solutions to return.
    seed : int, optional
        Makes the run repeatable.
    max_evals : int, optional
        The budget. Under `auto` it is the number of starts, by default 4,096.
    time_limit : float, optional
        The most seconds to search for.
    polish : bool, default False
        Whether to refine a named solver's answer with a local method.
    progress : bool, default False
        Whether to show a progress bar.
    callback : callable, optional
        Called with the run's progress, as in `solve`.

    Returns
    -------
    list of Result
        The operating solution, and then the low-voltage ones by falling voltage. Each is checked like the
        result of `load_flow`, and a low-voltage one says so in its notes. Empty if none is found.

    Examples
    --------
    >>> import gridmeta as gm
    >>> results = gm.load_flow_solutions(gm.cases.three_bus(), seed=1, limit=2)
    >>> [result.net.res_bus.vm_pu.round(2).tolist() for result in results]
    [[1.05, 0.98, 1.0], [1.05, 0.07, 0.5]]
    """
    options = Options(seed, max_evals, time_limit, polish, progress, callback)
    grid = _grid_with_warnings(net, enforce_q_lims=False, distributed_slack=False)
    return all_solutions(grid, solver, options, whole_number("limit", limit, 1))


@spellchecked
def load_flow_problem(net: Net, *, enforce_q_lims: bool = False, distributed_slack: bool = False) -> Problem:
    """State the load flow as a Problem, for `solve` and `compare`.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    enforce_q_lims : bool, default False
        Whether a generator that reaches a reactive limit stays there and gives up its voltage, as in `runpp`.
    distributed_slack : bool, default False
        Whether ext_grids, gens and xwards share the balance of active power by `slack_weight`, as in `runpp`.
        Either option also counts if the net stores it in `user_pf_options`.

    Returns
    -------
    Problem
        A system of equations, the power mismatches in p.u. Its variables are the unknown angles in degrees,
        and then the unknown magnitudes, between 0.6 and 1.4 p.u.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.load_flow_problem(gm.cases.three_bus())
    >>> problem.dimension
    4
    >>> gm.solve(problem, seed=1).feasible
    True
    """
    return LoadFlowProblem(_grid_with_warnings(net, enforce_q_lims, distributed_slack), any_voltage=False)


def _grid_with_warnings(net: Net, enforce_q_lims: bool, distributed_slack: bool) -> Grid:
    grid = Grid(net, enforce_q_lims, bool(distributed_slack))
    grid.warn()
    return grid
