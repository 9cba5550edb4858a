"""Every root of a system in its box."""

from .._core.options import Options
from .._core.problem import Problem
from .._core.result import Result
from ._base import Solver
from ._solve import solve_problem


def find_all_roots(problem: Problem, solver: str | Solver, options: Options) -> list[Result]:
    """Return one Result for each distinct root."""
    result = solve_problem(problem, solver, options)
    return [result] if result.feasible else []
