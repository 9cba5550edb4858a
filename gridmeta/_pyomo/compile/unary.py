"""What is known of each function of one argument: its domain, its slope, and where it turns or bends."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

# Takes a number or an array. Outside its domain it gives NaN or infinity, so call it under np.errstate.
Formula = Callable[[Any], Any]

# A point this near to an interval, as a share of its size, may lie inside it: multiples of pi are rounded.
_ROUNDING_OF_PI = 1e-14


class Points(NamedTuple):
    """The point `first`, and with a period also those that lie whole periods from it."""

    first: float
    period: float = 0.0

    def inside(self, low: float, high: float, most: int) -> list[float] | None:
        """Return the points between the two ends, or None if there are more than `most`."""
        if not self.period:
            return [self.first] if low < self.first < high else []
        if not high - low <= (most + 1) * self.period:
            return None
        blur = _ROUNDING_OF_PI * max(abs(low), abs(high))
        first_turn = math.floor((low - blur - self.first) / self.period) + 1
        last_turn = math.ceil((high + blur - self.first) / self.period) - 1
        if last_turn - first_turn >= most:
            return None
        return [self.first + turn * self.period for turn in range(first_turn, last_turn + 1)]


_NOWHERE = Points(math.nan)
_ZERO = Points(0.0)
_MULTIPLES_OF_PI = Points(0.0, math.pi)
_BETWEEN_MULTIPLES_OF_PI = Points(math.pi / 2, math.pi)


class Shape(NamedTuple):
    """What holds of a function over a whole interval."""

    is_convex: bool = False
    is_concave: bool = False
    rises: bool = False
    falls: bool = False


@dataclass(frozen=True)
class UnaryFunction:
    """A function of one argument.

    Attributes
    ----------
    name : str
    value, slope : callable
    bend : callable
        Has the sign of the second derivative.
    inverse : callable or None
        For an even function, that of its right half.
    domain, image : (float, float)
        The intervals of its arguments and of its values, with their ends.
    turning_points, inflections, poles : Points
    is_even : bool
    exponent : float or None
        Of a power.
    """

    name: str
    value: Formula
    slope: Formula
    bend: Formula
    inverse: Formula | None = None
    domain: tuple[float, float] = (-math.inf, math.inf)
    image: tuple[float, float] = (-math.inf, math.inf)
    turning_points: Points = _NOWHERE
    inflections: Points = _NOWHERE
    poles: Points = _NOWHERE
    is_even: bool = False
    exponent: float | None = None

    def has_pole(self, low: float, high: float) -> bool:
        """Tell whether a pole lies between the two ends."""
        return self.poles.inside(low, high, most=0) != []

    def shape(self, low: float, high: float) -> Shape:
        """Return the shape over an interval within the domain."""
        if self.has_pole(low, high):
            return Shape()
        inner = _inner_point(low, high)
        has_one_bend = self.inflections.inside(low, high, most=0) == []
        has_one_direction = self.turning_points.inside(low, high, most=0) == []
        bend = self.bend(inner)
        slope = self.slope(inner)
        return Shape(
            is_convex=has_one_bend and bool(bend > 0),
            is_concave=has_one_bend and bool(bend < 0),
            rises=has_one_direction and bool(slope > 0),
            falls=has_one_direction and bool(slope < 0),
        )


def _inner_point(low: float, high: float) -> float:
    """Return a point inside an interval that is near zero, where no formula overflows, but is not zero."""
    step = min((high - low) / 3, 1.0)
    point = min(max(step, low + step), high - step)
    return np.float64(point or step / 2)


@cache
def power(exponent: float, factor: float = 1.0) -> UnaryFunction:
    """Return ``factor * x**exponent``. The exponent is neither 0 nor 1, and the factor is not 0."""
    is_whole = exponent.is_integer()
    is_even = is_whole and exponent % 2 == 0
    is_odd = is_whole and not is_even
    one_sided = (0.0, math.inf) if factor > 0 else (-math.inf, 0.0)

    def inverse(y: Any) -> Any:
        root = np.power(np.abs(y / factor), 1 / exponent)
        return np.copysign(root, y / factor) if is_odd else root

    return UnaryFunction(
        "power",
        value=lambda x: factor * np.power(x, exponent),
        slope=lambda x: factor * exponent * np.power(x, exponent - 1),
        bend=lambda x: factor * exponent * (exponent - 1) * (np.sign(x) if is_odd else 1.0),
        inverse=inverse,
        domain=(-math.inf if is_whole else 0.0, math.inf),
        image=(-math.inf, math.inf) if is_odd else one_sided,
        turning_points=_ZERO if is_even and exponent > 0 else _NOWHERE,
        inflections=_ZERO if is_odd and exponent > 0 else _NOWHERE,
        poles=_ZERO if exponent < 0 else _NOWHERE,
        is_even=is_even,
        exponent=exponent if factor == 1 else None,
    )


@cache
def exponential(base: float) -> UnaryFunction:
    """Return ``base**x``. The base is positive, and not 1."""
    rate = math.log(base)
    return UnaryFunction(
        "exp",
        value=lambda x: np.power(base, x),
        slope=lambda x: rate * np.power(base, x),
        bend=np.ones_like,
        inverse=lambda y: np.log(y) / rate,
        image=(0.0, math.inf),
    )


def _bends_down(x: Any) -> Any:
    return -np.ones_like(x)


_POSITIVE = (0.0, math.inf)
_UP_TO_ONE = (-1.0, 1.0)

# By Pyomo's names.
FUNCTIONS = {
    function.name: function
    for function in (
        UnaryFunction("exp", np.exp, np.exp, np.ones_like, np.log, image=_POSITIVE),
        UnaryFunction("log", np.log, np.reciprocal, _bends_down, np.exp, domain=_POSITIVE),
        UnaryFunction(
            "log10",
            np.log10,
            slope=lambda x: np.reciprocal(x * math.log(10)),
            bend=_bends_down,
            inverse=lambda y: np.power(10.0, y),
            domain=_POSITIVE,
        ),
        UnaryFunction(
            "abs", np.abs, np.sign, np.ones_like, np.abs, image=_POSITIVE, turning_points=_ZERO, is_even=True
        ),
        UnaryFunction(
            "sin",
            np.sin,
            slope=np.cos,
            bend=lambda x: -np.sin(x),
            image=_UP_TO_ONE,
            turning_points=_BETWEEN_MULTIPLES_OF_PI,
            inflections=_MULTIPLES_OF_PI,
        ),
        UnaryFunction(
            "cos",
            np.cos,
            slope=lambda x: -np.sin(x),
            bend=lambda x: -np.cos(x),
            image=_UP_TO_ONE,
            turning_points=_MULTIPLES_OF_PI,
            inflections=_BETWEEN_MULTIPLES_OF_PI,
        ),
        UnaryFunction(
            "tan",
            np.tan,
            slope=lambda x: 1 + np.tan(x) ** 2,
            bend=np.tan,
            inflections=_MULTIPLES_OF_PI,
            poles=_BETWEEN_MULTIPLES_OF_PI,
        ),
        UnaryFunction(
            "asin",
            np.arcsin,
            slope=lambda x: np.power(1 - x * x, -0.5),
            bend=np.sign,
            domain=_UP_TO_ONE,
            inflections=_ZERO,
        ),
        UnaryFunction(
            "acos",
            np.arccos,
            slope=lambda x: -np.power(1 - x * x, -0.5),
            bend=np.negative,
            domain=_UP_TO_ONE,
            inflections=_ZERO,
        ),
        UnaryFunction("atan", np.arctan, lambda x: 1 / (1 + x * x), np.negative, inflections=_ZERO),
        UnaryFunction("sinh", np.sinh, np.cosh, np.sign, np.arcsinh, inflections=_ZERO),
        UnaryFunction(
            "cosh",
            np.cosh,
            slope=np.sinh,
            bend=np.ones_like,
            inverse=np.arccosh,
            image=(1.0, math.inf),
            turning_points=_ZERO,
            is_even=True,
        ),
        UnaryFunction(
            "tanh",
            np.tanh,
            slope=lambda x: np.cosh(x) ** -2,
            bend=np.negative,
            inverse=np.arctanh,
            image=_UP_TO_ONE,
            inflections=_ZERO,
        ),
        UnaryFunction(
            "asinh", np.arcsinh, lambda x: np.power(1 + x * x, -0.5), np.negative, np.sinh, inflections=_ZERO
        ),
        UnaryFunction(
            "acosh",
            np.arccosh,
            slope=lambda x: np.power(x * x - 1, -0.5),
            bend=_bends_down,
            inverse=np.cosh,
            domain=(1.0, math.inf),
            image=_POSITIVE,
        ),
        UnaryFunction(
            "atanh",
            np.arctanh,
            slope=lambda x: np.reciprocal(1 - x * x),
            bend=np.sign,
            inverse=np.tanh,
            domain=_UP_TO_ONE,
            inflections=_ZERO,
        ),
    )
}
