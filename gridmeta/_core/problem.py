"""The Problem: a box, and a function from populations to objective and constraint values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Bool, Float
from .errors import InputError, listing
from .functions import PopulationFunction
from .keywords import spellchecked

Function = Callable[[Float], Any]
Functions = Function | Sequence[Function]


class Evaluation(NamedTuple):
    """What a Problem says of n points. Absent parts are None."""

    objective: Float  # (n,), in the user's own sense: not negated for maximising
    inequalities: Float | None = None  # (n, m), feasible at or below 0
    equalities: Float | None = None  # (n, k), feasible at 0
    residuals: Float | None = None  # (n, r), of a system of equations; the objective is their norm

    def excess(self) -> Float | None:
        """Return by how much each point breaks each constraint, shape (n, m + k)."""
        if self.equalities is None:
            return None if self.inequalities is None else np.maximum(self.inequalities, 0.0)
        if self.inequalities is None:
            return np.abs(self.equalities)
        return np.hstack([np.maximum(self.inequalities, 0.0), np.abs(self.equalities)])


class Problem:
    """Minimise `objective(x)` over a box, with `inequalities(x) <= 0` and `equalities(x) == 0`.

    A function takes one point of shape (d,), or with `vectorized=True` a population of shape (n, d).
    Constraints are one function that returns all values, or a list of functions. `integer` is True,
    a mask, or a list of positions. A constraint holds if it is broken by at most `tolerance`.
    `start` is a guess that `auto` uses and named solvers ignore.
    """

    _is_system = False

    @spellchecked
    def __init__(
        self,
        objective: Function,
        lower: ArrayLike,
        upper: ArrayLike,
        inequalities: Functions | None = None,
        equalities: Functions | None = None,
        integer: ArrayLike | None = None,
        vectorized: bool = False,
        *,
        maximize: bool = False,
        name: str = "problem",
        names: Sequence[str] | None = None,
        start: ArrayLike | None = None,
        tolerance: float = 1e-6,
    ) -> None:
        self._declare(lower, upper, integer, name=name, names=names, start=start, tolerance=tolerance)
        self.maximize = bool(maximize)
        self._objective = PopulationFunction("objective", objective, vectorized)
        self._inequalities = PopulationFunction.optional("inequalities", inequalities, vectorized)
        self._equalities = PopulationFunction.optional("equalities", equalities, vectorized)

    @staticmethod
    @spellchecked
    def from_residuals(
        residuals: Functions,
        lower: ArrayLike,
        upper: ArrayLike,
        vectorized: bool = False,
        *,
        name: str = "system",
        names: Sequence[str] | None = None,
        start: ArrayLike | None = None,
        tolerance: float = 1e-6,
    ) -> Problem:
        """Return the problem `residuals(x) == 0`. Its objective is their Euclidean norm."""
        system = _System(PopulationFunction("residuals", residuals, vectorized))
        system._declare(lower, upper, None, name=name, names=names, start=start, tolerance=tolerance)
        return system

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def evaluate(self, x: ArrayLike) -> Evaluation:
        """Evaluate a population of shape (n, d), or one point, exactly as given."""
        points = np.array(x, dtype=float, ndmin=2)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise InputError(f"x has shape {np.shape(x)}. Give an array of shape (n, {self.dimension}).")
        with np.errstate(all="ignore"):
            return self._evaluate(points)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.dimension} variables, {self.integer.sum()} of them integer>"

    def _declare(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        integer: ArrayLike | None,
        *,
        name: str,
        names: Sequence[str] | None = None,
        start: ArrayLike | None = None,
        tolerance: float = 1e-6,
    ) -> None:
        """Check and keep the variables. A subclass calls this in place of `__init__`."""
        low, high = _box(lower, upper)
        self.name, self.tolerance, self.maximize = name, float(tolerance), False
        self.names = [f"x[{i}]" for i in range(len(low))] if names is None else [str(n) for n in names]
        self.start = None if start is None else _vector("start", start)
        for label, given in (("names", self.names), ("start", self.start)):
            if given is not None and len(given) != len(low):
                raise InputError(
                    f"{label} has {len(given)} entries. Give one for each of {len(low)} variables."
                )
        if not self.tolerance > 0:
            raise InputError(f"tolerance is {tolerance}. Give a number above 0.")
        self.integer = _integer_mask(integer, len(low))
        self._refuse(~np.isfinite(high - low), "have no finite bounds. Give each a lower and an upper bound")
        self._refuse(low > high, "have a lower bound above the upper. Swap or widen them")
        self.lower = np.where(self.integer, np.ceil(low - 1e-9), low) + 0.0
        self.upper = np.where(self.integer, np.floor(high + 1e-9), high)
        self._refuse(self.lower > self.upper, "have no whole number between their bounds. Widen them")

    def _refuse(self, culprits: Bool, complaint: str) -> None:
        if culprits.any():
            raise InputError(
                f"Variables {listing(self.names[i] for i in np.flatnonzero(culprits))} {complaint}."
            )

    def _evaluate(self, x: Float) -> Evaluation:
        return Evaluation(
            self._objective.scalar(x),
            self._inequalities(x) if self._inequalities else None,
            self._equalities(x) if self._equalities else None,
        )


class _System(Problem):
    _is_system = True

    def __init__(self, residuals: PopulationFunction) -> None:
        self._residuals = residuals

    def _evaluate(self, x: Float) -> Evaluation:
        residuals = self._residuals(x)
        return Evaluation(norms(residuals), residuals=residuals)


def is_system(problem: Problem) -> bool:
    """Tell whether a problem is a system of equations, whose objective is the norm of its residuals."""
    return problem._is_system


def norms(residuals: Float) -> Float:
    return np.sqrt(np.einsum("ij,ij->i", residuals, residuals))


def _vector(label: str, values: ArrayLike) -> Float:
    try:
        vector = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} is not numeric ({error}). Give one number per variable.") from error
    if vector.ndim != 1:
        raise InputError(f"{label} has shape {vector.shape}. Give one number per variable.")
    return vector


def _box(lower: ArrayLike, upper: ArrayLike) -> tuple[Float, Float]:
    low, high = _vector("lower", lower), _vector("upper", upper)
    if len(low) != len(high) and np.ndim(lower) and np.ndim(upper):
        raise InputError(
            f"lower has {len(low)} entries and upper {len(high)}. Give one of each per variable."
        )
    low, high = np.broadcast_arrays(low, high)
    return low, high


def _integer_mask(integer: ArrayLike | None, dimension: int) -> Bool:
    given = np.asarray(False if integer is None else integer)
    if given.dtype == bool and given.shape in ((), (dimension,)):
        return np.broadcast_to(given, dimension).copy()
    if given.ndim == 1 and given.dtype != bool and np.isin(given, np.arange(dimension)).all():
        if len(set(given.tolist())) == len(given):
            return np.isin(np.arange(dimension), given)
        if len(given) == dimension and given.max() <= 1:  # positions cannot repeat, so this is a mask
            return given.astype(bool)
    raise InputError(
        f"integer is {integer!r}. Give True, {dimension} booleans, or positions from 0 to {dimension - 1}."
    )
