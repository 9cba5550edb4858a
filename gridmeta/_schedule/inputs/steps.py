"""The steps of a horizon, from the index of the profiles."""

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError, listing

MAX_STEPS = 40_000
_REMEDY = "Index the profiles by time, or by hours from the start."


def step_hours(index: pd.Index) -> Float:
    """Return the length of each step. The last is as long as the one before it; a lone one is an hour."""
    if not 0 < len(index) <= MAX_STEPS:
        raise InputError(f"The profiles have {len(index):,} rows. Give between 1 and {MAX_STEPS:,}.")
    hours = np.diff(_elapsed_hours(index))
    if not (hours > 0).all():
        row = int(np.argmin(hours > 0)) + 1
        raise InputError(
            f"Profile row {row + 1} ({index[row]}) does not come after {index[row - 1]}. "
            "Sort the rows and remove duplicates; where the clocks change, give times with their zone."
        )
    if not len(hours):
        period = getattr(index, "freq", None)
        return np.array([period.nanos / 3.6e12 if isinstance(period, pd.offsets.Tick) else 1.0])
    return np.append(hours, hours[-1])


def step_notes(index: pd.Index, hours: Float) -> list[str]:
    if isinstance(index, pd.RangeIndex) and index.step == 1 and index.name is None and len(index) > 25:
        return ["The profiles have no times, so each row counts as an hour."]
    odd = ~np.isclose(hours, np.median(hours), rtol=0.02)
    if odd.any():
        return [f"The steps differ in length: see {when(index, odd)}. Each lasts until the next row's time."]
    return []


def step_label(index: pd.Index, step: int | np.integer) -> str:
    time = index[step]
    if isinstance(time, pd.Timestamp):
        return time.isoformat(" ", "seconds" if time.second else "minutes")
    return f"hour {time:g}" if pd.api.types.is_number(time) else str(time)


def when(index: pd.Index, steps: Bool) -> str:
    return listing((step_label(index, step) for step in np.flatnonzero(steps)), most=4)


def _elapsed_hours(index: pd.Index) -> Float:
    if isinstance(index, pd.MultiIndex) or index.hasnans:
        raise InputError(f"The index of the profiles has gaps or several levels. {_REMEDY}")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind in "iuf":
        if not np.isfinite(index.to_numpy(float)).all():
            raise InputError(f"The index of the profiles is infinite in places. {_REMEDY}")
        return index.to_numpy(float)
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        index = _parsed(index.astype(str))
    return ((index - index[0]) / pd.Timedelta(hours=1)).to_numpy(float)


def _parsed(texts: pd.Index) -> pd.Index:
    """Only spellings with one meaning: read_profiles knows the others."""
    try:
        if texts.str.fullmatch(r"\d{1,2}:\d\d(:\d\d)?").all():
            return pd.to_timedelta([text if text.count(":") == 2 else f"{text}:00" for text in texts])
        return pd.to_datetime(texts, format="ISO8601", utc=True)
    except ValueError as error:
        raise InputError(f"The index of the profiles starts with {texts[0]!r}. {_REMEDY}") from error
