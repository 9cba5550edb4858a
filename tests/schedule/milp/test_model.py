"""The MILP on one bus: against an independent one, and against plans that can be worked out by hand."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from gridmeta._schedule.milp import model as model_module
from gridmeta._schedule.milp import windows
from gridmeta._schedule.milp.builder import Variant
from gridmeta._schedule.milp.tangents import Tangents
from schedule_reference import audit, reference_cost
from schedule_sites import add_battery, add_unit, frame, one_bus, random_feeder, random_site


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_auto_matches_an_independent_milp(seed, capfd):
    net, profiles = random_site(seed, steps=10)
    result = gm.schedule(net, profiles)
    assert capfd.readouterr().out == ""
    best = reference_cost(net, profiles)
    assert result.feasible
    assert result.objective == pytest.approx(best, rel=1e-5)
    assert result.lower_bound <= best + 1e-7 * abs(best) and result.gap < 1e-5
    assert_allclose(audit(net, profiles, result), 0, atol=1e-6)


def test_windows_give_a_valid_bound_and_a_close_plan(monkeypatch):
    for name, steps in (("WHOLE_STEPS", 6), ("_WINDOW_STEPS", 6), ("_AHEAD_STEPS", 6)):
        monkeypatch.setattr(windows, name, steps)
    net, profiles = random_site(4, steps=18)
    result, best = gm.schedule(net, profiles), reference_cost(net, profiles)
    assert result.feasible
    assert 0.9 * best < result.lower_bound <= best * (1 + 1e-7) <= result.objective * (1 + 2e-7) < 1.02 * best


def test_quadratic_units_run_at_equal_marginal_cost():
    net = one_bus(min_p_mw=0.0, max_p_mw=0.0)
    add_unit(net, 0.0, 5.0, 20.0, cp2=4.0)
    add_unit(net, 0.0, 5.0, 26.0, cp2=2.0)
    result = gm.schedule(net, frame(15, load_mw=[3.0, 6.0]))
    assert_allclose(result.table[["sgen.0.p_mw", "sgen.1.p_mw"]], [[1.5, 1.5], [2.5, 3.5]], atol=0.01)
    assert result.objective == pytest.approx((82.5 + 190.5) / 4, rel=1e-5)
    assert result.lower_bound <= (82.5 + 190.5) / 4


def test_a_full_battery_does_not_burn_energy_at_a_negative_price():
    net = one_bus(min_p_mw=0.0)
    add_battery(net, 1.0, 1.0, soc_percent=100.0, charge_efficiency=0.8, discharge_efficiency=0.8)
    result = gm.schedule(net, frame(load_mw=[0.0, 0.0], buy_eur_per_mwh=[-100.0, -100.0]))
    assert result.objective == pytest.approx(0, abs=1e-9)


def test_demand_is_shed_no_more_than_the_battery_needs():
    net = one_bus(min_p_mw=0.0, max_p_mw=1.0)
    add_battery(net, 1.0, 1.0, charge_efficiency=0.8, final_soc_percent=50.0)
    result = gm.schedule(net, frame(load_mw=[0.5, 2.0, 1.5, 0.9], buy_eur_per_mwh=[50.0] * 4))
    assert result.figures["unserved_mwh"] == pytest.approx(1.5 - 0.8 * 0.6, abs=1e-6)
    assert result.table["storage.0.soc_percent"].iloc[-1] == pytest.approx(50, abs=1e-4)


def test_an_outage_in_the_profiles_keeps_a_unit_off_and_a_start_may_exceed_the_ramp():
    net = one_bus(min_p_mw=0.0)
    add_unit(net, 0.4, 1.0, 10.0, committable=True, ramp_mw_per_h=0.3, name="Genset")
    profiles = frame(load_mw=[1.0] * 4, buy_eur_per_mwh=[100.0] * 4, **{"sgen.GENSET.max_p_mw": [1, 1, 1, 0]})
    assert_allclose(gm.schedule(net, profiles).table["sgen.0.p_mw"], [0.4, 0.7, 0.4, 0], atol=1e-9)


def test_the_models_docstring_states_every_block_of_rows():
    net, profiles = random_feeder(3, steps=4)
    net.sgen["ramp_mw_per_h"] = net.sgen["max_p_mw"] / 10
    pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 3], [1, 2, 7]])
    planner = gm.schedule_problem(net, profiles).planner
    variant = Variant(exclusive=np.ones(planner.site.shape, dtype=bool), elastic=True)
    model = model_module.Model(planner.site, Tangents(planner.site, planner.network), variant)

    stated = {line.split()[0] for line in model_module.__doc__.splitlines() if line.startswith("    ")}
    written = {name.rpartition(".")[2] for name in model.rows.names}
    assert {"balance", "loss_floor", "piecewise_cost", "ramp", "ramp_up", "charge_fits"} <= written <= stated
    assert_array_equal(model.step[model.variables["storage.0.energy"]], range(4))
