"""Solving a population: the kernel's quick method first, then slower and surer ones for those that fail.

1. The chord method, from the net's own solution and with its factorised Jacobian.
2. Newton's method from the same start, or from the caller's.
3. Newton's method from a cold start, also for solutions that may be low-voltage ones.
4. A damped Newton method with pivoting, where the kernel's fixed pivots may have caused the failure.
"""

from typing import Any

import numpy as np

from ..._core.arrays import Bool, Complex, Float, Int
from ..network.pandapower_internals import mismatch_floor_pu
from . import kernel
from .fallback import PowerFlowEquations
from .input_map import InputMap
from .inputs import SHIFTING_KEYS
from .kernel_layout import START_SLOTS, KernelLayout
from .kernel_setup import Scratch, make_layout, make_scratch
from .slots import LinearForms
from .starts import ColdStarts, packed, unpacked

_NO_LU = np.empty(0)  # in place of shared factors, this asks for Newton's method
# A cold start expands all of a candidate's slots. More at once need more memory, and fewer more calls.
_COLD_STARTS_AT_ONCE = 64


class Engine:
    """Maps rows of inputs to rows of outputs. It keeps nothing from one call to the next, and is thread-safe.

    Parameters
    ----------
    input_map : InputMap
        The grid, and what the columns of the inputs mean.
    outputs : LinearForms
        What to read from each solution.
    tolerance_pu : float
        The largest power mismatch of a solution. It is raised to what rounding allows on this grid.
    """

    def __init__(self, input_map: InputMap, outputs: LinearForms, tolerance_pu: float = 1e-8) -> None:
        grid = input_map.grid
        self.input_map = input_map
        self.tolerance_pu = max(float(tolerance_pu), mismatch_floor_pu(grid.ybus.data))
        self.cold = ColdStarts(input_map)
        self._follows_ratios = False  # the kind of cold start; `_linearise` chooses it
        self._output_layout = make_layout(input_map, outputs)
        self._idle_scratches: list[Scratch] = []

        # A state is a start for the kernel, followed by the machines' reactive power at each pinnable node.
        state = [input_map.slots.voltages(), input_map.slots.node_q(input_map.pinnable)]
        self._state_layout = make_layout(input_map, LinearForms.stack(state))
        self._start_size = START_SLOTS * grid.nodes
        self._q_min_pu, self._q_max_pu = grid.reactive_range_pu(input_map.pinnable)

        self._varies_slack_angle = any(given.key == "ext_grid.va_degree" for given in input_map.inputs)
        self._warm_start, self._shared_lu = self._linearise()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle_scratches": []}

    def solve(self, x: Float, start: Complex | None = None, out: Float | None = None) -> tuple[Float, Bool]:
        """Return the outputs (n, outputs), NaN where the power flow diverged, and where it converged (n,).

        `x` has shape (n, inputs). `start` has the nodes' voltages, for all candidates or in a row for each.
        The outputs are written into `out` if that is given.
        """
        features = self.input_map.features(x)
        starts = None if start is None else packed(start)
        if len(self.input_map.pinnable):
            starts = self._solve_within_q_limits(features, starts)
        if out is None:
            out = _empty_outputs(self._output_layout, len(x))
        converged = self._solve_with_retries(self._output_layout, features, starts, out)
        return out, converged

    def voltages(self, x: Float, start: Complex | None = None) -> Complex:
        """Return the nodes' voltages (n, nodes) in p.u., NaN where the power flow diverged."""
        features = self.input_map.features(x)
        starts = None if start is None else packed(start)
        return unpacked(self._solve_within_q_limits(features, starts))

    def newton(self, x: Float, start: Complex) -> Complex:
        """Like `voltages`, by Newton's method from these starts and nothing else."""
        features = self.input_map.features(x)
        state = _empty_outputs(self._state_layout, len(x))
        status = np.empty(len(x))
        self._run_kernel(self._state_layout, features, np.arange(len(x)), packed(start), state, status)
        return unpacked(state[:, : self._start_size])

    def _solve_within_q_limits(self, features: Float, starts: Float | None) -> Float:
        """Return packed voltages, and record in `features` which machines are pinned at which limit.

        As in runpp, all machines beyond a limit are pinned at once and never released, until none is beyond.
        """
        state = _empty_outputs(self._state_layout, len(features))
        self._solve_with_retries(self._state_layout, features, starts, state)
        voltages = state[:, : self._start_size]
        if not len(self.input_map.pinnable):
            return np.ascontiguousarray(voltages)

        q_pu = state[:, self._start_size :]
        is_pinned, pinned_q_pu = self.input_map.pinning(features)
        while True:
            allowed_pu = np.clip(q_pu, self._q_min_pu, self._q_max_pu)
            is_beyond = (np.abs(q_pu - allowed_pu) > 0) & (is_pinned == 0)  # false for NaN
            rows = np.flatnonzero(is_beyond.any(axis=1))
            if not len(rows):
                return np.ascontiguousarray(voltages)
            is_pinned[is_beyond] = 1.0
            pinned_q_pu[is_beyond] = allowed_pu[is_beyond]

            new_state = state[rows]
            last_voltages = new_state[:, : self._start_size].copy()
            self._solve_with_retries(self._state_layout, features[rows], last_voltages, new_state)
            state[rows] = new_state

    def _solve_with_retries(
        self, layout: KernelLayout, features: Float, starts: Float | None, out: Float
    ) -> Bool:
        """Fill `out` by the steps in this module's docstring, and return which candidates converged."""
        status = np.zeros(len(features))
        rows = np.arange(len(features))
        first_starts = self._warm_start if starts is None else starts
        if starts is None and len(self._shared_lu):
            self._run_kernel(layout, features, rows, first_starts, out, status, self._shared_lu)
            rows = np.flatnonzero(status != kernel.CONVERGED)
        if len(rows):
            self._run_kernel(layout, features, rows, first_starts, out, status)
        converged = status > 0

        if starts is not None:  # the caller knows which solution it wants
            least_trusted = kernel.DOUBTFUL
        elif self._varies_slack_angle:  # every angle moves, so the net's own solution was no start
            least_trusted = np.inf
        else:
            least_trusted = kernel.CONVERGED
        (untrusted,) = (status < least_trusted).nonzero()
        for first in range(0, len(untrusted), _COLD_STARTS_AT_ONCE):
            rows = untrusted[first : first + _COLD_STARTS_AT_ONCE]
            cold_out, solved = self._solve_from_cold(layout, features[rows])
            out[rows[solved]] = cold_out[solved]
            converged[rows[solved]] = True
        return converged

    def _solve_from_cold(self, layout: KernelLayout, features: Float) -> tuple[Float, Bool]:
        """Return the outputs from cold starts, and which candidates converged."""
        out = _empty_outputs(layout, len(features))
        status = np.empty(len(features))
        with np.errstate(all="ignore"):
            starts = packed(self.cold.voltages(features, follow_ratios=self._follows_ratios))
            self._run_kernel(layout, features, np.arange(len(features)), starts, out, status)
            unstable = np.flatnonzero(status == kernel.UNSTABLE)
            for row in unstable:
                equations = PowerFlowEquations(self.input_map, features[row])
                # With half the tolerance, the kernel agrees that this is solved although it rounds differently.
                starts[row] = packed(equations.solve(unpacked(starts[row]), self.tolerance_pu / 2))
        if len(unstable):  # the kernel has only to read the outputs
            self._run_kernel(layout, features, unstable, starts, out, status)
        return out, status > 0

    def _linearise(self) -> tuple[Float, Float]:
        """Return the net's own solution as the start, and its factorised Jacobian if that suits the inputs."""
        features = self.input_map.present_features[None].copy()
        self._follows_ratios = not self._plain_start_serves(features)
        state, converged = self._solve_from_cold(self._state_layout, features)
        if not converged[0]:
            return packed(self._start_for_hard_net(features)), _NO_LU

        start = state[:, : self._start_size].copy()
        # Taps and set voltages change the Jacobian too much for one factorisation to pay.
        if any(given.key in SHIFTING_KEYS for given in self.input_map.inputs):
            return start, _NO_LU
        # There is only one scratch so far, and it still holds the solution.
        no_rows = np.empty(0, int)
        self._run_kernel(self._state_layout, features, no_rows, start, state, np.empty(1))
        _, lu, _ = self._idle_scratches[-1]
        return start, lu[:, 0].copy()

    def _plain_start_serves(self, features: Float) -> bool:
        """Return whether Newton's method solves the net from equal magnitudes, which take least time to set up."""
        state = _empty_outputs(self._state_layout, 1)
        status = np.empty(1)
        start = packed(self.cold.voltages(features))
        self._run_kernel(self._state_layout, features, np.arange(1), start, state, status)
        return bool(status[0] == kernel.CONVERGED)

    def _start_for_hard_net(self, features: Float) -> Complex:
        """Return the solution near voltages that came with the net; failing that, the unloaded voltages."""
        unloaded = self.cold.voltages(features, loaded=False, follow_ratios=True)[0]
        for stored in self.input_map.grid.stored_voltages(unloaded):
            voltage = self.newton(self.input_map.present[None], stored)
            if np.isfinite(voltage).all():
                return voltage
        return unloaded

    def _run_kernel(
        self,
        layout: KernelLayout,
        features: Float,
        rows: Int,
        starts: Float,
        out: Float,
        status: Float,
        shared_lu: Float = _NO_LU,
    ) -> None:
        """Call `kernel.solve` with memory that no other thread is using."""
        try:
            scratch = self._idle_scratches.pop()  # atomic, unlike a test for emptiness followed by a pop
        except IndexError:
            scratch = make_scratch(self.input_map)
        kernel.solve(layout, scratch, features, rows, starts, shared_lu, self.tolerance_pu, out, status)
        self._idle_scratches.append(scratch)


def _empty_outputs(layout: KernelLayout, candidates: int) -> Float:
    return np.empty((candidates, len(layout.output_offset)))
