"""From the time columns of a sheet to each row's date, time of day and offset from UTC.

Every array here has one entry for each row of data, in the order of the rows.
"""

import re
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Float, Int
from ..._core.errors import InputError
from .dates import (
    DAY_FIRST,
    MONTH_FIRST,
    NOMINAL_LEAP_YEAR,
    NOMINAL_YEAR,
    ORDERS,
    YEAR_FIRST,
    Date,
    day_number,
)
from .headings import time_kind
from .numbers import readings
from .sheet import Column, Sheet, as_export
from .sources import OWN_LAYOUT, Source
from .stamps import DAY_S, MINUTE_S, Stamp, is_stamp, parse_stamp
from .time_columns import (
    MAX_DAY_COUNT,
    MIN_DAY_COUNT,
    NOMINAL_DAY,
    SPREADSHEET_DAY_ZERO,
    TimeColumns,
    as_numbers,
)
from .zones import zone_in

_MINUTES_PER_HOUR = 60
_MINUTES_PER_DAY = 1440
# The lengths of the days on which the clocks change.
_SHORTEST_DAY_H = 23
_LONGEST_DAY_H = 25
# A number between these is a Unix time, from 1998 to 2096.
_MIN_UNIX_S = 9e8
_MAX_UNIX_S = 4e9
# A number from here on is no count of hours or minutes, but may be a date such as 20250415.
_MAX_CLOCK_NUMBER = 1e6
# A time without a date may run on for many days, but must stay within the range of pandas' times.
_MAX_UNDATED_CLOCK_S = 10_000 * DAY_S
_DAMAGED = "Check that the file is complete and undamaged."

# The start of "2025041513", which could also pass for a Unix time.
_COMPACT_DATE = re.compile(
    r"""
    (?P<year>  20\d\d )
    (?P<month> 0[1-9] | 1[0-2] )
    (?P<day>   [0-3]\d )
    """,
    re.VERBOSE,
)
# A heading may spell out the order of day and month, as "Date (MM/DD/YYYY)" does.
_ORDER_BY_FORMAT = {
    re.compile(r"\b(dd|tt|jj)\W?mm\W?(yy|jj|aa)", re.IGNORECASE): DAY_FIRST,
    re.compile(r"\bmm\W?dd\W?yy", re.IGNORECASE): MONTH_FIRST,
}


class Calendar(Enum):
    """How much a file says of its dates."""

    DATED = "dated"
    TYPICAL = "typical"  # months and days that stand for any year
    CLOCK = "clock"  # times of day, counted from NOMINAL_DAY
    NONE = "none"  # no times at all


@dataclass(frozen=True)
class Times:
    """One reading of the time columns."""

    day: Int  # since 1970
    clock_s: Int  # since that day's midnight
    offset_s: Int | None = None  # ahead of UTC, if the cells say
    calendar: Calendar = Calendar.DATED
    counts_hours: bool = False  # the clock is a numbering of the day's hours, which may run to 25
    marks_ends: bool = False  # the times are those of the steps' ends
    length_s: Int | None = None  # of each step, if the file gives both its ends
    notes: tuple[str, ...] = ()

    @property
    def local_s(self) -> Int:
        """The seconds since 1970 on the local clock."""
        return self.day * DAY_S + self.clock_s


def candidate_times(sheet: Sheet, columns: TimeColumns, source: Source) -> dict[str, Times]:
    """Return every distinct reading of the times, by its order of day and month.

    Times that have no such order have one reading, under the empty name.
    """
    clock = columns.clock
    numbers = as_numbers(clock)
    if numbers is not None and columns.date is None:
        absolute = absolute_times(clock, numbers)
        if absolute is not None:
            return {"": _with_meaning_of_stamps(absolute, columns, source)}

    are_starts = columns.counts == "period"
    if numbers is not None and (np.abs(numbers) < _MAX_CLOCK_NUMBER).all():
        stamps = []
        clock_s, counts_from_one = _clock_from_numbers(sheet, columns, numbers, source)
        are_starts = are_starts or counts_from_one
        if columns.minute is not None:
            clock_s = clock_s + _minutes_s(sheet, columns.minute)
    else:
        stamps = _parse_stamps(sheet, clock)
        clock_s = _clock_from_stamps(sheet, clock, stamps)
        are_starts = False
    offset_s = _offsets_s(sheet, columns, stamps, source)

    calendar = Calendar.DATED if columns.has_year else Calendar.TYPICAL
    if any(stamp.dates for stamp in stamps):
        days_by_order = _days_by_order(sheet, clock, stamps, source)
    elif columns.date is not None:
        days_by_order = _days_by_order(sheet, columns.date, _parse_stamps(sheet, columns.date), source)
    else:
        days_by_order = {"": NOMINAL_DAY + _midnights_passed(clock_s)}
        # The hours of a whole year count from 1 January.
        days = np.ptp(days_by_order[""] * DAY_S + clock_s) / DAY_S
        calendar = Calendar.TYPICAL if 364 < days < 366 else Calendar.CLOCK
        if days >= 365 and calendar is Calendar.TYPICAL and source.name != OWN_LAYOUT:
            days_by_order[""] += day_number(Date(NOMINAL_LEAP_YEAR, month=1, day=1)) - NOMINAL_DAY

    end_stamps = []
    if columns.end is not None:
        # Most ends are the next row's start, which is parsed already.
        end_stamps = _parse_stamps(sheet, columns.end, known=dict(zip(clock.cells, stamps, strict=False)))
    candidates = {}
    for order, day in days_by_order.items():
        times = Times(day, clock_s, offset_s, calendar, counts_hours=not stamps)
        if end_stamps:
            times = replace(times, length_s=_lengths_s(times, end_stamps, order))
        if not are_starts:
            times = _with_meaning_of_stamps(times, columns, source)
        candidates[order] = _as_typical_year(times)
    return candidates


# Starts and ends


def _with_meaning_of_stamps(times: Times, columns: TimeColumns, source: Source) -> Times:
    """Decide whether the times are the steps' starts or their ends."""
    stated = source.options.get("stamps")
    if times.length_s is not None:
        note = "It gives both ends of each step, so the option stamps is not needed."
        return replace(times, notes=(note,)) if stated == "end" else times
    is_export = source.name != OWN_LAYOUT
    if is_export and columns.date is not None:
        times = _with_midnight_at_24(times)
    if stated is not None or columns.marks_ends:
        return replace(times, marks_ends=stated != "start")
    distinct_s = np.unique(times.local_s)
    if len(distinct_s) < 2 or re.search("start|begin", columns.clock.heading, re.IGNORECASE):
        return times

    step_s = distinct_s[1] - distinct_s[0]
    first_clock_s = times.clock_s[times.local_s.argmin()]
    writes_24 = times.clock_s.max() == DAY_S and times.clock_s.min() > 0
    # 23:59 stands for midnight too.
    fills_whole_days = first_clock_s == step_s < DAY_S and -distinct_s[-1] % DAY_S <= MINUTE_S
    if writes_24 or (fills_whole_days and is_export):
        note = "The times run from one step after midnight to midnight, so they mark the ends of the steps."
        return replace(times, marks_ends=True, notes=(note,))
    if fills_whole_days or (is_export and first_clock_s == step_s < DAY_S):
        note = f"The times are read as the steps' starts. If they are the ends, add {source.option('stamps', 'end')}."
        return replace(times, notes=(note,))
    return times


def _with_midnight_at_24(times: Times) -> Times:
    """Read a 00:00 that closes the rows of its date as 24:00."""
    follows_evening = np.zeros(len(times.day), dtype=bool)
    follows_evening[1:] = (np.diff(times.day) == 0) & (times.clock_s[:-1] > DAY_S / 2)
    return replace(times, clock_s=np.where(follows_evening & (times.clock_s == 0), DAY_S, times.clock_s))


def _lengths_s(starts: Times, ends: list[Stamp], order: str) -> Int | None:
    """Return the time from each start to its end, on the clock."""
    end_clock_s = np.array([stamp.clock_s or 0 for stamp in ends])
    end_day = _leading_days(ends, order)
    if len(end_day) == len(ends):
        length_s = np.array(end_day) * DAY_S + end_clock_s - starts.local_s
        # The end of the last step may be written as 00:00 of its own date.
        length_s = np.where((length_s < 0) & (end_clock_s == 0), length_s + DAY_S, length_s)
    else:
        length_s = (end_clock_s - starts.clock_s) % DAY_S
    # An end such as 00:14 or 00:59:59 names the step's last minute or second.
    length_s = np.where(length_s % MINUTE_S == MINUTE_S - 1, length_s + 1, length_s)
    length_s = np.where(length_s % (5 * MINUTE_S) == 4 * MINUTE_S, length_s + MINUTE_S, length_s)
    return length_s if starts.clock_s.any() and (length_s > 0).any() else None


def _as_typical_year(times: Times) -> Times:
    """Move months that follow each other, but come from different years, into one nominal year."""
    dates = pd.DatetimeIndex(times.day.astype("datetime64[D]"))
    changes_year = np.diff(dates.year) != 0
    goes_to_next_month = np.diff(dates.month) == 1
    if times.calendar is not Calendar.DATED or not (changes_year & goes_to_next_month).any():
        return times
    has_leap_day = ((dates.month == 2) & (dates.day == 29) & (times.clock_s > 0)).any()
    year = NOMINAL_LEAP_YEAR if has_leap_day else NOMINAL_YEAR
    months = np.datetime64(f"{year}-01") + (dates.month.to_numpy() - 1)
    day = months.astype("datetime64[D]").astype(np.int64) + dates.day.to_numpy() - 1
    if day[-1] < day[-2] and times.clock_s[-1] == 0:
        day[-1] = day[-2] + 1  # the midnight that ends the year
    if (np.diff(day) < 0).any():
        return times
    return replace(times, day=day, calendar=Calendar.TYPICAL)


# Times that are written as numbers


def absolute_times(column: Column, numbers: Float) -> Times | None:
    """Read spreadsheet day counts, or Unix seconds or milliseconds. Return None for other numbers."""
    if time_kind(column.heading) in ("hour", "minute") or all(map(_is_compact_date, column.cells)):
        return None
    if _all_between(numbers, MIN_DAY_COUNT, MAX_DAY_COUNT):
        # A fraction of a day is seldom exact, so it is rounded to the minute.
        minutes = np.round((numbers + SPREADSHEET_DAY_ZERO) * _MINUTES_PER_DAY).astype(np.int64)
        seconds = minutes * MINUTE_S
        return Times(day=seconds // DAY_S, clock_s=seconds % DAY_S)
    for ticks_per_s in (1, 1000):
        if _all_between(numbers, _MIN_UNIX_S * ticks_per_s, _MAX_UNIX_S * ticks_per_s):
            seconds = np.round(numbers / ticks_per_s).astype(np.int64)
            return Times(day=seconds // DAY_S, clock_s=seconds % DAY_S, offset_s=np.zeros_like(seconds))
    return None


def _all_between(numbers: Float, low: float, high: float) -> bool:
    return bool(((numbers > low) & (numbers < high)).all())


def _is_compact_date(cell: Any) -> bool:
    return bool(_COMPACT_DATE.match(str(cell))) and is_stamp(cell)


def _clock_from_numbers(
    sheet: Sheet, columns: TimeColumns, numbers: Float, source: Source
) -> tuple[Int, bool]:
    """Return the seconds in a count of hours or minutes, and whether hours from 1 were moved to start at 0."""
    column = columns.clock
    kind = columns.counts or time_kind(column.heading)
    smallest = numbers.min()
    largest = numbers.max()
    if smallest < 0:
        raise sheet.fault(int(numbers.argmin()), "the time is negative.", column)
    if kind in ("minute", "period"):
        return np.round(numbers * MINUTE_S).astype(np.int64), False

    # Without a unit, 0 to 95 may be quarter hours, and 0.5 may be noon.
    has_fractions = (numbers % 1).any()
    may_be_days = kind == "date" or (largest <= 1 and has_fractions)
    if kind != "hour" and (may_be_days or largest > _LONGEST_DAY_H):
        raise sheet.fault(
            int(numbers.argmax()),
            f"the unit of {largest:g} is unknown. It may count hours, minutes or steps. {as_export(source)}",
            column,
        )

    # Where the hours count from 1, hour 1 starts at midnight.
    is_whole_day_from_one = smallest == 1 and largest >= _SHORTEST_DAY_H
    ends_a_date_at_24 = columns.date is not None and smallest > 0 and largest == 24
    counts_from_one = is_whole_day_from_one or ends_a_date_at_24 or columns.marks_ends
    if "stamps" in source.options:
        counts_from_one = source.options["stamps"] == "end" and columns.minute is None
    counts_from_one = bool(counts_from_one and not has_fractions)
    hours = numbers - 1 if counts_from_one else numbers
    minutes = np.round(hours * _MINUTES_PER_HOUR).astype(np.int64)
    return minutes * MINUTE_S, counts_from_one


def _minutes_s(sheet: Sheet, column: Column) -> Int:
    """Return a column of minutes past the hour, in seconds."""
    not_a_number = -1
    minutes = np.array([readings(cell).get(".", not_a_number) for cell in column.cells])
    is_wrong = (minutes < 0) | (minutes > _MINUTES_PER_HOUR)
    if is_wrong.any():
        raise sheet.fault(int(is_wrong.argmax()), "the minute is no number from 0 to 59.", column)
    return np.round(minutes * MINUTE_S).astype(np.int64)


# Times that are written as dates and times of day


def _parse_stamps(sheet: Sheet, column: Column, known: dict[Any, Stamp] | None = None) -> list[Stamp]:
    stamps = dict(known or {})
    for cell in column.cells:
        if cell in stamps:
            continue
        try:
            stamps[cell] = parse_stamp(cell)
        except ValueError:
            raise _not_a_time(sheet, column, column.cells.index(cell)) from None
    return [stamps[cell] for cell in column.cells]


def _not_a_time(sheet: Sheet, column: Column, row: int) -> InputError:
    if readings(column.cells[row]):
        # In a column of hour numbers, the culprit is the first cell that is not one.
        rows_of_text = (position for position, cell in enumerate(column.cells) if not readings(cell))
        row = max(row, next(rows_of_text, 0))
    cell = column.cells[row]
    complaint = "the time is blank" if cell is None else f"{str(cell)[:40]!r} is not a date or time"
    return sheet.fault(row, f"{complaint}. {_DAMAGED}", column)


def _clock_from_stamps(sheet: Sheet, column: Column, stamps: list[Stamp]) -> Int:
    """Return the seconds since midnight. A date alone stands for its midnight."""
    for row, stamp in enumerate(stamps):
        latest_s = DAY_S if stamp.dates else _MAX_UNDATED_CLOCK_S
        if not 0 <= (stamp.clock_s or 0) <= latest_s:
            raise sheet.fault(row, f"{column.cells[row]} is not a time of day. {_DAMAGED}", column)

    return np.array([stamp.clock_s or 0 for stamp in stamps])


def _offsets_s(sheet: Sheet, columns: TimeColumns, stamps: list[Stamp], source: Source) -> Int | None:
    """Return the offsets from UTC that the cells give, or None."""
    is_missing = [stamp.offset_s is None for stamp in stamps]
    if all(is_missing) and columns.zone is not None:
        names = set(columns.zone.cells)
        if not all(is_stamp(f"0:00 {name}") for name in names) or len(names) == 1:
            return None
        offset_by_name = {name: parse_stamp(f"0:00 {name}").offset_s for name in names}
        return np.array([offset_by_name[name] for name in columns.zone.cells])
    if all(is_missing):
        return None
    if not any(is_missing):
        return np.array([stamp.offset_s for stamp in stamps])
    # Some exports name the zone only beside a change of the clocks, and else in their heading.
    if "zone" in source.options or zone_in(columns.clock.heading):
        return None
    complaint = (
        f"the time has no zone, as other rows do. Add {source.option('zone', 'Europe/Berlin')} or the like."
    )
    raise sheet.fault(is_missing.index(True), complaint, columns.clock)


# The days


def _midnights_passed(clock_s: Int) -> Int:
    """Count the midnights in times without a date. Rows that are merely out of order pass none."""
    change_s = np.diff(clock_s, prepend=clock_s[0])
    goes_back = change_s < 0
    passes_midnight = (change_s < -DAY_S / 2) & (change_s > -DAY_S)
    if (passes_midnight == goes_back).all():
        return np.cumsum(passes_midnight)
    return np.zeros_like(clock_s)


def _days_by_order(sheet: Sheet, column: Column, stamps: list[Stamp], source: Source) -> dict[str, Int]:
    """Return the days since 1970 under each order that fits every row and gives days of its own."""
    found: dict[str, Int] = {}
    furthest_row = 0
    for order in _allowed_orders(column, source):
        days = _leading_days(stamps, order)
        if len(days) < len(stamps):
            furthest_row = max(furthest_row, len(days))
        elif not any(np.array_equal(days, other) for other in found.values()):
            found[order] = np.array(days)
    if not found:
        # The order that got furthest is the likeliest, so the row that stopped it is the culprit.
        raise sheet.fault(
            furthest_row,
            f"{str(column.cells[furthest_row])!r} is not a date in the order of the other rows "
            f"or of the option day_first. {_DAMAGED}",
            column,
        )
    return found


def _allowed_orders(column: Column, source: Source) -> tuple[str, ...]:
    if "day_first" in source.options:
        return (DAY_FIRST,) if source.options["day_first"] else (MONTH_FIRST, YEAR_FIRST)
    for pattern, order in _ORDER_BY_FORMAT.items():
        if pattern.search(column.heading) and source.name != OWN_LAYOUT:
            return (order,)
    return ORDERS


def _leading_days(stamps: list[Stamp], order: str) -> list[int]:
    """Return the days since 1970, up to the first stamp that is no date in this order."""
    days = []
    for stamp in stamps:
        if not stamp.dates or order not in stamp.dates:
            break
        try:
            days.append(day_number(stamp.dates[order]))
        except ValueError:
            break
    return days
