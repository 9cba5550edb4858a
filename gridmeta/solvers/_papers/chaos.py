"""Thirteen chaotic maps (Turgut et al. 2014), as streams of numbers in (0, 1) that cannot collapse."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import unknown

# Most maps have a fixed point at an end of their range, and are slow to leave its neighbourhood.
_EDGE = 1e-10
# A stream is compared with its state of up to this many steps ago, which finds any shorter cycle.
_LONGEST_CYCLE = 256


class Map(NamedTuple):
    """One step of a map, and the open range in which it stays chaotic."""

    step: Callable[[Float], Float]
    low: float = _EDGE
    high: float = 1 - _EDGE


def _intermittency(x: Float, e: float = 1e-4, p: float = 0.5) -> Float:
    return np.where(x <= p, e + x + (1 - e - p) / p**2 * x**2, (x - p) / (1 - p))


def _liebovitch(x: Float, p1: float = 0.3, p2: float = 0.7) -> Float:
    alpha = p2 * (1 - (p2 - p1)) / p1
    beta = (p2 - 1 - p1 * (p2 - p1)) / (p2 - 1)
    return np.where(x <= p1, alpha * x, np.where(x <= p2, (p2 - x) / (p2 - p1), 1 - beta * (1 - x)))


def _piecewise(x: Float, p: float = 0.4) -> Float:
    folded = np.minimum(x, 1 - x)
    return np.where(folded < p, folded / p, (folded - p) / (0.5 - p))


# With a slope of 2, the Bernoulli and tent maps would shift out every bit of a float within 55 steps.
MAPS = {
    "bernoulli": Map(lambda x: np.where(x <= 0.6, x / 0.6, (x - 0.6) / 0.4)),
    "chebyshev": Map(lambda x: np.cos(4 * np.arccos(x)), low=_EDGE - 1),
    "circle": Map(lambda x: (x + 0.2 - 0.5 / (2 * np.pi) * np.sin(2 * np.pi * x)) % 1),
    "gauss": Map(lambda x: (1 / x) % 1),
    "intermittency": Map(_intermittency),
    "iterative": Map(lambda x: np.sin(0.7 * np.pi / x), low=_EDGE - 1),
    "liebovitch": Map(_liebovitch),
    "logistic": Map(lambda x: 4 * x * (1 - x)),
    "piecewise": Map(_piecewise),
    "sine": Map(lambda x: np.sin(np.pi * x)),
    "singer": Map(lambda x: 1.07 * x * (7.86 + x * (-23.31 + x * (28.75 - 13.302875 * x))), high=0.999),
    "sinusoidal": Map(lambda x: 2.3 * x**2 * np.sin(np.pi * x), low=0.45, high=0.92),
    "tent": Map(lambda x: np.where(x < 0.7, x / 0.7, (1 - x) / 0.3)),
}


def map_name(name: object) -> str:
    """Return the map's own spelling, or refuse the name."""
    if not isinstance(name, str) or name.lower() not in MAPS:
        raise unknown("chaotic_map", name, MAPS)
    return name.lower()


class Chaos:
    """An array of independent streams. One that repeats itself or leaves its range starts afresh."""

    def __init__(self, name: str, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        self.map, self.rng = MAPS[name], rng
        self.state = self.checkpoint = rng.uniform(self.map.low, self.map.high, shape)
        self.steps = 0

    def draw(self) -> Float:
        """Advance every stream. The result lies in (0, 1), and must not be written to."""
        step, low, high = self.map
        x = step(self.state)
        alive = (x > low) & (x < high) & (x != self.state) & (x != self.checkpoint)
        if not alive.all():
            x = np.where(alive, x, self.rng.uniform(low, high, x.shape))
        self.state, self.steps = x, self.steps + 1
        if self.steps % _LONGEST_CYCLE == 0:
            self.checkpoint = x
        return (x + 1) / 2 if low < 0 else x
