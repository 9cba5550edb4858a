"""What compiling gives. None of it refers to the Pyomo model, so it can be sent to another process."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from .state import Finisher
from .tape import Tape


class Limit(NamedTuple):
    """One side of a constraint, in the model's own terms.

    A tape gives its excess: ``value - body`` for a lower limit, and otherwise ``body - value``.
    """

    name: str
    value: float
    kind: Literal["lower", "upper", "equal"]

    @property
    def is_equality(self) -> bool:
        return self.kind == "equal"

    def body(self, excess: float) -> float:
        """Return the value of the constraint's body."""
        return self.value - excess if self.kind == "lower" else self.value + excess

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
