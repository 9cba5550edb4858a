"""Small problems and made-up studies for the tests of studies."""

import math
from string import ascii_lowercase

import numpy as np
from pandas.testing import assert_frame_equal

import gridmeta as gm
from gridmeta._studies.study import Study


def bowl(centre=1.0, bound=5.0, **options):
    def objective(x):
        return ((x - centre) ** 2).sum(axis=1)

    return gm.Problem(objective, [-bound] * 3, [bound] * 3, vectorized=True, **options)


def small_study(out=None, **changes):
    """Run two solvers twice on the bowl. Unchanged, this is the study in data/study_format_1."""
    arguments = {
        "problems": {"bowl": bowl()},
        "solvers": {"a": gm.solvers.QSCA(), "b": "sca"},
        "runs": 2,
        "max_evals": 90,
    }
    return gm.compare(**arguments | changes, out=out)


def without_seconds(study):
    return study.runs.drop(columns="seconds")


def assert_same_runs(first, second):
    assert_frame_equal(without_seconds(first), without_seconds(second), check_exact=True)


def made_up(values, seconds=None, **about):
    """Return a Study from {problem: {solver: runs}}. A run is its objective if feasible,
    (objective, violation) if not, and None if it failed."""
    problem = {"dimension": 1, "max_evals": 10, "maximize": False, "system": False, "tolerance": 1e-6}
    solvers = next(iter(values.values()))
    header = {
        "seed": 0,
        "versions": {},
        "runs": max(map(len, solvers.values())),
        "problems": dict.fromkeys(values, problem | {"best_known": None} | about),
        "solvers": {solver: {} for solver in solvers},
    }
    records = [
        {"problem": label, "solver": solver, "run": number, "seconds": (seconds or {}).get(solver, 1.0)}
        | _outcome(run)
        for label, by_solver in values.items()
        for solver, runs in by_solver.items()
        for number, run in enumerate(runs)
    ]
    return Study(header, records)


def _outcome(run):
    if run is None:
        objective = math.nan
        violation = math.inf
    elif isinstance(run, tuple):
        objective, violation = run
    else:
        objective = run
        violation = 0
    return {
        "objective": objective,
        "feasible": violation == 0,
        "max_violation": violation,
        "evaluations": 10,
        "seed": 0,
        "stop": "error" if run is None else "budget",
        "error": "it broke" if run is None else "",
        "x": [0.0],
        "history": [] if run is None else [[10, objective, violation]],
    }


def one_run_each(table, **about):
    """Return a Study from an array (problems, solvers). Solvers are called a, b, c ..."""
    rows = np.asarray(table, dtype=float).tolist()
    values = {f"p{i}": {ascii_lowercase[j]: [v] for j, v in enumerate(row)} for i, row in enumerate(rows)}
    return made_up(values, **about)
