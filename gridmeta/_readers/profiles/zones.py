"""Time zones, as users, headings and the lines above a table name them."""

import datetime
import functools
import re
import zoneinfo

import numpy as np
import pandas as pd

from ..._core.arrays import Int
from .numbers import readings
from .sheet import Sheet
from .stamps import HOUR_S

UTC = datetime.UTC
# The zones to try on times that name none; the first that fits is taken.
COMMON_ZONES = (
    # One for each rule of daylight saving in wide use.
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
    "America/Havana",
    "Asia/Jerusalem",
    "Asia/Beirut",
    "Africa/Cairo",
    "Atlantic/Azores",
    # These differ from one above only in their offset.
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Anchorage",
    "America/Halifax",
    "America/St_Johns",
    "Australia/Adelaide",
)
# The names of clocks that change in summer. People say CET all year.
_CHANGING_CLOCKS = {
    "Europe/Berlin": "ce[s]?t|me[s]?z|central european",
    "Europe/London": "bst|wet|uk time|uk local",
    "Europe/Helsinki": "ee[s]?t|eastern european",
    "Australia/Sydney": "aedt|australian eastern(?! standard)",
    "Pacific/Auckland": "nz[d]?t",
    "America/New_York": "e[dp]t|eastern(?! standard)|(?<=[(])et",
    "America/Chicago": "c[dp]t|central (prevailing |daylight )?time|(?<=[(])ct",
    "America/Denver": "m[dp]t|mountain(?! standard)|(?<=[(])mt",
    "America/Los_Angeles": "p[dp]t|pacific(?! standard)|(?<=[(])pt",
}
_FIXED_OFFSET_H = {
    "aest|australian eastern standard": 10,
    "acst|australian central standard": 9.5,
    "awst": 8,
    "nzst": 12,
    "jst": 9,
    "est|eastern standard": -5,
    "cst|central standard": -6,
    "mst|mountain standard": -7,
    "pst|pacific standard": -8,
    "utc|gmt|^z": 0,
}
_OFFSET = re.compile(
    r"(?:utc|gmt|^|\() ?(?P<sign>[-+]) ?(?P<hours>\d\d?(?:\.\d+)?)(?::?(?P<minutes>\d\d))?(?!\d)"
)
_REGION_AND_CITY = re.compile(r"[A-Za-z]+(?:/[A-Za-z_]+(?:[-+]\w+)*){1,2}")
_MAX_OFFSET_H = 14
_RECENT_YEAR = 2025
_DEGREES_PER_HOUR = 15
# Spain and Argentina are this far from their sun's time. With more, unrelated numbers would pass for a zone.
_MAX_HOURS_FROM_SUN = 1.7
# Labels above a table, the most exact first.
_SECONDS_LABEL = re.compile(r"utc.?offset.?seconds", re.IGNORECASE)
_ZONE_LABEL = re.compile(r"(time.?zone|tz|zeitzone|utc.?offset)( \(.*\))?", re.IGNORECASE)
_ZONE_REMARK = re.compile(
    r"\b(time.?zone|zeitzone|times?|time.?stamps?|dates?|hours)\b(?P<rest>.{0,80})", re.I
)
# The zone in "Downloaded 09:12 UTC" says nothing of the table.
_ZONED_CLOCK = re.compile(r"\d:\d\d\S*( [ap]m)?( \(?[a-z]{1,4}\b\S*)?", re.IGNORECASE)
_STANDARD_TIME = re.compile(r"\blst\b|standard time", re.IGNORECASE)


def fixed_zone(offset_s: float) -> datetime.tzinfo:
    """Return the zone that is always this far ahead of UTC."""
    return datetime.timezone(datetime.timedelta(seconds=int(offset_s)))


def named_zone(name: str) -> datetime.tzinfo:
    """Return a zone such as Europe/Berlin, in the form that pandas itself prefers and is quickest with."""
    return pd.DatetimeTZDtype(tz=name).tz


def is_fixed(zone: datetime.tzinfo) -> bool:
    """Say whether a zone is a bare offset."""
    return isinstance(zone, datetime.timezone)


def standard_zone(zone: datetime.tzinfo, year: int) -> datetime.tzinfo:
    """Return a zone's standard time, which is the earlier of its clocks in January and July."""
    noons = [pd.Timestamp(year, month, 15, 12, tz=zone) for month in (1, 7)]
    return fixed_zone(min(noon.utcoffset() for noon in noons).total_seconds())


def present_standard_zone(zone: datetime.tzinfo) -> datetime.tzinfo:
    """Return the standard time for dates without a year. Some zones have moved since the nominal one."""
    return standard_zone(zone, _RECENT_YEAR)


def as_index(seconds: Int, zone: datetime.tzinfo | None = None) -> pd.DatetimeIndex:
    """Return seconds since 1970 as times: as they stand without a zone, else from UTC into the zone."""
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[ns]"))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def as_seconds(index: pd.DatetimeIndex) -> Int:
    """Undo `as_index`."""
    return index.asi8 // 10**9


def offsets_s(instants_s: Int, zone: datetime.tzinfo | None) -> Int:
    """Return how far a zone's clock is ahead of UTC at some instants."""
    return as_seconds(as_index(instants_s, zone).tz_localize(None)) - instants_s


def localised(local_s: Int, zone: datetime.tzinfo) -> pd.DatetimeIndex:
    """Read times on a zone's clock. One that the clock skips is NaT; of two alike, the first is summer time."""
    local = as_index(local_s)
    return local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="NaT")


def zone_with_offsets(instants_s: Int, offset_s: Int) -> datetime.tzinfo:
    """Return a zone that shows every time as it was written, or else the first offset."""
    if np.ptp(offset_s) > 0:
        for zone in map(named_zone, COMMON_ZONES):
            if np.array_equal(offsets_s(instants_s, zone), offset_s):
                return zone
    return fixed_zone(offset_s[0])


def spelt_time(seconds: int | np.integer, zone: datetime.tzinfo | None) -> str:
    """Spell an instant for a message."""
    return as_index(np.array([seconds]), zone)[0].isoformat(" ", "minutes")


def zone_in(text: str) -> datetime.tzinfo | None:
    """Return the zone that a short text names: Europe/Paris, UTC+10, CET/CEST or the like."""
    for name in _REGION_AND_CITY.findall(text):
        if name.lower() in _zone_names():
            return named_zone(_zone_names()[name.lower()])
        if name.lower().startswith("pacific/"):
            return None  # a misspelt city, and not Pacific time
    words = text.lower().replace("_", " ").replace("\u2212", "-").strip()
    offset = _OFFSET.search(words)
    if offset:
        hours = float(offset["hours"]) + int(offset["minutes"] or 0) / 60
        if hours > _MAX_OFFSET_H:
            return None
        return fixed_zone(hours * HOUR_S * (-1 if offset["sign"] == "-" else 1))
    for name, pattern in _CHANGING_CLOCKS.items():
        if re.search(rf"\b({pattern})\b", words):
            return named_zone(name)
    for pattern, hours in _FIXED_OFFSET_H.items():
        if re.search(rf"\b({pattern})\b", words):
            return fixed_zone(hours * HOUR_S)
    return None


@functools.cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


def zone_of_column(sheet: Sheet, heading: str) -> datetime.tzinfo | None:
    """Return the zone that a column's heading names, or a remark such as "time in UTC"."""
    zone = zone_in(re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", heading))
    if zone is not None:
        return zone
    return next(filter(None, map(zone_in, sheet.remarks_on(heading))), None)


def zone_of_sheet(sheet: Sheet) -> datetime.tzinfo | None:
    """Return the zone that the lines around the table give for all its times."""
    for text in sheet.labelled(_SECONDS_LABEL):
        seconds = readings(text).get(".")
        if seconds is not None and abs(seconds) <= _MAX_OFFSET_H * HOUR_S:
            return fixed_zone(seconds)
    for text in sheet.labelled(_ZONE_LABEL):
        hours = readings(text).get(".")
        zone = zone_in(text if hours is None else f"{hours:+g}")
        if zone is not None:
            return zone
    for row in sheet.remarks:
        for remark in _ZONE_REMARK.finditer(_ZONED_CLOCK.sub("", " ".join(row))):
            zone = zone_in(f"in {remark['rest']}")
            if zone is not None:
                return zone
    return next(filter(None, map(_zone_beside_coordinates, sheet.remarks)), None)


def says_standard_time(sheet: Sheet, heading: str) -> bool:
    """Say whether the file states that its clock never moves to daylight time."""
    return any(_STANDARD_TIME.search(text) for text in [heading, *map(" ".join, sheet.remarks)])


def _zone_beside_coordinates(row: list[str]) -> datetime.tzinfo | None:
    """Find an offset next to a latitude and a longitude that bear it out, as weather stations give them."""
    if not row or readings(row[-1]) == {} or all(map(readings, row)):
        return None
    numbers = [readings(cell).get(".", np.nan) for cell in row]
    for position in range(len(numbers) - 1):
        latitude = numbers[position]
        longitude = numbers[position + 1]
        are_decimals = "." in row[position] and "." in row[position + 1]
        if not (are_decimals and abs(latitude) <= 90 and abs(longitude) <= 180):
            continue
        for hours in [*numbers[position - 1 : position], *numbers[position + 2 : position + 3]]:
            is_offset = hours % 0.25 == 0 and abs(hours) <= _MAX_OFFSET_H
            if is_offset and abs(hours - longitude / _DEGREES_PER_HOUR) <= _MAX_HOURS_FROM_SUN:
                return fixed_zone(hours * HOUR_S)
    return None
