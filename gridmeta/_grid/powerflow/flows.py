"""The solved state of a batch, read like pandapower's result tables."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Bool, Complex, Float
from ..._core.errors import unknown
from ..network.elements import SIDES, Net, numbers
from . import kernel
from .input_map import InputMap
from .slots import LinearForms

# Where a machine's power stands in the result tables, and with which sign.
MACHINE_KEYS = {
    "ext_grid": ("ext_grid.p_mw", "ext_grid.q_mvar", 1.0),
    "gen": ("gen.p_mw", "gen.q_mvar", 1.0),
    "dcline_from": ("dcline.p_from_mw", "dcline.q_from_mvar", -1.0),
    "dcline_to": ("dcline.p_to_mw", "dcline.q_to_mvar", -1.0),
}
LOSSY_TABLES = (*SIDES, "dcline")


class FlowLayout:
    """The kernel outputs from which every other result follows."""

    def __init__(self, input_map: InputMap) -> None:
        self.input_map, grid, slots = input_map, input_map.grid, input_map.slots
        nodes = np.append(grid.node_of_bus, np.setdiff1d(np.arange(grid.nodes), grid.node_of_bus))
        self.column_of_node = np.unique(nodes, return_index=True)[1][-grid.nodes :]
        machines = np.arange(len(grid.machines.node))
        self.varied = np.flatnonzero(input_map.change_of_branch)
        parts = {
            "vm": LinearForms.of(slots.node(kernel.VM, nodes)),
            "va": LinearForms.of(slots.node(kernel.VA, nodes), np.degrees(1.0)),
            "p": slots.machine_p(machines).scaled(grid.base_mva),
            "q": slots.machine_q(machines, grid.machines.q_min, grid.machines.q_max).scaled(grid.base_mva),
            "change": LinearForms.of(input_map.change_of_branch[self.varied, None] + np.arange(8)),
        }
        self.outputs = LinearForms.stack(list(parts.values()))
        ends = np.cumsum([len(part.offset) for part in parts.values()])
        self.columns = {
            name: slice(end - len(parts[name].offset), end) for name, end in zip(parts, ends, strict=True)
        }


class Flows:
    """Results of n power flows; NaN where one diverged or a bus has no supply.

    `flows["line.loading_percent"]` has shape (n, rows of net.line), like that column of `net.res_line`.
    Branch results are computed when first asked for.
    """

    def __init__(self, layout: FlowLayout, out: Float, converged: Bool) -> None:
        self._layout, self._grid = layout, layout.input_map.grid
        self._parts = {name: out[:, columns] for name, columns in layout.columns.items()}
        self._set_points: dict[str, Callable[[], Float]] = {}
        self.converged = converged
        self.vm_pu: Float = self._parts["vm"][:, : len(self._grid.node_of_bus)]
        self.va_degree: Float = self._parts["va"][:, : len(self._grid.node_of_bus)]

    @property
    def losses_mw(self) -> Float:
        """The active losses of all lines, transformers, impedances and dclines, shape (n,)."""
        return total_losses_mw(self)

    def keys(self) -> list[str]:
        return list(self._readers())

    def __getitem__(self, key: str) -> Float:
        readers = self._readers()
        name = key.removeprefix("res_") if isinstance(key, str) else key
        if name not in readers:
            raise unknown("result", key, readers)
        return readers[name]()

    def __repr__(self) -> str:
        return (
            f"<Flows: {self.converged.sum()} of {len(self.converged)} converged, {self.vm_pu.shape[1]} buses>"
        )

    def _readers(self) -> dict[str, Callable[[], Float]]:
        readers: dict[str, Callable[[], Float]] = {
            "bus.vm_pu": lambda: self.vm_pu,
            "bus.va_degree": lambda: self.va_degree,
            "dcline.pl_mw": lambda: self["dcline.p_from_mw"] + self["dcline.p_to_mw"],
            "line.i_ka": lambda: np.maximum(self._current_ka("line", 0), self._current_ka("line", 1)),
        }
        for table, (p_key, q_key, sign) in MACHINE_KEYS.items():
            readers[p_key] = partial(self._machines, table, "p", sign)
            readers[q_key] = partial(self._machines, table, "q", sign)
        for table, sides in SIDES.items():
            for terminal, side in enumerate(sides):
                readers[f"{table}.p_{side}_mw"] = partial(self._power, table, np.real, [terminal])
                readers[f"{table}.q_{side}_mvar"] = partial(self._power, table, np.imag, [terminal])
                readers[f"{table}.i_{side}_ka"] = partial(self._current_ka, table, terminal)
            readers[f"{table}.pl_mw"] = partial(self._power, table, np.real, list(range(len(sides))))
            readers[f"{table}.ql_mvar"] = partial(self._power, table, np.imag, list(range(len(sides))))
            if table != "impedance":
                readers[f"{table}.loading_percent"] = partial(self._loading_percent, table)
        return self._set_points | readers  # a dispatch adds its controls, for the user's objective

    def _machines(self, table: str, part: str, sign: float) -> Float:
        machines = self._grid.machines_of(table)
        return self._parts[part][:, machines] * np.where(machines < 0, 0.0, sign)

    @cached_property
    def _ends(self) -> tuple[Complex, Float]:
        """Power into each branch and current, in p.u., shape (n, branches + 1, 2). The last branch is idle."""
        grid, layout = self._grid, self._layout
        voltage = self._parts["vm"] * np.exp(1j * np.radians(self._parts["va"]))
        at_ends = voltage[:, layout.column_of_node[grid.ends]]
        current = np.einsum("bek,nbk->nbe", grid.admittance.reshape(-1, 2, 2), at_ends)
        change = self._parts["change"].copy().view(complex).reshape(len(voltage), len(layout.varied), 2, 2)
        current[:, layout.varied] += np.einsum("nbek,nbk->nbe", change, at_ends[:, layout.varied])
        idle = np.tile(np.where(self.converged, 0.0, np.nan)[:, None, None], 2)
        return np.hstack([at_ends * current.conj(), idle]), np.hstack([np.abs(current), idle])

    def _power(self, table: str, part: Callable[[Complex], Float], terminals: list[int]) -> Float:
        branches, ends = self._grid.terminals(table)
        return part(self._ends[0][:, branches[terminals], ends[terminals]].sum(axis=1)) * self._grid.base_mva

    def _current_ka(self, table: str, terminal: int) -> Float:
        grid = self._grid
        branches, ends = (part[terminal] for part in grid.terminals(table))
        base_kv = np.vstack([grid.base_kv[grid.ends], [1.0, 1.0]])[branches, ends]
        return self._ends[1][:, branches, ends] * grid.base_mva / (np.sqrt(3) * base_kv)

    def _loading_percent(self, table: str) -> Float:
        branches, ends = self._grid.terminals(table)
        factor, by_current = self._grid.loading_percent_per_pu(table)
        size = self._ends[1][:, branches, ends] if by_current else np.abs(self._ends[0][:, branches, ends])
        with np.errstate(invalid="ignore"):
            return (size * factor).max(axis=1)


class SolvedNet:
    """A net that pandapower solved, read like Flows with n = 1."""

    def __init__(self, net: Net) -> None:
        self._net = net
        self.converged = np.ones(1, bool)
        self.vm_pu, self.va_degree = self["bus.vm_pu"], self["bus.va_degree"]

    @property
    def losses_mw(self) -> Float:
        return total_losses_mw(self)

    def __getitem__(self, key: str) -> Float:
        table, _, column = key.removeprefix("res_").partition(".")
        source = f"res_{table}" if column in self._net[f"res_{table}"].columns else table
        values = numbers(self._net, source, column, np.nan if table == "bus" else 0.0)
        return values[None, self._net[source].index.get_indexer(self._net[table].index)]


def total_losses_mw(state: Flows | SolvedNet) -> Float:
    return np.hstack([state[f"{table}.pl_mw"] for table in LOSSY_TABLES]).sum(axis=1) + np.where(
        state.converged, 0, np.nan
    )
