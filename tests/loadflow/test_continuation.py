"""The operating solution is returned, and only the others are called low-voltage."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network
from networks import add_shifting_impedance, by_runpp, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

RING = """
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0    0 0 1 1 0 63 1 1.1 0.9
           2 1 5 1.25 0 0 1 1 0 63 1 1.1 0.9
           3 1 5 1.25 0 0 1 1 0 63 1 1.1 0.9];
mpc.gen = [1 0 0 999 -999 1.03 100 1 999 0];
mpc.branch = [1 2 0.07   0.19   0      0 0 0 0 0    1 -360 360
              2 3 0.0002 0.0003 0.0003 0 0 0 1 4.32 1 -360 360
              3 1 0.08   0.20   0      0 0 0 0 0    1 -360 360];
"""


def two_bus_solutions(z_pu, s_pu):
    """Return the higher and the lower solution of V = 1 - z conj(s / V), or None if there is no clear pair."""
    drop = z_pu * np.conj(s_pu)
    discriminant = 0.25 - drop.real - drop.imag**2
    if discriminant < 1e-3:
        return None
    return [0.5 + sign * np.sqrt(discriminant) - 1j * drop.imag for sign in (1, -1)]


def is_called_low(result):
    return any("is a low-voltage solution" in note for note in result.notes)


def test_a_matpower_shifter_with_charging_leads_to_the_operating_solution(tmp_path):
    (tmp_path / "ring.m").write_text(RING)
    result = gm.load_flow(gm.read_network(tmp_path / "ring.m"))
    assert result.feasible and result.net.res_bus.vm_pu.min() == pytest.approx(1.0227, abs=1e-3)


@pytest.mark.parametrize(("size", "shift_degree"), [(1.08, 0.0), (0.93, -9.0), (1.0, 150.0)])
def test_a_ratio_across_a_tiny_impedance_does_not_wreck_the_start(size, shift_degree):
    ratio = size * np.exp(1j * np.radians(shift_degree))
    net = two_buses(0.05, 0.2, 0.5, 0.1)
    net.load["bus"] = pp.create_bus(net, 110.0)
    add_shifting_impedance(net, 1, 2, 1e-7 + 1e-6j, 1e-9, ratio)
    higher, _ = two_bus_solutions(0.05 + 0.2j, 0.5 + 0.1j)
    expected = np.abs([1, higher, higher / ratio])
    assert_allclose(gm.BatchPowerFlow(net).run().vm_pu[0], expected, atol=1e-5)
    assert_allclose(gm.load_flow(net).net.res_bus.vm_pu, expected, atol=1e-5)


@settings(max_examples=15, deadline=None)
@given(st.floats(0.01, 0.2), st.floats(-0.5, 0.5), st.floats(-1.5, 1.5), st.floats(0.05, 1.0), st.booleans())
def test_the_higher_solution_is_returned_even_from_the_lower_one(r_pu, x_pu, p_pu, q_pu, from_lower):
    x_pu = round(x_pu, 6)  # pandapower raises an error on underflow
    solutions = two_bus_solutions(complex(r_pu, x_pu), complex(p_pu, q_pu))
    assume(solutions is not None and abs(solutions[1]) > 1e-3)
    higher, lower = solutions
    result = gm.load_flow(two_buses(r_pu, x_pu, p_pu, q_pu), init=[1, lower] if from_lower else "auto")
    assert result.feasible and not is_called_low(result)
    assert result.net.res_bus.vm_pu[1] == pytest.approx(abs(higher), abs=1e-8)


def test_the_higher_solution_is_returned_when_the_nose_lies_above_the_start():
    higher, lower = two_bus_solutions(0.5j, 1.8 - 1.15j)
    assert 0.9 < abs(lower) < 1.0 < 1.09 < abs(higher)
    assert gm.load_flow(two_buses(0.0, 0.5, 1.8, -1.15)).net.res_bus.vm_pu[1] == pytest.approx(abs(higher))


@pytest.mark.parametrize("own_slack", [False, True])
def test_two_collapsed_feeders_do_not_cancel(own_slack):
    net = two_buses(0.0, 0.5, 0.95, 0.0)
    source = pp.create_bus(net, 110.0) if own_slack else 0
    if own_slack:
        pp.create_ext_grid(net, source)
    far = pp.create_bus(net, 110.0)
    pp.create_impedance(net, source, far, 0.0, 0.5, 100.0)
    pp.create_load(net, far, 95.0)
    results = gm.load_flow_solutions(net, seed=1, max_evals=512)
    assert min(result.figures["min_vm_pu"] for result in results) > 0.5
    assert [is_called_low(result) for result in results] == [False, True, True, True]

    result = gm.load_flow(net, init=results[-1])
    assert_allclose(result.net.res_bus.vm_pu, by_runpp(net).res_bus.vm_pu, atol=1e-8)
    assert "start leads to a low-voltage" in result.notes[-1]


@pytest.mark.parametrize("capacitor_pu", [-0.08, -0.19, -0.3])
def test_a_series_capacitor_makes_no_low_voltage_solution(capacitor_pu):
    net = empty_network(sn_mva=100.0)
    pp.create_buses(net, 3, 110.0)
    pp.create_ext_grid(net, 0)
    pp.create_impedance(net, 0, 1, 0.02, 0.2, 100.0)
    pp.create_impedance(net, 1, 2, 0.0, capacitor_pu, 100.0)
    pp.create_load(net, 2, 150.0, 120.0)
    result = gm.load_flow(net)
    assert result.feasible and not result.notes
    higher, _ = two_bus_solutions(0.02 + 1j * (0.2 + capacitor_pu), 1.5 + 1.2j)
    assert result.net.res_bus.vm_pu[2] == pytest.approx(abs(higher))


def test_a_sole_solution_at_a_useless_voltage_is_named_but_not_called_low_voltage():
    net = two_buses(0.0, 0.5, 0.0, 20.0, const_z_p_percent=100, const_z_q_percent=100)
    with pytest.warns(UserWarning, match="bus 1 is only 0.0909 p.u."):
        result = gm.load_flow(net)
    assert result.feasible and not is_called_low(result)


def test_a_pinned_machines_bus_can_collapse_too():
    net = two_buses(0.0, 0.5, 0.9, 0.1)
    pp.create_gen(net, 1, 0.0, min_q_mvar=-10, max_q_mvar=10)
    higher, lower = two_bus_solutions(0.5j, 0.9)
    problem = gm.load_flow_problem(net, enforce_q_lims=True)
    x = np.array([np.angle(lower, deg=True), abs(lower)])
    problem.lower = x - 1e-9
    problem.upper = x + 1e-9
    assert is_called_low(gm.solve(problem, "lshade", seed=1, max_evals=200))
    result = gm.load_flow(net, enforce_q_lims=True, init=[1, lower])
    assert not is_called_low(result) and result.net.res_bus.vm_pu[1] == pytest.approx(abs(higher))
