"""Brings files onto one clock and one calendar."""

import datetime
import re
from dataclasses import replace

import numpy as np

from ..._core.arrays import Int
from ..._core.errors import InputError
from .parsing import ParsedFile
from .placing import PlacedFile, keeps_standard_time, place_file
from .stamps import DAY_S, HOUR_S
from .times import Calendar
from .zones import UTC, as_index, is_fixed, offsets_s, spelt_time, standard_zone

_WEATHER = ("irradiance", "temperature", "wind_speed")
_FROM_WEATHER = (*_WEATHER, "pv", "wind")
_LONGITUDE = re.compile(r"longitude", re.IGNORECASE)


def aligned(parsed: list[ParsedFile], longest_gap_s: int) -> tuple[list[PlacedFile], datetime.tzinfo | None]:
    """Return the files with instants that can be compared, and the zone in which to show them."""
    files = [place_file(file, longest_gap_s) for file in parsed]
    zone = _site_zone(files)
    if len(files) == 1:
        return files, zone
    if zone is not None:
        files = [_in_zone(file, files, zone, longest_gap_s) for file in files]
    if len({file.source.file for file in files}) > 1:
        files = [_on_whole_hours(file) for file in files]

    anchors = _anchors(files)
    first_s = max(file.first_s for file in anchors)
    last_s = min(file.last_s for file in anchors)
    if first_s >= last_s:
        raise no_shared_time(anchors)
    laid = []
    for file in files:
        if any(file is anchor for anchor in anchors):
            laid.append(file)
        elif _is_typical(file):
            laid.append(_typical_year_laid(file, first_s, last_s, anchors))
        else:
            laid.append(_undated_laid(file, first_s, last_s, zone))
    return laid, zone


def no_shared_time(files: list[PlacedFile]) -> InputError:
    """Return the error for files that do not overlap."""
    spans = "; ".join(f"{file.source.file} covers {file.span}" for file in files)
    movable = next((file for file in files if file.source.name in _FROM_WEATHER), files[0])
    if _is_typical(movable):
        option = movable.source.option("start", "2025-06-16")
        remedy = f"move {movable.source.file} to the others' first day, as in {option}"
    else:
        option = movable.source.option("typical", True)
        remedy = f"lay {movable.source.file} onto the same days of the others' year with {option}"
    return InputError(f"The files share no time: {spans}. Give files for the same days, or {remedy}.")


# The clock


def _stating_zones(files: list[PlacedFile]) -> list[PlacedFile]:
    return [file for file in files if file.zone is not None and not file.zone_is_guessed]


def _site_zone(files: list[PlacedFile]) -> datetime.tzinfo | None:
    """Return the first local zone that a file states, by its name if another file gives that; else UTC."""
    stating = _stating_zones(files)
    local = [file for file in stating if _tells_site_clock(file)]
    if not local:
        # Numbered hours show only the day of a change, and clock times also its hour.
        guessing = sorted((file for file in files if file.zone_is_guessed), key=_has_numbered_hours)
        return next((file.zone for file in [*stating, *guessing]), None)
    first = local[0]
    for file in local:
        # A typical year keeps the standard time of the zone that the others name.
        agrees = _same_clock(first, file.zone) or (_is_typical(first) and not _is_typical(file))
        if file.zone is not None and not is_fixed(file.zone) and agrees:
            return file.zone
    return next((file.zone for file in local if not _is_typical(file)), first.zone)


def _has_numbered_hours(file: PlacedFile) -> bool:
    return any(times.counts_hours for times in file.parsed.candidates.values())


def _tells_site_clock(file: PlacedFile) -> bool:
    """Say whether a file's zone may be the site's. Services for all the world write UTC wherever it stands."""
    return file.zone != UTC or "zone" in file.source.options


def _same_clock(file: PlacedFile, zone: datetime.tzinfo | None) -> bool:
    instants_s = file.series[0].start_s
    return np.array_equal(offsets_s(instants_s, file.zone), offsets_s(instants_s, zone))


def _in_zone(
    file: PlacedFile, files: list[PlacedFile], zone: datetime.tzinfo, longest_gap_s: int
) -> PlacedFile:
    """Read a file that states no zone on the site's clock, unless there is reason to doubt that."""
    stating = _stating_zones(files)
    if any(file is other for other in stating) or (not stating and file.zone == zone):
        return file
    if file.calendar is Calendar.NONE:
        return file

    local = [other for other in stating if _tells_site_clock(other)]
    is_standard = keeps_standard_time(file.parsed)
    doubt = None
    if stating and not local:
        doubt = "is in UTC, which need not be the site's clock"
    elif file.zone_is_guessed and is_fixed(zone):
        doubt = "has a fixed offset, while these times follow a change of the clocks"
    elif stating and file.calendar is Calendar.DATED and not is_standard:
        if _is_from_weather_service(file):
            doubt = "has one, and weather data may be in UTC or in local time"
        elif not all(_same_clock(other, zone) for other in local if not _is_typical(other)):
            doubt = "and the others are in different ones"
    source = file.source
    if doubt:
        example = "Europe/Berlin" if is_fixed(zone) else str(zone)
        raise source.fault(
            f"its times state no zone, but {(local or stating)[0].source.file} {doubt}. Add the zone of its times, "
            f"as in {source.option('zone', example)} or {source.option('zone', 'UTC')}."
        )
    clock = f"the standard time of {zone}" if is_standard and not is_fixed(zone) else zone
    note = f"It states no zone, and is read in {clock}. For another, add {source.option('zone', 'ZONE')}."
    return place_file(file.parsed, longest_gap_s, assumed=zone).noting(note)


def _is_from_weather_service(file: PlacedFile) -> bool:
    names_longitude = any(_LONGITUDE.search(cell) for row in file.parsed.sheet.remarks for cell in row)
    return names_longitude and file.source.name in _FROM_WEATHER


def _on_whole_hours(file: PlacedFile) -> PlacedFile:
    """Let hourly weather that is sampled at ten past, say, stand for the hour that the sample falls in."""
    if file.source.name not in _FROM_WEATHER or file.step_s != HOUR_S or "stamps" in file.source.options:
        return file
    times = next(iter(file.parsed.candidates.values()), None)
    if times is None or times.length_s is not None:
        return file
    past_s = np.unique(times.clock_s % HOUR_S)
    # In India, whole hours of UTC are half past on the local clock.
    is_off_the_hour = len(past_s) == 1 and past_s[0] != 0 and file.first_s % HOUR_S != 0
    if not is_off_the_hour:
        return file
    note = f"Each value is stamped {past_s[0] // 60} minutes past, and stands for the hour that it falls in."
    return file.shifted(-int(past_s[0])).noting(note)


# The calendar


def _is_typical(file: PlacedFile) -> bool:
    return file.calendar is Calendar.TYPICAL or file.source.options.get("typical") is True


def _anchors(files: list[PlacedFile]) -> list[PlacedFile]:
    """Return the files whose dates the result keeps: the dated ones, or else those that say most."""
    dated = [file for file in files if file.calendar is Calendar.DATED and not _is_typical(file)]
    typical = [file for file in files if _is_typical(file)]
    with_clock = [file for file in files if file.calendar is Calendar.CLOCK]
    in_one_year = [file for file in typical if _year(file) == _year(typical[0])]
    return dated or in_one_year or with_clock or files


def _year(file: PlacedFile) -> int:
    return as_index(np.array([file.first_s]), file.zone)[0].year


def _typical_year_laid(file: PlacedFile, first_s: int, last_s: int, anchors: list[PlacedFile]) -> PlacedFile:
    """Give each day of the span the values of the same month and day. 29 February may repeat the 28th."""
    year = as_index(np.array([first_s]))[0].year
    zone = None if file.zone is None else standard_zone(file.zone, year)
    offset_s = int(offsets_s(np.array([first_s]), zone)[0])
    own_days, step_counts = np.unique((file.series[0].start_s + offset_s) // DAY_S, return_counts=True)
    # Of a date that comes twice, the fuller day counts.
    fullest_last = own_days[np.argsort(step_counts, kind="stable")]
    day_by_date = dict(zip(_months_and_days(fullest_last), fullest_last, strict=True))
    lacks_leap_day = (2, 29) not in day_by_date and (2, 28) in day_by_date
    if lacks_leap_day:
        day_by_date[2, 29] = day_by_date[2, 28]

    start_s, step_s = _steps_over(file, first_s, last_s, phase_s=file.first_s)
    days, day_of_step = np.unique((start_s + offset_s) // DAY_S, return_inverse=True)
    dates = _months_and_days(days)
    before_the_file = own_days[0] - 2
    moved_days = np.array([day_by_date.get(date, before_the_file) for date in dates]) - days
    own_time_s = start_s + moved_days[day_of_step] * DAY_S
    series = [one.sampled(start_s, step_s, own_time_s) for one in file.series]
    if any(len(one.values) == 0 for one in series):
        raise no_shared_time([file, *anchors])

    note = "It is laid onto the dates of the other files as a typical year, by month and day."
    if lacks_leap_day and (2, 29) in dates:
        note += " 29 February repeats the 28th."
    if file.zone is None:
        note += " No file states a zone, so daylight saving time is not allowed for."
    return replace(file, series=series).noting(note)


def _months_and_days(days: Int) -> list[tuple[int, int]]:
    dates = as_index(days * DAY_S)
    return list(zip(dates.month, dates.day, strict=True))


def _steps_over(file: PlacedFile, first_s: int, last_s: int, phase_s: int) -> tuple[Int, int]:
    """Return the starts and the length of steps that cover a span, and fit both the file's steps and hours."""
    step_s = int(np.gcd(file.step_s, HOUR_S))
    return np.arange(first_s - (first_s - phase_s) % step_s, last_s, step_s), step_s


def _undated_laid(file: PlacedFile, first_s: int, last_s: int, zone: datetime.tzinfo | None) -> PlacedFile:
    """Repeat a day's clock times on each day, or start a file as long as the span where the span starts."""
    source = file.source
    length_s = file.last_s - file.first_s
    if file.calendar is Calendar.CLOCK and length_s == DAY_S:
        own_offset_s = int(offsets_s(np.array([file.first_s]), file.zone)[0])
        offset_s = int(offsets_s(np.array([first_s]), file.zone)[0])
        start_s, step_s = _steps_over(file, first_s, last_s, phase_s=file.first_s + own_offset_s - offset_s)
        clock_s = start_s + offsets_s(start_s, file.zone)
        own_time_s = file.first_s + (clock_s - own_offset_s - file.first_s) % DAY_S
        series = [one.sampled(start_s, step_s, own_time_s) for one in file.series]
        return replace(file, series=series).noting(
            "It has times of day but no dates, and holds on every day."
        )

    start = spelt_time(first_s, zone)
    if length_s != last_s - first_s or file.calendar is Calendar.CLOCK:
        raise source.fault(
            f"it has no dates, and covers {length_s / HOUR_S:g} h where the other files share "
            f"{(last_s - first_s) / HOUR_S:g} h. Add the start of its first step, as in "
            f"{source.option('start', start)}."
        )
    moved = replace(file.shifted(first_s - file.first_s), zone=zone)
    return moved.noting(
        f"It is as long as the time that the other files share, and starts with it at {start}."
    )
