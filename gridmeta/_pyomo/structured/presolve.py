"""Linear rows in which one variable is free, turned into bounds before Ipopt sees them.

A unit that is switched off so gets a fixed power, in place of two rows that leave Ipopt no interior.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.arrays import Bool, Float, Int
from ..compile.structure import Structure
from .linear_model import sum_matrix

# Each round may fix variables that leave others alone in their rows. Ipopt copes with what is left.
_MOST_ROUNDS = 5


class Limits(NamedTuple):
    """The bounds of a model's variables in one solve."""

    lower: Float
    upper: Float

    def holding(self, is_held: Bool, x: Float) -> "Limits":
        """Return these limits with some variables fixed at their values in x."""
        return Limits(np.where(is_held, x, self.lower), np.where(is_held, x, self.upper))


class _RowBounds(NamedTuple):
    """The rows that became bounds in one round, on one side of their variables."""

    rows: Int  # among the linear rows
    variables: Int
    weights: Float
    side: float  # 1 for lower bounds, which hold back a variable whose dual is positive


class Presolved(NamedTuple):
    limits: Limits
    implied_rows: Int  # of the model; they hold within the limits
    steps: list[_RowBounds]


class Presolve:
    """Narrows limits by a model's linear rows, and afterwards gives those rows their duals back."""

    def __init__(self, structure: Structure) -> None:
        is_linear = [structure.terms.keys().isdisjoint(row) for row in structure.rows]
        self._rows = np.flatnonzero(is_linear)
        self._matrix, self._constants = sum_matrix(
            [structure.rows[i] for i in self._rows], structure.position_of
        )
        self._matrix.eliminate_zeros()
        self._entries = sparse.coo_array(self._matrix)
        self._is_equality = structure.is_equality[self._rows]

    def narrow(self, limits: Limits) -> Presolved:
        """Return the narrower limits. Where bounds cross, the variable is fixed, and some row is left broken."""
        lower = limits.lower.copy()
        upper = limits.upper.copy()
        entries = self._entries
        steps = []
        bounded_variable = np.full(len(self._rows), -1)  # of each row that has become a bound
        for _ in range(_MOST_ROUNDS):
            is_free = lower < upper
            free_counts = np.bincount(entries.row, is_free[entries.col], len(self._rows))
            is_alone = is_free[entries.col] & (free_counts[entries.row] == 1)
            rows = entries.row[is_alone]
            variables = entries.col[is_alone]
            weights = entries.data[is_alone]
            rest = self._matrix @ np.where(is_free, 0.0, lower) + self._constants
            values = -rest[rows] / weights
            bounded_variable[rows] = variables

            for side, bound, tighten in ((1.0, lower, np.maximum), (-1.0, upper, np.minimum)):
                applies = (side * weights < 0) | self._is_equality[rows]
                applies &= side * values > side * bound[variables]
                tighten.at(bound, variables[applies], values[applies])
                sets_bound = np.flatnonzero(applies & (values == bound[variables]))
                _, firsts = np.unique(variables[sets_bound], return_index=True)
                chosen = sets_bound[firsts]
                steps.append(_RowBounds(rows[chosen], variables[chosen], weights[chosen], side))

            is_crossed = lower > upper
            lower[is_crossed] = np.clip(upper, *limits)[is_crossed]
            upper[is_crossed] = lower[is_crossed]
            if np.array_equal(lower < upper, is_free):
                break
        is_implied = np.append(lower < upper, False)[bounded_variable]
        return Presolved(Limits(lower, upper), self._rows[is_implied], steps)

    def restore_duals(self, presolved: Presolved, row_duals: Float, variable_duals: Float) -> None:
        """Move the dual of each bound that stands for a row to that row, in place."""
        for rows, variables, weights, side in reversed(presolved.steps):
            is_held_back = side * variable_duals[variables] > 0
            moved = np.zeros(len(self._rows))
            moved[rows[is_held_back]] = variable_duals[variables[is_held_back]] / weights[is_held_back]
            row_duals[self._rows] += moved
            variable_duals -= moved @ self._matrix
