"""Reads forecasts from a CSV file or a workbook.

The steps, each with its module: find the table (`sheet`, `headings`); tell the time's columns from the
values' (`time_columns`); list the possible readings of the times (`times`, `stamps`, `dates`); keep the one
with even steps (`index`); and read the values (`numbers`).
"""

import pandas as pd

from ..._core.errors import InputError
from ..._core.files import PathLike
from ..._schedule.inputs.columns import Header, parse_header
from .index import even_index
from .numbers import NumberReader, without_unit
from .sheet import Column, Sheet, read_sheet
from .time_columns import choose_time_columns, split_columns
from .times import candidate_times


def read_profiles(path: PathLike) -> pd.DataFrame:
    """Read forecasts and prices from a CSV file or a workbook.

    The file has one row for each step: the step's start, then the values. docs/formats.md lists the
    separators and the spellings of headers, numbers and times that are understood.

    Parameters
    ----------
    path : str or path-like
        A CSV or `.xlsx` file of at most 50 MB.

    Returns
    -------
    pandas.DataFrame
        The profiles in MW, Mvar and EUR/MWh, as `schedule` takes them. The index, `time`, is the start of
        each step; the steps are equal and in order. Times without a date start on 1 January 2001.

    Raises
    ------
    InputError
        If the file cannot be read, or has an unknown column, a blank cell, uneven steps, or an ambiguous
        date or number. The message names the row and the remedy.

    Warns
    -----
    UserWarning
        If the clocks change and the times have no offset, so that their zone has to be guessed.

    Examples
    --------
    >>> import gridmeta as gm
    >>> with open("day.csv", "w") as file:
    ...     print("Time;Load (kW)", file=file)
    ...     print("15.04.2025 00:00;29,5", file=file)
    ...     print("15.04.2025 00:15;27", file=file)
    >>> profiles = gm.read_profiles("day.csv")
    >>> profiles.load_mw.tolist()
    [0.0295, 0.027]
    >>> print(profiles.index[1])
    2025-04-15 00:15:00
    """
    sheet = read_sheet(path)
    time_columns_by_kind, value_columns = split_columns(sheet)
    headers = _parse_headers(sheet, value_columns)

    time_columns = choose_time_columns(sheet, time_columns_by_kind)
    index = even_index(sheet, candidate_times(sheet, time_columns))

    value_columns = [without_unit(column) for column in value_columns]
    reader = NumberReader(sheet, value_columns)
    values = {}
    for header, column in zip(headers, value_columns, strict=True):
        values[header.name] = reader.values(column, header.factor)
    return pd.DataFrame(values, index=index.rename("time"), dtype=float).sort_index()


def _parse_headers(sheet: Sheet, columns: list[Column]) -> list[Header]:
    """Return what each column of values holds. Each must have a known heading of its own."""
    headers: dict[str, Header] = {}
    for column in columns:
        if not column.heading:
            raise _stray_cell(sheet, column)
        try:
            header = parse_header(column.heading)
        except InputError as error:
            raise sheet.header_fault(str(error)) from None
        key = header.name.casefold()
        if key in headers:
            raise sheet.header_fault(f"{column.heading!r} is a duplicate column of {header.name}. Keep one.")
        headers[key] = header
    if not headers:
        raise sheet.header_fault("there are times but no values. Add a column such as load_kw.")
    return list(headers.values())


def _stray_cell(sheet: Sheet, column: Column) -> InputError:
    """Name the first filled cell of a column without a heading."""
    row = next(row for row, cell in enumerate(column.cells) if cell is not None)
    complaint = f"{str(column.cells[row])[:40]!r} stands under no heading. Head the column or clear it."
    if sheet.separator == ",":
        complaint += " With decimal commas, separate the columns by semicolons."
    return sheet.fault(row, complaint)
