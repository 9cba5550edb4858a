"""Turns a table with a column for each step of the day, or for each day, into one with a row for each step."""

import itertools
import re
from dataclasses import replace
from typing import Any

from .headings import plain_kind
from .numbers import is_missing, readings
from .sheet import Column, Sheet
from .stamps import is_real_stamp, parse_stamp
from .units import unit_in

# A day has at least this many steps. Fewer numbered columns are more likely meters or inverters.
_FEWEST_STEPS = 23
_MOST_HOURS = 25
# The numbers of hours, half hours, quarter hours, and ten or five minutes in a day, with a change of the clocks.
_STEPS_IN_A_DAY = (24, 25, 48, 50, 96, 100, 144, 288)
_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d(:00)?( ?[ap]m)?( ?(-|to) ?\d\d?:\d\d( ?[ap]m)?)?", re.IGNORECASE)
# "7", "HE 07", "Hour 3B" or "kWh_48".
_NUMBERED = re.compile(r"(?P<name>\D*?)(?P<number>\d{1,3})[abx*]?(?P<unit> ?[(\[].*)?", re.IGNORECASE)
# "Hour 3A Q2" or "H3Q2".
_HOUR_AND_QUARTER = re.compile(r"h(our)? ?(?P<hour>\d\d?)[ab]? ?q(?P<quarter>[1-4])", re.IGNORECASE)


def with_row_for_each_step(sheet: Sheet) -> Sheet:
    """Return the sheet with its steps one below the other, as most sheets already have them."""
    by_clock = _columns_by_clock(sheet)
    if by_clock:
        return _stacked(sheet, by_clock, "time")
    by_number = _columns_by_number(sheet)
    if by_number:
        return _stacked(sheet, by_number, "hour" if len(by_number) <= _MOST_HOURS else "period")

    by_date = [(column.heading, column) for column in sheet.columns if _is_date(column.heading)]
    if by_date:
        stacked = _stacked(sheet, by_date, "date")
        day_by_day = sorted(range(len(stacked.rows)), key=lambda position: position % len(by_date))
        return stacked.with_rows(day_by_day)
    return sheet


def _is_date(heading: str) -> bool:
    return is_real_stamp(heading) and parse_stamp(heading).dates is not None


def _columns_by_clock(sheet: Sheet) -> list[tuple[str, Column]]:
    found = []
    for column in sheet.columns:
        clock = _CLOCK.search(column.heading)
        if clock and _holds_values(column):
            found.append((clock[0], column))
        quarter = _HOUR_AND_QUARTER.fullmatch(column.heading)
        if quarter:
            minute = 15 * (int(quarter["quarter"]) - 1)
            found.append((f"{int(quarter['hour']) - 1}:{minute:02}", column))
    return found if len(found) >= _FEWEST_STEPS else []


def _columns_by_number(sheet: Sheet) -> list[tuple[str, Column]]:
    by_name: dict[str, list[tuple[str, Column]]] = {}
    for column in sheet.columns:
        match = _NUMBERED.fullmatch(column.heading)
        if match and _holds_values(column):
            by_name.setdefault(match["name"], []).append((str(int(match["number"])), column))
    found = max(by_name.values(), key=len, default=[]) or _unheaded_after_date(sheet)
    if len(found) not in _STEPS_IN_A_DAY:
        return []
    # Where the rows have times of day, the numbers are those of meters.
    before_steps = [column for column in sheet.columns if column.position < found[0][1].position]
    cells = [cell for column in before_steps for cell in column.sample()[:2]]
    has_clock = any(is_real_stamp(cell) and parse_stamp(cell).clock_s for cell in cells)
    positions = {column.position for _, column in found}
    others = [column for column in sheet.columns if column.position not in positions]
    counts_hours = any(plain_kind(column.heading) in ("hour", "period") for column in others)
    # Without a day in each row, only a few rows can each be a series of one day.
    has_days = any(map(is_real_stamp, cells)) or any(plain_kind(column.heading) for column in others)
    is_by_day = has_days or len(sheet.rows) < _FEWEST_STEPS
    return found if is_by_day and not has_clock and not counts_hours else []


def _unheaded_after_date(sheet: Sheet) -> list[tuple[str, Column]]:
    """Number the columns of numbers that follow the date in a table without a header."""
    if any(column.heading for column in sheet.columns):
        return []
    from_date = itertools.dropwhile(lambda column: not is_real_stamp(column.cells[0]), sheet.columns)
    after_date = itertools.islice(from_date, 1, None)
    steps = itertools.takewhile(lambda column: bool(readings(column.cells[0])), after_date)
    return [(str(number), column) for number, column in enumerate(steps, start=1)]


def _holds_values(column: Column) -> bool:
    """Tell a step's values from the flags of quality that may stand beside them."""
    return all(is_missing(cell) or not str(cell).isalpha() for cell in column.cells[:2])


def _stacked(sheet: Sheet, labelled: list[tuple[str, Column]], heading: str) -> Sheet:
    """Put the labelled columns' cells one below the other, row by row, and repeat the other columns."""
    positions = {column.position for _, column in labelled}
    count = len(labelled)
    columns = []
    for column in sheet.columns:
        is_daily_total = re.search("total|sum|mean|average|min|max", column.heading, re.IGNORECASE)
        is_stray = not column.heading and column.position > min(positions)
        if column.position not in positions and not is_daily_total and not is_stray:
            columns.append(column._replace(cells=_each_repeated(column.cells, count)))
    first_heading = labelled[0][1].heading
    if re.search(r"\b(he|end|ending)(\b|\d)", first_heading, re.IGNORECASE):
        heading += " ending"
    columns.append(Column(heading, [label for label, _ in labelled] * len(sheet.rows)))

    unit = unit_in(re.sub(r"[\d:]+", " ", first_heading))
    side_by_side = zip(*(column.cells for _, column in labelled), strict=True)
    values = [cell for row in side_by_side for cell in row]
    columns.append(Column(f"values ({unit.label})" if unit else "values", values))
    return replace(sheet, rows=_each_repeated(sheet.rows, count), columns=columns, is_stacked=True)


def _each_repeated(items: list[Any], count: int) -> list[Any]:
    return [item for item in items for _ in range(count)]
