"""The rules that a net states in columns and entries of its own, in any of their spellings."""

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._grid.network.elements import Net, label, numbers
from .names import spellings, unknown_name


def column(net: Net, table: str, name: str, default: float = np.nan) -> Float:
    """Return a column of numbers in MW, which the net may also have in kW or without `_eur`."""
    values = np.full(len(net[table]), np.nan)
    for spelling, meaning in spellings([name]).items():
        given = numbers(net, table, spelling) * meaning.factor
        is_repeat = ~np.isnan(values) & ~np.isnan(given)
        if is_repeat.any():
            element = label(net, table, int(is_repeat.argmax()))
            raise InputError(f"{element}: {name} is also given as {spelling}. Clear one of them.")
        values = np.where(np.isnan(given), values, given)
    return np.where(np.isnan(values), default, values)


def setting(net: Net, name: str) -> float | None:
    """Return a number of at least 0 that holds for the whole net, such as net["reserve_mw"], if it is set."""
    meanings = spellings([name])
    given = [spelling for spelling in meanings if not _is_empty(net.get(spelling))]
    if not given:
        return None
    if len(given) > 1:
        raise InputError(f"The net has both {given[0]} and {given[1]}. Remove one.")
    value = finite_number(net[given[0]], f"net.{given[0]}")
    if value < 0:
        raise InputError(f"net.{given[0]} is {value:g}. Give a number of at least 0.")
    return value * meanings[given[0]].factor


def cell(net: Net, table: str, row: int, name: str) -> Any:
    """Return what a cell holds, or None if it is empty or the column is missing."""
    value = net[table][name].iloc[row] if name in net[table].columns else None
    return None if _is_empty(value) else value


def entries(net: Net, table: str, row: int, name: str) -> list[Any]:
    """Return the entries in a cell: a list, a single dict, or either of them as JSON text."""
    value = cell(net, table, row, name)
    if value is None:
        return []
    try:
        parsed = json.loads(value) if isinstance(value, str) else value
    except (ValueError, RecursionError):
        parsed = None
    if isinstance(parsed, Mapping):
        return [parsed]
    if not isinstance(parsed, list | tuple):
        raise InputError(f"{label(net, table, row)}: {name} is {value!r}. Give a list of dicts.")
    return list(parsed)


def keys_of(entry: object, names: tuple[str, ...], place: str) -> dict[str, Any]:
    """Return an entry's values by these names, with money converted to MWh. Other keys are refused."""
    if not isinstance(entry, Mapping):
        raise InputError(f"{place} is {entry!r}. Give a table with the keys {', '.join(names)}.")
    meanings = spellings([*names, "name"])
    values: dict[str, Any] = {}
    for written, value in entry.items():
        spelling = str(written).strip().lower()
        if spelling not in meanings:
            raise InputError(f"{place}: {unknown_name('key', str(written), spelling, names)}")
        name, factor = meanings[spelling]
        if name in values:
            raise InputError(f"{place}: {written} is given twice, in two spellings. Remove one.")
        is_money = "_eur" in name
        values[name] = finite_number(value, f"{place}: {written}") * factor if is_money else value
    return values


def finite_number(value: object, subject: str) -> float:
    """Return a value as a float, or refuse what is no finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < np.inf:
        raise InputError(f"{subject} is {value!r}. Give a number, without quotes or a unit.")
    return float(value)


def _is_empty(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))
