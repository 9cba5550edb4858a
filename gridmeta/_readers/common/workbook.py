"""The cells of an xlsx workbook, within limits on its unpacked size."""

import io
import re
import zipfile
from contextlib import closing
from typing import Any

import openpyxl

from ..._core.errors import InputError
from .damage import reading

MAX_UNPACKED_MB = 500
MAX_CELLS = 20_000_000
# A row counts as this many cells more than it has, so that endless empty rows reach the limit too.
_CELLS_PER_ROW = 2
_MAX_COLUMNS = 16_384  # Excel's
_CHUNK_BYTES = 1 << 18
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_PREFIXED_CELL_END = re.compile(rb"</\w+:c>")

# The first bytes of a file. An xlsx workbook is a zip archive, unless it has a password.
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_USUAL_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)

# The cells of a sheet or a CSV file, row by row. The rows may differ in length.
Rows = list[list[Any]]


def is_workbook(content: bytes) -> bool:
    """Say whether a file starts as a workbook does, new or old."""
    return content.startswith((_ZIP_SIGNATURE, _OLD_OFFICE_SIGNATURE))


def read_sheets(content: bytes, source: str) -> dict[str, Rows]:
    """Return the rows of each sheet, from row 1. A formula gives its last saved value."""
    if content.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(f"{source} is an old .xls workbook, or has a password. Save it as plain .xlsx.")
    with reading(source, "an xlsx workbook", "Save it again as .xlsx."):
        _check_archive(content, source)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(book):
            return _rows_by_sheet(book, source)


def _check_archive(content: bytes, source: str) -> None:
    """Refuse an archive that could fill the memory, before any of it is parsed."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_members(archive.infolist(), source)
        cell_count = sum(_counted_cells(archive, member, source) for member in archive.infolist())
    if cell_count > MAX_CELLS:
        raise _too_many_cells(source)


def _counted_cells(archive: zipfile.ZipFile, member: zipfile.ZipInfo, source: str) -> int:
    """Count a sheet's cells without parsing them, and refuse an endless row, which openpyxl would read whole."""
    cell_count = 0
    cells_in_row = 0
    with archive.open(member) as file:
        while chunk := file.read(_CHUNK_BYTES):
            # Tags may have a prefix, as in <x:c>.
            cells = sum(chunk.count(tag) for tag in (b"<c>", b"<c ", b"<c/", b":c>", b":c ", b":c/"))
            cells -= len(_PREFIXED_CELL_END.findall(chunk)) if b":c>" in chunk else 0
            cell_count += cells
            cells_in_row = 0 if _ROW_END.search(chunk) else cells_in_row + cells
            if cells_in_row > _MAX_COLUMNS and "calcchain" not in member.filename.lower():
                raise InputError(
                    f"{source} has a row of over {_MAX_COLUMNS:,} cells, as no spreadsheet does. Save it again."
                )
    return cell_count


def _too_many_cells(source: str) -> InputError:
    return InputError(f"{source} has more than {MAX_CELLS:,} cells. Delete the unused ones.")


def _check_members(members: list[zipfile.ZipInfo], source: str) -> None:
    # zipfile stops at a member's stated size, so the sum is a true bound.
    unpacked_bytes = sum(member.file_size for member in members)
    if unpacked_bytes > MAX_UNPACKED_MB * 1e6:
        raise InputError(
            f"{source} unpacks to more than {MAX_UNPACKED_MB} MB. Save only the sheets that are needed."
        )
    if any(member.compress_type not in _USUAL_COMPRESSIONS for member in members):
        raise ValueError("it is packed in a way that no spreadsheet uses")


def _rows_by_sheet(book: Any, source: str) -> dict[str, Rows]:
    sheets: dict[str, Rows] = {}
    cell_count = 0
    for sheet in book.worksheets:
        # Many programs state a wrong extent, which would cut the sheet short or pad it without end.
        sheet.reset_dimensions()
        rows = []
        for row in sheet.iter_rows(values_only=True):
            cell_count += len(row) + _CELLS_PER_ROW
            if cell_count > MAX_CELLS:
                raise _too_many_cells(source)
            rows.append(list(row))
        sheets[sheet.title] = rows
    return sheets
