"""Gives the columns of a workbook's sheet the names and types that pandapower expects."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from .screening import screened

# pandapower decodes these columns as JSON, objects and all.
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
# These it writes as Python prints them, and would hand back as text.
_LIST_COLUMNS = ("points", "prohibited_zones_mw", "element_index")
# A blank in these has no default to fall back on.
_REQUIRED_FLAG_COLUMNS = ("in_service", "closed")
_FLAG_COLUMNS = (
    *_REQUIRED_FLAG_COLUMNS,
    "slack",
    "controllable",
    "continuous",
    "committable",
    "initially_on",
)
_FLAG_BY_SPELLING = {
    **dict.fromkeys(("true", "yes", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "0", "0.0"), False),
}
# A name that ends in a unit, such as "max_s_mva", or that of such a limit after an outage.
_QUANTITY = re.compile(
    r"""
    .* _
    (?: mw | mvar | mva | mwh | pu | kv | ka | km | eur | percent | degree | efficiency | h )
    (?: _nminus1 )?
    """,
    re.VERBOSE,
)
_WORD = re.compile(r"[^\W_]+")

# Where a list as Python or NumPy prints it differs from JSON.
_NUMPY_SCALAR = re.compile(r"np\.\w+\((?P<number>[^()]*)\)")  # np.float64(12.5)
_TO_JSON_MARKS = str.maketrans("()'", '[]"')
_BARE_POINT = re.compile(r"(?<=\d)\.(?!\d)")  # the point of "10."
_SPACE_BETWEEN_ITEMS = re.compile(r"(?<=[\w\]])\s+(?=[-\w\[])")  # the space of "[1 -2]" and "[1] [2]"
_TRAILING_COMMA = re.compile(r",\s*\]")  # what is left of "(1,)"


def typed_table(table: pd.DataFrame, dtypes: dict[str, str], place: str) -> pd.DataFrame:
    """Return a table of raw cells with its columns converted. `place` names the sheet in messages."""
    columns = {}
    for heading, cells in table.items():
        name = _column_name(heading, dtypes)
        if name in columns:
            raise InputError(f"{place}: two columns are headed {name}. Delete or rename one.")
        columns[name] = _typed_column(cells.rename(name), dtypes.get(name), place)
    return pd.DataFrame(columns, index=table.index)


def _column_name(heading: Any, dtypes: dict[str, str]) -> Any:
    """Respell a heading that has a meaning: a limit typed as "Max S MVA" must not pass for one of none."""
    if heading in dtypes:
        return heading
    name = "_".join(_WORD.findall(str(heading).lower()))
    is_known = name in dtypes or name in _FLAG_COLUMNS or name in _LIST_COLUMNS
    return name if is_known or _QUANTITY.fullmatch(name) else heading


def _typed_column(cells: pd.Series, dtype: str | None, place: str) -> pd.Series:
    """Convert a column by its name and its type, which is None for a column that the user added."""
    name = str(cells.name)
    if name in _JSON_COLUMNS:
        texts = _convert_cells(cells, lambda cell: _screened_json(cell, place), place, wanted="JSON")
        return texts if name == "geo" else texts.fillna("null")
    if name in _LIST_COLUMNS:
        return _convert_cells(cells, _as_list, place, wanted="a list such as [[0, 10], [20, 30]]")
    if dtype in ("bool", "boolean") or name in _FLAG_COLUMNS:
        return _flag_column(cells, place)

    if dtype is None:
        return _float_column(cells, place) if _QUANTITY.fullmatch(name) else cells.infer_objects()
    if "int" in dtype.lower():
        return _integer_column(cells, dtype, place)
    if "float" in dtype.lower():
        return _float_column(cells, place)
    return cells.where(cells.notna(), None).astype(dtype)


def _flag_column(cells: pd.Series, place: str) -> pd.Series:
    flags = _convert_cells(cells, _as_flag, place, wanted="TRUE or FALSE")
    is_blank = flags.isna()
    if not is_blank.any():
        return flags.astype(bool)
    if flags.name in _REQUIRED_FLAG_COLUMNS:
        raise InputError(f"{place}, index {is_blank.idxmax()}: {flags.name} is blank. Give TRUE or FALSE.")
    # A blank flag stays blank, so that its default holds.
    return flags


def _float_column(cells: pd.Series, place: str) -> pd.Series:
    return _convert_cells(cells, float, place, wanted="a number").astype(float)


def _integer_column(cells: pd.Series, dtype: str, place: str) -> pd.Series:
    """Return whole numbers if the cells are such, and otherwise floats."""
    numbers = _float_column(cells, place)
    # A blank or a fraction must not be forced into a whole number, nor a negative one into an unsigned type.
    all_fit = (numbers % 1 == 0).all() and (numbers >= 0).all()
    allows_blanks = dtype.startswith("Int")  # pandas' own integer types
    return numbers.astype(dtype) if all_fit or allows_blanks else numbers


def _convert_cells(cells: pd.Series, convert: Callable[[Any], Any], place: str, wanted: str) -> pd.Series:
    """Convert each cell, with None for a blank. `wanted` tells the user what a faulty cell should hold."""
    values = np.full(len(cells), None)
    for row, (index, cell) in enumerate(cells.items()):
        try:
            values[row] = None if pd.isna(cell) else convert(cell)
        except InputError:
            raise
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(
                f"{place}, index {index}, column {cells.name}: cannot read {str(cell)[:60]!r}. Give {wanted}."
            ) from error
    return pd.Series(values, index=cells.index, name=cells.name, dtype=object)


def _as_flag(cell: Any) -> bool:
    return _FLAG_BY_SPELLING[str(cell).strip().lower()]


def _screened_json(cell: Any, place: str) -> str:
    content = json.loads(cell) if isinstance(cell, str) else cell
    return json.dumps(screened(content, place))


def _as_list(cell: Any) -> list[Any]:
    """Read lists, tuples and arrays of numbers or names as Python prints them, by respelling them as JSON."""
    text = _NUMPY_SCALAR.sub(r"\g<number>", str(cell))
    text = text.translate(_TO_JSON_MARKS)
    holds_names = '"' in text
    if not holds_names:
        text = _BARE_POINT.sub(".0", text)
        text = text.replace("inf", "Infinity").replace("nan", "NaN")
        text = _SPACE_BETWEEN_ITEMS.sub(",", text)
    value = json.loads(_TRAILING_COMMA.sub("]", text))
    if not isinstance(value, list):
        raise TypeError("not a list")
    return value
