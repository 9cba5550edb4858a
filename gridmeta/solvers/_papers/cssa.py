"""The chaotic salp swarm algorithm."""

from dataclasses import dataclass

import numpy as np

from ..._core.search import Search
from .._base import Swarm, set_fields
from .chaos import ChaoticStreams, map_name
from .ssa import ITERATIONS, move_salps

# A salp this near the box, as a share of its width, is on the bound. Else the way back can be endless.
_ON_BOUND = 1e-12


@dataclass(frozen=True)
class CSSA(Swarm):
    """CSSA (El-Shorbagy et al. 2022): `SSA`, with a chaotic move in place of clipping.

    A salp outside the box is not evaluated, and moves to ``best + z (x - best)``, with a chaotic stream z
    for each coordinate. Salps inside the box move as in `SSA`. Its name is ``"cssa"``, and its default
    budget 600 evaluations for each salp.

    Parameters
    ----------
    population : int, default 30
        The number of salps, at least 2.
    chaotic_map : str, default "logistic"
        The source of z: "bernoulli", "chebyshev", "circle", "gauss", "intermittency", "iterative",
        "liebovitch", "logistic", "piecewise", "sine", "singer", "sinusoidal" or "tent".

    Notes
    -----
    The chaotic step is a reconstruction from the paper's description in words. The population and the budget
    are ours too. The paper gives a salp outside the box the best value as its fitness. Here it gets none,
    and costs no evaluation.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.CSSA(chaotic_map="tent")
    >>> gm.solve(problem, solver, seed=1, max_evals=3000).objective < 1e-6
    True
    """

    name = "cssa"
    chaotic_map: str = "logistic"

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, chaotic_map=map_name(self.chaotic_map))

    def default_evals(self, dimension: int) -> int:
        return self.population * ITERATIONS

    def search(self, search: Search) -> None:
        n = self.population
        x = search.uniform(n)
        chaos = ChaoticStreams(self.chaotic_map, x.shape, search.rng)
        margin = _ON_BOUND * (search.upper - search.lower)
        lower = search.lower - margin
        upper = search.upper + margin
        progress = 0.0
        while True:
            # t / T counts iterations. Skipped evaluations lengthen the run, so T is estimated anew each time.
            evals_left = max(n, search.max_evals - search.evaluations)
            progress += (1 - progress) * n / evals_left

            is_outside = np.logical_or.reduce((x < lower) | (x > upper), axis=1)
            search.evaluate(x[~is_outside])

            if is_outside.any():
                towards_best = search.best + chaos.draw() * (x - search.best)
                move_salps(search, x, progress)
                np.copyto(x, towards_best, where=is_outside[:, None])
            else:
                move_salps(search, x, progress)
