"""The geometry of a front: where to aim, which points belong to it, and which of them are evenly spread."""

import numpy as np
from scipy.spatial.distance import cdist

from ..._core.arrays import Float, Int

# Values nearer than this share of an objective's range are the same. Ipopt's own error is well below it.
_SAME_VALUE = 1e-6
# The widest gap is sought among this many random places. More hardly improve the spread.
_GAP_SAMPLES = 1_000


def coarse_to_fine(count: int) -> Float:
    """Return evenly spaced numbers between 0 and 1, in an order of which every beginning is evenly spread too."""
    shares = np.linspace(0.0, 1.0, count + 2)
    ends = np.array([0, count + 1])
    return shares[_farthest_first(shares[:, None], len(shares), ends)[len(ends) :]]


def widest_gap(corners: Float, taken: Float, widths: Float, rng: np.random.Generator) -> Float:
    """Return the place between some of the corners that is farthest from all that are taken.

    Distances are in shares of the `widths`, and across the direction in which all objectives fall together, since
    a dispatch moves from its place along that.
    """
    triples = corners[rng.integers(len(corners), size=(_GAP_SAMPLES, 3))]
    places = np.einsum("nt,ntk->nk", rng.dirichlet(np.ones(3), _GAP_SAMPLES), triples)

    def across(values: Float) -> Float:
        scaled = values / widths
        return np.asarray(scaled - scaled.mean(axis=1, keepdims=True))

    distance = cdist(across(places), across(taken)).min(axis=1)
    return np.asarray(places[distance.argmax()])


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
    distance = cdist(points, points[chosen]).min(axis=1)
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
