"""The library shares its process: it leaves the streams and the warning filters to their owner."""

import os
import sys
import threading
import warnings

import pyomo.environ as pyo
import pytest

import gridmeta as gm


def linear_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 9))
    model.weight = pyo.Constraint(expr=3 * model.x[0] + 5 * model.x[1] + 7 * model.x[2] <= 20)
    model.value = pyo.Objective(expr=-4 * model.x[0] - 7 * model.x[1] - 9 * model.x[2])
    return model


JOBS = {
    "schedule": lambda: gm.schedule(gm.cases.microgrid(), gm.cases.microgrid_profiles().iloc[:6]),
    "dispatch": lambda: gm.dispatch(gm.cases.ieee30()),
    "load_flow": lambda: gm.load_flow(gm.cases.five_bus()),
    "pyomo": lambda: gm.solve(linear_model()),
    "auto": lambda: gm.solve(gm.benchmarks.get("welded_beam"), seed=1, max_evals=1500),
    "cmaes": lambda: gm.solve(gm.benchmarks.get("welded_beam"), "cmaes", seed=1, max_evals=300),
}


def streams():
    return sys.stdout, sys.stderr, os.fstat(1).st_ino, os.fstat(2).st_ino


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_another_thread_never_sees_a_change(job, capfd, monkeypatch):
    job()  # libraries add filters of their own when they are imported
    filters = list(warnings.filters)
    # pandas swaps the filters for an instant in many of its own functions, so this asks who does it.
    swapped_by = set()
    enter = warnings.catch_warnings.__enter__

    def enter_and_tell(self):
        swapped_by.add(sys._getframe(1).f_globals["__name__"].partition(".")[0])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", enter_and_tell)
    seen = {streams()}
    worker = threading.Thread(target=job)
    worker.start()
    while worker.is_alive():
        seen.add(streams())
        worker.join(0.001)
    assert len(seen) == 1 and capfd.readouterr().out == ""
    assert warnings.filters == filters and "gridmeta" not in swapped_by
