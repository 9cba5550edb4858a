"""A matrix that a `.m` file writes out row by row. Nearly all of a case is this, so it has to be quick."""

import re
from collections import Counter

import numpy as np

from ..._core.arrays import Float
from .expression import Expression
from .statements import CONTINUATION
from .workspace import Unreadable, Workspace

_COMMA_BETWEEN_DIGITS = re.compile(r"\d,\d")
_SPACE_BETWEEN_NUMBERS = re.compile(r"\d\s+-?\d")
_TWO_COMMAS = re.compile(r",\s*,")


def read_matrix(body: str, first_line: int, workspace: Workspace) -> Float:
    """Return the matrix written between two square brackets, with no further ones inside."""
    rows: list[list[float]] = []
    line_of_row: list[int] = []
    line = first_line
    for line_code in body.split("\n"):
        for row_code in line_code.split(";"):
            if not row_code.strip():
                continue
            try:
                new_rows = _read_rows(row_code, workspace)
            except Unreadable as error:
                raise Unreadable(str(error), error.line or line) from error
            rows += new_rows
            line_of_row += [line] * len(new_rows)
        line += 1 + line_code.count(CONTINUATION)
    if not rows:
        return np.empty((0, 0))

    # Going by the commonest width blames the right row, even if that is the first.
    width, _ = Counter(map(len, rows)).most_common(1)[0]
    for row, line in zip(rows, line_of_row, strict=True):
        if len(row) != width:
            raise Unreadable(f"the row has {len(row)} numbers where others have {width}", line)
    return np.array(rows, dtype=float)


def _read_rows(code: str, workspace: Workspace) -> list[list[float]]:
    """Return the numbers of one written row. If it names a matrix, they are several rows."""
    has_commas = "," in code
    if has_commas and _COMMA_BETWEEN_DIGITS.search(code) and _SPACE_BETWEEN_NUMBERS.search(code):
        raise Unreadable("the numbers seem to have decimal commas, where MATLAB needs points")

    # The quick way would let through what MATLAB refuses: 1_000, other scripts' digits, and 1,,2.
    may_be_plain = "_" not in code and code.isascii() and not (has_commas and _TWO_COMMAS.search(code))
    if may_be_plain:
        try:
            return [[float(word) for word in code.replace(",", " ").split()]]
        except ValueError:
            pass  # the row holds a formula
    return Expression(f"[{code}]", workspace).value().tolist()
