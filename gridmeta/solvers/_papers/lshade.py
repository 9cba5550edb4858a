"""Success-history adaptive differential evolution with a shrinking population (Tanabe and Fukunaga 2014)."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.memory import require_memory
from ..._core.options import whole_number
from ..._core.search import Search
from .._base import Solver, count, set_fields
from .operators import (
    LEAST_POPULATION,
    binomial_crossover,
    lehmer_mean,
    midway_to_bounds,
    random_indices,
    reduced_population,
    skip_two,
)

# These are the authors' values.
_MEMBERS_PER_VARIABLE = 18
_COPIES = 8  # of the population, which a generation holds at once
_ELITE_SHARE = 0.11  # p: the share of the population that can be a pbest. Less is greedier.
_ARCHIVE_RATE = 2.6  # the archive's size over the population's. More keeps older, longer differences.
_FIRST_MEAN = 0.5  # of F and of CR
_SPREAD = 0.1  # of F and of CR about a remembered mean


@dataclass(frozen=True)
class LSHADE(Solver):
    """L-SHADE (Tanabe and Fukunaga 2014): differential evolution that learns its own parameters.

    It is current-to-pbest/1/bin with an archive of beaten parents, a memory of the scale factors and
    crossover rates that succeeded, and a population that falls linearly to 4 over the budget. Its name is
    ``"lshade"``, and its default budget 10,000 evaluations for each variable.

    Parameters
    ----------
    population : int, optional
        The number of members at the start, at least 4. By default 18 for each variable.
    memory : int, default 6
        The number of successful generations whose parameters are remembered, at least 1.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.LSHADE(population=20)
    >>> gm.solve(problem, solver, seed=1, max_evals=2000).objective < 1e-6
    True
    """

    name = "lshade"
    population: int | None = None
    memory: int = 6

    def __post_init__(self) -> None:
        set_fields(self, memory=whole_number("memory", self.memory, 1))
        if self.population is not None:
            set_fields(self, population=count("population", self.population, LEAST_POPULATION))

    def search(self, search: Search) -> None:
        rng = search.rng
        initial_size = self.population or _MEMBERS_PER_VARIABLE * search.dimension
        # One point beyond the budget ends the run, so there is no need to draw more.
        drawn = min(initial_size, search.max_evals + 1)
        require_memory(
            _COPIES * drawn * search.dimension,
            f"lshade with {drawn:,} members of {search.dimension:,} variables",
            "Give it a smaller population, or choose another solver.",
        )
        x = search.uniform(drawn)
        fitness = search.evaluate(x)
        archive = np.empty((0, search.dimension))
        history = _SuccessHistory(self.memory)
        while True:
            size = reduced_population(initial_size, search.progress)
            survivors = fitness.argsort(kind="stable")[:size]
            x = x[survivors]
            fitness = fitness[survivors]

            archive_size = round(_ARCHIVE_RATE * len(x))
            if len(archive) > archive_size:
                archive = archive[rng.permutation(len(archive))[:archive_size]]

            scale, rate = history.draw(rng, len(x))
            from_mutant = binomial_crossover(search, rate)
            mutant = _current_to_pbest(search, x, archive, scale)
            trial = np.where(from_mutant, mutant, x)
            trial_fitness = search.evaluate(trial)

            is_better = trial_fitness < fitness
            gain = fitness[is_better] - trial_fitness[is_better]
            history.learn(scale[is_better], rate[is_better], gain)
            archive = np.concatenate([archive, x[is_better]])

            is_no_worse = trial_fitness <= fitness
            x[is_no_worse] = trial[is_no_worse]
            fitness[is_no_worse] = trial_fitness[is_no_worse]


class _SuccessHistory:
    """A ring of the means of the scale factors F and crossover rates CR that succeeded.

    A mean CR of 0 is terminal: its slot gives only 0 from then on.
    """

    def __init__(self, slots: int) -> None:
        self.mean_scale = np.full(slots, _FIRST_MEAN)
        self.mean_rate = np.full(slots, _FIRST_MEAN)
        self.next_slot = 0

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Float, Float]:
        """Return F (Cauchy, in (0, 1]) and CR (normal, in [0, 1]) for n members, each about a random slot."""
        slot = random_indices(rng, len(self.mean_scale), n)
        mean_scale = self.mean_scale[slot]
        mean_rate = self.mean_rate[slot]

        rate = np.where(mean_rate > 0, rng.normal(mean_rate, _SPREAD), 0.0)
        # A Cauchy variate given that it is positive, by inversion in place of redrawing.
        angle = rng.uniform(np.arctan(-mean_scale / _SPREAD), np.pi / 2)
        scale = mean_scale + _SPREAD * np.tan(angle)
        return np.minimum(scale, 1.0), rate.clip(0.0, 1.0)

    def learn(self, scale: Float, rate: Float, gain: Float) -> None:
        """Overwrite the oldest slot with the means of one generation's successes, if it had any."""
        if not len(gain):
            return
        slot = self.next_slot
        self.mean_scale[slot] = lehmer_mean(scale, gain)
        if self.mean_rate[slot] > 0:
            self.mean_rate[slot] = lehmer_mean(rate, gain)
        self.next_slot = (slot + 1) % len(self.mean_scale)


def _current_to_pbest(search: Search, x: Float, archive: Float, scale: Float) -> Float:
    """Return the mutants x + F (x_pbest - x + x_r1 - x_r2) of a population that is sorted best first.

    pbest is one of the elite, r1 is another member, and r2 a third member or a point of the archive.
    """
    rng = search.rng
    n = len(x)
    members = np.arange(n)
    with_archive = np.concatenate([x, archive])

    elite_size = max(2, round(_ELITE_SHARE * n))
    pbest = random_indices(rng, elite_size, n)
    r1 = (members + 1 + random_indices(rng, n - 1, n)) % n
    r2 = random_indices(rng, len(with_archive) - 2, n)
    skip_two(r2, members, r1)

    mutant = x + scale[:, None] * (x[pbest] - x + x[r1] - with_archive[r2])
    return midway_to_bounds(search, mutant, x)
