"""Costs with several fuels, against a fine scan of each unit's power."""

from itertools import pairwise

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from dispatch_nets import flexible, one_bus, solve_by

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
COLUMNS = [
    "from_p_mw",
    "to_p_mw",
    "cp0_eur",
    "cp1_eur_per_mw",
    "cp2_eur_per_mw2",
    "valve_eur",
    "valve_rad_per_mw",
]


def with_fuels(rows, price=10.0):
    """A unit of up to 10 MW beside a grid at this price, with 10 MW of load."""
    net = one_bus(10.0, price, min_p_mw=0.0, max_p_mw=10.0)
    unit = pp.create_sgen(net, 0, 0.0, **flexible(0, 10))
    for row in rows:
        cost = pp.create_poly_cost(net, unit, "sgen", 0.0, check=False)
        net.poly_cost.loc[cost, COLUMNS[: len(row)]] = np.array(row, dtype=float)
    return net


def least_by_scan(rows, price):
    least = np.inf
    for start, end, constant, linear, quadratic, valve_eur, rate in rows:
        p = np.union1d(np.linspace(start, end, 20_001), np.arange(start, end, np.pi / rate))
        ripple = np.abs(valve_eur * np.sin(rate * (p - start)))
        least = min(least, (constant + linear * p + quadratic * p**2 + ripple + price * (10 - p)).min())
    return least


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_auto_finds_the_best_fuel_and_the_bound_stays_below(seed):
    rng = np.random.default_rng(seed)
    ends = np.concatenate([[0], np.sort(rng.uniform(1, 9, rng.integers(1, 4))), [10]])
    rows = [
        (start, end, *rng.uniform([0, 4, -0.1], [15, 10, 0.8]), rng.choice([0, 3]), rng.uniform(1, 4))
        for start, end in pairwise(ends)
    ]
    result = gm.dispatch(with_fuels([rows[i] for i in rng.permutation(len(rows))]), seed=1)
    least = least_by_scan(rows, 10.0)
    assert result.objective == pytest.approx(least, abs=1e-4)
    assert least - 0.05 < result.lower_bound <= least


@pytest.mark.parametrize("way", ["auto", "lshade", "model"])
@pytest.mark.parametrize(
    ("rows", "cost"), [([(0, 4, 0, 5), (4, 10, 40, 6)], 80), ([(0, 4, 0, 12), (4, 10, -30, 15)], 90)]
)
def test_at_a_change_the_cheaper_fuel_counts(way, rows, cost):
    result = solve_by(way, with_fuels(rows))
    assert result.objective == pytest.approx(cost, abs=1e-3)
    assert gm.check(result.net).objective == pytest.approx(cost, abs=1e-3)


def test_the_slack_of_ieee30_ends_on_its_change_of_fuel():
    result = gm.dispatch(gm.cases.ieee30(fuels=True), seed=1)
    assert result.details["generation"]["p_mw"][:2].tolist() == pytest.approx([140, 55])
    assert result.lower_bound < result.objective < 1.0001 * result.lower_bound


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(0, 4, 0, 5), (5, 10, 0, 6)], "one fuel ends at 4 MW, and the next begins at 5 MW"),
        ([(0, 6, 0, 5), (5, 10, 0, 6)], "Make them adjoin"),
        ([(4, 0, 0, 5)], "from_p_mw below its to_p_mw"),
        ([(np.nan, 4, 0, 5)], "from_p_mw below its to_p_mw"),
        ([(0, 10, 0, 5), (np.nan, np.nan, 0, 0, 0, 1, 1)], "valve points in another row"),
    ],
)
def test_faulty_fuels_are_refused(rows, message):
    with pytest.raises(gm.InputError, match=message):
        gm.dispatch(with_fuels(rows))


def test_what_cannot_hold_fuels_says_so(tmp_path):
    net = with_fuels([(0, 4, 0, 5), (4, 10, 40, 6)])
    with pytest.raises(gm.InputError, match="does not model several fuels"):
        gm.schedule(net, pd.DataFrame({"load_mw": [1.0, 2.0]}))
    with pytest.warns(UserWarning, match="first fuel at every power"):
        gm.write_network(gm.cases.ieee30(fuels=True), tmp_path / "fuels.m")
    assert gm.dispatch(gm.read_network(tmp_path / "fuels.m")).objective == pytest.approx(646.4006, abs=1e-4)
