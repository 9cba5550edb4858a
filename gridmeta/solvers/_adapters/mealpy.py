"""The algorithms of the mealpy library as solvers."""

import contextlib
import functools
import inspect
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError, import_extra, unknown
from ..._core.keywords import check_keywords
from ..._core.search import Search
from .._base import Solver, count

_MOST_EPOCHS = 100_000  # mealpy's own limit
_TRIAL_EPOCHS = 10
# mealpy's algorithms do sums with fitness values, which infinity would turn into NaN.
_UNDEFINED = 1e150


@dataclass(frozen=True)
class Mealpy(Solver):
    """One of mealpy's classes: `Mealpy("OriginalPSO", population=30, settings={"c1": 2.0})`.

    The number of epochs is set so that the algorithm's schedule ends with the budget. mealpy evaluates one
    point at a time, so it gains nothing from a vectorised problem.
    """

    algorithm: str = field(repr=False)
    population: int = 50
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        algorithm = _class_name(self.algorithm)
        if not isinstance(self.settings, Mapping):
            raise InputError(f"settings is {self.settings!r}. Give a dict of {algorithm}'s own keywords.")
        known = inspect.signature(_classes()[algorithm]).parameters
        # mealpy itself ignores a misspelt keyword.
        check_keywords(dict(self.settings), [k for k in known if k not in ("epoch", "pop_size", "kwargs")])
        self._set(
            name=f"mealpy:{algorithm}",
            algorithm=algorithm,
            population=count("population", self.population, 5),
            settings=dict(self.settings),
        )

    def search(self, search: Search) -> None:
        def fitness(x: Float) -> float:
            return min(float(search.evaluate(np.reshape(x, (1, -1)))[0]), _UNDEFINED)

        per_epoch = self._evals_per_epoch(search)
        epochs = math.ceil((search.max_evals - self.population) / per_epoch)
        self._run(search, fitness, min(max(epochs, _TRIAL_EPOCHS), _MOST_EPOCHS))

    def _evals_per_epoch(self, search: Search) -> float:
        """Count them in a short run on a bowl, which costs the user's problem nothing."""
        calls = 0

        def bowl(x: Float) -> float:
            nonlocal calls
            calls += 1
            return 1.0 + float(np.square((x - search.lower) / (search.upper - search.lower) - 0.4).sum())

        # Some settings are checked against the number of epochs, so a long run is planned and cut short.
        self._run(search, bowl, 100 * _TRIAL_EPOCHS, {"max_epoch": _TRIAL_EPOCHS})
        return max(1.0, (calls - self.population - 1) / _TRIAL_EPOCHS)

    def _run(
        self,
        search: Search,
        fitness: Callable[[Float], float],
        epochs: int,
        stop: dict[str, int] | None = None,
    ) -> None:
        bounds = _library().FloatVar(lb=search.lower.tolist(), ub=search.upper.tolist())
        problem = {"obj_func": fitness, "bounds": bounds, "minmax": "min", "log_to": None}
        seed = int(search.rng.integers(2**31))
        try:
            with _contained(seed):
                optimizer = _classes()[self.algorithm](
                    epoch=epochs, pop_size=self.population, **self.settings
                )
                optimizer.solve(problem, termination=stop, seed=seed)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.name} failed inside mealpy ({type(error).__name__}: {error}). "
                "Change its population or settings, or choose another algorithm."
            ) from error


def _library() -> ModuleType:
    return import_extra("mealpy", "mealpy", "A solver named mealpy:...")


@functools.cache
def _classes() -> dict[str, type]:
    mealpy = _library()
    return {
        name: item
        for _, module in inspect.getmembers(mealpy, inspect.ismodule)
        if module.__name__.startswith("mealpy.")
        for name, item in inspect.getmembers(module, inspect.isclass)
        if issubclass(item, mealpy.Optimizer) and item is not mealpy.Optimizer
    }


def _class_name(given: object) -> str:
    """Return mealpy's spelling. "woa" stands for "OriginalWOA"."""
    names, wanted = {name.lower(): name for name in _classes()}, str(given).strip().lower()
    if (found := names.get(wanted) or names.get(f"original{wanted}")) is None:
        raise unknown("mealpy algorithm", given, names.values())
    return found


@contextlib.contextmanager
def _contained(seed: int) -> Iterator[None]:
    """Keep mealpy's log off the console, and seed the global generator that a few of its classes use."""
    log, silent, state = logging.getLogger("mealpy"), logging.NullHandler(), np.random.get_state()  # noqa: NPY002
    log.addHandler(silent)  # mealpy adds a console handler only where it finds none
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
        log.removeHandler(silent)
