"""The operating limits of a net, on quantities that the power flow decides."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float, Int
from ..network.elements import SIDES, Net, bus_rows, label, numbers
from ..network.model import Grid
from ..network.pandapower_internals import reactive_limits_mvar
from ..network.validate import blame, refuse
from ..powerflow.flows import MACHINE_KEYS, Flows, SolvedNet

TOLERANCE_PU = 1e-6


class Bounds(NamedTuple):
    """low <= quantity <= high, in the quantity's own unit, for some rows of a table.

    For `q_mvar` the table is "machines" and the rows are nodes: the machines of a node are limited together.
    """

    table: str
    quantity: str
    rows: Int
    low: Float
    high: Float
    unit: float  # one p.u., in the quantity's unit


class Limits:
    """Voltages, loadings, apparent powers, angles, machines' Q and, if asked, the slacks' P."""

    def __init__(self, net: Net | Grid, slack_power: bool = False) -> None:
        self.grid = net if isinstance(net, Grid) else Grid(net)
        self._faults: list[str] = []
        self.q_min_mvar, self.q_max_mvar = self._machine_q_limits()
        groups = [
            *self._voltages(),
            *self._branches(),
            self._reactive(),
            *(self._slacks() if slack_power else ()),
        ]
        refuse(self._faults)
        self.groups = [group for group in groups if len(group.rows)]

    @cached_property
    def names(self) -> list[str]:
        """One name for each column of `excess`."""
        return [self.name(*place) for place in self._places]

    def name(self, group: Bounds, row: int, side: str) -> str:
        net, machines = self.grid.net, self.grid.machines
        if group.table != "machines":
            return f"{label(net, group.table, row)} {side} {group.quantity}"
        mine = [(machines.table[m], machines.row[m]) for m in np.flatnonzero(machines.node == row)]
        return f"{' + '.join(label(net, MACHINE_KEYS[t][0].partition('.')[0], r) for t, r in mine)} {side} q_mvar"

    def excess(self, state: Flows | SolvedNet) -> Float:
        """Return by how many p.u. each limit is passed, shape (n, limits); negative where it holds."""
        sign, limit, unit = self._columns
        return sign * (self._values(state) - limit) / unit

    def table(self, solved: Net, beyond: float = -np.inf) -> pd.DataFrame:
        """List the limits, read from pandapower's result tables, whose violation in p.u. exceeds `beyond`."""
        sign, limit, unit = self._columns
        value = self._values(SolvedNet(solved))[0]
        violation = sign * (value - limit) / unit
        shown = np.flatnonzero(~(violation <= beyond))
        names = [self.name(*self._places[i]) for i in shown]
        return pd.DataFrame(
            {"constraint": names, "value": value[shown], "limit": limit[shown], "violation": violation[shown]}
        )

    def _sides(self) -> Iterator[tuple[Bounds, str, Float, Bool]]:
        for group in self.groups:
            yield group, "min", group.low, np.isfinite(group.low)
            yield group, "max", group.high, np.isfinite(group.high)

    @cached_property
    def _places(self) -> list[tuple[Bounds, int, str]]:
        return [
            (group, row, side)
            for group, side, _, given in self._sides()
            for row in group.rows[given].tolist()
        ]

    @cached_property
    def _columns(self) -> tuple[Float, Float, Float]:
        sign = np.array([1.0 if side == "max" else -1.0 for _, _, side in self._places])
        limit = np.concatenate([np.empty(0), *(limit[given] for _, _, limit, given in self._sides())])
        return sign, limit, np.array([group.unit for group, _, _ in self._places])

    def _values(self, state: Flows | SolvedNet) -> Float:
        parts = [np.empty((len(state.converged), 0))]
        for group in self.groups:
            value = self._read(state, group.table, group.quantity)[:, group.rows]
            parts += [value[:, np.isfinite(group.low)], value[:, np.isfinite(group.high)]]
        return np.hstack(parts)

    def _read(self, state: Flows | SolvedNet, table: str, quantity: str) -> Float:
        net = self.grid.net
        if table == "machines":
            return self.node_q_mvar(state)
        if table == "gen" and quantity == "vm_pu":
            return state.vm_pu[:, bus_rows(net, "gen")]
        if quantity == "s_mva":
            ends = [np.hypot(state[f"{table}.p_{s}_mw"], state[f"{table}.q_{s}_mvar"]) for s in SIDES[table]]
            return np.max(ends, axis=0)
        if quantity == "angle_degree":
            near, far = (state.va_degree[:, bus_rows(net, table, f"{side}_bus")] for side in SIDES[table])
            return (near - far + 180) % 360 - 180
        return state[f"{table}.{quantity}"]

    def node_q_mvar(self, state: Flows | SolvedNet) -> Float:
        """Return the reactive power that each node's machines supply."""
        machines, total = self.grid.machines, np.zeros((self.grid.nodes, len(state.converged)))
        for table, (_, key, sign) in MACHINE_KEYS.items():
            if (mine := machines.table == table).any():
                np.add.at(total, machines.node[mine], sign * state[key][:, machines.row[mine]].T)
        return total.T

    def node_vm_pu(self) -> tuple[Float, Float]:
        """Return the tightest voltage limits of each node's buses and gens."""
        low, high = np.full(self.grid.nodes, -np.inf), np.full(self.grid.nodes, np.inf)
        for group in self.groups:
            if group.quantity == "vm_pu":
                nodes = (self.grid.node_of_bus if group.table == "bus" else self.grid.nodes_of("gen"))[
                    group.rows
                ]
                np.maximum.at(low, nodes, group.low)
                np.minimum.at(high, nodes, group.high)
        return low, high

    def _bounds(self, table: str, quantity: str, live: Bool, low: Float, high: Float, unit: float) -> Bounds:
        complaint = f"min_{quantity} is above max_{quantity}. Swap or widen them"
        self._faults += blame(self.grid.net, table, live & (low > high), complaint)
        rows = np.flatnonzero(live & (np.isfinite(low) | np.isfinite(high)))
        return Bounds(table, quantity, rows, low[rows], high[rows], unit)

    def _range(self, table: str, quantity: str) -> tuple[Float, Float]:
        net = self.grid.net
        return numbers(net, table, f"min_{quantity}", -np.inf), numbers(net, table, f"max_{quantity}", np.inf)

    def _voltages(self) -> Iterator[Bounds]:
        for table, nodes in (("bus", self.grid.node_of_bus), ("gen", self.grid.nodes_of("gen"))):
            low, high = self._range(table, "vm_pu")
            yield self._bounds(table, "vm_pu", nodes >= 0, np.where(low > 0, low, -np.inf), high, 1.0)

    def _branches(self) -> Iterator[Bounds]:
        grid = self.grid
        for table in (table for table in SIDES if len(grid.net[table])):
            branches = grid.terminals(table)[0]
            live, no_limit = (branches >= 0).any(axis=0), np.full(branches.shape[1], -np.inf)
            if table != "impedance":
                high, factor = (
                    numbers(grid.net, table, "max_loading_percent", 0.0),
                    grid.loading_percent_per_pu(table)[0],
                )
                unrated = live & (high > 0) & ~np.isfinite(factor).all(axis=0)
                self._faults += blame(
                    grid.net, table, unrated, "max_loading_percent needs a rating. Give max_i_ka"
                )
                yield self._bounds(table, "loading_percent", live & (high > 0), no_limit, high, 100.0)
            if table != "trafo3w" and live.any():
                high = numbers(grid.net, table, "max_s_mva", 0.0)
                yield self._bounds(table, "s_mva", live & (high > 0), no_limit, high, grid.base_mva)
                buses = np.column_stack([grid.nodes_of(table, f"{side}_bus") for side in SIDES[table]])
                closed = live & (grid.ends[branches[0]] == buses).all(axis=1)
                low, high = self._range(table, "angle_degree")
                low, high = np.where(low > -180, low, -np.inf), np.where(high < 180, high, np.inf)
                yield self._bounds(table, "angle_degree", closed, low, high, np.degrees(1.0))

    def _machine_q_limits(self) -> tuple[Float, Float]:
        machines = self.grid.machines
        low, high = np.full(len(machines.node), -np.inf), np.full(len(machines.node), np.inf)
        for table, (_, key, _) in MACHINE_KEYS.items():
            name, quantity = key.split(".")
            own = (
                self._range(name, quantity) if name == "dcline" else reactive_limits_mvar(self.grid.net, name)
            )
            self._bounds(name, quantity, self.grid.machines_of(table) >= 0, *own, 1.0)
            mine = machines.table == table
            low[mine], high[mine] = (limit[machines.row[mine]] for limit in own)
        return low, high

    def _reactive(self) -> Bounds:
        grid = self.grid
        low, high = (
            np.bincount(grid.machines.node, q, grid.nodes).astype(float)
            for q in (self.q_min_mvar, self.q_max_mvar)
        )
        nodes = np.flatnonzero(grid.held & (np.isfinite(low) | np.isfinite(high)))
        return Bounds("machines", "q_mvar", nodes, low[nodes], high[nodes], grid.base_mva)

    def _slacks(self) -> Iterator[Bounds]:
        for table in ("ext_grid", "gen"):
            machines = self.grid.machines_of(table)
            is_slack = (machines >= 0) & self.grid.machines.is_slack[machines]
            yield self._bounds(table, "p_mw", is_slack, *self._range(table, "p_mw"), self.grid.base_mva)
