"""Reads forecasts from a CSV file or a workbook."""

import pandas as pd

from ..._core.errors import InputError
from ..._core.files import PathLike
from ..._schedule.inputs.columns import Header, parse_header
from .index import even_index
from .numbers import Numbers, without_unit
from .sheet import Column, Sheet, read_sheet
from .times import candidate_times, time_columns


def read_profiles(path: PathLike) -> pd.DataFrame:
    """Return the profiles in a CSV or xlsx file, in MW and MWh, indexed by the start of each step.

    The steps are equal and in order. docs/formats.md lists the headers and spellings that are understood.
    """
    sheet = read_sheet(path)
    timing, columns = time_columns(sheet)
    headers = _headers(sheet, columns)
    index = even_index(sheet, candidate_times(sheet, timing))
    columns = [without_unit(column) for column in columns]
    numbers = Numbers(sheet, columns)
    values = {h.name: numbers.column(column, h.factor) for h, column in zip(headers, columns, strict=True)}
    return pd.DataFrame(values, index=index.rename("time"), dtype=float).sort_index()


def _headers(sheet: Sheet, columns: list[Column]) -> list[Header]:
    place = f"{sheet.source}, row {sheet.header_row}"
    headers: dict[str, Header] = {}
    for column in columns:
        if not column.heading:
            raise _stray_cell(sheet, column)
        try:
            header = parse_header(column.heading)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if header.name.casefold() in headers:
            raise InputError(f"{place}: {column.heading!r} is a duplicate column of {header.name}. Keep one.")
        headers[header.name.casefold()] = header
    if not headers:
        raise InputError(f"{place}: there are times but no values. Add a column such as load_kw.")
    return list(headers.values())


def _stray_cell(sheet: Sheet, column: Column) -> InputError:
    row, cell = next((row, cell) for row, cell in enumerate(column.cells) if cell is not None)
    commas = " With decimal commas, separate the columns by semicolons." if sheet.separator == "," else ""
    return sheet.fault(
        row, f"{str(cell)[:40]!r} stands under no heading. Head the column or clear it.{commas}"
    )
