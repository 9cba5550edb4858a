"""Compiling with numba: cached on disk where possible, and announced."""

import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Compiled code allocates nothing, so it can do without reference counts, which would cost more than
# a small network's arithmetic.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}

_FOUNDATION = zlib.crc32(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in ("jit.py", "lanes.py"))
)

# A part of an entry point: never called from Python, and cached within its caller.
part: Callable[[Any], Any] = numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class _Announcer(event.Listener):
    silent = False  # once is enough for a process

    def on_start(self, _: object) -> None:
        if not self.silent:
            logging.getLogger("gridmeta").warning(
                "Compiling for this machine. Later runs load the code from disk."
            )
        _Announcer.silent = True

    def on_end(self, _: object) -> None:
        pass


class EntryPoint:
    """A compiled function that Python calls."""

    def __init__(self, function: Callable[..., None]) -> None:
        # numba's cache watches only the function's own file. The name makes it follow what that is built on.
        function.__qualname__ += f"_{_FOUNDATION:08x}"
        self._uncached = numba.njit(**_OPTIONS)(function)
        try:
            self.compiled = numba.njit(**_OPTIONS, cache=True)(function)
        except RuntimeError:  # no writable cache folder
            self.compiled = self._uncached

    def __call__(self, *args: Any) -> None:
        if self.compiled.overloads:
            self.compiled(*args)
            return
        with event.install_listener("numba:compile", _Announcer()):
            try:
                self.compiled(*args)
            except OSError:  # the cache could not be read or written after all
                self.compiled = self._uncached
                self.compiled(*args)
