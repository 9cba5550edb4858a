"""CMA-ES with restarts, through the `cma` library."""

import importlib
import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._core.search import Search, stage_of
from .._base import Solver, count, is_number

_MOST_DOUBLINGS = 9
# A run has converged when its values agree to this share, or its steps are this share of the box.
_VALUE_TOLERANCE, _STEP_TOLERANCE = 1e-13, 1e-16


@dataclass(frozen=True)
class CMAES(Solver):
    """CMA-ES (Hansen and Ostermeier 2001), restarted with a doubled population (Auger and Hansen 2005).

    `population` is that of the first run; None means 4 + 3 ln D. `sigma` is the first step as a share of
    the box. `restarts=None` restarts until the budget is spent. Each run starts at a random point.
    Tolerances are relative, and an integer's step stays wide enough to reach its neighbours.
    """

    name = "cmaes"
    population: int | None = None
    sigma: float = 0.25
    restarts: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("population", 4), ("restarts", 0)):
            if (value := getattr(self, name)) is not None:
                self._set(**{name: count(name, value, least)})
        if not (is_number(self.sigma) and 0 < self.sigma <= 1):
            raise InputError(f"sigma is {self.sigma!r}. Give a share of the box, above 0 and at most 1.")

    def search(self, search: Search) -> None:
        first = self.population or 4 + int(3 * math.log(max(2, search.dimension)))
        for restart in itertools.count() if self.restarts is None else range(self.restarts + 1):
            self._run(search, first * 2 ** min(restart, _MOST_DOUBLINGS))

    def _run(self, search: Search, population: int) -> None:
        with _silence():
            strategy = self._strategy(search, population)
        while True:
            with _silence():
                asked = strategy.ask()
            unit = _fold(np.array(asked)[:, : search.dimension])
            fitness = search.evaluate(search.lower + (search.upper - search.lower) * unit)
            values = np.minimum(fitness, 1e300)
            with _silence():
                strategy.tell(asked, values.tolist())
                strategy.opts["tolfun"] = strategy.opts["tolfunhist"] = _VALUE_TOLERANCE * abs(values.min())
                if strategy.stop():
                    return

    def _strategy(self, search: Search, population: int) -> Any:
        cma = importlib.import_module("cma")
        size = max(2, search.dimension)  # the library needs two variables; a spare one does no harm
        options = {
            "popsize": population,
            "maxstd": max(1 / 3, self.sigma),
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
        if stage_of(search).is_integer.any():
            least = (
                min(0.2, 1 / math.sqrt(size)) * stage_of(search).is_integer / (search.upper - search.lower)
            )
            options["minstd"] = np.pad(least, (0, size - search.dimension))
        return cma.CMAEvolutionStrategy(search.rng.random(size), self.sigma, options)


def _fold(z: Float, margin: float = 0.05) -> Float:
    """Map all reals onto [0, 1] by mirroring, with a parabola near each bound so that it is a smooth optimum.

    This is the library's own way with bounds, for a whole population at once.
    """
    span = 1 + 2 * margin
    z = np.where(
        (z < -margin) | (z > 1 + margin), span - np.abs((z + margin) % (2 * span) - span) - margin, z
    )
    low, high = (z + margin) ** 2 / (4 * margin), 1 - (1 + margin - z) ** 2 / (4 * margin)
    return np.where(z < margin, low, np.where(z > 1 - margin, high, z))


@contextmanager
def _silence() -> Iterator[None]:
    """Hide the library's warnings, but not those of the user's function."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
