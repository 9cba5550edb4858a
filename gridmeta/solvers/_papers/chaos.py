"""Thirteen chaotic maps, as streams of numbers in (0, 1) that cannot collapse.

Equation numbers and symbols are those of Turgut et al. (2014). docs/solvers.md says which constants are ours.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import unknown

# Most maps have a fixed point at an end of their range, and are slow to leave its neighbourhood.
_EDGE = 1e-10
# A stream is compared with its state of up to this many steps ago, which finds any shorter cycle.
_LONGEST_CYCLE = 256


def _bernoulli(x: Float) -> Float:
    """The paper names it only. With the usual break at 0.5, every bit of a float is gone within 55 steps."""
    return np.where(x <= 0.6, x / 0.6, (x - 0.6) / 0.4)


def _chebyshev(x: Float, order: int = 4) -> Float:
    """Eq. 9, with a fixed order in place of the step number."""
    return np.cos(order * np.arccos(x))


def _circle(x: Float, a: float = 0.5, b: float = 0.2) -> Float:
    """Eq. 10, whose a - 2 pi is read as a / (2 pi)."""
    return (x + b - a / (2 * np.pi) * np.sin(2 * np.pi * x)) % 1


def _gauss(x: Float) -> Float:
    """Eq. 11."""
    return (1 / x) % 1


def _intermittency(x: Float, epsilon: float = 1e-4, p: float = 0.5) -> Float:
    """Eq. 12."""
    c = (1 - epsilon - p) / p**2
    return np.where(x <= p, epsilon + x + c * x**2, (x - p) / (1 - p))


def _iterative(x: Float, a: float = 0.7) -> Float:
    """Eq. 13."""
    return np.sin(a * np.pi / x)


def _liebovitch(x: Float, p1: float = 0.3, p2: float = 0.7) -> Float:
    """Eqs. 14 and 15."""
    alpha = p2 * (1 - (p2 - p1)) / p1
    beta = (p2 - 1 - p1 * (p2 - p1)) / (p2 - 1)
    above_p1 = np.where(x <= p2, (p2 - x) / (p2 - p1), 1 - beta * (1 - x))
    return np.where(x <= p1, alpha * x, above_p1)


def _logistic(x: Float) -> Float:
    """Eq. 16."""
    return 4 * x * (1 - x)


def _piecewise(x: Float, p: float = 0.4) -> Float:
    """Eq. 17, whose four pieces are symmetric about 0.5."""
    folded = np.minimum(x, 1 - x)
    return np.where(folded < p, folded / p, (folded - p) / (0.5 - p))


def _sine(x: Float) -> Float:
    """Eq. 18, with a = 4."""
    return np.sin(np.pi * x)


def _singer(x: Float, mu: float = 1.07) -> Float:
    """Eq. 19, in Horner's form."""
    return mu * x * (7.86 + x * (-23.31 + x * (28.75 - 13.302875 * x)))


def _sinusoidal(x: Float, a: float = 2.3) -> Float:
    """Eq. 20."""
    return a * x**2 * np.sin(np.pi * x)


def _tent(x: Float) -> Float:
    """Eq. 21."""
    return np.where(x < 0.7, x / 0.7, (1 - x) / 0.3)


class ChaoticMap(NamedTuple):
    """One step of a map, and the open range in which it stays chaotic."""

    step: Callable[[Float], Float]
    low: float = _EDGE
    high: float = 1 - _EDGE


MAPS = {
    "bernoulli": ChaoticMap(_bernoulli),
    "chebyshev": ChaoticMap(_chebyshev, low=_EDGE - 1),
    "circle": ChaoticMap(_circle),
    "gauss": ChaoticMap(_gauss),
    "intermittency": ChaoticMap(_intermittency),
    "iterative": ChaoticMap(_iterative, low=_EDGE - 1),
    "liebovitch": ChaoticMap(_liebovitch),
    "logistic": ChaoticMap(_logistic),
    "piecewise": ChaoticMap(_piecewise),
    "sine": ChaoticMap(_sine),
    "singer": ChaoticMap(_singer, high=0.999),  # it diverges from starts nearer to 1
    "sinusoidal": ChaoticMap(_sinusoidal, low=0.45, high=0.92),  # it falls to 0 from starts outside
    "tent": ChaoticMap(_tent),
}


def map_name(name: object) -> str:
    """Return the map's own spelling, or refuse the name."""
    if not isinstance(name, str) or name.lower() not in MAPS:
        raise unknown("chaotic_map", name, MAPS)
    return name.lower()


class ChaoticStreams:
    """An array of independent streams of one map. One that repeats itself or leaves its range starts afresh."""

    def __init__(self, name: str, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        self.map = MAPS[name]
        self.rng = rng
        self.state = rng.uniform(self.map.low, self.map.high, shape)
        self.checkpoint = self.state
        self.steps = 0

    def draw(self) -> Float:
        """Advance every stream. The result lies in (0, 1), and must not be written to."""
        low = self.map.low
        high = self.map.high
        x = self.map.step(self.state)

        is_in_range = (x > low) & (x < high)
        is_new = (x != self.state) & (x != self.checkpoint)
        is_chaotic = is_in_range & is_new
        if not is_chaotic.all():
            x = np.where(is_chaotic, x, self.rng.uniform(low, high, x.shape))

        self.state = x
        self.steps += 1
        if self.steps % _LONGEST_CYCLE == 0:
            self.checkpoint = x

        if low < 0:  # the map's range is (-1, 1)
            return (x + 1) / 2
        return x
