import numpy as np
import pandapower as pp
import pytest

import gridmeta as gm
from networks import assert_agrees, by_runpp, feeder, line, varied_loads, with_tap_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def test_isolated_parts_are_reported_and_come_out_as_nan():
    net = feeder()
    net.line.loc[1, "in_service"] = False
    with pytest.warns(UserWarning, match="load 1: in service but cut off"):
        flows = gm.BatchPowerFlow(net).run()
    assert np.isnan(flows.vm_pu[0]).tolist() == [False, False, False, True]
    assert_agrees(net, {}, 0, flows)


def test_stored_power_flow_options_count():
    net = feeder()
    pp.set_user_pf_options(net, trafo_model="pi", trafo_loading="power", calculate_voltage_angles=False)
    assert_agrees(net, varied_loads(net, 1), 0)


def test_transformers_sharing_a_table_keep_their_own_positions():
    net = feeder()
    pp.create_transformer(net, 0, pp.create_bus(net, 20.0), "25 MVA 110/20 kV")
    together = gm.BatchPowerFlow(with_tap_table(net, [0, 1])).run({"trafo.tap_pos": [[-1, 1]]}).vm_pu[0]
    for position, bus in ((-1, 1), (1, 4)):
        net.trafo["tap_pos"] = position
        assert together[bus] == pytest.approx(by_runpp(net).res_bus.vm_pu[bus], abs=1e-8)


def test_zip_loads_that_runpp_averages_are_reported():
    net = feeder()
    line(net, 1, 3)
    pp.create_load(net, 3, 0.001, const_z_p_percent=100)
    with pytest.warns(UserWarning, match="load 1, load 2: like runpp"):
        flows = gm.BatchPowerFlow(net).run()
    assert_agrees(net, {}, 0, flows)
