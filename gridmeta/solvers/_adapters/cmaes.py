"""CMA-ES with restarts, through the `cma` library.

The library searches all of space. `_fold` maps its points onto the unit cube, which stands for the box.
"""

import importlib
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._core.memory import require_memory
from ..._core.search import Search, stage_of
from .._base import Solver, count, is_number, set_fields

# The library holds about this many matrices of the covariance's size at once.
_MATRICES = 8
_LEAST_POPULATION = 4  # the better half must have two points to recombine
_MOST_DOUBLINGS = 9  # beyond this, a population would take most budgets in a few generations
# A run has converged when its values agree to this share, or its steps are this share of the box.
# Both are near the rounding level; the library's absolute defaults would depend on the problem's units.
_VALUE_TOLERANCE = 1e-13
_STEP_TOLERANCE = 1e-16
_WORST_FITNESS = 1e300  # stands for infinity, with which the library's statistics would be NaN
_LEAST_VARIABLES = 2  # the library needs two; a spare one does no harm
_MOST_DEVIATION = 1 / 3  # of the box; longer steps fold back onto random points
# In whole steps. An integer's deviation stays above this, so that it still reaches its neighbours; with many
# variables less, or every trial would change some.
_INTEGER_DEVIATION = 0.2
_MARGIN = 0.05  # the share of the box, at each bound, in which `_fold` bends
_UNFOLD_POINTS = 1101  # a table for the inverse of `_fold`, in thousandths of the box


@dataclass(frozen=True)
class CMAES(Solver):
    """CMA-ES (Hansen and Ostermeier 2001), restarted with a doubled population (Auger and Hansen 2005).

    Each run starts at a random point. Tolerances are relative, and an integer's step stays wide enough to
    reach its neighbours.

    Parameters
    ----------
    population : int, optional
        That of the first run, at least 4. By default 4 + 3 ln D for D variables.
    sigma : float, default 0.25
        The first step's standard deviation as a share of the box, above 0 and at most 1.
    restarts : int, optional
        The number of runs after the first. By default it restarts until the budget is spent.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.Problem(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [-5, -5], [5, 5])
    >>> result = gm.solve(problem, gm.solvers.CMAES(restarts=0), seed=1)
    >>> result.x.round(6).tolist()
    [1.0, 2.0]
    """

    name = "cmaes"
    population: int | None = None
    sigma: float = 0.25
    restarts: int | None = None

    def __post_init__(self) -> None:
        if self.population is not None:
            set_fields(self, population=count("population", self.population, _LEAST_POPULATION))
        if self.restarts is not None:
            set_fields(self, restarts=count("restarts", self.restarts, 0))
        if not (is_number(self.sigma) and 0 < self.sigma <= 1):
            raise InputError(f"sigma is {self.sigma!r}. Give a share of the box, above 0 and at most 1.")

    def search(self, search: Search) -> None:
        """Run CMA-ES until it has converged, and again for each restart.

        Parameters
        ----------
        search : Search
            The box, the budget and the function to minimise.
        """
        variables = max(_LEAST_VARIABLES, search.dimension)
        first_population = self.population or 4 + int(3 * math.log(variables))
        runs = itertools.count() if self.restarts is None else range(self.restarts + 1)
        for restart in runs:
            population = first_population * 2 ** min(restart, _MOST_DOUBLINGS)
            run_cmaes(search, search.lower, search.upper, population, self.sigma)


def run_cmaes(
    search: Search, lower: Float, upper: Float, population: int, sigma: float, start: Float | None = None
) -> None:
    """Run CMA-ES once, between `lower` and `upper`, from `start` or else from a random point.

    `sigma` is the first step as a share of that box, which may be a part of the search's.
    """
    require_memory(
        _MATRICES * search.dimension**2,
        f"CMA-ES on {search.dimension:,} variables",
        "Choose a solver without a covariance matrix, such as qana.",
    )
    width = upper - lower
    mean = search.rng.random(max(_LEAST_VARIABLES, search.dimension))
    if start is not None:
        mean[: search.dimension] = _unfold((start - lower) / width)
    strategy = _new_strategy(search, width, mean, population, sigma)

    while True:
        asked = strategy.ask()
        in_unit_cube = _fold(np.array(asked)[:, : search.dimension])
        fitness = np.minimum(search.evaluate(lower + width * in_unit_cube), _WORST_FITNESS)
        strategy.tell(asked, fitness.tolist())
        value_tolerance = _VALUE_TOLERANCE * abs(fitness.min())
        strategy.opts["tolfun"] = value_tolerance
        strategy.opts["tolfunhist"] = value_tolerance
        if strategy.stop():
            return


def _new_strategy(search: Search, width: Float, mean: Float, population: int, sigma: float) -> Any:
    """Return the library's optimiser, set to print nothing, read no file and draw from the run's generator."""
    cma = importlib.import_module("cma")
    options = {
        "popsize": population,
        "maxstd": max(_MOST_DEVIATION, sigma),
        "maxiter": math.inf,
        "tolx": _STEP_TOLERANCE,
        "verbose": -10,
        "signals_filename": "",
        "seed": math.nan,
        "randn": lambda *shape: search.rng.standard_normal(shape),
        # Mirrors and the other step-size rule draw on NumPy's global generator.
        "CMA_mirrors": 0,
        "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
    }
    is_integer = stage_of(search).is_integer
    if is_integer.any():
        in_whole_steps = min(_INTEGER_DEVIATION, 1 / math.sqrt(len(mean)))
        least_deviation = np.zeros(len(mean))
        least_deviation[: search.dimension] = np.where(is_integer, in_whole_steps / width, 0.0)
        options["minstd"] = least_deviation
    return cma.CMAEvolutionStrategy(mean, sigma, options)


def _fold(z: Float) -> Float:
    """Map all reals onto [0, 1] by mirroring, with a parabola near each bound so that it is a smooth optimum.

    This is the library's own way with bounds, for a whole population at once.
    """
    span = 1 + 2 * _MARGIN
    is_outside = (z < -_MARGIN) | (z > 1 + _MARGIN)
    mirrored = span - np.abs((z + _MARGIN) % (2 * span) - span) - _MARGIN
    z = np.where(is_outside, mirrored, z)

    near_lower = (z + _MARGIN) ** 2 / (4 * _MARGIN)
    near_upper = 1 - (1 + _MARGIN - z) ** 2 / (4 * _MARGIN)
    folded = np.where(z > 1 - _MARGIN, near_upper, z)
    return np.where(z < _MARGIN, near_lower, folded)


def _unfold(in_unit_cube: Float) -> Float:
    """Return a point that `_fold` maps, very nearly, onto this one."""
    z = np.linspace(-_MARGIN, 1 + _MARGIN, _UNFOLD_POINTS)
    return np.asarray(np.interp(in_unit_cube, _fold(z), z))
