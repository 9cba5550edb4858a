"""A table as HTML and as LaTeX. Whatever its labels contain stays text."""

import html
import math
from collections.abc import Callable
from typing import Any

import pandas as pd

_LATEX = str.maketrans(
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
_ROWS_ON_A_PAGE = 40
# Objective values of good solvers differ in their late digits; four suffice for everything else.
_OBJECTIVES = ("best", "mean", "median", "worst", "best_known")


def _cells(table: pd.DataFrame, escape: Callable[[str], str], precise: bool) -> list[list[str]]:
    digits = [8 if precise or column in _OBJECTIVES else 4 for column in table.columns]
    rows = table.itertuples(index=False, name=None)
    return [[escape(text) for text in map(_shown, row, digits)] for row in rows]


def _shown(cell: Any, digits: int) -> str:
    if not isinstance(cell, float):
        return " ".join(str(cell).split())
    if math.isnan(cell):
        return "-"
    return f"{cell:.0f}" if 10**digits <= abs(cell) < 1e8 else f"{cell:.{digits}g}"


def _is_text(table: pd.DataFrame) -> list[bool]:
    return [not pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]


def as_html(table: pd.DataFrame, precise: bool = False) -> str:
    styles = [' class="text"' if text else "" for text in _is_text(table)]

    def row(tag: str, cells: list[str]) -> str:
        return (
            f"<tr>{''.join(f'<{tag}{s}>{cell}</{tag}>' for s, cell in zip(styles, cells, strict=True))}</tr>"
        )

    head = row("th", [html.escape(str(column)).replace("_", "_<wbr>") for column in table.columns])
    body = "\n".join(row("td", cells) for cells in _cells(table, html.escape, precise))
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>\n{body}</tbody></table></div>'


def as_latex(table: pd.DataFrame, precise: bool = False) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    is_long = len(table) > _ROWS_ON_A_PAGE
    kind = "longtable" if is_long else "tabular"
    lines = [
        rf"% Needs \usepackage{{booktabs{',longtable' if is_long else ''}}}",
        rf"\begin{{{kind}}}{{{''.join('l' if text else 'r' for text in _is_text(table))}}}",
        r"\toprule",
        row([str(column).translate(_LATEX) for column in table.columns]),
        r"\midrule\endhead" if is_long else r"\midrule",
        *map(row, _cells(table, lambda text: text.translate(_LATEX), precise)),
        r"\bottomrule",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"
