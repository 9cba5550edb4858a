"""The constants of units and batteries: their columns, their defaults and what values they may have."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._core.arrays import Bool, Float
from ..._grid.network.elements import Net, numbers
from ..._grid.network.validate import blame
from ..site import Devices
from . import stated
from .charge import ROUNDING
from .kinds import is_flexible, is_unit

UNIT_TABLES = ("gen", "sgen")
# The charge of a battery without soc_percent, which leaves it as much room to charge as to discharge.
USUAL_SOC_PERCENT = 50.0
# SimBench's spelling of the column self_discharge_percent_per_day.
_HYPHENATED_SELF_DISCHARGE = "self-discharge_percent_per_day"


def read_constants(net: Net, table: str, has_forecast: Bool) -> Devices:
    """Return the constants of all rows of a table. A column counts only in the tables that it is meant for."""
    row_count = len(net[table])

    def of_tables(tables: tuple[str, ...], column: str, default: float) -> Float:
        return stated.column(net, table, column, default) if table in tables else np.full(row_count, default)

    of_unit = partial(of_tables, UNIT_TABLES)
    of_battery = partial(of_tables, ("storage",))
    of_load = partial(of_tables, ("load",))

    committable = of_unit("committable", 0.0) != 0
    ramp_mw_per_h = of_unit("ramp_mw_per_h", np.inf)
    present_mw = of_unit("present_mw", np.nan)
    flexible = is_flexible(net) if table == "load" else np.zeros(row_count, dtype=bool)

    capacity_mwh = of_battery("max_e_mwh", 0.0)
    min_e_mwh = of_battery("min_e_mwh", 0.0)
    highest_e_mwh = capacity_mwh * (of_battery("max_soc_percent", 100.0) / 100)
    initial_e_mwh = capacity_mwh * of_battery("soc_percent", USUAL_SOC_PERCENT) / 100
    stated_final_mwh = capacity_mwh * of_battery("final_soc_percent", np.nan) / 100
    final_is_stated = ~np.isnan(stated_final_mwh)
    efficiency = _as_fraction(of_battery("efficiency_percent", 1.0))
    self_discharge = of_battery("self_discharge_percent_per_day", np.nan)
    self_discharge = np.where(
        np.isnan(self_discharge), of_battery(_HYPHENATED_SELF_DISCHARGE, 0.0), self_discharge
    )
    return Devices(
        is_battery=np.full(row_count, table == "storage"),
        is_renewable=has_forecast & ~committable & np.isinf(ramp_mw_per_h),
        is_generator=np.full(row_count, table in UNIT_TABLES),
        is_unit=is_unit(net, table, has_forecast),
        is_flexible=flexible,
        is_shedding=np.zeros(row_count, dtype=bool),
        committable=committable,
        initially_on=~committable | (of_unit("initially_on", 0.0) != 0) | (present_mw > 0),
        start_eur=of_unit("start_eur", 0.0),
        min_up_h=of_unit("min_up_h", 0.0),
        min_down_h=of_unit("min_down_h", 0.0),
        ramp_mw_per_h=ramp_mw_per_h,
        hours_in_state=of_unit("hours_in_state", np.inf),
        present_mw=present_mw,
        min_e_mwh=min_e_mwh,
        max_e_mwh=capacity_mwh,
        highest_e_mwh=highest_e_mwh,
        initial_e_mwh=initial_e_mwh,
        final_e_mwh=np.where(final_is_stated, stated_final_mwh, initial_e_mwh.clip(min_e_mwh, highest_e_mwh)),
        final_is_stated=final_is_stated,
        charge_efficiency=np.where(
            _has_own_efficiency(net, table), of_battery("charge_efficiency", 1.0), efficiency
        ),
        discharge_efficiency=np.where(
            _has_own_efficiency(net, table), of_battery("discharge_efficiency", 1.0), efficiency
        ),
        wear_eur_per_mwh=of_battery("wear_eur_per_mwh", 0.0),
        self_discharge_percent_per_day=self_discharge,
        charge_from_grid=of_battery("charge_from_grid", 1.0) != 0,
        min_draw_mw=np.where(flexible, of_load("min_p_mw", 0.0), 0.0),
        interruptible=of_load("interruptible", 1.0) != 0,
    )


def _as_fraction(efficiency_percent: Float) -> Float:
    """SimBench writes a fraction into this column, and no battery has an efficiency of 1% or less."""
    return np.where(efficiency_percent > 1, efficiency_percent / 100, efficiency_percent)


def _has_own_efficiency(net: Net, table: str) -> Bool:
    """Return the rows that give either efficiency in the schedule's own columns."""
    either = np.fmax(numbers(net, table, "charge_efficiency"), numbers(net, table, "discharge_efficiency"))
    return ~np.isnan(either)


def constant_notes(net: Net, table: str, is_scheduled: Bool, constants: Devices) -> Iterator[str]:
    """Yield how the columns of other tools are read, and which columns have no effect."""
    remarks = {}
    if table in UNIT_TABLES:
        never_switches = np.isfinite(constants.hours_in_state) & ~constants.committable
        remarks["not committable, so hours_in_state is not used"] = never_switches
    if table == "storage":
        has_percent = ~np.isnan(numbers(net, table, "efficiency_percent"))
        has_own = _has_own_efficiency(net, table)
        for fraction in np.unique(constants.charge_efficiency[has_percent & ~has_own]):
            remark = f"efficiency_percent counts as {fraction:.4g} for charging, and again for discharging"
            remarks[remark] = has_percent & ~has_own & (constants.charge_efficiency == fraction)
        remark = "efficiency_percent is not used, since charge_efficiency or discharge_efficiency is given"
        remarks[remark] = has_percent & has_own

        hyphenated = numbers(net, table, _HYPHENATED_SELF_DISCHARGE, 0.0)
        is_used = hyphenated == constants.self_discharge_percent_per_day
        remarks[f"{_HYPHENATED_SELF_DISCHARGE} counts as the self-discharge"] = (hyphenated > 0) & is_used
        remark = f"{_HYPHENATED_SELF_DISCHARGE} is not used, since self_discharge_percent_per_day is given"
        remarks[remark] = (hyphenated > 0) & ~is_used
    for remark, culprits in remarks.items():
        yield from blame(net, table, is_scheduled & culprits, remark)


def constant_faults(net: Net, table: str, is_scheduled: Bool, constants: Devices) -> Iterator[str]:
    """Yield a sentence for each requirement that scheduled rows fail."""
    requirements = dict(_general_requirements(net, table, constants))
    if table == "storage":
        requirements.update(_battery_requirements(constants))
    for complaint, holds in requirements.items():
        yield from blame(net, table, is_scheduled & ~holds, complaint)


def _general_requirements(net: Net, table: str, constants: Devices) -> Iterator[tuple[str, Bool]]:
    """Yield each complaint, and the rows to which it does not apply."""
    for column in ("start_eur", "min_up_h", "min_down_h", "wear_eur_per_mwh", "min_e_mwh"):
        values = getattr(constants, column)
        yield f"{column} must be a number of at least 0", np.isfinite(values) & (values >= 0)
    yield "ramp_mw_per_h must be at least 0", constants.ramp_mw_per_h >= 0
    yield "hours_in_state must be at least 0", constants.hours_in_state >= 0
    is_impossible = np.isinf(constants.present_mw) | (constants.committable & (constants.present_mw < 0))
    yield "present_mw must be a number, and at least 0 for a committable unit", ~is_impossible
    if table == "load":
        energy_mwh = stated.column(net, table, "energy_mwh", 0.0)
        yield "energy_mwh must be a number of at least 0", np.isfinite(energy_mwh) & (energy_mwh >= 0)
        yield "a flexible load needs a min_p_mw of at least 0", constants.min_draw_mw >= 0
        is_ordered = constants.min_draw_mw <= numbers(net, table, "max_p_mw", np.inf)
        yield "min_p_mw is above max_p_mw. Swap or widen them", is_ordered | ~constants.is_flexible

    if "prohibited_zones_mw" in net[table].columns:
        cells = net[table]["prohibited_zones_mw"]
        has_zones = np.array([hasattr(cell, "__len__") and len(cell) > 0 for cell in cells], dtype=bool)
        yield "schedule does not model prohibited_zones_mw. Clear them, or use dispatch", ~has_zones


def _battery_requirements(constants: Devices) -> Iterator[tuple[str, Bool]]:
    capacity_mwh = constants.max_e_mwh
    yield "max_e_mwh must be a number above 0", (capacity_mwh > 0) & (capacity_mwh < np.inf)

    rounding_mwh = ROUNDING * capacity_mwh

    def is_between(least_mwh: Float | float, energy_mwh: Float, most_mwh: Float) -> Bool:
        return (least_mwh - rounding_mwh <= energy_mwh) & (energy_mwh <= most_mwh + rounding_mwh)

    yield "soc_percent must lie between 0 and 100", is_between(0.0, constants.initial_e_mwh, capacity_mwh)
    is_ordered = is_between(constants.min_e_mwh, constants.highest_e_mwh, capacity_mwh)
    yield "min_e_mwh, max_soc_percent and max_e_mwh must be in rising order", is_ordered
    is_reachable = is_between(-np.inf, constants.final_e_mwh, constants.highest_e_mwh)
    yield "final_soc_percent must be at most 100, and at most max_soc_percent", is_reachable
    self_discharge = constants.self_discharge_percent_per_day
    is_share = (self_discharge >= 0) & (self_discharge < 100)
    yield "self_discharge_percent_per_day must be at least 0 and below 100", is_share

    for column in ("charge_efficiency", "discharge_efficiency"):
        values = getattr(constants, column)
        is_fraction = (values > 0) & (values <= 1)
        yield f"{column} must be a fraction above 0 and at most 1, such as 0.95", is_fraction
