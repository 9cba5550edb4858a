"""Sorts out the controllers of pandapower's JSON, so that one which cannot be restored costs only itself.

As in a plain runpp, gridmeta runs no controllers. So leaving one out changes no result.
"""

import json
import warnings
from typing import Any

from pandapower.control.basic_controller import Controller
from pandapower.io_utils import PPJSONDecoder

from .screening import ForeignObject, screened

# Up to pandapower 2.1, the column `object` had this name. A net that grew across versions has both.
_OLD_COLUMN = "controller"


def restorable_controllers(saved_table: dict[str, Any], source: str, drop_foreign: bool) -> dict[str, Any]:
    """Return the saved table `controller` without the rows that cannot be restored, and warn of each.

    A controller that needs code from outside pandapower is refused, unless `drop_foreign` is set.
    """
    table = json.loads(saved_table["_object"])
    if saved_table.get("orient") != "split":
        return saved_table
    columns = list(dict.fromkeys("object" if name == _OLD_COLUMN else name for name in table["columns"]))

    kept_rows = {}
    for index, cells in zip(table["index"], table["data"], strict=True):
        row = dict(zip(table["columns"], cells, strict=True))
        row["object"] = row.get("object") or row.get(_OLD_COLUMN)
        fault = _fault(row["object"], source, drop_foreign)
        if fault:
            message = f"{source}: controller {index} {fault}, and is left out{_class_of(row['object'])}."
            warnings.warn(message, stacklevel=2)
        else:
            kept_rows[index] = [row[name] for name in columns]

    content = {"columns": columns, "index": list(kept_rows), "data": list(kept_rows.values())}
    dtypes = {name: dtype for name, dtype in saved_table.get("dtype", {}).items() if name != _OLD_COLUMN}
    return saved_table | {"_object": json.dumps(content), "dtype": dtypes | {"object": "object"}}


def _fault(saved: Any, source: str, drop_foreign: bool) -> str | None:
    """Say why a saved controller cannot be restored, or return None if it can."""
    try:
        controller = json.loads(json.dumps(screened(saved, source)), cls=PPJSONDecoder)
    except ForeignObject as error:
        if error.name.startswith("pandapower."):
            return "needs code that this version of pandapower does not have"
        if not drop_foreign:
            raise
        return "needs code from outside pandapower"
    except Exception:  # pandapower's loader answers damage with errors of every type
        return "is damaged"
    return None if isinstance(controller, Controller) else "was not saved as a controller"


def _class_of(saved: Any) -> str:
    if isinstance(saved, dict) and "_class" in saved:
        return f" ({str(saved['_class'])[:100]})"
    return ""
