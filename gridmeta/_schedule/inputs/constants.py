"""The constants of units and batteries: their columns, their defaults and what values they may have."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Bool, Float
from ..._grid.network.elements import Net, numbers
from ..._grid.network.validate import blame
from ..site import Devices

UNIT_TABLES = ("gen", "sgen")
# The charge of a battery without soc_percent, which leaves it as much room to charge as to discharge.
USUAL_SOC_PERCENT = 50.0
# A charge may pass its limits by this share of the capacity, since it is converted from a percentage.
_ROUNDING = 1e-9


def read_constants(net: Net, table: str, has_forecast: Bool) -> Devices:
    """Return the constants of all rows of a table. A column counts only in the tables that it is meant for."""
    row_count = len(net[table])

    def of_unit(column: str, default: float) -> Float:
        return numbers(net, table, column, default) if table in UNIT_TABLES else np.full(row_count, default)

    def of_battery(column: str, default: float) -> Float:
        return numbers(net, table, column, default) if table == "storage" else np.full(row_count, default)

    committable = of_unit("committable", 0.0) != 0
    ramp_mw_per_h = of_unit("ramp_mw_per_h", np.inf)
    capacity_mwh = of_battery("max_e_mwh", 0.0)
    initial_percent = of_battery("soc_percent", USUAL_SOC_PERCENT)
    final_percent = of_battery("final_soc_percent", np.nan)
    final_percent = np.where(np.isnan(final_percent), initial_percent, final_percent)
    return Devices(
        is_battery=np.full(row_count, table == "storage"),
        is_renewable=has_forecast & ~committable & np.isinf(ramp_mw_per_h),
        committable=committable,
        initially_on=~committable | (of_unit("initially_on", 0.0) != 0),
        start_eur=of_unit("start_eur", 0.0),
        min_up_h=of_unit("min_up_h", 0.0),
        min_down_h=of_unit("min_down_h", 0.0),
        ramp_mw_per_h=ramp_mw_per_h,
        min_e_mwh=of_battery("min_e_mwh", 0.0),
        max_e_mwh=capacity_mwh,
        initial_e_mwh=capacity_mwh * initial_percent / 100,
        final_e_mwh=capacity_mwh * final_percent / 100,
        charge_efficiency=of_battery("charge_efficiency", 1.0),
        discharge_efficiency=of_battery("discharge_efficiency", 1.0),
        wear_eur_per_mwh=of_battery("wear_eur_per_mwh", 0.0),
    )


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

    if "prohibited_zones_mw" in net[table].columns:
        cells = net[table]["prohibited_zones_mw"]
        has_zones = np.array([hasattr(cell, "__len__") and len(cell) > 0 for cell in cells], dtype=bool)
        yield "schedule does not model prohibited_zones_mw. Clear them, or use dispatch", ~has_zones


def _battery_requirements(constants: Devices) -> Iterator[tuple[str, Bool]]:
    capacity_mwh = constants.max_e_mwh
    yield "max_e_mwh must be a number above 0", (capacity_mwh > 0) & (capacity_mwh < np.inf)

    least_mwh = constants.min_e_mwh - _ROUNDING * capacity_mwh
    most_mwh = capacity_mwh + _ROUNDING * capacity_mwh
    begins_within = (least_mwh <= constants.initial_e_mwh) & (constants.initial_e_mwh <= most_mwh)
    yield "soc_percent must lie between min_e_mwh and 100", begins_within
    yield "final_soc_percent must be at most 100", constants.final_e_mwh <= most_mwh

    for column in ("charge_efficiency", "discharge_efficiency"):
        values = getattr(constants, column)
        is_fraction = (values > 0) & (values <= 1)
        yield f"{column} must be a fraction above 0 and at most 1, such as 0.95", is_fraction
