"""From the rows' times to each step's start and end, across changes of the clocks.

Instants are seconds since 1970: in UTC where there is a zone, and else on the file's own clock.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Int
from ..._core.errors import InputError
from .dates import DAY_FIRST
from .sheet import Sheet
from .sources import OWN_LAYOUT, Source, spelt_duration
from .stamps import DAY_S, HOUR_S, MINUTE_S
from .times import Calendar, Times
from .zones import (
    COMMON_ZONES,
    as_index,
    as_seconds,
    is_fixed,
    localised,
    named_zone,
    offsets_s,
    spelt_time,
    standard_zone,
    zone_with_offsets,
)

# This many equal steps in a row are a change of the step. Fewer are more likely rows that are missing.
_STEPS_IN_A_RUN = 8
# Loggers stamp a little early or late. Rounding to more than these would move a true time.
_ROUNDINGS_S = (MINUTE_S, 5 * MINUTE_S)
_MOST_JITTER_S = 90
_SHORTEST_MONTH_S = 28 * DAY_S - HOUR_S
_LONGEST_MONTH_S = 31 * DAY_S + HOUR_S


@dataclass(frozen=True)
class Timeline:
    """The steps of a file, in the order of time."""

    positions: Int  # of their rows in the sheet
    stamp_s: Int  # the instant that the row names, at which a meter is read
    start_s: Int
    end_s: Int
    step_s: int  # the finest
    zone: datetime.tzinfo | None
    calendar: Calendar
    zone_is_guessed: bool = False
    notes: list[str] = field(default_factory=list)


class _Placing(NamedTuple):
    """One way to place the rows in time. Arrays follow the rows."""

    times: Times
    stamp_s: Int
    exists: Bool  # false for a time that the clocks skip
    zone: datetime.tzinfo | None
    is_guessed: bool = False


def place_rows(
    sheet: Sheet, source: Source, candidates: dict[str, Times], is_filled: Bool, zone: datetime.tzinfo | None
) -> Timeline:
    """Return the steps under the most regular reading of the times, which are on this zone's clock."""
    placings = {order: _best_placing(times, is_filled, zone) for order, times in candidates.items()}
    placing = _choose_order(sheet, source, placings, is_filled)
    notes = []

    is_skipped = is_filled & ~placing.exists
    if is_skipped.any():
        assert zone is not None
        standard = standard_zone(zone, as_index(placing.times.local_s[:1])[0].year)
        notes.append(f"The times run on where the clocks of {zone} change, so they are read in {standard}.")
        placing = _best_placing(placing.times, is_filled, standard)

    positions = np.flatnonzero(placing.exists)
    # Of two rows with one time, a blank one comes last, and is dropped.
    positions = positions[np.lexsort((~is_filled[positions], placing.stamp_s[positions]))]
    stamp_s = placing.stamp_s[positions]
    is_repeat = np.diff(stamp_s, prepend=stamp_s[:1] - 1) == 0
    positions = positions[~is_repeat | is_filled[positions]]
    stamp_s = placing.stamp_s[positions]
    if not len(positions):
        raise source.fault("it has no values. Check that it is the right file.")
    if source.name != OWN_LAYOUT:
        stamp_s = _without_jitter(stamp_s)

    distinct_s, of_row = np.unique(stamp_s, return_inverse=True)
    first_rows = positions[np.searchsorted(stamp_s, distinct_s)]
    length_s = _step_lengths_s(sheet, source, placing, distinct_s, first_rows, notes)
    start_s = distinct_s - length_s if placing.times.marks_ends else distinct_s
    step_s = source.step_s or _finest_step_s(length_s)
    return Timeline(
        positions,
        stamp_s,
        start_s[of_row],
        (start_s + length_s)[of_row],
        step_s,
        placing.zone,
        placing.times.calendar,
        placing.is_guessed,
        notes,
    )


# The zone, and the order of day and month


def _best_placing(times: Times, is_filled: Bool, zone: datetime.tzinfo | None) -> _Placing:
    """Return the first placing with the fewest faults."""
    best = None
    fewest = np.inf
    for placing in _placings(times, zone):
        faults = _count_faults(placing, is_filled)
        if faults < fewest:
            best = placing
            fewest = faults
        # Among times that are uneven throughout, some zone would mend one step by chance.
        is_uneven_throughout = zone is None and fewest > max(4, len(is_filled) / 2)
        if fewest == 0 or is_uneven_throughout:
            break
    assert best is not None
    return best


def _placings(times: Times, zone: datetime.tzinfo | None) -> Iterator[_Placing]:
    """Yield the times in their zone. Without one, yield them as written, and then in each common zone."""
    always = np.ones(len(times.day), dtype=bool)
    if times.offset_s is not None:
        instants_s = times.local_s - times.offset_s
        in_order = np.argsort(instants_s)
        yield _Placing(
            times, instants_s, always, zone_with_offsets(instants_s[in_order], times.offset_s[in_order])
        )
    elif zone is not None:
        yield from _placings_in_zone(times, zone, is_guessed=False)
    else:
        yield _Placing(times, times.local_s, always, zone=None)
        if times.calendar is Calendar.DATED:
            for name in COMMON_ZONES:
                yield from _placings_in_zone(times, named_zone(name), is_guessed=True)


def _placings_in_zone(times: Times, zone: datetime.tzinfo, is_guessed: bool) -> Iterator[_Placing]:
    def placed(local_s: Int, later_s: Int | int) -> _Placing:
        # The first of two equal times is summer time, unless the rows run backwards.
        direction = -1 if np.sign(np.diff(local_s)).sum() < 0 else 1
        index = localised(local_s[::direction], zone)[::direction]
        return _Placing(times, as_seconds(index) + later_s, ~index.isna(), zone, is_guessed)

    yield placed(times.local_s, later_s=0)
    if is_fixed(zone):
        return
    if times.marks_ends:
        # An end may be written on the clock of the step's start: 02:00 on the day that skips that time.
        step_s = _usual_step_s(np.abs(times.local_s[1:] - times.local_s[:-1]))
        yield placed(times.local_s - step_s, later_s=step_s)
    if times.counts_hours:
        # Numbered hours are the time elapsed since midnight, whatever the clock shows.
        yield placed(times.day * DAY_S, later_s=times.clock_s)


def _count_faults(placing: _Placing, is_filled: Bool) -> int:
    """Count the values at times that do not exist, and the unusual steps between the other values."""
    stamp_s = np.sort(placing.stamp_s[placing.exists & is_filled])
    steps_s = np.diff(stamp_s)
    skipped = np.count_nonzero(is_filled & ~placing.exists)
    uneven = np.count_nonzero(steps_s != _usual_step_s(steps_s))
    return int(skipped + uneven + _overruns_its_day(placing, is_filled))


def _overruns_its_day(placing: _Placing, is_filled: Bool) -> int:
    """Count a 25th hour as a fault, unless the clocks change."""
    times = placing.times
    if not times.counts_hours or times.calendar is not Calendar.DATED:
        return 0
    has_25th_hour = times.clock_s[is_filled].max(initial=0) // HOUR_S == 24
    if not has_25th_hour or times.marks_ends:
        return 0
    offset_s = offsets_s(placing.stamp_s[placing.exists], placing.zone)
    return 0 if len(set(offset_s)) > 1 else 1


def _usual_step_s(steps_s: Int) -> int:
    """Return the commonest length but zero; an hour if there is none."""
    lengths_s, counts = np.unique(steps_s[steps_s > 0], return_counts=True)
    return int(lengths_s[counts.argmax()]) if len(lengths_s) else HOUR_S


def _choose_order(sheet: Sheet, source: Source, placings: dict[str, _Placing], is_filled: Bool) -> _Placing:
    """Take the order of day and month that gives the most regular steps, or refuse if two do."""
    faults = {order: _count_faults(placing, is_filled) for order, placing in placings.items()}
    fitting = [order for order in placings if faults[order] == min(faults.values())]
    if min(faults.values()) > 0:
        # Mistaking days for months spreads the rows out, so the shortest span is the likeliest.
        spans = {order: np.ptp(placings[order].times.day) for order in fitting}
        fitting = [order for order in fitting if spans[order] == min(spans.values())]
    if source.name != OWN_LAYOUT:
        # The firsts of the months, misread, are the first days of January.
        fitting += [
            order for order in placings if order not in fitting and _is_monthly(placings[order].stamp_s)
        ]
    if len(fitting) == 1:
        return placings[fitting[0]]

    order, other_order = fitting[:2]
    days = placings[order].times.day
    other_days = placings[other_order].times.day
    row = int(np.argmax(days != other_days))
    date, other_date = as_index(np.array([days[row], other_days[row]]) * DAY_S)
    day_is_first = order == DAY_FIRST
    raise sheet.fault(
        row,
        f"the date is ambiguous: {date:%d %B %Y} with the {order}, {other_date:%d %B %Y} with the "
        f"{other_order}. For the first, add {source.option('day_first', day_is_first)}; for the second, "
        f"{source.option('day_first', not day_is_first)}.",
    )


def _is_monthly(stamp_s: Int) -> bool:
    steps_s = np.diff(np.unique(stamp_s))
    return len(steps_s) > 0 and steps_s.min() >= _SHORTEST_MONTH_S and steps_s.max() <= _LONGEST_MONTH_S


# The length of each step


def _without_jitter(stamp_s: Int) -> Int:
    """Round stamps such as 12:15:03 and 23:59, if that puts them all on an even grid."""
    for rounding_s in (1, *_ROUNDINGS_S):
        rounded_s = (stamp_s + rounding_s // 2) // rounding_s * rounding_s
        steps_s = np.diff(rounded_s)
        is_on_grid = not (steps_s % _usual_step_s(steps_s)).any()
        stays_apart = np.array_equal(steps_s == 0, np.diff(stamp_s) == 0)
        if is_on_grid and stays_apart and np.abs(rounded_s - stamp_s).max() <= _MOST_JITTER_S:
            return rounded_s
    return stamp_s


def _step_lengths_s(
    sheet: Sheet, source: Source, placing: _Placing, stamp_s: Int, positions: Int, notes: list[str]
) -> Int:
    """Return the length of the step at each distinct stamp."""
    marks_ends = placing.times.marks_ends
    steps_s = np.diff(stamp_s)
    if placing.times.length_s is not None:
        return _stated_lengths_s(placing.times.length_s[positions], steps_s)
    if not len(steps_s):
        return np.array([source.step_s or HOUR_S])
    if _is_monthly(stamp_s) and np.ptp(steps_s) > 0:
        days_in_last = as_index(stamp_s[-1:], placing.zone)[0].days_in_month
        return np.append(steps_s, days_in_last * DAY_S)

    length_s = _lengths_of_runs_s(steps_s)
    # A whole day is an hour longer or shorter when the clocks change.
    length_s = np.where((length_s % DAY_S == 0) & (np.abs(steps_s - length_s) == HOUR_S), steps_s, length_s)
    is_uneven = (steps_s < length_s) | (steps_s % length_s.min() != 0) & (steps_s != length_s)
    if is_uneven.any():
        if source.step_s is None:
            raise _uneven_steps(sheet, source, placing.zone, stamp_s, positions, int(is_uneven.argmax()))
        longest = spelt_duration(steps_s.max())
        notes.append(f"The times are uneven, so each value holds from one to the next, for up to {longest}.")
        length_s = steps_s
    elif source.step_s not in (None, length_s.min()):
        raise source.fault(
            f"its times are {spelt_duration(length_s.min())} apart, so it needs no step of its own. For the "
            f"step of the result, give {source.way.option('step', source.options['step'])} instead."
        )
    elif length_s.max() > length_s.min() and length_s.min() < DAY_S - HOUR_S:
        notes.append(
            f"The step changes between {spelt_duration(length_s.min())} and {spelt_duration(length_s.max())}."
        )
    if marks_ends:
        return np.insert(length_s, 0, length_s[0])
    return np.append(length_s, length_s[-1])


def _finest_step_s(length_s: Int) -> int:
    """Return a step that fits into all of a file's, as an hour does into periods of 7 and 17 hours."""
    shortest_s = int(length_s.min())
    if shortest_s >= DAY_S - HOUR_S and np.ptp(length_s) > 0:
        return DAY_S
    common_s = int(np.gcd.reduce(length_s))
    return common_s if common_s % (5 * MINUTE_S) == 0 else shortest_s


def _lengths_of_runs_s(steps_s: Int) -> Int:
    """Give each step the length of the latest long run of equal steps. A longer step then shows a gap."""
    run_starts = np.flatnonzero(np.diff(steps_s, prepend=-1))
    run_lengths = np.diff(run_starts, append=len(steps_s))
    long_runs = run_starts[run_lengths >= _STEPS_IN_A_RUN]
    if not len(long_runs):
        return np.full(len(steps_s), _usual_step_s(steps_s))
    latest = np.searchsorted(long_runs, np.arange(len(steps_s)), side="right") - 1
    return steps_s[long_runs[np.maximum(latest, 0)]]


def _stated_lengths_s(stated_s: Int, steps_s: Int) -> Int:
    """Mend the lengths of ranges on a clock that changes within them, such as 02:00 - 02:00."""
    usual_s = _usual_step_s(stated_s)
    until_next_s = np.append(steps_s, usual_s)
    is_an_hour_off = np.isin((stated_s - until_next_s) % DAY_S, (HOUR_S, DAY_S - HOUR_S))
    is_whole_days = stated_s % DAY_S == 0
    is_mended = (is_an_hour_off & ((stated_s != usual_s) | is_whole_days)) | (stated_s <= 0)
    is_mended[-1] = stated_s[-1] <= 0
    length_s = np.where(is_mended, until_next_s, stated_s)
    length_s[:-1] = np.minimum(length_s[:-1], steps_s)
    return length_s


def _uneven_steps(
    sheet: Sheet, source: Source, zone: datetime.tzinfo | None, stamp_s: Int, positions: Int, step: int
) -> InputError:
    usual = spelt_duration(_usual_step_s(np.diff(stamp_s)))
    return sheet.fault(
        int(positions[step + 1]),
        f"uneven steps: {spelt_time(stamp_s[step + 1], zone)} comes "
        f"{spelt_duration(stamp_s[step + 1] - stamp_s[step])} after {spelt_time(stamp_s[step], zone)} in row "
        f"{sheet.rows[positions[step]]}, where the usual step is {usual}. To hold each value until the next "
        f"and average over even steps, add {source.option('step', '15min')}.",
    )
