"""The robot gripper of Zhao et al. (2023), Section 4.4. Lengths are in mm and angles in radians."""

import numpy as np

from ..._core.arrays import Float
from .._entry import DesignValues

_P = 100  # the actuator's force
_Y_MIN = 50  # the smallest object to grip
_Y_MAX = 100  # the largest object to grip
_Y_G = 150  # the widest that the jaws may open
# The actuator's stroke. At the paper's 100, the linkage can be singular.
_Z_MAX = 99.9999
# The displacements at which the force is computed; an evaluation's work grows with their number. They are
# closest at the end of the stroke, where the force changes fastest.
_Z = _Z_MAX * (1 - np.linspace(1, 0, 128) ** 2)
# The rows of the open gripper (z = 0) and of the closed one (z = Z_max).
_OPEN = 0
_CLOSED = -1


def robot_gripper(x: Float) -> DesignValues:
    """The range of the gripping force F over the actuator's whole stroke z.

    a, b, c, e, f and l are the linkage's lengths, and delta the angle between the links b and c::

        F = P b sin(alpha + beta) / (2 c cos(alpha))
        y = 2 (f + e + c sin(beta + delta))                  the distance between the jaws

        alpha = arccos((a^2 + g^2 - b^2) / (2 a g)) + phi    g = sqrt(e^2 + (l - z)^2)
        beta = arccos((b^2 + g^2 - a^2) / (2 b g)) - phi     phi = arctan(e / (l - z))
    """
    a, b, c, e, f, l, delta = x.T  # noqa: E741
    # These have a row for each z, and a column for each design.
    l_minus_z = l - _Z[:, None]
    g = np.sqrt(e**2 + l_minus_z**2)

    # With A = alpha - phi, the sine rule gives b sin(alpha + beta) = g sin(A), so F needs no angle itself.
    cos_A = np.clip(((a - b) * (a + b) + g**2) / (2 * a * g), -1, 1)
    sin_A = np.sqrt(1 - cos_A**2)
    g_cos_alpha = cos_A * l_minus_z - e * sin_A
    force = _P * g**2 * sin_A / (2 * c * g_cos_alpha)
    force_range = _maximum(force) + _maximum(-force)

    # The jaws matter only at the two ends of the stroke.
    ends = [_OPEN, _CLOSED]
    g_at_ends = g[ends]
    cos_B = np.clip(((b - a) * (a + b) + g_at_ends**2) / (2 * b * g_at_ends), -1, 1)
    phi = np.arctan2(e, l_minus_z[ends])
    beta = np.arccos(cos_B) - phi
    y_open, y_closed = 2 * (f + e + c * np.sin(beta + delta))

    inequalities = [
        y_closed - _Y_MIN,
        -y_closed,
        _Y_MAX - y_open,
        y_open - _Y_G,
        g[_OPEN] - (a + b),
        b - np.hypot(a - e, l_minus_z[_CLOSED]),
        -l_minus_z[_CLOSED],
        np.abs(a - b) - g[_CLOSED],  # not in the paper; without it the linkage cannot close
    ]
    return DesignValues(force_range, inequalities)


def _maximum(values: Float) -> Float:
    """Return each column's maximum, refined by a parabola: the grid's own error would make false minima."""
    columns = np.arange(values.shape[1])
    top_row = values.argmax(axis=0)
    middle_row = top_row.clip(1, len(values) - 2)
    before = values[middle_row - 1, columns]
    middle = values[middle_row, columns]
    after = values[middle_row + 1, columns]

    curvature = 2 * middle - before - after
    rise_to_vertex = (after - before) ** 2 / (8 * np.where(curvature > 0, curvature, 1.0))
    # A maximum at an end of the stroke is exact already.
    is_interior = top_row == middle_row
    return values[top_row, columns] + np.where(is_interior, rise_to_vertex, 0.0)
