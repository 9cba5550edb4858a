"""Solvers by name."""

from collections.abc import Callable

from .._core.errors import InputError, unknown
from ._base import Solver

_FACTORIES: dict[str, Callable[[], Solver]] = {}


def register_solver(name: str, factory: Callable[[], Solver]) -> None:
    """Make a Solver subclass available under a name."""
    _FACTORIES[name.lower()] = factory


def solver_names() -> list[str]:
    return list(_FACTORIES)


def get_solver(solver: str | Solver) -> Solver:
    if isinstance(solver, Solver):
        return solver
    if not isinstance(solver, str):
        raise InputError(f"solver is {solver!r}. Give a name or a Solver instance.")
    if solver.lower() not in _FACTORIES:
        raise unknown("solver", solver, _FACTORIES)
    return _FACTORIES[solver.lower()]()


def solver_label(solver: Solver) -> str:
    return solver.name or type(solver).__name__
