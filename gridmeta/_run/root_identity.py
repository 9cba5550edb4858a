"""Tests of whether two close roots are one, and whether a root is isolated. They cost evaluations."""

import numpy as np

from .._core.arrays import Bool, Float
from .._core.stage import Stage
from ..solvers._local.levenberg_marquardt import LevenbergMarquardt
from ..solvers._local.points import measure
from ..solvers._local.root_check import are_roots
from ..solvers._local.scales import magnitude

# Distances are shares of each variable's size. Roots further apart than this are distinct without a test;
# with less, the blur of a root of high multiplicity would count as several.
DISTINCT = 3e-3
_PUSH = 3e-2  # well beyond that, and yet short enough for an isolated root to draw the point back

# Shares of the way from one root to another. None is the middle, where a third root may happen to lie.
_BETWEEN = 0.382
_BLUR_SHARES = np.array([_BETWEEN, 0.447, 0.577])
_JUST_BESIDE = 1e-3  # a row of close, isolated roots has none this near
_NOISE_PROBES = 6  # more than usual, because noise that is missed splits a root in two
# Newton's method has found a root in between if it moved less than this share of the way to the first root.
_MOST_DRIFT = 0.3


def are_same_root(stage: Stage, first: Float, second: Float) -> Bool:
    """Tell for each pair of close roots, rows of shape (dimension,), whether they are one.

    Distance cannot tell: a multiple root is blurred by rounding, and two simple ones may be closer than that.
    """
    is_same = _are_blurred_together(stage, first, second)
    undecided = ~is_same
    is_same[undecided] = _have_root_between(stage, first[undecided], second[undecided], _BETWEEN)
    return is_same


def are_on_continuum(stage: Stage, roots: Float) -> Bool:
    """Push each root aside. An isolated one draws the point back; on a continuum it lands further along."""
    if not len(roots) or stage.is_integer.all():
        return np.zeros(len(roots), dtype=bool)
    push = _PUSH * magnitude(stage, roots) * stage.rng.normal(size=roots.shape)
    push[:, stage.is_integer] = 0.0

    # Both ways, because a bound may block one.
    origins = np.vstack([roots, roots])
    newton = LevenbergMarquardt(stage, np.vstack([roots + push, roots - push])).run()
    distance = _distance(newton.x, origins, magnitude(stage, origins))
    is_along = newton.is_root & (distance > DISTINCT)

    # The point may have landed on another isolated root; a continuum has roots all the way there.
    for share in (_JUST_BESIDE, _BETWEEN):
        is_along[is_along] = _have_root_between(stage, origins[is_along], newton.x[is_along], share)
    return is_along[: len(roots)] | is_along[len(roots) :]


def _are_blurred_together(stage: Stage, first: Float, second: Float) -> Bool:
    """Tell for each pair of roots whether the residuals between them are lost in rounding noise."""
    between = first + _BLUR_SHARES[:, None, None] * (second - first)  # (shares, pairs, dimension)
    points = measure(stage, between.reshape(-1, stage.dimension))
    is_root = are_roots(stage, points.x, points.constraints, points.is_equality, _NOISE_PROBES)
    has_root_between = is_root.reshape(len(_BLUR_SHARES), len(first)).any(axis=0)
    has_same_integers = (first == second)[:, stage.is_integer].all(axis=1)
    return has_root_between & has_same_integers


def _have_root_between(stage: Stage, first: Float, second: Float, share: float) -> Bool:
    """Tell for each pair of roots whether there is a root at about that share of the way between them."""
    if not len(first):
        return np.empty(0, dtype=bool)
    between = first + share * (second - first)
    newton = LevenbergMarquardt(stage, between).run()
    size = magnitude(stage, first)
    drift = _distance(newton.x, between, size)
    return newton.is_root & (drift <= _MOST_DRIFT * _distance(first, between, size))


def _distance(first: Float, second: Float, size: Float) -> Float:
    """Return the largest difference in each row, as a share of the variable's size."""
    return np.abs((first - second) / size).max(axis=1)
