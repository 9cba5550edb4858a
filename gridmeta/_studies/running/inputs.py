"""The arguments of `compare`, checked and turned into a StudyDesign."""

import math
import numbers
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from ..._core.errors import InputError, unknown
from ..._core.job import as_job
from ..._core.options import Options, whole_number
from ..._core.problem import Problem, is_system
from ..._readers.bundled import load_network
from ..._solving import as_problem
from ...benchmarks._catalogue import best_known_of
from ...solvers._base import Solver
from ...solvers._registry import get_solver, solver_label
from ..design import MAX_RUNS, StudyDesign
from .names import add_labelled, benchmark, bundled_name, located, settings_label, unused_label

# The budget of the CEC competitions, so that default studies can be set beside published tables.
_EVALS_PER_VARIABLE = 10_000


def make_design(
    problems: Any, solvers: Any, runs: int, max_evals: Any, best_known: Any, options: Options
) -> StudyDesign:
    """Check the arguments of `compare`, and give each problem and solver its label."""
    runs = whole_number("runs", runs, 1)
    solvers = _labelled_solvers(solvers)
    problems = _labelled_problems(problems, solvers)
    total = runs * len(solvers) * len(problems)
    if total > MAX_RUNS:
        raise InputError(f"The study has {total:,} runs, above the limit of {MAX_RUNS:,}. Split it.")

    given_budgets = _by_problem("max_evals", max_evals, problems)
    given_best = _by_problem("best_known", best_known, problems)
    budgets = {label: _budget(problem, given_budgets.get(label)) for label, problem in problems.items()}
    best = {label: _best_known(problem, given_best.get(label)) for label, problem in problems.items()}
    return StudyDesign(problems, solvers, max_evals=budgets, best_known=best, runs=runs, options=options)


def _entries(kind: str, given: Any) -> list[tuple[str | None, Any]]:
    """Return (label, item) pairs from a dict, a list or a single item. Only a dict gives labels."""
    # A pandapower net is a dict, and a Pyomo model can be iterated.
    is_single = isinstance(given, str) or _is_net(given) or _is_model(given)
    if is_single or not isinstance(given, Iterable):
        return [(None, given)]

    entries: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        entries = [(str(label), item) for label, item in given.items()]
    else:
        entries = [(None, item) for item in given]
    if not entries:
        raise InputError(f"The study has no {kind}s. Give at least one.")
    return entries


def _labelled_solvers(given: Any) -> dict[str, str | Solver]:
    labelled: dict[str, str | Solver] = {}
    for label, item in _entries("solver", given):
        solver = get_solver(item)  # also refuses an unknown name
        if isinstance(item, str):
            # It stays a name, because a job may give a named solver a larger population.
            add_labelled(labelled, "solver", item if label is None else label, item)
            continue
        if label is None:
            label = settings_label(solver_label(solver), solver)
        add_labelled(labelled, "solver", label, solver)
    return labelled


def _labelled_problems(given: Any, solvers: dict[str, str | Solver]) -> dict[str, Problem]:
    labelled: dict[str, Problem] = {}
    for number, (label, item) in enumerate(_entries("problem", given), start=1):
        with located(f"problem {label or number!r}"):
            problem = _to_problem(item)
            if _is_model(item):
                for solver in solvers.values():
                    as_problem(problem, solver)  # refuses a model without bounds if the solver needs them
        if label is None:
            label = _default_label(item, problem, labelled)
        add_labelled(labelled, "problem", label, problem)
    return labelled


def _default_label(item: Any, problem: Problem, taken: Mapping[str, Problem]) -> str:
    if isinstance(item, str):
        return item
    name = item.name if _is_net(item) and item.name else problem.name
    return unused_label(str(name), taken)


def _to_problem(item: Any) -> Problem:
    """Return the Problem for a name, a net, a model or a Problem. A network means its cost dispatch."""
    if isinstance(item, str):
        if bundled_name(item) is None:
            return benchmark(item)
        item = load_network(item)
    if _is_net(item):
        from ..._dispatch.api import dispatch_problem

        return dispatch_problem(item)
    return item if isinstance(item, Problem) else as_problem(item)


def _is_net(item: Any) -> bool:
    # Whoever has a net has imported pandapower. Other studies are spared that slow import.
    return "pandapower" in sys.modules and isinstance(item, sys.modules["pandapower"].pandapowerNet)


def _is_model(item: Any) -> bool:
    return hasattr(item, "component_objects")


def _by_problem(argument: str, given: Any, problems: dict[str, Problem]) -> dict[str, Any]:
    """Return an argument by label, from one value for all problems or a dict for some of them."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(problems, given)
    for label in given:
        if str(label) not in problems:
            raise unknown(f"problem in {argument}", label, problems)
    return {str(label): value for label, value in given.items()}


def _budget(problem: Problem, given: Any) -> int:
    """Return a run's evaluations. They are never a solver's default, which would differ between solvers."""
    if given is not None:
        return whole_number("max_evals", given, 1)
    own_default = as_job(problem).default_evals
    if own_default:
        return own_default
    free_variables = int((problem.lower < problem.upper).sum())
    return _EVALS_PER_VARIABLE * max(1, free_variables)


def _best_known(problem: Problem, given: Any) -> float | None:
    if given is None:
        return 0.0 if is_system(problem) else best_known_of(problem)
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not math.isfinite(given):
        raise InputError(f"best_known is {given!r}. Give a finite number for each problem that has one.")
    return float(given)
