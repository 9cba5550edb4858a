"""The public dispatch calls."""

import time

import numpy as np

from .._core.clock import Preparation
from .._core.errors import InputError
from .._core.keywords import spellchecked
from .._core.options import Callback, Options, checked_flag
from .._core.problem import Problem
from .._core.result import Result, with_note
from .._grid.network.elements import Net
from .._grid.operation.outages import OutageList, read_outages
from .._run.solve import solve_problem
from ..solvers._base import Solver
from .bound.api import with_lower_bound
from .objective import Objective
from .opf import OptimalPowerFlow
from .problem import DispatchProblem
from .security.problem import SecureDispatchProblem


@spellchecked
def dispatch(
    net: Net,
    objective: Objective = "cost",
    solver: str | Solver = "auto",
    *,
    outages: OutageList | None = None,
    fixed_p: bool = False,
    repair: bool = False,
    bound: bool | None = None,
    seed: int | None = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    constraint_handling: str | float = "penalty",
) -> Result:
    """Find the best set points of a network within its limits: an AC optimal power flow.

    The net's columns say what is controllable, what the limits are and what power costs, as for `runopp`.
    Taps and shunts may move in whole steps, and costs may have valve points, fuels and prohibited zones.
    docs/dispatch.md lists the columns.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is not changed.
    objective : str, dict or callable, default "cost"
        "cost", "losses", "voltage_deviation", "emission", "l_index", or a function from the results of n power
        flows (as `BatchPowerFlow.run` returns them) to n numbers. A dict gives weights to several of these.
    solver : str or Solver, default "auto"
        "auto" uses Ipopt, with branch and bound for what is not smooth. Any other searches the controls alone.
    outages : "n-1" or list, optional
        The set points must also keep the limits after each of these. "n-1" is each branch that leaves the
        network whole. A list names elements by their index, as in ``[("line", 3), ("gen", 1)]``. If some cannot
        be secured, the others are, and the result is not `feasible`. docs/outages.md has the rules.
    fixed_p : bool, default False
        Hold every active power as it is, but the slack's. That leaves a reactive dispatch.
    repair : bool, default False
        Repair each point of a named solver: balance the generation, and let voltages give way at reactive
        limits. On a large network, a population seldom finds a feasible point without it.
    bound : bool, optional
        Whether to prove a `lower_bound` on the objective, which gives the `gap`. By default, only on a small
        network, where that is cheap. docs/bound.md says how.
    seed : int, optional
        Makes the run repeatable.
    max_evals : int, optional
        The budget, in power flows. Ipopt's iterations do not count.
    time_limit : float, optional
        The seconds after which the search stops. The bound gets what it leaves, and the final check comes on top.
    polish : bool, default False
        Refine the solver's best point with Ipopt, or for a function as the objective with a local search.
    progress : bool, default False
        Show a progress bar.
    callback : callable, optional
        Gets the best point so far after each population, and stops the search by returning True.
    constraint_handling : {"penalty", "feasibility"} or float, default "penalty"
        How a solver ranks points that break limits: by a penalty that follows the costs, feasible points
        first, or by a penalty of this weight.

    Returns
    -------
    Result
        `net` is a copy of the net that holds the set points, solved by `runpp`. The objective, `feasible`
        and `violations` are read from it. `details` has the tables "set_points", "generation" and
        "binding_limits", the last with a `shadow_price` for each limit. The nodal prices are `lam_p` and
        `lam_q` in `net.res_bus`. All prices are NaN unless Ipopt has shown the point to be an optimum with its
        whole steps held; if it has, `details` also has "nodal_prices". With outages, `details` has "outages",
        and `figures` the "cost_of_security".

    Examples
    --------
    >>> import gridmeta as gm
    >>> result = gm.dispatch(gm.cases.ieee30(), seed=1)
    >>> round(result.objective, 2), result.feasible
    (800.41, True)
    """
    options = Options(seed, max_evals, time_limit, polish, progress, callback, constraint_handling)
    if not isinstance(bound, bool | np.bool_ | None):
        raise InputError(f"bound is {bound!r}. Give True, False, or None for a bound where it is cheap.")
    preparation = Preparation(options)
    with preparation.hurrying():
        opf = OptimalPowerFlow(net, objective, checked_flag("fixed_p", fixed_p))
        problem = _problem(opf, outages, repair)
    opf.warn()
    options = preparation.options_left()
    result = solve_problem(problem, solver, options)

    deadline = time.monotonic() + (options.time_limit or np.inf) - result.seconds
    if isinstance(problem, SecureDispatchProblem):
        result = problem.with_plain_reference(result, options.max_evals, deadline - time.monotonic())
    seconds_left = max(deadline - time.monotonic(), 0.0)
    if bound is None and not seconds_left:
        return result
    result = with_lower_bound(result, opf, bound, seconds_left)
    if isinstance(problem, SecureDispatchProblem) and result.gap is not None:
        note = "The lower bound leaves the outages out, so the gap includes the cost of security."
        result = with_note(result, note)
    return result


@spellchecked
def dispatch_problem(
    net: Net,
    objective: Objective = "cost",
    *,
    outages: OutageList | None = None,
    fixed_p: bool = False,
    repair: bool = False,
) -> Problem:
    """Return the dispatch as a Problem, for `solve` and `compare`.

    Parameters
    ----------
    net : pandapowerNet
        The network. The Problem keeps a copy, so later changes do not reach it.
    objective : str, dict or callable, default "cost"
        As for `dispatch`.
    outages : "n-1" or list, optional
        As for `dispatch`. Each adds an inequality, and a last one counts those that are not secure.
    fixed_p, repair : bool, default False
        As for `dispatch`. The repair applies to a solver's points, and not to those given to `evaluate`.

    Returns
    -------
    Problem
        Its variables are the controls, and its inequalities the limits in p.u. A result of solving it is
        checked by `runpp`, like that of `dispatch`.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.dispatch_problem(gm.cases.ieee30(), "losses")
    >>> problem.names[0]
    'gen 0 (G2) p_mw'
    >>> round(gm.solve(problem, seed=1).objective, 2)
    3.08
    """
    opf = OptimalPowerFlow(net, objective, checked_flag("fixed_p", fixed_p))
    problem = _problem(opf, outages, repair)
    opf.warn()
    return problem


def _problem(opf: OptimalPowerFlow, outages: OutageList | None, repair: bool) -> DispatchProblem:
    repair = checked_flag("repair", repair)
    chosen = read_outages(opf.grid.net, outages)
    return SecureDispatchProblem(opf, chosen, repair) if chosen else DispatchProblem(opf, repair)
