"""Inputs that act nonlinearly, as features that then enter the slots linearly.

Each formula is written once, against `Maths`, and serves arrays, casadi and Pyomo alike. A device stands for
several elements: its fields, its input and each of its features have one entry for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..._core.arrays import Float


class Maths(Protocol):
    """The functions that devices need, on one kind of vector."""

    def cos(self, x: Any) -> Any: ...

    def sin(self, x: Any) -> Any: ...

    def asin(self, x: Any) -> Any: ...

    def is_forward(self, p: Any) -> Any:
        """Return 1 for each dcline whose power is positive, and 0 for the others."""

    def weights(self, table: Tabulated, position: Any) -> Any:
        """Return the weight of each row of the table at this position."""


class _ArrayMaths:
    """Maths on populations of shape (n, elements)."""

    cos = np.cos
    sin = np.sin
    asin = np.arcsin

    def is_forward(self, p: Float) -> Float:
        return (p > 0).astype(float)

    def weights(self, table: Tabulated, position: Float) -> Float:
        """Return 1 for the row at this position and 0 for the others; NaN if the table lacks it."""
        matches = position == table.positions
        return np.where(matches.any(axis=1, keepdims=True), matches, np.nan)


ARRAYS: Any = _ArrayMaths()


class Device(Protocol):
    def features(self, x: Any, maths: Maths) -> list[Any]:
        """Return the features that follow from the device's inputs."""


@dataclass
class RatioTaps:
    """Ideal transformers of ratio u = 1 + step (position - neutral), with a complex step.

    Features: real part, imaginary part and squared size of 1 / u; of u itself for a tap at a star point.
    """

    neutral: Float
    step_real: Float
    step_imag: Float
    at_star: bool

    def features(self, x: Any, maths: Maths) -> list[Any]:
        steps = x - self.neutral
        real = steps * self.step_real + 1.0
        imag = steps * self.step_imag
        square = real * real + imag * imag
        if self.at_star:
            return [real, imag, square]
        inverse_square = 1.0 / square
        return [real * inverse_square, -imag * inverse_square, inverse_square]


@dataclass
class Rotations:
    """Phase shifters or slack angles. The angle grows with the input evenly, or by equal chords:

        angle = steps * step_rad + 2 asin(steps * half_chord),     steps = input - neutral.

    Features: the angle's cosine and sine.
    """

    neutral: Float
    step_rad: Float
    half_chord: Float

    def features(self, x: Any, maths: Maths) -> list[Any]:
        steps = x - self.neutral
        angle = steps * self.step_rad + maths.asin(steps * self.half_chord) * 2.0
        return [maths.cos(angle), maths.sin(angle)]


@dataclass
class Tabulated:
    """One element with a table of positions. Features: the weight of each row of the table."""

    positions: Float

    def features(self, x: Any, maths: Maths) -> list[Any]:
        return [maths.weights(self, x)]

    @cached_property
    def spline(self) -> Float:
        """The matrix that gives the rows' weights at a relaxed position x, by a natural cubic spline.

        It has shape (positions, positions + 2), and multiplies (|x - position|^3 for each position, 1, x).
        """
        count = len(self.positions)
        cubic = np.abs(self.positions[:, None] - self.positions) ** 3
        linear = np.column_stack([np.ones(count), self.positions])
        interpolation = np.block([[cubic, linear], [linear.T, np.zeros((2, 2))]])
        return np.linalg.inv(interpolation)[:count]


class DcLinks:
    """Dclines, whose losses fall on the receiving end.

    Features: the power sent forward, the power sent back, and 1 if it goes forward.
    """

    def features(self, x: Any, maths: Maths) -> list[Any]:
        forward = maths.is_forward(x)
        return [x * forward, x * (forward - 1.0), forward]
