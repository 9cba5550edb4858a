"""A low-voltage microgrid and a day of its profiles. Both are synthetic."""

from pathlib import Path
from typing import NamedTuple

import pandapower as pp
import pandas as pd

from gridmeta._grid.network.empty import empty_network


class _Consumer(NamedTuple):
    """A 400 V bus with its usual load, and the cable that feeds it."""

    name: str
    p_mw: float
    q_mvar: float
    fed_from: str
    cable_km: float
    cable_type: str


# The profiles know the loads by their index, which is their position here.
_CONSUMERS = (
    _Consumer("workshop", 0.04, 0.010, fed_from="substation", cable_km=0.12, cable_type="NAYY 4x150 SE"),
    _Consumer("farm", 0.012, 0.003, fed_from="workshop", cable_km=0.25, cable_type="NAYY 4x120 SE"),
    _Consumer("village", 0.06, 0.010, fed_from="substation", cable_km=0.11, cable_type="NAYY 4x50 SE"),
    _Consumer("school", 0.012, 0.002, fed_from="village", cable_km=0.10, cable_type="NAYY 4x50 SE"),
)


def microgrid() -> pp.pandapowerNet:
    """Build a synthetic 400 V microgrid with a diesel set, a battery, PV and wind.

    The village cable cannot carry the evening peak, so the diesel and the battery behind it must help.

    Returns
    -------
    pandapowerNet
        A new network, with the limits and costs that `gridmeta.schedule` reads.

    See Also
    --------
    microgrid_profiles : A day of forecasts for it.

    Examples
    --------
    >>> import gridmeta as gm
    >>> net = gm.cases.microgrid()
    >>> list(net.sgen["name"])
    ['pv', 'wind', 'diesel']
    """
    net = empty_network("microgrid")
    bus = _add_buses(net)
    _add_grid_connection(net, bus["grid"], bus["substation"])
    for consumer in _CONSUMERS:
        pp.create_line(
            net,
            from_bus=bus[consumer.fed_from],
            to_bus=bus[consumer.name],
            length_km=consumer.cable_km,
            std_type=consumer.cable_type,
            name=f"{consumer.name} cable",
            max_loading_percent=100.0,
        )
        pp.create_load(
            net, bus[consumer.name], p_mw=consumer.p_mw, q_mvar=consumer.q_mvar, name=consumer.name
        )
    _add_renewable(net, bus["workshop"], name="pv", kind="PV", rating_mw=0.18)
    _add_renewable(net, bus["farm"], name="wind", kind="WP", rating_mw=0.03)
    _add_diesel(net, bus["village"])
    _add_battery(net, bus["village"])
    return net


def microgrid_profiles() -> pd.DataFrame:
    """Read a synthetic spring day for `microgrid`.

    Returns
    -------
    DataFrame
        A row for each hour, indexed by time. The columns are named ``table.index.column``, and hold the loads
        and the available PV and wind in MW, and the buying and selling prices in EUR/MWh.

    Examples
    --------
    >>> import gridmeta as gm
    >>> profiles = gm.cases.microgrid_profiles()
    >>> len(profiles), profiles.columns[0]
    (24, 'load.0.p_mw')
    """
    path = Path(__file__).with_name("microgrid_profiles.csv")
    return pd.read_csv(path, index_col="time", parse_dates=True)


def _add_buses(net: pp.pandapowerNet) -> dict[str, int]:
    """Add the buses with their voltage limits, and return their indices by name."""
    bus = {
        "grid": pp.create_bus(net, vn_kv=20.0, name="grid"),
        "substation": pp.create_bus(net, vn_kv=0.4, name="substation"),
    }
    for consumer in _CONSUMERS:
        bus[consumer.name] = pp.create_bus(net, vn_kv=0.4, name=consumer.name)
    net.bus["min_vm_pu"] = 0.95
    net.bus["max_vm_pu"] = 1.06
    return bus


def _add_grid_connection(net: pp.pandapowerNet, hv_bus: int, lv_bus: int) -> None:
    pp.create_ext_grid(net, hv_bus, vm_pu=1.02, name="grid", min_p_mw=-0.25, max_p_mw=0.25)
    pp.create_transformer(
        net,
        hv_bus,
        lv_bus,
        std_type="0.25 MVA 20/0.4 kV",
        name="substation",
        max_loading_percent=100.0,
    )


def _add_renewable(net: pp.pandapowerNet, bus: int, *, name: str, kind: str, rating_mw: float) -> None:
    pp.create_sgen(
        net,
        bus,
        p_mw=0.0,
        name=name,
        type=kind,
        controllable=True,
        min_p_mw=0.0,
        max_p_mw=rating_mw,
    )


def _add_diesel(net: pp.pandapowerNet, bus: int) -> None:
    diesel = pp.create_sgen(
        net,
        bus,
        p_mw=0.0,
        name="diesel",
        type="diesel",
        controllable=True,
        min_p_mw=0.015,
        max_p_mw=0.06,
        start_eur=4.0,
        ramp_mw_per_h=0.12,
        min_up_h=2.0,
        min_down_h=1.0,
    )
    net.sgen["committable"] = net.sgen.index == diesel
    pp.create_poly_cost(net, diesel, "sgen", cp0_eur=3.0, cp1_eur_per_mw=310.0, cp2_eur_per_mw2=900.0)


def _add_battery(net: pp.pandapowerNet, bus: int) -> None:
    pp.create_storage(
        net,
        bus,
        p_mw=0.0,
        name="battery",
        controllable=True,
        min_p_mw=-0.03,
        max_p_mw=0.03,
        min_e_mwh=0.01,
        max_e_mwh=0.1,
        soc_percent=40.0,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        wear_eur_per_mwh=30.0,
    )
