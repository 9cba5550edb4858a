"""Reactive limits in batches, with ZIP loads and capability curves, held to runpp."""

import numpy as np
import pytest

import gridmeta as gm
from networks import assert_agrees, generator_network, varied_loads, with_capability_curve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("seed", range(5))
def test_zip_loads_at_the_buses_of_pinned_machines(seed):
    net = generator_network(seed, zip_loads=True)
    inputs = {**varied_loads(net, 2, 0.5), "gen.p_mw": np.random.default_rng(seed).uniform(0, 30, (2, 5))}
    assert_agrees(net, inputs, 1, enforce_q_lims=True)


@pytest.mark.parametrize("seed", range(4))
def test_capability_curves_bind_at_each_scenarios_power(seed):
    net = generator_network(seed)
    style = ["straightLineYValues", "constantYValue"][seed % 2]
    with_capability_curve(
        net, "gen", [0, 2, 4], [0.0, 15.0, 30.0], [-9.0, -6.0, -1.0], [12.0, 7.0, 0.5], style
    )
    with_capability_curve(net, "gen", [1], [0.0, 30.0], [-2.0, -2.0], [2.0, 2.0], style)
    with_capability_curve(net, "sgen", [0], [0.0, 8.0], [-4.0, 0.0], [4.0, 0.0], style)
    rng = np.random.default_rng(seed)
    inputs = {
        "gen.p_mw": rng.uniform(0, 35, (2, 5)),
        "gen.scaling": rng.uniform(0.5, 1.2, (2, 5)),
        "sgen.p_mw": [[0.5], [7.0]],
    }
    if seed >= 2:
        inputs["sgen.q_mvar"] = [[-5.0], [0.2]]
    flows = gm.BatchPowerFlow(net, enforce_q_lims=True).run(inputs)
    for scenario in range(2):
        assert_agrees(net, inputs, scenario, flows, enforce_q_lims=True)


def test_a_curve_that_runpp_would_not_read_gets_a_warning():
    net = with_capability_curve(generator_network(0), "gen", [1], [0.0, 30.0], [-2.0, -2.0], [2.0, 2.0])
    del net["q_capability_characteristic"]
    with pytest.warns(UserWarning, match="gen 1: runpp reads no capability curve"):
        gm.BatchPowerFlow(net, enforce_q_lims=True)
