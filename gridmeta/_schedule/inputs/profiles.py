"""The table of profiles, validated and matched to the elements of a net."""

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError, unknown
from ..._grid.network.elements import Net, numbers, words
from . import weather
from .columns import Header, parse_header
from .steps import step_hours, step_notes, when

_TIME_HEADERS = ("time", "timestamp", "datetime", "date", "hour")
# No power in MW or price per MWh is this large, so such a value is a slip or a mark for "missing".
_LARGEST = 1e9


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
    notes : list of str
        What the user should know. Those who read the profiles add to it.
    """

    def __init__(self, net: Net, table: pd.DataFrame) -> None:
        if not isinstance(table, pd.DataFrame):
            remedy = "Give a DataFrame; for a file, call read_profiles."
            raise InputError(f"profiles is a {type(table).__name__}. {remedy}")
        table = _indexed_by_time(table)
        self.net = net
        self.index = table.index.copy()
        self.hours = step_hours(table.index)
        self.notes = step_notes(self.index, self.hours)
        self.plain: dict[str, Float] = {}
        self._of_elements: dict[tuple[str, str], Float] = {}  # by table and column, shape (steps, rows)

        if table.columns.empty:
            raise InputError("The profiles have no columns. Give at least one, such as load_kw.")
        for position, title in enumerate(table.columns):
            header = parse_header(title)
            values = self._converted(header, title, table.iloc[:, position])
            self._keep(header, title, values)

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
        low, high = weather.RANGES.get(header.column, (-_LARGEST, _LARGEST))
        is_wrong = ~((values >= low) & (values <= high))
        if is_wrong.any():
            first = cells.tolist()[int(is_wrong.argmax())]
            raise InputError(
                f"Profile column {title!r} holds {first!r} at {when(self.index, is_wrong)}. "
                f"Give a number between {low / header.factor:g} and {high / header.factor:g} in every step."
            )
        return values

    def _keep(self, header: Header, title: object, values: Float) -> None:
        if header.table is None:
            is_repeat = header.column in self.plain
            self.plain[header.column] = values
        else:
            row = _find_row(self.net, header.table, str(header.element), title)
            key = (header.table, header.column)
            if key not in self._of_elements:
                self._of_elements[key] = self.given(header.table, header.column)
            is_repeat = not np.isnan(self._of_elements[key][0, row])
            self._of_elements[key][:, row] = values
        if is_repeat:
            remedy = "Remove one of them."
            raise InputError(f"Profile column {title!r} means the same as an earlier column. {remedy}")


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
    loose_names = [_loose(name) for name in names]
    for texts, wanted in ((indices, element), (names, element), (loose_names, _loose(element))):
        rows = [row for row, text in enumerate(texts) if text and text == wanted]
        if len(rows) > 1:
            raise InputError(f"Profile column {title!r} fits {len(rows)} rows of net.{table}. Use the index.")
        if rows:
            return rows[0]
    choices = [name for name in names if name] + indices
    raise InputError(f"Profile column {title!r}: {unknown(table, element, choices)}")


def _loose(name: str) -> str:
    """Return a name without its case, and with spaces and underscores alike."""
    return "_".join(name.casefold().replace("_", " ").split())
