"""Vectors of symbols as casadi's columns."""

import casadi
import numpy as np
from scipy import sparse

from ..._core.arrays import Float, Int
from ..._programs.nonlinear import Expression, stack
from ..powerflow.devices import Tabulated
from .symbols import spline_weights


class CasadiSymbols:
    """`Symbols` for casadi, with the sums that an objective needs.

    Parameters
    ----------
    dcline_forward : Expression or ndarray, optional
        For each dcline whose power is an input, 1 if it sends from its from end, and otherwise 0. The losses
        jump where the direction changes, so a smooth program must be told it.
    """

    cos = staticmethod(casadi.cos)
    sin = staticmethod(casadi.sin)
    asin = staticmethod(casadi.asin)
    abs = staticmethod(casadi.fabs)

    def __init__(self, dcline_forward: Expression | None = None) -> None:
        self._dcline_forward = dcline_forward

    def is_forward(self, p: Expression) -> Expression:
        if self._dcline_forward is None:
            raise ValueError("A dcline's power is an input, so its direction must be given.")
        return self._dcline_forward

    def weights(self, table: Tabulated, position: Expression) -> Expression:
        return spline_weights(self, table, position)

    def take(self, vector: Expression, positions: Int) -> Expression:
        if not len(positions):
            return casadi.SX(0, 1)
        return casadi.vec(vector[positions.tolist()])  # indexing a single entry would give a row

    def join(self, parts: list[Expression]) -> Expression:
        return stack(parts)

    def times(self, matrix: sparse.csr_array, vector: Expression) -> Expression:
        matrix.sum_duplicates()  # which also sorts each row, as casadi needs
        # Handing casadi the empty columns would take longer than the product.
        used, columns = np.unique(matrix.indices, return_inverse=True)
        # casadi stores by column, so these rows describe the transpose.
        pattern = casadi.Sparsity(len(used), matrix.shape[0], matrix.indptr.tolist(), columns.tolist())
        numbers = casadi.DM(pattern, matrix.data.tolist()).T
        return casadi.densify(casadi.mtimes(numbers, self.take(vector, used)))

    def entry(self, vector: Expression, position: int) -> Expression:
        return vector[position]

    def total(self, vector: Expression) -> Expression:
        return casadi.sum1(vector)

    def dot(self, vector: Expression, weights: Float) -> Expression:
        return casadi.sum1(vector * weights)
