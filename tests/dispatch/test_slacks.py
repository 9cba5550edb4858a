import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from dispatch_nets import one_bus, solve_by
from dispatch_reference import fresh_runpp
from gridmeta._grid.network.empty import empty_network
from networks import feeder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

LINE = "149-AL1/24-ST1A 110.0"
LIMITS = {"min_p_mw": 0, "max_p_mw": 100, "min_q_mvar": -15, "max_q_mvar": 15}


def two_connections(tables=("ext_grid", "ext_grid"), prices=(10, 50), net=None):
    net = empty_network() if net is None else net
    west, town, east = pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_load(net, town, 40, 5)
    for bus, table, price in zip((west, east), tables, prices, strict=True):
        pp.create_line(net, bus, town, 20, LINE, max_loading_percent=100)
        if table == "gen":
            slack = pp.create_gen(
                net, bus, 0, slack=True, controllable=True, min_vm_pu=1, max_vm_pu=1, **LIMITS
            )
        else:
            slack = pp.create_ext_grid(net, bus, **LIMITS)
        pp.create_poly_cost(net, slack, table, price)
    return net


def assert_runpp_repeats(result):
    fresh = fresh_runpp(result.net)
    for table in ("res_ext_grid", "res_gen", "res_bus"):
        assert_allclose(fresh[table].p_mw, result.net[table].p_mw, atol=1e-6)


@pytest.mark.parametrize("way", ["auto", "lshade", "model"])
def test_the_cheap_connection_carries_all(way):
    result = solve_by(way, two_connections())
    assert result.feasible and result.objective == pytest.approx(405.89, abs=0.01)  # runopp's
    assert any("ext_grid 1: va_degree was moved" in note for note in result.notes)
    assert result.net.ext_grid.va_degree[0] == 0
    assert_runpp_repeats(result)


@pytest.mark.parametrize("tables", [("gen", "gen"), ("gen", "ext_grid"), ("ext_grid", "gen")])
@pytest.mark.parametrize("prices", [(10, 50), (50, 10)])
def test_slack_gens_are_dispatched_too(tables, prices):
    result = gm.dispatch(two_connections(tables, prices))
    assert result.feasible and result.objective == pytest.approx(405.89, abs=0.01)
    assert_runpp_repeats(result)


def test_each_island_keeps_its_own_angle():
    net = two_connections(prices=(50, 10), net=two_connections())
    net.ext_grid["va_degree"] = [0.0, 0.0, 30.0, 30.0]
    result = gm.dispatch(net)
    assert result.objective == pytest.approx(2 * 405.89, abs=0.02)
    assert result.net.ext_grid.va_degree[[0, 2]].tolist() == [0, 30]
    assert_runpp_repeats(result)


def test_a_net_whose_buses_are_all_slacks():
    net = one_bus(8.0, 50.0, min_p_mw=0.0)
    far = pp.create_bus(net, 20.0)
    pp.create_line_from_parameters(net, 0, far, 2, 0.1, 0.3, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, far, max_p_mw=5.0), "ext_grid", 10)
    result = gm.dispatch(net)
    assert result.feasible and result.net.res_ext_grid.p_mw[1] == pytest.approx(5, abs=1e-6)
    assert_runpp_repeats(result)


@pytest.mark.parametrize("shift_degree", [0.0, 150.0])
def test_two_connections_at_one_bus(shift_degree):
    net = feeder(shift_degree)
    net.ext_grid["min_p_mw"] = 0.0
    second = pp.create_ext_grid(net, net.ext_grid.bus[0], net.ext_grid.vm_pu[0], min_p_mw=0, max_p_mw=1.5)
    pp.create_poly_costs(net, [0, second], "ext_grid", [50.0, 10.0])
    result = gm.dispatch(net)
    assert result.feasible and result.net.res_ext_grid.p_mw[second] == pytest.approx(1.5, abs=1e-6)
    assert_runpp_repeats(result)


def test_powers_that_cancel_at_one_bus_get_a_note():
    net = one_bus(0.0, 50.0, min_p_mw=-3.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, max_p_mw=9.0), "ext_grid", 10)
    result = gm.dispatch(net)
    assert result.objective == pytest.approx(-120, abs=1e-4)
    assert any("cancel" in note for note in result.notes)


def test_a_slack_gen_that_is_not_controllable_keeps_its_power():
    net = two_connections(("ext_grid", "gen"))
    net.gen["controllable"] = False
    net.gen["p_mw"] = 7.0
    assert gm.dispatch(net).net.res_gen.p_mw[0] == pytest.approx(7)


def test_without_angles_nothing_moves_and_a_note_says_so():
    net = two_connections()
    pp.set_user_pf_options(net, calculate_voltage_angles=False)
    result = gm.dispatch(net)
    assert np.allclose(*result.net.res_ext_grid.p_mw)
    assert any("calculate_voltage_angles" in note for note in result.notes)
