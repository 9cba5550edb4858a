"""Solving a model: compile it, search, and have Pyomo's own evaluation check the answer."""

import dataclasses
from typing import Any, NamedTuple

from .._core.errors import InputError
from .._core.options import Options
from .._core.problem import is_system
from .._core.result import Result
from .._run.roots import find_all_roots
from .._run.solve import solve_problem
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver
from ..solvers._registry import get_solver, solver_label
from .compile.compiler import compile_to_tapes
from .problem import ModelProblem
from .verify import verified

# A root outside the box leaves no trace at its edge, so the first box is wider than a search's.
_ROOT_RADII = (1e2, 1e5, 1e8)


class ModelSnapshot(NamedTuple):
    """A model as it was when it was compiled, and the way back to it."""

    problem: ModelProblem
    variables: list[Any]  # the model's VarData, in the order of a Result's x


def compile_model(model: Any, *, as_system: bool = False) -> ModelSnapshot:
    """Return a model as a Problem. With `as_system`, a constant objective counts as none."""
    compiled, variables = compile_to_tapes(model, as_system=as_system)
    return ModelSnapshot(ModelProblem(compiled), variables)


def require_bounds(problem: ModelProblem, solver: str | Solver) -> None:
    """Refuse a named solver if bounds are missing. Only `auto` searches outward."""
    algorithm = get_solver(solver)
    if problem.grows and not isinstance(algorithm, Auto):
        raise InputError(
            f"Solver {solver_label(algorithm)} needs bounds on {problem.boxes.unbounded_names()}, and none "
            "follow from the constraints. Give each a lower and an upper bound, or use the solver 'auto'."
        )


def solve_model(model: Any, solver: str | Solver, options: Options) -> tuple[Result, list[Any]]:
    """Return the result and the variables of its x. The model stays as it is."""
    problem, variables = compile_model(model)
    require_bounds(problem, solver)
    result = solve_problem(problem, solver, options)
    return verified(result, model, variables, problem.tolerance), variables


def model_roots(model: Any, solver: str | Solver, options: Options) -> list[Result]:
    """Return a result for each root of a system of equations. The model stays as it is."""
    problem, variables = compile_model(model, as_system=True)
    if not is_system(problem):
        raise InputError(
            f"{problem.name} is not a system of equations: that has equalities and no objective. "
            "Deactivate the objective, or use solve."
        )
    require_bounds(problem, solver)
    find = _roots_outward if problem.grows else find_all_roots
    roots = find(problem, solver, options)
    return [verified(root, model, variables, problem.tolerance) for root in roots]


def _roots_outward(problem: ModelProblem, solver: str | Solver, options: Options) -> list[Result]:
    """Return the roots in the first box that has any. Each box is a run of its own."""
    options_per_box = _equal_share(options, len(_ROOT_RADII))
    for radius in _ROOT_RADII:
        roots = find_all_roots(problem.confined(radius), solver, options_per_box)
        if roots:
            note = problem.boxes.note(radius)
            return [dataclasses.replace(root, notes=[*root.notes, note]) for root in roots]
    return []


def _equal_share(options: Options, run_count: int) -> Options:
    """Return the options of one of several runs that share the budget and the time."""
    if options.max_evals is not None:
        options = dataclasses.replace(options, max_evals=max(1, options.max_evals // run_count))
    if options.time_limit is not None:
        options = dataclasses.replace(options, time_limit=options.time_limit / run_count)
    return options
