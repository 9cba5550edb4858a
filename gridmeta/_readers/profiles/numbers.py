"""Numbers with a decimal point or comma, and with or without marks between the thousands."""

import math
import re
from decimal import Decimal
from typing import Any

from .headings import states_unit
from .sheet import Column, Sheet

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
# Typographers' minus signs, apostrophes and spaces, to their plain forms.
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019\xa0\u202f\u2009", "--'   ")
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
_THREE_DIGITS = re.compile(r"-?[1-9]\d\d")
# A workbook may hold a whole number too large for a float.
_MAX_MAGNITUDE = 1e300


def readings(cell: Any) -> Readings:
    """Return a cell's finite value under each decimal mark that can explain it; none if it is no number."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, int | float) and not isinstance(cell, bool)
        if is_number and abs(cell) < _MAX_MAGNITUDE:
            return dict.fromkeys(_PATTERN_BY_DECIMAL_MARK, float(cell))
        return {}

    text = cell.translate(_LOOKALIKES).replace("€", "").strip()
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


def without_unit(column: Column) -> Column:
    """Drop a unit typed beside the numbers, where it is the heading's own."""
    cells = []
    for cell in column.cells:
        match = _NUMBER_WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
        if match and states_unit(column.heading, match["unit"]):
            cells.append(match["number"])
        else:
            cells.append(cell)
    return Column(column.heading, cells)


class NumberReader:
    """Reads a sheet's columns. What 1,234 means is settled by the sheet's other numbers, or not at all."""

    def __init__(self, sheet: Sheet, columns: list[Column]) -> None:
        self._sheet = sheet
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

    def values(self, column: Column, factor: float) -> list[float]:
        """Return the values times a power of ten, as if they had been typed in the larger unit."""
        by_row = [self._readings(cell) for cell in column.cells]
        # 950 beside 1.020 shows that a column of whole numbers passes a thousand.
        has_hundreds = any(_THREE_DIGITS.fullmatch(str(cell)) for cell in column.cells)
        is_whole = has_hundreds and all(len(found) == 2 for found in by_row)
        values = [self._value(column, row, found, is_whole) for row, found in enumerate(by_row)]
        if factor == 1:
            return values
        # A product of floats would be off in the last digit.
        exact_factor = Decimal(repr(factor))
        return [float(Decimal(repr(value)) * exact_factor) for value in values]

    def _readings(self, cell: Any) -> Readings:
        return self._readings_of_text[cell] if isinstance(cell, str) else readings(cell)

    def _value(self, column: Column, row: int, found: Readings, is_whole: bool) -> float:
        """Choose among a cell's readings, or raise."""
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        cell = column.cells[row]
        if cell is None:
            raise self._sheet.fault(row, f"the cell is blank. {self._blank_remedy()}", column)
        if not found:
            raise self._sheet.fault(row, f"{str(cell)[:40]!r} is not a number. Give a plain number.", column)

        # The cell is like 1,234 or 1.234: its one mark is decimal, or stands between the thousands.
        mark = "," if "," in cell else "."
        other_mark = "." if mark == "," else ","
        as_decimal = found[mark]
        as_thousands = found[other_mark]
        if self._is_decimal_mark(mark):
            return as_decimal
        # A file with commas between its columns hardly has decimal commas too.
        is_also_separator = mark == "," and self._sheet.separator == ","
        suggests_thousands = self._groups_thousands or is_whole or is_also_separator
        if self._decimal_marks == {other_mark} and suggests_thousands:
            return as_thousands
        raise self._sheet.fault(
            row,
            f"{cell!r} is ambiguous: it may be {as_decimal:g} or {as_thousands:g}. Save the numbers "
            "with one decimal mark throughout, without thousands separators, or as .xlsx.",
            column,
        )

    def _is_decimal_mark(self, mark: str) -> bool:
        if self._decimal_marks:
            return self._decimal_marks == {mark}
        # With nothing to go by a point is decimal, but semicolons hint at decimal commas.
        return mark == "." and self._sheet.separator != ";"

    def _blank_remedy(self) -> str:
        if self._sheet.separator:
            return "Give a number, 0 for none."
        return "Give a number, 0 for none; if it holds a formula, save the file from a spreadsheet program."
