"""Reading the columns of a net's tables, and naming their rows."""

import copy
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


def copy_of(net: Net) -> Net:
    """Return an independent copy. Unless tables hold objects, that takes a third of deepcopy's time."""
    tables = {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}
    if any(len(table) and {"object", "coords", "geometry"} & set(table.columns) for table in tables.values()):
        return copy.deepcopy(net)
    twin = copy.copy(net)
    for name, value in net.items():
        twin[name] = value.copy() if name in tables else copy.deepcopy(value)
    return twin


def numbers(net: Net, table: str, column: str, default: float = np.nan) -> Float:
    """Return a column as floats, with the default where it or a value is missing."""
    frame = net[table]
    if column not in frame.columns:
        return np.full(len(frame), default)
    series = frame[column]
    try:
        values = (
            np.asarray(series.to_numpy(), float)
            if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub"
            else _as_floats(series)
        )
    except (TypeError, ValueError) as error:
        row = int((pd.to_numeric(series, errors="coerce").isna() & series.notna()).argmax())
        raise InputError(
            f"{label(net, table, row)}: {column} is {series.iloc[row]!r}. Give a number."
        ) from error
    return np.where(np.isnan(values), default, values)


def _as_floats(series: pd.Series) -> Float:
    return np.where(series.isna().to_numpy(), np.nan, series.to_numpy(object)).astype(float)


def flags(net: Net, table: str, column: str, default: bool = False) -> Bool:
    return numbers(net, table, column, float(default)) != 0


def words(net: Net, table: str, column: str) -> Any:
    """Return a column as an array of strings, empty where it or a value is missing."""
    values = net[table][column].tolist() if column in net[table].columns else [""] * len(net[table])
    return np.array([value if isinstance(value, str) else "" for value in values], dtype=object)


def bus_rows(net: Net, table: str, column: str = "bus") -> Int:
    """Return the position in net.bus of each element's bus, or -1."""
    return net.bus.index.get_indexer(net[table][column].to_numpy())


def label(net: Net, table: str, row: int) -> str:
    """Name the element at this position: `line 3`, or `line 3 (North)`."""
    frame = net[table]
    name = frame["name"].iat[row] if "name" in frame.columns else None
    is_named = not pd.isna(name) and str(name) not in ("", str(frame.index[row]))
    return f"{table} {frame.index[row]}" + (f" ({name})" if is_named else "")
