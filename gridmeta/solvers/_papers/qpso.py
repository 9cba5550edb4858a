"""Quantum-behaved particle swarm optimisation. Equation numbers are those of Turgut et al. (2014)."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.search import Search
from .._base import Swarm, positive_pair, set_fields
from .operators import keep_no_worse, linear_schedule

_ITERATIONS = 8000  # as in Turgut et al.


@dataclass(frozen=True)
class QPSO(Swarm):
    """QPSO (Sun et al. 2004), as Turgut et al. (2014) state it in Eqs. 6-8.

    Each particle jumps to a random point about an attractor between its own best point and the swarm's.
    Its name is ``"qpso"``, and its default budget 8,000 evaluations for each particle.

    Parameters
    ----------
    population : int, default 25
        The number of particles, at least 2.
    beta : float or (float, float), default (1.0, 0.5)
        The first and last contraction-expansion coefficient, above 0, which scales the jump. It changes
        linearly; by default it falls, as is usual for QPSO.

    Notes
    -----
    The whole swarm moves at once, and points are clipped.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.QPSO(beta=0.75)
    >>> gm.solve(problem, solver, seed=1, max_evals=3000).objective < 1e-6
    True
    """

    name = "qpso"
    population: int = 25
    beta: tuple[float, float] = (1.0, 0.5)

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, beta=positive_pair("beta", self.beta))

    def default_evals(self, dimension: int) -> int:
        return self.population * _ITERATIONS

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        personal_best = x.copy()
        personal_fitness = search.evaluate(x)
        while True:
            attractor = local_attractor(search, personal_best)  # Eq. 6
            mean_best = personal_best.mean(axis=0)  # Eq. 8
            beta = linear_schedule(self.beta, search.progress)
            jump = search.rng.laplace(size=x.shape)  # the paper's +-ln(1/u)

            x = search.clip(attractor + beta * np.abs(mean_best - x) * jump)  # Eq. 7
            keep_no_worse(personal_best, personal_fitness, x, search.evaluate(x))


def local_attractor(search: Search, personal_best: Float) -> Float:
    """Eq. 6, with c1 = c2: a point between each particle's own best and the swarm's."""
    r1, r2 = 1.0 - search.rng.random((2, *personal_best.shape))  # in (0, 1], so their sum is never 0
    phi = r1 / (r1 + r2)
    return search.best + phi * (personal_best - search.best)
