"""The cells of an xlsx workbook, within limits on its unpacked size."""

import io
import warnings
import zipfile
from contextlib import closing
from typing import Any

import openpyxl

from ..._core.errors import InputError
from .damage import reading

MAX_UNPACKED_MB = 500
MAX_CELLS = 20_000_000
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Rows = list[list[Any]]


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_OFFICE))


def read_sheets(content: bytes, source: str) -> dict[str, Rows]:
    """Return the rows of each sheet, from row 1. A formula gives its last saved value."""
    if content.startswith(_OLD_OFFICE):
        raise InputError(f"{source} is an old .xls workbook, or has a password. Save it as plain .xlsx.")
    with reading(source, "an xlsx workbook", "Save it again as .xlsx."), warnings.catch_warnings():
        _check_archive(content, source)
        # openpyxl warns of styles and extensions that it skips, none of which hold values.
        warnings.simplefilter("ignore", UserWarning)
        with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            return _cells(book, source)


def _check_archive(content: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile stops at a member's stated size, so the sum is a true bound.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
            raise InputError(
                f"{source} unpacks to more than {MAX_UNPACKED_MB} MB. Save only the sheets that are needed."
            )
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in archive.infolist()):
            raise ValueError("it is packed in a way that no spreadsheet uses")


def _cells(book: Any, source: str) -> dict[str, Rows]:
    sheets: dict[str, Rows] = {}
    count = 0
    for sheet in book.worksheets:
        # Many programs state a wrong extent, which would cut the sheet short or pad it without end.
        sheet.reset_dimensions()
        rows = sheets[sheet.title] = []
        for row in sheet.iter_rows(values_only=True):
            count += len(row) + 2
            if count > MAX_CELLS:
                raise InputError(f"{source} has more than {MAX_CELLS:,} cells. Delete the unused ones.")
            rows.append(list(row))
    return sheets
