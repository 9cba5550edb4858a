"""What the catalogue records of a benchmark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._core.arrays import Float


@dataclass(frozen=True)
class Entry:
    """A function of points (n, d), its box and its best known value.

    A "function" returns the objective, a "system" its residuals, and a "design" the objective and the
    inequalities. Residuals and inequalities are a list of columns or an array (n, m).
    """

    kind: Literal["function", "system", "design"]
    function: Callable[[Float], Any]
    dimension: int
    lower: ArrayLike
    upper: ArrayLike
    best: float = 0.0
    best_per_variable: float = 0.0  # added to `best` once for each variable
    dimensions: Sequence[int] = ()  # the other dimensions on offer
    optimum: ArrayLike | None = None  # known for classic functions, whose shift keeps the box
    integer: ArrayLike | None = None
    maximize: bool = False
    names: Sequence[str] | None = None
    load: Callable[[], object] | None = None  # imports the package that a suite comes from
