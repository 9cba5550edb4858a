"""Solving a model: compile it, search, and have Pyomo's own evaluation check the answer."""

import dataclasses
import math
from typing import Any, NamedTuple

from .._core.clock import Preparation
from .._core.errors import InputError, listing, note
from .._core.options import Options
from .._core.problem import is_system
from .._core.result import Result
from .._run.roots import find_all_roots
from .._run.solve import solve_problem
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver
from ..solvers._registry import get_solver, solver_label
from .claims import Claims, without_claims
from .compile.compiler import Compiler
from .compile.components import active_objective
from .compile.rows import Row
from .compile.suffixes import FILLED, import_suffixes
from .outward_roots import find_roots_outward
from .precision import Precision
from .problem import ModelProblem
from .structured.classification import Classification
from .verify import verified


class ModelSnapshot(NamedTuple):
    """A model as it was when it was compiled, and the way back to it."""

    problem: ModelProblem
    variables: list[Any]  # the model's VarData, in the order of a Result's x
    rows: list[Row]  # in the order of an optimum's duals


class SolvedModel(NamedTuple):
    """The checked result of a model, which has not received its values yet."""

    model: Any
    snapshot: ModelSnapshot
    result: Result
    claims: Claims

    @property
    def optimality(self) -> str | None:
        """Whether the result is known to be a "global" or a "local" optimum."""
        return self.claims.verdict if self.claims.verdict in ("global", "local") else None

    @property
    def is_optimal(self) -> bool:
        """Whether to call the result optimal. A local optimum is not called so if a limit has cut the search short."""
        was_cut_short = self.result.stop in ("time_limit", "callback", "interrupted")
        return self.optimality == "global" or (self.optimality == "local" and not was_cut_short)

    @property
    def objective_bound(self) -> float | None:
        """The objective that no feasible point beats, if one is proved."""
        if not math.isfinite(self.claims.cost_bound):
            return None
        return 0.0 - self.claims.cost_bound if self.snapshot.problem.maximize else self.claims.cost_bound


def compile_model(model: Any, precision: Precision | None = None, *, for_auto: bool = False) -> ModelSnapshot:
    """Return a model as a Problem. One `for_auto` may lack the bounds that a named solver needs."""
    compiler = Compiler(model)
    kind = Classification(compiler.structure)
    compiled = compiler.compile(for_search=not for_auto or kind.may_need_population)
    return ModelSnapshot(
        ModelProblem(compiled, kind, precision or Precision()), compiler.variables, compiler.rows
    )


def require_bounds(problem: ModelProblem, solver: str | Solver) -> None:
    """Refuse a named solver if bounds are missing. Only `auto` searches outward."""
    algorithm = get_solver(solver)
    if problem.grows and not isinstance(algorithm, Auto):
        raise InputError(
            f"Solver {solver_label(algorithm)} needs bounds on {problem.boxes.unbounded_names()}, and none "
            "follow from the constraints. Give each a lower and an upper bound, or use the solver 'auto'."
        )


def solve_model(model: Any, solver: str | Solver, options: Options, precision: Precision) -> SolvedModel:
    """Solve a model, and leave it as it is."""
    preparation = Preparation(options)
    snapshot = compile_model(model, precision, for_auto=isinstance(get_solver(solver), Auto))
    problem = snapshot.problem
    require_bounds(problem, solver)
    result = solve_problem(problem, solver, preparation.options_left())
    has_objective = active_objective(model) is not None
    if is_system(problem) and has_objective:  # the search has minimised the residuals in place of a constant
        assert problem.constant_cost is not None
        result = dataclasses.replace(result, objective=problem.constant_cost)

    checked = verified(result, model, snapshot.variables, problem.tolerance, has_objective)
    claims = problem.claims
    if checked is not result:
        result = without_claims(checked)
        claims = Claims()

    wanted = [suffix.name for suffix in import_suffixes(model) if suffix.local_name in FILLED]
    if wanted and result.feasible and claims.optimum is None:
        notes = list(result.notes)
        note(
            notes,
            f"These suffixes stay empty, since neither HiGHS nor Ipopt confirms an optimum: {listing(wanted)}.",
        )
        result = dataclasses.replace(result, notes=notes)
    return SolvedModel(model, snapshot, result, claims)


def model_roots(model: Any, solver: str | Solver, options: Options, precision: Precision) -> list[Result]:
    """Return a result for each root of a system of equations. The model stays as it is."""
    problem, variables, _ = compile_model(model, precision)
    if not is_system(problem):
        raise InputError(
            f"{problem.name} is not a system of equations: that has equalities and no objective. "
            "Deactivate the objective, or use solve."
        )
    require_bounds(problem, solver)
    find = find_roots_outward if problem.grows else find_all_roots
    roots = find(problem, solver, options)
    return [verified(root, model, variables, problem.tolerance, has_objective=False) for root in roots]
