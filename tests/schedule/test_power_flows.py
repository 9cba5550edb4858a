"""The check of the balance and the network's limits, against a plain runpp in each step."""

import copy
import dataclasses
from unittest import mock

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridmeta as gm
from gridmeta._grid.operation.limits import Limits
from gridmeta._schedule.power_flows import run_power_flows
from schedule_sites import add_battery, add_unit, frame, one_bus

STEPS = 3


@pytest.fixture
def runpp_calls(monkeypatch):
    calls = []
    runpp = pp.runpp

    def counted(net, **options):
        calls.append(options)
        runpp(net, **options)

    monkeypatch.setattr(pp, "runpp", counted)
    return calls


def random_bus(rng, variant):
    """Return a site on two fused buses, with elements that do not count and limits that some steps break."""
    net = one_bus(vm_pu=rng.uniform(0.97, 1.03), min_q_mvar=-0.1, max_q_mvar=rng.uniform(0, 0.5))
    net.sn_mva = rng.choice([0.1, 1.0, 100.0])
    net.bus["min_vm_pu"] = 0.98
    fused = pp.create_bus(net, 0.4, index=7, max_vm_pu=1.02)
    pp.create_switch(net, 0, fused, "b")
    pp.create_load(net, pp.create_bus(net, 0.4, in_service=False), 5.0, 5.0)
    pp.create_load(net, fused, 3.0, 1.0, in_service=False)
    pp.create_load(net, fused, rng.uniform(), rng.uniform(-0.2, 0.2), scaling=rng.uniform(), index=9)
    pp.create_sgen(net, fused, rng.uniform(), rng.uniform(-0.2, 0.2), scaling=rng.uniform())
    add_unit(net, 0.0, 1.0, 100.0, q_mvar=0.05)
    add_battery(net, 1.0, 4.0, bus=fused, q_mvar=0.02)
    columns = {"load.0.p_mw": rng.uniform(0, 2, STEPS), "load.0.q_mvar": rng.uniform(-0.5, 0.5, STEPS)}
    if variant == "voltage profile":
        columns["ext_grid.0.vm_pu"] = rng.uniform(0.95, 1.05, STEPS)
    if variant in ("gen", "slack gen"):
        limits = {"min_q_mvar": -0.1, "max_q_mvar": 0.1, "min_p_mw": 0.0, "max_p_mw": 2.0}
        pp.create_gen(net, fused, 0.3, net.ext_grid.vm_pu[0], slack=variant == "slack gen", **limits)
        net.ext_grid["in_service"] = variant == "gen"
    return net, pd.DataFrame(columns | {"buy_eur_per_mwh": 50.0})


def outcome(flows):
    return {row.constraint: (row.value, row.limit, row.violation) for row in flows.violations}


@pytest.mark.parametrize("variant", ["voltage profile", "gen", "slack gen"])
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10_000))
def test_the_sum_on_one_bus_finds_what_runpp_finds(variant, seed):
    rng = np.random.default_rng(seed)
    site = gm.schedule_problem(*random_bus(rng, variant)).planner.site
    assert site.is_one_bus
    p_mw = rng.uniform(site.steps.low_mw, site.steps.high_mw)
    with mock.patch.object(pp, "runpp", wraps=pp.runpp) as runpp:
        summed = run_power_flows(site, p_mw)
    assert runpp.call_count == 1
    solved = run_power_flows(dataclasses.replace(site, is_one_bus=False), p_mw)

    assert_allclose(summed.grid_mw, solved.grid_mw, atol=1e-7)
    assert summed.worst_excess_pu == pytest.approx(solved.worst_excess_pu, abs=1e-6)
    assert list(outcome(summed)) == list(outcome(solved))
    assert_allclose(list(outcome(summed).values()), list(outcome(solved).values()), atol=1e-6)


def test_the_balance_does_not_rest_on_the_demand_that_the_search_used():
    site = gm.schedule_problem(one_bus(), frame(load_mw=[1.0, 2.0], buy_eur_per_mwh=50.0)).planner.site
    wrong = dataclasses.replace(site, steps=site.steps._replace(demand_mw=np.zeros(2)))
    assert_allclose(run_power_flows(wrong, np.empty((2, 0))).grid_mw, [1.0, 2.0])


def test_a_year_on_one_bus_takes_one_power_flow(runpp_calls):
    load_kw = 20 + 5 * np.sin(np.arange(8760))
    result = gm.schedule(one_bus(), frame(load_kw=load_kw, buy_eur_per_kwh=0.2))
    assert len(runpp_calls) == 1
    assert result.feasible and result.objective == pytest.approx(0.2 * load_kw.sum())
    assert result.net.res_ext_grid.p_mw[0] == pytest.approx(0.02)


def test_the_slacks_reactive_power_and_the_voltage_bind_in_later_steps(runpp_calls):
    net = one_bus(max_q_mvar=0.5)
    net.bus["max_vm_pu"] = 1.05
    columns = {"load_mw": 1.0, "load_mvar": [0.0, 0.7, 0.0], "ext_grid.0.vm_pu": [1.0, 1.0, 1.06]}
    result = gm.schedule(net, pd.DataFrame(columns | {"buy_eur_per_mwh": 50.0}))
    assert not result.feasible and len(runpp_calls) == 1
    assert list(result.violations["constraint"]) == [
        "ext_grid 0 max q_mvar at hour 1",
        "bus 0 max vm_pu at hour 2",
    ]
    assert_allclose(result.violations["violation"], [0.2, 0.01])


def test_voltage_dependent_loads_go_through_runpp(runpp_calls):
    net = one_bus(vm_pu=1.05)
    net.load["const_z_p_percent"] = 100.0
    result = gm.schedule(net, frame(load_mw=[0.0, 1.0, 2.0], buy_eur_per_mwh=50.0))
    assert len(runpp_calls) > STEPS
    last = copy.deepcopy(net)
    last.load["p_mw"] = 2.0
    pp.runpp(last, numba=False)
    assert result.table["ext_grid.0.p_mw"].iloc[-1] == pytest.approx(last.res_ext_grid.p_mw[0])


def test_a_limit_that_cannot_be_evaluated_is_broken(monkeypatch):
    runpp = pp.runpp

    def without_a_voltage(net, **options):
        runpp(net, **options)
        net.res_bus.loc[net.bus.index[1], "vm_pu"] = np.nan

    net = gm.cases.microgrid()
    assert any("vm_pu" in name for name in Limits(net).names)
    problem = gm.schedule_problem(net, gm.cases.microgrid_profiles().iloc[:2])
    monkeypatch.setattr(pp, "runpp", without_a_voltage)
    result = gm.solve(problem, "qio", seed=0, max_evals=100)
    assert not result.feasible and result.max_violation == np.inf
    assert len(result.violations) and result.violations["constraint"].str.contains("vm_pu").all()
