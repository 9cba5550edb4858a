"""Starting the simplex method where it ended on a similar linear program."""

from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Int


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

    def basis(self, of_new_variables: Any, of_new_rows: Any) -> tuple[list[Any], list[Any]] | None:
        """Return the status of each variable and each row of the next program; None before the first optimum."""
        if self._keys is None or self._next_keys is None:
            return None
        variables = carried(
            self._variable_statuses, self._keys.variables, self._next_keys.variables, of_new_variables
        )
        rows = carried(self._row_statuses, self._keys.rows, self._next_keys.rows, of_new_rows)
        return variables.tolist(), rows.tolist()

    def keep(self, variable_statuses: list[Any], row_statuses: list[Any]) -> None:
        """Keep the basis of that program's optimum."""
        self._keys = self._next_keys
        self._variable_statuses = np.fromiter(variable_statuses, dtype=object)
        self._row_statuses = np.fromiter(row_statuses, dtype=object)


def carried(values: np.ndarray, keys: Int, new_keys: Int, default: Any) -> np.ndarray:
    """Return the values that belong to the new keys, and the default for those that are not among the keys."""
    _, positions, new_positions = np.intersect1d(keys, new_keys, return_indices=True)
    new_values = np.empty(len(new_keys), dtype=values.dtype)
    new_values.fill(default)
    new_values[new_positions] = values[positions]
    return new_values
