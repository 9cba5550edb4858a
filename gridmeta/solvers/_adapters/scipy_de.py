"""SciPy's differential evolution as a solver."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError, unknown
from ..._core.memory import require_memory
from ..._core.search import Search
from .._base import Solver, count, positive_pair, set_fields, share

_MUTATIONS = ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
_CROSSOVERS = ("bin", "exp")
_STRATEGIES = [mutation + crossover for mutation in _MUTATIONS for crossover in _CROSSOVERS]
# "rand2" builds a member's mutant from five others.
_LEAST_POPULATION = 6
# SciPy refuses a scale factor of this size or more.
_MUTATION_LIMIT = 2
_MEMBERS_PER_VARIABLE = 15  # SciPy's default
# SciPy and the run hold about this many copies of the population at once.
_COPIES = 8


@dataclass(frozen=True)
class ScipyDE(Solver):
    """`scipy.optimize.differential_evolution`, with SciPy's settings. Its name is ``"scipy:de"``.

    Parameters
    ----------
    population : int, optional
        The number of members, at least 6, which start at uniformly random points. By default SciPy takes
        15 for each variable, from a Latin hypercube.
    strategy : str, default "best1bin"
        One of "best1", "best2", "rand1", "rand2", "randtobest1" and "currenttobest1", followed by "bin" or
        "exp" for binomial or exponential crossover.
    mutation : float or (float, float), default (0.5, 1.0)
        The scale factor, above 0 and below 2; or the range from which each generation draws it.
    recombination : float, default 0.7
        The crossover rate, from 0 to 1.

    Notes
    -----
    It evaluates whole generations, leaves out SciPy's polish, and stops early only if all values are equal.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.ScipyDE(population=20, strategy="randtobest1bin")
    >>> gm.solve(problem, solver, seed=1, max_evals=1000).objective < 1e-6
    True
    """

    name = "scipy:de"
    population: int | None = None
    strategy: str = "best1bin"
    mutation: tuple[float, float] = (0.5, 1.0)
    recombination: float = 0.7

    def __post_init__(self) -> None:
        if self.population is not None:
            set_fields(self, population=count("population", self.population, _LEAST_POPULATION))
        if self.strategy not in _STRATEGIES:
            raise unknown("strategy", self.strategy, _STRATEGIES)
        mutation = positive_pair("mutation", self.mutation)
        if max(mutation) >= _MUTATION_LIMIT:
            raise InputError(f"mutation is {self.mutation!r}. Give values below {_MUTATION_LIMIT}.")
        set_fields(self, mutation=mutation, recombination=share("recombination", self.recombination))

    def search(self, search: Search) -> None:
        from scipy.optimize import differential_evolution  # slow to import

        def objective(columns: Float) -> Float:
            return search.evaluate(columns.T)  # SciPy has a column for each point

        members = self.population or _MEMBERS_PER_VARIABLE * search.dimension
        require_memory(
            _COPIES * members * search.dimension,
            f"scipy:de with {members:,} members of {search.dimension:,} variables",
            "Give it a smaller population, or choose another solver.",
        )
        bounds = np.column_stack([search.lower, search.upper])
        start = search.uniform(self.population) if self.population else "latinhypercube"
        try:
            differential_evolution(
                objective,
                bounds,
                strategy=self.strategy,
                mutation=self.mutation,
                recombination=self.recombination,
                init=start,
                maxiter=search.max_evals,  # never reached: the budget ends the run first
                tol=0.0,
                polish=False,
                vectorized=True,
                updating="deferred",
                rng=search.rng,
            )
        except RuntimeError as error:
            # SciPy hides any ValueError of the objective behind a complaint about its signature.
            hidden = error.__cause__
            if isinstance(hidden, InputError):
                raise hidden from hidden.__cause__
            raise
