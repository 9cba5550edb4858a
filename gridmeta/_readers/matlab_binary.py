"""The fields of a MATPOWER case in a `.mat` file."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io

from .._core.errors import InputError
from .damage import reading

MAX_UNPACKED_MB = 500
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _SPARSE, _LAST_NUMERIC = 1, 2, 5, 15
_COMPLEX_FLAG = 0x800


def binary_fields(content: bytes, source: str) -> dict[str, Any]:
    """Return the fields of the one case in the file, or its variables if it holds no struct."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(content[124:_HEADER_BYTES])
    if order is None:
        raise InputError(f"{source} is not a MAT file of version 5 to 7. Write it with save -v7.")
    with reading(source, "a MAT file", "Save the case again with save -v7."):
        unpacked = content[:_HEADER_BYTES] + _checked_variables(content, order, source)
        variables = scipy.io.loadmat(io.BytesIO(unpacked), squeeze_me=False, struct_as_record=False)
    structs = {name: vars(v.item()) for name, v in variables.items() if _is_struct(v)}
    cases = {name: fields for name, fields in structs.items() if "bus" in fields}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{source} holds several cases ({', '.join(cases)}). Save one of them alone.")
    fields = cases.get("mpc") or next(iter(cases.values()), variables)
    return {name: _plain(value) for name, value in fields.items() if not name.startswith("_")}


def _is_struct(value: Any) -> bool:
    is_single = isinstance(value, np.ndarray) and value.size == 1
    return is_single and isinstance(value.item(), scipy.io.matlab.mat_struct)


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.kind in "biuf":
        return value.astype(float)
    if value.dtype.kind == "U":
        return "".join(value.ravel())
    return [_plain(item) for item in value.ravel()]


def _checked_variables(content: bytes, order: str, source: str) -> bytes:
    """Unpack the variables within the size limit, and check their tags, which SciPy takes on trust."""
    room = int(MAX_UNPACKED_MB * 1e6)
    variables = []
    for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            whole = unpacker.decompress(data, room + 1)
            room -= len(whole)
            if room < 0:
                raise InputError(f"{source} unpacks to more than {MAX_UNPACKED_MB} MB. Save the case alone.")
            if not unpacker.eof:
                raise ValueError("a variable stops early")
            kind, data = next(_elements(memoryview(whole), order))
        _check_matrix(kind, data, order)
        variables += [struct.pack(f"{order}II", kind, len(data)), bytes(data)]
    return b"".join(variables)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # Up to four bytes share the tag's eight.
            kind, size, start, following = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start = at + 8
            following = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(len(data), following):
            raise ValueError("a variable stops early")
        yield kind, data[start : start + size]
        at = following


def _check_matrix(kind: int, data: memoryview, order: str) -> None:
    if kind != _MATRIX:
        raise ValueError("a variable is not a matrix")
    if not data:
        return
    parts = list(_elements(data, order))
    flags = struct.unpack(f"{order}II", parts[0][1])[0]
    array_class = flags & 0xFF
    if not _CELL <= array_class <= _LAST_NUMERIC or array_class == 3:
        raise ValueError("it holds MATLAB objects or functions")
    size = math.prod(int(n) for n in np.frombuffer(parts[1][1], f"{order}u4"))
    # Flags, dimensions and name come first; then field names, or the numbers themselves.
    numbers = (3 if array_class == _SPARSE else 1) + bool(flags & _COMPLEX_FLAG)
    plain = 3 + {_CELL: 0, _STRUCT: 2}.get(array_class, numbers)
    if len(parts) < plain or any(kind not in _PLAIN_TYPES for kind, _ in parts[:plain]):
        raise ValueError("a matrix has unknown content")
    children = size if array_class == _CELL else 0
    if array_class == _STRUCT:
        children = size * (len(parts[4][1]) // struct.unpack(f"{order}I", parts[3][1])[0])
    if len(parts) != plain + children or (array_class != _SPARSE and size > len(data)):
        raise ValueError("a matrix does not have its stated size")
    for kind, child in parts[plain:]:
        _check_matrix(kind, child, order)
