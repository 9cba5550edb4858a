"""What kind of model it is, which decides how `auto` solves it."""

import math
from functools import cached_property

import numpy as np

from ..._core.arrays import Float
from ..compile.graph import Node
from ..compile.ranges import Ranges
from ..compile.structure import Structure
from ..compile.weighted_sum import WeightedSum
from .convexity import Convexity, box_ranges

_JUMPS = {"floor", "ceil", "<", "<=", "==", "if", "external"}
# With more variables, a population needs more evaluations than any budget holds, and its descents' dense algebra
# takes seconds for each step.
_MOST_SEARCHED_VARIABLES = 100


class Classification:
    """The properties of a model. Each is worked out when it is first needed."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure

    @cached_property
    def is_continuous(self) -> bool:
        """Whether it is known to have no jump. A Python function may have one, and so may an infinite coefficient."""
        structure = self.structure
        weights = [row.values() for row in (structure.cost, *structure.rows)]
        weights += [term.data for term in structure.terms.values() if term.operation == "sum"]
        return _JUMPS.isdisjoint(structure.operations) and all(math.isfinite(sum(each)) for each in weights)

    @property
    def is_linear(self) -> bool:
        return self.structure.operations <= {"sum"} and self.is_continuous

    @property
    def is_large(self) -> bool:
        return len(self.structure.variables) > _MOST_SEARCHED_VARIABLES

    @cached_property
    def box_ranges(self) -> Ranges:
        """The ranges of all terms over the box of the variables' bounds."""
        return box_ranges(self.structure)

    @cached_property
    def convex_sides(self) -> Float | None:
        """As `Convexity.convex_sides`: None unless the model is convex, once its integers may take any value."""
        if not self.is_continuous:
            return None
        sides = Convexity(self.structure, self.box_ranges).convex_sides()
        return None if sides is None else np.array(sides)

    @property
    def is_convex(self) -> bool:
        return self.is_linear or self.convex_sides is not None

    @property
    def may_need_population(self) -> bool:
        """Whether a population search is likely to run, for which variables are eliminated and bounds derived."""
        return not self.is_large and not self.is_convex

    @cached_property
    def preferences(self) -> dict[int, int]:
        """For each term, -1 if a lower value never harms the cost or a row, 1 if a higher never does, and else 0."""
        structure = self.structure
        preferences: dict[int, int] = {}

        def prefer(node: int, direction: int) -> None:
            preferences[node] = direction if preferences.get(node, direction) == direction else 0

        def prefer_sum(terms: WeightedSum, direction: int) -> None:
            for node, weight in terms.items():
                prefer(node, direction if weight >= 0 else -direction)

        prefer_sum(structure.cost, -1)
        for row, is_equality in zip(structure.rows, structure.is_equality.tolist(), strict=True):
            prefer_sum(row, 0 if is_equality else -1)
        with np.errstate(all="ignore"):
            for number, term in reversed(structure.terms.items()):
                for operand, slope_sign in zip(term.operands, self._slope_signs(term), strict=True):
                    prefer(operand, preferences[number] * slope_sign)
        return preferences

    def _slope_signs(self, term: Node) -> list[int]:
        """Return for each operand 1 if the term never falls with it, -1 if it never rises, and otherwise 0."""
        ranges = [self.box_ranges[operand] for operand in term.operands]
        signs = [1 if each.low >= 0 else -1 if each.high <= 0 else 0 for each in ranges]
        match term.operation:
            case "sum":
                return [1 if weight >= 0 else -1 for weight in term.data]
            case "min" | "max":
                return [1, 1]
            case "multiply":
                return signs[::-1]
            case "divide":
                return [signs[1], -signs[0] * abs(signs[1])]
            case "unary" if ranges[0].within(term.data.domain) == ranges[0] and ranges[0].width > 0:
                shape = term.data.shape(*ranges[0])
                return [int(shape.rises) - int(shape.falls)]
        return [0] * len(ranges)
