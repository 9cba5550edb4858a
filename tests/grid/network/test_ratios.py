import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmeta._grid.network.model import Grid
from networks import add_shifting_impedance, two_buses, two_islands


@settings(max_examples=10, deadline=None)
@given(st.floats(0.85, 1.15), st.sampled_from([-150.0, -4.0, 0.0, 0.3, 90.0, 180.0]), st.floats(1e-5, 0.2))
def test_an_impedance_shows_the_ratio_that_it_was_made_from(size, shift_degree, x_pu):
    net = two_buses(0.01, 0.1, 0.1, 0.0)
    ratio = size * np.exp(1j * np.radians(shift_degree))
    add_shifting_impedance(net, 0, 1, 0.1 * x_pu + 1j * x_pu, 1e-4, ratio)
    ratios = Grid(net).ratios
    assert ratios.size * np.exp(1j * ratios.shift_rad) == pytest.approx([1.0, ratio], abs=1e-4)


def test_unequal_directions_and_shunts_are_no_ratio():
    net = two_buses(0.01, 0.1, 0.1, 0.0)
    pp.create_impedance(
        net, 0, 1, 0.01, 0.1, 100.0, rtf_pu=0.03, xtf_pu=0.08, bf_pu=0.2, bt_pu=0.0, gf_pu=0.1
    )
    ratios = Grid(net).ratios
    assert ratios.size.tolist() == [1.0, 1.0] and not ratios.shift_rad.any()


def test_a_dcline_joins_no_islands():
    grid = Grid(two_islands())
    first, second, third, fourth = grid.islands[grid.node_of_bus]
    assert first == second != third == fourth
