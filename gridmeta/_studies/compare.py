"""Run a study, or the part of it that its folder lacks."""

import dataclasses
import logging
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from tqdm import tqdm

from .._core.files import PathLike
from .._core.keywords import spellchecked
from .._core.options import Options
from .._run.solve import solver_for
from .plan import Plan, RunKey
from .running.inputs import make_plan
from .running.pools import DIED, Pool, open_pool
from .running.tasks import RunTask
from .storage.identity import describe, probe
from .storage.store import Record, Store
from .study import Study

logger = logging.getLogger(__name__)


@spellchecked
def compare(
    problems: Any,
    solvers: Any,
    runs: int = 30,
    *,
    max_evals: int | Mapping[str, int] | None = None,
    seed: int | None = 0,
    out: PathLike | None = None,
    workers: int | None = 1,
    executor: Any = None,
    best_known: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    constraint_handling: str | float = "penalty",
    retry_failed: bool = False,
    progress: bool = False,
) -> Study:
    """Run every solver on every problem `runs` times, on equal budgets of evaluations.

    `problems` are benchmark names, Problems, Pyomo models or networks; `solvers` are names or instances.
    Each is a list, or a dict by label. Every finished run is stored at once in the folder `out`, and the
    same call resumes from there. Runs are spread over `workers` local processes (-1: one on each core), or
    over an `executor` such as a Dask client. docs/studies.md has the rest.
    """
    options = Options(
        0 if seed is None else seed, None, time_limit, polish, constraint_handling=constraint_handling
    )
    plan = make_plan(problems, solvers, runs, max_evals, best_known, options)
    keys = plan.keys()
    with open_pool(plan.problems, workers, executor, len(keys)) as pool, Store(out) as store:
        # On the workers, since a function may need what only they have. Without a folder, none is needed.
        jobs = [] if out is None else [(label, probe) for label in plan.problems]
        probes = dict.fromkeys(plan.problems) | {label: found for (label, _), found in pool.outcomes(jobs)}
        store.begin(describe(plan, probes))
        done = {key for key, record in store.records.items() if not (retry_failed and record["error"])}
        with _bar(len(keys), len(done), progress) as bar:
            for record in _records(plan, [key for key in keys if key not in done], pool):
                store.add(record)
                bar.update()
    study = Study(store.header, store.records.values())
    if failures := study._failures():
        logger.warning(failures)
    return study


def _bar(total: int, done: int, shown: bool) -> Any:
    return tqdm(total=total, initial=done, unit=" runs", leave=False, file=sys.stderr, disable=not shown)


def _records(plan: Plan, keys: list[RunKey], pool: Pool) -> Iterator[Record]:
    # Names are looked up here, because a worker does not know the solvers registered in this process.
    solvers = {
        (problem, solver): solver_for(plan.problems[problem], plan.solvers[solver])
        for problem, solver in {key[:2] for key in keys}
    }

    def task(key: RunKey) -> RunTask:
        options = dataclasses.replace(
            plan.options, seed=plan.seed(key), max_evals=plan.max_evals[key.problem]
        )
        return RunTask(key, solvers[key[:2]], options)

    for (_, run), outcome in pool.outcomes((key.problem, task(key)) for key in keys):
        assert isinstance(run, RunTask)
        yield run.failure("The worker died during this run, twice.") if outcome is DIED else outcome
