"""Interval arithmetic that rounds outward, so that no true value is ever left out. Nothing here raises.

Call it under ``np.errstate(all="ignore")``.
"""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

from .unary import UnaryFunction

# The error of one product or sum as a share of its size, with room for weights that are rounded themselves.
_ARITHMETIC_ERROR = 4 * sys.float_info.epsilon
# The same for a function. A root's is the largest, since 1 / exponent is rounded too.
_FUNCTION_ERROR = 2e-13
_SMALLEST = sys.float_info.min
# Multiples of the first number up to the second have 26 binary digits, so their sums and products are exact.
_SHORT_STEP = 2.0**-6
_LARGEST_SHORT = 2.0**20


class Interval(NamedTuple):
    """The numbers from `low` to `high`; none if `low` is the greater. A missing end is infinite."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def is_open(self) -> bool:
        """Whether an end is missing."""
        return math.isinf(self.width)

    @property
    def is_empty(self) -> bool:
        return self.low > self.high

    def within(self, other: tuple[float, float]) -> "Interval":
        """Return the numbers that both have."""
        return Interval(max(self.low, other[0]), min(self.high, other[1]))

    def negated(self) -> "Interval":
        return Interval(-self.high, -self.low)


EVERYTHING = Interval(-math.inf, math.inf)


def _is_short(number: float) -> bool:
    """Tell whether arithmetic on such numbers is exact. Round bounds then give round bounds."""
    return abs(number) <= _LARGEST_SHORT and (number / _SHORT_STEP).is_integer()


def _around(value: float, share: float) -> Interval:
    """Return an interval that holds the true value of a rounded one, also if that overflowed or underflowed."""
    if math.isnan(value):
        return EVERYTHING
    if math.isinf(value):
        return Interval(min(value, sys.float_info.max), max(value, -sys.float_info.max))
    error = share * abs(value) + _SMALLEST
    return Interval(value - error, value + error)


def _hull(intervals: Sequence[Interval]) -> Interval:
    return Interval(min(each.low for each in intervals), max(each.high for each in intervals))


# Sums


class _EndOfSum(NamedTuple):
    """The least value of a weighted sum, in parts from which that of the sum less any one term follows."""

    terms: list[float]
    finite_total: float
    infinite_count: int
    error: float

    def total(self) -> float:
        return -math.inf if self.infinite_count else self.finite_total - self.error

    def without(self, position: int) -> float:
        term = self.terms[position]
        if not math.isfinite(term):
            return -math.inf if self.infinite_count > 1 else self.finite_total - self.error
        return -math.inf if self.infinite_count else self.finite_total - term - self.error


def _least_sum(weights: Sequence[float], operands: Sequence[Interval]) -> _EndOfSum:
    terms = []
    is_exact = True
    for weight, operand in zip(weights, operands, strict=True):
        end = operand.low if weight > 0 else operand.high
        terms.append(weight * end if weight else 0.0)
        if is_exact and end and math.isfinite(end):
            is_exact = _is_short(weight) and _is_short(end) and _is_short(terms[-1])
    finite = [term for term in terms if math.isfinite(term)]
    size = sum(map(abs, finite))
    if math.isinf(size):
        return _EndOfSum(terms, 0.0, len(terms) + 1, 0.0)
    error = 0.0 if is_exact else _ARITHMETIC_ERROR * size + _SMALLEST
    return _EndOfSum(terms, math.fsum(finite), len(terms) - len(finite), error)


def weighted_sum(weights: Sequence[float], operands: Sequence[Interval]) -> Interval:
    """Return the range of a weighted sum."""
    negated = [-weight for weight in weights]
    return Interval(_least_sum(weights, operands).total(), -_least_sum(negated, operands).total())


def terms_of_sum(total: Interval, weights: Sequence[float], operands: Sequence[Interval]) -> list[Interval]:
    """Return the range that a weighted sum's own range leaves to each operand."""
    # With the total as one more term, the sum is zero, and each term is minus the sum of the others.
    all_weights = [*weights, -1.0]
    all_operands = [*operands, total]
    least = _least_sum(all_weights, all_operands)
    least_negated = _least_sum([-weight for weight in all_weights], all_operands)
    ranges = []
    for position, weight in enumerate(weights):
        term = Interval(least_negated.without(position), -least.without(position))
        ranges.append(term if weight == 1 else quotient(term, Interval(weight, weight)))
    return ranges


# Products


def _product_of_ends(left: float, right: float) -> Interval:
    if left == 0 or right == 0:  # also beside a missing end
        return Interval(0.0, 0.0)
    value = left * right
    if _is_short(left) and _is_short(right):
        return Interval(value, value)
    return _around(value, _ARITHMETIC_ERROR)


def product(left: Interval, right: Interval) -> Interval:
    """Return the range of a product."""
    return _hull([_product_of_ends(one, other) for one in left for other in right])


def _quotient_of_ends(dividend: float, divisor: float) -> Interval:
    """Divide by an end of a positive interval."""
    if dividend == 0 or math.isinf(divisor):
        return Interval(0.0, 0.0)
    value = dividend / divisor if divisor else math.copysign(math.inf, dividend)
    if divisor == 1 or (_is_short(value) and _is_short(divisor) and value * divisor == dividend):
        return Interval(value, value)
    return _around(value, _ARITHMETIC_ERROR)


def quotient(dividend: Interval, divisor: Interval) -> Interval:
    """Return the range of a quotient, over the divisors that are not zero."""
    if divisor.low < 0 and divisor.high <= 0:
        return quotient(dividend.negated(), divisor.negated())
    if not (divisor.low >= 0 and divisor.high > 0):
        return EVERYTHING
    return _hull([_quotient_of_ends(one, other) for one in dividend for other in divisor])


def factor(total: Interval, other: Interval) -> Interval:
    """Return the range that a product's own range and one factor leave to the other factor."""
    can_be_any = total.low <= 0 <= total.high and other.low <= 0 <= other.high
    return EVERYTHING if can_be_any else quotient(total, other)


# Functions of one argument


def _is_exact(function: UnaryFunction, x: float, y: float) -> bool:
    if y == 0:  # which may have underflowed
        return x in (0, 1)
    return _is_short(x) and _is_short(y) and (function.name in ("power", "abs") or x in (0, 1))


def _value_at(function: UnaryFunction, x: float) -> Interval:
    y = float(function.value(x))
    return Interval(y, y) if _is_exact(function, x, y) else _around(y, _FUNCTION_ERROR)


def _with_inward_zeros(interval: Interval) -> tuple[float, float]:
    """Return the ends, with a zero signed towards the inside: 1 / x then has the right infinity there."""
    low = interval.low or 0.0
    high = interval.high or (-0.0 if low < 0 else 0.0)
    return low, high


def image(function: UnaryFunction, argument: Interval) -> Interval:
    """Return the range of a function over the part of its argument's range where it is defined."""
    argument = argument.within(function.domain)
    turning_points = function.turning_points.inside(*argument, most=1)
    if argument.is_empty or turning_points is None or function.has_pole(*argument):
        return Interval(*function.image)
    values = [_value_at(function, x) for x in (*_with_inward_zeros(argument), *turning_points)]
    return _hull(values).within(function.image)


def preimage(function: UnaryFunction, value: Interval, argument: Interval) -> Interval:
    """Return the range that a function's own range leaves to its argument."""
    argument = argument.within(function.domain)
    value = value.within(function.image)
    has_two_branches = function.has_pole(*value) and function.poles.first == 0
    if function.inverse is None or argument.is_empty or value.is_empty or has_two_branches:
        return argument

    ends = []
    for y in _with_inward_zeros(value):
        x = float(function.inverse(y))
        is_exact = _is_exact(function, x, y) and function.value(x) == y
        ends.append(Interval(x, x) if is_exact else _around(x, _FUNCTION_ERROR))
    right_half = _hull(ends)
    if not function.is_even:
        return argument.within(right_half)
    halves = [argument.within(right_half), argument.within(right_half.negated())]
    return _hull([half for half in halves if not half.is_empty] or halves[:1])
