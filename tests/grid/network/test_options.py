"""Each stored option counts in the search and in the check alike, or is named in a note."""

import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from networks import by_runpp, feeder, generator_network, random_network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize(
    "options",
    [
        {"trafo_model": "pi", "trafo3w_losses": "star", "switch_rx_ratio": 0.5, "trafo_loading": "power"},
        {"voltage_depend_loads": False, "neglect_open_switch_branches": True, "tolerance_mva": 1e-2},
        {"calculate_voltage_angles": False, "enforce_q_lims": True, "delta_q": 0.1},
        {"consider_line_temperature": True, "distributed_slack": True},
    ],
)
def test_options_that_change_the_model_count(options):
    net = random_network(3)
    pp.toolbox.create_continuous_bus_index(net)  # without this, runpp cannot distribute a slack
    net.line["temperature_degree_celsius"] = 80.0
    net.line["alpha"] = 0.004
    net.gen["slack_weight"] = 1.0
    pp.set_user_pf_options(net, **options)
    result = gm.load_flow(net)
    expected = by_runpp(net, max_iteration=50)
    assert result.feasible and not any("user_pf_options" in note for note in result.notes)
    assert result.net.user_pf_options == options
    assert_allclose(result.net.res_bus.vm_pu, expected.res_bus.vm_pu, atol=1e-8)
    assert_allclose(result.net.res_trafo.loading_percent, expected.res_trafo.loading_percent, atol=1e-5)


def test_the_other_options_are_named_and_change_nothing():
    net = feeder()
    pp.create_load(net, pp.create_bus(net, 20.0), 1.0)
    expected = by_runpp(net)
    options = {"algorithm": "gs", "max_iteration": 1, "check_connectivity": False, "only_v_results": True}
    pp.set_user_pf_options(net, **options, init="results", trafo_modell="pi")
    result = gm.load_flow(net)
    assert result.feasible
    assert all(name in result.notes[-1] for name in net.user_pf_options)
    assert_allclose(result.net.res_line.i_ka, expected.res_line.i_ka)


def test_pinning_one_machine_at_a_time_is_named():
    net = generator_network(1)
    pp.set_user_pf_options(net, enforce_q_lims=2)
    result = gm.load_flow(net)
    assert result.feasible and "enforce_q_lims=2" in result.notes[-1]
