"""Planning with the profiles that a net carries in SimBench's layout."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridmeta as gm
from feeders import pv_feeder
from gridmeta._cli.main import main

TIMES = pd.date_range("2016-10-29", "2016-11-01", freq="h", tz="Europe/Berlin", inclusive="left")
FACTORS = np.linspace(0.2, 0.9, len(TIMES))
SPAN = ("2016-10-30 01:00", "2016-10-30 04:00")  # the clocks go back
IN_SPAN = slice(25, 29)


def simbench_net():
    net = pv_feeder(battery=True)
    net.sgen["p_mw"] = 1.0
    net.storage["p_mw"] = -0.5
    net.load["profile"] = "H0"
    net.sgen["profile"] = ["PV1", None]
    net.storage["profile"] = "store"
    net.ext_grid["buy_eur_per_mwh"] = 100.0
    time = TIMES.strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": FACTORS, "H0_qload": FACTORS / 2}),
        "powerplants": pd.DataFrame({"time": time}),
        "renewables": pd.DataFrame({"time": time, "PV1": 1 - FACTORS}),
        "storage": pd.DataFrame({"time": time, "store": FACTORS}),
    }
    return net


def test_the_span_is_planned_with_the_nets_own_factors():
    net = simbench_net()
    result = gm.schedule(net, span=SPAN)
    plan = result.table
    assert result.feasible and plan.index.equals(TIMES[IN_SPAN])
    assert plan["load.2.p_mw"].to_numpy() == pytest.approx(0.8 * FACTORS[IN_SPAN])
    assert plan["load.2.q_mvar"].to_numpy() == pytest.approx(0.125 * FACTORS[IN_SPAN])
    ceiling_mw = plan["sgen.0.p_mw"] + plan["sgen.0.curtailed_mw"]
    assert ceiling_mw.to_numpy() == pytest.approx(1 - FACTORS[IN_SPAN])
    assert "storage 0: scheduled, so its profile in net.profiles is not used." in result.notes
    assert "profiles" in net and "profiles" not in result.net


def test_a_battery_that_is_not_controllable_follows_its_profile():
    net = simbench_net()
    net.storage["controllable"] = False
    plan = gm.schedule(net, span=SPAN).table
    assert plan["storage.0.p_mw"].to_numpy() == pytest.approx(-0.5 * FACTORS[IN_SPAN])


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(4), [1, 2, 3, 4]),
        (pd.Index([0.0, 2.0, 4.0, 6.0]), [1, 1, 2, 2]),
        (TIMES[IN_SPAN].tz_convert("UTC"), [1, 2, 3, 4]),
        (pd.date_range("2016-10-30", periods=4, freq="h"), [2, 3, 3, 4]),
    ],
)
def test_further_profiles_are_laid_over_the_span(index, expected):
    further = pd.DataFrame({"buy_eur_per_mwh": [1, 2, 3, 4], "Load.1.P_kW": 100.0}, index=index)
    plan = gm.schedule(simbench_net(), further, span=SPAN).table
    assert plan["ext_grid.0.buy_eur_per_mwh"].tolist() == expected
    assert plan["load.1.p_mw"].tolist() == [0.1] * 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "Say which part"),
        ({"span": "2016-10-30"}, "Give a beginning and an end"),
        ({"span": ("2026-10-30", "2026-10-31")}, "from 2016-10-29 00:00 to 2016-11-01 00:00"),
        ({"span": ("2016-10-31", "2016-10-30")}, "Give its beginning first"),
        ({"span": ("06:00", "18:00")}, "Give a date too"),
        (
            {"span": SPAN, "profiles": pd.DataFrame({"buy_eur_per_mwh": [1, 2]})},
            "No row of the profiles covers",
        ),
    ],
)
def test_a_bad_span_is_refused(keywords, message):
    with pytest.raises(gm.InputError, match=message):
        gm.schedule(simbench_net(), **keywords)


def test_missing_profiles_are_named():
    with pytest.raises(gm.InputError, match="this has none"):
        gm.schedule(pv_feeder(), span=SPAN)
    net = simbench_net()
    net.load.loc[3, "profile"] = "G7"
    with pytest.raises(gm.InputError, match=r"load 3: net\.profiles lacks its profile"):
        gm.schedule(net, span=SPAN)


def test_the_command_takes_a_span_and_volt_var(tmp_path, capsys):
    pp.to_json(simbench_net(), str(tmp_path / "net.json"))
    assert main(["schedule", str(tmp_path / "net.json"), "--span", *SPAN, "--volt-var", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["table"]
    assert len(rows) == 4 and "trafo.0.tap_pos" in rows[0]
