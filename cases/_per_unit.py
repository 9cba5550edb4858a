"""From the papers' per-unit tables to pandapower's buses and lines.

The papers number their buses from 1. pandapower's index counts from 0, and the names keep the papers' numbers.
"""

import numpy as np
import pandapower as pp
import pandas as pd

from gridmeta._grid.network.empty import empty_network

BASE_MVA = 100.0
# A branch without a rating gets this one, which only scales the loading that pandapower reports.
NOMINAL_RATING_MVA = 500.0


def network_of_buses(name: str, vn_kv: list[float]) -> pp.pandapowerNet:
    """Return a new network with a bus for each voltage level given."""
    net = empty_network(name, BASE_MVA)
    names = [f"Bus {number}" for number in range(1, len(vn_kv) + 1)]
    pp.create_buses(net, len(vn_kv), vn_kv, name=names)
    return net


def branch_names(branches: pd.DataFrame) -> list[str]:
    """Return names such as "1-2", from the columns from_bus and to_bus."""
    return [f"{start}-{end}" for start, end in zip(branches["from_bus"], branches["to_bus"], strict=True)]


def add_lines(net: pp.pandapowerNet, lines: pd.DataFrame) -> None:
    """Add lines of 1 km.

    The columns are from_bus, to_bus, r_pu, x_pu, b_pu (the total charging) and, if the lines are rated,
    max_s_mva.
    """
    from_bus = lines["from_bus"].to_numpy() - 1
    to_bus = lines["to_bus"].to_numpy() - 1
    vn_kv = net.bus["vn_kv"].to_numpy()[from_bus]
    base_ohm = vn_kv**2 / BASE_MVA
    charging_siemens = lines["b_pu"].to_numpy() / base_ohm

    is_rated = "max_s_mva" in lines
    rating_mva = lines["max_s_mva"].to_numpy() if is_rated else NOMINAL_RATING_MVA
    pp.create_lines_from_parameters(
        net,
        from_bus,
        to_bus,
        length_km=1.0,
        r_ohm_per_km=lines["r_pu"].to_numpy() * base_ohm,
        x_ohm_per_km=lines["x_pu"].to_numpy() * base_ohm,
        c_nf_per_km=charging_siemens / (2 * np.pi * net.f_hz) * 1e9,
        max_i_ka=rating_mva / (np.sqrt(3) * vn_kv),  # only for reading the loading; max_s_mva is the limit
        name=branch_names(lines),
    )
    if is_rated:
        net.line["max_s_mva"] = rating_mva
