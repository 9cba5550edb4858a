"""The fields of a MATPOWER case in a `.mat` file of version 5 to 7.

SciPy's reader trusts the file's tags, and a damaged one can crash the interpreter. A case needs little of
the format: real matrices, text, cells and structs.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.errors import InputError, listing
from ..common.damage import reading
from .expression import MAX_NUMBERS

MAX_UNPACKED_MB = 500
_HEADER_BYTES = 128
# Types of stored elements.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16{}", 16: "utf-8", 17: "utf-16{}", 18: "utf-32{}"}
_MATRIX, _COMPRESSED = 14, 15
# Classes of MATLAB arrays.
_CELL, _STRUCT, _TEXT, _NUMERIC, _OBJECT = 1, 2, 4, range(6, 16), 17
_COMPLEX_FLAG = 0x800
# Stands for sparse and complex matrices, functions and objects.
_OTHER = object()

Element = tuple[int, memoryview]


def binary_fields(content: bytes, source: str) -> dict[str, Any]:
    """Return the fields of the one case in the file, or its variables if it holds no such struct."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(content[124:_HEADER_BYTES])
    if order is None:
        raise InputError(f"{source} is not a MAT file of version 5 to 7. Write it with save -v7.")
    with reading(source, "a MAT file", "It may be damaged: save the case again with save -v7."):
        variables = dict(_Decoder(order, source).variables(memoryview(content)[_HEADER_BYTES:]))
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{source} holds several cases ({listing(cases)}). Save one of them alone.")
    return cases.get("mpc") or next(iter(cases.values()), variables)


class _Decoder:
    def __init__(self, order: str, source: str) -> None:
        self._order = order
        self._source = source
        self._bytes_left = int(MAX_UNPACKED_MB * 1e6)
        self._numbers_left = MAX_NUMBERS

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, stored in self._elements(data):
            for element in (
                self._elements(self._unpacked(stored)) if kind == _COMPRESSED else [(kind, stored)]
            ):
                yield self._array(element)

    def _unpacked(self, data: memoryview) -> memoryview:
        unpacker = zlib.decompressobj()
        whole = unpacker.decompress(data, self._bytes_left + 1)
        self._bytes_left -= len(whole)
        if self._bytes_left < 0:
            raise InputError(
                f"{self._source} unpacks to more than {MAX_UNPACKED_MB} MB. Save the case alone."
            )
        if not unpacker.eof:
            raise ValueError("a variable stops early")
        return memoryview(whole)

    def _spend(self, numbers: int) -> None:
        self._numbers_left -= numbers
        if self._numbers_left < 0:
            raise InputError(f"{self._source} holds far more data than any case. Save the case alone.")

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            # An element takes the memory of about ten numbers, however little it holds.
            self._spend(10)
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # Up to four bytes share the tag's eight.
                kind, size, start, following = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start = at + 8
                following = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(len(data), following):
                raise ValueError("a variable stops early")
            yield kind, data[start : start + size]
            at = following

    def _numbers(self, element: Element) -> np.ndarray:
        numbers = np.frombuffer(element[1], self._order + _NUMBERS[element[0]])
        self._spend(numbers.size)
        return numbers

    def _array(self, element: Element) -> tuple[str, Any]:
        """Return the name and value of an array. Its parts are flags, shape, name, then the content."""
        if element[0] != _MATRIX:
            raise ValueError("a variable is not an array")
        parts = list(self._elements(element[1]))
        if not parts:
            return "", np.empty((0, 0))
        flags = int(self._numbers(parts[0])[0])
        if flags & 0xFF == _OBJECT:
            return "", _OTHER
        shape = [int(length) for length in self._numbers(parts[1])[:32]]
        if min(shape) < 0:
            raise ValueError("an array has a negative size")
        value = self._content(flags, shape, parts[3:]) if math.prod(shape) else np.empty((0, 0))
        return bytes(parts[2][1]).decode("latin-1"), value

    def _content(self, flags: int, shape: list[int], parts: list[Element]) -> Any:
        array_class = flags & 0xFF
        if array_class in _NUMERIC and not flags & _COMPLEX_FLAG:
            with np.errstate(invalid="ignore"):
                return self._numbers(parts[0]).astype(float).reshape(shape, order="F")
        if array_class == _TEXT and shape[0] == 1:
            encoding = _ENCODINGS[parts[0][0]].format("-le" if self._order == "<" else "-be")
            return bytes(parts[0][1]).decode(encoding, errors="replace")
        if array_class == _CELL:
            return [self._array(part)[1] for part in parts]
        if array_class == _STRUCT and math.prod(shape) == 1:
            width, names = int(self._numbers(parts[0])[0]), bytes(parts[1][1]).decode("latin-1")
            fields = (names[at : at + width].partition("\0")[0] for at in range(0, len(names), width))
            return {field: self._array(part)[1] for field, part in zip(fields, parts[2:], strict=True)}
        return _OTHER
