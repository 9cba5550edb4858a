"""Reads a network from a file of any supported kind."""

from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._core.files import PathLike, read_bytes
from .matlab_binary import binary_fields
from .matlab_script import script_fields
from .matpower import matpower_network
from .text import read_text

MAX_NETWORK_MB = 200


def read_network(path: PathLike) -> Any:
    """Return the pandapower network in a file."""
    source = str(path)
    suffix = Path(source).suffix.lower()
    if suffix == ".m":
        return matpower_network(script_fields(read_text(path, MAX_NETWORK_MB), source), source)
    if suffix == ".mat":
        return matpower_network(binary_fields(read_bytes(path, MAX_NETWORK_MB), source), source)
    raise InputError(f"{source} is of an unknown kind.")
