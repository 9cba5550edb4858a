"""Numbers with a decimal point or comma, and with or without marks between the thousands."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float
from .headings import states_unit
from .sheet import Column, Sheet
from .sources import OWN_LAYOUT, Source

# A cell's value under each decimal mark, "." or ",", that can explain it.
Readings = dict[str, float]


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with these marks. The examples have a decimal point."""
    return re.compile(
        rf"""
        [-+]?
        (?:
            (?:
                [0-9]+                                                # 1234
              | [1-9] [0-9]{{0,2}} (?: [{thousands} '] [0-9]{{3}} )+  # 1,234 or 1 234 or 1'234
            )
            (?: [{decimal}] [0-9]* )?                                 # 1234.5
          | [{decimal}] [0-9]+                                        # .5
        )
        (?: [eE] [-+]? [0-9]{{1,3}} )?                                # 1.5e-3
        """,
        re.VERBOSE,
    )


_PATTERN_BY_DECIMAL_MARK = {
    ".": _number_pattern(decimal=".", thousands=","),
    ",": _number_pattern(decimal=",", thousands="."),
}
# Typographers' minus signs, apostrophes and spaces, to their plain forms; signs of money are dropped.
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019\xa0\u202f\u2009", "--'   ", "€$£")
_ACCOUNTANTS_NEGATIVE = re.compile(
    r"""
      ^ \( (?P<bracketed> .* ) \) $  # (5)
    | ^ (?P<before_minus> .* ) - $   # 5-
    """,
    re.VERBOSE,
)
# "29 kW" or "0,16€/kWh".
_NUMBER_WITH_UNIT = re.compile(
    r"""
    (?P<number> .* \d )
    \s?
    (?P<unit> [a-zA-Z€°] [a-zA-Z€/²]* )
    """,
    re.VERBOSE,
)
# What exports write where they have no value.
_MISSING = re.compile(
    r"[-\u2013\u2014?*.]+|#?n[/.]?[aev]\.?|#div/0!|nan|null|none|nil|missing|unavailable|unknown|no data",
    re.I,
)
# Numbers that stand for no value. A price can truly be one of them.
_MISSING_NUMBERS = (-999, -9999, -99999, -999.9, -9999.9, -9900)
_PLAIN_NUMBER = re.compile(r"-?(0|[0-9]{4,})\.[0-9]+|-?[0-9]{1,3}\.([0-9]{1,2}|[0-9]{4,})")
_WHOLE_ABOVE_ZERO = re.compile(r"[1-9][0-9]*")
_THREE_DIGITS = re.compile(r"-?[1-9]\d\d")
# A workbook may hold a whole number too large for a float.
_MAX_MAGNITUDE = 1e300
_MAX_PLAIN_CHARACTERS = 300


def readings(cell: Any) -> Readings:
    """Return a cell's finite value under each decimal mark that can explain it; none if it is no number."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, int | float) and not isinstance(cell, bool)
        if is_number and abs(cell) < _MAX_MAGNITUDE:
            return dict.fromkeys(_PATTERN_BY_DECIMAL_MARK, float(cell))
        return {}

    if len(cell) < _MAX_PLAIN_CHARACTERS and _PLAIN_NUMBER.fullmatch(cell):
        return {".": float(cell)}  # the commonest case, and much quicker than the rest

    text = cell.translate(_LOOKALIKES).strip()
    if text.endswith((")", "-")):
        text = _ACCOUNTANTS_NEGATIVE.sub(r"-\g<bracketed>\g<before_minus>", text)
    found = {}
    for mark, pattern in _PATTERN_BY_DECIMAL_MARK.items():
        if not pattern.fullmatch(text):
            continue
        ungrouped = re.sub(rf"[^-+0-9eE{mark}]", "", text)
        value = float(ungrouped.replace(",", "."))
        if math.isfinite(value):
            found[mark] = value
    return found


def is_missing(cell: Any) -> bool:
    """Say whether a cell is blank, or marks a missing value as N/A does."""
    return cell is None or (isinstance(cell, str) and _MISSING.fullmatch(cell) is not None)


def without_missing_numbers(values: Float) -> Float:
    """Return the values with NaN for -999 and its like."""
    return np.where(np.isin(values, _MISSING_NUMBERS), np.nan, values)


def unit_beside(cell: Any) -> str | None:
    """Return the unit typed beside a number, as in "29 kW"."""
    match = _NUMBER_WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    return match["unit"] if match and readings(match["number"]) else None


def without_unit(column: Column, stated: str) -> Column:
    """Drop a unit typed beside the numbers, where it is the one stated for the column."""
    cells = []
    for cell in column.cells:
        match = _NUMBER_WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
        if match and states_unit(stated, match["unit"]):
            cells.append(match["number"])
        else:
            cells.append(cell)
    return column._replace(cells=cells)


class _Evidence(NamedTuple):
    """What the other numbers of a column say, if all of them may be whole."""

    has_hundreds: bool  # 950 beside 1.020 shows that the column passes a thousand
    has_unmarked: bool  # a number such as 92, which a column with three decimals would not have


class NumberReader:
    """Reads a sheet's columns. What 1,234 means is settled by the sheet's other numbers, or not at all."""

    def __init__(self, sheet: Sheet, columns: list[Column], source: Source) -> None:
        self._sheet = sheet
        self._source = source
        texts = {cell for column in columns for cell in column.cells if isinstance(cell, str)}
        self._readings_of_text = {text: readings(text) for text in texts}

        # The evidence is in numbers that only one mark explains, such as 0,5 and 1.234,5.
        self._decimal_marks: set[str] = set()
        self._groups_thousands = False
        for text, found in self._readings_of_text.items():
            if len(found) == 1:
                self._decimal_marks.update(found)
                if text.count(".") + text.count(",") > 1:
                    self._groups_thousands = True

    def values(self, column: Column) -> Float:
        """Return a column's numbers, with NaN for the missing ones."""
        by_row = [self._readings(cell) for cell in column.cells]
        is_whole = all(len(found) != 1 for found in by_row)
        texts = {str(cell) for cell in column.cells} if is_whole else set()
        evidence = _Evidence(
            has_hundreds=any(map(_THREE_DIGITS.fullmatch, texts)),
            has_unmarked=any(map(_WHOLE_ABOVE_ZERO.fullmatch, texts)),
        )
        return np.array([self._value(column, row, found, evidence) for row, found in enumerate(by_row)])

    def _readings(self, cell: Any) -> Readings:
        return self._readings_of_text[cell] if isinstance(cell, str) else readings(cell)

    def _value(self, column: Column, row: int, found: Readings, evidence: _Evidence) -> float:
        """Choose among a cell's readings, or raise."""
        cell = column.cells[row]
        stated_mark = self._source.options.get("decimal")
        if stated_mark:
            found = {mark: value for mark, value in found.items() if mark == stated_mark}
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        # Exports have words of their own for a missing value.
        is_remark = self._source.name != OWN_LAYOUT and not any(map(str.isdigit, str(cell)))
        if is_missing(cell) or is_remark:
            return math.nan
        if not found:
            complaint = f"{str(cell)[:40]!r} is not a number. Check that the column is the right one."
            raise self._sheet.fault(row, complaint, column)

        # The cell is like 1,234 or 1.234: its one mark is decimal, or stands between the thousands.
        mark = "," if "," in cell else "."
        other_mark = "." if mark == "," else ","
        as_decimal = found[mark]
        as_thousands = found[other_mark]
        if self._is_decimal_mark(mark):
            return as_decimal
        # A file with commas between its columns hardly has decimal commas too.
        is_also_separator = mark == "," and self._sheet.separator == ","
        suggests_thousands = self._groups_thousands or evidence.has_hundreds or is_also_separator
        if self._decimal_marks == {other_mark} and suggests_thousands:
            return as_thousands
        if not self._decimal_marks and mark == ",":
            if is_also_separator and evidence.has_unmarked:
                return as_thousands
            if self._sheet.separator == ";" and not evidence.has_unmarked:
                return as_decimal
        raise self._sheet.fault(
            row,
            f"{cell!r} is ambiguous: it may be {as_decimal:g} or {as_thousands:g}. For the first, add "
            f"{self._source.option('decimal', mark)}; for the second, {self._source.option('decimal', other_mark)}.",
            column,
        )

    def _is_decimal_mark(self, mark: str) -> bool:
        if self._decimal_marks:
            return self._decimal_marks == {mark}
        # With nothing to go by a point is decimal, but semicolons hint at decimal commas.
        return mark == "." and self._sheet.separator != ";"
