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
from .design import RunKey, StudyDesign
from .report.sentences import failure_notice
from .running.inputs import make_design
from .running.pools import WORKER_DIED, Assignment, Pool, open_pool
from .running.tasks import RunTask
from .storage.formats import Record
from .storage.identity import describe
from .storage.probing import probe
from .storage.store import Store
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
    """Run every solver on every problem several times, on equal budgets of evaluations.

    A run that raises an error is recorded as failed, and the others go on.

    Parameters
    ----------
    problems : list, dict or one problem
        Benchmark names, Problems, Pyomo models and networks. A network, or the name of a bundled one,
        means its cost dispatch. The keys of a dict are the labels in the tables.
    solvers : list, dict or one solver
        Names, configured solvers and solver functions. The keys of a dict are the labels.
    runs : int, default 30
        The number of runs of each solver on each problem. A study has at most a million runs.
    max_evals : int or dict, optional
        The budget of a run: one for all problems, or one by label. By default it is the problem's own,
        or else 10,000 for each variable that is not fixed.
    seed : int or None, default 0
        With the two labels and the run's number, it fixes each run's seed. None means 0.
    out : path, optional
        A folder that stores each run as it ends. The same call resumes from there, also with more `runs`.
    workers : int or None, default 1
        The number of local processes, or -1 for one on each core. With 1 or None, the runs are made in
        this process.
    executor : Dask client or concurrent.futures.Executor, optional
        Makes the runs, in place of `workers`.
    best_known : dict, optional
        The best known objective, by label. A benchmark brings its own. Where there is none, the
        study's best feasible value stands in.
    time_limit : float, optional
        The most seconds for each run. It makes the results depend on the machine.
    polish : bool, default False
        Refine each run's best point with a local solver, as in `solve`.
    constraint_handling : {"penalty", "feasibility"} or float, default "penalty"
        How points that break constraints are ranked, as in `solve`. A number is the penalty's weight.
    retry_failed : bool, default False
        Redo the stored runs that raised an error.
    progress : bool, default False
        Show a bar on standard error.

    Returns
    -------
    Study
        The table of runs, with methods for the statistics and the report.

    Raises
    ------
    InputError
        If an argument is wrong, or if `out` is in use or holds a different study.

    See Also
    --------
    load_study : Read a stored study without running it.

    Examples
    --------
    >>> import gridmeta as gm
    >>> solvers = ["sca", gm.solvers.QSCA(population=10)]
    >>> study = gm.compare(["branin", "spring"], solvers, runs=3, max_evals=200)
    >>> study.solvers
    ['sca', 'qsca(population=10)']
    >>> len(study.runs)
    12
    """
    options = Options(
        seed=0 if seed is None else seed,
        time_limit=time_limit,
        polish=polish,
        constraint_handling=constraint_handling,
    )
    design = make_design(problems, solvers, runs, max_evals, best_known, options)
    all_runs = design.run_keys()

    with open_pool(design.problems, workers, executor, len(all_runs)) as pool, Store(out) as store:
        # Probes serve only to recognise a study in its folder.
        probes = {} if out is None else _probe_problems(design, pool)
        store.begin(describe(design, probes))

        done = {key for key, record in store.records.items() if not (retry_failed and record["error"])}
        to_do = [key for key in all_runs if key not in done]
        with _progress_bar(len(all_runs), len(done), progress) as bar:
            for record in _make_runs(design, to_do, pool):
                store.add(record)
                bar.update()

    study = Study(store.header, store.records.values())
    notice = failure_notice(study.runs)
    if notice:
        logger.warning(notice)
    return study


def _progress_bar(total: int, done: int, is_shown: bool) -> Any:
    return tqdm(total=total, initial=done, unit=" runs", leave=False, file=sys.stderr, disable=not is_shown)


def _probe_problems(design: StudyDesign, pool: Pool) -> dict[str, Any]:
    """Probe each problem on the workers, since its functions may need what only they have."""
    assignments = [Assignment(label, probe) for label in design.problems]
    return {assignment.problem: values for assignment, values in pool.outcomes(assignments)}


def _make_runs(design: StudyDesign, keys: list[RunKey], pool: Pool) -> Iterator[Record]:
    """Yield the record of each of these runs as it ends."""
    # Names are looked up here, because a worker does not know the solvers registered in this process.
    pairs = {(key.problem, key.solver) for key in keys}
    solvers = {
        (problem, solver): solver_for(design.problems[problem], design.solvers[solver])
        for problem, solver in pairs
    }

    def assign(key: RunKey) -> Assignment:
        budget = design.max_evals[key.problem]
        options = dataclasses.replace(design.options, seed=design.seed_of(key), max_evals=budget)
        task = RunTask(key, solvers[key.problem, key.solver], options)
        return Assignment(key.problem, task)

    for assignment, outcome in pool.outcomes(assign(key) for key in keys):
        if outcome is WORKER_DIED:
            assert isinstance(assignment.task, RunTask)
            yield assignment.task.failure("The worker died during this run, twice.")
        else:
            yield outcome
