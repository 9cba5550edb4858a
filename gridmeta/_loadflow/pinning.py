"""Reactive limits as part of the load flow's equations: machines hold their voltage, or stand at a limit."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Bool, Complex, Float
from .._grid.powerflow.input_map import InputMap

# Weighs a voltage error against reactive power, both in p.u. Any positive value gives the same solutions.
_Q_PER_VM = 10


class Pins(NamedTuple):
    """For each pinnable node, whether its machines stand at a limit, and what they then supply in p.u."""

    is_pinned: Bool
    q_pu: Float


class _States(NamedTuple):
    """How far some voltages are from each state of the machines at each pinnable node, in p.u."""

    from_held: Float
    from_pinned: Float
    limit_pu: Float  # the nearer one


class Pinning:
    """Turns the mismatches of a net whose machines are pinned at zero into those with reactive limits.

    All arguments have shape (n, nodes). With the ZIP factors f(vm) of a node and its demand D, runpp has its
    machines supply q = Q_injected + D_Q while they hold the voltage. Once pinned they are a negative load:

        P_injected = (p - D_P) f_P,     Q_injected = (q - D_Q) f_Q.
    """

    def __init__(self, input_map: InputMap, set_voltage: Complex) -> None:
        grid = input_map.grid
        nodes = input_map.pinnable
        self._nodes = nodes
        self._low_pu, self._high_pu = grid.reactive_range_pu(nodes)
        self._set_vm_pu = np.abs(set_voltage[nodes])
        self._set_p_pu = np.bincount(grid.machines.node, grid.machines.p, grid.nodes)[nodes]
        self._demand_q_pu = grid.demand.imag[nodes]
        self._zip_share = grid.zip_share[nodes]

    def apply(self, mismatch: Complex, voltage: Complex, either_limit: bool) -> None:
        """Replace the mismatches at the pinnable nodes, in place.

        Without ZIP loads the reactive one becomes q - clip(q - k (vm - set vm), q_min, q_max). That is zero if the
        machines hold their voltage within their limits, or stand at the limit that it calls for. runpp never
        releases a machine, so its answer may stand at the other limit; `either_limit` accepts that too.
        """
        p_pu = mismatch.real[:, self._nodes]
        q_pu = mismatch.imag[:, self._nodes]
        vm_pu = np.abs(voltage[:, self._nodes])
        residuals = q_pu - np.clip(q_pu - _Q_PER_VM * (vm_pu - self._set_vm_pu), self._low_pu, self._high_pu)
        if either_limit:
            residuals = np.min(np.abs([residuals, q_pu - self._low_pu, q_pu - self._high_pu]), axis=0)

        has_zip = self._zip_share.any(axis=1)
        if has_zip.any():  # the equations jump between the states, so the nearer state's count
            states = self._states(q_pu, vm_pu, either_limit)
            residuals = np.where(has_zip, np.minimum(states.from_held, states.from_pinned), residuals)
            active_factor, _ = self._zip_factors(vm_pu)
            scaled_away_pu = self._set_p_pu * (active_factor - 1)
            p_pu = p_pu - np.where(states.from_pinned < states.from_held, scaled_away_pu, 0.0)
        mismatch.real[:, self._nodes] = p_pu
        mismatch.imag[:, self._nodes] = residuals

    def pins_at(self, mismatch: Complex, voltage: Complex) -> Pins:
        """Return the state that comes nearest to one set of voltages. Here the shapes are (nodes,)."""
        states = self._states(mismatch.imag[self._nodes], np.abs(voltage[self._nodes]), either_limit=True)
        is_pinned = states.from_pinned < states.from_held
        return Pins(is_pinned, np.where(is_pinned, states.limit_pu, 0.0))

    def _states(self, mismatch_pu: Float, vm_pu: Float, either_limit: bool) -> _States:
        _, reactive_factor = self._zip_factors(vm_pu)
        voltage_error = _Q_PER_VM * (vm_pu - self._set_vm_pu)
        if_held_pu = mismatch_pu - self._demand_q_pu * (reactive_factor - 1)
        excess_pu = if_held_pu - np.clip(if_held_pu, self._low_pu, self._high_pu)

        with np.errstate(divide="ignore", invalid="ignore"):  # a voltage of zero
            if_pinned_pu = mismatch_pu / reactive_factor
        from_low = np.abs(if_pinned_pu - self._low_pu)
        from_high = np.abs(if_pinned_pu - self._high_pu)
        if not either_limit:
            from_low = np.hypot(from_low, np.minimum(voltage_error, 0.0))
            from_high = np.hypot(from_high, np.maximum(voltage_error, 0.0))
        return _States(
            from_held=np.hypot(voltage_error, excess_pu),
            from_pinned=np.minimum(from_low, from_high),
            limit_pu=np.where(from_low < from_high, self._low_pu, self._high_pu),
        )

    def _zip_factors(self, vm_pu: Float) -> tuple[Float, Float]:
        """Return f_P and f_Q."""
        current_p, impedance_p, current_q, impedance_q = self._zip_share.T
        active = 1 + current_p * (vm_pu - 1) + impedance_p * (vm_pu * vm_pu - 1)
        reactive = 1 + current_q * (vm_pu - 1) + impedance_q * (vm_pu * vm_pu - 1)
        return active, reactive
