"""The geometry of a front: where to aim, which points belong to it, and which of them are evenly spread."""

from itertools import combinations

import numpy as np

from ..._core.arrays import Float, Int

# Values nearer than this share of an objective's range are the same. Ipopt's own error is well below it.
_SAME_VALUE = 1e-6
# The triangle is sampled at about this many places for each aim, which are then gathered round the aims.
_SAMPLES_PER_AIM = 30
# Lloyd's rounds. More hardly move the aims.
_ROUNDS = 20


def inner_aims(corners: int, count: int) -> Float:
    """Return `count` evenly spread mixtures of two or three corners, as rows that add up to 1. None is a corner."""
    if corners == 2:
        share = np.linspace(0.0, 1.0, count + 2)[1:-1]
        return np.column_stack([1 - share, share])

    steps = int(np.sqrt(2 * _SAMPLES_PER_AIM * (count + corners)))
    cuts = np.array(list(combinations(range(steps + 2), 2)))
    samples = (np.diff(cuts, prepend=-1, append=steps + 2) - 1) / steps
    aims = samples[_farthest_first(samples, count + corners, samples.argmax(axis=0))]
    is_on_edge = aims == 0
    for _ in range(_ROUNDS):
        nearest_aim = np.linalg.norm(samples[:, None] - aims, axis=2).argmin(axis=1)
        for aim in np.unique(nearest_aim):
            centre = samples[nearest_aim == aim].mean(axis=0)
            centre[is_on_edge[aim]] = 0.0  # an aim on an edge stays there, or the front's rim would be lost
            aims[aim] = centre / centre.sum()
    return np.asarray(aims[corners:])


def undominated(values: Float) -> Int:
    """Return the rows that no other row beats or repeats, by the first column rising."""
    scaled = _scaled(values)
    kept: list[int] = []
    for row in np.argsort(scaled.sum(axis=1), kind="stable").tolist():  # what beats a row comes before it
        if not (scaled[kept] <= scaled[row] + _SAME_VALUE).all(axis=1).any():
            kept.append(row)
    rows = np.array(kept, dtype=np.int64)
    return rows[np.argsort(values[rows, 0], kind="stable")]


def evenly_spread(values: Float, count: int) -> Int:
    """Return up to `count` rows of a sorted front, with each objective's best among them."""
    if len(values) <= count:
        return np.arange(len(values))
    scaled = _scaled(values)
    chosen = scaled.argmin(axis=0)
    if values.shape[1] == 2:
        arc = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(scaled, axis=0), axis=1)))
        chosen = np.abs(arc[:, None] - np.linspace(0.0, arc[-1], count)).argmin(axis=0)
    return np.sort(_farthest_first(scaled, count, chosen))


def _farthest_first(points: Float, count: int, given: Int) -> Int:
    """Return the given rows, and then always the one that is farthest from those before."""
    chosen = np.unique(given).tolist()
    distance = np.linalg.norm(points[:, None] - points[chosen], axis=2).min(axis=1)
    while len(chosen) < count:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen)


def ranges(values: Float) -> Float:
    """Return each column's range; 0 where that is too small to tell from a solver's error."""
    width = np.ptp(values, axis=0)
    return np.where(width > _SAME_VALUE * np.abs(values).max(axis=0), width, 0.0)


def _scaled(values: Float) -> Float:
    """Return each column from 0 to 1; all 0 if it has no range."""
    if not len(values):
        return values
    width = ranges(values)
    return np.asarray((values - values.min(axis=0)) / np.where(width > 0, width, np.inf))
