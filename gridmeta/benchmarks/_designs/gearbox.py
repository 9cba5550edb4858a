"""The four-stage gearbox of Zhao et al. (2023), Section 4.6, in the form of the CEC 2020 real-world suite."""

import numpy as np

from ..._core.arrays import Float
from .._entry import DesignValues

# Where each kind of variable is in a design. All are integers.
_PINION_TEETH = slice(0, 8, 2)
_GEAR_TEETH = slice(1, 8, 2)
_WIDTH_CHOICES = slice(8, 12)  # from 1 to 4
_POSITIONS = slice(12, 22)  # x and then y of the first pinion and the four gears, in steps of the grid

# The four face widths, and for each the least and most teeth of a stage per mm of centre distance.
_WIDTHS_MM = np.array([3.175, 5.715, 8.255, 12.7])
_LEAST_TEETH_PER_MM = np.array([0.945, 0.646, 0.504, 0])
_MOST_TEETH_PER_MM = np.array([1.812, 0.945, 0.646, 0.504])

_GRID_MM = 12.7
_L_MAX = 127  # the side of the housing, mm
_D_MIN = 25.4  # the least diameter of a wheel, mm
_CR_MIN = 1.4  # the least contact ratio
_OMEGA_1 = 5000  # the input speed, rpm
_OMEGA_MIN = 245  # the range of the output speed, rpm
_OMEGA_MAX = 255
_PHI = np.radians(20)  # the pressure angle
_W = 55.9  # the input power
_K_O = 1.5  # the overload factor
_K_M = 1.6  # the mounting factor
_J_R = 0.2  # the geometry factor
_C_P = 464  # the elastic coefficient
_SIGMA_N = 2090  # the allowed bending stress
_SIGMA_H = 3290  # the allowed contact stress

_SIN_PHI = np.sin(_PHI)
_COS_PHI = np.cos(_PHI)
_DESIGN_POWER = _W * _K_O * _K_M
_MOST_BENDING = _SIGMA_N * _J_R / (0.0167 * _DESIGN_POWER)
_MOST_CONTACT = (_SIGMA_H / _C_P) ** 2 * _SIN_PHI * _COS_PHI / (0.0334 * _DESIGN_POWER)
# This floor keeps coinciding shafts, which break other inequalities, from an undefined stress.
_LEAST_RADIUS_PER_TOOTH_MM = 0.01


def gearbox(x: Float) -> DesignValues:
    """The weight, pi / 1000 sum b c^2 (Np^2 + Ng^2) / (Np + Ng)^2, and the 62 inequalities.

    A stage has a pinion with Np teeth, a gear with Ng teeth, the face width b and the centre distance c.
    Arrays have a row for each stage, and a column for each design.
    """
    variables = np.rint(np.ascontiguousarray(x.T))
    Np = variables[_PINION_TEETH]
    Ng = variables[_GEAR_TEETH]
    width_choice = variables[_WIDTH_CHOICES].astype(int) - 1
    b = _WIDTHS_MM.take(width_choice, mode="clip")

    # The first axis is x and y. The suite measures every stage's centre distance from the first pinion.
    centres_mm = _GRID_MM * variables[_POSITIONS].reshape(2, 5, -1)
    first_pinion_mm = centres_mm[:, :1]
    gears_mm = centres_mm[:, 1:]
    pinions_mm = centres_mm[:, [0, 2, 3, 4]]  # it puts each later pinion at its own stage's gear
    dx, dy = gears_mm - first_pinion_mm
    c = np.hypot(dx, dy)
    teeth = Np + Ng
    radius_per_tooth = c / teeth

    speed_ratios = np.vstack([np.ones(len(x)), Np / Ng])
    shaft_rpm = _OMEGA_1 * np.cumprod(speed_ratios, axis=0)
    pinion_rpm = shaft_rpm[:-1]
    output_rpm = shaft_rpm[-1]

    pinion_diameter = 2 * radius_per_tooth * Np
    gear_diameter = 2 * radius_per_tooth * Ng
    bending = (366_000 / (np.pi * pinion_rpm) + pinion_diameter) / (4 * b * Np)
    bending /= np.maximum(radius_per_tooth, _LEAST_RADIUS_PER_TOOTH_MM) ** 2
    contact = bending * teeth / (Np * Ng)

    inequalities = [
        bending / _MOST_BENDING - 1,
        contact / _MOST_CONTACT - 1,
        _CR_MIN * np.pi * _COS_PHI + _SIN_PHI * teeth / 2 - _contact_path(Np) - _contact_path(Ng),
        1 - pinion_diameter / _D_MIN,
        1 - gear_diameter / _D_MIN,
        *_within_housing(pinions_mm, radius_mm=(Np + 2) * radius_per_tooth),
        *_within_housing(gears_mm, radius_mm=(Ng + 2) * radius_per_tooth),
        _LEAST_TEETH_PER_MM.take(width_choice, mode="clip") * radius_per_tooth - 1,
        1 - _MOST_TEETH_PER_MM.take(width_choice, mode="clip") * radius_per_tooth,
        1 - output_rpm / _OMEGA_MIN,
        output_rpm / _OMEGA_MAX - 1,
    ]
    weight = np.pi / 1000 * (b * radius_per_tooth**2 * (Np**2 + Ng**2)).sum(axis=0)
    return DesignValues(weight, np.vstack(inequalities).T)


def _contact_path(teeth: Float) -> Float:
    """Return a wheel's part of the path of contact, in modules."""
    return teeth * np.sqrt(_SIN_PHI**2 / 4 + 1 / teeth + 1 / teeth**2)


def _within_housing(centres_mm: Float, radius_mm: Float) -> list[Float]:
    """Return the inequalities that keep wheels clear of the four walls."""
    right, top = (centres_mm + radius_mm) / _L_MAX - 1
    left, bottom = (radius_mm - centres_mm) / _L_MAX
    return [right, top, left, bottom]
