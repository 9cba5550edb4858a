"""The arguments of `compare`, checked and labelled."""

import difflib
import math
import numbers
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ... import benchmarks
from ..._core.errors import InputError, unknown
from ..._core.job import as_job
from ..._core.options import Options, whole_number
from ..._core.problem import Problem, is_system
from ..._readers.bundled import BUNDLED, load_network
from ..._solving import as_problem
from ...benchmarks._catalogue import best_known_of
from ...solvers._base import Solver
from ...solvers._registry import get_solver, solver_label
from ..plan import MAX_RUNS, Plan
from ..storage.identity import changed_settings

_EVALS_PER_VARIABLE = 10_000


def make_plan(
    problems: Any, solvers: Any, runs: int, max_evals: Any, best_known: Any, options: Options
) -> Plan:
    runs = whole_number("runs", runs, 1)
    by_solver = _solvers(solvers)
    by_problem = _problems(problems, by_solver)
    if (total := runs * len(by_solver) * len(by_problem)) > MAX_RUNS:
        raise InputError(f"The study has {total:,} runs, above the limit of {MAX_RUNS:,}. Split it.")
    budgets = _per_problem("max_evals", max_evals, by_problem)
    known = _per_problem("best_known", best_known, by_problem)
    return Plan(
        problems=by_problem,
        solvers=by_solver,
        max_evals={label: _budget(problem, budgets.get(label)) for label, problem in by_problem.items()},
        best_known={label: _best_known(problem, known.get(label)) for label, problem in by_problem.items()},
        runs=runs,
        options=options,
    )


def _entries(kind: str, given: Any) -> list[tuple[str | None, Any]]:
    """Return (label, item) pairs from a dict, a list or a single item."""
    # A pandapower net is a dict, and a Pyomo model can be iterated.
    if isinstance(given, str) or _is_net(given) or _is_model(given) or not isinstance(given, Iterable):
        return [(None, given)]
    entries: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        entries = [(str(label), item) for label, item in given.items()]
    else:
        entries = [(None, item) for item in given]
    if not entries:
        raise InputError(f"The study has no {kind}s. Give at least one.")
    return entries


def add_labelled(labelled: dict[str, Any], kind: str, label: str, item: Any) -> None:
    if not label.strip() or any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in label):
        raise InputError(f"A {kind} has the label {label!r}. Give it one line of visible text.")
    if label in labelled:
        raise InputError(f"Two {kind}s have the label {label!r}. Remove one, or give each its own label.")
    labelled[label] = item


def _solvers(given: Any) -> dict[str, str | Solver]:
    labelled: dict[str, str | Solver] = {}
    for label, item in _entries("solver", given):
        solver = get_solver(item)
        if label is None:
            label = item if isinstance(item, str) else settings_label(solver_label(solver), solver)
        add_labelled(labelled, "solver", label, item if isinstance(item, str) else solver)
    return labelled


def settings_label(name: str, solver: Solver) -> str:
    """Return `qsca(population=60)`: the name, with the settings that are not the defaults."""
    settings = ", ".join(f"{key}={value}" for key, value in changed_settings(solver).items())
    return f"{name}({settings})" if settings else name


def _problems(given: Any, solvers: dict[str, str | Solver]) -> dict[str, Problem]:
    labelled: dict[str, Problem] = {}
    for number, (label, item) in enumerate(_entries("problem", given), start=1):
        with located(f"problem {label or number!r}"):
            problem = _problem(item)
            for solver in solvers.values() if _is_model(item) else ():
                as_problem(problem, solver)  # refuses a model that has no bounds for a solver that needs them
        if label is None:
            label = item if isinstance(item, str) else _unused(_name(item, problem), labelled)
        add_labelled(labelled, "problem", label, problem)
    return labelled


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say in an error where its cause lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _name(item: Any, problem: Problem) -> str:
    return str(item.name if _is_net(item) and item.name else problem.name)


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    """Number problems that share a name, as all those do that were given none."""
    label, number = name, 1
    while label in taken:
        number += 1
        label = f"{name} ({number})"
    return label


def _problem(item: Any) -> Problem:
    if isinstance(item, str):
        if bundled_name(item) is None:
            return benchmark(item)
        item = load_network(item)
    if _is_net(item):
        from ..._dispatch.api import dispatch_problem

        return dispatch_problem(item)
    return item if isinstance(item, Problem) else as_problem(item)


def bundled_name(text: str) -> str | None:
    name = text.lower().replace("-", "_")
    return name if name in BUNDLED else None


def benchmark(name: str, **form: Any) -> Problem:
    """Like `benchmarks.get`, for a name that may also be a misspelt network's."""
    try:
        return benchmarks.get(name, **form)
    except InputError:
        if difflib.get_close_matches(name.lower(), BUNDLED, cutoff=0.8):
            raise unknown("problem", name, BUNDLED) from None
        raise


def _is_net(item: Any) -> bool:
    return "pandapower" in sys.modules and isinstance(item, sys.modules["pandapower"].pandapowerNet)


def _is_model(item: Any) -> bool:
    return hasattr(item, "component_objects")


def _per_problem(name: str, given: Any, problems: dict[str, Problem]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(problems, given)
    for label in given:
        if str(label) not in problems:
            raise unknown(f"problem in {name}", label, problems)
    return {str(label): value for label, value in given.items()}


def _budget(problem: Problem, given: Any) -> int:
    """Never a solver's own default, which would differ between solvers."""
    if given is not None:
        return whole_number("max_evals", given, 1)
    return as_job(problem).default_evals or _EVALS_PER_VARIABLE * max(
        1, int((problem.lower < problem.upper).sum())
    )


def _best_known(problem: Problem, given: Any) -> float | None:
    if given is None:
        return 0.0 if is_system(problem) else best_known_of(problem)
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not math.isfinite(given):
        raise InputError(f"best_known is {given!r}. Give a finite number for each problem that has one.")
    return float(given)
