"""Reads a network from a file of any supported kind."""

import re
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._core.files import PathLike, read_bytes
from .._grid.network.validate import validate
from .common.damage import reading
from .common.text import decode
from .common.workbook import is_workbook
from .matpower.convert import matpower_network
from .matpower.mat_file import binary_fields
from .matpower.script import script_fields
from .pandapower.excel_file import excel_network
from .pandapower.json_file import json_network

MAX_NETWORK_MB = 200
_PICKLES = (".p", ".pkl", ".pickle")


def read_network(path: PathLike) -> Any:
    """Return the pandapower network in a file.

    The file is a MATPOWER case (`.m`, `.mat`), pandapower's JSON or Excel (`.json`, `.xlsx`), or a site
    (`.toml`). No code in it is run. docs/formats.md says what each becomes.
    """
    content, source = read_bytes(path, MAX_NETWORK_MB), str(path)
    suffix = Path(source).suffix.lower()
    if suffix in _PICKLES or re.match(rb"\x80[\x02-\x05]", content):
        raise InputError(
            f"{source} is a pickle, which can run any code when read. If you trust it, convert it: "
            "pandapower.to_json(pandapower.from_pickle(old), new)."
        )
    if suffix == ".toml":
        from .site import read_site

        return read_site(path)
    if suffix == ".mat" or content.startswith(b"MATLAB "):
        return matpower_network(binary_fields(content, source), source)
    if suffix == ".xlsx" or is_workbook(content):
        return _sound(excel_network(content, source), source)
    text = decode(content, path)
    if suffix == ".json" or text.lstrip().startswith("{"):
        return _sound(json_network(text, source), source)
    if suffix == ".m" or "mpc.bus" in text:
        return matpower_network(script_fields(text, source), source)
    raise InputError(
        f"{source} is not a kind of network file that gridmeta reads. Give a MATPOWER case (.m, .mat), "
        "a pandapower network (.json, .xlsx) or a site (.toml)."
    )


def _sound(net: Any, source: str) -> Any:
    with reading(source, "a pandapower network", "Check that its tables have pandapower's columns."):
        try:
            validate(net, unsupported=False)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    return net
