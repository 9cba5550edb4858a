"""The sine cosine algorithm."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._core.search import Search
from .._base import Swarm, is_number


@dataclass(frozen=True)
class SCA(Swarm):
    """Sine cosine algorithm (Mirjalili 2016), with the settings of Rizk-Allah 2021: 30 x 600, a = 1.

    The paper leaves bounds open; points are clipped.
    """

    name = "sca"
    amplitude: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (is_number(self.amplitude) and self.amplitude > 0):
            raise InputError(f"amplitude is {self.amplitude!r}. Give a number above 0.")

    def default_evals(self, dimension: int) -> int:
        return self.population * 600

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        while True:
            search.evaluate(x)
            r1 = self.amplitude * (1 - search.progress)
            x = search.clip(x + r1 * sine_cosine_step(search, x))


def sine_cosine_step(search: Search, x: Float) -> Float:
    """Return sin(r2) |r3 best - x|, with r2 in [0, 2 pi] and r3 in [0, 2] for each coordinate.

    The papers toss a coin between sine and cosine. Over a full period both have one distribution.
    """
    r2, r3 = search.rng.random((2, *x.shape))
    # Single precision is ample for a random factor, and its sine is several times faster.
    return np.sin((2 * np.pi * r2).astype(np.float32)) * np.abs(r3 * (2 * search.best) - x)
