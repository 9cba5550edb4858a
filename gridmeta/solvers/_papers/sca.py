"""The sine cosine algorithm. Equation numbers and symbols are those of Rizk-Allah (2021)."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._core.search import Search
from .._base import Swarm, is_number

_ITERATIONS = 600  # as in Rizk-Allah


@dataclass(frozen=True)
class SCA(Swarm):
    """The sine cosine algorithm (Mirjalili 2016), with the settings of Rizk-Allah (2021).

    Each member swings about its own position, by an amount that grows with its distance from the best point.
    Its name is ``"sca"``, and its default budget 600 evaluations for each member.

    Parameters
    ----------
    population : int, default 30
        The number of members, at least 2.
    amplitude : float, default 1.0
        The a of Eq. 4: the scale of the first step, above 0. The scale falls linearly to 0.

    Notes
    -----
    The paper leaves bounds open; points are clipped.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.SCA(amplitude=2.0)
    >>> gm.solve(problem, solver, seed=1, max_evals=3000).objective < 10
    True
    """

    name = "sca"
    amplitude: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (is_number(self.amplitude) and self.amplitude > 0):
            raise InputError(f"amplitude is {self.amplitude!r}. Give a number above 0.")

    def default_evals(self, dimension: int) -> int:
        return self.population * _ITERATIONS

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        while True:
            search.evaluate(x)
            r1 = self.amplitude * (1 - search.progress)  # Eq. 4
            x = search.clip(x + r1 * sine_cosine_step(search, x))  # Eq. 3


def sine_cosine_step(search: Search, x: Float) -> Float:
    """Return Eq. 3's sin(r2) |r3 best - x|, with r2 in [0, 2 pi] and r3 in [0, 2] for each coordinate.

    The papers toss a coin between sine and cosine. Over a full period both have one distribution.
    """
    turns, half_r3 = search.rng.random((2, *x.shape))
    # Single precision is ample for a random factor, and its sine is several times faster.
    r2 = (2 * np.pi * turns).astype(np.float32)
    distance = np.abs(half_r3 * (2 * search.best) - x)
    return np.sin(r2) * distance
