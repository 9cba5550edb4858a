"""Finds the table in a CSV file or a workbook: its separator, sheet, header row and columns."""

import csv
import io
import itertools
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._core.errors import InputError, listing
from ..._core.files import PathLike, read_bytes
from ..._schedule.inputs.columns import is_header
from ..common.text import decode
from ..common.workbook import Rows, is_workbook, read_sheets

MAX_PROFILE_MB = 50
MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000
_TITLE_ROWS = 100
_SEPARATORS = ",;\t| "
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_SUMMARY = re.compile(r"(grand )?(total|sum|summe|gesamt|mean|average)s?:?", re.IGNORECASE)
_NOTES = re.compile(r"(note|comment|remark)s?|kommentar|bemerkung(en)?", re.IGNORECASE)
# What a heading may say, once the words that only qualify it are left out.
_TIME_HEADINGS = {
    "time": "time timestamp datetime t zeit uhrzeit zeitstempel zeitpunkt start from begin period step "
    "timestep interval index mtu",
    "date": "date day datum tag fecha",
    "hour": "hour hours h hr he stunde heure hora",
    "minute": "minute minutes min",
    "month": "month",
    "year": "year",
    "end": "end to until",
}
_KIND_OF = {word: kind for kind, words in _TIME_HEADINGS.items() for word in words.split()}
_QUALIFIERS = re.compile(r"utc|gmt|ces?t|local|of|and|stamp|ending|beginning|iso|hh|mm|ss|dd|yyyy|\d+")


class Column(NamedTuple):
    heading: str
    cells: list[Any]


@dataclass(frozen=True)
class Sheet:
    """The columns under the header row. Text is stripped, and a blank cell is None."""

    source: str
    separator: str | None  # None for a workbook
    header_row: int
    rows: list[int]  # as the user's editor numbers them
    columns: list[Column]

    def fault(self, position: int, complaint: str, column: Column | None = None) -> InputError:
        where = f", column {column.heading!r}" if column and column.heading else ""
        return InputError(f"{self.source}, row {self.rows[position]}{where}: {complaint}")


def time_kind(heading: str) -> str | None:
    """Return which part of the time a heading names, if any: a key of `_TIME_HEADINGS`."""
    words = [word for word in re.findall(r"[^\W_]+", heading.lower()) if not _QUALIFIERS.fullmatch(word)]
    kinds = {_KIND_OF.get(word) for word in words}
    if not words:
        return "time" if re.search("utc|hh", heading.lower()) else None
    if None in kinds:
        return None
    if "day" in words and len(kinds) > 1:
        kinds.discard("date")
    return next(kind for kind in ("end", "hour", "minute", "time", "date", "month", "year") if kind in kinds)


def read_sheet(path: PathLike) -> Sheet:
    content, source = read_bytes(path, MAX_PROFILE_MB), str(path)
    if is_workbook(content):
        return _sheet(*_workbook_rows(content, source), None)
    text = decode(content, path)
    if text.count("\n") > 2 * MAX_ROWS:
        raise _too_large(source)
    head = "\n".join(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS])
    # Any title splits at its spaces, so these count for a little less.
    separator = max(_SEPARATORS, key=lambda mark: _header(_trial_rows(head, mark))[0] - (mark == " "))
    return _sheet(_csv_rows(text, separator, source), source, separator)


def _too_large(source: str) -> InputError:
    return InputError(f"{source} has over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Give a shorter horizon.")


def _trial_rows(text: str, separator: str) -> Rows:
    try:
        return list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _csv_rows(text: str, separator: str, source: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: Rows = []
    try:
        for row in reader:
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"{source}, row {len(rows) + 1}: {error}. Look for an unclosed quote.") from error
    return rows


def _workbook_rows(content: bytes, source: str) -> tuple[Rows, str]:
    sheets = read_sheets(content, source)
    scores = {name: _header(rows)[0] for name, rows in sheets.items()}
    named = [name for name in sheets if name.strip().lower() == "profiles"]
    likely = named or [name for name, score in scores.items() if score >= 3]
    if len(likely) > 1:
        raise InputError(
            f"{source} has profiles on several sheets: {listing(likely)}. Name the right one 'profiles'."
        )
    name = likely[0] if likely else max(scores, key=scores.__getitem__, default="")
    return sheets.get(name, []), source if len(sheets) < 2 else f"{source}, sheet {name!r}"


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # A leading apostrophe is how spreadsheets mark text.
    return (cell if cell.isascii() else cell.translate(_INVISIBLE)).strip().strip("'") or None


def _heading(cell: Any) -> str:
    text = "" if _tidy(cell) is None else " ".join(str(_tidy(cell)).split())
    return "" if re.fullmatch(r"Unnamed: \d+", text) else text


def _header(rows: Rows) -> tuple[int, int]:
    """Return the best score among the first rows, and the first row that has it."""
    scores = [_score(row[:50]) for row in rows[:_TITLE_ROWS]]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def _score(row: list[Any]) -> int:
    """Count two for each known heading and one for the time. A title such as "Date, 15.4.2025" gets none."""
    texts = [text for cell in row if (text := _heading(cell))]
    words = [text for text in texts if len(text) < 200 and re.match(r"\W*[a-zA-Z]", text)]
    # Split at the wrong separator, a whole line can look like one table.element.column.
    known = sum(not re.search(r"_\w+[,;| ]\w+\.", text) and is_header(text) for text in words)
    return 2 * known + (len(words) == len(texts) and any(map(time_kind, words)))


def _sheet(rows: Rows, source: str, separator: str | None) -> Sheet:
    score, top = _header(rows)
    if not score:
        first = next((row for row in rows if any(map(_heading, row))), [])
        raise InputError(
            f"{source} has no header row that gridmeta knows; it starts with "
            f"{listing(map(_heading, first))[:80]!r}. Head the columns as in: time, load_kw, pv_kw."
        )
    headings = [_heading(cell) for cell in rows[top]]
    body = _body(rows, top)
    if body and (joined := _with_units(headings, next(iter(body.values())))):
        headings = joined
        del body[next(iter(body))]
    if not body:
        raise InputError(f"{source} has no rows under its header in row {top + 1}. Add one for each step.")
    if len(body) > MAX_ROWS or len(body) * max(len(headings), *map(len, body.values())) > MAX_CELLS:
        raise _too_large(source)
    stacks = itertools.zip_longest(headings, *body.values())
    columns = [Column(heading or "", cells) for heading, *cells in stacks]
    used = [column for column in columns if column.heading or any(c is not None for c in column.cells)]
    return Sheet(source, separator, top + 1, list(body), [c for c in used if not _NOTES.fullmatch(c.heading)])


def _body(rows: Rows, top: int) -> dict[int, list[Any]]:
    """Return the rows of data by number, without blanks, comments, repeated headers and closing remarks."""
    header = list(map(_tidy, rows[top]))
    body = {}
    for number, cells in enumerate(rows[top + 1 :], start=top + 2):
        row = list(map(_tidy, cells))
        first = next((cell for cell in row if cell is not None), None)
        if first is not None and row != header and not re.match(r"```|#(?!#|[A-Z/0]+[!?]?$)", str(first)):
            body[number] = row
    while body and _is_remark(body[next(reversed(body))]):
        body.popitem()
    return body


def _is_remark(row: list[Any]) -> bool:
    first, *others = (cell for cell in row if cell is not None)
    if not isinstance(first, str):
        return False
    return bool(_SUMMARY.fullmatch(first) or (not others and re.match(r"[^\W\d]{4}(?!.*\d:\d)", first)))


def _with_units(headings: list[str], row: list[Any]) -> list[str] | None:
    """Return the headings joined with the row beneath them, if that row holds their units."""
    units = [_heading(cell) for cell in row]
    if any(re.match(r"[-+(]?[.,]?\d", unit) for unit in units) or any(units[len(headings) :]):
        return None
    joined = [
        heading
        if states_unit(heading, unit) or (time_kind(heading) and not time_kind(f"{heading} {unit}"))
        else f"{heading} {unit}".strip()
        for heading, unit in itertools.zip_longest(headings, units[: len(headings)], fillvalue="")
    ]
    return joined if any(map(is_header, joined)) else None


def states_unit(heading: str, unit: str) -> bool:
    """Say whether the heading already names every word of the unit."""
    named, given = (
        set(re.findall(r"[^\W_]+", text.lower().replace("€", " eur ").replace("²", "2")))
        for text in (heading.rpartition(".")[2], unit)
    )
    return given <= named
