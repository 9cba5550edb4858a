"""Vectors of affine expressions, held as one sparse matrix so that their arithmetic needs no loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.arrays import Bool, Int


class Affine:
    """``matrix @ x + offset``, for real variables x. The coefficients may be complex.

    Sums, and products with numbers, work entry by entry as for arrays. The matrix may lack the columns of
    variables that were added after it was made.
    """

    __array_ufunc__ = None  # so that an array leaves `array * affine` to this class

    def __init__(self, matrix: sparse.csr_array, offset: np.ndarray) -> None:
        self.matrix = matrix
        self.offset = offset

    @staticmethod
    def constant(values: ArrayLike) -> Affine:
        """Return entries that depend on no variable."""
        offset = np.asarray(values)
        return Affine(sparse.csr_array((len(offset), 0)), offset)

    @staticmethod
    def stack(parts: Sequence[Affine]) -> Affine:
        """Return the entries of all parts, one part after the other."""
        columns = max(part.matrix.shape[1] for part in parts)
        matrix = sparse.vstack([part.widened(columns) for part in parts], format="csr")
        return Affine(matrix, np.concatenate([part.offset for part in parts]))

    def widened(self, columns: int) -> sparse.csr_array:
        """Return the matrix with this many columns."""
        matrix = self.matrix
        if matrix.shape[1] == columns:
            return matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(len(self), columns))

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, positions: Int | Bool) -> Affine:
        return Affine(self.matrix[positions], self.offset[positions])

    def __add__(self, other: Affine | ArrayLike) -> Affine:
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.offset + np.asarray(other))
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.widened(columns) + other.widened(columns), self.offset + other.offset)

    def __sub__(self, other: Any) -> Affine:
        return self + other * -1.0

    def __mul__(self, factors: ArrayLike) -> Affine:
        of_entry = np.broadcast_to(factors, len(self))
        of_term = of_entry.repeat(np.diff(self.matrix.indptr))
        return self._with_values(self.matrix.data * of_term, self.offset * of_entry)

    __rmul__ = __mul__

    def __truediv__(self, divisors: ArrayLike) -> Affine:
        return self * (1 / np.asarray(divisors))

    @property
    def real(self) -> Affine:
        return self._with_values(self.matrix.data.real, self.offset.real)

    @property
    def imag(self) -> Affine:
        return self._with_values(self.matrix.data.imag, self.offset.imag)

    def conj(self) -> Affine:
        return self._with_values(self.matrix.data.conj(), self.offset.conj())

    def mapped(self, matrix: sparse.csr_array) -> Affine:
        """Return the product of a matrix of numbers and this vector."""
        return Affine(matrix @ self.matrix, matrix @ self.offset)

    def summed_at(self, positions: ArrayLike, count: int) -> Affine:
        """Return `count` entries, each the sum of those entries here that have its position."""
        places = (np.broadcast_to(positions, len(self)), np.arange(len(self)))
        return self.mapped(sparse.csr_array((np.ones(len(self)), places), shape=(count, len(self))))

    def _with_values(self, coefficients: np.ndarray, offset: np.ndarray) -> Affine:
        # SciPy sorts a matrix's terms in place, so two matrices must not share only some of their arrays.
        terms = (coefficients.copy(), self.matrix.indices.copy(), self.matrix.indptr.copy())
        return Affine(sparse.csr_array(terms, shape=self.matrix.shape), offset)
