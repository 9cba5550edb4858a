"""Linear and mixed-integer linear programs, written in named blocks of variables and rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.arrays import Bool, Float, Int
from .._core.clock import halt_if_late
from .blocks import Blocks

# Coefficients, and the positions of their variables: one for each row, or a second axis that is summed.
Term = tuple[ArrayLike, Int]


class LinearProgram(NamedTuple):
    """Minimise ``cost @ x`` with ``row_low <= matrix @ x <= row_high`` and ``low <= x <= high``."""

    cost: Float
    matrix: sparse.csr_array
    row_low: Float
    row_high: Float
    low: Float
    high: Float
    is_integer: Bool

    @property
    def has_integers(self) -> bool:
        """Whether any integer variable is still free."""
        return bool((self.is_integer & (self.low < self.high)).any())

    def relaxed(self) -> LinearProgram:
        """Return the program without its integrality."""
        return self._replace(is_integer=np.zeros_like(self.is_integer))

    def with_rows(self, keep: Bool) -> LinearProgram:
        """Return the program with only some of its rows."""
        return self._replace(
            matrix=self.matrix[keep], row_low=self.row_low[keep], row_high=self.row_high[keep]
        )


class ScaledProgram(NamedTuple):
    """A program whose variables and rows are near 1 in size, and the way back to the units it was written in.

    A variable is ``variable_unit * x``, and a row's dual is ``row_duals / row_unit``.
    """

    program: LinearProgram
    variable_unit: Float
    row_unit: Float


class _Variables(NamedTuple):
    low: Float
    high: Float
    cost: Float
    unit: Float
    is_integer: Float


class _Entries(NamedTuple):
    row: Int
    variable: Int
    coefficient: Float


class LinearBuilder:
    """Collects a linear program. `variables` and `rows` find a block's positions by its name."""

    def __init__(self) -> None:
        self.variables = Blocks()
        self.rows = Blocks()
        self._variables: list[_Variables] = []
        self._entries = [_Entries(np.empty(0, int), np.empty(0, int), np.empty(0))]
        self._row_low: list[Float] = [np.empty(0)]
        self._row_high: list[Float] = [np.empty(0)]

    def add_variables(
        self,
        name: str,
        shape: int | tuple[int, ...],
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        unit: ArrayLike = 1.0,
        integer: ArrayLike = False,
    ) -> Int:
        """Add an array of variables, and return their positions in that shape.

        `unit` is their typical size, in multiples of which the scaled program counts them. An integer's is 1.
        """
        halt_if_late()
        block = _Variables(
            low=_filled(low, shape),
            high=_filled(high, shape),
            cost=_filled(cost, shape),
            unit=_filled(unit, shape),
            is_integer=_filled(integer, shape),
        )
        self._variables.append(block)
        return self.variables.add(name, len(block.low)).reshape(shape)

    def add_rows(
        self, name: str, terms: Sequence[Term], *, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Int:
        """Require ``low <= sum of the terms <= high``, and return the rows' positions."""
        halt_if_late()
        _, first_variables = terms[0]
        rows = self.rows.add(name, len(first_variables))
        for coefficients, variables in terms:
            per_row = 1 if variables.ndim == 1 else variables.shape[1]
            values = _filled(coefficients, variables.shape)
            self._entries.append(_Entries(rows.repeat(per_row), variables.ravel(), values))
        self._row_low.append(_filled(low, len(rows)))
        self._row_high.append(_filled(high, len(rows)))
        return rows

    def build(self, scale_rows: bool = True) -> ScaledProgram:
        """Return the program, with each row divided by its largest coefficient unless told otherwise."""
        variables = _Variables._make(np.concatenate(field) for field in zip(*self._variables, strict=True))
        entries = _Entries._make(np.concatenate(field) for field in zip(*self._entries, strict=True))
        coefficients = entries.coefficient * variables.unit[entries.variable]

        row_unit = np.zeros(self.rows.size)
        if scale_rows:
            np.maximum.at(row_unit, entries.row, np.abs(coefficients))
        row_unit[row_unit == 0] = 1.0

        matrix = sparse.csr_array(
            (coefficients / row_unit[entries.row], (entries.row, entries.variable)),
            shape=(self.rows.size, self.variables.size),
        )
        matrix.eliminate_zeros()
        program = LinearProgram(
            cost=variables.cost * variables.unit,
            matrix=matrix,
            row_low=np.concatenate(self._row_low) / row_unit,
            row_high=np.concatenate(self._row_high) / row_unit,
            low=variables.low / variables.unit,
            high=variables.high / variables.unit,
            is_integer=variables.is_integer > 0,
        )
        return ScaledProgram(program, variables.unit, row_unit)


def _filled(values: ArrayLike, shape: int | tuple[int, ...]) -> Float:
    """Return the values broadcast to a shape, as a new flat array."""
    return np.broadcast_to(np.asarray(values, dtype=float), shape).flatten()
