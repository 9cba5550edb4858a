"""The sizes of variables, by which local methods choose their steps and compare points."""

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage

# A range this many times a variable's size says nothing of where the answer lies: it stands for "no bound".
# With less, ranges that the user meant would be searched only in part.
VERY_WIDE = 2e3
# In such a range, a variable may move by this many times its size.
_REACH_IN_SIZES = 10


def magnitude(stage: Stage, x: Float, least: float = 1.0) -> Float:
    """Return each variable's size: |x|, but no less than `least` units and no more than its range.

    A unit is 1, or the range if that is narrower. The result has the shape of `x`.
    """
    width = stage.upper - stage.lower
    unit = np.minimum(width, 1.0)
    return np.minimum(width, np.maximum(np.abs(x), least * unit))


def reach(stage: Stage, x: Float) -> Float:
    """Return how far each variable may sensibly move from `x`: its range, unless that is very wide."""
    width = stage.upper - stage.lower
    size = magnitude(stage, x)
    return np.where(width > VERY_WIDE * size, _REACH_IN_SIZES * size, width)
