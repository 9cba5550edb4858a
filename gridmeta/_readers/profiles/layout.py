"""Finds the table in an export by its shape: the many rows that have times and numbers in the same places.

The row above them is the header, if it is as wide as they are. All other rows are kept as remarks.
"""

import csv
import io
import itertools
import re
from collections import Counter
from typing import Any, NamedTuple

from ..._core.errors import InputError
from ..common.workbook import Rows
from .headings import heading_text, tidy_cell
from .numbers import is_missing, readings, unit_beside
from .sheet import COMMENT, Sheet, csv_rows, read_content, several_sheets, used_columns
from .sources import Source
from .stamps import is_real_stamp
from .units import unit_in

# What a cell holds. A row's shape is a text with one of these for each cell.
_TIME = "t"
_NUMBER = "n"
_WORDS = "w"
_BLANK = "-"

# The table's shape is taken from this many rows. Fewer could all be preamble; more take longer.
_SAMPLED_ROWS = 250
# A row's shape ends here, so that a huge row costs no more time. A day of five-minute steps fits.
_SHAPED_CELLS = 320
# The first that splits the rows is taken: decimal commas may stand between tabs, but not the reverse.
_SEPARATORS = "\t;|, "
_ONE_COLUMN = ";"
_DECIMAL_COMMA = re.compile(r"(?P<whole>-?\d+)(,\d+)?")
# A counter of hours rises in all rows but one a day. Measurements rise in about half.
_RISES_OF_A_COUNTER = 0.9
# A shape with less than this share of the commonest one's rows belongs to a preamble or a cover sheet.
_SHARE_OF_A_TABLE = 0.25
_SUMMARY = re.compile(
    r"((grand|sub|daily|monthly)[ -]?)?(totals?|sum|summe|gesamt|totaal|totale|mean|average|avg|min|max)(imum)?:?",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"[(\[].*[)\]]")


class _Shape(NamedTuple):
    """The shape that most rows of data have."""

    cells: str
    rows: int  # how many of the sample have it

    @property
    def weight(self) -> int:
        return self.rows * (self.cells.count(_TIME) + self.cells.count(_NUMBER))

    def fits(self, shape: str) -> bool:
        """Say whether a row is one of the table's, though it may lack values or hold a bad one."""
        pairs = list(zip(self.cells, shape, strict=False))
        if _TIME in self.cells:
            return (_TIME, _TIME) in pairs and pairs[self.cells.index(_TIME)][1] != _WORDS
        return pairs.count((_NUMBER, _NUMBER)) > pairs.count((_NUMBER, _WORDS))


def read_export_sheet(source: Source) -> Sheet:
    """Return the table of an export, with or without a header."""
    content = read_content(source)
    if isinstance(content, str):
        separator = _find_separator(content)
        return _find_table(csv_rows(content, separator, source.file), source.file, separator)

    shapes = {name: _usual_shape(rows) for name, rows in content.items()}
    largest = max(shapes, key=lambda name: shapes[name].weight, default="")
    tables = [name for name in shapes if shapes[name].rows > _SHARE_OF_A_TABLE * shapes[largest].rows]
    if len(tables) > 1:
        raise several_sheets(source, tables)
    place = f"{source.file}, sheet {largest!r}" if len(content) > 1 else source.file
    return _find_table(content.get(largest, []), place, separator=None)


def _kind(cell: Any) -> str:
    if is_missing(cell):
        return _BLANK
    if is_real_stamp(cell):
        return _TIME
    return _NUMBER if readings(cell) or unit_beside(cell) else _WORDS


def _shape(row: list[Any]) -> str:
    cells = [tidy_cell(cell) for cell in row[:_SHAPED_CELLS]]
    if cells and isinstance(cells[0], str) and COMMENT.match(cells[0]):
        return _WORDS
    return "".join(map(_kind, cells)).rstrip(_BLANK)


def _usual_shape(rows: Rows) -> _Shape:
    counts = Counter(map(_shape, rows[:_SAMPLED_ROWS]))
    # Of two that weigh the same, the later one is the table and the earlier one its header.
    shapes = [_Shape(cells, count) for cells, count in reversed(counts.items())]
    return max(shapes, key=lambda shape: shape.weight, default=_Shape("", 0))


def _find_separator(text: str) -> str:
    lines = text.split("\n", _SAMPLED_ROWS)[:_SAMPLED_ROWS]
    if _is_one_column_with_decimal_commas(lines):
        return _ONE_COLUMN
    shapes = {}
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
        try:
            shapes[separator] = _usual_shape(list(reader))
        except csv.Error:
            continue
    most_rows = max((shape.rows for shape in shapes.values() if shape.weight), default=0)
    for separator, shape in shapes.items():
        splits_rows = len(shape.cells) > 1 and _NUMBER in shape.cells
        if splits_rows and shape.rows > _SHARE_OF_A_TABLE * most_rows:
            return separator
    # Many values may be missing. Failing that, there is one column.
    return next(
        (mark for mark in _SEPARATORS[:-1] if sum(mark in line for line in lines) > len(lines) / 2), ","
    )


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """Tell the lines "10,5" and "9,25" from a counter and a value, as in "0,5" and "1,25"."""
    filled = [line.strip() for line in lines if line.strip()]
    matches = [_DECIMAL_COMMA.fullmatch(line) for line in filled[1:]]
    if not all(matches):
        return False
    if not _DECIMAL_COMMA.fullmatch(filled[0] if filled else ""):
        return not filled or "," not in filled[0]
    wholes = [int(match["whole"][:9]) for match in matches if match]
    rises = [later > earlier for earlier, later in itertools.pairwise(wholes)]
    return sum(rises) < _RISES_OF_A_COUNTER * len(rises)


def _find_table(rows: Rows, place: str, separator: str | None) -> Sheet:
    usual = _usual_shape(rows)
    if not usual.weight:
        raise InputError(
            f"{place} has no table of numbers. Give a CSV file or an xlsx workbook that has one."
        )
    first = _first_row(rows, usual)
    last = next(row for row in reversed(range(len(rows))) if _is_data(rows[row], usual))

    above = [row for row in range(first) if any(map(heading_text, rows[row]))]
    header_rows = _header_rows(rows, above, usual)
    headings = _joined_headings([rows[row] for row in header_rows])
    repeats = [list(map(tidy_cell, rows[row])) for row in header_rows]

    body = {}
    for position in range(first, last + 1):
        row = list(map(tidy_cell, rows[position]))
        if row not in repeats and not _is_aside(row, usual):
            body[position + 1] = row
    if not body:
        raise InputError(f"{place} has totals but no steps. Give an export with a row for each step.")
    around = [row for row in above if row not in header_rows]
    around += range(last + 1, min(len(rows), last + _SAMPLED_ROWS))
    remarks = [list(map(heading_text, rows[row][:_SHAPED_CELLS])) for row in around]
    header_row = header_rows[0] + 1 if header_rows else first + 1
    return Sheet(place, separator, header_row, list(body), used_columns(headings, body, place), remarks)


def _is_data(row: list[Any], usual: _Shape) -> bool:
    return usual.fits(_shape(row)) and not _is_aside(list(map(tidy_cell, row)), usual)


def _is_aside(row: list[Any], usual: _Shape) -> bool:
    """Say whether a row is blank, a comment, or a total."""
    first_cell = next((cell for cell in row if cell is not None), None)
    if first_cell is None or COMMENT.match(str(first_cell)):
        return True
    # "Total" may also label a series, where it has a column of words to itself.
    for cell, kind in zip(row, usual.cells, strict=False):
        if kind != _WORDS and isinstance(cell, str) and cell[0].isalpha() and _SUMMARY.fullmatch(cell):
            return True
    return False


def _first_row(rows: Rows, usual: _Shape) -> int:
    """Return the position of the first row of data. Rows of a preamble may have its shape by chance."""
    shapes = {position: _shape(row) for position, row in enumerate(rows[:_SAMPLED_ROWS])}
    filled = [position for position, shape in shapes.items() if shape]
    blocks = [
        list(block)
        for fits, block in itertools.groupby(filled, key=lambda position: usual.fits(shapes[position]))
        if fits
    ]
    # A row of words parts the preamble from the table, but also parts the table at a subtotal or a bad cell.
    longest = max(blocks, key=len)
    block = next(block for block in blocks if block is longest or _continues(rows, shapes, block, usual))
    first = block[0]
    if _is_numbered_header(rows[first]) and len(block) > 1:
        return block[1]
    # In a lone column, the first values may be marked as missing.
    while usual.cells == _NUMBER and first > 0 and not shapes[first - 1] and any(rows[first - 1]):
        first -= 1
    return first


def _continues(rows: Rows, shapes: dict[int, str], block: list[int], usual: _Shape) -> bool:
    """Say whether a block of rows is the start of the table that goes on after it."""
    if not any(shapes[position] == usual.cells for position in block):
        return False
    following = next((position for position in shapes if position > block[-1] and shapes[position]), None)
    if following is None or _TIME in usual.cells or len(usual.cells) == 1:
        return True
    is_header = set(shapes[following]) <= {_WORDS, _BLANK}
    return not is_header or rows[following] in rows[: block[0]]


def _is_numbered_header(row: list[Any]) -> bool:
    """Say whether a row like "Day, 1, 2, 3" heads a table with a column for each hour or period."""
    texts = _texts(row)
    hours = [str(hour) for hour in range(1, 24)]
    return "1" in texts and texts[texts.index("1") :][: len(hours)] == hours


def _header_rows(rows: Rows, above: list[int], usual: _Shape) -> list[int]:
    """Return the positions of the header's rows: none, the names, or the names and what completes them."""
    if not above:
        return []
    nearest = _texts(rows[above[-1]])
    earlier = _texts(rows[above[-2]]) if len(above) > 1 else []
    earlier_is_wide = _spans(earlier, usual) and not any(map(readings, earlier))
    if earlier_is_wide and len(usual.cells) > 1 and _holds_units(nearest):
        return above[-2:]
    if not _spans(nearest, usual):
        return []
    names = list(filter(None, nearest))
    if earlier_is_wide and len(set(names)) < len(names):
        return above[-2:]
    return above[-1:]


def _texts(row: list[Any]) -> list[str]:
    return [heading_text(cell) for cell in row]


def _spans(texts: list[str], usual: _Shape) -> bool:
    """Say whether a row has words above the table's columns, unlike a title or a remark."""
    last_filled = max((position for position, text in enumerate(texts) if text), default=-1)
    if len(usual.cells) == 1:
        return last_filled == 0
    is_label_and_value = last_filled == 1 and (texts[0].endswith(":") or bool(readings(texts[1])))
    return last_filled >= max(1, len(usual.cells) // 2) and not is_label_and_value


def _holds_units(texts: list[str]) -> bool:
    """Say whether a row gives units, such as "kWh" or "[dd.MM.yyyy]", and no names."""
    after_first = list(filter(None, texts[1:]))
    units = [text for text in after_first if _BRACKETED.fullmatch(text) or _is_bare_unit(text)]
    return len(units) > len(after_first) / 2


def _is_bare_unit(text: str) -> bool:
    return unit_in(text) is not None and not re.search(r"[^\W\d]{4,}[ _(\[]", text)


def _joined_headings(header: Rows) -> list[str]:
    top_down = itertools.zip_longest(*map(_texts, header), fillvalue="")
    headings = [" ".join(filter(None, parts)) for parts in top_down]
    if headings and len(headings[0]) > 1:
        headings[0] = headings[0].lstrip("# ")
    return headings
