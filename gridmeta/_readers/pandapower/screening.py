"""Lets through only those objects of pandapower's JSON that a network is made of.

pandapower saves an object as ``{"_module": ..., "_class": ..., "_object": content}``, perhaps with options
as further keys. The content of a table or a controller is JSON again, inside a string.

Left to itself, pandapower's loader imports any module that a file names, hands out any function, and reads
another file if a table's content is a path. So each object is checked here first, also those inside tables
and controllers, and pandapower gets JSON written afresh from what was checked.
"""

import enum
import json
import re
import sys
from typing import Any

# These are imported so that `_is_pandapower_class` finds their classes loaded.
import pandapower.control
import pandapower.timeseries  # noqa: F401
from pandapower.io_utils import JSONSerializableClass

from ..._core.errors import InputError, listing

# The types that a column may have. Others, such as text of a fixed width, could take any amount of memory.
KNOWN_DTYPE = re.compile(
    r"""
      object | str | string | category | geometry
    | bool | boolean
    | (?: [uU]?[iI]nt | [fF]loat | complex ) \d{1,3}  # uint32, Int64, float64
    | (?: datetime | timedelta ) 64
      \[ \w+ (?: ,[ ] [\w/+:-]+ )? \]                 # datetime64[ns, Europe/Berlin]
    """,
    re.VERBOSE,
)

_OBJECT_KEYS = {"_module", "_class", "_object"}
# The patterns for classes apply to "module.class".
_TABLE_CLASS = re.compile(
    r"""
      pandas (?: \.core\.frame )? \.DataFrame
    | pandas (?: \.core\.series )? \.Series
    """,
    re.VERBOSE,
)
# pandapower hands a table's options on to pandas' parser, so only those that it writes itself may pass.
_TABLE_OPTIONS = {
    "orient",
    "dtype",
    "typ",
    "is_multiindex",
    "is_multicolumn",
    "index_name",
    "index_names",
    "column_name",
    "column_names",
}
# Other classes that only hold data, with the options that may come with them.
_OPTIONS_BY_DATA_CLASS: dict[re.Pattern[str], set[str]] = {
    re.compile(r"builtins\.(tuple|set|frozenset|complex)"): set(),
    re.compile(r"numpy\.(u?int|float)\d\d?"): set(),
    re.compile(r"numpy\.array"): {"dtype"},
    re.compile(r"pandas\.(Range|Int64|Float64|Datetime)?Index"): {"dtype"},
    re.compile(r"shapely\.(Point|LineString|Polygon)"): set(),
    re.compile(r"geopandas\.geodataframe\.GeoDataFrame"): {"dtype", "crs", "columns"},
}
# Where pandapower keeps its controllers, characteristics, data sources and protection devices.
_PANDAPOWER_MODULE = re.compile(r"pandapower\.(control|timeseries|protection)\.[\w.]+")


class ForeignObject(InputError):
    """The file asks for code that is no part of a pandapower network."""

    name = ""  # of the class or function


def screened(value: Any, source: str) -> Any:
    """Return a copy of parsed JSON in which every object is harmless.

    Raise ForeignObject for a class or function that is not allowed, and ValueError for such an option.
    """
    if isinstance(value, list):
        # Most items are a table's plain cells, for which a call each would be slow.
        return [screened(item, source) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" in value and "_class" in value:
        return _screened_object(value, source)
    return {key: screened(item, source) for key, item in value.items()}


def _screened_object(saved: dict[str, Any], source: str) -> Any:
    if "_state" in saved:
        saved = _without_constructor_arguments(saved)
    module = saved["_module"]
    class_name = saved["_class"]
    content = saved["_object"]
    full_name = f"{module}.{class_name}"
    if full_name in ("numpy.bool", "numpy.bool_"):
        # It is saved as the text "false", which pandapower would read back as true.
        return content in ("true", True)
    if class_name == "method" and isinstance(content, str):
        return content  # pandapower, too, keeps only the name.
    if full_name == "pandapower.auxiliary.pandapowerNet":
        return {"_module": module, "_class": class_name, "_object": _screened_net_content(content, source)}

    allowed_options = _allowed_options(module, class_name)
    if allowed_options is None:
        # A function's name is saved as its content.
        raise _foreign_object(f"{module}.{content}" if class_name == "function" else full_name, source)
    unknown_options = set(saved) - _OBJECT_KEYS - allowed_options
    if unknown_options:
        raise ValueError(f"a {class_name} comes with the unknown option {listing(sorted(unknown_options))}")
    is_table = bool(_TABLE_CLASS.fullmatch(full_name))
    if is_table:
        _check_dtypes(saved.get("dtype", {}))

    checked = {key: screened(item, source) for key, item in saved.items()}
    holds_json = is_table or _is_pandapower_class(module, class_name, JSONSerializableClass)
    if holds_json and isinstance(content, str):
        # A path in place of the content is no JSON, and fails here.
        inner = json.loads(content)
        if not is_table and "_state" in inner:  # pandapower 2.1 names the class once more inside
            return _screened_object(inner | {"_module": module, "_class": class_name}, source)
        checked["_object"] = json.dumps(screened(inner, source))
    return checked


def _without_constructor_arguments(saved: dict[str, Any]) -> dict[str, Any]:
    """Return an object of pandapower 2.1 in the later form, which holds only its attributes."""
    attributes = {name: value for name, value in saved["_state"].items() if name != "_init"}
    return {"_module": saved["_module"], "_class": saved["_class"], "_object": json.dumps(attributes)}


def _screened_net_content(content: Any, source: str) -> Any:
    """Screen a net's entries, and drop its private ones. Content that came as a string goes back as one."""
    is_string = isinstance(content, str)
    entries = json.loads(content) if is_string else content
    public_entries = {key: entry for key, entry in entries.items() if not key.startswith("_")}
    checked = screened(public_entries, source)
    return json.dumps(checked) if is_string else checked


def _allowed_options(module: str, class_name: str) -> set[str] | None:
    """Return the options that an object of this class may have, or None if the class is not allowed."""
    # With a dot in it, the class could supply part of an allowed module's name.
    if not class_name.isidentifier():
        return None
    full_name = f"{module}.{class_name}"
    if _TABLE_CLASS.fullmatch(full_name):
        return _TABLE_OPTIONS
    if _is_pandapower_class(module, class_name, (JSONSerializableClass, enum.Enum)):
        return set()
    for pattern, options in _OPTIONS_BY_DATA_CLASS.items():
        if pattern.fullmatch(full_name):
            return options
    return None


def _is_pandapower_class(module: str, class_name: str, bases: type | tuple[type, ...]) -> bool:
    """Say whether this is one of pandapower's controllers or the like, importing nothing that a file names."""
    if not _PANDAPOWER_MODULE.fullmatch(module):
        return False
    if module.startswith("pandapower.protection"):
        # These are loaded only on demand, because they bring the plotting libraries with them.
        import pandapower.protection.protection_devices.fuse
        import pandapower.protection.protection_devices.ocrelay  # noqa: F401
    if module not in sys.modules:
        return False
    found = vars(sys.modules[module]).get(class_name)
    # A class that the module has only imported does not count.
    return isinstance(found, type) and issubclass(found, bases) and found.__module__ == module


def _check_dtypes(stated: Any) -> None:
    """Check the types of a DataFrame, which come by column, or the one type of a Series."""
    dtypes = stated.values() if isinstance(stated, dict) else [stated]
    for dtype in dtypes:
        if not KNOWN_DTYPE.fullmatch(dtype):
            raise ValueError(f"a column has the unknown type {dtype!r}")


def _foreign_object(name: str, source: str) -> ForeignObject:
    error = ForeignObject(
        f"{source} names the Python object {name[:100]}, which is no part of pandapower's networks and is "
        "not loaded. Save the net without it; or, if you trust the file, load it with pandapower and pass "
        "the net to gridmeta."
    )
    error.name = name[:100]
    return error
