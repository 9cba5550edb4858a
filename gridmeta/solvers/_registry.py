"""Solvers by name: built in, registered by the user, or offered by an installed package.

Names are compared in lower case. A built-in name comes first, then a registered one, then a package's.
"""

import copy
import importlib.util
import inspect
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, distributions
from typing import Any, NamedTuple, TypeVar, overload

from .._core.errors import InputError, unknown
from .._core.search import Search
from ._adapters.mealpy import Mealpy
from ._base import Solver, set_fields

T = TypeVar("T")

ENTRY_POINT_GROUP = "gridmeta.solvers"
_MEALPY_PREFIX = "mealpy:"
_VALID_NAME = re.compile(r"\w[\w.+:-]*")
_KINDS_OF_SOLVER = (
    "a function of one argument, the search, or a subclass of gridmeta.Solver, or an instance of one"
)

_log = logging.getLogger(__name__)


class _Registration(NamedTuple):
    """What a user gave to `register_solver`."""

    name: str  # as its author spelt it
    solver: object  # a function, a class or an instance


_built_in: dict[str, type[Solver]] = {}
_registered: dict[str, _Registration] = {}


@dataclass(frozen=True)
class FunctionSolver(Solver):
    """A plain function in the role of `Solver.search`."""

    function: Callable[[Search], object] = field(repr=False)

    def search(self, search: Search) -> None:
        self.function(search)


def add_built_in(*solvers: type[Solver]) -> None:
    """Make gridmeta's own solvers available by name. They are listed in this order."""
    for solver in solvers:
        _built_in[solver.name] = solver


@overload
def register_solver(name: str) -> Callable[[T], T]: ...
@overload
def register_solver(name: str, solver: T) -> T: ...
def register_solver(name: str, solver: Any = None) -> Any:
    """Make a solver available by name in every solving call of this process.

    Parameters
    ----------
    name : str
        One word, which may contain ``.``, ``+``, ``:`` and ``-``. Its case does not matter in a look-up.
        Registering a name of your own again replaces it.
    solver : callable, Solver or subclass of Solver, optional
        A function of one argument, the `Search`; or a `Solver`; or a subclass whose settings all have
        defaults. Leave it out to use `register_solver` as a decorator.

    Returns
    -------
    callable, Solver or subclass of Solver
        `solver` itself, or the decorator if it was left out.

    Raises
    ------
    InputError
        If the name belongs to a built-in solver, or `solver` is none of the above.

    Examples
    --------
    >>> import gridmeta as gm
    >>> @gm.register_solver("random_search")
    ... def random_search(search):
    ...     while True:
    ...         search.evaluate(search.uniform(50))
    >>> problem = gm.benchmarks.get("sphere", dimension=2)
    >>> gm.solve(problem, "random_search", seed=1, max_evals=200).solver
    'random_search'
    """
    if not isinstance(name, str) or not _VALID_NAME.fullmatch(name):
        raise InputError(f'The name is {name!r}. Give one word first, as in register_solver("mine", solver).')
    key = name.lower()
    if key in _built_in or key.startswith(_MEALPY_PREFIX):
        raise InputError(f"The name {name!r} belongs to a built-in solver. Choose another.")
    if solver is None:
        return lambda decorated: register_solver(name, decorated)

    _as_solver(solver, name)  # refuses a faulty one now, and not at its first use
    _registered[key] = _Registration(name, solver)
    return solver


def solver_names() -> list[str]:
    """Return every name but mealpy's. No plug-in is imported for this."""
    names = list(_built_in)
    names += [registration.name for registration in _registered.values()]
    for key, entry_point in _entry_points().items():
        if key not in _built_in and key not in _registered:
            names.append(entry_point.name)
    return names


def registered_solvers() -> dict[str, object]:
    """Return what users have registered, by its name."""
    return dict(_registered.values())


def get_solver(solver: str | Solver) -> Solver:
    """Return an instance, which needs no registry and so can be sent to another process."""
    if not isinstance(solver, str):
        return _as_solver(solver, name=None)

    key = solver.strip().lower()
    if key in _built_in:
        return _built_in[key]()
    if key.startswith(_MEALPY_PREFIX):
        _, _, algorithm = solver.partition(":")
        return Mealpy(algorithm)
    if key in _registered:
        registration = _registered[key]
        return _named_copy(registration.solver, registration.name)
    entry_point = _entry_points().get(key)
    if entry_point is not None:
        return _named_copy(_load(entry_point), entry_point.name)
    raise _unknown_solver(solver)


def _unknown_solver(name: str) -> InputError:
    """Return the error for a name that no solver has. It points to mealpy if that may have the algorithm."""
    misspelt = unknown("solver", name, solver_names())
    if importlib.util.find_spec("mealpy") is None:
        return InputError(
            f"{misspelt} The extra mealpy adds many more, with names such as 'mealpy:OriginalWOA'."
        )
    try:
        return InputError(f"{misspelt} mealpy has one of this name: give {Mealpy(name).name!r}.")
    except InputError:
        return misspelt


def solver_label(solver: Solver) -> str:
    """Return what results call the solver: its name, or else that of its function or class."""
    if solver.name:
        return solver.name
    if isinstance(solver, FunctionSolver):
        return getattr(solver.function, "__name__", type(solver.function).__name__)
    return type(solver).__name__


# From what a user gives to a Solver


def _named_copy(given: object, name: str) -> Solver:
    """Return a Solver that carries the name. The user's own instance stays as it is."""
    solver = copy.copy(_as_solver(given, name))
    set_fields(solver, name=name)
    return solver


def _as_solver(given: Any, name: str | None) -> Solver:
    """Return a function, a class or an instance as a Solver. `name` is None for the argument `solver=`."""
    subject = "solver" if name is None else f"Solver {name!r}"

    if isinstance(given, type) and issubclass(given, Solver):
        # The signature of the class itself is that of Solver.__new__, which takes anything.
        constructor = inspect.getattr_static(given, "__init__")
        if not _takes_one_argument(constructor):
            raise InputError(
                f"{subject} has settings without defaults. Give an instance of {given.__name__}."
            )
        given = given()

    if isinstance(given, Solver):
        solver_class = type(given)
        if solver_class.search is Solver.search:
            raise InputError(
                f"{subject} has no method search(self, search). Add it to {solver_class.__name__}."
            )
        return given

    if isinstance(given, type) or not _takes_one_argument(given):
        choices = f"a name, {_KINDS_OF_SOLVER}" if name is None else _KINDS_OF_SOLVER
        raise InputError(f"{subject} is {given!r}. Give {choices}.")
    if inspect.isgeneratorfunction(given):
        raise InputError(f"{subject} is a generator. Make it call search.evaluate(x) in place of yield.")
    return FunctionSolver(given)


def _takes_one_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError):
        return False
    return True


# Solvers of installed packages


def _entry_points() -> dict[str, EntryPoint]:
    """Return the solvers that packages offer, by their names in lower case. The first of a name wins."""
    offered: dict[str, EntryPoint] = {}
    # Each package is read alone: one malformed file would make importlib's entry_points() fail for all.
    for package in distributions():
        try:
            entry_points = package.entry_points.select(group=ENTRY_POINT_GROUP)
        except (TypeError, ValueError) as error:
            _log.warning("Unreadable entry points in %s: %s", package.name, error)
            continue
        for entry_point in entry_points:
            offered.setdefault(entry_point.name.lower(), entry_point)
    return offered


def _load(entry_point: EntryPoint) -> object:
    """Import a package's solver, and blame the package if that fails."""
    try:
        return entry_point.load()
    except (Exception, SystemExit) as error:
        package = entry_point.dist.name if entry_point.dist else entry_point.module
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"Solver {entry_point.name!r} of the package {package} does not load ({cause}). "
            "Mend or reinstall that package."
        ) from error
