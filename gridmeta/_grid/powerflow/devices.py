"""Inputs that act nonlinearly, as features that then enter the slots linearly.

Each formula is written once, against `Maths`, and serves arrays, casadi and Pyomo alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..._core.arrays import Float


class Maths(Protocol):
    """Element-wise functions and a few array operations on one kind of vector."""

    def cos(self, x: Any) -> Any: ...
    def sin(self, x: Any) -> Any: ...
    def asin(self, x: Any) -> Any: ...
    def is_forward(self, p: Any) -> Any: ...
    def weights(self, table: "Tabulated", position: Any) -> Any: ...


class _Arrays:
    """Populations of shape (n, elements)."""

    cos, sin, asin = np.cos, np.sin, np.arcsin

    def is_forward(self, p: Float) -> Float:
        return (p > 0).astype(float)

    def weights(self, table: "Tabulated", position: Float) -> Float:
        chosen = position == table.positions
        return np.where(chosen.any(axis=1, keepdims=True), chosen, np.nan)


ARRAYS: Any = _Arrays()


class Device(Protocol):
    def features(self, x: Any, maths: Maths) -> list[Any]: ...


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
        real, imag = steps * self.step_real + 1.0, steps * self.step_imag
        square = real * real + imag * imag
        if self.at_star:
            return [real, imag, square]
        inverse = 1.0 / square
        return [real * inverse, -imag * inverse, inverse]


@dataclass
class Turns:
    """Rotations: cosine and sine of an angle that grows evenly, or by equal chords, with the input."""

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
        """Map (|x - position|^3 ..., 1, x) to the weights of a natural cubic spline, for a relaxed position."""
        count = len(self.positions)
        tail = np.column_stack([np.ones(count), self.positions])
        cubes = np.abs(self.positions[:, None] - self.positions) ** 3
        return np.linalg.inv(np.block([[cubes, tail], [tail.T, np.zeros((2, 2))]]))[:count]


class DcLinks:
    """Features: the power sent forward, the power sent back, and 1 if it goes forward."""

    def features(self, x: Any, maths: Maths) -> list[Any]:
        forward = maths.is_forward(x)
        return [x * forward, x * (forward - 1.0), forward]
