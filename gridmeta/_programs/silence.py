"""Keeping HiGHS off standard output."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_ONE_SOLVE = threading.Lock()


@contextmanager
def silenced() -> Iterator[None]:
    """Some HiGHS releases print debugging lines from C++, whatever their options say."""
    with _ONE_SOLVE:
        try:
            stdout = os.dup(1)
        except OSError:  # no standard output to protect
            yield
            return
        _flush_c_output()
        with open(os.devnull, "w") as void:
            os.dup2(void.fileno(), 1)
        try:
            yield
        finally:
            _flush_c_output()
            os.dup2(stdout, 1)
            os.close(stdout)


def _flush_c_output() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
