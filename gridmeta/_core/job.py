"""The interface by which gridmeta's own kinds of problem tell a run what they know."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .arrays import Float
from .problem import Evaluation, Problem, is_system

if TYPE_CHECKING:  # these load pandas, which declaring and evaluating a job does not need
    from .result import Result
    from .stage import Stage


class Job(Problem):
    """A Problem with a structure that gridmeta knows: a load flow, a dispatch, a schedule or a model.

    A subclass calls `declare` in its constructor and implements `evaluate_population`. The rest is optional.
    A Job must survive cloudpickle and keep nothing from one run to the next, because studies reuse it.

    Attributes
    ----------
    default_evals : int or None
        Replaces the solver's default budget.
    least_population : int or None
        The least population of a solver that is given by name.
    penalty_weights : float, ndarray or None
        Replace the automatic weights of the penalty: one for all constraints, or one for each.
    """

    default_evals: int | None = None
    least_population: int | None = None
    penalty_weights: float | Float | None = None

    def declare(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        integer: ArrayLike | None,
        *,
        name: str,
        names: Sequence[str] | None = None,
        start: ArrayLike | None = None,
        tolerance: float = 1e-6,
        maximize: bool = False,
        is_system: bool = False,
    ) -> None:
        """Check and keep the variables. A system's evaluations have residuals, whose norm is the objective."""
        self._declare(lower, upper, integer, name=name, names=names, start=start, tolerance=tolerance)
        self.maximize = maximize
        self._is_system = is_system

    def evaluate_population(self, x: Float) -> Evaluation:
        """Return the objective and constraint values of points of shape (n, d); NaN where undefined."""
        raise NotImplementedError

    def constraint_names(self) -> list[str] | None:
        """Name the inequalities, the equalities and the residuals, in that order; None numbers them."""
        return None

    def run_strategy(self, stage: Stage) -> bool:
        """Do the work of `auto` in a way that knows this job, and return True; or leave it and return False."""
        return False

    def solver_stage(self, stage: Stage) -> Stage:
        """Return the stage as a named solver sees it. Its points may stand for others of this job."""
        return stage

    def polish(self, stage: Stage) -> bool:
        """Refine the incumbent with this job's own local solver, and return True; or leave it."""
        return False

    def finish(self, result: Result) -> Result:
        """Check the answer independently, and add what this kind of job reports."""
        return result

    def expected_check_seconds(self) -> float:
        """Return about how long the check in `finish` takes, if a time limit should leave room for it."""
        return 0.0

    def objective_unit(self) -> str:
        """Name the objective's unit for a study's axes. Errors in different units are never added up."""
        return ""

    def proved_bound(self) -> float | None:
        """Return a value below which no feasible point's objective lies, if one is soon proved. It is for studies."""
        return None

    def printed_settings(self, result: Result) -> dict[str, float] | None:
        """Return what a study's table of settings shows of a checked result, in place of its variables."""
        return None

    def unseen_rules(self) -> dict[str, Iterable[bytes]]:
        """Return what changes a run but does not show in the job's values, so that studies can tell jobs apart."""
        return {}

    def _evaluate(self, x: Float) -> Evaluation:
        return self.evaluate_population(x)


class _PlainJob(Job):
    """A user's Problem, of which nothing is known but its values."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._is_system = is_system(problem)
        self.lower = problem.lower
        self.upper = problem.upper
        self.integer = problem.integer
        self.start = problem.start
        self.name = problem.name
        self.names = problem.names
        self.tolerance = problem.tolerance
        self.maximize = problem.maximize

    def evaluate_population(self, x: Float) -> Evaluation:
        return self._problem._evaluate(x)


def as_job(problem: Problem) -> Job:
    """Return the problem itself if it is a Job, and otherwise a Job with the default hooks."""
    return problem if isinstance(problem, Job) else _PlainJob(problem)
