"""Vectors of symbols as NumPy arrays of Pyomo's expressions and plain numbers."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from .._core.arrays import Float, Int
from .._grid.operation.symbols import Vector, spline_weights
from .._grid.powerflow.devices import Tabulated

# Stands for "above zero", because not all of Pyomo's writers have a strict inequality.
_LEAST_POSITIVE_MW = 1e-12


def as_vector(items: list[Any]) -> Vector:
    """Return the items as an array, without NumPy looking into them."""
    return np.fromiter(items, dtype=object, count=len(items))


class PyomoSymbols:
    """`Symbols` and the objective's `Algebra`, for Pyomo."""

    def cos(self, x: Vector) -> Vector:
        return _elementwise(pyo.cos, x)

    def sin(self, x: Vector) -> Vector:
        return _elementwise(pyo.sin, x)

    def asin(self, x: Vector) -> Vector:
        return _elementwise(pyo.asin, x)

    def exp(self, x: Vector) -> Vector:
        return _elementwise(pyo.exp, x)

    def where(self, condition: Any, chosen: Any, otherwise: Any) -> Any:
        return pyo.Expr_if(condition, chosen, otherwise)

    def abs(self, x: Vector) -> Vector:
        return _elementwise(abs, x)

    def is_forward(self, p: Vector) -> Vector:
        return _elementwise(_is_forward, p)

    def weights(self, table: Tabulated, position: Vector) -> Vector:
        return spline_weights(self, table, position)

    def take(self, vector: Vector, positions: Int) -> Vector:
        return vector[positions]

    def join(self, parts: list[Vector]) -> Vector:
        return as_vector([item for part in parts for item in part.tolist()])

    def times(self, matrix: sparse.csr_array, vector: Vector) -> Vector:
        factors = zip(matrix.data.tolist(), vector[matrix.indices], strict=True)
        terms = [weight * item for weight, item in factors]
        return as_vector([sum(terms[first:end]) for first, end in pairwise(matrix.indptr)])

    def entry(self, vector: Vector, position: int) -> Any:
        return vector[position]

    def total(self, vector: Vector) -> Any:
        return sum(vector)

    def dot(self, vector: Vector, weights: Float) -> Any:
        return sum(weight * item for weight, item in zip(weights.tolist(), vector, strict=True) if weight)


def _elementwise(function: Callable[[Any], Any], x: Any) -> Any:
    """Apply a function to each entry of a vector, or to a single expression."""
    if isinstance(x, np.ndarray):
        return as_vector([function(item) for item in x.tolist()])
    return function(x)


def _is_forward(p_mw: Any) -> Any:
    """Return 1 if a dcline's variable is positive, and otherwise 0; as a plain number if its bounds decide."""
    if p_mw.ub <= 0:
        return 0.0
    if p_mw.lb >= 0:
        return 1.0
    return pyo.Expr_if(p_mw >= _LEAST_POSITIVE_MW, 1.0, 0.0)
