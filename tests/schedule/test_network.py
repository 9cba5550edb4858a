"""Schedules on networks, checked by fresh runs of runpp."""

import itertools

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import gridmeta as gm
from schedule_reference import audit, runpp_steps
from schedule_sites import add_battery, add_unit, frame, one_bus, random_feeder


def assert_runpp_agrees(net, result, every=1):
    table = result.table.iloc[::every]
    for (_, row), solved in zip(table.iterrows(), runpp_steps(net, table), strict=True):
        for kind in ("ext_grid", "gen"):
            for index, p_mw in solved[f"res_{kind}"].p_mw.dropna().items():
                assert row[f"{kind}.{index}.p_mw"] == pytest.approx(p_mw, abs=1e-7)
        assert not (solved.res_line.loading_percent > net.line.max_loading_percent + 1e-4).any()
        assert not (solved.res_bus.vm_pu > net.bus.max_vm_pu + 1e-6).any()
        assert not (solved.res_bus.vm_pu < net.bus.min_vm_pu - 1e-6).any()


def two_buses(most_ka=1.0, **grid):
    net = one_bus(**grid)
    net.load["bus"] = pp.create_bus(net, 0.4, min_vm_pu=0.8, max_vm_pu=1.05)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.1, 0.03, 0.0, most_ka, max_loading_percent=100.0)
    return net


@pytest.fixture(scope="module")
def microgrid():
    net, profiles = gm.cases.microgrid(), gm.cases.microgrid_profiles()
    problem = gm.schedule_problem(net, profiles)
    return net, profiles, problem, gm.solve(problem)


def test_the_bundled_day_needs_battery_diesel_and_cable_and_is_nearly_optimal(microgrid):
    net, profiles, problem, result = microgrid
    assert result.feasible and 0 <= result.gap < 1e-4 and problem.dimension == 48
    assert result.table["sgen.2.p_mw"].max() > 0.015 and result.figures["battery_saving_eur"] > 10
    assert result.table["max_loading_percent"].max() == pytest.approx(100, abs=1e-3)
    assert_allclose(audit(net, profiles, result), result.table["losses_mw"], atol=1e-7)
    assert_runpp_agrees(net, result, every=6)


def test_qio_alone_finds_a_feasible_plan_and_its_bound_is_just_below_autos_plan(microgrid):
    net, profiles, _, best = microgrid
    result = gm.schedule(net, profiles, "qio", seed=0, max_evals=300)
    assert result.feasible
    assert (1 - 1e-4) * best.objective < result.lower_bound <= best.objective < result.objective
    assert_allclose(audit(net, profiles, result), result.table["losses_mw"], atol=1e-7)


def test_a_networks_bound_is_called_an_estimate_and_that_of_one_bus_is_not():
    profiles = frame(load_kw=[120], buy_eur_per_mwh=[110.0])
    results = []
    for net in (two_buses(), one_bus()):
        add_unit(net, 0.0, 0.1, 60.0)
        results.append(gm.schedule(net, profiles))
    on_network, on_one_bus = results
    assert "estimated bound" in repr(on_network) and "estimated gap" in on_network._repr_html_()
    assert any("are estimates" in note for note in on_network.to_dict()["notes"])
    assert "no plan is cheaper" in repr(on_one_bus) and "estimate" not in repr(on_one_bus)


def test_the_bound_of_a_poor_plan_is_just_below_the_optimum_by_runpp():
    net = two_buses()
    add_unit(net, 0.0, 0.1, 60.0, bus=1, cp2=600.0)
    # A bound is capped at the plan's cost, so only a poor plan shows one that is too high.
    result = gm.schedule(net, frame(load_kw=[120], buy_eur_per_mwh=[110.0]), "qio", seed=0, max_evals=2)

    def cost_eur(p_mw):
        solved = next(runpp_steps(net, frame(**{"load.0.p_mw": [0.12], "sgen.0.p_mw": [p_mw]})))
        return 110 * solved.res_ext_grid.p_mw[0] + 60 * p_mw + 600 * p_mw**2

    optimum = minimize_scalar(cost_eur, bounds=(0, 0.1), options={"xatol": 1e-5}).fun
    assert result.feasible and result.objective > 1.002 * optimum
    assert (1 - 1e-4) * optimum < result.lower_bound <= optimum


@pytest.mark.parametrize("seed", [1, 4])
def test_random_feeders_hold_under_runpp(seed):
    net, profiles = random_feeder(seed, steps=6)
    result = gm.schedule(net, profiles)
    assert result.feasible and 0 <= result.gap < 0.02
    assert_allclose(audit(net, profiles, result), result.table["losses_mw"], atol=1e-6)
    assert_runpp_agrees(net, result, every=3)


def test_no_plan_on_a_fine_grid_beats_the_bound_at_negative_prices():
    net = two_buses()
    pp.create_sgen(net, 1, 0.0, controllable=True)
    add_battery(net, 0.08, 0.1, bus=1, charge_efficiency=0.9, final_soc_percent=0.0)
    prices = {"buy_eur_per_mwh": [-200.0, 90.0], "sell_eur_per_mwh": [-220.0, 80.0]}
    result = gm.schedule(net, frame(load_kw=[60, 10], **{"sgen.0.max_p_kw": [50, 150]}, **prices))
    charge, later, sun = np.array(list(itertools.product(np.linspace(0, 1, 13), repeat=3))).T
    charge = charge * 0.05 / 0.9
    later = -later * np.minimum(0.05 + 0.9 * charge, 0.08)
    demands = 0.06 + charge, 0.01 + later - 0.15 * sun
    flows = [gm.BatchPowerFlow(net).run({"load.p_mw": demand[:, None]}) for demand in demands]
    first, second = (flow["ext_grid.p_mw"][:, 0] for flow in flows)
    cost = (-200 * first + np.where(second > 0, 90, 80) * second)[flows[1].vm_pu[:, 1] <= 1.05]
    assert result.feasible and result.lower_bound <= result.objective <= cost.min() + 1e-6
    assert result.objective == pytest.approx(cost.min(), rel=2e-3)
    assert result.table["max_vm_pu"].iloc[1] == pytest.approx(1.05, abs=1e-5)


@pytest.mark.parametrize("solver", ["auto", "qio"])
def test_a_slack_gen_covers_an_island_with_its_losses(solver):
    net = two_buses(in_service=False)
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0.0, slack=True, max_p_mw=0.08, index=4), "gen", 100.0)
    add_unit(net, 0.0, 0.1, 300.0, bus=1)
    result = gm.schedule(net, frame(load_kw=[50, 120]), solver, seed=1, max_evals=1000)
    assert result.feasible and result.gap < 1e-3
    assert result.table["gen.4.p_mw"].iloc[1] == pytest.approx(0.08, abs=1e-4)
    assert_runpp_agrees(net, result)


def test_a_gen_that_holds_its_voltage_and_a_shunt_go_through_the_kernel():
    net = two_buses()
    net.sn_mva = 100.0
    pp.create_shunt(net, 1, 0.0, 0.004)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0.0, 0.98, min_p_mw=0.0, max_p_mw=0.05), "gen", 100.0)
    result = gm.schedule(net, frame(load_kw=[60, 60], buy_eur_per_mwh=[20.0, 900.0]))
    assert result.feasible and result.table["gen.0.p_mw"].is_monotonic_increasing
    assert_runpp_agrees(net, result)


def test_an_overload_that_nothing_can_cure_is_named_with_its_step():
    net = two_buses(most_ka=0.1)
    add_unit(net, 0.0, 0.02, 500.0, bus=1)
    result = gm.schedule(net, frame(load_kw=[30, 100], buy_eur_per_mwh=[50.0, 50.0]))
    assert not result.feasible
    assert list(result.violations["constraint"]) == ["line 0 max loading_percent at 2025-06-01 01:00"]
    assert_allclose(result.table["sgen.0.p_mw"], [0, 0.02], atol=1e-6)


def test_a_step_without_a_power_flow_is_reported():
    net = two_buses()
    add_unit(net, 0.0, 0.02, 500.0, bus=1)
    result = gm.schedule(net, frame(load_kw=[30, 5000, 30], buy_eur_per_mwh=[50.0] * 3))
    assert not result.feasible
    assert list(result.violations["constraint"]) == ["power flow does not converge at 2025-06-01 01:00"]
