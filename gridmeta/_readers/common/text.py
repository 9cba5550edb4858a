"""Text and TOML files, in the encodings that editors and spreadsheets save them in."""

import codecs
import re
import tomllib
from typing import Any

from ..._core.errors import InputError
from ..._core.files import PathLike, read_bytes

MAX_TOML_MB = 10
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def read_text(path: PathLike, max_mb: float) -> str:
    """Return the text of a file, with plain newlines and no byte-order mark."""
    return decode(read_bytes(path, max_mb), path)


def decode(content: bytes, path: PathLike) -> str:
    """Decode UTF-8, UTF-16 or UTF-32; bytes that are none of these are taken as Windows-1252."""
    try:
        text = content.decode(_wide_encoding(content) or "utf-8", errors="surrogateescape")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is damaged or cut off at byte {error.start}. Save it again as UTF-8 text."
        ) from error
    # Digits and separators are the same in every Windows code page; only names can differ.
    text = _STRAY_BYTES.sub(lambda m: m[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if _CONTROL.search(text):
        raise InputError(f"{path} is not a text file. Check that it is the right file, saved as text.")
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it was saved completely.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return encoding
    return None


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return the content of a TOML file."""
    text = read_text(path, MAX_TOML_MB)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_remedy(text, error)}") from error


def _toml_remedy(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    if place is None:
        return "Check that it was saved completely."
    line = text.split("\n")[int(place[1]) - 1].strip()
    if re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write numbers with a decimal point"
    elif re.search("[\u2018\u2019\u201c-\u201e]", line):
        remedy = 'Use straight quotes (")'
    elif re.search(r'"[^"]*\\', line):
        remedy = "Write paths with / or in single quotes"
    else:
        remedy = "Write key = value, with text in quotes and true or false in lower case"
    return f"{remedy}: {line[:80]}"
