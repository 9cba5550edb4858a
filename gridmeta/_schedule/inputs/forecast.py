"""Each element's power from the profiles: its own, its share of a plain one, or what the weather gives."""

import numpy as np
import pandapower

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError
from ..._core.plan_view import PLANT_KINDS
from ..._grid.network.elements import flags, numbers
from ..._grid.network.validate import blame, refuse
from ..._grid.operation.control_groups import is_controllable
from . import weather
from .kinds import is_flexible, is_kind, is_plant
from .profiles import Profiles

# The plain profile that holds the total of each column of the loads.
_LOAD_TOTALS = {"p_mw": "load_mw", "q_mvar": "load_mvar"}
# The air's temperature where the profiles give none: that at which a PV module's noct_c is rated.
_USUAL_AIR_C = 20.0


def add_missing_elements(profiles: Profiles, bus: int) -> None:
    """Give a one-bus net the load and the plants that its plain profiles speak of."""
    net = profiles.net
    has_load_profile = any(total in profiles.plain for total in _LOAD_TOTALS.values())
    if has_load_profile and (is_controllable(net, "load") | is_flexible(net)).all():
        pandapower.create_load(net, bus, 0.0, name="load")

    # An sgen of unknown kind may be the plant that is meant, and a second one would count it twice.
    is_known = is_plant(net) | flags(net, "sgen", "committable")
    if not is_known.all():
        return
    for kind in PLANT_KINDS:
        has_forecast = np.any(profiles.plain.get(f"{kind}_mw", 0.0))
        if has_forecast and not is_kind(net, kind).any():
            pandapower.create_sgen(net, bus, 0.0, name=kind, type=kind.upper(), controllable=True)
            note = f"The site has no plant for {kind}_mw, so one that can be curtailed was added."
            profiles.notes.append(note)


def fixed_power(profiles: Profiles, table: str, column: str, is_live: Bool) -> Float:
    """Return the p_mw or q_mvar that acts on the network, after scaling, shape (steps, rows)."""
    net = profiles.net
    scaling = profiles.values(table, "scaling", 1.0)
    power = np.where(is_live, profiles.values(table, column, 0.0) * scaling, 0.0)
    if table != "load":
        return power

    total = _LOAD_TOTALS[column]
    if total not in profiles.plain and "load_mw" not in profiles.plain:
        return power
    is_fixed = is_live & ~is_controllable(net, "load") & ~is_flexible(net) & scaling.any(axis=0)
    shares_total = is_fixed & ~profiles.has("load", column)
    if total in profiles.plain:
        remedy = "The net has no fixed load in service without a profile of its own"
        shares = _shares(profiles, total, np.abs(power[0]), shares_total, remedy)
        return np.where(shares_total, shares, power)

    # With load_mw but no load_mvar, the loads that share load_mw keep their power factor.
    rated_mw = numbers(net, "load", "p_mw")
    rated_mvar = numbers(net, "load", "q_mvar")
    keeps_factor = shares_total & ~profiles.has("load", "p_mw") & (rated_mw != 0)
    p_mw = fixed_power(profiles, "load", "p_mw", is_live)
    q_mvar = p_mw * rated_mvar / np.where(keeps_factor, rated_mw, 1.0)
    return np.where(keeps_factor, q_mvar, power)


def available_mw(profiles: Profiles, is_live: Bool) -> Float:
    """Return what each sgen can give, shape (steps, sgens); NaN for one without a forecast.

    That is its own profile, or else its share of a plain one, or else what the weather gives.
    """
    net = profiles.net
    output_mw = profiles.given("sgen", "p_mw") * profiles.values("sgen", "scaling", 1.0)
    forecast_mw = np.where(profiles.has("sgen", "max_p_mw"), profiles.given("sgen", "max_p_mw"), output_mw)
    for kind in PLANT_KINDS:
        if f"{kind}_mw" in profiles.plain:
            # The forecast is for all plants, so the share of one out of service is lost.
            shares_total = is_kind(net, kind) & np.isnan(forecast_mw[0])
            remedy = (
                f"No sgen without a profile of its own has the type or name {kind.upper()!r}. "
                "Set the type, or name the column sgen.<index>.max_p_mw"
            )
            shares = _shares(profiles, f"{kind}_mw", weather.rating_mw(net), shares_total, remedy)
            forecast_mw = np.where(shares_total, shares, forecast_mw)
    lacks_forecast = np.isnan(forecast_mw)
    return np.where(lacks_forecast, _from_weather(profiles, is_live & lacks_forecast[0]), forecast_mw)


def _shares(profiles: Profiles, total: str, sizes: Float, takes_part: Bool, remedy: str) -> Float:
    """Split a plain profile among some rows by their sizes, or evenly if none of them has a size."""
    if not takes_part.any() and profiles.plain[total].any():
        raise InputError(f"Profile column {total} belongs to no element. {remedy}.")
    weights = sizes * takes_part
    if not weights.any():
        weights = takes_part.astype(float)
    return np.outer(profiles.plain[total], weights / (weights.sum() or 1.0))


def _from_weather(profiles: Profiles, is_wanted: Bool) -> Float:
    """Return the power of the wanted sgens that are plants and have weather; NaN for the others."""
    net = profiles.net
    irradiance = profiles.own_or_plain("sgen", "irradiance_w_per_m2")
    air_c = profiles.own_or_plain("sgen", "temperature_c")
    wind_speed = profiles.own_or_plain("sgen", "wind_speed_m_per_s")

    # An sgen with weather of its own is a plant, whatever its type.
    is_pv = is_kind(net, "pv") | profiles.has("sgen", "irradiance_w_per_m2")
    is_wind = is_kind(net, "wind") | profiles.has("sgen", "wind_speed_m_per_s")
    uses_sun = is_wanted & is_pv & ~np.isnan(irradiance[0])
    uses_wind = is_wanted & is_wind & ~np.isnan(wind_speed[0])
    refuse(list(weather.weather_faults(net, uses_sun, uses_wind)))

    remark = f"no temperature_c, so the air is at {_USUAL_AIR_C:g} C"
    profiles.notes += blame(net, "sgen", uses_sun & np.isnan(air_c[0]), remark)
    for column, users in (("irradiance_w_per_m2", uses_sun), ("wind_speed_m_per_s", uses_wind)):
        if column in profiles.plain and not users.any():
            profiles.notes.append(f"{column} is not used: no sgen of type PV or WP lacks a power profile.")

    pv_mw = weather.pv_mw(net, irradiance, np.nan_to_num(air_c, nan=_USUAL_AIR_C))
    wind_mw = weather.wind_mw(net, wind_speed)
    return np.where(uses_wind, wind_mw, np.where(uses_sun, pv_mw, np.nan))
