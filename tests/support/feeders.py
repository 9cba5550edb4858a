"""Made-up feeders for schedules with many devices, and with volt/var."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd

from gridmeta._grid.network.empty import empty_network

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def pv_feeder(battery=False):
    """Five loads along a cable, whose two PV plants lift the voltage above its limit at noon."""
    net = empty_network("feeder")
    upstream = pp.create_bus(net, 110)
    pp.create_ext_grid(net, upstream, 1.03)
    buses = [pp.create_bus(net, 20, min_vm_pu=0.96, max_vm_pu=1.04) for _ in range(6)]
    pp.create_transformer(net, upstream, buses[0], "25 MVA 110/20 kV", max_loading_percent=100)
    for near, far in itertools.pairwise(buses):
        pp.create_line(net, near, far, 3, CABLE, max_loading_percent=100)
        pp.create_load(net, far, 0.8, 0.25)
    limits = {"min_p_mw": 0, "max_p_mw": 5, "min_q_mvar": -1, "max_q_mvar": 1}
    for bus in (buses[3], buses[5]):
        pp.create_sgen(net, bus, 0, sn_mva=5.5, controllable=True, type="PV", **limits)
    pp.create_shunt(net, buses[4], -0.3, step=0, max_step=3)
    net.trafo["controllable"] = True
    net.shunt["controllable"] = True
    if battery:
        limits = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": -1, "max_q_mvar": 1}
        pp.create_storage(net, buses[5], 0, 4, soc_percent=50, sn_mva=1.1, controllable=True, **limits)
        net.storage[["charge_efficiency", "discharge_efficiency"]] = 0.95
    return net


def sunny_days(steps=8, days=1, pv_mw=10.0, load_mw=3.0):
    hours = np.arange(steps * days) * 24 / steps
    evening = np.cos((hours - 19) / 24 * 2 * np.pi)
    columns = {
        "load_mw": load_mw * (1 + 0.5 * evening),
        "pv_mw": pv_mw * np.sin((hours - 6) / 12 * np.pi).clip(0),
        "buy_eur_per_mwh": 150 + 60 * evening,
        "sell_eur_per_mwh": 40 + 20 * evening,
    }
    return pd.DataFrame(columns, index=pd.Timestamp("2026-06-01") + pd.to_timedelta(hours, unit="h"))


def battery_feeder(batteries=16, seed=0):
    """Two cables with a load, a PV plant and a battery at each of so many buses."""
    rng = np.random.default_rng(seed)
    net = empty_network("battery feeder")
    station = pp.create_bus(net, 20)
    pp.create_ext_grid(net, station, 1.025)
    ends = [station, station]
    for number in range(batteries):
        bus = pp.create_bus(net, 20, min_vm_pu=0.97, max_vm_pu=1.04)
        pp.create_line(net, ends[number % 2], bus, 28 / batteries, CABLE, max_loading_percent=100)
        ends[number % 2] = bus
        pp.create_load(net, bus, rng.uniform(0.1, 0.3), 0.05)
        pp.create_sgen(net, bus, 0, sn_mva=rng.uniform(0.3, 0.6), controllable=True, type="PV")
        size_mw = rng.uniform(0.5, 1.5) * 5 / batteries
        pp.create_storage(
            net, bus, 0, rng.uniform(1, 3) * size_mw, sn_mva=size_mw, soc_percent=0, controllable=True
        )
    net.storage[["charge_efficiency", "discharge_efficiency"]] = 0.95
    return net


def step_net(net, plan, step):
    """Return the net with one row of a plan's table written into it, solved by runpp."""
    solved = pp.from_json_string(pp.to_json(net))
    for title, value in plan.iloc[step].items():
        table, index, column = [*title.split("."), "", ""][:3]
        if column in ("p_mw", "q_mvar", "vm_pu", "tap_pos", "step") and (table, column) != (
            "ext_grid",
            "p_mw",
        ):
            solved[table].loc[int(index), column] = value
    pp.runpp(solved, numba=False)
    return solved
