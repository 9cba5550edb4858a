"""pandapower's JSON, loaded only after `screening` has checked every object in it."""

import json
import warnings
from typing import Any

import pandapower

from ..._core.errors import InputError
from ..._grid.network.elements import Net
from ..common.damage import reading
from ..common.empty import empty_network
from .screening import ForeignObject, screened


def json_network(text: str, source: str, drop_foreign_controllers: bool = False) -> Net:
    """Return the network in the text that `pandapower.to_json` writes.

    A controller of a class from outside pandapower is refused, or on request left out with a warning.
    """
    with reading(source, "a pandapower network", "Write it again with pandapower.to_json."):
        content = json.loads(text)
        if isinstance(content, dict) and "gridmeta_version" in content:
            raise InputError(f"{source} is a saved result. Its network is gridmeta.load_result(path).net.")
        if not _is_network(content):
            raise ValueError("it holds something else")
        if drop_foreign_controllers:
            _drop_foreign_controllers(content.get("_object", {}), source)
        checked = json.dumps(screened(content, source))
        return pandapower.from_json_string(checked, convert=True, empty_dict_like_object=empty_network())


def _is_network(content: Any) -> bool:
    """Say whether parsed JSON is a saved net, or the bare tables of one."""
    if not isinstance(content, dict):
        return False
    return content.get("_class") == "pandapowerNet" or "bus" in content


def _drop_foreign_controllers(tables: dict[str, Any], source: str) -> None:
    """Remove controllers of the user's own classes, which must not make a whole saved result unreadable."""
    if "controller" not in tables:
        return
    table = json.loads(tables["controller"]["_object"])
    kept_rows = {}
    for index, row in zip(table["index"], table["data"], strict=True):
        try:
            kept_rows[index] = screened(row, source)
        except ForeignObject:
            message = f"{source}: controller {index} needs code from outside pandapower, and is left out."
            warnings.warn(message, stacklevel=2)
    table["index"] = list(kept_rows)
    table["data"] = list(kept_rows.values())
    tables["controller"]["_object"] = json.dumps(table)
