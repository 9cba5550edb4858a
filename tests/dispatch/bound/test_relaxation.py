"""No feasible point undercuts the bound, and where the relaxation should be nearly exact, it is."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from dispatch_nets import flexible, one_bus
from dispatch_reference import give_curves, random_dispatch
from gridmeta._dispatch.bound.api import lower_bound
from gridmeta._dispatch.bound.envelopes import cost_outline
from gridmeta._dispatch.nonsmooth_costs import Span
from gridmeta._dispatch.opf import OptimalPowerFlow
from gridmeta._grid.operation.costs import CostCurve, PiecewiseLinear, ValvePoint
from gridmeta._grid.operation.limits import TOLERANCE_PU
from networks import by_runpp, feeder, random_network, two_islands, with_couplers, with_tap_table

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::DeprecationWarning", "ignore::FutureWarning"
)

SEEDS = st.integers(0, 10**6)
OBJECTIVES = ["cost", "cost", "losses", {"cost": 0.5, "losses": 20, "voltage_deviation": 300}]


def bound_of(net, objective="cost"):
    return lower_bound(OptimalPowerFlow(net, objective)).value


def rough_ring(seed):
    """A ring with slacks, curves and voltage-dependent loads, whose costs have every shape and either sign."""
    net, _ = random_dispatch(seed)
    rng = np.random.default_rng(seed)
    costs = net.poly_cost
    costs["cp1_eur_per_mw"] *= rng.choice([1, 1, 1, -1], len(costs))
    costs["cp2_eur_per_mw2"] *= rng.choice([1, 1, -1], len(costs))
    costs["valve_eur"] = np.where(costs.et == "gen", rng.choice([0, 40.0]), 0.0)
    costs["valve_rad_per_mw"] = 0.2
    if rng.random() < 0.5:
        net.gen["prohibited_zones_mw"] = [[(10, 25)]] * len(net.gen)
    if rng.random() < 0.5:
        slopes = rng.uniform(-20, 20, 2)
        pp.create_pwl_cost(net, 0, "sgen", [[0, 8, slopes[0]], [8, 20, slopes[1]]], check=False)
    if rng.random() < 0.5:
        net.line["min_angle_degree"] = -rng.uniform(1, 4, len(net.line))
        net.line["max_angle_degree"] = rng.uniform(1, 4, len(net.line))
        net.line["max_s_mva"] = rng.uniform(40, 80, len(net.line))
    return net


def tapped_network(seed):
    """Three voltage levels with every kind of element, whose taps, shunt and dcline all move."""
    net = random_network(seed)
    rng = np.random.default_rng(seed)
    net.bus["min_vm_pu"] = 0.92
    net.bus["max_vm_pu"] = 1.08
    for table in ("trafo", "trafo3w", "shunt"):
        net[table]["controllable"] = True
        net[table]["continuous"] = True
    if rng.random() < 0.3:
        with_tap_table(net, [5])
        net.trafo.loc[5, "tap_pos"] = 0
    net.gen["min_p_mw"] = 0.0
    net.gen["max_p_mw"] = 5.0
    net.dcline["min_p_mw"] = rng.choice([0.0, -3.0])
    net.dcline["max_p_mw"] = 3.0
    return net


def assert_not_undercut(net, objective, seed):
    """Hold the bound to the dispatch that runpp has checked, and to feasible points from near it to far away."""
    bound = bound_of(net, objective)
    problem = gm.dispatch_problem(net, objective)
    best = gm.solve(problem, seed=1)
    assert bound > -np.inf
    assert not best.feasible or bound <= best.objective

    rng = np.random.default_rng(seed)
    reach = np.logspace(-8, 0, 400)[:, None] * (problem.upper - problem.lower)
    points = np.clip(best.x + reach * rng.normal(size=reach.shape), problem.lower, problem.upper)
    values = problem.evaluate(np.where(problem.integer, points.round(), points))
    is_feasible = (values.inequalities <= TOLERANCE_PU).all(axis=1) & np.isfinite(values.objective)
    assert (bound <= values.objective[is_feasible]).all()
    return best, bound


@settings(max_examples=5)
@given(SEEDS, st.sampled_from(OBJECTIVES))
def test_no_feasible_point_of_a_rough_ring_undercuts_the_bound(seed, objective):
    assert_not_undercut(rough_ring(seed), objective, seed)


@settings(max_examples=3)
@given(SEEDS, st.sampled_from(OBJECTIVES))
def test_no_feasible_point_with_moving_taps_undercuts_the_bound(seed, objective):
    assert_not_undercut(tapped_network(seed), objective, seed)


@pytest.mark.parametrize("seed", [1, 2])
def test_with_convex_costs_the_bound_is_close(seed):
    best, bound = assert_not_undercut(random_dispatch(seed)[0], "cost", seed)
    assert best.feasible and bound == pytest.approx(best.objective, rel=1e-4)


@pytest.mark.parametrize("kind", ["ratio", "ratio at lv", "complex ratio", "shifter", "table"])
def test_a_tap_is_bounded_just_below_its_best_position_by_runpp(kind):
    net = feeder(shift_degree=0.0)
    net.bus["max_vm_pu"] = 1.2
    net.trafo[["controllable", "tap_min", "tap_max"]] = True, -2, 2
    if kind == "ratio at lv":
        net.trafo["tap_side"] = "lv"
    elif kind == "table":
        with_tap_table(net, [0])
    elif kind != "ratio":  # an angle matters only in a loop
        pp.create_transformer(net, 0, 3, "25 MVA 110/20 kV")
        net.trafo["shift_degree"] = 0.0
        changer = ("Ideal", np.nan, 0.1) if kind == "shifter" else ("Ratio", 0.2, 60.0)
        net.trafo.loc[0, ["tap_changer_type", "tap_step_percent", "tap_step_degree"]] = changer
    bound = bound_of(net, "losses")

    losses_mw = []
    for position in range(-2, 3):
        net.trafo.loc[0, "tap_pos"] = position
        solved = by_runpp(net)
        losses_mw.append(solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum())
    assert min(losses_mw) - 0.1 * np.ptp(losses_mw) < bound <= min(losses_mw)


@pytest.mark.parametrize("has_table", [False, True])
def test_a_shunt_is_bounded_just_below_its_best_step_by_runpp(has_table):
    net = feeder()
    pp.create_shunt(net, 3, -0.2, max_step=3, controllable=True)
    if has_table:
        steps = {"id_characteristic": 0, "step": range(4), "p_mw": 0.0, "q_mvar": [0.0, -0.9, -0.1, 0.4]}
        net["shunt_characteristic_table"] = pd.DataFrame(steps)
        net.shunt[["step_dependency_table", "id_characteristic_table"]] = True, 0
    bound = bound_of(net)
    supplied_mw = []
    for step in range(4):
        net.shunt["step"] = step
        supplied_mw.append(by_runpp(net).res_ext_grid.p_mw[0])
    assert min(supplied_mw) - 1e-4 < bound <= min(supplied_mw)


@pytest.mark.parametrize("link", [{}, {"min_p_mw": -20.0}, {"p_mw": -5.0}, {"max_p_mw": np.nan}])
def test_a_dcline_in_either_direction_or_without_a_limit(link):
    best, bound = assert_not_undercut(two_islands(**link), "cost", seed=1)
    assert bound == pytest.approx(best.objective, rel=1e-5)


def test_a_zone_is_bridged_by_its_chord():
    # At 6 per MWh the unit's p^2 is best at 3 MW, where it saves 9. At the zone's edges it saves 8.
    net = one_bus(10.0, 6.0)
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 0.0, **flexible(0, 8)), "sgen", 0.0, cp2_eur_per_mw2=1.0)
    assert bound_of(net) == pytest.approx(60 - 9)
    net.sgen["prohibited_zones_mw"] = [[(2, 4)]]
    assert 60 - 8 - 1e-3 < bound_of(net) <= 60 - 8


def test_both_sides_of_a_curves_vertical_step_stay_allowed():
    # Each MW costs 1 more than the grid's, and each Mvar earns 10. From 2 MW on, 3 Mvar are allowed.
    net = one_bus(10.0, 1.0)
    unit = pp.create_sgen(net, 0, 0.0, **flexible(0, 2))
    pp.create_poly_cost(net, unit, "sgen", 2.0, cq1_eur_per_mvar=-10.0)
    give_curves(net, {("sgen", unit): [(0, 0, 1), (2, 0, 1), (2, 0, 3), (4, 0, 3)]})
    assert 12 - 30 - 1e-3 < bound_of(net) <= 12 - 30


def test_a_limit_may_be_passed_by_the_checks_tolerance():
    net = one_bus(10.0, 1.0, max_p_mw=6.0)
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 0.0, **flexible(0, 8)), "sgen", 1001.0)
    beyond_mw = TOLERANCE_PU * net.sn_mva
    cheapest = 6 + 4 * 1001 - 1000 * beyond_mw
    assert cheapest - 1e-4 < bound_of(net) <= cheapest


def test_couplers_of_almost_no_impedance_leave_the_bound_close():
    net = with_couplers(gm.cases.ieee30(), np.random.default_rng(1), z_pu=1e-7)
    assert 800.39 < bound_of(net) < 800.4111  # the optimum without them


@given(SEEDS)
def test_every_allowed_cost_lies_above_a_chord_of_its_outline(seed):
    rng = np.random.default_rng(seed)
    piecewise = PiecewiseLinear(np.sort(rng.uniform(0, 100, 4)), rng.uniform(0, 50, 4))
    valve = ValvePoint(rng.choice([0.01, 20.0]), rng.uniform(0.02, 0.3), 5.0)
    curve = CostCurve(quadratic=rng.normal(0, 0.05), piecewise=piecewise, valve=valve)
    zones = np.sort(rng.uniform(-10, 110, 4)).reshape(2, 2)
    outline = cost_outline(curve, zones, Span(5.0, 95.0))
    for start, end in itertools.pairwise([5.0, *zones.ravel().clip(5, 95), 95.0]):
        is_zone = any(low < (start + end) / 2 < high for low, high in zones)
        if start < end and not is_zone:
            power = np.linspace(start, end, 2000)
            assert (np.interp(power, *outline) <= curve(power) + 1e-9).all()
