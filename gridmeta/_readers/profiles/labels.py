"""Picks one series from a long table, which has rows for several meters, zones or channels at each time."""

from collections import Counter
from typing import Any

from ..._core.errors import InputError, listing, unknown
from .numbers import readings
from .quantities import QUANTITIES, plain_words
from .sheet import Column, Sheet
from .sources import Source
from .stamps import is_real_stamp
from .time_columns import TimeColumns

# With more distinct times for each row, the repeats are a change of the clocks or an overlap, not a second series.
_MOST_TIMES_PER_ROW = 0.75
_NAMES_A_SERIES = ("id", "entity", "meter", "node", "channel", "register", "mpan", "nmi", "area", "zone")


def with_wanted_rows(sheet: Sheet, source: Source) -> Sheet:
    """Keep the rows that the option `where` asks for. Of several labels in one column, any will do."""
    labels_by_column: dict[int, list[str]] = {}
    for condition in source.listed("where"):
        heading, _, label = str(condition).rpartition("=")
        labels_by_column.setdefault(_column_with(sheet, source, heading, label), []).append(label)
    for index, labels in labels_by_column.items():
        sheet = _with_labels(sheet, sheet.columns[index], labels)
    if not sheet.rows:
        raise source.fault(f"no row has all of {listing(source.listed('where'))}. Leave one out.")
    return sheet


def _column_with(sheet: Sheet, source: Source, heading: str, label: str) -> int:
    """Return the index of the column that has a label, and the heading or position if one is given."""
    columns = {
        index: column
        for index, column in enumerate(sheet.columns)
        if not heading or _folded(heading) in (_folded(column.heading), str(column.position))
    }
    if not columns:
        raise source.fault(str(unknown("column", heading, (column.heading for column in sheet.columns))))
    for index, column in columns.items():
        if _folded(label) in map(_folded, set(column.cells)):
            return index
    cells = {cell for column in columns.values() for cell in column.sample()}
    labels = [str(cell) for cell in cells if heading or (_is_word(cell) and not is_real_stamp(cell))]
    raise source.fault(str(unknown("label", label, sorted(labels))))


def is_label(sheet: Sheet, text: Any) -> bool:
    """Say whether a text is no heading's part, but stands in the cells of a column."""
    if not _is_word(text) or any(_folded(text) in _folded(column.heading) for column in sheet.columns):
        return False
    return any(_folded(text) in map(_folded, set(column.cells)) for column in sheet.columns)


def one_series(
    sheet: Sheet, times: TimeColumns, others: list[Column], source: Source
) -> tuple[Sheet, str] | None:
    """Return fewer rows and a note if one series names the quantity, and None if there is only one series."""
    parts = [column.cells for column in (times.date, times.clock, times.minute) if column is not None]
    keys = list(zip(*parts, strict=True))
    time_count = len(set(keys))
    repeats_times = time_count <= _MOST_TIMES_PER_ROW * len(keys)

    separating = []
    for column in others:
        label_count = len(set(column.cells))
        names_series = any(word in _NAMES_A_SERIES for word in plain_words(column.heading).split())
        names_series = names_series and column is not times.zone and "time" not in column.heading.lower()
        is_words = all(map(_is_word, column.sample()))
        if not 1 < label_count <= len(keys) / 2 or not (is_words or names_series):
            continue
        pair_count = len(set(zip(keys, column.cells, strict=True)))
        # Loggers stamp each sensor at times of its own.
        recurring_labels = sum(count > 1 for count in Counter(column.cells).values())
        has_own_times = names_series and is_words and recurring_labels > 1 and "where" not in source.options
        is_separating = repeats_times and pair_count > time_count
        if is_separating or (has_own_times and not _names_one_quantity(column, source)):
            separating.append((pair_count, is_words, -label_count, column))
    if not separating:
        return None

    column = max(separating, key=lambda entry: entry[:-1])[-1]
    labels = [str(cell) for cell in dict.fromkeys(column.cells) if cell is not None]
    quantity = QUANTITIES[source.name]
    fitting = [label for label in labels if not quantity.is_foreign(label)]
    named = [label for label in fitting if quantity.is_named(label)]
    # A day's and a night's register make one series, since each time has only one of them.
    named_keys = [key for key, cell in zip(keys, column.cells, strict=True) if cell in named]
    take_turns = repeats_times and len(set(named_keys)) > _MOST_TIMES_PER_ROW * len(named_keys)
    if (len(named) == 1 or take_turns) and len(named) < len(labels):
        note = f"Of the series in {column.label} ({listing(labels)}), {listing(named)} is taken."
        return _with_labels(sheet, column, named), note
    raise _several_series(sheet, source, column, named or labels)


def _names_one_quantity(column: Column, source: Source) -> bool:
    """Say whether a column's labels are registers of the quantity, as "Import day" and "Import night" are."""
    quantity = QUANTITIES[source.name]
    labels = [str(cell) for cell in set(column.cells)]
    first_words = {label.split()[0] for label in labels}
    return len(first_words) == 1 and all(map(quantity.is_named, labels))


def _several_series(sheet: Sheet, source: Source, column: Column, labels: list[str]) -> InputError:
    condition = f"{column.heading or column.position}={labels[0]}"
    earlier = source.listed("where")
    option = source.option("where", [*earlier, condition] if earlier else condition)
    return InputError(
        f"{sheet.source} holds several series, told apart by {column.label}: {listing(labels, most=20)}. "
        f"Choose one, as in {option}."
    )


def _with_labels(sheet: Sheet, column: Column, labels: list[str]) -> Sheet:
    wanted = {cell for cell in set(column.cells) if _folded(cell) in map(_folded, labels)}
    return sheet.with_rows([position for position, cell in enumerate(column.cells) if cell in wanted])


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not readings(cell)


def _folded(cell: Any) -> str:
    return str(cell).strip().casefold()
