"""A search along each axis in turn, which finds the global optimum of a separable function."""

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from .._local.points import Point, Points, incumbent, measure
from .._local.scales import reach
from .state import AutoState

_BUDGET_DIVISOR = 5  # a fifth of what is left, because most problems are not separable
_MOST_SWEEPS = 3  # a problem that needs more is far from separable
# The grid along an axis. It must be finer than the function's ripples; below the least it is not worth trying.
_MOST_GRID_POINTS = 48
_LEAST_GRID_POINTS = 8
# The best grid point need not lie in the deepest valley, so several get a finer grid around them.
_REFINED_POINTS = 4
_FINE_GRID_POINTS = 6


def scan_axes(state: AutoState) -> None:
    """From the best point, sweep the axes and descend, for as long as that gains."""
    point = incumbent(state.stage)
    # A move along one axis breaks an equality.
    if state.budget.is_spent or point.has_equalities or not point.defined:
        return
    with state.stage.substage("scan", state.budget.evals_left // _BUDGET_DIVISOR) as scan:
        evals_per_axis = scan.evals_left // (2 * scan.dimension)  # one sweep takes at most half
        grid_points = min(_MOST_GRID_POINTS, evals_per_axis - _REFINED_POINTS * _FINE_GRID_POINTS)
        if grid_points < _LEAST_GRID_POINTS:
            return
        for _ in range(_MOST_SWEEPS):
            before = point
            for axis in scan.rng.permutation(scan.dimension):
                point = _search_axis(scan, point, axis, grid_points)
            if not point.clearly_beats(before):
                return
            point = state.local_search.improve(scan, point)


def _search_axis(stage: Stage, point: Point, axis: int, grid_points: int) -> Point:
    """Return the best of the point, a grid along one axis, and finer grids around that grid's best points."""
    centre = point.x[axis]
    span = reach(stage, point.x)[axis]
    low = max(centre - span, stage.lower[axis])
    high = min(centre + span, stage.upper[axis])
    spacing = (high - low) / grid_points
    random_shift = stage.rng.random()

    coarse = _measure_along(stage, point, axis, low + spacing * (np.arange(grid_points) + random_shift))
    point = min(point, coarse.best(), key=Point.key)
    if stage.is_integer[axis] and spacing <= 1:
        return point  # every value has been tried

    best_values = coarse.x[coarse.order()[:_REFINED_POINTS], axis]
    offsets = spacing * np.linspace(-0.5, 0.5, _FINE_GRID_POINTS)
    fine = _measure_along(stage, point, axis, (best_values[:, None] + offsets).ravel())
    return min(point, fine.best(), key=Point.key)


def _measure_along(stage: Stage, point: Point, axis: int, values: Float) -> Points:
    """Evaluate the point with these values of one variable. Values that round alike are evaluated once."""
    x = np.tile(point.x, (len(values), 1))
    x[:, axis] = values
    _, distinct = np.unique(stage.snap(x)[:, axis], return_index=True)
    return measure(stage, x[distinct])
