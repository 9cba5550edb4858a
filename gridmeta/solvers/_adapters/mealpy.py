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
from .._base import Solver, count, set_fields

# mealpy's own limits.
_LEAST_POPULATION = 5
_MOST_EPOCHS = 100_000
# The parameters of mealpy's classes that are no settings of the user's.
_RESERVED_KEYWORDS = ("epoch", "pop_size", "kwargs")
# mealpy's algorithms do sums with fitness values, which infinity would turn into NaN.
_UNDEFINED_FITNESS = 1e150
# The length of the trial run that counts evaluations. Some algorithms vary from epoch to epoch, so fewer
# give a rougher mean; more delay every run.
_TRIAL_EPOCHS = 10
# Some settings are checked against the number of epochs, so the trial is planned this long and cut short.
_PLANNED_TRIAL_EPOCHS = 100 * _TRIAL_EPOCHS
# Where the trial's function is least, as a share of each range: inside the box, but off its centre.
_TRIAL_OPTIMUM = 0.4


@dataclass(frozen=True)
class Mealpy(Solver):
    """One of the algorithms of the mealpy library, which the extra ``mealpy`` installs.

    The name ``"mealpy:OriginalPSO"`` stands for ``Mealpy("OriginalPSO")``.

    Parameters
    ----------
    algorithm : str
        The name of mealpy's class, in any case. ``"woa"`` is short for ``"OriginalWOA"``.
    population : int, default 50
        mealpy's ``pop_size``, at least 5.
    settings : mapping, optional
        The other keywords of mealpy's class, but not ``epoch``.

    Notes
    -----
    The number of epochs is set so that the algorithm's schedule ends with the budget. mealpy evaluates one
    point at a time, so it gains nothing from a vectorised problem.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.Mealpy("OriginalPSO", population=20, settings={"c1": 2.0})
    >>> gm.solve(problem, solver, seed=1, max_evals=500).solver
    'mealpy:OriginalPSO'
    """

    algorithm: str = field(repr=False)
    population: int = 50
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        algorithm = _class_name(self.algorithm)
        if not isinstance(self.settings, Mapping):
            raise InputError(f"settings is {self.settings!r}. Give a dict of {algorithm}'s own keywords.")
        settings = dict(self.settings)

        # mealpy itself ignores a misspelt keyword.
        parameters = inspect.signature(_classes()[algorithm]).parameters
        check_keywords(settings, [name for name in parameters if name not in _RESERVED_KEYWORDS])

        set_fields(
            self,
            name=f"mealpy:{algorithm}",
            algorithm=algorithm,
            population=count("population", self.population, _LEAST_POPULATION),
            settings=settings,
        )

    def search(self, search: Search) -> None:
        def objective(point: Float) -> float:
            fitness = search.evaluate(np.reshape(point, (1, -1)))
            return min(float(fitness[0]), _UNDEFINED_FITNESS)

        evals_after_start = search.max_evals - self.population
        epochs = math.ceil(evals_after_start / self._evals_per_epoch(search))
        epochs = min(max(epochs, _TRIAL_EPOCHS), _MOST_EPOCHS)
        self._run(search, objective, epochs)

    def _evals_per_epoch(self, search: Search) -> float:
        """Count them in a short run on a sphere function, which costs the user's problem nothing."""
        calls = 0

        def sphere(point: Float) -> float:
            nonlocal calls
            calls += 1
            share_of_range = (point - search.lower) / (search.upper - search.lower)
            return 1.0 + float(np.square(share_of_range - _TRIAL_OPTIMUM).sum())

        self._run(search, sphere, _PLANNED_TRIAL_EPOCHS, termination={"max_epoch": _TRIAL_EPOCHS})
        # Before the first epoch, mealpy tries the function once and evaluates the first population.
        calls_in_epochs = calls - self.population - 1
        return max(1.0, calls_in_epochs / _TRIAL_EPOCHS)

    def _run(
        self,
        search: Search,
        objective: Callable[[Float], float],
        epochs: int,
        termination: dict[str, int] | None = None,
    ) -> None:
        """Let mealpy minimise a function of one point over the search's box."""
        bounds = _import_mealpy().FloatVar(lb=search.lower.tolist(), ub=search.upper.tolist())
        problem = {"obj_func": objective, "bounds": bounds, "minmax": "min", "log_to": None}
        optimizer_class = _classes()[self.algorithm]
        seed = int(search.rng.integers(2**31))
        try:
            with _silent_log(), _seeded_global_generator(seed):
                optimizer = optimizer_class(epoch=epochs, pop_size=self.population, **self.settings)
                optimizer.solve(problem, termination=termination, seed=seed)
        except InputError:
            raise  # from the user's problem, and no fault of mealpy's
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.name} failed inside mealpy ({type(error).__name__}: {error}). "
                "Change its population or settings, or choose another algorithm."
            ) from error


def _import_mealpy() -> ModuleType:
    return import_extra("mealpy", "mealpy", "A solver named mealpy:...")


@functools.cache
def _classes() -> dict[str, type]:
    """Return mealpy's algorithms by the names of their classes."""
    mealpy = _import_mealpy()
    classes: dict[str, type] = {}
    for _, module in inspect.getmembers(mealpy, inspect.ismodule):
        if not module.__name__.startswith("mealpy."):
            continue
        for name, member in inspect.getmembers(module, inspect.isclass):
            if issubclass(member, mealpy.Optimizer) and member is not mealpy.Optimizer:
                classes[name] = member
    return classes


def _class_name(given: object) -> str:
    """Return mealpy's spelling. "woa" stands for "OriginalWOA"."""
    spellings = {name.lower(): name for name in _classes()}
    wanted = str(given).strip().lower()
    for key in (wanted, f"original{wanted}"):
        if key in spellings:
            return spellings[key]
    raise unknown("mealpy algorithm", given, spellings.values())


@contextlib.contextmanager
def _silent_log() -> Iterator[None]:
    """Keep mealpy's log off the console. It adds a console handler only where it finds no handler."""
    log = logging.getLogger("mealpy")
    handler = logging.NullHandler()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextlib.contextmanager
def _seeded_global_generator(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator, which a few of mealpy's classes use, and restore it afterwards."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
