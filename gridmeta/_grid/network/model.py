"""The Grid: a net converted once into per-unit arrays, with its nodes in elimination order."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.errors import InputError, Note
from .elements import SIDES, Net, bus_rows, copy_of, flags, label, labels, numbers
from .options import honoured_options, option_notes
from .pandapower_internals import BusBranchModel
from .pattern import Pattern, elimination_order, fill_pattern
from .ratios import Ratios, branch_ratios
from .validate import blame, refuse, validate, validate_slack_weights

# The tables whose elements draw or supply power at one bus.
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
# In the order of the columns of Grid.zip_share.
_ZIP_COLUMNS = ("const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent")


class Terminals(NamedTuple):
    """Where the elements of a branch table meet their buses. Both arrays have shape (sides, rows)."""

    branches: Int  # -1 if it is out of service or has no supply
    ends: Int  # 0 for the branch's from end, and 1 for its to end


class Loading(NamedTuple):
    """How the flows at a table's terminals become loadings."""

    percent_per_pu: Float  # shape (sides, rows)
    by_current: bool  # whether the flow is the current, and not the apparent power


class Neighbours(NamedTuple):
    """The nodes next to node i, and the branches that lead there, stand from `start[i]` to `start[i + 1]`."""

    start: Int
    node: Int
    branch: Int


class Grid:
    """The energised part of a net, in per unit.

    Nodes are energised buses after fusing, and the inner points that pandapower adds, such as star points.
    They are numbered in elimination order, with the slacks last. A branch joins two nodes; a three-winding
    transformer is three branches.

    Parameters
    ----------
    net : pandapowerNet
    enforce_q_lims : bool
    distributed_slack : bool, optional
        Whether to distribute the slack. The net's stored option counts too, as with `enforce_q_lims`. A job that
        does not model it leaves this out, and a net that stores the option is then refused.

    Attributes
    ----------
    net : pandapowerNet
        A copy of the net.
    notes : list of str
        What the user should know about how the net is modelled.
    source : BusBranchModel
        pandapower's conversion, in its own order of nodes.
    nodes, free : int
        The number of all nodes, and of those that are not slacks.
    order, rank : ndarray of shape (nodes,)
        pandapower's node for each of ours, and our node for each of pandapower's.
    node_of_bus : ndarray of shape (buses,)
        The node of each row of net.bus; -1 if it is out of service or has no supply.
    base_kv, demand, shunt, zip_share : ndarray
        For each node, as in BusBranchModel.
    set_voltage : complex ndarray of shape (nodes,)
        Its magnitude counts where a node is held, and its angle at the slacks.
    held : ndarray of shape (nodes,)
        Where machines hold the voltage's magnitude.
    ends, admittance : ndarray
        For each branch, as in BusBranchModel.
    machines : Machines
    slack_weight : ndarray of shape (nodes,)
        Each node's share of the slack power if that is distributed. There is then one slack node, the last.
    """

    def __init__(self, net: Net, enforce_q_lims: bool = False, distributed_slack: bool | None = None) -> None:
        validate(net)
        self.distributed_slack = _distributes_slack(net, distributed_slack)
        self.net = copy_of(net)
        self.notes = _separate_tap_tables(self.net)
        source = BusBranchModel(self.net, enforce_q_lims, self.distributed_slack)
        self.source = source
        self.base_mva = float(net.sn_mva)
        self.enforce_q_lims = bool(source.options["enforce_q_lims"])  # the net's stored options count too

        self.order = elimination_order(source.ends, source.is_slack)
        self.rank = np.argsort(self.order)
        self.nodes = len(self.order)
        self.free = int((~source.is_slack).sum())
        self.node_of_bus: Int = np.where(source.node_of_bus < 0, -1, self.rank[source.node_of_bus])

        self.base_kv = source.base_kv[self.order]
        self.demand = source.demand[self.order]
        self.shunt = source.shunt[self.order]
        self.set_voltage = source.voltage[self.order]
        self.zip_share = source.zip_share[self.order]
        self.slack_weight = source.slack_weight[self.order]
        if not self.distributed_slack:
            # runpp reports a slack's power as if the loads there were constant.
            self.zip_share[self.free :] = 0

        self.ends: Int = self.rank[source.ends]
        self.admittance = source.admittance
        self.machines = source.machines._replace(node=self.rank[source.machines.node])
        self.held: Bool = np.bincount(self.machines.node, minlength=self.nodes) > 0
        self._loadings: dict[str, Loading] = {}

        if self.distributed_slack:
            self._check_distributed_slack()

        self.notes += self._notes_on_unsupplied()
        if len(self.net.controller) and self.net.controller["in_service"].any():
            self.notes.append("The net's controllers are not run, as in a plain runpp.")
        self.notes += self._notes_on_zip_loads()
        self.notes += self._notes_on_slack_weights()
        self.notes += self._notes_on_capability_curves()
        self.notes += option_notes(self.net)

    def _check_distributed_slack(self) -> None:
        """Refuse what runpp cannot distribute a slack over."""
        if self.islands.any():
            raise InputError(
                f"The net has {self.islands.max() + 1} islands, and distributed_slack needs a single one, as in "
                "runpp. Solve them one by one."
            )
        nodes = self.nodes_of("xward")
        has_weight = numbers(self.net, "xward", "slack_weight", 0.0) != 0
        complaint = (
            "an xward with a slack_weight cannot share its bus with a gen or an ext_grid. Move the weight"
        )
        refuse(list(blame(self.net, "xward", has_weight & (nodes >= 0) & self.held[nodes], complaint)))

    # The equations

    @cached_property
    def pattern(self) -> Pattern:
        """Where the factors of the Jacobian have blocks."""
        return fill_pattern(self.ends, self.free)

    @cached_property
    def ybus(self) -> sparse.csr_array:
        """The admittance matrix: each branch's ff, ft, tf and tt, and the shunts on the diagonal."""
        nodes = np.arange(self.nodes)
        rows = np.concatenate([self.ends[:, [0, 0, 1, 1]].ravel(), nodes])
        columns = np.concatenate([self.ends[:, [0, 1, 0, 1]].ravel(), nodes])
        values = np.concatenate([self.admittance.ravel(), self.shunt])
        return sparse.csr_array((values, (rows, columns)), shape=(self.nodes, self.nodes))

    @cached_property
    def ratios(self) -> Ratios:
        """The ratio and phase shift of each branch, whichever table holds it."""
        return branch_ratios(self.source)

    @cached_property
    def islands(self) -> Int:
        """The island of each node, counted from 0. Branches join nodes, and dclines do not."""
        graph = nx.empty_graph(self.nodes)
        graph.add_edges_from(self.ends.tolist())
        island_of_node = np.empty(self.nodes, np.int64)
        for island, nodes in enumerate(nx.connected_components(graph)):
            island_of_node[list(nodes)] = island
        return island_of_node

    @cached_property
    def neighbours(self) -> Neighbours:
        near_end = self.ends.ravel()
        far_end = self.ends[:, ::-1].ravel()
        by_node = np.argsort(near_end, kind="stable")
        start = np.searchsorted(near_end[by_node], np.arange(self.nodes + 1))
        return Neighbours(start, far_end[by_node], by_node // 2)

    @cached_property
    def machines_at_nodes(self) -> sparse.csc_array:
        """The matrix (machines, nodes) that sums the values of each node's machines."""
        machines = np.arange(len(self.machines.node))
        entries = (np.ones(len(machines)), (machines, self.machines.node))
        return sparse.csc_array(entries, shape=(len(machines), self.nodes))

    def reactive_range_pu(self, nodes: Int) -> tuple[Float, Float]:
        """Return the least and the most reactive power of all the machines at each of these held nodes."""
        machines = self.machines
        least = np.bincount(machines.node, machines.q_min)
        most = np.bincount(machines.node, machines.q_max)
        return np.asarray(least[nodes], float), np.asarray(most[nodes], float)

    def has_capability_curves(self, table: str) -> bool:
        """Return whether runpp reads a capability curve for any gen, or any sgen, when it enforces Q limits."""
        has_curve = flags(self.net, table, "reactive_capability_curve")
        return "q_capability_characteristic" in self.net and bool(has_curve.any())

    def stored_voltages(self, fallback: Complex) -> Iterator[Complex]:
        """Yield the voltages that came with the net: a MATPOWER file's, and those of an earlier power flow.

        A node for which none is stored gets its entry of `fallback`.
        """
        for table, prefix in (("bus", "init_"), ("res_bus", "")):
            if not self.net[table].index.equals(self.net.bus.index):
                continue
            vm_pu = numbers(self.net, table, f"{prefix}vm_pu")
            va_degree = numbers(self.net, table, f"{prefix}va_degree")
            at_buses = vm_pu * np.exp(1j * np.radians(va_degree))
            voltage = np.where(self.bus_of_node < 0, np.nan, at_buses[self.bus_of_node])
            is_known = np.abs(voltage) > 0
            if is_known.any():
                yield np.where(is_known, voltage, fallback)

    # From the net's rows to nodes, machines and branches

    def nodes_of(self, table: str, column: str = "bus") -> Int:
        """Return each element's node; -1 if it is out of service or has no supply."""
        nodes = self.node_of_bus[bus_rows(self.net, table, column)]
        return np.where(flags(self.net, table, "in_service", True), nodes, -1)

    def machines_of(self, table: str) -> Int:
        """Return the machine of each row of a table such as "gen" or "dcline_from", or -1."""
        net_table = table.removesuffix("_from").removesuffix("_to")
        machines = np.flatnonzero(self.machines.table == table)
        machine_of_row = np.full(len(self.net[net_table]), -1)
        machine_of_row[self.machines.row[machines]] = machines
        return machine_of_row

    def terminals(self, table: str) -> Terminals:
        """Return the branch and its end at each side of each row of a table, with the sides as in SIDES."""
        branches = self.source.branches_of.get(table, np.empty(0, int))
        if table == "trafo3w":  # from hv to the star point, and from there to mv and to lv
            by_side = branches.reshape(3, -1)
            end_of_side = np.array([0, 1, 1])
        else:
            by_side = np.stack([branches, branches])
            end_of_side = np.array([0, 1])
        return Terminals(by_side, np.broadcast_to(end_of_side[:, None], by_side.shape))

    def loading_percent_per_pu(self, table: str) -> Loading:
        """Return the loading that 1 p.u. causes at each terminal, and whether that is of current or of power."""
        if table not in self._loadings:
            by_current = table == "line" or self.source.options["trafo_loading"] == "current"
            rating_mva = _rating_mva(self.net, table, by_current)
            with np.errstate(divide="ignore"):
                self._loadings[table] = Loading(100 * self.base_mva / rating_mva, by_current)
        return self._loadings[table]

    # From nodes back to the net

    @cached_property
    def bus_of_node(self) -> Int:
        """The first of the buses that are fused in each node, as a row of net.bus; -1 for an inner point."""
        nodes, first_bus = np.unique(self.node_of_bus, return_index=True)
        is_live = nodes >= 0
        rows = np.full(self.nodes, -1)
        rows[nodes[is_live]] = first_bus[is_live]
        return rows

    def node_label(self, node: int) -> str:
        """Name a node by its bus, or by the element that it lies in."""
        if self.bus_of_node[node] >= 0:
            return label(self.net, "bus", int(self.bus_of_node[node]))
        branch = np.flatnonzero((self.ends == node).any(axis=1))[0]
        branches_of = self.source.branches_of
        table = next(table for table, branches in branches_of.items() if branch in branches)
        position = int(np.argmax(branches_of[table] == branch))
        row = position % len(self.net[table])  # trafo3w lists all its rows once for each winding
        return f"inner point of {label(self.net, table, row)}"

    def node_labels(self, nodes: Int) -> list[str]:
        """Name many nodes, like `node_label` but quicker."""
        rows = self.bus_of_node[nodes]
        names = labels(self.net, "bus", rows.tolist())
        for position in np.flatnonzero(rows < 0):
            names[position] = self.node_label(nodes[position])
        return names

    # Notes

    def warn(self) -> None:
        """Issue the notes as warnings."""
        for note in self.notes:
            warnings.warn(note, Note, stacklevel=4)

    def _notes_on_unsupplied(self) -> Iterator[str]:
        net = self.net
        has_no_node = self.node_of_bus < 0
        if not has_no_node.any():
            return
        complaint = "in service but cut off from every slack, so left out"
        yield from blame(net, "bus", has_no_node & flags(net, "bus", "in_service", True), complaint)
        for table in _INJECTORS:
            is_cut_off = (self.nodes_of(table) < 0) & flags(net, table, "in_service")
            yield from blame(net, table, is_cut_off, complaint)
        has_one_end = (self.machines_of("dcline_from") < 0) != (self.machines_of("dcline_to") < 0)
        yield from blame(
            net, "dcline", has_one_end, "one end has no slack, and runpp still runs the other end"
        )

    def _notes_on_zip_loads(self) -> Iterator[str]:
        """Name the loads whose ZIP shares are averaged with others', or applied to other elements too."""
        if not self.source.zip_share.any():
            return
        nodes = self.nodes_of("load")
        own_share = np.column_stack([numbers(self.net, "load", column, 0.0) / 100 for column in _ZIP_COLUMNS])
        node_share = self.source.zip_share[self.order][nodes]
        is_averaged = ~np.isclose(own_share, node_share).all(axis=1)

        other_nodes = [self.nodes_of(table) for table in _INJECTORS if table not in ("load", "gen")]
        scales_others = np.isin(nodes, np.concatenate(other_nodes)) & own_share.any(axis=1)
        complaint = (
            "like runpp, gridmeta applies the plain mean of a bus's ZIP percentages to all its demand and static "
            "generation, so res_load may not match the flows. Give such a load a bus of its own"
        )
        yield from blame(self.net, "load", (nodes >= 0) & (scales_others | is_averaged), complaint)

        machines = self.machines
        is_balancing = machines.is_slack | (self.slack_weight[machines.node] != 0)
        affected_nodes = machines.node[is_balancing | self.enforce_q_lims]
        complaint = (
            "like runpp, gridmeta reports the power of a slack or of a generator at a reactive limit as if a ZIP "
            "load at its bus were constant, so the bus's results may not add up. Give such a load a bus of its own"
        )
        yield from blame(self.net, "load", np.isin(nodes, affected_nodes) & own_share.any(axis=1), complaint)

    def _notes_on_slack_weights(self) -> Iterator[str]:
        """Name the weights that runpp does not read, and the xwards whose shares it does not keep apart."""
        if not self.distributed_slack:
            return
        for table in (*_INJECTORS, "shunt"):
            if table not in ("gen", "xward"):
                has_weight = numbers(self.net, table, "slack_weight", 0.0) != 0
                complaint = "slack_weight counts only for an ext_grid, a gen or an xward, as in runpp"
                yield from blame(self.net, table, has_weight, complaint)

        nodes = self.nodes_of("xward")
        if np.any(np.diff(self.order[nodes[nodes >= 0]]) < 0):
            has_weight = numbers(self.net, "xward", "slack_weight", 0.0) != 0
            complaint = (
                "runpp mixes up the slack weights of xwards that are not sorted by bus, and gridmeta does not. "
                "Sort net.xward by bus to compare them"
            )
            yield from blame(self.net, "xward", has_weight & (nodes >= 0), complaint)

    def _notes_on_capability_curves(self) -> Iterator[str]:
        if self.enforce_q_lims and "q_capability_characteristic" not in self.net:
            complaint = (
                "runpp reads no capability curve without net.q_capability_characteristic, so min_q_mvar and "
                "max_q_mvar count. Call pandapower's create_q_capability_characteristics_object"
            )
            for table in ("gen", "sgen"):
                has_curve = numbers(self.net, table, "id_q_capability_characteristic") >= 0
                yield from blame(self.net, table, has_curve, complaint)


def _distributes_slack(net: Net, asked: bool | None) -> bool:
    """Return whether the slack is distributed. `asked` is None for a job that cannot do that."""
    is_stored = bool(honoured_options(net).get("distributed_slack"))
    if is_stored and asked is None:
        raise InputError(
            "The option distributed_slack is not modelled here, only in load_flow and BatchPowerFlow. "
            "Remove it from net.user_pf_options."
        )
    if is_stored or asked:
        validate_slack_weights(net)
        return True
    return False


def _rating_mva(net: Net, table: str, by_current: bool) -> Float:
    """Return the power at each terminal that means full loading at the bus's rated voltage, (sides, rows)."""
    sides = SIDES[table]
    kv_of_bus = numbers(net, "bus", "vn_kv")
    bus_kv = np.array([kv_of_bus[bus_rows(net, table, f"{side}_bus")] for side in sides])
    derating = numbers(net, table, "df", 1.0) * numbers(net, table, "parallel", 1.0)
    if table == "line":
        return np.sqrt(3) * bus_kv * numbers(net, table, "max_i_ka") * derating

    columns = [f"sn_{side}_mva" if table == "trafo3w" else "sn_mva" for side in sides]
    rating_mva = np.array([numbers(net, table, column) for column in columns])
    if table == "trafo":
        rating_mva *= derating
    if by_current:  # the rated current belongs to the winding's voltage, which may differ from the bus's
        winding_kv = np.array([numbers(net, table, f"vn_{side}_kv") for side in sides])
        rating_mva *= bus_kv / winding_kv
    return rating_mva


def _separate_tap_tables(net: Net) -> list[str]:
    """Give each transformer its own tap table, and return notes on that.

    pandapower reads one row for all the transformers that share a table.
    """
    notes: list[str] = []
    if "trafo_characteristic_table" not in net:
        return notes
    for table in ("trafo", "trafo3w"):
        has_table = flags(net, table, "tap_dependency_table")
        ids = np.where(has_table, numbers(net, table, "id_characteristic_table"), np.nan)
        is_repeat = pd.Series(ids).duplicated().to_numpy() & ~np.isnan(ids)
        for row in np.flatnonzero(is_repeat):
            steps = net.trafo_characteristic_table
            new_id = int(steps["id_characteristic"].max()) + 1
            own_steps = steps[steps["id_characteristic"] == ids[row]].assign(id_characteristic=new_id)
            net["trafo_characteristic_table"] = pd.concat([steps, own_steps], ignore_index=True)
            net[table].loc[net[table].index[row], "id_characteristic_table"] = new_id
        complaint = "got its own copy of a shared tap table, since runpp gives all sharers the same position"
        notes += blame(net, table, is_repeat, complaint)
    return notes
