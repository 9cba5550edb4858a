"""Empty networks are copies of one, and must share nothing."""

import pandapower as pp
from pandapower.toolbox import nets_equal

from gridmeta._grid.network.empty import empty_network


def test_filling_one_network_leaves_the_next_as_pandapower_creates_it():
    used = empty_network()
    bus = pp.create_bus(used, 20, min_vm_pu=0.9)
    pp.create_ext_grid(used, bus)
    pp.create_std_type(used, used.std_types["line"]["NAYY 4x50 SE"], "mine")
    used.load["owner"] = "me"
    used.gen.index.name = "unit"
    pp.set_user_pf_options(used, init="flat")

    fresh = empty_network("fresh", 100)
    assert nets_equal(fresh, pp.create_empty_network("fresh", sn_mva=100))
    assert fresh.bus.empty and "owner" not in fresh.load and fresh.gen.index.name is None
    assert "mine" not in fresh.std_types["line"] and not fresh.user_pf_options
