"""The operators that several algorithms share: schedules, selection, and the parts of differential evolution."""

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.search import Search

# current-to-pbest/1 takes a member and three others.
LEAST_POPULATION = 4
# Leaving an undefined region is an infinite gain. It counts as this much, so that the weights stay finite.
_LARGEST_GAIN = 1e300


def linear_schedule(ends: tuple[float, float], progress: float) -> float:
    """Return a setting that goes linearly from its first value to its last, as progress goes from 0 to 1."""
    first, last = ends
    return first + (last - first) * progress


def reduced_population(initial: int, progress: float) -> int:
    """Return the size of a population that falls linearly to `LEAST_POPULATION` over the budget."""
    size = linear_schedule((initial, LEAST_POPULATION), progress)
    return max(LEAST_POPULATION, round(size))


def keep_no_worse(x: Float, fitness: Float, trial: Float, trial_fitness: Float) -> None:
    """Replace, in place, each member whose trial is at least as good, and its fitness."""
    is_no_worse = trial_fitness <= fitness
    np.copyto(x, trial, where=is_no_worse[:, None])
    np.minimum(fitness, trial_fitness, out=fitness)


def random_indices(rng: np.random.Generator, among: int, n: int) -> Int:
    """Return n indices below `among`; faster than rng.integers on short arrays."""
    return (among * rng.random(n)).astype(np.int64)


def skip(index: Int, taken: Int) -> None:
    """In place, turn indices below m - 1 into indices below m that avoid the taken one."""
    is_at_or_beyond = index >= taken
    index += is_at_or_beyond  # these move up by one


def skip_two(index: Int, one: Int, other: Int) -> None:
    """In place, turn indices below m - 2 into indices below m that avoid two different ones."""
    for taken in (np.minimum(one, other), np.maximum(one, other)):
        skip(index, taken)


def binomial_crossover(search: Search, rate: Float) -> Bool:
    """Return which coordinates each trial takes from its mutant, shape (n, dimension): at least one."""
    n = len(rate)
    from_mutant = search.rng.random((n, search.dimension)) < rate[:, None]
    forced = random_indices(search.rng, search.dimension, n)
    from_mutant[np.arange(n), forced] = True
    return from_mutant


def midway_to_bounds(search: Search, trial: Float, parent: Float) -> Float:
    """Return the trials, with each coordinate outside the box put midway between its parent and the bound."""
    clipped = search.clip(trial)
    return np.where(clipped == trial, trial, (clipped + parent) / 2)


def lehmer_mean(values: Float, gain: Float) -> float:
    """Return sum(w v^2) / sum(w v), with weights w in proportion to the gains; 0 if all values are 0."""
    weights = np.fmin(gain, _LARGEST_GAIN) / min(gain.max(), _LARGEST_GAIN)
    weighted = weights * values
    total = weighted.sum()
    if total > 0:
        return float(weighted @ values / total)
    return 0.0
