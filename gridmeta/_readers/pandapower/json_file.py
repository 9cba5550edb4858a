"""pandapower's JSON, loaded only after `screening` has checked every object in it."""

import json
from typing import Any

import pandapower

from ..._core.errors import InputError
from ..._grid.network.elements import Net
from ..._grid.network.empty import empty_network
from ..common.damage import reading
from .controllers import restorable_controllers
from .screening import screened


def json_network(text: str, source: str, drop_foreign_controllers: bool = False) -> Net:
    """Return the network in the text that `pandapower.to_json` writes.

    A controller that cannot be restored is left out with a warning. One of a class from outside pandapower
    is refused, or on request left out too: it must not make what gridmeta itself saved unreadable.
    """
    with reading(source, "a pandapower network", "Write it again with pandapower.to_json."):
        content = json.loads(text)
        if isinstance(content, dict) and "gridmeta_version" in content:
            raise InputError(f"{source} is a saved result. Its network is gridmeta.load_result(path).net.")
        if not _is_network(content):
            raise ValueError("it holds something else")
        _sort_out_controllers(content, source, drop_foreign_controllers)
        checked = json.dumps(screened(content, source))
        return pandapower.from_json_string(checked, convert=True, empty_dict_like_object=empty_network())


def _is_network(content: Any) -> bool:
    """Say whether parsed JSON is a saved net, or the bare tables of one."""
    if not isinstance(content, dict):
        return False
    return content.get("_class") == "pandapowerNet" or "bus" in content


def _sort_out_controllers(content: dict[str, Any], source: str, drop_foreign: bool) -> None:
    """Replace the net's table of controllers with one that pandapower can load."""
    tables = content.get("_object", content)
    is_string = isinstance(tables, str)  # as pandapower 2.0 saved them
    if is_string:
        tables = json.loads(tables)
    saved_table = tables.get("controller")
    if not isinstance(saved_table, dict) or "_object" not in saved_table:
        return
    tables["controller"] = restorable_controllers(saved_table, source, drop_foreign)
    if is_string:
        content["_object"] = json.dumps(tables)
