"""The table of profiles, validated and matched to the elements of a net."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError, unknown
from ..._grid.network.elements import Net, numbers, words
from . import weather
from .columns import SITE_KEYS, Header, parse_header
from .site_words import find_element, loose
from .steps import step_hours, step_notes, when
from .timeline import Timeline

_TIME_HEADERS = ("time", "timestamp", "datetime", "date", "hour")
# No power in MW or price per MWh is this large, so such a value is a slip or a mark for "missing".
_LARGEST = 1e9
_RANGES: dict[str, tuple[float, float]] = {
    **{key: (0, _LARGEST) for key in (*SITE_KEYS, "reserve_mw") if key.endswith("_mw")},
    "min_soc_percent": (0, 100),
    **weather.RANGES,
}


class Profiles:
    """What the profiles say of each element in each step. Where they say nothing, arrays hold NaN.

    Attributes
    ----------
    net : pandapowerNet
    index : pandas.Index
        The time of each step.
    hours : ndarray of shape (steps,)
    plain : dict of str to ndarray
        The columns that name no element, such as "load_mw", in pandapower's units.
    currency : object
        What `read_profiles` found the prices to be in, or None.
    notes : list of str
        What the user should know. Those who read the profiles add to it.
    """

    def __init__(self, net: Net, table: pd.DataFrame) -> None:
        if not isinstance(table, pd.DataFrame):
            remedy = "Give a DataFrame; for a file, call read_profiles."
            raise InputError(f"profiles is a {type(table).__name__}. {remedy}")
        self.currency = table.attrs.get("currency")
        notes_of_reader = table.attrs.get("notes") or []
        if not isinstance(notes_of_reader, list | tuple):
            notes_of_reader = [notes_of_reader]
        table = _indexed_by_time(table)
        self.net = net
        self.index = table.index.copy()
        self.hours = step_hours(table.index)
        self.notes = [*map(str, notes_of_reader), *step_notes(self.index, self.hours)]
        self.plain: dict[str, Float] = {}
        self._of_elements: dict[tuple[str, str], Float] = {}  # by table and column, shape (steps, rows)

        if table.columns.empty:
            raise InputError("The profiles have no columns. Give at least one, such as load_kw.")
        for position, title in enumerate(table.columns):
            header = parse_header(title)
            values = self._converted(header, title, table.iloc[:, position])
            self._keep(header, title, values)

    @cached_property
    def timeline(self) -> Timeline:
        """The clock and the calendar of the steps, for the rules that need them."""
        first = self.index[0]
        if self.index.dtype.kind in "iuf" and first != 0:
            self.notes.append(
                f"The profiles have no clock times, so the first, hour {first:g}, counts as 00:00."
            )
        return Timeline(self.index, self.hours)

    def given(self, table: str, column: str) -> Float:
        """Return the elements' own profiles of a column, shape (steps, rows)."""
        profiles = self._of_elements.get((table, column), np.empty((len(self.hours), 0)))
        # Elements may have been added to the net since the profiles were read.
        missing_rows = len(self.net[table]) - profiles.shape[1]
        return np.pad(profiles, ((0, 0), (0, missing_rows)), constant_values=np.nan)

    def has(self, table: str, column: str) -> Bool:
        """Return which rows have their own profile of a column."""
        return ~np.isnan(self.given(table, column)[0])

    def values(self, table: str, column: str, default: float = np.nan) -> Float:
        """Return each row's own profile, or else the net's value, or else the default."""
        in_net = numbers(self.net, table, column, default)
        return np.where(self.has(table, column), self.given(table, column), in_net)

    def own_or_plain(self, table: str, column: str) -> Float:
        """Return each row's own profile, or else the plain one of that name, or else the net's value."""
        if column not in self.plain:
            return self.values(table, column)
        return np.where(self.has(table, column), self.given(table, column), self.plain[column][:, None])

    def _converted(self, header: Header, title: object, cells: pd.Series) -> Float:
        """Return a column in pandapower's units, or refuse a cell that is no plausible number."""
        values = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(float) * header.factor
        low, high = _RANGES.get(header.column, (-_LARGEST, _LARGEST))
        is_wrong = ~((values >= low) & (values <= high))
        if is_wrong.any():
            first = cells.tolist()[int(is_wrong.argmax())]
            raise InputError(
                f"Profile column {title!r} holds {first!r} at {when(self.index, is_wrong)}. "
                f"Give a number between {low / header.factor:g} and {high / header.factor:g} in every step."
            )
        return values

    def _keep(self, header: Header, title: object, values: Float) -> None:
        if header.element is None:
            _refuse_repeat(header.column in self.plain, title)
            self.plain[header.column] = values
        elif header.table is None:
            table, row = find_element(self.net, header.element, header.column, title)
            for column, sign in SITE_KEYS[header.column][table].items():
                self._keep_for_element(table, row, column, sign * values, title)
        else:
            row = _find_row(self.net, header.table, header.element, title)
            self._keep_for_element(header.table, row, header.column, values, title)

    def _keep_for_element(self, table: str, row: int, column: str, values: Float, title: object) -> None:
        if (table, column) not in self._of_elements:
            self._of_elements[table, column] = self.given(table, column)
        profiles = self._of_elements[table, column]
        _refuse_repeat(not np.isnan(profiles[0, row]), title)
        profiles[:, row] = values


def _refuse_repeat(is_repeat: bool, title: object) -> None:
    if is_repeat:
        raise InputError(f"Profile column {title!r} means the same as an earlier column. Remove one of them.")


def _indexed_by_time(table: pd.DataFrame) -> pd.DataFrame:
    """Make a column of times the index, if there is just one and the index only counts rows."""
    times = [title for title in table.columns if str(title).strip().lower() in _TIME_HEADERS]
    if len(times) == 1 and table.index.dtype.kind == "i":
        return table.set_index(times[0])
    return table


def _find_row(net: Net, table: str, element: str, title: object) -> int:
    """Find an element by its index, else by its exact name, else by its name in any case."""
    indices = [str(index) for index in net[table].index]
    names = list(words(net, table, "name"))
    loose_names = [loose(name) for name in names]
    for texts, wanted in ((indices, element), (names, element), (loose_names, loose(element))):
        rows = [row for row, text in enumerate(texts) if text and text == wanted]
        if len(rows) > 1:
            raise InputError(f"Profile column {title!r} fits {len(rows)} rows of net.{table}. Use the index.")
        if rows:
            return rows[0]
    choices = [name for name in names if name] + indices
    raise InputError(f"Profile column {title!r}: {unknown(table, element, choices)}")
