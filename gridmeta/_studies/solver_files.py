"""The solver that a Python file defines, for a study file that names it."""

import inspect
from pathlib import Path
from typing import Any

from .._core.errors import InputError, listing, unknown
from .._core.scripts import bare_code, run_script
from ..solvers._base import Solver
from ..solvers._registry import get_solver, registered_solvers
from .storage.settings import SCRIPT_DIGEST, digest


def is_solver_file(name: str) -> bool:
    """Tell whether a solver's name has the form `mine.py` or `mine.py:Name`."""
    return name.lower().endswith(".py") or ".py:" in name.lower()


def split_solver_name(name: str) -> tuple[str, str]:
    """Return the file, and the solver that is wanted from it; an empty text if that is not said."""
    if name.lower().endswith(".py"):
        return name, ""
    file, _, wanted = name.rpartition(":")
    return file, wanted.strip()


def load_solver(file: Path, wanted: str) -> tuple[str, Solver]:
    """Run a file, and return the name and the instance of the wanted solver, or else of its only one."""
    registered_before = registered_solvers()

    def find(namespace: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        # An edit of any helper in the file then makes it another solver.
        namespace[SCRIPT_DIGEST] = digest([bare_code(file).encode()])
        registered = {
            name: solver
            for name, solver in registered_solvers().items()
            if registered_before.get(name) is not solver
        }
        return registered, _definitions(namespace)

    registered, defined = run_script(file, find)
    classes = {name: item for name, item in defined.items() if isinstance(item, type)}
    functions = {name: item for name, item in defined.items() if _takes_only_a_search(item)}
    if wanted:
        by_name = defined | registered
        if wanted not in by_name:
            raise unknown(f"solver of {file.name}", wanted, by_name)
        return wanted, get_solver(by_name[wanted])

    found: dict[str, Any] = registered or classes or functions
    if not found:
        raise InputError(
            f"{file} defines no solver. Give it a function whose one argument is called search, or a subclass of "
            "gridmeta.Solver."
        )
    if len(found) > 1:
        raise InputError(
            f'{file} defines {listing(found)}. Name one, as in "{file.name}:{next(iter(found))}".'
        )
    ((name, solver),) = found.items()
    return (file.stem if name == "search" else name), get_solver(solver)


def _definitions(namespace: dict[str, Any]) -> dict[str, Any]:
    """Return the public functions and subclasses of Solver that the file itself defines, and its instances of any."""
    defined = {}
    for name, item in namespace.items():
        is_solver_class = isinstance(item, type) and issubclass(item, Solver)
        is_own = (is_solver_class or inspect.isfunction(item)) and item.__module__ == namespace["__name__"]
        if (is_own or isinstance(item, Solver)) and not name.startswith("_"):
            defined[name] = item
    return defined


def _takes_only_a_search(item: Any) -> bool:
    if not inspect.isfunction(item):
        return False
    parameters = inspect.signature(item).parameters.values()
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty] == ["search"]
