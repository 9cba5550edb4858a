"""A study's folder: study.json says what it is, and runs.jsonl has a line for each finished run."""

import errno
import json
import logging
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from ..._core.errors import InputError, listing
from ..._core.files import PathLike, read_bytes, write_atomically
from ..._core.version import VERSION
from ..plan import MAX_RUNS, RunKey
from .identity import differences

FORMAT_VERSION = 1
HEADER, RECORDS, LOCK = "study.json", "runs.jsonl", ".lock"
_MAX_HEADER_MB, _MAX_RECORDS_MB = 100, 10_000
_PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "pandapower",
    "numba",
    "pyomo",
    "casadi",
    "cma",
    "minionpy",
    "mealpy",
)
_NUMBER = (int, float, type(None))
_RECORD_TYPES: dict[str, Any] = {
    "problem": str,
    "solver": str,
    "run": int,
    "objective": _NUMBER,
    "feasible": bool,
    "evaluations": int,
    "seconds": (int, float),
    "max_violation": _NUMBER,
    "seed": int,
    "stop": str,
    "error": str,
    "x": list,
    "history": list,
}
_PROBLEM_TYPES: dict[str, Any] = {
    "dimension": int,
    "max_evals": int,
    "maximize": bool,
    "system": bool,
    "tolerance": (int, float, str),
    "best_known": _NUMBER,
}

Record = dict[str, Any]
logger = logging.getLogger(__name__)


def key_of(record: Record) -> RunKey:
    return RunKey(record["problem"], record["solver"], record["run"])


def new_header(description: dict[str, Any]) -> dict[str, Any]:
    versions = {"gridmeta": VERSION, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"format_version": FORMAT_VERSION, "versions": versions, **description}


def read_header(folder: Path) -> dict[str, Any]:
    path = folder / HEADER
    if not os.path.isfile(path):
        raise InputError(f"{folder} has no {HEADER}. Give the folder that a study was stored in.")
    content = read_bytes(path, _MAX_HEADER_MB)
    try:
        header = json.loads(content)
    except (ValueError, RecursionError):
        header = None
    version = header.get("format_version") if isinstance(header, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has format_version {version}, from a newer gridmeta. Upgrade to read it.")
    if version != FORMAT_VERSION or not _is_header(header):
        raise InputError(f"{path} is damaged, or is not a study's. Restore it, or use another folder.")
    return dict(header)


def _fits(item: Any, types: dict[str, Any]) -> bool:
    return isinstance(item, dict) and all(isinstance(item.get(key, ...), kind) for key, kind in types.items())


def _is_header(header: Any) -> bool:
    return (
        _fits(header, {"versions": dict, "seed": int, "runs": int, "problems": dict, "solvers": dict})
        and 0 < header["runs"] * len(header["problems"]) * len(header["solvers"]) <= MAX_RUNS
        and all(_fits(problem, _PROBLEM_TYPES) for problem in header["problems"].values())
        and all(isinstance(solver, dict) for solver in header["solvers"].values())
    )


def read_records(folder: Path, header: dict[str, Any]) -> tuple[dict[RunKey, Record], bool]:
    """Return the whole records, and whether the file holds exactly those, each on a closed line."""
    path = folder / RECORDS
    records: dict[RunKey, Record] = {}
    damaged, number, line = [], 0, b"\n"
    with _as_input_error("read", path), suppress(FileNotFoundError), open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > _MAX_RECORDS_MB * 1e6:
            raise InputError(f"{path} is larger than the limit of {_MAX_RECORDS_MB} MB. Split the study.")
        for number, line in enumerate(file, start=1):
            if record := _parse(line, header):
                records[key_of(record)] = record
            elif line.endswith(b"\n") and line.strip():  # an open last line is merely being written, or torn
                damaged.append(number)
    if damaged:
        logger.warning("%s: line %s is damaged, and its run counts as not done.", path, listing(damaged))
    return records, number == len(records) and line.endswith(b"\n")


def _parse(line: bytes, header: dict[str, Any]) -> Record | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    is_whole = (
        _fits(record, _RECORD_TYPES)
        and record["problem"] in header["problems"]
        and record["solver"] in header["solvers"]
        and 0 <= record["run"] < header["runs"]
        and all(isinstance(row, list) and len(row) == 3 for row in record["history"])
        and all(isinstance(v, _NUMBER) for row in (record["x"], *record["history"]) for v in row)
    )
    return record if is_whole else None


def _line(record: Record) -> bytes:
    return json.dumps(record).encode() + b"\n"


@contextmanager
def _as_input_error(verb: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot {verb} {path}: {error.strerror}. Check the folder and its disk.") from error


class Store(ExitStack):
    """The finished runs of a study: in memory, and in the folder if there is one. Holds the folder's lock."""

    def __init__(self, folder: PathLike | None) -> None:
        super().__init__()
        if folder is not None and not isinstance(folder, str | os.PathLike):
            raise InputError(f"out is {folder!r}. Give the path of a folder.")
        self.folder = None if folder is None else Path(folder).expanduser()
        self.header: dict[str, Any] = {}
        self.records: dict[RunKey, Record] = {}
        self._file: IO[bytes] | None = None
        if self.folder is not None:
            if os.path.isfile(self.folder):
                raise InputError(f"{self.folder} is a file. Give a folder to store the study in.")
            with _as_input_error("write into", self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)
                lock = self.enter_context(open(self.folder / LOCK, "ab"))  # noqa: SIM115
            if not _try_lock(lock):
                self.close()
                raise InputError(
                    f"Another process is running a study in {self.folder}. "
                    "Wait for it to end, or use another folder."
                )

    def begin(self, description: dict[str, Any]) -> None:
        """Start this study, or take it up where it stopped."""
        self.header = new_header(description)
        if self.folder is None:
            return
        path = self.folder / RECORDS
        if (self.folder / HEADER).exists() or path.exists():
            self._resume(self.folder, description)
        write_atomically(self.folder / HEADER, json.dumps(self.header, indent=1) + "\n")
        with _as_input_error("write", path):
            self._file = self.enter_context(open(path, "ab", buffering=0))  # noqa: SIM115

    def _resume(self, folder: Path, description: dict[str, Any]) -> None:
        stored = read_header(folder)
        if found := differences(stored, description):
            raise InputError(
                f"{folder} holds a different study: {'; '.join(found[:4])}. "
                "Use another folder, or delete that one to start again."
            )
        now, first = self.header["versions"], stored["versions"]
        later = stored["resumed_with"] if isinstance(stored.get("resumed_with"), list) else []
        if now != first:
            changed = [f"{name} {first.get(name)}" for name in now if now[name] != first.get(name)]
            logger.warning("%s was begun with other versions: %s.", folder, listing(changed or first))
            later += [] if now in later else [now]
        self.header |= {"versions": first} | ({"resumed_with": later} if later else {})
        self.records, is_tidy = read_records(folder, stored)
        if not is_tidy:
            write_atomically(folder / RECORDS, b"".join(map(_line, self.records.values())))

    def add(self, record: Record) -> None:
        """Keep a run. A later record of the same run replaces the earlier one."""
        self.records[key_of(record)] = record
        if self._file is not None:
            rest = _line(record)
            with _as_input_error("write", Path(self._file.name)):
                while rest:
                    rest = rest[self._file.write(rest) :]


def _try_lock(file: IO[bytes]) -> bool:
    """The system drops this lock when the process dies, so a killed study leaves no stale one."""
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
