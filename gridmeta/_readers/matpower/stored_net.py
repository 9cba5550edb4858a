"""The field in which `write_network` keeps the whole net, beside the matrices that MATPOWER reads.

The field is a cell of texts: JSON, compressed with zlib, in base 64. So no name in it can upset another
program's parser. It also holds the matrices as they were written, which shows what has been changed since.
"""

import base64
import json
import zlib
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..common.damage import reading

FIELD = "gridmeta_net"
FORMAT_VERSION = 1
MAX_UNPACKED_MB = 500
_CHARACTERS_PER_LINE = 100


class StoredNet(NamedTuple):
    """A net, and the case that was written for it."""

    net_json: str  # as pandapower.to_json writes it
    fields: dict[str, Any]  # of the struct mpc
    bus_numbers: list[int]  # for each row of net.bus
    generator_owners: list[tuple[str, int]]  # for each row of mpc.gen, the element's table and position
    unseen: list[str]  # sentences on what the matrices do not hold


def packed(stored: StoredNet) -> list[str]:
    """Return the lines of the field."""
    content = {"format_version": FORMAT_VERSION, **stored._asdict()}
    text = json.dumps(content, default=np.ndarray.tolist)
    letters = base64.b64encode(zlib.compress(text.encode())).decode()
    return [
        letters[start : start + _CHARACTERS_PER_LINE]
        for start in range(0, len(letters), _CHARACTERS_PER_LINE)
    ]


def unpacked(lines: Any, source: str) -> StoredNet:
    """Return what the field holds. Its `fields` have the form in which a file's are read."""
    remedy = f"Remove mpc.{FIELD} to read the matrices alone."
    with reading(f"{source}: mpc.{FIELD}", "a stored net", remedy):
        if isinstance(lines, InputError):  # the script could not work this field out
            raise lines
        unpacker = zlib.decompressobj()
        text = unpacker.decompress(base64.b64decode("".join(lines)), int(MAX_UNPACKED_MB * 1e6))
        if not unpacker.eof:
            raise ValueError(f"it is cut off, or unpacks to more than {MAX_UNPACKED_MB} MB")
        content = json.loads(text)
        if content.pop("format_version") > FORMAT_VERSION:
            raise InputError(f"{source} was written by a newer gridmeta. Update it. Or: {remedy}")
        stored = StoredNet(**content)
        fields = {
            name: value if name in ("version", "bus_name") else np.array(value, dtype=float, ndmin=2)
            for name, value in stored.fields.items()
        }
    return stored._replace(fields=fields)
