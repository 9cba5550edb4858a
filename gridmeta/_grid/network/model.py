"""The Grid: a net converted once into per-unit arrays, with its nodes in elimination order."""

import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.errors import Note
from .elements import SIDES, Net, bus_rows, copy_of, flags, label, numbers
from .pandapower_internals import BusBranchModel
from .pattern import Pattern, elimination_order, fill_pattern
from .validate import blame, validate

_INJECTORS = (
    "load",
    "sgen",
    "gen",
    "storage",
    "motor",
    "ward",
    "xward",
    "asymmetric_load",
    "asymmetric_sgen",
)
_ZIP_COLUMNS = [f"const_{kind}_{power}_percent" for power in "pq" for kind in "iz"]


class Grid:
    """Nodes are energised buses after fusing, and the points that pandapower adds. Slacks come last."""

    def __init__(self, net: Net, enforce_q_lims: bool = False) -> None:
        validate(net)
        self.net = copy_of(net)
        self.notes = list(_separate_characteristics(self.net))
        self.source = source = BusBranchModel(self.net, enforce_q_lims)
        self.base_mva = float(net.sn_mva)
        self.enforce_q_lims = bool(source.options["enforce_q_lims"])
        self.order = elimination_order(source.ends, source.is_slack)
        self.rank = np.argsort(self.order)  # our node of each of pandapower's
        self.nodes, self.free = len(self.order), int((~source.is_slack).sum())
        self.node_of_bus: Int = np.where(source.node_of_bus < 0, -1, self.rank[source.node_of_bus])
        self.base_kv, self.zip_share = source.base_kv[self.order], source.zip_share[self.order]
        self.demand, self.shunt = source.demand[self.order], source.shunt[self.order]
        self.set_voltage = source.voltage[self.order]  # its magnitude counts where held, its angle at slacks
        self.ends: Int = self.rank[source.ends]
        self.admittance = source.admittance
        self.machines = source.machines._replace(node=self.rank[source.machines.node])
        self.held: Bool = np.bincount(self.machines.node, minlength=self.nodes) > 0
        self.zip_share[self.free :] = 0  # as runpp reports a slack's power
        self._loadings: dict[str, tuple[Float, bool]] = {}
        self.notes += [*self._unsupplied(), *self._averaged_zip_loads()]

    def warn(self) -> None:
        for note in self.notes:
            warnings.warn(note, Note, stacklevel=4)

    @cached_property
    def pattern(self) -> Pattern:
        return fill_pattern(self.ends, self.free)

    @cached_property
    def ybus(self) -> sparse.csr_array:
        return self.assemble(self.admittance, self.shunt)

    def assemble(self, admittance: Complex, shunt: Complex) -> sparse.csr_array:
        nodes = np.arange(self.nodes)
        rows = np.concatenate([self.ends[:, [0, 0, 1, 1]].ravel(), nodes])
        columns = np.concatenate([self.ends[:, [0, 1, 0, 1]].ravel(), nodes])
        values = np.concatenate([admittance.ravel(), shunt])
        return sparse.csr_array((values, (rows, columns)), shape=(self.nodes, self.nodes))

    def stored_voltages(self, fallback: Complex) -> Iterator[Complex]:
        """Yield the voltages that came with the net: a MATPOWER file's, and those of an earlier power flow."""
        for table, prefix in (("bus", "init_"), ("res_bus", "")):
            if self.net[table].index.equals(self.net.bus.index):
                vm, va = (numbers(self.net, table, prefix + column) for column in ("vm_pu", "va_degree"))
                voltage = np.append(vm * np.exp(1j * np.radians(va)), np.nan)[self.bus_of_node]
                if (known := np.abs(voltage) > 0).any():
                    yield np.where(known, voltage, fallback)

    def nodes_of(self, table: str, column: str = "bus") -> Int:
        """Return each element's node; -1 if it is out of service or has no supply."""
        nodes = self.node_of_bus[bus_rows(self.net, table, column)]
        return np.where(flags(self.net, table, "in_service", True), nodes, -1)

    def machines_of(self, table: str) -> Int:
        """Return the machine of each row of a table such as "gen" or "dcline_from", or -1."""
        found = np.full(len(self.net[table.partition("_from")[0].partition("_to")[0]]), -1)
        mine = np.flatnonzero(self.machines.table == table)
        found[self.machines.row[mine]] = mine
        return found

    def terminals(self, table: str) -> tuple[Int, Int]:
        """Return the branch (or -1) and its end at each terminal of each row, shape (sides, rows)."""
        branches = self.source.branches_of.get(table, np.empty(0, int))
        branches = branches.reshape(3, -1) if table == "trafo3w" else np.stack([branches, branches])
        return branches, np.broadcast_to(np.array([0, 1, 1])[: len(branches), None], branches.shape)

    def loading_percent_per_pu(self, table: str) -> tuple[Float, bool]:
        """Return the loading that 1 p.u. causes at each terminal, and whether that is of current or of power."""
        if table not in self._loadings:
            self._loadings[table] = self._loading(table)
        return self._loadings[table]

    def _loading(self, table: str) -> tuple[Float, bool]:
        net, sides = self.net, SIDES[table]
        bus_kv = numbers(net, "bus", "vn_kv")
        kv = np.array([bus_kv[bus_rows(net, table, f"{side}_bus")] for side in sides])
        derating = numbers(net, table, "df", 1.0) * numbers(net, table, "parallel", 1.0)
        by_current = table == "line" or self.source.options["trafo_loading"] == "current"
        if table == "line":
            rating_mva = np.sqrt(3) * kv * numbers(net, table, "max_i_ka") * derating
        else:
            columns = [f"sn_{side}_mva" if table == "trafo3w" else "sn_mva" for side in sides]
            rating_mva = np.array([numbers(net, table, column) for column in columns])
            rating_mva *= derating if table == "trafo" else 1.0
            if by_current:
                rating_mva *= kv / np.array([numbers(net, table, f"vn_{side}_kv") for side in sides])
        with np.errstate(divide="ignore"):
            return 100 * self.base_mva / rating_mva, by_current

    @cached_property
    def bus_of_node(self) -> Int:
        """The first of the buses that are fused in each node, as a row of net.bus; -1 for an inner point."""
        rows = np.full(self.nodes + 1, -1)
        nodes, first = np.unique(self.node_of_bus, return_index=True)
        rows[nodes] = first
        return rows[:-1]

    def node_label(self, node: int) -> str:
        if self.bus_of_node[node] >= 0:
            return label(self.net, "bus", int(self.bus_of_node[node]))
        branch = np.flatnonzero((self.ends == node).any(axis=1))[0]
        table, branches = next(item for item in self.source.branches_of.items() if branch in item[1])
        return f"inner point of {label(self.net, table, int(np.argmax(branches == branch)) % len(self.net[table]))}"

    def _unsupplied(self) -> Iterator[str]:
        net = self.net
        if (self.node_of_bus < 0).any():
            complaint = "in service but cut off from every slack, so left out"
            yield from blame(
                net, "bus", (self.node_of_bus < 0) & flags(net, "bus", "in_service", True), complaint
            )
            for table in _INJECTORS:
                yield from blame(
                    net, table, (self.nodes_of(table) < 0) & flags(net, table, "in_service"), complaint
                )
            cut = (self.machines_of("dcline_from") < 0) != (self.machines_of("dcline_to") < 0)
            yield from blame(net, "dcline", cut, "one end has no slack, and runpp still runs the other end")
        if len(net.controller) and net.controller["in_service"].any():
            yield "The net's controllers are not run, as in a plain runpp."

    def _averaged_zip_loads(self) -> Iterator[str]:
        if not self.source.zip_share.any():
            return
        nodes = self.nodes_of("load")
        own = np.column_stack([numbers(self.net, "load", column, 0.0) / 100 for column in _ZIP_COLUMNS])
        others = np.concatenate(
            [self.nodes_of(table) for table in _INJECTORS if table not in ("load", "gen")]
        )
        shared = np.isin(nodes, others) & own.any(axis=1)
        differs = ~np.isclose(own, self.source.zip_share[self.order][nodes]).all(axis=1)
        complaint = (
            "like runpp, gridmeta applies the plain mean of a bus's ZIP percentages to all its demand and static "
            "generation, so res_load may not match the flows. Give such a load a bus of its own"
        )
        yield from blame(self.net, "load", (nodes >= 0) & (shared | differs), complaint)


def _separate_characteristics(net: Net) -> Iterator[str]:
    """Give each transformer its own tap table: pandapower reads one row for all that share a table."""
    if "trafo_characteristic_table" not in net:
        return
    for table in ("trafo", "trafo3w"):
        ids = np.where(
            flags(net, table, "tap_dependency_table"), numbers(net, table, "id_characteristic_table"), np.nan
        )
        repeats = pd.Series(ids).duplicated().to_numpy() & ~np.isnan(ids)
        for row in np.flatnonzero(repeats):
            steps = net.trafo_characteristic_table
            fresh = int(steps["id_characteristic"].max()) + 1
            own = steps[steps["id_characteristic"] == ids[row]].assign(id_characteristic=fresh)
            net["trafo_characteristic_table"] = pd.concat([steps, own], ignore_index=True)
            net[table].loc[net[table].index[row], "id_characteristic_table"] = fresh
        complaint = "got its own copy of a shared tap table, since runpp gives all sharers the same position"
        yield from blame(net, table, repeats, complaint)
