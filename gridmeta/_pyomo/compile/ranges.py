"""The range of every variable and term of a model, as far as its bounds and constraints tell.

Each row is taken in turn. Ranges go forward from its variables to its value, and the row's limit then goes backward
to narrow them. All rounding is outward, so no solution is ever excluded.
"""

import math
import time
from collections.abc import Callable, Iterable

import numpy as np

from ..._core.clock import halt_if_late
from . import intervals
from .graph import Node
from .intervals import EVERYTHING, Interval
from .structure import Structure
from .weighted_sum import ONE, WeightedSum

# Narrowing can go on in ever smaller steps. With too few rounds, bounds do not get through a long chain.
_MAX_ROUNDS = 20
# A large model gets fewer rounds, so that they visit about so many terms: a second or two. It gets at least two.
_MOST_VISITS = 100_000
# A round in which no range shrinks by this share is the last.
_LEAST_SHRINKING = 0.01
# An integer's bound of 2.9999999999 means 3.
_WHOLE_ROUNDING = 1e-9


class Ranges:
    """An interval for each node. At first they follow from the variables' bounds alone.

    Attributes
    ----------
    is_contradictory : bool
        Whether narrowing has left some node without any value. The intervals then mean nothing.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._integers = {structure.variables[i] for i in np.flatnonzero(structure.is_integer)}
        self._intervals = [EVERYTHING] * len(structure.nodes)
        self._intervals[ONE] = Interval(1.0, 1.0)
        self._has_shrunk = False
        self.is_contradictory = False
        bounds = zip(structure.lower.tolist(), structure.upper.tolist(), strict=True)
        for node, (lower, upper) in zip(structure.variables, bounds, strict=True):
            self._intervals[node] = Interval(lower, upper)

    def __getitem__(self, node: int) -> Interval:
        return self._intervals[node]

    def spread_forward(self, terms: Iterable[int] | None = None) -> None:
        """Work out the ranges of these terms, by default all, from those of their operands."""
        all_terms = self._structure.terms
        with np.errstate(all="ignore"):
            for number in all_terms if terms is None else terms:
                halt_if_late()
                term = all_terms[number]
                self._narrow(number, _forward(term, [self._intervals[operand] for operand in term.operands]))

    def require(self, total: WeightedSum, allowed: Interval) -> None:
        """Narrow the ranges to what keeps one sum defined and within an interval."""
        terms = self._structure.terms_of(total)
        self.spread_forward(terms)
        if self.is_contradictory:
            return
        with np.errstate(all="ignore"):
            self._spread_backward(Node("sum", tuple(total), tuple(total.values())), allowed)
            # Only what must be defined is narrowed, which the branches of an Expr_if need not be.
            needed = set(total)
            for number in reversed(terms):
                term = self._structure.terms[number]
                if number in needed and term.operation != "if" and not self.is_contradictory:
                    self._spread_backward(term, self._intervals[number])
                    needed.update(term.operands)

    def narrow_by_rows(
        self,
        *,
        slack: float = 0.0,
        seconds: float = math.inf,
        most_cost: float | None = None,
        until: Callable[[], bool] | None = None,
    ) -> None:
        """Require every row, round after round, until little changes or `until` is true.

        Rows may be broken by `slack`. With `most_cost`, the cost must be defined and at most that.
        """
        deadline = time.perf_counter() + seconds
        structure = self._structure
        requirements = [
            (row, Interval(-slack if is_equality else -math.inf, slack))
            for row, is_equality in zip(structure.rows, structure.is_equality.tolist(), strict=True)
        ]
        if most_cost is not None:
            requirements.append((structure.cost, Interval(-math.inf, most_cost)))
        visits = 1 + len(structure.terms) + sum(map(len, structure.rows))
        for _ in range(min(max(_MOST_VISITS // visits, 2), _MAX_ROUNDS)):
            self._has_shrunk = False
            for total, allowed in requirements:
                self.require(total, allowed)
                if self.is_contradictory or time.perf_counter() > deadline:
                    return
            if not self._has_shrunk or (until is not None and until()):
                return
            requirements.reverse()  # so that bounds travel along a chain in either order

    def _spread_backward(self, term: Node, value: Interval) -> None:
        operands = [self._intervals[operand] for operand in term.operands]
        for operand, allowed in zip(term.operands, _backward(term, value, operands), strict=True):
            self._narrow(operand, allowed)

    def _narrow(self, node: int, allowed: Interval) -> None:
        before = self._intervals[node]
        if allowed.low <= before.low and before.high <= allowed.high:
            return
        if node in self._integers:
            low = float(np.ceil(allowed.low - _WHOLE_ROUNDING))
            allowed = Interval(low, float(np.floor(allowed.high + _WHOLE_ROUNDING)))
        after = before.within(allowed)
        if after.is_empty:
            self.is_contradictory = True
            return
        gains_an_end = sum(map(math.isinf, after)) < sum(map(math.isinf, before))
        if gains_an_end or after.width < (1 - _LEAST_SHRINKING) * before.width:
            self._has_shrunk = True
        self._intervals[node] = after


def _forward(term: Node, operands: list[Interval]) -> Interval:
    """Return a term's range, given those of its operands."""
    match term.operation:
        case "sum":
            return intervals.weighted_sum(term.data, operands)
        case "unary":
            return intervals.image(term.data, operands[0])
        case "multiply":
            return intervals.product(*operands)
        case "divide":
            return intervals.quotient(*operands)
        case "min" | "max":
            pick = min if term.operation == "min" else max
            return Interval(pick(each.low for each in operands), pick(each.high for each in operands))
        case "floor" | "ceil":
            return Interval(float(np.floor(operands[0].low)), float(np.ceil(operands[0].high)))
        case "<" | "<=" | "==":
            return Interval(0.0, 1.0)
        case "if":
            _, then, otherwise = operands
            return Interval(min(then.low, otherwise.low), max(then.high, otherwise.high))
        case "power" if operands[0].low >= 0:
            return Interval(0.0, math.inf)
    return EVERYTHING


def _backward(term: Node, value: Interval, operands: list[Interval]) -> list[Interval]:
    """Return the range that a term's own range leaves to each operand."""
    match term.operation:
        case "sum":
            return intervals.terms_of_sum(value, term.data, operands)
        case "unary":
            return [intervals.preimage(term.data, value, operands[0])]
        case "multiply":
            left, right = operands
            return [intervals.factor(value, right), intervals.factor(value, left)]
        case "divide":
            dividend, divisor = operands
            return [intervals.product(value, divisor), intervals.factor(dividend, value)]
        case "min":
            return [Interval(value.low, math.inf)] * len(operands)
        case "max":
            return [Interval(-math.inf, value.high)] * len(operands)
        case "floor" | "ceil":
            return [intervals.weighted_sum((1.0, 1.0), (value, Interval(-1.0, 1.0)))]
    return [EVERYTHING] * len(operands)
