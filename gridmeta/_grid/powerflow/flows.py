"""The solved state of a batch, read like pandapower's result tables."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.errors import unknown
from ..network.elements import SIDES, Net, numbers
from .input_map import InputMap
from .kernel_layout import VA, VM
from .slots import LinearForms

# Computes one result column for all scenarios, shape (n, rows of its table).
Reader = Callable[[], Float]


class MachineKeys(NamedTuple):
    """Where a machine's power stands in the result tables, and the sign that generation has there."""

    p_key: str
    q_key: str
    sign: float


MACHINE_KEYS = {
    "ext_grid": MachineKeys("ext_grid.p_mw", "ext_grid.q_mvar", 1.0),
    "gen": MachineKeys("gen.p_mw", "gen.q_mvar", 1.0),
    "dcline_from": MachineKeys("dcline.p_from_mw", "dcline.q_from_mvar", -1.0),
    "dcline_to": MachineKeys("dcline.p_to_mw", "dcline.q_to_mvar", -1.0),
}
# An xward's inner impedance is not among these, since its losses count as that xward's demand.
LOSSY_TABLES = (*SIDES, "switch", "dcline")
_CHANGES_PER_BRANCH = 8  # the real and imaginary parts of ff, ft, tf and tt


class FlowLayout:
    """The kernel outputs from which every other result follows.

    Attributes
    ----------
    outputs : LinearForms
        The parts "vm" and "va" (degrees) for the buses and then the inner nodes, "p" and "q" (MW, Mvar) for
        the machines, and "change" (p.u.) for the admittances of the varied branches.
    columns : dict of slice
        Where each part stands in the outputs.
    column_of_node : ndarray of shape (nodes,)
        Where each node stands in "vm" and "va".
    varied : ndarray of int
        The branches whose admittances differ between scenarios.
    """

    def __init__(self, input_map: InputMap) -> None:
        self.input_map = input_map
        grid = input_map.grid
        slots = input_map.slots

        inner_nodes = np.setdiff1d(np.arange(grid.nodes), grid.node_of_bus)
        nodes = np.append(grid.node_of_bus, inner_nodes)
        distinct, first_column = np.unique(nodes, return_index=True)
        self.column_of_node = first_column[distinct >= 0]

        self.varied = np.flatnonzero(input_map.change_of_branch)
        change_slots = input_map.change_of_branch[self.varied, None] + np.arange(_CHANGES_PER_BRANCH)
        machines = np.arange(len(grid.machines.node))
        parts = {
            "vm": LinearForms.of(slots.node(VM, nodes)),
            "va": LinearForms.of(slots.node(VA, nodes), np.degrees(1.0)),
            "p": slots.machine_p(machines).scaled(grid.base_mva),
            "q": slots.machine_q(machines, grid.machines.q_min, grid.machines.q_max).scaled(grid.base_mva),
            "change": LinearForms.of(change_slots),
        }
        self.outputs = LinearForms.stack(list(parts.values()))
        self.columns: dict[str, slice] = {}
        first = 0
        for name, part in parts.items():
            self.columns[name] = slice(first, first + len(part.offset))
            first += len(part.offset)


class _BranchEnds(NamedTuple):
    """What flows into each end of each branch, in p.u., shape (n, branches + 1, 2).

    The last branch carries nothing, so that an element whose branch is -1 reads zeros.
    """

    power: Complex
    current: Float


class Flows:
    """The results of n power flows, as `BatchPowerFlow.run` returns them.

    `flows["line.loading_percent"]` has shape (n, rows of net.line): for each scenario, that column of
    `net.res_line`. Values are NaN where a power flow diverged, and so are the voltages of buses without
    supply. Nothing flows in an element that is out of service or has no supply. Branch results are computed
    when they are first asked for. gridmeta makes these objects; the constructor's arguments are internal.

    Attributes
    ----------
    converged : ndarray of bool, shape (n,)
        Which scenarios were solved.
    vm_pu, va_degree : ndarray of shape (n, buses)
        The voltages' magnitudes and angles, in the order of `net.bus`.
    losses_mw : ndarray of shape (n,)
        The active losses of the whole network.

    Examples
    --------
    >>> import gridmeta as gm
    >>> flows = gm.BatchPowerFlow(gm.cases.five_bus()).run()
    >>> flows.vm_pu.round(3).tolist()
    [[1.06, 1.045, 1.03, 1.019, 0.99]]
    >>> flows["line.p_from_mw"].shape
    (1, 7)
    >>> "ext_grid.q_mvar" in flows.keys()
    True
    """

    def __init__(
        self,
        layout: FlowLayout,
        out: Float,
        converged: Bool,
        *,
        extra: Mapping[str, Reader] | None = None,
        in_service: Mapping[str, Bool] | None = None,
    ) -> None:
        self._layout = layout
        self._grid = layout.input_map.grid
        self._parts = {name: out[:, columns] for name, columns in layout.columns.items()}
        # More keys to offer: a dispatch adds its controls and its named terms, for the user's objective.
        self._extra = dict(extra or {})
        self._in_service = dict(in_service or {})  # for the tables in which scenarios have outages
        self._replaced: list[tuple[Int, Flows]] = []  # scenarios that were solved on another grid
        buses = len(self._grid.node_of_bus)
        self.converged = converged
        self.vm_pu: Float = self._parts["vm"][:, :buses]
        self.va_degree: Float = self._parts["va"][:, :buses]

    @property
    def losses_mw(self) -> Float:
        """The active losses of all lines, transformers, impedances, switches and dclines, shape (n,)."""
        losses_mw = _total_losses_mw(self, self._branch_power("switch", np.real, [0, 1]))
        for rows, other in self._replaced:
            losses_mw[rows] = other.losses_mw
        return losses_mw

    def keys(self) -> list[str]:
        """List the results that can be read.

        Returns
        -------
        list of str
            Keys of the form "table.column".
        """
        return list(self._readers())

    def __getitem__(self, key: str) -> Float:
        """Read one column of a result table for all scenarios.

        Parameters
        ----------
        key : str
            One of `keys()`, such as "line.i_ka". The table may also be written as "res_line".

        Returns
        -------
        ndarray of shape (n, rows of the table)
        """
        readers = self._readers()
        name = key.removeprefix("res_") if isinstance(key, str) else key
        if name not in readers:
            raise unknown("result", key, readers)
        values = readers[name]()
        for rows, other in self._replaced:
            values[rows] = other[name]
        return values

    def _replace(self, rows: Int, other: "Flows | None") -> None:
        """Take some scenarios' results from those of another grid; with None, they have no solution."""
        for part in self._parts.values():
            part[rows] = np.nan
        self.converged[rows] = False if other is None else other.converged
        if other is not None:
            self.vm_pu[rows] = other.vm_pu
            self.va_degree[rows] = other.va_degree
            self._replaced.append((rows, other))

    def __repr__(self) -> str:
        buses = self.vm_pu.shape[1]
        return f"<Flows: {self.converged.sum()} of {len(self.converged)} converged, {buses} buses>"

    def _readers(self) -> dict[str, Reader]:
        readers: dict[str, Reader] = {
            "bus.vm_pu": lambda: self.vm_pu,
            "bus.va_degree": lambda: self.va_degree,
            "dcline.pl_mw": lambda: self["dcline.p_from_mw"] + self["dcline.p_to_mw"],
            "line.i_ka": lambda: np.maximum(self._current_ka("line", 0), self._current_ka("line", 1)),
        }
        for table, keys in MACHINE_KEYS.items():
            readers[keys.p_key] = partial(self._machine_power, table, "p", keys.sign)
            readers[keys.q_key] = partial(self._machine_power, table, "q", keys.sign)
        for table, sides in SIDES.items():
            for terminal, side in enumerate(sides):
                readers[f"{table}.p_{side}_mw"] = partial(self._branch_power, table, np.real, [terminal])
                readers[f"{table}.q_{side}_mvar"] = partial(self._branch_power, table, np.imag, [terminal])
                readers[f"{table}.i_{side}_ka"] = partial(self._current_ka, table, terminal)
            all_terminals = list(range(len(sides)))
            readers[f"{table}.pl_mw"] = partial(self._branch_power, table, np.real, all_terminals)
            readers[f"{table}.ql_mvar"] = partial(self._branch_power, table, np.imag, all_terminals)
            if table != "impedance":
                readers[f"{table}.loading_percent"] = partial(self._loading_percent, table)
        return self._extra | readers

    def _machine_power(self, table: str, part: str, sign: float) -> Float:
        """Return the part "p" or "q" for the rows of a table; zero for those that are not in service."""
        machines = self._grid.machines_of(table)
        return self._parts[part][:, machines] * np.where(machines < 0, 0.0, sign)

    @cached_property
    def _branch_ends(self) -> _BranchEnds:
        """I = y V and S = V conj(I), with each branch's 2 x 2 admittances y and the voltages V at its ends."""
        grid = self._grid
        varied = self._layout.varied
        voltage = self._parts["vm"] * np.exp(1j * np.radians(self._parts["va"]))
        voltage[np.isnan(voltage) & self.converged[:, None]] = 0.0  # cut off by an outage
        end_voltage = voltage[:, self._layout.column_of_node[grid.ends]]

        # n: scenario, b: branch, e and k: ends
        current = np.einsum("bek,nbk->nbe", grid.admittance.reshape(-1, 2, 2), end_voltage)
        change = self._parts["change"].copy().view(complex).reshape(len(voltage), len(varied), 2, 2)
        current[:, varied] += np.einsum("nbek,nbk->nbe", change, end_voltage[:, varied])
        for table in self._in_service.keys() & SIDES.keys():
            scenarios, rows = np.nonzero(~self._in_service[table] & self.converged[:, None])
            for branches in grid.terminals(table).branches[:, rows]:
                current[scenarios[branches >= 0], branches[branches >= 0]] = 0.0

        idle_branch = np.tile(_nan_where_diverged(self.converged)[:, None, None], 2)
        return _BranchEnds(
            power=np.hstack([end_voltage * current.conj(), idle_branch]),
            current=np.hstack([np.abs(current), idle_branch]),
        )

    def _branch_power(self, table: str, part: Callable[[Complex], Float], terminals: list[int]) -> Float:
        """Return the real or imaginary part of the power into these terminals together, in MW or Mvar."""
        branches, ends = self._grid.terminals(table)
        power_pu = self._branch_ends.power[:, branches[terminals], ends[terminals]].sum(axis=1)
        return part(power_pu) * self._grid.base_mva

    def _current_ka(self, table: str, terminal: int) -> Float:
        grid = self._grid
        all_branches, all_ends = grid.terminals(table)
        branches = all_branches[terminal]
        ends = all_ends[terminal]
        idle_branch_kv = [1.0, 1.0]
        base_kv = np.vstack([grid.base_kv[grid.ends], idle_branch_kv])[branches, ends]
        return self._branch_ends.current[:, branches, ends] * grid.base_mva / (np.sqrt(3) * base_kv)

    def _loading_percent(self, table: str) -> Float:
        """Return the loading of each element's most loaded terminal."""
        branches, ends = self._grid.terminals(table)
        percent_per_pu, by_current = self._grid.loading_percent_per_pu(table)
        if by_current:
            flow_pu = self._branch_ends.current[:, branches, ends]
        else:
            flow_pu = np.abs(self._branch_ends.power[:, branches, ends])
        with np.errstate(invalid="ignore"):  # no flow on a rating of zero
            return (flow_pu * percent_per_pu).max(axis=1)


def node_voltages(flows: Flows) -> Complex:
    """Return the complex voltage of each of the grid's nodes in p.u., shape (n, nodes)."""
    columns = flows._layout.column_of_node
    return np.asarray(
        flows._parts["vm"][:, columns] * np.exp(1j * np.radians(flows._parts["va"][:, columns]))
    )


class SolvedNet:
    """A net that pandapower solved, read like Flows with n = 1. `extra` has more keys to offer."""

    def __init__(self, net: Net, extra: Mapping[str, Reader] | None = None) -> None:
        self._extra = extra or {}
        self._net = net
        self.converged = np.ones(1, bool)
        self.vm_pu = self["bus.vm_pu"]
        self.va_degree = self["bus.va_degree"]

    @property
    def losses_mw(self) -> Float:
        # pandapower gives these two for the switches that have an impedance, and no pl_mw.
        return _total_losses_mw(self, self["switch.p_from_mw"] + self["switch.p_to_mw"])

    def __getitem__(self, key: str) -> Float:
        """Return a column of a result table, or else of the element table, in the element table's order."""
        if key in self._extra:
            return self._extra[key]()
        net = self._net
        table, _, column = key.removeprefix("res_").partition(".")
        source = f"res_{table}" if column in net[f"res_{table}"].columns else table
        default = np.nan if table == "bus" else 0.0
        if (table, column) == ("trafo3w", "loading_percent"):
            return self._trafo3w_loading_percent()
        return self._column(table, source, column, default)

    def _trafo3w_loading_percent(self) -> Float:
        """Return the loadings. Where a dead winding makes pandapower's NaN, the live windings' currents count."""
        net = self._net
        by_side = []
        for side in SIDES["trafo3w"]:
            rated_kv = numbers(net, "trafo3w", f"vn_{side}_kv")
            rated_ka = numbers(net, "trafo3w", f"sn_{side}_mva") / (np.sqrt(3) * rated_kv)
            by_side.append(100 * self[f"trafo3w.i_{side}_ka"] / rated_ka)
        of_live_sides = np.fmax.reduce(by_side, initial=0.0)
        given = self._column("trafo3w", "res_trafo3w", "loading_percent", np.nan)
        return np.where(np.isnan(given), of_live_sides, given)

    def _column(self, table: str, source: str, column: str, default: float) -> Float:
        """Return a column of the table `source` in the order of `table`, shape (1, rows)."""
        net = self._net
        if not len(net[source]):  # pandapower leaves the results of some tables out
            return np.full((1, len(net[table])), default)
        values = numbers(net, source, column, default)
        rows = net[source].index.get_indexer(net[table].index)
        return values[None, rows]


def _total_losses_mw(state: Flows | SolvedNet, in_switches_mw: Float) -> Float:
    """Return the active losses of each scenario; NaN where it diverged, even in a net without branches."""
    in_others_mw = [state[f"{table}.pl_mw"] for table in LOSSY_TABLES if table != "switch"]
    losses_mw = np.hstack([*in_others_mw, in_switches_mw])
    return losses_mw.sum(axis=1) + _nan_where_diverged(state.converged)


def _nan_where_diverged(converged: Bool) -> Float:
    return np.where(converged, 0.0, np.nan)
