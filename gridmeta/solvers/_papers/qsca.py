"""The quantum sine cosine algorithm."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.search import Search
from .._base import Swarm, positive_pair
from .sca import sine_cosine_step


@dataclass(frozen=True)
class QSCA(Swarm):
    """Q-SCA (Rizk-Allah 2021): a sine-cosine move, then a quantum move, 30 x 600 with two evaluations each.

    Where the paper is silent, we chose: beta falls from 0.8 to 0.6; a member's attractor is the best point
    or a random member, with equal odds; points are clipped; a move is kept only if it is no worse.
    Eq. 11 gets the plus-or-minus sign that the print lacks.
    """

    name = "qsca"
    amplitude: tuple[float, float] = (1.0, 0.0005)
    beta: tuple[float, float] = (0.8, 0.6)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(amplitude=positive_pair("amplitude", self.amplitude), beta=positive_pair("beta", self.beta))

    def default_evals(self, dimension: int) -> int:
        return 2 * self.population * 600

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        fitness = search.evaluate(x)
        while True:
            for move in (self._sine_cosine, self._quantum):
                trial = search.clip(move(search, x))
                keep_no_worse(x, fitness, trial, search.evaluate(trial))

    def _sine_cosine(self, search: Search, x: Float) -> Float:
        (first, last), progress = self.amplitude, search.progress
        iteration = search.evaluations // (2 * self.population)
        r1 = 0.98**iteration * (first + (last - first) * progress)
        base = np.where(search.rng.random(x.shape) <= 0.4 * (1 - progress), search.best, x)
        return base + r1 * sine_cosine_step(search, x)

    def _quantum(self, search: Search, x: Float) -> Float:
        (first, last), n = self.beta, len(x)
        beta = first * (last / first) ** search.progress
        # Half of these picks fall beyond the population, on the best point.
        pick = (2 * n * search.rng.random(n)).astype(np.intp)
        attractor = np.concatenate([x, search.best[None]]).take(pick, axis=0, mode="clip")
        # A Laplace variate is the paper's +-ln(1/u).
        return attractor + np.abs(x.sum(axis=0) / n - x) * search.rng.laplace(0.0, beta, x.shape)


def keep_no_worse(x: Float, fitness: Float, trial: Float, trial_fitness: Float) -> None:
    """Replace, in place, each member whose trial is at least as good."""
    np.copyto(x, trial, where=(trial_fitness <= fitness)[:, None])
    np.minimum(fitness, trial_fitness, out=fitness)
