"""The keys that a site file may have, and the values that they may take."""

import datetime
from collections.abc import Callable
from typing import Any

from ..._core.errors import InputError
from ..._schedule.inputs.charge import parse_target
from ..._schedule.inputs.clock import parse_span
from ..._schedule.inputs.columns import PRICES
from ..._schedule.inputs.names import small_form, spellings, unknown_name
from ..._schedule.inputs.outages import parse_outage
from ..._schedule.inputs.tariff import TARIFF_COLUMNS, parse_peak_period, parse_period
from ..._schedule.inputs.weather import PV_COLUMNS, WIND_COLUMNS

# The most periods, outages or targets of one element. Each is laid over the whole horizon.
MAX_ENTRIES = 1_000
# No quantity of a site is this large. The limit also shuts out TOML's inf and nan.
_MAX_MAGNITUDE = 1e12

# Keys that go into the element's table under their own names.
GENERATOR_COLUMNS = ("start_eur", "min_up_h", "min_down_h", "ramp_mw_per_h", "hours_in_state", "present_mw")
BATTERY_COLUMNS = (
    "charge_efficiency",
    "discharge_efficiency",
    "wear_eur_per_mwh",
    "final_soc_percent",
    "max_soc_percent",
    "self_discharge_percent_per_day",
    "charge_from_grid",
)

_GENERATOR_KEYS = (
    "max_mw",
    "min_mw",
    "running_eur_per_h",
    "fuel_eur_per_mwh",
    "fuel_eur_per_mw2h",
    *GENERATOR_COLUMNS,
    "committable",
    "initially_on",
    "outage",
)
_BATTERY_KEYS = (
    "capacity_mwh",
    "max_mw",
    "max_charge_mw",
    "max_discharge_mw",
    "soc_percent",
    "min_soc_percent",
    *BATTERY_COLUMNS,
    "target",
    "outage",
)
_RENEWABLE_KEYS = ("rated_mw", "curtailable", "cost_eur_per_mwh", "outage")
# The keys of each kind of section, in MW and MWh; each may be written in kW and kWh too, and without `_eur`.
KEYS = {
    "grid": ("max_import_mw", "max_export_mw", *PRICES, *TARIFF_COLUMNS, "peak_period", "period", "outage"),
    "diesel": _GENERATOR_KEYS,
    "generator": _GENERATOR_KEYS,
    "battery": _BATTERY_KEYS,
    "pv": (*_RENEWABLE_KEYS, *PV_COLUMNS),
    "wind": (*_RENEWABLE_KEYS, *WIND_COLUMNS),
    "flexible_load": ("energy_mwh", "max_mw", "min_mw", "from", "to", "interruptible", "outage"),
}
# The numbers that stand above the first section, and become entries of the net.
SITE_KEYS = ("lost_load_eur_per_mwh", "reserve_mw")

_FLAG_KEYS = ("committable", "initially_on", "curtailable", "charge_from_grid", "interruptible")
_POSITIVE_KEYS = ("capacity_mwh", "rated_mw")
_SIGNED_KEYS = (*PRICES, "cost_eur_per_mwh", "buy_surcharge_eur_per_mwh")
# The keys that hold a list of tables, as [[grid.period]] does, and what checks one table.
_ENTRY_PARSERS: dict[str, Callable[[object, str], object]] = {
    "period": parse_period,
    "outage": parse_outage,
    "target": parse_target,
}


class Section:
    """The keys of one element, or those of the whole site, checked.

    Attributes
    ----------
    place : str
        The file and the section, for messages.
    kind : str
        A key of `KEYS`, or "site".
    name : str
        The element's name.
    values : dict
        The numbers that the file gives, by the keys of `KEYS`: in MW and MWh, and with flags as 0 or 1.
    cells : dict
        All else that it gives, by the net's columns. Times are text, so that the net can be saved.
    keys_in_eur : list of str
        The keys that are written with `_eur` and are not 0.
    """

    def __init__(self, place: str, kind: str, default_name: str, given: dict[str, Any]) -> None:
        given = with_lower_case_keys(given, place)
        self.place = place
        self.kind = kind
        self.name = str(given.pop("name", default_name))
        self.values: dict[str, float] = {}
        self.cells: dict[str, Any] = {}
        self.keys_in_eur = _keys_in_eur(given)

        keys = KEYS.get(kind, SITE_KEYS)
        meanings = spellings(keys)
        for written, value in given.items():
            if written not in meanings:
                raise self._unknown_key(written, keys)
            key, factor = meanings[written]
            if key in _ENTRY_PARSERS:
                self._read_entries(key, value)
            elif key == "peak_period":
                self.cells[key] = parse_peak_period(value, place)
            elif key in ("from", "to"):
                parse_span(given.get("from"), given.get("to"), place)
                self.cells[key] = _with_times_as_text(value)
            else:
                self._read_number(key, written, value, factor)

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

    def _read_number(self, key: str, written: str, value: Any, factor: float) -> None:
        if key in self.values:
            raise InputError(f"{self.place}: {written} is given in two units or spellings. Remove one.")
        requirement = _unmet_requirement(key, value)
        if requirement:
            raise InputError(f"{self.place}: {written} is {value!r}. Give {requirement}.")
        self.values[key] = float(value) * factor

    def _read_entries(self, key: str, value: Any) -> None:
        entries = value if isinstance(value, list) else [value]
        if len(entries) > MAX_ENTRIES:
            raise InputError(f"{self.place} has {len(entries)} times {key}. Give at most {MAX_ENTRIES}.")
        for number, entry in enumerate(entries, start=1):
            _ENTRY_PARSERS[key](entry, f"{self.place}, {key} {number}")
            self.keys_in_eur += _keys_in_eur(entry)
        self.cells[f"{key}s"] = [
            {name: _with_times_as_text(item) for name, item in entry.items()} for entry in entries
        ]

    def _unknown_key(self, written: str, keys: tuple[str, ...]) -> InputError:
        if written in ("currency", *spellings(SITE_KEYS)):
            return InputError(
                f"{self.place}: {written} is for the whole site. Move it above the first section."
            )
        return InputError(f"{self.place}: {unknown_name('key', written, written, ['name', *keys])}")


def _keys_in_eur(given: dict[str, Any]) -> list[str]:
    return [key for key, value in given.items() if "_eur" in key.lower() and value]


def _with_times_as_text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value


def _in_kw(key: str) -> str:
    """Return a key as users mostly write it, in kW and kWh."""
    small_key, _ = small_form(key)
    return small_key


def _unmet_requirement(key: str, value: Any) -> str | None:
    """Return what the key's value should be, or None if it is that."""
    if key in _FLAG_KEYS:
        return None if isinstance(value, bool) else "true or false, without quotes"
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and abs(value) < _MAX_MAGNITUDE):
        return "a number, without quotes or a unit"
    if key.endswith("efficiency"):
        return None if 0 < value <= 1 else "a fraction above 0 and at most 1, such as 0.95"
    if key == "self_discharge_percent_per_day":
        return None if 0 <= value < 100 else "a number of at least 0 and below 100"
    if key.endswith("percent"):
        return None if 0 <= value <= 100 else "a number from 0 to 100"
    if key in _POSITIVE_KEYS:
        return None if value > 0 else "a number above 0"
    return None if value >= 0 or key in _SIGNED_KEYS else "a number of at least 0"


def with_lower_case_keys(content: dict[str, Any], place: str) -> dict[str, Any]:
    """Return a table with its keys in lower case."""
    lowered = {key.strip().lower(): value for key, value in content.items()}
    if len(lowered) < len(content):
        raise InputError(f"{place}: two keys differ only in letter case. Remove one.")
    return lowered
