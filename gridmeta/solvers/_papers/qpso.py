"""Quantum-behaved particle swarm optimisation."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.search import Search
from .._base import Swarm, positive_pair
from .qsca import keep_no_worse


@dataclass(frozen=True)
class QPSO(Swarm):
    """QPSO (Sun et al. 2004), as Turgut et al. 2014 state it in Eqs. 6-8, with their 25 x 8000.

    `beta` goes linearly from its first value to its last; it falls, as is usual for QPSO. The whole swarm
    moves at once, and points are clipped.
    """

    name = "qpso"
    population: int = 25
    beta: tuple[float, float] = (1.0, 0.5)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(beta=positive_pair("beta", self.beta))

    def default_evals(self, dimension: int) -> int:
        return self.population * 8000

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        personal, fitness = x.copy(), search.evaluate(x)
        while True:
            attractor = local_attractor(search, personal)
            jump = search.rng.laplace(size=x.shape)  # the paper's +-ln(1/u)
            x = search.clip(attractor + self._beta(search) * np.abs(personal.mean(axis=0) - x) * jump)
            keep_no_worse(personal, fitness, x, search.evaluate(x))

    def _beta(self, search: Search) -> float:
        first, last = self.beta
        return first + (last - first) * search.progress


def local_attractor(search: Search, personal: Float) -> Float:
    """Eq. 6, with c1 = c2: a point between each particle's own best and the swarm's."""
    r1, r2 = 1.0 - search.rng.random((2, *personal.shape))
    return search.best + r1 / (r1 + r2) * (personal - search.best)
