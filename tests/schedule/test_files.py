"""Site files, the schedule command and the chart."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import gridmeta as gm
from gridmeta._cli.main import main
from gridmeta.plot._schedule import schedule_chart

CASES = Path(gm.cases.__file__).parent
SITE = """
name = "$ite $\\\\x{"
[Grid]
max_import_kw = 50
[[diesel]]
name = "=big $\\\\x{$"
max_mw = 0.1
fuel_eur_per_kwh = 0.2
fuel_eur_per_kw2h = 0.001
"""
DAY = "Hour;Load (kW);PV kW;Buy EUR/kWh\n0;80;10;0,1\n1;20;30;0,1\n"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "day.csv").write_text(DAY, encoding="utf-16")
    return [str(tmp_path / "site.toml"), str(tmp_path / "day.csv")]


def test_the_example_site_means_what_it_says():
    net = gm.read_network(CASES / "site.toml")
    battery = net.storage.iloc[0][["min_p_mw", "max_p_mw", "min_e_mwh", "max_e_mwh", "wear_eur_per_mwh"]]
    assert list(battery) == pytest.approx([-0.025, 0.025, 0.008, 0.08, 30])
    assert list(net.ext_grid.iloc[0][["min_p_mw", "max_p_mw"]]) == pytest.approx([-0.03, 0.07])
    assert list(net.poly_cost.iloc[0][["cp0_eur", "cp1_eur_per_mw"]]) == pytest.approx([2.5, 320])
    profiles = gm.read_profiles(CASES / "site_profiles.csv")
    assert gm.schedule_problem(net, profiles).dimension == 48
    with pytest.raises(gm.InputError, match=r"\(wind\): the profiles hold no forecast"):
        gm.schedule(net, profiles.drop(columns="wind_mw"))


def test_the_command_writes_plan_summary_and_chart(files, tmp_path, capsys):
    assert main(["schedule", *files, "--json", "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (
        summary["objective"] == json.loads(capsys.readouterr().out)["objective"] == pytest.approx(5 + 4 + 0.4)
    )
    assert list(pd.read_csv(tmp_path / "out" / "schedule.csv")["sgen.0.p_mw"]) == pytest.approx([0.02, 0])
    assert "'=big" in (tmp_path / "out" / "plan.csv").read_text()
    assert (tmp_path / "out" / "schedule.png").read_bytes().startswith(b"\x89PNG")


def test_exit_codes_and_the_chart_of_a_saved_shortage(files, tmp_path, capsys):
    assert main(["schedule", files[0]]) == 2
    Path(files[0]).write_text("[battery]\ncapacity_kwh = 10\nmax_kw = 10\nsoc_percent = 50")
    assert main(["schedule", *files, "--out", str(tmp_path / "out")]) == 1
    assert "65 kWh in all" in capsys.readouterr().out
    figure = schedule_chart(gm.load_result(tmp_path / "out" / "result.json"))
    figure.savefig(io.BytesIO(), format="svg")
    assert "unserved" in [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name = 'x'", "0 sections"),
        ("format_version = 2\n[grid]", "format_version"),
        ("[batery]", "Did you mean 'battery'"),
        ("grid = 5", r"one section \[grid\]"),
        ("[grid]\nmax_imprt_kw = 5", "Did you mean 'max_import_kw'"),
        ("[grid]\nmax_import_kw = '5 kW'", "Give a number"),
        ("[grid]\nmax_export_kw = -5", "at least 0"),
        ("[grid]\nmax_export_kw = 5\nmax_export_mw = 5", "two units"),
        ("[diesel]\nmax_kw = 5", "fuel_eur_per_kwh is missing"),
        ("[diesel]\nmax_kw = 5\nmin_kw = 6", "min_kw is above max_kw"),
        ("[[battery]]\n[[battery]]\ncharge_efficiency = 95", r"\[battery_2\]: charge_efficiency is 95"),
        ("[pv]\ncurtailable = 'no'", "true or false"),
    ],
)
def test_a_bad_site_file_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(gm.InputError, match=message):
        gm.read_network(tmp_path / "site.toml")


@pytest.mark.parametrize(("name", "encoding"), [("Ферма", "cp1251"), ("农场", "gbk"), ("농장", "cp949")])
def test_names_that_a_code_page_garbles_get_a_warning(tmp_path, name, encoding):
    (tmp_path / "site.toml").write_text(f'name = "{name}"\n[grid]\n', encoding=encoding)
    with pytest.warns(UserWarning, match="site.toml is not in UTF-8.*Save the file as UTF-8"):
        gm.read_network(tmp_path / "site.toml")


@pytest.mark.filterwarnings("error:.*not in UTF-8")
@pytest.mark.parametrize(("name", "encoding"), [("Größter Süßölhof", "cp1252"), ("Ферма", "utf-8")])
def test_names_that_are_read_right_get_no_warning(tmp_path, name, encoding):
    (tmp_path / "site.toml").write_text(f'name = "{name}"\n[grid]\n', encoding=encoding)
    assert gm.read_network(tmp_path / "site.toml").name == name


@pytest.mark.parametrize(("name", "encoding"), [("表示", "shift_jis"), ("功率", "big5")])
def test_a_site_file_that_its_encoding_breaks_is_refused_with_that_cause(tmp_path, name, encoding):
    (tmp_path / "site.toml").write_text(f'name = "{name}"\n[grid]\n', encoding=encoding)
    with pytest.raises(gm.InputError, match="not in UTF-8"):
        gm.read_network(tmp_path / "site.toml")
