"""Reads back what `Result.save` wrote."""

import json
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.files import PathLike
from .._core.result import FORMAT_VERSION, STAGE_COLUMNS, VIOLATION_COLUMNS, Result
from .common.damage import reading
from .common.text import read_text

MAX_RESULT_MB = 500
_HISTORY_COLUMNS = ["evaluations", "objective", "max_violation"]
_PLAIN_FIELDS = {
    "feasible": bool,
    "evaluations": int,
    "stop": str,
    "solver": str,
    "seed": int,
    "problem": str,
}
_INFINITE = ("Infinity", "-Infinity")


def load_result(path: PathLike) -> Result:
    """Return the result that `Result.save` wrote to a file, with its network if it had one."""
    text, source = read_text(path, MAX_RESULT_MB), str(path)
    with reading(source, "a saved result", "Write it again with Result.save."):
        content = json.loads(text)
        if not isinstance(content, dict) or not {"format_version", "gridmeta_version"} <= set(content):
            raise ValueError("it holds something else")
        if _typed(content, "format_version", int) > FORMAT_VERSION:
            raise InputError(
                f"{source} has format {content['format_version']}, from gridmeta "
                f"{content['gridmeta_version']}. This gridmeta reads up to format {FORMAT_VERSION}: update it."
            )
        return _result(content, source)


def _result(content: dict[str, Any], source: str) -> Result:
    names = _typed(content, "names", list)
    x = np.array([_number(value) for value in _typed(content, "x", list)])
    if len(x) != len(names):
        raise ValueError("x and names differ in length")
    columns = content.get("columns", {})
    return Result(
        **{name: _typed(content, name, kind) for name, kind in _PLAIN_FIELDS.items()},
        x=x,
        names=names,
        objective=_number(content["objective"]),
        max_violation=_number(content["max_violation"]),
        seconds=_number(content["seconds"]),
        notes=[str(note) for note in _typed(content, "notes", list)],
        violations=_frame(content["violations"], VIOLATION_COLUMNS),
        history=_frame(content["history"], _HISTORY_COLUMNS),
        stages=_frame(content["stages"], STAGE_COLUMNS),
        figures={name: _number(value) for name, value in content["figures"].items()},
        details={title: _frame(rows, columns.get(title)) for title, rows in content["details"].items()},
        table=None if content["table"] is None else _schedule(content["table"], content.get("time_zone")),
        lower_bound=None if content["lower_bound"] is None else _number(content["lower_bound"]),
        gap=None if content["gap"] is None else _number(content["gap"]),
        net=_network(content["net"], source) if "net" in content else None,
    )


def _typed(content: dict[str, Any], name: str, kind: type) -> Any:
    if type(content[name]) is not kind:
        raise ValueError(f"{name} is not of type {kind.__name__}")
    return content[name]


def _number(value: Any) -> float:
    return np.nan if value is None else float(value)


def _frame(rows: list[dict[str, Any]], columns: list[str] | None) -> pd.DataFrame:
    """`columns` are for a table without rows, which names none of its own."""
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise ValueError("a table is not a list of rows")
    if not rows:
        return pd.DataFrame(columns=columns)
    return pd.DataFrame({name: _column([row[name] for row in rows]) for name in rows[0]})


def _column(cells: list[Any]) -> list[Any]:
    is_numeric = all(cell is None or type(cell) in (int, float) or cell in _INFINITE for cell in cells)
    is_whole = all(type(cell) is int for cell in cells)
    return [_number(cell) for cell in cells] if is_numeric and not is_whole else cells


def _schedule(rows: list[dict[str, Any]], zone: str | None) -> pd.DataFrame:
    table = _frame(rows, ["time"])
    table = table.set_index(table.columns[0])
    labels = table.index.astype(str)
    if labels.str.match(r"\d{4}-\d\d-\d\dT").all():
        times = pd.to_datetime(labels, format="ISO8601", utc=zone is not None)
        table.index = times if zone is None else _in_zone(times, zone, labels[0])
    elif labels.str.match(r"-?\d+ days ").all():
        table.index = pd.to_timedelta(labels)
    return table


def _in_zone(times: pd.DatetimeIndex, zone: str, first: str) -> pd.DatetimeIndex:
    """A zone with a name is kept; any other becomes the first time's offset."""
    is_named = zone in zoneinfo.available_timezones()
    return times.tz_convert(zone if is_named else pd.Timestamp(first).tz)


def _network(text: str, source: str) -> Any:
    # A result without a network loads without pandapower.
    from .pandapower.json_file import json_network

    return json_network(text, source, drop_foreign_controllers=True)
