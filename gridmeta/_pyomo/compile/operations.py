"""The operations of a compiled model, on arrays. Where Pyomo's value() would raise, they give NaN.

Each takes its operands, of shape (nodes, points), and writes into `out`, of the same shape.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError


def _finite_or_nan(function: Callable[..., Float], *operands: Float, out: Float) -> None:
    """Apply a function, and replace infinities: log(0) <= 1 would hold, and exp(-1 / 0) be a number."""
    function(*operands, out=out)
    np.copyto(out, np.nan, where=np.isinf(out))


def _compare(relation: Callable[..., Any], left: Float, right: Float, out: Float) -> None:
    """Give 1 where the relation holds, 0 where it does not, and NaN where a side is undefined."""
    is_undefined = np.isnan(left) | np.isnan(right)
    out[...] = np.where(is_undefined, np.nan, relation(left, right))


def _choose(condition: Float, then: Float, otherwise: Float, out: Float) -> None:
    """Take one of two branches. The other one may be undefined."""
    chosen = np.where(condition != 0, then, otherwise)
    out[...] = np.where(np.isnan(condition), np.nan, chosen)


# Functions of one argument go by Pyomo's names for them.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "multiply": np.multiply,
    "square": np.square,
    "min": np.minimum,
    "max": np.maximum,
    "if": _choose,
    "<": partial(_compare, np.less),
    "<=": partial(_compare, np.less_equal),
    "==": partial(_compare, np.equal),
    "abs": np.abs,
    "ceil": np.ceil,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    # These have poles, or overflow.
    "divide": partial(_finite_or_nan, np.divide),
    "power": partial(_finite_or_nan, np.power),
    "exp": partial(_finite_or_nan, np.exp),
    "log": partial(_finite_or_nan, np.log),
    "log10": partial(_finite_or_nan, np.log10),
    "sinh": partial(_finite_or_nan, np.sinh),
    "cosh": partial(_finite_or_nan, np.cosh),
    "atanh": partial(_finite_or_nan, np.arctanh),
}

# These are undefined somewhere, so their operands may rely on the variables' bounds.
PARTLY_DEFINED = {
    "divide",
    "power",
    "log",
    "log10",
    "sqrt",
    "asin",
    "acos",
    "acosh",
    "atanh",
    "external",
    "state",
}


@dataclass(frozen=True, eq=False)
class External:
    """A Python external function as an operation. It is called once for each node and point.

    Attributes
    ----------
    name : str
        Its name in the model, for messages.
    function : callable
    texts : tuple of str or None
        For each argument its text, or None if it is a number. Only the numbers are operands.
    """

    name: str
    function: Callable[..., Any]
    texts: tuple[str | None, ...]

    def __call__(self, *operands: Float, out: Float) -> None:
        numbers_by_call = np.reshape(operands, (len(operands), -1)).T
        out.flat[:] = [self.value_at(numbers) for numbers in numbers_by_call.tolist()]

    def value_at(self, numbers: list[float]) -> float:
        """Return the function's value, or NaN where it or an argument is undefined."""
        if any(math.isnan(number) for number in numbers):
            return np.nan
        remaining = iter(numbers)
        arguments = [next(remaining) if text is None else text for text in self.texts]
        try:
            returned = self.function(*arguments)
            value = np.nan if isinstance(returned, complex) else float(returned)
        except (ValueError, ArithmeticError):
            return np.nan
        except Exception as error:
            raise InputError(
                f"The external function {self.name} failed with {type(error).__name__}: {error}, at "
                f"{arguments}. Make it return a number, or NaN where it is undefined."
            ) from error
        return value if math.isfinite(value) else np.nan
