"""What compiling gives. None of it refers to the Pyomo model, so it can be sent to another process."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from .state import Finisher
from .structure import Structure
from .tape import Tape


class Limit(NamedTuple):
    """One side of a constraint, in the model's own terms.

    A tape gives its excess: `scale` times ``value - body`` for a lower limit, and otherwise times ``body - value``.
    """

    name: str
    value: float
    kind: Literal["lower", "upper", "equal"]
    scale: float = 1.0  # the constraint's scaling factor

    @property
    def is_equality(self) -> bool:
        return self.kind == "equal"

    def body(self, excess: float) -> float:
        """Return the value of the constraint's body."""
        beyond = excess / self.scale
        return self.value - beyond if self.kind == "lower" else self.value + beyond

    def violation(self, excess: float) -> float:
        """Return by how much the limit is broken: zero or less if it holds, infinite if it is undefined."""
        if math.isnan(excess):
            return math.inf
        return abs(excess) if self.is_equality else excess


class SearchedVariables(NamedTuple):
    """The variables that are neither fixed nor computed from others. Each array has shape (d,)."""

    names: list[str]
    lower: Float  # -inf where none is declared or derived
    upper: Float  # likewise inf
    values: Float  # those in the model; NaN where there is none
    is_integer: Bool
    sizes: Float  # what counts as 1 for each: the inverse of its scaling factor
    positions: Int  # among all variables, computed ones included

    def centre(self) -> Float:
        """Return the values. A variable without one is in the middle of its bounds, or as near to 0 as it may."""
        lacks_bound = np.isinf(self.upper - self.lower)
        middle = np.where(lacks_bound, 0.0, self.lower) / 2 + np.where(lacks_bound, 0.0, self.upper) / 2
        return np.clip(np.where(np.isfinite(self.values), self.values, middle), self.lower, self.upper)


class FinalValues(NamedTuple):
    """Everything that is reported of one point."""

    variables: Float  # searched and computed ones, as in `FinalReport.names`
    excesses: Float  # as in `FinalReport.limits`
    state_inputs: list[Float]  # as in `FinalReport.finishers`


class FinalReport(NamedTuple):
    """What is computed once, at the final point."""

    tape: Tape  # gives the parts of FinalValues, one after the other
    splits: list[int]  # where the second and each later part begins
    names: list[str]
    limits: list[Limit]  # also those left out of the search
    finishers: list[Finisher]  # one for each state

    def evaluate(self, x: Float) -> FinalValues:
        """Return the values at one point of the searched variables."""
        with np.errstate(all="ignore"):
            values = self.tape(x[None])[0]
        parts = np.split(values, self.splits)
        return FinalValues(variables=parts[0], excesses=parts[1], state_inputs=parts[2:])


class CompiledModel(NamedTuple):
    """A model as functions of its searched variables."""

    name: str
    searched: SearchedVariables
    tape: Tape  # gives the objective, and then the excess of each of `limits`
    limits: list[Limit]  # the inequalities, and then the equalities
    report: FinalReport
    maximize: bool
    is_system: bool  # then the equalities' excesses are the residuals, and the tape's objective is constant
    structure: Structure
    values: Float  # those of all variables in the model; NaN where there is none
    notes: list[str]
