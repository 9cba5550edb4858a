"""Tariffs and rules against a separately written MILP and audit, and those two against sums done on paper."""

from datetime import datetime, time
from functools import cache

import pandas as pd
import pytest

from described_audit import Audit
from described_comparison import differences, false_claims, schedule_from_files
from described_milp import optimum
from described_random import random_described_site, without
from described_site import Battery, DescribedSite, Diesel, FlexibleLoad, Grid, Outage, Period, Target

SEEDS = range(12)


@cache
def site_and_optimum(seed):
    site = random_described_site(seed, steps=12)
    return site, optimum(site)


@pytest.mark.parametrize("seed", SEEDS)
def test_auto_reaches_the_optimum_of_the_reference(seed):
    site, best = site_and_optimum(seed)
    net, result = schedule_from_files(site)
    assert differences(site, best, net, result) == []


def test_a_named_solver_claims_nothing_false():
    feasible = []
    for seed in SEEDS:
        site, best = site_and_optimum(seed)
        net, result = schedule_from_files(site, "qio", seed=seed, max_evals=500)
        assert false_claims(site, best, net, result) == [], seed
        feasible.append(result.feasible)
    assert feasible.count(True) >= len(SEEDS) / 2


def small_site(grid=None, **parts):
    """Four hours across a month's end, with 10 kW of demand. They cost 10 if nothing is added."""
    index = pd.date_range("2025-05-31 22:00", periods=4, freq="h")
    profiles = pd.DataFrame({"load_kw": 10.0, "buy_eur_per_kwh": [0.1, 0.4, 0.2, 0.3]}, index)
    return DescribedSite(profiles, Grid(100, 0, **(grid or {})), **parts)


def with_battery(soc_percent, reserve_kw=None, **keys):
    """A battery of 10 kWh and 5 kW. From 0%, two cycles save 1.5 and 0.5."""
    return small_site(batteries=[Battery("bank", 10, 5, 5, soc_percent, **keys)], reserve_kw=reserve_kw)


def with_diesel(**keys):
    """A unit of 2 to 10 kW that is dearer than the grid."""
    return small_site(diesels=[Diesel("genset", 2, 10, fuel_per_kwh=0.5, **keys)])


def with_van(**keys):
    return small_site(flexible_loads=[FlexibleLoad("van", energy_kwh=6, max_kw=4, **keys)])


OUTAGE = [Outage(datetime(2025, 5, 31, 23, 10), datetime(2025, 5, 31, 23, 20))]
# A rule, a site on which it binds, and that site's least cost.
WORKED_EXAMPLES = [
    ("peak charge", small_site({"peak_per_kw": 2}), 10 + 2 * 10 + 2 * 10),
    ("peak_so_far_kw", small_site({"peak_per_kw": 2, "peak_so_far_kw": 7}), 10 + 2 * 3 + 2 * 10),
    ("tax", small_site({"buy_surcharge_per_kwh": 0.1, "buy_tax_percent": 50}), (10 + 4) * 1.5),
    ("periods", small_site({"period": [Period(time(23, 30), time(1), buy_per_kwh=1)]}), 1 + 7 + 10 + 3),
    ("a period's days", small_site({"period": [Period(days=["sun"], buy_per_kwh=1)]}), 1 + 4 + 10 + 10),
    ("grid outages", small_site({"outage": OUTAGE}, lost_load_per_kwh=3), 1 + 30 + 2 + 3),
    ("a flexible load's min_kw", with_van(min_kw=3), 10 + 3 * 0.1 + 3 * 0.2),
    ("not interruptible", with_van(interruptible=False), 10 + 4 * 0.1 + 2 * 0.4),
    ("daily windows", with_van(begin=time(0, 30), end=time(3, 30)), 10 + 2 * 0.2 + 1 * 0.3),
    ("max_soc_percent", with_battery(0, max_soc_percent=20), 10 - 2 * 0.3 - 2 * 0.1),
    ("charge targets", with_battery(0, target=[Target(time(0, 30), 50)]), 10 - 5 * 0.2),
    ("charge_from_grid", with_battery(0, charge_from_grid=False), 10),
    ("battery outages", with_battery(0, outage=OUTAGE), 10 - 5 * 0.2),
    # It loses a tenth in each hour.
    (
        "self-discharge",
        with_battery(0, self_discharge_percent_per_day=100 * (1 - 0.9**24)),
        10 + 5 * 0.1 - 4.5 * 0.4 + 5 * 0.2 - 4.5 * 0.3,
    ),
    # 2 kWh must stay in it, so each cycle moves 3 kWh.
    ("reserve", with_battery(0, reserve_kw=2), 10 + 5 * 0.1 - 3 * 0.4 + 3 * 0.2 - 3 * 0.3),
    # It must go on charging at the highest price.
    ("a charge below its limits", with_battery(0, min_soc_percent=100), 10 + 5 * 0.1 + 5 * 0.4),
    ("hours_in_state", with_diesel(initially_on=True, min_up_h=3, hours_in_state=1), 10 + 2 * 0.4 + 2 * 0.1),
    ("present_kw", with_diesel(ramp_kw_per_h=4, present_kw=10), 10 + 6 * 0.4 + 2 * 0.1),
]


@pytest.mark.parametrize(("rule", "site", "cost"), WORKED_EXAMPLES, ids=[row[0] for row in WORKED_EXAMPLES])
def test_a_worked_example(rule, site, cost):
    best = optimum(site)
    assert best.cost == pytest.approx(cost, abs=1e-4)
    net, result = schedule_from_files(site)
    assert differences(site, best, net, result) == []

    # The audit can fail: it notices a plan that was made without the rule.
    net, careless = schedule_from_files(without(rule, site))
    audit = Audit(site, net, careless.table)
    stays_outside_limits = audit.outside_limits_kwh > best.outside_limits_kwh + 0.1
    assert audit.broken or stays_outside_limits or audit.cost != pytest.approx(careless.objective)


def test_an_unstated_final_charge_gives_way_by_no_more_than_needed():
    site = with_battery(100)
    site.grid.max_import_kw = 9
    best = optimum(site)
    assert best.final_shortfall_kwh == pytest.approx(4, abs=1e-4)
    assert best.cost == pytest.approx(9, abs=1e-4)
    assert differences(site, best, *schedule_from_files(site)) == []

    site.batteries[0].final_soc_percent = 100
    assert optimum(site) is None
    assert differences(site, None, *schedule_from_files(site)) == []
