"""The salp swarm algorithm."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.search import Search
from .._base import Swarm

# Row i gives follower i from the salp ahead of the block and the block's own old positions.
_BLOCK = 64
_CHAIN = np.tril(0.5 ** (np.arange(2, _BLOCK + 2)[:, None] - np.arange(_BLOCK + 1).clip(1)), k=1)


@dataclass(frozen=True)
class SSA(Swarm):
    """Salp swarm algorithm (Mirjalili et al. 2017), 30 x 600.

    The paper has one leader. As in its authors' program, half the swarm leads, and points are clipped.
    A leader's step contains the lower bound itself, so precision suffers in a box far from the origin.
    """

    name = "ssa"

    def default_evals(self, dimension: int) -> int:
        return self.population * 600

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        while True:
            search.evaluate(x)
            move_salps(search, x, search.progress)
            x = search.clip(x)


def move_salps(search: Search, x: Float, progress: float) -> None:
    """In place, send leaders to best +- c1 (width u + lower), and each follower halfway to the one ahead."""
    leaders = len(x) // 2
    c1 = 2 * math.exp(-((4 * progress) ** 2))
    # One draw gives both the sign and, as its size, u.
    signed = search.rng.uniform(-1.0, 1.0, (leaders, search.dimension))
    x[:leaders] = search.best + c1 * ((search.upper - search.lower) * signed + np.sign(signed) * search.lower)
    for first in range(leaders, len(x), _BLOCK):
        n = min(_BLOCK, len(x) - first)
        x[first : first + n] = _CHAIN[:n, : n + 1] @ x[first - 1 : first + n]
