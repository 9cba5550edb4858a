"""Several files at once: their zones, calendars and steps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm

EXPORTS = Path(__file__).parents[2] / "data" / "exports"
BERLIN = "Europe/Berlin"
pytestmark = pytest.mark.filterwarnings("ignore:.*the clocks change")


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joining")

    def write(name, header, labels, values=None):
        values = [1] * len(labels) if values is None else values
        lines = [f"{label},{value}" for label, value in zip(labels, values, strict=True)]
        (folder / name).write_text("\n".join([header, *lines]))
        return folder / name

    return write


def hours(start, count, zone=None):
    return pd.date_range(start, periods=count, freq="h", tz=zone)


def on_the_clock(times):
    return times.strftime("%Y-%m-%d %H:%M")


def typical_year(write):
    """Each value spells its own month, day and hour."""
    year = hours("2001-01-01", 8760)
    labels = [f"{time.month},{time.day},{time.hour}" for time in year]
    return write("typical.csv", "Month,Day,Hour,AC (MW)", labels, year.strftime("%m%d%H").astype(int))


def test_three_downloads_give_one_day():
    found = gm.read_profiles(
        load=EXPORTS / "meter_kwh.csv", pv=EXPORTS / "ninja_pv.csv", buy=EXPORTS / "entsoe_price.csv"
    )
    assert list(found.index) == list(pd.date_range("2025-06-15 22:00Z", periods=48, freq="30min"))
    assert found.buy_eur_per_mwh.tolist()[:4] == [80, 80, 85, 85]
    assert found.pv_mw.idxmax() == pd.Timestamp("2025-06-16 10:00Z")
    assert found.attrs["currency"] == "EUR"
    assert "joined" in found.attrs["notes"][-1]


CHANGES = [
    (BERLIN, "2025-03-30"),
    (BERLIN, "2025-10-26"),
    ("America/New_York", "2025-03-09"),
    ("America/New_York", "2025-11-02"),
    ("Australia/Adelaide", "2025-04-06"),
    ("Australia/Adelaide", "2025-10-05"),
]
MINUTES = st.sampled_from([5, 10, 15, 30, 60])
SPELLINGS = st.sampled_from(["offsets", "utc", "clock", "ends", "ranges", "backwards"])


def spelt(write, name, heading, change, minutes, spelling, seed):
    """Write three days around a change of the clocks. Return the file, and its value in each minute."""
    zone, day = change
    first = pd.Timestamp(day) - pd.Timedelta(days=1)
    times = pd.date_range(first, first + pd.Timedelta(days=3), freq=f"{minutes}min", tz=zone)
    starts = times[:-1]
    ends = times[1:]
    values = np.random.default_rng(seed).integers(1, 999, len(starts))
    header, labels = {
        "offsets": ("time", starts),
        "utc": ("Time (UTC)", on_the_clock(starts.tz_convert("UTC"))),
        "clock": (f"Time ({zone})", on_the_clock(starts)),
        "ends": (f"Interval end ({zone})", on_the_clock(ends)),
        "ranges": (f"Period ({zone})", on_the_clock(starts) + " - " + on_the_clock(ends)),
        "backwards": (f"Time ({zone})", on_the_clock(starts)),
    }[spelling]
    order = -1 if spelling == "backwards" else 1
    file = write(name, f"{header},{heading}", labels[::order], values[::order])
    every_minute = pd.date_range(times[0], times[-1], freq="min", inclusive="left")
    return file, pd.Series(np.repeat(values, minutes), every_minute)


@settings(max_examples=40)
@given(
    st.sampled_from(CHANGES), MINUTES, MINUTES, SPELLINGS, SPELLINGS, st.none() | MINUTES, st.integers(0, 99)
)
def test_energy_is_conserved_and_prices_hold(
    write, change, load_minutes, price_minutes, load_spelling, price_spelling, step, seed
):
    meter, kwh = spelt(write, "meter.csv", "Usage (kWh)", change, load_minutes, load_spelling, seed)
    prices, price = spelt(write, "prices.csv", "EUR/MWh", change, price_minutes, price_spelling, seed + 1)
    found = gm.read_profiles(load=meter, buy=prices, step=step and f"{step}min")

    minutes = step or min(load_minutes, price_minutes)
    kwh_per_minute = (kwh / load_minutes).to_numpy()
    assert list(found.index) == list(kwh.index[::minutes])
    np.testing.assert_allclose(
        found.load_mw * 1000 * minutes / 60, kwh_per_minute.reshape(-1, minutes).sum(1)
    )
    np.testing.assert_allclose(found.buy_eur_per_mwh, price.to_numpy().reshape(-1, minutes).mean(1))
    if price_minutes % minutes == 0:
        assert found.buy_eur_per_mwh.tolist() == price.tolist()[::minutes]


def test_a_whole_year_on_the_local_clock(write):
    year = pd.date_range("2024-01-01", "2025-01-01", freq="15min", tz=BERLIN, inclusive="left")
    values = np.arange(len(year)) % 97 % 13
    meter = write("meter.csv", "time,kW", year.strftime("%d.%m.%Y %H:%M"), values)
    prices = write("prices.csv", "Time (CET/CEST),EUR/MWh", on_the_clock(year[::4]))
    found = gm.read_profiles(load=meter, buy=prices, pv=typical_year(write))
    assert (found.index == year).all()
    np.testing.assert_allclose(found.load_mw * 1000, values)
    # The typical year keeps standard time, and has no 29 February.
    assert found.pv_mw["2024-01-15 12:00"] == 11512
    assert found.pv_mw["2024-07-15 13:00"] == 71512
    assert found.pv_mw["2024-02-29 12:00"] == 22812
    assert found.pv_mw["2024-03-01 12:00"] == 30112


def test_a_typical_year_wraps_round_the_new_year(write):
    meter = write("meter.csv", "time,kW", hours("2025-12-31 22:00", 4))
    assert gm.read_profiles(load=meter, pv=typical_year(write)).pv_mw.tolist() == [
        123122,
        123123,
        10100,
        10101,
    ]


def test_the_numbered_hours_of_a_year_are_a_typical_year(write):
    load = write("load.csv", "Hour,MW", range(1, 8761), range(8760))
    prices = write("prices.csv", "time,EUR/MWh", hours("2025-02-01", 2))
    assert gm.read_profiles(load=load, buy=prices).load_mw.tolist() == [744, 745]


def test_months_from_different_years_keep_their_own_zone(write):
    meter = write("meter.csv", "time,kW", hours("2026-01-31 12:00", 24, "America/Chicago"))
    found = gm.read_profiles(load=meter, irradiance=EXPORTS / "tmy3.csv")
    assert found.irradiance_w_per_m2.idxmax() == pd.Timestamp("2026-02-01 12:00-05:00")


def test_weather_of_another_year_needs_two_options():
    weather = {"file": EXPORTS / "pvgis.csv"}
    for remedy, option in (("zone", "UTC"), ("typical", True)):
        with pytest.raises(gm.InputError, match=f'"{remedy}": '):
            gm.read_profiles(irradiance=weather, buy=EXPORTS / "entsoe_price.csv")
        weather[remedy] = option
    found = gm.read_profiles(irradiance=weather, buy=EXPORTS / "entsoe_price.csv")
    assert found.irradiance_w_per_m2["2025-06-16 14:00"] == 800


def test_times_without_a_zone_take_the_local_one_but_not_utc(write):
    meter = write("meter.csv", "time,MW", hours("2025-06-16", 24), range(24))
    found = gm.read_profiles(load=meter, buy=EXPORTS / "entsoe_price.csv")
    assert found.load_mw[pd.Timestamp("2025-06-16 10:00Z")] == 12
    assert any("states no zone" in note for note in found.attrs["notes"])

    in_utc = {"file": EXPORTS / "emhass_price.csv", "unit": "EUR/kWh"}
    with pytest.raises(gm.InputError, match=r'is in UTC.*"zone": '):
        gm.read_profiles(load=meter, buy=in_utc)
    found = gm.read_profiles(load={"file": meter, "zone": "Europe/Athens"}, buy=in_utc)
    assert found.load_mw[pd.Timestamp("2025-06-16 10:00Z")] == 13


def test_a_meter_that_ignores_the_change_of_the_clocks_is_on_standard_time(write):
    meter = write("meter.csv", "time,MW", hours("2025-03-30", 24), range(24))
    found = gm.read_profiles(load=meter, buy=EXPORTS / "entsoe_price_spring.csv")
    assert found.load_mw.tolist() == list(range(23))


def test_two_guessed_zones_become_one(write):
    times = hours("2025-10-25", 73, "Europe/London")
    numbered = [f"{time:%Y-%m-%d},{(time - time.normalize()) // pd.Timedelta('1h') + 1}" for time in times]
    prices = write("prices.csv", "Date,Hour,GBP/MWh", numbered, range(73))
    found = gm.read_profiles(load=write("meter.csv", "time,MW", on_the_clock(times), range(73)), buy=prices)
    assert found.load_mw.tolist() == found.buy_eur_per_mwh.tolist() == list(range(73))


def test_files_without_dates(write):
    load = {"file": EXPORTS / "reopt_load.csv", "unit": "kW"}
    assert gm.read_profiles(load=load, buy=EXPORTS / "entsoe_price.csv").load_mw.iloc[1] == 0.011

    prices = write("prices.csv", "time,EUR/MWh", hours("2025-10-25", 73, BERLIN))
    with pytest.raises(gm.InputError, match='"start": "2025-10-25 00:00'):
        gm.read_profiles(load=load, buy=prices)
    found = gm.read_profiles(load={**load, "start": "2025-10-26", "step": "1h"}, buy=prices)
    assert list(found.index) == list(hours("2025-10-26", 24, BERLIN))

    tariff = write("tariff.csv", "Hour,Export (EUR/MWh)", range(24), range(24))
    found = gm.read_profiles(buy=prices, sell=tariff)
    assert found.sell_eur_per_mwh.tolist() == found.index.hour.tolist()


def test_a_gap_outside_the_shared_time_does_no_harm(write):
    meter = write("meter.csv", "time,kW", hours("2025-06-14", 96, BERLIN).delete(5))
    assert len(gm.read_profiles(load=meter, buy=EXPORTS / "entsoe_price.csv")) == 24


def test_files_that_cannot_be_joined(write):
    prices = EXPORTS / "entsoe_price.csv"
    with pytest.raises(gm.InputError, match=r"share no time: .*2025-06-15 23:00.*2025-03-30 00:00"):
        gm.read_profiles(load=EXPORTS / "meter_kwh.csv", buy=EXPORTS / "entsoe_price_spring.csv")
    with pytest.raises(gm.InputError, match=r"two currencies: .* EUR, and .* GBP"):
        gm.read_profiles(buy=prices, sell=write("sell.csv", "time,p/kWh", hours("2025-06-16", 24)))
    with pytest.raises(gm.InputError, match="buy_eur_per_mwh is given twice"):
        gm.read_profiles(write("own.csv", "time,buy_eur_per_kwh", hours("2025-06-16", 24)), buy=prices)
    with pytest.raises(gm.InputError, match="no whole step"):
        gm.read_profiles(buy=prices, step="2d")


def test_a_site_file_names_its_files(write):
    meter = write("meter.csv", "time,Barn,House", hours("2025-06-16", 2), ["1,2", "3,4"])
    site = meter.with_name("site.toml")
    site.write_text('[profiles]\nstep = "30min"\n[profiles.load]\nfile = "meter.csv"\nunit = "MW"\n')
    with pytest.raises(gm.InputError, match=r'column = "Barn" under \[profiles.load\]'):
        gm.read_profiles(site)
    site.write_text(site.read_text() + 'column = ["Barn", "House"]\n')
    assert gm.read_profiles(site).load_mw.tolist() == [3, 3, 7, 7]
    replaced = gm.read_profiles(site, load=EXPORTS / "meter_kwh.csv")
    assert "replaces" in replaced.attrs["notes"][0]
