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

# An integer's bound of 2.9999999999999996 means 3.
_BOUND_ROUNDING = 1e-9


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

    Parameters
    ----------
    objective : callable
        Takes a point of shape (d,) and returns a number, or NaN where it is undefined.
    lower, upper : array_like
        The finite bounds of each variable. One of the two may be a single number for all.
    inequalities, equalities : callable or list of callables, optional
        One function that returns all values, or a list of functions.
    integer : bool or array_like, optional
        Which variables are whole numbers: True for all, a mask, or a list of positions.
    vectorized : bool, default False
        Whether the functions take a population of shape (n, d), and return a row for each point.
    maximize : bool, default False
        Whether to seek the highest objective.
    name : str, default "problem"
        The name in results and studies.
    names : list of str, optional
        The names of the variables; by default ``x[0]``, ``x[1]`` and so on.
    start : array_like, optional
        A guess, which `auto` uses and named solvers ignore.
    tolerance : float, default 1e-6
        A constraint holds if it is broken by at most this much.

    Raises
    ------
    InputError
        If a bound is missing, the bounds cross, or the lengths disagree.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.Problem(lambda x: x @ x, [0, 0], [5, 5], inequalities=lambda x: 2 - x.sum())
    >>> gm.solve(problem, seed=1).x.round(4).tolist()
    [1.0, 1.0]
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
        """Make the system of equations `residuals(x) == 0`.

        Parameters
        ----------
        residuals : callable or list of callables
            One function that returns all residuals at a point of shape (d,), or a list of functions.
        lower, upper : array_like
            The finite bounds of each variable.
        vectorized : bool, default False
            Whether the functions take a population of shape (n, d), and return a row for each point.
        name : str, default "system"
            The name in results and studies.
        names : list of str, optional
            The names of the variables.
        start : array_like, optional
            A guess, which `auto` uses and named solvers ignore.
        tolerance : float, default 1e-6
            The system is solved where no residual is larger than this.

        Returns
        -------
        Problem
            For `solve` and `find_roots`. Its objective is the residuals' Euclidean norm.

        Examples
        --------
        >>> import gridmeta as gm
        >>> system = gm.Problem.from_residuals(lambda x: x**2 - 4, [-5], [5])
        >>> [root.x.round(6).tolist() for root in gm.find_roots(system, seed=1)]
        [[-2.0], [2.0]]
        """
        system = _System(PopulationFunction("residuals", residuals, vectorized))
        system._declare(lower, upper, None, name=name, names=names, start=start, tolerance=tolerance)
        return system

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return len(self.lower)

    def evaluate(self, x: ArrayLike) -> Evaluation:
        """Evaluate points exactly as given, without rounding them or moving them into the box.

        Parameters
        ----------
        x : array_like of shape (n, d) or (d,)
            A population, or one point.

        Returns
        -------
        named tuple
            `objective` of shape (n,), and `inequalities`, `equalities` and `residuals`, each with a row
            for each point, or None if the problem has none.

        Examples
        --------
        >>> import gridmeta as gm
        >>> gm.Problem(lambda x: x @ x, [0, 0], [5, 5]).evaluate([[1, 2], [3, 4]]).objective.tolist()
        [5.0, 25.0]
        """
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
        dimension = len(low)
        self.name = name
        self.maximize = False
        self.tolerance = float(tolerance)
        self.names = [f"x[{i}]" for i in range(dimension)] if names is None else [str(n) for n in names]
        self.start = None if start is None else _vector("start", start)

        for label, given in (("names", self.names), ("start", self.start)):
            if given is not None and len(given) != dimension:
                raise InputError(
                    f"{label} has {len(given)} entries. Give one for each of {dimension} variables."
                )
        if not self.tolerance > 0:
            raise InputError(f"tolerance is {tolerance}. Give a number above 0.")

        self.integer = _integer_mask(integer, dimension)
        self._refuse(~np.isfinite(high - low), "have no finite bounds. Give each a lower and an upper bound")
        self._refuse(low > high, "have a lower bound above the upper. Swap or widen them")

        least_whole = np.ceil(low - _BOUND_ROUNDING)
        greatest_whole = np.floor(high + _BOUND_ROUNDING)
        self.lower = np.where(self.integer, least_whole, low) + 0.0  # adding zero turns -0.0 into 0.0
        self.upper = np.where(self.integer, greatest_whole, high)
        self._refuse(self.lower > self.upper, "have no whole number between their bounds. Widen them")

    def _refuse(self, is_culprit: Bool, complaint: str) -> None:
        if is_culprit.any():
            culprits = listing(self.names[i] for i in np.flatnonzero(is_culprit))
            raise InputError(f"Variables {culprits} {complaint}.")

    def _evaluate(self, x: Float) -> Evaluation:
        return Evaluation(
            objective=self._objective.scalar(x),
            inequalities=self._inequalities(x) if self._inequalities else None,
            equalities=self._equalities(x) if self._equalities else None,
        )


class _System(Problem):
    """A user's system of equations."""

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
    """Return the Euclidean norm of each row."""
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
    """Return the bounds as vectors of one length. A single number stands for every variable."""
    low = _vector("lower", lower)
    high = _vector("upper", upper)
    are_both_lists = np.ndim(lower) > 0 and np.ndim(upper) > 0
    if are_both_lists and len(low) != len(high):
        raise InputError(
            f"lower has {len(low)} entries and upper {len(high)}. Give one of each per variable."
        )
    low, high = np.broadcast_arrays(low, high)
    return low, high


def _integer_mask(integer: ArrayLike | None, dimension: int) -> Bool:
    """Return which variables are integers, from a flag for all, a mask or a list of positions."""
    given = np.asarray(False if integer is None else integer)
    positions = np.arange(dimension)
    if given.dtype == bool:
        if given.shape in ((), (dimension,)):
            return np.broadcast_to(given, dimension).copy()
    elif given.ndim == 1 and np.isin(given, positions).all():
        has_repeats = len(set(given.tolist())) < len(given)
        if not has_repeats:
            return np.isin(positions, given)
        if len(given) == dimension and given.max() <= 1:  # positions cannot repeat, so this is a mask
            return given.astype(bool)
    raise InputError(
        f"integer is {integer!r}. Give True, {dimension} booleans, or positions from 0 to {dimension - 1}."
    )
