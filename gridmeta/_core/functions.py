"""A user's function, made to take populations and to fail clearly."""

from __future__ import annotations

from typing import Any

import numpy as np

from .arrays import Float
from .errors import InputError


class PopulationFunction:
    """One or several functions as a map from (n, d) points to (n, m) values."""

    def __init__(self, role: str, functions: Any, vectorized: bool) -> None:
        self.role = role  # what messages call it, such as "objective"
        self.vectorized = vectorized
        self.functions = list(functions) if isinstance(functions, list | tuple) else [functions]
        if not self.functions or not all(map(callable, self.functions)):
            raise InputError(f"{role} is {functions!r}. Give a function of x.")

    @classmethod
    def optional(cls, role: str, functions: Any, vectorized: bool) -> PopulationFunction | None:
        """Return None where the user gave None or an empty list."""
        absent = functions is None or (isinstance(functions, list | tuple) and not functions)
        return None if absent else cls(role, functions, vectorized)

    def __call__(self, x: Float) -> Float:
        if len(self.functions) == 1:
            return self._apply(self.functions[0], x)
        return np.hstack([self._apply(function, x) for function in self.functions])

    def scalar(self, x: Float) -> Float:
        """Return the one value of each point, shape (n,)."""
        values = self(x)
        if values.shape[1] != 1:
            raise InputError(
                f"The {self.role} returned {values.shape[1]} values for each point. Return one, "
                "or use Problem.from_residuals for a system of equations."
            )
        return values[:, 0]

    def _apply(self, function: Any, x: Float) -> Float:
        x = x.copy()  # the function may write into its argument
        if not self.vectorized:
            rows = [self._call(function, point) for point in x]
            return self._numbers(rows).reshape(len(x), -1)
        returned = self._call(function, x)
        values = self._numbers(returned)
        if isinstance(returned, list | tuple) and values.ndim == 2:
            values = values.T  # [g1(x), g2(x)] lists columns
        if values.ndim not in (1, 2) or len(values) != len(x):
            raise InputError(
                f"The {self.role} returned shape {values.shape} for points of shape {x.shape}. "
                "Return one row per point, or pass vectorized=False."
            )
        return values.reshape(len(x), -1)

    def _call(self, function: Any, x: Float) -> Any:
        try:
            values = function(x)
        except Exception as error:
            where = f"points of shape {x.shape}" if x.ndim == 2 else f"x = {np.array2string(x, threshold=12)}"
            raise InputError(
                f"The {self.role} raised {type(error).__name__}: {error}, at {where}. "
                "Mend the function, or return NaN where it is undefined."
            ) from error
        if values is None:
            raise InputError(f"The {self.role} returned None. Return its value.")
        # A function may fill and return the same buffer on every call.
        return values.copy() if isinstance(values, np.ndarray) else values

    def _numbers(self, returned: Any) -> Float:
        """Return real numbers. A complex one, such as the root of a negative number, counts as undefined."""
        try:
            values = np.asarray(returned)
            if values.dtype.kind == "c":
                values = np.where(values.imag == 0, values.real, np.nan)
            return values.astype(float, copy=False)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The {self.role} returned no array of numbers ({error}). Return as many for every point."
            ) from error
