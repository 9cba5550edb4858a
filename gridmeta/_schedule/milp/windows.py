"""A long MILP solved window by window, so that the work grows in step with the horizon."""

import time

import numpy as np

from ..._core.arrays import Bool, Float
from .program import Answer, Effort, Matrices, highs, relaxation

# Up to this many steps, the MILP is solved whole.
WHOLE_STEPS = 200
_WINDOW_STEPS = 48
_AHEAD_STEPS = 48
_WINDOW_NODES = 20


def solve_milp(program: Matrices, effort: Effort, with_bound: bool) -> Answer:
    steps = int(program.step.max()) + 1
    if steps <= WHOLE_STEPS or not (program.integer & (program.low < program.high)).any():
        return highs(program, effort)
    relaxed, prices = relaxation(program, effort.seconds)
    if relaxed.x is None:
        return relaxed
    edges = np.linspace(0, steps, round(steps / _WINDOW_STEPS) + 1).round().astype(int).tolist()
    budget = _Budget(effort, (1 + with_bound) * len(edges))
    x = _relax_and_fix(program, relaxed.x, edges, budget)
    if x is None:
        return highs(program, effort._replace(nodes=_WINDOW_NODES, seconds=budget.seconds_left))
    low, high = (np.where(program.integer, x.round(), side) for side in (program.low, program.high))
    whole = highs(program._replace(low=low, high=high), effort._replace(seconds=budget.seconds_left))
    x = x if whole.x is None else whole.x
    value, bound = float(program.cost @ x), relaxed.bound
    if with_bound and value - bound > effort.gap * abs(value):
        bound = max(bound, _priced_bound(program, prices, edges, budget))
    return Answer(x, value, bound)


class _Budget:
    """Shares a time limit among the windows."""

    def __init__(self, effort: Effort, solves: int) -> None:
        self._gap, self._solves, self._deadline = effort.gap, solves, time.perf_counter() + effort.seconds

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def solve(self, program: Matrices) -> Answer:
        self._solves -= 1
        return highs(program, Effort(self._gap, _WINDOW_NODES, 2 * self.seconds_left / max(self._solves, 2)))


def _relax_and_fix(program: Matrices, relaxed: Float, edges: list[int], budget: _Budget) -> Float | None:
    """Settle one window after the other, each with a relaxed look ahead that ends on the relaxation's path."""
    x = relaxed.copy()
    for last in range(1, len(edges)):
        # A window that its past has made impossible takes in the windows before it.
        for first in (last - 1, last - 2, last - 4):
            free = (program.step >= edges[max(first, 0)]) & (program.step < edges[last] + _AHEAD_STEPS)
            window = program._replace(integer=program.integer & (program.step < edges[last]))
            found = budget.solve(_part(window, free, x))
            if found.x is not None:
                x[free] = found.x
                break
        else:
            return None
    return x


def _priced_bound(program: Matrices, prices: Float, edges: list[int], budget: _Budget) -> float:
    """Lagrangian relaxation: the rows between windows give way to their prices, and the windows' bounds add up."""
    window = np.searchsorted(edges, program.step, side="right")
    entries = program.matrix.tocoo()
    first, last = np.full(len(prices), len(edges)), np.zeros(len(prices), dtype=int)
    np.minimum.at(first, entries.row, window[entries.col])
    np.maximum.at(last, entries.row, window[entries.col])
    side = np.where(prices > 0, program.row_low, program.row_high)
    paid = (first < last) & np.isfinite(side)
    prices, inner = np.where(paid, prices, 0.0), first == last
    apart = program.with_rows(inner)._replace(cost=program.cost - program.matrix.T @ prices)
    nothing = np.zeros(len(window))
    bounds = [budget.solve(_part(apart, window == number, nothing)).bound for number in range(1, len(edges))]
    return float(sum(bounds) + prices[paid] @ side[paid])


def _part(program: Matrices, free: Bool, x: Float) -> Matrices:
    """Return the program of some variables, with all others fixed at x."""
    matrix, used = program.matrix[:, free], program.matrix @ np.where(free, 0.0, x)
    rows, box = (program.row_low - used, program.row_high - used), (program.low[free], program.high[free])
    part = Matrices(program.cost[free], matrix, *rows, *box, program.integer[free], program.step[free])
    return part.with_rows(np.diff(matrix.indptr) > 0)
