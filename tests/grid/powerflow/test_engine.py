import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network
from networks import assert_agrees, generator_network, two_buses, varied_loads, with_couplers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def test_reactive_limits_pin_generators_as_runpp_does():
    net = pn.case118()
    inputs = varied_loads(net, 3, 0.2)
    assert_agrees(net, inputs, 1, enforce_q_lims=True)
    free, held = (gm.BatchPowerFlow(net, enforce_q_lims=q).run(inputs).vm_pu for q in (False, True))
    assert np.abs(free - held).max() > 1e-3


def test_a_diverging_scenario_leaves_its_neighbours_bit_for_bit_alone():
    net = gm.cases.ieee30()
    inputs, batch = varied_loads(net, 20), gm.BatchPowerFlow(net)
    alone = batch.run(inputs)
    for row, factor in ((3, 50.0), (9, np.nan), (10, np.inf), (12, 2.2)):
        inputs["load.p_mw"][row] *= factor
    mixed, same = batch.run(inputs), np.setdiff1d(range(20), [3, 9, 10, 12])
    assert np.flatnonzero(~mixed.converged).tolist() == [3, 9, 10]
    assert np.isnan(mixed.vm_pu[3]).all() and np.isnan(mixed.losses_mw[3])
    assert_array_equal(mixed.vm_pu[same], alone.vm_pu[same])
    assert_agrees(net, inputs, 12, mixed)


def test_a_scenarios_result_does_not_depend_on_how_long_its_neighbours_take():
    batch = gm.BatchPowerFlow(gm.cases.ieee30())
    taps = np.array([[-1.7, -2.4, -5.4, -2.5], [8, -8, 8, -8]])
    assert_array_equal(
        batch.run({"trafo.tap_pos": taps}).vm_pu[0], batch.run({"trafo.tap_pos": taps[:1]}).vm_pu[0]
    )


def test_a_zero_pivot_falls_back_to_pivoting():
    """At each inner bus a series capacitor cancels a reactor, so every order of elimination meets a zero."""
    net = empty_network(sn_mva=100.0)
    pp.create_buses(net, 3, 110.0)
    pp.create_ext_grid(net, 0)
    for a, b, x_pu in ((0, 1, 0.1), (1, 2, -0.1), (2, 0, 0.1)):
        pp.create_impedance(net, a, b, 0.0, x_pu, 100.0)
    pp.create_load(net, 1, 0.0, 10.0)
    assert_agrees(net, {"load.q_mvar": [[20.0]]}, 0)


@pytest.mark.parametrize(("seed", "z_pu"), [(0, 1e-7), (1, 1e-9), (2, 1e-9), (3, 1e-9)])
def test_couplers_solve_like_fused_buses_while_set_voltages_move(seed, z_pu):
    rng = np.random.default_rng(seed)
    fused = generator_network(seed)
    coupled = with_couplers(generator_network(seed), rng, z_pu)
    set_vm_pu = np.tile(fused.gen.vm_pu, (20, 1))
    set_vm_pu[:, 1:] += rng.uniform(-0.03, 0.03, (20, 3))[:, [0, 1, 1, 2]]
    options = {"enforce_q_lims": seed == 2, "distributed_slack": seed == 3}
    for inputs in (varied_loads(fused, 20, 0.5), {"gen.vm_pu": set_vm_pu}):
        flows = gm.BatchPowerFlow(coupled, **options).run(inputs)
        expected = gm.BatchPowerFlow(fused, **options).run(inputs)
        assert flows.converged.all()
        assert_allclose(flows.vm_pu[:, :8], expected.vm_pu, atol=1e-6, rtol=0)
    assert_agrees(fused, inputs, 0, expected, **options)


def test_a_coupler_does_not_widen_the_tolerance_elsewhere():
    net = two_buses(1.0, 2.0, 0.01, 0.0)
    pp.create_impedance(net, 0, pp.create_bus(net, 110.0), 0.0, 1e-10, 100.0)
    inputs = {"load.p_mw": [[1.001]], "ext_grid.vm_pu": [[1.0]]}
    flows = gm.BatchPowerFlow(net).run(inputs)
    assert flows["impedance.p_to_mw"][0, 0] == pytest.approx(-1.001, abs=1e-6)
