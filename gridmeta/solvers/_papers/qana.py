"""The quantum-based avian navigation optimiser."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError
from ..._core.search import Search
from .._base import Swarm, count
from .qsca import keep_no_worse

Index = NDArray[np.intp]


@dataclass(frozen=True)
class QANA(Swarm):
    """QANA (Zamani et al. 2021): differential evolution in V-shaped flocks. 200 birds, 10,000 D evaluations.

    `flocks` is 10, or fewer if that leaves a flock under five birds. Where the authors' program differs from
    the paper we follow the program, which alone gives the paper's results: a full long-term memory drops
    its farthest entry, not the nearest; the short-term memory holds beaten parents; Eq. 10 is the chance of
    keeping the parent's coordinate; S is a remembered mean plus uniform noise; Eq. 2 takes two different
    memories of the bird's wing; a coordinate outside the box goes midway between parent and bound.
    Unlike both, we start uniformly in the box. Eqs. 3 and 4 stay as printed, and depend on the origin.
    """

    name = "qana"
    population: int = 200
    flocks: int | None = None
    long_memory: int = 9
    short_memory: int = 50
    _least_population = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            flocks=None if self.flocks is None else count("flocks", self.flocks, 1),
            long_memory=count("long_memory", self.long_memory, 1, most=1000),
            short_memory=count("short_memory", self.short_memory, 1),
        )
        if self.flocks is not None and self.population < 3 * self.flocks:
            raise InputError(f"flocks is {self.flocks}. Give at most a third of the {self.population} birds.")

    def search(self, search: Search) -> None:
        rng, x = search.rng, search.uniform(self.population)
        fitness = search.evaluate(x)
        echelon = _Echelon(len(x), self.flocks or min(10, max(1, len(x) // 5)))
        memory = _Memory(x, fitness, self.long_memory, self.short_memory)
        orientation, share_of_first = _Orientation(search.dimension), 0.5
        while True:
            birds = echelon.fill(rng, fitness)
            first = echelon.flock < int(share_of_first * echelon.flocks + rng.random())
            s = orientation.draw(rng, len(x))
            mutant = np.empty_like(x)
            mutant[birds] = _mutants(
                search, x[birds], s[birds], first, echelon, memory.recall(rng, birds, echelon)
            )
            trial = _cross(search, x, mutant)
            trial_fitness = search.evaluate(trial)
            won = trial_fitness < fitness
            share_of_first = _reward(first, won[birds])
            orientation.learn(s[won], fitness[won] - trial_fitness[won])
            memory.learn(rng, np.flatnonzero(won), x[won], trial[won])
            keep_no_worse(x, fitness, trial, trial_fitness)


class _Echelon:
    """The places in all flocks, each flock from its best bird to its worst (Definition 3)."""

    def __init__(self, n: int, flocks: int) -> None:
        places = np.arange(n)
        self.flocks, self.flock = flocks, places * flocks // n
        rank = places - np.searchsorted(self.flock, self.flock)
        self.heads, self.front = np.flatnonzero(rank == 0), places - np.minimum(rank, 2)
        wing = 3 * self.flock + np.where(rank == 0, 2, rank % 2)
        self.by_wing = np.argsort(wing, kind="stable")
        self.wing_start = np.searchsorted(wing[self.by_wing], wing, side="left")
        self.wing_end = np.searchsorted(wing[self.by_wing], wing, side="right")

    def fill(self, rng: np.random.Generator, fitness: Float) -> Index:
        """Deal the birds into new flocks. Return the bird of each place."""
        dealt = rng.permutation(len(fitness))
        return dealt[np.lexsort((fitness[dealt], self.flock))]


class _Memory:
    """Each bird's past successes, and the swarm's recently beaten parents (Definitions 1 and 2)."""

    def __init__(self, x: Float, fitness: Float, long: int, short: int) -> None:
        self.long, self.filled = np.repeat(x[:, None], long, axis=1), np.ones(len(x), dtype=np.intp)
        self.short = x[np.argsort(-fitness, kind="stable")[:short]]

    def recall(self, rng: np.random.Generator, birds: Index, echelon: _Echelon) -> tuple[Float, Float, Float]:
        """Return for each place two different long-term entries of its wing, and a short-term one."""
        owners = birds[echelon.by_wing]
        starts = np.concatenate([[0], np.cumsum(self.filled[owners])])
        offset = starts[echelon.wing_start]
        pooled = starts[echelon.wing_end] - offset
        u = rng.random((3, len(birds)))
        one = (u[0] * pooled).astype(np.intp)
        entries = offset + np.stack([one, (one + 1 + (u[1] * (pooled - 1)).astype(np.intp)) % pooled])
        owner = np.searchsorted(starts, entries, side="right") - 1
        long = self.long[owners[owner], entries - starts[owner]]
        return long[0], long[1], self.short[(u[2] * len(self.short)).astype(np.intp)]

    def learn(self, rng: np.random.Generator, winners: Index, parents: Float, trials: Float) -> None:
        gaps, size = self.long[winners] - trials[:, None], self.long.shape[1]
        farthest, filled = np.einsum("ijk,ijk->ij", gaps, gaps).argmax(axis=1), self.filled[winners]
        self.long[winners, np.where(filled < size, filled, farthest)] = trials
        self.filled[winners] = np.minimum(filled + 1, size)
        n = min(len(parents), len(self.short))
        self.short[rng.permutation(len(self.short))[:n]] = parents[rng.permutation(len(parents))[:n]]


class _Orientation:
    """The scale factor S, drawn about a ring of successful means (Eqs. 5-8, whose singlet term cancels)."""

    def __init__(self, slots: int) -> None:
        self.means, self.updates = np.full(slots, 0.5), 0

    def draw(self, rng: np.random.Generator, n: int) -> Float:
        mean = self.means[rng.integers(len(self.means), size=n)]
        low, high = np.maximum(mean - 0.5, 0.0), np.minimum(mean + 0.5, 1.0)
        return high - (high - low) * rng.random(n)

    def learn(self, s: Float, gain: Float) -> None:
        weights = np.where(np.isfinite(gain), gain, 0.0) * s
        if 0 < (total := weights.sum()) < np.inf:
            self.means[self.updates % len(self.means)] = weights @ s / total
            self.updates += 1


def _mutants(
    search: Search, x: Float, s: Float, first: Bool, echelon: _Echelon, recalled: tuple[Float, Float, Float]
) -> Float:
    """Eq. 2 where `first`, else Eq. 3, and Eq. 4 for the heads. Rows are places."""
    (long, other_long, short), best, front, s = recalled, search.best, x[echelon.front], s[:, None]
    one = best + s * ((front - long) + (front - best) + (other_long - short))
    two = s * ((best - front) + x + (long - short))
    mutant = np.where(first[:, None], one, two)
    mutant[echelon.heads] = s[echelon.heads] * best + search.uniform(echelon.flocks)
    return mutant


def _cross(search: Search, x: Float, mutant: Float) -> Float:
    """The qubit crossover (Eqs. 9-10), which changes at least one coordinate."""
    rng, n = search.rng, len(x)
    r, u = rng.random((2, *x.shape), dtype=np.float32)
    cosine = np.cos(rng.random((n, 1), dtype=np.float32) * (np.pi / 4))
    mutates = u < (1 - r * r) * (cosine * cosine)
    mutates[np.arange(n), rng.integers(search.dimension, size=n)] = True
    trial = np.where(mutates, mutant, x)
    clipped = search.clip(trial)
    return np.where(clipped == trial, trial, (x + clipped) / 2)


def _reward(first: Bool, won: Bool) -> float:
    """Return the share of flocks that fly by Eq. 2 next: most, if its success rate was higher (Eq. 1)."""
    lead = won[first].sum() * (~first).sum() - won[~first].sum() * first.sum()
    return 0.5 + 0.2 * float(np.sign(lead))
