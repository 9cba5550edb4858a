"""Time limits inside slow steps. No test measures time: the deadlines have passed, or are far away."""

import itertools
import math
import threading
from types import SimpleNamespace
from unittest import mock

import pytest

import gridmeta as gm
from gridmeta._core import clock
from gridmeta._core.options import Options
from gridmeta._programs.linear import LinearBuilder
from gridmeta._programs.threads import run_interruptibly
from gridmeta._pyomo.precision import Precision
from gridmeta._pyomo.solving import compile_model
from gridmeta._pyomo.structured.classification import Classification
from gridmeta._run import solve
from gridmeta._schedule import power_flows
from pyomo_samples import disc

PAST = -math.inf


def test_a_deadline_holds_only_within_its_block_and_thread():
    in_other_thread = []
    with clock.until(PAST, halts=False):
        assert clock.is_late()
        clock.halt_if_late()
        with pytest.raises(clock.Halt), clock.halting():
            clock.halt_if_late()
        other = threading.Thread(target=lambda: in_other_thread.append(clock.is_late()))
        other.start()
        other.join()
    assert in_other_thread == [False] and not clock.is_late()


@pytest.mark.parametrize(
    ("limit", "spent", "left"), [(10, 3, 7), (10, 60, 1), (0.2, 60, 0.2), (None, 5, None)]
)
def test_the_preparation_counts_but_leaves_the_search_some_time(limit, spent, left, monkeypatch):
    monkeypatch.setattr(clock.time, "perf_counter", lambda: 0.0)
    preparation = clock.Preparation(Options(time_limit=limit))
    monkeypatch.setattr(clock.time, "perf_counter", lambda: spent)
    assert preparation.options_left().time_limit == left


@pytest.mark.parametrize(("check", "left"), [(0.3, 60), (20.5, 40), (100, 30)])
def test_a_slow_check_gets_its_time_but_at_most_half(check, left, monkeypatch):
    monkeypatch.setattr(clock.time, "perf_counter", lambda: 0.0)
    assert clock.Preparation(Options(time_limit=60)).options_left(check).time_limit == left


def test_a_schedule_on_a_network_ends_its_search_in_time_for_the_check(monkeypatch):
    ticks = itertools.count(step=10)  # each timed step takes ten seconds
    monkeypatch.setattr(power_flows, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    problem = gm.schedule_problem(gm.cases.microgrid(), gm.cases.microgrid_profiles().iloc[:6])
    with mock.patch.object(solve, "start_run", wraps=solve.start_run) as start_run:
        gm.solve(problem, time_limit=1000)
    _, options = start_run.call_args_list[0].args
    assert 500 < options.time_limit < 1000 - 6 * 10


def test_the_bound_and_the_saving_of_a_schedule_keep_to_the_time_limit_of_its_run():
    problem = gm.schedule_problem(gm.cases.microgrid(), gm.cases.microgrid_profiles().iloc[:2])
    with mock.patch.object(solve, "start_run", wraps=solve.start_run) as start_run:
        result = gm.solve(problem, "qsca", seed=1, max_evals=100, time_limit=1000)
    limits = [call.args[1].time_limit for call in start_run.call_args_list]
    assert len(limits) == 3 and all(900 < limit <= 1000 for limit in limits)
    assert result.lower_bound <= result.objective and "battery_saving_eur" in result.figures


def test_a_schedule_without_time_says_why_it_states_no_saving(monkeypatch):
    monkeypatch.setattr(solve, "FINISH_SECONDS", PAST)
    result = gm.schedule(gm.cases.microgrid(), gm.cases.microgrid_profiles().iloc[:2], time_limit=1000)
    assert result.feasible and "battery_saving_eur" not in result.figures
    assert "No time was left to plan without the batteries" in result.notes[-1]


@pytest.mark.parametrize("step", ["box_ranges", "convex_sides"])
def test_the_analysis_of_a_model_halts(step):
    kind = Classification(compile_model(disc(), Precision()).problem.compiled.structure)
    if step == "convex_sides":
        assert kind.box_ranges is not None
    with pytest.raises(clock.Halt), clock.until(PAST, halts=True):
        getattr(kind, step)
    assert kind.is_convex


def test_the_build_of_a_program_halts():
    with pytest.raises(clock.Halt), clock.until(PAST, halts=True):
        LinearBuilder().add_variables("x", 3)


@pytest.mark.filterwarnings("ignore:The time limit")
def test_a_load_flow_without_time_claims_nothing_of_the_largest_load(monkeypatch):
    net = gm.cases.five_bus()
    net.load["scaling"] = 100.0
    assert "max_load_factor" in gm.load_flow(net, seed=1).figures
    monkeypatch.setattr(clock, "is_late", lambda: True)
    assert gm.load_flow(net, seed=1, time_limit=1e-6).stop == "time_limit"
    cut = gm.load_flow(net, seed=1, time_limit=1000)
    assert not cut.feasible and "max_load_factor" not in cut.figures
    assert "left it open whether a solution exists" in cut.notes[-1]


@pytest.mark.filterwarnings("ignore:The time limit", "ignore:The power flow", "ignore:The largest")
def test_a_dispatch_without_time_claims_nothing_of_the_largest_load(monkeypatch):
    net = gm.cases.ieee30()
    net.load["scaling"] = 100.0
    options = {"solver": "qsca", "seed": 1, "max_evals": 30, "bound": False}
    assert any("largest load factor" in note for note in gm.dispatch(net, **options).notes)
    monkeypatch.setattr(clock, "is_late", lambda: True)
    cut = gm.dispatch(net, time_limit=1000, **options)
    assert not cut.feasible and not any("largest load factor" in note for note in cut.notes)
    assert any("left it open how much load" in note for note in cut.notes)


def test_ctrl_c_reaches_a_solver_in_its_thread():
    cancelled = threading.Event()

    def press_ctrl_c():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_interruptibly(cancelled.wait, cancelled, press_ctrl_c)
    assert cancelled.is_set()
