"""Reads one file as far as it can be read alone: its values with their units, and the times of its rows."""

import datetime
import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._schedule.inputs.columns import is_header, parse_header
from .choice import Choice
from .export_times import find_time_columns
from .headings import quantity_and_unit
from .labels import is_label, one_series, with_wanted_rows
from .layout import read_export_sheet
from .numbers import NumberReader, readings, unit_beside, without_missing_numbers, without_unit
from .quantities import PRICE, QUANTITIES
from .reshape import with_row_for_each_step
from .sheet import Column, Sheet, as_export, read_sheet
from .sources import OWN_LAYOUT, Source
from .stamps import DAY_S
from .time_columns import TimeColumns, choose_time_columns, split_columns
from .times import Times, candidate_times
from .units import OTHER, Unit, unit_in
from .zones import UTC, zone_in, zone_of_column, zone_of_sheet, zone_with_offsets

# Every zone is a multiple of this ahead of UTC.
_QUARTER_HOUR_S = 900


class Values(NamedTuple):
    """A column of the file, in the file's unit and order of rows. NaN marks a missing value."""

    name: str  # the column of the result that it goes into
    column: Column
    unit: Unit
    numbers: Float
    sign: int = 1


@dataclass(frozen=True)
class ParsedFile:
    """A file whose cells are understood, but not yet placed in time."""

    source: Source
    sheet: Sheet
    values: list[Values]
    time_columns: TimeColumns | None = None
    candidates: dict[str, Times] = field(default_factory=dict)  # empty for a file without times
    zone: datetime.tzinfo | None = None  # of the clock, as the file states it outside its cells
    local_zone: datetime.tzinfo | None = None  # of a column of local times beside one in UTC
    notes: list[str] = field(default_factory=list)


def parse_file(source: Source) -> ParsedFile:
    """Read a file in gridmeta's own layout, or one quantity from an export."""
    return _parse_own_layout(source) if source.name == OWN_LAYOUT else _parse_export(source)


# A file in gridmeta's own layout, in which every column counts


def _parse_own_layout(source: Source) -> ParsedFile:
    sheet = read_sheet(source)
    time_columns_by_kind, value_columns = split_columns(sheet, source)
    meanings = _meanings(sheet, source, value_columns)
    time_columns = choose_time_columns(sheet, time_columns_by_kind)
    candidates = candidate_times(sheet, time_columns, source)

    value_columns = [without_unit(column, column.heading) for column in value_columns]
    reader = NumberReader(sheet, value_columns, source)
    values = [
        Values(name, column, unit, reader.values(column))
        for (name, unit), column in zip(meanings, value_columns, strict=True)
    ]
    return ParsedFile(source, sheet, values, time_columns, candidates, _stated_zone(sheet, time_columns))


def _meanings(sheet: Sheet, source: Source, columns: list[Column]) -> list[tuple[str, Unit]]:
    """Return each column's name in the result, and its unit. Each must have a known heading of its own."""
    meanings: dict[str, tuple[str, Unit]] = {}
    for column in columns:
        if not column.heading:
            raise _stray_cell(sheet, source, column)
        name, unit = _meaning(sheet, source, column.heading)
        if name.casefold() in meanings:
            raise sheet.header_fault(
                f"{column.heading!r} is a duplicate column of {name}. {as_export(source)}"
            )
        meanings[name.casefold()] = (name, unit)
    if not meanings:
        raise sheet.header_fault("there are times but no values. Check that it is the right file.")
    return list(meanings.values())


def _meaning(sheet: Sheet, source: Source, heading: str) -> tuple[str, Unit]:
    stated = unit_in(heading.rpartition(".")[2])
    if is_header(heading):
        header = parse_header(heading)
        # The "eur" in gridmeta's own names stands for any currency.
        states_currency = stated is not None and "eur_per" not in heading.lower()
        currency = stated.currency if stated and states_currency else None
        return header.name, Unit(stated.label if stated else "", OTHER, header.factor, currency=currency)
    with_any_unit = quantity_and_unit(heading)
    if with_any_unit:
        name, unit = with_any_unit
        return QUANTITIES[name].column, unit
    raise sheet.header_fault(f"{_unknown_heading(heading, stated)} {as_export(source)}")


def _unknown_heading(heading: str, stated: Unit | None) -> str:
    """Say that a heading is unknown. A name is suggested only if it is in the heading's own unit."""
    try:
        parse_header(heading)
    except InputError as error:
        complaint, _, suggestion = str(error).partition(" Choose from: ")[0].partition(" Did you mean ")
        name = suggestion.strip("'?")
        is_table = "Unknown table" in complaint
        if name and (is_table or (stated is not None and unit_in(name) == stated)):
            return f"{complaint} Did you mean {name!r}?"
        return complaint
    raise AssertionError(heading)


def _stray_cell(sheet: Sheet, source: Source, column: Column) -> InputError:
    """Name the first filled cell of a column without a heading."""
    row = next(row for row, cell in enumerate(column.cells) if cell is not None)
    complaint = f"{str(column.cells[row])[:40]!r} stands under no heading."
    if sheet.separator == ",":
        complaint += " Numbers with decimal commas may have been split in two."
    return sheet.fault(row, f"{complaint} {as_export(source)}")


# An export, from which one quantity is taken


def _parse_export(source: Source) -> ParsedFile:
    sheet = with_row_for_each_step(_with_split_numbers_rejoined(read_export_sheet(source), source))
    if is_label(sheet, source.options.get("column")):
        # What is a column in one export is a label in the rows of another.
        options = dict(source.options)
        options["where"] = [*source.listed("where"), options.pop("column")]
        source = Source(source.name, source.file, source.way, options)
    sheet = with_wanted_rows(sheet, source)

    notes = []
    time_columns, others = find_time_columns(sheet)
    while time_columns is not None:
        narrowed = one_series(sheet, time_columns, others, source)
        if narrowed is None:
            break
        sheet, note = narrowed
        notes.append(note)
        time_columns, others = find_time_columns(sheet)

    choice = Choice(sheet, others, source)
    terms = choice.terms()
    notes += choice.notes
    columns = [_without_own_unit(term.column, term.unit) for term in terms]
    samples = [column._replace(cells=column.sample()) for column in choice.numeric]
    reader = NumberReader(sheet, [*columns, *samples], source)
    quantity = QUANTITIES[source.name]
    values = []
    for term, column in zip(terms, columns, strict=True):
        numbers = reader.values(column)
        if quantity.dimension != PRICE:
            numbers = without_missing_numbers(numbers)
        values.append(Values(quantity.column, column, term.unit, numbers, term.sign))

    if time_columns is None:
        _refuse_unread_times(sheet, others, source)
        return ParsedFile(source, sheet, values, notes=notes)
    candidates = candidate_times(sheet, time_columns, source)
    zone = _stated_zone(sheet, time_columns)
    local_zone = _local_zone(sheet, time_columns, candidates, source)
    return ParsedFile(source, sheet, values, time_columns, candidates, zone, local_zone, notes)


def _with_split_numbers_rejoined(sheet: Sheet, source: Source) -> Sheet:
    """Rejoin the last value of each row, where a decimal comma has split it past the end of the header."""
    if sheet.separator != "," or len(sheet.columns) < 2:
        return sheet
    before = sheet.columns[-2]
    last = sheet.columns[-1]
    are_digits = all(str(cell).lstrip("-").isdigit() for cell in [*before.sample(), *last.sample()])
    if not before.heading or last.heading or not are_digits or source.options.get("decimal") == ".":
        return sheet
    if "decimal" not in source.options:
        raise source.fault(
            f"the rows have a cell more than the header. If {before.label} has decimal commas, add "
            f"{source.option('decimal', ',')}; if not, {source.option('decimal', '.')}."
        )
    pairs = zip(before.cells, last.cells, strict=True)
    cells = [whole if fraction is None else f"{whole},{fraction}" for whole, fraction in pairs]
    return replace(sheet, columns=[*sheet.columns[:-2], before._replace(cells=cells)])


def _refuse_unread_times(sheet: Sheet, columns: list[Column], source: Source) -> None:
    """Do not take a file for one without times if it has some in a spelling that is not understood."""
    if "start" in source.options:
        return
    for column in columns:
        cell = str(column.cells[0])
        is_like_time = len(re.findall(r"\d+", cell)) > 1 and not readings(cell) and not unit_beside(cell)
        if is_like_time and len(set(column.cells)) > 1:
            option = source.option("start", "2025-06-16 00:00")
            remedy = f"If the rows are even steps, add the first one's start, as in {option}."
            raise sheet.fault(0, f"{cell[:40]!r} is not a date or time that gridmeta knows. {remedy}", column)


def _without_own_unit(column: Column, unit: Unit) -> Column:
    beside = next(filter(None, map(unit_beside, column.sample())), None)
    return (
        column if beside is None else without_unit(column, f"{column.heading} {unit.label}".replace(".", " "))
    )


def _stated_zone(sheet: Sheet, columns: TimeColumns) -> datetime.tzinfo | None:
    for column in (columns.clock, columns.date):
        zone = zone_of_column(sheet, column.heading) if column else None
        if zone is not None:
            return zone
    if columns.zone is not None:
        return zone_in(str(columns.zone.cells[0]))
    zone = zone_of_sheet(sheet)
    is_local = "local" in columns.clock.heading.lower()
    return None if is_local and zone == UTC else zone


def _local_zone(
    sheet: Sheet, columns: TimeColumns, candidates: dict[str, Times], source: Source
) -> datetime.tzinfo | None:
    """Return the zone of a column of local times: the one that it names, or one that has its offsets."""
    if columns.local is None:
        return None
    named = zone_of_column(sheet, columns.local.heading)
    if named is not None:
        return named
    local_candidates = candidate_times(sheet, TimeColumns(columns.local, None, None), source)
    for in_utc in candidates.values():
        for local in local_candidates.values():
            offset_s = local.local_s - in_utc.local_s
            if np.abs(offset_s).max() < DAY_S and not (offset_s % _QUARTER_HOUR_S).any():
                return zone_with_offsets(in_utc.local_s, offset_s)
    return None
