"""The ratio and the phase shift of every branch, read from its admittances.

A branch with the complex ratio t = V_from / V_to and the same shunt at both sides of its series impedance has

    y_tt / y_ff = |t|^2,     y_ft / y_tf = t / conj(t),     and so     t^2 = y_tt y_ft / (y_ff y_tf).

That also holds for a transformer that is stored as an asymmetric impedance, as some of a MATPOWER file's are.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Complex, Float
from .pandapower_internals import Y_FF, Y_FT, Y_TF, Y_TT, BusBranchModel

# An impedance counts as a transformer if its ratio cuts the current between equal voltages to less than this
# share. Unequal shunts give a ratio too, but it only moves their current about: a share near 1 would count them.
_REMAINING_CURRENT = 0.5


class Ratios(NamedTuple):
    """V_from / V_to without load. Both arrays have shape (branches,)."""

    size: Float
    shift_rad: Float


def branch_ratios(source: BusBranchModel) -> Ratios:
    """Return the ratios of all branches. A transformer keeps the shift that it states, whole turns included."""
    ratio = _complex_ratios(source.admittance)
    size = np.abs(ratio)
    shift_rad = source.shift_rad.copy()

    impedances = source.branches_of.get("impedance", np.empty(0, int))
    impedances = impedances[impedances >= 0]
    admittance = source.admittance[impedances]
    at_ratio = _idle_current_pu(admittance, ratio[impedances])
    at_equal_voltages = _idle_current_pu(admittance, np.ones(len(impedances), complex))
    is_transformer = at_ratio < _REMAINING_CURRENT * at_equal_voltages
    size[impedances[~is_transformer]] = 1.0

    # Any angle of a symmetric branch other than half a turn comes from its shunts, or from rounding.
    can_shift = (admittance[:, Y_FT] != admittance[:, Y_TF]) | (ratio[impedances].real < 0)
    shifters = impedances[is_transformer & can_shift]
    shift_rad[shifters] = np.angle(ratio[shifters])
    return Ratios(size, shift_rad)


def _complex_ratios(admittance: Complex) -> Complex:
    """Return t for each branch, or 1 where it is undefined. Of the two roots, t is the one near -y_ft / y_ff."""
    with np.errstate(all="ignore"):
        from_end_open = -admittance[:, Y_FT] / admittance[:, Y_FF]
        to_end_open = -admittance[:, Y_TT] / admittance[:, Y_TF]
        ratio = from_end_open * np.sqrt(to_end_open / from_end_open)
    return np.where(np.isfinite(ratio) & (ratio != 0), ratio, 1.0)


def _idle_current_pu(admittance: Complex, from_voltage: Complex) -> Float:
    """Return the sum of the currents at both ends, with 1 p.u. at the to end."""
    at_from_end = admittance[:, Y_FF] * from_voltage + admittance[:, Y_FT]
    at_to_end = admittance[:, Y_TF] * from_voltage + admittance[:, Y_TT]
    return np.abs(at_from_end) + np.abs(at_to_end)
