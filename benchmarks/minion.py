"""minionpy's algorithms as gridmeta solvers, for the CEC benchmarks."""

from dataclasses import dataclass

import minionpy
import numpy as np

import gridmeta as gm


@dataclass(frozen=True)
class Minion(gm.Solver):
    """One of minionpy's algorithms with its default settings."""

    algorithm: str

    def search(self, search):
        def objective(points):
            # minionpy may overrun its budget, and the driver's halt should not cross its C++ code.
            x = np.array(points)[: search.max_evals - search.evaluations]
            return search.evaluate(x).tolist() + [1e300] * (len(points) - len(x))

        bounds = list(zip(search.lower.tolist(), search.upper.tolist(), strict=True))
        seed = int(search.rng.integers(2**31))
        getattr(minionpy, self.algorithm)(objective, bounds, maxevals=search.max_evals, seed=seed).optimize()
