"""Random points for the tests of the benchmarks."""

import numpy as np


def sample(problem, count, seed=0):
    return np.random.default_rng(seed).uniform(problem.lower, problem.upper, (count, problem.dimension))
