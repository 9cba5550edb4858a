"""Tables as HTML and as LaTeX, and the page's other elements. Whatever a label contains stays text."""

import base64
import html
import math
from typing import Any

import pandas as pd

_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # these would attach to the \\ before a row
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# A longer LaTeX table must be able to break across pages.
_ROWS_ON_A_PAGE = 40
# About so many characters fit across an A4 page at 10 pt. The space between two columns counts as the next number.
_CHARACTERS_ON_A_LINE = 95
_COLUMN_GAP = 3
# With a table's first column, these tell which row it is.
_NAMING_COLUMNS = ("solver", "control", "rival")
# Objective values of good solvers differ in their late digits; a few suffice for everything else.
_OBJECTIVE_COLUMNS = ("best", "mean", "median", "worst", "best_known", "success_target", "lower_bound")
_OBJECTIVE_DIGITS = 8
_OTHER_DIGITS = 4
# Below this, a large number is written out, since an exponent would save no room.
_WRITTEN_OUT_BELOW = 1e8


def paragraph(text: str) -> str:
    """Return plain text as an HTML paragraph."""
    return f"<p>{html.escape(text)}</p>"


def warning(text: str) -> str:
    """Return plain text as an HTML paragraph that stands out."""
    return f'<p class="warning">{html.escape(text)}</p>'


def side_by_side(left: str, right: str) -> str:
    """Set two pieces of HTML beside each other."""
    return f'<div class="pair">{left}{right}</div>'


def picture(png: bytes, description: str) -> str:
    """Return a picture that is part of the page."""
    content = base64.b64encode(png).decode()
    return f'<img class="chart" alt="{html.escape(description)}" src="data:image/png;base64,{content}">'


def as_html(table: pd.DataFrame, precise: bool = False) -> str:
    """Return the table as HTML. With `precise`, all columns have as many digits as an objective."""
    attributes = [' class="text"' if is_text else "" for is_text in _text_columns(table)]

    def row(tag: str, contents: list[str]) -> str:
        cells = [
            f"<{tag}{attribute}>{content}</{tag}>"
            for attribute, content in zip(attributes, contents, strict=True)
        ]
        return f"<tr>{''.join(cells)}</tr>"

    # A heading may break after an underscore.
    headings = [html.escape(str(column)).replace("_", "_<wbr>") for column in table.columns]
    head = row("th", headings)
    body = "\n".join(row("td", list(map(html.escape, texts))) for texts in _cell_texts(table, precise))
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>\n{body}</tbody></table></div>'


def as_latex(table: pd.DataFrame, precise: bool = False) -> str:
    """Return the table as LaTeX for booktabs; one wider than a page comes in parts. `precise` is as in `as_html`."""
    parts = [_latex_table(table.iloc[:, columns], precise) for columns in _columns_of_parts(table, precise)]
    return "\\par\\medskip\\noindent\n".join(parts)


def _columns_of_parts(table: pd.DataFrame, precise: bool) -> list[list[int]]:
    """Deal the columns into parts that fit across a page. Each repeats those that name the rows."""
    headings = [str(column) for column in table.columns]
    texts_by_column = zip(headings, *_cell_texts(table, precise), strict=True)
    widths = [max(map(len, texts)) + _COLUMN_GAP for texts in texts_by_column]
    is_text = _text_columns(table)
    naming = [0]
    naming += [
        column
        for column in range(1, len(headings))
        if is_text[column] and headings[column] in _NAMING_COLUMNS
    ]

    parts = [list(naming)]
    for column in sorted(set(range(len(headings))) - set(naming)):
        is_full = sum(widths[each] for each in [*parts[-1], column]) > _CHARACTERS_ON_A_LINE
        if is_full and parts[-1] != naming:
            parts.append(list(naming))
        parts[-1].append(column)
    return parts


def _latex_table(table: pd.DataFrame, precise: bool) -> str:
    if len(table) > _ROWS_ON_A_PAGE:
        environment = "longtable"
        packages = "booktabs,longtable"
        end_of_head = r"\midrule\endhead"
    else:
        environment = "tabular"
        packages = "booktabs"
        end_of_head = r"\midrule"
    alignments = "".join("l" if is_text else "r" for is_text in _text_columns(table))

    lines = [
        rf"% Needs \usepackage{{{packages}}}",
        rf"\begin{{{environment}}}{{{alignments}}}",
        r"\toprule",
        _latex_row([str(column) for column in table.columns]),
        end_of_head,
    ]
    lines += [_latex_row(texts) for texts in _cell_texts(table, precise)]
    lines += [r"\bottomrule", rf"\end{{{environment}}}"]
    return "\n".join(lines) + "\n"


def _latex_row(texts: list[str]) -> str:
    return " & ".join(text.translate(_LATEX_ESCAPES) for text in texts) + r" \\"


def _text_columns(table: pd.DataFrame) -> list[bool]:
    """Tell for each column whether it holds text, which is set flush left."""
    return [not pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]


def _cell_texts(table: pd.DataFrame, precise: bool) -> list[list[str]]:
    """Return the cells, row by row, as text that is not yet escaped."""
    digits = [
        _OBJECTIVE_DIGITS if precise or column in _OBJECTIVE_COLUMNS else _OTHER_DIGITS
        for column in table.columns
    ]
    rows = table.itertuples(index=False, name=None)
    return [list(map(_cell_text, row, digits)) for row in rows]


def _cell_text(cell: Any, digits: int) -> str:
    if not isinstance(cell, float):
        return " ".join(str(cell).split())  # on one line
    if math.isnan(cell):
        return "-"
    if 10**digits <= abs(cell) < _WRITTEN_OUT_BELOW:
        return f"{cell:.0f}"
    return f"{cell:.{digits}g}"
