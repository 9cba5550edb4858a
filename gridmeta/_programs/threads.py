"""Running compiled solvers beside the caller's thread, because Python sees Ctrl-C only outside compiled code."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")

_SECONDS_BETWEEN_WATCHES = 0.1
# After Ctrl-C, a solver that has not stopped within this time is left to stop by itself.
_SECONDS_TO_STOP = 1.0


def run_interruptibly(
    solve: Callable[[], T], cancelled: threading.Event, watch: Callable[[], None] | None = None
) -> T:
    """Return what `solve` returns. It must stop soon after `cancelled` is set, which any exception here does.

    `watch` is called several times a second in the caller's thread, and once more at the end.
    """
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=work, name="gridmeta solver")
    try:
        worker.start()
        is_done = False
        while not is_done:
            is_done = bool(wait([outcome], _SECONDS_BETWEEN_WATCHES).done)
            if watch is not None:
                watch()
        return outcome.result()
    finally:
        cancelled.set()
        if worker.is_alive():
            worker.join(_SECONDS_TO_STOP)
