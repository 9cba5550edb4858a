"""Finds the table in a CSV file or a workbook: its separator, sheet, header row and columns."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._core.errors import InputError, listing
from ..._core.files import PathLike, read_bytes
from ..common.text import decode
from ..common.workbook import MAX_CELLS, Rows, is_workbook, read_sheets
from .headings import (
    COMPLETE_HEADER_SCORE,
    MAX_TITLE_ROWS,
    find_header,
    heading_text,
    joined_with_units,
    tidy_cell,
)

MAX_PROFILE_MB = 50
MAX_ROWS = 1_000_000
# Of two that fit equally well, the earlier one is taken.
_SEPARATORS = ",;\t| "

# The heading of a column of free text, which is skipped.
_NOTES_HEADING = re.compile(r"(note|comment|remark)s?|kommentar|bemerkung(en)?", re.IGNORECASE)
# The first cell of a closing row of sums, such as "Grand total:".
_SUMMARY = re.compile(r"(grand )?(total|sum|summe|gesamt|mean|average)s?:?", re.IGNORECASE)
# A closing sentence, such as "Source: our own model".
_SENTENCE = re.compile(
    r"""
    [^\W\d]{4}   # it starts with four letters,
    (?!.*\d:\d)  # and has no time of day, as "April 15, 2025 13:00" has
    """,
    re.VERBOSE,
)
# The first cell of a row that is skipped.
_COMMENT = re.compile(
    r"""
      ```                             # the fence around a table that was copied from Markdown
    | \# (?! \# | [A-Z/0]+ [!?]? $ )  # "# a note", but not a spreadsheet's ####, #N/A or #DIV/0!
    """,
    re.VERBOSE,
)


class Column(NamedTuple):
    """A heading, which may be empty, and one cell for each row of data."""

    heading: str
    cells: list[Any]


@dataclass(frozen=True)
class Sheet:
    """The columns under the header row. Text is stripped, and a blank cell is None.

    Rows are numbered as in the user's editor, from 1.
    """

    source: str  # the file, and the sheet if there are several
    separator: str | None  # None for a workbook
    header_row: int
    rows: list[int]  # the number of each row of data
    columns: list[Column]

    def fault(self, position: int, complaint: str, column: Column | None = None) -> InputError:
        """Return an error about the row of data at a position, counted from 0."""
        place = f"{self.source}, row {self.rows[position]}"
        if column and column.heading:
            place += f", column {column.heading!r}"
        return InputError(f"{place}: {complaint}")

    def header_fault(self, complaint: str) -> InputError:
        """Return an error about the header row."""
        return InputError(f"{self.source}, row {self.header_row}: {complaint}")


def read_sheet(path: PathLike) -> Sheet:
    """Return the table of profiles in a file. The content tells a workbook from text, not the name."""
    content = read_bytes(path, MAX_PROFILE_MB)
    source = str(path)
    if is_workbook(content):
        rows, source = _workbook_rows(content, source)
        return _sheet_from_rows(rows, source, separator=None)

    text = decode(content, path)
    # Refuse before parsing, but leave room for a blank line after every row.
    if text.count("\n") > 2 * MAX_ROWS:
        raise _too_large(source)
    separator = _find_separator(text)
    return _sheet_from_rows(_csv_rows(text, separator, source), source, separator)


def _too_large(source: str) -> InputError:
    return InputError(f"{source} has over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Give a shorter horizon.")


def _split_csv(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _find_separator(text: str) -> str:
    """Return the separator that brings out the best header row."""
    first_lines = text.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS]
    head = "\n".join(first_lines)

    def score(separator: str) -> int:
        try:
            rows = list(_split_csv(head, separator))
        except csv.Error:
            rows = []
        # Any title splits at its spaces, so these count for a little less.
        handicap = 1 if separator == " " else 0
        return find_header(rows).score - handicap

    return max(_SEPARATORS, key=score)


def _csv_rows(text: str, separator: str, source: str) -> Rows:
    rows: Rows = []
    try:
        for row in _split_csv(text, separator):
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"{source}, row {len(rows) + 1}: {error}. Look for an unclosed quote.") from error
    return rows


def _workbook_rows(content: bytes, source: str) -> tuple[Rows, str]:
    """Return the rows of the sheet that holds the profiles, and what messages should call it."""
    sheets = read_sheets(content, source)
    scores = {name: find_header(rows).score for name, rows in sheets.items()}
    candidates = [name for name in sheets if name.strip().lower() == "profiles"]
    if not candidates:
        candidates = [name for name in sheets if scores[name] >= COMPLETE_HEADER_SCORE]
    if len(candidates) > 1:
        raise InputError(
            f"{source} has profiles on several sheets: {listing(candidates)}. Name the right one 'profiles'."
        )
    best_scoring = max(scores, key=lambda name: scores[name], default="")
    chosen = candidates[0] if candidates else best_scoring
    if len(sheets) > 1:
        source = f"{source}, sheet {chosen!r}"
    return sheets.get(chosen, []), source


def _sheet_from_rows(rows: Rows, source: str, separator: str | None) -> Sheet:
    header = find_header(rows)
    if not header.score:
        raise _no_header(rows, source)
    header_row = header.position + 1
    headings = [heading_text(cell) for cell in rows[header.position]]
    body = _rows_of_data(rows, header_row)

    if body:
        first_number = next(iter(body))
        with_units = joined_with_units(headings, body[first_number])
        if with_units:
            headings = with_units
            del body[first_number]
    if not body:
        raise InputError(f"{source} has no rows under its header in row {header_row}. Add one for each step.")

    # Short rows are padded to the widest, so the padded size is the one to limit.
    widest_row = max(map(len, body.values()))
    cell_count = len(body) * max(len(headings), widest_row)
    if len(body) > MAX_ROWS or cell_count > MAX_CELLS:
        raise _too_large(source)
    return Sheet(source, separator, header_row, rows=list(body), columns=_used_columns(headings, body))


def _no_header(rows: Rows, source: str) -> InputError:
    first_row = next((row for row in rows if any(map(heading_text, row))), [])
    start = listing(map(heading_text, first_row))[:80]
    return InputError(
        f"{source} has no header row that gridmeta knows; it starts with {start!r}. "
        "Head the columns as in: time, load_kw, pv_kw."
    )


def _used_columns(headings: list[str], body: dict[int, list[Any]]) -> list[Column]:
    """Turn the rows into columns, and leave out the empty ones and the notes."""
    columns = []
    for top_down in itertools.zip_longest(headings, *body.values()):
        column = Column(heading=top_down[0] or "", cells=list(top_down[1:]))
        is_empty = not column.heading and all(cell is None for cell in column.cells)
        if not is_empty and not _NOTES_HEADING.fullmatch(column.heading):
            columns.append(column)
    return columns


def _rows_of_data(rows: Rows, header_row: int) -> dict[int, list[Any]]:
    """Return the rows by number, without blanks, comments, repeated headers and closing remarks."""
    header = list(map(tidy_cell, rows[header_row - 1]))
    body = {}
    for number, cells in enumerate(rows[header_row:], start=header_row + 1):
        row = list(map(tidy_cell, cells))
        first_cell = next((cell for cell in row if cell is not None), None)
        if first_cell is None or row == header or _COMMENT.match(str(first_cell)):
            continue
        body[number] = row

    while body and _is_closing_remark(next(reversed(body.values()))):
        body.popitem()
    return body


def _is_closing_remark(row: list[Any]) -> bool:
    """Say whether a row at the end is a total, or a sentence that stands alone."""
    filled = [cell for cell in row if cell is not None]
    first_cell = filled[0]
    if not isinstance(first_cell, str):
        return False
    if _SUMMARY.fullmatch(first_cell):
        return True
    return len(filled) == 1 and bool(_SENTENCE.match(first_cell))
