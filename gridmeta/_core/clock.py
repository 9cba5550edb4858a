"""The time limit, as slow steps deep inside a job see it.

A run looks at the clock between evaluations. One evaluation, a program's build or a continuation can take far
longer on a large network, so these ask here. The deadline belongs to the thread's present call.
"""

import dataclasses
import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from .options import Options

# A slow step may run this long past the limit, so that a solver's last point can still be evaluated.
GRACE_SECONDS = 0.5
# This long after the time limit or Ctrl-C, what only explains a result is left out. The check of `feasible` never is.
FINISH_SECONDS = 1.5
# However long the preparation has taken, the search gets this long, or the whole limit if that is less.
_LEAST_SEARCH_SECONDS = 1.0
# A slow check gets at most this share of the time left. Ending on time is not worth a search that finds nothing.
_MOST_CHECK_SHARE = 0.5


class Halt(BaseException):
    """Ends a search from inside an evaluation. Not an Exception, so that no solver library swallows it."""

    def __init__(self, reason: str, owner: object = None) -> None:
        self.reason = reason
        self.owner = owner  # the Stage that has ended; None ends the whole run


class _Deadline(NamedTuple):
    moment: float  # on the clock of time.perf_counter
    halts: bool


_NO_DEADLINE = _Deadline(math.inf, halts=False)
_deadline: ContextVar[_Deadline] = ContextVar("deadline", default=_NO_DEADLINE)


def seconds_to_deadline() -> float:
    """Return the time that is left: negative once it is up, and infinite without a limit."""
    return _deadline.get().moment - time.perf_counter()


def is_late() -> bool:
    """Tell whether the time is up. A step that is only a last resort should then give up."""
    return seconds_to_deadline() < 0


def halt_if_late() -> None:
    """Raise `Halt` if the time is up, unless the work must give a result."""
    if _deadline.get().halts and is_late():
        raise Halt("time_limit")


@contextmanager
def until(moment: float, *, halts: bool) -> Iterator[None]:
    """Set the deadline within a block."""
    token = _deadline.set(_Deadline(moment, halts))
    try:
        yield
    finally:
        _deadline.reset(token)


def halting() -> AbstractContextManager[None]:
    """Return a block for work that can be left out: at the present deadline, it halts."""
    return until(_deadline.get().moment, halts=True)


class Preparation:
    """The work of a call before its search, such as building the problem. It counts towards the time limit."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._deadline = time.perf_counter() + (options.time_limit or math.inf)

    def hurrying(self) -> AbstractContextManager[None]:
        """Return the block for that work, in which last resorts give up at the limit."""
        return until(self._deadline, halts=False)

    def options_left(self, check_seconds: float = 0.0) -> Options:
        """Return the options with the time that is left for the search, if a check of this length follows it."""
        if self._options.time_limit is None:
            return self._options
        seconds_left = self._deadline - time.perf_counter()
        kept_seconds = min(max(check_seconds - GRACE_SECONDS, 0.0), _MOST_CHECK_SHARE * seconds_left)
        least_seconds = min(self._options.time_limit, _LEAST_SEARCH_SECONDS)
        seconds = max(seconds_left - kept_seconds, least_seconds)
        return dataclasses.replace(self._options, time_limit=seconds)
