"""Solving a population: the kernel's quick method first, then slower and surer ones for those that fail."""

from typing import Any

import numpy as np

from ..._core.arrays import Bool, Complex, Float, Int
from ..network.pandapower_internals import mismatch_floor_pu
from . import kernel
from .fallback import Snapshot
from .input_map import SHIFTING_KEYS, InputMap
from .kernel_layout import make_plan
from .lanes import WIDTH
from .slots import LinearForms
from .starts import ColdStarts, packed, unpacked

_NO_LU = np.empty(0)
_COLD_STARTS_AT_ONCE = 64


class Engine:
    """Maps rows of inputs to rows of outputs. It keeps nothing from one call to the next, and is thread-safe."""

    def __init__(self, input_map: InputMap, outputs: LinearForms, tolerance_pu: float = 1e-8) -> None:
        self.input_map, grid, slots = input_map, input_map.grid, input_map.slots
        self.tolerance_pu = max(float(tolerance_pu), mismatch_floor_pu(grid.ybus.data))
        self.cold = ColdStarts(input_map)
        self._plan = make_plan(input_map, outputs)
        self._scratches: list[tuple[Float, Float, Int]] = []
        self._state_plan = make_plan(
            input_map, LinearForms.stack([slots.voltages(), slots.node_q(input_map.pinnable)])
        )
        machines = grid.machines
        self._q_range = [
            np.bincount(machines.node, q)[input_map.pinnable] for q in (machines.q_min, machines.q_max)
        ]
        self._slack_turns = any(given.key == "ext_grid.va_degree" for given in input_map.inputs)
        self._start, self._shared_lu = self._linearise()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scratches": []}

    def solve(self, x: Float, start: Complex | None = None, out: Float | None = None) -> tuple[Float, Bool]:
        """Return the outputs, NaN where the power flow diverged, and where it converged."""
        features = self.input_map.features(x)
        starts = None if start is None else packed(start)
        if len(self.input_map.pinnable):
            starts = self._pin_machines(features, starts)[0]
        out = np.empty((len(x), len(self._plan.read_offset))) if out is None else out
        return out, self._attempt(self._plan, features, starts, out)

    def voltages(self, x: Float, start: Complex | None = None) -> Complex:
        """Return the nodes' voltages, NaN where the power flow diverged."""
        starts = None if start is None else packed(start)
        return unpacked(self._pin_machines(self.input_map.features(x), starts)[0])

    def newton(self, x: Float, start: Complex) -> Complex:
        """Like `voltages`, by Newton's method from these starts and nothing else."""
        state = np.empty((len(x), len(self._state_plan.read_offset)))
        rows, status = np.arange(len(x)), np.empty(len(x))
        self._run(self._state_plan, self.input_map.features(x), rows, packed(start), _NO_LU, state, status)
        return unpacked(state[:, : 3 * self.input_map.grid.nodes])

    def _pin_machines(self, features: Float, starts: Float | None) -> tuple[Float, Bool]:
        """Solve; pin all machines beyond a reactive limit, never to release them, as runpp does; repeat."""
        count, size = len(self.input_map.pinnable), 3 * self.input_map.grid.nodes
        state = np.empty((len(features), size + count))
        converged = self._attempt(self._state_plan, features, starts, state)
        while count:
            released, supply = features[:, -2 * count : -count], features[:, -count:]
            allowed = np.clip(state[:, size:], *self._q_range)
            beyond = (np.abs(state[:, size:] - allowed) > 0) & (released == 0)
            rows = np.flatnonzero(beyond.any(axis=1))
            if not len(rows):
                break
            released[beyond], supply[beyond] = 1.0, allowed[beyond]
            again = state[rows]
            converged[rows] = self._attempt(self._state_plan, features[rows], again[:, :size].copy(), again)
            state[rows] = again
        return np.ascontiguousarray(state[:, :size]), converged

    def _attempt(self, plan: kernel.Plan, features: Float, starts: Float | None, out: Float) -> Bool:
        status, rows = np.zeros(len(features)), np.arange(len(features))
        if starts is None and len(self._shared_lu):
            self._run(plan, features, rows, self._start, self._shared_lu, out, status)
            rows = np.flatnonzero(status != kernel.CONVERGED)
        if len(rows):
            self._run(plan, features, rows, self._start if starts is None else starts, _NO_LU, out, status)
        converged, trusted = status > 0, kernel.CONVERGED if starts is None else kernel.DOUBTFUL
        if self._slack_turns and starts is None:  # every angle moves, so the net's own solution was no start
            trusted = np.inf
        (rows,) = (status < trusted).nonzero()
        for first in range(0, len(rows), _COLD_STARTS_AT_ONCE):
            some = rows[first : first + _COLD_STARTS_AT_ONCE]
            again, solved = self._from_cold(plan, features[some])
            out[some[solved]], converged[some[solved]] = again[solved], True
        return converged

    def _from_cold(self, plan: kernel.Plan, features: Float) -> tuple[Float, Bool]:
        out, status = np.empty((len(features), len(plan.read_offset))), np.empty(len(features))
        with np.errstate(all="ignore"):
            starts = packed(self.cold.voltages(features))
            self._run(plan, features, np.arange(len(features)), starts, _NO_LU, out, status)
            rows = np.flatnonzero(status == kernel.UNSTABLE)
            for row in rows:
                pivoted = Snapshot(self.input_map, features[row]).descend(
                    unpacked(starts[row]), self.tolerance_pu / 2
                )
                starts[row] = packed(pivoted)
        if len(rows):  # the kernel finds these solved, and reads the outputs
            self._run(plan, features, rows, starts, _NO_LU, out, status)
        return out, status > 0

    def _linearise(self) -> tuple[Float, Float]:
        """Return the net's own solution as the start, and its factorised Jacobian if that suits the inputs."""
        features = self.input_map.present_features[None].copy()
        state, converged = self._from_cold(self._state_plan, features)
        start = state[:, : 3 * self.input_map.grid.nodes].copy()
        if not converged[0]:
            unloaded = self.cold.voltages(features, loaded=False)[0]
            tried = (
                self.newton(self.input_map.present[None], v)
                for v in self.input_map.grid.stored_voltages(unloaded)
            )
            return packed(next((v for v in tried if np.isfinite(v).all()), unloaded)), _NO_LU
        # Taps and set voltages change the Jacobian too much for one factorisation to pay.
        if any(given.key in SHIFTING_KEYS for given in self.input_map.inputs):
            return start, _NO_LU
        self._run(self._state_plan, features, np.empty(0, int), start, _NO_LU, state, np.empty(1))
        return start, self._scratches[-1][1][:, 0].copy()

    def _run(
        self,
        plan: kernel.Plan,
        features: Float,
        rows: Int,
        starts: Float,
        lu: Float,
        out: Float,
        status: Float,
    ) -> None:
        try:
            scratch = self._scratches.pop()
        except IndexError:
            work = _aligned(self.input_map.size)
            work[:] = self.input_map.present_slots[:, None]
            scratch = (work, _aligned(4 * len(plan.block_node) + 4), np.empty(plan.nodes, np.int64))
        kernel.solve(plan, scratch, features, rows, starts, lu, self.tolerance_pu, out, status)
        self._scratches.append(scratch)


def _aligned(rows: int) -> Float:
    """Return zeros of shape (rows, WIDTH) in which no row straddles two cache lines."""
    raw = np.zeros(rows * WIDTH + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + rows * WIDTH].reshape(rows, WIDTH)
