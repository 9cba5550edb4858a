import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import gridmeta as gm
from gridmeta._cli.main import main

CASES = Path(__file__).parents[2] / "cases"
EXPORTS = Path(__file__).parents[1] / "data" / "exports"


def flags(folder, **names):
    return [word for quantity, name in names.items() for word in (f"--{quantity}", str(folder / name))]


DOWNLOADS = flags(EXPORTS, load="meter_kwh.csv", pv="ninja_pv.csv", buy="entsoe_price.csv")
SAMPLES = flags(CASES, load="meter.csv", pv="pv.csv", buy="prices.csv")


@pytest.fixture
def small_site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text("[grid]\n[battery]\ncapacity_kwh = 10\nmax_kw = 5\nsoc_percent = 50\n")
    Path("load.csv").write_text("hour,load_kw\n0,20\n1,20\n2,20\n")
    Path("price.csv").write_text("hour,buy_eur_per_kwh,sell_eur_per_kwh\n0,0.2,0\n1,0.2,0\n2,0.2,0\n")


def printed(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_two_files_in_the_own_layout_are_joined(small_site, capsys):
    result = printed(capsys, "schedule", "site.toml", "--profiles", "load.csv", "--profiles", "price.csv")
    assert result["objective"] == pytest.approx(12)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--load load.csv --load price.csv", "--load is given twice: load.csv and price.csv"),
        ("--load load.csv --load-unit W --load-unit kW", "--load-unit is given twice"),
        ("load.csv --load load.csv", "load_mw is given twice"),
        ("load.csv --pv-unit kW", "--pv-unit belongs to no file"),
        ("load.csv --step 15", "with its unit"),
        ("--load load.csv --load-day-first perhaps", "yes or no"),
        ("", "No profiles are given"),
    ],
)
@pytest.mark.parametrize("command", ["profiles", "schedule"])
def test_no_flag_is_dropped(small_site, capsys, command, words, message):
    assert main([command, "site.toml", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_flags_in_a_message_can_be_pasted(tmp_path, capsys):
    rows = [f"01/02/2025 {hour}:00,{node},5,6" for hour in (0, 1, 3, 4) for node in ("North hub", "South")]
    (tmp_path / "prices.csv").write_text("\n".join(["time,Node,Day price,Live price", *rows]))
    words = ["profiles", "--buy", str(tmp_path / "prices.csv")]
    for flag in ("--buy-where", "--buy-column", "--buy-unit", "--buy-day-first", "--fill-gaps"):
        assert main(words) == 2
        words += shlex.split(re.search(rf"{flag} ('.*?'|[\w/]+)", capsys.readouterr().err)[0])
    assert printed(capsys, *words)["totals"]["buy_eur_per_mwh"] == {"min": 5, "mean": 5, "max": 5}


def test_profiles_shows_how_files_were_read_and_writes_them(tmp_path, capsys):
    assert main(["profiles", *DOWNLOADS, "--out", str(tmp_path / "day.csv")]) == 0
    text = capsys.readouterr().out
    for part in ("'Consumption (kWh)', unit kWh", "Europe/Berlin", "step 30 min", "573.0 kWh", "EUR/MWh"):
        assert part in text
    written = gm.read_profiles(tmp_path / "day.csv")
    expected = gm.read_profiles(load=DOWNLOADS[1], pv=DOWNLOADS[3], buy=DOWNLOADS[5])
    pd.testing.assert_frame_equal(written, expected)
    assert written.attrs["currency"] == "EUR"


@pytest.mark.parametrize("files", [DOWNLOADS, SAMPLES], ids=["downloads", "samples"])
def test_three_exports_give_one_plan(capsys, files):
    result = printed(capsys, "schedule", str(CASES / "site.toml"), *files)
    profiles = gm.read_profiles(load=files[1], pv=files[3], buy=files[5]).assign(wind_mw=0.0)
    assert any("counts on none" in note for note in result["notes"])
    assert result["feasible"]
    assert result["objective"] == pytest.approx(
        gm.schedule(gm.read_network(CASES / "site.toml"), profiles).objective
    )


def test_a_site_file_names_its_own_profiles(small_site, capsys):
    with open("site.toml", "a") as site:
        site.write('[profiles.load]\nfile = "load.csv"\n[profiles.buy]\nfile = "price.csv"\n')
    assert printed(capsys, "schedule", "site.toml")["objective"] == pytest.approx(12)
    account = printed(capsys, "profiles", "site.toml", "--load-unit", "W")
    assert account["totals"]["load_mw"]["max"] == 20e-6
