"""Convex programs over cones, written in named blocks of variables and rows."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.arrays import Bool, Float
from .affine import Affine
from .blocks import Blocks
from .intervals import Interval, implied_box, product_range


class Cone(enum.Enum):
    SECOND_ORDER = "second-order"  # the first entry is at least the length of the others
    SEMIDEFINITE = "semidefinite"  # the entries are a symmetric matrix, laid out as by `triangle`


class ConeBlock(NamedTuple):
    """Cones of one kind and size. `entries` holds them one after the other."""

    kind: Cone
    size: int  # the length of each vector, or the order of each matrix
    cones: int
    entries: Affine


class Triangle(NamedTuple):
    """The upper triangle of a symmetric matrix, column by column. Its weights keep scalar products as they are."""

    row: np.ndarray
    column: np.ndarray
    weight: Float


def triangle(order: int) -> Triangle:
    """Return where each entry of a semidefinite cone stands in its matrix."""
    column, row = np.tril_indices(order)
    return Triangle(row, column, weight=np.where(row == column, 1.0, np.sqrt(2)))


class ConicProgram(NamedTuple):
    """Minimise ``constant + cost @ x + curvature @ x^2`` with `rows @ x` in `row_range` and `cones` in theirs.

    Attributes
    ----------
    is_equation : ndarray of bool
        The rows whose range is only a tolerance. A solver aims at its middle; a proof covers all of it.
    box : Interval
        Bounds on x that every point of interest keeps. A proof rests on them, and a solver does not see them.
    """

    constant: float
    cost: Float
    curvature: Float
    rows: sparse.csr_array
    row_range: Interval
    is_equation: Bool
    cones: list[ConeBlock]
    box: Interval


class _Rows(NamedTuple):
    expressions: Affine
    low: Float
    high: Float
    is_equation: Bool


class ConicBuilder:
    """Collects a conic program. `variables` and `rows` find a block's positions by its name."""

    def __init__(self) -> None:
        self.variables = Blocks()
        self.rows = Blocks()
        self._box = Interval(np.empty(0), np.empty(0))
        self._rows = [_Rows(Affine.constant([]), np.empty(0), np.empty(0), np.empty(0, bool))]
        self._cones: list[ConeBlock] = []
        self._costs = [Affine.constant([0.0])]
        self._curvatures: list[Affine] = []

    def add_variables(
        self,
        name: str,
        count: int,
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        unit: ArrayLike = 1.0,
    ) -> Affine:
        """Add variables that are known to lie between `low` and `high`. Only `add_rows` makes a solver keep that.

        `unit` is their typical size, in multiples of which the program counts them.
        """
        units = np.full(count, unit, dtype=float)
        self._box = Interval(np.append(self._box.low, low / units), np.append(self._box.high, high / units))
        terms = (units, self.variables.add(name, count), np.arange(count + 1))
        return Affine(sparse.csr_array(terms, shape=(count, self.variables.size)), np.zeros(count))

    def add_rows(
        self,
        name: str,
        expressions: Affine,
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        tolerance: ArrayLike = 0.0,
    ) -> None:
        """Require ``low - tolerance <= expressions <= high + tolerance``."""
        lows = np.full(len(expressions), low, dtype=float)
        highs = np.full(len(expressions), high, dtype=float)
        self.rows.add(name, len(expressions))
        self._rows.append(_Rows(expressions, lows - tolerance, highs + tolerance, is_equation=lows == highs))

    def add_norm_limits(self, parts: Sequence[Affine], most: Affine) -> None:
        """Require ``sqrt(sum of parts^2) <= most``, entry by entry."""
        size = 1 + len(parts)
        cone_by_cone = np.arange(size * len(most)).reshape(size, -1).T.ravel()
        entries = Affine.stack([most, *parts])[cone_by_cone]
        self._cones.append(ConeBlock(Cone.SECOND_ORDER, size, len(most), entries))

    def add_product_limits(self, parts: Sequence[Affine], first: Affine, second: Affine) -> None:
        """Require ``sum of parts^2 <= first * second`` with neither factor negative, entry by entry."""
        self.add_norm_limits([*parts, (first - second) / 2], most=(first + second) / 2)

    def add_semidefinite(self, order: int, matrices: Affine) -> None:
        """Require Hermitian matrices, given one after the other and row by row, to have no negative eigenvalue.

        A + jB has none if and only if the real matrix [[A, -B], [B, A]] has none.
        """
        count = len(matrices) // order**2
        row, column, weight = triangle(2 * order)
        within_matrix = (row % order) * order + column % order
        positions = order**2 * np.arange(count)[:, None] + within_matrix
        is_in_b = (row < order) & (column >= order)
        factor = weight * np.where(is_in_b, 1j, 1.0)  # the real part of j (A + jB) is -B
        entries = (matrices[positions.ravel()] * np.tile(factor, count)).real
        self._cones.append(ConeBlock(Cone.SEMIDEFINITE, 2 * order, count, entries))

    def add_cost(self, terms: Affine) -> None:
        """Add the sum of these terms to the objective."""
        self._costs.append(terms)

    def add_squares(self, name: str, expressions: Affine, weights: Float, unit: float) -> None:
        """Add ``weights @ expressions^2`` to the objective. No weight is negative."""
        low, high = self.range_of(expressions)
        copies = self.add_variables(name, len(expressions), low=low, high=high, unit=unit)
        self.add_rows(name, copies - expressions, low=0.0, high=0.0)
        self._curvatures.append(copies * (weights * unit))

    def range_of(self, expressions: Affine) -> Interval:
        """Return bounds on real expressions, from what is known of their variables."""
        return product_range(expressions.widened(self.variables.size), self._box, expressions.offset)

    def narrow_variables(self) -> None:
        """Learn from the rows so far where the variables lie."""
        rows, row_range = self._scaled_rows()
        self._box = implied_box(rows, row_range, self._box)

    def build(self, objective_unit: float = 1.0) -> ConicProgram:
        """Return the program, with its objective in multiples of this unit."""
        size = self.variables.size
        costs = Affine.stack(self._costs)
        curvatures = Affine.stack([Affine.constant([]), *self._curvatures])
        rows, row_range = self._scaled_rows()
        return ConicProgram(
            constant=float(costs.offset.sum()) / objective_unit,
            cost=costs.widened(size).sum(axis=0) / objective_unit,
            curvature=curvatures.widened(size).sum(axis=0) / objective_unit,
            rows=rows,
            row_range=row_range,
            is_equation=np.concatenate([block.is_equation for block in self._rows]),
            cones=[block for block in self._cones if block.cones],
            box=self._box,
        )

    def _scaled_rows(self) -> tuple[sparse.csr_array, Interval]:
        """Return the rows without their offsets, each divided by its largest coefficient, and their range."""
        expressions = Affine.stack([block.expressions for block in self._rows])
        terms = expressions.matrix.tocoo()
        largest = np.zeros(len(expressions))
        np.maximum.at(largest, terms.row, np.abs(terms.data))
        largest[largest == 0] = 1.0

        matrix = (expressions / largest).widened(self.variables.size)
        matrix.eliminate_zeros()
        low = np.concatenate([block.low for block in self._rows]) - expressions.offset
        high = np.concatenate([block.high for block in self._rows]) - expressions.offset
        return matrix, Interval(low / largest, high / largest)
