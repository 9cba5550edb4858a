"""PV and wind power from the weather: Zhao et al. (2023), Eqs. 40 to 43."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Bool, Float
from ..._grid.network.elements import Net, numbers
from ..._grid.network.validate import blame

# The optional sgen columns, with their defaults.
PV_COLUMNS = {"conditioning_efficiency": 1.0, "temperature_coefficient_per_k": 0.004, "noct_c": 45.0}
WIND_COLUMNS = {"cut_in_m_per_s": 3.0, "rated_m_per_s": 12.0, "cut_out_m_per_s": 25.0}
# Weather outside these ranges is in another unit. At night, sensors read a little below 0 W/m2.
RANGES = {"irradiance_w_per_m2": (-50, 2000), "temperature_c": (-90, 70), "wind_speed_m_per_s": (0, 120)}

# The standard test conditions, under which a module gives its rating.
_RATED_W_PER_M2 = 1000
_RATED_CELL_C = 25
# The conditions under which a cell has its nominal operating temperature, noct_c.
_NOCT_W_PER_M2 = 800
_NOCT_AIR_C = 20
# A temperature coefficient this large is a percentage, and not a fraction.
_LARGEST_COEFFICIENT_PER_K = 0.02


def rating_mw(net: Net) -> Float:
    """Return the first of max_p_mw, sn_mva and p_mw that each sgen has above 0; else 0."""
    rating = np.zeros(len(net.sgen))
    for column in ("p_mw", "sn_mva", "max_p_mw"):  # a later one replaces an earlier
        values = numbers(net, "sgen", column, 0.0)
        rating = np.where((values > 0) & (values < np.inf), values, rating)
    return rating


def pv_mw(net: Net, irradiance_w_per_m2: Float, air_c: Float) -> Float:
    """Return each sgen's power as a PV plant, shape (steps, sgens), at most its max_p_mw.

    These are Eqs. 42 and 43, in which the rating is area x reference efficiency x 1000 W/m2::

        cell = air + G (noct - 20) / 800
        P = rating G / 1000 conditioning_efficiency (1 - temperature_coefficient (cell - 25))
    """
    sun = np.maximum(irradiance_w_per_m2, 0.0)
    # Sunlight heats the cell; the paper prints a minus here.
    cell_c = air_c + sun * (_parameter(net, "noct_c") - _NOCT_AIR_C) / _NOCT_W_PER_M2
    derating = 1 - _parameter(net, "temperature_coefficient_per_k") * (cell_c - _RATED_CELL_C)
    power_mw = rating_mw(net) * sun / _RATED_W_PER_M2 * _parameter(net, "conditioning_efficiency") * derating
    inverter_mw = numbers(net, "sgen", "max_p_mw", 0.0)
    return np.clip(power_mw, 0.0, np.where(inverter_mw > 0, inverter_mw, np.inf))


def wind_mw(net: Net, speed_m_per_s: Float) -> Float:
    """Return each sgen's power as a wind turbine, shape (steps, sgens).

    These are Eqs. 40 and 41. From the cut-out speed on the power is 0, and below it::

        P = rating clip((v^3 - cut_in^3) / (rated^3 - cut_in^3), 0, 1)
    """
    cut_in = _parameter(net, "cut_in_m_per_s")
    rated = _parameter(net, "rated_m_per_s")
    cut_out = _parameter(net, "cut_out_m_per_s")
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.clip((speed_m_per_s**3 - cut_in**3) / (rated**3 - cut_in**3), 0.0, 1.0)
    return rating_mw(net) * np.where(speed_m_per_s >= cut_out, 0.0, share)


def weather_faults(net: Net, is_pv: Bool, is_wind: Bool) -> Iterator[str]:
    """Yield what is wrong with the columns of the plants whose power comes from the weather."""
    is_unrated = (is_pv | is_wind) & (rating_mw(net) == 0)
    yield from blame(net, "sgen", is_unrated, "power from the weather needs a rating. Set max_p_mw or sn_mva")

    cut_in = _parameter(net, "cut_in_m_per_s")
    rated = _parameter(net, "rated_m_per_s")
    cut_out = _parameter(net, "cut_out_m_per_s")
    is_ordered = (cut_in >= 0) & (cut_in < rated) & (rated <= cut_out)
    yield from blame(net, "sgen", is_wind & ~is_ordered, f"give {', '.join(WIND_COLUMNS)} in rising order")

    efficiency = _parameter(net, "conditioning_efficiency")
    coefficient = _parameter(net, "temperature_coefficient_per_k")
    is_plausible = (efficiency > 0) & (efficiency <= 1)
    is_plausible &= (coefficient >= 0) & (coefficient < _LARGEST_COEFFICIENT_PER_K)
    columns = "conditioning_efficiency and temperature_coefficient_per_k"
    yield from blame(net, "sgen", is_pv & ~is_plausible, f"give {columns} as fractions, like 0.96 and 0.004")


def _parameter(net: Net, column: str) -> Float:
    defaults = PV_COLUMNS | WIND_COLUMNS
    return numbers(net, "sgen", column, defaults[column])
