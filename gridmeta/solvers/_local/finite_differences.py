"""Derivatives by finite differences. Each set is evaluated as one population, inside the box."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from ..._core.memory import require_memory
from ..._core.stage import Stage
from .points import Point, measure, measure_constraints
from .scales import magnitude

# Relative steps near the square root and the cube root of the machine's precision. Shorter ones drown in
# rounding errors, and longer ones feel the curvature.
_FORWARD_STEP = 3e-8
_CENTRAL_STEP = 3e-6

# The relative step for a system's residuals.
_RESIDUAL_STEP = 1e-7
# Roots often have tiny entries, so that step follows a variable down to this many units.
_LEAST_UNITS = 1e-5
# In a narrow range far from zero, a variable's size is at least this share of |x|, or its step would round away.
_LEAST_SHARE_OF_VALUE = 1e-4

# The points of one batch have at most this many entries, which bounds its memory and its time.
NUMBERS_AT_ONCE = 8_000_000
# Evaluating points and solving with their slopes holds about this many copies of them.
_COPIES = 6

_COST = 0  # the column of the cost in a table of quotients; the constraints follow it


class Derivatives(NamedTuple):
    """The slopes at one point, along k variables. Those that do not exist are 0."""

    cost: Float  # (k,)
    constraints: Float  # (m, k)


class Differences(NamedTuple):
    """What a move of each of k continuous variables does, at each of n points."""

    change: Float  # (n, k, m), of the constraints; NaN where undefined
    move: Float  # (n, k), as made: with its sign, and cut short at a bound


def differentiate(stage: Stage, point: Point, columns: Int, scale: Float, *, central: bool) -> Derivatives:
    """Return the derivatives of the cost and the constraints along the variables `columns`.

    They are ``(f(x + h) - f(x)) / h``, or with `central` the mean of that for h and -h. An integer's is the
    secant to its neighbours. At a bound or beside an undefined point, one side is used. `scale` is the
    typical size of every variable.
    """
    x = point.x[columns]
    is_integer = stage.is_integer[columns]
    # Where |x| exceeds the scale, the geometric mean of the two keeps the step clear of the rounding of x.
    size = scale[columns] * np.maximum(1.0, np.abs(x) / scale[columns]) ** 0.5
    room_above = stage.max_value[columns] - x
    room_below = x - stage.min_value[columns]

    relative_step = _CENTRAL_STEP if central else _FORWARD_STEP
    step = np.where(is_integer, 1.0, relative_step * size)
    is_two_sided = (central | is_integer) & (np.minimum(room_above, room_below) >= step)
    step = np.where(is_two_sided | is_integer, step, _FORWARD_STEP * size)
    step = np.where(room_above >= step, step, -step)

    all_columns = np.append(columns, columns[is_two_sided])
    all_steps = np.append(step, -step[is_two_sided])
    quotients = _quotients(stage, point, all_columns, all_steps)
    slopes = quotients[: len(columns)]
    backward = quotients[len(columns) :]
    forward = slopes[is_two_sided]
    # fmin and fmax skip NaN, so this is the mean of the sides that are defined.
    slopes[is_two_sided] = (np.fmin(forward, backward) + np.fmax(forward, backward)) / 2

    needs_other_side = np.isnan(slopes[:, _COST]) & ~is_two_sided
    if needs_other_side.any():
        other_step = -step[needs_other_side]
        slopes[needs_other_side] = _quotients(stage, point, columns[needs_other_side], other_step)

    # SLSQP reads a gradient's memory without regard to its strides.
    by_function = np.ascontiguousarray(np.where(np.isfinite(slopes), slopes, 0.0).T)
    return Derivatives(cost=by_function[_COST], constraints=by_function[_COST + 1 :])


def _quotients(stage: Stage, point: Point, columns: Int, steps: Float) -> Float:
    """Return a difference quotient for each column and step, shape (steps, 1 + m); NaN where undefined."""
    at_once = max(1, NUMBERS_AT_ONCE // stage.dimension)
    if len(columns) > at_once:
        parts = [slice(first, first + at_once) for first in range(0, len(columns), at_once)]
        return np.vstack([_quotients(stage, point, columns[part], steps[part]) for part in parts])
    rows = np.arange(len(columns))
    x = np.tile(point.x, (len(columns), 1))
    x[rows, columns] += steps
    near = measure(stage, x)

    move = np.where(near.defined, near.x[rows, columns] - point.x[columns], np.nan)
    cost_change = near.cost[:, None] - point.cost
    constraint_change = near.constraints - point.constraints
    return np.concatenate([cost_change, constraint_change], axis=1) / move[:, None]


def residual_step(stage: Stage, x: Float) -> Float:
    """Return the shortest sound step for `inward_differences`, in the shape of `x`."""
    size = np.maximum(magnitude(stage, x, _LEAST_UNITS), _LEAST_SHARE_OF_VALUE * np.abs(x))
    return _RESIDUAL_STEP * size


def inward_differences(stage: Stage, x: Float, constraints: Float, step: Float) -> Differences:
    """Move each continuous variable of many points in turn, by `step` toward the middle of the box.

    `x` and `step` have shape (n, dimension), and `constraints` (n, m) are the values at `x`.
    """
    require_memory(
        _COPIES * x.size * stage.dimension,
        f"The dense Jacobian of {stage.dimension:,} variables",
        "Write the problem as a Pyomo model, whose sparsity is used.",
    )
    continuous = np.flatnonzero(~stage.is_integer)
    middle = (stage.lower + stage.upper) / 2
    inward = np.where(x < middle, step, -step)
    move = (stage.snap(x + inward) - x)[:, continuous]

    axes = np.eye(stage.dimension)[continuous]
    near = x[:, None] + move[:, :, None] * axes
    return Differences(change=measure_constraints(stage, near) - constraints[:, None], move=move)


def row_norms(slopes: Float) -> Float:
    """Return the largest magnitude along the last axis, or 1 where all are zero: a divisor for each row."""
    largest = np.abs(slopes).max(axis=-1)
    return np.where(largest > 0, largest, 1.0)
