"""The profiles that a SimBench net carries in ``net.profiles``, for a span of its year.

They are factors on the elements' p_mw and q_mvar. An element's column `profile` names its own.
"""

import copy
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError, listing
from ..._grid.network.elements import Net, flags, numbers, words
from ..._grid.network.validate import blame, refuse
from .clock import parse_moment
from .columns import parse_header
from .steps import step_hours

# For each column, the tables of net.profiles in which its factors stand, and the suffix of their names there.
_SOURCES = {
    "load.p_mw": (("load",), "_pload"),
    "load.q_mvar": (("load",), "_qload"),
    "sgen.p_mw": (("renewables", "powerplants"), ""),
    "gen.p_mw": (("renewables", "powerplants"), ""),
    "storage.p_mw": (("storage",), ""),
}
_TIME_FORMAT = "%d.%m.%Y %H:%M"
# SimBench's times are those of German clocks, with the changes to and from summer time.
_ZONE = "Europe/Berlin"


def has_own_profiles(net: Net) -> bool:
    """Tell whether a net carries profiles as SimBench's do."""
    return bool(_tables(net))


def own_profiles(net: Net, span: object, further: pd.DataFrame | None) -> tuple[Net, pd.DataFrame]:
    """Return the net without its year of profiles, and those of the span with any further columns."""
    tables = _tables(net)
    if not tables:
        raise InputError(
            "span is for a net that carries SimBench's profiles in net.profiles, and this has none."
        )
    times = _times(tables)
    is_in_span = _is_in_span(times, span)
    notes: list[str] = []
    profiles = pd.DataFrame(dict(_columns(net, tables, is_in_span, notes)), index=times[is_in_span])
    if further is not None:
        profiles = _joined(profiles, further)
    profiles.attrs["notes"] = [*notes, *(profiles.attrs.get("notes") or [])]
    bare = copy.copy(net)
    del bare["profiles"]
    return bare, profiles


def _tables(net: Net) -> dict[str, pd.DataFrame]:
    tables = net.get("profiles") if isinstance(net, Mapping) else None
    if not isinstance(tables, Mapping):
        return {}
    frames = {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame)}
    return {name: table for name, table in frames.items() if "time" in table and len(table)}


def _times(tables: dict[str, pd.DataFrame]) -> pd.DatetimeIndex:
    first, *others = (table["time"] for table in tables.values())
    if any(not np.array_equal(first, other) for other in others):
        raise InputError("The tables of net.profiles differ in their column time. Give them the same times.")
    try:
        is_text = first.dtype.kind != "M"
        times = pd.DatetimeIndex(
            pd.to_datetime(first, format=_TIME_FORMAT) if is_text else first, name="time"
        )
        if times.tz is None and len(np.unique(np.diff(times))) > 1:
            return times.tz_localize(_ZONE, ambiguous="infer")
    except Exception as error:  # pandas has several kinds, some from the library of time zones
        raise InputError(
            f"The times in net.profiles are not German clock times such as 31.12.2016 23:45 ({error})."
        ) from None
    return times


def _is_in_span(times: pd.DatetimeIndex, span: object) -> Bool:
    if not isinstance(span, list | tuple) or len(span) != 2:
        raise InputError(
            f'span is {span!r}. Give a beginning and an end, as in ("2016-06-19", "2016-06-20").'
        )
    begin, end = (_moment(value, times) for value in span)
    last_end = times[-1] + pd.Timedelta(hours=step_hours(times[-2:])[-1])
    if not times[0] <= begin < end <= last_end:
        raise InputError(
            f"The span from {begin:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} does not lie within the net's profiles, "
            f"from {times[0]:%Y-%m-%d %H:%M} to {last_end:%Y-%m-%d %H:%M}. Give its beginning first; the end is "
            "not included."
        )
    is_in_span = np.asarray((times >= begin) & (times < end))
    if is_in_span.sum() < 2:
        raise InputError("The span holds fewer than two of the net's time steps. Give a longer one.")
    return is_in_span


def _moment(value: object, times: pd.DatetimeIndex) -> pd.Timestamp:
    """Return one end of the span in the profiles' zone. Without a zone of its own, it is a time on their clock."""
    moment = parse_moment(value, "An end of the span")
    if not isinstance(moment, pd.Timestamp):
        raise InputError(f"An end of the span is {value!r}. Give a date too, as in 2016-06-19 06:00.")
    if moment.tz is None:
        return moment.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
    return (
        moment.tz_convert(times.tz or _ZONE).tz_localize(None)
        if times.tz is None
        else moment.tz_convert(times.tz)
    )


def _columns(
    net: Net, tables: dict[str, pd.DataFrame], is_in_span: Bool, notes: list[str]
) -> Iterator[tuple[str, Float]]:
    """Yield the header and the values of each element's profile."""
    for key, (sources, suffix) in _SOURCES.items():
        table, column = key.split(".")
        names = words(net, table, "profile")
        factors = {
            str(name): values
            for source in sources
            if source in tables
            for name, values in tables[source][is_in_span].items()
        }
        is_named = names != ""
        is_known = np.array([name + suffix in factors for name in names], dtype=bool)
        refuse(
            list(
                blame(
                    net, table, is_named & ~is_known, "net.profiles lacks its profile. Mend or clear the name"
                )
            )
        )

        is_planned = _is_planned(net, table)
        notes += blame(
            net, table, is_named & is_planned, "scheduled, so its profile in net.profiles is not used"
        )
        rated = numbers(net, table, column, 0.0)
        for row in np.flatnonzero(is_named & ~is_planned):
            values = pd.to_numeric(factors[names[row] + suffix], errors="coerce").to_numpy(float)
            yield f"{table}.{net[table].index[row]}.{column}", rated[row] * values


def _is_planned(net: Net, table: str) -> Bool:
    """Return the rows whose profile would fix a power that the user wants planned. That of an sgen is a ceiling."""
    if table == "storage":
        return flags(net, table, "controllable")
    if table != "gen":
        return np.zeros(len(net[table]), dtype=bool)
    priced = [
        element for costs in (net.poly_cost, net.pwl_cost) for element in costs.element[costs.et == "gen"]
    ]
    return flags(net, table, "controllable", True) & np.isin(net.gen.index, priced)


def _joined(own: pd.DataFrame, further: pd.DataFrame) -> pd.DataFrame:
    """Add the user's columns, which replace the net's own. A longer step holds for each step within it."""
    if not isinstance(further, pd.DataFrame):
        raise InputError(
            f"profiles is a {type(further).__name__}. Give a DataFrame; for a file, call read_profiles."
        )
    added = further.iloc[_rows_at(further.index, own.index)].set_axis(own.index)
    replaced = [parse_header(title).name for title in further.columns]
    joined = pd.concat([own.drop(columns=replaced, errors="ignore"), added], axis=1)
    joined.attrs = dict(further.attrs)
    return joined


def _rows_at(index: pd.Index, times: pd.DatetimeIndex) -> np.ndarray:
    """Return the row that holds in each step. Rows without dates count from the span's beginning."""
    own_hours = step_hours(times)
    begins_h = np.cumsum(own_hours) - own_hours
    if isinstance(index, pd.RangeIndex) and len(index) == len(times):
        return np.arange(len(times))
    hours = step_hours(index)
    if isinstance(index, pd.DatetimeIndex):
        on_one_clock = index.tz is None or times.tz is None
        elapsed = times.tz_localize(None) - index[0].tz_localize(None) if on_one_clock else times - index[0]
        begins_h = (elapsed / pd.Timedelta(hours=1)).to_numpy()

    edges_h = np.append(0.0, np.cumsum(hours))
    margin_h = own_hours / 1000  # for the rounding of sums
    rows = np.searchsorted(edges_h, begins_h + margin_h) - 1
    is_covered = (rows >= 0) & (rows == np.searchsorted(edges_h, begins_h + own_hours - margin_h) - 1)
    is_covered &= rows < len(index)
    if not is_covered.all():
        missing = listing((f"{time:%Y-%m-%d %H:%M}" for time in times[~is_covered]), most=2)
        raise InputError(
            f"No row of the profiles covers the span's step at {missing}. Give them for the span's own dates or "
            "without dates, in steps no shorter than the net's."
        )
    return rows
