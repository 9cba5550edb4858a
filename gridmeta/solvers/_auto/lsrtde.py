"""L-SRTDE (Stanovov and Semenkin 2024), the main evolutionary algorithm of `auto`."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.search import Search
from .._papers.operators import binomial_crossover, lehmer_mean, random_indices, reduced_population

# The algorithm's own settings; the docstrings below have the formulas that they belong to.
_FIRST_SUCCESS_RATE = 0.5
_MEMORY_SLOTS = 5
_CROSSOVER_DEVIATION = 0.05
_RANK_PRESSURE = 3.0
_MOST_ELITE_SHARE = 0.7
_ELITE_DECAY = 7
_LEAST_ELITE = 2
_LEAST_SCALE = 0.4
_SCALE_RISE = 0.25
_SCALE_STEEPNESS = 5
_SCALE_DEVIATION = 0.02


class _Population(NamedTuple):
    x: Float  # (n, dimension)
    fitness: Float  # (n,)

    def ranking(self) -> Int:
        """Return the rows from the best to the worst."""
        return self.fitness.argsort(kind="stable")

    def take(self, rows: Int) -> "_Population":
        return _Population(self.x[rows], self.fitness[rows])

    def joined(self, other: "_Population") -> "_Population":
        return _Population(np.concatenate([self.x, other.x]), np.concatenate([self.fitness, other.fitness]))


class _CrossoverMemory:
    """Means of the crossover rates that succeeded. Each generation with a gain updates the next slot."""

    def __init__(self) -> None:
        self._means = np.ones(_MEMORY_SLOTS)
        self._next_slot = 0

    def draw(self, rng: np.random.Generator, n: int) -> Float:
        return rng.normal(self._means[random_indices(rng, _MEMORY_SLOTS, n)], _CROSSOVER_DEVIATION)

    def learn(self, is_crossed: Bool, gain: Float) -> None:
        """Learn from the share of its coordinates that each improving trial really took from its mutant."""
        improved = gain > 0
        if not improved.any():
            return
        successful_rate = lehmer_mean(is_crossed[improved].mean(axis=1), gain[improved])
        self._means[self._next_slot] = (self._means[self._next_slot] + successful_rate) / 2
        self._next_slot = (self._next_slot + 1) % _MEMORY_SLOTS


def lsrtde(search: Search, population: int, redraw: bool) -> None:
    """Run differential evolution that adapts to its success rate, a whole generation at a time.

    It keeps two shrinking populations: the newest successful points, and the best ones. A trial is a random
    one of the newest, x, with some coordinates taken from ``x + F (elite - x + ranked - other)``. The share s
    of trials that succeed sets both the size of the elite and the mean of F, ``0.4 + 0.25 tanh(5 s)``.

    With `redraw`, as published, a coordinate outside the box is drawn anew. Without, it goes halfway to the
    bound, which suits optima that lie on bounds.
    """
    rng = search.rng
    x = search.uniform(population)
    newest = _Population(x, search.evaluate(x))
    top = _Population(newest.x.copy(), newest.fitness.copy())
    memory = _CrossoverMemory()
    oldest_row = 0
    success_rate = _FIRST_SUCCESS_RATE

    while True:
        n = min(len(newest.x), reduced_population(population, search.progress))
        if n < len(newest.x):
            newest = newest.take(np.sort(newest.ranking()[:n]))  # sorted, to stay in order of age
        top = top.take(top.ranking()[:n])

        parents = newest.take(random_indices(rng, n, n))
        direction = _directions(rng, parents.x, newest, top, success_rate)
        mean_scale = _LEAST_SCALE + _SCALE_RISE * np.tanh(_SCALE_STEEPNESS * success_rate)
        scale = rng.normal(mean_scale, _SCALE_DEVIATION, (n, 1))
        is_crossed = binomial_crossover(search, memory.draw(rng, n))
        x = parents.x + scale * is_crossed * direction
        _return_to_box(search, x, parents.x, redraw)
        trials = _Population(x, search.evaluate(x))

        gain = parents.fitness - trials.fitness
        memory.learn(is_crossed, gain)
        successes = trials.take(np.flatnonzero(gain >= 0))
        count = len(successes.x)
        success_rate = count / n

        # Successes replace the oldest points, however good those are.
        replaced = (oldest_row + np.arange(count)) % n
        newest.x[replaced] = successes.x
        newest.fitness[replaced] = successes.fitness
        oldest_row = (oldest_row + count) % n
        top = top.joined(successes)


def _directions(
    rng: np.random.Generator, parents: Float, newest: _Population, top: _Population, success_rate: float
) -> Float:
    """Return ``elite - parent + ranked - other`` for each parent. `top` is sorted, best first.

    `elite` is one of the best ``0.7 n exp(-7 s)`` of `top`, and `other` any other of `top`. `ranked` is one of
    `newest`, with a chance that falls as ``exp(-3 rank / n)``.
    """
    n = len(parents)
    elite_size = max(_LEAST_ELITE, int(_MOST_ELITE_SHARE * n * np.exp(-_ELITE_DECAY * success_rate)))
    elite = random_indices(rng, elite_size, n)

    # The inverse of that distribution, applied to uniform draws.
    relative_rank = -np.log1p(rng.random(n) * np.expm1(-_RANK_PRESSURE)) / _RANK_PRESSURE
    ranked = newest.ranking()[(n * relative_rank).astype(np.intp)]

    other = (elite + 1 + random_indices(rng, n - 1, n)) % n
    return top.x[elite] - parents + newest.x[ranked] - top.x[other]


def _return_to_box(search: Search, trials: Float, parents: Float, redraw: bool) -> None:
    """Overwrite the coordinates of `trials` that lie outside the box."""
    clipped = search.clip(trials)
    rows, columns = np.nonzero(clipped != trials)
    if not len(rows):
        return
    if redraw:
        trials[rows, columns] = search.rng.uniform(search.lower[columns], search.upper[columns])
    else:
        trials[rows, columns] = (clipped[rows, columns] + parents[rows, columns]) / 2
