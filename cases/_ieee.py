"""The IEEE 30-, 57- and 118-bus dispatches. cases/README.md credits the data."""

import numpy as np
import pandapower as pp
import pandas as pd

from gridmeta._core.errors import InputError

from ._dispatch_elements import add_branches, add_generators, add_loads, add_shunts, read_table
from ._per_unit import network_of_buses

_MIN_GENERATOR_VM_PU = 0.95
_MAX_GENERATOR_VM_PU = 1.1

# ieee30
_HIGH_VOLTAGE_BUSES = {1, 2, 3, 4, 5, 6, 7, 8, 28}
_HIGH_KV = 132.0
_LOW_KV = 33.0
_CAPACITOR_BUSES = [10, 12, 15, 17, 20, 21, 23, 24, 29]
_SLACK_VM_PU = 1.05
_GEN_VM_PU = 1.03

# ieee57 and ieee118. Some of their lines join different levels, so all buses are given one.
_ONE_LEVEL_KV = 138.0


def ieee30(discrete: bool = False, valve_point: bool = False, *, fuels: bool = False) -> pp.pandapowerNet:
    """Build the IEEE 30-bus dispatch, in the form that reproduces Table 24 of Rizk-Allah (2021).

    It has 24 controls: five outputs, six voltages, four transformer ratios and nine capacitors.

    Parameters
    ----------
    discrete : bool, default False
        Hold the ratios to steps of 0.0125 and the capacitors to steps of 1 Mvar.
    valve_point : bool, default False
        Add a rectified sine to each fuel cost.
    fuels : bool, default False
        Give the generators at buses 1 and 2 two fuels each, in place of their costs.

    Returns
    -------
    pandapowerNet
        A new network on 100 MVA, with the limits, costs and emissions that `gridmeta.dispatch` reads. Its bus
        index counts from 0, and its bus names from 1.

    Examples
    --------
    >>> import gridmeta as gm
    >>> net = gm.cases.ieee30(discrete=True)
    >>> len(net.bus), len(net.trafo), len(net.shunt)
    (30, 4, 9)
    """
    if valve_point and fuels:
        raise InputError("ieee30 has no valve points for its several fuels. Choose valve_point or fuels.")
    generators = read_table("ieee30", "generators")
    generators["p_mw"] = (generators["min_p_mw"] + generators["max_p_mw"]) / 2
    generators["vm_pu"] = np.where(generators.index == 0, _SLACK_VM_PU, _GEN_VM_PU)

    vn_kv = [_HIGH_KV if bus in _HIGH_VOLTAGE_BUSES else _LOW_KV for bus in range(1, 31)]
    net = _network("ieee30", vn_kv, generators, load_vm_pu=(0.95, 1.05), discrete=discrete)
    add_shunts(
        net, pd.DataFrame({"bus": _CAPACITOR_BUSES, "supplied_mvar": 0}), most_mvar=5, discrete=discrete
    )
    net.shunt["name"] = None  # the names of its controls are in stored results

    emissions = read_table("ieee30", "emissions").drop(columns="bus")
    for column, values in emissions.items():
        net.ext_grid[column] = values.to_numpy()[:1]
        net.gen[column] = values.to_numpy()[1:]
    if valve_point:
        net.poly_cost["valve_eur"] = generators["valve_amplitude"].to_numpy()
        net.poly_cost["valve_rad_per_mw"] = generators["valve_rad_per_mw"].to_numpy()
    if fuels:
        _replace_costs(net, generators, read_table("ieee30", "fuels"))
    return net


def ieee57(discrete: bool = False) -> pp.pandapowerNet:
    """Build the IEEE 57-bus dispatch of the optimal-power-flow literature.

    It has 33 controls: six outputs, seven voltages, 17 transformer ratios and three capacitors.

    Parameters
    ----------
    discrete : bool, default False
        Hold the ratios to steps of 0.0125 and the capacitors to steps of 1 Mvar.

    Returns
    -------
    pandapowerNet
        A new network on 100 MVA. Its bus index counts from 0, and its bus names from 1.

    Examples
    --------
    >>> import gridmeta as gm
    >>> gm.dispatch_problem(gm.cases.ieee57()).dimension
    33
    """
    return _larger_case("ieee57", buses=57, most_mvar=20, discrete=discrete)


def ieee118(discrete: bool = False) -> pp.pandapowerNet:
    """Build the IEEE 118-bus dispatch of the optimal-power-flow literature.

    It has 128 controls: 53 outputs, 54 voltages, nine transformer ratios and 12 capacitors.

    Parameters
    ----------
    discrete : bool, default False
        Hold the ratios to steps of 0.0125 and the capacitors to steps of 1 Mvar.

    Returns
    -------
    pandapowerNet
        A new network on 100 MVA. Its bus index counts from 0, and its bus names from 1.

    Examples
    --------
    >>> import gridmeta as gm
    >>> gm.dispatch_problem(gm.cases.ieee118()).dimension
    128
    """
    return _larger_case("ieee118", buses=118, most_mvar=30, discrete=discrete)


def _larger_case(name: str, buses: int, most_mvar: int, discrete: bool) -> pp.pandapowerNet:
    generators = read_table(name, "generators")
    net = _network(name, [_ONE_LEVEL_KV] * buses, generators, load_vm_pu=(0.94, 1.06), discrete=discrete)
    add_shunts(net, read_table(name, "shunts"), most_mvar, discrete)
    return net


def _network(
    name: str, vn_kv: list[float], generators: pd.DataFrame, load_vm_pu: tuple[float, float], discrete: bool
) -> pp.pandapowerNet:
    """Return a case without its shunts. `load_vm_pu` are the limits of the buses without a generator."""
    net = network_of_buses(name, vn_kv)
    has_generator = net.bus.index.isin(generators["bus"] - 1)
    min_vm_pu, max_vm_pu = load_vm_pu
    net.bus["min_vm_pu"] = np.where(has_generator, _MIN_GENERATOR_VM_PU, min_vm_pu)
    net.bus["max_vm_pu"] = np.where(has_generator, _MAX_GENERATOR_VM_PU, max_vm_pu)
    add_branches(net, read_table(name, "branches"), discrete)
    add_loads(net, read_table(name, "loads"))
    add_generators(net, generators)
    return net


def _replace_costs(net: pp.pandapowerNet, generators: pd.DataFrame, fuels: pd.DataFrame) -> None:
    """Give some generators a row of poly_cost for each of their fuels."""
    cost_rows = pd.Index(generators["bus"]).get_indexer(fuels["bus"])
    fuel_costs = net.poly_cost.iloc[cost_rows].copy()
    for column, values in fuels.drop(columns="bus").items():
        fuel_costs[column] = values.to_numpy(float)
    net["poly_cost"] = pd.concat([fuel_costs, net.poly_cost.drop(index=cost_rows)], ignore_index=True)
