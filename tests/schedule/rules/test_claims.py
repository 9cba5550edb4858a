"""What a schedule says of its input and of its search."""

import numpy as np
import pytest

import gridmeta as gm
from gridmeta._schedule.inputs.columns import parse_header
from gridmeta._schedule.milp import optimiser
from schedule_sites import add_battery, add_unit, frame, one_bus


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"load_kw": [5, 5], "pv_kw": [-0.01, 11]}, None),
        ({"load_kw": [5, 5], "pv_kw": 4000}, "400 times the rating of 10 kW"),
        ({"load_kw": [5, 5], "pv_kw": -4}, "generation with a minus sign"),
        ({"load_kw": [-5, 0], "pv_kw": 4}, "consumption with a minus sign"),
        ({"pv_kw": [4, 4]}, "no load in any step"),
    ],
)
def test_values_that_the_site_contradicts_get_a_note(plan, columns, words):
    notes = plan("[grid]\nbuy_per_kwh = 0.2\nsell_per_kwh = 0.05\n[pv]\nrated_kw = 10\n", columns).notes
    assert [words in note for note in notes] == ([] if words is None else [True])


@pytest.mark.parametrize(
    "header",
    [
        "Load (kWh)",
        "Load (W)",
        "Buy (p/kWh)",
        "Buy (¢/kWh)",
        "buy_ore_per_kwh",
        "temperature_f",
        "pv.max_w",
        "load",
    ],
)
def test_no_hint_leads_to_another_unit(header):
    with pytest.raises(gm.InputError, match="Unknown") as error:
        parse_header(header)
    assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize(
    ("header", "hint"), [("laod_mw", "load_mw"), ("sel_eur_per_kwh", "sell_eur_per_kwh")]
)
def test_a_slip_in_the_same_unit_gets_its_hint(header, hint):
    with pytest.raises(gm.InputError, match=f"Did you mean '{hint}'"):
        parse_header(header)


def hard_site(units, steps):
    net = one_bus(min_p_mw=0.0, max_p_mw=0.0)
    for unit in range(units):
        timing = {
            "min_up_h": 2 + unit % 4,
            "min_down_h": 2 + unit % 3,
            "ramp_mw_per_h": 25,
            "start_eur": 5 + unit,
        }
        add_unit(
            net,
            20 + 3 * unit,
            40 + 5 * unit,
            0.3 + 0.004 * unit,
            cp0=3 + 0.4 * unit,
            committable=True,
            **timing,
        )
    add_battery(net, 5 * units, 20 * units, charge_efficiency=0.9)
    wave = 30 + 15 * np.sin(np.arange(steps) * np.pi / 12) + np.random.default_rng(0).normal(0, 2.5, steps)
    return net, frame(load_mw=units * wave * 0.8)


def test_a_search_that_runs_out_of_time_says_so():
    result = gm.schedule(*hard_site(10, 168), time_limit=1)
    assert result.stop == "time_limit"


def test_a_search_that_runs_out_of_nodes_says_so(monkeypatch):
    monkeypatch.setattr(optimiser, "_NODES", 1)
    result = gm.schedule(*hard_site(5, 24))
    assert result.feasible and result.gap > 1e-6
    assert result.stop == "budget" and "used up its nodes" in " ".join(result.notes)
