"""A dispatch as a step towards a front: its result tells the value of each term."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Complex, Float
from ..._core.result import Result
from ..objective import Term
from ..opf import OptimalPowerFlow
from ..problem import DispatchProblem
from ..report import checked_result, checked_terms


class Point(NamedTuple):
    """A checked dispatch, and the values of the front's terms as runpp finds them; NaN unless it is feasible."""

    result: Result
    values: Float


class FrontProblem(DispatchProblem):
    """Its objective is a combination of some of the front's `terms`."""

    def __init__(self, opf: OptimalPowerFlow, terms: list[Term], repair: bool) -> None:
        super().__init__(opf, repair)
        self.terms = terms

    def finish(self, result: Result) -> Result:
        self._prices = {}  # they would be in the unit of this one combination
        return super().finish(result)

    def checked(self, result: Result, start: Complex | None) -> Result:
        """Check any `result.x`, given the voltages that its power flow started from."""
        return checked_result(self.opf, result, self._voltage(result.x, start), prices=None)

    def point(self, checked: Result) -> Point:
        """Return a checked result with its terms."""
        if not checked.feasible:
            return Point(checked, np.full(len(self.terms), np.nan))
        state = checked_terms(self.opf, checked.net)
        return Point(checked, np.array([self.opf.term_values(term, state)[0] for term in self.terms]))
