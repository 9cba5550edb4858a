"""What a solved net's own tables say: its results with their NaN kept, and which elements are live."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._core.arrays import Bool, Float, Int
from ..network.elements import SIDES, Net, bus_rows, flags, numbers, words

# How a switch names the table of its element.
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def result_column(net: Net, table: str, column: str) -> Float:
    """Return a column of a result table in the order of its elements; NaN where there is no result."""
    values = numbers(net, f"res_{table}", column)
    index = net[f"res_{table}"].index
    if index.equals(net[table].index):
        return values
    return np.append(values, np.nan)[index.get_indexer(net[table].index)]


def is_supplied(net: Net) -> Bool:
    """Return whether each bus is in service and has a slack. A missing voltage alone is no proof that it has none."""
    in_service = flags(net, "bus", "in_service")
    has_voltage = ~np.isnan(result_column(net, "bus", "vm_pu"))
    if has_voltage[in_service].all():
        return in_service

    links = [_switch_links(net, np.ones(len(net.switch), bool))]
    for table, sides in SIDES.items():
        is_closed = _closed_terminals(net, table)
        buses = np.array([bus_rows(net, table, f"{side}_bus") for side in sides])
        for near, far in combinations(range(len(sides)), 2):
            links.append(buses[[near, far]][:, is_closed[near] & is_closed[far]])
    islands = _components(net, np.hstack(links))

    has_slack = np.zeros(len(net.bus), bool)
    for table in ("ext_grid", "gen"):
        is_slack = flags(net, table, "in_service") & flags(net, table, "slack", table == "ext_grid")
        has_slack[bus_rows(net, table)[is_slack]] = True
    return in_service & (has_voltage | np.isin(islands, islands[has_slack]))


def is_live(net: Net, table: str, bus_column: str = "bus") -> Bool:
    """Return whether each element is in service at a supplied bus."""
    return flags(net, table, "in_service") & is_supplied(net)[bus_rows(net, table, bus_column)]


def live_terminals(net: Net, table: str) -> Bool:
    """Return whether each side of each branch is connected to a supplied bus, shape (sides, rows)."""
    buses = np.array([bus_rows(net, table, f"{side}_bus") for side in SIDES[table]])
    return _closed_terminals(net, table) & is_supplied(net)[buses]


def _closed_terminals(net: Net, table: str) -> Bool:
    """Return whether each side of each branch is in service and has no open switch, shape (sides, rows)."""
    bus_in_service = flags(net, "bus", "in_service")
    closed = np.array([bus_in_service[bus_rows(net, table, f"{side}_bus")] for side in SIDES[table]])
    closed &= flags(net, table, "in_service")
    is_open = (words(net, "switch", "et") == _SWITCHED.get(table)) & ~flags(net, "switch", "closed")
    rows = net[table].index.get_indexer(net.switch["element"].to_numpy()[is_open])
    buses = net.switch["bus"].to_numpy()[is_open][rows >= 0]
    rows = rows[rows >= 0]
    for terminal, side in enumerate(SIDES[table]):
        is_at_side = net[table][f"{side}_bus"].to_numpy()[rows] == buses
        closed[terminal, rows[is_at_side]] = False
    return closed


def fused_buses(net: Net) -> Int:
    """Return a number for each bus, which those share that closed switches without impedance join."""
    is_ideal = ~(numbers(net, "switch", "z_ohm") > 0)
    return _components(net, _switch_links(net, is_ideal))


def _switch_links(net: Net, chosen: Bool) -> Int:
    """Return the rows of the buses in service that the closed ones of some switches join, shape (2, links)."""
    joins = (words(net, "switch", "et") == "b") & flags(net, "switch", "closed") & chosen
    links = np.array([bus_rows(net, "switch")[joins], bus_rows(net, "switch", "element")[joins]])
    return links[:, flags(net, "bus", "in_service")[links].all(axis=0)]


def _components(net: Net, links: Int) -> Int:
    """Return a number for each bus, which linked buses share."""
    near, far = links
    graph = sparse.csr_array((np.ones(len(near)), (near, far)), shape=(len(net.bus), len(net.bus)))
    _, groups = connected_components(graph, directed=False)
    return np.asarray(groups, dtype=np.int64)


def apparent_power_mva(net: Net, table: str) -> Float:
    """Return the apparent power at each side of each branch, shape (sides, rows)."""
    p_mw = [result_column(net, table, f"p_{side}_mw") for side in SIDES[table]]
    q_mvar = [result_column(net, table, f"q_{side}_mvar") for side in SIDES[table]]
    return np.hypot(p_mw, q_mvar)


def loading_percent(net: Net, table: str, live: Bool) -> Float:
    """Return each branch's loading, given its `live_terminals`.

    One dead terminal makes runpp's loading NaN. The live ones' flows then count.
    """
    reported = result_column(net, table, "loading_percent")
    if not np.isnan(reported).any():
        return reported
    with np.errstate(divide="ignore", invalid="ignore"):
        by_side = 100 * _flow_over_rating(net, table)
    return np.where(np.isnan(reported), np.where(live, by_side, 0.0).max(axis=0), reported)


def _flow_over_rating(net: Net, table: str) -> Float:
    """Return the loading of each side of each branch as a share, shape (sides, rows)."""
    sides = SIDES[table]
    current_ka = np.array([result_column(net, table, f"i_{side}_ka") for side in sides])
    derating = numbers(net, table, "df", 1.0) * numbers(net, table, "parallel", 1.0)
    if table == "line":
        return current_ka / (numbers(net, table, "max_i_ka") * derating)

    if table == "trafo":
        rating_mva = numbers(net, table, "sn_mva") * derating
    else:
        rating_mva = np.array([numbers(net, table, f"sn_{side}_mva") for side in sides])
    if net.user_pf_options.get("trafo_loading") == "power":
        return apparent_power_mva(net, table) / rating_mva
    rated_kv = np.array([numbers(net, table, f"vn_{side}_kv") for side in sides])
    return np.asarray(np.sqrt(3) * current_ka * rated_kv / rating_mva, dtype=float)
