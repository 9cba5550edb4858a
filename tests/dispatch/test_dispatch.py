import copy
import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from networks import by_runpp, empty, feeder, random_network, two_islands, with_tap_table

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


def test_weights_trade_one_objective_for_another(ieee30):
    cheap, mixed, flat = (
        gm.dispatch(ieee30, objective)
        for objective in ("cost", {"cost": 1, "voltage_deviation": 100}, "voltage_deviation")
    )
    assert cheap.figures["cost_per_h"] < mixed.figures["cost_per_h"] < flat.figures["cost_per_h"]
    assert flat.objective == pytest.approx(
        (flat.net.res_bus.vm_pu.drop([0, 1, 4, 7, 10, 12]) - 1).abs().sum()
    )
    assert mixed.objective == pytest.approx(
        mixed.figures["cost_per_h"] + 100 * mixed.figures["voltage_deviation_pu"]
    )


def test_a_function_as_the_objective():
    net = feeder()
    pp.create_sgen(net, 3, 0.0, controllable=True, min_p_mw=0, max_p_mw=9, min_q_mvar=-3, max_q_mvar=3)
    own = gm.dispatch(net, lambda flows: flows["line.pl_mw"].sum(axis=1) + flows["trafo.pl_mw"][:, 0], seed=1)
    assert own.objective == pytest.approx(gm.dispatch(net, "losses").objective, rel=1e-6)
    aimed = gm.dispatch(net, lambda flows: (flows["sgen.p_mw"][:, 0] - 2.5) ** 2, seed=1, max_evals=2000)
    assert aimed.net.sgen.p_mw[0] == pytest.approx(2.5, abs=1e-4)
    with pytest.raises(gm.InputError, match="returns n numbers"):
        gm.dispatch(net, lambda flows: flows.res_bus)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_rescaling_costs_changes_no_set_point(ieee30, factor):
    scaled = copy.deepcopy(ieee30)
    scaled.poly_cost[["cp1_eur_per_mw", "cp2_eur_per_mw2"]] *= factor
    assert_allclose(gm.dispatch(scaled).x, gm.dispatch(ieee30).x, atol=1e-6)


@pytest.mark.parametrize("name", ["case5", "case9", "case30"])
def test_agrees_with_runopp_or_solves_where_it_fails(name):
    net = getattr(pn, name)()
    result = gm.dispatch(net)
    assert result.feasible
    pp.runopp(net, init="pf", numba=False, calculate_voltage_angles=True)
    assert result.objective == pytest.approx(net.res_cost, rel=1e-4)


def one_bus(load_mw, price, **grid):
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0), **grid)
    pp.create_poly_cost(net, 0, "ext_grid", price)
    pp.create_load(net, 0, load_mw)
    return net


def flexible(low, high):
    return {"controllable": True, "min_p_mw": low, "max_p_mw": high, "min_q_mvar": 0.0, "max_q_mvar": 0.0}


def test_costs_count_in_each_elements_own_sign():
    net = one_bus(1.0, 10.0)
    load = pp.create_load(net, 0, 1.0, scaling=0.5, **flexible(0, 9))
    pp.create_poly_cost(net, load, "load", -16.0, cp0_eur=100.0, cp2_eur_per_mw2=1.0)
    storage = pp.create_storage(net, 0, 0.0, 5.0, **flexible(-2, 2))
    pp.create_pwl_cost(net, storage, "storage", [[-2, -1, -12], [-1, 2, -4]])
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 0.25), "sgen", 8.0)
    result = gm.dispatch(net)
    assert_allclose([result.net.res_load.p_mw[load], result.net.load.p_mw[load]], [3, 6], atol=1e-5)
    assert result.net.res_storage.p_mw[0] == pytest.approx(-1, abs=1e-6)
    assert result.objective == pytest.approx(10 * 2.75 + (100 - 48 + 9) + 12 + 2)


def test_reactive_power_has_its_price():
    net = one_bus(1.0, 10.0)
    net.load["q_mvar"], net.poly_cost["cq2_eur_per_mvar2"] = 3.0, 1.0
    pp.create_sgen(net, 0, 0.0, **flexible(0, 0) | {"max_q_mvar": 5.0})
    pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 1], [1, 5, 3]], power_type="q")
    assert gm.dispatch(net).net.res_sgen.q_mvar[0] == pytest.approx(1.5, abs=1e-5)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_valves_zones_and_concave_curves_match_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    net = one_bus(rng.uniform(6, 14), 0.0, min_p_mw=0.0, max_p_mw=6.0)
    net.poly_cost["cp2_eur_per_mw2"] = 2.0
    slopes, start = rng.uniform(2, 15, 3), rng.uniform(1, 6)
    for _ in range(2):
        pp.create_sgen(net, 0, 0.0, **flexible(0, 9))
    pp.create_pwl_cost(net, 0, "sgen", [[3 * k, 3 * k + 3, slope] for k, slope in enumerate(slopes)])
    pp.create_poly_cost(net, 1, "sgen", 4.0, cp2_eur_per_mw2=0.5)
    net.poly_cost["valve_eur"], net.poly_cost["valve_rad_per_mw"] = [0.0, 5.0], 1.3
    net.sgen["prohibited_zones_mw"] = [None, [(start, start + 2)]]
    a, b = np.meshgrid(*[np.linspace(0, 9, 901)] * 2)
    rest = net.load.p_mw[0] - a - b
    cost = np.interp(a, [0, 3, 6, 9], np.cumsum([0, *(3 * slopes)])) + 4 * b + 0.5 * b**2 + 2 * rest**2
    cost += np.abs(5 * np.sin(1.3 * b))
    best = cost[(rest >= 0) & (rest <= 6) & ~((start < b) & (b < start + 2))].min()
    result = gm.dispatch(net)
    assert result.feasible and best - 0.3 < result.objective <= best + 1e-5


def test_a_named_solver_avoids_zones_too():
    net = one_bus(5.0, 0.0)
    net.poly_cost["cp2_eur_per_mw2"] = 1.0
    pp.create_sgen(net, 0, 0.0, **flexible(0, 9))
    net.sgen["prohibited_zones_mw"] = [[(3.0, 5.5), (5.0, 6.0)]]
    assert gm.dispatch(net, solver="lshade", seed=1, max_evals=2000).x[0] == pytest.approx(6, abs=1e-4)


@pytest.mark.parametrize("tabulated", [False, True])
def test_taps_and_steps_behind_150_degrees_match_enumeration(tabulated):
    net = with_tap_table(feeder(), [0]) if tabulated else feeder()
    net.trafo["controllable"] = True
    pp.create_shunt(net, 3, -0.6, step=0, max_step=4, controllable=True)
    taps, steps = np.array(list(itertools.product(range(-2, 3) if tabulated else range(-9, 10), range(5)))).T
    flows = gm.BatchPowerFlow(net).run({"trafo.tap_pos": taps[:, None], "shunt.step": steps[:, None]})
    allowed = (np.abs(flows.vm_pu[:, 1:] - 1) <= 0.05).all(axis=1)
    result = gm.dispatch(net, "losses")
    assert result.feasible and result.objective == pytest.approx(flows.losses_mw[allowed].min(), abs=1e-8)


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


@pytest.mark.parametrize(
    ("link", "sent_mw"),
    [
        ({}, 20.0),
        ({"from_bus": 3, "to_bus": 1}, 0.0),
        ({"from_bus": 3, "to_bus": 1, "min_p_mw": -15.0}, -15.0),
    ],
)
def test_two_islands_trade_through_a_dcline(link, sent_mw):
    result = gm.dispatch(two_islands(**link))
    assert result.feasible and result.net.dcline.p_mw[0] == pytest.approx(sent_mw, abs=1e-5)
    assert result.objective == pytest.approx(by_runpp(result.net).res_ext_grid.p_mw @ [10, 50])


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


def test_loading_limits_bind_as_runpp_reports_them():
    net = feeder()
    pp.create_sgen(net, 3, 0.0, **flexible(0, 9))
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "sgen"], [10.0, 20.0])
    for table, percent in (("trafo", 20.0), ("line", 15.0)):
        net[table]["max_loading_percent"] = percent
        result = gm.dispatch(net)
        assert by_runpp(result.net)[f"res_{table}"].loading_percent[0] == pytest.approx(percent, abs=1e-4)
        assert f"{table} 0 max loading_percent" in result.details["binding_limits"].constraint.tolist()


def test_infeasible_dispatch_names_the_broken_limits():
    net = one_bus(8.0, 10.0, max_p_mw=5.0, name="Substation")
    pp.create_sgen(net, 0, 0.0, **flexible(0, 2))
    result = gm.dispatch(net)
    assert not result.feasible and result.max_violation == pytest.approx(1, abs=1e-6)
    assert result.violations.iloc[0].tolist() == pytest.approx(
        ["ext_grid 0 (Substation) max p_mw", 6, 5, 1], abs=1e-6
    )
    assert "does not prove" in result.notes[-1]


def test_a_dispatch_without_any_power_flow_gets_the_load_factor():
    net = gm.cases.five_bus()
    net.load["scaling"], net.bus["max_vm_pu"], net.gen["max_p_mw"] = 30.0, 1.1, 50.0
    result = gm.dispatch(net, "losses", seed=1)
    assert not result.feasible and "largest load factor" in result.notes[-1]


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
