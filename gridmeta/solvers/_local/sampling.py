"""Where to start: random points of the box, or all of its integer points."""

import math

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from .scales import VERY_WIDE, magnitude

# Above 1, so that some draws are capped at the whole of a very wide range. More leaves fewer near the centre.
_SCALE_OVERSHOOT = 1.3
# Up to here, trying every point costs less than a search that cannot be sure of its answer.
_MOST_ENUMERATED = 50_000
# The time limit and the callback are checked only between batches.
_ENUMERATION_BATCH = 500


def random_points(stage: Stage, n: int) -> Float:
    """Return n random points. Along very wide ranges, most lie around the problem's start, at every scale."""
    x = stage.uniform(n)
    centre = _start_or_origin(stage)
    range_in_sizes = (stage.upper - stage.lower) / magnitude(stage, centre)
    is_very_wide = range_in_sizes > VERY_WIDE
    if not is_very_wide.any():
        return x

    # Half of the points have one scale for all variables, the others one for each.
    has_common_scale = stage.rng.random((n, 1)) < 0.5
    common_draw = stage.rng.random((n, 1))
    separate_draws = stage.rng.random(x.shape)
    draw = np.where(has_common_scale, common_draw, separate_draws)

    # On a logarithmic scale, 0 is the variable's size and 1 its range. Squaring favours the small scales.
    log_scale = np.minimum(_SCALE_OVERSHOOT * draw**2, 1.0)
    share_of_range = range_in_sizes ** (log_scale - 1)
    return np.where(is_very_wide, centre + (x - centre) * share_of_range, x)


def initial_points(stage: Stage, n: int) -> Float:
    """Return n random points, the first of them the problem's start as far as it has one."""
    x = random_points(stage, n)
    if stage.box.start is not None:
        is_given = np.isfinite(stage.encode(stage.box.start))
        x[0] = np.where(is_given, _start_or_origin(stage), x[0])
    return x


def integer_choices(stage: Stage, most: int) -> Float | None:
    """Return every combination of the integers' values, shape (count, integers); None if over `most`.

    They are shuffled, so that any part is a fair sample.
    """
    lowest = stage.min_value[stage.is_integer]
    highest = stage.max_value[stage.is_integer]
    value_counts = [int(count) for count in highest - lowest + 1]
    count = math.prod(value_counts)
    if count > most:
        return None
    offsets = np.indices(value_counts).reshape(len(value_counts), count).T
    return lowest + stage.rng.permutation(offsets)


def every_point(stage: Stage) -> list[Float] | None:
    """Return all points of the box in batches, or None unless it is all-integer and small."""
    if not stage.is_integer.all():
        return None
    x = integer_choices(stage, most=min(stage.evals_left, _MOST_ENUMERATED))
    if x is None:
        return None
    return np.array_split(x, 1 + len(x) // _ENUMERATION_BATCH)


def _start_or_origin(stage: Stage) -> Float:
    """Return the point of the box that is nearest to the problem's start, or without one to the origin."""
    if stage.box.start is None:
        return stage.snap(np.zeros(stage.dimension))
    return stage.snap(np.nan_to_num(stage.encode(stage.box.start)))
