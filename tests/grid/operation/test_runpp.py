import pandapower as pp
import pandapower.networks as pn
import pytest

import gridmeta as gm
from gridmeta._grid.network.elements import copy_of
from gridmeta._grid.operation.runpp import default_start_vm_pu


@pytest.mark.parametrize("build", [gm.cases.ieee30, pn.case14, pn.example_simple])
def test_the_check_starts_where_a_plain_runpp_does(build):
    net = build()
    net.gen.loc[net.gen.index[0], "in_service"] = False
    pp.runpp(net, numba=False)
    assert default_start_vm_pu(net) == net._options["init_vm_pu"]


def test_a_copy_shares_nothing_through_its_empty_tables():
    net = gm.cases.ieee30()
    copied = copy_of(net)
    copied.motor.index.name = "changed"
    copied.motor["extra"] = 1.0
    pp.create_storage(copied, 0, p_mw=1.0, max_e_mwh=2.0)
    assert net.motor.index.name is None
    assert "extra" not in net.motor
    assert net.storage.empty
