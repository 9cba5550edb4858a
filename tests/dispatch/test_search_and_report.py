"""What the search works with is what the result's net delivers."""

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from dispatch_nets import flexible, one_bus, solve_by
from dispatch_reference import fresh_runpp
from gridmeta._grid.network.empty import empty_network
from networks import by_runpp, two_islands

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

WAYS = ["auto", "lshade", "model"]


def radial(least_pu=0.8):
    net = empty_network()
    buses = pp.create_buses(net, 3, 20, min_vm_pu=least_pu, max_vm_pu=1.05)
    pp.create_poly_cost(net, pp.create_ext_grid(net, buses[0]), "ext_grid", 10)
    pp.create_lines_from_parameters(net, buses[:2], buses[1:], [5, 3], 0.3, 0.4, 0, 1)
    return net


@pytest.mark.parametrize("way", WAYS)
def test_a_fixed_zip_load_is_priced_at_what_it_draws(way):
    net = radial()
    pp.create_poly_cost(net, pp.create_load(net, 2, 6, 2, const_z_p_percent=100), "load", -100)
    pp.create_sgen(net, 1, 0, -1, **flexible(0, 0) | {"min_q_mvar": -2, "max_q_mvar": 2})
    result = solve_by(way, net)
    net.sgen["q_mvar"] = 2.0
    best = by_runpp(net)
    assert result.objective == pytest.approx(
        10 * best.res_ext_grid.p_mw[0] - 100 * best.res_load.p_mw[0], abs=1e-3
    )


@pytest.mark.parametrize("way", WAYS)
def test_a_controllable_zip_load_is_limited_in_what_it_draws(way):
    net = radial()
    columns = flexible(0, 6) | {"min_q_mvar": 2.0, "max_q_mvar": 2.0, "scaling": 0.5}
    load = pp.create_load(net, 2, 1, 2, const_z_p_percent=70, const_i_q_percent=100, **columns)
    pp.create_poly_cost(net, load, "load", -100)
    result = solve_by(way, net)
    assert result.feasible
    assert_allclose(fresh_runpp(result.net).res_load.loc[0], [6, 2], atol=1e-5)


def test_a_zip_loads_ratio_holds_for_what_it_draws():
    net = radial()
    load = pp.create_load(net, 2, 1, 1, const_z_p_percent=100, **flexible(0, 6) | {"max_q_mvar": 2.0})
    net.load["q_mvar_per_mw"] = 0.5
    pp.create_poly_cost(net, load, "load", -100)
    result = gm.dispatch(net)
    assert result.feasible
    assert_allclose(result.x, [4, 2], atol=1e-5)
    assert_allclose(fresh_runpp(result.net).res_load.loc[0], [4, 2], atol=1e-5)


def test_a_function_sees_what_a_zip_load_draws():
    net = radial()
    pp.create_load(net, 2, 6, 2, const_z_p_percent=100)
    pp.create_sgen(net, 1, 0, 0, **flexible(0, 0) | {"min_q_mvar": -2, "max_q_mvar": 2})
    result = gm.dispatch(net, lambda flows: -flows["load.p_mw"][:, 0], "lshade", seed=1, max_evals=1000)
    assert result.x[1] == pytest.approx(2, abs=1e-3)


def test_a_gen_at_its_limit_beside_a_zip_load_is_not_pinned():
    net = radial()
    pp.create_load(net, 2, 6, 4, const_z_p_percent=100, const_z_q_percent=100)
    pp.create_gen(net, 2, 1, min_p_mw=1, max_p_mw=1, min_q_mvar=-1, max_q_mvar=1)
    pp.create_poly_cost(net, 0, "load", -100)
    result = gm.dispatch(net)
    assert result.net.res_gen.q_mvar[0] == pytest.approx(1, abs=1e-5)
    assert_allclose(
        by_runpp(result.net, enforce_q_lims=True).res_bus.vm_pu, result.net.res_bus.vm_pu, atol=1e-7
    )


@pytest.mark.parametrize(
    ("options", "least_pu", "price"),
    [
        ({"enforce_p_lims": True}, 0.9, 5),
        ({"enforce_q_lims": True}, 0.97, 50),
        ({"algorithm": "gs", "max_iteration": 2, "tolerance_mva": 0.1}, 0.97, 50),
        ({"only_v_results": True, "init": "results"}, 0.97, 50),
    ],
)
def test_stored_options_leave_x_what_is_delivered(options, least_pu, price):
    net = radial(least_pu)
    pp.create_load(net, 2, 5.5, 2)
    pp.create_sgen(net, 2, 1, scaling=0.5, **flexible(0, 4) | {"min_q_mvar": -2, "max_q_mvar": 2})
    pp.create_poly_cost(net, 0, "sgen", price)
    plain = gm.dispatch(net)
    net.user_pf_options.update(options)
    result = gm.dispatch(net)
    assert result.feasible and result.objective == pytest.approx(plain.objective, abs=1e-6)
    assert_allclose(result.net.res_sgen.loc[0], result.x, atol=1e-9)
    assert result.net.user_pf_options == options


def test_a_voltage_that_runpp_gives_up_counts_as_broken():
    net = radial()
    pp.create_load(net, 2, 6, 4)
    pp.create_gen(net, 2, 1, controllable=False, min_q_mvar=-1, max_q_mvar=1)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    result = gm.dispatch(net)
    assert not result.feasible and result.violations.constraint.tolist() == ["gen 0 min held vm_pu"]


def test_a_gen_without_limit_columns_stays():
    net = radial()
    pp.create_load(net, 2, 8)
    pp.create_gen(net, 2, 5)
    net.gen = net.gen.drop(columns=["min_p_mw", "max_p_mw"], errors="ignore")
    result = gm.dispatch(net, "losses")
    assert result.net.res_gen.p_mw[0] == pytest.approx(5) and "p_mw stays as it is" in result.notes[0]


@pytest.mark.parametrize("way", WAYS)
def test_losses_in_a_switch_are_minimised(way):
    net = radial()
    bar = pp.create_bus(net, 20)
    pp.create_switch(net, 2, bar, "b", z_ohm=5.0)
    pp.create_load(net, 2, 4)
    pp.create_sgen(net, bar, 0, **flexible(0, 4))
    result = solve_by(way, net, "losses")
    assert result.objective == pytest.approx(-by_runpp(result.net).res_bus.p_mw.sum(), abs=1e-7)
    assert result.net.res_sgen.p_mw[0] == pytest.approx(4 * 2.4 / (2.4 + 5 * 2 / np.sqrt(5)), abs=0.05)


def test_a_dead_tertiary_hides_no_overload():
    net = empty_network()
    hv, mv, lv = pp.create_buses(net, 3, [110, 20, 10], in_service=[True, True, False])
    pp.create_ext_grid(net, hv)
    ratings = (110, 20, 10, 10, 10, 5, 8, 8, 8, 0.3, 0.3, 0.3, 0, 0)
    pp.create_transformer3w_from_parameters(net, hv, mv, lv, *ratings, max_loading_percent=100)
    pp.create_load(net, mv, 22)
    pp.create_sgen(net, mv, 0, **flexible(0, 2))
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "sgen"], [10.0, 50.0])
    result = gm.dispatch(net)
    loading_percent = result.net.res_trafo3w.i_hv_ka[0] * 110 * np.sqrt(3) / 10 * 100
    assert not result.feasible and result.violations.value[0] == pytest.approx(loading_percent)
    plan = gm.schedule(net, pd.DataFrame({"load_mw": [22.0, 22.0]}), seed=1)
    assert not plan.feasible and (plan.table["max_loading_percent"] > 195).all()


def test_a_net_that_a_plain_runpp_gives_up_on_stores_what_it_takes():
    net = radial(0.0)
    pp.create_load(net, 2, 25, 8, const_z_p_percent=100, const_z_q_percent=100)
    with pytest.raises(pp.LoadflowNotConverged):
        fresh_runpp(net)
    result = gm.dispatch(net)
    assert result.feasible and "max_iteration" in result.net.user_pf_options
    assert_allclose(fresh_runpp(result.net).res_bus.vm_pu, result.net.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize("p_mw", [35, 45])
def test_a_state_that_runpps_iteration_leaves_is_confirmed_all_the_same(p_mw):
    net = radial(0.0)
    pp.create_load(net, 2, p_mw, p_mw / 3, const_z_p_percent=100, const_z_q_percent=100)
    result = gm.dispatch(net)
    load_ohm = 20**2 / (p_mw - 1j * p_mw / 3)
    assert result.feasible
    assert result.net.res_bus.vm_pu[2] == pytest.approx(abs(load_ohm / (load_ohm + 8 * (0.3 + 0.4j))))


def test_valve_rows_add_up_or_are_refused():
    net = one_bus(5.0, 10.0)
    pp.create_sgen(net, 0, 1.0, **flexible(0, 4) | {"controllable": False})
    for _ in range(2):
        pp.create_poly_cost(net, 0, "sgen", 0.0, check=False)
    net.poly_cost["valve_eur"] = [0.0, 3.0, 4.0]
    net.poly_cost["valve_rad_per_mw"] = 1.0
    assert gm.dispatch(net).objective == pytest.approx(40 + 7 * np.sin(1))
    net.poly_cost["valve_rad_per_mw"] = [1.0, 1.0, 2.0]
    with pytest.raises(gm.InputError, match="differ in valve_rad_per_mw"):
        gm.dispatch(net)


def test_a_model_keeps_both_limits_of_one_name():
    net = two_islands()
    net.dcline[["min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"]] = [
        -1.0,
        1.0,
        -2.0,
        2.0,
    ]
    model = gm.dispatch_model(net, "losses")
    bounds = [pyo.value(row.upper) for name, row in model.limit.items() if name.startswith("dcline 0 q_mvar")]
    assert sorted(bounds) == pytest.approx(np.array([1, 2]) / net.sn_mva)


def test_a_model_keeps_a_broken_limit_that_nothing_can_change():
    net = radial()
    pp.create_sgen(net, 1, 0, **flexible(0, 4))
    pp.create_load(net, 2, 2, 0)
    net.load["q_mvar_per_mw"] = 0.5
    assert not gm.solve(gm.dispatch_model(net), seed=1, max_evals=300).feasible
