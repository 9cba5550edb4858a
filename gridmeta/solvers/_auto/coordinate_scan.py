"""A search along each axis in turn, which finds the global optimum of a separable function."""

import numpy as np

from ..._core.stage import Stage
from .._local.integer_search import LocalSearch
from .._local.points import Point, measure, reach

_POINTS, _ZOOM_POINTS = 48, 6
_VALLEYS = 4
_SWEEPS = 3


def scan(search: Stage, point: Point, local: LocalSearch) -> None:
    """Sweep the axes and descend, for as long as that gains."""
    points = min(_POINTS, search.evals_left // (2 * search.dimension) - _VALLEYS * _ZOOM_POINTS)
    for _ in range(_SWEEPS if points >= 8 else 0):
        start = point
        for column in search.rng.permutation(search.dimension):
            point = _line(search, point, column, points)
        if not point.beats(start, 1e-9 * abs(start.cost)):
            return
        point = local(search, point)


def _line(search: Stage, point: Point, column: int, points: int) -> Point:
    """Return the best of a grid along one axis and of finer grids around its best points."""
    centre, span = point.x[column], reach(search, point.x)[column]
    low, high = max(centre - span, search.lower[column]), min(centre + span, search.upper[column])
    spacing = (high - low) / points
    grid = low + spacing * (np.arange(points) + search.rng.random())
    for _ in range(2):
        x = np.tile(point.x, (len(grid), 1))
        x[:, column] = grid
        found = measure(search, x[np.unique(search.snap(x)[:, column], return_index=True)[1]])
        point = min(point, found.best(), key=Point.key)
        if search.is_integer[column] and spacing <= 1:
            break
        offsets = spacing * np.linspace(-0.5, 0.5, _ZOOM_POINTS)
        grid = (found.x[found.order()[:_VALLEYS], column, None] + offsets).ravel()
    return point
