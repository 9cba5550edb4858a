"""Distributed slack in batches, held to runpp."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network
from networks import (
    assert_agrees,
    feeder,
    generator_network,
    random_network,
    two_islands,
    varied_loads,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("seed", range(6))
def test_random_nets_with_scaling_limits_and_several_slacks(seed):
    net = generator_network(seed, zip_loads=seed == 2)
    if seed % 3 == 0:
        pp.create_ext_grid(net, net.bus.index[6], 1.01, va_degree=40.0, slack_weight=seed)
        net.gen.loc[1, "slack"] = True
    rng = np.random.default_rng(seed)
    inputs = {**varied_loads(net, 10, 0.5), "gen.scaling": rng.uniform(0.5, 1.5, (10, 5))}
    assert_agrees(net, inputs, 9, distributed_slack=True, enforce_q_lims=seed % 2 == 1)


@pytest.mark.parametrize("seed", range(2))
def test_an_xward_takes_its_share_while_taps_move(seed):
    net = random_network(seed)
    pp.toolbox.create_continuous_bus_index(net)  # without this, runpp fails
    net.xward["slack_weight"] = 2.0
    net.gen["slack_weight"] = [0.1, 0.3]
    assert_agrees(net, {"trafo.tap_pos": [[0, 1], [2, 1]]}, 1, distributed_slack=True)


def test_a_tap_at_the_reference_counts():
    net = feeder()
    pp.create_gen(net, 3, 1.0, 1.0, slack_weight=1.0)
    assert_agrees(net, {"trafo.tap_pos": [[3]]}, 0, distributed_slack=True)


def test_machines_at_one_lone_bus_share_by_weight():
    net = empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0), slack_weight=1.0)
    pp.create_gen(net, 0, 2.0, slack_weight=3.0)
    pp.create_load(net, 0, 10.0)
    flows = gm.BatchPowerFlow(net, distributed_slack=True).run()
    assert_allclose([flows["ext_grid.p_mw"][0, 0], flows["gen.p_mw"][0, 0]], [2.0, 8.0])


def test_a_diverging_scenario_leaves_the_others_alone():
    net = generator_network(1)
    pp.set_user_pf_options(net, distributed_slack=True)
    batch = gm.BatchPowerFlow(net)
    inputs = varied_loads(net, 20)
    alone = batch.run(inputs)["gen.p_mw"]
    inputs["load.p_mw"][[2, 3]] *= [[np.nan], [1000.0]]
    mixed = batch.run(inputs)
    assert np.flatnonzero(~mixed.converged).tolist() == [2, 3]
    assert_array_equal(mixed["gen.p_mw"][4:], alone[4:])
    assert_agrees(net, inputs, 11, mixed)


@pytest.mark.parametrize(("weight", "message"), [(0.0, "adds up to 0"), (np.nan, "ext_grid 0: slack_weight")])
def test_unusable_weights_are_refused(weight, message):
    net = feeder()
    net.ext_grid["slack_weight"] = weight
    with pytest.raises(gm.InputError, match=message):
        gm.BatchPowerFlow(net, distributed_slack=True)


def test_several_islands_are_refused_as_by_runpp():
    with pytest.raises(gm.InputError, match="2 islands"):
        gm.BatchPowerFlow(two_islands(), distributed_slack=True)


def test_a_job_that_does_not_model_it_refuses_it_by_name():
    net = gm.cases.ieee30()
    pp.set_user_pf_options(net, distributed_slack=True)
    with pytest.raises(gm.InputError, match="distributed_slack"):
        gm.dispatch(net)
