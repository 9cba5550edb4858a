"""Chaotic quantum-behaved particle swarm optimisation. Equation numbers are those of Turgut et al. (2014)."""

from dataclasses import dataclass

import numpy as np

from ..._core.search import Search
from .._base import set_fields, share
from .chaos import ChaoticStreams, map_name
from .operators import keep_no_worse, linear_schedule
from .qpso import QPSO, local_attractor


@dataclass(frozen=True)
class LQPSO(QPSO):
    """L-QPSO (Turgut et al. 2014): `QPSO` in which some particles jump by a chaotic map.

    Its name is ``"lqpso"``, and its default budget 8,000 evaluations for each particle.

    Parameters
    ----------
    population : int, default 25
        The number of particles, at least 2.
    beta : float or (float, float), default (0.5, 1.0)
        The first and last contraction-expansion coefficient, above 0, which scales the jump. By default it
        rises, as Eq. 24 does with the paper's constants.
    mutation : float, default 0.4
        The first chance that a particle jumps chaotically, from 0 to 1. It falls linearly to 0 (Eq. 23).
    chaotic_map : str, default "logistic"
        "bernoulli", "chebyshev", "circle", "gauss", "intermittency", "iterative", "liebovitch", "logistic",
        "piecewise", "sine", "singer", "sinusoidal" or "tent".

    Notes
    -----
    Algorithm 1 blurs every attractor by the Gaussian of Eq. 22, which costs many digits; we blur only those
    of the chaotic particles. Eq. 22's deviation and Algorithm 1's step get the absolute values that the
    print lacks. The whole swarm moves at once, and points are clipped.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.LQPSO(mutation=0.2, chaotic_map="sine")
    >>> gm.solve(problem, solver, seed=1, max_evals=3000).objective < 1e-6
    True
    """

    name = "lqpso"
    beta: tuple[float, float] = (0.5, 1.0)
    mutation: float = 0.4
    chaotic_map: str = "logistic"

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, mutation=share("mutation", self.mutation))
        set_fields(self, chaotic_map=map_name(self.chaotic_map))

    def search(self, search: Search) -> None:
        rng = search.rng
        x = search.uniform(self.population)
        personal_best = x.copy()
        personal_fitness = search.evaluate(x)
        chaos = ChaoticStreams(self.chaotic_map, x.shape, rng)
        while True:
            attractor = local_attractor(search, personal_best)  # Eq. 6
            mean_best = personal_best.mean(axis=0)  # Eq. 8
            beta = linear_schedule(self.beta, search.progress)  # Eq. 24
            jump = rng.laplace(size=x.shape)  # the paper's +-ln(1/u)

            mutation_rate = self.mutation * (1 - search.progress)  # Eq. 23
            chaotic = np.flatnonzero(rng.random(len(x)) < mutation_rate)
            if len(chaotic):
                deviation = np.abs(mean_best - personal_best[chaotic])
                attractor[chaotic] += rng.standard_normal(deviation.shape) * deviation  # Eq. 22
                # The chaotic variable takes the place of u, and the jump keeps its sign.
                phi = chaos.draw()[chaotic]
                jump[chaotic] = np.copysign(np.log(phi), jump[chaotic])

            x = search.clip(attractor + beta * np.abs(mean_best - x) * jump)  # Algorithm 1
            keep_no_worse(personal_best, personal_fitness, x, search.evaluate(x))
