"""From the time columns of a sheet to each row's date, time of day and offset from UTC."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.errors import InputError, listing
from .numbers import readings
from .sheet import Column, Sheet, time_kind
from .stamps import DAY_S, Stamp, day_number, stamp

# The date of profiles that give none: a Monday, far from any change of the clocks.
NOMINAL_DAY = day_number((2001, 1, 1))
_SPREADSHEET_DAY_ZERO = -25_569
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Times:
    """One reading of the time columns, in the order of the rows."""

    day: np.ndarray  # since 1970
    clock_s: np.ndarray
    offset_s: np.ndarray | None = None
    is_dated: bool = True
    counts_hours: bool = False  # the clock is a numbering of the day's hours, which may run to 25

    @property
    def local_s(self) -> np.ndarray:
        return self.day * DAY_S + self.clock_s


def time_columns(sheet: Sheet) -> tuple[dict[str, Column], list[Column]]:
    """Split the columns into those that give the time, by kind, and those that hold values."""
    timing: dict[str, Column] = {}
    others = []
    for column in sheet.columns:
        kind = time_kind(column.heading)
        if _is_row_counter(column) and any(time_kind(c.heading) for c in sheet.columns if c is not column):
            continue
        if kind in timing:
            raise InputError(
                f"{sheet.source}, row {sheet.header_row}: the columns {timing[kind].heading!r} and "
                f"{column.heading!r} both give the time. Keep one."
            )
        if kind:
            timing[kind] = column
        else:
            others.append(column)
    # Each step ends where the next one starts.
    timing.pop("end", None)
    if not timing and others and (not others[0].heading or _is_stamp(others[0].cells[0])):
        timing["time"] = others.pop(0)
    if not timing:
        raise InputError(
            f"{sheet.source}, row {sheet.header_row}: none of the columns "
            f"({listing(column.heading for column in others)}) gives the start of each step. "
            "Add one headed 'time' or 'hour'."
        )
    return timing, others


def _is_row_counter(column: Column) -> bool:
    if column.heading.lower() not in ("", "index", "step", "#", "no", "no.", "nr"):
        return False
    numbers = [readings(cell).get(".") for cell in column.cells]
    return any(numbers == list(range(start, start + len(numbers))) for start in (0, 1))


def _is_stamp(cell: Any) -> bool:
    try:
        stamp(cell)
    except ValueError:
        return False
    return True


def candidate_times(sheet: Sheet, timing: dict[str, Column]) -> dict[str, Times]:
    """Return every distinct reading of the times, by the name of its order of day and month."""
    date, clock = _date_and_clock(sheet, timing)
    numbers = _numbers(clock)
    if numbers is not None and date is None and (absolute := _from_day_counts(clock, numbers)):
        return {"": absolute}
    if numbers is None or not (np.abs(numbers) < 1e6).all():
        stamps = _stamps(sheet, clock)
        clock_s = np.array([each.clock_s or 0 for each in stamps])
        _refuse_late_clocks(sheet, clock, stamps)
        if _gives_ends(clock) and len(distinct := np.unique(clock_s)) > 1:
            clock_s = clock_s - np.diff(distinct).min()
    else:
        stamps = []
        clock_s = _from_hours(sheet, clock, numbers, date is not None)
    if not stamps and timing.get("minute", clock) is not clock:
        clock_s = clock_s + _minutes_s(sheet, timing["minute"])
    offset_s = _offsets(sheet, clock, stamps)
    if date is None and not any(each.dates for each in stamps):
        return {"": Times(NOMINAL_DAY + _days_passed(clock_s), clock_s, offset_s, is_dated=False)}
    dated = (clock, stamps) if date is None or any(s.dates for s in stamps) else (date, _stamps(sheet, date))
    return {
        order: Times(day, clock_s, offset_s, counts_hours=not stamps)
        for order, day in _days(sheet, *dated).items()
    }


def _date_and_clock(sheet: Sheet, timing: dict[str, Column]) -> tuple[Column | None, Column]:
    date = timing.get("date")
    clock = timing.get("time") or timing.get("hour") or timing.get("minute")
    if "time" in timing and "hour" in timing and date is None and _holds_dates_only(timing["time"]):
        date, clock = timing["time"], timing["hour"]
    if date is not None and "month" in timing and _numbers(date) is not None:
        years = timing["year"].cells if "year" in timing else [2001] * len(date.cells)
        parts = zip(years, timing["month"].cells, date.cells, strict=True)
        date = Column(date.heading, ["-".join(map(str, part)) for part in parts])
    if date is None and clock is None:
        raise InputError(f"{sheet.source}, row {sheet.header_row}: add a column headed 'time' or 'hour'.")
    if date is None or clock is None:
        return None, date or clock  # type: ignore[return-value]
    # People write a day's date once, in its first row.
    cells = list(date.cells)
    for row in range(1, len(cells)):
        cells[row] = cells[row - 1] if cells[row] is None else cells[row]
    return Column(date.heading, [_respelt_day(cell) for cell in cells]), clock


def _holds_dates_only(column: Column) -> bool:
    return all(_is_stamp(cell) and not stamp(cell).clock_s for cell in set(column.cells) - {None})


def _respelt_day(cell: Any) -> Any:
    """Spell a spreadsheet's day count, or the number of a day in the horizon, as a date."""
    number = readings(cell).get(".", -1.0)
    if number % 1 or not (0 <= number <= 366 or 30_000 < number < 80_000):
        return cell
    return str(
        np.datetime64(int(number) + (NOMINAL_DAY - 1 if number <= 366 else _SPREADSHEET_DAY_ZERO), "D")
    )


def _numbers(column: Column) -> np.ndarray | None:
    numbers = []
    for cell in column.cells:
        if not (found := readings(cell)):
            return None
        numbers.append(min(found.values(), key=abs))
    return np.array(numbers)


def _from_day_counts(column: Column, numbers: np.ndarray) -> Times | None:
    """Read spreadsheet day counts, and Unix seconds or milliseconds."""
    if time_kind(column.heading) in ("hour", "minute") or all(map(_is_compact_date, column.cells)):
        return None
    if ((numbers > 30_000) & (numbers < 80_000)).all():
        seconds = np.round((numbers + _SPREADSHEET_DAY_ZERO) * 1440).astype(np.int64) * 60
        return Times(seconds // DAY_S, seconds % DAY_S)
    for per_second in (1, 1000):
        if ((numbers > 9e8 * per_second) & (numbers < 4e9 * per_second)).all():
            seconds = np.round(numbers / per_second).astype(np.int64)
            return Times(seconds // DAY_S, seconds % DAY_S, np.zeros_like(seconds))
    return None


def _is_compact_date(cell: Any) -> bool:
    return bool(re.match(r"20\d\d(0[1-9]|1[0-2])[0-3]\d", str(cell))) and _is_stamp(cell)


def _from_hours(sheet: Sheet, column: Column, numbers: np.ndarray, is_dated: bool) -> np.ndarray:
    kind = time_kind(column.heading)
    if numbers.min() < 0:
        raise sheet.fault(int(numbers.argmin()), "the time is negative. Count from 0 or 1.", column)
    if kind == "minute":
        return np.round(numbers * 60).astype(np.int64)
    # Without a unit, 0 to 95 may be quarter hours, and 0.5 may be noon.
    if kind != "hour" and (
        kind == "date" or numbers.max() > 25 or (numbers.max() <= 1 and (numbers % 1).any())
    ):
        raise sheet.fault(
            int(numbers.argmax()),
            f"the unit of {numbers.max():g} is unknown. Head the column 'hour' or 'minute', or give times.",
            column,
        )
    is_whole_day = numbers.min() == 1 and numbers.max() >= 23
    is_from_one = (is_whole_day or (is_dated and numbers.max() == 24)) and numbers.min() > 0
    shift = (is_from_one or _gives_ends(column)) and not (numbers % 1).any()
    return np.round((numbers - shift) * 60).astype(np.int64) * 60


def _gives_ends(column: Column) -> bool:
    """Say whether the column gives each step's end, as "hour ending" does."""
    return bool(re.search(r"ending|^he$", column.heading.lower()))


def _minutes_s(sheet: Sheet, column: Column) -> np.ndarray:
    minutes = np.array([readings(cell).get(".", -1) for cell in column.cells])
    if (wrong := (minutes < 0) | (minutes > 60)).any():
        raise sheet.fault(int(wrong.argmax()), "give the minute as a number from 0 to 59.", column)
    return np.round(minutes * 60).astype(np.int64)


def _stamps(sheet: Sheet, column: Column) -> list[Stamp]:
    stamps = []
    for row, cell in enumerate(column.cells):
        try:
            stamps.append(stamp(cell))
        except ValueError:
            if readings(cell) and row < (odd := _first_text(column)):
                row, cell = odd, column.cells[odd]
            what = "the time is blank" if cell is None else f"{str(cell)[:40]!r} is not a date or time"
            raise sheet.fault(row, f"{what}. Write it as 2025-04-15 13:00.", column) from None
    return stamps


def _first_text(column: Column) -> int:
    """In a column of hour numbers, the culprit is the first cell that is not one."""
    return next((row for row, cell in enumerate(column.cells) if not readings(cell)), 0)


def _refuse_late_clocks(sheet: Sheet, column: Column, stamps: list[Stamp]) -> None:
    for row, each in enumerate(stamps):
        if not 0 <= (each.clock_s or 0) <= (DAY_S if each.dates else 10_000 * DAY_S):
            raise sheet.fault(row, f"{column.cells[row]} is not a time of day. Mend it.", column)


def _offsets(sheet: Sheet, column: Column, stamps: list[Stamp]) -> np.ndarray | None:
    missing = [each.offset_s is None for each in stamps]
    if all(missing):
        is_utc = re.search(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+])", column.heading.lower())
        return np.zeros(len(column.cells), dtype=np.int64) if is_utc else None
    if any(missing):
        raise sheet.fault(missing.index(True), "the time has no zone, as other rows do. Add it.", column)
    return np.array([each.offset_s for each in stamps])


def _days_passed(clock_s: np.ndarray) -> np.ndarray:
    """Count the midnights in times without a date. Rows that are merely out of order pass none."""
    change_s = np.diff(clock_s, prepend=clock_s[0])
    wraps = (change_s < -DAY_S / 2) & (change_s > -DAY_S)
    return np.cumsum(wraps) if (wraps == (change_s < 0)).all() else np.zeros_like(clock_s)


def _days(sheet: Sheet, column: Column, stamps: list[Stamp]) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    furthest = 0
    for order, name in _ORDERS.items():
        days: list[int] = []
        try:
            for each in stamps:
                days.append(day_number((each.dates or {})[order]))
        except (KeyError, ValueError):
            furthest = max(furthest, len(days))
            continue
        if not any(np.array_equal(days, other) for other in found.values()):
            found[name] = np.array(days)
    if not found:
        raise sheet.fault(
            furthest,
            f"{str(column.cells[furthest])!r} is not a date in the spelling of the other rows. "
            "Write it as 2025-04-15 13:00.",
            column,
        )
    return found
