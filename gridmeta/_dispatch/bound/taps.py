"""What variable taps and shunts can do, read from the same map that the power flow uses."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Complex, Float, Int
from ..._grid.network.pandapower_internals import Y_FF, Y_FT, Y_TF, Y_TT
from ..._grid.network.taps import TapChangers
from ..._grid.operation.limit_groups import Range
from ..._grid.powerflow.devices import ARRAYS, RatioTaps, Rotations, Tabulated
from ..._grid.powerflow.inputs import TAP_KEYS
from ..opf import OptimalPowerFlow
from .errors import NoBound


class IdealTaps(NamedTuple):
    """Ideal transformers of one kind, each between a node and an inner node at which its branch then ends.

    The inner voltage is w times the node's, with the factor w of `InputMap`.
    """

    device: RatioTaps | Rotations
    steps: Range  # counted from the neutral position
    branch: Int
    end: Int
    present_factor: Complex
    largest_change: Float  # a bound on |w / present w - 1|

    @property
    def entry_factors(self) -> Complex:
        """What the present w multiplies each of the branches' four admittances by."""
        return _entry_factors(self.present_factor, self.end)

    @property
    def largest_entry_changes(self) -> Float:
        """A bound on the relative change of each of the branches' four admittances."""
        return _entry_factors(1 + self.largest_change, self.end).real - 1


class TabulatedTap(NamedTuple):
    """A branch whose admittances stand in a table."""

    branch: int
    admittance: Complex  # shape (positions, 4)


class SwitchedShunt(NamedTuple):
    """A shunt whose change of admittance is a weighted mean of some values."""

    node: int
    changes: Complex


class Steps:
    """The taps and shunts that a dispatch may move.

    Attributes
    ----------
    ideal : list of IdealTaps
    tabulated : list of TabulatedTap
    shunts : list of SwitchedShunt
    """

    def __init__(self, opf: OptimalPowerFlow) -> None:
        self._opf = opf
        controls = opf.controls
        self._allowed = Range(
            np.where(controls.is_integer, np.ceil(controls.low), controls.low),
            np.where(controls.is_integer, np.floor(controls.high), controls.high),
        )
        self.ideal: list[IdealTaps] = []
        self.tabulated: list[TabulatedTap] = []
        tabulated_controls = []
        for device, columns in opf.input_map.devices:
            if isinstance(device, RatioTaps | Rotations):
                self.ideal.append(self._ideal_taps(device, columns))
            elif isinstance(device, Tabulated):
                tabulated_controls.append(int(columns[0]))
        for control in tabulated_controls:
            if controls.each[control].key in TAP_KEYS:
                self.tabulated += self._tabulated_taps(control)
        self.shunts = self._switched_shunts(tabulated_controls)

    def largest_admittance_changes(self) -> Float:
        """Return a bound on how far each branch's four admittances move from their present values."""
        present = self._opf.grid.admittance
        changes = np.zeros(present.shape)
        for taps in self.ideal:
            changes[taps.branch] = np.abs(present[taps.branch]) * taps.largest_entry_changes
        for tap in self.tabulated:
            changes[tap.branch] = np.abs(tap.admittance - present[tap.branch]).max(axis=0, initial=0.0)
        return changes

    def _ideal_taps(self, device: RatioTaps | Rotations, columns: Int) -> IdealTaps:
        opf = self._opf
        controls = [opf.controls.each[column] for column in columns]
        rows = [control.row for control in controls]
        changers = TapChangers(opf.grid, controls[0].table)
        present = opf.input_map.present[columns]
        real, imag, *_ = device.features(present, ARRAYS)

        low, high = self._allowed.at(columns)
        steps = Range(low - device.neutral, high - device.neutral)
        present_steps = present - device.neutral
        if isinstance(device, Rotations):
            turns = [shift_rad(device, end) - shift_rad(device, present_steps) for end in steps]
            largest_change = np.abs(turns).max(axis=0)
        else:
            largest_change = _largest_ratio_change(device, steps, present_steps)
        if not np.isfinite(largest_change).all():
            raise NoBound("a transformer's taps reach beyond any real ratio. Narrow tap_min and tap_max")
        branch = changers.branch[rows]
        return IdealTaps(device, steps, branch, changers.end[rows], real + 1j * imag, largest_change)

    def _tabulated_taps(self, control: int) -> list[TabulatedTap]:
        """Return the branches of one transformer."""
        grid = self._opf.grid
        transformer = self._opf.controls.each[control]
        branches = np.unique(grid.terminals(transformer.table).branches[:, transformer.row])
        taps = []
        for branch in branches[branches >= 0].tolist():
            slots = self._opf.input_map.change_of_branch[branch] + 2 * np.arange(4)
            changes = self._changes(slots, control, self._whole_positions(control))
            taps.append(TabulatedTap(branch, grid.admittance[branch] + changes))
        return taps

    def _switched_shunts(self, tabulated_controls: list[int]) -> list[SwitchedShunt]:
        """Without a table the admittance is proportional to the step, so the ends of the range are enough."""
        nodes, slots = self._opf.input_map.varied_shunts
        shunts = []
        for node, slot, control in zip(nodes, slots, self._opf.controls.positions("shunt.step"), strict=True):
            steps = np.array([self._allowed.low[control], self._allowed.high[control]])
            if control in tabulated_controls:
                steps = self._whole_positions(control)
            shunts.append(SwitchedShunt(node, self._changes(np.array([slot]), control, steps)[:, 0]))
        return shunts

    def _whole_positions(self, control: int) -> Float:
        return np.arange(self._allowed.low[control], self._allowed.high[control] + 1)

    def _changes(self, slots: Int, control: int, positions: Float) -> Complex:
        """Return the changes of admittance in some pairs of slots, shape (positions, slots)."""
        input_map = self._opf.input_map
        inputs = np.tile(input_map.present, (len(positions), 1))
        inputs[:, control] = positions
        features = input_map.features(inputs)
        real, imag = (
            features @ input_map.matrix[part].T + input_map.offset[part] for part in (slots, slots + 1)
        )
        return real + 1j * imag


def shift_rad(shifters: Rotations, steps: Float) -> Float:
    """Return the angle of each phase shifter's factor; NaN beyond the longest chord."""
    with np.errstate(invalid="ignore"):
        return steps * shifters.step_rad + 2 * np.arcsin(steps * shifters.half_chord)


def _largest_ratio_change(device: RatioTaps, steps: Range, present_steps: Float) -> Float:
    """Bound the relative change of u = 1 + step * steps, and of 1 / u, by the largest |u - present u| / least |u|."""
    step = device.step_real + 1j * device.step_imag
    low = np.minimum(steps.low, present_steps)
    high = np.maximum(steps.high, present_steps)
    nearest_to_zero = np.clip(-step.real / np.abs(step) ** 2, low, high)
    farthest_steps = np.maximum(high - present_steps, present_steps - low)
    with np.errstate(divide="ignore"):
        return np.abs(step) * farthest_steps / np.abs(1 + step * nearest_to_zero)


def _entry_factors(factor: Complex | Float, end: Int) -> Complex:
    """Return what a factor on the voltage at one end multiplies the four admittances by, shape (branches, 4)."""
    at_from = np.where(end == 0, factor, 1.0)
    at_to = np.where(end == 1, factor, 1.0)
    factors = np.empty((len(factor), 4), complex)
    factors[:, Y_FF] = at_from.conj() * at_from
    factors[:, Y_FT] = at_from.conj() * at_to
    factors[:, Y_TF] = at_to.conj() * at_from
    factors[:, Y_TT] = at_to.conj() * at_to
    return factors
