"""Whole runs on one bus: the saving, unmet demand, named solvers and the time limit."""

import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from schedule_reference import audit, reference_cost
from schedule_sites import add_battery, add_unit, frame, one_bus, random_site


def test_the_saving_is_against_the_best_plan_without_the_battery():
    net = one_bus()
    add_battery(
        net, 0.1, 0.1, soc_percent=0.0, charge_efficiency=0.9, discharge_efficiency=0.8, wear_eur_per_mwh=10
    )
    result = gm.schedule(net, pd.DataFrame({"Load (kW)": [100, 100], "buy_eur_per_kwh": [0.1, 0.3]}))
    assert_allclose(result.table["storage.0.soc_percent"], [90, 0], atol=1e-9)
    assert result.figures["cost_without_battery_eur"] == pytest.approx(40)
    assert result.figures["battery_saving_eur"] == pytest.approx(0.072 * 290 - 10)


@pytest.mark.parametrize("solver", ["auto", "qio"])
def test_unmet_demand_is_named_by_step_and_amount(solver):
    net = one_bus(min_p_mw=0.0, max_p_mw=0.05)
    add_unit(net, 0.01, 0.03, 300.0, committable=True)
    add_battery(net, 0.01, 0.1)
    profiles = frame(load_kw=[20, 100, 20, 115, 20], buy_eur_per_mwh=[100.0] * 5)
    result = gm.schedule(net, profiles, solver, seed=1, max_evals=500)
    assert not result.feasible and result.lower_bound is None
    assert_allclose(result.table["unserved_mw"], [0, 0.01, 0, 0.025, 0], atol=1e-7)
    assert_allclose(result.violations["violation"], [0.01, 0.025], atol=1e-7)
    assert "10 kW at 2025-06-01 01:00, 25 kW at 2025-06-01 03:00" in result.notes[0]


def test_a_named_solver_repeats_itself_after_pickling_and_gains_from_the_polish():
    net, profiles = random_site(2, steps=6)
    problem = gm.schedule_problem(net, profiles)
    first = gm.solve(problem, "qsca", seed=3, max_evals=180)
    again = gm.solve(pickle.loads(pickle.dumps(problem)), "qsca", seed=3, max_evals=180)
    polished = gm.solve(problem, "qsca", seed=3, max_evals=200, polish=True)
    assert_array_equal(first.x, again.x)
    assert first.feasible and first.objective > polished.objective >= first.lower_bound
    assert first.lower_bound == pytest.approx(reference_cost(net, profiles), rel=1e-5)
    assert_allclose(audit(net, profiles, first), 0, atol=1e-6)


def test_a_spent_time_limit_still_gives_a_checked_plan():
    net, profiles = random_site(2, steps=4)
    result = gm.schedule(net, profiles, time_limit=1e-6)
    assert result.feasible and result.stop == "time_limit"
    assert result.objective >= reference_cost(net, profiles) - 1e-6
