"""From a relaxed optimum to whole steps, true costs and the dclines' directions."""

import heapq
from typing import NamedTuple

import numpy as np

from .._core.arrays import Int
from .ipopt_runs import IpoptRuns
from .regions import INTEGER_TOLERANCE, OperatingPoint

# Ipopt runs times nodes, for the neighbours and again for branch and bound. With more, a large network takes
# longer for ever smaller gains; with fewer, a small one is left with regions open.
_EFFORT = 6_000
_MIN_RUNS = 25
_MAX_RUNS = 200
# The share of the fractional steps that a dive fixes at once. More leaves too few to make up for the rounding,
# and fewer takes more runs.
_DIVE_SHARE = 0.5
# After a failure the share is divided by this, to come down to single steps in few failed runs.
_DIVE_RETREAT = 4


class _OpenRegion(NamedTuple):
    """An entry of branch and bound's queue, which sorts by the fields in this order."""

    bound: float
    run: int  # the older goes first, and points are never compared
    point: OperatingPoint


class Unsettled(NamedTuple):
    """The regions that branch and bound left, and that may hold a better point: the relaxed objective of each."""

    open: list[float]  # the runs gave out
    failed: list[float]  # Ipopt gave up, so the objective is that of the region around it


class DiscreteSearch:
    """Four ways to points of the dispatch itself, each of which accepts what it finds into `runs`."""

    def __init__(self, runs: IpoptRuns) -> None:
        self._runs = runs
        self._regions = runs.regions
        self._max_runs = int(np.clip(_EFFORT // runs.nlp.nodes, _MIN_RUNS, _MAX_RUNS))
        self._solved_regions: set[bytes] = set()

    def round_and_solve(self, point: OperatingPoint) -> bool:
        """Solve with the nearest whole steps and smooth pieces; return whether that gives the best so far."""
        region = self._regions.nearest_exact(point)
        low = region.low + 0.0  # turns -0.0 into 0.0
        key = low.tobytes() + np.array(region.spans).tobytes() + region.forward.tobytes()
        if key in self._solved_regions:
            return False
        self._solved_regions.add(key)

        exact = self._runs.solve_or_restart(region, point.variables)
        if exact.is_solved:
            self._runs.accept(exact)
        return self._runs.best is exact

    # Diving

    def dive(self, point: OperatingPoint) -> None:
        """Fix the steps that are nearest to whole, let the others make up for it, and repeat."""
        self.round_and_solve(point)
        share = _DIVE_SHARE
        while True:
            distance = self._regions.distance_to_integer(point)
            fractional = np.flatnonzero(distance > INTEGER_TOLERANCE)
            if not len(fractional):
                break
            nearest_first = fractional[np.argsort(distance[fractional])]
            count = max(1, int(share * len(fractional)))
            fixed = self._solve_with_fixed(point, nearest_first[:count])
            if fixed.is_solved:
                point = fixed
            elif count == 1:
                return
            else:
                share /= _DIVE_RETREAT
        self.round_and_solve(point)

    def _solve_with_fixed(self, point: OperatingPoint, controls: Int) -> OperatingPoint:
        """Solve with some steps rounded. A single step that fails so is rounded the other way."""
        nearest = point.x[controls].round()
        region = point.region.with_bounds(controls, low=nearest, high=nearest)
        fixed = self._runs.solve(region, point.variables)
        if fixed.is_solved or len(controls) > 1:
            return fixed
        other = nearest + np.sign(point.x[controls] - nearest)
        return self._runs.solve(point.region.with_bounds(controls, low=other, high=other), point.variables)

    # Neighbours

    def try_neighbours(self, root: OperatingPoint) -> None:
        """Reverse a dcline of the best point, or move one step towards its relaxed value, while that gains."""
        if self._runs.best is None:
            return
        last_run = self._runs.nlp.runs + self._max_runs
        improved = True
        while improved:
            improved = False
            for dcline in self._regions.reversible_dclines:
                improved |= self._try_reversal(root, dcline)
            for control in self._farthest_steps(root):
                if self._runs.nlp.runs >= last_run:
                    return
                improved |= self._try_step(root, control)

    @property
    def _best(self) -> OperatingPoint:
        assert self._runs.best is not None
        return self._runs.best

    def _try_reversal(self, root: OperatingPoint, dcline: int) -> bool:
        best = self._best
        region = root.region._replace(forward=best.region.forward).with_reversed(dcline)
        relaxed = self._runs.solve(region, best.variables)
        return relaxed.objective < best.objective and self.round_and_solve(relaxed)

    def _farthest_steps(self, root: OperatingPoint) -> Int:
        """Return the steps in which the best point differs from the relaxed one, the largest difference first."""
        distance = np.where(self._runs.opf.controls.is_integer, np.abs(root.x - self._best.x), 0.0)
        count = np.count_nonzero(distance > INTEGER_TOLERANCE)
        return np.argsort(-distance)[:count]

    def _try_step(self, root: OperatingPoint, control: int) -> bool:
        x = self._best.x.copy()
        x[control] += np.sign(root.x[control] - x[control])
        return self.round_and_solve(self._best._replace(x=x))

    # Branch and bound

    def branch_and_bound(self, root: OperatingPoint) -> Unsettled:
        """Split regions, the lowest relaxed objective first, until none may gain or the runs give out.

        Ipopt's optima are local, so these bounds guide the search and prove nothing.
        """
        runs = self._runs
        failed = []
        if runs.best is not None and (runs.best.region.forward != root.region.forward).any():
            region = root.region._replace(forward=runs.best.region.forward)
            redirected = runs.solve_or_restart(region, runs.best.variables)
            if redirected.is_solved:
                root = redirected
            else:
                failed.append(-np.inf)  # nothing is known of the objective in these directions

        last_run = runs.nlp.runs + self._max_runs
        queue = [_OpenRegion(root.objective, 0, root)]
        while queue and runs.nlp.runs < last_run and self._may_gain(queue[0].bound):
            point = heapq.heappop(queue).point
            self._accept_at_true_cost(point)
            self.round_and_solve(point)
            for region in self._regions.branches(point):
                child = runs.solve_or_restart(region, point.variables)
                if child.is_solved:
                    heapq.heappush(queue, _OpenRegion(child.objective, runs.nlp.runs, child))
                elif child.has_failed:
                    failed.append(point.objective)
        return Unsettled(
            open=[entry.bound for entry in queue if self._may_gain(entry.bound)],
            failed=[bound for bound in failed if self._may_gain(bound)],
        )

    def _may_gain(self, bound: float) -> bool:
        best = self._runs.best
        return best is None or bound < best.objective - self._regions.negligible_gain(best)

    def _accept_at_true_cost(self, relaxed: OperatingPoint) -> None:
        """Accept a relaxed point that is allowed as it is: on a concave piece, the exact solve may end far off."""
        if not self._regions.has_whole_steps(relaxed):
            return
        gap = self._regions.cost_gaps(relaxed).sum()
        if gap < np.inf:
            self._runs.accept(relaxed._replace(objective=relaxed.objective + gap))
