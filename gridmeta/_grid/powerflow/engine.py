"""Solving a population: the kernel's quick method first, then slower and surer ones for those that fail.

1. The chord method, from the net's own solution and with its factorised Jacobian; or with those of the net at
   the candidate's level of load. It is not for outages.
2. Newton's method from the net's own solution, or from the caller's.
3. Newton's method from a cold start, also for solutions that may be low-voltage ones. On a stiff net its
   magnitudes follow the ratios and set points. A net that is stiff or hard to solve gets both kinds of start.
4. A damped Newton method with pivoting, where the kernel's fixed pivots may have caused the failure.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.clock import halt_if_late
from ..network.model import Grid
from ..network.pandapower_internals import Y_FT
from . import kernel
from .fallback import PowerFlowEquations
from .input_map import InputMap
from .inputs import SHIFTING_KEYS
from .kernel_layout import START_SLOTS, KernelLayout
from .kernel_setup import Scratch, branch_entries, make_layout, make_outages, make_scratch, with_outputs
from .lanes import WIDTH
from .levels import Levels
from .outages import Outages
from .reactive_limits import ReactiveLimits
from .slots import LinearForms
from .starts import ColdStarts, packed, unpacked

_NO_LU = np.empty(0)  # in place of shared factors, this asks for Newton's method
# A cold start expands all of a candidate's slots. More at once need more memory, and fewer more calls.
_COLD_STARTS_AT_ONCE = 64
# A call of the kernel has at most this many nodes times candidates. Ctrl-C and the time limit wait for its end.
_NODES_AT_ONCE = 200_000
# A net is stiff if a branch's admittance is this many times that of the weaker quarter of its branches. A start
# that is 0.03 p.u. off across it then loses as much power as those can carry, and Newton's method can end anywhere.
# With a lower factor, more nets would pay for a start of their own for each candidate.
_STIFF_ADMITTANCE_FACTOR = 1e3


class _Linearisation(NamedTuple):
    """A solution as a start for the kernel, and the factors of its Jacobian."""

    start: Float
    lu: Float


class Engine:
    """Maps rows of inputs to rows of outputs. No call changes the results of another, and it is thread-safe.

    Parameters
    ----------
    input_map : InputMap
        The grid, and what the columns of the inputs mean.
    outputs : LinearForms
        What to read from each solution.
    tolerance_pu : float
        The largest power mismatch of a solution. At each node it is raised to what rounding allows there.
    by_level : bool
        Whether the chord method starts from the net at each candidate's level of load. That pays in large batches.
    """

    def __init__(
        self, input_map: InputMap, outputs: LinearForms, tolerance_pu: float = 1e-8, *, by_level: bool = False
    ) -> None:
        grid = input_map.grid
        self.input_map = input_map
        self.tolerance_pu = float(tolerance_pu)
        self.cold = ColdStarts(input_map)
        self._is_stiff = _is_stiff(grid)
        self._tries_both_cold_starts = self._is_stiff
        self._has_shifting_inputs = any(given.key in SHIFTING_KEYS for given in input_map.inputs)
        self._output_layout = make_layout(input_map, outputs, self.tolerance_pu)
        self._idle_scratches: list[Scratch] = []
        self._slack_weight = grid.slack_weight[None] if grid.distributed_slack else None

        # A state is a start for the kernel, followed by the machines' reactive power at each pinnable node.
        state = [input_map.slots.voltages(), input_map.slots.node_q(input_map.pinnable)]
        self._state_layout = with_outputs(self._output_layout, input_map, LinearForms.stack(state))
        self._start_size = START_SLOTS * grid.nodes
        self._q_min_pu, self._q_max_pu = grid.reactive_range_pu(input_map.pinnable)

        self._varies_slack_angle = any(given.key == "ext_grid.va_degree" for given in input_map.inputs)
        self._warm_start, self._shared_lu = self._linearise()
        self._levels = Levels(input_map) if by_level else None
        self._linearisations = {0: _Linearisation(self._warm_start, self._shared_lu)}  # by level

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle_scratches": []}

    @property
    def warm_start(self) -> Complex:
        """The voltages (nodes,) that candidates start from: the net's own solution, if that was found."""
        return unpacked(self._warm_start)[0]

    def solve(
        self,
        x: Float,
        start: Complex | None = None,
        out: Float | None = None,
        *,
        limits: ReactiveLimits | None = None,
        outages: Outages | None = None,
        retries: bool = True,
    ) -> tuple[Float, Bool]:
        """Return the outputs (n, outputs), NaN where the power flow diverged, and where it converged (n,).

        `x` has shape (n, inputs). `start` has the nodes' voltages, for all candidates or in a row for each.
        The outputs are written into `out` if that is given. `limits` replace the machines' own.
        Without `retries`, a candidate that fails from its start gets no other.

        `outages` has a candidate for each row. The slots of a branch that is out are zero, and so is the set power
        of a machine that is lost. At a node that is cut off, the voltage is NaN and the powers are zero.
        """
        features = self.input_map.features(x)
        starts = None if start is None else packed(start)
        if len(self.input_map.pinnable):
            starts = self._solve_within_q_limits(features, starts, limits, outages)
        if out is None:
            out = _empty_outputs(self._output_layout, len(x))
        converged = self._solve_with_retries(self._output_layout, features, starts, out, outages, retries)
        return out, converged

    def voltages(self, x: Float, start: Complex | None = None, *, outages: Outages | None = None) -> Complex:
        """Return the nodes' voltages (n, nodes) in p.u., NaN where the power flow diverged or supply is cut off."""
        features = self.input_map.features(x)
        starts = None if start is None else packed(start)
        return unpacked(self._solve_within_q_limits(features, starts, None, outages))

    def newton(self, x: Float, start: Complex) -> Complex:
        """Like `voltages`, by Newton's method from these starts and nothing else."""
        features = self.input_map.features(x)
        state = _empty_outputs(self._state_layout, len(x))
        status = np.empty(len(x))
        self._run_kernel(self._state_layout, features, np.arange(len(x)), packed(start), state, status)
        return unpacked(state[:, : self._start_size])

    def voltages_from(self, features: Float, start: Complex) -> Complex:
        """Like `voltages`, for features in which machines may be pinned already. More are pinned in place."""
        return unpacked(self._solve_within_q_limits(features, packed(start)))

    def newton_from(self, features: Float, start: Complex) -> Complex:
        """Like `newton`, for features and a start for each row of them, and with pivoting where it is needed."""
        state, _ = self._solve_from(self._state_layout, features, packed(start))
        return unpacked(state[:, : self._start_size])

    def _node_limits_pu(self, limits: ReactiveLimits | None, outages: Outages | None) -> tuple[Float, Float]:
        """Return the least and the most reactive power at each pinnable node, for all candidates or for each."""
        if outages is None and (limits is None or limits.q_min.ndim == 1):
            return self._q_min_pu, self._q_max_pu
        grid = self.input_map.grid
        at_pinnable = grid.machines_at_nodes[:, self.input_map.pinnable]
        q_min, q_max = limits or (grid.machines.q_min, grid.machines.q_max)
        if outages is None:
            return q_min @ at_pinnable, q_max @ at_pinnable

        is_running = ~outages.is_lost[outages.case]
        has_none = outages.is_released[np.ix_(outages.case, self.input_map.pinnable)]
        least = np.where(has_none, -np.inf, (q_min * is_running) @ at_pinnable)
        most = np.where(has_none, np.inf, (q_max * is_running) @ at_pinnable)
        return least, most

    def _solve_within_q_limits(
        self,
        features: Float,
        starts: Float | None,
        limits: ReactiveLimits | None = None,
        outages: Outages | None = None,
    ) -> Float:
        """Return packed voltages, and record in `features` which machines are pinned at which limit.

        As in runpp, all machines beyond a limit are pinned at once and never released, until none is beyond.
        """
        state = _empty_outputs(self._state_layout, len(features))
        self._solve_with_retries(self._state_layout, features, starts, state, outages)
        voltages = state[:, : self._start_size]
        if not len(self.input_map.pinnable):
            return np.ascontiguousarray(voltages)

        q_pu = state[:, self._start_size :]
        q_min_pu, q_max_pu = self._node_limits_pu(limits, outages)
        is_lost = None if outages is None else outages.is_lost[outages.case]
        is_pinned, _ = self.input_map.pinning(features)
        while True:
            allowed_pu = np.clip(q_pu, q_min_pu, q_max_pu)
            is_beyond = (np.abs(q_pu - allowed_pu) > 0) & (is_pinned == 0)  # false for NaN
            rows = np.flatnonzero(is_beyond.any(axis=1))
            if not len(rows):
                return np.ascontiguousarray(voltages)
            self.input_map.pin(features, is_beyond, allowed_pu, is_lost)

            new_state = state[rows]
            last_voltages = new_state[:, : self._start_size].copy()
            self._solve_with_retries(
                self._state_layout, features[rows], last_voltages, new_state, outages and outages[rows]
            )
            state[rows] = new_state

    def _solve_with_retries(
        self,
        layout: KernelLayout,
        features: Float,
        starts: Float | None,
        out: Float,
        outages: Outages | None,
        retries: bool = True,
    ) -> Bool:
        """Fill `out` by the steps in this module's docstring, and return which candidates converged."""
        status = np.zeros(len(features))
        rows = np.arange(len(features))
        first_starts = self._warm_starts(features) if starts is None else starts
        if starts is None and outages is None and len(self._shared_lu):
            for level, at_level in self._by_level(features):
                start, lu = self._linearised_at(level)
                self._run_kernel(layout, features, at_level, start, out, status, shared_lu=lu)
            rows = np.flatnonzero(status != kernel.CONVERGED)
        if len(rows):
            self._run_kernel(layout, features, rows, first_starts, out, status, outages)
        converged = status > 0
        if not retries:
            return converged

        if starts is not None:  # the caller knows which solution it wants
            least_trusted = kernel.DOUBTFUL
        elif self._varies_slack_angle:  # every angle moves, so the net's own solution was no start
            least_trusted = np.inf
        else:
            least_trusted = kernel.CONVERGED
        (untrusted,) = (status < least_trusted).nonzero()
        for first in range(0, len(untrusted), _COLD_STARTS_AT_ONCE):
            halt_if_late()
            rows = untrusted[first : first + _COLD_STARTS_AT_ONCE]
            cold_out, cold_status = self._solve_from_cold(layout, features[rows], outages and outages[rows])
            solved = cold_status > 0
            out[rows[solved]] = cold_out[solved]
            converged[rows[solved]] = True
        return converged

    def _by_level(self, features: Float) -> list[tuple[int, Int]]:
        """Return each level that occurs, with its rows of the features."""
        if self._levels is None:
            return [(0, np.arange(len(features)))]
        return self._levels.groups(features)

    def _linearised_at(self, level: int) -> _Linearisation:
        """Return the net's linearisation at a level; its own if Newton's method finds no sound solution there."""
        if level not in self._linearisations:
            assert self._levels is not None
            layout = self._state_layout
            features = self._levels.features_at(level)
            state = _empty_outputs(layout, 1)
            status = np.empty(1)
            scratch = make_scratch(self.input_map)
            for rows in (np.arange(1), np.arange(0)):  # solve, and then factorise at the solution
                kernel.solve(
                    layout,
                    scratch,
                    features,
                    rows,
                    self._warm_start,
                    _NO_LU,
                    self.tolerance_pu,
                    state,
                    status,
                    self._slack_weight,
                    None,
                )
            _, lu, _ = scratch
            found = _Linearisation(state[:, : self._start_size].copy(), lu[:, 0].copy())
            self._linearisations[level] = found if status[0] == kernel.CONVERGED else self._linearisations[0]
        return self._linearisations[level]

    def _warm_starts(self, features: Float) -> Float:
        """Return the net's own solution. On a stiff net it moves with each candidate's set points and taps."""
        if not (self._is_stiff and self._has_shifting_inputs):
            return self._warm_start
        with_present = np.vstack([features, self.input_map.present_features])
        with np.errstate(all="ignore"):
            idle = self.cold.voltages(with_present, loaded=False, follow_ratios=True)
            return packed(self.warm_start * idle[:-1] / idle[-1])

    def _solve_from_cold(
        self, layout: KernelLayout, features: Float, outages: Outages | None = None
    ) -> tuple[Float, Float]:
        """Return the outputs from cold starts, and each candidate's status."""
        with np.errstate(all="ignore"):
            starts = packed(self.cold.voltages(features, follow_ratios=self._is_stiff))
            out, status = self._solve_from(layout, features, starts, outages)
            rows = np.flatnonzero(status != kernel.CONVERGED)
            if self._tries_both_cold_starts and len(rows):
                starts = packed(self.cold.voltages(features[rows], follow_ratios=not self._is_stiff))
                second_out, second_status = self._solve_from(
                    layout, features[rows], starts, outages and outages[rows]
                )
                is_better = second_status > status[rows]
                if not self._is_stiff:  # between doubtful solutions, trust the start that follows the ratios
                    is_better |= second_status > 0
                out[rows[is_better]] = second_out[is_better]
                status[rows[is_better]] = second_status[is_better]
        return out, status

    def _solve_from(
        self, layout: KernelLayout, features: Float, starts: Float, outages: Outages | None = None
    ) -> tuple[Float, Float]:
        """Return the outputs by Newton's method, with pivoting where needed, and each candidate's status."""
        out = _empty_outputs(layout, len(features))
        status = np.empty(len(features))
        self._run_kernel(layout, features, np.arange(len(features)), starts, out, status, outages)
        unstable = np.flatnonzero(status == kernel.UNSTABLE)
        with np.errstate(all="ignore"):
            for row in unstable:
                equations = PowerFlowEquations(self.input_map, features[row], outages and outages[[row]])
                # With half the tolerance, the kernel agrees that this is solved although it rounds differently.
                starts[row] = packed(equations.solve(unpacked(starts[row]), self.tolerance_pu / 2))
                halt_if_late()
        if len(unstable):  # the kernel has only to read the outputs
            self._run_kernel(layout, features, unstable, starts, out, status, outages)
        return out, status

    def _linearise(self) -> tuple[Float, Float]:
        """Return the net's own solution as the start, and its factorised Jacobian if that suits the inputs."""
        features = self.input_map.present_features[None].copy()
        state, status = self._solve_from_cold(self._state_layout, features)
        if status[0] != kernel.CONVERGED and not self._tries_both_cold_starts:
            self._tries_both_cold_starts = True
            state, status = self._solve_from_cold(self._state_layout, features)
        if status[0] < 0:
            return packed(self._start_for_hard_net(features)), _NO_LU

        start = state[:, : self._start_size].copy()
        # Taps and set voltages change the Jacobian too much for one factorisation to pay.
        if self._has_shifting_inputs:
            return start, _NO_LU
        # There is only one scratch so far, and it still holds the solution.
        no_rows = np.empty(0, int)
        self._run_kernel(self._state_layout, features, no_rows, start, state, np.empty(1))
        _, lu, _ = self._idle_scratches[-1]
        return start, lu[:, 0].copy()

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
        outages: Outages | None = None,
        shared_lu: Float = _NO_LU,
    ) -> None:
        """Call the kernel with memory that no other thread is using."""
        try:
            scratch = self._idle_scratches.pop()  # atomic, unlike a test for emptiness followed by a pop
        except IndexError:
            scratch = make_scratch(self.input_map)
        slack_weight = self._slack_weight if outages is None else outages.slack_weight
        taken_out = outages and make_outages(self.input_map, self._branch_entries, outages)
        at_once = WIDTH * max(1, _NODES_AT_ONCE // (WIDTH * self.input_map.grid.nodes))
        for first in range(0, max(len(rows), 1), at_once):
            if first:
                halt_if_late()
            kernel.solve(
                layout,
                scratch,
                features,
                rows[first : first + at_once],
                starts,
                shared_lu,
                self.tolerance_pu,
                out,
                status,
                slack_weight,
                taken_out,
            )
        self._idle_scratches.append(scratch)

    @cached_property
    def _branch_entries(self) -> Int:
        return branch_entries(self.input_map)


def _is_stiff(grid: Grid) -> bool:
    sizes = np.abs(grid.admittance[:, Y_FT])
    if not len(sizes):
        return False
    return bool(sizes.max() > _STIFF_ADMITTANCE_FACTOR * np.quantile(sizes, 0.25, method="lower"))


def _empty_outputs(layout: KernelLayout, candidates: int) -> Float:
    return np.empty((candidates, len(layout.output_offset)))
