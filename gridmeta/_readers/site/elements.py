"""From the sections of a site file to the elements of its net."""

import math

import pandapower
import pandas as pd

from ..._core.errors import InputError
from ..._grid.network.elements import Net
from ..._schedule.inputs.columns import PRICES
from ..._schedule.inputs.tariff import TARIFF_COLUMNS
from ..._schedule.inputs.weather import PV_COLUMNS, WIND_COLUMNS
from .sections import BATTERY_COLUMNS, GENERATOR_COLUMNS, Section

# The one bus.
BUS = 0


def _add_grid(net: Net, section: Section) -> None:
    """Add the grid connection. Import is positive, and NaN stands for no limit."""
    grid = pandapower.create_ext_grid(
        net,
        BUS,
        name=section.name,
        min_p_mw=-section.optional("max_export_mw", math.nan),
        max_p_mw=section.optional("max_import_mw", math.nan),
        **section.among((*PRICES, *TARIFF_COLUMNS)),
    )
    _write_cells(net, "ext_grid", grid, section)


def _add_generator(net: Net, section: Section) -> None:
    """Add a generator that burns fuel, with its cost."""
    is_running = section.optional("present_mw", 0.0) > 0
    initially_on = bool(section.optional("initially_on", is_running))
    if is_running and not initially_on:
        raise InputError(f"{section.place}: present_kw is above 0, and initially_on is false. Mend either.")
    generator = pandapower.create_sgen(
        net,
        BUS,
        p_mw=0.0,
        name=section.name,
        type="generator",
        controllable=True,
        min_p_mw=section.minimum("min_mw", not_above="max_mw"),
        max_p_mw=section.required("max_mw"),
        committable=bool(section.optional("committable", True)),
        initially_on=initially_on,
        **section.among(GENERATOR_COLUMNS),
    )
    _write_cells(net, "sgen", generator, section)
    pandapower.create_poly_cost(
        net,
        generator,
        "sgen",
        cp0_eur=section.optional("running_eur_per_h", 0.0),
        cp1_eur_per_mw=section.required("fuel_eur_per_mwh"),
        cp2_eur_per_mw2=section.optional("fuel_eur_per_mw2h", 0.0),
    )


def _add_battery(net: Net, section: Section) -> None:
    """Add a battery. As everywhere in pandapower, charging is positive."""

    def power_limit_mw(key: str) -> float:
        return section.required(key if key in section.values else "max_mw")

    capacity_mwh = section.required("capacity_mwh")
    max_charge_mw = power_limit_mw("max_charge_mw")
    max_discharge_mw = power_limit_mw("max_discharge_mw")
    min_soc_percent = section.optional("min_soc_percent", 0.0)
    for key in ("min_soc_percent", "final_soc_percent"):
        if section.optional(key, 0.0) > section.optional("max_soc_percent", 100.0):
            raise InputError(f"{section.place}: {key} is above max_soc_percent. Mend either.")
    battery = pandapower.create_storage(
        net,
        BUS,
        p_mw=0.0,
        max_e_mwh=capacity_mwh,
        name=section.name,
        controllable=True,
        soc_percent=section.required("soc_percent"),
        min_e_mwh=capacity_mwh * min_soc_percent / 100,
        min_p_mw=-max_discharge_mw,
        max_p_mw=max_charge_mw,
        **section.among(BATTERY_COLUMNS),
    )
    _write_cells(net, "storage", battery, section)


def _add_renewable(net: Net, section: Section) -> None:
    """Add a PV or wind plant.

    The rating is sn_mva: max_p_mw stays empty, so that a plant without a forecast is refused.
    """
    plant = pandapower.create_sgen(
        net,
        BUS,
        p_mw=0.0,
        name=section.name,
        sn_mva=section.optional("rated_mw", math.nan),
        type="PV" if section.kind == "pv" else "WP",
        controllable=bool(section.optional("curtailable", True)),
        **section.among((*PV_COLUMNS, *WIND_COLUMNS)),
    )
    _write_cells(net, "sgen", plant, section)
    if "cost_eur_per_mwh" in section.values:
        pandapower.create_poly_cost(net, plant, "sgen", cp1_eur_per_mw=section.required("cost_eur_per_mwh"))


def _add_flexible_load(net: Net, section: Section) -> None:
    """Add a load that draws a given energy at times that the schedule chooses."""
    load = pandapower.create_load(
        net,
        BUS,
        p_mw=0.0,
        name=section.name,
        controllable=True,
        min_p_mw=section.minimum("min_mw", not_above="max_mw"),
        max_p_mw=section.required("max_mw"),
        energy_mwh=section.required("energy_mwh"),
        **section.among(("interruptible",)),
    )
    _write_cells(net, "load", load, section)


def _write_cells(net: Net, table: str, index: int, section: Section) -> None:
    """Write the section's times, words and lists of entries into columns of objects."""
    frame = net[table]
    for column, value in section.cells.items():
        if column not in frame.columns:
            frame[column] = pd.Series([None] * len(frame), index=frame.index, dtype=object)
        frame.at[index, column] = value


ADD_ELEMENT = {
    "grid": _add_grid,
    "diesel": _add_generator,
    "generator": _add_generator,
    "battery": _add_battery,
    "pv": _add_renewable,
    "wind": _add_renewable,
    "flexible_load": _add_flexible_load,
}
