"""The layout of 15 wind turbines, with the data and wake model of the CEC 2020 real-world suite."""

from functools import cache

import numpy as np

from .._core.arrays import Float

TURBINES = 15
_SECTORS = 24
_WEIBULL_SCALE = np.array(
    [7, 5, 5, 5, 5, 4, 5, 6, 7, 7, 8, 9.5, 10, 8.5, 8.5, 6.5, 4.6, 2.6, 8, 5, 6.4, 5.2, 4.5, 3.9]
)
_FREQUENCY = 1e-4 * np.array(
    [3, 72, 237, 242, 222, 301, 397, 268, 626, 801, 1025, 1445,
     1909, 1162, 793, 82, 41, 8, 10, 5, 13, 31, 85, 222]
)  # fmt: skip
_FIRST, _SECOND = np.triu_indices(TURBINES, 1)
# Opposite sectors share an axis: a turbine that wakes another is waked by it when the wind turns round.
_AXES = np.radians(7.5 + 15 * np.arange(_SECTORS // 2))
_ALONG = np.array([np.cos(_AXES), np.sin(_AXES)])
_ACROSS = np.array([-np.sin(_AXES), np.cos(_AXES)])

_SPEEDS = np.append(3.5 + 0.3 * np.arange(36), 25.0)  # from cut-in to rated, then cut-out
_BIN_KW = np.append(1500 / (1 + 5 * np.exp(7.5 - (_SPEEDS[:35] + 0.15))), 1500)
_STEP_KW = np.diff(_BIN_KW, prepend=0, append=0)
# A turbine's expected power under a Weibull wind of shape 2, by scale in m/s. Between entries it is linear
# to 1e-6 kW, and a look-up replaces 37 exponentials.
_SCALE_STEP = 5e-4


@cache
def _table_kw() -> Float:
    scale = np.maximum(_SCALE_STEP * np.arange(20_002), 0.2)
    with np.errstate(under="ignore"):
        return np.exp(-((_SPEEDS / scale[:, None]) ** 2)) @ _STEP_KW


def _mean_kw(scale: Float) -> Float:
    place = scale / _SCALE_STEP
    below, table = place.astype(int), _table_kw()
    return table[below] + (place - below) * (table[below + 1] - table[below])


def wind_farm(x: Float) -> tuple[Float, Float]:
    """Return the expected power in kW and the spacing limits of layouts (x1, y1, x2, y2, ...) in m."""
    places = x.reshape(len(x), TURBINES, 2)
    gaps = (places[:, _FIRST] - places[:, _SECOND]).reshape(-1, 2)
    squares = _squared_deficits(gaps, len(x))
    waked = np.flatnonzero(squares)
    sector = waked % _SECTORS
    scale = _WEIBULL_SCALE[sector] * np.maximum(1 - np.sqrt(squares[waked]), 0.0)
    free_kw = _mean_kw(_WEIBULL_SCALE)
    lost = _FREQUENCY[sector] * (free_kw[sector] - _mean_kw(scale))
    power = TURBINES * _FREQUENCY @ free_kw - np.bincount(waked // (TURBINES * _SECTORS), lost, len(x))
    return power, 1 - np.sqrt(gaps[:, 0] ** 2 + gaps[:, 1] ** 2).reshape(len(x), -1) / 200


def _squared_deficits(gaps: Float, layouts: int) -> Float:
    """Return the sum over all wakes, flat in the order (layout, turbine, sector)."""
    along, across = (gaps @ _ALONG).ravel(), (gaps @ _ACROSS).ravel()
    hit = np.flatnonzero((np.abs(across) < 80 + 0.01 * np.abs(along)) & (along != 0))
    layout, pair, axis = np.unravel_index(hit, (layouts, len(_FIRST), len(_AXES)))
    ahead = along[hit] > 0
    downwind, upwind = np.where(ahead, [_FIRST[pair], _SECOND[pair]], [_SECOND[pair], _FIRST[pair]])
    square = (1 - np.sqrt(0.2)) ** 2 / (1 + 0.01 * np.abs(along[hit]) / 40) ** 4
    base = layout * TURBINES * _SECTORS + axis
    slots = np.concatenate([base + downwind * _SECTORS, base + upwind * _SECTORS + len(_AXES)])
    return np.bincount(slots, np.tile(square, 2)).astype(float)
