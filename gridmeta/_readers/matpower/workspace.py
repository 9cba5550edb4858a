"""The variables of a MATLAB script, and the limit on how many numbers it may make."""

from typing import Any

import numpy as np

from ..._core.arrays import Float

# As floats, these take 400 MB.
MAX_NUMBERS = 50_000_000


class Unreadable(Exception):
    """A piece of MATLAB that is wrong, or beyond what this reader follows. `line` counts from 1."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


class Workspace:
    """Variables by dotted name, such as "mpc.bus".

    A value is a two-dimensional float array, a text or a list of texts. A variable that could not be worked
    out holds its `Unreadable`.
    """

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self._numbers_made = 0

    def matrix(self, name: str) -> Float:
        """Return a variable that must hold numbers."""
        value = self.values.get(name)
        if isinstance(value, Unreadable):
            raise value
        if not isinstance(value, np.ndarray):
            raise Unreadable(f"{name} is not a known number or matrix")
        return value

    def define(self, constants: dict[str, int]) -> None:
        for name, number in constants.items():
            self.values[name] = as_matrix(number)

    def remove(self, name: str) -> None:
        """Forget a variable and all of its fields."""
        self.values = {key: value for key, value in self.values.items() if key.partition(".")[0] != name}

    def count_numbers(self, count: float) -> None:
        """Count numbers before making them, so that a short file cannot fill the memory."""
        fits = self._numbers_made + count <= MAX_NUMBERS  # false for NaN too
        if not fits:
            raise Unreadable(f"the file makes more than {MAX_NUMBERS:,} numbers")
        self._numbers_made += int(count)


def as_matrix(number: float) -> Float:
    """Return a number as MATLAB holds it, in the shape (1, 1)."""
    return np.array([[float(number)]])
