"""An evenly spaced index from the rows' times, across changes of the clocks."""

import datetime
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._core.arrays import Int
from ..._core.errors import InputError
from .sheet import Sheet
from .stamps import DAY_S
from .times import Times

_MINUTE_NS = 60e9
# The zones to try; the first that fits is taken.
_ZONES = (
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


def even_index(sheet: Sheet, candidates: dict[str, Times]) -> pd.DatetimeIndex:
    """Return each row's time, under the one reading that leaves no gap and no duplicate."""
    fitting: dict[str, pd.DatetimeIndex] = {}
    for order, times in candidates.items():
        for index in _possible_indices(times):
            if _is_even(index):
                fitting[order] = index
                break
    if not fitting:
        # Mistaking days for months spreads the rows out, so the shortest span is the likeliest.
        likeliest = min(candidates.values(), key=lambda times: np.ptp(times.day))
        raise _uneven_steps(sheet, likeliest)
    if len(fitting) > 1:
        raise _ambiguous_date(sheet, candidates, fitting)

    order, index = fitting.popitem()
    zone_is_guessed = index.tz is not None and candidates[order].offset_s is None
    if zone_is_guessed:
        warnings.warn(
            f"{sheet.source}: the clocks change as in {index.tz}, so the times are read in that zone. "
            "For another zone, write each time with its offset, as in 03:00+02:00.",
            stacklevel=3,
        )
    return index


def _possible_indices(times: Times) -> Iterator[pd.DatetimeIndex]:
    """Yield the times as written; then, if they have no offset, as local times in each zone."""
    local = _without_zone(times.local_s)
    if times.offset_s is not None:
        yield _with_offsets(local, times.offset_s)
        return
    yield local
    if not times.is_dated:
        return
    for zone in _ZONES:
        # Of two rows with the same time, the first is still summer time.
        is_summer_time = ~local.duplicated()
        yield local.tz_localize(zone, ambiguous=is_summer_time, nonexistent="NaT")
        if times.counts_hours:
            # Numbered hours are the time elapsed since midnight, whatever the clock shows.
            midnight = _without_zone(times.day * DAY_S).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
            yield midnight + pd.to_timedelta(times.clock_s, unit="s")


def _without_zone(seconds_since_1970: Int) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds_since_1970.astype("datetime64[s]").astype("datetime64[ns]"))


def _with_offsets(local: pd.DatetimeIndex, offset_s: Int) -> pd.DatetimeIndex:
    """Return the instants in a zone that shows every time as it was written, or else at the first offset."""
    instants = (local - pd.to_timedelta(offset_s, unit="s")).tz_localize("UTC")
    offset_changes = np.ptp(offset_s) > 0
    if offset_changes:
        for zone in _ZONES:
            in_zone = instants.tz_convert(zone)
            if in_zone.tz_localize(None).equals(local):
                return in_zone
    first_offset = datetime.timedelta(seconds=int(offset_s[0]))
    return instants.tz_convert(datetime.timezone(first_offset))


def _steps_ns(index: pd.DatetimeIndex) -> Int:
    """Return the lengths of the steps, with the times in order."""
    return np.diff(np.sort(index.asi8))


def _is_even(index: pd.DatetimeIndex) -> bool:
    if index.hasnans or not index.is_unique:
        return False
    return len(np.unique(_steps_ns(index))) <= 1


# Saying what is wrong


def _ambiguous_date(
    sheet: Sheet, candidates: dict[str, Times], fitting: dict[str, pd.DatetimeIndex]
) -> InputError:
    """Name the first row on which two fitting orders of day and month disagree."""
    order, other_order = list(fitting)[:2]
    row = int(np.argmax(candidates[order].day != candidates[other_order].day))
    date = fitting[order][row]
    other_date = fitting[other_order][row]
    return sheet.fault(
        row,
        f"the date is ambiguous: {date:%d %B %Y} with the {order}, {other_date:%d %B %Y} with the "
        f"{other_order}. Write dates as year-month-day, such as {date:%Y-%m-%d}.",
    )


def _uneven_steps(sheet: Sheet, times: Times) -> InputError:
    """Name the first duplicate time, or failing that the first step of an unusual length."""
    # A fault elsewhere must not be blamed on a change of the clocks.
    complete_indices = (index for index in _possible_indices(times) if not index.hasnans)
    index = min(complete_indices, key=_count_unusual_steps)

    rows_by_time = np.argsort(index.asi8, kind="stable")
    steps_ns = np.diff(index.asi8[rows_by_time])
    usual_ns = _usual_step_ns(steps_ns)
    is_duplicate = steps_ns == 0
    is_faulty = is_duplicate if is_duplicate.any() else steps_ns != usual_ns
    faulty_step = int(np.argmax(is_faulty))

    step_ns = steps_ns[faulty_step]
    earlier_row = int(rows_by_time[faulty_step])
    row = int(rows_by_time[faulty_step + 1])
    spelling = "%Y-%m-%d %H:%M" if times.is_dated else "%H:%M"
    time = index[row].strftime(spelling)
    earlier_time = index[earlier_row].strftime(spelling)
    if step_ns == 0:
        return sheet.fault(
            row, f"{time} is a duplicate of the time in row {sheet.rows[earlier_row]}. Keep one."
        )

    is_gap = step_ns % usual_ns == 0
    cause = "a gap" if is_gap else "uneven steps"
    remedy = "Add the missing rows" if is_gap else "Mend it"
    return sheet.fault(
        row,
        f"{cause}: {time} comes {_duration(step_ns)} after {earlier_time} in row {sheet.rows[earlier_row]}, "
        f"where the step is {_duration(usual_ns)}. {remedy}.",
    )


def _usual_step_ns(steps_ns: Int) -> int:
    """Return the commonest length but zero; 1 if all the times are the same."""
    lengths_ns, counts = np.unique(steps_ns[steps_ns > 0], return_counts=True)
    return int(lengths_ns[counts.argmax()]) if len(lengths_ns) else 1


def _count_unusual_steps(index: pd.DatetimeIndex) -> int:
    steps_ns = _steps_ns(index)
    return int(np.count_nonzero(steps_ns != _usual_step_ns(steps_ns)))


def _duration(nanoseconds: int) -> str:
    minutes = nanoseconds / _MINUTE_NS
    is_whole_hours = minutes % 60 == 0
    return f"{minutes / 60:g} h" if is_whole_hours else f"{minutes:g} min"
