"""Cutting a program into parts: by holding the other variables, or by pricing the rows between them."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._programs.linear import LinearProgram
from ..._programs.warm_start import Keys


class Part(NamedTuple):
    """The program of some variables, and where its variables and rows stand in the whole program."""

    program: LinearProgram
    variables: Int
    rows: Int

    def own_keys(self, keys: Keys) -> Keys:
        """Return those of the whole program's keys that belong to this part."""
        return Keys(keys.variables[self.variables], keys.rows[self.rows])


class Parts:
    """A program, held so that a small part of it can be taken without a pass over its whole matrix."""

    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        self._by_column = program.matrix.tocsc()

    def part(self, is_free: Bool, x: Float) -> Part:
        """Return the part of some variables, with all others fixed at x."""
        program = self._program
        free = np.flatnonzero(is_free)
        rows = np.unique(self._by_column[:, free].indices)
        matrix = program.matrix[rows]
        fixed_part = matrix @ np.where(is_free, 0.0, x)
        own_program = LinearProgram(
            cost=program.cost[free],
            matrix=matrix[:, free],
            row_low=program.row_low[rows] - fixed_part,
            row_high=program.row_high[rows] - fixed_part,
            low=program.low[free],
            high=program.high[free],
            is_integer=program.is_integer[free],
        )
        return Part(own_program, free, rows)


class Separated(NamedTuple):
    """A program in which the rows ``A x`` between parts have given way to their prices y.

    Those rows have the sides b that the signs of y point to. For any y::

        optimum >= y @ b + sum over the parts of min (cost - A.T @ y) @ x
    """

    program: LinearProgram
    is_kept: Bool  # which of the original rows it has
    constant: float  # y @ b


def is_between_parts(program: LinearProgram, part_of_variable: Int) -> Bool:
    """Tell for each row whether it has variables of several parts."""
    entries = program.matrix.tocoo()
    first_part = np.full(len(program.row_low), part_of_variable.max())
    last_part = np.full(len(program.row_low), part_of_variable.min())
    np.minimum.at(first_part, entries.row, part_of_variable[entries.col])
    np.maximum.at(last_part, entries.row, part_of_variable[entries.col])
    return np.asarray(first_part < last_part)


def separated(program: LinearProgram, part_of_variable: Int, row_duals: Float) -> Separated:
    """Return the Lagrangian relaxation of the rows between parts, at these prices."""
    is_between = is_between_parts(program, part_of_variable)
    side = np.where(row_duals > 0, program.row_low, program.row_high)
    is_priced = is_between & np.isfinite(side)
    prices = np.where(is_priced, row_duals, 0.0)
    within = program.with_rows(~is_between)._replace(cost=program.cost - program.matrix.T @ prices)
    return Separated(within, ~is_between, float(prices[is_priced] @ side[is_priced]))
