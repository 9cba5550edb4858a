"""The papers' three- and five-bus load flows. cases/README.md credits the data."""

import pandapower as pp
import pandas as pd

from ._per_unit import add_lines, network_of_buses

_VN_KV = 230.0  # our choice, which changes no per-unit result
_LINE_COLUMNS = ["from_bus", "to_bus", "r_pu", "x_pu", "b_pu"]


def three_bus() -> pp.pandapowerNet:
    """Build Saadat's three-bus load flow: a slack and two loads.

    Returns
    -------
    pandapowerNet
        A new network on 100 MVA. Its bus index counts from 0, and its bus names from 1.

    Examples
    --------
    >>> import gridmeta as gm
    >>> net = gm.cases.three_bus()
    >>> net.load["p_mw"].tolist()
    [256.6, 138.6]
    """
    lines = [
        (1, 2, 0.02, 0.04, 0.0),
        (1, 3, 0.01, 0.03, 0.0),
        (2, 3, 0.0125, 0.025, 0.0),
    ]
    net = network_of_buses("three_bus", [_VN_KV] * 3)
    add_lines(net, pd.DataFrame(lines, columns=_LINE_COLUMNS))
    pp.create_ext_grid(net, bus=0, vm_pu=1.05)
    pp.create_loads(net, buses=[1, 2], p_mw=[256.6, 138.6], q_mvar=[110.2, 45.2])
    return net


def five_bus() -> pp.pandapowerNet:
    """Build the five-bus load flow of Rizk-Allah (2021), Table 17: a slack, two generators and four loads.

    Returns
    -------
    pandapowerNet
        A new network on 100 MVA. Its bus index counts from 0, and its bus names from 1.

    Examples
    --------
    >>> import gridmeta as gm
    >>> net = gm.cases.five_bus()
    >>> net.gen["vm_pu"].tolist()
    [1.045, 1.03]
    """
    lines = [
        (1, 2, 0.02, 0.06, 0.06),
        (1, 3, 0.08, 0.24, 0.05),
        (2, 3, 0.06, 0.18, 0.04),
        (2, 4, 0.06, 0.18, 0.04),
        (2, 5, 0.04, 0.12, 0.03),
        (3, 4, 0.01, 0.03, 0.02),
        (4, 5, 0.08, 0.24, 0.05),
    ]
    net = network_of_buses("five_bus", [_VN_KV] * 5)
    add_lines(net, pd.DataFrame(lines, columns=_LINE_COLUMNS))
    pp.create_ext_grid(net, bus=0, vm_pu=1.06)
    pp.create_gens(net, buses=[1, 2], p_mw=[40.0, 30.0], vm_pu=[1.045, 1.03])
    pp.create_loads(net, buses=[1, 2, 3, 4], p_mw=[20.0, 20.0, 50.0, 60.0], q_mvar=[10.0, 15.0, 30.0, 40.0])
    return net
