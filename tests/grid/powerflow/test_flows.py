import numpy as np
import pandapower as pp
import pytest

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network
from gridmeta._grid.powerflow.flows import SolvedNet
from networks import by_runpp, line

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def test_losses_are_generation_less_demand_with_a_resistive_switch():
    net = empty_network()
    pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 0, line(net, 0, 1), "l", index=8)
    pp.create_switch(net, 1, 2, "b", index=3)
    pp.create_switch(net, 2, 3, "b", z_ohm=1.0, index=5)
    pp.create_switch(net, 3, 4, "b", z_ohm=1.0, closed=False, index=1)
    pp.create_load(net, 3, 10.0)
    lost_mw = by_runpp(net).res_ext_grid.p_mw[0] - 10
    assert gm.load_flow(net).figures["losses_mw"] == pytest.approx(lost_mw, abs=1e-6)
    assert gm.BatchPowerFlow(net).run().losses_mw[0] == pytest.approx(lost_mw, abs=1e-6)


def test_a_transformer_with_a_dead_winding_is_loaded_by_its_live_ones():
    net = empty_network()
    pp.create_buses(net, 3, [110.0, 20.0, 10.0], in_service=[True, True, False])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, 110, 20, 10, 10, 10, 5, 8, 8, 8, 0.3, 0.3, 0.3, 0, 0
    )
    pp.create_load(net, 1, 20.0)
    solved = by_runpp(net)
    expected = 100 * solved.res_trafo3w.i_hv_ka[0] * 110 * np.sqrt(3) / 10
    for state in (SolvedNet(solved), gm.BatchPowerFlow(net).run()):
        assert state["trafo3w.loading_percent"][0, 0] == pytest.approx(expected)
