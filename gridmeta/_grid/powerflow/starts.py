"""Voltages to start Newton's method from, when no solution nearby is known."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Complex, Float
from ..network.pandapower_internals import Y_FT
from .input_map import InputMap
from .kernel_layout import COS_SET, NODE_SLOTS, SIN_SET, START_SLOTS, VM_SET, P


class ColdStarts:
    """Angles from the DC power flow, which follows phase shifters, and the mean set magnitude.

    With the incidence matrix A (branches by nodes) and the weights W = diag(|y_ft|), the free nodes' angles solve

        A'W A angle = P + A'W shift.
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
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        free = self.input_map.grid.free
        return splu(self._laplacian[:free, :free].tocsc())

    def voltages(self, features: Float, loaded: bool = True) -> Complex:
        """Return a start for each row of features, shape (n, nodes), in p.u."""
        input_map = self.input_map
        held = input_map.grid.held
        set_slots = input_map.slots.node(VM_SET, np.arange(len(held)))
        set_vm = (input_map.matrix[set_slots] @ features.T).T + input_map.offset[set_slots]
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
        power = injection + self._weighted_incidence @ self._phase_shifts(slots)

        angle = np.arctan2(node_slots[SIN_SET], node_slots[COS_SET])
        if grid.free:
            angle[: grid.free] = 0.0
            right_side = power - self._laplacian @ angle  # takes the slacks' angles across
            angle[: grid.free] = self._factors.solve(right_side[: grid.free])
        return angle.T

    def _phase_shifts(self, slots: Float) -> Float:
        """Return radians, shape (branches, n), from the slots (slots, n): the net's own shift, and the taps'."""
        grid = self.input_map.grid
        shift = np.tile(grid.source.shift_rad[:, None], slots.shape[1])
        varied = np.flatnonzero(self.input_map.change_of_branch)
        real_slots = self.input_map.change_of_branch[varied] + 2 * Y_FT
        change = slots[real_slots] + 1j * slots[real_slots + 1]
        shift[varied] += np.angle(1 + change / grid.admittance[varied, Y_FT, None])
        return shift


def packed(voltage: Complex) -> Float:
    """Return one set of voltages, or rows of them, as the kernel takes and gives them: rows of E, F and VM."""
    parts = np.concatenate([voltage.real, voltage.imag, np.abs(voltage)], axis=-1)
    return np.ascontiguousarray(np.atleast_2d(parts))


def unpacked(rows: Float) -> Complex:
    """Return the complex voltages in rows of E, F and VM."""
    real, imag, _ = np.split(rows, START_SLOTS, axis=-1)
    return real + 1j * imag
