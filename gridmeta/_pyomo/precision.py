"""How exactly a model is to be solved."""

import math
import numbers
from dataclasses import dataclass

from .._core.errors import InputError


@dataclass(frozen=True)
class Precision:
    """The two settings that only models have.

    Attributes
    ----------
    tolerance : float
        A constraint holds if it is broken by at most this much, after its scaling factor.
    gap : float
        A point counts as a global optimum if a proved bound is within this share of its objective.
    """

    tolerance: float = 1e-6
    gap: float = 1e-4  # as for HiGHS and most other solvers

    @staticmethod
    def of(tolerance: float | None = None, rel_gap: float | None = None) -> "Precision":
        """Check a user's settings. None stands for the default."""
        if tolerance is not None and not (
            isinstance(tolerance, numbers.Real) and 0 < float(tolerance) < math.inf
        ):
            raise InputError(f"tolerance is {tolerance!r}. Give a number above 0.")
        if rel_gap is not None and not (isinstance(rel_gap, numbers.Real) and 0 <= float(rel_gap) < math.inf):
            raise InputError(f"rel_gap is {rel_gap!r}. Give a share of the objective, such as 0.01.")
        return Precision(
            Precision.tolerance if tolerance is None else float(tolerance),
            Precision.gap if rel_gap is None else max(float(rel_gap), _LEAST_GAP),
        )


# Two evaluations of one point differ by rounding, so a smaller gap could never be met.
_LEAST_GAP = 1e-9
