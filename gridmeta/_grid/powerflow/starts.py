"""Voltages to start Newton's method from, when no solution nearby is known."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Complex, Float
from . import kernel
from .input_map import InputMap


class ColdStarts:
    """Angles from the DC power flow, which follows phase shifters, and the mean set magnitude."""

    def __init__(self, input_map: InputMap) -> None:
        self.input_map, grid = input_map, input_map.grid
        count = len(grid.ends)
        entries = (np.tile([1.0, -1.0], count), grid.ends.ravel(), 2 * np.arange(count + 1))
        self.incidence = sparse.csr_array(entries, shape=(count, grid.nodes))
        # The size of the admittance stays positive under series capacitors, and finite for a pure resistance.
        self.weighted = self.incidence.T.multiply(np.abs(grid.admittance[:, 1])).tocsr()
        self.laplacian = self.weighted @ self.incidence

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        free = self.input_map.grid.free
        return splu(self.laplacian[:free, :free].tocsc())

    def voltages(self, features: Float, loaded: bool = True) -> Complex:
        """Return a start for each row of features."""
        input_map, held = self.input_map, self.input_map.grid.held
        set_slots = input_map.slots.node(kernel.VM_SET, np.arange(len(held)))
        set_vm = (input_map.matrix[set_slots] @ features.T).T + input_map.offset[set_slots]
        vm = np.where(held, set_vm, set_vm[:, held].mean(axis=1, keepdims=True))
        return vm * np.exp(1j * self.angles(features, loaded))

    def angles(self, features: Float, loaded: bool) -> Float:
        """Return radians, not wrapped round. Unloaded, only slack angles and phase shifts count."""
        input_map, grid, free = self.input_map, self.input_map.grid, self.input_map.grid.free
        slots = input_map.matrix @ features.T + input_map.offset[:, None]
        nodes = slots[: input_map.slots.first_machine].reshape(kernel.NODE_SLOTS, grid.nodes, -1)
        shift = np.tile(grid.source.shift_rad[:, None], len(features))
        varied = np.flatnonzero(input_map.change_of_branch)
        change = (
            slots[input_map.change_of_branch[varied] + 2] + 1j * slots[input_map.change_of_branch[varied] + 3]
        )
        shift[varied] += np.angle(1 + change / grid.admittance[varied, 1:2])
        angle = np.arctan2(nodes[kernel.SIN_SET], nodes[kernel.COS_SET])
        power = (nodes[kernel.P] - grid.shunt.real[:, None]) * loaded + self.weighted @ shift
        if free:
            angle[:free] = 0.0
            angle[:free] = self._factors.solve((power - self.laplacian @ angle)[:free])
        return angle.T


def packed(voltage: Complex) -> Float:
    """Return voltages as the kernel takes and gives them: rows of E, F and VM."""
    return np.ascontiguousarray(
        np.atleast_2d(np.concatenate([voltage.real, voltage.imag, np.abs(voltage)], axis=-1))
    )


def unpacked(rows: Float) -> Complex:
    real, imag, _ = np.split(rows, 3, axis=-1)
    return real + 1j * imag
