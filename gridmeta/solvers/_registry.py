"""Solvers by name: built in, registered by the user, or offered by an installed package."""

import copy
import inspect
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, distributions
from typing import Any, TypeVar, overload

from .._core.errors import InputError, unknown
from .._core.search import Search
from ._adapters.mealpy import Mealpy
from ._base import Solver

T = TypeVar("T")

ENTRY_POINT_GROUP = "gridmeta.solvers"
_MEALPY = "mealpy:"
_FORMS = "a function of one argument, the search, or a subclass of gridmeta.Solver, or an instance of one"

_built_in: dict[str, type[Solver]] = {}
_registered: dict[str, tuple[str, object]] = {}  # the name as its author spelt it, and what was given


@dataclass(frozen=True)
class FunctionSolver(Solver):
    """A plain function in the role of `Solver.search`."""

    function: Callable[[Search], object] = field(repr=False)

    def search(self, search: Search) -> None:
        self.function(search)


def add_built_in(*solvers: type[Solver]) -> None:
    _built_in.update({solver.name: solver for solver in solvers})


@overload
def register_solver(name: str) -> Callable[[T], T]: ...
@overload
def register_solver(name: str, solver: T) -> T: ...
def register_solver(name: str, solver: Any = None) -> Any:
    """Make a solver available by name in every solving call. Without `solver`, this is a decorator.

    A solver is a function of one argument, the `Search`; or a `Solver` subclass, or an instance of one.
    Registering a name of your own again replaces it. The built-in names are refused.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+:-]*", name):
        raise InputError(f'The name is {name!r}. Give one word first, as in register_solver("mine", solver).')
    if name.lower() in _built_in or name.lower().startswith(_MEALPY):
        raise InputError(f"The name {name!r} belongs to a built-in solver. Choose another.")
    if solver is None:
        return lambda decorated: register_solver(name, decorated)
    _instance(solver, f"Solver {name!r}")
    _registered[name.lower()] = name, solver
    return solver


def solver_names() -> list[str]:
    """Return every name but mealpy's. No plug-in is imported for this."""
    offered = [entry.name for key, entry in _offered().items() if key not in _built_in | _registered]
    return [*_built_in, *(name for name, _ in _registered.values()), *offered]


def get_solver(solver: str | Solver) -> Solver:
    """Return an instance, which needs no registry and so can be sent to another process."""
    if not isinstance(solver, str):
        return _instance(solver, "solver")
    key = solver.strip().lower()
    if key in _built_in:
        return _built_in[key]()
    if key.startswith(_MEALPY):
        return Mealpy(solver.partition(":")[2])
    if key in _registered:
        return _named(*_registered[key])
    if (entry := _offered().get(key)) is not None:
        return _named(entry.name, _load(entry))
    raise unknown("solver", solver, [*solver_names(), f"{_MEALPY}OriginalWOA"])


def solver_label(solver: Solver) -> str:
    if isinstance(solver, FunctionSolver) and not solver.name:
        return getattr(solver.function, "__name__", type(solver.function).__name__)
    return solver.name or type(solver).__name__


def _named(name: str, given: object) -> Solver:
    solver = copy.copy(_instance(given, f"Solver {name!r}"))
    solver._set(name=name)
    return solver


def _instance(given: Any, role: str) -> Solver:
    if isinstance(given, type) and issubclass(given, Solver):
        if not _takes(given, 0):
            raise InputError(f"{role} has settings without defaults. Give an instance of {given.__name__}.")
        given = given()
    if isinstance(given, Solver):
        if type(given).search is Solver.search:
            raise InputError(f"{role} has no method search(self, search). Add it to {type(given).__name__}.")
        return given
    if isinstance(given, type) or not _takes(given, 1):
        raise InputError(f"{role} is {given!r}. Give {'a name, ' * (role == 'solver')}{_FORMS}.")
    if inspect.isgeneratorfunction(given):
        raise InputError(f"{role} is a generator. Make it call search.evaluate(x) in place of yield.")
    return FunctionSolver(given)


def _takes(function: Any, arguments: int) -> bool:
    if isinstance(function, type):  # its signature would be that of Solver.__new__, which takes anything
        function, arguments = inspect.getattr_static(function, "__init__"), arguments + 1
    try:
        inspect.signature(function).bind(*[None] * arguments)
    except (TypeError, ValueError):
        return False
    return True


def _offered() -> dict[str, EntryPoint]:
    """Read each package alone: one malformed file would make `entry_points()` fail for all of them."""
    offered: dict[str, EntryPoint] = {}
    for package in distributions():
        try:
            entries = package.entry_points.select(group=ENTRY_POINT_GROUP)
        except (TypeError, ValueError) as error:
            logging.getLogger(__name__).warning("Unreadable entry points in %s: %s", package.name, error)
            continue
        for entry in entries:
            offered.setdefault(entry.name.lower(), entry)
    return offered


def _load(entry: EntryPoint) -> object:
    try:
        return entry.load()
    except (Exception, SystemExit) as error:
        package = entry.dist.name if entry.dist else entry.module
        raise InputError(
            f"Solver {entry.name!r} of the package {package} does not load ({type(error).__name__}: {error}). "
            "Mend or reinstall that package."
        ) from error
