"""Emission, the L-index, functions among the weighted terms, and fixed active powers."""

import copy
import dataclasses

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridmeta as gm
from dispatch_nets import flexible, one_bus, solve_by
from networks import random_network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def dense_l_index(net):
    """Kessel and Glavitsch's formula, on the matrix and the voltages of a fresh runpp."""
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, max_iteration=100, tolerance_mva=1e-9)
    internal = net._ppc["internal"]
    ybus, voltage = internal["Ybus"].toarray(), internal["V"]
    generators, loads = np.append(internal["ref"], internal["pv"]), internal["pq"]
    f = -np.linalg.solve(ybus[np.ix_(loads, loads)], ybus[np.ix_(loads, generators)])
    by_node = np.abs(1 - f @ voltage[generators] / voltage[loads])
    return by_node[np.isin(loads, net._pd2ppc_lookups["bus"][net.bus.index])].max(initial=0.0)


@pytest.mark.parametrize("case", ["ieee30", "ieee57", "ieee118"])
def test_the_least_l_index_agrees_with_a_dense_computation(case):
    net = getattr(gm.cases, case)()
    result = gm.dispatch(net, "l_index", seed=1, bound=True)
    assert result.feasible and result.stop == "converged"
    assert result.objective == pytest.approx(dense_l_index(result.net), abs=1e-9)
    assert result.history["objective"].iloc[-1] == pytest.approx(result.objective, abs=1e-9)
    assert result.objective < gm.check(net).figures["l_index"] == pytest.approx(dense_l_index(net), abs=1e-9)
    assert result.lower_bound is None and "the L-index cannot be relaxed" in result.notes[-1]


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_a_populations_l_index_follows_its_taps_and_shunts(seed):
    net = random_network(seed)
    for table in ("trafo", "trafo3w", "shunt"):
        net[table]["controllable"] = True
    net.gen["controllable"] = net.dcline["controllable"] = False
    problem = gm.dispatch_problem(net, "l_index")
    result = gm.solve(problem, "sca", seed=seed, max_evals=11)
    assert problem.evaluate(result.x).objective[0] == pytest.approx(dense_l_index(result.net), abs=1e-6)
    assert result.objective == pytest.approx(dense_l_index(result.net), abs=1e-6)


def test_a_named_solver_comes_near_ipopts_l_index():
    objective = {"cost": 1, "l_index": 100}
    exact, searched = (
        gm.dispatch(gm.cases.ieee30(), objective, solver, seed=1) for solver in ("auto", "qsca")
    )
    assert exact.objective == pytest.approx(exact.figures["cost_per_h"] + 100 * exact.figures["l_index"])
    assert exact.objective - 1e-4 < searched.objective < 1.001 * exact.objective


def two_emitters():
    """The grid emits 1 t/MWh, and the unit 0.5 exp(p), so 3 MW are best shared at p = ln 2."""
    net = one_bus(3.0, 10.0, min_p_mw=0.0, max_p_mw=3.0)
    net.ext_grid["emission_t_per_mwh"] = 1.0
    pp.create_sgen(net, 0, 0.0, emission_exp_t_per_h=0.5, emission_exp_per_mw=1.0, **flexible(0, 3))
    return net


@pytest.mark.parametrize("way", ["auto", "lshade", "model"])
def test_the_least_emission(way):
    assert solve_by(way, two_emitters(), "emission").objective == pytest.approx(4 - np.log(2), abs=1e-5)


def test_emission_has_a_bound_prices_and_a_check():
    result = gm.dispatch(two_emitters(), "emission")
    assert result.objective - 1e-3 < result.lower_bound <= 4 - np.log(2)
    assert result.net.res_bus.lam_p[0] == pytest.approx(1.0)
    assert gm.check(result.net).figures["emission_t_per_h"] == pytest.approx(result.objective)
    assert pyo.value(gm.dispatch_model(result.net).emission) == pytest.approx(result.objective)


def test_missing_and_faulty_emissions_are_told():
    with pytest.raises(gm.InputError, match="emission_t_per_mwh"):
        gm.dispatch(gm.cases.ieee57(), "emission")
    net = two_emitters()
    net.ext_grid["emission_t_per_mwh"] = np.nan
    assert "ext_grid 0: no emission is stated, so it counts as 0." in gm.dispatch(net, "emission").notes
    net.sgen["emission_exp_t_per_h"] = -1.0
    with pytest.raises(gm.InputError, match="sgen 0: emission_exp_t_per_h is negative"):
        gm.dispatch(net, "emission")
    with pytest.raises(gm.InputError, match="A model has no l_index"):
        gm.dispatch_model(gm.cases.ieee30(), "l_index")


def test_a_function_is_one_of_the_weighted_terms_and_reads_the_others():
    def product(flows):
        return (
            flows["emission"] * flows["l_index"]
            + flows["losses"] * flows["voltage_deviation"] / flows["cost"]
        )

    problem = gm.dispatch_problem(gm.cases.ieee30(), {"cost": 2, product: 300})
    result = gm.solve(problem, "qsca", seed=1, max_evals=600)
    cost, losses, deviation, emission, l_index = (
        gm.check(result.net).figures[name]
        for name in ("cost_per_h", "losses_mw", "voltage_deviation_pu", "emission_t_per_h", "l_index")
    )
    expected = 2 * cost + 300 * (emission * l_index + losses * deviation / cost)
    assert result.objective == pytest.approx(expected)
    assert problem.evaluate(result.x).objective[0] == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"solver": "qsca", "repair": True, "max_evals": 6000}])
def test_fixed_p_leaves_a_reactive_dispatch(options):
    net = gm.cases.ieee30()
    by_limits = copy.deepcopy(net)
    by_limits.gen["min_p_mw"] = by_limits.gen["max_p_mw"] = net.gen.p_mw
    result = gm.dispatch(net, "losses", fixed_p=True, seed=1, **options)
    assert_allclose(result.net.res_gen.p_mw, net.gen.p_mw)
    expected = gm.dispatch(by_limits, "losses", seed=1).objective
    assert result.objective == pytest.approx(expected, rel=0.02 if options else 1e-6)
    assert not result.details["binding_limits"]["constraint"].str.contains("gen.*p_mw").any()


def test_a_fixed_p_beyond_its_limit_is_a_broken_limit():
    net = gm.cases.ieee30()
    net.gen.loc[0, "p_mw"] = 90.0
    result = gm.dispatch(net, "losses", fixed_p=True, seed=1)
    assert result.violations["constraint"].tolist() == ["gen 0 (G2) max p_mw"]
    with pytest.raises(gm.InputError, match="fixed_p is 'no'"):
        gm.dispatch(net, fixed_p="no")


def test_a_callable_without_a_hash_is_a_function_too():
    @dataclasses.dataclass
    class Aim:
        p_mw: float

        def __call__(self, flows):
            return (flows["sgen.p_mw"][:, 0] - self.p_mw) ** 2

    assert gm.dispatch(two_emitters(), Aim(2.0), seed=1, max_evals=500).x[0] == pytest.approx(2.0, abs=1e-4)
    front = gm.pareto(two_emitters(), ["emission", Aim(2.0)], "sca", points=2, seed=1, max_evals=200)
    assert list(front.table) == ["emission", "Aim"]
