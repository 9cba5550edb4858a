"""The quantum sine cosine algorithm. Equation numbers and symbols are those of Rizk-Allah (2021)."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.search import Search
from .._base import Swarm, positive_pair, set_fields
from .operators import keep_no_worse, linear_schedule, random_indices
from .sca import sine_cosine_step

_ITERATIONS = 600  # as in the paper
_MOVES_PER_ITERATION = 2
# Eq. 6: the first chance that a coordinate moves from the best point, and not from its own.
_FIRST_CHANCE_OF_BEST = 0.4
# Eq. 7: the sine-cosine move shrinks by this factor in each iteration, whatever the budget.
_DECAY = 0.98


@dataclass(frozen=True)
class QSCA(Swarm):
    """Q-SCA (Rizk-Allah 2021): in each iteration a sine-cosine move, and then a quantum move.

    Its name is ``"qsca"``, and its default budget 600 iterations, or 1,200 evaluations for each member.

    Parameters
    ----------
    population : int, default 30
        The number of members, at least 2.
    amplitude : float or (float, float), default (1.0, 0.0005)
        The first and last scale of the sine-cosine move, above 0: a_max and a_min of Eq. 7.
    beta : float or (float, float), default (0.8, 0.6)
        The first and last scale of the quantum move, above 0 (Eq. 15). A scale that falls far lower makes
        the population contract before it has reached the optimum.

    Notes
    -----
    Where the paper is silent, we chose: the range of `beta`; a member's attractor is the best point or a
    random member, with equal odds; points are clipped; a move is kept only if it is no worse. Eq. 11 gets
    the plus-or-minus sign that the print lacks, and the right side of Eq. 14 uses the current point.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.QSCA(population=20)
    >>> gm.solve(problem, solver, seed=1, max_evals=3000).objective < 1e-6
    True
    """

    name = "qsca"
    amplitude: tuple[float, float] = (1.0, 0.0005)
    beta: tuple[float, float] = (0.8, 0.6)

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, amplitude=positive_pair("amplitude", self.amplitude))
        set_fields(self, beta=positive_pair("beta", self.beta))

    def default_evals(self, dimension: int) -> int:
        return _MOVES_PER_ITERATION * self.population * _ITERATIONS

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        fitness = search.evaluate(x)
        while True:
            for move in (self._sine_cosine, self._quantum):
                trial = search.clip(move(search, x))
                keep_no_worse(x, fitness, trial, search.evaluate(trial))

    def _sine_cosine(self, search: Search, x: Float) -> Float:
        """Eq. 5: SCA's step, which each coordinate takes from its own value or from the best point's."""
        progress = search.progress
        iteration = search.evaluations // (_MOVES_PER_ITERATION * self.population)
        r1 = _DECAY**iteration * linear_schedule(self.amplitude, progress)  # Eq. 7
        chance_of_best = _FIRST_CHANCE_OF_BEST * (1 - progress)  # Eq. 6

        r5 = search.rng.random(x.shape)
        origin = np.where(r5 <= chance_of_best, search.best, x)
        return origin + r1 * sine_cosine_step(search, x)

    def _quantum(self, search: Search, x: Float) -> Float:
        """Eq. 14: attractor +- beta |centre - x| ln(1/u)."""
        n = len(x)
        first_beta, last_beta = self.beta
        beta = first_beta * (last_beta / first_beta) ** search.progress  # Eq. 15
        centre = x.sum(axis=0) / n  # Eq. 13

        # Half of these indices fall beyond the population, and are clipped to the best point.
        candidates = np.concatenate([x, search.best[None]])
        chosen = random_indices(search.rng, 2 * n, n)
        attractor = candidates.take(chosen, axis=0, mode="clip")

        jump = search.rng.laplace(0.0, beta, x.shape)  # the paper's +-beta ln(1/u)
        return attractor + np.abs(centre - x) * jump
