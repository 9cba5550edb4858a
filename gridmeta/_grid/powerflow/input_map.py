"""From the columns that differ between candidates to the kernel's slots.

A candidate's *features* are its inputs, then the nonlinear functions of them that devices compute, and last
the state of the machines' reactive limits. The slots are linear in the features:

    slots = present slots + matrix (features - present features) = matrix features + offset.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._core.arrays import Bool, Complex, Float, Int
from ..network.elements import flags, numbers
from ..network.model import Grid
from ..network.pandapower_internals import Y_FF, Y_FT, Y_TF, Y_TT
from ..network.taps import TapChangers, shunt_scale, table_rows
from .devices import ARRAYS, DcLinks, Device, RatioTaps, Rotations, Tabulated
from .inputs import KEYS, SCALED_KEYS, TAP_KEYS, VOLTAGE_KEYS, Input, present_values, table_of
from .kernel_layout import COS_SET, DEMAND_P, DEMAND_Q, HELD, PINNED_Q, SIN_SET, VM_SET, P, Q
from .slots import LinearForms, Slots

# With the names from `inputs` that it takes to make an InputMap.
__all__ = ["KEYS", "SCALED_KEYS", "VOLTAGE_KEYS", "Input", "InputMap", "present_values"]

# The ends of a branch at which its admittances ff, ft, tf and tt stand in Y, as (row, column).
ENTRY_ENDS = [[0, 0], [0, 1], [1, 0], [1, 1]]


class InputMap:
    """The map from rows of inputs to the kernel's slots.

    Parameters
    ----------
    grid : Grid
    inputs : list of Input
        The columns of a candidate, in order. They are in the net's units.
    echo : bool
        Whether each input is also copied to a slot of its own, where outputs can read it.
    idle_voltage : complex ndarray of shape (nodes,), optional
        With this there is one more input, the last: a factor that leads from an idle network at 0 to the net at 1.
        It scales all set powers, and fades out shunts that make these voltages the idle network's solution.

    Attributes
    ----------
    present, present_features, present_slots : ndarray
        The inputs, features and slots of the net as it is.
    size : int
        The number of slots.
    matrix : sparse array of shape (size, features)
    offset : ndarray of shape (size,)
    devices : list of (Device, ndarray)
        Each device with its columns of the inputs, in the order of their features.
    change_of_branch : ndarray of shape (branches,)
        The first of the eight slots with the changes of a branch's four admittances; 0 if they are fixed.
    varied_shunts : (ndarray, ndarray)
        The node of each varied shunt, and the first of the two slots with the change of its admittance.
    pinnable : ndarray of int
        The nodes whose machines give up the voltage at a reactive limit. Empty unless those are enforced.
    """

    def __init__(
        self, grid: Grid, inputs: list[Input], echo: bool = False, *, idle_voltage: Complex | None = None
    ) -> None:
        self.grid = grid
        self.inputs = inputs
        present = [present_values(grid, given.key, given.rows) for given in inputs]
        if idle_voltage is not None:
            present.append(np.ones(1))
        self.present: Float = np.concatenate([np.empty(0), *present])
        echoed = self.present if echo else np.empty(0)
        self.slots = Slots(grid, len(echoed))
        can_be_pinned = grid.held & grid.enforce_q_lims
        can_be_pinned[grid.machines.node[grid.machines.is_slack]] = False
        self.pinnable: Int = np.flatnonzero(can_be_pinned[: grid.free])
        self._has_active_zip: Bool = np.asarray(grid.zip_share[self.pinnable, :2].any(axis=1))

        builder = _MapBuilder(self.slots, self.present)
        builder.add_terms(self.slots.echo, np.arange(len(echoed)), 1.0)
        first_column = 0
        for key, rows in inputs:
            builder.add_input(key, rows, first_column + np.arange(len(rows)))
            first_column += len(rows)
        if idle_voltage is not None:
            builder.add_load_factor(first_column, idle_voltage)
        builder.add_pinning(self.pinnable, self._has_active_zip)

        self.devices = builder.devices
        self.change_of_branch = builder.change_of_branch
        self.varied_shunts = builder.varied_shunts
        self._changed_entries = np.array(builder.changed_entries, dtype=np.int64).reshape(-1, 2)
        no_changes = np.zeros(2 * len(self._changed_entries))
        self.present_features = np.concatenate(builder.present_features)
        self.present_slots = np.concatenate([self.slots.present(), echoed, no_changes])
        self.size = len(self.present_slots)
        self.matrix = builder.matrix(self.size)
        self.offset: Float = self.present_slots - self.matrix @ self.present_features

    def features(self, x: Float) -> Float:
        """Return the features (n, features) of inputs (n, inputs), with no machine pinned."""
        if not self.devices and not len(self.pinnable):
            return np.ascontiguousarray(x)
        parts = [x]
        for device, columns in self.devices:
            parts += device.features(x.take(columns, axis=1), ARRAYS)
        if len(self.pinnable):
            parts.append(np.zeros((len(x), self._has_active_zip.sum() + 2 * len(self.pinnable))))
        return np.concatenate(parts, axis=1)

    def pinning(self, features: Float) -> tuple[Float, Float]:
        """Return two views of the features, each of shape (..., pinnable nodes).

        The first is 1 where the machines are at a reactive limit. The second is what they then supply, in p.u.
        """
        first_supply = features.shape[-1] - len(self.pinnable)
        first_flag = first_supply - len(self.pinnable)
        return features[..., first_flag:first_supply], features[..., first_supply:]

    def pin(self, features: Float, nodes: Bool, q_pu: Float, is_lost: Bool | None = None) -> None:
        """Pin more machines in the features (n, features). The next two have shape (n, pinnable nodes).

        runpp turns a pinned machine into a negative load, so the ZIP shares of its node then scale its P and Q.
        `is_lost`, of shape (n, machines), marks those that supply nothing after an outage.
        """
        is_pinned, supply_pu = self.pinning(features)
        is_pinned[nodes] = 1.0
        supply_pu[nodes] = q_pu[nodes]
        if not self._has_active_zip.any():
            return
        to_set_power = self._set_power_at_zip_nodes
        set_pu = (to_set_power @ self.matrix @ features.T).T + to_set_power @ self.offset
        if is_lost is not None:
            machines = slice(self.slots.first_machine, self.slots.first_branch)
            machine_pu = self.matrix[machines] @ features.T + self.offset[machines, None]
            set_pu -= (to_set_power[:, machines] @ (machine_pu * is_lost.T)).T
        end = features.shape[1] - 2 * len(self.pinnable)
        features[:, end - set_pu.shape[1] : end] = set_pu * is_pinned[:, self._has_active_zip]

    @cached_property
    def _set_power_at_zip_nodes(self) -> sparse.csr_array:
        """The matrix that sums the slots of the machines' set power, for each pinnable node with a ZIP load."""
        nodes = self.pinnable[self._has_active_zip]
        machine_nodes = self.grid.machines.node
        machines = np.flatnonzero(np.isin(machine_nodes, nodes))
        places = (np.searchsorted(nodes, machine_nodes[machines]), self.slots.first_machine + machines)
        return sparse.csr_array((np.ones(len(machines)), places), shape=(len(nodes), self.size))

    def changed_entries(self) -> tuple[Int, Int]:
        """Return the row and the column of Y that each pair of slots from `slots.first_change` on is added to."""
        return self._changed_entries[:, 0], self._changed_entries[:, 1]


class _Terms(NamedTuple):
    """Entries of the matrix."""

    slot: Int
    feature: Int
    weight: Float


class _Feature(NamedTuple):
    """One feature of a device, for each of its elements: where it stands, and its present value."""

    columns: Int
    present: Float


class _MapBuilder:
    """Collects the features and terms of an InputMap, input by input.

    Throughout, `rows` are positions in an element table, and `columns` the places of their inputs in a candidate.
    """

    def __init__(self, slots: Slots, present_inputs: Float) -> None:
        self._slots = slots
        self._grid = slots.grid
        self._present_inputs = present_inputs
        self._terms: list[_Terms] = []
        self._has_voltage_input = np.zeros(self._grid.nodes, bool)
        self.present_features = [present_inputs]
        self.devices: list[tuple[Device, Int]] = []
        self.changed_entries: list[list[int]] = []
        self.change_of_branch: Int = np.zeros(len(self._grid.ends), int)
        self.varied_shunts: tuple[Int, Int] = (np.empty(0, int), np.empty(0, int))

    def add_input(self, key: str, rows: Int, columns: Int) -> None:
        if key in VOLTAGE_KEYS:
            self._add_set_voltages(VOLTAGE_KEYS[key], rows, columns)
        elif key in TAP_KEYS:
            taps = TapChangers(self._grid, table_of(key))
            self._add_ratio_taps(taps, rows, columns)
            self._add_phase_shifters(taps, rows, columns)
            self._add_tabulated_taps(taps, rows, columns)
        elif key in ("gen.p_mw", "ext_grid.p_mw"):
            # An ext_grid has a set power if its Grid makes it no slack.
            self._add_machine_power(self._grid.machines_of(table_of(key))[rows], columns, 1.0)
        elif key == "dcline.p_mw":
            self._add_dclines(rows, columns)
        elif key == "shunt.step":
            self._add_shunts(rows, columns)
        elif key == "ext_grid.va_degree":
            self._add_slack_angles(rows, columns)
        elif key in KEYS:  # any other input, such as a machine's own Q, is only echoed
            self._add_demand(key, rows, columns)

    def add_load_factor(self, column: int, idle_voltage: Complex) -> None:
        """Add the factor t: set powers become t S, and Y gains (t - 1) diag(Y V / V) with the idle voltages V."""
        grid = self._grid
        nodes = np.arange(grid.nodes)
        node_slots = [self._slots.node(kind, nodes) for kind in (P, Q, DEMAND_P, DEMAND_Q)]
        machine_slots = np.arange(self._slots.first_machine, self._slots.first_branch)
        power_slots = np.concatenate([*node_slots, machine_slots])
        self.add_terms(power_slots, column, self._slots.present()[power_slots])
        shunt_slots = self._new_changes(np.column_stack([nodes, nodes]))
        self._add_complex_terms(shunt_slots, column, grid.ybus @ idle_voltage / idle_voltage)

    def add_pinning(self, nodes: Int, has_active_zip: Bool) -> None:
        """Add the features that `InputMap.pin` fills: the active power that ZIP shares scale, a flag, and Q."""
        active_supply = self._new_feature(np.zeros(has_active_zip.sum())).columns
        self.add_terms(self._slots.node(DEMAND_P, nodes[has_active_zip]), active_supply, -1.0)
        is_pinned = self._new_feature(np.zeros(len(nodes))).columns
        supply = self._new_feature(np.zeros(len(nodes))).columns
        self.add_terms(self._slots.node(HELD, nodes), is_pinned, -1.0)
        self.add_terms(self._slots.node(Q, nodes), supply, 1.0)
        self.add_terms(self._slots.node(PINNED_Q, nodes), supply, 1.0)
        self.add_terms(self._slots.node(DEMAND_Q, nodes), supply, -1.0)

    def matrix(self, slots: int) -> sparse.csr_array:
        """Return all terms as a matrix of shape (slots, features)."""
        slot_from_features = LinearForms(
            np.concatenate([terms.slot for terms in self._terms]),
            np.concatenate([terms.feature for terms in self._terms]),
            np.concatenate([terms.weight for terms in self._terms]),
            np.zeros(slots),
        )
        return slot_from_features.matrix(self._feature_count())

    # Terms, features and slots

    def add_terms(self, slots: ArrayLike, features: ArrayLike, weights: ArrayLike) -> None:
        """Add `weight * feature` to each slot. The three arguments are broadcast."""
        slot, feature, weight = np.broadcast_arrays(slots, features, weights)
        self._terms.append(_Terms(slot.ravel(), feature.ravel(), weight.ravel()))

    def _add_complex_terms(self, slots: ArrayLike, features: ArrayLike, weights: Complex | Float) -> None:
        """Add the real parts to these slots, and the imaginary parts to the next ones."""
        self.add_terms(slots, features, weights.real)
        self.add_terms(np.add(slots, 1), features, weights.imag)

    def _feature_count(self) -> int:
        return sum(len(values) for values in self.present_features)

    def _new_feature(self, present: Float) -> _Feature:
        columns = self._feature_count() + np.arange(len(present))
        self.present_features.append(present)
        return _Feature(columns, present)

    def _new_device(self, device: Device, columns: Int) -> list[_Feature]:
        """Add a device that reads these columns, and return its features."""
        self.devices.append((device, columns))
        features = device.features(self._present_inputs[None, columns], ARRAYS)
        return [self._new_feature(values[0]) for values in features]

    def _new_changes(self, entries: Int) -> Int:
        """Add two slots for each of these entries (..., 2) of Y, and return the first ones, shape (...)."""
        first = self._slots.first_change + 2 * len(self.changed_entries)
        listed = entries.reshape(-1, 2).tolist()
        self.changed_entries += listed
        return first + 2 * np.arange(len(listed)).reshape(entries.shape[:-1])

    def _new_branch_changes(self, branches: Int) -> Int:
        """Return new slots for the changes of branches' admittances, shape (branches, 4)."""
        slots = self._new_changes(self._grid.ends[branches][:, ENTRY_ENDS])
        self.change_of_branch[branches] = slots[:, Y_FF]
        return slots

    # Powers

    def _add_demand(self, key: str, rows: Int, columns: Int) -> None:
        """Add the active or reactive power of loads, sgens, storages or wards."""
        table, column = key.split(".")
        nodes = self._grid.nodes_of(table)[rows]
        is_live = nodes >= 0
        nodes = nodes[is_live]
        columns = columns[is_live]

        sign = -1 if table == "sgen" else 1
        demand_pu = sign / self._grid.base_mva
        is_reactive = column.startswith("q")
        injection_slots = self._slots.node(Q if is_reactive else P, nodes)
        demand_slots = self._slots.node(DEMAND_Q if is_reactive else DEMAND_P, nodes)
        has_zip = self._grid.zip_share[nodes].any(axis=1)
        self.add_terms(injection_slots, columns, -demand_pu)
        self.add_terms(demand_slots[has_zip], columns[has_zip], demand_pu)

    def _add_machine_power(self, machines: Int, features: Int, weights_mw: Float | float) -> None:
        """Add to machines' set power, and to the injection at their nodes. Machine -1 is skipped."""
        is_live = machines >= 0
        weights_pu = np.broadcast_to(weights_mw, len(machines))[is_live] / self._grid.base_mva
        machines = machines[is_live]
        features = features[is_live]
        self.add_terms(self._slots.first_machine + machines, features, weights_pu)
        self.add_terms(self._slots.node(P, self._grid.machines.node[machines]), features, weights_pu)

    def _add_dclines(self, rows: Int, columns: Int) -> None:
        """The sending end draws p, and the receiving end supplies efficiency * p - loss_mw."""
        grid = self._grid
        sent_forward, sent_back, is_forward = self._new_device(DcLinks(), columns)
        efficiency = 1 - numbers(grid.net, "dcline", "loss_percent", 0.0)[rows] / 100
        loss_mw = numbers(grid.net, "dcline", "loss_mw", 0.0)[rows]
        from_end = grid.machines_of("dcline_from")[rows]
        to_end = grid.machines_of("dcline_to")[rows]

        self._add_machine_power(from_end, sent_forward.columns, -1.0)
        self._add_machine_power(to_end, sent_forward.columns, efficiency)
        self._add_machine_power(from_end, sent_back.columns, efficiency)
        self._add_machine_power(to_end, sent_back.columns, -1.0)
        # The fixed loss moves to the other end when the direction changes.
        self._add_machine_power(from_end, is_forward.columns, loss_mw)
        self._add_machine_power(to_end, is_forward.columns, -loss_mw)

    # Set voltages

    def _add_set_voltages(self, machine_table: str, rows: Int, columns: Int) -> None:
        """The machines of a node agree on its voltage, so only the first input at each node counts."""
        machines = self._grid.machines_of(machine_table)[rows]
        is_live = machines >= 0
        nodes, first_at_node = np.unique(self._grid.machines.node[machines[is_live]], return_index=True)
        columns = columns[is_live][first_at_node]
        is_new = ~self._has_voltage_input[nodes]
        self._has_voltage_input[nodes] = True
        self.add_terms(self._slots.node(VM_SET, nodes[is_new]), columns[is_new], 1.0)

    def _add_slack_angles(self, rows: Int, columns: Int) -> None:
        if not self._grid.source.options["calculate_voltage_angles"]:
            return
        nodes, first_at_node = np.unique(self._grid.nodes_of("ext_grid")[rows], return_index=True)
        is_live = nodes >= 0
        nodes = nodes[is_live]
        zeros = np.zeros(len(nodes))
        degrees = Rotations(neutral=zeros, step_rad=np.full(len(nodes), np.radians(1)), half_chord=zeros)
        cos, sin = self._new_device(degrees, columns[first_at_node[is_live]])
        self.add_terms(self._slots.node(COS_SET, nodes), cos.columns, 1.0)
        self.add_terms(self._slots.node(SIN_SET, nodes), sin.columns, 1.0)

    # Admittances

    def _add_shunts(self, rows: Int, columns: Int) -> None:
        """A shunt's admittance is proportional to its step, or stands in a table."""
        net = self._grid.net
        nodes = self._grid.nodes_of("shunt")[rows]
        is_live = nodes >= 0
        nodes = nodes[is_live]
        rows = rows[is_live]
        columns = columns[is_live]
        slots = self._new_changes(np.column_stack([nodes, nodes]))
        self.varied_shunts = (nodes, slots)

        pu_per_mw = shunt_scale(self._grid)[rows]
        step_mva = numbers(net, "shunt", "p_mw") - 1j * numbers(net, "shunt", "q_mvar")
        step_pu = step_mva[rows] * pu_per_mw
        has_table = flags(net, "shunt", "step_dependency_table")[rows]
        self._add_complex_terms(slots[~has_table], columns[~has_table], step_pu[~has_table])

        for shunt in np.flatnonzero(has_table):
            table = table_rows(net, "shunt", rows[shunt])
            steps, p_mw, q_mvar = table[["step", "p_mw", "q_mvar"]].to_numpy(float).T
            (weights,) = self._new_device(Tabulated(steps), columns[[shunt]])
            self._add_complex_terms(slots[shunt], weights.columns, (p_mw - 1j * q_mvar) * pu_per_mw[shunt])

    def _add_ratio_taps(self, taps: TapChangers, rows: Int, columns: Int) -> None:
        step = taps.percent / 100 * np.exp(1j * np.radians(taps.degree))
        for at_star in (False, True):
            is_chosen = taps.is_ratio[rows] & (taps.at_star[rows] == at_star)
            chosen = rows[is_chosen]
            device = RatioTaps(taps.neutral[chosen], step.real[chosen], step.imag[chosen], at_star)
            self._add_ideal_transformers(taps, chosen, columns[is_chosen], device)

    def _add_phase_shifters(self, taps: TapChangers, rows: Int, columns: Int) -> None:
        """A step is an angle; or, if that is zero, a chord in percent. The factor turns against the ratio."""
        is_chosen = taps.is_shifter[rows]
        chosen = rows[is_chosen]
        half_chord = np.where(taps.degree == 0, taps.percent / 200, 0.0)
        device = Rotations(taps.neutral[chosen], -np.radians(taps.degree[chosen]), -half_chord[chosen])
        self._add_ideal_transformers(taps, chosen, columns[is_chosen], device)

    def _add_tabulated_taps(self, taps: TapChangers, rows: Int, columns: Int) -> None:
        is_chosen = taps.is_tabulated[rows]
        for column, table in zip(columns[is_chosen], taps.tabulate(rows[is_chosen]), strict=True):
            (weights,) = self._new_device(Tabulated(table.positions), np.array([column]))
            slots = self._new_branch_changes(table.branches)
            self._add_complex_terms(slots, weights.columns[:, None, None], table.admittance)

    def _add_ideal_transformers(self, taps: TapChangers, rows: Int, columns: Int, device: Device) -> None:
        """Add a device whose features are Re w, Im w and, unless that is always 1, |w|^2.

        The factor w multiplies the voltage at the tap's end t of a branch. With o for the other end,

            y_to = conj(w) y0_to,     y_ot = w y0_ot,     y_tt = |w|^2 y0_tt.

        The neutral admittances y0 follow from the present ones and the present w.
        """
        if not len(rows):
            return
        features = self._new_device(device, columns)
        real, imag = features[:2]
        present_w = real.present + 1j * imag.present
        slots = self._new_branch_changes(taps.branch[rows])
        admittance = self._grid.admittance[taps.branch[rows]]
        each = np.arange(len(rows))
        is_at_from_end = taps.end[rows] == 0

        tap_to_other = (each, np.where(is_at_from_end, Y_FT, Y_TF))
        neutral = admittance[tap_to_other] / present_w.conj()
        self._add_complex_terms(slots[tap_to_other], real.columns, neutral)
        self._add_complex_terms(slots[tap_to_other], imag.columns, -1j * neutral)

        other_to_tap = (each, np.where(is_at_from_end, Y_TF, Y_FT))
        neutral = admittance[other_to_tap] / present_w
        self._add_complex_terms(slots[other_to_tap], real.columns, neutral)
        self._add_complex_terms(slots[other_to_tap], imag.columns, 1j * neutral)

        if isinstance(device, RatioTaps):
            square = features[2]
            tap_to_tap = (each, np.where(is_at_from_end, Y_FF, Y_TT))
            neutral = admittance[tap_to_tap] / square.present
            self._add_complex_terms(slots[tap_to_tap], square.columns, neutral)
