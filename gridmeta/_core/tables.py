"""Tables on their way out: as CSV for spreadsheets, and as plain JSON values."""

import csv
import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from .files import PathLike, write_atomically


def write_csv(path: PathLike, table: pd.DataFrame, index: bool = False) -> None:
    """Write a table as `csv_text`."""
    write_atomically(path, csv_text(table, index))


def csv_text(table: pd.DataFrame, index: bool = False) -> str:
    """Return a table as CSV, in which each text stays one cell and none can pass for a spreadsheet formula."""
    safe = table.rename(index=_as_text, columns=_as_text)
    safe.index = safe.index.set_names([_as_text(name) for name in safe.index.names])
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].map(_as_text))
    text = safe.to_csv(index=index, lineterminator="\n")
    if "\r" in text:  # the writer quotes only for the line end that it writes itself
        return safe.to_csv(index=index, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def plain(value: Any, spell_infinity: bool = False) -> Any:
    """Return the value in strict JSON's types. Tables become lists of rows; NaN and infinity null."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"), spell_infinity)
    if isinstance(value, dict):
        return {str(key): plain(item, spell_infinity) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist(), spell_infinity)
    if isinstance(value, list | tuple):
        return [plain(item, spell_infinity) for item in value]
    if spell_infinity and isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int | float) else str(value)
