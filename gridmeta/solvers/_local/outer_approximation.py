"""The mixed-integer linear model of outer approximation (Duran and Grossmann 1986).

In the step z from the best point, and with a cut for each function at each point visited, it is::

    minimise t   such that   slopes @ z + level <= t   for the cuts of the cost
                             slopes @ z + level <= 0   for the other cuts
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.stage import Stage
from .finite_differences import Derivatives
from .points import Point
from .scales import magnitude

# A proposal need not be optimal. A limit on nodes, unlike one on seconds, keeps a run repeatable.
_MOST_NODES = 200
_TIME_SHARE = 0.25  # of what is left of a time limit, so that there is time to try the proposal
# On models this small, these steps of HiGHS take longer than the solve.
_HIGHS_OPTIONS: dict[str, bool | str] = {
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# In multiples of a continuous variable's size. Without it, a very wide range would spoil the model's scaling.
_LONGEST_STEP = 1e4
# The price of breaking a scaled cut: high enough that feasibility comes before cost.
_SLACK_PRICE = 1e4
# Slopes that agree to this share are taken for those of a linear function. Less would mistake noise for a bend.
_SAME_SLOPES = 1e-5
# Differences are inexact. Without this share of its slopes as a margin, a cut would shut out points on it.
_SLOPE_ERROR = 1e-8
_NEGLIGIBLE_SLOPE = 1e-9  # as a share of a cut's largest: noise, which must not set the cut's scale

_COST = 0  # the position of the cost among the functions of `_one_sided`


class _Linearisation(NamedTuple):
    point: Point
    functions: Int  # the positions of those that have a cut here
    slopes: Float  # (functions, dimension)


class _Cuts(NamedTuple):
    slopes: Float  # (cuts, dimension)
    levels: Float  # (cuts,), their values at z = 0
    is_cost: Bool  # (cuts,)


class OuterApproximation:
    """Linearisations of the cost and the constraints at the points visited.

    Attributes
    ----------
    work : int
        What the last proposal took, in rows times nodes.
    """

    def __init__(self, stage: Stage) -> None:
        self.work = 0
        self._stage = stage
        self._linearisations: list[_Linearisation] = []

    def add(self, point: Point, derivatives: Derivatives) -> None:
        """Add the cuts at a point. A linear function needs only its first."""
        slopes = _one_sided(derivatives.cost, derivatives.constraints, point.is_equality)
        functions = np.arange(len(slopes))
        if self._linearisations:
            first_slopes = self._linearisations[0].slopes
            is_linear = np.isclose(slopes, first_slopes, rtol=_SAME_SLOPES, atol=0.0).all(axis=1)
            functions = functions[~is_linear]
        self._linearisations.append(_Linearisation(point, functions, slopes[functions]))

    def propose(self, centre: Point, radius: Float) -> Float | None:
        """Return the model's best point with integers within `radius`, or None if it promises no gain."""
        stage = self._stage
        self.work = 0
        unit = np.where(stage.is_integer, 1.0, magnitude(stage, centre.x))
        longest = np.where(stage.is_integer, np.floor(radius), _LONGEST_STEP)
        low = np.maximum((stage.min_value - centre.x) / unit, -longest)
        high = np.minimum((stage.max_value - centre.x) / unit, longest)

        cuts = self._function_cuts(centre, unit)
        has_only_binaries = (stage.max_value - stage.min_value)[stage.is_integer].max() <= 1
        if has_only_binaries:
            cuts = _joined(cuts, self._no_good_cuts(centre))
        if not (np.isfinite(cuts.slopes).all() and np.isfinite(cuts.levels).all()):
            return None

        step = self._solve(cuts, low, high, elastic=False)
        if step is None and not centre.feasible:
            step = self._solve(cuts, low, high, elastic=True)
        if step is None:
            return None
        cost_change = (cuts.slopes @ step + cuts.levels)[cuts.is_cost].max()
        if centre.feasible and cost_change >= 0:
            return None
        return stage.snap(centre.x + unit * step)

    def _function_cuts(self, centre: Point, unit: Float) -> _Cuts:
        """Return the scaled cuts in ``z = (x - centre) / unit``, with the cost counted from the centre's."""
        points = [each.point for each in self._linearisations]
        functions = np.concatenate([each.functions for each in self._linearisations])
        slopes = np.vstack([each.slopes for each in self._linearisations]) * unit
        is_cost = functions == _COST

        # The problem need not be convex, so each cut is lowered until it holds at every point visited.
        values = np.array([_one_sided(p.cost, p.constraints, p.is_equality)[functions] for p in points])
        z = (np.array([point.x for point in points]) - centre.x) / unit
        levels = (values - z @ slopes.T).min(axis=0)
        sizes = np.abs(slopes)
        margin = _SLOPE_ERROR * sizes[:, ~self._stage.is_integer].sum(axis=1)
        levels -= np.where(is_cost, centre.cost, margin)

        # The geometric mean leaves both sides of a big-M constraint visible to HiGHS.
        largest = sizes.max(axis=1)
        smallest = np.where(sizes > _NEGLIGIBLE_SLOPE * largest[:, None], sizes, np.inf).min(axis=1)
        norms = np.where(largest > 0, np.sqrt(largest * smallest), 1.0)
        norms[is_cost] = norms[is_cost].max()  # they all bound the one variable t

        kept = is_cost | (largest > 0)
        return _Cuts((slopes / norms[:, None])[kept], (levels / norms)[kept], is_cost[kept])

    def _no_good_cuts(self, centre: Point) -> _Cuts:
        """Return cuts by which at least one binary differs from its value at each point visited."""
        stage = self._stage
        visited = np.array([each.point.x for each in self._linearisations])
        signs = np.where(visited > stage.min_value, 1.0, -1.0)
        slopes = np.where(stage.is_integer, signs, 0.0)
        levels = 1 + (slopes * (centre.x - visited)).sum(axis=1)
        return _Cuts(slopes, levels, is_cost=np.zeros(len(levels), dtype=bool))

    def _solve(self, cuts: _Cuts, low: Float, high: Float, elastic: bool) -> Float | None:
        """Return the step that minimises the highest cost cut. With `elastic`, cuts may be broken at a price."""
        # Only problems with integers should pay for loading HiGHS and SciPy's sparse matrices.
        from ..._programs.highs import Effort, solve_linear
        from ..._programs.linear import LinearBuilder, Term

        count = len(cuts.levels)
        builder = LinearBuilder()
        step = builder.add_variables("step", len(low), low=low, high=high, integer=self._stage.is_integer)
        cost = builder.add_variables("cost", 1, cost=1.0)
        terms: list[Term] = [
            (cuts.slopes, np.tile(step, (count, 1))),
            (np.where(cuts.is_cost, -1.0, 0.0), cost.repeat(count)),
        ]
        if elastic:
            slack = builder.add_variables("slack", count, low=0.0, cost=_SLACK_PRICE)
            terms.append((np.where(cuts.is_cost, 0.0, -1.0), slack))
        builder.add_rows("cuts", terms, high=-cuts.levels)

        effort = Effort(nodes=_MOST_NODES, seconds=_TIME_SHARE * self._stage.seconds_left)
        solution = solve_linear(builder.build(scale_rows=False).program, effort, _HIGHS_OPTIONS)
        self.work += count * (1 + solution.work)
        return None if solution.x is None else solution.x[step]


def _one_sided(cost: float | Float, constraints: Float, is_equality: Bool) -> Float:
    """Stack the values or slopes of the cost and the constraints, with each equality as two inequalities."""
    return np.concatenate([np.array([cost]), constraints, -constraints[is_equality]])


def _joined(first: _Cuts, second: _Cuts) -> _Cuts:
    return _Cuts(
        slopes=np.vstack([first.slopes, second.slopes]),
        levels=np.append(first.levels, second.levels),
        is_cost=np.append(first.is_cost, second.is_cost),
    )
