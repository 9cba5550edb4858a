"""The chaotic salp swarm algorithm."""

from dataclasses import dataclass

import numpy as np

from ..._core.search import Search
from .._base import Swarm
from .chaos import Chaos, map_name
from .ssa import move_salps

# A salp this near the box, as a share of its width, is on the bound. Else the way back can be endless.
_ON_BOUND = 1e-12


@dataclass(frozen=True)
class CSSA(Swarm):
    """CSSA (El-Shorbagy and Eldesoky 2022): SSA, with a chaotic move in place of clipping. 30 x 600.

    The chaotic step is a reconstruction: our copy of the paper lacks its equations, the population and
    the iteration count. A salp outside the box is not evaluated, and moves to best + z (x - best), with a
    chaotic stream z for each coordinate. It does not get the best value as its fitness, as the paper says,
    and it costs no evaluation. Salps inside the box move as in `SSA`.
    """

    name = "cssa"
    chaotic_map: str = "logistic"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(chaotic_map=map_name(self.chaotic_map))

    def default_evals(self, dimension: int) -> int:
        return self.population * 600

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        chaos = Chaos(self.chaotic_map, x.shape, search.rng)
        margin = _ON_BOUND * (search.upper - search.lower)
        lower, upper = search.lower - margin, search.upper + margin
        progress = 0.0
        while True:
            outside = np.logical_or.reduce((x < lower) | (x > upper), axis=1)
            # t / T counts iterations. Skipped evaluations lengthen the run, so T is estimated anew each time.
            progress += (1 - progress) * len(x) / max(len(x), search.max_evals - search.evaluations)
            search.evaluate(x[~outside])
            drawn_in = search.best + chaos.draw() * (x - search.best) if outside.any() else x
            move_salps(search, x, progress)
            np.copyto(x, drawn_in, where=outside[:, None])
