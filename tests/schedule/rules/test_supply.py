"""The measured state of units, outages, reserve and lost load."""

import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from schedule_sites import frame, one_bus

GRID = "[grid]\nbuy_per_kwh = 0.1\n"
DIESEL = "[diesel]\nmin_kw = 10\nmax_kw = 40\nfuel_per_kwh = 0.3\n"
LOAD = {"load_kw": [40] * 4}


def test_hours_in_state_count_towards_the_least_time_up(costs, broken):
    text = GRID + DIESEL + "min_up_h = 4\ninitially_on = true\nhours_in_state = 1\n"
    costs(22, text, LOAD)
    assert broken(text, LOAD, [10, 0, 0, 0]) == {"sgen 0 (diesel) min_up_h at 01:00": 2000}


def test_hours_in_state_count_towards_the_least_time_down(costs, broken):
    text = "[grid]\nbuy_per_kwh = 0.5\n" + DIESEL + "min_down_h = 3\nhours_in_state = 1.5\n"
    costs(80 * 0.5 + 80 * 0.3, text, LOAD)
    assert broken(text, LOAD, [0, 40, 40, 40]) == {"sgen 0 (diesel) min_down_h at 01:00": 500}


@pytest.mark.parametrize(("committable", "fuel_kwh"), [("true", 28 + 16 + 10), ("false", 28 + 16 + 10 + 10)])
def test_the_ramp_holds_from_the_present_power(costs, broken, committable, fuel_kwh):
    text = GRID + DIESEL + f"ramp_kw_per_h = 12\npresent_kw = 40\ncommittable = {committable}\n"
    costs(16 + 0.2 * fuel_kwh, text, LOAD)
    assert broken(text, LOAD, [20, 10, 10, 10]) == {"sgen 0 (diesel) ramp in MW at 00:00": 8}


def test_an_outage_goes_before_what_the_past_asks_of_a_unit(plan):
    state = "min_up_h = 4\nhours_in_state = 0\npresent_kw = 40\nramp_kw_per_h = 5\n"
    result = plan(GRID + DIESEL + state + "[[diesel.outage]]\nto = '01:00'\n", LOAD)
    assert result.feasible and result.objective == pytest.approx(16)
    assert "cuts its min_up_h short" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("outage", "column"),
    [
        ("[[grid.outage]]\nfrom = '01:30'\nto = '02:10'\n", {}),
        ("[grid.outage]\nfrom = 2025-06-02T01:00:00\nto = '2025-06-02 03:00'\n", {}),
        ("", {"grid.max_import_kw": [50, 0, 0, 50]}),
    ],
)
def test_the_diesel_covers_each_step_that_an_outage_of_the_grid_touches(costs, broken, outage, column):
    text = GRID + outage + DIESEL
    costs(80 * 0.1 + 80 * 0.3, text, LOAD | column)
    assert broken(text, LOAD | column, [0, 40, 0, 0]) == {"unserved demand in MW at 02:00": 40}


@pytest.mark.parametrize(
    ("section", "keys"),
    [
        ("diesel", "max_kw = 5\nfuel_per_kwh = 0"),
        ("battery", "max_kw = 5\ncapacity_kwh = 50\nsoc_percent = 100\nfinal_soc_percent = 0"),
        ("pv", ""),
        ("pv", "curtailable = false"),
    ],
)
def test_an_element_gives_nothing_in_its_outage(costs, section, keys):
    text = f"{GRID}[{section}]\n{keys}\n[[{section}.outage]]\nfrom = '01:00'\nto = '02:00'\n"
    costs(0.5, text, {"load_kw": [5] * 3, **({"pv_kw": 5} if section == "pv" else {})})


def test_profiles_may_name_limits_in_the_words_of_the_site_file(site_of):
    text = GRID + DIESEL + "[battery]\nname = 'Shed 1.5'\nmax_kw = 5\ncapacity_kwh = 9\nsoc_percent = 0\n"
    columns = {"generator.max_kw": [20, 0], "shed 1.5.max_kw": [1, 2], "Grid.Max export (MW)": [3, 4]}
    steps = site_of(text, columns).steps
    assert_allclose(1e3 * steps.high_mw, [[20, 1], [0, 2]])
    assert_allclose(1e3 * steps.low_mw, [[10, -1], [0, -2]])
    assert_allclose(steps.grid_low_mw, [-3, -4])


def test_a_unit_runs_for_the_reserve(costs, broken):
    text = "reserve_kw = 20\n" + GRID + DIESEL
    costs(4 * (3 + 3), text, LOAD)
    assert broken(text, LOAD, [10, 30, 0, 10]) == {"reserve in MW at 01:00": 10, "reserve in MW at 02:00": 20}


def test_a_battery_holds_back_the_charge_for_its_reserve(costs, broken):
    text = "reserve_kw = 4\n" + GRID + "[battery]\ncapacity_kwh = 10\nmax_kw = 5\nsoc_percent = 100\n"
    text += "min_soc_percent = 10\nfinal_soc_percent = 0\ndischarge_efficiency = 0.8\n"
    columns = {"load_kw": [5] * 4}
    # 6 kWh must stay, and the other 4 give 3.2.
    costs(0.1 * (20 - 3.2), text, columns)
    assert broken(text, columns, [2, 1, 1, 0]) == pytest.approx(
        {"reserve in MW at 00:00": 1, "reserve in MW at 02:00": 0.8, "reserve in MW at 03:00": 0.8}
    )


def test_demand_is_served_before_the_reserve_and_the_notes_name_it(plan):
    result = plan("reserve_kw = 5\n" + DIESEL, {"load_kw": [30, 38]})
    assert not result.feasible and "unserved_mwh" not in result.figures
    assert "reserve in MW misses by up to 0.003, at 2025-06-02 01:00" in result.notes[0]


def test_load_is_shed_at_its_price_where_it_must_be_or_that_is_cheaper(costs):
    text = (
        "lost_load_per_kwh = 2\n[grid]\nbuy_per_kwh = 0.1\nmax_import_kw = 20\n" + DIESEL + "start_eur = 9\n"
    )
    result = costs(2 + 2 + 1 + 2 + 9 + 12 + 20, text, {"load_kw": [21, 10, 70]})
    assert result.figures["unserved_mwh"] == pytest.approx(0.011, rel=1e-2)
    assert result.figures["lost_load_eur"] == pytest.approx(22, rel=1e-2)
    assert result.notes[0].startswith("Demand is not met")
    assert_allclose(
        result.details["plan"].drop(columns=["time", "load_kw"]).sum(axis=1), [21, 10, 70], atol=0.02
    )


@pytest.mark.parametrize("solver", ["auto", "lshade"])
def test_only_the_load_behind_a_full_cable_is_shed(solver):
    net = one_bus(buy_eur_per_mwh=100.0)
    net["lost_load_per_kwh"] = 5
    net.load["p_mw"] = 0.05
    far = pp.create_bus(net, 0.4)
    pp.create_line_from_parameters(net, 0, far, 0.01, 0.1, 0.1, 0, 0.1, max_loading_percent=100)
    pp.create_load(net, far, 0.08, 0.06)
    result = gm.schedule(net, frame(**{"load.1.scaling": [0.5, 1.0]}), solver, seed=1, max_evals=1000)
    # The cable carries 69.3 kVA, and the load keeps its power factor of 0.8.
    assert result.feasible and result.lower_bound <= result.objective
    assert_allclose(result.table["unserved_mw"], [0, 0.08 - 0.8 * 0.0693], atol=5e-4)
