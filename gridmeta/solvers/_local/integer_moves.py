"""The neighbours of a point: moves of one or two integers, with everything else held."""

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from .points import Point, measure

# The number of pairs grows with the square of the integers, so beyond this a random sample is taken.
_MOST_PAIR_MOVES = 1_000
_PAIR_DIRECTIONS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


def improve_by_moves(stage: Stage, point: Point) -> Point:
    """Move one integer, or else two, for as long as that helps. Return `point` itself if it never does."""
    while True:
        better = _better_neighbour(stage, point, _single_moves(stage))
        if better is None:
            better = _better_neighbour(stage, point, _pair_moves(stage))
        if better is None:
            return point
        point = better


def nearest_neighbours(stage: Stage, x: Float) -> Float:
    """Return the points one step away along one integer, and then along two, each kind in random order."""
    steps_up = np.eye(stage.dimension)[stage.is_integer]
    moves = np.vstack([steps_up, -steps_up, _pair_moves(stage)])
    neighbours = _within_bounds(stage, x + moves)
    distance = np.abs(neighbours - x).sum(axis=1)
    tie_break = stage.rng.random(len(neighbours))
    return neighbours[np.lexsort((tie_break, distance))]


def _better_neighbour(stage: Stage, point: Point, moves: Float) -> Point | None:
    neighbours = _within_bounds(stage, point.x + moves)
    if not len(neighbours):
        return None
    best = measure(stage, neighbours).best()
    return best if best.clearly_beats(point) else None


def _single_moves(stage: Stage) -> Float:
    """Return steps of 1, 2, 4 ... up and down along each integer, shape (moves, dimension)."""
    width = np.where(stage.is_integer, stage.max_value - stage.min_value, 0.0)
    lengths = 2.0 ** np.arange(int(np.log2(width.max())) + 1)
    which_length, columns = np.nonzero(lengths[:, None] <= width)
    steps_up = np.zeros((len(columns), stage.dimension))
    steps_up[np.arange(len(columns)), columns] = lengths[which_length]
    return np.vstack([steps_up, -steps_up])


def _pair_moves(stage: Stage) -> Float:
    """Return unit steps along two integers at once, shape (moves, dimension): all, or a random sample."""
    integers = np.flatnonzero(stage.is_integer)
    pairs = integers[np.column_stack(np.triu_indices(len(integers), 1))]
    count = len(pairs) * len(_PAIR_DIRECTIONS)
    chosen = stage.rng.choice(count, min(count, _MOST_PAIR_MOVES), replace=False)
    pair, direction = np.divmod(chosen, len(_PAIR_DIRECTIONS))

    moves = np.zeros((len(chosen), stage.dimension))
    np.put_along_axis(moves, pairs[pair], _PAIR_DIRECTIONS[direction], axis=1)
    return moves


def _within_bounds(stage: Stage, x: Float) -> Float:
    """Return those points that lie in the box."""
    is_inside = (x >= stage.min_value) & (x <= stage.max_value)
    return x[is_inside.all(axis=1)]
