"""A table from a CSV file or a workbook, and how it is found in a file with gridmeta's own headings."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..._core.errors import InputError, listing, unknown
from ..._core.files import read_bytes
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
from .quantities import QUANTITIES
from .sources import Source

MAX_PROFILE_MB = 50
MAX_ROWS = 1_000_000
# Of two that fit equally well, the earlier one is taken.
_SEPARATORS = ",;\t| "
# Fewer could all fall in one night. More take longer in a file with many columns.
_SAMPLED_CELLS = 50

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
COMMENT = re.compile(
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
    position: int = 0  # in the file, from 1; 0 for a column that was put together

    @property
    def label(self) -> str:
        """What messages call the column."""
        return repr(self.heading) if self.heading else f"column {self.position}"

    def sample(self) -> list[Any]:
        """Return filled cells from the top and from all over the column: enough to tell what it holds."""
        filled = [cell for cell in self.cells if cell is not None]
        stride = len(filled) // _SAMPLED_CELLS + 1
        return filled[:_SAMPLED_CELLS] + filled[_SAMPLED_CELLS + 1 :: stride]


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
    remarks: list[list[str]] = field(default_factory=list)  # the rows above and below an export's table
    is_stacked: bool = False  # the last column was put together from one for each step or day

    def with_rows(self, positions: list[int]) -> "Sheet":
        """Return the sheet with some of its rows."""
        columns = [
            column._replace(cells=[column.cells[position] for position in positions])
            for column in self.columns
        ]
        return replace(self, rows=[self.rows[position] for position in positions], columns=columns)

    def labelled(self, label: re.Pattern[str]) -> Iterator[str]:
        """Yield what the remarks may give for a label: after its colon, to its right, and beneath it."""
        for row, next_row in itertools.pairwise([*self.remarks, []]):
            for position, cell in enumerate(row):
                name, _, after_colon = cell.lstrip("# ").partition(":")
                if not label.fullmatch(name.strip()):
                    continue
                # Labels side by side have their values beneath them.
                is_row_of_labels = position > 0 or len(list(filter(None, row))) > 2
                neighbours = row[position + 1 : position + 2]
                if is_row_of_labels:
                    neighbours = next_row[position : position + 1] + neighbours
                yield from filter(None, [after_colon.strip(), *neighbours])

    def remarks_on(self, heading: str) -> Iterator[str]:
        """Yield what the remarks say of a column, as in "power in kW" or the legend "P: power (W)"."""
        if not heading:
            return
        name = re.escape(heading)
        in_sentence = re.compile(rf'(?<![\w/]){name}(?: in |"?: ?"?)([^,;"]+)')
        in_legend = re.compile(rf"{name}\s+(.*[(\[].*)")
        for row in self.remarks:
            line = ", ".join(filter(None, row))
            yield from in_sentence.findall(line)
            legend = in_legend.match(line.replace(f"{heading}:", heading, 1))
            if legend:
                yield legend[1]

    def fault(self, position: int, complaint: str, column: Column | None = None) -> InputError:
        """Return an error about the row of data at a position, counted from 0."""
        place = f"{self.source}, row {self.rows[position]}"
        if column and column.heading:
            place += f", column {column.heading!r}"
        return InputError(f"{place}: {complaint}")

    def header_fault(self, complaint: str) -> InputError:
        """Return an error about the header row."""
        return InputError(f"{self.source}, row {self.header_row}: {complaint}")


def read_content(source: Source) -> str | dict[str, Rows]:
    """Return a file's text, or a workbook's sheets by name. The content tells which, not the file's name."""
    content = read_bytes(source.file, MAX_PROFILE_MB)
    wanted = source.options.get("sheet")
    if is_workbook(content):
        sheets = read_sheets(content, source.file)
        if wanted is None:
            return sheets
        if wanted not in sheets:
            raise source.fault(str(unknown("sheet", wanted, sheets)))
        return {wanted: sheets[wanted]}
    if wanted is not None:
        raise source.fault("it is no workbook, so it has no sheets. Leave out the sheet.")

    text = decode(content, source.file)
    # Refuse before parsing, but leave room for a blank line after every row.
    if text.count("\n") > 2 * MAX_ROWS:
        raise _too_large(source.file)
    return text


def read_sheet(source: Source) -> Sheet:
    """Return the table of a file in gridmeta's own layout, which its known headings give away."""
    content = read_content(source)
    if isinstance(content, str):
        separator = _find_separator(content)
        return _sheet_from_rows(source, csv_rows(content, separator, source.file), source.file, separator)
    rows, place = _workbook_rows(source, content)
    return _sheet_from_rows(source, rows, place, separator=None)


def several_sheets(source: Source, names: list[str]) -> InputError:
    """Return the error for a workbook that leaves the sheet in doubt."""
    option = source.option("sheet", names[0])
    return source.fault(f"there are tables on several sheets: {listing(names)}. Choose one, as in {option}.")


def as_export(source: Source) -> str:
    """Return the remedy for a file that is not in gridmeta's own layout."""
    return (
        f"If the file is an export, name the quantity to take from it, as in {source.given_as('load')}; "
        f"likewise {', '.join(list(QUANTITIES)[1:])}."
    )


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


def csv_rows(text: str, separator: str, source: str) -> Rows:
    """Split a text into rows of cells."""
    rows: Rows = []
    try:
        for row in _split_csv(text, separator):
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"{source}, row {len(rows) + 1}: {error}. Look for an unclosed quote.") from error
    return rows


def _workbook_rows(source: Source, sheets: dict[str, Rows]) -> tuple[Rows, str]:
    """Return the rows of the sheet that holds the profiles, and what messages should call it."""
    scores = {name: find_header(rows).score for name, rows in sheets.items()}
    candidates = [name for name in sheets if name.strip().lower() == "profiles"]
    if not candidates:
        candidates = [name for name in sheets if scores[name] >= COMPLETE_HEADER_SCORE]
    if len(candidates) > 1:
        raise several_sheets(source, candidates)
    best_scoring = max(scores, key=lambda name: scores[name], default="")
    chosen = candidates[0] if candidates else best_scoring
    place = f"{source.file}, sheet {chosen!r}" if len(sheets) > 1 else source.file
    return sheets.get(chosen, []), place


def _sheet_from_rows(source: Source, rows: Rows, place: str, separator: str | None) -> Sheet:
    header = find_header(rows)
    if not header.score:
        first_row = next((row for row in rows if any(map(heading_text, row))), [])
        start = listing(map(heading_text, first_row))[:80]
        raise InputError(
            f"{place} has no header row that gridmeta knows, such as time, load_kw, pv_kw; it starts with "
            f"{start!r}. {as_export(source)}"
        )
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
        raise InputError(
            f"{place} has no rows under its header in row {header_row}. Check that it is complete."
        )
    return Sheet(place, separator, header_row, rows=list(body), columns=used_columns(headings, body, place))


def used_columns(headings: list[str], body: dict[int, list[Any]], place: str) -> list[Column]:
    """Turn the rows into columns, and leave out the empty ones and the notes."""
    # Short rows are padded to the widest, so the padded size is the one to limit.
    widest_row = max(map(len, body.values()))
    if len(body) > MAX_ROWS or len(body) * max(len(headings), widest_row) > MAX_CELLS:
        raise _too_large(place)
    columns = []
    for position, top_down in enumerate(itertools.zip_longest(headings, *body.values()), start=1):
        column = Column(heading=top_down[0] or "", cells=list(top_down[1:]), position=position)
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
        if first_cell is None or row == header or COMMENT.match(str(first_cell)):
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
