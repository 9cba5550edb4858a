"""Moving points onto their constraints, with the integers held.

Both ways take Newton steps of least length on slopes J that are measured once: ``x <- x - pinv(J) c(x)``.
`project` moves one point as exactly as rounding allows. `EqualityProjection` moves whole populations cheaply.
"""

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from .finite_differences import differentiate, row_norms
from .points import Point, measure, measure_one
from .sampling import random_points
from .scales import magnitude, reach

# Finite differences are good to about this share. A smaller singular value, or a smaller departure from a
# straight line, is their noise.
_SLOPE_ACCURACY = 1e-7

# For one point. Near the constraints each step gains several digits, so more steps would not help.
_POINT_STEPS = 8
_ROUNDING = 1e-15  # a few roundings of a number near 1

# For a population. A step on nonlinear equalities costs an evaluation of every point. On linear ones it is
# free, and the extra steps make up for variables that hit a bound.
_NONLINEAR_STEPS = 3
_LINEAR_STEPS = 5
_LINEARITY_PROBES = 4  # random points at which the equalities must match their linearisation
_NEGLIGIBLE_ERROR = 1e-13  # of the scaled equalities: rounding, which no further step removes
# Above this, a linear system for each point takes too long, and all points share one pseudo-inverse.
_MOST_WEIGHTED_EQUALITIES = 12
# Uniform draws to the power p leave about one in p variables with a weight that counts. This many do for each
# equality; fewer would often run into their bounds.
_MOVERS_PER_EQUALITY = 3
_HIGHEST_POWER = 30  # beyond it, nearly all weights sink to the least
_LEAST_WEIGHT = 1e-12  # lets any variable step in when the others are at their bounds
_WEIGHT_CUT_AT_BOUND = 1e-9
# These keep the normal equations solvable when equalities are redundant, or have no slope at all.
_RELATIVE_REGULARISATION = 1e-12
_ABSOLUTE_REGULARISATION = 1e-100
_LEAST_NORM = 1e-300


def project(stage: Stage, point: Point) -> Point:
    """Return a point close by that breaks its constraints less, or else `point` itself."""
    continuous = np.flatnonzero(~stage.is_integer)
    if not len(continuous) or not 0 < point.violation < np.inf:
        return point
    scale = magnitude(stage, point.x)
    unit = scale[continuous]
    slopes = differentiate(stage, point, continuous, scale, central=False).constraints * unit
    norms = row_norms(slopes)
    scaled_slopes = slopes / norms[:, None]

    # Aim a few roundings inside each inequality.
    term_sizes = np.abs(slopes) @ np.abs(point.x / scale)[continuous]
    margin = np.where(point.is_equality, 0.0, _ROUNDING * term_sizes)

    best = point
    is_active = point.is_equality.copy()  # an inequality joins once it has been broken
    is_movable = np.ones(len(continuous), dtype=bool)  # a variable leaves once it has hit a bound
    for _ in range(_POINT_STEPS):
        is_active |= point.constraints > 0
        error = (point.constraints + margin) / norms
        movable_slopes = scaled_slopes * is_movable
        step = np.linalg.lstsq(movable_slopes[is_active], -error[is_active], _SLOPE_ACCURACY)[0]

        wanted = point.x.copy()
        wanted[continuous] += unit * step
        point = measure_one(stage, wanted)
        is_movable &= (point.x == wanted)[continuous]
        if point.violation < best.violation:
            best = point
        if best.violation <= _ROUNDING or not point.defined:
            break
    return best


class EqualityProjection:
    """Moves populations onto the equalities, with the slopes at one good point.

    Linear equalities cost no evaluations, beyond those that the constructor spends.
    """

    def __init__(self, stage: Stage, reference: Point) -> None:
        self._reference = reference
        self._unit = reach(stage, reference.x)
        derivatives = differentiate(stage, reference, np.arange(stage.dimension), self._unit, central=True)
        self._slopes = derivatives.constraints[reference.is_equality]  # (equalities, dimension)
        self._count = len(self._slopes)

        slopes_per_unit = self._slopes * self._unit
        self._norms = np.maximum(np.abs(slopes_per_unit).max(axis=1), _LEAST_NORM)
        is_continuous = ~stage.is_integer
        self._scaled_slopes = slopes_per_unit / self._norms[:, None] * is_continuous

        probes = measure(stage, random_points(stage, _LINEARITY_PROBES))
        departure = probes.constraints[:, reference.is_equality] - self._linearised(probes.x)
        self._is_linear = bool((np.abs(departure) <= _SLOPE_ACCURACY * self._norms).all())

        self._pseudo_inverse: Float | None = None
        if self._count > _MOST_WEIGHTED_EQUALITIES:
            self._pseudo_inverse = np.linalg.pinv(self._scaled_slopes, _SLOPE_ACCURACY)

    def move(self, stage: Stage, x: Float) -> None:
        """Overwrite the continuous variables of `x`, shape (n, dimension), with projected values."""
        # A few random variables take up the error; spread over all, it would undo what each has gained.
        power = min(_MOVERS_PER_EQUALITY * stage.dimension // self._count, _HIGHEST_POWER)
        weights = stage.rng.random(x.shape) ** power + _LEAST_WEIGHT

        best = stage.snap(x)
        least_error = np.full(len(x), np.inf)
        trial = best.copy()
        for steps_taken in range(_LINEAR_STEPS if self._is_linear else _NONLINEAR_STEPS):
            errors = self._equalities(stage, trial) / self._norms
            total_error = np.abs(errors).sum(axis=1)
            improved = total_error < least_error
            best[improved] = trial[improved]
            least_error[improved] = total_error[improved]
            has_error = total_error.max() > _NEGLIGIBLE_ERROR  # False too if any point is undefined
            if steps_taken > 0 and not has_error:
                break

            wanted = trial - self._unit * self._step(np.nan_to_num(errors), weights)
            trial = stage.snap(wanted)
            weights[trial != wanted] *= _WEIGHT_CUT_AT_BOUND

        # Points that were still improving take the last step unchecked.
        best[improved] = trial[improved]
        np.copyto(x, best, where=~stage.is_integer)

    def _linearised(self, x: Float) -> Float:
        reference = self._reference
        return reference.constraints[reference.is_equality] + (x - reference.x) @ self._slopes.T

    def _equalities(self, stage: Stage, x: Float) -> Float:
        """Return the equalities' values, shape (n, equalities)."""
        if self._is_linear:
            return self._linearised(x)
        return measure(stage, x).constraints[:, self._reference.is_equality]

    def _step(self, errors: Float, weights: Float) -> Float:
        """Return ``W J' inv(J W J') error`` for each point, where W has its weights on the diagonal."""
        if self._pseudo_inverse is not None:
            return errors @ self._pseudo_inverse.T
        weighted_slopes = self._scaled_slopes * weights[:, None]  # (n, equalities, dimension)
        normal_matrix = weighted_slopes @ self._scaled_slopes.T
        largest = normal_matrix.max(axis=(1, 2), keepdims=True)
        regularisation = _RELATIVE_REGULARISATION * largest + _ABSOLUTE_REGULARISATION
        normal_matrix += regularisation * np.eye(self._count)
        multipliers = np.linalg.solve(normal_matrix, errors[:, :, None])
        return (multipliers.transpose(0, 2, 1) @ weighted_slopes).squeeze(axis=1)
