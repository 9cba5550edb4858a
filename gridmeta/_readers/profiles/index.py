"""An evenly spaced index from the rows' times, across changes of the clocks."""

import datetime
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from .sheet import Sheet
from .stamps import DAY_S
from .times import Times

# One zone for each rule of daylight saving in wide use, then others that differ only in their offset.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Havana", "Asia/Jerusalem", "Asia/Beirut"),
    *("Africa/Cairo", "Atlantic/Azores", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Anchorage", "America/Halifax", "America/St_Johns", "Australia/Adelaide"),
)


def even_index(sheet: Sheet, candidates: dict[str, Times]) -> pd.DatetimeIndex:
    """Return each row's time, under the one reading that leaves no gap and no duplicate."""
    fitting = {
        order: index
        for order, times in candidates.items()
        if (index := next(filter(_is_even, _indices(times)), None)) is not None
    }
    if not fitting:
        raise _unevenness(sheet, min(candidates.values(), key=lambda times: np.ptp(times.day)))
    (order, index), *others = fitting.items()
    if others:
        rival_order, rival = others[0]
        row = int(np.argmax(candidates[order].day != candidates[rival_order].day))
        raise sheet.fault(
            row,
            f"the date is ambiguous: {index[row]:%d %B %Y} with the {order}, {rival[row]:%d %B %Y} with the "
            f"{rival_order}. Write dates as year-month-day, such as {index[row]:%Y-%m-%d}.",
        )
    if index.tz is not None and candidates[order].offset_s is None:
        warnings.warn(
            f"{sheet.source}: the clocks change as in {index.tz}, so the times are read in that zone. "
            "For another zone, write each time with its offset, as in 03:00+02:00.",
            stacklevel=3,
        )
    return index


def _naive(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[ns]"))


def _indices(times: Times) -> Iterator[pd.DatetimeIndex]:
    """Yield the times as written; then, if they have no offset, as local times in each zone."""
    local = _naive(times.local_s)
    if times.offset_s is not None:
        yield _zoned(local, times.offset_s)
        return
    yield local
    for zone in _ZONES if times.is_dated else ():
        # Of two rows with the same time, the first is still summer time.
        yield local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="NaT")
        if times.counts_hours:
            midnight = _naive(times.day * DAY_S).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
            yield midnight + pd.to_timedelta(times.clock_s, unit="s")


def _zoned(local: pd.DatetimeIndex, offset_s: np.ndarray) -> pd.DatetimeIndex:
    """An index has one zone, so look for one that shows every time as it was written."""
    instants = (local - pd.to_timedelta(offset_s, unit="s")).tz_localize("UTC")
    for zone in _ZONES if np.ptp(offset_s) else ():
        if instants.tz_convert(zone).tz_localize(None).equals(local):
            return instants.tz_convert(zone)
    return instants.tz_convert(datetime.timezone(datetime.timedelta(seconds=int(offset_s[0]))))


def _is_even(index: pd.DatetimeIndex) -> bool:
    return not index.hasnans and index.is_unique and len(np.unique(np.diff(np.sort(index.asi8)))) <= 1


def _unevenness(sheet: Sheet, times: Times) -> InputError:
    # A fault elsewhere must not be blamed on a change of the clocks.
    index = min((each for each in _indices(times) if not each.hasnans), key=_count_faults)
    order = np.argsort(index.asi8, kind="stable")
    gaps = np.diff(index.asi8[order])
    step = _usual(gaps)
    at = int(np.argmax(gaps == 0 if (gaps == 0).any() else gaps != step))
    before, row = int(order[at]), int(order[at + 1])
    this, that = (f"{index[i]:{'%Y-%m-%d %H:%M' if times.is_dated else '%H:%M'}}" for i in (row, before))
    if gaps[at] == 0:
        return sheet.fault(row, f"{this} is a duplicate of the time in row {sheet.rows[before]}. Keep one.")
    cause, remedy = ("a gap", "Add the missing rows") if gaps[at] % step == 0 else ("uneven steps", "Mend it")
    return sheet.fault(
        row,
        f"{cause}: {this} comes {_duration(gaps[at])} after {that} in row {sheet.rows[before]}, where the "
        f"step is {_duration(step)}. {remedy}.",
    )


def _usual(gaps: np.ndarray) -> int:
    lengths, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return int(lengths[counts.argmax()]) if len(lengths) else 1


def _count_faults(index: pd.DatetimeIndex) -> int:
    gaps = np.diff(np.sort(index.asi8))
    return int((gaps != _usual(gaps)).sum())


def _duration(nanoseconds: int) -> str:
    minutes = nanoseconds / 60e9
    return f"{minutes:g} min" if minutes % 60 else f"{minutes / 60:g} h"
