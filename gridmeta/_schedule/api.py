"""Scheduling a site over the steps of its profiles."""

import pandas as pd

from .._core.keywords import spellchecked
from .._core.options import Callback, Options
from .._core.problem import Problem
from .._core.result import Result
from .._grid.network.elements import Net
from .._run.solve import solve_problem
from ..solvers._base import Solver
from .inputs.assemble import assemble
from .problem import ScheduleProblem


@spellchecked
def schedule(
    net: Net,
    profiles: pd.DataFrame,
    solver: str | Solver = "auto",
    *,
    seed: int | None = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
    constraint_handling: str | float = "penalty",
) -> Result:
    """Find the cheapest plan for a net's generators, batteries and renewables over a horizon of forecasts.

    Every step of the plan is checked independently. docs/schedule.md lists the columns of the net and of the
    profiles, and docs/site.md the tariffs and rules.

    Parameters
    ----------
    net : pandapowerNet
        The site, with one slack. It is not changed.
    profiles : pandas.DataFrame
        One row for each step, indexed by time or by hours, with columns such as ``load_kw``, ``pv_kw``,
        ``buy_eur_per_kwh`` or ``sgen.0.max_p_mw``. `read_profiles` reads them from a file.
    solver : str or Solver, default "auto"
        "auto" solves a mixed-integer linear program. Any other solver searches the devices' powers.
    seed : int, optional
        Makes the run repeatable.
    max_evals : int, optional
        The most plans to evaluate; 20,000 by default.
    time_limit : float, optional
        In seconds. It caps the search, and separately the bound and the plan without batteries, but
        not the check.
    polish : bool, default False
        Whether to find the best powers for the solver's pattern of on and off afterwards.
    progress : bool, default False
        Whether to show the progress of the search.
    callback : callable, optional
        Is told of the progress, and may stop the search, as in `solve`.
    constraint_handling : {"penalty", "feasibility"} or float, default "penalty"
        How a solver ranks infeasible plans, as in `solve`.

    Returns
    -------
    Result
        Its `table` holds the plan and `objective` its cost. On one bus, no plan costs less than
        `lower_bound`. On a network that is an estimate, and a note says so.

    Raises
    ------
    InputError
        If the net or the profiles cannot be scheduled. Demand that cannot be met is no error: the result
        is then not `feasible`, and names the steps.

    Examples
    --------
    >>> import gridmeta as gm
    >>> evening = gm.cases.microgrid_profiles().iloc[17:21]
    >>> result = gm.schedule(gm.cases.microgrid(), evening)
    >>> result.feasible, len(result.table)
    (True, 4)
    """
    options = Options(seed, max_evals, time_limit, polish, progress, callback, constraint_handling)
    problem = ScheduleProblem(assemble(net, profiles), time_limit)
    return solve_problem(problem, solver, options)


@spellchecked
def schedule_problem(net: Net, profiles: pd.DataFrame) -> Problem:
    """Return the Problem that `schedule` solves, for `solve` and `compare`.

    Parameters
    ----------
    net : pandapowerNet
        The site, as for `schedule`.
    profiles : pandas.DataFrame
        One row for each step, as for `schedule`.

    Returns
    -------
    Problem
        Its variables are the devices' powers into the network, in MW, and its results are those of
        `schedule`.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.schedule_problem(gm.cases.microgrid(), gm.cases.microgrid_profiles())
    >>> problem.dimension
    48
    """
    return ScheduleProblem(assemble(net, profiles))
