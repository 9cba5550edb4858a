"""Voltages to start Newton's method from, when no solution nearby is known."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Complex, Float, Int
from ..network.model import Grid
from ..network.pandapower_internals import Y_FF, Y_FT, Y_TT
from .input_map import InputMap
from .kernel_layout import COS_SET, NODE_SLOTS, SIN_SET, START_SLOTS, VM_SET, P


class ColdStarts:
    """Angles from the DC power flow, which follows phase shifters, and magnitudes from the set points.

    With the incidence matrix A (branches by nodes) and the weights W = diag(|y_ft|), the free nodes' angles solve

        A'W A angle = P + A'W shift.

    A magnitude that no machine holds is the mean set one. Across a tiny impedance, a ratio or a neighbour's set
    point then drives a huge current. Magnitudes that *follow the ratios* avoid that: they solve

        A'W A log(vm) = A'W log(ratio).
    """

    def __init__(self, input_map: InputMap) -> None:
        self.input_map = input_map
        grid = input_map.grid
        branches = len(grid.ends)
        signs = np.tile([1.0, -1.0], branches)
        row_starts = 2 * np.arange(branches + 1)
        incidence = sparse.csr_array((signs, grid.ends.ravel(), row_starts), shape=(branches, grid.nodes))
        # The size of the admittance stays positive under series capacitors, and finite for a pure resistance.
        weights = np.abs(grid.admittance[:, Y_FT])
        self._weighted_incidence = incidence.T.multiply(weights).tocsr()
        self._laplacian = self._weighted_incidence @ incidence

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU's factors cannot be pickled.
        return {name: value for name, value in vars(self).items() if not name.endswith("_factors")}

    @cached_property
    def _angle_factors(self) -> Any:
        free = self.input_map.grid.free
        return splu(self._laplacian[:free, :free].tocsc())

    @cached_property
    def _magnitude_factors(self) -> Any:
        not_held = np.flatnonzero(~self.input_map.grid.held)
        return splu(self._laplacian[not_held][:, not_held].tocsc())

    def voltages(self, features: Float, loaded: bool = True, follow_ratios: bool = False) -> Complex:
        """Return a start for each row of features, shape (n, nodes), in p.u."""
        input_map = self.input_map
        held = input_map.grid.held
        set_slots = input_map.slots.node(VM_SET, np.arange(len(held)))
        set_vm = (input_map.matrix[set_slots] @ features.T).T + input_map.offset[set_slots]
        if follow_ratios:
            vm = self._magnitudes_by_ratios(features, set_vm)
        else:
            mean_set_vm = set_vm[:, held].mean(axis=1, keepdims=True)
            vm = np.where(held, set_vm, mean_set_vm)
        return vm * np.exp(1j * self.angles(features, loaded))

    def angles(self, features: Float, loaded: bool) -> Float:
        """Return radians, shape (n, nodes), not wrapped round. Unloaded, only slack angles and shifts count."""
        input_map = self.input_map
        grid = input_map.grid
        slots = input_map.matrix @ features.T + input_map.offset[:, None]
        node_slots = slots[: input_map.slots.first_machine].reshape(NODE_SLOTS, grid.nodes, -1)

        load_factor = 1.0 if loaded else 0.0
        injection = (node_slots[P] - grid.shunt.real[:, None]) * load_factor
        if grid.distributed_slack:
            injection -= grid.slack_weight[:, None] * injection.sum(axis=0)
        power = injection + self._weighted_incidence @ self._phase_shifts(slots)

        angle = np.arctan2(node_slots[SIN_SET], node_slots[COS_SET])
        if grid.free:
            angle[: grid.free] = 0.0
            right_side = power - self._laplacian @ angle  # takes the slacks' angles across
            angle[: grid.free] = self._angle_factors.solve(right_side[: grid.free])
        return angle.T

    def completed(self, voltage: Complex, cold: Complex) -> Complex:
        """Return a start from voltages (nodes,) with gaps, NaN, and a cold start of the same shape.

        In a gap, the factor between the two is the mean of its neighbours', weighted by admittance. Each island is
        then turned so that its first slack has the angle that it is set to.
        """
        grid = self.input_map.grid
        factor = voltage / cold
        is_gap = np.isnan(factor)
        is_all_gap = ~np.isin(grid.islands, grid.islands[~is_gap])
        factor[is_all_gap] = 1.0
        gaps = np.flatnonzero(is_gap & ~is_all_gap)
        if len(gaps):
            factor[gaps] = 0.0
            rows = self._laplacian[gaps]
            factor[gaps] = splu(rows[:, gaps].astype(complex).tocsc()).solve(-(rows @ factor))

        _, first_slack = np.unique(grid.islands[grid.free :], return_index=True)
        turn_rad = np.angle(factor[grid.free + first_slack])
        return cold * factor * np.exp(-1j * turn_rad[grid.islands])

    def _magnitudes_by_ratios(self, features: Float, set_vm: Float) -> Float:
        """Return the magnitudes (n, nodes) that keep the set ones and follow the ratios as far as they can."""
        input_map = self.input_map
        grid = input_map.grid
        if grid.held.all():
            return set_vm
        slots = input_map.matrix @ features.T + input_map.offset[:, None]
        log_ratio = np.tile(np.log(grid.ratios.size)[:, None], len(features))
        varied = np.flatnonzero(input_map.change_of_branch)
        squared_change = self._tap_factors(slots, varied, Y_TT) / self._tap_factors(slots, varied, Y_FF)
        log_ratio[varied] += np.log(np.abs(squared_change)) / 2

        log_vm = np.log(np.where(grid.held, set_vm, 1.0)).T
        right_side = self._weighted_incidence @ log_ratio - self._laplacian @ log_vm
        log_vm[~grid.held] = self._magnitude_factors.solve(right_side[~grid.held])
        return np.where(grid.held, set_vm, np.exp(log_vm.T))

    def _tap_factors(self, slots: Float, branches: Int, column: int) -> Complex:
        """Return the factors (branches, n) by which taps change one of the four admittances of varied branches."""
        real_slots = self.input_map.change_of_branch[branches] + 2 * column
        change = slots[real_slots] + 1j * slots[real_slots + 1]
        return 1 + change / self.input_map.grid.admittance[branches, column, None]

    def _phase_shifts(self, slots: Float) -> Float:
        """Return radians, shape (branches, n), from the slots (slots, n): the net's own shift, and the taps'."""
        grid = self.input_map.grid
        shift = np.tile(grid.ratios.shift_rad[:, None], slots.shape[1])
        varied = np.flatnonzero(self.input_map.change_of_branch)
        shift[varied] += np.angle(self._tap_factors(slots, varied, Y_FT))
        return shift


def cold_start(grid: Grid) -> Complex:
    """Return voltages (nodes,) that follow the net's phase shifts and ratios, as a start for any Newton method."""
    input_map = InputMap(grid, [])
    return ColdStarts(input_map).voltages(input_map.present_features[None], follow_ratios=True)[0]


def packed(voltage: Complex) -> Float:
    """Return one set of voltages, or rows of them, as the kernel takes and gives them: rows of E, F and VM."""
    parts = np.concatenate([voltage.real, voltage.imag, np.abs(voltage)], axis=-1)
    return np.ascontiguousarray(np.atleast_2d(parts))


def unpacked(rows: Float) -> Complex:
    """Return the complex voltages in rows of E, F and VM."""
    real, imag, _ = np.split(rows, START_SLOTS, axis=-1)
    return real + 1j * imag
