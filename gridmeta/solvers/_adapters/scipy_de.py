"""SciPy's differential evolution as a solver."""

from dataclasses import dataclass

import numpy as np

from ..._core.errors import InputError, unknown
from ..._core.search import Search
from .._base import Solver, count, positive_pair, share

_STRATEGIES = [
    base + crossover
    for base in ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")
    for crossover in ("bin", "exp")
]


@dataclass(frozen=True)
class ScipyDE(Solver):
    """`scipy.optimize.differential_evolution` with SciPy's settings: by default 15 members per variable.

    It evaluates whole generations, leaves out SciPy's polish, and stops early only if all values are equal.
    """

    name = "scipy:de"
    population: int | None = None
    strategy: str = "best1bin"
    mutation: tuple[float, float] = (0.5, 1.0)
    recombination: float = 0.7

    def __post_init__(self) -> None:
        if self.population is not None:
            self._set(population=count("population", self.population, 6))
        if self.strategy not in _STRATEGIES:
            raise unknown("strategy", self.strategy, _STRATEGIES)
        mutation = positive_pair("mutation", self.mutation)
        if max(mutation) >= 2:
            raise InputError(f"mutation is {self.mutation!r}. Give values below 2.")
        self._set(mutation=mutation, recombination=share("recombination", self.recombination))

    def search(self, search: Search) -> None:
        from scipy.optimize import differential_evolution

        try:
            differential_evolution(
                lambda columns: search.evaluate(columns.T),
                np.column_stack([search.lower, search.upper]),
                strategy=self.strategy,
                mutation=self.mutation,
                recombination=self.recombination,
                init=search.uniform(self.population) if self.population else "latinhypercube",
                maxiter=search.max_evals,
                tol=0.0,
                polish=False,
                vectorized=True,
                updating="deferred",
                rng=search.rng,
            )
        except RuntimeError as error:
            # SciPy hides any ValueError of the objective behind a complaint about its signature.
            if isinstance(error.__cause__, InputError):
                raise error.__cause__ from error.__cause__.__cause__
            raise
