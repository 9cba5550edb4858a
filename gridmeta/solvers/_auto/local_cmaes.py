"""A local CMA-ES, which follows the sharp ridges on which gradients and differential evolution stall."""

from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.search import Search, stage_of
from .._adapters.cmaes import CMAES, _fold
from .._local.points import reach

_FIRST_STEP = 0.01


def follow_ridge(search: Search, x: Float) -> None:
    """Search from `x`. This narrows the Search's box where that is very wide."""
    stage = stage_of(search)
    span = reach(stage, x)
    search.lower, search.upper = np.maximum(search.lower, x - span), np.minimum(search.upper, x + span)
    stage.lower, stage.upper = search.lower, search.upper
    unfolded = np.linspace(-0.05, 1.05, 1101)
    mean = np.interp((x - search.lower) / (search.upper - search.lower), _fold(unfolded), unfolded)

    class Local(CMAES):
        def _strategy(self, search: Search, population: int) -> Any:
            strategy = super()._strategy(search, population)
            strategy.mean[: len(mean)] = mean
            return strategy

    Local(population=20 + 4 * search.dimension, sigma=_FIRST_STEP, restarts=0).search(search)
