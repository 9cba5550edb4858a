"""Where tasks run: in this process, in local processes (loky), or on the user's executor."""

import logging
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, suppress
from multiprocessing import Pipe
from typing import Any

from ..._core.errors import InputError
from ..._core.options import whole_number
from ..._core.problem import Problem
from .packing import pack, stray_modules_by_value
from .tasks import perform, perform_packed

MAX_WORKERS = 1_024
DIED = "died"  # the outcome of a task that takes its worker down with it
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _THREAD_VARIABLES} | {"VECLIB_MAXIMUM_THREADS": "1"}

Job = tuple[str, Callable[[Problem], Any]]  # a problem's label, and what to do with the problem
logger = logging.getLogger(__name__)


class Pool(ExitStack):
    """Runs jobs in this process."""

    def __init__(self, problems: Mapping[str, Problem]) -> None:
        super().__init__()
        self.problems = problems

    def outcomes(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Any]]:
        """Yield each job with its outcome, as soon as it has one."""
        for label, task in jobs:
            yield (label, task), perform(task, self.problems[label])


class _ExecutorPool(Pool):
    """Hands jobs to an executor, which schedules them. A few at a time, since each carries its problem."""

    def __init__(self, problems: Mapping[str, Problem], executor: Any, window: int) -> None:
        super().__init__(problems)
        self.executor, self.window = executor, window
        with ExitStack() as stack:
            stack.enter_context(stray_modules_by_value())
            self._packed = {label: pack(f"Problem {label!r}", item) for label, item in problems.items()}
            self.push(stack.pop_all())  # solvers are packed later, run by run
        self._running: dict[Future[Any], Job] = {}
        self.callback(self._cancel)

    def outcomes(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Any]]:
        waiting = deque(jobs)
        while waiting:
            suspects = []
            for job, outcome in self._until_a_death(waiting):
                if outcome is DIED:
                    suspects.append(job)
                else:
                    yield job, outcome
            # A death fails bystanders too. Only a job that dies again, alone, is to blame.
            for job in suspects:
                yield from self._until_a_death(deque([job]))

    def _until_a_death(self, waiting: deque[Job]) -> Iterator[tuple[Job, Any]]:
        healthy = True
        while self._running or (waiting and healthy):
            while waiting and healthy and len(self._running) < self.window:
                job = waiting.popleft()
                self._running[self._submit(job)] = job
            for future in wait(self._running, return_when=FIRST_COMPLETED).done:
                job, outcome = self._running.pop(future), self._outcome(future)
                healthy = healthy and outcome is not DIED
                yield job, outcome
        if not healthy:
            self._recover()

    def _submit(self, job: Job) -> Future[Any]:
        packed = pack("A solver", job[1])
        try:
            future = self.executor.submit(perform_packed, packed, self._packed[job[0]])
        except Exception as error:
            future = Future()
            future.set_exception(error)
        return future

    def _outcome(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except (Exception, CancelledError) as error:
            if self._is_death(error):
                return DIED
            # A run's own errors come back as records, so this one is the pool's and must not be stored.
            raise InputError(
                f"A worker could not do its run ({type(error).__name__}: {error}). Check that the workers "
                "are up and can import gridmeta and your modules, then run the study again."
            ) from error

    def _is_death(self, error: BaseException) -> bool:
        return type(error).__name__ == "KilledWorker"  # Dask's, after it has tried other workers itself

    def _recover(self) -> None:
        """Dask replaces its dead workers."""

    def _cancel(self) -> None:
        for future in self._running:
            future.cancel()


class _LocalPool(_ExecutorPool):
    def __init__(self, problems: Mapping[str, Problem], workers: int) -> None:
        super().__init__(problems, None, window=2 * workers)
        self.workers = workers
        self._lifeline, self._held_end = Pipe(duplex=False)
        self.executor = self._start()

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self.workers, initializer=_follow_parent, initargs=(self._lifeline,), env=_ONE_THREAD
        )

    def _is_death(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def _recover(self) -> None:
        self.executor.shutdown(kill_workers=True)
        self.executor = self._start()

    def _cancel(self) -> None:
        self.executor.shutdown(kill_workers=bool(self._running))
        self._held_end.close()
        self._lifeline.close()


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the study's process, and end when it does, even if it is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def open_pool(problems: Mapping[str, Problem], workers: int | None, executor: Any, jobs: int) -> Pool:
    if executor is None:
        count = _worker_count(workers)
        return Pool(problems) if count == 1 else _LocalPool(problems, min(count, jobs))
    if workers not in (None, 1):
        raise InputError("Both workers and an executor are given. Keep one: an executor has its own workers.")
    if hasattr(executor, "get_executor"):  # a Dask client
        threads = sum(executor.nthreads().values()) if executor.status == "running" else 0
        return _ExecutorPool(problems, executor.get_executor(pure=False), window=max(256, 4 * threads))
    if not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r}. Give a Dask client or a concurrent.futures executor.")
    return _ExecutorPool(problems, executor, window=256)


def _worker_count(workers: int | None) -> int:
    if workers is None or (workers != -1 and whole_number("workers", workers, 1) == 1):
        return 1
    from joblib import cpu_count

    if workers > MAX_WORKERS:
        raise InputError(f"workers is {workers}. Give at most {MAX_WORKERS}, or -1 for one on each core.")
    if workers > cpu_count():
        logger.warning("%d workers share %d cores, which lengthens each run's seconds.", workers, cpu_count())
    return int(cpu_count() if workers == -1 else workers)
