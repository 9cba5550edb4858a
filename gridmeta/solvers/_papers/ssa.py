"""The salp swarm algorithm. Symbols are those of Mirjalili et al. (2017)."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.search import Search
from .._base import Swarm

ITERATIONS = 600  # our choice, equal to SCA's
# Followers move in blocks of this many, by one matrix product each. Smaller blocks take more calls, and the
# work of a block grows with the square of its size.
_BLOCK = 64


@dataclass(frozen=True)
class SSA(Swarm):
    """The salp swarm algorithm (Mirjalili et al. 2017).

    The salps form a chain. Its first half leads, by sampling ever closer to the best point, and each of the
    others follows the salp ahead. Its name is ``"ssa"``, and its default budget 600 evaluations for each salp.

    Parameters
    ----------
    population : int, default 30
        The number of salps, at least 2.

    Notes
    -----
    The paper has one leader. As in its authors' program, half the swarm leads, and points are clipped.
    A leader's step contains the lower bound itself, so precision suffers in a box far from the origin.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.SSA(population=20)
    >>> gm.solve(problem, solver, seed=1, max_evals=3000).objective < 1e-6
    True
    """

    name = "ssa"

    def default_evals(self, dimension: int) -> int:
        return self.population * ITERATIONS

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        while True:
            search.evaluate(x)
            move_salps(search, x, search.progress)
            x = search.clip(x)


def move_salps(search: Search, x: Float, progress: float) -> None:
    """Move the salps in place, without regard to the box::

        leader:      x_i = best +- c1 ((upper - lower) c2 + lower),  c1 = 2 exp(-(4 t / T)^2)
        follower:    x_i = (x_i + x_(i-1)) / 2

    c2 is uniform in [0, 1], and the salp i - 1 has moved already.
    """
    leaders = len(x) // 2
    c1 = 2 * math.exp(-((4 * progress) ** 2))
    # One draw gives both the sign and, as its size, c2.
    signed_c2 = search.rng.uniform(-1.0, 1.0, (leaders, search.dimension))
    step = (search.upper - search.lower) * signed_c2 + np.sign(signed_c2) * search.lower
    x[:leaders] = search.best + c1 * step

    for start in range(leaders, len(x), _BLOCK):
        size = min(_BLOCK, len(x) - start)
        end = start + size
        x[start:end] = _FOLLOWER_WEIGHTS[:size, : size + 1] @ x[start - 1 : end]


def _follower_weights() -> Float:
    """Return the followers' rule for a whole block, as a matrix of shape (_BLOCK, _BLOCK + 1).

    Row i gives follower i from the salp ahead of the block (column 0) and the block's own old positions.
    """
    weights = np.eye(_BLOCK + 1)
    for follower in range(1, _BLOCK + 1):
        weights[follower] = (weights[follower] + weights[follower - 1]) / 2
    return weights[1:].copy()


_FOLLOWER_WEIGHTS = _follower_weights()
