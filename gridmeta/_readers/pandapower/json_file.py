"""pandapower's JSON, with only those objects let through that a network is made of.

Left to itself, pandapower's loader imports any module that a file names, hands out any function, and reads
another file if a table's content is a path. So each object is checked here first, also those inside tables
and controllers, and pandapower gets JSON written afresh from what was checked.
"""

import enum
import json
import re
import sys
import warnings
from typing import Any

import pandapower
import pandapower.control
import pandapower.timeseries
from pandapower.io_utils import JSONSerializableClass

from ..._core.errors import InputError, listing
from ..common.damage import reading
from ..common.empty import empty_network

DTYPE = re.compile(
    r"object|str|string|category|bool|boolean|([uU]?[iI]nt|[fF]loat|complex)\d{1,3}"
    r"|(datetime|timedelta)64\[\w+(, [\w/+:-]+)?\]|geometry"
)
_TABLE_KEYS = {"orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_TABLE_KEYS |= {"index_name", "index_names", "column_name", "column_names"}
# Classes that only hold data, as "module.class", with the keys that may come with them.
_TABLES = re.compile(r"pandas(\.core\.frame)?\.DataFrame|pandas(\.core\.series)?\.Series")
_VALUES = {
    re.compile(r"builtins\.(tuple|set|frozenset|complex)|numpy\.(u?int|float)\d\d?"): set[str](),
    re.compile(r"numpy\.array|pandas\.(|Range|Int64|Float64|Datetime)Index"): {"dtype"},
    re.compile(r"shapely\.(Point|LineString|Polygon)"): set[str](),
    re.compile(r"geopandas\.geodataframe\.GeoDataFrame"): {"dtype", "crs", "columns"},
}
_OWN_MODULES = re.compile(r"pandapower\.(control|timeseries|protection)\.[\w.]+")


class ForeignObject(InputError):
    """The file asks for code that is no part of a pandapower network."""


def json_network(text: str, source: str, drop_foreign_controllers: bool = False) -> Any:
    """Return the network in pandapower's JSON."""
    with reading(source, "a pandapower network", "Write it again with pandapower.to_json."):
        content = json.loads(text)
        if isinstance(content, dict) and "gridmeta_version" in content:
            raise InputError(f"{source} is a saved result. Its network is gridmeta.load_result(path).net.")
        if not isinstance(content, dict) or not (
            content.get("_class") == "pandapowerNet" or "bus" in content
        ):
            raise ValueError("it holds something else")
        if drop_foreign_controllers:
            _drop_foreign_controllers(content.get("_object", {}), source)
        checked = json.dumps(screened(content, source))
        return pandapower.from_json_string(checked, convert=True, empty_dict_like_object=empty_network())


def screened(value: Any, source: str) -> Any:
    """Return a copy of parsed JSON in which every object is harmless, or raise."""
    if isinstance(value, list):
        return [screened(item, source) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" in value and "_class" in value:
        return _screened_object(value, source)
    return {key: screened(item, source) for key, item in value.items()}


def _screened_object(value: dict[str, Any], source: str) -> Any:
    module, kind, content = value["_module"], value["_class"], value["_object"]
    name = f"{module}.{kind}"
    if name in ("numpy.bool", "numpy.bool_"):
        # It is saved as the text "false", which pandapower would read back as true.
        return content in ("true", True)
    if kind == "method" and isinstance(content, str):
        return content  # pandapower, too, keeps only the name.
    if name == "pandapower.auxiliary.pandapowerNet":
        tables = json.loads(content) if isinstance(content, str) else content
        public = screened({key: item for key, item in tables.items() if not key.startswith("_")}, source)
        return {"_module": module, "_class": kind, "_object": _as_given(public, content)}
    keys = _allowed_keys(module, kind)
    if keys is None:
        raise _foreign(f"{module}.{content}" if kind == "function" else name, source)
    if extra := set(value) - keys - {"_module", "_class", "_object"}:
        raise ValueError(f"a {kind} comes with the unknown option {listing(sorted(extra))}")
    _check_dtypes(value.get("dtype", {}) if _TABLES.fullmatch(name) else {})
    checked = {key: screened(item, source) for key, item in value.items()}
    if isinstance(content, str) and (_TABLES.fullmatch(name) or _is_own(module, kind, JSONSerializableClass)):
        checked["_object"] = json.dumps(screened(json.loads(content), source))
    return checked


def _as_given(checked: Any, given: Any) -> Any:
    return json.dumps(checked) if isinstance(given, str) else checked


def _allowed_keys(module: str, kind: str) -> set[str] | None:
    name = f"{module}.{kind}"
    if not kind.isidentifier():
        return None
    if _TABLES.fullmatch(name):
        return _TABLE_KEYS
    if _is_own(module, kind, JSONSerializableClass) or _is_own(module, kind, enum.Enum):
        return set()
    return next((keys for pattern, keys in _VALUES.items() if pattern.fullmatch(name)), None)


def _is_own(module: str, kind: str, base: type) -> bool:
    """Say whether this is one of pandapower's controllers, characteristics or the like, importing nothing."""
    if not _OWN_MODULES.fullmatch(module):
        return False
    if module.startswith("pandapower.protection"):
        # These are loaded only on demand, because they bring the plotting libraries with them.
        import pandapower.protection.protection_devices.fuse
        import pandapower.protection.protection_devices.ocrelay  # noqa: F401
    found = vars(sys.modules[module]).get(kind) if module in sys.modules else None
    return isinstance(found, type) and issubclass(found, base) and found.__module__ == module


def _check_dtypes(dtypes: Any) -> None:
    for dtype in dtypes.values() if isinstance(dtypes, dict) else [dtypes]:
        if not DTYPE.fullmatch(dtype):
            raise ValueError(f"a column has the unknown type {dtype!r}")


def _foreign(name: str, source: str) -> ForeignObject:
    return ForeignObject(
        f"{source} names the Python object {name[:100]}, which is no part of pandapower's networks and is "
        "not loaded. Save the net without it; or, if you trust the file, load it with pandapower and pass "
        "the net to gridmeta."
    )


def _drop_foreign_controllers(tables: dict[str, Any], source: str) -> None:
    """A controller of the user's own class must not make a whole saved result unreadable."""
    if "controller" not in tables:
        return
    table = json.loads(tables["controller"]["_object"])
    kept = {}
    for index, row in zip(table["index"], table["data"], strict=True):
        try:
            kept[index] = screened(row, source)
        except ForeignObject:
            message = f"{source}: controller {index} needs code from outside pandapower, and is left out."
            warnings.warn(message, stacklevel=2)
    tables["controller"]["_object"] = json.dumps(table | {"index": list(kept), "data": list(kept.values())})
