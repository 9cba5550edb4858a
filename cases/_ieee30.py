"""The IEEE 30-bus dispatch. cases/README.md credits the data, whose tables number the buses from 1."""

from importlib.resources import files

import numpy as np
import pandapower as pp
import pandas as pd

from ._per_unit import BASE_MVA, add_lines, branch_names, network_of_buses

_BUSES = range(1, 31)
_HIGH_VOLTAGE_BUSES = {1, 2, 3, 4, 5, 6, 7, 8, 28}
_HIGH_KV = 132.0
_LOW_KV = 33.0

_MIN_VM_PU = 0.95
_MAX_VM_PU = 1.05
_MAX_GENERATOR_VM_PU = 1.1

# Eight steps each way give ratios from 0.9 to 1.1.
_RATIO_STEP = 0.0125
_TAP_STEPS = 8

_CAPACITOR_BUSES = np.array([10, 12, 15, 17, 20, 21, 23, 24, 29])
_CAPACITOR_STEPS = 5  # of 1 Mvar each

_GENERATOR_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def ieee30(discrete: bool = False, valve_point: bool = False) -> pp.pandapowerNet:
    """Build the IEEE 30-bus dispatch, in the form that reproduces Table 24 of Rizk-Allah (2021).

    It has 24 controls: five outputs, six voltages, four transformer ratios and nine capacitors.

    Parameters
    ----------
    discrete : bool, default False
        Hold the ratios to steps of 0.0125 and the capacitors to steps of 1 Mvar.
    valve_point : bool, default False
        Add a rectified sine to each fuel cost.

    Returns
    -------
    pandapowerNet
        A new network on 100 MVA, with the limits and costs that `gridmeta.dispatch` reads. Its bus index
        counts from 0, and its bus names from 1.

    Examples
    --------
    >>> import gridmeta as gm
    >>> net = gm.cases.ieee30(discrete=True)
    >>> len(net.bus), len(net.trafo), len(net.shunt)
    (30, 4, 9)
    """
    branches = _read_table("branches")
    generators = _read_table("generators")
    is_transformer = branches["base_ratio"].notna()

    vn_kv = [_HIGH_KV if bus in _HIGH_VOLTAGE_BUSES else _LOW_KV for bus in _BUSES]
    net = network_of_buses("ieee30", vn_kv)
    has_generator = net.bus.index.isin(generators["bus"] - 1)
    net.bus["min_vm_pu"] = _MIN_VM_PU
    net.bus["max_vm_pu"] = np.where(has_generator, _MAX_GENERATOR_VM_PU, _MAX_VM_PU)

    add_lines(net, branches[~is_transformer])
    _add_transformers(net, branches[is_transformer], discrete)
    _add_loads(net, _read_table("loads"))
    _add_capacitors(net, discrete)

    # The first generator is the slack. The cost table gets its rows in the same order.
    _add_slack(net, generators.iloc[0])
    _add_generators(net, generators.iloc[1:])
    if valve_point:
        net.poly_cost["valve_eur"] = generators["valve_amplitude"].to_numpy()
        net.poly_cost["valve_rad_per_mw"] = generators["valve_rad_per_mw"].to_numpy()
    return net


def _read_table(name: str) -> pd.DataFrame:
    path = files(__package__) / "ieee30_data" / f"{name}.csv"
    with path.open() as file:
        return pd.read_csv(file)


def _add_transformers(net: pp.pandapowerNet, transformers: pd.DataFrame, discrete: bool) -> None:
    """Add lossless transformers, whose taps are controls."""
    rating_mva = transformers["max_s_mva"].to_numpy()
    tap_position = (transformers["base_ratio"].to_numpy() - 1) / _RATIO_STEP
    if discrete:
        tap_position = tap_position.round()
    pp.create_transformers_from_parameters(
        net,
        hv_buses=transformers["from_bus"].to_numpy() - 1,
        lv_buses=transformers["to_bus"].to_numpy() - 1,
        sn_mva=rating_mva,
        vn_hv_kv=_HIGH_KV,
        vn_lv_kv=_LOW_KV,
        vkr_percent=0.0,
        vk_percent=100 * transformers["x_pu"].to_numpy() * rating_mva / BASE_MVA,
        pfe_kw=0.0,
        i0_percent=0.0,
        tap_side="hv",
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_min=-_TAP_STEPS,
        tap_max=_TAP_STEPS,
        tap_step_percent=100 * _RATIO_STEP,
        tap_pos=tap_position,
        name=branch_names(transformers),
    )
    net.trafo["max_s_mva"] = rating_mva
    net.trafo["controllable"] = True
    net.trafo["continuous"] = not discrete


def _add_loads(net: pp.pandapowerNet, loads: pd.DataFrame) -> None:
    loads = loads[loads["p_mw"] > 0]  # the table lists every bus
    pp.create_loads(
        net,
        buses=loads["bus"].to_numpy() - 1,
        p_mw=loads["p_mw"].to_numpy(),
        q_mvar=loads["q_mvar"].to_numpy(),
    )


def _add_capacitors(net: pp.pandapowerNet, discrete: bool) -> None:
    """Add the capacitors as controls, switched off."""
    pp.create_shunts(net, _CAPACITOR_BUSES - 1, q_mvar=-1.0, vn_kv=_LOW_KV, step=0, max_step=_CAPACITOR_STEPS)
    net.shunt["controllable"] = True
    net.shunt["continuous"] = not discrete


def _add_slack(net: pp.pandapowerNet, generator: pd.Series) -> None:
    bus = int(generator["bus"])
    limits = {column: generator[column] for column in _GENERATOR_LIMITS}
    slack = pp.create_ext_grid(net, bus - 1, vm_pu=1.05, name=f"G{bus}", controllable=True, **limits)
    pp.create_poly_cost(
        net,
        slack,
        "ext_grid",
        cp1_eur_per_mw=generator["cost_per_mw"],
        cp2_eur_per_mw2=generator["cost_per_mw2"],
    )


def _add_generators(net: pp.pandapowerNet, generators: pd.DataFrame) -> None:
    """Add generators that start in the middle of their range."""
    limits = {column: generators[column].to_numpy(float) for column in _GENERATOR_LIMITS}
    indices = pp.create_gens(
        net,
        buses=generators["bus"].to_numpy() - 1,
        p_mw=(limits["min_p_mw"] + limits["max_p_mw"]) / 2,
        vm_pu=1.03,
        name=[f"G{bus}" for bus in generators["bus"]],
        controllable=True,
        **limits,
    )
    pp.create_poly_costs(
        net,
        indices,
        "gen",
        cp1_eur_per_mw=generators["cost_per_mw"].to_numpy(),
        cp2_eur_per_mw2=generators["cost_per_mw2"].to_numpy(),
    )
