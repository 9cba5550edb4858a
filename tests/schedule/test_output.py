"""A schedule for people: printed, in a notebook and as a chart."""

import dataclasses
import io
import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import gridmeta as gm
from gridmeta._schedule.problem import ScheduleProblem
from schedule_sites import add_battery, add_unit, frame, one_bus

RELEASED = Path(__file__).parents[1] / "data" / "schedule_format_1.json"
PV_COLOUR = "#e69f00"
WIND_COLOUR = "#56b4e9"


def printed(result):
    """Return the lines with single spaces, once it is sure that they fit a terminal."""
    lines = repr(result).splitlines()
    assert max(map(len, lines)) <= 80
    return [" ".join(line.split()) for line in lines]


def bands(result):
    figure = gm.plot.schedule(result)
    figure.savefig(io.BytesIO(), dpi=30)
    return {patch.get_label(): patch for patch in figure.axes[0].patches}


def height(band):
    return band.get_data().values - band.get_data().baseline


def reloaded(result, folder):
    result.save(folder / "result.json")
    return gm.load_result(folder / "result.json")


def scheduled(net, profiles, **site_fields):
    site = gm.schedule_problem(net, profiles).planner.site
    return gm.solve(ScheduleProblem(dataclasses.replace(site, **site_fields)), seed=0)


def test_every_sum_has_its_currency_which_stays_text(tmp_path):
    currency = r"$\x{<i>$"
    net = one_bus()
    add_battery(net, 0.01, 0.01, soc_percent=0.0)
    result = scheduled(net, frame(load_kw=[10, 10], buy_eur_per_kwh=[0.1, 0.3]), currency=currency)
    assert result.to_dict()["currency"] == currency
    result = reloaded(result, tmp_path)
    lines = printed(result)
    for fact in ("cost 2.00", "lower bound 2.00", "battery saving 2.00", "cost without battery 4.00"):
        assert f"{fact} {currency}" in lines
    assert not re.search("eur|mw", repr(result), re.IGNORECASE)
    assert "&lt;i&gt;" in result._repr_html_() and "<i>" not in result._repr_html_()
    figure = gm.plot.schedule(result)
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_title(loc="left").endswith(f"2.00 {currency}")
    assert figure.axes[-1].get_ylabel().endswith(f"{currency}/kWh")


def test_a_large_site_is_shown_in_mw():
    result = gm.schedule(one_bus(max_p_mw=40.0), frame(load_mw=[30, 50], buy_eur_per_mwh=100.0))
    assert printed(result)[0].startswith("schedule: 10 MWh unserved")
    assert "kW" not in repr(result)


@pytest.mark.parametrize("slack", ["ext_grid", "gen"])
def test_unserved_power_is_said_first_and_is_not_the_slacks(slack, tmp_path):
    net = one_bus(min_p_mw=0.0, max_p_mw=0.005, name="source", in_service=slack == "ext_grid")
    if slack == "gen":
        pp.create_gen(net, 0, 0.0, slack=True, min_p_mw=0.0, max_p_mw=0.005, name="source")
    result = reloaded(gm.schedule(net, frame(load_kw=[4, 8, 6], buy_eur_per_kwh=0.2)), tmp_path)

    assert_allclose(result.details["plan"][["unserved_kw", "source_kw"]].T, [[0, 3, 1], [4, 5, 5]])
    assert_allclose(result.details["elements"]["supplied_mwh"], 0.014, atol=1e-7)
    assert_allclose(result.table[f"{slack}.0.p_mw"], [0.004, 0.008, 0.006])
    lines = printed(result)
    assert lines[0] == "schedule: 4 kWh unserved; no feasible point found"
    assert lines[1].startswith("Demand is not met") and "01:00 8.00 3.00 5.00" in lines
    drawn = bands(result)
    assert_allclose(height(drawn["source"]), [4, 5, 5], atol=1e-4)
    assert_allclose(height(drawn["unserved"]), [0, 3, 1], atol=1e-4)


def test_priced_lost_load_is_said_first_in_a_feasible_plan():
    profiles = frame(load_kw=[4, 8], buy_eur_per_kwh=0.2)
    result = scheduled(one_bus(max_p_mw=0.005), profiles, lost_load_eur_per_mwh=2500.0)
    result = dataclasses.replace(result, feasible=True)
    assert printed(result)[0] == "schedule: 3 kWh unserved; feasible"
    assert result.notes[0].endswith("Lost load costs 2.5 EUR/kWh.")
    assert "3 kWh unserved" in result._repr_html_().splitlines()[1]


def test_a_surplus_is_not_shown_as_an_export():
    net = one_bus(min_p_mw=0.0, max_p_mw=0.0)
    pp.create_sgen(net, 0, 0.005, name="surplus")
    result = gm.schedule(net, frame(load_kw=[5, 3]))
    plan = result.details["plan"]
    assert_allclose(plan[["surplus_kw", "sgen.0_kw", "ext_grid.0_kw"]].T, [[0, -2], [5, 5], [0, 0]])
    assert printed(result)[1].startswith("Surplus power")
    assert_allclose(height(bands(result)["surplus"]), [0, -2])


def test_plants_are_drawn_by_their_type_and_not_by_their_name(tmp_path):
    net = one_bus()
    pp.create_sgen(net, 0, 0.01, name="Roof", type="PV")
    pp.create_sgen(net, 0, 0.01, name="Solar hill", type="WP", controllable=True)
    pp.create_sgen(net, 0, 0.01, name="Weir", type="hydro", controllable=True)
    columns = {"pv_kw": [0, 8], "wind_kw": [2, 2], "sgen.Weir.max_p_kw": [1, 1], "buy_eur_per_kwh": 0.2}
    result = gm.schedule(net, frame(load_kw=[20, 20], **columns))
    for shown in (result, reloaded(result, tmp_path)):
        colours = {name: to_hex(band.get_facecolor()) for name, band in bands(shown).items()}
        assert (colours["Roof"], colours["Solar hill"]) == (PV_COLOUR, WIND_COLOUR)
        assert colours["Weir"] not in (PV_COLOUR, WIND_COLOUR)


def test_a_schedule_saved_by_the_first_release_prints_and_draws_like_a_new_one():
    result = gm.load_result(RELEASED)
    assert result.currency == "EUR" and list(result.details["plan"]["ext_grid.0_kw"]) == [2, 3, 8, 5]
    lines = printed(result)
    assert lines[0] == "Hut: 3 kWh unserved; no feasible point found"
    assert {"cost 3.20 EUR", "12:00 12.00 3.00 5.00 2.00 2.00 0.0"} <= set(lines)
    assert "ext_grid.0 ext_grid.0 15.00 0.00" in lines
    drawn = bands(result)
    assert to_hex(drawn["Roof"].get_facecolor()) == PV_COLOUR
    assert_allclose(height(drawn["ext_grid.0"]), [2, 3, 5, 5], atol=1e-4)


def test_each_date_is_printed_once_and_both_clocks_of_a_change_show():
    index = pd.date_range("2025-10-25 22:00", periods=8, freq="h", tz="Europe/Berlin")
    result = gm.schedule(one_bus(), pd.DataFrame({"load_kw": 1.0, "buy_eur_per_kwh": 0.2}, index))
    text = "\n".join(printed(result))
    assert [text.count(part) for part in ("2025-10-25", "2025-10-26", "02:00+02:00", "02:00+01:00")] == [
        1
    ] * 4


@pytest.mark.parametrize(
    ("index", "period", "row"),
    [
        (pd.date_range("2025-06-01", periods=96, freq="15min"), "hour", "23:00 2.0 2.0"),
        (
            pd.date_range("2025-03-28", periods=168, freq="h", tz="Europe/Berlin"),
            "day",
            "2025-03-30 46.0 46.0",
        ),
        (pd.date_range("2025-01-01", periods=8760, freq="h"), "month", "2025-02 1344 1344"),
        (pd.Index(np.arange(2000) / 2), "day", "hour 24 48.0 48.0"),
    ],
)
def test_a_long_plan_is_added_up(index, period, row):
    result = gm.schedule(one_bus(), pd.DataFrame({"load_kw": 2.0, "buy_eur_per_kwh": 0.2}, index))
    lines = printed(result)
    assert row in lines and len(lines) < 70
    assert f"by {period} (all {len(index):,} steps are in result.details['plan'])" in " ".join(lines)
    assert_allclose(height(bands(result)["ext_grid.0"]), 2.0)


def test_a_wide_plan_says_where_its_other_columns_are():
    net = one_bus()
    for number in range(11):
        add_unit(net, 0.0, 0.001, 100.0, name=f"Generator number {number}")
    result = gm.schedule(net, frame(load_kw=[20, 20], buy_eur_per_kwh=0.2))
    remarks = [line for line in printed(result) if line.startswith("Columns left out")]
    assert remarks == ["Columns left out: 6. All are in result.details['plan']."]
