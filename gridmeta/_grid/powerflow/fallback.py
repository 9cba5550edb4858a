"""One candidate at a time, with SciPy's pivoting LU: slow, but it does not depend on a fixed order."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Complex, Float
from ..._core.clock import is_late
from ..network.pandapower_internals import node_floors_pu
from .input_map import ENTRY_ENDS, InputMap
from .kernel_layout import COS_SET, DEMAND_P, DEMAND_Q, HELD, NODE_SLOTS, SIN_SET, VM_SET, P, Q
from .outages import Outages

# Each step, taken or rejected, costs a factorisation, and a candidate without a solution may use them all.
_MAX_STEPS = 40
# The damping is relative to the diagonal of J'J. It starts small, so that steps stay close to Newton's, and
# rises faster than it falls, so that few factorisations are spent on rejected steps.
_FIRST_DAMPING = 1e-9
_DAMPING_RISE = 30
_DAMPING_FALL = 5
# Below this, the damping is dropped: the normal equations would only square the condition number.
_LEAST_DAMPING = 1e-12
# Above this, steps are too short to gain anything.
_MOST_DAMPING = 1e3
# Added to that diagonal, so that an unknown on which nothing depends is damped too.
_LEAST_DIAGONAL = 1e-9


class PowerFlowEquations:
    """The kernel's equations for one row of features, on complex voltages of shape (nodes,) in p.u.

    `outages`, if given, are those of this one candidate.

    Attributes
    ----------
    is_held : ndarray of shape (nodes,)
        Where machines hold the magnitude.
    unknown : ndarray of int
        The positions of the unknowns among all angles and then all magnitudes: the free nodes' angles, and
        the magnitudes that are not held. The equations have the same positions among all P and then all Q.
        With distributed slack, the slack power stands in for the reference's angle, and its P is an equation.
    """

    def __init__(self, input_map: InputMap, features: Float, outages: Outages | None = None) -> None:
        grid = input_map.grid
        slots = input_map.matrix @ features + input_map.offset
        self._node_slots = slots[: input_map.slots.first_machine].reshape(NODE_SLOTS, -1)
        changes = slots[input_map.slots.first_change :].view(complex)
        y_change = sparse.csr_array((changes, input_map.changed_entries()), shape=grid.ybus.shape)
        self._ybus = grid.ybus + y_change
        self._free = grid.free
        self._zip_share = grid.zip_share.T
        self.is_held = self._node_slots[HELD] > 0.5
        self._slack_weight = grid.slack_weight if grid.distributed_slack else None
        balanced_nodes = np.arange(grid.nodes if grid.distributed_slack else grid.free)
        self.unknown = np.append(balanced_nodes, grid.nodes + np.flatnonzero(~self.is_held))
        if outages is not None:
            self._take_out(input_map, slots, outages)

    def _take_out(self, input_map: InputMap, slots: Float, outages: Outages) -> None:
        """Remove the machines and branches that are out, and the unknowns of the nodes that are cut off."""
        grid = input_map.grid
        (case,) = outages.case
        lost = np.flatnonzero(outages.is_lost[case])
        np.subtract.at(
            self._node_slots[P], grid.machines.node[lost], slots[input_map.slots.first_machine + lost]
        )
        if outages.slack_weight is not None:
            self._slack_weight = outages.slack_weight[case]

        branches = outages.branches.item[outages.branches.start[case] : outages.branches.start[case + 1]]
        admittance = grid.admittance[branches]
        for position, first_slot in enumerate(input_map.change_of_branch[branches]):
            if first_slot:
                admittance[position] += slots[first_slot : first_slot + 2 * len(ENTRY_ENDS)].view(complex)
        rows, columns = grid.ends[branches][:, ENTRY_ENDS].reshape(-1, 2).T
        self._ybus = self._ybus - sparse.csr_array(
            (admittance.ravel(), (rows, columns)), shape=grid.ybus.shape
        )

        self.is_held &= ~outages.is_released[case]
        unknown = np.union1d(self.unknown, grid.nodes + np.flatnonzero(outages.is_released[case]))
        self.unknown = unknown[~outages.is_cut_off[case, unknown % grid.nodes]]

    def residuals(self, voltage: Complex) -> Float:
        """Return the mismatches that must vanish, in p.u., for one set of voltages or rows of them."""
        return self.residuals_of(self.mismatches(voltage))

    def mismatches(self, voltage: Complex) -> Complex:
        """Return at each node the power that the voltages inject, less the power that is set."""
        vm = np.abs(voltage)
        set_power = self._node_slots[P] + 1j * self._node_slots[Q]
        injected = voltage * (self._ybus @ voltage.T).T.conj()
        return injected - set_power + self._zip_demand(vm - 1, vm * vm - 1)

    def residuals_of(self, mismatch: Complex) -> Float:
        """Return those of the nodes' mismatches that must vanish, less the slack power that fits them best."""
        active = mismatch.real
        weight = self._slack_weight
        if weight is not None:
            slack_pu = (active * weight).sum(axis=-1, keepdims=True) / (weight @ weight)
            active = active - slack_pu * weight
        return np.concatenate([active, mismatch.imag], axis=-1)[..., self.unknown]

    def is_solved(self, residuals: Float, tolerance_pu: float) -> bool:
        """Return whether each residual is within the tolerance, or within half the rounding of its node."""
        floor_pu = np.tile(node_floors_pu(self._ybus), 2)[self.unknown] / 2
        if self._slack_weight is not None:  # the slack power passes one node's rounding on to the others
            floor_pu = floor_pu.max()
        return bool((np.abs(residuals) <= np.maximum(tolerance_pu, floor_pu)).all())

    def jacobian(self, voltage: Complex) -> sparse.csc_array:
        """Return the residuals' derivatives by angle and by the logarithm of the magnitude.

        With T_ik = V_i conj(Y_ik V_k) and its row sums S, they are j (diag(S) - T) and diag(S) + T.
        """
        vm = np.abs(voltage)
        voltages = sparse.diags_array(voltage)
        terms = voltages @ (self._ybus @ voltages).conj()
        injections = sparse.diags_array(terms.sum(axis=1))
        zip_slopes = sparse.diags_array(self._zip_demand(vm, 2 * vm * vm))
        by_angle = 1j * (injections - terms)
        by_magnitude = injections + terms + zip_slopes
        if self._slack_weight is not None:
            by_slack_power = sparse.csr_array(-self._slack_weight[:, None])
            by_angle = sparse.hstack([by_angle.tocsc()[:, :-1], by_slack_power])
        blocks = [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]]
        complete = sparse.block_array(blocks, format="csr")
        return complete[self.unknown][:, self.unknown].tocsc()

    def solve(self, start: Complex, tolerance_pu: float) -> Complex:
        """Run Newton's method, damped as by Levenberg and Marquardt whenever a step does not help.

        Where there is no solution, the voltages returned are near the least sum of squared mismatches.
        When the time is up, they are the best so far.
        """
        voltage = self._with_set_points(start)
        residuals = self.residuals(voltage)
        damping = 0.0
        for _ in range(_MAX_STEPS):
            is_hopeless = np.isnan(residuals).any() or damping > _MOST_DAMPING
            if is_hopeless or self.is_solved(residuals, tolerance_pu) or is_late():
                break
            trial = self._after_step(voltage, residuals, damping)
            trial_residuals = self.residuals(trial)
            if trial_residuals @ trial_residuals < residuals @ residuals:
                voltage = trial
                residuals = trial_residuals
                damping = damping / _DAMPING_FALL if damping > _LEAST_DAMPING else 0.0
            else:
                damping = max(_DAMPING_RISE * damping, _FIRST_DAMPING)
        return voltage

    def _zip_demand(self, current: Float, impedance: Float) -> Complex:
        """Return D (c * current + z * impedance) at each node, as the kernel does."""
        current_p, impedance_p, current_q, impedance_q = self._zip_share
        active = self._node_slots[DEMAND_P] * (current_p * current + impedance_p * impedance)
        reactive = self._node_slots[DEMAND_Q] * (current_q * current + impedance_q * impedance)
        return active + 1j * np.where(self.is_held, 0.0, reactive)

    def _with_set_points(self, voltage: Complex) -> Complex:
        """Return the voltages with the slacks' angles and the held magnitudes as they are set."""
        set_direction = self._node_slots[COS_SET] + 1j * self._node_slots[SIN_SET]
        direction = voltage / np.abs(voltage)
        direction[self._free :] = set_direction[self._free :]
        return direction * np.where(self.is_held, self._node_slots[VM_SET], np.abs(voltage))

    def _after_step(self, voltage: Complex, residuals: Float, damping: float) -> Complex:
        """Return the voltages after a step s with J s = -r; or, if damped, (J'J + damping diag(J'J)) s = -J'r."""
        jacobian = self.jacobian(voltage)
        if damping:
            normal = jacobian.T @ jacobian
            added = sparse.diags_array(damping * (normal.diagonal() + _LEAST_DIAGONAL))
            matrix = (normal + added).tocsc()
            right_side = jacobian.T @ residuals
        else:
            matrix = jacobian
            right_side = residuals

        step = np.zeros(2 * len(voltage))
        with suppress(RuntimeError):  # exactly singular: no step, so the damping rises
            step[self.unknown] = -splu(matrix).solve(right_side)
        step[self._free : len(voltage)] = 0.0  # the slack power follows from the voltages
        step /= max(1.0, np.abs(step).max())  # at most one radian, or a factor of e
        angle_step, log_vm_step = np.split(step, 2)
        return voltage * np.exp(log_vm_step + 1j * angle_step)
