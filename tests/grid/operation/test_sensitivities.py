"""The slopes from the Jacobian, against differences of runpp's results."""

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from gridmeta._grid.operation.limits import Limits
from gridmeta._grid.operation.sensitivities import Sensitivities, has_plain_jacobian
from gridmeta._grid.powerflow.flows import SolvedNet


def meshed():
    net = networks.case14()
    net.line["max_s_mva"] = 100.0
    net.trafo["max_angle_degree"] = 20.0
    net.line["min_angle_degree"] = -20.0
    return net


def three_windings():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20, 10)]
    pp.create_ext_grid(net, buses[0], max_q_mvar=10)
    pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pp.create_loads(net, buses[1:], [12, 8], [3, 1])
    return net


@pytest.mark.parametrize("build", [meshed, three_windings])
@pytest.mark.parametrize("column", ["p_mw", "q_mvar"])
def test_the_slopes_are_those_of_runpp(build, column):
    net = build()
    probe = pp.create_sgen(net, 0, 0.0)
    limits = Limits(net)
    grid = limits.grid
    assert has_plain_jacobian(limits)

    def quantities(bus, power):
        net.sgen.loc[probe, ["bus", column]] = bus, power
        pp.runpp(net, numba=False, tolerance_mva=1e-11)
        return np.append(net.res_ext_grid.p_mw, limits.excess(SolvedNet(net)))

    count = len(quantities(0, 0.0))
    voltage = net._ppc["internal"]["V"][np.argsort(grid.rank)]
    slopes = Sensitivities(limits).slopes(voltage[None], np.arange(count)[None])[0]
    for bus in (0, 1, len(net.bus) - 1):
        expected = (quantities(bus, 1e-3) - quantities(bus, -1e-3)) / 2e-3
        position = grid.node_of_bus[bus] + (grid.nodes if column == "q_mvar" else 0)
        assert slopes[:, position] == pytest.approx(expected, abs=1e-6)


def test_voltage_dependent_loads_are_left_to_power_flows():
    net = meshed()
    net.load["const_z_p_percent"] = 30.0
    assert not has_plain_jacobian(Limits(net))
