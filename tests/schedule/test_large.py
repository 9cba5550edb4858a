"""Schedules with many devices on a network."""

import numpy as np
import pytest

import gridmeta as gm
from branch_flow_schedule import least_cost_eur
from feeders import battery_feeder, step_net, sunny_days
from gridmeta._programs.solution import Solution, Status
from gridmeta._schedule.inputs.assemble import assemble
from gridmeta._schedule.milp import fleets, sequence


def feeder():
    net = battery_feeder()
    net.line["c_nf_per_km"] = 0.0
    net.sgen["max_p_mw"] = net.sgen.sn_mva
    net.storage["max_p_mw"] = net.storage.sn_mva
    net.storage["min_p_mw"] = -net.storage.sn_mva
    for table in (net.sgen, net.storage):
        table[["min_q_mvar", "max_q_mvar"]] = 0.0
    return net


DAYS = sunny_days(36, days=2, pv_mw=7.0)


@pytest.fixture(scope="module")
def optimum_eur():
    return least_cost_eur(feeder(), DAYS)


@pytest.fixture(scope="module")
def planned():
    assert assemble(feeder(), DAYS).is_large
    return gm.schedule(feeder(), DAYS)


def test_the_plan_and_the_bound_enclose_the_optimum_of_a_separate_ac_program(planned, optimum_eur):
    assert planned.feasible and planned.stop == "converged"
    assert planned.lower_bound <= optimum_eur <= planned.objective + 1e-3
    assert planned.gap < 0.005
    step = int(planned.table["max_vm_pu"].argmax())
    assert 1.039 < step_net(feeder(), planned.table, step).res_bus.vm_pu.max() <= 1.04 + 1e-6


def test_windows_give_a_plan_and_a_bound_as_well(monkeypatch, optimum_eur):
    monkeypatch.setattr(sequence, "_WINDOW_STEPS", 22)
    result = gm.schedule(feeder(), DAYS)
    assert result.feasible
    assert result.lower_bound <= optimum_eur <= result.objective + 1e-3
    assert result.gap < 0.01


@pytest.mark.parametrize("window_steps", [22, 96])
def test_fleets_give_a_plan_and_a_bound_as_well(window_steps, monkeypatch, optimum_eur):
    monkeypatch.setattr(sequence, "_WINDOW_STEPS", window_steps)
    monkeypatch.setattr(fleets, "_MOST_TOGETHER", 8)
    monkeypatch.setattr(fleets, "_FLEET_SIZE", 5)
    assert fleets.deal_into_fleets(assemble(feeder(), DAYS)).max() == 2
    result = gm.schedule(feeder(), DAYS)
    assert result.feasible
    assert result.lower_bound <= optimum_eur <= result.objective + 1e-3
    assert result.gap < 0.02


def test_a_run_that_is_cut_off_before_its_first_program_still_uses_the_batteries(monkeypatch):
    monkeypatch.setattr(sequence.Sequence, "solve", lambda *_: Solution(Status.TIME_LIMIT))
    result = gm.schedule(feeder(), DAYS, time_limit=1000)
    assert result.feasible and result.stop == "time_limit"
    assert result.figures["battery_saving_eur"] > 100


def test_negative_prices_need_no_battery_to_run_both_ways():
    days = DAYS.assign(
        buy_eur_per_mwh=DAYS["buy_eur_per_mwh"] - 120, sell_eur_per_mwh=DAYS["sell_eur_per_mwh"] - 70
    )
    result = gm.schedule(feeder(), days)
    assert result.feasible
    assert result.figures["battery_saving_eur"] > 100


def test_the_summary_and_the_chart_are_by_kind(planned):
    lines = repr(planned).splitlines()
    assert max(map(len, lines)) <= 80
    assert not any("left out" in line or "storage.3" in line for line in lines)
    batteries = next(line.split() for line in lines if line.split()[:2] == ["batteries", "16"])
    discharged_mwh = -planned.table.filter(regex=r"storage.*p_mw").clip(upper=0).to_numpy().sum() * 24 / 36
    assert float(batteries[2]) == pytest.approx(1000 * discharged_mwh, abs=0.01)
    assert any(line.startswith("Network, the extremes by hour") for line in lines)

    legends = [
        [text.get_text() for text in axes.get_legend().get_texts()] for axes in gm.plot.schedule(planned).axes
    ]
    assert legends[0][:3] == ["PV", "batteries", "grid"]
    assert legends[1] == ["16 batteries", "their mean"]
    assert np.array_equal(legends[3:], [["all buses"], ["highest"]])
