"""The operations of a compiled model, on arrays. Where Pyomo's value() would raise, they give NaN."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError


def _finite(function: Callable[..., Float], *operands: Float, out: Float) -> None:
    """An infinity must not pass: log(0) <= 1 would hold, and exp(-1 / 0) would be a number."""
    function(*operands, out=out)
    np.copyto(out, np.nan, where=np.isinf(out))


def _compare(function: Callable[..., Any], left: Float, right: Float, out: Float) -> None:
    out[...] = np.where(np.isnan(left) | np.isnan(right), np.nan, function(left, right))


def _choose(condition: Float, then: Float, otherwise: Float, out: Float) -> None:
    out[...] = np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


# Each takes its operands, then `out`.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "multiply": np.multiply,
    "square": np.square,
    "min": np.minimum,
    "max": np.maximum,
    "if": _choose,
    "<": partial(_compare, np.less),
    "<=": partial(_compare, np.less_equal),
    "==": partial(_compare, np.equal),
    **{name: getattr(np, name) for name in ("abs", "ceil", "floor", "sqrt", "sin", "cos", "tan", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh")},
    **{
        name: partial(_finite, getattr(np, name))
        for name in ("divide", "power", "exp", "log", "log10", "sinh", "cosh")
    },
    "atanh": partial(_finite, np.arctanh),
}
# These are undefined somewhere, so their operands may rely on the variables' bounds.
PARTIAL = {"divide", "power", "log", "log10", "sqrt", "asin", "acos", "acosh", "atanh", "external", "state"}


@dataclass(frozen=True, eq=False)
class External:
    """A Python external function, called once for each point."""

    name: str
    function: Callable[..., Any]
    texts: tuple[str | None, ...]  # for each argument its text, or None if it is a number

    def __call__(self, *operands: Float, out: Float) -> None:
        points = np.reshape(operands, (len(operands), -1)).T
        out.flat[:] = [self._call(point) for point in points.tolist()]

    def _call(self, point: list[float]) -> float:
        if any(number != number for number in point):
            return np.nan
        numbers = iter(point)
        arguments = [next(numbers) if text is None else text for text in self.texts]
        try:
            value = self.function(*arguments)
            value = np.nan if isinstance(value, complex) else float(value)
        except (ValueError, ArithmeticError):
            return np.nan
        except Exception as error:
            raise InputError(
                f"The external function {self.name} failed with {type(error).__name__}: {error}, at "
                f"{arguments}. Make it return a number, or NaN where it is undefined."
            ) from error
        return value if np.isfinite(value) else np.nan
