"""Which columns of an export give the time. Their cells tell; headings only decide among them."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .dates import NOMINAL_LEAP_YEAR, NOMINAL_YEAR
from .headings import plain_kind
from .numbers import readings
from .quantities import plain_words
from .sheet import Column, Sheet
from .stamps import is_real_stamp, is_stamp, parse_stamp
from .time_columns import TimeColumns, as_numbers, joined_dates, with_every_date
from .times import absolute_times
from .zones import UTC, zone_of_column

_END = re.compile(
    r"\b(end|ending|ende|ended|to|until|till|bis|fin|fine|til|tot|slut|eind\w*|hasta|stop|he)\b|end(time|date)"
)
_START = re.compile(r"start|begin|\b(from|von|ab|anfang|d[eé]but|fra|från|van|desde|inizio)\b")
# Times of another event than the step.
_NOT_THE_STEP = re.compile(r"creat|publi|issue|modif|updated|\brun\b|version|download|sunrise|sunset|reset")
_ZONE_HEADING = re.compile(r"zone|\btz\b|offset")
# The two ends of "13:00 - 14:00", "13:00-14:00", "2025-04-15T13:00Z/2025-04-15T14:00Z" and of "13 - 14".
_RANGES = (
    re.compile(r"(?P<start>.*\d:\d.*?)\s+(?:[-\u2013~]|to|bis)\s+(?P<end>.*\d:\d.*)"),
    re.compile(r"(?P<start>\d\d?:\d\d)[-\u2013~](?P<end>\d\d?:\d\d)"),
    re.compile(r"(?P<start>\d{4}-.*T.*)/(?P<end>\d{4}-.*)"),
)
_RANGE_OF_HOURS = re.compile(r"(?P<start>[012]?\d)\s*[-\u2013]\s*(?P<end>[012]?\d)h?")
# "01/31 13:00", "31.01. 13:00" or "Jan 31, 1:00 pm".
_WITHOUT_YEAR = re.compile(
    r"(?P<date>\d\d?[-/.]\d\d?\.?|[a-z]{3,9} \d\d?|\d\d?[- ][a-z]{3,9}),? +(?P<clock>\d\d?:\d\d.*)",
    re.IGNORECASE,
)
_LEAP_DAY = re.compile(r"(0?2|feb[a-z]*)\W29\.?|29\W(0?2|feb[a-z]*)\.?", re.IGNORECASE)
# "H01", "HE 7", and "2A" or "02*" for the hour that comes twice.
_MARKED_NUMBER = re.compile(r"(?:h|he|hour|q|sp)? ?(?P<number>\d{1,3})[abx*]?", re.IGNORECASE)
# The lengths in minutes that the numbered periods of a day may have.
_PERIOD_MINUTES = (60, 30, 15, 10, 5, 1)
_MINUTES_PER_DAY = 1440
# The clocks may add or take an hour.
_MINUTES_OF_DAYS = (23 * 60, 24 * 60, 25 * 60)
# As 1330 is half past one.
_MIDNIGHT_AS_NUMBER = 2400
# No range of times is longer, and the limit bounds the work of the patterns.
_MAX_RANGE_CHARACTERS = 160


class _Stamps(NamedTuple):
    """A column of stamps."""

    column: Column
    has_date: bool
    has_clock: bool
    has_offset: bool
    end: Column | None  # if its cells are ranges
    has_year: bool

    @property
    def words(self) -> str:
        return plain_words(self.column.heading)

    @property
    def marks_ends(self) -> bool:
        return self.end is None and says_end(self.column.heading)


def says_end(heading: str) -> bool:
    """Say whether a heading speaks of the step's end, and not of its start."""
    return _END.search(plain_words(heading)) is not None and not says_start(heading)


def says_start(heading: str) -> bool:
    """Say whether a heading speaks of the step's start."""
    return _START.search(plain_words(heading)) is not None


def find_time_columns(sheet: Sheet) -> tuple[TimeColumns | None, list[Column]]:
    """Return the columns that give the time, or None if there are none, and all the other columns."""
    stamps = []
    counters: dict[str, Column] = {}
    others = []
    unheaded_kinds = _unheaded_kinds(sheet)
    for column in sheet.columns:
        found = _as_stamps(column)
        kind = unheaded_kinds.get(column.position) or plain_kind(column.heading)
        if found:
            stamps.append(found)
        elif kind and (counter := _as_counter(column)):
            counters.setdefault(kind, counter)
        else:
            others.append(column)

    columns = _from_stamps(sheet, _of_the_steps(stamps), counters) or _from_counters(counters, date=None)
    if columns is None and len(others) > 1 and _counts_absolute_time(others[0]):
        columns = TimeColumns(clock=others.pop(0), date=None, minute=None)
    if columns is not None:
        columns = _with_zone_column(columns, others)
    return columns, others


def _as_stamps(column: Column) -> _Stamps | None:
    """Return what a column's stamps give, or None if most of its cells are not stamps."""
    sample = column.sample()
    end = None
    if sample and 2 * sum(_split_range(cell)[1] is not None for cell in sample) > len(sample):
        starts, ends = zip(*map(_split_range, column.cells), strict=True)
        end = column._replace(cells=list(ends))
        column = column._replace(cells=list(starts))
        sample = column.sample()
    has_year = not (sample and all(_WITHOUT_YEAR.fullmatch(str(cell)) for cell in sample))
    if not has_year:
        column = _with_nominal_year(column)
        sample = column.sample()
    parsed = [parse_stamp(cell) for cell in sample if is_real_stamp(cell)]
    if 2 * len(parsed) <= len(sample):
        return None
    # Eight digits may be a date, but also a meter's reading.
    is_named_otherwise = bool(column.heading) and not plain_kind(column.heading)
    if all(map(readings, sample)) and column.position > 1 and is_named_otherwise:
        return None
    return _Stamps(
        column,
        has_date=any(stamp.dates for stamp in parsed),
        has_clock=any(stamp.clock_s or not stamp.dates for stamp in parsed),
        has_offset=any(stamp.offset_s is not None for stamp in parsed),
        end=end,
        has_year=has_year,
    )


def _with_nominal_year(column: Column) -> Column:
    matches = [_WITHOUT_YEAR.fullmatch(str(cell)) for cell in column.cells]
    has_leap_day = any(match and _LEAP_DAY.fullmatch(match["date"]) for match in matches)
    year = NOMINAL_LEAP_YEAR if has_leap_day else NOMINAL_YEAR
    cells = [
        f"{match['date']} {year} {match['clock']}" if match else cell
        for cell, match in zip(column.cells, matches, strict=True)
    ]
    return column._replace(cells=cells)


def _split_range(cell: Any) -> tuple[Any, str | None]:
    if not isinstance(cell, str) or len(cell) > _MAX_RANGE_CHARACTERS:
        return cell, None
    hours = _RANGE_OF_HOURS.fullmatch(cell)
    if hours:
        return f"{hours['start']}:00", f"{hours['end']}:00"
    for pattern in _RANGES:
        match = pattern.fullmatch(cell)
        if match:
            zone = re.search(r" \([A-Z]+\)$", match["end"])
            shared_zone = zone[0] if zone and not match["start"].endswith(")") else ""
            return match["start"] + shared_zone, match["end"]
    return cell, None


def _as_counter(column: Column) -> Column | None:
    """Return a column of years, hours or the like as plain numbers, or None if it holds anything else."""
    plain = {}
    for cell in set(column.cells):
        marked = _MARKED_NUMBER.fullmatch(cell) if isinstance(cell, str) else None
        plain[cell] = marked["number"] if marked else cell
    is_month = plain_kind(column.heading) == "month"
    if not any(map(readings, plain.values())) and not is_month:
        return None
    return column._replace(cells=[plain[cell] for cell in column.cells])


def _unheaded_kinds(sheet: Sheet) -> dict[int, str]:
    """Recognise year, month, day, hour and perhaps minute or period, in the first columns of a bare table."""
    if any(column.heading for column in sheet.columns):
        return {}
    ranges = {"year": (1900, 2200), "month": (1, 12), "day": (1, 31), "hour": (0, 100), "minute": (0, 60)}
    kinds = {}
    for column, (kind, (low, high)) in zip(sheet.columns[:-1], ranges.items(), strict=False):
        numbers = as_numbers(column._replace(cells=column.sample()))
        is_whole = numbers is not None and all(str(cell).isdigit() for cell in column.sample())
        if numbers is None or not is_whole or numbers.min() < low or numbers.max() > high:
            break
        if kind == "minute" and (numbers % 5).any():
            break
        kinds[column.position] = "period" if kind == "hour" and numbers.max() > 25 else kind
    return kinds if len(kinds) >= 4 else {}


def _counts_absolute_time(column: Column) -> bool:
    """Say whether a column without a heading of the time holds evenly rising Unix times or day counts."""
    numbers = as_numbers(column)
    if numbers is None or column.heading or absolute_times(column, numbers) is None:
        return False
    return len(numbers) > 1 and bool((np.diff(numbers) > 0).all())


def _of_the_steps(stamps: list[_Stamps]) -> list[_Stamps]:
    """Leave out the times of publication, and those that all rows share, such as the export's own span."""
    stamps = [found for found in stamps if not _NOT_THE_STEP.search(found.words)] or stamps
    varying = [found for found in stamps if len(set(found.column.cells)) > 1]
    if any(found.has_date for found in varying):
        return varying
    return [found for found in stamps if found in varying or not found.has_clock] or stamps


def _from_stamps(sheet: Sheet, stamps: list[_Stamps], counters: dict[str, Column]) -> TimeColumns | None:
    full = [found for found in stamps if found.has_date and found.has_clock]
    dates = [found for found in stamps if not found.has_clock]
    clocks = [found for found in stamps if not found.has_date]
    if full:
        return _from_full_stamps(sheet, full)

    dates.sort(key=lambda found: found.marks_ends)
    date = with_every_date(dates[0].column) if dates else None
    if clocks:
        start, end = _start_and_end(clocks)
        has_year = date is not None or "year" in counters
        date = date or _date_from_counters(counters)
        return TimeColumns(start.column, date, None, end, start.marks_ends, has_year=has_year or date is None)
    if not dates:
        return None
    start, end = _start_and_end(dates)
    return _from_counters(counters, date) or TimeColumns(start.column, None, None, end)


def _from_full_stamps(sheet: Sheet, full: list[_Stamps]) -> TimeColumns:
    """Prefer the columns that leave no doubt about the zone. A local one beside them shows the site's clock."""
    in_utc = [found for found in full if zone_of_column(sheet, found.column.heading) == UTC]
    with_offsets = [found for found in full if found.has_offset]
    local_with_offsets = [found for found in with_offsets if found not in in_utc]
    chosen = local_with_offsets or in_utc or full
    start, end = _start_and_end(chosen)
    beside = [found for found in full if found not in chosen and found.marks_ends == start.marks_ends]
    local = beside[0].column if beside and chosen is in_utc else None
    return TimeColumns(start.column, None, None, end, start.marks_ends, start.has_year, local=local)


def _start_and_end(stamps: list[_Stamps]) -> tuple[_Stamps, Column | None]:
    """Return the column that places each step, and the column of the steps' ends if that is another."""
    ends = [found for found in stamps if found.marks_ends]
    starts = [found for found in stamps if not found.marks_ends]
    if not starts:
        return ends[0], None
    start = next((found for found in starts if says_start(found.column.heading)), starts[0])
    if start.end is not None or not ends:
        return start, start.end
    return start, ends[0].column


def _date_from_counters(counters: dict[str, Column]) -> Column | None:
    day = counters.get("day") or counters.get("date")
    if day is None:
        return None
    if "month" in counters:
        return joined_dates(day, counters["month"], counters.get("year"))
    return with_every_date(day, counters.get("year"))


def _from_counters(counters: dict[str, Column], date: Column | None) -> TimeColumns | None:
    """Put the time together from numbered days, hours, minutes and periods."""
    has_year = date is not None or "year" in counters
    date = date or _date_from_counters(counters)
    hour = counters.get("hour")
    minute = counters.get("minute")
    period = counters.get("period")
    if hour is None and "time" in counters:
        numbers = as_numbers(counters["time"])
        if numbers is not None and absolute_times(counters["time"], numbers) is not None:
            return TimeColumns(counters["time"], None, None)
        period = period or counters["time"]
    if minute is not None and {str(cell) for cell in minute.cells} == {"60"}:
        minute = None  # the hour's last minute, in a file whose hours count from 1

    if hour is not None:
        if period is not None and minute is None:
            minute = _minutes_past_the_hour(period)
        marks_ends = says_end(hour.heading)
        clock = hour._replace(heading=hour.heading if plain_kind(hour.heading) else "hour")
        return TimeColumns(clock, date, minute, None, marks_ends, has_year or date is None, counts="hour")
    if period is not None and date is not None:
        minutes = _minutes_of_periods(period, date)
        if minutes is None:
            return None
        return TimeColumns(minutes, date, None, has_year=has_year, counts="period")
    if minute is not None:
        return TimeColumns(minute, date, None, has_year=has_year or date is None, counts="minute")
    if date is not None and has_year and len(set(date.cells)) == len(date.cells) and is_stamp(date.cells[0]):
        return TimeColumns(date, None, None)
    return None


def _minutes_past_the_hour(period: Column) -> Column | None:
    """Read the periods 1 to 4 within each hour as its quarters, and likewise 2, 6 or 12 of them."""
    numbers = as_numbers(period)
    if numbers is None or numbers.min() != 1 or numbers.max() not in (2, 4, 6, 12):
        return None
    return period._replace(cells=((numbers - 1) * 60 / numbers.max()).tolist())


def _minutes_of_periods(period: Column, date: Column) -> Column | None:
    """Read a day's numbered periods as minutes since midnight. Their number in a day gives their length."""
    numbers = as_numbers(period)
    if numbers is None:
        return None
    spells_clock = _MINUTES_PER_DAY < numbers.max() <= _MIDNIGHT_AS_NUMBER and (numbers % 100 < 60).all()
    if spells_clock:
        return period._replace(cells=[f"{number // 100:.0f}:{number % 100:02.0f}" for number in numbers])
    is_part_of_day = numbers.max() <= 1 and (numbers % 1).any()
    if is_part_of_day:
        return period._replace(cells=np.round(numbers * _MINUTES_PER_DAY).tolist())

    counted_from_0 = numbers - min(numbers.min(), 1)
    periods_in_day = counted_from_0.max() + 1
    rows_in_day = max(Counter(date.cells).values())
    for minutes in _PERIOD_MINUTES:
        if periods_in_day * minutes in _MINUTES_OF_DAYS and rows_in_day > periods_in_day / 2:
            return period._replace(cells=(counted_from_0 * minutes).tolist())
    return None


def _with_zone_column(columns: TimeColumns, others: list[Column]) -> TimeColumns:
    """Attach a column that gives each row's zone."""
    for column in others:
        if _ZONE_HEADING.search(plain_words(column.heading)) and column.cells[0] is not None:
            is_abbreviation = all(is_stamp(f"0:00 {cell}") for cell in set(column.cells))
            if is_abbreviation or re.search(r"time ?zone|\btz\b", plain_words(column.heading)):
                return columns._replace(zone=column)
    return columns
