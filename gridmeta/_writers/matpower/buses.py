"""The matrix `bus`: a row for each node of the grid, and for each bus without a supply."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Complex, Float, Int
from ..._core.errors import listing
from ..._grid.network.elements import Net, bus_rows, numbers
from ..._grid.network.model import Grid
from ..._grid.operation.control_groups import is_controllable
from ..._readers.matpower.columns import ISOLATED, PQ, PV, REFERENCE
from .rounding import rounded

# What stands for no limit, as in pandapower. MATPOWER starts its search midway between the two.
_NO_MIN_VM_PU = 0.0
_NO_MAX_VM_PU = 2.0


class BusNumbers:
    """MATPOWER's number for each bus and node.

    A bus has its index, raised by as much as makes all numbers positive. Fused buses share the number of
    the first. Inner points, such as star points, follow the highest number.
    """

    def __init__(self, grid: Grid) -> None:
        self._net = grid.net
        index = grid.net.bus.index.to_numpy(np.int64)
        own = index + max(1 - index.min(), 0)

        self.inner_nodes: Int = np.flatnonzero(grid.bus_of_node < 0)
        self.of_node: Int = own[grid.bus_of_node]
        self.of_node[self.inner_nodes] = own.max() + 1 + np.arange(len(self.inner_nodes))
        self.of_bus: Int = np.where(grid.node_of_bus < 0, own, self.of_node[grid.node_of_bus])
        # The rows of net.bus that get a row in the case.
        self.kept_rows: Int = np.flatnonzero(self.of_bus == own)

    def of_elements(self, table: str, column: str = "bus") -> Int:
        """Return the number of each element's bus."""
        return self.of_bus[bus_rows(self._net, table, column)]


def solved_values(net: Net, table: str, column: str) -> Float:
    """Return a column of a table's results; NaN unless they are those of a converged run."""
    results = net[f"res_{table}"]
    is_solved = net.get("converged") or net.get("OPF_converged")
    if not is_solved or column not in results:
        return np.full(len(net[table]), np.nan)
    return results[column].reindex(net[table].index).to_numpy(float)


def bus_table(
    grid: Grid, buses: BusNumbers, gen: pd.DataFrame, branch: pd.DataFrame, unseen: list[str]
) -> pd.DataFrame:
    """Return MATPOWER's columns and `name`: the net's buses in their order, and then the inner points."""
    net = grid.net
    of_nodes = _node_rows(grid, buses, gen, branch)
    _hold_fixed_voltages(grid, of_nodes, unseen)

    without_supply = pd.DataFrame(
        {
            "BUS_TYPE": ISOLATED,
            "VM": 1.0,
            "BASE_KV": numbers(net, "bus", "vn_kv", 0.0),
            "VMAX": numbers(net, "bus", "max_vm_pu", _NO_MAX_VM_PU),
            "VMIN": numbers(net, "bus", "min_vm_pu", _NO_MIN_VM_PU),
        },
        index=buses.of_bus,
    )[grid.node_of_bus < 0]
    order = np.concatenate([buses.of_bus[buses.kept_rows], buses.of_node[buses.inner_nodes]])
    bus = pd.concat([of_nodes, without_supply]).loc[order]

    names = [str(index if pd.isna(name) or name == "" else name) for index, name in net.bus["name"].items()]
    inner_names = [grid.node_label(node) for node in buses.inner_nodes]
    zones = pd.to_numeric(net.bus["zone"], errors="coerce").to_numpy(float)[buses.kept_rows]
    whole_zones = np.where(np.isfinite(zones) & (zones > 0), zones.round(), 1.0)
    return bus.assign(
        BUS_I=order,
        BUS_AREA=1,
        ZONE=np.append(whole_zones, np.ones(len(inner_names))),
        name=[names[row] for row in buses.kept_rows] + inner_names,
    )


def _node_rows(grid: Grid, buses: BusNumbers, gen: pd.DataFrame, branch: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each node, indexed by its bus number."""
    index = pd.Index(buses.of_node)

    def at_nodes(bus_numbers: pd.Series, values: pd.Series) -> Complex:
        total = np.zeros(grid.nodes, complex)
        np.add.at(total, index.get_indexer(bus_numbers), values.to_numpy(complex))
        return total

    # The grid's demand includes the sgens, loads and storage that have become generator rows.
    live_gen = gen[gen.GEN_STATUS > 0]
    injections = live_gen[~live_gen.holds_voltage]
    all_demand_mva = grid.demand * grid.base_mva
    moved_mva = at_nodes(injections.GEN_BUS, injections.PG + 1j * injections.QG)
    demand_mva = rounded(all_demand_mva + moved_mva, np.abs(all_demand_mva) + np.abs(moved_mva))

    live_branch = branch[branch.BR_STATUS > 0]
    from_shunts = at_nodes(live_branch.F_BUS, live_branch.from_shunt)
    to_shunts = at_nodes(live_branch.T_BUS, live_branch.to_shunt)
    shunt_mva = (grid.shunt + from_shunts + to_shunts) * grid.base_mva

    bus_type = np.where(index.isin(live_gen.GEN_BUS[live_gen.holds_voltage]), PV, PQ)
    bus_type[grid.free :] = REFERENCE
    vm_pu, va_degree = _voltages(grid)
    min_vm_pu, max_vm_pu = _voltage_limits(grid)
    columns = {
        "BUS_TYPE": bus_type,
        "PD": demand_mva.real,
        "QD": demand_mva.imag,
        "GS": shunt_mva.real,
        "BS": shunt_mva.imag,
        "VM": vm_pu,
        "VA": va_degree,
        "BASE_KV": grid.base_kv,
        "VMAX": max_vm_pu,
        "VMIN": min_vm_pu,
    }
    return pd.DataFrame(columns, index=index)


# Limits


def _voltage_limits(grid: Grid) -> tuple[Float, Float]:
    """Return the tightest limits of each node's buses and gens."""
    low = np.full(grid.nodes, _NO_MIN_VM_PU)
    high = np.full(grid.nodes, np.inf)
    for table, nodes in (("bus", grid.node_of_bus), ("gen", grid.nodes_of("gen"))):
        live = nodes >= 0
        np.fmax.at(low, nodes[live], numbers(grid.net, table, "min_vm_pu")[live])
        np.fmin.at(high, nodes[live], numbers(grid.net, table, "max_vm_pu")[live])
    return low, np.where(np.isfinite(high), high, _NO_MAX_VM_PU)


def _hold_fixed_voltages(grid: Grid, of_nodes: pd.DataFrame, unseen: list[str]) -> None:
    """Close both limits on the set point where a machine is not controllable: MATPOWER has no such flag."""
    machines = grid.machines
    is_fixed = np.zeros(grid.nodes, bool)
    is_fixed[machines.node[machines.table == "xward"]] = True
    for kind in ("ext_grid", "gen", "dcline_from", "dcline_to"):
        table = kind.removesuffix("_from").removesuffix("_to")
        machine_of_row = grid.machines_of(kind)
        fixed_rows = (machine_of_row >= 0) & ~is_controllable(grid.net, table)
        is_fixed[machines.node[machine_of_row[fixed_rows]]] = True

    set_vm_pu = of_nodes.VM.round(12)
    is_outside = is_fixed & ~set_vm_pu.between(of_nodes.VMIN, of_nodes.VMAX)
    if is_outside.any():
        names = listing(grid.node_label(node) for node in np.flatnonzero(is_outside).tolist())
        unseen.append(f"{names}: the fixed voltage replaces the limits, which it breaks.")
    of_nodes["VMIN"] = of_nodes.VMIN.mask(is_fixed, of_nodes.VM)
    of_nodes["VMAX"] = of_nodes.VMAX.mask(is_fixed, of_nodes.VM)


# Voltages


def _voltages(grid: Grid) -> tuple[Float, Float]:
    """Return each node's magnitude and angle in degrees: the solved ones, or else a start for MATPOWER."""
    voltage = _known_voltages(grid)
    has_stored = np.isfinite(voltage).any()
    voltage[grid.free :] = grid.set_voltage[grid.free :]
    if has_stored:
        voltage = _completed(voltage, grid.ybus)
    else:
        # A flat start fails behind a transformer that turns the angle by 150 degrees.
        voltage = np.exp(1j * np.angle(_completed(voltage, _ideal_ybus(grid))))
    vm_pu = np.where(grid.held, np.abs(grid.set_voltage), np.abs(voltage))
    return vm_pu, np.angle(voltage, deg=True).round(12)


def _known_voltages(grid: Grid) -> Complex:
    """Return the solved voltage of each node, or else that of the file which it came from, or NaN."""
    net = grid.net
    vm_pu = solved_values(net, "bus", "vm_pu")
    va_degree = solved_values(net, "bus", "va_degree")
    if np.isnan(vm_pu).all():
        vm_pu = numbers(net, "bus", "init_vm_pu")
        va_degree = numbers(net, "bus", "init_va_degree")
    at_buses = np.where(vm_pu > 0, vm_pu * np.exp(1j * np.radians(va_degree)), np.nan)
    voltage = np.where(grid.bus_of_node < 0, np.nan, at_buses[grid.bus_of_node])

    machine_of_row = grid.machines_of("xward")
    live = machine_of_row >= 0
    inner_rad = np.radians(solved_values(net, "xward", "va_internal_degree"))
    at_xwards = solved_values(net, "xward", "vm_internal_pu") * np.exp(1j * inner_rad)
    voltage[grid.machines.node[machine_of_row[live]]] = at_xwards[live]
    return voltage


def _completed(voltage: Complex, ybus: sparse.csr_array) -> Complex:
    """Fill in the unknown voltages u from the known k, so that they draw no current: Y_uu V_u = -Y_uk V_k."""
    unknown = np.flatnonzero(~np.isfinite(voltage))
    if not len(unknown):
        return voltage
    completed = np.nan_to_num(voltage)
    rows = ybus[unknown]
    try:
        found = splu(rows[:, unknown].tocsc()).solve(-(rows @ completed))
    except RuntimeError:  # exactly singular, so they start flat
        found = np.ones(len(unknown))
    completed[unknown] = np.where(np.abs(found) > 0, found, 1.0)
    return completed


def _ideal_ybus(grid: Grid) -> sparse.csr_array:
    """Return the admittance matrix of the same branches with only their strength and their phase shift."""
    strength = np.abs(grid.admittance).max(axis=1, initial=0.0)
    turn = np.exp(1j * grid.source.shift_rad)
    start, end = grid.ends.T
    rows = np.concatenate([start, start, end, end])
    columns = np.concatenate([start, end, start, end])
    values = np.concatenate([strength, -strength * turn, -strength / turn, strength])
    return sparse.csr_array((values, (rows, columns)), shape=(grid.nodes, grid.nodes))
