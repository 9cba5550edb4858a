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
    """Find the cheapest plan for the net's generators, batteries and renewables, one row of profiles a step.

    The result's `table` holds the plan, checked by runpp in every step. No plan costs less than
    `lower_bound`. docs/schedule.md lists the columns of the net and of the profiles.
    """
    options = Options(seed, max_evals, time_limit, polish, progress, callback, constraint_handling)
    return solve_problem(ScheduleProblem(assemble(net, profiles), time_limit), solver, options)


@spellchecked
def schedule_problem(net: Net, profiles: pd.DataFrame) -> Problem:
    """Return the Problem that `schedule` solves, for `solve` and `compare`."""
    return ScheduleProblem(assemble(net, profiles))
