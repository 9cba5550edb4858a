"""Gives steps to a file without times, and dates to a file without dates."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .dates import NOMINAL_LEAP_YEAR, NOMINAL_YEAR, Date, day_number
from .parsing import ParsedFile
from .sources import Source, spelt_duration
from .stamps import DAY_S, HOUR_S, parse_stamp
from .timeline import Timeline
from .times import Calendar
from .zones import (
    as_index,
    offsets_s,
    present_standard_zone,
)

# A file without times that has a row for each such step of a year is that year.
_STEPS_OF_YEARS_S = (3600, 1800, 900, 600, 300, 60)
_HOURS_PER_DAY = 24


def row_by_row(parsed: ParsedFile, zone: datetime.tzinfo | None) -> Timeline:
    """Give each row of a file without times one step. A blank line among them is a missing value."""
    source = parsed.source
    rows = np.array(parsed.sheet.rows)
    lines_per_row = np.diff(rows).min() if len(rows) > 1 else 1
    steps = (rows - rows[0]) // lines_per_row
    count = int(steps[-1]) + 1

    notes = []
    step_s = source.step_s
    if step_s is None:
        fitting = [step_s for step_s in _STEPS_OF_YEARS_S if count * step_s in (365 * DAY_S, 366 * DAY_S)]
        if not fitting and count != _HOURS_PER_DAY:
            raise source.fault(
                f"it has {count:,} rows and no times that gridmeta can read. Add the length of a step, as in "
                f"{source.option('step', '1h')}."
            )
        step_s = fitting[0] if fitting else HOUR_S
        notes.append(f"It has no times. Its {count:,} rows are taken as steps of {spelt_duration(step_s)}.")

    is_year = count * step_s in (365 * DAY_S, 366 * DAY_S)
    year = NOMINAL_LEAP_YEAR if count * step_s == 366 * DAY_S else NOMINAL_YEAR
    start_s = day_number(Date(year, month=1, day=1)) * DAY_S + steps * step_s
    if zone is not None:
        zone = present_standard_zone(zone)
        start_s -= offsets_s(start_s, zone)
    calendar = Calendar.TYPICAL if is_year else Calendar.NONE
    return Timeline(
        np.arange(len(rows)), start_s, start_s, start_s + step_s, step_s, zone, calendar, notes=notes
    )


def from_start(timeline: Timeline, source: Source, zone: datetime.tzinfo | None) -> Timeline:
    """Move the steps so that the first starts at the user's time."""
    if timeline.calendar is Calendar.DATED:
        raise source.fault(
            f"it has dates of its own, so it takes no start. To lay it onto the dates of the other files, "
            f"add {source.option('typical', True)} instead."
        )
    start = _as_timestamp(source.options["start"], source)
    gives_date_only = start == start.normalize() and timeline.calendar is not Calendar.NONE
    if gives_date_only:
        first = as_index(timeline.start_s[:1], timeline.zone)[0]
        start += first - first.normalize()
    if start.tz is None and zone is not None:
        clock_zone = timeline.zone if timeline.calendar is Calendar.TYPICAL else zone
        start = start.tz_localize(clock_zone, ambiguous=True, nonexistent="shift_forward")
    later_s = int(start.timestamp()) - timeline.start_s[0]
    return replace(
        timeline,
        stamp_s=timeline.stamp_s + later_s,
        start_s=timeline.start_s + later_s,
        end_s=timeline.end_s + later_s,
        zone=pd.DatetimeIndex([start]).tz,
        calendar=Calendar.DATED,
    )


def _as_timestamp(given: Any, source: Source) -> pd.Timestamp:
    try:
        stamp = parse_stamp(given)
        (date,) = set((stamp.dates or {}).values())
        start = pd.Timestamp(day_number(date) * DAY_S + (stamp.clock_s or 0), unit="s")
    except ValueError:
        raise source.fault(f"the start {given!r} is no clear date. Give it as 2025-06-16 00:00.") from None
    if getattr(given, "tzinfo", None) is not None:
        return pd.Timestamp(given)
    if stamp.offset_s is not None:
        return start.tz_localize(datetime.timezone(datetime.timedelta(seconds=stamp.offset_s)))
    return start
