import casadi
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gridmeta._grid.operation.cost_tables import read_cost_curves
from gridmeta._grid.operation.costs import CostCurve, PiecewiseLinear, Power, ValvePoint
from networks import feeder

POWERS = np.linspace(-4, 9, 53)


def random_curve(seed, convex):
    rng = np.random.default_rng(seed)
    corners = np.cumsum(rng.uniform(0.5, 2, rng.integers(2, 6))) - 3
    slopes = rng.uniform(-9, 9, len(corners) - 1)
    rises = np.diff(corners) * (np.sort(slopes) if convex else slopes)
    piecewise = PiecewiseLinear(corners, np.cumsum([rng.normal(), *rises]))
    valve = None if convex else ValvePoint(*rng.uniform(0.5, 2, 3).tolist())
    return CostCurve(*rng.uniform(0, 3, 3).tolist(), piecewise=piecewise, valve=valve)


def test_the_rows_of_one_power_add_up():
    net = feeder()
    pp.create_sgen(net, 3, 0.0, min_p_mw=1.0)
    pp.create_poly_cost(net, 0, "sgen", 2.0, cp0_eur=5.0, cq1_eur_per_mvar=0.5)
    pp.create_poly_cost(net, 0, "sgen", 1.0, cp2_eur_per_mw2=0.1, check=False)
    pp.create_pwl_cost(net, 0, "sgen", [[-4, 2, 1], [2, 9, 4]], check=False)
    net.poly_cost["valve_eur"] = [3.0, 0.0]
    net.poly_cost["valve_rad_per_mw"] = 0.7
    curves = read_cost_curves(net)
    polynomial = 5 + 3 * POWERS + 0.1 * POWERS**2
    expected = (
        polynomial + np.interp(POWERS, [-4, 2, 9], [-4, 2, 30]) + np.abs(3 * np.sin(0.7 * (1 - POWERS)))
    )
    assert_allclose(curves[Power("sgen", 0, "p_mw")](POWERS), expected)
    assert curves[Power("sgen", 0, "q_mvar")] == CostCurve(linear=0.5)


@given(st.integers(0, 10**6))
def test_flipping_lines_and_symbols_keep_the_cost(seed):
    general = random_curve(seed, convex=False)
    convex = random_curve(seed, convex=True)
    assert_allclose(convex.in_lines()(POWERS), convex(POWERS), atol=1e-10)
    for curve in (general, convex.in_lines()):
        assert_allclose(curve.flipped()(-POWERS), curve(POWERS), atol=1e-10)
        power = casadi.SX.sym("power", len(POWERS))
        by_symbols = casadi.Function("cost", [power], [curve(power, casadi.sin)])
        assert_allclose(by_symbols(POWERS).full().ravel(), curve(POWERS), atol=1e-10)


@pytest.mark.parametrize(
    "curve",
    [
        CostCurve(quadratic=-1.0),
        CostCurve(valve=ValvePoint(1.0, 1.0, 0.0)),
        CostCurve(piecewise=PiecewiseLinear(np.array([0.0, 1.0, 2.0]), np.array([0.0, 2.0, 3.0]))),
    ],
)
def test_a_cost_that_is_not_convex_has_no_lines(curve):
    assert not curve.is_convex and not curve.is_linear
    with pytest.raises(ValueError, match="convex"):
        curve.in_lines()
