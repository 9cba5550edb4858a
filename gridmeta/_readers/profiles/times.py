"""From the time columns of a sheet to each row's date, time of day and offset from UTC.

Every array here has one entry for each row of data, in the order of the rows.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Float, Int
from ..._core.errors import InputError
from .dates import ORDERS, day_number
from .headings import time_kind
from .numbers import readings
from .sheet import Column, Sheet
from .stamps import DAY_S, MINUTE_S, Stamp, is_stamp, parse_stamp
from .time_columns import (
    MAX_DAY_COUNT,
    MIN_DAY_COUNT,
    NOMINAL_DAY,
    SPREADSHEET_DAY_ZERO,
    TimeColumns,
    as_numbers,
)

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

# The start of "2025041513", which could also pass for a Unix time.
_COMPACT_DATE = re.compile(
    r"""
    (?P<year>  20\d\d )
    (?P<month> 0[1-9] | 1[0-2] )
    (?P<day>   [0-3]\d )
    """,
    re.VERBOSE,
)
# The heading "time (utc)".
_NAMES_UTC = re.compile(
    r"""
    (?<![a-z]) (utc|gmt)
    (?! [a-z] | \s* [-+] )  # but not "utc+1"
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Times:
    """One reading of the time columns."""

    day: Int  # since 1970
    clock_s: Int  # since that day's midnight
    offset_s: Int | None = None  # ahead of UTC, if the file says
    is_dated: bool = True  # if not, the days count from NOMINAL_DAY
    counts_hours: bool = False  # the clock is a numbering of the day's hours, which may run to 25

    @property
    def local_s(self) -> Int:
        """The seconds since 1970 on the local clock."""
        return self.day * DAY_S + self.clock_s


def candidate_times(sheet: Sheet, columns: TimeColumns) -> dict[str, Times]:
    """Return every distinct reading of the times, by its order of day and month.

    Times that have no such order have one reading, under the empty name.
    """
    clock = columns.clock
    numbers = as_numbers(clock)
    if numbers is not None and columns.date is None:
        absolute = _absolute_times(clock, numbers)
        if absolute is not None:
            return {"": absolute}

    if numbers is not None and (np.abs(numbers) < _MAX_CLOCK_NUMBER).all():
        stamps = []
        clock_s = _clock_from_numbers(sheet, columns, numbers)
        if columns.minute is not None:
            clock_s = clock_s + _minutes_s(sheet, columns.minute)
    else:
        stamps = _parse_stamps(sheet, clock)
        clock_s = _clock_from_stamps(sheet, clock, stamps)
    offset_s = _offsets_s(sheet, clock, stamps)

    if any(stamp.dates for stamp in stamps):
        days_by_order = _days_by_order(sheet, clock, stamps)
    elif columns.date is not None:
        days_by_order = _days_by_order(sheet, columns.date, _parse_stamps(sheet, columns.date))
    else:
        day = NOMINAL_DAY + _midnights_passed(clock_s)
        return {"": Times(day, clock_s, offset_s, is_dated=False)}
    return {
        order: Times(day, clock_s, offset_s, counts_hours=not stamps) for order, day in days_by_order.items()
    }


def _gives_ends(column: Column) -> bool:
    """Say whether the column gives each step's end, as "hour ending" and its short form "HE" do."""
    heading = column.heading.lower()
    return "ending" in heading or heading == "he"


# Times that are written as numbers


def _absolute_times(column: Column, numbers: Float) -> Times | None:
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


def _clock_from_numbers(sheet: Sheet, columns: TimeColumns, numbers: Float) -> Int:
    """Return the start of each step in seconds, from a count of hours or minutes."""
    column = columns.clock
    kind = time_kind(column.heading)
    smallest = numbers.min()
    largest = numbers.max()
    if smallest < 0:
        raise sheet.fault(int(numbers.argmin()), "the time is negative. Count from 0 or 1.", column)
    if kind == "minute":
        return np.round(numbers * MINUTE_S).astype(np.int64)

    # Without a unit, 0 to 95 may be quarter hours, and 0.5 may be noon.
    has_fractions = (numbers % 1).any()
    may_be_days = kind == "date" or (largest <= 1 and has_fractions)
    if kind != "hour" and (may_be_days or largest > _LONGEST_DAY_H):
        raise sheet.fault(
            int(numbers.argmax()),
            f"the unit of {largest:g} is unknown. Head the column 'hour' or 'minute', or give times.",
            column,
        )

    # Where the hours count from 1, hour 1 starts at midnight.
    is_whole_day_from_one = smallest == 1 and largest >= _SHORTEST_DAY_H
    ends_a_date_at_24 = columns.date is not None and smallest > 0 and largest == 24
    counts_from_one = is_whole_day_from_one or ends_a_date_at_24 or _gives_ends(column)
    hours = numbers - 1 if counts_from_one and not has_fractions else numbers
    minutes = np.round(hours * _MINUTES_PER_HOUR).astype(np.int64)
    return minutes * MINUTE_S


def _minutes_s(sheet: Sheet, column: Column) -> Int:
    """Return a column of minutes past the hour, in seconds."""
    not_a_number = -1
    minutes = np.array([readings(cell).get(".", not_a_number) for cell in column.cells])
    is_wrong = (minutes < 0) | (minutes > _MINUTES_PER_HOUR)
    if is_wrong.any():
        raise sheet.fault(int(is_wrong.argmax()), "give the minute as a number from 0 to 59.", column)
    return np.round(minutes * MINUTE_S).astype(np.int64)


# Times that are written as dates and times of day


def _parse_stamps(sheet: Sheet, column: Column) -> list[Stamp]:
    stamps = []
    for row, cell in enumerate(column.cells):
        try:
            stamps.append(parse_stamp(cell))
        except ValueError:
            raise _not_a_time(sheet, column, row) from None
    return stamps


def _not_a_time(sheet: Sheet, column: Column, row: int) -> InputError:
    if readings(column.cells[row]):
        # In a column of hour numbers, the culprit is the first cell that is not one.
        rows_of_text = (position for position, cell in enumerate(column.cells) if not readings(cell))
        row = max(row, next(rows_of_text, 0))
    cell = column.cells[row]
    complaint = "the time is blank" if cell is None else f"{str(cell)[:40]!r} is not a date or time"
    return sheet.fault(row, f"{complaint}. Write it as 2025-04-15 13:00.", column)


def _clock_from_stamps(sheet: Sheet, column: Column, stamps: list[Stamp]) -> Int:
    """Return the start of each step in seconds since midnight. A date alone stands for its midnight."""
    for row, stamp in enumerate(stamps):
        latest_s = DAY_S if stamp.dates else _MAX_UNDATED_CLOCK_S
        if not 0 <= (stamp.clock_s or 0) <= latest_s:
            raise sheet.fault(row, f"{column.cells[row]} is not a time of day. Mend it.", column)

    clock_s = np.array([stamp.clock_s or 0 for stamp in stamps])
    if _gives_ends(column):
        steps_s = np.diff(np.unique(clock_s))
        if steps_s.size:
            return clock_s - steps_s.min()
    return clock_s


def _offsets_s(sheet: Sheet, column: Column, stamps: list[Stamp]) -> Int | None:
    """Return the offsets from UTC that the cells or the heading give, or None."""
    is_missing = [stamp.offset_s is None for stamp in stamps]
    if all(is_missing):
        if _NAMES_UTC.search(column.heading.lower()):
            return np.zeros(len(column.cells), dtype=np.int64)
        return None
    if any(is_missing):
        raise sheet.fault(is_missing.index(True), "the time has no zone, as other rows do. Add it.", column)
    return np.array([stamp.offset_s for stamp in stamps])


# The days


def _midnights_passed(clock_s: Int) -> Int:
    """Count the midnights in times without a date. Rows that are merely out of order pass none."""
    change_s = np.diff(clock_s, prepend=clock_s[0])
    goes_back = change_s < 0
    passes_midnight = (change_s < -DAY_S / 2) & (change_s > -DAY_S)
    if (passes_midnight == goes_back).all():
        return np.cumsum(passes_midnight)
    return np.zeros_like(clock_s)


def _days_by_order(sheet: Sheet, column: Column, stamps: list[Stamp]) -> dict[str, Int]:
    """Return the days since 1970 under each order that fits every row and gives days of its own."""
    found: dict[str, Int] = {}
    furthest_row = 0
    for order in ORDERS:
        days = _leading_days(stamps, order)
        if len(days) < len(stamps):
            furthest_row = max(furthest_row, len(days))
        elif not any(np.array_equal(days, other) for other in found.values()):
            found[order] = np.array(days)
    if not found:
        # The order that got furthest is the likeliest, so the row that stopped it is the culprit.
        raise sheet.fault(
            furthest_row,
            f"{str(column.cells[furthest_row])!r} is not a date in the spelling of the other rows. "
            "Write it as 2025-04-15 13:00.",
            column,
        )
    return found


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
