"""Reading a study's folder, which may be damaged or still being written, and joining several."""

import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.errors import InputError, listing
from ..._core.files import PathLike, read_bytes
from ..design import RunKey
from .formats import FORMAT_VERSION, HEADER_FILE, RECORDS_FILE, Header, Record, is_header, is_record, key_of
from .identity import differences

_MAX_HEADER_MB = 100
_MAX_RECORDS_MB = 10_000

logger = logging.getLogger(__name__)


class StoredRuns(NamedTuple):
    """The whole records in runs.jsonl, and whether the file holds only those, each on a closed line."""

    records: dict[RunKey, Record]
    is_tidy: bool


@contextmanager
def disk_errors_as_input_errors(verb: str, path: Path) -> Iterator[None]:
    """Turn an OSError into an InputError that says what could not be done to the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot {verb} {path}: {error.strerror}. Check the folder and its disk.") from error


def _parse_json(text: bytes) -> Any:
    """Return the parsed text, or None if it is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def read_header(folder: Path) -> Header:
    """Return the checked content of the folder's study.json."""
    path = folder / HEADER_FILE
    if not os.path.isfile(path):
        raise InputError(f"{folder} has no {HEADER_FILE}. Give the folder that a study was stored in.")
    header = _parse_json(read_bytes(path, _MAX_HEADER_MB))

    version = header.get("format_version") if isinstance(header, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has format_version {version}, from a newer gridmeta. Upgrade to read it.")
    if version != FORMAT_VERSION or not is_header(header):
        raise InputError(f"{path} is damaged, or is not a study's. Restore it, or use another folder.")
    return dict(header)


def read_records(folder: Path, header: Header) -> StoredRuns:
    """Read the folder's runs.jsonl, if there is one. The last line of a run counts."""
    path = folder / RECORDS_FILE
    records: dict[RunKey, Record] = {}
    damaged_lines = []
    line_count = 0
    is_closed = True

    with disk_errors_as_input_errors("read", path), suppress(FileNotFoundError), open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > _MAX_RECORDS_MB * 1e6:
            raise InputError(f"{path} is larger than the limit of {_MAX_RECORDS_MB} MB. Split the study.")
        for line in file:
            line_count += 1
            is_closed = line.endswith(b"\n")
            content = _parse_json(line)
            if is_record(content, header):
                records[key_of(content)] = content
            elif is_closed and line.strip():  # an open last line is merely being written, or torn
                damaged_lines.append(line_count)

    if damaged_lines:
        numbers = listing(damaged_lines)
        logger.warning("%s: line %s is damaged, and its run counts as not done.", path, numbers)
    return StoredRuns(records, is_tidy=is_closed and line_count == len(records))


def read_folders(folders: Iterable[PathLike]) -> tuple[Header, list[Record]]:
    """Return the header and the records of the one study that these folders are parts of."""
    joint_header: Header = {}
    records: dict[RunKey, Record] = {}
    for given in folders:
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"folder is {given!r}. Give the path of a study's folder.")
        folder = Path(given).expanduser()
        if folder.name == HEADER_FILE:
            folder = folder.parent

        header = read_header(folder)
        joint_header = _joined(joint_header, header, folder) if joint_header else header
        records |= read_records(folder, header).records
    return joint_header, list(records.values())


def _joined(earlier: Header, added: Header, folder: Path) -> Header:
    """Return the earlier header with the added problems and solvers, if all that they share is the same."""
    # With each filled up from the other, they can differ only in what both have.
    earlier_filled = dict(earlier)
    added_filled = dict(added)
    for kind in ("problems", "solvers"):
        earlier_filled[kind] = added[kind] | earlier[kind]
        added_filled[kind] = earlier[kind] | added[kind]

    found = differences(added_filled, earlier_filled)
    if found:
        raise InputError(f"{folder} does not fit the folders before it: {found[0]}. Read it on its own.")
    # These have the earlier labels first.
    return earlier | {"problems": added_filled["problems"], "solvers": added_filled["solvers"]}
