"""Nodal prices and shadow prices, against finite differences and runopp."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridmeta as gm
from dispatch_nets import flexible, one_bus
from dispatch_reference import give_curves, random_dispatch
from gridmeta._cli.main import main
from gridmeta._dispatch import relaxation
from gridmeta._dispatch.nlp import DispatchNlp
from gridmeta._grid.network.empty import empty_network
from price_reference import compared

pytestmark = pytest.mark.filterwarnings("ignore::gridmeta._core.errors.Note")


@pytest.fixture(autouse=True, scope="module")
def without_random_starts():
    """These nets have one optimum, and finite differences take many dispatches."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relaxation, "_MAX_RANDOM_STARTS", 0)
        yield


def triangle():
    """A cheap grid at bus 0, a dear gen at bus 1, and most of the load at bus 2."""
    net = empty_network(sn_mva=10.0)
    pp.create_buses(net, 3, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    for a, b in ((0, 1), (1, 2), (0, 2)):
        pp.create_line_from_parameters(net, a, b, 30, 0.12, 0.39, 9.0, 0.6, max_loading_percent=100.0)
    pp.create_ext_grid(net, 0, 1.02, min_p_mw=0.0, max_p_mw=200.0, min_q_mvar=-90.0, max_q_mvar=90.0)
    pp.create_gen(
        net, 1, 20, controllable=True, min_p_mw=0.0, max_p_mw=90.0, min_q_mvar=-60.0, max_q_mvar=60.0
    )
    pp.create_load(net, 1, 20, 5)
    pp.create_load(net, 2, 70, 25)
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp2_eur_per_mw2=0.05)
    pp.create_poly_cost(net, 0, "gen", 23, cp2_eur_per_mw2=0.1)
    return net


def shadow_prices(result):
    return result.details["binding_limits"].set_index("constraint").shadow_price


def assert_as_finite_differences(net, buses, names, objective="cost", result=None):
    """The named limits must have a price. It and the buses' prices must be the objective's slopes."""
    result = result or gm.dispatch(net, objective, seed=1)
    limits = result.details["binding_limits"]
    assert limits.constraint.is_unique and (limits.shadow_price >= 0).all()
    assert (shadow_prices(result)[names] > 0).all()
    for name, price, *slopes in compared(
        net, result, buses, limits[limits.constraint.isin(names)], objective
    ):
        assert price == pytest.approx(np.nanmean(slopes), rel=1e-3, abs=1e-5), name
    return result


def assert_no_prices(result):
    assert result.net.res_bus[["lam_p", "lam_q"]].isna().all(axis=None)
    assert result.details["binding_limits"].shadow_price.isna().all()
    assert "nodal_prices" not in result.details


# Each kind of limit


@pytest.mark.parametrize(
    ("table", "index", "column", "limit", "bus"),
    [
        ("line", 2, "max_loading_percent", 36.0, 2),
        ("line", 2, "max_s_mva", 42.0, None),
        ("line", 2, "max_angle_degree", 1.9, None),
        ("bus", 2, "min_vm_pu", 1.0, 2),
        ("bus", 1, "max_vm_pu", 1.005, None),
        ("gen", 0, "max_p_mw", 10.0, None),
        ("gen", 0, "max_q_mvar", 5.0, 1),
        ("ext_grid", 0, "max_p_mw", 50.0, 0),
        ("ext_grid", 0, "min_q_mvar", 25.0, 0),
    ],
)
def test_a_binding_limit(table, index, column, limit, bus):
    net = triangle()
    net[table].loc[index, column] = limit
    name = f"{table} {index} {column.replace('_', ' ', 1)}"
    assert_as_finite_differences(net, [] if bus is None else [bus], [name])


def test_a_line_that_binds_at_both_ends_gets_the_sum():
    net = triangle()
    net.line["c_nf_per_km"] = 0.0  # so that both ends carry the same current
    net.line.loc[2, "max_loading_percent"] = 36.0
    assert_as_finite_differences(net, [], ["line 2 max loading_percent"])


def with_transformer(**tap):
    net = triangle()
    low = pp.create_bus(net, 20.0, min_vm_pu=0.95, max_vm_pu=1.0)
    taps = {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_min": -4,
        "tap_max": 4,
        "tap_step_percent": 1.5,
        "tap_pos": 0,
    }
    pp.create_transformer_from_parameters(
        net,
        2,
        low,
        25,
        110,
        20,
        0.4,
        12,
        0,
        0,
        tap_changer_type="Ratio",
        max_loading_percent=70.0,
        **taps | tap,
    )
    pp.create_load(net, low, 25, 8)
    pp.create_sgen(net, low, 5, scaling=0.5, **flexible(0.0, 20.0))
    pp.create_poly_cost(net, 0, "sgen", 60)
    pp.create_shunt(net, low, -2.0, max_step=3)
    net.trafo["controllable"] = True
    net.shunt["controllable"] = True
    return net


def test_taps_and_shunt_steps_are_held():
    result = assert_as_finite_differences(with_transformer(), [3], ["trafo 0 max loading_percent"])
    assert not shadow_prices(result).index.str.contains("tap_pos|step").any()


def test_the_range_of_a_continuous_step_has_a_price():
    net = with_transformer()
    net.trafo["continuous"] = True
    net.shunt["continuous"] = True
    result = gm.dispatch(net, seed=1)
    net.shunt["step"] = net.shunt.step.astype(float)
    assert_as_finite_differences(net, [], ["shunt 0 max step"], result=result)


def test_a_power_with_one_allowed_value_has_a_price_on_the_side_that_holds_it_back():
    net = triangle()
    net.gen[["min_p_mw", "max_p_mw"]] = 5.0
    result = assert_as_finite_differences(net, [], ["gen 0 max p_mw"])
    assert "gen 0 min p_mw" not in shadow_prices(result)


@pytest.mark.parametrize("widths", [(12, 8, 0), (14, 4, 2)], ids=["convex", "nonconvex"])
def test_a_capability_curve(widths):
    net = triangle()
    give_curves(
        net, {("gen", 0): [(p_mw, -30, q_mvar) for p_mw, q_mvar in zip((0, 40, 90), widths, strict=True)]}
    )
    assert_as_finite_differences(net, [1], ["gen 0 max q_mvar"])


def test_a_dcline():
    net = triangle()
    reactive = {
        f"{side}_q_{end}_mvar": q for side, q in (("min", -4.0), ("max", 4.0)) for end in ("from", "to")
    }
    pp.create_dcline(net, 1, 2, 5, 0.1, 0.1, 1.0, 1.0, max_p_mw=8.0, **reactive)
    net.gen["max_q_mvar"] = 3.0
    names = ["dcline 0 max p_mw", "dcline 0 to max q_mvar", "gen 0 + dcline 0 from max q_mvar"]
    assert_as_finite_differences(net, [2], names)


@pytest.mark.parametrize("table", ["sgen", "gen"])
def test_a_fixed_ratio_is_priced_per_mvar_of_departure(table):
    net = triangle()
    net.gen["max_q_mvar"] = 2.0
    ranges = {"controllable": True, "min_p_mw": 10.0, "max_p_mw": 10.0, "min_q_mvar": -9.0, "max_q_mvar": 9.0}
    index = getattr(pp, f"create_{table}")(net, 1, 10, **ranges)
    net[table].loc[index, "q_mvar_per_mw"] = 0.1
    result = gm.dispatch(net, seed=1)
    net[table].loc[index, "q_mvar_per_mw"] = 0.1001  # 0.001 Mvar more
    gain = result.objective - gm.dispatch(net, seed=1).objective
    assert gain > 0
    assert shadow_prices(result)[f"{table} {index} q_mvar_per_mw"] == pytest.approx(gain / 0.001, rel=1e-3)


# Costs that are not smooth


@pytest.mark.parametrize(
    ("points", "max_p_mw"),
    [
        ([[0, 5, 10], [5, 40, 15]], 12.0),
        ([[0, 5, 18], [5, 40, 10]], 12.0),
        ([[0, 12, 10], [12, 40, 15]], 12.0),
    ],
    ids=["convex", "concave", "corner at the limit"],
)
def test_a_relaxed_limit_pays_the_slope_beyond_it(points, max_p_mw):
    net = triangle()
    net.poly_cost = net.poly_cost.iloc[:1]
    net.gen["max_p_mw"] = max_p_mw
    pp.create_pwl_cost(net, 0, "gen", points)
    result = gm.dispatch(net, seed=1)
    net.gen["max_p_mw"] += 0.001
    gain = result.objective - gm.dispatch(net, seed=1).objective
    assert shadow_prices(result)["gen 0 max p_mw"] == pytest.approx(gain / 0.001, rel=1e-4)


def test_a_slack_with_a_piecewise_cost_at_its_limit():
    net = triangle()
    net.poly_cost = net.poly_cost.iloc[1:]
    net.ext_grid["max_p_mw"] = 60.0
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 30, 10], [30, 200, 15]])
    assert_as_finite_differences(net, [0], ["ext_grid 0 max p_mw"])


def test_the_edge_of_a_prohibited_zone():
    net = triangle()
    net.gen["prohibited_zones_mw"] = pd.Series([[(15.0, 40.0)]])
    assert_as_finite_differences(net, [1], ["gen 0 prohibited zone 15 to 40 MW"])


def test_valve_points_move_with_the_least_power():
    net = triangle()
    net.gen["min_p_mw"] = 45.0
    net.poly_cost["valve_eur"] = [0.0, 20.0]
    net.poly_cost["valve_rad_per_mw"] = [0.0, 0.1]
    assert_as_finite_differences(net, [2], ["gen 0 min p_mw"])


# Kinds of buses


def test_fused_buses_share_their_prices_and_dead_ones_have_none():
    net = triangle()
    fused = pp.create_bus(net, 110.0, index=9, min_vm_pu=1.0)
    pp.create_switch(net, 2, fused, "b")
    net.bus.loc[2, "min_vm_pu"] = 1.0
    alone = triangle()
    alone.bus.loc[2, "min_vm_pu"] = 1.0
    dead = [pp.create_bus(net, 110.0, index=7, in_service=False), pp.create_bus(net, 110.0, index=5)]

    result = gm.dispatch(net, seed=1)
    prices = result.net.res_bus[["lam_p", "lam_q"]]
    assert prices.loc[dead].isna().all(axis=None) and prices.drop(dead).notna().all(axis=None)
    assert prices.loc[fused].tolist() == prices.loc[2].tolist()
    pd.testing.assert_frame_equal(
        result.details["nodal_prices"].set_index("bus")[["lam_p", "lam_q"]],
        prices,
        check_like=True,
        check_names=False,
    )
    half = shadow_prices(gm.dispatch(alone, seed=1))["bus 2 min vm_pu"] / 2
    assert_allclose(shadow_prices(result)[["bus 2 min vm_pu", "bus 9 min vm_pu"]], half, rtol=1e-6)


def test_a_limit_beside_a_stiff_coupler_is_listed_although_ipopt_keeps_away_from_it():
    net = triangle()
    net.line.loc[2, "max_loading_percent"] = 36.0
    plain = gm.dispatch(net, seed=1)
    bar = pp.create_bus(net, 110.0)
    pp.create_switch(net, 2, bar, "b", z_ohm=1e-7)
    net.load.loc[1, "bus"] = bar
    result = gm.dispatch(net, seed=1)
    assert_allclose(result.net.res_bus.lam_p[[2, bar]], plain.net.res_bus.lam_p[2], rtol=1e-3)
    assert_allclose(shadow_prices(result), shadow_prices(plain), rtol=1e-2)


def test_voltage_dependent_loads_are_priced_by_what_they_draw():
    net = triangle()
    net.load.loc[1, ["const_z_p_percent", "const_z_q_percent"]] = 60.0
    result = gm.dispatch(net, seed=1)
    drawn_per_set = result.net.res_load.p_mw[1] / net.load.p_mw[1]
    net.load.loc[1, "p_mw"] += 0.001
    rise = gm.dispatch(net, seed=1).objective - result.objective
    assert result.net.res_bus.lam_p[2] * drawn_per_set == pytest.approx(rise / 0.001, rel=1e-4)


def test_reactive_costs_set_the_price_at_a_held_bus():
    net = triangle()
    net.poly_cost["cq2_eur_per_mvar2"] = [0.02, 0.05]
    result = assert_as_finite_differences(net, [0], [])
    assert result.net.res_bus.lam_q[1] == pytest.approx(0.1 * result.net.res_gen.q_mvar[0], rel=1e-6)


@pytest.mark.parametrize("objective", ["losses", {"cost": 0.5, "voltage_deviation": 900}])
def test_other_objectives_give_prices_in_their_own_unit(objective):
    net = triangle()
    net.gen["max_q_mvar"] = 5.0
    assert_as_finite_differences(net, [2], ["gen 0 max q_mvar"], objective)


def test_a_net_without_controls_has_prices():
    assert gm.dispatch(one_bus(2.0, 30.0)).net.res_bus.lam_p.tolist() == pytest.approx([30.0])
    net = triangle()
    net.gen["controllable"] = False
    assert_as_finite_differences(net, [2], [])


@pytest.mark.parametrize("case", [pn.case9, pn.case14, pn.case30])
def test_prices_are_those_of_runopp(case):
    net = case()
    result = gm.dispatch(net, seed=1)
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-10, PDIPM_GRADTOL=1e-8, PDIPM_COMPTOL=1e-9)
    assert result.objective == pytest.approx(net.res_cost, rel=1e-6)
    assert_allclose(
        result.net.res_bus[["lam_p", "lam_q"]], net.res_bus[["lam_p", "lam_q"]], rtol=1e-3, atol=1e-3
    )


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_prices_of_random_nets_lie_between_the_slopes_on_both_sides(seed):
    net, _ = random_dispatch(seed)
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 0.0
    result = gm.dispatch(net, seed=1)
    if not result.feasible:
        assert_no_prices(result)
        return
    limits = result.details["binding_limits"]
    dearest = limits[~limits.constraint.str.endswith("q_mvar_per_mw")].nlargest(1, "shadow_price")
    for name, price, *slopes in compared(net, result, [net.bus.index[seed % 5]], dearest):
        assert np.nanmin(slopes) - 1e-3 <= price <= np.nanmax(slopes) + 1e-3, name


# When there are prices


def with_old_prices():
    net = triangle()
    net.line.loc[2, "max_loading_percent"] = 36.0
    return gm.dispatch(net, seed=1).net


def test_a_point_that_is_not_shown_to_be_an_optimum_has_no_prices():
    net = with_old_prices()
    assert_no_prices(gm.dispatch(net, solver="qsca", seed=1, max_evals=300))
    assert_no_prices(gm.dispatch(net, lambda flows: flows.losses_mw, seed=1, max_evals=300))
    assert_no_prices(gm.dispatch(net, seed=1, callback=lambda progress: True))
    net.line["max_loading_percent"] = 5.0
    assert_no_prices(gm.dispatch(net, seed=1))


def test_a_diverged_dispatch_has_no_prices():
    net = with_old_prices()
    net.load["p_mw"] *= 100
    result = gm.dispatch(net, solver="qsca", seed=1, max_evals=60)
    assert result.net.res_bus[["lam_p", "lam_q"]].isna().all(axis=None)


def test_an_objective_that_only_a_missing_bound_holds_has_no_prices():
    net = one_bus(2.0, 30.0)
    pp.create_sgen(net, 0, 1.0, **flexible(0.0, np.nan))
    assert_no_prices(gm.dispatch(net, seed=1))


def test_a_polish_and_a_start_at_the_optimum_give_the_same_prices():
    net = with_old_prices()
    for result in (
        gm.dispatch(net, seed=1),
        gm.dispatch(net, solver="qsca", seed=1, max_evals=300, polish=True),
    ):
        assert_allclose(result.net.res_bus.lam_p, net.res_bus.lam_p, rtol=1e-5)


def test_a_start_that_is_one_of_many_optima_has_prices():
    net = one_bus(2.0, 30.0, min_p_mw=0.0)
    pp.create_sgen(net, 0, 0.0, **flexible(0.0, 1.0))
    pp.create_poly_cost(net, 0, "sgen", 30.0)
    assert gm.dispatch(net, seed=1).net.res_bus.lam_p[0] == pytest.approx(30.0)


def test_a_smooth_dispatch_needs_no_further_run_for_its_prices(monkeypatch):
    runs = []
    solve = DispatchNlp.solve
    monkeypatch.setattr(DispatchNlp, "solve", lambda *arguments: runs.append(1) or solve(*arguments))
    assert gm.dispatch(triangle(), seed=1).net.res_bus.lam_p.notna().all()
    assert len(runs) == 1


def test_a_reused_problem_keeps_no_prices():
    problem = gm.dispatch_problem(with_old_prices())
    assert gm.solve(problem, seed=1).net.res_bus.lam_p.notna().all()
    assert_no_prices(gm.solve(problem, "qsca", seed=1, max_evals=60))


def test_a_load_flow_of_a_dispatched_net_shows_no_old_prices():
    solved = gm.load_flow(with_old_prices()).net
    assert solved.res_bus.get("lam_p", pd.Series([np.nan])).isna().all()


def test_the_command_prints_and_stores_the_prices(tmp_path, capsys):
    net = with_old_prices()
    pp.to_json(net, tmp_path / "net.json")
    assert main(["dispatch", str(tmp_path / "net.json"), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert "shadow_price" in printed and "lam_p" in printed

    stored = gm.load_result(tmp_path / "out" / "result.json")
    assert_allclose(stored.net.res_bus.lam_p, net.res_bus.lam_p, rtol=1e-5)
    assert_allclose(pd.read_csv(tmp_path / "out" / "nodal_prices.csv").lam_p, net.res_bus.lam_p, rtol=1e-5)
    limits = pd.read_csv(tmp_path / "out" / "binding_limits.csv")
    assert limits.shadow_price.tolist() == pytest.approx(shadow_prices(stored).tolist())
    assert shadow_prices(stored)["line 2 max loading_percent"] > 0
