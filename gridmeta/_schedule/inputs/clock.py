"""The times, days and months that rules are written with, as a site file or a cell of a net gives them."""

import datetime
import re
from numbers import Real
from typing import NamedTuple, TypeAlias

import pandas as pd

from ..._core.errors import InputError

HOURS_PER_DAY = 24
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_GROUPS_OF_DAYS = {
    "weekday": "mon-fri",
    "weekdays": "mon-fri",
    "weekend": "sat-sun",
    "weekends": "sat-sun",
}
_CLOCK_TIME = re.compile(r"(?P<hour>\d{1,2})(:(?P<minute>[0-5]\d)(:(?P<second>[0-5]\d))?)? *(?P<half>[ap]m)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([t ]\d.*)?")
_RANGE_SIGN = re.compile(r"-|\u2013|\.\.|\bto\b")
# Years outside these do not fit pandas' time stamps.
_YEARS = range(1700, 2200)

# A clock time in hours after midnight, which means each day; or one date and time.
Moment: TypeAlias = float | pd.Timestamp


class Span(NamedTuple):
    """The keys `from` and `to`; None where one is left out."""

    begin: Moment | None
    end: Moment | None

    @property
    def is_daily(self) -> bool:
        """Whether it is given in clock times."""
        return isinstance(self.begin, float) or isinstance(self.end, float)

    @property
    def is_dated(self) -> bool:
        """Whether it is given in dates."""
        return isinstance(self.begin, pd.Timestamp) or isinstance(self.end, pd.Timestamp)

    def clock_hours(self) -> tuple[float, float]:
        """Return when it begins and ends, in hours after the midnight before its beginning."""
        begin_h = self.begin % HOURS_PER_DAY if isinstance(self.begin, float) else 0.0
        end_h = self.end if isinstance(self.end, float) else 0.0
        if end_h <= begin_h:
            end_h += HOURS_PER_DAY
        return begin_h, end_h


def parse_moment(value: object, subject: str) -> Moment:
    """Read a clock time or a date and time. `subject` names the value in an error."""
    moment = _as_moment(value)
    if moment is None:
        shown = repr(value) if isinstance(value, str) else str(value)
        remedy = 'Give a clock time such as "07:30", or a date and time such as "2025-06-01 07:30".'
        raise InputError(f"{subject} is {shown}. {remedy}")
    return moment


def parse_span(begin: object, end: object, place: str) -> Span:
    """Read the values of `from` and `to`, of which either may be None."""
    span = Span(
        begin=None if begin is None else parse_moment(begin, f"{place}: from"),
        end=None if end is None else parse_moment(end, f"{place}: to"),
    )
    if span.is_daily and span.is_dated:
        raise InputError(f"{place}: only one of from and to has a date. Give both a date, or neither.")
    if isinstance(span.begin, pd.Timestamp) and isinstance(span.end, pd.Timestamp):
        if (span.begin.tz is None) != (span.end.tz is None):
            raise InputError(f"{place}: only one of from and to has a zone. Give both a zone, or neither.")
        if span.end <= span.begin:
            remedy = "Give a later end; a date alone means its 00:00."
            raise InputError(f"{place}: to ({span.end}) is not after from ({span.begin}). {remedy}")
    return span


def parse_days(value: object, subject: str) -> list[int]:
    """Read days of the week as numbers from 1 for Monday."""
    days = _as_numbers(value, DAYS, _GROUPS_OF_DAYS)
    if not days:
        remedy = 'Give names or ranges such as "mon-fri" or ["sat", "sun"], or 1 (Monday) to 7 (Sunday).'
        raise InputError(f"{subject} is {value!r}. {remedy}")
    return days


def parse_months(value: object, subject: str) -> list[int]:
    """Read months as numbers from 1 for January."""
    months = _as_numbers(value, MONTHS, {})
    if not months:
        remedy = 'Give names or ranges such as "nov-feb" or ["jun", "jul"], or numbers from 1 to 12.'
        raise InputError(f"{subject} is {value!r}. {remedy}")
    return months


def _as_moment(value: object) -> Moment | None:
    if isinstance(value, datetime.time):
        return None if value.tzinfo else value.hour + value.minute / 60 + value.second / 3600
    if isinstance(value, Real) and not isinstance(value, bool):
        # 7.30 could mean half past seven, so only whole hours count.
        hours = float(value)
        return hours if hours.is_integer() and 0 <= hours <= HOURS_PER_DAY else None
    text = str(value).strip().lower()
    if _ISO_DATE.fullmatch(text):
        return _as_date_and_time(text)
    return _as_clock_time(text)


def _as_date_and_time(text: str) -> pd.Timestamp | None:
    ends_the_day = re.search(r"[t ]24:00", text) is not None
    try:
        moment = pd.Timestamp(re.sub(r"[t ]24:00", " 00:00", text).upper())
    except ValueError:
        return None
    if moment.year not in _YEARS:
        return None
    return moment + pd.Timedelta(days=1) if ends_the_day else moment


def _as_clock_time(text: str) -> float | None:
    match = _CLOCK_TIME.fullmatch(text)
    if match is None:
        return None
    hour = int(match["hour"])
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    hours = hour + int(match["minute"] or 0) / 60 + int(match["second"] or 0) / 3600
    return hours if hours <= HOURS_PER_DAY else None


def _as_numbers(value: object, names: tuple[str, ...], groups: dict[str, str]) -> list[int]:
    """Return the numbers that names, numbers and ranges stand for; none if any part is not understood."""
    items = value if isinstance(value, list | tuple) else [value]
    parts = [part.strip() for item in items for part in re.split("[,;]", str(item).lower())]
    numbers: set[int] = set()
    for part in parts:
        ends = [_as_number(word.strip(), names) for word in _RANGE_SIGN.split(groups.get(part, part))]
        if len(ends) > 2 or not all(ends):
            return []
        # A range may run past the end of the week or the year.
        length = (ends[-1] - ends[0]) % len(names) + 1
        numbers.update((ends[0] - 1 + offset) % len(names) + 1 for offset in range(length))
    return sorted(numbers)


def _as_number(word: str, names: tuple[str, ...]) -> int:
    """Return the number of a name, of a beginning that only one name has, or of a numeral; else 0."""
    if re.fullmatch("[0-9]{1,2}", word):
        return int(word) if int(word) <= len(names) else 0
    fitting = [number for number, name in enumerate(names, start=1) if name.startswith(word)]
    return fitting[0] if len(fitting) == 1 and len(word) > 1 else 0
