"""Chaotic quantum-behaved particle swarm optimisation."""

from dataclasses import dataclass

import numpy as np

from ..._core.search import Search
from .._base import share
from .chaos import Chaos, map_name
from .qpso import QPSO, local_attractor
from .qsca import keep_no_worse


@dataclass(frozen=True)
class LQPSO(QPSO):
    """L-QPSO (Turgut et al. 2014): QPSO in which some particles jump by a chaotic map. 25 x 8000.

    `mutation` is the first share of such particles; it falls to 0 (Eq. 23). `beta` rises, as Eq. 24 does with
    the paper's constants. Departure: Algorithm 1 blurs every attractor by the Gaussian of Eq. 22, which
    costs many digits; we blur only those of the chaotic particles. Eq. 22's deviation and Algorithm 1's
    step get the absolute values that the print lacks. The whole swarm moves at once; points are clipped.
    """

    name = "lqpso"
    beta: tuple[float, float] = (0.5, 1.0)
    mutation: float = 0.4
    chaotic_map: str = "logistic"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(mutation=share("mutation", self.mutation), chaotic_map=map_name(self.chaotic_map))

    def search(self, search: Search) -> None:
        rng, x = search.rng, search.uniform(self.population)
        personal, fitness = x.copy(), search.evaluate(x)
        chaos = Chaos(self.chaotic_map, x.shape, rng)
        while True:
            attractor, mean = local_attractor(search, personal), personal.mean(axis=0)
            jump = rng.laplace(size=x.shape)  # the paper's +-ln(1/u)
            chaotic = np.flatnonzero(rng.random(len(x)) < self.mutation * (1 - search.progress))
            if len(chaotic):
                blur = rng.standard_normal((len(chaotic), search.dimension))
                attractor[chaotic] += blur * np.abs(mean - personal[chaotic])
                jump[chaotic] = np.copysign(np.log(chaos.draw()[chaotic]), jump[chaotic])
            x = search.clip(attractor + self._beta(search) * np.abs(mean - x) * jump)
            keep_no_worse(personal, fitness, x, search.evaluate(x))
