"""What a worker does: probe a problem, or make one run and its record."""

import copy
import functools
import pickle
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._core.errors import InputError
from ..._core.options import Options
from ..._core.problem import Problem
from ..._core.result import Result
from ..._core.tables import plain
from ..._run.solve import solve_problem
from ...solvers._base import Solver
from ..plan import RunKey
from ..storage.store import Record

_MAX_ERROR_CHARACTERS = 1_000
# One problem per thread: a compiled problem may have scratch space that threads must not share.
_loaded = threading.local()


@dataclass(frozen=True)
class RunTask:
    key: RunKey
    solver: Solver
    options: Options

    def __call__(self, problem: Problem) -> Record:
        started, solver = time.perf_counter(), self.solver
        with suppress(Exception):  # a copy, so that state which a solver keeps cannot reach the next run
            solver = copy.deepcopy(solver)
        try:
            result = solve_problem(problem, solver, self.options)
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            return self.failure(f"{kind}{error}", time.perf_counter() - started)
        if result.stop == "interrupted":
            raise KeyboardInterrupt
        return self.key._asdict() | {
            "objective": plain(float(result.objective)),
            "feasible": bool(result.feasible),
            "evaluations": int(result.evaluations),
            "seconds": result.seconds,
            "max_violation": plain(float(result.max_violation)),
            "seed": self.options.seed,
            "stop": result.stop,
            "error": "",
            "x": plain(result.x),
            "history": _thinned_history(result),
        }

    def failure(self, error: str, seconds: float = 0.0) -> Record:
        return self.key._asdict() | {
            "objective": None,
            "feasible": False,
            "evaluations": 0,
            "seconds": seconds,
            "max_violation": None,
            "seed": self.options.seed,
            "stop": "error",
            "error": error[:_MAX_ERROR_CHARACTERS],
            "x": [],
            "history": [],
        }


def _thinned_history(result: Result) -> list[list[float | None]]:
    """Keep the best point as it stood at 100 moments, spaced both evenly and geometrically."""
    rows = result.history[["evaluations", "objective", "max_violation"]].to_numpy(dtype=float, copy=True)
    # As checked, so that a curve ends on the table's value.
    rows[-1, 1:] = (result.objective, result.max_violation)
    first, last = rows[0, 0], rows[-1, 0]
    moments = np.concatenate([np.linspace(first, last, 60), np.geomspace(max(first, 1), max(last, 1), 40)])
    kept = np.unique(np.searchsorted(rows[:, 0], np.rint(moments), side="right") - 1)
    return [[int(count), *plain(values)] for count, *values in rows[kept].tolist()]


def perform(task: Callable[[Problem], Any], problem: Problem) -> Any:
    """One BLAS thread everywhere: more would oversubscribe a pool, and round differently without one."""
    with _libraries(len(sys.modules)).limit(limits=1):
        return task(problem)


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """The search for libraries is slower than a short run, so repeat it only after an import."""
    return ThreadpoolController()


def perform_packed(packed_task: bytes, packed_problem: bytes) -> Any:
    """Perform a task that the study's own process pickled."""
    if getattr(_loaded, "packed", None) != packed_problem:
        _loaded.problem, _loaded.packed = pickle.loads(packed_problem), packed_problem
    if "numba" in sys.modules and sys.modules["numba"].config.NUMBA_NUM_THREADS > 1:
        sys.modules["numba"].set_num_threads(1)  # a cluster's workers were not started with our limits
    return perform(pickle.loads(packed_task), _loaded.problem)
