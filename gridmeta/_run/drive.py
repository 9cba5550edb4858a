"""The one place where a run's search is started, and where its end becomes a `stop`."""

from collections.abc import Callable

import numpy as np

from .._core.clock import GRACE_SECONDS, until
from .._core.errors import InputError
from .._core.job import Job
from .._core.options import Options
from .._core.run import Halt, Run


def start_run(job: Job, options: Options) -> Run:
    """Return a new run on a job. Its clock starts now."""
    return Run(job, options, job.penalty_weights, job.constraint_names)


def drive(run: Run, max_evals: int, work: Callable[[], str], has_answer: Callable[[], bool]) -> str:
    """Do a run's work under its progress bar, and return why it stopped.

    Parameters
    ----------
    run : Run
    max_evals : int
        The length of the bar.
    work : callable
        Searches, and returns the reason for stopping unless a `Halt` gives one first.
    has_answer : callable
        Tells whether there is anything to return after Ctrl-C. If not, the interrupt passes through.
    """
    try:
        # Undefined and overflowing values are normal in a search; they rank last.
        with (
            run.progress_bar(max_evals),
            np.errstate(all="ignore"),
            until(run.deadline + GRACE_SECONDS, halts=True),
        ):
            return work()
    except Halt as halt:
        return halt.reason
    except MemoryError as error:
        raise InputError(
            f"The memory does not suffice for {run.problem.dimension:,} variables with this solver. "
            "Choose a smaller population, or a swarm such as qsca."
        ) from error
    except KeyboardInterrupt:
        if not has_answer():
            raise
        return "interrupted"
