"""The steps of a horizon, from the index of the profiles."""

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError, listing

# A year of quarter hours fits, with room to spare. On a network, the check runs a power flow for each step.
MAX_STEPS = 40_000
# Rows without times are plainly hours if they are no more than a day's, which has 25 when the clocks go back.
_HOURS_OF_LONGEST_DAY = 25
# A step that differs from the median by more than this share is noted; less is jitter of the time stamps.
_JITTER = 0.02
# A message names at most this many steps.
_STEPS_NAMED = 4
_NANOSECONDS_PER_HOUR = 3.6e12
_CLOCK_TIME = r"\d{1,2}:\d\d(:\d\d)?"
_REMEDY = "Index the profiles by time, or by hours from the start."


def step_hours(index: pd.Index) -> Float:
    """Return the length of each step. The last is as long as the one before it."""
    if not 0 < len(index) <= MAX_STEPS:
        raise InputError(f"The profiles have {len(index):,} rows. Give between 1 and {MAX_STEPS:,}.")
    hours = np.diff(_elapsed_hours(index))
    if not (hours > 0).all():
        row = int(np.argmin(hours > 0)) + 1
        raise InputError(
            f"Profile row {row + 1} ({index[row]}) does not come after {index[row - 1]}. "
            "Sort the rows and remove duplicates; where the clocks change, give times with their zone."
        )
    if len(index) == 1:
        return np.array([_lone_step_hours(index)])
    return np.append(hours, hours[-1])


def step_notes(index: pd.Index, hours: Float) -> list[str]:
    """Return a note if the steps may not be what the user meant."""
    only_counts_rows = isinstance(index, pd.RangeIndex) and index.step == 1 and index.name is None
    if only_counts_rows and len(index) > _HOURS_OF_LONGEST_DAY:
        return ["The profiles have no times, so each row counts as an hour."]
    is_odd = ~np.isclose(hours, np.median(hours), rtol=_JITTER)
    if is_odd.any():
        times = when(index, is_odd)
        return [f"The steps differ in length: see {times}. Each lasts until the next row's time."]
    return []


def step_label(index: pd.Index, step: int | np.integer) -> str:
    """Name a step for a message: "2025-06-01 13:00", or "hour 13"."""
    time = index[step]
    if isinstance(time, pd.Timestamp):
        return time.isoformat(" ", "seconds" if time.second else "minutes")
    if pd.api.types.is_number(time):
        return f"hour {time:g}"
    return str(time)


def when(index: pd.Index, is_meant: Bool) -> str:
    """Name the first few of some steps for a message."""
    labels = (step_label(index, step) for step in np.flatnonzero(is_meant))
    return listing(labels, most=_STEPS_NAMED)


def as_times(index: pd.Index) -> pd.Index:
    """Return a valid index as numbers, durations or time stamps. Time stamps keep their own clock."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "iuf" or isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    texts = index.astype(str)
    if texts.str.fullmatch(_CLOCK_TIME).all():
        return _parsed(texts)
    return pd.Index([pd.Timestamp(text) for text in texts], dtype=object)


def _lone_step_hours(index: pd.Index) -> float:
    """Return the index's frequency if it has a fixed one, and otherwise an hour."""
    period = getattr(index, "freq", None)
    if isinstance(period, pd.offsets.Tick):
        return period.nanos / _NANOSECONDS_PER_HOUR
    return 1.0


def _elapsed_hours(index: pd.Index) -> Float:
    """Return the time of each row in hours, from any origin."""
    if isinstance(index, pd.MultiIndex) or index.hasnans:
        raise InputError(f"The index of the profiles has gaps or several levels. {_REMEDY}")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind in "iuf":
        hours = index.to_numpy(float)
        if not np.isfinite(hours).all():
            raise InputError(f"The index of the profiles is infinite in places. {_REMEDY}")
        return hours
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        index = _parsed(index.astype(str))
    elapsed = index - index[0]
    return (elapsed / pd.Timedelta(hours=1)).to_numpy(float)


def _parsed(texts: pd.Index) -> pd.Index:
    """Parse clock times or ISO 8601, the spellings with one meaning. read_profiles knows the others."""
    try:
        if texts.str.fullmatch(_CLOCK_TIME).all():
            with_seconds = [text if text.count(":") == 2 else f"{text}:00" for text in texts]
            return pd.to_timedelta(with_seconds)
        return pd.to_datetime(texts, format="ISO8601", utc=True)
    except ValueError as error:
        raise InputError(f"The index of the profiles starts with {texts[0]!r}. {_REMEDY}") from error
