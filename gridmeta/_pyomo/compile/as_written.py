"""Arithmetic that rounds exactly as Pyomo's `value` does, for the arguments of functions that jump.

Elsewhere the compiler turns ``(a + b) / 6`` into ``a/6 + b/6``, which differs in the last digit. Under `floor`,
`ceil`, a comparison or a user's own function, that digit can change the value by a whole step.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..._core.arrays import Float
from .graph import Graph
from .weighted_sum import WeightedSum, constant_value, scaled, total

# NumPy and Python agree to the last digit on these alone. NumPy's log10(1000) may be just below 3.
_ROUNDED_ALIKE = ("abs", "ceil", "floor", "sqrt")


@dataclass(frozen=True, eq=False)
class PythonArithmetic:
    """An operation that Python itself works out, for one node and point at a time."""

    function: Callable[..., Any]

    def __call__(self, *operands: Float, out: Float) -> None:
        numbers_by_call = np.reshape(operands, (len(operands), -1)).T
        out.flat[:] = [self._call(numbers) for numbers in numbers_by_call.tolist()]

    def _call(self, numbers: list[float]) -> float:
        try:
            value = self.function(*numbers)
        except (ValueError, ArithmeticError):
            return math.nan
        is_defined = isinstance(value, float) and math.isfinite(value) and all(map(math.isfinite, numbers))
        return value if is_defined else math.nan


def _sum_of(*terms: float) -> float:
    return sum(terms)


@cache
def _by_python(operation: str, operand_count: int) -> PythonArithmetic:
    """Return the same object for nodes that the tape can compute in one step."""
    functions: dict[str, Callable[..., Any]] = {"add": _sum_of, "power": operator.pow}
    return PythonArithmetic(functions.get(operation) or getattr(math, operation))


def add(graph: Graph, terms: list[WeightedSum]) -> WeightedSum:
    """Return the sum of the terms, taken in this order."""
    if len(terms) < 2:
        return total(terms)
    if len(terms) == 2:
        return graph.apply("add", *terms)
    # From version 3.12 on, Python's sum corrects its rounding errors, so it is no chain of additions.
    return graph.apply("add", *terms, data=_by_python("add", len(terms)))


def multiply(graph: Graph, left: WeightedSum, right: WeightedSum) -> WeightedSum:
    """Return left * right, as one rounded product."""
    for number, other in ((left, right), (right, left)):
        factor = constant_value(number)
        if factor is not None and constant_value(other) is None:
            return scaled({graph.as_node(other): 1.0}, factor)
    return graph.apply("multiply", left, right)


def function(graph: Graph, name: str, operands: list[WeightedSum]) -> WeightedSum:
    """Return a power, or one of Pyomo's functions of one argument."""
    if name in _ROUNDED_ALIKE:
        return graph.apply(name, *operands)
    return graph.apply(name, *operands, data=_by_python(name, len(operands)))
