"""One cell's date, time of day and offset from UTC, in the common spellings.

The patterns apply to text in lower case, with single spaces.
"""

import datetime
import functools
import re
from typing import Any, NamedTuple

from .dates import Date, day_number, in_every_order, parse_date

MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86_400

# No spelling of a time is longer, and the limit bounds the work of the patterns.
_MAX_STAMP_CHARACTERS = 80
# Spreadsheets count days from the turn of 1900, so a time of 24:00 or more comes back as a date there.
_SPREADSHEET_MIDNIGHT = datetime.datetime(1899, 12, 31)
_FIRST_YEAR_OF_DATES = 1901

_MAX_OFFSET_H = 14
_ZONES_BY_OFFSET_H = {
    -8: "pst",
    -7: "pdt mst",
    -6: "mdt cst",
    -5: "cdt est",
    -4: "edt",
    0: "z utc gmt wet",
    1: "west bst cet mez",
    2: "cest mesz eet",
    3: "eest",
    9: "jst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_ZONE_OFFSET_H = {zone: hours for hours, zones in _ZONES_BY_OFFSET_H.items() for zone in zones.split()}

# A time of day: "13:00", "13h00", "1:00:30.5 p.m.", "1pm" or "13:00 uhr".
_CLOCK = re.compile(
    r"""
    (?<![\d:])
    (?P<hour> \d\d? )
    (?:
        [ab]?                                     # 2a:00 and 2b:00 tell a repeated hour apart
        [:h] (?P<minute> \d\d )
        (?: : (?P<second> \d\d (?:[.,]\d+)? ) )?
      | (?= [ ]? [ap] \.? m \b )                  # an hour alone needs am or pm
    )
    [ ]?
    (?: (?P<half_day> [ap] ) \.? m \b \.? | uhr | h\b )?
    """,
    re.ASCII | re.VERBOSE,
)
# An offset from UTC: "+02:00", "-0500", "utc+2" or "+02:00[europe/berlin]".
_OFFSET = re.compile(
    r"""
    (?: utc | gmt )? [ ]?
    (?P<sign> [-+] ) (?P<hours> \d\d? ) (?: :? (?P<minutes> \d\d ) )?
    (?: [ ]? \[ .* \] | [ ] [a-z]+ )?  # the zone's name adds nothing
    """,
    re.VERBOSE,
)
# A stamp without marks: "20250415", "2025041513" or "20250415t130000z".
_COMPACT = re.compile(
    r"""
    (?P<year> \d{4} ) (?P<month> \d\d ) (?P<day> \d\d )
    (?: [t _:]? (?P<hour> \d\d ) (?P<minute> \d\d )? (?P<second> \d\d )? )?
    (?= z?$ | [-+ ] )  # only a zone may follow
    """,
    re.VERBOSE,
)
# The "13.00" of "15.4.2025 13.00".
_DOTTED_CLOCK = re.compile(
    r"""
    (?: (?<= \d{4} [ ] ) | (?<= \d{4}-\d\d-\d\d [ ] ) )  # after the date
    (?P<hour> \d\d? ) \. (?P<minute> \d\d ) (?: \.00 )? $
    """,
    re.VERBOSE,
)
_DATE_AND_HOUR = re.compile(r"\d{4}-\d\d-\d\d[ t]\d\d")
# What may follow the time of day.
_SPACED_END = re.compile(r"(-|to) ")  # 13:00 - 14:00
_JOINED_END = re.compile(r"-\d\d?:\d\d")  # 13:00-14:00
_ZONE_IN_BRACKETS = re.compile(r"\((?P<zone>[a-z]+)$")  # 13:00 - 14:00 (cet, once ")" is stripped
_PART_OF_DATE = re.compile(r"\d{4}|\d[./]\d")  # 13:00 15.04.2025

# Text without a digit, a row that is not yet split, and numbers such as "1.234,56".
_NO_STAMP = re.compile(r"^\D*$|[;|\t\"]|^[-+]?\d{1,7}$|^[-+]?\d*[.,]\d*$|^[-+]?[\d.]*,[\d.,]*$")


class Stamp(NamedTuple):
    """What one cell says of the time. A part that it does not give is None."""

    dates: dict[str, Date] | None = None  # under each of dates.ORDERS that the spelling allows
    clock_s: int | None = None  # since midnight
    offset_s: int | None = None  # ahead of UTC


def parse_stamp(cell: Any) -> Stamp:
    """Read a date, a time of day or both. Raise ValueError for anything else."""
    if isinstance(cell, datetime.datetime):
        if cell.year < _FIRST_YEAR_OF_DATES:
            return Stamp(clock_s=round((cell - _SPREADSHEET_MIDNIGHT).total_seconds()))
        return Stamp(dates=_dates_of(cell), clock_s=_seconds_of(cell.time()))
    if isinstance(cell, datetime.date):
        return Stamp(dates=_dates_of(cell))
    if isinstance(cell, datetime.time):
        return Stamp(clock_s=_seconds_of(cell))
    if isinstance(cell, datetime.timedelta):
        return Stamp(clock_s=round(cell.total_seconds()))

    with_plain_dashes = str(cell).lower().replace("\u2013", "-").replace("\u2212", "-")
    text = " ".join(with_plain_dashes.split())
    if len(text) > _MAX_STAMP_CHARACTERS:
        raise ValueError(text)
    return _parse_text(_with_usual_marks(text))


def is_stamp(cell: Any) -> bool:
    """Say whether a cell holds a date, a time of day or both."""
    try:
        parse_stamp(cell)
    except ValueError:
        return False
    return True


def is_real_stamp(cell: Any) -> bool:
    """Say whether a cell is a stamp with a date that exists, and not just any three numbers."""
    if isinstance(cell, str) and _NO_STAMP.search(cell):
        return False
    try:
        dates = parse_stamp(cell).dates
    except ValueError:
        return False
    return dates is None or any(map(_exists, dates.values()))


def _exists(date: Date) -> bool:
    try:
        day_number(date)
    except ValueError:
        return False
    return True


def _dates_of(date: datetime.date) -> dict[str, Date]:
    return in_every_order(Date(date.year, date.month, date.day))


def _seconds_of(time: datetime.time) -> int:
    return round(time.hour * HOUR_S + time.minute * MINUTE_S + time.second + time.microsecond / 1e6)


def _with_usual_marks(text: str) -> str:
    """Respell 20250415t0100 and 15.4.2025 1.00 with hyphens and colons."""
    if _DATE_AND_HOUR.fullmatch(text):
        return f"{text}:00"
    compact = _COMPACT.match(text)
    if compact is None:
        return _DOTTED_CLOCK.sub(r"\g<hour>:\g<minute>", text)
    respelt = f"{compact['year']}-{compact['month']}-{compact['day']}"
    if compact["hour"]:
        respelt += f" {compact['hour']}:{compact['minute'] or '00'}:{compact['second'] or '00'}"
    return respelt + text[compact.end() :]


def _parse_text(text: str) -> Stamp:
    """Find the time of day. As a rule, the date stands before it and the zone after it."""
    clock = _CLOCK.search(text)
    if clock is None:
        return Stamp(dates=parse_date(text))
    date_text = text[: clock.start()].strip(" ,")
    rest = text[clock.end() :].strip(" ,()")

    # In "00:00-01:00" the rest is the step's end; an offset from UTC comes only with a date.
    gives_end = _SPACED_END.match(rest) or (not date_text and _JOINED_END.fullmatch(rest))
    if gives_end:
        bracketed = _ZONE_IN_BRACKETS.search(rest)
        zone_text = bracketed["zone"] if bracketed else ""
    elif not date_text and _PART_OF_DATE.search(rest):
        date_text = rest
        zone_text = ""
    else:
        zone_text = rest

    dates = parse_date(date_text) if date_text else None
    return Stamp(dates, _clock_s(clock), _offset_s(zone_text))


def _clock_s(clock: re.Match[str]) -> int:
    """Return the seconds since midnight. The hour may pass 24, for times that run on over several days."""
    hour = int(clock["hour"])
    minute = int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    half_day = clock["half_day"]
    if minute > 59 or second >= 60 or (half_day and hour > 12):
        raise ValueError(clock[0])
    if half_day == "a":
        hour = hour % 12
    elif half_day == "p":
        hour = hour % 12 + 12
    return round(hour * HOUR_S + minute * MINUTE_S + second)


@functools.lru_cache
def _offset_s(zone_text: str) -> int | None:
    if not zone_text:
        return None
    if zone_text in _ZONE_OFFSET_H:
        return _ZONE_OFFSET_H[zone_text] * HOUR_S
    offset = _OFFSET.fullmatch(zone_text)
    if offset is None:
        raise ValueError(zone_text)
    hours = int(offset["hours"])
    minutes = int(offset["minutes"] or 0)
    if hours > _MAX_OFFSET_H or minutes > 59:
        raise ValueError(zone_text)
    seconds = hours * HOUR_S + minutes * MINUTE_S
    return -seconds if offset["sign"] == "-" else seconds
