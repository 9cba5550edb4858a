"""Interval arithmetic on sparse linear maps. Every result is widened by what rounding could have changed."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.arrays import Float, Int

# Besides those of a sum's own terms, this many roundings are allowed for the making of each coefficient.
_ROUNDINGS_OF_COEFFICIENT = 16
# A bound travels one row in each round. From a voltage to a node's power to a dcline's set point takes three.
_ROUNDS = 3


class Interval(NamedTuple):
    """The least and the greatest value of each of some quantities; infinite where nothing is known."""

    low: Float
    high: Float

    @property
    def size(self) -> Float:
        """The greatest absolute value of each."""
        return np.maximum(np.abs(self.low), np.abs(self.high))


def rounding_error(summed_sizes: Float, terms: Int | int) -> Float:
    """Return the most that rounding changes a sum of this many products, given the sum of their sizes."""
    return (terms + _ROUNDINGS_OF_COEFFICIENT) * np.finfo(float).eps * summed_sizes


def product_range(matrix: sparse.csr_array, box: Interval, offset: Float) -> Interval:
    """Return bounds on ``matrix @ x + offset`` for x in the box."""
    terms = _nonzero_terms(matrix)
    least, greatest = _term_ranges(terms, box)
    counts = np.diff(matrix.indptr)

    def total(values: Float, outwards: float) -> Float:
        sizes = np.abs(offset) + np.asarray(np.bincount(terms.row, np.abs(values), len(offset)), float)
        return np.bincount(terms.row, values, len(offset)) + offset + outwards * rounding_error(sizes, counts)

    return Interval(total(least, -1.0), total(greatest, 1.0))


def implied_box(rows: sparse.csr_array, row_range: Interval, box: Interval) -> Interval:
    """Narrow a box by the rows: each term lies within its row's range, less the range of the other terms."""
    terms = _nonzero_terms(rows)
    is_positive = terms.data > 0
    box = Interval(box.low.copy(), box.high.copy())
    for _ in range(_ROUNDS):
        least, greatest = _term_ranges(terms, box)
        at_most = _left_over(terms.row, least, row_range.high) / terms.data
        at_least = -_left_over(terms.row, -greatest, -row_range.low) / terms.data
        np.maximum.at(box.low, terms.col, np.where(is_positive, at_least, at_most))
        np.minimum.at(box.high, terms.col, np.where(is_positive, at_most, at_least))
    return box


def _nonzero_terms(matrix: sparse.csr_array) -> sparse.coo_array:
    """A stored zero would turn an infinite bound into NaN."""
    terms = matrix.tocoo(copy=True)
    terms.eliminate_zeros()
    return terms


def _term_ranges(terms: sparse.coo_array, box: Interval) -> Interval:
    at_low = terms.data * box.low[terms.col]
    at_high = terms.data * box.high[terms.col]
    return Interval(np.minimum(at_low, at_high), np.maximum(at_low, at_high))


def _left_over(row: Int, least: Float, row_high: Float) -> Float:
    """Return the most that each term can be, when the others of its row are at their least."""
    is_open = np.isinf(least)
    finite = np.where(is_open, 0.0, least)
    others = np.bincount(row, finite)[row] - finite
    open_others = np.bincount(row, is_open)[row] - is_open
    sizes = np.abs(row_high[row]) + np.asarray(np.bincount(row, np.abs(finite))[row], float)
    left_over = row_high[row] - others + rounding_error(sizes, np.bincount(row)[row])
    return np.where(open_others > 0, np.inf, left_over)
