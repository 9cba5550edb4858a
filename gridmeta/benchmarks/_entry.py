"""What the catalogue records of a benchmark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from numpy.typing import ArrayLike

from .._core.arrays import Float

# Several values for each of n points: a list of m arrays of shape (n,), or one array of shape (n, m).
Columns = list[Float] | Float


class DesignValues(NamedTuple):
    """The objective of n designs, shape (n,), and their inequalities g <= 0."""

    objective: Float
    inequalities: Columns


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A benchmark's function, its box and its best known value.

    Attributes
    ----------
    kind, function
        The function takes points of shape (n, dimension). That of a "function" returns the objective, that
        of a "system" its residuals as `Columns`, and that of a "design" `DesignValues`.
    dimension : int
        The default number of variables.
    dimensions : sequence of int
        The numbers of variables on offer, if there is a choice.
    lower, upper, integer, maximize, names
        As for a Problem. A single bound holds for every variable.
    best, best_per_variable : float
        The best known objective is ``best + best_per_variable * dimension``.
    optimum : array_like or None
        The best point. It is given for the classic functions only, whose shift keeps the box.
    import_suite : callable or None
        Imports the optional package that the function comes from.
    """

    kind: Literal["function", "system", "design"]
    function: Callable[[Float], Any]
    dimension: int
    dimensions: Sequence[int] = ()
    lower: ArrayLike
    upper: ArrayLike
    integer: ArrayLike | None = None
    maximize: bool = False
    names: Sequence[str] | None = None
    best: float = 0.0
    best_per_variable: float = 0.0
    optimum: ArrayLike | None = None
    import_suite: Callable[[], object] | None = None
