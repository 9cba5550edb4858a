"""Writing a study's folder: locking it, beginning or resuming the study, and adding each run."""

import errno
import logging
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from ..._core.errors import InputError, listing
from ..._core.files import PathLike, write_atomically
from ..design import RunKey
from .formats import HEADER_FILE, RECORDS_FILE, Header, Record, header_text, key_of, new_header, record_line
from .identity import Description, differences
from .reading import disk_errors_as_input_errors, read_header, read_records

_LOCK_FILE = ".lock"
_MOST_DIFFERENCES_LISTED = 4

logger = logging.getLogger(__name__)


class Store(ExitStack):
    """The finished runs of a study: in memory, and in the folder if there is one.

    It holds the folder's lock until the end of its `with` block. Call `begin` first, and then `add`.
    """

    def __init__(self, folder: PathLike | None) -> None:
        super().__init__()
        if folder is not None and not isinstance(folder, str | os.PathLike):
            raise InputError(f"out is {folder!r}. Give the path of a folder.")
        self.folder = None if folder is None else Path(folder).expanduser()
        self.header: Header = {}
        self.records: dict[RunKey, Record] = {}
        self._records_file: IO[bytes] | None = None
        if self.folder is not None:
            self._make_and_lock(self.folder)

    def _make_and_lock(self, folder: Path) -> None:
        if "\0" in str(folder):
            raise InputError(
                f"{str(folder)!r} is no possible path. Give another folder to store the study in."
            )
        if os.path.isfile(folder):
            raise InputError(f"{folder} is a file. Give a folder to store the study in.")
        with disk_errors_as_input_errors("write into", folder):
            folder.mkdir(parents=True, exist_ok=True)
            lock_file = self.enter_context(open(folder / _LOCK_FILE, "ab"))  # noqa: SIM115
        if not _try_lock(lock_file):
            self.close()
            raise InputError(
                f"Another process is running a study in {folder}. Wait for it to end, or use another folder."
            )

    def begin(self, description: Description) -> None:
        """Start this study, or take it up where it stopped."""
        self.header = new_header(description)
        if self.folder is None:
            return
        header_path = self.folder / HEADER_FILE
        records_path = self.folder / RECORDS_FILE
        if header_path.exists() or records_path.exists():
            self._resume(self.folder, description)

        write_atomically(header_path, header_text(self.header))
        with disk_errors_as_input_errors("write", records_path):
            # Unbuffered, so that a kill loses no finished run.
            self._records_file = self.enter_context(open(records_path, "ab", buffering=0))  # noqa: SIM115

    def _resume(self, folder: Path, description: Description) -> None:
        """Take over the stored runs, if they are this study's. It may have more runs than before."""
        stored_header = read_header(folder)
        with_more_runs = stored_header | {"runs": max(stored_header["runs"], description["runs"])}
        found = differences(with_more_runs, description)
        if found:
            raise InputError(
                f"{folder} holds a different study: {'; '.join(found[:_MOST_DIFFERENCES_LISTED])}. "
                "Use another folder, or delete that one to start again."
            )
        self._keep_versions(stored_header, folder)

        stored = read_records(folder, stored_header)
        self.records = stored.records
        if not stored.is_tidy:  # a new record must not be appended to a torn line
            lines = [record_line(record) for record in self.records.values()]
            write_atomically(folder / RECORDS_FILE, b"".join(lines))

    def _keep_versions(self, stored_header: Header, folder: Path) -> None:
        """Keep the versions that the study began with, and list any others under `resumed_with`."""
        installed = self.header["versions"]
        original = stored_header["versions"]
        resumed_with = stored_header.get("resumed_with")
        if not isinstance(resumed_with, list):
            resumed_with = []

        if installed != original:
            changed = [name for name in installed if installed[name] != original.get(name)]
            former = [f"{name} {original.get(name)}" for name in changed]
            logger.warning("%s was begun with other versions: %s.", folder, listing(former or original))
            if installed not in resumed_with:
                resumed_with.append(installed)

        self.header["versions"] = original
        if resumed_with:
            self.header["resumed_with"] = resumed_with

    def add(self, record: Record) -> None:
        """Keep a run. A later record of the same run replaces the earlier one."""
        self.records[key_of(record)] = record
        if self._records_file is None:
            return
        unwritten = record_line(record)
        with disk_errors_as_input_errors("write", Path(self._records_file.name)):
            while unwritten:  # an unbuffered write may take only a part
                written = self._records_file.write(unwritten)
                unwritten = unwritten[written:]


def _try_lock(file: IO[bytes]) -> bool:
    """Lock the file, and return False if another process has done so.

    The system drops this lock when the process dies, so a killed study leaves no stale one.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error comes from a network file system that has no locks.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
