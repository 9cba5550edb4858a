"""A plain description of a one-bus site, and the site file and profiles that say the same to gridmeta.

Fields have the names of the site file's keys, and None leaves a key out. `begin` and `end` stand for `from`
and `to`. Each is a clock time, which means every day, or a date-time on the clock of the profiles.
"""

import json
import re
from dataclasses import dataclass, field, fields
from datetime import datetime, time

import pandas as pd


@dataclass
class Outage:
    begin: time | datetime
    end: time | datetime


@dataclass
class Period:
    begin: time | None = None
    end: time | None = None
    days: list[str] | None = None
    months: list[int] | None = None
    buy_per_kwh: float | None = None
    sell_per_kwh: float | None = None


@dataclass
class Grid:
    max_import_kw: float
    max_export_kw: float
    buy_per_kwh: float | None = None
    sell_per_kwh: float | None = None
    buy_surcharge_per_kwh: float | None = None
    buy_tax_percent: float | None = None
    peak_per_kw: float | None = None
    peak_period: str | None = None
    peak_so_far_kw: float | None = None
    period: list[Period] = field(default_factory=list)
    outage: list[Outage] = field(default_factory=list)


@dataclass
class Diesel:
    name: str
    min_kw: float
    max_kw: float
    fuel_per_kwh: float
    running_per_h: float = 0.0
    start: float = 0.0
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    ramp_kw_per_h: float | None = None
    initially_on: bool | None = None
    hours_in_state: float | None = None
    present_kw: float | None = None
    outage: list[Outage] = field(default_factory=list)

    @property
    def was_on(self):
        return bool(self.initially_on or self.present_kw)


@dataclass
class Target:
    at: time | datetime
    soc_percent: float


@dataclass
class Battery:
    name: str
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    soc_percent: float
    min_soc_percent: float = 0.0
    max_soc_percent: float | None = None
    final_soc_percent: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_per_kwh: float = 0.0
    self_discharge_percent_per_day: float | None = None
    charge_from_grid: bool | None = None
    target: list[Target] = field(default_factory=list)
    outage: list[Outage] = field(default_factory=list)

    def kwh(self, percent):
        return self.capacity_kwh * percent / 100

    @property
    def initial_kwh(self):
        return self.kwh(self.soc_percent)

    @property
    def least_kwh(self):
        return self.kwh(self.min_soc_percent)

    @property
    def most_kwh(self):
        return self.capacity_kwh if self.max_soc_percent is None else self.kwh(self.max_soc_percent)

    @property
    def unstated_final_kwh(self):
        """The initial charge, within the limits."""
        return min(max(self.initial_kwh, self.least_kwh), self.most_kwh)

    def share_kept(self, hours):
        """Return the share of a charge that self-discharge leaves after so many hours."""
        return (1 - (self.self_discharge_percent_per_day or 0) / 100) ** (hours / 24)


@dataclass
class Plant:
    """PV or wind, by its name. Its forecast is the profiles' column `pv_kw` or `wind_kw`."""

    name: str
    outage: list[Outage] = field(default_factory=list)


@dataclass
class FlexibleLoad:
    name: str
    energy_kwh: float
    max_kw: float
    begin: time | datetime | None = None
    end: time | datetime | None = None
    min_kw: float | None = None
    interruptible: bool | None = None


@dataclass
class DescribedSite:
    """A site with its profiles, which are in kW and per kWh. Without a grid it is an island."""

    profiles: pd.DataFrame
    grid: Grid | None = None
    diesels: list[Diesel] = field(default_factory=list)
    batteries: list[Battery] = field(default_factory=list)
    plants: list[Plant] = field(default_factory=list)
    flexible_loads: list[FlexibleLoad] = field(default_factory=list)
    lost_load_per_kwh: float | None = None
    reserve_kw: float | None = None
    # How the site file is spelt, which must not change its meaning.
    written_in_mw: bool = False
    written_with_eur: bool = False

    @property
    def step(self):
        return self.profiles.index[1] - self.profiles.index[0]

    @property
    def step_hours(self):
        return self.step / pd.Timedelta(hours=1)


def write_site(site, folder):
    """Write the site file and the profiles into a folder, and return both paths."""
    site_path = folder / "site.toml"
    site_path.write_text(site_toml(site), encoding="utf-8")
    profiles_path = folder / "profiles.csv"
    site.profiles.to_csv(profiles_path, index_label="time")
    return site_path, profiles_path


def site_toml(site):
    lines = []
    for key in ("lost_load_per_kwh", "reserve_kw"):
        if getattr(site, key) is not None:
            lines.append(_line(site, key, getattr(site, key)))
    if site.grid:
        lines += ["[grid]", *_section(site, "grid", site.grid)]
    sections = [("diesel", diesel) for diesel in site.diesels]
    sections += [("battery", battery) for battery in site.batteries]
    sections += [(plant.name, plant) for plant in site.plants]
    sections += [("flexible_load", load) for load in site.flexible_loads]
    for kind, element in sections:
        lines += [f"[[{kind}]]", *_section(site, kind, element)]
    return "\n".join(lines) + "\n"


def _section(site, kind, element):
    """Return the lines of an element's keys, and then those of its own sections, such as [[grid.period]]."""
    own_lines = []
    nested_lines = []
    for key in (entry.name for entry in fields(element)):
        value = getattr(element, key)
        if key in ("period", "outage", "target"):
            for nested in value:
                nested_lines += [f"[[{kind}.{key}]]", *_section(site, key, nested)]
        elif value is not None:
            own_lines.append(_line(site, key, value))
    return own_lines + nested_lines


def _line(site, key, value):
    key = {"begin": "from", "end": "to"}.get(key, key)
    if isinstance(value, datetime):
        return f"{key} = {value.isoformat()}"
    if isinstance(value, time):
        return f'{key} = "{value:%H:%M}"'

    is_money = key in ("start", "running_per_h") or "_per_kw" in key
    if is_money and site.written_with_eur:
        key = re.sub("(_per_.*)?$", r"_eur\1", key, count=1)
    if "_kw" in key and site.written_in_mw:
        value = value * 1000 if is_money else value / 1000
        key = key.replace("_kw", "_mw")
    return f"{key} = {json.dumps(value)}"
