"""Where tasks run: in this process, in local processes (loky), or on the user's executor."""

import logging
import os
import signal
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, suppress
from multiprocessing import Pipe
from typing import Any, NamedTuple

from ..._core.errors import InputError
from ..._core.options import whole_number
from ..._core.problem import Problem
from .packing import pack, unimportable_modules_by_value
from .tasks import Task, perform, perform_packed

MAX_WORKERS = 1_024
# The outcome of a task that takes its worker down with it.
WORKER_DIED = "died"

# How many tasks are submitted at a time. With fewer, workers wait for their next task. More cost memory,
# since each carries its problem, and more of them are repeated one by one after a worker's death.
_PENDING_PER_LOCAL_WORKER = 2
_PENDING_PER_DASK_THREAD = 4
_PENDING_ON_EXECUTOR = 256  # also the least on Dask, whose workers may join later

# The workers fill the cores already, so their libraries must not start threads of their own.
_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "NUMEXPR_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}

logger = logging.getLogger(__name__)


class Assignment(NamedTuple):
    """A task, and the label of the problem to perform it on."""

    problem: str
    task: Task


class Pool(ExitStack):
    """Performs tasks in this process. Use it in a `with` block, whose end stops a subclass's workers."""

    def __init__(self, problems: Mapping[str, Problem]) -> None:
        super().__init__()
        self.problems = problems

    def outcomes(self, assignments: Iterable[Assignment]) -> Iterator[tuple[Assignment, Any]]:
        """Yield each assignment as soon as it is done, with what its task returned or WORKER_DIED."""
        for assignment in assignments:
            yield assignment, perform(assignment.task, self.problems[assignment.problem])


class _ExecutorPool(Pool):
    """Hands tasks to an executor, which schedules them, at most `max_pending` at a time."""

    def __init__(self, problems: Mapping[str, Problem], executor: Any, max_pending: int) -> None:
        super().__init__(problems)
        self._executor = executor
        self._max_pending = max_pending
        self._pending: dict[Future[Any], Assignment] = {}

        with ExitStack() as stack:
            stack.enter_context(unimportable_modules_by_value())
            self._packed_problems = {
                label: pack(f"Problem {label!r}", problem) for label, problem in problems.items()
            }
            # Solvers are packed later, run by run, so the setting must last as long as the pool.
            self.push(stack.pop_all())
        self.callback(self._stop)

    def outcomes(self, assignments: Iterable[Assignment]) -> Iterator[tuple[Assignment, Any]]:
        waiting = deque(assignments)
        while waiting:
            lost = []
            for assignment, outcome in self._outcomes_until_a_death(waiting):
                if outcome is WORKER_DIED:
                    lost.append(assignment)
                else:
                    yield assignment, outcome
            # A death fails other pending tasks too. Only a task that dies again, alone, is to blame.
            for assignment in lost:
                yield from self._outcomes_until_a_death(deque([assignment]))

    def _outcomes_until_a_death(self, waiting: deque[Assignment]) -> Iterator[tuple[Assignment, Any]]:
        """Work through the queue. After a worker's death, submit no more, but collect what is pending."""
        has_died = False
        self._submit_from(waiting)
        while self._pending:
            for future in wait(self._pending, return_when=FIRST_COMPLETED).done:
                assignment = self._pending.pop(future)
                outcome = self._outcome_of(future)
                if outcome is WORKER_DIED:
                    has_died = True
                yield assignment, outcome
            if not has_died:
                self._submit_from(waiting)
        if has_died:
            self._replace_workers()

    def _submit_from(self, waiting: deque[Assignment]) -> None:
        """Submit assignments from the queue until enough are pending."""
        while waiting and len(self._pending) < self._max_pending:
            assignment = waiting.popleft()
            packed_task = pack("A solver", assignment.task)
            packed_problem = self._packed_problems[assignment.problem]
            try:
                future = self._executor.submit(perform_packed, packed_task, packed_problem)
            except Exception as error:
                # A broken executor refuses at once. Judge that like a failure that comes later.
                future = Future()
                future.set_exception(error)
            self._pending[future] = assignment

    def _outcome_of(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except (Exception, CancelledError) as error:
            if self._is_death(error):
                return WORKER_DIED
            # A run's own errors come back as records, so this one is the pool's and must not be stored.
            raise InputError(
                f"A worker could not do its run ({type(error).__name__}: {error}). Check that the workers "
                "are up and can import gridmeta and your modules, then run the study again."
            ) from error

    def _is_death(self, error: BaseException) -> bool:
        return type(error).__name__ == "KilledWorker"  # Dask's, after it has tried other workers itself

    def _replace_workers(self) -> None:
        """Do nothing: Dask replaces its dead workers."""

    def _stop(self) -> None:
        """Withdraw the pending tasks. The executor is the user's, and stays up."""
        for future in self._pending:
            future.cancel()


class _LocalPool(_ExecutorPool):
    """Starts its own worker processes, and ends them."""

    def __init__(self, problems: Mapping[str, Problem], workers: int) -> None:
        super().__init__(problems, executor=None, max_pending=_PENDING_PER_LOCAL_WORKER * workers)
        self._workers = workers
        # Nothing is sent through this pipe. It closes when this process ends, and the workers notice that.
        self._workers_end, self._own_end = Pipe(duplex=False)
        self._executor = self._start_executor()

    def _start_executor(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(
            self._workers, initializer=_end_with_parent, initargs=(self._workers_end,), env=_ONE_THREAD
        )

    def _is_death(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def _replace_workers(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._executor = self._start_executor()

    def _stop(self) -> None:
        self._executor.shutdown(kill_workers=bool(self._pending))
        self._own_end.close()
        self._workers_end.close()


def _end_with_parent(pipe: Any) -> None:
    """In a worker: leave Ctrl-C to the study's process, and end when it does, even if it is killed."""

    def exit_when_closed() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_closed, daemon=True).start()


def open_pool(problems: Mapping[str, Problem], workers: int | None, executor: Any, run_count: int) -> Pool:
    """Return the pool that the arguments `workers` and `executor` of `compare` ask for."""
    if executor is None:
        count = _worker_count(workers)
        if count == 1:
            return Pool(problems)
        return _LocalPool(problems, min(count, run_count))

    if workers not in (None, 1):
        raise InputError("Both workers and an executor are given. Keep one: an executor has its own workers.")
    if hasattr(executor, "get_executor"):
        return _dask_pool(problems, executor)
    if not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r}. Give a Dask client or a concurrent.futures executor.")
    return _ExecutorPool(problems, executor, _PENDING_ON_EXECUTOR)


def _dask_pool(problems: Mapping[str, Problem], client: Any) -> Pool:
    threads = sum(client.nthreads().values()) if client.status == "running" else 0
    max_pending = max(_PENDING_ON_EXECUTOR, _PENDING_PER_DASK_THREAD * threads)
    # Dask would answer a repeated pure task from its cache.
    return _ExecutorPool(problems, client.get_executor(pure=False), max_pending)


def _worker_count(workers: int | None) -> int:
    """Return the number of processes. None means one, and -1 one on each core."""
    if workers is None:
        return 1
    if workers != -1 and whole_number("workers", workers, 1) == 1:
        return 1
    if workers > MAX_WORKERS:
        raise InputError(f"workers is {workers}. Give at most {MAX_WORKERS}, or -1 for one on each core.")

    from joblib import cpu_count

    cores = cpu_count()
    if workers > cores:
        logger.warning("%d workers share %d cores, which lengthens each run's seconds.", workers, cores)
    return int(cores if workers == -1 else workers)
