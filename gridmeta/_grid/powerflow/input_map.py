"""From the columns that differ between candidates to the kernel's slots."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Bool, Complex, Float, Int
from ..network.elements import flags, numbers
from ..network.model import Grid
from ..network.taps import TapChangers, shunt_scale, table_rows
from . import kernel
from .devices import ARRAYS, DcLinks, Device, RatioTaps, Tabulated, Turns
from .slots import LinearForms, Slots

VOLTAGE_KEYS = {
    "ext_grid.vm_pu": "ext_grid",
    "gen.vm_pu": "gen",
    "dcline.vm_from_pu": "dcline_from",
    "dcline.vm_to_pu": "dcline_to",
}
_DEMAND_KEYS = [f"{table}.{column}" for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar")]
_DEMAND_KEYS += [f"{table}.{column}" for table in ("ward", "xward") for column in ("ps_mw", "qs_mvar")]
SCALED_KEYS = [*_DEMAND_KEYS[:6], "gen.p_mw"]
SHIFTING_KEYS = ["trafo.tap_pos", "trafo3w.tap_pos", "ext_grid.va_degree", *VOLTAGE_KEYS]
KEYS = [*_DEMAND_KEYS, "gen.p_mw", "dcline.p_mw", "shunt.step", *SHIFTING_KEYS]


class Input(NamedTuple):
    """Some rows of one column. A power counts as it is delivered, after `scaling`."""

    key: str
    rows: Int


def delivered(grid: Grid, key: str, rows: Int, values: Float | None = None) -> Float:
    """Return the column's values, or the given ones, within the limits that runpp is told to enforce."""
    table, column = key.split(".")
    values = numbers(grid.net, table, column, 0.0)[rows] if values is None else values
    option = {
        "sgen.q_mvar": "enforce_q_lims",
        "sgen.p_mw": "enforce_p_lims",
        "gen.p_mw": "enforce_p_lims",
    }.get(key)
    if option and grid.source.options[option]:
        low, high = (
            numbers(grid.net, table, f"min_{column}", -np.inf),
            numbers(grid.net, table, f"max_{column}", np.inf),
        )
        return np.clip(values, low[rows], high[rows])
    return values


def present_values(grid: Grid, key: str, rows: Int) -> Float:
    table = key.partition(".")[0]
    if key.endswith("tap_pos"):
        return TapChangers(grid, table).position[rows]
    scaling = numbers(grid.net, table, "scaling", 1.0)[rows] if key in SCALED_KEYS else 1.0
    return delivered(grid, key, rows) * scaling


class InputMap:
    """slots = present slots + terms x (features - present features). The first features are the inputs."""

    def __init__(self, grid: Grid, inputs: list[Input], echo: bool = False) -> None:
        """With `echo`, each input is also copied to a slot of its own, where outputs can read it."""
        self.grid, self.inputs = grid, inputs
        self.slots = Slots(grid, echo * sum(len(rows) for _, rows in inputs))
        self.present: Float = np.concatenate(
            [np.empty(0), *(present_values(grid, *given) for given in inputs)]
        )
        self.devices: list[tuple[Device, Int]] = []  # with their columns of the inputs
        self.changes: list[tuple[int, int]] = []  # the nodes of each varied admittance; two slots each
        self.change_of_branch: Int = np.zeros(len(grid.ends), int)
        self.varied_shunts: tuple[Int, Int] = (np.empty(0, int), np.empty(0, int))  # nodes and slots
        self._present_features = [self.present]
        self._terms = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        self._set_nodes = np.zeros(grid.nodes, bool)
        self._add(self.slots.echo, np.arange(len(self.slots.echo)), 1.0)
        first = 0
        for key, rows in inputs:
            self._connector(key)(key, rows, first + np.arange(len(rows)))
            first += len(rows)
        self.pinnable: Int = np.flatnonzero(grid.held[: grid.free] & grid.enforce_q_lims)
        self._connect_pinning()
        self.present_features = np.concatenate(self._present_features)
        self.size = self.slots.first_change + 2 * len(self.changes)
        self.present_slots = np.concatenate(
            [self.slots.present(), self.present[: len(self.slots.echo)], np.zeros(2 * len(self.changes))]
        )
        slot, feature, weight = map(np.concatenate, zip(*self._terms, strict=True))
        self.matrix = LinearForms(slot, feature, weight, self.present_slots).matrix(
            len(self.present_features)
        )
        self.offset: Float = self.present_slots - self.matrix @ self.present_features

    def features(self, x: Float) -> Float:
        if not self.devices and not len(self.pinnable):
            return np.ascontiguousarray(x)
        parts = [
            part
            for device, columns in self.devices
            for part in device.features(x.take(columns, axis=1), ARRAYS)
        ]
        if len(self.pinnable):
            parts.append(np.zeros((len(x), 2 * len(self.pinnable))))
        return np.concatenate([x, *parts], axis=1)

    def _connector(self, key: str) -> Callable[[str, Int, Int], None]:
        if key in VOLTAGE_KEYS:
            return self._connect_voltage
        if key.endswith("tap_pos"):
            return self._connect_taps
        special = {
            "gen.p_mw": self._connect_generation,
            "dcline.p_mw": self._connect_dclines,
            "shunt.step": self._connect_shunts,
            "ext_grid.va_degree": self._connect_angles,
        }
        return special.get(key, self._connect_demand)

    def _add(self, slots: ArrayLike, features: ArrayLike, weights: ArrayLike) -> None:
        slot, feature, weight = np.broadcast_arrays(slots, features, weights)
        self._terms.append((slot.ravel(), feature.ravel(), weight.ravel()))

    def _add_complex(self, slots: ArrayLike, features: ArrayLike, weights: Complex | Float) -> None:
        self._add(slots, features, weights.real)
        self._add(np.add(slots, 1), features, weights.imag)

    def _append(self, values: list[Float]) -> list[Int]:
        """Add features with these present values, and return their numbers."""
        firsts = sum(map(len, self._present_features)) + np.cumsum([0, *map(len, values)])
        self._present_features += values
        return [np.arange(first, end) for first, end in pairwise(firsts)]

    def _install(self, device: Device, columns: Int) -> tuple[list[Int], list[Float]]:
        self.devices.append((device, columns))
        values = [part[0] for part in device.features(self.present[None, columns], ARRAYS)]
        return self._append(values), values

    def _vary(self, pairs: Int) -> Int:
        """Return new slots for changes of the admittance between these pairs of nodes."""
        first = self.slots.first_change + 2 * len(self.changes)
        self.changes += [(row, column) for row, column in pairs.reshape(-1, 2).tolist()]
        return first + 2 * np.arange(pairs.size // 2).reshape(pairs.shape[:-1])

    def _vary_branches(self, branches: Int) -> Int:
        slots = self._vary(self.grid.ends[branches][:, [[0, 0], [0, 1], [1, 0], [1, 1]]])
        self.change_of_branch[branches] = slots[:, 0]
        return slots

    def _connect_demand(self, key: str, rows: Int, columns: Int) -> None:
        table, column = key.split(".")
        nodes = self.grid.nodes_of(table)[rows]
        nodes, columns = nodes[nodes >= 0], columns[nodes >= 0]
        weight, reactive = (-1 if table == "sgen" else 1) / self.grid.base_mva, column.startswith("q")
        self._add(self.slots.node(kernel.P + reactive, nodes), columns, -weight)
        scales = self.grid.zip_share[nodes].any(axis=1)
        self._add(self.slots.node(kernel.DEMAND_P + reactive, nodes[scales]), columns[scales], weight)

    def _feed_machines(self, machines: Int, features: Int, weights_mw: Float | float) -> None:
        live = machines >= 0
        weights = (np.ones(len(machines)) * weights_mw)[live] / self.grid.base_mva
        self._add(self.slots.first_machine + machines[live], features[live], weights)
        self._add(self.slots.node(kernel.P, self.grid.machines.node[machines[live]]), features[live], weights)

    def _connect_generation(self, key: str, rows: Int, columns: Int) -> None:
        self._feed_machines(self.grid.machines_of("gen")[rows], columns, 1.0)

    def _connect_dclines(self, key: str, rows: Int, columns: Int) -> None:
        (sent, returned, forward), _ = self._install(DcLinks(), columns)
        kept = 1 - numbers(self.grid.net, "dcline", "loss_percent", 0.0)[rows] / 100
        loss_mw = numbers(self.grid.net, "dcline", "loss_mw", 0.0)[rows]
        near, far = (self.grid.machines_of(end)[rows] for end in ("dcline_from", "dcline_to"))
        for feature, at_near, at_far in (
            (sent, -1.0, kept),
            (returned, kept, -1.0),
            (forward, loss_mw, -loss_mw),
        ):
            self._feed_machines(near, feature, at_near)
            self._feed_machines(far, feature, at_far)

    def _connect_voltage(self, key: str, rows: Int, columns: Int) -> None:
        machines = self.grid.machines_of(VOLTAGE_KEYS[key])[rows]
        # The machines of a node agree on its voltage, so the first speaks for all.
        nodes, first = np.unique(self.grid.machines.node[machines[machines >= 0]], return_index=True)
        fresh = ~self._set_nodes[nodes]
        self._set_nodes[nodes] = True
        self._add(self.slots.node(kernel.VM_SET, nodes[fresh]), columns[machines >= 0][first[fresh]], 1.0)

    def _connect_angles(self, key: str, rows: Int, columns: Int) -> None:
        nodes, first = np.unique(self.grid.nodes_of("ext_grid")[rows], return_index=True)
        nodes, columns, zeros = nodes[nodes >= 0], columns[first[nodes >= 0]], np.zeros((nodes >= 0).sum())
        if self.grid.source.options["calculate_voltage_angles"]:
            (cos, sin), _ = self._install(Turns(zeros, zeros + np.radians(1), zeros), columns)
            self._add(self.slots.node(kernel.COS_SET, nodes), cos, 1.0)
            self._add(self.slots.node(kernel.SIN_SET, nodes), sin, 1.0)

    def _connect_shunts(self, key: str, rows: Int, columns: Int) -> None:
        net, nodes = self.grid.net, self.grid.nodes_of("shunt")
        rows, columns = rows[nodes[rows] >= 0], columns[nodes[rows] >= 0]
        slots, scale = self._vary(np.column_stack([nodes[rows]] * 2)), shunt_scale(self.grid)[rows]
        self.varied_shunts = (nodes[rows], slots)
        per_step = (numbers(net, "shunt", "p_mw") - 1j * numbers(net, "shunt", "q_mvar"))[rows] * scale
        tabulated = flags(net, "shunt", "step_dependency_table")[rows]
        self._add_complex(slots[~tabulated], columns[~tabulated], per_step[~tabulated])
        for i in np.flatnonzero(tabulated):
            step, p_mw, q_mvar = (
                table_rows(net, "shunt", rows[i])[["step", "p_mw", "q_mvar"]].to_numpy(float).T
            )
            (weights,), _ = self._install(Tabulated(step), columns[[i]])
            self._add_complex(slots[i], weights, (p_mw - 1j * q_mvar) * scale[i])

    def _connect_taps(self, key: str, rows: Int, columns: Int) -> None:
        taps = TapChangers(self.grid, key.partition(".")[0])
        step = taps.percent / 100 * np.exp(1j * np.radians(taps.degree))
        for at_star in (False, True):
            mine: Bool = (taps.is_ratio & (taps.at_star == at_star))[rows]
            own = rows[mine]
            self._turn(
                taps,
                own,
                RatioTaps(taps.neutral[own], step.real[own], step.imag[own], at_star),
                columns[mine],
            )
        own = rows[taps.is_shifter[rows]]
        half_chord = np.where(taps.degree == 0, taps.percent / 200, 0.0)[own]
        shifters = Turns(taps.neutral[own], -np.radians(taps.degree[own]), -half_chord)
        self._turn(taps, own, shifters, columns[taps.is_shifter[rows]])
        mine = taps.is_tabulated[rows]
        for column, (positions, branches, admittance) in zip(
            columns[mine], taps.tabulate(rows[mine]), strict=True
        ):
            (weights,), _ = self._install(Tabulated(positions), np.array([column]))
            self._add_complex(self._vary_branches(branches), weights[:, None, None], admittance)

    def _turn(self, taps: TapChangers, rows: Int, device: Device, columns: Int) -> None:
        """Connect ideal transformers that multiply the voltage at one end of a branch by a factor w."""
        if not len(rows):
            return
        features, values = self._install(device, columns)
        branches, end, each = taps.branch[rows], taps.end[rows], np.arange(len(rows))
        slots, admittance, w = (
            self._vary_branches(branches),
            self.grid.admittance[branches],
            values[0] + 1j * values[1],
        )
        # The near end's own admittance carries |w|^2, its coupling conj(w), the far end's coupling w.
        for entry, factor, sign in ((1 + end, w.conj(), -1j), (2 - end, w, 1j)):
            neutral = admittance[each, entry] / factor
            self._add_complex(slots[each, entry], features[0], neutral)
            self._add_complex(slots[each, entry], features[1], sign * neutral)
        if len(features) == 3:
            self._add_complex(slots[each, 3 * end], features[2], admittance[each, 3 * end] / values[2])

    def _connect_pinning(self) -> None:
        """The last features say which nodes' machines are at a reactive limit, and what they give."""
        nodes = self.pinnable
        released, supply = self._append([np.zeros(len(nodes))] * 2)
        self._add(self.slots.node(kernel.HELD, nodes), released, -1.0)
        for kind, sign in ((kernel.Q, 1.0), (kernel.PINNED_Q, 1.0), (kernel.DEMAND_Q, -1.0)):
            self._add(self.slots.node(kind, nodes), supply, sign)
