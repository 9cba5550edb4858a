"""The check that tells a root from a near-miss."""

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.stage import Stage
from .finite_differences import inward_differences, residual_step
from .points import residuals
from .scales import magnitude

# The relative error allowed in each variable: about a thousand roundings. With less, true roots of long
# formulas would fail; with more, near-misses would pass.
_VARIABLE_ERROR = 2e-13
_LEAST_UNITS = 1e-3  # a variable near zero counts as this large, or it would be allowed no error
_NOISE_MARGIN = 4  # a few second differences may by chance show less than the whole noise


def are_roots(stage: Stage, x: Float, constraints: Float, is_equality: Bool, probes: int = 2) -> Bool:
    """Tell which points are roots: every residual is as small as rounding errors let it be.

    A fixed threshold cannot tell, because one equation's terms may be 1e-20 and another's 1e10. So each
    residual f must have ``|f| <= error * sum_j |x_j df/dx_j| + min(noise, tolerance)``.

    `x` has shape (n, dimension), and `constraints` (n, m) are the values there. The noise is measured at
    `probes` points along each axis.
    """
    remaining = np.abs(residuals(constraints, is_equality))
    tolerance = stage.problem.tolerance
    if not len(x) or stage.is_integer.all():
        return np.asarray((remaining <= tolerance).all(axis=1))

    step = residual_step(stage, x)
    nearest = inward_differences(stage, x, constraints, step)
    size = np.maximum(np.abs(x), magnitude(stage, x, _LEAST_UNITS))[:, ~stage.is_integer]
    terms = nearest.change * (size / nearest.move)[:, :, None]
    rounding = _VARIABLE_ERROR * np.nansum(np.abs(terms), axis=1)

    # Second differences show the function's own noise, and what is left at a multiple root.
    changes = [np.zeros_like(nearest.change), nearest.change]
    for multiple in range(2, probes + 1):
        changes.append(inward_differences(stage, x, constraints, multiple * step).change)
    second_differences = np.diff(changes, 2, axis=0)  # (probes - 1, n, variables, m)
    noise = _NOISE_MARGIN * np.nansum(np.abs(second_differences), axis=2).max(axis=0)

    # An inequality on the integers alone only has to hold within the tolerance.
    must_vanish = is_equality | nearest.change.any(axis=1)
    allowed = np.where(must_vanish, rounding + np.minimum(noise, tolerance), tolerance)
    return np.asarray((remaining <= allowed).all(axis=1))
