"""Profiles checked, and given to the elements of a net."""

import re

import numpy as np
import pandapower
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError, unknown
from ..._grid.network.elements import Net, flags, numbers, words
from ..._grid.network.validate import blame, refuse
from . import weather
from .columns import PRICES, Header, parse_header
from .steps import step_hours, step_notes, when

KINDS = {
    "pv": re.compile(r"pv|solar|photovolt", re.IGNORECASE),
    "wind": re.compile(r"wind|(?<![a-z])(wp|wt|wtg|wka|wea)(?![a-z])", re.IGNORECASE),
}
_TIME_HEADERS = ("time", "timestamp", "datetime", "date", "hour")
_LARGEST = 1e9


class Forecast:
    """What the profiles say of each element in each step. Where they say nothing, arrays hold NaN."""

    def __init__(self, net: Net, profiles: pd.DataFrame) -> None:
        if not isinstance(profiles, pd.DataFrame):
            raise InputError(
                f"profiles is a {type(profiles).__name__}. Give a DataFrame; for a file, call read_profiles."
            )
        profiles = _indexed_by_time(profiles)
        self.net, self.index, self.hours = net, profiles.index.copy(), step_hours(profiles.index)
        self.notes = step_notes(self.index, self.hours)
        self.plain: dict[str, Float] = {}
        self._series: dict[tuple[str, str], Float] = {}
        if profiles.columns.empty:
            raise InputError("The profiles have no columns. Give at least one, such as load_kw.")
        for position, title in enumerate(profiles.columns):
            header = parse_header(title)
            self._keep(header, title, self._numeric(header, title, profiles.iloc[:, position]))

    def given(self, table: str, column: str) -> Float:
        """Return the profiles of a column, shape (steps, rows)."""
        rows = len(self.net[table])
        series = self._series.get((table, column), np.empty((len(self.hours), 0)))
        return np.pad(series, ((0, 0), (0, rows - series.shape[1])), constant_values=np.nan)

    def has(self, table: str, column: str) -> Bool:
        return ~np.isnan(self.given(table, column)[0])

    def values(self, table: str, column: str, default: float = np.nan) -> Float:
        """Return the profile, or else the net's value, or else the default."""
        return np.where(
            self.has(table, column), self.given(table, column), numbers(self.net, table, column, default)
        )

    def add_missing_elements(self, bus: int) -> None:
        """Give a one-bus net the load and the plants that its plain profiles speak of."""
        if self.plain.keys() & {"load_mw", "load_mvar"} and flags(self.net, "load", "controllable").all():
            pandapower.create_load(self.net, bus, 0.0, name="load")
        is_known = self.is_kind("pv") | self.is_kind("wind") | flags(self.net, "sgen", "committable")
        for kind in KINDS:
            if is_known.all() and np.any(self.plain.get(f"{kind}_mw", 0.0)) and not self.is_kind(kind).any():
                pandapower.create_sgen(self.net, bus, 0.0, name=kind, type=kind.upper(), controllable=True)
                self.notes.append(
                    f"The site has no plant for {kind}_mw, so one that can be curtailed was added."
                )

    def is_kind(self, kind: str) -> Bool:
        """Return which sgens are "pv" or "wind": by their type or else their name, unless committable."""
        types, names = words(self.net, "sgen", "type"), words(self.net, "sgen", "name")
        texts = [
            t if any(p.search(t) for p in KINDS.values()) else n for t, n in zip(types, names, strict=True)
        ]
        matches = np.array([bool(KINDS[kind].search(text)) for text in texts], dtype=bool)
        return matches & ~flags(self.net, "sgen", "committable")

    def power(self, table: str, column: str, live: Bool) -> Float:
        """Return the p_mw or q_mvar that acts on the network, after scaling."""
        scaling = self.values(table, "scaling", 1.0)
        power = np.where(live, self.values(table, column, 0.0) * scaling, 0.0)
        total = {"p_mw": "load_mw", "q_mvar": "load_mvar"}[column]
        if table != "load" or not self.plain.keys() & {"load_mw", total}:
            return power
        sharers = (
            live & ~flags(self.net, "load", "controllable") & ~self.has("load", column) & scaling.any(axis=0)
        )
        if total in self.plain:
            remedy = "The net has no fixed load in service without a profile of its own"
            return np.where(sharers, self._shared(total, np.abs(power[0]), sharers, remedy), power)
        # Loads that share load_mw keep their power factor.
        p_mw, q_mvar = numbers(self.net, "load", "p_mw"), numbers(self.net, "load", "q_mvar")
        follows = sharers & ~self.has("load", "p_mw") & (p_mw != 0)
        return np.where(
            follows, self.power("load", "p_mw", live) * q_mvar / np.where(follows, p_mw, 1.0), power
        )

    def available_mw(self, live: Bool) -> Float:
        """Return what each sgen can give: its own profile, else its share of a plain one, else by the weather."""
        own = self.given("sgen", "p_mw") * self.values("sgen", "scaling", 1.0)
        available = np.where(self.has("sgen", "max_p_mw"), self.given("sgen", "max_p_mw"), own)
        for kind in KINDS:
            if f"{kind}_mw" in self.plain:
                sharers = self.is_kind(kind) & np.isnan(available[0])
                # The forecast is for all plants, so the share of one out of service is lost.
                remedy = (
                    f"No sgen without a profile of its own has the type or name {kind.upper()!r}. "
                    "Set the type, or name the column sgen.<index>.max_p_mw"
                )
                shares = self._shared(f"{kind}_mw", weather.rating_mw(self.net), sharers, remedy)
                available = np.where(sharers, shares, available)
        return np.where(np.isnan(available), self._from_weather(live & np.isnan(available[0])), available)

    def prices(self, row: int) -> list[Float]:
        """Return an ext_grid's buying and selling prices, NaN where there is none."""
        return [self._own_or_plain("ext_grid", column)[:, row] for column in PRICES]

    def _own_or_plain(self, table: str, column: str) -> Float:
        if column not in self.plain:
            return self.values(table, column)
        return np.where(self.has(table, column), self.given(table, column), self.plain[column][:, None])

    def _from_weather(self, wanted: Bool) -> Float:
        sun, air, wind = (self._own_or_plain("sgen", column) for column in weather.RANGES)
        is_pv = wanted & ~np.isnan(sun[0]) & (self.is_kind("pv") | self.has("sgen", "irradiance_w_per_m2"))
        is_wind = (
            wanted & ~np.isnan(wind[0]) & (self.is_kind("wind") | self.has("sgen", "wind_speed_m_per_s"))
        )
        refuse(list(weather.weather_faults(self.net, is_pv, is_wind)))
        self.notes += blame(
            self.net, "sgen", is_pv & np.isnan(air[0]), "no temperature_c, so the air is at 20 C"
        )
        for column, users in (("irradiance_w_per_m2", is_pv), ("wind_speed_m_per_s", is_wind)):
            if column in self.plain and not users.any():
                self.notes.append(f"{column} is not used: no sgen of type PV or WP lacks a power profile.")
        solar = np.where(is_pv, weather.pv_mw(self.net, sun, np.nan_to_num(air, nan=20.0)), np.nan)
        return np.where(is_wind, weather.wind_mw(self.net, wind), solar)

    def _shared(self, total: str, sizes: Float, sharers: Bool, remedy: str) -> Float:
        if not sharers.any() and self.plain[total].any():
            raise InputError(f"Profile column {total} belongs to no element. {remedy}.")
        weights = sizes * sharers if (sizes * sharers).any() else sharers.astype(float)
        return np.outer(self.plain[total], weights / (weights.sum() or 1.0))

    def _numeric(self, header: Header, title: object, series: pd.Series) -> Float:
        values = pd.to_numeric(series.astype(object), errors="coerce").to_numpy(float) * header.factor
        low, high = weather.RANGES.get(header.column, (-_LARGEST, _LARGEST))
        wrong = ~((values >= low) & (values <= high))
        if wrong.any():
            first = series.tolist()[int(wrong.argmax())]
            raise InputError(
                f"Profile column {title!r} holds {first!r} at {when(self.index, wrong)}. "
                f"Give a number between {low / header.factor:g} and {high / header.factor:g} in every step."
            )
        return values

    def _keep(self, header: Header, title: object, values: Float) -> None:
        if header.table is None:
            is_repeat = header.column in self.plain
            self.plain[header.column] = values
        else:
            row, key = _row(self.net, header, title), (header.table, header.column)
            if key not in self._series:
                self._series[key] = self.given(*key)
            is_repeat = not np.isnan(self._series[key][0, row])
            self._series[key][:, row] = values
        if is_repeat:
            raise InputError(
                f"Profile column {title!r} means the same as an earlier column. Remove one of them."
            )


def _indexed_by_time(profiles: pd.DataFrame) -> pd.DataFrame:
    times = [title for title in profiles.columns if str(title).strip().lower() in _TIME_HEADERS]
    return profiles.set_index(times[0]) if len(times) == 1 and profiles.index.dtype.kind == "i" else profiles


def _row(net: Net, header: Header, title: object) -> int:
    """Find an element by index, else by its exact name, else by its name in any case."""
    table, element = str(header.table), str(header.element)
    indices, names = [str(i) for i in net[table].index], list(words(net, table, "name"))
    for known, wanted in (
        (indices, element),
        (names, element),
        ([_loose(n) for n in names], _loose(element)),
    ):
        rows = [row for row, text in enumerate(known) if text and text == wanted]
        if len(rows) > 1:
            raise InputError(f"Profile column {title!r} fits {len(rows)} rows of net.{table}. Use the index.")
        if rows:
            return rows[0]
    raise InputError(f"Profile column {title!r}: {unknown(table, element, [*filter(None, names), *indices])}")


def _loose(name: str) -> str:
    return "_".join(name.casefold().replace("_", " ").split())
