"""The fields of a MATPOWER case in a `.mat` file of version 5 to 7.

SciPy's reader trusts the file's tags, and a damaged one can crash the interpreter. A case needs little of
the format: real matrices, text, cells and structs.

After its header, the file is a row of elements. Each has a tag with its data type and size, then its data.
A variable is an element of the type MATRIX, which may be packed inside a COMPRESSED one. The data of a
MATRIX is again a row of elements: flags, shape, name, and then the content.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import InputError, listing
from ..common.damage import reading
from .workspace import MAX_NUMBERS

MAX_UNPACKED_MB = 500
# An element takes the memory of about this many numbers, however little it holds.
_NUMBERS_PER_ELEMENT = 10
# Only so much of a shape is read, so that a damaged one cannot make a huge product.
_MAX_DIMENSIONS = 32

_HEADER_BYTES = 128
# The header ends with the version, 0x0100, and the letters MI, both in the byte order of the file.
_SIGNATURE = slice(124, _HEADER_BYTES)
_BYTE_ORDER_BY_SIGNATURE = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_TAG_BYTES = 8
_SMALL_TAG_BYTES = 4
_ALIGNMENT_BYTES = 8


class _DataType(IntEnum):
    """How an element's data is stored. The format calls these miINT8 and so on."""

    INT8 = 1
    UINT8 = 2
    INT16 = 3
    UINT16 = 4
    INT32 = 5
    UINT32 = 6
    SINGLE = 7
    DOUBLE = 9
    INT64 = 12
    UINT64 = 13
    MATRIX = 14
    COMPRESSED = 15
    UTF8 = 16
    UTF16 = 17
    UTF32 = 18


class _ArrayClass(IntEnum):
    """What an array is in MATLAB. The format calls these mxCELL_CLASS and so on."""

    CELL = 1
    STRUCT = 2
    CHAR = 4
    DOUBLE = 6  # the first of the numeric classes
    UINT64 = 15  # the last of them
    OPAQUE = 17  # an object such as a string or a table; it has no shape


_NUMPY_TYPES: dict[int, str] = {
    _DataType.INT8: "i1",
    _DataType.UINT8: "u1",
    _DataType.INT16: "i2",
    _DataType.UINT16: "u2",
    _DataType.INT32: "i4",
    _DataType.UINT32: "u4",
    _DataType.SINGLE: "f4",
    _DataType.DOUBLE: "f8",
    _DataType.INT64: "i8",
    _DataType.UINT64: "u8",
}
_ENCODINGS: dict[int, str] = {
    _DataType.INT8: "latin-1",
    _DataType.UINT8: "latin-1",
    _DataType.UINT16: "utf-16-{endian}",
    _DataType.UTF8: "utf-8",
    _DataType.UTF16: "utf-16-{endian}",
    _DataType.UTF32: "utf-32-{endian}",
}

# The positions of the elements inside a MATRIX.
_FLAGS = 0
_SHAPE = 1
_NAME = 2
_CONTENT = 3
# The bits of the flags.
_CLASS_BITS = 0xFF
_COMPLEX_BIT = 0x800

# Stands for sparse and complex matrices, functions and objects.
_UNREAD = object()


class _Element(NamedTuple):
    data_type: int  # a _DataType, unless the file is damaged
    data: memoryview


class _Array(NamedTuple):
    name: str  # empty inside a cell or a struct
    value: Any  # a float array, text, a list for a cell, a dict for a struct, or _UNREAD


def binary_fields(content: bytes, source: str) -> dict[str, Any]:
    """Return the fields of the one case in the file, or its variables if it holds no such struct."""
    byte_order = _BYTE_ORDER_BY_SIGNATURE.get(content[_SIGNATURE])
    if byte_order is None:
        raise InputError(f"{source} is not a MAT file of version 5 to 7. Write it with save -v7.")
    with reading(source, "a MAT file", "It may be damaged: save the case again with save -v7."):
        variables = _Decoder(byte_order, source).variables(memoryview(content)[_HEADER_BYTES:])

    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if "mpc" in cases:
        return cases["mpc"]
    if len(cases) > 1:
        raise InputError(f"{source} holds several cases ({listing(cases)}). Save one of them alone.")
    return next(iter(cases.values()), variables)


class _Decoder:
    """Decodes one file, within limits on the bytes that it unpacks and the numbers that it holds.

    Damage may raise an error of any type; `binary_fields` turns it into an InputError.
    """

    def __init__(self, byte_order: str, source: str) -> None:
        self._byte_order = byte_order  # "<" or ">", as struct and NumPy write it
        self._source = source
        self._bytes_left = int(MAX_UNPACKED_MB * 1e6)
        self._numbers_left = MAX_NUMBERS

    def variables(self, data: memoryview) -> dict[str, Any]:
        """Return the variables in all that follows the header, by name."""
        variables = {}
        for element in self._uncompressed_elements(data):
            array = self._array(element)
            variables[array.name] = array.value
        return variables

    def _uncompressed_elements(self, data: memoryview) -> Iterator[_Element]:
        for element in self._elements(data):
            if element.data_type == _DataType.COMPRESSED:
                yield from self._elements(self._unpack(element.data))
            else:
                yield element

    def _unpack(self, data: memoryview) -> memoryview:
        unpacker = zlib.decompressobj()
        # One byte more than is allowed shows that there is too much, without unpacking the rest.
        unpacked = unpacker.decompress(data, self._bytes_left + 1)
        self._bytes_left -= len(unpacked)
        if self._bytes_left < 0:
            raise InputError(
                f"{self._source} unpacks to more than {MAX_UNPACKED_MB} MB. Save the case alone."
            )
        if not unpacker.eof:
            raise ValueError("a variable stops early")
        return memoryview(unpacked)

    def _count_numbers(self, count: int) -> None:
        self._numbers_left -= count
        if self._numbers_left < 0:
            raise InputError(f"{self._source} holds far more data than any case. Save the case alone.")

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        """Yield the elements that stand in a row, without looking inside them."""
        tag_start = 0
        while tag_start < len(data):
            self._count_numbers(_NUMBERS_PER_ELEMENT)
            first_word, second_word = struct.unpack_from(f"{self._byte_order}II", data, tag_start)
            small_size = first_word >> 16
            if small_size:
                # Type and size share the first word, and up to four bytes of data take the second's place.
                data_type = first_word & 0xFFFF
                size = small_size
                data_start = tag_start + _SMALL_TAG_BYTES
                next_tag_start = tag_start + _TAG_BYTES
            else:
                data_type = first_word
                size = second_word
                data_start = tag_start + _TAG_BYTES
                padding = 0 if data_type == _DataType.COMPRESSED else -size % _ALIGNMENT_BYTES
                next_tag_start = data_start + size + padding
            data_end = data_start + size
            if data_end > min(len(data), next_tag_start):
                raise ValueError("a variable stops early")
            yield _Element(data_type, data[data_start:data_end])
            tag_start = next_tag_start

    def _numbers(self, element: _Element) -> np.ndarray:
        numbers = np.frombuffer(element.data, self._byte_order + _NUMPY_TYPES[element.data_type])
        self._count_numbers(numbers.size)
        return numbers

    def _array(self, element: _Element) -> _Array:
        if element.data_type != _DataType.MATRIX:
            raise ValueError("a variable is not an array")
        parts = list(self._elements(element.data))
        if not parts:
            return _Array("", np.empty((0, 0)))
        flags = int(self._numbers(parts[_FLAGS])[0])
        if flags & _CLASS_BITS == _ArrayClass.OPAQUE:
            return _Array("", _UNREAD)

        shape = [int(length) for length in self._numbers(parts[_SHAPE])[:_MAX_DIMENSIONS]]
        if min(shape) < 0:
            raise ValueError("an array has a negative size")
        is_empty = math.prod(shape) == 0
        value = np.empty((0, 0)) if is_empty else self._value(flags, shape, parts[_CONTENT:])
        name = bytes(parts[_NAME].data).decode("latin-1")
        return _Array(name, value)

    def _value(self, flags: int, shape: list[int], content: list[_Element]) -> Any:
        array_class = flags & _CLASS_BITS
        is_numeric = _ArrayClass.DOUBLE <= array_class <= _ArrayClass.UINT64
        if is_numeric and not flags & _COMPLEX_BIT:
            # Damaged bytes may spell a signalling NaN, which warns when it is converted.
            with np.errstate(invalid="ignore"):
                return self._numbers(content[0]).astype(float).reshape(shape, order="F")
        if array_class == _ArrayClass.CHAR and shape[0] == 1:
            return self._text(content[0])
        if array_class == _ArrayClass.CELL:
            return [self._array(cell).value for cell in content]
        if array_class == _ArrayClass.STRUCT and math.prod(shape) == 1:
            return self._struct(content)
        return _UNREAD

    def _text(self, element: _Element) -> str:
        endian = "le" if self._byte_order == "<" else "be"
        encoding = _ENCODINGS[element.data_type].format(endian=endian)
        return bytes(element.data).decode(encoding, errors="replace")

    def _struct(self, content: list[_Element]) -> dict[str, Any]:
        """Read the width of a field's name, all the names padded with zeros, and an array for each field."""
        name_width = int(self._numbers(content[0])[0])
        padded_names = bytes(content[1].data).decode("latin-1")
        arrays = content[2:]

        fields = {}
        name_starts = range(0, len(padded_names), name_width)
        for start, array in zip(name_starts, arrays, strict=True):
            name = padded_names[start : start + name_width].partition("\0")[0]
            fields[name] = self._array(array).value
        return fields
