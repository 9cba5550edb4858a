"""Networks for tests, and runpp as the judge."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network


def by_runpp(net, **options):
    """Return a copy solved by pandapower alone."""
    net = copy.deepcopy(net)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runpp(net, **{"numba": False, "lightsim2grid": False, "tolerance_mva": 1e-10, **options})
    return net


def assert_agrees(net, inputs, scenario, flows=None, **options):
    """Every result of one scenario equals runpp's."""
    flows = flows or gm.BatchPowerFlow(net, **options).run(inputs)
    changed = copy.deepcopy(net)
    for key, values in inputs.items():
        table, column = key.split(".")
        changed[table][column] = np.asarray(values, float)[scenario]
    solved = by_runpp(changed, **options)
    assert flows.converged[scenario]
    assert_allclose(flows.vm_pu[scenario], solved.res_bus.vm_pu.loc[net.bus.index], atol=1e-7, rtol=0)
    assert_allclose(flows.va_degree[scenario], solved.res_bus.va_degree.loc[net.bus.index], atol=5e-6, rtol=0)
    for key in flows.keys():  # noqa: SIM118
        table, column = key.split(".")
        expected = solved[f"res_{table}"][column].reindex(net[table].index).to_numpy(float)
        assert_allclose(np.nan_to_num(flows[key][scenario]), np.nan_to_num(expected), atol=2e-4, err_msg=key)
    losses = sum(solved[f"res_{t}"].pl_mw.sum() for t in ("line", "trafo", "trafo3w", "impedance", "dcline"))
    if "p_from_mw" in solved.res_switch:
        losses += solved.res_switch.p_from_mw.sum() + solved.res_switch.p_to_mw.sum()
    assert flows.losses_mw[scenario] == pytest.approx(losses, abs=1e-5)


def varied_loads(net, count, spread=0.05):
    factor = np.random.default_rng(1).uniform(1 - spread, 1 + spread, (count, len(net.load)))
    return {f"load.{column}": net.load[column].to_numpy() * factor for column in ("p_mw", "q_mvar")}


def line(net, a, b, km=1.0, **columns):
    return pp.create_line_from_parameters(net, a, b, km, 0.12, 0.3, 10.0, 0.5, **columns)


def feeder(shift_degree=150.0):
    """110 kV slack, a transformer with taps, and three loaded 20 kV buses."""
    net = empty_network()
    pp.create_bus(net, 110.0)
    pp.create_buses(net, 3, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    net.trafo["shift_degree"] = shift_degree
    line(net, 1, 2, 4.0)
    line(net, 2, 3, 4.0)
    pp.create_loads(net, [2, 3], p_mw=[3.0, 4.0], q_mvar=[1.0, 1.0])
    return net


def two_islands(**link):
    """Power costs 10 on one side of a dcline and 50 on the other."""
    net = empty_network()
    pp.create_buses(net, 4, 110.0, min_vm_pu=0.95, max_vm_pu=1.05)
    for first, price in ((0, 10.0), (2, 50.0)):
        grid = pp.create_ext_grid(net, first, min_p_mw=0.0, max_p_mw=100.0)
        pp.create_poly_cost(net, grid, "ext_grid", price)
        line(net, first, first + 1, 5.0)
        pp.create_load(net, first + 1, 30.0, 5.0)
    reactive = {
        f"{side}_q_{end}_mvar": q for side, q in (("min", -10), ("max", 10)) for end in ("from", "to")
    }
    link = {"from_bus": 1, "to_bus": 3, "p_mw": 5.0, "max_p_mw": 20.0, **reactive, **link}
    pp.create_dcline(net, loss_percent=10.0, loss_mw=0.5, vm_from_pu=1.0, vm_to_pu=1.0, **link)
    return net


def with_tap_table(net, rows):
    """Let these transformers share one table, in which ratio, angle and impedance all change."""
    steps = np.arange(-2, 3)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {
            "id_characteristic": 0,
            "step": steps,
            "voltage_ratio": 1 + 0.02 * steps + 0.002 * steps**2,
            "angle_deg": 0.3 * steps,
            "vk_percent": 12 + 0.5 * steps,
            "vkr_percent": 0.3,
        }
    )
    net.trafo.loc[rows, ["tap_dependency_table", "id_characteristic_table", "tap_changer_type"]] = (
        True,
        0,
        "Tabular",
    )
    return net


def random_network(seed):
    """A meshed three-level net with shuffled indices and one of every kind of element."""
    rng = np.random.default_rng(seed)
    net = empty_network(sn_mva=float(rng.choice([1, 10, 100])))
    index = rng.permutation(40)[:12]
    high, medium, low = index[:3], index[3:10], index[10:]
    for buses, kv in ((high, 110.0), (medium, 20.0), (low, 10.0)):
        pp.create_buses(net, len(buses), kv, index=buses)
    pp.create_ext_grid(net, high[0], 1.02, va_degree=rng.uniform(-30, 30))
    for a, b in [(0, 1), (1, 2), (2, 0)]:
        line(net, high[a], high[b], rng.uniform(5, 30), index=9 - a, parallel=int(rng.integers(1, 3)))
    for k in range(1, 6):
        line(net, medium[rng.integers(k)], medium[k], rng.uniform(0.5, 3), g_us_per_km=1.0)
    pp.create_switch(net, medium[5], line(net, medium[0], medium[5]), "l", closed=bool(rng.integers(2)))
    pp.create_switch(net, medium[2], medium[6], "b", z_ohm=float(rng.choice([0, 0.3])))
    pp.create_impedance(net, low[0], low[1], 0.01, 0.03, 10.0, rtf_pu=0.012, xtf_pu=0.028, bf_pu=0.01)
    shift = float(rng.choice([0, 30, 150]))
    for bus, row in ((high[1], 5), (high[2], 2)):
        kind = str(rng.choice(["Ratio", "Symmetrical", "Ideal"]))
        degree = float(rng.choice([0.0, 0.4 if kind == "Ideal" else 60.0]))
        pp.create_transformer_from_parameters(
            net,
            hv_bus=bus,
            lv_bus=medium[0],
            sn_mva=25,
            vn_hv_kv=112,
            vn_lv_kv=20.5,
            vkr_percent=0.3,
            vk_percent=12,
            pfe_kw=14,
            i0_percent=0.07,
            shift_degree=shift,
            **_tap(rng, ["hv", "lv"], kind, np.nan if kind == "Ideal" and degree else 1.2, degree),
            index=row,
        )
    pp.create_transformer3w_from_parameters(
        net,
        hv_bus=high[2],
        mv_bus=medium[1],
        lv_bus=low[0],
        vn_hv_kv=110,
        vn_mv_kv=20,
        vn_lv_kv=10,
        sn_hv_mva=40,
        sn_mv_mva=25,
        sn_lv_mva=15,
        vk_hv_percent=10,
        vk_mv_percent=11,
        vk_lv_percent=12,
        vkr_hv_percent=0.3,
        vkr_mv_percent=0.31,
        vkr_lv_percent=0.32,
        pfe_kw=30,
        i0_percent=0.1,
        shift_mv_degree=shift,
        shift_lv_degree=150,
        **_tap(rng, ["hv", "mv", "lv"], "Ratio", 1.0, float(rng.choice([0, 20]))),
        tap_at_star_point=bool(rng.integers(2)),
    )
    pp.create_loads(net, [*medium[1:], low[1]], rng.uniform(0, 3, 7), rng.uniform(0, 1, 7), scaling=0.9)
    pp.create_load(net, medium[3], 50.0, in_service=False)
    pp.create_load(net, low[0], 2.0, 0.5, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=60)
    pp.create_gens(
        net, [medium[4]] * 2, [2.0, 1.0], 1.01, min_q_mvar=[-2, -1], max_q_mvar=[3, 1], scaling=0.8
    )
    pp.create_sgen(net, medium[3], 1.5, 0.2, scaling=1.1)
    pp.create_storage(net, medium[5], -0.5, 2.0, q_mvar=0.1)
    pp.create_motor(net, low[1], 0.4, 0.85)
    pp.create_shunt(net, medium[2], -0.5, 0.01, vn_kv=21.0, step=2, max_step=4)
    pp.create_ward(net, high[1], 1.0, 0.3, 0.5, 0.2)
    pp.create_xward(net, high[2], 1.0, 0.3, 0.5, 0.2, 5.0, 60.0, 1.01)
    pp.create_dcline(net, high[1], medium[4], 1.0, 2.0, 0.05, 1.02, 1.01)
    return net


def _tap(rng, sides, kind, percent, degree):
    limits = {"tap_neutral": 1, "tap_min": -4, "tap_max": 5, "tap_pos": int(rng.integers(-2, 4))}
    steps = {"tap_step_percent": percent, "tap_step_degree": degree}
    return {"tap_side": str(rng.choice(sides)), "tap_changer_type": kind, **limits, **steps}


def two_buses(r_pu, x_pu, p_pu, q_pu, **load):
    """A slack at 1 p.u. and one load behind an impedance, on a base of 100 MVA."""
    net = empty_network(sn_mva=100.0)
    pp.create_buses(net, 2, 110.0)
    pp.create_ext_grid(net, 0)
    pp.create_impedance(net, 0, 1, r_pu, x_pu, 100.0)
    pp.create_load(net, 1, 100 * p_pu, 100 * q_pu, **load)
    return net


def generator_network(seed, zip_loads=False):
    """A meshed 110 kV net with tight Q limits and slack weights. Gens share a bus, and one is beside the ext_grid."""
    rng = np.random.default_rng(seed)
    net = empty_network(sn_mva=float(rng.choice([1, 100])))
    buses = pp.create_buses(net, 8, 110.0, index=rng.permutation(20)[:8])
    pp.create_ext_grid(net, buses[0], 1.02, va_degree=rng.uniform(-20, 20), slack_weight=rng.choice([0, 1]))
    first = [*(buses[rng.integers(k)] for k in range(1, 8)), buses[7], buses[6]]
    second = [*buses[1:], buses[0], buses[1]]
    pp.create_lines_from_parameters(net, first, second, rng.uniform(5, 30, 9), 0.12, 0.3, 10.0, 0.5)
    shares = {f"const_{kind}_{part}_percent": rng.uniform(0, 50, 8) for kind in "zi" for part in "pq"}
    pp.create_loads(net, buses, rng.uniform(2, 20, 8), rng.uniform(0, 8, 8), **(shares if zip_loads else {}))
    pp.create_gens(
        net,
        buses[[0, 2, 4, 4, 5]],
        rng.uniform(5, 20, 5),
        [1.02, 1.015, 1.01, 1.01, 1.025],
        min_q_mvar=-rng.uniform(1, 10, 5),
        max_q_mvar=rng.uniform(1, 15, 5),
        scaling=rng.uniform(0.7, 1.2, 5),
    )
    net.gen["slack_weight"] = [*rng.choice([0, 0.5, 2], 4), 1.0]
    pp.create_sgen(net, buses[3], 4.0, 3.0, scaling=0.8)
    return net


def with_capability_curve(net, table, rows, p_mw, q_min_mvar, q_max_mvar, style="straightLineYValues"):
    """Give these gens or sgens one more curve."""
    known = net.get("q_capability_curve_table", pd.DataFrame({"id_q_capability_curve": []}))
    curve = known["id_q_capability_curve"].nunique()
    points = {
        "id_q_capability_curve": curve,
        "p_mw": p_mw,
        "q_min_mvar": q_min_mvar,
        "q_max_mvar": q_max_mvar,
    }
    net["q_capability_curve_table"] = pd.concat(
        [known, pd.DataFrame(points)] if curve else [pd.DataFrame(points)]
    )
    net[table].loc[rows, "id_q_capability_characteristic"] = curve
    net[table].loc[rows, "curve_style"] = style
    create_q_capability_characteristics_object(net)
    for name in ("gen", "sgen"):
        if "id_q_capability_characteristic" in net[name]:
            net[name]["reactive_capability_curve"] = net[name]["id_q_capability_characteristic"].notna()
    return net


def add_shifting_impedance(net, a, b, z_pu, charging_pu, ratio):
    """Add a transformer with a complex ratio at `a` as an asymmetric impedance, on the net's base."""
    to_to = 1 / z_pu + 0.5j * charging_pu
    forward = z_pu * np.conj(ratio)
    backward = z_pu * ratio
    at_from = to_to / abs(ratio) ** 2 - 1 / forward
    at_to = to_to - 1 / backward
    shunts = {"gf_pu": at_from.real, "bf_pu": at_from.imag, "gt_pu": at_to.real, "bt_pu": at_to.imag}
    return pp.create_impedance(
        net,
        a,
        b,
        forward.real,
        forward.imag,
        net.sn_mva,
        rtf_pu=backward.real,
        xtf_pu=backward.imag,
        **shunts,
    )


def with_couplers(net, rng, z_pu):
    """Move each gen and the first loads to a new bus behind a tiny impedance."""
    for table in ("gen", "load"):
        for bus in net[table].bus.unique()[1:4]:
            new_bus = pp.create_bus(net, net.bus.vn_kv[bus])
            pp.create_impedance(net, bus, new_bus, z_pu * rng.choice([0, 0.5]), z_pu, net.sn_mva)
            net[table].loc[net[table].bus == bus, "bus"] = new_bus
    return net
