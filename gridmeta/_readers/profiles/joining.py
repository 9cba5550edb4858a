"""Joins files on the time that they share, at one step."""

import datetime
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Int
from ..._core.errors import InputError, Note, listing
from .aligning import aligned, no_shared_time
from .dates import NOMINAL_LEAP_YEAR, NOMINAL_YEAR
from .parsing import ParsedFile, parse_file
from .placing import PlacedFile
from .series import Series
from .sheet import MAX_ROWS
from .sources import OWN_LAYOUT, SHORT_GAP_S, Request, spelt_duration
from .stamps import DAY_S, HOUR_S
from .times import Calendar
from .units import common_currency
from .zones import UTC, as_index, offsets_s, spelt_time


class Joined(NamedTuple):
    """The profiles, and the files that they come from."""

    profiles: pd.DataFrame
    files: list[PlacedFile]
    step_s: int


def join_files(request: Request) -> Joined:
    """Read the files of a request and join them."""
    parsed = [parse_file(source) for source in request.sources]
    _refuse_given_twice(parsed)
    currency = _currency(parsed)
    files, zone = aligned(parsed, request.longest_gap_s)
    first_s = max(file.first_s for file in files)
    last_s = min(file.last_s for file in files)
    if first_s >= last_s:
        raise no_shared_time(files)
    step_s = request.step_s or min(file.step_s for file in files)
    edges_s = _edges_s(files, first_s, last_s, step_s, zone, request)

    notes = list(request.notes)
    columns = {}
    for file in files:
        file_notes = [*_origin(file), *file.notes]
        for series in file.series:
            complete = _without_gaps(series, file, edges_s, request.longest_gap_s, file_notes)
            columns[series.name] = complete.means(edges_s)
        file_notes += _changes(file, edges_s)
        notes += [f"{file.source.file}: {note[0].lower()}{note[1:]}" for note in file_notes]
        if file.zone_is_guessed:
            notes.append(_guessed_zone(file))
            warnings.warn(notes[-1], Note, stacklevel=4)
    exports = [file.source for file in files if file.source.name != OWN_LAYOUT]
    if zone == UTC and exports and not any("zone" in file.source.options for file in files):
        option = exports[0].option("zone", "ZONE")
        notes.append(f"The times are in UTC. If the site's clock differs, add {option}.")
    if len(files) > 1:
        span = f"{spelt_time(edges_s[0], zone)} to {spelt_time(edges_s[-1], zone)}"
        notes.append(f"The files are joined from {span}, in steps of {spelt_duration(step_s)}.")

    index = as_index(edges_s[:-1], zone).rename("time")
    if len(index) == 1:
        index.freq = pd.Timedelta(seconds=step_s)  # nothing else tells a lone step's length
    profiles = pd.DataFrame(columns, index=index, dtype=float)
    profiles.attrs["notes"] = list(dict.fromkeys(notes))
    if currency is not None:
        profiles.attrs["currency"] = currency
    return Joined(profiles, files, step_s)


def _refuse_given_twice(parsed: list[ParsedFile]) -> None:
    giver: dict[str, ParsedFile] = {}
    for file in parsed:
        for values in file.values:
            earlier = giver.setdefault(values.name.casefold(), file)
            if earlier is not file:
                raise InputError(
                    f"{values.name} is given twice: by {earlier.source.file} and by {file.source.file}. "
                    "Leave one out, or name the quantities to take from each file."
                )


def _currency(parsed: list[ParsedFile]) -> str | None:
    """Return the one currency that the files state."""
    currency = None
    first_stating = ""
    for file in parsed:
        for values in file.values:
            stated = values.unit.currency
            if stated is None:
                continue
            place = f"{values.column.label} of {file.source.file} is in {stated}"
            currency = common_currency(currency or stated, stated)
            if currency is None:
                raise InputError(
                    f"There are two currencies: {first_stating}, and {place}. Give prices in one."
                )
            first_stating = first_stating or place
    return currency


def _edges_s(
    files: list[PlacedFile],
    first_s: int,
    last_s: int,
    step_s: int,
    zone: datetime.tzinfo | None,
    request: Request,
) -> Int:
    """Return the edges of the result's steps, which fall on those of a file where they can."""
    # A price should not be averaged because another file's steps start at other minutes.
    finest = min(files, key=lambda file: (file.step_s, not _is_price(file.series[0])))
    phase_s = finest.first_s
    is_even = not ((finest.series[0].start_s - phase_s) % finest.step_s).any()
    if step_s > finest.step_s or not is_even:
        midnight_s = -int(offsets_s(np.array([first_s]), zone)[0])
        starts_on_hour = (first_s - midnight_s) % HOUR_S == 0
        loses_nothing = (last_s - first_s) % step_s == 0 and (starts_on_hour or DAY_S % step_s != 0)
        phase_s = first_s if loses_nothing else midnight_s
    start_s = first_s + (phase_s - first_s) % step_s
    count = (last_s - start_s) // step_s
    if count < 1:
        raise InputError(
            f"The profiles cover {spelt_duration(last_s - first_s)}, which holds no whole step of "
            f"{spelt_duration(step_s)}. Give a shorter one, as in {request.way.option('step', '5min')}."
        )
    if count > MAX_ROWS:
        raise InputError(
            f"The profiles of {listing(file.source.file for file in files)} would have {count:,} steps, and the "
            f"limit is {MAX_ROWS:,}. Give a longer step, as in {request.way.option('step', '1h')}."
        )
    return start_s + step_s * np.arange(count + 1)


def _is_price(series: Series) -> bool:
    return series.name.endswith("_per_mwh")


def _without_gaps(
    series: Series, file: PlacedFile, edges_s: Int, longest_gap_s: int, notes: list[str]
) -> Series:
    """Fill the gaps within the result's time if the user asked for that, or refuse."""
    gaps = series.gaps(edges_s[0], edges_s[-1])
    if not len(gaps):
        return series
    length_s = series.start_s[gaps + 1] - series.end_s[gaps]
    if length_s.max() > longest_gap_s:
        gap = gaps[np.argmax(length_s > longest_gap_s)]
        hours = -(-max(length_s.max(), SHORT_GAP_S) // HOUR_S)
        others = (
            f" There are {len(gaps):,} gaps, of up to {spelt_duration(length_s.max())}."
            if len(gaps) > 1
            else ""
        )
        raise InputError(
            f"{file.parsed.sheet.source}, row {series.rows[gap + 1]}: a gap: "
            f"{spelt_time(series.start_s[gap + 1], file.zone)} comes "
            f"{spelt_duration(series.start_s[gap + 1] - series.start_s[gap])} after "
            f"{spelt_time(series.start_s[gap], file.zone)} in row {series.rows[gap]}, where the step is "
            f"{spelt_duration(file.step_s)}.{others} To fill in what is missing from the values beside it, add "
            f"{file.source.way.option('fill_gaps', f'{hours}h')}."
        )
    method = "with the price before" if _is_price(series) else "on a straight line"
    starts = listing((spelt_time(start_s, file.zone) for start_s in series.end_s[gaps]), most=3)
    notes.append(
        f"Gaps in {series.name}, {spelt_duration(length_s.sum())} in all, are filled {method}: at {starts}."
    )
    return series.filled(gaps, file.step_s, holds=_is_price(series))


# Notes


def columns_read(file: PlacedFile) -> list[str]:
    """Say for each of a file's series which columns it comes from, and in which unit."""
    by_name: dict[str, str] = {}
    for values in file.parsed.values:
        unit = values.unit.label + (" per step" if values.unit.is_energy else "")
        term = f"{values.column.label} in {unit}" if unit else values.column.label
        joint = " + " if values.sign > 0 else " - "
        by_name[values.name] = by_name[values.name] + joint + term if values.name in by_name else term
    return [f"{name} is read from {terms}" for name, terms in by_name.items()]


def _origin(file: PlacedFile) -> list[str]:
    if file.source.name == OWN_LAYOUT:
        return []
    notes = [f"{text}." for text in columns_read(file)]
    year = as_index(np.array([file.first_s]), file.zone)[0].year
    if file.calendar is not Calendar.DATED and year in (NOMINAL_YEAR, NOMINAL_LEAP_YEAR):
        notes.append("It has no year of its own, so the dates shown are nominal.")
    return notes


def _changes(file: PlacedFile, edges_s: Int) -> list[str]:
    """Say what joining did to a file."""
    notes = []
    step_s = edges_s[1] - edges_s[0]
    own_step = spelt_duration(file.step_s)
    series = file.series[0]
    inner_starts_s = series.start_s[(series.start_s > edges_s[0]) & (series.start_s < edges_s[-1])]
    if ((inner_starts_s - edges_s[0]) % step_s).any():
        notes.append(f"Its steps of {own_step} are averaged over the new ones, which keeps any energy.")
    elif file.step_s > step_s:
        notes.append(f"Each of its values holds through its step of {own_step}.")
    unused_s = max(edges_s[0] - file.first_s, 0) + max(file.last_s - edges_s[-1], 0)
    if unused_s:
        notes.append(
            f"Of its {(file.last_s - file.first_s) / HOUR_S:,g} h, {unused_s / HOUR_S:,g} h are not used."
        )
    return notes


def _guessed_zone(file: PlacedFile) -> str:
    return (
        f"{file.parsed.sheet.source}: the clocks change as in {file.zone}, so the times are read in that zone. "
        f"For another, add {file.source.option('zone', 'ZONE')}."
    )
