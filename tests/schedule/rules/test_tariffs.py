"""Time-of-use periods, surcharge and tax, peak charges and the currency."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridmeta as gm
from gridmeta._schedule.inputs.assemble import assemble
from schedule_sites import add_battery, add_unit, frame, one_bus

BATTERY = "[battery]\ncapacity_kwh = 10\nmax_kw = 10\nsoc_percent = 0\n"


def with_period(keys, flat="buy_per_kwh = 0.1"):
    return f"[grid]\n{flat}\n[[grid.period]]\nbuy_per_kwh = 0.3\n{keys}\n"


def dear_steps(site):
    return np.flatnonzero(site.steps.buy_eur_per_mwh > 200).tolist()


def test_a_battery_buys_before_the_dear_period_with_surcharge_and_tax(costs):
    flat = "buy_per_kwh = 0.1\nbuy_surcharge_per_kwh = 0.05\nbuy_tax_percent = 20"
    text = with_period("from = 01:00:00\nto = '03:00'", flat) + BATTERY
    costs(18 * 0.18 + 6 * 0.42, text, {"load_kw": [8, 8, 8]})


def test_selling_has_no_surcharge_or_tax(site_of):
    site = site_of("[grid]\nbuy_tax_percent = 50\n", {"buy_per_kwh": [-0.1], "sell_per_kwh": [0.04]})
    assert (site.steps.buy_eur_per_mwh[0], site.steps.sell_eur_per_mwh[0]) == pytest.approx((-150, 40))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("from = '22:00'\nto = '02:00'", [0, 1, 22, 23, 24, 25, 46, 47]),
        ("from = '10 pm'\nto = 2\ndays = 'fri'", [0, 1, 22, 23]),
        ("from = '23:00'\nto = '24:00'\ndays = 'weekend'", [47]),
        ("to = '01:00'\ndays = ['Sat-Mon']", [24]),
        ("to = '01:00'\ndays = [1, 5]", [0]),
        ("from = '23:00'\nmonths = 'nov-jan'", [23]),
        ("months = 2", list(range(24, 48))),
    ],
)
def test_days_and_months_are_those_of_the_moment(site_of, keys, expected):
    assert dear_steps(site_of(with_period(keys), {"load_kw": [1] * 48}, start="2025-01-31")) == expected


@pytest.mark.parametrize(("start", "expected"), [("2025-03-30", [2]), ("2025-10-26", [2, 3, 4])])
def test_periods_follow_the_clock_when_it_changes(site_of, net_of, start, expected):
    text = with_period("from = '02:00'\nto = '04:00'")
    site = site_of(text, {"load_kw": [1] * 8}, start=start, zone="Europe/Berlin")
    assert dear_steps(site) == expected
    as_text = pd.DataFrame({"load_kw": [1] * 8}, index=[time.isoformat() for time in site.index])
    assert dear_steps(assemble(net_of(text), as_text)) == expected


@settings(max_examples=15, deadline=None, derandomize=True)
@given(begin=st.integers(0, 1439), end=st.integers(0, 1439), minutes=st.sampled_from([25, 60, 420, 1440]))
def test_a_step_gets_the_mean_of_its_minutes(begin, end, minutes):
    net = one_bus(buy_eur_per_mwh=100.0)
    clock = {name: f"{at // 60}:{at % 60:02}" for name, at in (("from", begin), ("to", end))}
    net.ext_grid["periods"] = [[{**clock, "days": "sun", "buy_eur_per_mwh": 300}]]
    each_minute = pd.date_range("2025-10-25 20:10", periods=12 * minutes, freq="min", tz="Europe/London")
    minute_of_day = 60 * each_minute.hour + each_minute.minute
    is_inside = ((minute_of_day - begin) % 1440 < ((end - begin) % 1440 or 1440)) & (
        each_minute.dayofweek == 6
    )
    site = assemble(net, pd.DataFrame({"load_kw": 1}, index=each_minute[::minutes]))
    assert_allclose(site.steps.buy_eur_per_mwh, np.where(is_inside, 300, 100).reshape(12, -1).mean(axis=1))


def test_the_later_period_wins_and_notes_say_what_was_replaced(site_of):
    text = with_period("to = '02:00'", flat="")
    text += "[[grid.period]]\nfrom = '01:00'\nto = '02:00'\nbuy_per_kwh = 0.5\n"
    text += "[[grid.period]]\nmonths = 'dec'\nbuy_per_kwh = 0.7\n"
    site = site_of(text, {"load_kw": 1, "buy_eur_per_kwh": [0.1] * 3})
    assert_allclose(site.steps.buy_eur_per_mwh, [300, 500, 100])
    for words in ("period 2 overlaps", "period 3 covers no step", "replace the profiles' buying price"):
        assert words in " ".join(site.notes)


def test_a_step_without_a_price_is_refused(site_of):
    with pytest.raises(gm.InputError, match="no buying price at 2025-06-02 01:00"):
        site_of(with_period("to = '01:30'", flat=""), {"load_kw": [1, 1]})


def test_hours_begin_at_midnight_and_have_no_days(net_of):
    hours = pd.DataFrame({"load_kw": [1] * 26})
    assert dear_steps(assemble(net_of(with_period("from = 1\nto = 2")), hours)) == [1, 25]
    for text in (
        with_period("days = 'mon'"),
        "[grid]\nbuy_per_kwh = 1\npeak_per_kw = 1\npeak_period = 'week'",
    ):
        with pytest.raises(gm.InputError, match="needs dates"):
            assemble(net_of(text), hours)


@pytest.mark.parametrize(
    ("keys", "peak_cost"),
    [("", 2 * (10 + 10)), ("peak_so_far_kw = 14", 2 * (0 + 8)), ("peak_period = 'horizon'", 2 * 10)],
)
def test_a_battery_shaves_the_peak_of_each_period(costs, keys, peak_cost):
    text = f"[grid]\nbuy_per_kwh = 0.1\npeak_per_kw = 2\n{keys}\n"
    text += "[battery]\ncapacity_kwh = 8\nmax_kw = 8\nsoc_percent = 0\n"
    # With 14 kW free in June, July begins with a full battery, and its 20 kWh need 6 kW; but 16 - 8 remain.
    result = costs(4 + peak_cost, text, {"load_kw": [4, 16, 4, 16]}, start="2025-06-30 22:00")
    assert result.figures["peak_eur"] == pytest.approx(peak_cost, rel=1e-2)


def test_pv_runs_at_a_negative_price_to_hold_the_peak_down(costs):
    text = "[grid]\npeak_per_kw = 5\n[pv]\n"
    costs(5 * 4 + 0.4 - 0.4, text, {"load_kw": [4, 10], "pv_kw": [0, 10], "buy_per_kwh": [0.1, -0.1]})


def test_a_peak_charge_in_windows_has_a_valid_bound(monkeypatch):
    net = one_bus(peak_eur_per_mw=900.0, peak_period="day")
    add_unit(net, 0.2, 0.5, 150.0, committable=True, start_eur=20.0)
    add_battery(net, 0.2, 0.4)
    profiles = frame(load_mw=np.random.default_rng(0).uniform(0.3, 1, 60), buy_eur_per_mwh=100.0)
    best = gm.schedule(net, profiles).objective
    for name, steps in (("WHOLE_STEPS", 20), ("_WINDOW_STEPS", 10), ("_AHEAD_STEPS", 10)):
        monkeypatch.setattr(f"gridmeta._schedule.milp.windows.{name}", steps)
    result = gm.schedule(net, profiles)
    assert (
        result.feasible and result.lower_bound <= best * (1 + 1e-9) <= result.objective * 1.0001 < 1.03 * best
    )


@pytest.mark.parametrize(
    ("top", "key", "of_prices", "expected"),
    [
        ("", "wear_eur_per_kwh = 0.1", None, "EUR"),
        ("", "wear_per_kwh = 0.1", "AUD", "AUD"),
        ("", "wear_eur_per_kwh = 0", "AUD", "AUD"),
        ("currency = 'AUD'", "wear_eur_per_kwh = 0.1", "aud", "AUD"),
        ("currency = '£'", "", "GBP", "£"),
        ("", "wear_eur_per_kwh = 0.1", "AUD", 'wear_eur_per_kwh in EUR.*set currency = "AUD"'),
        ("currency = 'CHF'", "", "AUD", "currency is CHF, and the prices are in AUD"),
    ],
)
def test_a_plan_has_one_currency(net_of, top, key, of_prices, expected):
    net = net_of(f"{top}\n[grid]\n{BATTERY}{key}\n")
    profiles = frame(load_kw=[1], buy_eur_per_kwh=[0.1])
    profiles.attrs = {"currency": of_prices, "notes": ["Read so."]}
    if len(expected) > 3:
        with pytest.raises(gm.InputError, match=expected):
            assemble(net, profiles)
    else:
        site = assemble(net, profiles)
        assert site.currency == expected and "Read so." in site.notes


def test_the_costs_of_a_net_do_not_silently_change_their_currency():
    net = one_bus()
    add_unit(net, 0, 1, 100.0)
    profiles = frame(load_kw=[1], buy_eur_per_kwh=[0.1])
    profiles.attrs["currency"] = "USD"
    with pytest.raises(gm.InputError, match="cp1_eur_per_mw in EUR"):
        assemble(net, profiles)
    net["currency"] = "USD"
    assert assemble(net, profiles).currency == "USD"
