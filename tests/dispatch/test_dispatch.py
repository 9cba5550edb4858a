import copy
import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import gridmeta as gm
from dispatch_nets import flexible, one_bus
from networks import by_runpp, feeder, random_network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def ieee30():
    return gm.cases.ieee30()


def fuel_cost_within_limits(result):
    """Judge an ieee30 result by runpp and the net's tables alone."""
    net = by_runpp(result.net)
    assert net.res_bus.vm_pu.between(net.bus.min_vm_pu - 1e-6, net.bus.max_vm_pu + 1e-6).all()
    for table, column in itertools.product(("ext_grid", "gen"), ("p_mw", "q_mvar")):
        low, high = net[table][f"min_{column}"], net[table][f"max_{column}"]
        assert net[f"res_{table}"][column].between(low - 1e-4, high + 1e-4).all()
    for table, side in (("line", "from"), ("line", "to"), ("trafo", "hv"), ("trafo", "lv")):
        flows = net[f"res_{table}"]
        assert (np.hypot(flows[f"p_{side}_mw"], flows[f"q_{side}_mvar"]) <= net[table].max_s_mva + 1e-4).all()
    p, least, costs = (
        np.r_[net.res_ext_grid.p_mw, net.res_gen.p_mw],
        np.r_[50, net.gen.min_p_mw],
        net.poly_cost,
    )
    valve = np.abs(costs.get("valve_eur", 0) * np.sin(costs.get("valve_rad_per_mw", 0) * (least - p)))
    return (costs.cp1_eur_per_mw * p + costs.cp2_eur_per_mw2 * p**2 + valve).sum()


@pytest.mark.parametrize(
    ("variant", "best_known"),
    [({}, 800.41110), ({"discrete": True}, 800.41339), ({"valve_point": True}, 832.0690)],
)
def test_ieee30_reaches_the_best_known_cost(variant, best_known):
    result = gm.dispatch(gm.cases.ieee30(**variant), seed=1)
    assert result.feasible and result.violations.empty
    assert best_known - 2e-4 < result.objective < best_known + 5e-5
    assert fuel_cost_within_limits(result) == pytest.approx(result.objective, abs=1e-5)
    steps = np.r_[result.net.trafo.tap_pos, result.net.shunt.step]
    assert (steps == steps.round()).all() == ("discrete" in variant)


def test_ieee30_losses_and_the_net_is_left_unchanged(ieee30):
    before = copy.deepcopy(ieee30)
    result = gm.dispatch(ieee30, "losses")
    fuel_cost_within_limits(result)
    assert result.objective == pytest.approx(3.08388, abs=1e-5)
    assert result.objective == pytest.approx(result.net.res_bus.p_mw.sum() * -1, abs=1e-6)
    assert pp.toolbox.nets_equal(ieee30, before)


def test_qsca_alone_is_repeatable_and_polish_finishes_it(ieee30):
    first, second = (gm.dispatch(ieee30, solver="qsca", seed=1) for _ in range(2))
    assert first.evaluations == 36_000 and first.stages.empty
    assert 800.4111 < fuel_cost_within_limits(first) < 800.5
    assert_array_equal(first.x, second.x)
    polished = gm.dispatch(ieee30, solver="qsca", seed=1, max_evals=600, polish=True)
    assert polished.objective == pytest.approx(800.4111, abs=1e-4) and polished.evaluations <= 600


@pytest.mark.parametrize("name", ["case5", "case9", "case30"])
def test_agrees_with_runopp_or_solves_where_it_fails(name):
    net = getattr(pn, name)()
    result = gm.dispatch(net)
    assert result.feasible
    pp.runopp(net, init="pf", numba=False, calculate_voltage_angles=True)
    assert result.objective == pytest.approx(net.res_cost, rel=1e-4)


def test_a_named_solver_avoids_zones_too():
    net = one_bus(5.0, 0.0)
    net.poly_cost["cp2_eur_per_mw2"] = 1.0
    pp.create_sgen(net, 0, 0.0, **flexible(0, 9))
    net.sgen["prohibited_zones_mw"] = [[(3.0, 5.5), (5.0, 6.0)]]
    assert gm.dispatch(net, solver="lshade", seed=1, max_evals=2000).x[0] == pytest.approx(6, abs=1e-4)


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [
        ("tap_changer_type", None, "tap_changer_type"),
        ("tap_max", np.nan, "tap_max"),
        ("tap_step_percent", 0, "step"),
    ],
)
def test_a_tap_that_cannot_act_is_reported(column, value, reason):
    net = feeder()
    net.trafo["controllable"], net.trafo[column] = True, value
    with pytest.warns(UserWarning, match=f"trafo 0: tap_pos cannot act, because .*{reason}"):
        result = gm.dispatch(net, "losses")
    assert len(result.x) == 0 and "cannot act" in repr(result)


def test_mv_oberrhein_with_sgens_and_taps():
    net = pn.mv_oberrhein()
    net.sgen = net.sgen.assign(**flexible(0.0, net.sgen.p_mw) | {"max_q_mvar": 0.05})
    net.trafo["controllable"], net.line["max_loading_percent"] = True, 100.0
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    result = gm.dispatch(net, "losses")
    solved = by_runpp(result.net)
    assert result.feasible and solved.res_bus.vm_pu.max() <= 1.05 + 1e-6
    assert -solved.res_bus.p_mw.sum() == pytest.approx(result.objective, abs=1e-6)
    assert result.objective < 0.5 * -by_runpp(net).res_bus.p_mw.sum()


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_ipopt_and_the_kernel_describe_the_same_random_network(seed):
    """No small move of a control may improve on Ipopt's answer under the kernel."""
    net = random_network(seed)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.dcline["max_p_mw"] = 0.9, 1.1, 3.0
    net.gen["min_p_mw"], net.gen["max_p_mw"] = 0.0, 5.0
    for table in ("trafo", "trafo3w", "shunt"):
        net[table]["controllable"] = net[table]["continuous"] = True
    problem = gm.dispatch_problem(net, "losses")
    result = gm.solve(problem)
    assert result.feasible and result.figures["runpp_difference_pu"] < 1e-7
    moves = np.diag(1e-3 * (problem.upper - problem.lower))
    near = problem.evaluate(np.clip(result.x + np.vstack([moves, -moves]), problem.lower, problem.upper))
    assert near.objective[near.inequalities.max(axis=1) <= 0].min() > result.objective - 1e-7


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("gen", "min_p_mw", 99.0, r"gen 0 \(G2\).*p_mw is above"),
        ("gen", "min_q_mvar", 99.0, "min_q_mvar is above max_q_mvar"),
        ("bus", "min_vm_pu", 1.2, "min_vm_pu is above max_vm_pu"),
        ("poly_cost", "element", 17, "prices ext_grid 17"),
        ("gen", "prohibited_zones_mw", "20-30", r"list of \(from, to\)"),
    ],
)
def test_contradictory_data_is_refused(ieee30, table, column, value, message):
    net = copy.deepcopy(ieee30)
    net[table][column] = value
    with pytest.raises(gm.InputError, match=message):
        gm.dispatch(net)


def test_misspellings_get_a_suggestion(ieee30):
    for options, right in (
        ({"objective": "loses"}, "losses"),
        ({"solver": "qcsa"}, "qsca"),
        ({"sead": 1}, "seed"),
    ):
        with pytest.raises(gm.InputError, match=f"Did you mean '{right}'"):
            gm.dispatch(ieee30, **options)
