"""Reads back what `Result.save` wrote.

JSON has no NaN or infinity, so the file has null for the one and text for the other. A table is a list of
rows, each with its values by column.
"""

import json
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.files import PathLike
from .._core.result import DEFAULT_CURRENCY, FORMAT_VERSION, STAGE_COLUMNS, VIOLATION_COLUMNS, Result
from .common.damage import reading
from .common.text import read_text

MAX_RESULT_MB = 500
_HISTORY_COLUMNS = ["evaluations", "objective", "max_violation"]
# The fields of a Result that JSON holds as they are.
_TYPE_OF_PLAIN_FIELD = {
    "feasible": bool,
    "evaluations": int,
    "stop": str,
    "solver": str,
    "seed": int,
    "problem": str,
}
_INFINITIES = ("Infinity", "-Infinity")
# How the labels of a schedule's steps start.
_TIME_LABEL = r"\d{4}-\d\d-\d\dT"  # 2025-04-15T13:00:00
_DURATION_LABEL = r"-?\d+ days "  # 0 days 13:00:00


def load_result(path: PathLike) -> Result:
    """Read a result that `Result.save` wrote.

    Parameters
    ----------
    path : str or path-like
        The JSON file, of at most 500 MB.

    Returns
    -------
    Result
        The result with its tables, and with its network if it had one.

    Raises
    ------
    InputError
        If the file cannot be read, is not a saved result, or has the format of a newer gridmeta.

    Warns
    -----
    UserWarning
        If the network has a controller that cannot be restored, which is left out.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.Problem(lambda x: x[0] ** 2, [-1], [1])
    >>> result = gm.solve(problem, solver="sca", seed=1, max_evals=200)
    >>> result.save("result.json")
    >>> gm.load_result("result.json").objective == result.objective
    True
    """
    text = read_text(path, MAX_RESULT_MB)
    source = str(path)
    with reading(source, "a saved result", "Write it again with Result.save."):
        content = json.loads(text)
        is_result = isinstance(content, dict) and {"format_version", "gridmeta_version"} <= set(content)
        if not is_result:
            raise ValueError("it holds something else")
        version = _field(content, "format_version", int)
        if version > FORMAT_VERSION:
            raise InputError(
                f"{source} has format {version}, from gridmeta {content['gridmeta_version']}. "
                f"This gridmeta reads up to format {FORMAT_VERSION}: update it."
            )
        return _result(content, source)


def _result(content: dict[str, Any], source: str) -> Result:
    names = _field(content, "names", list)
    x = np.array([_number(value) for value in _field(content, "x", list)])
    if len(x) != len(names):
        raise ValueError("x and names differ in length")
    plain_fields = {name: _field(content, name, kind) for name, kind in _TYPE_OF_PLAIN_FIELD.items()}
    detail_columns = content.get("columns", {})
    return Result(
        **plain_fields,
        x=x,
        names=names,
        objective=_number(content["objective"]),
        max_violation=_number(content["max_violation"]),
        seconds=_number(content["seconds"]),
        notes=[str(note) for note in _field(content, "notes", list)],
        violations=_table(content["violations"], VIOLATION_COLUMNS),
        history=_table(content["history"], _HISTORY_COLUMNS),
        stages=_table(content["stages"], STAGE_COLUMNS),
        figures={name: _number(value) for name, value in content["figures"].items()},
        details={
            title: _table(rows, detail_columns.get(title)) for title, rows in content["details"].items()
        },
        table=_schedule_table(content["table"], content.get("time_zone")),
        lower_bound=_optional_number(content["lower_bound"]),
        gap=_optional_number(content["gap"]),
        currency=_currency(content),
        net=_network(content["net"], source) if "net" in content else None,
    )


def _field(content: dict[str, Any], name: str, kind: type) -> Any:
    """Return a field that must have exactly this type: true must not pass for a whole number."""
    if type(content[name]) is not kind:
        raise ValueError(f"{name} is not of type {kind.__name__}")
    return content[name]


def _currency(content: dict[str, Any]) -> str | None:
    """Return the currency. The field is optional, and a schedule without it is in euros."""
    if "currency" not in content:
        return None if content["table"] is None else DEFAULT_CURRENCY
    return None if content["currency"] is None else _field(content, "currency", str)


def _number(value: Any) -> float:
    return np.nan if value is None else float(value)


def _optional_number(value: Any) -> float | None:
    return None if value is None else float(value)


def _table(rows: list[dict[str, Any]], columns_if_empty: list[str] | None) -> pd.DataFrame:
    """Return a saved table. One without rows names no columns of its own."""
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise ValueError("a table is not a list of rows")
    if not rows:
        return pd.DataFrame(columns=columns_if_empty)
    columns = {}
    for name in rows[0]:
        columns[name] = _restore_floats([row[name] for row in rows])
    return pd.DataFrame(columns)


def _restore_floats(cells: list[Any]) -> list[Any]:
    """Give a column of floats its NaN and infinities back. Other columns stay as they are."""
    is_numeric = all(cell is None or type(cell) in (int, float) or cell in _INFINITIES for cell in cells)
    is_whole = all(type(cell) is int for cell in cells)
    if is_numeric and not is_whole:
        return [_number(cell) for cell in cells]
    return cells


def _schedule_table(rows: list[dict[str, Any]] | None, zone: str | None) -> pd.DataFrame | None:
    """Return a schedule's table, indexed by its first column: times, durations or plain labels."""
    if rows is None:
        return None
    table = _table(rows, ["time"])
    table = table.set_index(table.columns[0])
    labels = table.index.astype(str)
    if labels.str.match(_TIME_LABEL).all():
        table.index = _times(labels, zone)
    elif labels.str.match(_DURATION_LABEL).all():
        table.index = pd.to_timedelta(labels)
    return table


def _times(labels: pd.Index, zone: str | None) -> pd.DatetimeIndex:
    """Parse the times. A zone with a name is kept; any other becomes the first time's offset."""
    if zone is None:
        return pd.to_datetime(labels, format="ISO8601")
    instants = pd.to_datetime(labels, format="ISO8601", utc=True)
    first_label = labels[0]
    if zone in zoneinfo.available_timezones():
        return instants.tz_convert(zone)
    return instants.tz_convert(pd.Timestamp(first_label).tz)


def _network(text: str, source: str) -> Any:
    # Imported here, so that a result without a network loads without pandapower.
    from .pandapower.json_file import json_network

    return json_network(text, source, drop_foreign_controllers=True)
