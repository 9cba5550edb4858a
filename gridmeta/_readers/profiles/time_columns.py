"""Which columns of a sheet give the time, and which of them is the date and which the clock."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import listing
from .dates import NOMINAL_LEAP_YEAR, NOMINAL_YEAR, Date, day_number
from .headings import time_kind
from .numbers import readings
from .sheet import Column, Sheet, as_export
from .sources import Source
from .stamps import is_stamp, parse_stamp

# The date of profiles that give none: a Monday, far from any change of the clocks.
_NOMINAL_DATE = Date(year=NOMINAL_YEAR, month=1, day=1)
NOMINAL_DAY = day_number(_NOMINAL_DATE)

# Spreadsheets count days from 30 December 1899; here that is in days since 1970.
SPREADSHEET_DAY_ZERO = -25_569
# A number between these is such a count, of a day from 1982 to 2119.
MIN_DAY_COUNT = 30_000
MAX_DAY_COUNT = 80_000
# A number up to this one counts the days of the horizon.
_MAX_DAY_OF_HORIZON = 366

_COUNTER_HEADINGS = ("", "index", "step", "#", "no", "no.", "nr")


class TimeColumns(NamedTuple):
    """The columns that give the time."""

    clock: Column  # times of day, or numbers of hours or minutes; its cells may hold the date too
    date: Column | None  # if the date has a column of its own
    minute: Column | None  # if the minutes have one beside the clock
    end: Column | None = None  # the steps' ends, beside their starts
    marks_ends: bool = False  # the clock's heading says that it gives the steps' ends
    has_year: bool = True  # false for months and days alone
    counts: str | None = None  # what a clock of numbers counts: "hour", "minute", or "period" as minutes
    local: Column | None = None  # local times, beside a clock in UTC
    zone: Column | None = None  # the name of each row's zone


def split_columns(sheet: Sheet, source: Source) -> tuple[dict[str, Column], list[Column]]:
    """Return the columns that give the time, by their `time_kind`, and those that hold values."""
    by_kind: dict[str, Column] = {}
    value_columns = []
    for column in sheet.columns:
        if _is_row_counter(column) and _another_gives_time(sheet, column):
            continue
        kind = time_kind(column.heading)
        if kind is None:
            value_columns.append(column)
        elif kind in by_kind:
            raise sheet.header_fault(
                f"the columns {by_kind[kind].heading!r} and {column.heading!r} both give the time. "
                f"{as_export(source)}"
            )
        else:
            by_kind[kind] = column
    # Each step ends where the next one starts, so the ends count only where no starts are given.
    ends = by_kind.pop("end", None)
    gives_clock = by_kind.keys() & {"time", "hour", "minute"}
    if ends is not None and not gives_clock and (not by_kind or len(set(ends.cells)) > 1):
        by_kind["hour" if "hour" in ends.heading.lower() else "time"] = ends

    if not by_kind and value_columns:
        first = value_columns[0]
        if not first.heading or is_stamp(first.cells[0]):
            by_kind["time"] = value_columns.pop(0)
    if not by_kind:
        headings = listing(column.heading for column in value_columns)
        raise sheet.header_fault(f"none of the columns ({headings}) gives the time. {as_export(source)}")
    return by_kind, value_columns


def _is_row_counter(column: Column) -> bool:
    """Say whether a column only numbers the rows, from 0 or from 1."""
    if column.heading.lower() not in _COUNTER_HEADINGS:
        return False
    numbers = [readings(cell).get(".") for cell in column.cells]
    return any(numbers == list(range(start, start + len(numbers))) for start in (0, 1))


def _another_gives_time(sheet: Sheet, column: Column) -> bool:
    return any(time_kind(other.heading) for other in sheet.columns if other is not column)


def choose_time_columns(sheet: Sheet, by_kind: dict[str, Column]) -> TimeColumns:
    """Give each column of the time its role. Separate years, months and days become one column of dates."""
    date = by_kind.get("date")
    clock = by_kind.get("time") or by_kind.get("hour") or by_kind.get("minute")
    if date is None and "time" in by_kind and "hour" in by_kind and _holds_dates_only(by_kind["time"]):
        date = by_kind["time"]
        clock = by_kind["hour"]
    has_year = True
    if date is not None and "month" in by_kind and as_numbers(date) is not None:
        date = joined_dates(date, by_kind["month"], by_kind.get("year"))
        has_year = "year" in by_kind

    if clock is None:
        if date is None:
            raise sheet.header_fault(
                "no column gives the day or the hour. Give a file with a row for each step."
            )
        return TimeColumns(clock=date, date=None, minute=None, has_year=has_year)
    if date is not None:
        date = with_every_date(date)
    minute = by_kind.get("minute")
    heading = clock.heading.lower()
    marks_ends = "ending" in heading or heading == "he" or time_kind(heading) == "end"
    counts = "hour" if clock is by_kind.get("hour") else time_kind(heading)
    return TimeColumns(clock, date, None if minute is clock else minute, None, marks_ends, has_year, counts)


def as_numbers(column: Column) -> Float | None:
    """Return the column's numbers, or None if any cell is not one."""
    numbers = {}
    for cell in dict.fromkeys(column.cells):
        found = readings(cell)
        if not found:
            return None
        # Among times, 1.250 is an hour and a quarter, and not a thousand and more.
        numbers[cell] = min(found.values(), key=abs)
    return np.array([numbers[cell] for cell in column.cells])


def _holds_dates_only(column: Column) -> bool:
    distinct_cells = set(column.cells) - {None}
    return all(is_stamp(cell) and not parse_stamp(cell).clock_s for cell in distinct_cells)


def joined_dates(days: Column, months: Column, years: Column | None) -> Column:
    """Return one column of dates. Without years, they fall in a nominal one."""
    month_and_day = list(zip(months.cells, days.cells, strict=True))
    has_leap_day = any(
        str(month).lstrip("0") == "2" and str(day) == "29" for month, day in set(month_and_day)
    )
    nominal_year = NOMINAL_LEAP_YEAR if has_leap_day else NOMINAL_YEAR
    year_cells = years.cells if years else [nominal_year] * len(days.cells)
    cells = [f"{year}-{month}-{day}" for year, (month, day) in zip(year_cells, month_and_day, strict=True)]
    return Column(days.heading, cells)


def with_every_date(column: Column, years: Column | None = None) -> Column:
    """Fill in the blanks, because people write a day's date once, in its first row."""
    cells = []
    latest = None
    for position, cell in enumerate(column.cells):
        if cell is not None:
            latest = cell
        cells.append(_spelt_as_date(latest, years.cells[position] if years else NOMINAL_YEAR))
    return Column(column.heading, cells)


@functools.lru_cache
def _spelt_as_date(cell: Any, year: Any) -> Any:
    """Spell a spreadsheet's day count, or the number of a day in the year, as a date."""
    number = readings(cell).get(".")
    if number is None or not number.is_integer():
        return cell
    if 0 <= number <= _MAX_DAY_OF_HORIZON and re.fullmatch(r"(19|20)\d\d", str(year)):
        day_zero = day_number(Date(int(year), month=1, day=1)) - 1
    elif MIN_DAY_COUNT < number < MAX_DAY_COUNT:
        day_zero = SPREADSHEET_DAY_ZERO
    else:
        return cell
    return str(np.datetime64(day_zero + int(number), "D"))
