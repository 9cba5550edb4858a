"""Builds pandapower's tables whole, which on a large case is far quicker than one element at a time."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Float

# The content of a pandapower table: for each column, one value for each element or one for all.
Columns = dict[str, Any]

# What fills a column that is not given, by NumPy's letter for its kind: boolean or float. Others get None.
_BLANK_BY_KIND = {"b": False, "f": np.nan}
# In pandapower 3.2, the type of these columns allows no blanks.
_OPTIONAL_IDS = ("id_q_capability_characteristic", "id_characteristic_table")


def filled_table(empty: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Return a table with the columns and types of pandapower's empty one, indexed from 0."""
    content: Columns = {name: _BLANK_BY_KIND.get(dtype.kind) for name, dtype in empty.dtypes.items()}
    for name, values in columns.items():
        # As a Series, a column would be aligned on the file's row numbers.
        content[name] = np.asarray(values) if isinstance(values, pd.Series) else values
    dtypes = empty.dtypes.to_dict()
    dtypes |= {name: "Int64" for name in _OPTIONAL_IDS if name in dtypes}
    table = pd.DataFrame(content).astype(dtypes)
    table.index = pd.Index(np.arange(len(table)))
    return table


def as_limit(values: pd.Series) -> Float:
    """Return limits as pandapower has them: NaN, and not infinity, for none."""
    return np.where(np.isfinite(values.to_numpy()), values, np.nan)
