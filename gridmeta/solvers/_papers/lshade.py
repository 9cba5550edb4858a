"""Success-history adaptive differential evolution with a shrinking population."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float, Int
from ..._core.options import whole_number
from ..._core.search import Search
from .._base import Solver, count

LEAST_POPULATION = 4
_ELITE_SHARE = 0.11
_ARCHIVE_RATE = 2.6


@dataclass(frozen=True)
class LSHADE(Solver):
    """L-SHADE (Tanabe and Fukunaga 2014): current-to-pbest/1/bin with an archive and a parameter memory.

    The population falls linearly to 4 over the budget. It starts at `population`, by default 18 per variable.
    """

    name = "lshade"
    population: int | None = None
    memory: int = 6

    def __post_init__(self) -> None:
        object.__setattr__(self, "memory", whole_number("memory", self.memory, 1))
        if self.population is not None:
            self._set(population=count("population", self.population, LEAST_POPULATION))

    def search(self, search: Search) -> None:
        first = self.population or 18 * search.dimension
        x = search.uniform(min(first, search.max_evals + 1))
        fitness = search.evaluate(x)
        archive, memory = x[:0], _Memory(self.memory)
        while True:
            keep = fitness.argsort(kind="stable")[: shrunk(first, search.progress)]
            x, fitness = x[keep], fitness[keep]
            if len(archive) > (room := round(_ARCHIVE_RATE * len(x))):
                archive = archive[search.rng.permutation(len(archive))[:room]]
            scale, rate = memory.draw(search.rng, len(x))
            trial = np.where(crossover(search, rate), _mutants(search, x, archive, scale), x)
            trial_fitness = search.evaluate(trial)
            won, kept = trial_fitness < fitness, trial_fitness <= fitness
            memory.learn(scale[won], rate[won], fitness[won] - trial_fitness[won])
            archive = np.concatenate([archive, x[won]])
            x[kept], fitness[kept] = trial[kept], trial_fitness[kept]


class _Memory:
    """Means of the scale factors F and crossover rates CR that succeeded. A CR of 0 is terminal."""

    def __init__(self, slots: int) -> None:
        self.scale, self.rate, self.next = np.full(slots, 0.5), np.full(slots, 0.5), 0

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Float, Float]:
        slot = picks(rng, len(self.scale), n)
        rate = np.where(self.rate[slot] > 0, rng.normal(self.rate[slot], 0.1), 0.0)
        # A Cauchy variate given that it is positive, by inversion in place of redrawing.
        angle = rng.uniform(np.arctan(-self.scale[slot] / 0.1), np.pi / 2)
        return np.minimum(self.scale[slot] + 0.1 * np.tan(angle), 1.0), rate.clip(0.0, 1.0)

    def learn(self, scale: Float, rate: Float, gain: Float) -> None:
        if len(gain):
            self.scale[self.next] = lehmer_mean(scale, gain)
            if self.rate[self.next] > 0:
                self.rate[self.next] = lehmer_mean(rate, gain)
            self.next = (self.next + 1) % len(self.scale)


def _mutants(search: Search, x: Float, archive: Float, scale: Float) -> Float:
    """Return current-to-pbest/1 for a population sorted best first."""
    rng, n = search.rng, len(x)
    pool, own = np.concatenate([x, archive]), np.arange(n)
    elite = picks(rng, max(2, round(_ELITE_SHARE * n)), n)
    first = (own + 1 + picks(rng, n - 1, n)) % n
    second = picks(rng, len(pool) - 2, n)
    second += second >= np.minimum(own, first)
    second += second >= np.maximum(own, first)
    mutant = x + scale[:, None] * (x[elite] - x + x[first] - pool[second])
    inside = search.clip(mutant)
    return np.where(inside == mutant, mutant, (inside + x) / 2)


def picks(rng: np.random.Generator, among: int, n: int) -> Int:
    """Return n indices below `among`; faster than rng.integers on short arrays."""
    return (among * rng.random(n)).astype(np.int64)


def shrunk(first: int, progress: float) -> int:
    return max(LEAST_POPULATION, round(first + (LEAST_POPULATION - first) * progress))


def crossover(search: Search, rate: Float) -> np.ndarray:
    """Return which coordinates each trial takes from its mutant: at least one."""
    n = len(rate)
    taken = search.rng.random((n, search.dimension)) < rate[:, None]
    taken[np.arange(n), picks(search.rng, search.dimension, n)] = True
    return taken


def lehmer_mean(values: Float, gain: Float) -> float:
    # Leaving an undefined region is an infinite gain.
    weighted = np.fmin(gain, 1e300) / min(gain.max(), 1e300) * values
    total = weighted.sum()
    return float(weighted @ values / total) if total > 0 else 0.0
