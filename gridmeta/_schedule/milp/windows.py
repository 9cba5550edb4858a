"""A long MILP solved window by window, so that the work grows in step with the horizon.

The plan comes from relax-and-fix, and the bound from a Lagrangian relaxation of the rows between windows.
Neither knows what the rows mean: they need only the step that each variable belongs to.
"""

import time

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._programs.highs import Effort, solve_linear
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution, Status

# Up to this many steps, the MILP is solved whole: two days of quarter hours. Windows cost some of the gap.
WHOLE_STEPS = 200
# Shorter windows make more seams, at which the plan and the bound lose; longer ones are slower to solve.
_WINDOW_STEPS = 48
# A window sees this many relaxed steps after its own, so that it leaves the next one a good start.
_AHEAD_STEPS = 48
# The nodes for one window. They are few, because a horizon may have hundreds of windows.
_WINDOW_NODES = 20
# A window that its past has made impossible is solved again together with earlier ones, this many in all.
_WINDOWS_AT_ONCE = (1, 2, 4)
# A window may take this many times its even share of the time left, since most need far less than theirs.
_TIME_SHARES = 2


def solve_milp(program: LinearProgram, step: Int, effort: Effort, with_bound: bool) -> Solution:
    """Solve a program whose variables belong to the steps `step`: whole if it is short, else in windows.

    Without `with_bound`, a long program's bound is only that of its linear relaxation.
    """
    step_count = int(step.max()) + 1
    if step_count <= WHOLE_STEPS or not program.has_integers:
        return solve_linear(program, effort)
    relaxation = solve_linear(program.relaxed(), effort)
    if relaxation.x is None or relaxation.row_duals is None:
        return Solution(relaxation.status)

    windows = _Windows(program, step, effort, passes=2 if with_bound else 1)
    x = windows.relax_and_fix(relaxation.x)
    if x is None:
        return solve_linear(program, Effort(effort.gap, _WINDOW_NODES, windows.seconds_left))

    # With the choices made, one linear program smooths the seams between the windows.
    smoothed = solve_linear(_with_integers_fixed(program, x), effort._replace(seconds=windows.seconds_left))
    if smoothed.x is not None:
        x = smoothed.x
    objective = float(program.cost @ x)

    bound = relaxation.bound
    allowed_gap = effort.gap * abs(objective)
    if with_bound and objective - bound > allowed_gap:
        bound = max(bound, windows.lagrangian_bound(relaxation.row_duals))
    status = Status.OPTIMAL if objective - bound <= allowed_gap else Status.WORK_LIMIT
    return Solution(status, x, objective, bound)


class _Windows:
    """A program cut into windows of steps, which share a time limit over some passes through them all."""

    def __init__(self, program: LinearProgram, step: Int, effort: Effort, passes: int) -> None:
        self._program = program
        self._step = step
        step_count = int(step.max()) + 1
        self._count = round(step_count / _WINDOW_STEPS)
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

    def lagrangian_bound(self, row_duals: Float) -> float:
        """Return a lower bound in which the rows between windows give way to their prices y.

        Those rows ``A x`` have the sides b that the signs of y point to. For any y::

            optimum >= y @ b + sum over the windows of min (cost - A.T @ y) @ x
        """
        program = self._program
        window_of_variable = np.searchsorted(self._edges, self._step, side="right") - 1
        entries = program.matrix.tocoo()
        first_window = np.full(len(row_duals), self._count)
        last_window = np.full(len(row_duals), -1)
        np.minimum.at(first_window, entries.row, window_of_variable[entries.col])
        np.maximum.at(last_window, entries.row, window_of_variable[entries.col])

        side = np.where(row_duals > 0, program.row_low, program.row_high)
        is_priced = (first_window < last_window) & np.isfinite(side)
        prices = np.where(is_priced, row_duals, 0.0)
        separable = program.with_rows(first_window == last_window)
        separable = separable._replace(cost=program.cost - program.matrix.T @ prices)

        bound = 0.0
        zeros = np.zeros(len(self._step))
        for window in range(self._count):
            bound += self._solve(_subprogram(separable, window_of_variable == window, zeros)).bound
        return float(bound + prices[is_priced] @ side[is_priced])

    def _settle(self, window: int, x: Float) -> bool:
        """Solve one window and write it into x; return whether it has a solution.

        Its look ahead is relaxed, and ends on the path that x still has from the whole relaxation.
        """
        end = self._edges[window + 1]
        program = self._program._replace(is_integer=self._program.is_integer & (self._step < end))
        for count in _WINDOWS_AT_ONCE:
            begin = self._edges[max(window + 1 - count, 0)]
            is_free = (self._step >= begin) & (self._step < end + _AHEAD_STEPS)
            solution = self._solve(_subprogram(program, is_free, x))
            if solution.x is not None:
                x[is_free] = solution.x
                return True
        return False

    def _solve(self, program: LinearProgram) -> Solution:
        self._solves_left -= 1
        seconds = _TIME_SHARES * self.seconds_left / max(self._solves_left, _TIME_SHARES)
        return solve_linear(program, Effort(self._gap, _WINDOW_NODES, seconds))


def _with_integers_fixed(program: LinearProgram, x: Float) -> LinearProgram:
    whole = x.round()
    return program._replace(
        low=np.where(program.is_integer, whole, program.low),
        high=np.where(program.is_integer, whole, program.high),
    )


def _subprogram(program: LinearProgram, is_free: Bool, x: Float) -> LinearProgram:
    """Return the program of some variables, with all others fixed at x."""
    matrix = program.matrix[:, is_free]
    fixed_part = program.matrix @ np.where(is_free, 0.0, x)
    subprogram = LinearProgram(
        cost=program.cost[is_free],
        matrix=matrix,
        row_low=program.row_low - fixed_part,
        row_high=program.row_high - fixed_part,
        low=program.low[is_free],
        high=program.high[is_free],
        is_integer=program.is_integer[is_free],
    )
    has_entries = np.diff(matrix.indptr) > 0
    return subprogram.with_rows(has_entries)
