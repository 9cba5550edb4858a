"""Schedules on one bus: against an independent MILP, and against plans that can be worked out by hand."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from gridmeta._schedule.check import device_violations
from gridmeta._schedule.milp import windows
from schedule_sites import add_battery, add_unit, audit, frame, one_bus, random_site, reference_cost


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_auto_matches_an_independent_milp(seed, capfd):
    net, profiles = random_site(seed, steps=10)
    result = gm.schedule(net, profiles)
    assert capfd.readouterr().out == ""
    best = reference_cost(net, profiles)
    assert result.feasible
    assert result.objective == pytest.approx(best, rel=1e-5)
    assert result.lower_bound <= best + 1e-7 * abs(best) and result.gap < 1e-5
    assert_allclose(audit(net, profiles, result), 0, atol=1e-6)


def test_windows_give_a_valid_bound_and_a_close_plan(monkeypatch):
    for name, steps in (("WHOLE_STEPS", 6), ("_WINDOW_STEPS", 6), ("_AHEAD_STEPS", 6)):
        monkeypatch.setattr(windows, name, steps)
    net, profiles = random_site(4, steps=18)
    result, best = gm.schedule(net, profiles), reference_cost(net, profiles)
    assert result.feasible
    assert 0.9 * best < result.lower_bound <= best * (1 + 1e-7) <= result.objective * (1 + 2e-7) < 1.02 * best


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_decoded_plans_keep_every_limit_of_the_devices_and_decode_to_themselves(seed):
    problem = gm.schedule_problem(*random_site(seed, steps=12))
    planner, rng = problem.planner, np.random.default_rng(seed)
    plans = planner.plans(rng.uniform(problem.lower, problem.upper, (10, problem.dimension)))
    for p_mw, on, _, excess in zip(*plans, strict=True):
        broken = [name for name, *_, amount in device_violations(planner.site, p_mw, on) if amount > 1e-6]
        assert [name for name in broken if "final charge" not in name] == []
        if excess.max() <= 1e-6:
            assert not broken
            assert_allclose(planner.plans(planner.encode(p_mw, on)[None]).p_mw[0], p_mw, atol=1e-6)


def test_quadratic_units_run_at_equal_marginal_cost():
    net = one_bus(min_p_mw=0.0, max_p_mw=0.0)
    add_unit(net, 0.0, 5.0, 20.0, cp2=4.0)
    add_unit(net, 0.0, 5.0, 26.0, cp2=2.0)
    result = gm.schedule(net, frame(15, load_mw=[3.0, 6.0]))
    assert_allclose(result.table[["sgen.0.p_mw", "sgen.1.p_mw"]], [[1.5, 1.5], [2.5, 3.5]], atol=0.01)
    assert result.objective == pytest.approx((82.5 + 190.5) / 4, rel=1e-5)
    assert result.lower_bound <= (82.5 + 190.5) / 4


def test_a_full_battery_does_not_burn_energy_at_a_negative_price():
    net = one_bus(min_p_mw=0.0)
    add_battery(net, 1.0, 1.0, soc_percent=100.0, charge_efficiency=0.8, discharge_efficiency=0.8)
    result = gm.schedule(net, frame(load_mw=[0.0, 0.0], buy_eur_per_mwh=[-100.0, -100.0]))
    assert result.objective == pytest.approx(0, abs=1e-9)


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


def test_demand_is_shed_no_more_than_the_battery_needs():
    net = one_bus(min_p_mw=0.0, max_p_mw=1.0)
    add_battery(net, 1.0, 1.0, charge_efficiency=0.8)
    result = gm.schedule(net, frame(load_mw=[0.5, 2.0, 1.5, 0.9], buy_eur_per_mwh=[50.0] * 4))
    assert result.figures["unserved_mwh"] == pytest.approx(1.5 - 0.8 * 0.6, abs=1e-6)
    assert result.table["storage.0.soc_percent"].iloc[-1] == pytest.approx(50, abs=1e-4)


def test_an_outage_in_the_profiles_keeps_a_unit_off_and_a_start_may_exceed_the_ramp():
    net = one_bus(min_p_mw=0.0)
    add_unit(net, 0.4, 1.0, 10.0, committable=True, ramp_mw_per_h=0.3, name="Genset")
    profiles = frame(load_mw=[1.0] * 4, buy_eur_per_mwh=[100.0] * 4, **{"sgen.GENSET.max_p_mw": [1, 1, 1, 0]})
    assert_allclose(gm.schedule(net, profiles).table["sgen.0.p_mw"], [0.4, 0.7, 0.4, 0], atol=1e-9)


def test_pandapowers_own_columns_keep_their_meaning():
    net = one_bus()
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    pp.create_load(net, 0, 4.0, scaling=0.5, index=7)
    pp.create_load(net, 0, 9.0, in_service=False, index=3)
    pump = pp.create_load(net, 0, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=0.7)
    pp.create_poly_cost(net, pump, "load", -80.0)
    pp.create_sgen(net, 0, 0.4, scaling=0.5, index=5)
    unit = pp.create_gen(net, 0, 0.0, min_p_mw=0.0, max_p_mw=2.0, scaling=0.5, index=2)
    pp.create_pwl_cost(net, unit, "gen", [[0, 1, 30], [1, 2, 70]])
    before = copy.deepcopy(net)
    result = gm.schedule(net, frame(30, **{"load.0.p_mw": [1.0, 1.0]}))
    expected = {
        "load.7": 2.0,
        "load.3": 0.0,
        f"load.{pump}": 0.7,
        "sgen.5": 0.2,
        "gen.2": 1.0,
        "ext_grid.0": 2.5,
    }
    assert {key: result.table[f"{key}.p_mw"].iloc[0] for key in expected} == pytest.approx(expected)
    assert result.objective == pytest.approx(2.5 * 50 + 30 - 0.7 * 80)
    assert result.net.res_ext_grid.p_mw[0] == pytest.approx(2.5)
    assert pp.toolbox.nets_equal(net, before)


def test_weather_gives_power_by_the_papers_equations():
    net = one_bus()
    pp.create_sgen(net, 0, 0.0, sn_mva=0.1, type="PV", conditioning_efficiency=0.9)
    pp.create_sgen(net, 0, 0.0, name="Wind turbine", controllable=True, max_p_mw=0.2)
    weather = {"irradiance_w_per_m2": [0, 800, 400, -2], "temperature_c": [5, 20, 30, 5]}
    prices = {"buy_eur_per_mwh": [9.0] * 4, "sell_eur_per_mwh": [5.0] * 4}
    table = gm.schedule(net, frame(wind_speed_m_per_s=[2.9, 6, 15, 25], **weather, **prices)).table
    # The cells are at 45 and 42.5 degrees.
    assert_allclose(table["sgen.0.p_mw"], [0, 0.08 * 0.9 * 0.92, 0.04 * 0.9 * 0.93, 0], atol=1e-12)
    assert_allclose(table["sgen.1.p_mw"], [0, 0.2 * (216 - 27) / (1728 - 27), 0.2, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("index", "hours"),
    [
        (pd.date_range("2025-03-30 01:00", periods=2, freq="h", tz="Europe/Berlin"), 2),
        (pd.period_range("2025-01-01", periods=2, freq="30min"), 1),
        (pd.to_timedelta([0, 2], "h"), 4),
        (pd.Index([6.0, 6.25]), 0.5),
        (pd.Index(["08:00", "08:15"]), 0.5),
        (pd.date_range("2025-01-01", periods=1, freq="15min"), 0.25),
    ],
)
def test_costs_follow_the_length_of_the_steps(index, hours):
    result = gm.schedule(one_bus(), pd.DataFrame({"load_mw": 1.0, "buy_eur_per_mwh": 10.0}, index))
    assert result.objective == pytest.approx(10 * hours) and result.gap == 0
    assert result.table.index.equals(index)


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


@pytest.fixture(scope="module")
def small_site():
    net = one_bus(min_p_mw=-1.0, max_p_mw=1.0)
    add_unit(net, 0.1, 1.0, 100.0, name="diesel", committable=True)
    add_battery(net, 1.0, 1.0)
    return net


@pytest.mark.parametrize(
    ("table", "column", "cell", "message"),
    [
        ("sgen", "min_p_mw", 2.0, r"sgen 0 \(diesel\): min_p_mw is above"),
        ("sgen", "max_p_mw", np.nan, "without limits"),
        ("sgen", "start_eur", -1.0, "start_eur must"),
        ("sgen", "prohibited_zones_mw", [(0.2, 0.3)], "diesel.*does not model prohibited"),
        ("poly_cost", "cp2_eur_per_mw2", -1.0, "diesel.*falls with the power"),
        ("storage", "charge_efficiency", 95.0, "storage 0: charge_efficiency must be a fraction"),
        ("storage", "min_e_mwh", 0.8, "soc_percent must lie"),
        ("storage", "final_soc_percent", 120.0, "at most 100"),
        ("ext_grid", "min_p_mw", 2.0, "min_p_mw is above max_p_mw"),
        ("ext_grid", "in_service", False, "no slack"),
    ],
)
def test_a_bad_net_is_refused_by_name(small_site, table, column, cell, message):
    net = copy.deepcopy(small_site)
    net[table][column] = [cell]
    with pytest.raises(gm.InputError, match=message):
        gm.schedule(net, frame(load_mw=[1.0], buy_eur_per_mwh=[1.0]))


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ("day.csv", "read_profiles"),
        (frame(load_mw=[]), "0 rows"),
        (frame(lod_kw=[1]), "Did you mean 'load_kw'"),
        (frame(load_kw=[1], load_mw=[1]), "same as an earlier"),
        (frame(load_kw=[1, np.nan]), "nan at 2025-06-01 01:00"),
        (frame(load_kw=["high"]), "'high'"),
        (frame(load_kw=[1, 2]).iloc[::-1], "row 2 .* does not come after"),
        (frame(temperature_c=[290]), "between -90 and 70"),
        (frame(**{"sgen.disel.max_p_mw": [1]}), "Did you mean 'diesel'"),
        (frame(load_kw=[1]), "has no price"),
        (pd.DataFrame({"load_kw": [1]}, ["Monday"]), "Index the profiles by time"),
    ],
)
def test_bad_profiles_are_refused_with_the_cause(small_site, profiles, message):
    with pytest.raises(gm.InputError, match=message):
        gm.schedule(small_site, profiles)


def test_valve_points_and_a_second_slack_are_refused(small_site):
    net, profiles = copy.deepcopy(small_site), frame(load_mw=[1.0], buy_eur_per_mwh=[1.0])
    net.poly_cost[["valve_eur", "valve_rad_per_mw"]] = 1.0
    with pytest.raises(gm.InputError, match=r"diesel.*valve points"):
        gm.schedule(net, profiles)
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    with pytest.raises(gm.InputError, match="several slacks: ext_grid 0, ext_grid 1"):
        gm.schedule(net, profiles)
