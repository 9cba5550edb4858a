"""What a volt/var schedule decides, and that each rule holds under runpp."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.timeseries import OutputWriter, run_timeseries

import gridmeta as gm
from feeders import pv_feeder, step_net, sunny_days
from gridmeta._schedule.check import plan_violations
from gridmeta._schedule.decoding.plans import Planner
from gridmeta._schedule.inputs.assemble import assemble


def limited_feeder():
    net = pv_feeder(battery=True)
    net.trafo["max_moves_per_day"] = 2
    net.shunt["move_eur"] = 0.1
    return net


@pytest.fixture(scope="module")
def planned():
    return gm.schedule(limited_feeder(), sunny_days(6, days=2), volt_var=True)


def test_it_curtails_less_and_says_how_much(planned):
    plain = gm.schedule(limited_feeder(), sunny_days(6, days=2))
    assert planned.feasible and plain.feasible
    assert planned.figures["curtailed_without_volt_var_mwh"] == pytest.approx(
        plain.figures["curtailed_mwh"], rel=1e-3
    )
    assert planned.figures["curtailed_mwh"] < 0.1 * plain.figures["curtailed_mwh"]
    assert planned.figures["volt_var_saving_eur"] == pytest.approx(
        plain.objective - planned.objective, rel=1e-3
    )
    assert "trafo.0.tap_pos" not in plain.table
    assert any("With volt_var, it is" in note for note in plain.notes)


def test_each_day_keeps_its_limit_on_moves(planned):
    taps = planned.table["trafo.0.tap_pos"]
    moves = pd.Series(np.abs(np.diff(taps, prepend=0)), taps.index)
    assert moves.resample("D").sum().max() == 2
    assert planned.figures["tap_moves"] == moves.sum()


@pytest.mark.filterwarnings("ignore")
def test_run_timeseries_replays_a_saved_plan(planned, tmp_path):
    planned.save(tmp_path / "plan.json")
    net = gm.net_with_controllers(gm.load_result(tmp_path / "plan.json"))
    steps = range(len(planned.table))
    writer = OutputWriter(net, steps, log_variables=[("res_bus", "vm_pu"), ("res_ext_grid", "p_mw")])
    run_timeseries(net, steps, verbose=False, numba=False)
    vm_pu = writer.output["res_bus.vm_pu"].to_numpy()
    assert vm_pu.min(axis=1) == pytest.approx(planned.table["min_vm_pu"].to_numpy(), abs=1e-8)
    assert vm_pu.max(axis=1) == pytest.approx(planned.table["max_vm_pu"].to_numpy(), abs=1e-8)
    grid_mw = writer.output["res_ext_grid.p_mw"][0].to_numpy()
    assert grid_mw == pytest.approx(planned.table["ext_grid.0.p_mw"].to_numpy(), abs=1e-6)
    assert len(planned.net.controller) == 0


def test_only_a_schedule_converts_into_controllers():
    with pytest.raises(gm.InputError, match="not the result of a schedule"):
        gm.net_with_controllers(gm.load_flow(gm.cases.three_bus()))


def test_the_summary_and_the_chart_show_the_network(planned):
    text = repr(planned)
    assert "Network" in text and "volt/var saving" in text and "trafo 0" in text
    labels = [axes.get_ylabel() for axes in gm.plot.schedule(planned).axes]
    assert labels[-3:] == ["Voltage,\np.u.", "Loading, %", "Position"]


@pytest.mark.parametrize("polish", [False, True])
def test_a_named_solver_searches_the_settings_too(polish):
    net = limited_feeder()
    result = gm.schedule(net, sunny_days(4), "qio", volt_var=True, seed=1, max_evals=3000, polish=polish)
    assert result.feasible
    assert "trafo.0.tap_pos[3]" in result.names
    assert result.figures["tap_moves"] <= 2
    assert result.figures["volt_var_saving_eur"] > 0
    assert 0 <= result.gap < (0.01 if polish else 0.1)
    assert step_net(net, result.table, 2).res_bus.vm_pu.max() == pytest.approx(
        result.table["max_vm_pu"].iloc[2]
    )


@pytest.fixture(scope="module")
def planner():
    return Planner(assemble(limited_feeder(), sunny_days(4, days=2), volt_var=True))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000))
def test_any_point_decodes_to_settings_that_keep_their_rules(planner, seed):
    plan = planner.decode_one(np.random.default_rng(seed).uniform(planner.lower, planner.upper))
    broken = [one.constraint for one in plan_violations(planner.site, plan) if one.violation > 1e-9]
    assert not [name for name in broken if "q_mvar" in name or "tap_pos" in name or "step" in name]


@pytest.mark.parametrize(
    ("setting", "values", "broken"),
    [
        ("trafo.0.tap_pos", [1, 2, 1, 1, 1, 1, 1, 1], "max_moves_per_day at 2026-06-01 12:00"),
        ("shunt.0.step", [0.5] * 8, "distance from a whole position"),
        ("sgen.0.q_mvar", [1.5] * 8, "q_mvar range"),
        ("storage.0.q_mvar", [1.0] * 8, "within sn_mva"),
    ],
)
def test_the_check_finds_a_broken_rule(planner, setting, values, broken):
    site = planner.site
    plan = planner.decode_one(planner.encode(np.zeros(site.shape), np.ones(site.shape, dtype=bool)))
    plan.p_mw[:, site.devices.is_battery] = 0.9
    keys = [site.settings.key(site.net, number) for number in range(len(site.settings))]
    assert not any(broken in one.constraint for one in plan_violations(site, plan))
    plan.settings[:, keys.index(setting)] = values
    assert any(broken in one.constraint for one in plan_violations(site, plan))


def test_a_unit_that_is_off_gives_no_reactive_power():
    net = pv_feeder()
    limits = {"min_p_mw": 0.5, "max_p_mw": 2, "min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_sgen(net, 6, 0, name="diesel", controllable=True, **limits)
    net.sgen["committable"] = [False, False, True]
    pp.create_poly_cost(net, 2, "sgen", 170, cp0_eur=10)
    result = gm.schedule(net, sunny_days(6), volt_var=True)
    is_on = result.table["sgen.2.on"] == 1
    assert result.feasible and result.gap < 2e-3
    assert 0 < is_on.sum() < 6
    assert (result.table["sgen.2.q_mvar"][~is_on] == 0).all()
    assert (result.table["sgen.2.q_mvar"][is_on] != 0).all()


def test_a_profile_a_ratio_and_a_curve_bind_the_reactive_power():
    net = pv_feeder(battery=True)
    net.trafo["controllable"] = False
    net.sgen["q_mvar_per_mw"] = [-0.15, np.nan]
    points = {"p_mw": [0, 1, 2, 5], "q_min_mvar": [0, 0, -0.8, -0.8], "q_max_mvar": [0, 0, 0.8, 0.8]}
    net["q_capability_curve_table"] = pd.DataFrame(points | {"id_q_capability_curve": 0}, dtype=float)
    net.sgen.loc[1, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)
    result = gm.schedule(
        net, sunny_days(4).assign(**{"storage.0.q_mvar": [0.1, 0.2, 0.3, 0.4]}), volt_var=True
    )
    plan = result.table
    assert result.feasible
    assert plan["storage.0.q_mvar"].tolist() == [0.1, 0.2, 0.3, 0.4]
    assert plan["sgen.0.q_mvar"].to_numpy() == pytest.approx(-0.15 * plan["sgen.0.p_mw"].to_numpy())
    allowed_mvar = np.interp(plan["sgen.1.p_mw"], points["p_mw"], points["q_max_mvar"])
    assert (plan["sgen.1.q_mvar"].abs() <= allowed_mvar + 1e-9).all()
    assert plan["sgen.1.q_mvar"].min() < -0.05


def test_limits_that_cannot_be_kept_are_named():
    net = pv_feeder()
    net.sgen["controllable"] = False
    net.trafo["max_moves_per_day"] = 0
    result = gm.schedule(net, sunny_days(4), volt_var=True)
    assert not result.feasible and result.lower_bound is None
    assert result.violations["constraint"].str.contains("max vm_pu at 2026-06-01 12:00").all()


def test_a_final_charge_does_not_give_way_where_a_tap_will_do():
    net = pv_feeder(battery=True)
    net.ext_grid["vm_pu"] = 0.98
    dark = sunny_days(4, pv_mw=0.0)
    assert gm.schedule(net, dark).table["storage.0.soc_percent"].iloc[-1] < 49
    result = gm.schedule(net, dark, volt_var=True)
    assert result.feasible
    assert result.table["storage.0.soc_percent"].iloc[-1] == pytest.approx(50)


def test_what_is_not_decided_is_noted():
    net = pv_feeder()
    net.trafo["controllable"] = False
    net.trafo["move_eur"] = 1.0
    net.shunt["controllable"] = False
    net.sgen[["sn_mva", "min_q_mvar"]] = np.nan
    notes = " ".join(gm.schedule(net, sunny_days(4), volt_var=True).notes)
    assert "sgen 0, sgen 1: q_mvar stays as it is" in notes
    assert "trafo 0: not controllable, so it does not move" in notes
    assert "volt_var found nothing to decide" in notes


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"max_moves_per_day": -1}, "trafo 0: max_moves_per_day must be at least 0"),
        ({"move_eur": np.inf}, "trafo 0: move_eur must be a number"),
        ({"move_eur": "dear"}, "trafo 0: move_eur is 'dear'"),
        ({"move_eur": 1, "tap_pos": 12}, "trafo 0: moves count from tap_pos"),
    ],
)
def test_bad_rules_on_moves_are_refused(columns, message):
    net = pv_feeder()
    net.trafo = net.trafo.assign(**columns)
    with pytest.raises(gm.InputError, match=message):
        gm.schedule(net, sunny_days(4), volt_var=True)
