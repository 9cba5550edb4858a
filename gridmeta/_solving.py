"""Solving a Problem or a Pyomo model."""

from typing import Any

from ._core.keywords import spellchecked
from ._core.options import Callback, Options
from ._core.result import Result
from .solvers._base import Solver
from .solvers._solve import solve_problem


@spellchecked
def solve(
    problem: Any,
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
    """Solve a Problem or a Pyomo model. A model receives the values found."""
    options = Options(seed, max_evals, time_limit, polish, progress, callback, constraint_handling)
    return solve_problem(problem, solver, options)
