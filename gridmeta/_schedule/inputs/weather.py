"""PV and wind power from the weather: Zhao et al. 2023, Eqs. 40 to 43."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Bool, Float
from ..._grid.network.elements import Net, numbers
from ..._grid.network.validate import blame

# The optional sgen columns, with their defaults.
PV_COLUMNS = {"conditioning_efficiency": 1.0, "temperature_coefficient_per_k": 0.004, "noct_c": 45.0}
WIND_COLUMNS = {"cut_in_m_per_s": 3.0, "rated_m_per_s": 12.0, "cut_out_m_per_s": 25.0}
RANGES = {"irradiance_w_per_m2": (-50, 2000), "temperature_c": (-90, 70), "wind_speed_m_per_s": (0, 120)}


def rating_mw(net: Net) -> Float:
    """Return the first of max_p_mw, sn_mva and p_mw that each sgen has above 0; else 0."""
    rating = np.zeros(len(net.sgen))
    for column in ("p_mw", "sn_mva", "max_p_mw"):
        values = numbers(net, "sgen", column, 0.0)
        rating = np.where((values > 0) & (values < np.inf), values, rating)
    return rating


def pv_mw(net: Net, irradiance_w_per_m2: Float, air_c: Float) -> Float:
    """Eqs. 42 and 43, shape (steps, sgens). The rating is area x reference efficiency x 1000 W/m2."""
    conditioning, coefficient, noct_c = _parameters(net, PV_COLUMNS)
    sun = np.maximum(irradiance_w_per_m2, 0.0)
    # Sunlight heats the cell; the paper prints a minus here.
    cell_c = air_c + sun * (noct_c - 20) / 800
    power = rating_mw(net) * sun / 1000 * conditioning * (1 - coefficient * (cell_c - 25))
    inverter_mw = numbers(net, "sgen", "max_p_mw", 0.0)
    return np.clip(power, 0.0, np.where(inverter_mw > 0, inverter_mw, np.inf))


def wind_mw(net: Net, speed_m_per_s: Float) -> Float:
    """Eqs. 40 and 41, shape (steps, sgens)."""
    cut_in, rated, cut_out = _parameters(net, WIND_COLUMNS)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.clip((speed_m_per_s**3 - cut_in**3) / (rated**3 - cut_in**3), 0.0, 1.0)
    return rating_mw(net) * np.where(speed_m_per_s >= cut_out, 0.0, share)


def weather_faults(net: Net, is_pv: Bool, is_wind: Bool) -> Iterator[str]:
    unrated = (is_pv | is_wind) & (rating_mw(net) == 0)
    yield from blame(net, "sgen", unrated, "power from the weather needs a rating. Set max_p_mw or sn_mva")
    cut_in, rated, cut_out = _parameters(net, WIND_COLUMNS)
    ordered = (cut_in >= 0) & (cut_in < rated) & (rated <= cut_out)
    yield from blame(net, "sgen", is_wind & ~ordered, f"give {', '.join(WIND_COLUMNS)} in rising order")
    conditioning, coefficient, _ = _parameters(net, PV_COLUMNS)
    plausible = (conditioning > 0) & (conditioning <= 1) & (coefficient >= 0) & (coefficient < 0.02)
    complaint = (
        "give conditioning_efficiency and temperature_coefficient_per_k as fractions, like 0.96 and 0.004"
    )
    yield from blame(net, "sgen", is_pv & ~plausible, complaint)


def _parameters(net: Net, columns: dict[str, float]) -> list[Float]:
    return [numbers(net, "sgen", column, default) for column, default in columns.items()]
