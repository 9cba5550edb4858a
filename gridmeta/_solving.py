"""The public calls that solve a Problem or a Pyomo model.

Pyomo is slow to load, so its part of gridmeta is imported only when it is needed.
"""

import os
from typing import Any

from ._core.errors import InputError
from ._core.keywords import spellchecked
from ._core.options import Callback, Options
from ._core.problem import Problem
from ._core.result import Result
from ._pyomo.precision import Precision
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
    tolerance: float | None = None,
) -> Result:
    """Find the best point of a Problem or a Pyomo model.

    Parameters
    ----------
    problem : Problem or Pyomo model
        An optimisation problem or a system of equations. A model receives the values found, and the duals
        that its suffixes ask for.
    solver : str or Solver, default "auto"
        A name such as ``"lshade"``, or a configured solver such as ``gm.solvers.QSCA(population=60)``.
    seed : int, optional
        The same seed gives the same result, unless `time_limit` cuts the run. By default one is drawn,
        and reported in the result.
    max_evals : int, optional
        The budget, in evaluations of one point. It is never exceeded. By default the solver's own.
    time_limit : float, optional
        Seconds of search. Setting up and the final check come on top.
    polish : bool, default False
        Finish a named solver's best point with a local method, which gets up to a tenth of `max_evals`.
        ``"auto"`` polishes in any case.
    progress : bool, default False
        Show a bar on standard error.
    callback : callable, optional
        Called after each population with an object that has the `evaluations` so far, and the `x`,
        `objective`, `feasible` and `max_violation` of the best point. Return True to stop.
    constraint_handling : {"penalty", "feasibility"} or float, default "penalty"
        How solvers rank points that break constraints: by a penalty with automatic weights, after every
        feasible point, or by a penalty with this weight.
    tolerance : float, optional
        For a Pyomo model, a constraint holds if it is broken by at most this much; by default 1e-6.
        A Problem has its own.

    Returns
    -------
    Result
        The best feasible point evaluated, or else the least-violating one; after Ctrl-C, the best so far.
        Look at `feasible` before using it. `stop` says why the search ended, not what it found.

    Raises
    ------
    InputError
        If the problem, the solver or an option is not valid, or one of the problem's functions fails.

    See Also
    --------
    find_roots : Every root of a system.

    Examples
    --------
    The point nearest to the origin with ``x + y >= 2``:

    >>> import gridmeta as gm
    >>> problem = gm.Problem(lambda x: x @ x, [-5, -5], [5, 5], inequalities=lambda x: 2 - x.sum())
    >>> result = gm.solve(problem, seed=1)
    >>> result.x.round(4).tolist(), result.feasible
    ([1.0, 1.0], True)
    """
    options = Options(
        seed=seed,
        max_evals=max_evals,
        time_limit=time_limit,
        polish=polish,
        progress=progress,
        callback=callback,
        constraint_handling=constraint_handling,
    )
    if not _is_model(problem):
        _refuse_tolerance(tolerance)
        return solve_problem(problem, solver, options)
    from ._pyomo.duals import load_suffixes
    from ._pyomo.solving import solve_model
    from ._pyomo.values import load_values

    solved = solve_model(problem, solver, options, Precision.of(tolerance))
    load_values(solved.snapshot.variables, solved.result.x)
    load_suffixes(solved)
    return solved.result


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
    tolerance: float | None = None,
) -> list[Result]:
    """Find the distinct roots of a system of equations within its bounds.

    Newton's method runs from many starts, until even the rarest root has been reached several times. That
    is strong evidence, but no proof, that none is missing.

    Parameters
    ----------
    problem : Problem or Pyomo model
        A system from `Problem.from_residuals`, or a model of equations, which is left unchanged.
    solver : str or Solver, default "auto"
        With a named solver, its short runs supply the starts. That costs more and misses more.
    seed : int, optional
        The same seed gives the same result, unless `time_limit` cuts the run. By default one is drawn,
        and reported in the result.
    max_evals : int, optional
        The budget of the whole search, in evaluations of one point. By default 5,000,000.
    time_limit : float, optional
        Seconds of search.
    polish : bool, default False
        Makes no difference, because Newton's method finishes every root.
    progress : bool, default False
        Show a bar on standard error.
    callback : callable, optional
        Called after each population, as in `solve`. Return True to stop with the roots found so far.
    tolerance : float, optional
        For a Pyomo model, the largest residual that a root may have; by default 1e-6. A Problem has its own.

    Returns
    -------
    list of Result
        One for each root, sorted by coordinates; empty if none was found. Each result's `evaluations`,
        `stages` and `stop` describe the whole search.

    Raises
    ------
    InputError
        If the problem is not a system of equations, or the solver or an option is not valid.

    Warns
    -----
    UserWarning
        If the roots form a continuum, of which the list has samples, or if a limit ended the search.

    See Also
    --------
    solve : One root, or the least-squares point where there is none.

    Examples
    --------
    >>> import gridmeta as gm
    >>> system = gm.Problem.from_residuals(lambda x: x**2 - 4, [-5], [5], vectorized=True)
    >>> [root.x.round(6).tolist() for root in gm.find_roots(system, seed=1)]
    [[-2.0], [2.0]]
    """
    options = Options(
        seed=seed,
        max_evals=max_evals,
        time_limit=time_limit,
        polish=polish,
        progress=progress,
        callback=callback,
    )
    if not _is_model(problem):
        _refuse_tolerance(tolerance)
        return find_all_roots(problem, solver, options)
    from ._pyomo.solving import model_roots

    return model_roots(problem, solver, options, Precision.of(tolerance))


def as_problem(problem: Any, solver: str | Solver = "auto") -> Problem:
    """Return a Problem that `solver` can search. That of a model is a snapshot, and loads nothing."""
    from ._pyomo.problem import ModelProblem
    from ._pyomo.solving import compile_model, require_bounds

    if _is_model(problem):
        problem = compile_model(problem).problem
    if isinstance(problem, ModelProblem):
        require_bounds(problem, solver)
    return problem


def _refuse_tolerance(tolerance: float | None) -> None:
    if tolerance is not None:
        raise InputError(
            "The option tolerance is for Pyomo models. Give it to gm.Problem(..., tolerance=...) instead."
        )


def _is_model(given: Any) -> bool:
    """Tell a Pyomo model from a Problem, and refuse anything else."""
    if isinstance(given, Problem):
        return False
    if _comes_from(given, "pyomo"):
        return True
    kind = type(given).__name__
    raise InputError(f"Expected a Problem or a Pyomo model, but got a {kind}. {_remedy(given)}.")


def _comes_from(given: Any, package: str) -> bool:
    """Tell whether an object is of one of a package's classes, without importing the package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(given).__mro__)


def _remedy(given: Any) -> str:
    """Say what a user who gave this in place of a problem probably wants."""
    if _comes_from(given, "pandapower"):
        return "For a network, call gm.load_flow, gm.load_flow_solutions, gm.dispatch or gm.schedule"
    if isinstance(given, str | os.PathLike):
        benchmark = f"gm.benchmarks.get({str(given)!r})"
        return f"For a benchmark, give {benchmark}; for a file, run 'gridmeta solve FILE'"
    if callable(given):
        return "Give gm.Problem(function, lower, upper) or gm.Problem.from_residuals(function, lower, upper)"
    return "Build a gm.Problem or a ConcreteModel"
