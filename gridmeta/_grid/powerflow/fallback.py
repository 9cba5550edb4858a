"""One candidate at a time, with SciPy's pivoting LU: slow, but it does not depend on a fixed order."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Complex, Float
from . import kernel
from .input_map import InputMap


class Snapshot:
    """The power-flow equations of one candidate. Unknowns: free nodes' angles, then unheld magnitudes."""

    def __init__(self, input_map: InputMap, features: Float) -> None:
        grid, slots = input_map.grid, input_map.matrix @ features + input_map.offset
        self.nodes = slots[: input_map.slots.first_machine].reshape(kernel.NODE_SLOTS, -1)
        change = slots[input_map.slots.first_change :].view(complex)
        pairs = np.array(input_map.changes, dtype=int).reshape(-1, 2).T
        self.ybus = grid.ybus + sparse.csr_array((change, tuple(pairs)), shape=grid.ybus.shape)
        self.free, self.zip_share = grid.free, grid.zip_share.T
        self.is_held = self.nodes[kernel.HELD] > 0.5
        self.unknown = np.append(np.arange(grid.free), grid.nodes + np.flatnonzero(~self.is_held))

    def mismatches(self, voltage: Complex) -> Complex:
        """Return computed less set power at each node, for one set of voltages or rows of them."""
        vm = np.abs(voltage)
        set_power = self.nodes[kernel.P] + 1j * self.nodes[kernel.Q]
        return voltage * (self.ybus @ voltage.T).T.conj() - set_power + self._zip_demand(vm - 1, vm * vm - 1)

    def residuals(self, voltage: Complex) -> Float:
        power = self.mismatches(voltage)
        return np.concatenate([power.real, power.imag], axis=-1)[..., self.unknown]

    def _zip_demand(self, current: Float, impedance: Float) -> Complex:
        ip, zp, iq, zq = self.zip_share
        active = self.nodes[kernel.DEMAND_P] * (ip * current + zp * impedance)
        return active + 1j * self.nodes[kernel.DEMAND_Q] * (iq * current + zq * impedance) * ~self.is_held

    def jacobian(self, voltage: Complex) -> sparse.csc_array:
        """By angle and by the logarithm of the magnitude."""
        vm, diagonal = np.abs(voltage), sparse.diags_array
        terms = diagonal(voltage) @ (self.ybus @ diagonal(voltage)).conj()
        own = diagonal(terms.sum(axis=1))
        by_angle, by_size = 1j * (own - terms), own + terms + diagonal(self._zip_demand(vm, 2 * vm * vm))
        whole = sparse.block_array(
            [[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]], format="csr"
        )
        return whole[self.unknown][:, self.unknown].tocsc()

    def with_set_points(self, voltage: Complex) -> Complex:
        direction = voltage / np.abs(voltage)
        direction[self.free :] = (self.nodes[kernel.COS_SET] + 1j * self.nodes[kernel.SIN_SET])[self.free :]
        return direction * np.where(self.is_held, self.nodes[kernel.VM_SET], np.abs(voltage))

    def descend(self, start: Complex, tolerance: float, max_steps: int = 40) -> Complex:
        """Newton's method, damped as by Levenberg and Marquardt whenever a step does not help.

        Where there is no solution, it ends near the least sum of squared mismatches.
        """
        voltage, damping = self.with_set_points(start), 0.0
        residuals = self.residuals(voltage)
        for _ in range(max_steps):
            if not np.abs(residuals).max(initial=0.0) > tolerance or damping > 1e3:
                break
            trial = self._stepped(voltage, residuals, damping)
            trial_residuals = self.residuals(trial)
            if trial_residuals @ trial_residuals < residuals @ residuals:
                voltage, residuals, damping = trial, trial_residuals, damping / 5 if damping > 1e-12 else 0.0
            else:
                damping = max(30 * damping, 1e-9)
        return voltage

    def _stepped(self, voltage: Complex, residuals: Float, damping: float) -> Complex:
        matrix, step = self.jacobian(voltage), np.zeros(2 * len(voltage))
        if damping:
            matrix, residuals = matrix.T @ matrix, matrix.T @ residuals
            matrix = (matrix + sparse.diags_array(damping * (matrix.diagonal() + 1e-9))).tocsc()
        with suppress(RuntimeError):  # exactly singular: no step, so the damping rises
            step[self.unknown] = -splu(matrix).solve(residuals)
        step /= max(1.0, np.abs(step).max())
        return voltage * np.exp(step[len(voltage) :] + 1j * step[: len(voltage)])
