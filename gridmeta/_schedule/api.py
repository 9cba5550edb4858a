"""Scheduling a site over the steps of its profiles."""

from collections.abc import Sequence
from datetime import date

import pandas as pd

from .._core.clock import Preparation
from .._core.errors import InputError
from .._core.keywords import spellchecked
from .._core.options import Callback, Options, checked_flag
from .._core.problem import Problem
from .._core.result import Result
from .._grid.network.elements import Net
from .._run.solve import solve_problem
from ..solvers._base import Solver
from .inputs.assemble import assemble
from .inputs.simbench import has_own_profiles, own_profiles
from .problem import ScheduleProblem
from .site import Site

Span = Sequence[str | date]


@spellchecked
def schedule(
    net: Net,
    profiles: pd.DataFrame | None = None,
    solver: str | Solver = "auto",
    *,
    volt_var: bool = False,
    span: Span | None = None,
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
        With `span` they are optional, and add to the net's own.
    solver : str or Solver, default "auto"
        "auto" solves a mixed-integer linear program. Any other solver searches the devices' powers.
    volt_var : bool, default False
        Whether to decide reactive powers, generators' voltages, and the positions of taps and shunts too, for
        the elements that are `controllable`. docs/feeder.md has the columns.
    span : pair of str or datetime, optional
        For a SimBench net: plan with its own profiles, from the first time up to the second.
    seed : int, optional
        Makes the run repeatable.
    max_evals : int, optional
        The most plans to evaluate; 20,000 by default.
    time_limit : float, optional
        In seconds, for the search, the bound and the savings together. It does not cap the check.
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
    preparation = Preparation(options)
    with preparation.hurrying():
        problem = ScheduleProblem(_site(net, profiles, volt_var, span), time_limit)
    return solve_problem(problem, solver, preparation.options_left())


@spellchecked
def schedule_problem(
    net: Net, profiles: pd.DataFrame | None = None, *, volt_var: bool = False, span: Span | None = None
) -> Problem:
    """Return the Problem that `schedule` solves, for `solve` and `compare`.

    Parameters
    ----------
    net : pandapowerNet
        The site, as for `schedule`.
    profiles : pandas.DataFrame
        One row for each step, as for `schedule`.
    volt_var : bool, default False
        As for `schedule`.
    span : pair of str or datetime, optional
        As for `schedule`.

    Returns
    -------
    Problem
        Its variables are the devices' powers into the network, in MW, and then any settings of
        `volt_var`. Its results are those of `schedule`.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.schedule_problem(gm.cases.microgrid(), gm.cases.microgrid_profiles())
    >>> problem.dimension
    48
    """
    return ScheduleProblem(_site(net, profiles, volt_var, span))


def _site(net: Net, profiles: pd.DataFrame | None, volt_var: bool, span: Span | None) -> Site:
    if span is not None:
        net, profiles = own_profiles(net, span, profiles)
    elif profiles is None and has_own_profiles(net):
        raise InputError(
            'Say which part of the net\'s own profiles to plan, as in span=("2016-06-19", "2016-06-20").'
        )
    return assemble(net, profiles, checked_flag("volt_var", volt_var))
