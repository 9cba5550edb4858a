"""Compiling with numba: cached on disk where possible, and announced.

Compiled code has entry points, which Python calls, and parts, which only other compiled code calls.
"""

import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ..._core.errors import InputError

# Compiled code allocates nothing, so it can do without reference counts, which would cost more than
# a small network's arithmetic.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}

# numba's cache watches only an entry point's own file. These are the other files whose code or constants are
# compiled into the kernel. Their checksum goes into the cache's file name, so that a change compiles anew.
HASHED_FILES = (
    "jit.py",
    "lanes.py",
    "kernel.py",
    "kernel_balance.py",
    "kernel_equations.py",
    "kernel_io.py",
    "kernel_l_index.py",
    "kernel_layout.py",
    "kernel_lu.py",
    "kernel_outages.py",
    "kernel_pinning.py",
    "kernel_repair.py",
    "kernel_slack.py",
)
_CHECKSUM = zlib.crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in HASHED_FILES))

# The decorator for a part. A part is cached within its caller.
part: Callable[[Any], Any] = numba.njit(**OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)
# For a part that returns a slice of an array, which a call without reference counts cannot do.
inlined_part: Callable[[Any], Any] = numba.njit(**OPTIONS, inline="always")


class _Announcer(event.Listener):
    """Tells the user why the first call is slow."""

    silent = False  # once is enough for a process

    def on_start(self, _: object) -> None:
        if not self.silent:
            logger = logging.getLogger("gridmeta")
            logger.warning("Compiling for this machine. Later runs load the code from disk.")
        _Announcer.silent = True

    def on_end(self, _: object) -> None:
        pass


class EntryPoint:
    """The decorator for a compiled function that Python calls. It writes its results into its arguments.

    The function is compiled or loaded at its first call. Without a usable cache, each process compiles it.
    Each choice of the arguments that are None is a variant of its own, without the code that needs them.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        function.__qualname__ += f"_{_CHECKSUM:08x}"  # numba names the cache's files after this
        self._ready: set[tuple[type, ...]] = set()  # the variants that are compiled or loaded
        self._uncached = numba.njit(**OPTIONS)(function)
        try:
            self.compiled = numba.njit(**OPTIONS, cache=True)(function)
        except RuntimeError:  # no writable cache folder
            self.compiled = self._uncached

    def __call__(self, *args: Any) -> None:
        variant = tuple(map(type, args))
        if variant in self._ready:
            self.compiled(*args)
            return
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, and gridmeta's power flow exists only compiled. Unset it."
            )
        with event.install_listener("numba:compile", _Announcer()):
            try:
                self.compiled(*args)
            except OSError:  # the cache could not be read or written after all
                self.compiled = self._uncached
                self.compiled(*args)
        self._ready.add(variant)
