"""A site file: a few lines of TOML that become a one-bus net."""

import math
from pathlib import Path
from typing import Any

import pandapower

from .._core.errors import InputError, unknown
from .._core.files import PathLike
from .._grid.network.elements import Net
from .._schedule.inputs.columns import small_form
from .._schedule.inputs.weather import PV_COLUMNS, WIND_COLUMNS
from .common.empty import empty_network
from .common.text import read_toml

FORMAT_VERSION = 1
MAX_ELEMENTS = 1_000
_FLAGS = ("committable", "initially_on", "curtailable")
_UNIT_COLUMNS = ("start_eur", "min_up_h", "min_down_h", "ramp_mw_per_h")
_BATTERY_COLUMNS = ("charge_efficiency", "discharge_efficiency", "wear_eur_per_mwh", "final_soc_percent")
_FUEL = ("running_eur_per_h", "fuel_eur_per_mwh", "fuel_eur_per_mw2h")
_GENERATOR = ("max_mw", "min_mw", *_FUEL, *_UNIT_COLUMNS, "committable", "initially_on")
_PLANT = ("rated_mw", "curtailable", "cost_eur_per_mwh")
# The keys of each section, in MW and MWh; each may be written in kW and kWh too.
_KEYS = {
    "grid": ("max_import_mw", "max_export_mw", "buy_eur_per_mwh", "sell_eur_per_mwh"),
    "diesel": _GENERATOR,
    "generator": _GENERATOR,
    "battery": (
        *("capacity_mwh", "max_mw", "max_charge_mw", "max_discharge_mw", "soc_percent", "min_soc_percent"),
        *_BATTERY_COLUMNS,
    ),
    "pv": (*_PLANT, *PV_COLUMNS),
    "wind": (*_PLANT, *WIND_COLUMNS),
}
_SIGNED = ("buy_eur_per_mwh", "sell_eur_per_mwh", "cost_eur_per_mwh")


def read_site(path: PathLike) -> Net:
    """Return the one-bus net of a site file. Without a [grid], the site is islanded."""
    content = _lowered(read_toml(path), str(path))
    if (version := content.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}. This gridmeta reads {FORMAT_VERSION}, without quotes."
        )
    name = str(content.pop("name", Path(path).stem))
    sections = [section for kind, given in content.items() for section in _sections(path, kind, given)]
    if not 0 < len(sections) <= MAX_ELEMENTS:
        raise InputError(
            f"{path} has {len(sections)} sections. Give 1 to {MAX_ELEMENTS} of {', '.join(f'[{k}]' for k in _KEYS)}."
        )
    net = empty_network()
    net.name = name
    bus = pandapower.create_bus(net, 0.4, name="site")
    pandapower.create_load(net, bus, 0.0, name="load")
    builders = {"grid": _grid, "battery": _battery, "pv": _plant, "wind": _plant}
    for section in sections:
        builders.get(section.kind, _generator)(net, section)
    if net.ext_grid.empty:
        pandapower.create_ext_grid(net, bus, name="island", min_p_mw=0.0, max_p_mw=0.0)
    return net


class _Section:
    """One element's keys, checked and in MW and MWh."""

    def __init__(self, place: str, kind: str, name: str, given: dict[str, Any]) -> None:
        given = _lowered(given, place)
        self.place, self.kind, self.name = place, kind, str(given.pop("name", name))
        self.values: dict[str, float] = {}
        forms = {
            small: (key, factor) for key in _KEYS[kind] for small, factor in (small_form(key), (key, 1.0))
        }
        for written, value in given.items():
            if written not in forms:
                usual = ["name", *(small_form(key)[0] for key in _KEYS[kind])]
                raise InputError(f"{place}: {unknown('key', written, usual)}")
            key, factor = forms[written]
            if key in self.values:
                raise InputError(f"{place}: {written} is given in two units. Remove one.")
            self.values[key] = self._checked(written, key, value) * factor

    def get(self, key: str, default: float | None = None) -> float:
        if key in self.values:
            return self.values[key]
        if default is None:
            raise InputError(f"{self.place}: {small_form(key)[0]} is missing. Add it.")
        return default

    def at_most(self, key: str, other: str, default: float | None = None) -> float:
        if self.get(key, 0.0) > self.get(other, default):
            raise InputError(
                f"{self.place}: {small_form(key)[0]} is above {small_form(other)[0]}. Mend either."
            )
        return self.get(key, 0.0)

    def among(self, keys: tuple[str, ...]) -> dict[str, float]:
        return {key: value for key, value in self.values.items() if key in keys}

    def _checked(self, written: str, key: str, value: Any) -> float:
        if key in _FLAGS:
            wish = "" if isinstance(value, bool) else "true or false, without quotes"
        elif isinstance(value, bool) or not isinstance(value, int | float) or not -1e12 < value < 1e12:
            wish = "a number, without quotes or a unit"
        elif key.endswith("efficiency"):
            wish = "" if 0 < value <= 1 else "a fraction above 0 and at most 1, such as 0.95"
        elif key.endswith("percent"):
            wish = "" if 0 <= value <= 100 else "a number from 0 to 100"
        elif key in ("capacity_mwh", "rated_mw"):
            wish = "" if value > 0 else "a number above 0"
        else:
            wish = "" if value >= 0 or key in _SIGNED else "a number of at least 0"
        if wish:
            raise InputError(f"{self.place}: {written} is {value!r}. Give {wish}.")
        return float(value)


def _lowered(content: dict[str, Any], place: str) -> dict[str, Any]:
    lowered = {key.strip().lower(): value for key, value in content.items()}
    if len(lowered) < len(content):
        raise InputError(f"{place}: two keys differ only in letter case. Remove one.")
    return lowered


def _sections(path: PathLike, kind: str, given: Any) -> list[_Section]:
    if kind not in _KEYS:
        raise InputError(f"{path}: {unknown('section', kind, _KEYS)}")
    many = given if isinstance(given, list) else [given]
    if not all(isinstance(one, dict) for one in many) or (kind == "grid" and len(many) > 1):
        raise InputError(f"{path}: write {kind} as one section [{kind}], with its keys on the lines below.")
    names = [kind] if len(many) == 1 else [f"{kind}_{number + 1}" for number in range(len(many))]
    return [_Section(f"{path}, [{name}]", kind, name, one) for name, one in zip(names, many, strict=True)]


def _grid(net: Net, section: _Section) -> None:
    limits = {
        "min_p_mw": -section.get("max_export_mw", math.nan),
        "max_p_mw": section.get("max_import_mw", math.nan),
    }
    pandapower.create_ext_grid(net, 0, name=section.name, **limits, **section.among(_SIGNED))


def _generator(net: Net, section: _Section) -> None:
    columns = {
        "min_p_mw": section.at_most("min_mw", "max_mw"),
        "max_p_mw": section.get("max_mw"),
        "committable": bool(section.get("committable", True)),
        "initially_on": bool(section.get("initially_on", False)),
        **section.among(_UNIT_COLUMNS),
    }
    unit = pandapower.create_sgen(
        net, 0, 0.0, name=section.name, type="generator", controllable=True, **columns
    )
    running, fuel, quadratic = section.get(_FUEL[0], 0.0), section.get(_FUEL[1]), section.get(_FUEL[2], 0.0)
    pandapower.create_poly_cost(net, unit, "sgen", fuel, cp0_eur=running, cp2_eur_per_mw2=quadratic)


def _battery(net: Net, section: _Section) -> None:
    capacity = section.get("capacity_mwh")
    charge, discharge = (
        section.get(key if key in section.values else "max_mw")
        for key in ("max_charge_mw", "max_discharge_mw")
    )
    columns = {
        "soc_percent": section.get("soc_percent"),
        "min_e_mwh": capacity * section.at_most("min_soc_percent", "soc_percent") / 100,
        "min_p_mw": -discharge,
        "max_p_mw": charge,
        **section.among(_BATTERY_COLUMNS),
    }
    pandapower.create_storage(net, 0, 0.0, capacity, name=section.name, controllable=True, **columns)


def _plant(net: Net, section: _Section) -> None:
    """The rating is sn_mva: max_p_mw stays empty, so that a plant without a forecast is refused."""
    columns = {
        "sn_mva": section.get("rated_mw", math.nan),
        "type": "PV" if section.kind == "pv" else "WP",
        "controllable": bool(section.get("curtailable", True)),
        **section.among((*PV_COLUMNS, *WIND_COLUMNS)),
    }
    plant = pandapower.create_sgen(net, 0, 0.0, name=section.name, **columns)
    if "cost_eur_per_mwh" in section.values:
        pandapower.create_poly_cost(net, plant, "sgen", section.get("cost_eur_per_mwh"))
