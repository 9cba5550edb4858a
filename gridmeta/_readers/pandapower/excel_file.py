"""pandapower's Excel workbooks, also after editing by hand.

Each table is a sheet, with the headings in its first row and the index in column A. The sheet `dtypes`
gives the type of each column.
"""

import pandapower
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from ..._core.errors import InputError
from ..._grid.network.elements import Net
from ..._grid.network.empty import empty_network
from ..common.damage import reading
from ..common.workbook import Rows, read_sheets
from .excel_columns import typed_table
from .screening import KNOWN_DTYPE


def excel_network(content: bytes, source: str) -> Net:
    """Return the network in a workbook written by `pandapower.to_excel`."""
    sheets = {name.strip(): rows for name, rows in read_sheets(content, source).items()}
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError(
            f"{source} lacks the sheet 'bus' or 'parameters'. Write it with pandapower.to_excel."
        )

    with reading(source, "a pandapower network", "Write it again with pandapower.to_excel."):
        net = empty_network()
        stated_dtypes = _table_of_cells(sheets.pop("dtypes", []), f"{source}, sheet 'dtypes'")
        dtypes = _dtypes_by_table(net, stated_dtypes)
        tables = {}
        for name, rows in sheets.items():
            place = f"{source}, sheet {name!r}"
            table = _table_of_cells(rows, place)
            is_private = name.startswith("_")
            if not is_private and len(table.columns):
                tables[name] = typed_table(table, dtypes.get(name, {}), place)
        from_dict_of_dfs(tables, net)
        pandapower.convert_format(net)
        return net


def _table_of_cells(rows: Rows, place: str) -> pd.DataFrame:
    """Return a sheet's cells under their headings, without blank rows and columns that have no heading."""
    stripped_rows = [[_stripped(cell) for cell in row] for row in rows]
    cells = pd.DataFrame(stripped_rows, dtype=object).dropna(how="all")
    if cells.empty:
        return pd.DataFrame()
    header = cells.iloc[0, 1:].dropna()
    body = cells.iloc[1:]

    column_a = body[0]
    if column_a.isna().any():
        row_number = column_a.isna().idxmax() + 1
        raise InputError(f"{place}, row {row_number}: column A is blank. Give the index.")
    headings = list(header)
    if len(set(headings)) < len(headings):
        raise InputError(f"{place}: two columns have the same heading. Delete or rename one.")
    table = body[header.index].set_axis(headings, axis="columns")
    return table.set_axis(pd.Index(column_a.tolist()), axis="index")


def _stripped(cell: object) -> object:
    if isinstance(cell, str):
        return cell.strip() or None
    return cell


def _dtypes_by_table(net: Net, stated: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Return the type of each table's columns: as the workbook states it, or else as in an empty net."""
    dtypes = {}
    for name, table in net.items():
        if isinstance(table, pd.DataFrame):
            dtypes[name] = table.dtypes.astype(str).to_dict()
    for row in stated.itertuples():
        if not KNOWN_DTYPE.fullmatch(row.dtype):
            raise ValueError(f"{row.element}.{row.column} has the unknown type {row.dtype!r}")
        dtypes.setdefault(row.element, {})[row.column] = row.dtype
    return dtypes
