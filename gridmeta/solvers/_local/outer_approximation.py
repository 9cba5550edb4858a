"""The mixed-integer linear model of outer approximation, solved by HiGHS through SciPy."""

import warnings

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from ..._programs.silence import silenced
from .points import Point, magnitude

# A limit on nodes, unlike one on seconds, keeps a run repeatable.
_NODES = 200
# On models this small, these steps of HiGHS take longer than the solve.
_QUICK = {"presolve": False} | {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_FARTHEST = 1e4  # in multiples of a continuous variable's size
_SLACK_PRICE = 1e4


class Master:
    """Linearisations of the cost and the constraints at the points visited."""

    def __init__(self, search: Stage) -> None:
        self.search = search
        self.points: list[Point] = []
        self.slopes: list[Float] = []
        self.rows: list[np.ndarray] = []  # which function each cut belongs to; 0 is the cost
        self._first: Float | None = None
        self.effort = 0  # of the last proposal, in rows times nodes

    def add(self, point: Point, slopes: Float) -> None:
        """Add cuts. An equality counts as two inequalities; a linear function needs only its first cut."""
        slopes = _two_sided(slopes, point)
        if self._first is None:
            self._first, new = slopes, np.ones(len(slopes), dtype=bool)
        else:
            new = ~np.asarray(np.isclose(slopes, self._first, rtol=1e-5, atol=0.0).all(axis=1))
        self.points.append(point)
        self.slopes.append(slopes[new])
        self.rows.append(np.flatnonzero(new))

    def propose(self, centre: Point, radius: Float) -> Float | None:
        """Return the model's best point with integers within `radius`, or None if it promises no gain."""
        search, self.effort = self.search, 0
        unit = np.where(search.is_integer, 1.0, magnitude(search, centre.x))
        farthest = np.where(search.is_integer, np.floor(radius), _FARTHEST)
        low = np.maximum((search.min_value - centre.x) / unit, -farthest)
        high = np.minimum((search.max_value - centre.x) / unit, farthest)
        slopes, levels, is_cost = self._cuts(centre, unit)
        toward, margins = self._elsewhere(centre)
        slopes, levels = np.vstack([slopes, toward]), np.append(levels, margins)
        is_cost = np.append(is_cost, np.zeros(len(margins), dtype=bool))
        z = self._solve(slopes, levels, is_cost, low, high, elastic=False)
        if z is None and not centre.feasible:
            z = self._solve(slopes, levels, is_cost, low, high, elastic=True)
        if z is None or (centre.feasible and (slopes @ z + levels)[is_cost].max() >= 0):
            return None
        return search.snap(centre.x + unit * z)

    def _cuts(self, centre: Point, unit: Float) -> tuple[Float, Float, np.ndarray]:
        """Return the cuts `slopes z + levels`, each lowered until it holds at every point visited."""
        rows, slopes = np.concatenate(self.rows), np.vstack(self.slopes) * unit
        values = np.array([_two_sided(point.values, point)[rows] for point in self.points])
        z = (np.array([point.x for point in self.points]) - centre.x) / unit
        is_cost = rows == 0
        levels = (values - z @ slopes.T).min(axis=0) - centre.cost * is_cost
        size = np.abs(slopes)
        # Differences are inexact, and would otherwise shut out points that lie on a constraint.
        levels -= 1e-8 * size[:, ~self.search.is_integer].sum(axis=1) * ~is_cost
        # The geometric mean leaves both sides of a big-M constraint visible to HiGHS.
        largest = size.max(axis=1)
        smallest = np.where(size > 1e-9 * largest[:, None], size, np.inf).min(axis=1)
        norm = np.where(largest > 0, np.sqrt(largest * smallest), 1.0)
        norm[is_cost] = norm[is_cost].max()
        kept = is_cost | (largest > 0)
        return (slopes / norm[:, None])[kept], (levels / norm)[kept], is_cost[kept]

    def _elsewhere(self, centre: Point) -> tuple[Float, Float]:
        """Return cuts that shut out each point visited, if all integers are binary."""
        search, x = self.search, np.array([point.x for point in self.points])
        if (search.max_value - search.min_value)[search.is_integer].max() > 1:
            x = x[:0]
        toward = np.where(x > search.min_value, 1.0, -1.0) * search.is_integer
        return toward, 1 + (toward * (centre.x - x)).sum(axis=1)

    def _solve(
        self, slopes: Float, levels: Float, is_cost: np.ndarray, low: Float, high: Float, elastic: bool
    ) -> Float | None:
        """Minimise the highest cost cut. With `elastic`, constraints may be broken at a price."""
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, milp

        if not (np.isfinite(slopes).all() and np.isfinite(levels).all()):
            return None
        n, slacks = len(low), len(levels) if elastic else 0
        columns = [sparse.csr_array(np.column_stack([slopes, -1.0 * is_cost]))]
        if elastic:
            columns.append(sparse.diags_array(-1.0 * ~is_cost))
        options = {"node_limit": _NODES, "time_limit": max(self.search.seconds_left / 4, 1e-3), **_QUICK}
        with silenced(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")
            solved = milp(
                np.r_[np.zeros(n), 1.0, np.full(slacks, _SLACK_PRICE)],
                integrality=np.r_[self.search.is_integer, np.zeros(1 + slacks)],
                bounds=Bounds(
                    np.r_[low, -np.inf, np.zeros(slacks)], np.r_[high, np.full(1 + slacks, np.inf)]
                ),
                constraints=LinearConstraint(sparse.hstack(columns), ub=-levels),
                options=options,
            )
        self.effort += len(levels) * (1 + (solved.get("mip_node_count") or 0))
        return None if solved.x is None else solved.x[:n]


def _two_sided(rows: Float, point: Point) -> Float:
    return np.concatenate([rows, -rows[1:][point.equal]])
