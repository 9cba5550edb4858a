"""The limits of a charge, self-discharge, charging on site, and what gives way to demand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from schedule_sites import one_bus, random_feeder

SOC = "storage.0.soc_percent"


def battery(soc_percent, keys="", max_kw=5):
    return f"[battery]\ncapacity_kwh = 10\nmax_kw = {max_kw}\nsoc_percent = {soc_percent}\n{keys}\n"


def test_the_charge_stays_below_its_highest(costs, broken):
    text = "[grid]\n" + battery(0, "max_soc_percent = 30")
    columns = {"load_kw": [0, 5], "buy_per_kwh": [0.1, 0.5]}
    costs(0.3 + 2 * 0.5, text, columns)
    assert broken(text, columns, [-5, 5]) == {"storage 0 (battery) max_soc_percent in MWh at 00:00": 2}


@pytest.mark.parametrize(
    ("keys", "column"),
    [
        ("[[battery.target]]\nat = '02:30'\nsoc_percent = 80", {}),
        ("[[battery.target]]\nat = 2025-06-02T02:00:00\nsoc_percent = 80", {}),
        ("", {"battery.min_soc_percent": [0, 80, 0]}),
    ],
)
def test_a_charge_is_there_when_it_is_wanted(costs, broken, keys, column):
    text = "[grid]\n" + battery(0, keys)
    columns = {"load_kw": 0, "buy_per_kwh": [0.2, 0.4, 0.1], **column}
    costs(5 * 0.2 + 3 * 0.4, text, columns)
    assert broken(text, columns, [-5, 0, -5]) == {"storage 0 (battery) wanted charge in MWh at 01:00": 3}


def test_a_charge_that_cannot_be_reached_is_named(plan):
    text = "[grid]\n" + battery(0, "[[battery.target]]\nat = '01:00'\nsoc_percent = 80")
    result = plan(text, {"load_kw": [1, 1], "buy_per_kwh": 0.1})
    assert not result.feasible
    assert "wanted charge in MWh misses by up to 0.003, at 2025-06-02 00:00" in " ".join(result.notes)


def test_self_discharge_takes_its_share_each_day(costs, broken):
    text = "[grid]\n" + battery(100, "self_discharge_percent_per_day = 19\nfinal_soc_percent = 100")
    costs(1.9 * 0.1, text, {"load_kw": 0, "buy_per_kwh": [0.2, 0.1]}, step="12h")
    found = broken(text, {"load_kw": 0, "buy_per_kwh": [0.1] * 24}, [0] * 24)
    assert found == {"storage 0 (battery) final charge in MWh at 23:00": 1.9}


@pytest.mark.parametrize("pv", ["[pv]\n", "[pv]\ncurtailable = false\n"])
def test_a_battery_charges_no_more_than_the_site_generates(costs, pv):
    text = "[grid]\n" + pv + battery(0, "charge_from_grid = false")
    costs(0.1 + 3 * 0.5, text, {"load_kw": [1, 5], "pv_kw": [2, 0], "buy_per_kwh": [0.1, 0.5]})


def test_the_check_finds_charging_from_the_grid(broken):
    text = "[grid]\n[pv]\n" + battery(0, "charge_from_grid = false")
    found = broken(text, {"load_kw": 1, "pv_kw": [2, 0], "buy_per_kwh": 0.1}, [2, 0], [-5, 0])
    assert found == {"charging in MW without charge_from_grid at 00:00": 3}


def test_a_charge_just_under_its_least_is_brought_back(costs):
    text = "[grid]\n" + battery(19.5, "min_soc_percent = 20")
    result = costs(16.005, text, {"load_kw": [40] * 4, "buy_per_kwh": 0.1})
    assert result.table[SOC].min() >= 20 - 1e-6 and "begins at 19.5%" in " ".join(result.notes)


def test_the_way_back_is_the_fastest_whatever_the_price(costs, broken):
    text = "[grid]\n" + battery(10, "min_soc_percent = 40", max_kw=2)
    columns = {"load_kw": 0, "buy_per_kwh": [0.9, 0.5, 0.1]}
    costs(2 * 0.9 + 0.5, text, columns)
    assert broken(text, columns, [-1, -2, 0]) == {"storage 0 (battery) min_e_mwh at 00:00": 1}


def test_demand_goes_before_the_way_back(costs):
    text = "[grid]\nmax_import_kw = 10\n" + battery(10, "min_soc_percent = 40")
    result = costs(0.1 * (19 + 3), text, {"load_kw": [10, 9, 0], "buy_per_kwh": 0.1})
    assert_allclose(result.table[SOC], [10, 20, 40], atol=0.5)


def test_a_charge_below_its_least_serves_no_demand(plan):
    result = plan(battery(10, "min_soc_percent = 40"), {"load_kw": [0.5, 0]})
    assert result.figures["unserved_mwh"] == pytest.approx(0.0005)


def test_a_charge_above_its_highest_comes_down_as_fast_as_the_site_takes_it(costs):
    text = "[grid]\nmax_export_kw = 0\n" + battery(100, "max_soc_percent = 70")
    result = costs(4 * 0.5, text, {"load_kw": [1, 2, 4], "buy_per_kwh": [0.1, 0.1, 0.5]})
    assert_allclose(result.table[SOC], [90, 70, 70], atol=0.5)


def test_a_charge_that_is_back_below_its_highest_stays_there(costs, broken):
    text = "[grid]\nmax_import_kw = 10\nmax_export_kw = 0\n" + battery(100, "max_soc_percent = 50")
    result = costs(1.5, text, {"load_kw": [5, 5, 13], "buy_per_kwh": 0.1})
    assert_allclose(result.table[SOC], [50, 50, 20], atol=0.5)
    found = broken(text.replace("\nmax_kw = 5", "\nmax_kw = 1"), {"load_kw": [5], "buy_per_kwh": 0.1}, [-1])
    assert "storage 0 (battery) charge in MWh after moving away from its limits at 00:00" in found


def test_self_discharge_below_the_least_is_noted_where_nothing_can_stop_it(plan):
    keys = "min_soc_percent = 20\nself_discharge_percent_per_day = 10\ncharge_from_grid = false"
    result = plan(
        "[grid]\n[pv]\n" + battery(20, keys), {"load_kw": 1, "pv_kw": [0, 0, 3], "buy_per_kwh": 0.1}
    )
    assert result.feasible and "outside the limits of its charge" in " ".join(result.notes)
    assert result.table[SOC].iloc[1] < 20 <= result.table[SOC].iloc[2] + 1e-6


@pytest.mark.parametrize("solver", ["auto", "lshade"])
@pytest.mark.parametrize(
    ("source", "columns", "final_percent"),
    [
        ("[pv]\nrated_kw = 10\n", {"load_kw": [1] * 6, "pv_kw": [5, 5, 0, 0, 0, 0]}, 60),
        ("[diesel]\nmax_kw = 5\nfuel_eur_per_kwh = 0.5\n", {"load_kw": [7] * 4}, 20),
        ("lost_load_per_kwh = 9\n[diesel]\nmax_kw = 5\nfuel_eur_per_kwh = 0.5\n", {"load_kw": [7] * 4}, 20),
    ],
)
def test_an_island_serves_its_demand_before_a_final_charge_that_nobody_asked_for(
    plan, solver, source, columns, final_percent
):
    result = plan(source + battery(100), columns, solver)
    assert result.feasible and "unserved_mwh" not in result.figures
    assert result.table[SOC].iloc[-1] == pytest.approx(final_percent, abs=0.02)
    assert f"ends at {final_percent}% and not at 100%" in result.notes[0]


def test_a_stated_final_charge_stays_a_limit(plan):
    result = plan(battery(100, "final_soc_percent = 90"), {"load_kw": [1, 1]})
    assert not result.feasible and result.figures["unserved_mwh"] == pytest.approx(0.001)
    assert "a stated final_soc_percent" in " ".join(result.notes)


def test_the_battery_that_wears_least_gives_way(plan):
    one = battery(100).replace("[battery]", "[[battery]]")
    result = plan(f"{one}wear_per_kwh = 0.2\n{one}wear_per_kwh = 0.1\n", {"load_kw": [2, 2]})
    assert result.feasible and result.objective == pytest.approx(0.4)


def test_a_final_charge_gives_way_on_a_network_too():
    net, profiles = random_feeder(2, steps=3)
    net.storage["final_soc_percent"] = np.nan
    net.sgen["in_service"] = False
    net.ext_grid["max_p_mw"] = 0.0
    profiles["load.0.p_mw"] /= 10
    result = gm.schedule(net, profiles)
    assert result.feasible and "demand goes first" in result.notes[0]


def test_a_battery_rests_where_cycling_gains_nothing(plan):
    result = plan("[grid]\n" + battery(50), {"load_kw": [5] * 12, "buy_per_kwh": 0.2})
    assert_allclose(result.table["storage.0.p_mw"], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("days", "sell", "export_kw"), [(1, 0.0, 0), (1, 0.0, 10), (1, -0.1, 5), (30, -0.1, 5)]
)
def test_a_battery_fills_before_pv_is_curtailed(plan, days, sell, export_kw):
    text = f"[grid]\nmax_export_kw = {export_kw}\n[pv]\n"
    text += battery(10, "charge_efficiency = 0.95\ndischarge_efficiency = 0.95")
    columns = {"load_kw": 1, "pv_kw": ([8] * 6 + [0, 0]) * days, "buy_per_kwh": 0.2, "sell_per_kwh": sell}
    table = plan(text, columns).table
    is_curtailed = table["sgen.0.curtailed_mw"] > 1e-9
    is_full = (table[SOC] > 100 - 1e-6) | (table["storage.0.p_mw"] > 0.005 - 1e-9)
    assert table["cost_eur"].sum() == pytest.approx(0, abs=1e-9)
    assert is_curtailed.any() and is_full[is_curtailed].all()
    assert (table["storage.0.p_mw"][is_curtailed] > -1e-12).all()


@pytest.mark.parametrize("efficiency_percent", [0.95, 95])
@pytest.mark.parametrize("most_mw", [0.0, 0.05])
def test_simbench_columns_are_used_and_named(efficiency_percent, most_mw):
    net = one_bus()
    net.load["p_mw"] = 0.05
    columns = {"efficiency_percent": efficiency_percent, "self-discharge_percent_per_day": 0.13}
    limits = {"min_p_mw": -0.05, "max_p_mw": most_mw, "soc_percent": 0, "controllable": True}
    pp.create_storage(net, 0, -0.05, 0.1, sn_mva=0.05, **limits, **columns)
    result = gm.schedule(net, pd.DataFrame({"buy_eur_per_mwh": [100, 102], "sell_eur_per_mwh": 0}))
    notes = " ".join(result.notes)
    assert_allclose(result.table["storage.0.p_mw"], 0, atol=1e-12)
    assert "efficiency_percent counts as 0.95" in notes and "self-discharge_percent_per_day counts" in notes
    assert ("never charges" in notes) == (most_mw == 0)
