"""pandapower's Excel workbooks, also after editing by hand."""

import json
import re
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from ..._core.errors import InputError
from ..common.damage import reading
from ..common.empty import empty_network
from ..common.workbook import Rows, read_sheets
from .json_file import DTYPE, screened

# pandapower decodes these columns as JSON, objects and all.
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")
# These it writes as Python prints them, and would hand back as text.
_LIST_COLUMNS = ("points", "prohibited_zones_mw", "element_index")
_FLAG_COLUMNS = ("in_service", "closed", "slack", "controllable", "continuous", "committable", "initially_on")
_FLAGS = {
    "true": True,
    "yes": True,
    "1": True,
    "1.0": True,
    "false": False,
    "no": False,
    "0": False,
    "0.0": False,
}
_QUANTITY = re.compile(r".*_(mw|mvar|mva|mwh|pu|kv|ka|km|eur|percent|degree|efficiency|h)")


def excel_network(content: bytes, source: str) -> Any:
    """Return the network in a workbook written by `pandapower.to_excel`."""
    sheets = {name.strip(): rows for name, rows in read_sheets(content, source).items()}
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError(
            f"{source} lacks the sheet 'bus' or 'parameters'. Write it with pandapower.to_excel."
        )
    with reading(source, "a pandapower network", "Write it again with pandapower.to_excel."):
        net = empty_network()
        dtypes = _dtypes(net, _frame(sheets.pop("dtypes", []), f"{source}, sheet 'dtypes'"))
        tables = {}
        for name, rows in sheets.items():
            place = f"{source}, sheet {name!r}"
            table = _frame(rows, place)
            if not name.startswith("_") and len(table.columns):
                tables[name] = _typed(table, dtypes.get(name, {}), place)
        from_dict_of_dfs(tables, net)
        pandapower.convert_format(net)
        return net


def _frame(rows: Rows, place: str) -> pd.DataFrame:
    cells = [[(cell.strip() or None) if isinstance(cell, str) else cell for cell in row] for row in rows]
    grid = pd.DataFrame(cells, dtype=object).dropna(how="all")
    if grid.empty:
        return pd.DataFrame()
    header, body = grid.iloc[0, 1:].dropna(), grid.iloc[1:]
    if body[0].isna().any():
        raise InputError(f"{place}, row {body[0].isna().idxmax() + 1}: column A is blank. Give the index.")
    names = list(header)
    if len(set(names)) < len(names):
        raise InputError(f"{place}: two columns have the same heading. Delete or rename one.")
    return body[header.index].set_axis(names, axis=1).set_axis(pd.Index(body[0].tolist()))


def _dtypes(net: Any, stated: pd.DataFrame) -> dict[str, dict[str, str]]:
    dtypes = {
        name: table.dtypes.astype(str).to_dict()
        for name, table in net.items()
        if isinstance(table, pd.DataFrame)
    }
    for row in stated.itertuples():
        if not DTYPE.fullmatch(row.dtype):
            raise ValueError(f"{row.element}.{row.column} has the unknown type {row.dtype!r}")
        dtypes.setdefault(row.element, {})[row.column] = row.dtype
    return dtypes


def _typed(table: pd.DataFrame, dtypes: dict[str, str], place: str) -> pd.DataFrame:
    columns = {}
    for heading, cells in table.items():
        name = heading if heading in dtypes else _standard_name(heading, dtypes)
        if name in columns:
            raise InputError(f"{place}: two columns are headed {name}. Delete or rename one.")
        columns[name] = _column(cells.rename(name), dtypes.get(name), place)
    return pd.DataFrame(columns, index=table.index)


def _standard_name(heading: Any, dtypes: dict[str, str]) -> Any:
    """A limit typed as "Max S MVA" must not pass for a column of no meaning."""
    name = "_".join(re.findall(r"[^\W_]+", str(heading).lower()))
    is_known = name in (*dtypes, *_FLAG_COLUMNS, *_LIST_COLUMNS) or _QUANTITY.fullmatch(name)
    return name if is_known else heading


def _column(cells: pd.Series, dtype: str | None, place: str) -> pd.Series:
    name = str(cells.name)
    if name in _JSON_COLUMNS:
        texts = _converted(cells, lambda cell: _screened_json(cell, place), place, "JSON")
        return texts if name == "geo" else texts.fillna("null")
    if name in _LIST_COLUMNS:
        return _converted(cells, _as_list, place, "a list such as [[0, 10], [20, 30]]")
    if dtype in ("bool", "boolean") or name in _FLAG_COLUMNS:
        flags = _converted(cells, lambda cell: _FLAGS[str(cell).strip().lower()], place, "TRUE or FALSE")
        if name in ("in_service", "closed"):
            _refuse_blanks(flags, place)
        # A blank flag stays blank, so that its default holds.
        return flags if flags.isna().any() else flags.astype(bool)
    if re.search("int|float", (dtype or "").lower()) or (dtype is None and _QUANTITY.fullmatch(name)):
        numbers = _converted(cells, float, place, "a number").astype(float)
        # A blank or a fraction must not be forced into a whole number.
        fits = (
            dtype is not None and "int" in dtype.lower() and (numbers % 1 == 0).all() and (numbers >= 0).all()
        )
        return numbers.astype(dtype) if fits or (dtype or "").startswith("Int") else numbers
    return cells.infer_objects() if dtype is None else cells.where(cells.notna(), None).astype(dtype)


def _converted(cells: pd.Series, convert: Any, place: str, wanted: str) -> pd.Series:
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


def _refuse_blanks(flags: pd.Series, place: str) -> None:
    if flags.isna().any():
        raise InputError(
            f"{place}, index {flags.isna().idxmax()}: {flags.name} is blank. Give TRUE or FALSE."
        )


def _screened_json(cell: Any, place: str) -> str:
    return json.dumps(screened(json.loads(cell) if isinstance(cell, str) else cell, place))


def _as_list(cell: Any) -> Any:
    """Read lists, tuples and arrays of numbers or names as Python prints them."""
    text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", str(cell)).translate(str.maketrans("()'", '[]"'))
    if '"' not in text:
        text = re.sub(r"(?<=\d)\.(?!\d)", ".0", text).replace("inf", "Infinity").replace("nan", "NaN")
        text = re.sub(r"(?<=[\w\]])\s+(?=[-\w\[])", ",", text)
    value = json.loads(re.sub(r",\s*\]", "]", text))
    if not isinstance(value, list):
        raise TypeError("not a list")
    return value
