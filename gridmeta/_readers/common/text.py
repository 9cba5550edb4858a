"""Text and TOML files, in the encodings that editors and spreadsheets save them in."""

import codecs
import re
import tomllib
import warnings
from typing import Any

from ..._core.errors import InputError
from ..._core.files import PathLike, read_bytes

MAX_TOML_MB = 10
_MAX_DEPTH = 32
_DEEPLY_DOTTED = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MAX_DEPTH}}}"""
)

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_ENCODING_BY_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# This much of a file without a mark is looked at to tell whether it is UTF-16: a few lines.
_SAMPLE_BYTES = 400
_BYTE_ORDER_MARK = "\ufeff"
# DOS programs end a file with Ctrl-Z.
_CTRL_Z = "\x1a"
# What the error handler "surrogateescape" makes of bytes that it cannot decode.
_UNDECODED_BYTES = re.compile("[\udc80-\udcff]+")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]+")
# Western words have an accent here and there. So many bytes beyond ASCII in a row suggest another alphabet.
_LEAST_FOREIGN_BYTES = 4
# Control characters, but for tabs and the ends of lines and pages.
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1f]")

# Common slips in a line of TOML.
_DECIMAL_COMMA = re.compile(r"=\s*-?\d+,\d")  # max_kw = 1,5
_CURLY_QUOTE = re.compile("[\u2018\u2019\u201c-\u201e]")  # as word processors write them
_BACKSLASH_IN_QUOTES = re.compile(r'"[^"]*\\')  # "data\site.csv"


def read_text(path: PathLike, max_mb: float) -> str:
    """Return the text of a file, with plain newlines and no byte-order mark."""
    return decode(read_bytes(path, max_mb), path)


def decode(content: bytes, path: PathLike) -> str:
    """Decode UTF-8, UTF-16 or UTF-32; bytes that are none of these are taken as Windows-1252."""
    try:
        text = content.decode(_find_encoding(content), errors="surrogateescape")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is damaged or cut off at byte {error.start}. Save it again as UTF-8 text."
        ) from error
    has_other_code_page = _has_other_code_page(text)
    text = _UNDECODED_BYTES.sub(_as_windows_1252, text)
    text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_CTRL_Z)
    if _CONTROL_CHARACTER.search(text):
        raise InputError(f"{path} is not a text file. Check that it is the right file, saved as text.")
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it was saved completely.")
    if has_other_code_page:
        warnings.warn(
            f"{path} is not in UTF-8, and seems to have names in a non-Western alphabet. "
            "They were read as Windows-1252, which garbles them. Save the file as UTF-8.",
            stacklevel=2,
        )

    # The first comes of converting a file's line ends for Windows twice.
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text


def _find_encoding(content: bytes) -> str:
    for mark, encoding in _ENCODING_BY_BYTE_ORDER_MARK.items():
        if content.startswith(mark):
            return encoding
    even_bytes = content[0:_SAMPLE_BYTES:2]
    odd_bytes = content[1:_SAMPLE_BYTES:2]
    if _looks_like_utf_16(low_bytes=even_bytes, high_bytes=odd_bytes):
        return "utf-16-le"
    if _looks_like_utf_16(low_bytes=odd_bytes, high_bytes=even_bytes):
        return "utf-16-be"
    return "utf-8"


def _is_unicode(content: bytes) -> bool:
    return not _UNDECODED_BYTES.search(content.decode(_find_encoding(content), errors="surrogateescape"))


def _looks_like_utf_16(low_bytes: bytes, high_bytes: bytes) -> bool:
    """Without a mark, UTF-16 shows as a zero in every other byte."""
    return high_bytes.count(0) > len(high_bytes) / 2 and 0 not in low_bytes


def _has_other_code_page(text: str) -> bool:
    """Tell whether a text's undecoded bytes are unlikely to be Windows-1252."""
    if not _UNDECODED_BYTES.search(text):
        return False
    for run in _BEYOND_ASCII.findall(text):
        is_long = len(run.encode(errors="surrogateescape")) >= _LEAST_FOREIGN_BYTES
        if is_long and _UNDECODED_BYTES.search(run):
            return True
    return False


def _as_windows_1252(undecoded: re.Match[str]) -> str:
    # Digits and separators are the same in every Windows code page; only names can differ.
    original_bytes = undecoded[0].encode(errors="surrogateescape")
    return original_bytes.decode("cp1252", errors="replace")


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return the content of a TOML file."""
    file_bytes = read_bytes(path, MAX_TOML_MB)
    text = decode(file_bytes, path)
    too_deep = InputError(
        f"{path} nests its keys more than {_MAX_DEPTH} deep. Check that it is the right file."
    )
    if _DEEPLY_DOTTED.search(text):  # the parser's work grows with the square of that depth
        raise too_deep
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = _toml_remedy(text, error, _is_unicode(file_bytes))
        raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from error
    if _is_too_deep(content):
        raise too_deep
    return content


def _is_too_deep(content: dict[str, Any]) -> bool:
    level: list[Any] = [content]
    for _ in range(_MAX_DEPTH):
        tables = [value.values() if isinstance(value, dict) else value for value in level]
        level = [value for table in tables for value in table if isinstance(value, dict | list)]
    return bool(level)


def _toml_remedy(text: str, error: Exception, is_unicode: bool) -> str:
    """Guess the slip from the line that the parser names, and quote that line."""
    place = re.search(r"at line (?P<number>\d+)", str(error))
    if place is None:
        return "Check that it was saved completely."
    line = text.split("\n")[int(place["number"]) - 1].strip()
    if _DECIMAL_COMMA.search(line):
        remedy = "Write numbers with a decimal point"
    elif _CURLY_QUOTE.search(line):
        remedy = 'Use straight quotes (")'
    elif _BACKSLASH_IN_QUOTES.search(line):
        remedy = "Write paths with / or in single quotes"
    else:
        remedy = "Write key = value, with text in quotes and true or false in lower case"
    # In Shift-JIS, Big5 or GBK, half of a letter may read as a backslash.
    if not (is_unicode or line.isascii()):
        remedy = f"The file is not in UTF-8, so its letters may be misread. Save it as UTF-8. {remedy}"
    return f"{remedy}: {line[:80]}"
