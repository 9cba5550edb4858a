"""A low-voltage microgrid and a day of its profiles. Both are synthetic."""

from pathlib import Path

import pandapower
import pandas as pd

# The bus that a cable reaches, the one that it leaves, its length in km, and its type.
_CABLES = (
    ("workshop", "substation", 0.12, "NAYY 4x150 SE"),
    ("farm", "workshop", 0.25, "NAYY 4x120 SE"),
    ("village", "substation", 0.11, "NAYY 4x50 SE"),
    ("school", "village", 0.10, "NAYY 4x50 SE"),
)
# The usual MW and Mvar of each load.
_LOADS = {
    "workshop": (0.04, 0.010),
    "farm": (0.012, 0.003),
    "village": (0.06, 0.010),
    "school": (0.012, 0.002),
}


def microgrid() -> pandapower.pandapowerNet:
    """Return a 400 V microgrid with a diesel set, a battery, PV and wind.

    The village cable cannot carry the evening peak, so the diesel and the battery behind it must help.
    """
    net = pandapower.create_empty_network(name="microgrid")
    bus = {"grid": pandapower.create_bus(net, 20.0, name="grid")}
    for name in ("substation", *_LOADS):
        bus[name] = pandapower.create_bus(net, 0.4, name=name)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.06
    pandapower.create_ext_grid(net, bus["grid"], vm_pu=1.02, name="grid", min_p_mw=-0.25, max_p_mw=0.25)
    pandapower.create_transformer(
        net,
        bus["grid"],
        bus["substation"],
        "0.25 MVA 20/0.4 kV",
        name="substation",
        max_loading_percent=100.0,
    )
    for end, start, length_km, kind in _CABLES:
        pandapower.create_line(
            net, bus[start], bus[end], length_km, kind, f"{end} cable", max_loading_percent=100.0
        )
    for name, (p_mw, q_mvar) in _LOADS.items():
        pandapower.create_load(net, bus[name], p_mw, q_mvar, name=name)
    for name, place, kind, rating_mw in (("pv", "workshop", "PV", 0.18), ("wind", "farm", "WP", 0.03)):
        pandapower.create_sgen(
            net, bus[place], 0.0, name=name, type=kind, controllable=True, min_p_mw=0.0, max_p_mw=rating_mw
        )
    _add_diesel(net, bus["village"])
    _add_battery(net, bus["village"])
    return net


def microgrid_profiles() -> pd.DataFrame:
    """Return a synthetic spring day for `microgrid`, in hours: loads, available PV and wind, and prices."""
    return pd.read_csv(Path(__file__).with_name("microgrid_profiles.csv"), index_col="time", parse_dates=True)


def _add_diesel(net: pandapower.pandapowerNet, bus: int) -> None:
    limits = {"min_p_mw": 0.015, "max_p_mw": 0.06, "ramp_mw_per_h": 0.12, "min_up_h": 2.0, "min_down_h": 1.0}
    diesel = pandapower.create_sgen(
        net, bus, 0.0, name="diesel", type="diesel", controllable=True, start_eur=4.0, **limits
    )
    net.sgen["committable"] = net.sgen.index == diesel
    pandapower.create_poly_cost(net, diesel, "sgen", 310.0, cp0_eur=3.0, cp2_eur_per_mw2=900.0)


def _add_battery(net: pandapower.pandapowerNet, bus: int) -> None:
    limits = {"min_p_mw": -0.03, "max_p_mw": 0.03, "max_e_mwh": 0.1, "min_e_mwh": 0.01, "soc_percent": 40.0}
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_eur_per_mwh": 30.0}
    pandapower.create_storage(net, bus, 0.0, name="battery", controllable=True, **limits, **losses)
