"""Solving a Problem or a Pyomo model."""

import os
from typing import Any

from ._core.errors import InputError
from ._core.keywords import spellchecked
from ._core.options import Callback, Options
from ._core.problem import Problem
from ._core.result import Result
from ._run.roots import find_all_roots
from ._run.solve import solve_problem
from .solvers._base import Solver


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
    if not _is_model(problem):
        return solve_problem(problem, solver, options)
    from ._pyomo.solving import load, solve_model

    result, variables = solve_model(problem, solver, options)
    load(variables, result.x)
    return result


@spellchecked
def find_roots(
    problem: Any,
    solver: str | Solver = "auto",
    *,
    seed: int | None = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    progress: bool = False,
    callback: Callback | None = None,
) -> list[Result]:
    """Return a Result for each distinct root of a system: a Problem or a Pyomo model, left unchanged."""
    options = Options(seed, max_evals, time_limit, polish, progress, callback)
    if not _is_model(problem):
        return find_all_roots(problem, solver, options)
    from ._pyomo.solving import model_roots

    return model_roots(problem, solver, options)


def as_problem(problem: Any, solver: str | Solver = "auto") -> Problem:
    """Return a Problem that `solver` can search. That of a model is a snapshot, and loads nothing."""
    from ._pyomo.compile.compiler import compile_model
    from ._pyomo.problem import ModelProblem
    from ._pyomo.solving import require_bounds

    if _is_model(problem):
        problem = compile_model(problem).problem
    if isinstance(problem, ModelProblem):
        require_bounds(problem, solver)
    return problem


def _is_model(given: Any) -> bool:
    """Tell a Pyomo model from a Problem, and refuse anything else."""
    if isinstance(given, Problem):
        return False
    packages = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    if "pyomo" in packages:
        return True
    if "pandapower" in packages:
        remedy = "For a network, call gm.load_flow, gm.load_flow_solutions, gm.dispatch or gm.schedule"
    elif isinstance(given, str | os.PathLike):
        remedy = (
            f"For a benchmark, give gm.benchmarks.get({str(given)!r}); for a file, run 'gridmeta solve FILE'"
        )
    elif callable(given):
        remedy = (
            "Give gm.Problem(function, lower, upper) or gm.Problem.from_residuals(function, lower, upper)"
        )
    else:
        remedy = "Build a gm.Problem or a ConcreteModel"
    raise InputError(f"Expected a Problem or a Pyomo model, but got a {type(given).__name__}. {remedy}.")
