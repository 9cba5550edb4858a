"""The public dispatch calls."""

from .._core.keywords import spellchecked
from .._core.options import Callback, Options
from .._core.problem import Problem
from .._core.result import Result
from .._grid.network.elements import Net
from .._run.solve import solve_problem
from ..solvers._base import Solver
from .formulation import Formulation, Objective
from .problem import DispatchProblem


@spellchecked
def dispatch(
    net: Net,
    objective: Objective = "cost",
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
    """Find the best set points. `result.net` is a copy of the net that holds them, solved by `runpp`.

    `objective` is "cost", "losses", "voltage_deviation", a dict of weights for these, or a function from
    the results of n power flows (as `BatchPowerFlow.run` returns them) to n numbers.
    """
    options = Options(seed, max_evals, time_limit, polish, progress, callback, constraint_handling)
    return solve_problem(dispatch_problem(net, objective), solver, options)


@spellchecked
def dispatch_problem(net: Net, objective: Objective = "cost") -> Problem:
    """Return the dispatch as a Problem, for `solve` and `compare`."""
    formulation = Formulation(net, objective)
    formulation.warn()
    return DispatchProblem(formulation)
