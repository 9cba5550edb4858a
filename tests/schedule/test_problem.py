"""A schedule's Problem gives each run the result that a fresh one would."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import gridmeta as gm
from gridmeta._schedule.milp.optimiser import Optimiser


def evening():
    return gm.schedule_problem(gm.cases.microgrid(), gm.cases.microgrid_profiles().iloc[16:22])


def named(problem):
    return gm.solve(problem, "qio", seed=0, max_evals=300)


def outcome(result):
    return result.objective, result.lower_bound, result.figures, result.notes


@pytest.fixture(scope="module")
def fresh():
    return {"named": outcome(named(evening())), "auto": outcome(gm.solve(evening(), seed=0))}


def fail(_):
    raise RuntimeError("in the callback")


@pytest.mark.parametrize("options", [{"time_limit": 1e-4}, {"max_evals": 1}])
def test_a_run_that_was_cut_short_leaves_nothing_behind(fresh, options):
    problem = evening()
    gm.solve(problem, **options)
    assert fresh["named"][1] is not None
    assert outcome(named(problem)) == fresh["named"]


def test_a_run_that_failed_leaves_nothing_behind(fresh):
    problem = evening()
    with pytest.raises(RuntimeError):
        gm.solve(problem, callback=fail)
    assert outcome(named(problem)) == fresh["named"]


def test_the_bound_and_the_saving_are_searched_once_but_not_kept_if_interrupted(fresh, monkeypatch):
    searches = []
    optimise = Optimiser.optimise

    def counted(self):
        searches.append(self)
        optimise(self)
        if len(searches) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Optimiser, "optimise", counted)
    problem = evening()
    assert "cut short" in named(problem).notes[-1]
    assert [outcome(named(problem)) for _ in range(2)] == [fresh["named"]] * 2
    assert len(searches) == 3


def test_threads_that_share_a_problem_do_not_disturb_each_other(fresh):
    problem = evening()
    has_bound = threading.Event()
    others_are_done = threading.Event()

    def wait_for_the_others(_):
        has_bound.set()
        others_are_done.wait(60)

    with ThreadPoolExecutor(2) as pool:
        paused = pool.submit(gm.solve, problem, seed=0, callback=wait_for_the_others)
        has_bound.wait(60)
        meanwhile = pool.submit(named, problem)
        gm.solve(problem, time_limit=1e-4)
        others_are_done.set()
    assert outcome(paused.result()) == fresh["auto"]
    assert outcome(meanwhile.result()) == fresh["named"]
