"""A network by its bundled name or its path.

The command lists the names without loading pandapower, so the imports that need it are inside the function.
"""

import os
from pathlib import Path
from typing import Any, NamedTuple

from .._core.errors import InputError, unknown


class BundledCase(NamedTuple):
    """How to build a network that comes with gridmeta."""

    function: str  # in gridmeta.cases
    keywords: dict[str, bool]
    description: str


BUNDLED = {
    "three_bus": BundledCase("three_bus", {}, "load flow: a slack and two loads"),
    "five_bus": BundledCase("five_bus", {}, "load flow: a slack, two generators, four loads"),
    "ieee30": BundledCase("ieee30", {}, "dispatch: 24 continuous controls"),
    "ieee30_discrete": BundledCase("ieee30", {"discrete": True}, "dispatch: whole tap and capacitor steps"),
    "ieee30_valve_point": BundledCase(
        "ieee30", {"valve_point": True}, "dispatch: fuel costs with valve points"
    ),
    "ieee30_fuels": BundledCase("ieee30", {"fuels": True}, "dispatch: two units with two fuels each"),
    "ieee57": BundledCase("ieee57", {}, "dispatch: 33 continuous controls"),
    "ieee57_discrete": BundledCase("ieee57", {"discrete": True}, "dispatch: whole tap and capacitor steps"),
    "ieee118": BundledCase("ieee118", {}, "dispatch: 128 continuous controls"),
    "ieee118_discrete": BundledCase("ieee118", {"discrete": True}, "dispatch: whole tap and capacitor steps"),
    "microgrid": BundledCase("microgrid", {}, "schedule: a low-voltage site and a synthetic day"),
}


def load_network(name_or_path: str) -> Any:
    """Return the bundled network of this name, or else the network in this file."""
    name = name_or_path.lower().replace("-", "_")
    if name in BUNDLED:
        from gridmeta import cases

        case = BUNDLED[name]
        build = getattr(cases, case.function)
        return build(**case.keywords)

    path = Path(name_or_path)
    looks_like_name = not path.suffix and len(path.parts) == 1
    if looks_like_name and not os.path.exists(path):
        raise InputError(f"{unknown('network', name_or_path, BUNDLED)} Or give the path of a file.")
    from .network import read_network

    return read_network(path)
