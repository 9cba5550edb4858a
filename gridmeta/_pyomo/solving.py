"""Solving a model: compile, search, check the answer with Pyomo's own evaluation, and load it."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyomo.core as pyo
from pyomo.core.staleflag import StaleFlagManager

from .._core.arrays import Float
from .._core.errors import InputError
from .._core.options import Options
from .._core.problem import is_system
from .._core.result import VIOLATION_COLUMNS, Result
from .._run.roots import find_all_roots
from .._run.solve import solve_problem
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver
from ..solvers._registry import get_solver, solver_label
from . import outward
from .compile.compiler import compile_model
from .compile.components import active
from .problem import ModelProblem

# A root outside the box leaves no trace at its edge, so the first box is wider than a search's.
_ROOT_RADII = (1e2, 1e5, 1e8)


def require_bounds(problem: ModelProblem, solver: str | Solver) -> None:
    algorithm = get_solver(solver)
    if problem.grows and not isinstance(algorithm, Auto):
        raise InputError(
            f"Solver {solver_label(algorithm)} needs bounds on {outward.unbounded_names(problem)}, and none "
            "follow from the constraints. Give each a lower and an upper bound, or use the solver 'auto'."
        )


def solve_model(model: Any, solver: str | Solver, options: Options) -> tuple[Result, list[Any]]:
    """Return the result and the variables of its x. The model stays as it is."""
    problem, variables = compile_model(model)
    require_bounds(problem, solver)
    return _checked(solve_problem(problem, solver, options), model, variables, problem.tolerance), variables


def model_roots(model: Any, solver: str | Solver, options: Options) -> list[Result]:
    problem, variables = compile_model(model, as_system=True)
    if not is_system(problem):
        raise InputError(
            f"{problem.name} is not a system of equations: that has equalities and no objective. "
            "Deactivate the objective, or use solve."
        )
    require_bounds(problem, solver)
    roots = (
        _roots_outward(problem, solver, options)
        if problem.grows
        else find_all_roots(problem, solver, options)
    )
    return [_checked(root, model, variables, problem.tolerance) for root in roots]


def _roots_outward(problem: ModelProblem, solver: str | Solver, options: Options) -> list[Result]:
    """Return the roots in the first box that has any. The boxes share the budget and the time."""
    count = len(_ROOT_RADII)
    evals, seconds = options.max_evals, options.time_limit
    share = dataclasses.replace(
        options, max_evals=evals and max(1, evals // count), time_limit=seconds and seconds / count
    )
    for radius in _ROOT_RADII:
        if roots := find_all_roots(outward.boxed(problem, radius), solver, share):
            said = outward.note(problem, radius)
            return [dataclasses.replace(root, notes=[*root.notes, said]) for root in roots]
    return []


def load(variables: list[Any], x: Float) -> None:
    """Give the variables their values. As with other solvers, all others become stale."""
    StaleFlagManager.mark_all_as_stale()
    for variable, value in loadable(variables, x):
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def loadable(variables: list[Any], x: Float) -> list[tuple[Any, float]]:
    pairs = zip(variables, x.tolist(), strict=True)
    return [(variable, value) for variable, value in pairs if not variable.fixed and math.isfinite(value)]


@contextmanager
def _trying(variables: list[Any], x: Float) -> Iterator[None]:
    # The public setter would also change which variables count as stale.
    saved = [variable._value for variable in variables]
    try:
        for variable, value in zip(variables, x.tolist(), strict=True):
            variable._value = value
        yield
    finally:
        for variable, value in zip(variables, saved, strict=True):
            variable._value = value


def _checked(result: Result, model: Any, variables: list[Any], tolerance: float) -> Result:
    """Withdraw the verdict "feasible" if Pyomo itself finds a constraint broken."""
    if not result.feasible:
        return result
    with _trying(variables, result.x):
        rows = [row for each in active(model, pyo.Constraint) for row in _breaches(each, tolerance)]
    if not rows:
        return result
    table = pd.DataFrame(sorted(rows, key=lambda row: -row[3]), columns=VIOLATION_COLUMNS)
    notes = [*result.notes, "Pyomo's own evaluation finds constraints broken that held during the search."]
    return dataclasses.replace(
        result, feasible=False, max_violation=table.violation.max(), violations=table, notes=notes
    )


def _breaches(constraint: Any, tolerance: float) -> Iterator[tuple[str, float, float, float]]:
    try:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        value = float(body() if callable(body) else body)
    except (ValueError, ArithmeticError, TypeError):
        return  # Pyomo evaluates both branches of an Expr_if, and cannot split a range between variables
    for limit, sign in ((low, -1), (high, 1)):
        # The two evaluations round differently, and a search ends right at the tolerance.
        if limit is not None and sign * (value - limit) > 2 * tolerance + 1e-12 * abs(limit):
            yield constraint.name, value, limit, abs(value - limit)
