"""Numbers with a decimal point or comma, and with or without marks between the thousands."""

import math
import re
from decimal import Decimal
from typing import Any

from .sheet import Column, Sheet, states_unit


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019\xa0\u202f\u2009", "--'   ")


def readings(cell: Any) -> dict[str, float]:
    """Return a cell's value under each decimal mark that can explain it."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e300
        return dict.fromkeys(_PATTERNS, float(cell)) if is_number else {}
    text = cell.translate(_LOOKALIKES).replace("€", "").strip()
    if text.endswith((")", "-")):  # accountants' negative numbers
        text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    values = {
        mark: float(re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def without_unit(column: Column) -> Column:
    """Drop a unit typed beside the numbers, where it is the heading's own."""

    def bare(cell: Any) -> Any:
        match = isinstance(cell, str) and re.fullmatch(r"(.*\d)\s?([a-zA-Z€°][a-zA-Z€/²]*)", cell)
        return match[1] if match and states_unit(column.heading, match[2]) else cell

    return Column(column.heading, [bare(cell) for cell in column.cells])


class Numbers:
    """Reads a sheet's columns. What 1,234 means is settled by the sheet's other numbers, or not at all."""

    def __init__(self, sheet: Sheet, columns: list[Column]) -> None:
        self._sheet = sheet
        texts = {cell for column in columns for cell in column.cells if isinstance(cell, str)}
        self._readings = {text: readings(text) for text in texts}
        certain = {text: next(iter(found)) for text, found in self._readings.items() if len(found) == 1}
        self._marks = set(certain.values())
        self._groups_thousands = any(len(re.findall("[.,]", text)) > 1 for text in certain)

    def column(self, column: Column, factor: float) -> list[float]:
        """Return the values times a power of ten, as if they had been typed in the larger unit."""
        found = [self._readings[cell] if isinstance(cell, str) else readings(cell) for cell in column.cells]
        # 950 beside 1.020 shows that a column of whole numbers passes a thousand.
        has_hundreds = any(re.fullmatch(r"-?[1-9]\d\d", str(cell)) for cell in column.cells)
        is_whole = has_hundreds and all(len(values) == 2 for values in found)
        values = [self._value(column, row, options, is_whole) for row, options in enumerate(found)]
        if factor == 1:
            return values
        return [float(Decimal(repr(value)) * Decimal(repr(factor))) for value in values]

    def _value(self, column: Column, row: int, options: dict[str, float], is_whole: bool) -> float:
        cell = column.cells[row]
        if len(set(options.values())) == 1:
            return next(iter(options.values()))
        if cell is None:
            raise self._sheet.fault(row, f"the cell is blank. {self._blank_remedy()}", column)
        if not options:
            raise self._sheet.fault(row, f"{str(cell)[:40]!r} is not a number. Give a plain number.", column)
        mark, other = (",", ".") if "," in cell else (".", ",")
        separator = self._sheet.separator
        if self._marks == {mark} or (not self._marks and mark == "." and separator != ";"):
            return options[mark]
        if self._marks == {other} and (self._groups_thousands or is_whole or separator == mark == ","):
            return options[other]
        raise self._sheet.fault(
            row,
            f"{cell!r} is ambiguous: it may be {options[mark]:g} or {options[other]:g}. Save the numbers "
            "with one decimal mark throughout, without thousands separators, or as .xlsx.",
            column,
        )

    def _blank_remedy(self) -> str:
        if self._sheet.separator:
            return "Give a number, 0 for none."
        return "Give a number, 0 for none; if it holds a formula, save the file from a spreadsheet program."
