"""The papers' three-, five- and thirty-bus networks. cases/README.md credits the data."""

from importlib.resources import files
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

_BASE_MVA = 100.0
_RATIO_STEP = 0.0125
_CAPACITOR_BUSES = np.array([10, 12, 15, 17, 20, 21, 23, 24, 29])


def three_bus() -> Any:
    """Saadat's three-bus load flow: a slack and two loads."""
    net = _buses("three_bus", [230.0] * 3)
    _add_lines(net, [(1, 2, 0.02, 0.04, 0), (1, 3, 0.01, 0.03, 0), (2, 3, 0.0125, 0.025, 0)])
    pp.create_ext_grid(net, 0, vm_pu=1.05)
    pp.create_loads(net, [1, 2], p_mw=[256.6, 138.6], q_mvar=[110.2, 45.2])
    return net


def five_bus() -> Any:
    """The five-bus load flow of Rizk-Allah 2021, Table 17: a slack, two generators and four loads."""
    net = _buses("five_bus", [230.0] * 5)
    lines = [
        (1, 2, 0.02, 0.06, 0.06),
        (1, 3, 0.08, 0.24, 0.05),
        (2, 3, 0.06, 0.18, 0.04),
        (2, 4, 0.06, 0.18, 0.04),
        (2, 5, 0.04, 0.12, 0.03),
        (3, 4, 0.01, 0.03, 0.02),
        (4, 5, 0.08, 0.24, 0.05),
    ]
    _add_lines(net, lines)
    pp.create_ext_grid(net, 0, vm_pu=1.06)
    pp.create_gens(net, [1, 2], p_mw=[40.0, 30.0], vm_pu=[1.045, 1.03])
    pp.create_loads(net, [1, 2, 3, 4], p_mw=[20.0, 20.0, 50.0, 60.0], q_mvar=[10.0, 15.0, 30.0, 40.0])
    return net


def ieee30(discrete: bool = False, valve_point: bool = False) -> Any:
    """The IEEE 30-bus dispatch with 24 controls: five outputs, six voltages, four ratios, nine capacitors.

    `discrete` holds ratios to steps of 0.0125 and capacitors to steps of 1 Mvar.
    `valve_point` adds a rectified sine to each fuel cost.
    """
    branches, units, loads = (_data(name) for name in ("branches", "generators", "loads"))
    net = _buses("ieee30", [132.0 if bus <= 8 or bus == 28 else 33.0 for bus in range(1, 31)])
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = (
        0.95,
        np.where(net.bus.index.isin(units["bus"] - 1), 1.1, 1.05),
    )
    lines = branches[branches["base_ratio"].isna()]
    _add_lines(net, lines[["from_bus", "to_bus", "r_pu", "x_pu", "b_pu"]], lines["max_s_mva"].to_numpy())
    _add_transformers(net, branches.dropna(), discrete)
    loads = loads[loads["p_mw"] > 0]
    pp.create_loads(net, loads["bus"].to_numpy() - 1, loads["p_mw"].to_numpy(), loads["q_mvar"].to_numpy())
    pp.create_shunts(net, _CAPACITOR_BUSES - 1, q_mvar=-1.0, vn_kv=33.0, step=0, max_step=5)
    net.shunt["controllable"], net.shunt["continuous"] = True, not discrete
    _add_units(net, units, valve_point)
    return net


def _data(name: str) -> pd.DataFrame:
    with (files(__package__) / "ieee30_data" / f"{name}.csv").open() as file:
        return pd.read_csv(file)


def _buses(name: str, vn_kv: list[float]) -> Any:
    """The index counts from 0; the names keep the papers' numbers."""
    net = pp.create_empty_network(name, sn_mva=_BASE_MVA)
    pp.create_buses(net, len(vn_kv), vn_kv, name=[f"Bus {i + 1}" for i in range(len(vn_kv))])
    return net


def _add_lines(net: Any, rows: Any, max_s_mva: Any = None) -> None:
    """Rows are from bus, to bus, r, x and total charging in p.u."""
    near, far, r_pu, x_pu, b_pu = np.asarray(rows, dtype=float).T
    near, far = near.astype(int) - 1, far.astype(int) - 1
    kv = net.bus["vn_kv"].to_numpy()[near]
    ohm = kv**2 / _BASE_MVA
    c_nf = b_pu / ohm / (2 * np.pi * net.f_hz) * 1e9
    max_i_ka = (500.0 if max_s_mva is None else max_s_mva) / (np.sqrt(3) * kv)  # only for reading the loading
    names = [f"{a + 1}-{b + 1}" for a, b in zip(near, far, strict=True)]
    pp.create_lines_from_parameters(net, near, far, 1.0, r_pu * ohm, x_pu * ohm, c_nf, max_i_ka, name=names)
    if max_s_mva is not None:
        net.line["max_s_mva"] = max_s_mva


def _add_transformers(net: Any, rows: pd.DataFrame, discrete: bool) -> None:
    near, far, x_pu, mva, ratio = (
        rows[c].to_numpy() for c in ("from_bus", "to_bus", "x_pu", "max_s_mva", "base_ratio")
    )
    position = (ratio - 1) / _RATIO_STEP
    pp.create_transformers_from_parameters(
        net,
        near - 1,
        far - 1,
        sn_mva=mva,
        vn_hv_kv=132.0,
        vn_lv_kv=33.0,
        vkr_percent=0.0,
        vk_percent=100 * x_pu * mva / _BASE_MVA,
        pfe_kw=0.0,
        i0_percent=0.0,
        tap_side="hv",
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_min=-8,
        tap_max=8,
        tap_step_percent=100 * _RATIO_STEP,
        tap_pos=position.round() if discrete else position,
        name=[f"{a}-{b}" for a, b in zip(near, far, strict=True)],
    )
    net.trafo["max_s_mva"], net.trafo["controllable"], net.trafo["continuous"] = mva, True, not discrete


def _add_units(net: Any, units: pd.DataFrame, valve_point: bool) -> None:
    """The first unit is the slack. The others start in the middle of their range."""
    buses, names = units["bus"].to_numpy() - 1, [f"G{bus}" for bus in units["bus"]]
    limits = {c: units[c].to_numpy(float) for c in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")}
    pp.create_ext_grid(
        net, buses[0], 1.05, name=names[0], controllable=True, **{c: v[0] for c, v in limits.items()}
    )
    limits = {column: values[1:] for column, values in limits.items()}
    p_mw = (limits["min_p_mw"] + limits["max_p_mw"]) / 2
    gens = pp.create_gens(net, buses[1:], p_mw, vm_pu=1.03, name=names[1:], controllable=True, **limits)
    linear, quadratic = units["cost_per_mw"].to_numpy(), units["cost_per_mw2"].to_numpy()
    pp.create_poly_cost(net, 0, "ext_grid", linear[0], cp2_eur_per_mw2=quadratic[0])
    pp.create_poly_costs(net, gens, "gen", linear[1:], cp2_eur_per_mw2=quadratic[1:])
    if valve_point:
        net.poly_cost["valve_eur"] = units["valve_amplitude"].to_numpy()
        net.poly_cost["valve_rad_per_mw"] = units["valve_rad_per_mw"].to_numpy()
