"""Load flows on nets that make pandapower's iteration, or ours, work hard."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from networks import by_runpp, generator_network, line, two_buses, with_couplers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

CONSTANT_IMPEDANCE = {"const_z_p_percent": 100, "const_z_q_percent": 100}


def assert_same_tables(result, expected, atol=1e-4):
    assert result.feasible, result.notes
    assert_allclose(result.net.res_bus.vm_pu, expected.res_bus.vm_pu, atol=1e-6, rtol=0)
    for table in ("res_bus", "res_gen", "res_ext_grid", "res_load", "res_line"):
        assert_allclose(
            result.net[table].astype(float), expected[table].astype(float), atol=atol, err_msg=table
        )


@pytest.mark.parametrize("p_mw", [0.0, 20.0])
@pytest.mark.parametrize("solver", ["auto", "lshade"])
def test_a_generator_at_its_limit_beside_a_zip_load(p_mw, solver):
    net = two_buses(0.0, 0.2, 0.5, 0.4, **CONSTANT_IMPEDANCE)
    pp.create_gen(net, 1, p_mw, min_q_mvar=-10, max_q_mvar=10)
    result = gm.load_flow(net, solver, enforce_q_lims=True, seed=1, max_evals=10_000)
    assert result.net.res_gen.q_mvar[0] == pytest.approx(10, abs=1e-4)
    assert_same_tables(result, by_runpp(net, enforce_q_lims=True, max_iteration=100), atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_random_nets_agree_with_runpp(seed):
    net = generator_network(seed, zip_loads=seed < 5)
    options = {"enforce_q_lims": seed not in (4, 5), "distributed_slack": seed >= 4}
    result = gm.load_flow(net, **options)
    assert result.objective < 1e-8 and not any("solution" in note for note in result.notes)
    assert_same_tables(result, by_runpp(net, max_iteration=100, **options))


@pytest.mark.parametrize("x_pu", [0.5, 0.9, 1.5])
def test_the_check_holds_where_runpp_is_slow_or_leaves_the_solution(x_pu):
    """A load of constant impedance is a voltage divider."""
    result = gm.load_flow(two_buses(0.0, x_pu, 1.0, 0.0, **CONSTANT_IMPEDANCE))
    assert result.feasible and not any("low-voltage" in note for note in result.notes)
    assert result.net.res_bus.vm_pu[1] == pytest.approx(1 / np.hypot(1, x_pu), abs=1e-9)


def test_a_named_solvers_wrong_answer_is_not_confirmed_in_its_own_state():
    net = generator_network(1, zip_loads=True)
    assert not gm.load_flow(net, "sca", enforce_q_lims=True, seed=1, max_evals=300).feasible


@pytest.mark.parametrize("seed", range(3))
def test_couplers_solve_like_fused_buses(seed):
    options = {"enforce_q_lims": seed == 1, "distributed_slack": seed == 2}
    result = gm.load_flow(
        with_couplers(generator_network(seed), np.random.default_rng(seed), 1e-9), **options
    )
    expected = by_runpp(generator_network(seed), **options)
    assert result.feasible and not any("solution" in note for note in result.notes)
    assert_allclose(result.net.res_bus.vm_pu.loc[expected.bus.index], expected.res_bus.vm_pu, atol=1e-6)
    assert_allclose(result.net.res_gen.q_mvar, expected.res_gen.q_mvar, atol=1e-3)


def test_slacks_at_all_buses_keep_their_angles():
    net = two_buses(0.0, 0.2, 0.0, 0.0)
    pp.create_ext_grid(net, 1, va_degree=-10.0)
    result = gm.load_flow(net)
    assert result.feasible
    assert result.net.res_ext_grid.p_mw[0] == pytest.approx(100 * np.sin(np.radians(10)) / 0.2)


@pytest.mark.parametrize("polish", [False, True])
def test_a_named_solver_distributes_the_slack(polish):
    net = gm.cases.three_bus()
    pp.create_gen(net, net.bus.index[2], 10.0, 1.0, slack_weight=3.0)
    problem = gm.load_flow_problem(net, distributed_slack=True)
    result = gm.solve(problem, "lshade", seed=1, max_evals=600 if polish else 15_000, polish=polish)
    assert_same_tables(result, by_runpp(net, distributed_slack=True), atol=1e-2)


@pytest.mark.parametrize("q_limits", [False, True])
def test_each_xward_shows_its_own_share_of_the_slack(q_limits):
    net = generator_network(1)
    buses = pp.create_buses(net, 2, 110.0)[::-1]
    for bus, weight in zip(buses, (1.0, 3.0), strict=True):
        line(net, net.bus.index[1], bus)
        pp.create_xward(net, bus, 1.0, 0.3, 0.0, 0.2, 0.0, 60.0, 1.01, slack_weight=weight)
    solved = gm.load_flow(net, distributed_slack=True, enforce_q_lims=q_limits).net
    drawn_mw = -solved.res_line.p_to_mw.to_numpy()[-2:]
    assert_allclose(solved.res_xward.p_mw, drawn_mw, atol=1e-5)
    assert_allclose(solved.res_bus.p_mw[buses], drawn_mw, atol=1e-5)
    per_weight_mw = solved.res_gen.p_mw[4] - net.gen.p_mw[4] * net.gen.scaling[4]
    assert_allclose(1.0 - drawn_mw, [per_weight_mw, 3 * per_weight_mw], atol=1e-5)
