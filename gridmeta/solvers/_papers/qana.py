"""The quantum-based avian navigation optimiser. Equation numbers are those of Zamani et al. (2021).

A bird is a member of the population. In each iteration the birds are dealt anew to the places of the
V-shaped flocks, so an array has either a row for each bird or a row for each place.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.errors import InputError
from ..._core.search import Search
from .._base import Swarm, count, set_fields
from .operators import keep_no_worse, midway_to_bounds

_DEFAULT_FLOCKS = 10  # as in the paper
# By default a flock has at least this many birds, so that each wing has two.
_LEAST_DEFAULT_FLOCK = 5
# A head and one bird in each wing.
_LEAST_FLOCK = 3
# The long-term memory holds this many populations at most; far more would not fit in the machine's memory.
_LONGEST_MEMORY = 1000

# These are the values of the authors' program.
_EVEN_SHARE = 0.5  # of the flocks, for each mutation strategy at the start and after a tie
_WINNERS_BONUS = 0.2  # what the more successful strategy gets on top
_FIRST_ORIENTATION = 0.5  # the mean of S at the start
_ORIENTATION_NOISE = 0.5  # the most by which S differs from a remembered mean


@dataclass(frozen=True)
class QANA(Swarm):
    """QANA (Zamani et al. 2021): differential evolution in V-shaped flocks, with two memories.

    Its name is ``"qana"``, and its default budget 10,000 evaluations for each variable.

    Parameters
    ----------
    population : int, default 200
        The number of birds, at least 3.
    flocks : int, optional
        The number of flocks, at most a third of the birds. By default 10, or fewer if that leaves a flock
        under five birds.
    long_memory : int, default 9
        The number of its own successful points that each bird remembers, from 1 to 1,000.
    short_memory : int, default 50
        The number of beaten parents that the swarm remembers, at least 1. It holds no more than `population`.

    Notes
    -----
    Where the authors' program differs from the paper we follow the program, which alone gives the paper's
    results:

    - A full long-term memory drops its farthest entry, not the nearest.
    - The short-term memory holds beaten parents.
    - Eq. 2 takes two different memories of the bird's wing.
    - S is a remembered mean plus uniform noise.
    - Eq. 10 is the chance of keeping the parent's coordinate.
    - A coordinate outside the box goes midway between parent and bound.

    Unlike both, we start uniformly in the box. Eqs. 3 and 4 stay as printed, and depend on the origin.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.QANA(population=30, flocks=3)
    >>> gm.solve(problem, solver, seed=1, max_evals=3000).objective < 1e-3
    True
    """

    name = "qana"
    population: int = 200
    flocks: int | None = None
    long_memory: int = 9
    short_memory: int = 50
    _least_population = _LEAST_FLOCK

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.flocks is not None:
            set_fields(self, flocks=count("flocks", self.flocks, 1))
        set_fields(self, long_memory=count("long_memory", self.long_memory, 1, most=_LONGEST_MEMORY))
        set_fields(self, short_memory=count("short_memory", self.short_memory, 1))
        if self.flocks is not None and self.population < _LEAST_FLOCK * self.flocks:
            raise InputError(f"flocks is {self.flocks}. Give at most a third of the {self.population} birds.")

    def search(self, search: Search) -> None:
        rng = search.rng
        x = search.uniform(self.population)
        fitness = search.evaluate(x)
        echelon = Echelon(self.population, self.flocks or _default_flocks(self.population))
        memory = Memory(x, fitness, self.long_memory, self.short_memory)
        orientation = _Orientation(slots=search.dimension)
        share_of_strategy_1 = _EVEN_SHARE
        while True:
            # Form the flocks, and give each a mutation strategy. The number of flocks is rounded at random.
            bird_at = echelon.deal(rng, fitness)
            flocks_of_strategy_1 = int(share_of_strategy_1 * echelon.flocks + rng.random())
            uses_strategy_1 = echelon.flock < flocks_of_strategy_1

            s = orientation.draw(rng, self.population)
            recalled = memory.recall(rng, bird_at, echelon)
            mutant = np.empty_like(x)
            mutant[bird_at] = _mutants(search, echelon, x[bird_at], s[bird_at], uses_strategy_1, recalled)
            trial = midway_to_bounds(search, _qubit_crossover(search, x, mutant), x)
            trial_fitness = search.evaluate(trial)

            improved = trial_fitness < fitness
            gain = fitness[improved] - trial_fitness[improved]
            share_of_strategy_1 = _next_share_of_strategy_1(uses_strategy_1, improved[bird_at])
            orientation.learn(s[improved], gain)
            memory.learn(rng, np.flatnonzero(improved), x[improved], trial[improved])
            keep_no_worse(x, fitness, trial, trial_fitness)


def _default_flocks(birds: int) -> int:
    return min(_DEFAULT_FLOCKS, max(1, birds // _LEAST_DEFAULT_FLOCK))


class Echelon:
    """The places in all flocks: the V-echelon topology of Definition 3.

    The places run flock by flock, each flock from its best bird to its worst. The best is the head, and the
    others go to the two wings in turn.

    Attributes
    ----------
    flock : ndarray of shape (n,)
        The flock of each place.
    heads : ndarray of shape (flocks,)
        The places of the heads.
    front : ndarray of shape (n,)
        The place that each one follows: the one ahead in its wing, or else the head.
    by_wing : ndarray of shape (n,)
        The places, ordered so that those of a wing are together. A head counts as a wing of its own.
    wing_start, wing_end : ndarray of shape (n,)
        For each place, the slice of `by_wing` that holds its wing.
    """

    def __init__(self, n: int, flocks: int) -> None:
        places = np.arange(n)
        self.flocks = flocks
        self.flock = places * flocks // n

        head_of_own_flock = np.searchsorted(self.flock, self.flock)
        rank = places - head_of_own_flock
        is_head = rank == 0
        self.heads = np.flatnonzero(is_head)
        self.front = places - np.minimum(rank, 2)

        wing_in_flock = np.where(is_head, 2, rank % 2)
        wing = 3 * self.flock + wing_in_flock
        self.by_wing = np.argsort(wing, kind="stable")
        sorted_wings = wing[self.by_wing]
        self.wing_start = np.searchsorted(sorted_wings, wing, side="left")
        self.wing_end = np.searchsorted(sorted_wings, wing, side="right")

    def deal(self, rng: np.random.Generator, fitness: Float) -> Int:
        """Deal the birds into new flocks at random. Return the bird at each place."""
        shuffled = rng.permutation(len(fitness))
        by_flock_then_fitness = np.lexsort((fitness[shuffled], self.flock))
        return shuffled[by_flock_then_fitness]


class Recalled(NamedTuple):
    """Remembered points for Eqs. 2 and 3, with a row for each place."""

    long_term: Float
    other_long_term: Float
    short_term: Float


class Memory:
    """Each bird's past successes, and the swarm's recently beaten parents (Definitions 1 and 2).

    Attributes
    ----------
    long_term : ndarray of shape (n, long_size, dimension)
        The points that each bird remembers.
    filled : ndarray of shape (n,)
        How many of them are in use.
    short_term : ndarray of shape (min(n, short_size), dimension)
        The beaten parents; at the start, the worst birds.
    """

    def __init__(self, x: Float, fitness: Float, long_size: int, short_size: int) -> None:
        self.long_term = np.repeat(x[:, None], long_size, axis=1)
        self.filled = np.ones(len(x), dtype=np.int64)
        worst_first = np.argsort(-fitness, kind="stable")
        self.short_term = x[worst_first[:short_size]]

    def recall(self, rng: np.random.Generator, bird_at: Int, echelon: Echelon) -> Recalled:
        """Return for each place two different long-term entries of its wing, and a short-term one."""
        # Number all entries in use, wing by wing, so that a wing's entries are one range of numbers.
        birds_by_wing = bird_at[echelon.by_wing]
        first_of_bird = np.concatenate([[0], np.cumsum(self.filled[birds_by_wing])])
        first_of_wing = first_of_bird[echelon.wing_start]
        entries_in_wing = first_of_bird[echelon.wing_end] - first_of_wing

        u_one, u_other, u_short = rng.random((3, len(bird_at)))
        one = (u_one * entries_in_wing).astype(np.int64)
        skipped = (u_other * (entries_in_wing - 1)).astype(np.int64)
        other = (one + 1 + skipped) % entries_in_wing
        entries = first_of_wing + np.stack([one, other])

        # Go back from an entry's number to its bird, and to its slot in that bird's memory.
        owner = np.searchsorted(first_of_bird, entries, side="right") - 1
        slot = entries - first_of_bird[owner]
        long_term, other_long_term = self.long_term[birds_by_wing[owner], slot]

        short_slot = (u_short * len(self.short_term)).astype(np.int64)
        return Recalled(long_term, other_long_term, self.short_term[short_slot])

    def learn(self, rng: np.random.Generator, birds: Int, parents: Float, trials: Float) -> None:
        """Remember the trials of the birds that improved, and the parents that those trials beat."""
        # A trial takes its bird's next free slot, or else that of the entry farthest from it.
        long_size = self.long_term.shape[1]
        gaps = self.long_term[birds] - trials[:, None]
        squared_distance = np.einsum("ijk,ijk->ij", gaps, gaps)
        filled = self.filled[birds]
        slot = np.where(filled < long_size, filled, squared_distance.argmax(axis=1))
        self.long_term[birds, slot] = trials
        self.filled[birds] = np.minimum(filled + 1, long_size)

        # As many parents as fit replace random entries.
        replaced = min(len(parents), len(self.short_term))
        chosen_parents = rng.permutation(len(parents))[:replaced]
        chosen_slots = rng.permutation(len(self.short_term))[:replaced]
        self.short_term[chosen_slots] = parents[chosen_parents]


class _Orientation:
    """The scale factor S, drawn about a ring of successful means (Eqs. 5-8, whose singlet term cancels)."""

    def __init__(self, slots: int) -> None:
        self.means = np.full(slots, _FIRST_ORIENTATION)
        self.next_slot = 0

    def draw(self, rng: np.random.Generator, n: int) -> Float:
        """Return S in (0, 1] for n birds."""
        mean = self.means[rng.integers(len(self.means), size=n)]
        low = np.maximum(mean - _ORIENTATION_NOISE, 0.0)
        high = np.minimum(mean + _ORIENTATION_NOISE, 1.0)
        return high - (high - low) * rng.random(n)

    def learn(self, s: Float, gain: Float) -> None:
        """Overwrite the oldest slot with the Lehmer mean of the successful S, weighted by their gains."""
        weights = np.where(np.isfinite(gain), gain, 0.0)  # Eq. 8, whose denominator cancels
        weighted = weights * s
        total = weighted.sum()
        if 0 < total < np.inf:
            self.means[self.next_slot] = weighted @ s / total  # Eq. 7
            self.next_slot = (self.next_slot + 1) % len(self.means)


def _mutants(
    search: Search, echelon: Echelon, x: Float, s: Float, uses_strategy_1: Bool, recalled: Recalled
) -> Float:
    """Return the mutants of DE/quantum/I or II, and those of the heads. All rows are places."""
    best = search.best
    front = x[echelon.front]
    s = s[:, None]
    long_term = recalled.long_term
    short_term = recalled.short_term

    # Eqs. 2 and 3
    strategy_1 = best + s * ((front - long_term) + (front - best) + (recalled.other_long_term - short_term))
    strategy_2 = s * ((best - front) + x + (long_term - short_term))
    mutant = np.where(uses_strategy_1[:, None], strategy_1, strategy_2)

    mutant[echelon.heads] = s[echelon.heads] * best + search.uniform(echelon.flocks)  # Eq. 4
    return mutant


def _qubit_crossover(search: Search, x: Float, mutant: Float) -> Float:
    """Return the trials of Eqs. 9 and 10. Each takes at least one coordinate from its mutant.

    A coordinate stays the parent's with the chance r^2 cos^2(theta / 2) + sin^2(theta / 2), where r is
    uniform in [0, 1] for each coordinate and theta uniform in [0, pi / 2] for each bird.
    """
    rng = search.rng
    n = len(x)
    # Single precision is ample for a chance, and faster.
    r, u = rng.random((2, *x.shape), dtype=np.float32)
    half_theta = rng.random((n, 1), dtype=np.float32) * (np.pi / 4)
    cosine = np.cos(half_theta)
    chance_of_mutant = (1 - r * r) * (cosine * cosine)

    from_mutant = u < chance_of_mutant
    forced = rng.integers(search.dimension, size=n)
    from_mutant[np.arange(n), forced] = True
    return np.where(from_mutant, mutant, x)


def _next_share_of_strategy_1(uses_strategy_1: Bool, improved: Bool) -> float:
    """Return the share of flocks that fly by Eq. 2 next: most, if its success rate was higher (Eq. 1)."""
    uses_strategy_2 = ~uses_strategy_1
    # The rates are compared over a common denominator, because a strategy may have had no birds.
    success_1 = improved[uses_strategy_1].sum() * uses_strategy_2.sum()
    success_2 = improved[uses_strategy_2].sum() * uses_strategy_1.sum()
    if success_1 > success_2:
        return _EVEN_SHARE + _WINNERS_BONUS
    if success_1 < success_2:
        return _EVEN_SHARE - _WINNERS_BONUS
    return _EVEN_SHARE
