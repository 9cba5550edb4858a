"""Places a parsed file in time, and gives its values as series in the result's units."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Bool
from ..._core.errors import InputError
from .parsing import ParsedFile, Values
from .registers import energy_between, is_running_total
from .series import Series
from .sources import OWN_LAYOUT, Source
from .stamps import HOUR_S
from .timeline import Timeline, place_rows
from .times import Calendar
from .undated import from_start, row_by_row
from .zones import (
    UTC,
    as_index,
    is_fixed,
    present_standard_zone,
    says_standard_time,
    spelt_time,
    standard_zone,
    zone_in,
)


@dataclass(frozen=True)
class PlacedFile:
    """A file's series. Their instants are in UTC if there is a zone, and else on the file's own clock."""

    parsed: ParsedFile
    series: list[Series]
    step_s: int
    zone: datetime.tzinfo | None
    calendar: Calendar
    zone_is_guessed: bool
    notes: list[str]

    @property
    def source(self) -> Source:
        """The file and its options."""
        return self.parsed.source

    @property
    def first_s(self) -> int:
        """The instant from which all series have values."""
        return max(int(series.start_s[0]) for series in self.series)

    @property
    def last_s(self) -> int:
        """The instant until which all series have values."""
        return min(int(series.end_s[-1]) for series in self.series)

    @property
    def span(self) -> str:
        """The first and the last instant, for a message."""
        return f"{spelt_time(self.first_s, self.zone)} to {spelt_time(self.last_s, self.zone)}"

    def shifted(self, seconds: int) -> "PlacedFile":
        """Return the file with all its steps this much later."""
        return replace(self, series=[series.shifted(seconds) for series in self.series])

    def noting(self, note: str) -> "PlacedFile":
        """Return the file with one more note."""
        return replace(self, notes=[*self.notes, note])


def place_file(parsed: ParsedFile, longest_gap_s: int, assumed: datetime.tzinfo | None = None) -> PlacedFile:
    """Place a file in time. `assumed` is the zone for times whose zone neither the file nor the user gives."""
    source = parsed.source
    notes = list(parsed.notes)
    users_zone = _users_zone(source)
    # Times that are stated in UTC stay the instants that they are.
    zone = UTC if parsed.zone == UTC else users_zone or parsed.zone or assumed
    if users_zone and parsed.zone not in (None, UTC, users_zone):
        notes.append(f"The times are read in {users_zone} as asked, not in {parsed.zone}.")

    is_missing = np.array([np.isnan(values.numbers) for values in parsed.values])
    if parsed.candidates:
        is_filled = np.asarray(~is_missing.all(axis=0))
        clock_zone = _clock_zone(parsed, zone)
        timeline = place_rows(parsed.sheet, source, parsed.candidates, is_filled, clock_zone)
        notes += next(iter(parsed.candidates.values())).notes
    else:
        timeline = row_by_row(parsed, zone)
    if "start" in source.options:
        timeline = from_start(timeline, source, zone)
    notes += timeline.notes
    if source.name == OWN_LAYOUT and not longest_gap_s:
        _refuse_blanks(parsed, timeline)

    timeline = _without_repeats(parsed, timeline, notes)
    by_name: dict[str, list[Values]] = {}
    for values in parsed.values:
        by_name.setdefault(values.name, []).append(values)
    series = [_series(parsed, terms, timeline, longest_gap_s, notes) for terms in by_name.values()]

    calendar = timeline.calendar
    if calendar is Calendar.TYPICAL and source.options.get("typical") is False:
        calendar = Calendar.DATED
    shown_zone = users_zone or parsed.local_zone or timeline.zone
    if users_zone and timeline.zone == UTC != users_zone:
        notes.append(f"It states its times in UTC. They are shown in {users_zone}.")
    return PlacedFile(parsed, series, timeline.step_s, shown_zone, calendar, timeline.zone_is_guessed, notes)


def keeps_standard_time(parsed: ParsedFile) -> bool:
    """Say whether a file's clock stays on standard time all year, as that of a typical year does."""
    if any(times.calendar is Calendar.TYPICAL for times in parsed.candidates.values()):
        return True
    return parsed.time_columns is not None and says_standard_time(
        parsed.sheet, parsed.time_columns.clock.heading
    )


def _clock_zone(parsed: ParsedFile, zone: datetime.tzinfo | None) -> datetime.tzinfo | None:
    if zone is None or is_fixed(zone) or not keeps_standard_time(parsed):
        return zone
    times = next(iter(parsed.candidates.values()))
    if times.calendar is Calendar.DATED:
        return standard_zone(zone, as_index(times.local_s[:1])[0].year)
    return present_standard_zone(zone)


def _users_zone(source: Source) -> datetime.tzinfo | None:
    given = source.options.get("zone")
    if given is None or isinstance(given, datetime.tzinfo):
        return given
    zone = zone_in(f"{given:+g}" if isinstance(given, int | float) else str(given))
    if zone is None:
        raise source.fault(f"the zone {given!r} is unknown. Give one such as Europe/Berlin, UTC or UTC+10.")
    return zone


# Values


def _refuse_blanks(parsed: ParsedFile, timeline: Timeline) -> None:
    """Refuse any blank in gridmeta's own layout. An export may well start or end with some."""
    for values in parsed.values:
        blanks = timeline.positions[np.isnan(values.numbers[timeline.positions])]
        if len(blanks):
            cell = values.column.cells[blanks[0]]
            complaint = "the cell is blank" if cell is None else f"{cell!r} is not a number"
            remedy = f"To fill short gaps, add {parsed.source.way.option('fill_gaps', '2h')}."
            raise parsed.sheet.fault(int(blanks[0]), f"{complaint}. {remedy}", values.column)


def _without_repeats(parsed: ParsedFile, timeline: Timeline, notes: list[str]) -> Timeline:
    """Drop the rows of an export that repeat an earlier one, as where two downloads overlap."""
    is_repeat = np.diff(timeline.stamp_s, prepend=timeline.stamp_s[0] - 1) == 0
    if not is_repeat.any():
        return timeline
    differs = np.full(len(is_repeat), parsed.source.name == OWN_LAYOUT)
    for values in parsed.values:
        numbers = values.numbers[timeline.positions]
        differs[1:] |= numbers[1:] != numbers[:-1]
    if (is_repeat & differs).any():
        raise _duplicate(parsed, timeline, int(np.argmax(is_repeat & differs)))
    notes.append(f"Rows that repeat an earlier time and value are counted once: {is_repeat.sum():,}.")
    return _with_steps(timeline, ~is_repeat)


def _with_steps(timeline: Timeline, is_kept: Bool) -> Timeline:
    return replace(
        timeline,
        positions=timeline.positions[is_kept],
        stamp_s=timeline.stamp_s[is_kept],
        start_s=timeline.start_s[is_kept],
        end_s=timeline.end_s[is_kept],
    )


def _duplicate(parsed: ParsedFile, timeline: Timeline, step: int) -> InputError:
    source = parsed.source
    time = spelt_time(timeline.stamp_s[step], timeline.zone)
    earlier_row = parsed.sheet.rows[timeline.positions[step - 1]]
    remedy = f"If the clocks change there, add the zone, as in {source.option('zone', 'Europe/Berlin')}."
    if source.name != OWN_LAYOUT:
        remedy += f" If it holds several series, choose one with {source.option('where', 'HEADING=LABEL')}."
    complaint = f"{time} is a duplicate of the time in row {earlier_row}. {remedy}"
    return parsed.sheet.fault(int(timeline.positions[step]), complaint)


def _series(
    parsed: ParsedFile, terms: list[Values], timeline: Timeline, longest_gap_s: int, notes: list[str]
) -> Series:
    """Add up the columns of one quantity, in the result's unit."""
    source = parsed.source
    name = terms[0].name
    is_known = ~np.isnan(sum(term.numbers[timeline.positions] for term in terms))
    if not is_known.any():
        raise source.fault(f"no row has a value for {name}. Check that the column is the right one.")
    blanks_at_ends = is_known.argmax() + is_known[::-1].argmax()
    if blanks_at_ends:
        notes.append(f"Steps without a value at its start or end are left out: {blanks_at_ends:,}.")
    timeline = _with_steps(timeline, is_known)
    rows = np.array(parsed.sheet.rows)[timeline.positions]
    terms = [term._replace(numbers=term.unit.convert(term.numbers[timeline.positions])) for term in terms]

    if not _are_running_totals(terms, source):
        length_s = timeline.end_s - timeline.start_s
        parts = [term.sign * term.unit.per_hour(term.numbers, length_s) for term in terms]
        return Series(name, timeline.start_s, timeline.end_s, np.sum(parts, axis=0), rows)

    notes.append("It holds a meter's running total, so each step has the rise from one reading to the next.")
    # A row with a start and an end gives the reading at its end.
    has_ends = parsed.time_columns is not None and parsed.time_columns.end is not None
    reading_s = timeline.end_s if has_ends else timeline.stamp_s
    length_s = np.diff(reading_s)
    energy = np.sum([term.sign * energy_between(term.numbers) for term in terms], axis=0)

    spans_gap = timeline.start_s[1:] > timeline.end_s[:-1]
    is_spread = spans_gap & (length_s <= longest_gap_s)
    if is_spread.any():
        notes.append(f"Gaps between readings over which the energy is spread evenly: {is_spread.sum():,}.")
    is_kept = (~spans_gap | is_spread) & ~np.isnan(energy)
    if not is_kept.any():
        raise source.fault("a running total needs two readings, one step apart. Give a longer export.")
    power = energy * HOUR_S / length_s
    return Series(name, reading_s[:-1][is_kept], reading_s[1:][is_kept], power[is_kept], rows[1:][is_kept])


def _are_running_totals(terms: list[Values], source: Source) -> bool:
    """Say whether the columns, in the order of time, are all readings of registers."""
    are_energies = all(term.unit.is_energy for term in terms)
    if source.options.get("cumulative") and not are_energies:
        raise source.fault(
            f"a running total is an energy. Add its unit, as in {source.option('unit', 'kWh')}."
        )
    if not are_energies or source.name == OWN_LAYOUT:
        return False
    totals = [term for term in terms if is_running_total(term.numbers, term.column, source)]
    # A register may stand still, as that of an unused tariff does.
    changing = [term for term in terms if np.ptp(term.numbers) > 0]
    if totals and len(totals) < len(changing):
        option = source.option("cumulative", True)
        raise source.fault(f"only some of the columns look like running totals. If all are, add {option}.")
    return bool(totals)
