"""What the AC equations need of a library of symbols, so that they are written once for casadi and Pyomo."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..._core.arrays import Int
from ..powerflow.devices import Maths, Tabulated

Vector = Any  # a casadi column, or an array of Pyomo expressions; both have element-wise arithmetic


class Symbols(Maths, Protocol):
    """Operations on vectors of symbols, beyond the element-wise functions of `Maths`."""

    def take(self, vector: Vector, positions: Int) -> Vector:
        """Return the entries at these positions."""

    def join(self, parts: list[Vector]) -> Vector:
        """Return vectors of symbols or of numbers, one after the other."""

    def times(self, matrix: sparse.csr_array, vector: Vector) -> Vector:
        """Return the product of a matrix of numbers and a vector."""

    def abs(self, x: Vector) -> Vector:
        """Return the absolute values."""


def spline_weights(symbols: Symbols, table: Tabulated, position: Vector) -> Vector:
    """Return the weight of each row of a tap table at a position between its rows, by a cubic spline.

    The spline's basis is ``|position - row's position|^3`` for each row, then 1 and the position itself.
    """
    repeated = symbols.take(position, np.zeros(len(table.positions), int))
    distance = repeated - table.positions
    basis = symbols.join([symbols.abs(distance) * distance * distance, np.ones(1), position])
    return symbols.times(sparse.csr_array(table.spline), basis)


def replaced(symbols: Symbols, vector: Vector, length: int, positions: Int, values: Vector) -> Vector:
    """Return a copy of a vector of this length, with other values at some positions."""
    source = np.arange(length)
    source[positions] = length + np.arange(len(positions))
    return symbols.take(symbols.join([vector, values]), source)
