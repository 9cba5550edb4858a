"""What a worker does: perform a task on a problem. The usual task makes one run and its record."""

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
from ..._core.job import as_job
from ..._core.options import Options
from ..._core.problem import Problem, is_system
from ..._core.result import Result
from ..._core.tables import plain
from ..._run.solve import solve_problem
from ...solvers._base import Solver
from ..design import RunKey
from ..storage.formats import Record

Task = Callable[[Problem], Any]

# A message may quote a whole array, and every run of a study may fail with it.
_MAX_ERROR_CHARACTERS = 1_000
# A table names the worst few, and a run far from feasible may break thousands.
_MOST_BROKEN_LIMITS = 5
# The moments of a run's history that its record keeps. The even ones draw the whole curve, and the
# geometric ones its steep beginning. More would enlarge every line of runs.jsonl.
_EVEN_MOMENTS = 60
_GEOMETRIC_MOMENTS = 40

# The problem that a worker unpacked last. There is one for each thread, because a compiled problem may have
# scratch space that threads must not share.
_loaded = threading.local()


@dataclass(frozen=True)
class RunTask:
    """One run of a study. The order of the fields in its record is part of the stored format."""

    key: RunKey
    solver: Solver
    options: Options

    def __call__(self, problem: Problem) -> Record:
        """Make the run, and return its record, also if it raises an error."""
        started = time.perf_counter()
        solver = self.solver
        with suppress(Exception):  # a copy, so that state which a solver keeps cannot reach the next run
            solver = copy.deepcopy(solver)

        try:
            result = solve_problem(problem, solver, self.options)
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            return self.failure(f"{kind}{error}", time.perf_counter() - started)

        if result.stop == "interrupted":  # a run that was cut short must not be stored as done
            raise KeyboardInterrupt
        return self._success(result) | _for_printing(problem, result)

    def _success(self, result: Result) -> Record:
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
        """Return the record of this run as one that failed with this message."""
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


def _for_printing(problem: Problem, result: Result) -> Record:
    """Return a record's optional keys: a job's own table of settings, and the worst of the broken limits."""
    record: Record = {}
    settings = as_job(problem).printed_settings(result)
    if settings is not None:
        record["settings"] = plain(settings)
    if len(result.violations) and not is_system(problem):
        worst = result.violations.head(_MOST_BROKEN_LIMITS).itertuples()
        record["broken_limits"] = [
            f"{row.constraint} ({row.value:.6g} against {row.limit:.6g})" for row in worst
        ]
    return record


def _thinned_history(result: Result) -> list[list[float | None]]:
    """Return rows of evaluations, objective and violation: the best point as it stood at some moments."""
    evaluations = result.history["evaluations"].to_numpy(dtype=float)
    values = result.history[["objective", "max_violation"]].to_numpy(dtype=float, copy=True)
    # The last row takes the values of the final check, so that a curve ends on the table's value.
    values[-1] = (result.objective, result.max_violation)

    first = evaluations[0]
    last = evaluations[-1]
    even = np.linspace(first, last, _EVEN_MOMENTS)
    geometric = np.geomspace(max(first, 1), max(last, 1), _GEOMETRIC_MOMENTS)
    moments = np.rint(np.concatenate([even, geometric]))

    latest_rows = np.searchsorted(evaluations, moments, side="right") - 1
    return [[int(evaluations[row]), *plain(values[row].tolist())] for row in np.unique(latest_rows)]


def perform(task: Task, problem: Problem) -> Any:
    """Perform a task with one BLAS thread.

    More threads would oversubscribe a pool. Without a pool they would round differently, and a study's
    table would depend on its number of workers.
    """
    with _thread_controller(len(sys.modules)).limit(limits=1):
        return task(problem)


@functools.lru_cache(maxsize=1)
def _thread_controller(module_count: int) -> ThreadpoolController:
    """Find the threaded libraries. That is slower than a short run, so it is redone only after an import."""
    return ThreadpoolController()


def perform_packed(packed_task: bytes, packed_problem: bytes) -> Any:
    """In a worker: perform a task that the study's own process pickled."""
    if getattr(_loaded, "packed", None) != packed_problem:
        _loaded.problem = pickle.loads(packed_problem)
        _loaded.packed = packed_problem

    numba = sys.modules.get("numba")
    if numba is not None and numba.config.NUMBA_NUM_THREADS > 1:
        numba.set_num_threads(1)  # a cluster's workers were not started with our limits
    return perform(pickle.loads(packed_task), _loaded.problem)
