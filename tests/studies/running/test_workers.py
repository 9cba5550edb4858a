"""Studies on local processes and on Dask, with deaths of the study and of its workers."""

import os
import runpy
import subprocess
import sys
import threading
import time
from importlib.util import module_from_spec, spec_from_file_location

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gridmeta as gm
from gridmeta._cli.main import main
from study_samples import assert_same_runs, bowl

# No main guard, a closure, a lambda and a solver that only the main process has registered.
SCRIPT = """
import os, sys, time
import gridmeta as gm

class Sampler(gm.Solver):
    def search(self, search):
        if search.dimension == 3 and "STALL" in os.environ:
            time.sleep(120)
        while True:
            search.evaluate(search.uniform(20))

def shifted(centre, dimension):
    return gm.Problem(lambda x: ((x - centre) ** 2).sum(), [-5] * dimension, [5] * dimension)

def study(**options):
    return gm.compare([shifted(1, 2), shifted(2, 3)], ["sampler", "qsca"], runs=3, max_evals=90, **options)

gm.register_solver("sampler", Sampler)
if sys.argv[1:2] == ["--out"]:
    study(out=sys.argv[2], workers=2)
"""


def wait_for(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_killed_study_leaves_no_workers_and_resumes(tmp_path, monkeypatch):
    script, out = tmp_path / "script.py", tmp_path / "out"
    script.write_text(SCRIPT)
    monkeypatch.setattr("gridmeta.solvers._registry._registered", {})
    study = runpy.run_path(str(script))["study"]
    command = [sys.executable, script, "--out", out]
    with subprocess.Popen(command, env=os.environ | {"STALL": "1"}, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: (out / "runs.jsonl").exists() and gm.load_study(out).missing == 6)
            children = psutil.Process(process.pid).children(recursive=True)
            with pytest.raises(gm.InputError, match="Another process"):
                study(out=out)
        finally:
            process.kill()
    assert len(children) >= 2
    wait_for(lambda: not any(map(is_alive, children)))
    half = gm.load_study(out)
    resumed = study(out=out)
    assert_same_runs(resumed, study())
    assert resumed.runs[:6].equals(half.runs)


def deadly(marker=None):
    """Return a solver that kills its process: always, or until the marker exists."""

    class Deadly(gm.Solver):
        def search(self, search):
            if marker is None or not marker.exists():
                if marker is not None:
                    marker.touch()
                os._exit(1)
            search.evaluate(search.uniform(5))

    return Deadly()


def test_a_run_that_kills_its_worker_is_recorded_and_spares_the_others(tmp_path, monkeypatch):
    # The objective lives in a module that is not on the path, so the workers cannot import it.
    (tmp_path / "stray.py").write_text("def first(x):\n    return x[0]")
    spec = spec_from_file_location("stray", tmp_path / "stray.py")
    monkeypatch.setitem(sys.modules, "stray", stray := module_from_spec(spec))
    spec.loader.exec_module(stray)

    class Threads(gm.Solver):
        def search(self, search):
            assert os.environ["NUMBA_NUM_THREADS"] == "1"
            search.evaluate(search.uniform(5))

    study = gm.compare(
        gm.Problem(stray.first, 0, 1), [deadly(), Threads(), "sca"], runs=1, max_evals=60, workers=2
    )
    assert study.runs["error"].tolist() == ["The worker died during this run, twice.", "", ""]


def test_dask_gives_the_same_table_although_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    arguments = {"solvers": [deadly(tmp_path / "died"), "qsca"], "runs": 3, "max_evals": 90}
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        spread = gm.compare([bowl(), "brown"], **arguments, executor=client, out=tmp_path / "out")
        assert (tmp_path / "died").exists()
        (tmp_path / "study.toml").write_text('problems = "brown"\nsolvers = "qsca"\nruns = 3\nmax_evals = 90')
        assert main(["compare", str(tmp_path / "study.toml"), "--scheduler", cluster.scheduler_address]) == 0
    assert_same_runs(spread, gm.compare([bowl(), "brown"], **arguments))
    assert gm.load_study(tmp_path / "study-results").runs["objective"].tolist() == list(
        spread.runs["objective"][-3:]
    )
    with pytest.raises(gm.InputError, match="workers are up"):
        gm.compare([bowl()], "sca", runs=1, executor=client)


def test_a_run_has_one_blas_thread_and_the_caller_keeps_its_own():
    def threads(_=None):
        return max(library["num_threads"] for library in threadpool_info())

    with threadpool_limits(2):
        before = threads()
        assert gm.compare(gm.Problem(threads, 0, 1), "sca", runs=1, max_evals=1).runs.loc[0, "objective"] == 1
        assert threads() == before


def test_a_problem_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(gm.InputError, match="'locked' cannot be sent"):
        gm.compare({"locked": gm.Problem(lambda x: lock.locked(), 0, 1)}, "sca", workers=2)
