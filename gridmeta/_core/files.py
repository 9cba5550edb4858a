"""Reading with a size limit, and writing that never leaves half a file."""

import errno
import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, max_mb: float) -> bytes:
    """Return the content of a file that exists, is not empty and is not oversized."""
    limit = int(max_mb * 1e6)
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = b""
            if size <= limit:
                content = file.read(limit + 1)
                size = len(content)  # a pipe or a device does not state its size
    except (OSError, ValueError, TypeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Give the path of a readable file.") from error
    if size > limit:
        raise InputError(
            f"{path} is larger than the limit of {max_mb:g} MB. Check that it is the right file."
        )
    if not content.strip():
        raise InputError(f"{path} is empty. Check that it was saved completely.")
    return content


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file in one step, making its folder if need be."""
    write_together({Path(path): content})


def write_together(contents: Mapping[Path, str | bytes]) -> None:
    """Write files, each in one step. None is replaced unless there is room for all."""
    scratches = {target: target.parent / f".{uuid.uuid4().hex[:12]}.tmp" for target in contents}
    try:
        for target, content in contents.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            # A name may hold half a character, from a file's name.
            scratches[target].write_bytes(
                content.encode(errors="replace") if isinstance(content, str) else content
            )
        for target, scratch in scratches.items():
            scratch.replace(target)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        remedy = "Make room" if getattr(error, "errno", None) == errno.ENOSPC else "Choose a writable place"
        raise InputError(f"Cannot write {target}: {reason}. {remedy}.") from error
    finally:
        for scratch in scratches.values():
            with suppress(OSError, ValueError):
                scratch.unlink()
