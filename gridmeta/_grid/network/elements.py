"""Reading the columns of a net's tables, and naming their rows.

A row is always a position in its table, never a value of the table's index.
"""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float, Int
from ..._core.errors import InputError

Net = Any  # a pandapowerNet

# The ends of each kind of branch, as its columns and result columns call them.
SIDES = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
}
# These columns hold mutable objects, which a DataFrame's copy would share with the original.
_OBJECT_COLUMNS = {"object", "coords", "geometry"}


def copy_of(net: Net) -> Net:
    """Return an independent copy. Unless tables hold objects, that is far quicker than deepcopy."""
    tables = {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}
    if any(len(table) and _OBJECT_COLUMNS & set(table.columns) for table in tables.values()):
        return copy.deepcopy(net)
    copied = copy.copy(net)
    for name, value in net.items():
        copied[name] = _copy_of_table(value) if name in tables else copy.deepcopy(value)
    return copied


def _copy_of_table(table: pd.DataFrame) -> pd.DataFrame:
    if len(table):
        return table.copy()
    # Most of a net's tables are empty, and so have nothing to share but the names of their axes.
    empty = table.copy(deep=False)
    empty.index = table.index.view()
    empty.columns = table.columns.view()
    return empty


def numbers(net: Net, table: str, column: str, default: float = np.nan) -> Float:
    """Return a column as a new array of floats, with the default where it or a value is missing."""
    frame = net[table]
    if not len(frame) or column not in frame.columns:
        return np.full(len(frame), default)
    series = frame[column]
    try:
        values = _as_floats(series)
    except (TypeError, ValueError) as error:
        is_no_number = pd.to_numeric(series, errors="coerce").isna() & series.notna()
        row = int(is_no_number.argmax())
        element = label(net, table, row)
        raise InputError(f"{element}: {column} is {series.iloc[row]!r}. Give a number.") from error
    return np.where(np.isnan(values), default, values)


def _as_floats(series: pd.Series) -> Float:
    is_plainly_numeric = isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub"
    if is_plainly_numeric:
        return np.asarray(series.to_numpy(), float)
    # Objects and pandas' nullable types may hold pd.NA, which does not convert.
    return np.where(series.isna().to_numpy(), np.nan, series.to_numpy(object)).astype(float)


def flags(net: Net, table: str, column: str, default: bool = False) -> Bool:
    """Return a column as booleans, with the default where it or a value is missing."""
    return numbers(net, table, column, float(default)) != 0


def words(net: Net, table: str, column: str) -> Any:
    """Return a column as an array of strings, empty where it or a value is missing."""
    frame = net[table]
    values = frame[column].tolist() if column in frame.columns else [""] * len(frame)
    return np.array([value if isinstance(value, str) else "" for value in values], dtype=object)


def bus_rows(net: Net, table: str, column: str = "bus") -> Int:
    """Return the position in net.bus of each element's bus, or -1."""
    if not len(net[table]):
        return np.empty(0, np.intp)
    buses = net[table][column].to_numpy()
    if buses.dtype == np.uint32:  # pandapower's type, for which pandas would convert the index in each call
        buses = buses.astype(np.int64)
    return net.bus.index.get_indexer(buses)


def label(net: Net, table: str, row: int) -> str:
    """Name the element at this position: `line 3`, or `line 3 (North)`."""
    frame = net[table]
    index = frame.index[row]
    name = frame["name"].iat[row] if "name" in frame.columns else None
    return _label(table, index, name)


def labels(net: Net, table: str, rows: Iterable[int]) -> list[str]:
    """Name the elements at these positions, like `label` but reading the table only once."""
    frame = net[table]
    indices = frame.index.tolist()
    names = frame["name"].tolist() if "name" in frame.columns else [None] * len(frame)
    return [_label(table, indices[row], names[row]) for row in rows]


def _label(table: str, index: object, name: Any) -> str:
    if pd.isna(name) or str(name) in ("", str(index)):
        return f"{table} {index}"
    return f"{table} {index} ({name})"
