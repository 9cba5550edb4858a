"""A network by its bundled name or its path."""

from pathlib import Path
from typing import Any

from .._core.errors import InputError, unknown

# For each name: the function of gridmeta.cases, its keywords, and a description.
BUNDLED: dict[str, tuple[str, dict[str, bool], str]] = {
    "three_bus": ("three_bus", {}, "load flow: a slack and two loads"),
    "five_bus": ("five_bus", {}, "load flow: a slack, two generators, four loads"),
    "ieee30": ("ieee30", {}, "dispatch: 24 continuous controls"),
    "ieee30_discrete": ("ieee30", {"discrete": True}, "dispatch: whole tap and capacitor steps"),
    "ieee30_valve_point": ("ieee30", {"valve_point": True}, "dispatch: fuel costs with valve points"),
    "microgrid": ("microgrid", {}, "schedule: a low-voltage site and a synthetic day"),
}


def load_network(name_or_path: str) -> Any:
    name = name_or_path.lower().replace("-", "_")
    if name in BUNDLED:
        from gridmeta import cases

        function, keywords, _ = BUNDLED[name]
        return getattr(cases, function)(**keywords)
    path = Path(name_or_path)
    if not path.suffix and len(path.parts) == 1 and not path.exists():
        raise InputError(f"{unknown('network', name_or_path, BUNDLED)} Or give the path of a file.")
    from .network import read_network

    return read_network(path)
