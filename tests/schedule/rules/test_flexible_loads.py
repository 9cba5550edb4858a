"""Loads that draw an energy at times that the schedule chooses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from gridmeta._schedule.check import plan_violations
from gridmeta._schedule.decoding.plans import Planner
from schedule_sites import random_feeder

PRICES = {"load_kw": 0, "buy_per_kwh": [0.1, 0.5, 0.2, 0.3, 0.9]}
KINDS = ["", "min_kw = 3", "interruptible = false", "interruptible = false\nmin_kw = 2"]


def car(keys, energy_kwh=9, grid=""):
    return f"[grid]\n{grid}\n[[flexible_load]]\nname = 'car'\nenergy_kwh = {energy_kwh}\nmax_kw = 4\n{keys}\n"


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        (KINDS[0], 0.4 + 0.8 + 0.3),
        (KINDS[1], 0.3 + 0.6 + 0.9),
        (KINDS[2], 0.4 + 2.0 + 0.2),
        (KINDS[3], 0.4 + 1.0 + 0.6),
        ("from = '00:30'\nto = '04:00'", 0.2 + 0.8 + 0.9),
        ("from = 2025-06-02T01:00:00\nto = 2025-06-02T04:00:00", 0.5 + 0.8 + 1.2),
    ],
)
def test_the_energy_is_drawn_as_cheaply_as_the_rules_allow(costs, keys, cost):
    costs(cost, car(keys), PRICES)


def test_the_grid_limit_spreads_the_draw(costs):
    costs(0.3 + 0.6 + 0.9, car("", grid="max_import_kw = 3"), PRICES)


def test_a_daily_window_that_the_horizon_cuts_needs_its_share(plan):
    result = plan(
        car("from = '22:00'\nto = '06:00'", energy_kwh=8), {"load_kw": 1, "buy_per_kwh": [0.1] * 48}
    )
    draw_kw = 1e3 * result.table["load.1.p_mw"].to_numpy()
    assert_allclose(np.add.reduceat(draw_kw, [0, 6, 22, 30, 46]), [6, 0, 8, 0, 2], atol=1e-6)
    assert "holds 75% of a window" in " ".join(result.notes)


def test_a_share_below_the_least_draw_is_rounded_and_noted(plan):
    result = plan(car("from = '04:00'\nto = '08:00'\nmin_kw = 3"), PRICES)
    assert result.feasible and "draws 3 of the window's 9 kWh" in " ".join(result.notes)


@pytest.mark.parametrize(("keys", "energy_kwh", "nearest"), [("to = '02:00'", 9, 8), ("min_kw = 3.5", 5, 4)])
def test_an_energy_that_the_powers_rule_out_is_refused(site_of, keys, energy_kwh, nearest):
    with pytest.raises(gm.InputError, match=f"cannot draw {energy_kwh} kWh.* is {nearest} kWh"):
        site_of(car(keys, energy_kwh), PRICES)


def test_fixed_demand_goes_first_and_the_notes_name_the_energy(plan):
    result = plan(car("", grid="max_import_kw = 2"), PRICES | {"load_kw": 1})
    assert not result.feasible and "unserved_mwh" not in result.figures
    assert "load 1 (car) energy in MWh misses by up to 0.004" in result.notes[0]


@pytest.mark.parametrize(
    ("keys", "draw_kw", "expected"),
    [
        (KINDS[0], [4, 4, 0, 0, 0], {"energy in MWh at 04:00": 1}),
        (KINDS[1], [4, 4, 1, 0, 0], {"least draw in MW at 02:00": 2}),
        (KINDS[2], [4, 1, 4, 0, 0], {"unbroken run in MW at 01:00": 3}),
        (KINDS[3], [4, 0, 3, 2, 0], {"unbroken run in MW at 01:00": 2}),
        ("to = '03:00'", [4, 4, 1, 0, 2], {"least power at 04:00": 2}),
    ],
)
def test_the_check_finds_each_broken_rule(broken, keys, draw_kw, expected):
    found = broken(car(keys), PRICES, -np.array(draw_kw))
    assert found == {f"load 1 (car) {rule}": excess for rule, excess in expected.items()}


@pytest.mark.parametrize("keys", KINDS)
def test_any_request_decodes_to_a_plan_that_keeps_the_rules_and_decodes_to_itself(site_of, keys):
    text = car(f"from = '19:10'\nto = '06:50'\n{keys}\n[[flexible_load.outage]]\nfrom = 1\nto = 2", 17)
    site = site_of(text, {"load_kw": 1, "buy_per_kwh": [0.1] * 96}, start="2025-06-02 12:00", step="30min")
    planner = Planner(site)
    for x in np.random.default_rng(0).uniform(planner.lower, planner.upper, (20, len(planner.lower))):
        plan = planner.decode_one(x)
        assert max((row.violation for row in plan_violations(site, plan)), default=0) < 1e-12
        assert_allclose(planner.decode_one(planner.encode(plan.p_mw, plan.on)).p_mw, plan.p_mw, atol=1e-12)


def test_the_rules_hold_together_on_a_network():
    net, profiles = random_feeder(2, steps=8)
    size_mw = profiles["load.0.p_mw"].max()
    hours = (profiles.index[1] - profiles.index[0]).seconds / 3600
    net.load.loc[1] = net.load.loc[0]
    flexible = {"energy_mwh": size_mw * hours / 2, "max_p_mw": size_mw / 5, "interruptible": 0, "q_mvar": 0}
    for column, value in flexible.items():
        net.load.loc[1, column] = value
    net.ext_grid["peak_eur_per_mw"] = 300.0
    net.storage["self_discharge_percent_per_day"] = 5.0
    net["reserve_mw"] = size_mw / 4
    best = gm.schedule(net, profiles)
    named = gm.schedule(net, profiles, "lshade", seed=1, max_evals=400)
    assert best.feasible and best.gap < 0.01
    assert named.feasible and named.objective >= best.lower_bound
    assert hours * best.table["load.1.p_mw"].sum() == pytest.approx(flexible["energy_mwh"])
