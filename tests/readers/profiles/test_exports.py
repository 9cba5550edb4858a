"""One export at a time: the table, its column, its unit and its times."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from reader_samples import edited, edits, saved

EXPORTS = Path(__file__).parents[2] / "data" / "exports"
BERLIN = "Europe/Berlin"
pytestmark = pytest.mark.filterwarnings("ignore:.*the clocks change")


def export(name, **options):
    return {"file": EXPORTS / name, **options}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")

    def read(content, quantity="load", fill_gaps=None, **options):
        file = {"file": saved(folder, "export.csv", content), **options}
        return gm.read_profiles(**{quantity: file}, fill_gaps=fill_gaps)

    return read


@pytest.mark.parametrize(
    ("quantity", "file", "values", "start", "step", "steps"),
    [
        ("buy", export("entsoe_price.csv"), [80, 85, 90], "2025-06-16 00:00+02:00", "1h", 24),
        ("buy", export("entsoe_price_spring.csv"), [80, 85, 95], "2025-03-30 00:00+01:00", "1h", 23),
        ("load", export("meter_kwh.csv"), [0.02, 0.022, 0.024], "2025-06-15 23:00+01:00", "30min", 48),
        (
            "buy",
            export("aemo.csv", unit="AUD/MWh", zone="+10:00"),
            [80, 85, 90],
            "2025-06-16 00:00+10:00",
            "30min",
            48,
        ),
        ("pv", export("ninja_pv.csv"), [0, 0, 0], "2025-06-15 22:00Z", "1h", 24),
        ("pv", export("pvwatts.csv"), [0, 0, 0], "2001-01-01 00:00", "1h", 24),
        ("irradiance", export("pvgis.csv", zone="UTC"), [0, 0, 0], "2020-06-16 00:10Z", "1h", 24),
        ("temperature", export("pvgis.csv"), [12, 12.25, 12.5], "2020-06-16 00:10", "1h", 24),
        ("irradiance", export("tmy3.csv"), [0, 0, 0], "2001-01-31 00:00-05:00", "1h", 48),
        ("load", export("reopt_load.csv", unit="kW"), [0.01, 0.011, 0.012], "2001-01-01", "1h", 24),
        (
            "buy",
            export("emhass_price.csv", unit="currency/kWh"),
            [80, 85, 90],
            "2025-06-16 00:00Z",
            "30min",
            48,
        ),
    ],
)
def test_downloads_are_read_as_they_are(quantity, file, values, start, step, steps):
    found = gm.read_profiles(**{quantity: file})
    assert found.iloc[:3, 0].tolist() == values
    assert list(found.index) == list(pd.date_range(start, periods=steps, freq=step))


@pytest.mark.parametrize(
    ("quantity", "name", "peak", "time"),
    [
        ("pv", "ninja_pv.csv", 0.04, "2025-06-16 10:00Z"),
        ("pv", "pvwatts.csv", 0.04, "2001-01-01 12:00"),
        ("irradiance", "pvgis.csv", 800, "2020-06-16 12:10"),
        ("irradiance", "tmy3.csv", 600, "2001-01-31 12:00-05:00"),
    ],
)
def test_the_sun_peaks_when_it_should(quantity, name, peak, time):
    found = gm.read_profiles(**{quantity: EXPORTS / name}).iloc[:, 0]
    assert found.max() == peak
    assert found.idxmax() == pd.Timestamp(time)


def test_a_meter_keeps_its_energy_and_a_price_its_currency():
    assert gm.read_profiles(load=EXPORTS / "meter_kwh.csv").load_mw.sum() / 2 == pytest.approx(0.573)
    assert gm.read_profiles(buy=export("aemo.csv", unit="AUD/MWh")).attrs["currency"] == "AUD"
    assert "currency" not in gm.read_profiles(buy=export("emhass_price.csv", unit="currency/kWh")).attrs


@pytest.mark.parametrize(
    ("quantity", "heading", "value", "currency"),
    [
        ("load", "Load (W)", 8e-6, None),
        ("load", "demand_GW", 8000, None),
        ("load", "Energy [Wh]", 32e-6, None),
        ("load", "Consumption (K Wh)", 0.032, None),
        ("load", "Demand (kilo-watts)", 0.008, None),
        ("load", "ImportKWh", 0.032, None),
        ("load", "Usage in kilowatt-hours", 0.032, None),
        ("load", "Verbrauch kWh/h", 0.008, None),
        ("pv", "PV 50 kW roof (MWh)", 32, None),
        ("buy", "Unit rate (p/kWh)", 80, "GBP"),
        ("buy", "Preis ct/kWh", 80, None),
        ("buy", "Price in EUR cent per kWh", 80, "EUR"),
        ("buy", "Pris (öre/kWh)", 80, "kr"),
        ("buy", "price_nok_kwh", 8000, "NOK"),
        ("buy", "LBMP ($/MWHr)", 8, "$"),
        ("buy", "buy_eur_per_kwh", 8000, None),
        ("sell", "Feed-in (MAD/kWh)", 8000, "MAD"),
        ("irradiance", "GHI (Wh/m²)", 32, None),
        ("temperature", "Air temperature (°F)", -40 / 3, None),
        ("wind_speed", "Wind speed (km/h)", 8 / 3.6, None),
    ],
)
def test_units(read, quantity, heading, value, currency):
    found = read(f"time,{heading}\n2025-06-16 00:00,8\n2025-06-16 00:15,8\n", quantity)
    assert found.iloc[0, 0] == pytest.approx(value)
    assert found.attrs.get("currency") == currency


# Three days around the night on which the clocks go back.
TIMES = pd.date_range("2025-10-25", "2025-10-28", freq="30min", tz=BERLIN, inclusive="left")
ENDS = TIMES + pd.Timedelta("30min")
KW = np.random.default_rng(1).integers(10, 900, len(TIMES)) / 10
PERIODS = [(time - time.normalize()) // pd.Timedelta("30min") + 1 for time in TIMES]


def rows(header, row, order=1, footer=""):
    steps = zip(TIMES, ENDS, KW, PERIODS, strict=True)
    lines = [row.format(start=start, end=end, kw=kw, kwh=kw / 2, period=n) for start, end, kw, n in steps]
    return "\n".join([header, *lines[::order], footer])


def day_in_each_row():
    days = pd.Series(KW, TIMES).groupby(TIMES.date)
    lines = [f"{day},A1," + ",".join(map(str, values)) for day, values in days]
    return "\n".join(["Unit: kW", "Date,Meter," + ",".join(map(str, range(1, 51))), *lines])


def register():
    totals = 41_000 + np.append(0, np.cumsum(KW / 2))
    readings = zip([TIMES[0], *ENDS], totals, strict=True)
    return "time,Meter (kWh)\n" + "\n".join(f"{time},{total:.2f}" for time, total in readings)


LAYOUTS = {
    "newest first": rows("time,kW", "{start:%d.%m.%Y %H:%M},{kw}", order=-1),
    "ends": rows("Period end,kWh", "{end:%Y-%m-%d %H:%M},{kwh}"),
    "ends without a word": rows("Stamp;Energy (kWh)", "{end};{kwh}"),
    "ranges": rows("MTU (CET),Load [kW]", "{start:%d/%m/%Y %H:%M} - {end:%d/%m/%Y %H:%M},{kw}"),
    "date, from and to": rows("Day\tFrom\tTo\tkWh", "{start:%d.%m.%Y\t%H:%M}\t{end:%H:%M}\t{kwh}"),
    "periods": rows("Settlement Date,Settlement Period,Demand (kW)", "{start:%Y%m%d},{period},{kw}"),
    "a day in each row": day_in_each_row(),
    "a register": register(),
    "import and export": rows("time,Export (kWh),Import (kWh),Cost", "{start},1,{kwh},2"),
    "channels": rows("time,Channel,Value,Unit", "{start},Generation,1,kWh\n{start},Consumption,{kwh},kWh"),
    "row of units": rows(
        "Time;Voltage;Power\n[dd.MM.yyyy HH:mm];[V];[kW]", "{start:%d.%m.%Y %H:%M};230;{kw}"
    ),
    "preamble and totals": rows(
        "Site,Depot\nFrom,2025-10-25\nSize (MW),5\n\nTime,Load (kW)", "{start},{kw}", footer="Total,9\nEnd"
    ),
    "column of zones": rows("Time,Time Zone,Load (kW)", "{start:%Y-%m-%d %H:%M,%Z},{kw}"),
    "zone above": rows("Time zone: Europe/Paris\nTime,Load (kW)", "{start:%Y-%m-%d %H:%M},{kw}"),
    "time of download": rows("Export time: 09:12 UTC\nTime,Load (kW)", "{start:%Y-%m-%d %H:%M},{kw}"),
    "quoted bars": rows(
        '"MTU (CET/CEST)","Area","Load (kW)"',
        '"{start:%d/%m/%Y %H:%M} - {end:%d/%m/%Y %H:%M}","BZN|NL","{kw}"',
    ),
    "phases and their total": rows("time,L1 (kW),L2 (kW),Total (kW)", "{start},1,2,{kw}"),
    "units in cells": rows("time,Load", "{start},{kw} kW"),
    "time of publication": rows("Published,Start,kW", "{end},{start},{kw}"),
    "blanks at the end": rows("time,kW", "{start},{kw}", footer="2025-10-28 00:00+01:00,n/e"),
    "overlap": rows("time,kW", "{start},{kw}", footer=f"{TIMES[5]},{KW[5]}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    found = read(LAYOUTS[layout])
    assert list(found.index) == list(TIMES)
    np.testing.assert_allclose(found.load_mw * 1000, KW, atol=1e-8)


def test_a_workbook_with_two_tables_needs_its_sheet(tmp_path):
    table = pd.DataFrame({"Start": pd.date_range("2025-06-16", periods=30, freq="h"), "Load (kW)": KW[:30]})
    with pd.ExcelWriter(tmp_path / "meter.xlsx") as writer:
        pd.DataFrame({"Customer": [7]}).to_excel(writer, sheet_name="Cover")
        table.to_excel(writer, sheet_name="Barn", startrow=3)
        table.assign(**{"Load (kW)": 1}).to_excel(writer, sheet_name="House")
    with pytest.raises(gm.InputError, match=r'sheets: Barn, House\..*"sheet": "Barn"'):
        gm.read_profiles(load=tmp_path / "meter.xlsx")
    found = gm.read_profiles(load={"file": tmp_path / "meter.xlsx", "sheet": "Barn"})
    np.testing.assert_allclose(found.load_mw * 1000, KW[:30])


RISING = "".join(f"2025-06-16 {hour:02}:00,{hour**2}\n" for hour in range(12))


@pytest.mark.parametrize(
    ("content", "key", "first_kw"),
    [
        ("time,Barn (kW),House (kW)\n2025-06-16 00:00,5,6\n2025-06-16 01:00,5,6", "column", 5),
        ("time,Export (kW)\n2025-06-16 00:00,5\n2025-06-16 01:00,5", "column", 5),
        ("time,Load\n2025-06-16 00:00,5\n2025-06-16 01:00,5", "unit", 5),
        ("time,Load (kW x 10)\n2025-06-16 00:00,5\n2025-06-16 01:00,5", "unit", 5),
        ("time,Load (kVA)\n2025-06-16 00:00,5\n2025-06-16 01:00,5", "column", None),
        ("time,kW\n01/02/2025 00:00,5\n01/02/2025 01:00,5", "day_first", 5),
        ("time,kW\n01/01/2025,5\n01/02/2025,5\n01/03/2025,5", "day_first", 5),
        ("time;kW\n2025-06-16 00:00;1.234\n2025-06-16 01:00;5", "decimal", 1.234),
        ("time,kW\n2025-06-16 00:00,5,25\n2025-06-16 01:00,5", "decimal", 5.25),
        ("time,kW\n" + "".join(f"16JUN2025:{hour}:00:00,5\n" for hour in range(24)), "start", 5),
        ("kW\n5\n6\n7", "step", 5),
        (
            "time,kW\n2025-06-16 00:00,6\n2025-06-16 00:05,3\n2025-06-16 00:17,3\n2025-06-16 00:40,3",
            "step",
            4,
        ),
        ("time,kWh\n" + RISING, "cumulative", 1),
        (rows("time,Building,kW", "{start},A,5\n{start},B,6"), "where", 5),
        (rows("time,Meter ID,kW", "{start},1001,5\n{start},1002,6"), "where", 5),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_doubt_is_refused_with_an_option_that_can_be_pasted(read, content, key, first_kw):
    with pytest.raises(gm.InputError, match=f'"{key}": ') as refusal:
        read(content)
    option = ast.literal_eval(re.search(r"load=(\{.*?\})", str(refusal.value))[1])
    if first_kw is None:
        with pytest.raises(gm.InputError, match="no unit of load"):
            gm.read_profiles(load=option)
    else:
        assert gm.read_profiles(load=option).load_mw.iloc[0] * 1000 == pytest.approx(first_kw)


def test_columns_by_part_position_sum_and_difference(read):
    content = "time,Barn (kW),House (W),Sold (kW)\n2025-06-16 00:00,5,2000,1\n"
    assert read(content, column="house").load_mw.iloc[0] == 0.002
    assert read(content, column=2).load_mw.iloc[0] == 0.005
    assert read(content, column=["Barn", 3], subtract="Sold").load_mw.iloc[0] == pytest.approx(0.006)
    with pytest.raises(gm.InputError, match="fits several columns"):
        read(content, column="kW")
    with pytest.raises(gm.InputError, match="count from 1"):
        read(content, column=0)


@pytest.mark.parametrize("marker", ["", "N/A", "-", "NaN", "error", "-999"])
def test_gaps_are_filled_only_if_asked(read, marker):
    content = f"time,kW\n2025-06-16 00:00,2\n2025-06-16 01:00,{marker}\n2025-06-16 02:00,6\n"
    with pytest.raises(gm.InputError, match=r'row 4: a gap.*fill_gaps="2h"'):
        read(content)
    with pytest.raises(gm.InputError, match="a gap"):
        read(content, fill_gaps="30min")
    found = read(content, fill_gaps=True)
    assert found.load_mw.tolist() == pytest.approx([0.002, 0.004, 0.006])
    assert "are filled" in found.attrs["notes"][-1]


def test_a_blank_line_in_a_file_without_times_does_not_shift_the_rest(read):
    found = read("2,5\n3,5\n\n1,5\n1,5\n", unit="MW", step="1h", fill_gaps=True)
    assert found.load_mw.tolist() == [2.5, 3.5, 2.5, 1.5, 1.5]


def test_a_register_keeps_its_energy_across_a_gap(read):
    lines = register().splitlines()
    found = read("\n".join(lines[:9] + lines[11:]), fill_gaps=True)
    assert found.load_mw.sum() * 1000 == pytest.approx(KW.sum())


def test_a_change_from_hours_to_quarter_hours(read):
    hours = pd.date_range("2025-09-30", periods=24, freq="h")
    quarters = pd.date_range("2025-10-01", periods=96, freq="15min")
    found = read("time,kWh\n" + "".join(f"{time},1\n" for time in [*hours, *quarters]))
    assert found.load_mw.tolist() == [0.001] * 96 + [0.004] * 96


def test_prices_for_periods_of_different_lengths(read):
    by_clock = read("From,To,ct/kWh\n00:00,07:00,10\n07:00,00:00,30\n", "buy")
    assert by_clock.buy_eur_per_mwh.tolist() == [100] * 7 + [300] * 17
    by_month = read("Month,EUR/MWh\n2025-01-01,10\n2025-02-01,20\n2025-03-01,30\n", "buy")
    assert by_month.buy_eur_per_mwh.tolist() == [10] * 31 + [20] * 28 + [30] * 31


def test_stamps_without_a_year_and_with_jitter(read):
    lines = [f" 01/{day:02}  {hour:02}:00:00,{hour}" for day in (1, 2) for hour in range(1, 25)]
    found = read("\n".join(["Date/Time,Facility [kW](Hourly)", *lines]))
    assert list(found.index) == list(pd.date_range("2001-01-01", periods=48, freq="h"))
    late = read("time,kW\n2025-06-16 00:00:02,1\n2025-06-16 00:14:58,2\n2025-06-16 00:30:05,3\n")
    assert list(late.index) == list(pd.date_range("2025-06-16", periods=3, freq="15min"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colum": 2}, "Did you mean 'column'"),
        ({"unit": "EUR/MWh"}, "no unit of load"),
        ({"zone": "Mars/Olympus"}, "zone 'Mars/Olympus' is unknown"),
        ({"zone": "Pacific/Aukland"}, "is unknown"),
        ({"stamps": "middle"}, "'start' or 'end'"),
        ({"step": 15}, "with its unit"),
        ({"step": "15min"}, "1 h apart"),
        ({"start": "2025-01-01"}, "dates of its own"),
        ({"sheet": "A"}, "no workbook"),
        ({"where": "Barn"}, "Unknown label"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(read, options, message):
    with pytest.raises(gm.InputError, match=message):
        read("time,kW\n2025-06-16 00:00,5\n2025-06-16 01:00,5", **options)


PIECES = [*"0123456789-+.,;:/\"'#TZ \t\n", "", "9" * 20, "nan", "24:00", " - ", "hour", "Total", "²"]
SAMPLES = [*LAYOUTS.values(), *(path.read_text("utf-8") for path in sorted(EXPORTS.iterdir()))]


@settings(max_examples=200)
@given(st.sampled_from(SAMPLES), edits(st.sampled_from(PIECES)), st.booleans())
def test_damaged_export_is_read_or_refused(read, sample, changes, names_unit):
    try:
        found = read(edited(sample[:700], changes), unit="kWh" if names_unit else None, fill_gaps=True)
    except gm.InputError:
        return
    assert np.isfinite(found.to_numpy()).all()
    assert len(set(np.diff(found.index))) <= 1
