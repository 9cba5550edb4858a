import tracemalloc

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network
from networks import assert_agrees, by_runpp, feeder, random_network, varied_loads, with_tap_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize(
    "name", ["example_multivoltage", "mv_oberrhein", "create_cigre_network_mv", "case300", "case1354pegase"]
)
def test_public_networks_agree_with_runpp(name):
    net = getattr(pn, name)()
    assert_agrees(net, varied_loads(net, 11, 0.02), 10)
    ours, theirs = gm.load_flow(net).net.res_bus, by_runpp(net).res_bus
    assert_allclose(ours.vm_pu, theirs.vm_pu, atol=1e-8, rtol=0)
    assert_allclose(ours.va_degree, theirs.va_degree, atol=1e-6, rtol=0)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_random_networks_with_every_input_changed_agree_with_runpp(seed):
    net, rng = random_network(seed), np.random.default_rng(seed)
    set_pu = rng.uniform(1.0, 1.02, (3, 1))
    inputs = varied_loads(net, 3, 0.3) | {
        "trafo.tap_pos": rng.uniform(-3, 4, (3, 2)),
        "trafo3w.tap_pos": rng.integers(-3, 4, (3, 1)),
        "shunt.step": rng.integers(0, 5, (3, 1)),
        "gen.p_mw": rng.uniform(0, 3, (3, 2)),
        "gen.vm_pu": np.tile(set_pu, 2),
        "dcline.vm_to_pu": set_pu,
        "dcline.p_mw": rng.uniform(-2, 2, (3, 1)),
        "ext_grid.vm_pu": rng.uniform(1.0, 1.03, (3, 1)),
        "ext_grid.va_degree": rng.uniform(-170, 170, (3, 1)),
        "sgen.scaling": rng.uniform(0, 2, (3, 1)),
        "storage.p_mw": rng.uniform(-1, 1, (3, 1)),
        "ward.qs_mvar": rng.uniform(-1, 1, (3, 1)),
    }
    assert_agrees(net, inputs, 2)
    assert_allclose(gm.load_flow(net).net.res_bus.vm_pu, by_runpp(net).res_bus.vm_pu, atol=1e-8)


def test_tabulated_taps_take_only_their_positions():
    net = with_tap_table(feeder(), [0])
    assert_agrees(net, {"trafo.tap_pos": [[-2], [1]]}, 1)
    with pytest.raises(gm.InputError, match=r"scenario 1: trafo 0 has no position 0\.5"):
        gm.BatchPowerFlow(net).run({"trafo.tap_pos": [[1], [0.5]]})


def test_threads_change_nothing():
    net = gm.cases.ieee30()
    inputs = varied_loads(net, 5000)
    one, two = (gm.BatchPowerFlow(net, threads=n).run(inputs) for n in (1, 2))
    assert_array_equal(one.va_degree, two.va_degree)


def test_working_memory_does_not_grow_with_the_batch():
    net = gm.cases.ieee30()
    batch, extra = gm.BatchPowerFlow(net, threads=1), []
    for count in (5000, 5000, 50000):
        inputs = varied_loads(net, count)
        tracemalloc.start()
        flows = batch.run(inputs)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        extra.append(peak - kept)
        assert flows.converged.all()
    assert extra[2] < 1.1 * extra[1]


def test_a_single_bus_and_an_empty_batch():
    net = empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    pp.create_load(net, 0, 0.1)
    batch = gm.BatchPowerFlow(net)
    assert_allclose(batch.run({"load.p_mw": [[0.2], [0.3]]})["ext_grid.p_mw"], [[0.2], [0.3]])
    assert batch.run({"load.p_mw": np.empty((0, 1))}).vm_pu.shape == (0, 1)
    assert gm.load_flow(net).net.res_ext_grid.p_mw[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"load.p_mv": [[1, 1]]}, "Did you mean 'load.p_mw'"),
        ({"load.p_mw": [1, 1]}, r"Give shape \(n, 2\)"),
        ({"load.p_mw": [["a", 1]]}, "no array of numbers"),
        ({"load.p_mw": [[1, 1]], "load.q_mvar": [[1, 1]] * 2}, "differ in their number of rows"),
        ({"gen.vm_pu": [[1.0, 1.01]]}, "machines at bus 3 have different voltage set points"),
        ([1, 2], "Give a dict"),
    ],
)
def test_bad_inputs_are_named(inputs, message):
    net = feeder()
    pp.create_gens(net, [3, 3], 1.0)
    with pytest.raises(gm.InputError, match=message):
        gm.BatchPowerFlow(net).run(inputs)
