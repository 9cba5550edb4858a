"""Where clock times and dates fall among the steps of a horizon.

Time is counted in two ways, both in hours. Elapsed time runs evenly from the first step's beginning. Wall
time is what the clock shows, counted from the midnight before; it jumps when the clocks change.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float, Int
from ..._core.errors import InputError
from .clock import HOURS_PER_DAY, Moment, Span
from .steps import as_times

_HOUR = pd.Timedelta(hours=1)
# Moments that differ by less than this, a few hundredths of a second, are the same.
_SAME_MOMENT_H = 1e-5
# Rules are laid out day by day, so a longer horizon would take much memory. It is about a century.
_LONGEST_H = 1e6


class Interval(NamedTuple):
    """A stretch of elapsed time. It may reach beyond the horizon."""

    begin_h: float
    end_h: float


class Pieces(NamedTuple):
    """The steps, cut at some clock times and at midnight. Arrays have the shape (pieces,)."""

    step: Int
    hours: Float
    wall_h: Float  # of the piece's middle


class Timeline:
    """The clock and the calendar of the profiles' index, in its own zone.

    Attributes
    ----------
    edges_h : ndarray of shape (steps + 1,)
        The elapsed time at which each step begins, and at which the last one ends.
    has_dates : bool
        False for profiles that are indexed by hours or by clock times.
    """

    def __init__(self, index: pd.Index, hours: Float) -> None:
        self.edges_h = np.append(0.0, np.cumsum(hours))
        if self.edges_h[-1] > _LONGEST_H:
            raise InputError("The profiles span more than a century. Index them by time, or by hours.")
        times = as_times(index)
        first = times[0]
        self.has_dates = isinstance(first, pd.Timestamp)
        self._first = first
        self._midnight = first.tz_localize(None).normalize() if self.has_dates else None

        # From each of these elapsed times on, the wall time is ahead of the elapsed time by its offset.
        knots_h, wall_h = self._wall_times(times)
        offsets_h = wall_h - knots_h
        is_change = np.append(True, np.abs(np.diff(offsets_h)) > _SAME_MOMENT_H)
        self._changes_h = knots_h[is_change]
        self._offsets_h = offsets_h[is_change]

    def wall_h(self, elapsed_h: Float) -> Float:
        """Return the wall time at these moments."""
        latest_change = np.searchsorted(self._changes_h, elapsed_h + _SAME_MOMENT_H) - 1
        return elapsed_h + self._offsets_h[np.maximum(latest_change, 0)]

    def day_numbers(self, wall_h: Float) -> Int:
        """Return how many midnights have passed by these wall times."""
        return ((wall_h + _SAME_MOMENT_H) // HOURS_PER_DAY).astype(int)

    def dates(self, wall_h: Float, subject: str) -> pd.DatetimeIndex:
        """Return the dates of these wall times. `subject` names the rule that needs them."""
        self._require_dates(subject)
        return self._midnight + pd.to_timedelta(self.day_numbers(wall_h), unit="D")

    def moments_h(self, moment: Moment, subject: str) -> Float:
        """Return the elapsed time of a date and time, or that of a clock time on each day."""
        if isinstance(moment, float):
            return self._elapsed_h(self._midnights_h() + moment)
        self._require_dates(subject)
        if moment.tz is None:
            return self._elapsed_h(np.array([(moment - self._midnight) / _HOUR]))
        if self._first.tz is None:
            raise InputError(f"{subject} has a zone, and the profiles' times have none. Leave the zone out.")
        return np.array([(moment - self._first) / _HOUR])

    def intervals(self, span: Span, subject: str) -> list[Interval]:
        """Return the occurrences of a span that touch the horizon. An open end is that of the horizon."""
        begins_h = self.edges_h[:1]
        ends_h = self.edges_h[-1:]
        if span.is_daily:
            clock_begin_h, clock_end_h = span.clock_hours()
            begins_h = self.moments_h(clock_begin_h, subject)
            ends_h = self.moments_h(clock_end_h, subject)
        else:
            if span.begin is not None:
                begins_h = self.moments_h(span.begin, subject)
            if span.end is not None:
                ends_h = self.moments_h(span.end, subject)
        inside_h = np.minimum(ends_h, self.edges_h[-1]) - np.maximum(begins_h, 0.0)
        touching = np.flatnonzero(inside_h > _SAME_MOMENT_H)
        return [Interval(float(begins_h[number]), float(ends_h[number])) for number in touching]

    def covered(self, interval: Interval) -> tuple[slice, Float]:
        """Return the steps that an interval touches, and the share of each that it covers."""
        first = max(int(np.searchsorted(self.edges_h, interval.begin_h + _SAME_MOMENT_H)) - 1, 0)
        stop = int(np.searchsorted(self.edges_h[:-1], interval.end_h - _SAME_MOMENT_H))
        edges_h = self.edges_h[first : stop + 1]
        covered_h = np.diff(np.clip(edges_h, interval.begin_h, interval.end_h))
        hours = np.diff(edges_h)
        return slice(first, stop), np.where(hours - covered_h < _SAME_MOMENT_H, 1.0, covered_h / hours)

    def share_inside(self, interval: Interval) -> float:
        """Return the share of an interval that lies within the horizon."""
        outside_h = max(-interval.begin_h, 0.0) + max(interval.end_h - self.edges_h[-1], 0.0)
        return 1.0 if outside_h < _SAME_MOMENT_H else 1 - outside_h / (interval.end_h - interval.begin_h)

    def touched(self, span: Span, subject: str) -> Bool:
        """Return the steps that a span touches."""
        is_touched = np.zeros(len(self.edges_h) - 1, dtype=bool)
        for interval in self.intervals(span, subject):
            steps, _ = self.covered(interval)
            is_touched[steps] = True
        return is_touched

    def steps_ending_by(self, moment: Moment, subject: str) -> Int:
        """Return, for each time that a moment comes within the horizon, the last step that ends by then."""
        moments_h = self.moments_h(moment, subject)
        moments_h = moments_h[moments_h < self.edges_h[-1] + _SAME_MOMENT_H]
        steps = np.searchsorted(self.edges_h[1:], moments_h + _SAME_MOMENT_H) - 1
        return steps[steps >= 0]

    def pieces(self, clock_times_h: list[float]) -> Pieces:
        """Cut the steps wherever the clock shows one of these times or midnight, or jumps."""
        wall_h = np.add.outer(self._midnights_h(), np.unique([0.0, *clock_times_h]))
        cuts_h = np.append(np.subtract.outer(wall_h, np.unique(self._offsets_h)), self._changes_h)
        edges_h = np.union1d(self.edges_h, cuts_h.clip(0.0, self.edges_h[-1]))
        hours = np.diff(edges_h)
        middles_h = edges_h[:-1] + hours / 2
        step = np.searchsorted(self.edges_h, middles_h) - 1
        is_real = hours > np.minimum(_SAME_MOMENT_H, np.diff(self.edges_h)[step] / 2)
        return Pieces(step[is_real], hours[is_real], self.wall_h(middles_h[is_real]))

    def _wall_times(self, times: pd.Index) -> tuple[Float, Float]:
        """Return some elapsed times, among them every one at which the clocks change, and their wall times."""
        first = self._first
        if isinstance(times, pd.TimedeltaIndex):
            return np.zeros(1), np.array([first / _HOUR % HOURS_PER_DAY])
        if not self.has_dates:
            return np.zeros(1), np.zeros(1)
        if not isinstance(times, pd.DatetimeIndex):
            # Each time has a UTC offset of its own.
            local = pd.DatetimeIndex([time.tz_localize(None) for time in times])
            return self.edges_h[:-1], ((local - self._midnight) / _HOUR).to_numpy()

        # Clocks change on the hour.
        past_the_hour_h = (first.tz_localize(None) - self._midnight) / _HOUR % 1
        knots_h = np.append(0.0, np.arange(1 - past_the_hour_h, self.edges_h[-1] + HOURS_PER_DAY))
        local = (first + pd.to_timedelta(knots_h, unit="h").round("ms")).tz_localize(None)
        return knots_h, ((local - self._midnight) / _HOUR).to_numpy()

    def _midnights_h(self) -> Float:
        """Return the wall time of each midnight, from the day before the horizon to the day after it."""
        return HOURS_PER_DAY * np.arange(-1.0, self.edges_h[-1] // HOURS_PER_DAY + 3)

    def _elapsed_h(self, wall_h: Float) -> Float:
        """Return when the clock first shows these wall times, or jumps past them."""
        elapsed_h = wall_h - self._offsets_h[0]
        for change_h, offset_h in zip(self._changes_h[1:], self._offsets_h[1:], strict=True):
            is_later = elapsed_h > change_h - _SAME_MOMENT_H
            elapsed_h = np.where(is_later, np.maximum(wall_h - offset_h, change_h), elapsed_h)
        return elapsed_h

    def _require_dates(self, subject: str) -> None:
        if not self.has_dates:
            raise InputError(
                f"{subject} needs dates, and the profiles have none. Index them by date and time."
            )
