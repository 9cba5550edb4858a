"""Near-zero impedances: each dispatch is held to that of the same net with an impedance that is merely small."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
KV = 380.0
GRID, BAR_A, BAR_B, PLANT = range(4)


def two_bars(sn_mva=1.0):
    """A dear grid feeds one busbar, and a cheap plant feeds the other, which has the load."""
    net = empty_network(sn_mva=sn_mva)
    pp.create_buses(net, 4, KV, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, GRID, BAR_A, 30, 0.06, 0.25, 0, 5)
    pp.create_line_from_parameters(net, BAR_B, PLANT, 30, 0.06, 0.25, 0, 5)
    pp.create_load(net, BAR_B, 361, 90.25)
    pp.create_poly_cost(net, pp.create_ext_grid(net, GRID), "ext_grid", 50)
    add_unit(net, PLANT, 361, price=20)
    return net


def add_unit(net, bus, max_mw, price):
    unit = pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=max_mw, min_q_mvar=-max_mw, max_q_mvar=max_mw)
    pp.create_poly_cost(net, unit, "gen", price)


def add_short_line(net, z_pu, max_i_ka):
    z_ohm = z_pu * KV**2 / net.sn_mva
    pp.create_line_from_parameters(
        net, BAR_A, BAR_B, 1, 0.6 * z_ohm, 0.8 * z_ohm, 0, max_i_ka, max_loading_percent=100
    )


def assert_optimised(result, objective, rel):
    assert result.feasible, result.violations
    assert result.stop == "converged", result.notes
    assert result.objective == pytest.approx(objective, rel=rel)


@pytest.mark.parametrize("z_ohm", [1e-2, 1e-4])
def test_a_stiff_coupler_costs_as_much_as_an_ideal_one(z_ohm):
    net = two_bars()
    pp.create_switch(net, BAR_A, BAR_B, "b", z_ohm=z_ohm)
    assert_optimised(gm.dispatch(net, seed=1), 7303.41, rel=1e-5)


def congested(sn_mva, z_pu, kind, max_i_ka):
    """The load is on the dear side, so the short line between the bars is full."""
    net = two_bars(sn_mva)
    net.load["bus"] = BAR_A
    if kind == "parallel":
        add_short_line(net, 3 * z_pu, max_i_ka)
    if kind == "machines at both ends":
        add_unit(net, BAR_A, 20, price=30)
        add_unit(net, BAR_B, 20, price=10)
    add_short_line(net, z_pu, max_i_ka)
    return net


@settings(max_examples=6)
@given(
    sn_mva=st.sampled_from([1.0, 100.0]),
    exponent=st.sampled_from([-9.0, -8.5, -8.0, -7.0]),
    kind=st.sampled_from(["single", "parallel", "machines at both ends"]),
    max_i_ka=st.floats(0.1, 0.3),
)
def test_a_limit_on_a_very_short_line_binds(sn_mva, exponent, kind, max_i_ka):
    result = gm.dispatch(congested(sn_mva, 10**exponent, kind, max_i_ka), seed=1)
    small_z_pu = 0.02 * sn_mva / KV**2
    reference = congested(sn_mva, small_z_pu, kind, max_i_ka)
    assert_optimised(result, gm.dispatch(reference, seed=1).objective, rel=2e-4)
    assert np.max(result.net.res_line.loading_percent) == pytest.approx(100, abs=1e-2)
