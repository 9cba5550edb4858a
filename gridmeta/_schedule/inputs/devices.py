"""Which rows of a table are scheduled, within what power, and with what constants."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..._grid.network.elements import Net, flags, numbers
from ..._grid.network.validate import blame, refuse
from ..site import Devices
from .forecast import Forecast
from .steps import when

_UNIT_COLUMNS = {"start_eur": 0.0, "min_up_h": 0.0, "min_down_h": 0.0, "ramp_mw_per_h": np.inf}
_USUAL_SOC_PERCENT = 50.0


class Rows(NamedTuple):
    """All rows of one table, in its own sign. Powers have the shape (steps, rows)."""

    scheduled: Bool
    fixed_mw: Float  # 0 where scheduled
    low_mw: Float
    high_mw: Float
    devices: Devices


def read_table(forecast: Forecast, table: str, live: Bool, slack_mw: float = np.nan) -> Rows:
    """A slack gen without max_p_mw gets `slack_mw`."""
    net = forecast.net
    fixed = forecast.power(table, "p_mw", live)
    high = forecast.values(table, "max_p_mw")
    wanted = flags(net, table, "controllable", table == "gen")
    follows = np.zeros(len(live), dtype=bool)
    if table in ("gen", "sgen"):
        wanted |= flags(net, table, "committable")
    if table == "sgen":
        follows, fixed, high = _with_forecasts(forecast, live, wanted, fixed, high)
    else:
        wanted &= ~forecast.has(table, "p_mw")
    if table == "gen":
        wanted, high = _with_gen_defaults(forecast, live, wanted, high, slack_mw)
    scheduled = live & wanted & forecast.values(table, "scaling", 1.0).any(axis=0)
    low, high = _limits(forecast, table, high, follows)
    devices = _constants(net, table, follows)
    refuse([*_limit_faults(forecast, table, scheduled, low, high), *_faults(net, table, scheduled, devices)])
    forecast.notes += _notes(forecast, table, live, scheduled, follows)
    return Rows(scheduled, np.where(scheduled, 0.0, fixed), low, high, devices)


def _with_forecasts(
    forecast: Forecast, live: Bool, wanted: Bool, fixed: Float, high: Float
) -> tuple[Bool, Float, Float]:
    """A forecast is the ceiling of a controllable sgen, and the output of any other."""
    available = forecast.available_mw(live)
    follows = ~np.isnan(available[0])
    fixed = np.where(live & follows & ~forecast.has("sgen", "p_mw"), available, fixed)
    usual = np.where(np.isnan(high) & (fixed > 0), fixed, high)
    return follows, fixed, np.where(follows, available, usual)


def _with_gen_defaults(
    forecast: Forecast, live: Bool, wanted: Bool, high: Float, slack_mw: float
) -> tuple[Bool, Float]:
    net = forecast.net
    is_slack, unlimited = flags(net, "gen", "slack"), ~np.isfinite(high[0])
    stays = live & wanted & unlimited & ~is_slack & ~flags(net, "gen", "committable")
    forecast.notes += blame(net, "gen", stays, "no max_p_mw, so p_mw stays as it is")
    return (wanted & ~stays) | is_slack, np.where(is_slack & unlimited, slack_mw, high)


def _limits(forecast: Forecast, table: str, high: Float, follows: Bool) -> tuple[Float, Float]:
    net = forecast.net
    if table == "storage":
        rating = numbers(net, table, "sn_mva")
        low = forecast.values(table, "min_p_mw")
        return np.where(np.isnan(low), -rating, low), np.where(np.isnan(high), rating, high)
    low = forecast.values(table, "min_p_mw", 0.0)
    # A forecast or an outage overrides the table's minimum; a committable unit is then off instead.
    yields = (follows | forecast.has(table, "max_p_mw")) & ~forecast.has(table, "min_p_mw")
    return np.where(yields & ~flags(net, table, "committable"), np.fmin(low, high), low), high


def _constants(net: Net, table: str, follows: Bool) -> Devices:
    rows, is_unit, is_battery = len(net[table]), table in ("gen", "sgen"), table == "storage"

    def read(applies: bool, column: str, default: float) -> Float:
        return numbers(net, table, column, default) if applies else np.full(rows, default)

    committable = read(is_unit, "committable", 0.0) != 0
    unit = {column: read(is_unit, column, default) for column, default in _UNIT_COLUMNS.items()}
    capacity = read(is_battery, "max_e_mwh", 0.0)
    initial = read(is_battery, "soc_percent", _USUAL_SOC_PERCENT)
    final = read(is_battery, "final_soc_percent", np.nan)
    return Devices(
        is_battery=np.full(rows, is_battery),
        is_renewable=follows & ~committable & np.isinf(unit["ramp_mw_per_h"]),
        committable=committable,
        initially_on=~committable | (read(is_unit, "initially_on", 0.0) != 0),
        **unit,
        min_e_mwh=read(is_battery, "min_e_mwh", 0.0),
        max_e_mwh=capacity,
        initial_e_mwh=capacity * initial / 100,
        final_e_mwh=capacity * np.where(np.isnan(final), initial, final) / 100,
        charge_efficiency=read(is_battery, "charge_efficiency", 1.0),
        discharge_efficiency=read(is_battery, "discharge_efficiency", 1.0),
        wear_eur_per_mwh=read(is_battery, "wear_eur_per_mwh", 0.0),
    )


def _limit_faults(forecast: Forecast, table: str, scheduled: Bool, low: Float, high: Float) -> Iterator[str]:
    net = forecast.net
    unbounded = scheduled & ~np.isfinite(high - low).all(axis=0)
    is_plant = (
        forecast.is_kind("pv") | forecast.is_kind("wind") if table == "sgen" else np.zeros_like(scheduled)
    )
    remedy = "Add pv_kw or wind_kw, the weather, or a column sgen.<name>.max_p_kw"
    yield from blame(net, table, unbounded & is_plant, f"the profiles hold no forecast for it. {remedy}")
    yield from blame(
        net, table, unbounded & ~is_plant, "controllable without limits. Set min_p_mw and max_p_mw"
    )
    committable = flags(net, table, "committable")
    may_rest = committable & (numbers(net, table, "max_p_mw", np.inf) >= numbers(net, table, "min_p_mw", 0.0))
    crossed = (low > high) & scheduled & ~may_rest
    in_step = crossed.sum(axis=1) > 0
    steps = "" if in_step.all() else f" at {when(forecast.index, in_step)}"
    yield from blame(
        net, table, crossed.sum(axis=0) > 0, f"min_p_mw is above max_p_mw{steps}. Swap or widen them"
    )
    negative = scheduled & committable & (low < 0).any(axis=0)
    yield from blame(net, table, negative, "a committable unit needs a min_p_mw of at least 0")


def _faults(net: Net, table: str, scheduled: Bool, devices: Devices) -> Iterator[str]:
    rules = {
        f"{column} must be a number of at least 0": np.isfinite(values) & (values >= 0)
        for column in ("start_eur", "min_up_h", "min_down_h", "wear_eur_per_mwh", "min_e_mwh")
        for values in [getattr(devices, column)]
    }
    rules["ramp_mw_per_h must be at least 0"] = devices.ramp_mw_per_h >= 0
    if "prohibited_zones_mw" in net[table].columns:
        zones = [hasattr(cell, "__len__") and len(cell) > 0 for cell in net[table]["prohibited_zones_mw"]]
        rules["schedule does not model prohibited_zones_mw. Clear them, or use dispatch"] = ~np.array(
            zones, bool
        )
    if table == "storage":
        rules |= _battery_rules(devices)
    for complaint, holds in rules.items():
        yield from blame(net, table, scheduled & ~holds, complaint)


def _battery_rules(devices: Devices) -> dict[str, Bool]:
    least, most, initial = devices.min_e_mwh, devices.max_e_mwh, devices.initial_e_mwh
    slack = 1e-9 * most
    rules = {
        "max_e_mwh must be a number above 0": (most > 0) & (most < np.inf),
        "soc_percent must lie between min_e_mwh and 100": (least - slack <= initial)
        & (initial <= most + slack),
        "final_soc_percent must be at most 100": devices.final_e_mwh <= most + slack,
    }
    for column in ("charge_efficiency", "discharge_efficiency"):
        values = getattr(devices, column)
        rules[f"{column} must be a fraction above 0 and at most 1, such as 0.95"] = (values > 0) & (
            values <= 1
        )
    return rules


def _notes(forecast: Forecast, table: str, live: Bool, scheduled: Bool, follows: Bool) -> Iterator[str]:
    net, has_power = forecast.net, forecast.has(table, "p_mw")
    has_limit = forecast.has(table, "min_p_mw") | forecast.has(table, "max_p_mw")
    yield from blame(
        net, table, ~live & (has_power | has_limit), "not in service, so the profile is not used"
    )
    fixed = live & ~scheduled
    if table == "sgen":
        complaint = "not controllable, so the forecast is never curtailed"
        yield from blame(net, table, fixed & follows & ~has_power, complaint)
        is_plant = forecast.is_kind("pv") | forecast.is_kind("wind")
        yield from blame(
            net, table, live & is_plant & ~follows, "no forecast, so every step has the net's power"
        )
    else:
        yield from blame(
            net, table, fixed & has_limit, "not scheduled, so the profile of its limits is not used"
        )
    if table == "storage":
        complaint = (
            "not scheduled, so p_mw stays as given whatever the charge. Set controllable=True to plan it"
        )
        yield from blame(net, table, fixed & ~has_power, complaint)
        unknown = scheduled & np.isnan(numbers(net, table, "soc_percent"))
        yield from blame(
            net, table, unknown, f"no soc_percent, so the plan starts from {_USUAL_SOC_PERCENT:g}"
        )
