"""A long MILP solved window by window, so that the work grows in step with the horizon.

The plan comes from relax-and-fix, and the bound from a Lagrangian relaxation of the rows between windows.
Neither knows what the rows mean: they need only the steps that each variable belongs to.
"""

import dataclasses
import time

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._programs.highs import Effort, solve_linear
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution, Status
from .parts import Parts, separated

# Up to this many steps, the MILP is solved whole: two days of quarter hours. Windows cost some of the gap.
WHOLE_STEPS = 200
# Shorter windows make more seams, at which the plan and the bound lose; longer ones are slower to solve.
_WINDOW_STEPS = 48
# With at most one integer to a step, setting a window up costs more than solving it. So on a horizon of more than
# these steps, windows are this many times as long. On a shorter one, the time saved is not worth a wider gap.
_LONG_HORIZON_STEPS = 2_000
_EASY_WINDOW_FACTOR = 4
# A window sees this many relaxed steps after its own, so that it leaves the next one a good start.
_AHEAD_STEPS = 48
# The nodes for one window. They are few, because a horizon may have hundreds of windows.
_WINDOW_NODES = 20
# A window that its past has made impossible is solved again together with earlier ones, this many in all.
_WINDOWS_AT_ONCE = (1, 2, 4)
# A window may take this many times its even share of the time left, since most need far less than theirs.
_TIME_SHARES = 2
# A window is small and nearly whole from the start. These parts of HiGHS would take most of its time.
_WINDOW_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_root_presolve_only": True,
}
# An integer variable counts as whole within HiGHS's own tolerance.
_WHOLE = 1e-6


def solve_milp(
    program: LinearProgram, step: Int, last_step: Int, effort: Effort, with_bound: bool
) -> Solution:
    """Solve a program whole if it is short, and otherwise in windows.

    Each variable belongs to the steps from `step` to `last_step`. Without `with_bound`, a long program's bound
    is only that of its linear relaxation. Duals are those with the integers fixed.
    """
    step_count = int(step.max()) + 1
    if step_count <= WHOLE_STEPS or not program.has_integers:
        return solve_linear(program, effort)
    relaxation = solve_linear(program.relaxed(), effort)
    if relaxation.x is None or relaxation.row_duals is None:
        return Solution(relaxation.status)

    windows = _Windows(program, step, last_step, effort, passes=2 if with_bound else 1)
    x = windows.relax_and_fix(relaxation.x)
    if x is None:
        return solve_linear(program, Effort(effort.gap, _WINDOW_NODES, windows.seconds_left))

    # With the choices made, one linear program smooths the seams between the windows.
    solution = relaxation
    if not np.array_equal(x, relaxation.x):
        solution = solve_linear(
            with_integers_fixed(program, x), effort._replace(seconds=windows.seconds_left)
        )
    if solution.status is not Status.OPTIMAL:
        solution = Solution(solution.status, x, float(program.cost @ x))

    bound = relaxation.bound
    allowed_gap = effort.gap * abs(solution.objective)
    if with_bound and solution.objective - bound > allowed_gap:
        bound = max(bound, windows.lagrangian_bound(relaxation.x, relaxation.row_duals))
    status = Status.OPTIMAL
    if solution.objective - bound > allowed_gap:
        status = Status.TIME_LIMIT if windows.has_lacked_time else Status.WORK_LIMIT
    return dataclasses.replace(solution, status=status, bound=bound)


def with_integers_fixed(program: LinearProgram, x: Float) -> LinearProgram:
    """Return the linear program in which the integer variables keep their values in x."""
    whole = x.round()
    return program._replace(
        low=np.where(program.is_integer, whole, program.low),
        high=np.where(program.is_integer, whole, program.high),
    )


class _Windows:
    """A program cut into windows of steps, which share a time limit over some passes through them all."""

    def __init__(
        self, program: LinearProgram, step: Int, last_step: Int, effort: Effort, passes: int
    ) -> None:
        self.has_lacked_time = False
        self._program = program
        self._step = step
        self._last_step = last_step
        self._parts = Parts(program)
        step_count = int(step.max()) + 1
        integer_count = (program.is_integer & (program.low < program.high)).sum()
        is_long_and_easy = step_count > _LONG_HORIZON_STEPS and integer_count <= step_count
        factor = _EASY_WINDOW_FACTOR if is_long_and_easy else 1
        self._count = round(step_count / (factor * _WINDOW_STEPS))
        # Window w has the steps from edges[w] up to, but without, edges[w + 1].
        self._edges = np.linspace(0, step_count, self._count + 1).round().astype(int)

        self._gap = effort.gap
        self._deadline = time.perf_counter() + effort.seconds
        self._solves_left = passes * len(self._edges)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def relax_and_fix(self, relaxed_x: Float) -> Float | None:
        """Settle one window after the other, and return the point; None if a window has no solution."""
        x = relaxed_x.copy()
        for window in range(self._count):
            if not self._settle(window, x):
                return None
        return x

    def lagrangian_bound(self, relaxed_x: Float, row_duals: Float) -> float:
        """Return a lower bound in which the rows between windows give way to their prices; see `Separated`.

        With the relaxation's duals as prices, its point is the minimum of each window in which it is whole.
        """
        window_of_variable = np.searchsorted(self._edges, self._step, side="right") - 1
        separable, _, constant = separated(self._program, window_of_variable, row_duals)
        bound = 0.0
        parts = Parts(separable)
        zeros = np.zeros(len(self._step))
        for window in range(self._count):
            is_own = window_of_variable == window
            if self._is_whole(relaxed_x, is_own):
                self._solves_left -= 1
                bound += separable.cost[is_own] @ relaxed_x[is_own]
            else:
                bound += self._solve(parts.part(is_own, zeros).program).bound
        return float(bound + constant)

    def _settle(self, window: int, x: Float) -> bool:
        """Solve one window and write it into x; return whether it has a solution.

        Its look ahead is relaxed, and ends on the path that x still has from the whole relaxation.
        """
        end = self._edges[window + 1]
        if self._is_whole(x, self._step < end):
            self._solves_left -= 1
            return True
        for count in _WINDOWS_AT_ONCE:
            begin = self._edges[max(window + 1 - count, 0)]
            is_free = (self._last_step >= begin) & (self._step < end + _AHEAD_STEPS)
            program = self._parts.part(is_free, x).program
            solution = self._solve(
                program._replace(is_integer=program.is_integer & (self._step[is_free] < end))
            )
            if solution.x is not None:
                x[is_free] = solution.x
                return True
        return False

    def _is_whole(self, x: Float, among: Bool) -> bool:
        values = x[among & self._program.is_integer]
        return bool((np.abs(values - values.round()) <= _WHOLE).all())

    def _solve(self, program: LinearProgram) -> Solution:
        self._solves_left -= 1
        seconds = _TIME_SHARES * self.seconds_left / max(self._solves_left, _TIME_SHARES)
        solution = solve_linear(program, Effort(self._gap, _WINDOW_NODES, seconds), _WINDOW_OPTIONS)
        self.has_lacked_time |= solution.status is Status.TIME_LIMIT
        return solution
