"""The summary of a result, laid out as text that fits a terminal, or as HTML for a notebook."""

import html
import textwrap
from itertools import zip_longest
from typing import Any, NamedTuple

import pandas as pd

WIDTH = 80
_INDENT = "  "
_GAP = "  "
# A summary should fit on a screen or two, so a longer table is cut.
_SHOWN_ROWS = 30
# A table that is too wide is split into at most this many parts, and loses its further columns.
_MOST_PARTS = 2
# Text is wrapped to make a table fit, but no narrower than this, or it would have one word to a line.
_NARROWEST_TEXT = 14
# In a split table no column is wider than this, so that the first and any other fit side by side.
_WIDEST_COLUMN = (WIDTH - len(_INDENT) - len(_GAP)) // 2


class Table(NamedTuple):
    """A table of a summary. A line break in a column's title puts the rest, such as its unit, below."""

    name: str
    rows: pd.DataFrame
    source: str  # the Result's attribute that holds all of it
    remark: str = ""  # follows the name in the caption
    most_rows: int = _SHOWN_ROWS


class Summary(NamedTuple):
    """What is said of a result. The warnings come straight after the verdict, and the notes last."""

    problem: str
    verdict: str
    facts: dict[str, str]
    tables: dict[str, Table]
    notes: list[str]
    warnings: tuple[str, ...] = ()


class _Column(NamedTuple):
    title: str
    cells: list[str]
    is_text: bool
    width: int


def as_text(summary: Summary) -> str:
    """Return the summary in lines of at most `WIDTH` characters."""
    lines = _paragraph(f"{summary.problem}: {summary.verdict}")
    for warning in summary.warnings:
        lines += [*_paragraph(warning), ""]
    label_width = min(max(map(len, summary.facts)), _WIDEST_COLUMN)
    for label, value in summary.facts.items():
        start = f"{_INDENT}{label:<{label_width}}{_GAP}"
        lines += _wrapped(start + value, WIDTH, indent=" " * (len(_INDENT) + label_width + len(_GAP)))
    for table in summary.tables.values():
        lines += ["", *_paragraph(_caption(table)), *_table_lines(table)]
    if summary.notes:
        lines.append("")
    for note in summary.notes:
        lines += _paragraph(note)
    return "\n".join(lines)


def as_html(summary: Summary) -> str:
    """Return the summary as HTML, in which all names and labels stay text."""
    # Without these classes, a notebook would typeset what lies between two dollar signs.
    parts = ['<div class="tex2jax_ignore mathjax_ignore">']
    parts.append(f"<b>{html.escape(f'{summary.problem}: {summary.verdict}')}</b>")
    parts += [f"<p>{html.escape(warning)}</p>" for warning in summary.warnings]
    parts.append(pd.Series(summary.facts).to_frame().to_html(header=False))
    for table in summary.tables.values():
        shown = table.rows.head(table.most_rows).rename(columns=lambda title: str(title).replace("\n", " "))
        parts.append(f"<b>{html.escape(_caption(table))}</b>")
        parts.append(shown.to_html(index=False, na_rep=""))
    parts += [f"<p>{html.escape(note)}</p>" for note in summary.notes]
    return "\n".join([*parts, "</div>"])


def _caption(table: Table) -> str:
    caption = table.name.replace("_", " ").capitalize() + table.remark
    if len(table.rows) > table.most_rows:
        caption += f" (first {table.most_rows} of {len(table.rows)}; all are in result.{table.source})"
    return caption


def _paragraph(text: str) -> list[str]:
    return _wrapped(text, WIDTH, _INDENT)


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """Wrap each line of a text. Dates and options stay whole, because no line ends at a hyphen."""
    lines = []
    for line in text.splitlines():
        lines += textwrap.wrap(line, width, subsequent_indent=indent, break_on_hyphens=False)
    return lines


# Tables as text


def _table_lines(table: Table) -> list[str]:
    """Return a table whole if it fits with its text wrapped, and otherwise in parts."""
    columns = [_column(str(title), values) for title, values in table.rows.head(table.most_rows).items()]
    narrowed = _narrowed(columns)
    if _width(narrowed) <= WIDTH:
        return _grid(narrowed)

    parts = _parts([column._replace(width=min(column.width, _WIDEST_COLUMN)) for column in columns])
    lines = _grid(parts[0])
    for part in parts[1:_MOST_PARTS]:
        lines += ["", *_grid(part)]
    left_out = sum(len(part) - 1 for part in parts[_MOST_PARTS:])
    if left_out:
        remark = f"Columns left out: {left_out}. All are in result.{table.source}."
        lines += _wrapped(_INDENT + remark, WIDTH, _INDENT)
    return lines


def _column(title: str, values: pd.Series) -> _Column:
    cells = [_cell(value) for value in values.tolist()]
    width = max(len(line) for text in (title, *cells) for line in text.split("\n"))
    is_text = not pd.api.types.is_numeric_dtype(values)
    return _Column(title, cells, is_text, max(width, 1))


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _width(columns: list[_Column]) -> int:
    return len(_INDENT) + sum(column.width for column in columns) + len(_GAP) * (len(columns) - 1)


def _narrowed(columns: list[_Column]) -> list[_Column]:
    """Take what a table has too much from its columns of text, the widest first."""
    narrowed = list(columns)
    widest_first = sorted(range(len(columns)), key=lambda position: -columns[position].width)
    for position in widest_first:
        column = columns[position]
        too_much = _width(narrowed) - WIDTH
        if too_much > 0 and column.is_text and column.width > _NARROWEST_TEXT:
            narrowed[position] = column._replace(width=max(column.width - too_much, _NARROWEST_TEXT))
    return narrowed


def _parts(columns: list[_Column]) -> list[list[_Column]]:
    """Split the columns into tables that fit, each of which begins with the first."""
    first = columns[0]
    parts = [[first]]
    for column in columns[1:]:
        if _width([*parts[-1], column]) > WIDTH:
            parts.append([first])
        parts[-1].append(column)
    return parts


def _grid(columns: list[_Column]) -> list[str]:
    """Return the titles and the rows, aligned to the right. A cell that is too wide takes several lines."""
    rows = zip(*([column.title, *column.cells] for column in columns), strict=True)
    lines = []
    for row in rows:
        cells = [_wrapped(text, column.width) for text, column in zip(row, columns, strict=True)]
        for pieces in zip_longest(*cells, fillvalue=""):
            aligned = [piece.rjust(column.width) for piece, column in zip(pieces, columns, strict=True)]
            lines.append((_INDENT + _GAP.join(aligned)).rstrip())
    return lines
