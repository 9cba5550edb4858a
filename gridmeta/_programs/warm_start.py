"""Starting the simplex method where it ended on a similar linear program."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from .._core.arrays import Int

# HiGHS's Devex pricing. Its default would first spend a solve for each row on the weights of the given basis.
_DEVEX = 1


class Keys(NamedTuple):
    """A number for each variable and each row, by which it is known again in another program."""

    variables: Int
    rows: Int


class WarmStart:
    """Carries the basis from one program to the next. They may differ in any way, since HiGHS mends a basis."""

    def __init__(self) -> None:
        self._next_keys: Keys | None = None
        self._keys: Keys | None = None
        self._variable_statuses = np.empty(0, dtype=object)
        self._row_statuses = np.empty(0, dtype=object)

    def for_program(self, keys: Keys) -> "WarmStart":
        """Say which program is solved next, and return this start."""
        self._next_keys = keys
        return self

    def give_to(self, highs: Any) -> None:
        """Set the basis, if there is one yet. What is new starts as a slack row or as a variable at a bound."""
        if self._keys is None or self._next_keys is None:
            return
        status = highspy.HighsBasisStatus
        basis = highspy.HighsBasis()
        basis.col_status = carried(
            self._variable_statuses, self._keys.variables, self._next_keys.variables, status.kNonbasic
        ).tolist()
        basis.row_status = carried(self._row_statuses, self._keys.rows, self._next_keys.rows, status.kBasic).tolist()
        basis.alien = True  # it may have too many or too few basic entries
        highs.setBasis(basis)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def take_from(self, highs: Any) -> None:
        """Keep the basis of an optimum."""
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return
        basis = highs.getBasis()
        if basis.valid:
            self._keys = self._next_keys
            self._variable_statuses = np.fromiter(basis.col_status, dtype=object)
            self._row_statuses = np.fromiter(basis.row_status, dtype=object)


def carried(values: np.ndarray, keys: Int, new_keys: Int, default: Any) -> np.ndarray:
    """Return the values that belong to the new keys, and the default for those that are not among the keys."""
    _, positions, new_positions = np.intersect1d(keys, new_keys, return_indices=True)
    new_values = np.empty(len(new_keys), dtype=values.dtype)
    new_values.fill(default)
    new_values[new_positions] = values[positions]
    return new_values
