"""The folder of --out. New files replace all those of an earlier result, and none of the user's own.

A saved result tells which files were written beside it, so the folder needs no list of its own.
"""

from __future__ import annotations

import itertools
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core.errors import InputError, listing
from .._core.files import write_together

if TYPE_CHECKING:
    from .._core.result import Result

# The content of each file, by its path within the folder.
Files = dict[str, str | bytes]

_RESULT = "result.json"
_OF_ANY_RESULT = (_RESULT, "history.csv", "violations.csv")
_OF_A_SCHEDULE = ("schedule.csv", "summary.json", "schedule.png")
_OF_A_FRONT = ("front.csv", "front.png", "front.pdf")
_FRONT_HEADER = "point,"
# A key in the result.json of a numbered folder. It tells that folder from one that the user has numbered.
_ONE_OF_SEVERAL = "one_of_several"


def check_out_folder(out: Path | None, names: tuple[str, ...] = ()) -> None:
    """Refuse, before the work is done, a folder that cannot be written or in which the user's files are in the way.

    `names` are the files that the command may write, besides those of any result.
    """
    if out is None:
        return
    try:
        nearest = next(path for path in (out, *out.absolute().parents) if _exists(path))
    except (OSError, ValueError) as error:
        raise InputError(
            f"--out {out}: {getattr(error, 'strerror', None) or error}. Give another folder."
        ) from error
    if not nearest.is_dir():
        raise InputError(f"--out {out}: {nearest} is a file. Give a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--out {out}: {nearest} may not be written to. Give another folder.")
    _refuse_to_overwrite(out, [*_OF_ANY_RESULT, *names], _earlier_files(out, numbered_too=False))


def result_files(result: Result, folder: str = "") -> Files:
    """Return result.json, each of the result's tables as CSV, and the solved net if there is one."""
    from .._core.result import saved_text
    from .._core.tables import csv_text

    files: Files = {_RESULT: saved_text(result, {_ONE_OF_SEVERAL: True} if folder else {})}
    tables = {"history": result.history, "violations": result.violations, **result.details}
    files |= {f"{title}.csv": csv_text(table) for title, table in tables.items()}
    if result.net is not None:
        import pandapower

        files["net.json"] = pandapower.to_json(result.net)
    return {os.path.join(folder, name): content for name, content in files.items()}


def replace_result(out: Path, files: Files, numbered_too: bool = False) -> None:
    """Write the files, and remove the others of an earlier result. If the disk is full, that one stays whole.

    With `numbered_too`, results in the folders 1, 2 and so on count as earlier ones even if they do not say so.
    """
    earlier = _earlier_files(out, numbered_too)
    _refuse_to_overwrite(out, list(files), earlier)
    write_together({out / name: content for name, content in files.items()})
    for name in earlier - files.keys():
        (out / name).unlink(missing_ok=True)
    for folder in {os.path.dirname(name) for name in earlier} - {""}:
        with suppress(OSError):  # it holds new files, or the user's
            (out / folder).rmdir()


def _exists(path: Path) -> bool:
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _refuse_to_overwrite(out: Path, names: list[str], earlier: set[str]) -> None:
    in_the_way = [name for name in names if name not in earlier and os.path.lexists(out / name)]
    if in_the_way:
        raise InputError(
            f"--out {out} would overwrite {listing(in_the_way)}, which no earlier result of gridmeta wrote. "
            "Give another folder, or move that away."
        )


def _earlier_files(out: Path, numbered_too: bool) -> set[str]:
    names = set(_files_of(_saved_result(out)))
    with suppress(OSError, ValueError), open(out / _OF_A_FRONT[0], encoding="utf-8") as table:
        header = table.readline(1000)
        if header.startswith(_FRONT_HEADER) and header.rstrip().endswith(",membership"):
            names.update(_OF_A_FRONT)

    for number in itertools.count():
        saved = _saved_result(out / str(number))
        if numbered_too or saved.get(_ONE_OF_SEVERAL):
            names.update(os.path.join(str(number), name) for name in _files_of(saved))
        if number and not saved:  # a front counts from 0, and roots from 1
            break
    return names


def _saved_result(folder: Path) -> dict[str, Any]:
    """Return what a folder's result.json holds; nothing unless gridmeta wrote it."""
    if not os.path.isfile(folder / _RESULT):
        return {}
    try:
        saved = json.loads((folder / _RESULT).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    is_ours = (
        isinstance(saved, dict) and "gridmeta_version" in saved and isinstance(saved.get("details"), dict)
    )
    return saved if is_ours else {}


def _files_of(saved: dict[str, Any]) -> list[str]:
    if not saved:
        return []
    names = [*_OF_ANY_RESULT, *(f"{title}.csv" for title in saved["details"] if title.isidentifier())]
    if saved.get("net") is not None:
        names.append("net.json")
    if saved.get("table") is not None:
        names += _OF_A_SCHEDULE
    return names
