import datetime
import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from reader_samples import edited, edits, read_or_none, saved

TIMES = pd.date_range("2025-04-15", periods=24, freq="h", name="time")
LOAD_KW = 940.5 + 10 * np.arange(24)
BUY_EUR_PER_KWH = (np.arange(24) * 7 % 24 * 11 - 20) / 1000
EXPECTED = pd.DataFrame(
    {"load_mw": LOAD_KW / 1000, "buy_eur_per_mwh": (BUY_EUR_PER_KWH * 1000).round()}, TIMES
)
HEADER = "time,load_kw,buy_eur_per_kwh"


def table(times="%Y-%m-%d %H:%M", header=HEADER):
    labels = TIMES.strftime(times) if isinstance(times, str) else times
    rows = zip(labels, LOAD_KW, BUY_EUR_PER_KWH, strict=True)
    return "\n".join([header, *(f"{time},{load},{price}" for time, load, price in rows)]) + "\n"


def xlsx(times=TIMES, header=HEADER):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Made on", datetime.date(2025, 4, 14)])
    sheet = book.create_sheet("Forecast")
    rows = ([None, *row] for row in zip(times, LOAD_KW, BUY_EUR_PER_KWH, strict=True))
    for row in (["Forecast"], [], [None, *header.split(",")], *rows):
        sheet.append(row)
    book.save(file)
    return file.getvalue()


CLEAN = table()
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FRIENDLY = table(header=" Date / Time ,Load (kW), BUY [€/kWh]")
DATED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": FRIENDLY.encode("cp1252"),
    "decimal commas": EUROPEAN,
    "thousands": "sep=;\n" + EUROPEAN.replace(";10", ";1.0").replace(";11", ";1 1"),
    "quoted decimal commas": "\n".join('"' + row.replace(";", '","') + '"' for row in EUROPEAN.split("\n")),
    "titles and blank rows": "Forecast, site A\nDate,2025-04-15\n\n" + CLEAN.replace("\n", ",\n,,\n\n"),
    "units row": table(header="time,load,buy\n,kW,EUR/kWh"),
    "repeated units": table(header=HEADER + "\nlocal,[kW],€/kWh"),
    "wordy title": "From start to end date\nFrom,15.04.2025,To,16.04.2025\n" + CLEAN,
    "spaces": table("%Y-%m-%dT%H:%M").replace(",", "  "),
    "units in cells": CLEAN.replace(".5,", ".5 kW,"),
    "remarks": CLEAN.replace("kwh\n", "kwh,Remarks\n").replace("-0.02\n", "-0.02,sunny\n"),
    "times of ending": table(
        [f"2025-04-15 {n}:00" for n in range(1, 25)], HEADER.replace("time", "interval ending")
    ),
    "totals": CLEAN + "Total,25332,\nSource: our own model\n",
    "newest first": "\n".join([HEADER, *LINES[:0:-1]]),
    "row numbers": "\n".join(f"{n - 1 if n else ''},{line}" for n, line in enumerate(LINES)),
    "unnamed time": CLEAN.removeprefix("time"),
    "date and time": table("%d.%m.%Y,%H:%M", "Datum," + HEADER),
    "date once": table(
        ["2025-04-15,0", *(f",{n}" for n in range(1, 24))], HEADER.replace("time", "date,hour")
    ),
    "hour ending": table([f"4/15/25,{n}" for n in range(1, 25)], HEADER.replace("time", "Date,Hour Ending")),
    "four columns": table("%Y,%m,%d,%H", HEADER.replace("time", "year,month,day,hour")),
    "start and end": table("%Y-%m-%d %H:00,%Y-%m-%d %H:59", HEADER.replace("time", "start,end")),
    "day counts": table([f"{45762 + n / 24:.5f}" for n in range(24)]),
    "workbook": xlsx(),
    "workbook with drift": xlsx(TIMES - pd.Timedelta("3ms") * np.arange(24)),
    **{
        spelling: table(spelling)
        for spelling in (
            *("%Y-%m-%dT%H:%M:%S.000", "%Y/%m/%d %H:%M", "%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%d.%m.%y %H:%M"),
            *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M", '"%a, %B %dth, %Y %I%p"'),
            *("%d.%m.%Y %H.%M", "%H:%M %d.%m.%Y", "%d.%m.%Y %H:00 - %d.%m.%Y %H:59"),
        )
    },
}
UNDATED_FORMS = {
    "hours from 0": table(range(24), HEADER.replace("time", "Hour")),
    "hours from 1": table(range(1, 25), HEADER.replace("time", "Time (h)")),
    "minutes": table(range(0, 1440, 60), HEADER.replace("time", "time_min")),
    "times of day": table("%H:%M"),
    "intervals": table([f"{n:02}:00-{n + 1:02}:00" for n in range(24)]),
    "workbook times": xlsx(TIMES.time),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("profiles")


@pytest.fixture(scope="module")
def read(folder):
    return lambda content: gm.read_profiles(saved(folder, "day.csv", content))


@pytest.mark.parametrize("form", [*DATED_FORMS, *UNDATED_FORMS])
def test_every_form_gives_the_clean_table(read, form):
    day = "2025-04-15" if form in DATED_FORMS else "2001-01-01"
    expected = EXPECTED.set_axis(pd.date_range(day, periods=24, freq="h", name="time", unit="ns"))
    found = read((DATED_FORMS | UNDATED_FORMS)[form])
    pd.testing.assert_frame_equal(found, expected, check_exact=True, check_freq=False)


def test_file_forms_give_the_clean_files_schedule(read, folder):
    site = gm.read_network(Path(gm.cases.__file__).with_name("site.toml"))
    clean = Path(gm.cases.__file__).with_name("site_profiles.csv").read_text()
    spelt = re.sub(r"(\d+)-(\d+)-(\d+)", r"\3.\2.\1", clean.replace(",", ";").replace(".", ",").upper())
    read(clean).to_excel(folder / "day.xlsx")
    forms = read(f"Forecast\r\n\r\n{spelt}".encode("utf-16")), gm.read_profiles(folder / "day.xlsx")
    expected = gm.schedule(site, read(clean), seed=1)
    for profiles in forms:
        pd.testing.assert_frame_equal(gm.schedule(site, profiles, seed=1).table, expected.table)


def test_element_names_keep_their_spelling(read):
    found = read("hour;LOAD.Café No. 2.P_kW; Sgen.0.max_p_mw\n0;1500;0,5\n0,25;2;1".encode("cp1252"))
    assert found.to_dict("list") == {"load.Café No. 2.p_mw": [1.5, 0.002], "sgen.0.max_p_mw": [0.5, 1]}
    assert found.index[1] - found.index[0] == pd.Timedelta("15min")


def test_times_of_day_run_on_past_midnight(read):
    found = read(table([f"{(n + 12) % 24}:00" for n in range(24)]))
    assert list(found.load_mw) == list(EXPECTED.load_mw)
    assert found.index[-1] == pd.Timestamp("2001-01-02 11:00")


def test_the_order_of_day_and_month_follows_from_even_steps(read):
    assert (
        read("time,load_kw\n01/02/2025 23:00,1\n02/02/2025 00:00,2\n02/02/2025 01:00,2").index[0].month == 2
    )
    assert (
        read("time,load_kw\n01/02/2025 23:00,1\n01/03/2025 00:00,2\n01/03/2025 01:00,2").index[0].month == 1
    )


def counted(labels, header="time"):
    return "\n".join([f"{header},load_mw", *(f"{label},{n}" for n, label in enumerate(labels))])


@pytest.mark.filterwarnings("ignore:.*the clocks change")
@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M %Z", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize(
    ("day", "zone", "step"),
    [
        ("2025-03-30", "Europe/Paris", "h"),
        ("2025-10-26", "Europe/Paris", "15min"),
        ("2025-10-26", "Europe/London", "h"),
        ("2025-11-02", "America/New_York", "h"),
    ],
)
def test_days_on_which_the_clocks_change(read, day, zone, step, spelling):
    times = pd.date_range(day, f"{day} 23:59", freq=step, tz=zone)
    found = read(counted(times.strftime(spelling)))
    assert (found.index == times).all()
    assert list(found.index.hour) == list(times.hour)
    assert list(found.load_mw) == list(range(len(times)))


def test_hours_numbered_to_25_and_the_zone_is_reported(read):
    labels = [f"2025-10-{day},{n}" for day, hours in ((26, 25), (27, 24)) for n in range(1, hours + 1)]
    with pytest.warns(UserWarning, match="as in Europe/Berlin"):
        found = read(counted(labels, "date,hour"))
    assert (found.index == pd.date_range("2025-10-26", periods=49, freq="h", tz="Europe/Berlin")).all()


@pytest.mark.parametrize(
    ("labels", "header"),
    [
        (TIMES.strftime("%Y-%m-%dT%H:%MZ"), "time"),
        (TIMES, "Time (UTC)"),
        (range(1744675200, 1744761600, 3600), "t"),
    ],
)
def test_utc(read, labels, header):
    assert (read(counted(labels, header)).index == TIMES.tz_localize("UTC")).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n".join(LINES[:3] + LINES[4:]), "row 4: a gap: 2025-04-15 03:00 comes 2 h after"),
        ("\n".join(LINES[:4] + LINES[3:]), "row 5: 2025-04-15 02:00 is a duplicate of the time in row 4"),
        (CLEAN.replace("05:00", "05:10"), "row 7: uneven steps"),
        ("Title\n\n" + CLEAN.replace("load_kw", "laod_kw"), "row 3: .*'laod_kw'. Did you mean 'load_kw'"),
        (CLEAN.replace("buy_eur_per_kwh", "Load MW"), "duplicate column of load_mw"),
        (CLEAN.replace("960.5", ""), "row 4, column 'load_kw': the cell is blank"),
        (CLEAN.replace("960.5", "#N/A"), "row 4, column 'load_kw': '#N/A' is not a number"),
        (CLEAN.replace("960.5", "inf"), "'inf' is not a number"),
        (CLEAN.replace("960.5", "960,5"), "row 4: .* under no heading.* decimal commas"),
        (CLEAN[:-10], "row 25, .* blank"),
        (CLEAN.replace("04-15 03", "04-31 03"), "row 5, column 'time': '2025-04-31 03:00' is not a date"),
        (CLEAN.replace("03:00", "03:00Z"), "row 2, column 'time': the time has no zone"),
        (table("01/02/2025 %H:%M"), "row 2: the date is ambiguous: 01 February 2025 .* 02 January 2025"),
        ("hour;load_kw\n0;1,234\n1;2", "row 2, column 'load_kw': '1,234' is ambiguous"),
        ("hour;load_kw\n0;11,5\n1;12.500", "row 3, column 'load_kw': '12.500' is ambiguous"),
        ("hour,load_kw\n0,1\n1,1\nx,1", "row 4, column 'hour': 'x' is not a date or time"),
        (counted(range(96)), "the unit of 95 is unknown"),
        ("load_kw,pv_kw\n1,2", "none of the columns .* gives the time"),
        (table(header=HEADER + "\n,MW,"), "Unknown profile column 'load_kw MW'"),
        (table(header=HEADER + "\n,W,"), "Unknown profile column 'load_kw W'"),
        (CLEAN.replace("960.5", "0.96 MW"), "'0.96 MW' is not a number"),
        ("\n".join(LINES[1:]), "no header row"),
        (HEADER, "no rows under its header"),
    ],
    ids=lambda value: value[:40] if "\n" not in value else "",
)
def test_faults_are_named_with_their_row(read, content, message):
    with pytest.raises(gm.InputError, match=message):
        read(content)


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=30),
    st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2060, 1, 1)),
    st.sampled_from(["5min", "h", "24h"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", ".")]),
)
def test_what_pandas_writes_comes_back(read, cents, start, step, marks):
    times = pd.date_range(start.replace(microsecond=0), periods=len(cents), freq=step, name="time", unit="ns")
    written = pd.DataFrame({"load.0.p_mw": np.array(cents) / 100}, times)
    found = read(written.to_csv(sep=marks[0], decimal=marks[1]))
    pd.testing.assert_frame_equal(found, written, check_exact=True, check_freq=False)


PIECES = [*"0123456789-+.,;:/\"'#TZe \t\n", "", "9" * 20, "e999", "nan", "pm", "hour", "date,", "²", "٣"]
TEXT_FORMS = [form for form in (DATED_FORMS | UNDATED_FORMS).values() if isinstance(form, str)]


@settings(max_examples=120)
@given(st.sampled_from(TEXT_FORMS), edits(st.sampled_from(PIECES) | st.text(max_size=3)))
def test_damaged_file_is_read_or_refused(folder, form, changes):
    found = read_or_none(gm.read_profiles, saved(folder, "fuzz.csv", edited(form[:250], changes)))
    if found is not None:
        assert np.isfinite(found.to_numpy()).all()
        assert len(set(np.diff(found.index))) <= 1


@pytest.mark.parametrize(
    ("header", "labels", "start"),
    [
        ("date,time", [f"2025-06-16,{hour:02}:00" for hour in range(1, 25)], "2025-06-16 00:00"),
        ("date,hour", [f"2025-06-16,{hour}" for hour in range(1, 25)], "2025-06-16 00:00"),
        ("time", [f"{hour:02}:00" for hour in range(1, 25)], "2001-01-01 00:00"),
        ("Period end", ["2025-06-16 00:30", "2025-06-16 01:00"], "2025-06-16 00:00"),
        ("Time (UTC+10)", ["2025-06-16 00:00", "2025-06-16 01:00"], "2025-06-16 00:00+10:00"),
        ("Time (CET/CEST)", ["2025-06-16 00:00", "2025-06-16 01:00"], "2025-06-16 00:00+02:00"),
    ],
)
def test_ends_of_steps_and_zones_in_the_header(read, header, labels, start):
    assert read(counted(labels, header)).index[0] == pd.Timestamp(start)


def test_the_blank_hour_that_the_clocks_skip_is_no_step(read):
    export = Path(__file__).parents[2] / "data" / "exports" / "entsoe_price_spring.csv"
    rows = [row.rpartition(",")[0] for row in export.read_text().splitlines()[1:]]
    assert len(read("\n".join(["MTU (CET/CEST),buy_eur_per_mwh", *rows]))) == 23


@pytest.mark.parametrize(
    ("heading", "cell", "value"),
    [("Load (kWh)", 5, 0.02), ("Load (W)", 800, 0.0008), ("Buy (p/kWh)", 24, 240)],
)
def test_a_quantity_may_have_any_unit(read, heading, cell, value):
    assert read(f"time,{heading}\n2025-06-16 00:00,{cell}\n2025-06-16 00:15,{cell}\n").iloc[0, 0] == value


@pytest.mark.parametrize("heading", ["laod_kwh", "Loads (W)", "load", "By (p/kWh)", "load.0.p_w"])
def test_no_name_in_another_unit_is_suggested(read, heading):
    with pytest.raises(gm.InputError, match="name the quantity") as refusal:
        read(f"time,pv_kw,{heading}\n2025-06-16 00:00,1,5\n")
    assert "Did you mean" not in str(refusal.value)
