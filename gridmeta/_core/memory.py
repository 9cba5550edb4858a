"""Refusing work that cannot fit in memory, before the system ends the process for it."""

import math
import os
import sys

from .errors import InputError

_BYTES_PER_NUMBER = 8
# The share of the memory that one solver's arrays may take. Python and its libraries need some of the rest.
_USABLE_SHARE = 0.6


def require_memory(numbers: float, work: str, remedy: str) -> None:
    """Raise an InputError unless the floats that some work needs can be held at once."""
    needed_gb = _BYTES_PER_NUMBER * numbers / 1e9
    usable_gb = _USABLE_SHARE * _memory_bytes() / 1e9
    if needed_gb > usable_gb:
        raise InputError(
            f"{work} needs about {needed_gb:,.0f} GB of memory, and may use {usable_gb:,.1f}. {remedy}"
        )


def _memory_bytes() -> float:
    """Return the machine's memory, or the process's limit if that is less; infinite where neither is known."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return physical if limit == resource.RLIM_INFINITY else min(limit, physical)
