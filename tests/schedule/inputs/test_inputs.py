"""What the columns of a net and of its profiles mean, and which are refused."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from schedule_sites import add_battery, add_unit, frame, one_bus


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
        ("storage", "min_e_mwh", 1.8, "must be in rising order"),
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
