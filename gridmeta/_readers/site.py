"""A site file: a few lines of TOML that become a one-bus net. docs/schedule.md describes the format."""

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
# No quantity of a site is this large. The limit also shuts out TOML's inf and nan.
_MAX_MAGNITUDE = 1e12
# The one bus. Without branches, its voltage plays no part.
_BUS = 0
_BUS_KV = 0.4

# Keys that go into the element's table under their own names.
_PRICE_COLUMNS = ("buy_eur_per_mwh", "sell_eur_per_mwh")
_GENERATOR_COLUMNS = ("start_eur", "min_up_h", "min_down_h", "ramp_mw_per_h")
_BATTERY_COLUMNS = ("charge_efficiency", "discharge_efficiency", "wear_eur_per_mwh", "final_soc_percent")

_GENERATOR_KEYS = (
    "max_mw",
    "min_mw",
    "running_eur_per_h",
    "fuel_eur_per_mwh",
    "fuel_eur_per_mw2h",
    *_GENERATOR_COLUMNS,
    "committable",
    "initially_on",
)
_BATTERY_KEYS = (
    "capacity_mwh",
    "max_mw",
    "max_charge_mw",
    "max_discharge_mw",
    "soc_percent",
    "min_soc_percent",
    *_BATTERY_COLUMNS,
)
_RENEWABLE_KEYS = ("rated_mw", "curtailable", "cost_eur_per_mwh")
# The keys of each kind of section, in MW and MWh; each may be written in kW and kWh too.
_KEYS = {
    "grid": ("max_import_mw", "max_export_mw", *_PRICE_COLUMNS),
    "diesel": _GENERATOR_KEYS,
    "generator": _GENERATOR_KEYS,
    "battery": _BATTERY_KEYS,
    "pv": (*_RENEWABLE_KEYS, *PV_COLUMNS),
    "wind": (*_RENEWABLE_KEYS, *WIND_COLUMNS),
}
_FLAG_KEYS = ("committable", "initially_on", "curtailable")
_POSITIVE_KEYS = ("capacity_mwh", "rated_mw")
_SIGNED_KEYS = (*_PRICE_COLUMNS, "cost_eur_per_mwh")


def read_site(path: PathLike) -> Net:
    """Return the one-bus net of a site file. Without a [grid], the site is islanded."""
    content = _with_lower_case_keys(read_toml(path), str(path))
    version = content.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}. This gridmeta reads {FORMAT_VERSION}, without quotes."
        )
    name = str(content.pop("name", Path(path).stem))

    sections = []
    for kind, given in content.items():
        sections += _sections_of_kind(path, kind, given)
    if not 0 < len(sections) <= MAX_ELEMENTS:
        kinds = ", ".join(f"[{kind}]" for kind in _KEYS)
        raise InputError(f"{path} has {len(sections)} sections. Give 1 to {MAX_ELEMENTS} of {kinds}.")

    net = empty_network()
    net.name = name
    pandapower.create_bus(net, vn_kv=_BUS_KV, name="site")
    pandapower.create_load(net, _BUS, p_mw=0.0, name="load")
    for section in sections:
        _ADD_ELEMENT[section.kind](net, section)
    if net.ext_grid.empty:
        # Every net needs a slack; an island's exchanges no power.
        pandapower.create_ext_grid(net, _BUS, name="island", min_p_mw=0.0, max_p_mw=0.0)
    return net


# Checking the file


class _Section:
    """One element's keys, checked.

    Attributes
    ----------
    place : str
        The file and the section, for messages.
    kind : str
        A key of `_KEYS`.
    name : str
        The element's name.
    values : dict
        What the file gives, by the keys of `_KEYS`: in MW and MWh, and with flags as 0 or 1.
    """

    def __init__(self, place: str, kind: str, default_name: str, given: dict[str, Any]) -> None:
        given = _with_lower_case_keys(given, place)
        self.place = place
        self.kind = kind
        self.name = str(given.pop("name", default_name))
        self.values: dict[str, float] = {}

        spellings = _spellings(kind)
        for written, value in given.items():
            if written not in spellings:
                usual_keys = ["name", *map(_in_kw, _KEYS[kind])]
                raise InputError(f"{place}: {unknown('key', written, usual_keys)}")
            key, factor = spellings[written]
            if key in self.values:
                raise InputError(f"{place}: {written} is given in two units. Remove one.")
            requirement = _unmet_requirement(key, value)
            if requirement:
                raise InputError(f"{place}: {written} is {value!r}. Give {requirement}.")
            self.values[key] = float(value) * factor

    def required(self, key: str) -> float:
        if key not in self.values:
            raise InputError(f"{self.place}: {_in_kw(key)} is missing. Add it.")
        return self.values[key]

    def optional(self, key: str, default: float) -> float:
        return self.values.get(key, default)

    def minimum(self, key: str, not_above: str) -> float:
        """Return a lower limit, 0 by default, that must not exceed the value of a required key."""
        value = self.optional(key, 0.0)
        if value > self.required(not_above):
            raise InputError(f"{self.place}: {_in_kw(key)} is above {_in_kw(not_above)}. Mend either.")
        return value

    def among(self, keys: tuple[str, ...]) -> dict[str, float]:
        """Return the values of those of the keys that are given."""
        return {key: value for key, value in self.values.items() if key in keys}


def _in_kw(key: str) -> str:
    """Return a key as users mostly write it, in kW and kWh."""
    small_key, _ = small_form(key)
    return small_key


def _spellings(kind: str) -> dict[str, tuple[str, float]]:
    """Return, for each way to write a key, the key and the factor that converts its value."""
    spellings = {}
    for key in _KEYS[kind]:
        small_key, factor = small_form(key)
        spellings[small_key] = (key, factor)
        spellings[key] = (key, 1.0)
    return spellings


def _unmet_requirement(key: str, value: Any) -> str | None:
    """Return what the key's value should be, or None if it is that."""
    if key in _FLAG_KEYS:
        return None if isinstance(value, bool) else "true or false, without quotes"
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and abs(value) < _MAX_MAGNITUDE):
        return "a number, without quotes or a unit"
    if key.endswith("efficiency"):
        return None if 0 < value <= 1 else "a fraction above 0 and at most 1, such as 0.95"
    if key.endswith("percent"):
        return None if 0 <= value <= 100 else "a number from 0 to 100"
    if key in _POSITIVE_KEYS:
        return None if value > 0 else "a number above 0"
    return None if value >= 0 or key in _SIGNED_KEYS else "a number of at least 0"


def _with_lower_case_keys(content: dict[str, Any], place: str) -> dict[str, Any]:
    lowered = {key.strip().lower(): value for key, value in content.items()}
    if len(lowered) < len(content):
        raise InputError(f"{place}: two keys differ only in letter case. Remove one.")
    return lowered


def _sections_of_kind(path: PathLike, kind: str, given: Any) -> list[_Section]:
    """Return the one section [kind], or the several sections [[kind]], which are numbered from 1."""
    if kind not in _KEYS:
        raise InputError(f"{path}: {unknown('section', kind, _KEYS)}")
    tables = given if isinstance(given, list) else [given]
    are_tables = all(isinstance(table, dict) for table in tables)
    if not are_tables or (kind == "grid" and len(tables) > 1):
        raise InputError(f"{path}: write {kind} as one section [{kind}], with its keys on the lines below.")

    sections = []
    for number, table in enumerate(tables, start=1):
        name = kind if len(tables) == 1 else f"{kind}_{number}"
        sections.append(_Section(f"{path}, [{name}]", kind, name, table))
    return sections


# Building the net


def _add_grid(net: Net, section: _Section) -> None:
    """Add the grid connection. Import is positive, and NaN stands for no limit."""
    pandapower.create_ext_grid(
        net,
        _BUS,
        name=section.name,
        min_p_mw=-section.optional("max_export_mw", math.nan),
        max_p_mw=section.optional("max_import_mw", math.nan),
        **section.among(_PRICE_COLUMNS),
    )


def _add_generator(net: Net, section: _Section) -> None:
    """Add a generator that burns fuel, with its cost."""
    generator = pandapower.create_sgen(
        net,
        _BUS,
        p_mw=0.0,
        name=section.name,
        type="generator",
        controllable=True,
        min_p_mw=section.minimum("min_mw", not_above="max_mw"),
        max_p_mw=section.required("max_mw"),
        committable=bool(section.optional("committable", True)),
        initially_on=bool(section.optional("initially_on", False)),
        **section.among(_GENERATOR_COLUMNS),
    )
    pandapower.create_poly_cost(
        net,
        generator,
        "sgen",
        cp0_eur=section.optional("running_eur_per_h", 0.0),
        cp1_eur_per_mw=section.required("fuel_eur_per_mwh"),
        cp2_eur_per_mw2=section.optional("fuel_eur_per_mw2h", 0.0),
    )


def _add_battery(net: Net, section: _Section) -> None:
    """Add a battery. As everywhere in pandapower, charging is positive."""

    def power_limit_mw(key: str) -> float:
        return section.required(key if key in section.values else "max_mw")

    capacity_mwh = section.required("capacity_mwh")
    max_charge_mw = power_limit_mw("max_charge_mw")
    max_discharge_mw = power_limit_mw("max_discharge_mw")
    min_soc_percent = section.minimum("min_soc_percent", not_above="soc_percent")
    pandapower.create_storage(
        net,
        _BUS,
        p_mw=0.0,
        max_e_mwh=capacity_mwh,
        name=section.name,
        controllable=True,
        soc_percent=section.required("soc_percent"),
        min_e_mwh=capacity_mwh * min_soc_percent / 100,
        min_p_mw=-max_discharge_mw,
        max_p_mw=max_charge_mw,
        **section.among(_BATTERY_COLUMNS),
    )


def _add_renewable(net: Net, section: _Section) -> None:
    """Add a PV or wind plant.

    The rating is sn_mva: max_p_mw stays empty, so that a plant without a forecast is refused.
    """
    plant = pandapower.create_sgen(
        net,
        _BUS,
        p_mw=0.0,
        name=section.name,
        sn_mva=section.optional("rated_mw", math.nan),
        type="PV" if section.kind == "pv" else "WP",
        controllable=bool(section.optional("curtailable", True)),
        **section.among((*PV_COLUMNS, *WIND_COLUMNS)),
    )
    if "cost_eur_per_mwh" in section.values:
        pandapower.create_poly_cost(net, plant, "sgen", cp1_eur_per_mw=section.required("cost_eur_per_mwh"))


_ADD_ELEMENT = {
    "grid": _add_grid,
    "diesel": _add_generator,
    "generator": _add_generator,
    "battery": _add_battery,
    "pv": _add_renewable,
    "wind": _add_renewable,
}
