"""The wind farm of Zhao et al. (2023), Section 4.5, with the data and wakes of the CEC 2020 real-world suite.

The wind comes from 24 sectors, each with a frequency and a Weibull distribution of shape 2. Wakes lower the
Weibull scale that a turbine sees::

    scale = free scale * (1 - sqrt(sum of deficit^2))
    deficit = (1 - sqrt(1 - C_T)) / (1 + kappa d / R)^2      at the distance d downwind of another turbine
"""

from functools import cache

import numpy as np

from ..._core.arrays import Float
from .._entry import DesignValues

TURBINES = 15
_LEAST_SPACING_M = 200
# The two turbines of each pair.
_FIRST, _SECOND = np.triu_indices(TURBINES, 1)

# The wind
_SECTORS = 24
_WEIBULL_SCALE_M_S = np.array(
    [7, 5, 5, 5, 5, 4, 5, 6, 7, 7, 8, 9.5, 10, 8.5, 8.5, 6.5, 4.6, 2.6, 8, 5, 6.4, 5.2, 4.5, 3.9]
)
_FREQUENCY = 1e-4 * np.array(
    [3, 72, 237, 242, 222, 301, 397, 268, 626, 801, 1025, 1445,
     1909, 1162, 793, 82, 41, 8, 10, 5, 13, 31, 85, 222]
)  # fmt: skip
# Opposite sectors share an axis: a turbine that wakes another is waked by it when the wind turns round.
_AXES = _SECTORS // 2
_THETA = np.radians(7.5 + 15 * np.arange(_AXES))
_ALONG = np.array([np.cos(_THETA), np.sin(_THETA)])
_ACROSS = np.array([-np.sin(_THETA), np.cos(_THETA)])

# The wakes
_ROTOR_RADIUS_M = 40  # R
_WAKE_SPREAD = 0.01  # kappa: how much a wake's radius grows per metre
_DEFICIT_AT_ROTOR = 1 - np.sqrt(0.2)  # the thrust coefficient C_T is 0.8

# The power curve: logistic in 35 bins from cut-in to the rated speed, and then flat until cut-out.
_RATED_KW = 1500
_CUT_IN_M_S = 3.5
_CUT_OUT_M_S = 25.0
_BIN_M_S = 0.3
_BINS = 35

# Expected power is tabulated by Weibull scale, because a look-up replaces 37 exponentials. At this step it is
# linear between entries to 1e-6 kW.
_TABLE_STEP_M_S = 5e-4
_TABLE_ENTRIES = 20_002  # one beyond the largest scale, 10 m/s
_LEAST_SCALE_M_S = 0.2  # such a wind gives no power, and a scale of 0 would divide by zero


def wind_farm(x: Float) -> DesignValues:
    """The expected power in kW, and the spacing of each pair, of layouts (x1, y1, x2, y2, ...) in m."""
    layouts = len(x)
    positions_m = x.reshape(layouts, TURBINES, 2)
    gaps_m = (positions_m[:, _FIRST] - positions_m[:, _SECOND]).reshape(-1, 2)

    # Few turbines stand in a wake, so start from the power without wakes and subtract what those few lose.
    squared_deficits = _squared_deficits(gaps_m, layouts)
    waked = np.flatnonzero(squared_deficits)
    sector = waked % _SECTORS
    layout = waked // (TURBINES * _SECTORS)
    share_of_speed = np.maximum(1 - np.sqrt(squared_deficits[waked]), 0.0)

    free_kw = _expected_kw(_WEIBULL_SCALE_M_S)
    waked_kw = _expected_kw(_WEIBULL_SCALE_M_S[sector] * share_of_speed)
    lost_kw = _FREQUENCY[sector] * (free_kw[sector] - waked_kw)
    without_wakes_kw = (TURBINES * _FREQUENCY) @ free_kw
    power_kw = without_wakes_kw - np.bincount(layout, weights=lost_kw, minlength=layouts)

    dx, dy = gaps_m.T
    spacing_m = np.sqrt(dx**2 + dy**2).reshape(layouts, -1)
    return DesignValues(power_kw, 1 - spacing_m / _LEAST_SPACING_M)


def _squared_deficits(gaps_m: Float, layouts: int) -> Float:
    """Return the sum over all wakes, flat in the order (layout, turbine, sector) up to the last that is waked.

    `gaps_m` has a row for each layout and pair: the position of the first turbine less that of the second.
    """
    along_m = (gaps_m @ _ALONG).ravel()
    across_m = (gaps_m @ _ACROSS).ravel()
    # A wake counts when it touches the other rotor.
    reach_m = 2 * _ROTOR_RADIUS_M + _WAKE_SPREAD * np.abs(along_m)
    wakes = np.flatnonzero((np.abs(across_m) < reach_m) & (along_m != 0))
    layout, pair, axis = np.unravel_index(wakes, (layouts, len(_FIRST), _AXES))

    widening = 1 + _WAKE_SPREAD * np.abs(along_m[wakes]) / _ROTOR_RADIUS_M
    squared_deficit = _DEFICIT_AT_ROTOR**2 / widening**4

    # The downwind turbine has the deficit in the axis's own sector, and the upwind one in the opposite sector.
    first_is_downwind = along_m[wakes] > 0
    downwind = np.where(first_is_downwind, _FIRST[pair], _SECOND[pair])
    upwind = np.where(first_is_downwind, _SECOND[pair], _FIRST[pair])
    start = layout * TURBINES * _SECTORS + axis
    in_own_sector = start + downwind * _SECTORS
    in_opposite_sector = start + upwind * _SECTORS + _AXES
    indices = np.concatenate([in_own_sector, in_opposite_sector])
    return np.bincount(indices, weights=np.tile(squared_deficit, 2)).astype(float)


def _expected_kw(scale_m_s: Float) -> Float:
    """Return a turbine's expected power at these Weibull scales, by interpolation in the table."""
    table_kw = _power_table_kw()
    position = scale_m_s / _TABLE_STEP_M_S
    below = position.astype(int)
    return table_kw[below] + (position - below) * (table_kw[below + 1] - table_kw[below])


@cache
def _power_table_kw() -> Float:
    """Return the expected power by scale: each step of the power curve, times the chance of a faster wind."""
    edges_m_s = _CUT_IN_M_S + _BIN_M_S * np.arange(_BINS + 1)
    middles_m_s = edges_m_s[:-1] + _BIN_M_S / 2
    rising_kw = _RATED_KW / (1 + 5 * np.exp(7.5 - middles_m_s))
    steps_kw = np.diff(np.append(rising_kw, _RATED_KW), prepend=0, append=0)
    step_speeds_m_s = np.append(edges_m_s, _CUT_OUT_M_S)

    scale_m_s = np.maximum(_TABLE_STEP_M_S * np.arange(_TABLE_ENTRIES), _LEAST_SCALE_M_S)
    with np.errstate(under="ignore"):
        chance_of_faster = np.exp(-((step_speeds_m_s / scale_m_s[:, None]) ** 2))
        return chance_of_faster @ steps_kw
