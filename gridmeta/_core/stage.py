"""What a strategy sees of a run: part of the budget, the constraints' values and the best point.

A strategy is gridmeta's own way to search: `auto`, a polish, or a job that knows its structure. A solver
gets less, a `Search`.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np

from .arrays import Bool, Float
from .errors import InputError
from .options import Options
from .problem import Evaluation, Problem, is_system
from .run import Halt, Incumbent, Run, Standing


class Box(NamedTuple):
    """Where a stage searches, and a guess, for all of the problem's variables."""

    lower: Float
    upper: Float
    start: Float | None


class Stage:
    """A share of a run's budget, spent in a box.

    A stage's points have only the variables that are not fixed; `decode` and `encode` convert from and to
    the problem's points. When the stage's budget is spent, evaluating raises `Halt`.

    Parameters
    ----------
    within : Run or Stage
        The run, for its outermost stage; otherwise the stage whose budget this one shares.
    max_evals : int
        The budget.
    box : Box, optional
        By default that of `within`. It must leave the same variables free.

    Attributes
    ----------
    min_value, max_value : ndarray
        The true bounds of the free variables.
    lower, upper : ndarray
        The bounds to sample between. An integer's are half a step wider at each end, so that rounding
        gives every value the same share.
    best, best_fitness
        The point of least fitness in this stage and its substages. The run's answer is `incumbent`.
    note : str
        What the result's table of stages says of this one.
    """

    def __init__(self, within: Run | Stage, max_evals: int, box: Box | None = None) -> None:
        if isinstance(within, Stage):
            self._run: Run = within._run
            self.box: Box = box or within.box
        else:
            self._run = within
            self.box = box or Box(within.problem.lower, within.problem.upper, within.problem.start)
        self._evaluations_before = self._run.evaluations
        self._free = np.flatnonzero(self.box.lower < self.box.upper)

        self.problem: Problem = self._run.problem
        self.options: Options = self._run.options
        self.rng = self._run.rng
        self.max_evals = max_evals
        self.note = ""

        self.dimension = len(self._free)
        self.is_integer: Bool = self.problem.integer[self._free]
        self.has_integers = bool(self.is_integer.any())
        self.min_value: Float = self.box.lower[self._free]
        self.max_value: Float = self.box.upper[self._free]
        self.lower: Float = self.min_value - 0.5 * self.is_integer
        self.upper: Float = self.max_value + 0.5 * self.is_integer

        self.best: Float = (self.lower + self.upper) / 2  # until the first evaluation
        self.best_fitness = math.inf

    # The budget

    @property
    def evaluations(self) -> int:
        """The evaluations spent since this stage began."""
        return self._run.evaluations - self._evaluations_before

    @property
    def evals_left(self) -> int:
        return self.max_evals - self.evaluations

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, from 0 to 1."""
        return self.evaluations / self.max_evals

    @property
    def seconds_left(self) -> float:
        """The time until the run's limit; infinite if it has none."""
        return self._run.deadline - time.perf_counter()

    # Points

    def uniform(self, n: int) -> Float:
        """Return n random points of the box."""
        return self.lower + (self.upper - self.lower) * self.rng.random((n, self.dimension))

    def snap(self, x: Float) -> Float:
        """Return the points that would be evaluated in place of these: rounded, and within the bounds."""
        if self.has_integers:
            x = np.where(self.is_integer, np.rint(x) + 0.0, x)  # adding zero turns -0.0 into 0.0
        # Unlike clip, fmin and fmax also replace NaN.
        return np.fmin(np.fmax(x, self.min_value), self.max_value)

    def decode(self, x: Float) -> Float:
        """Return the problem's own points: snapped, and with the fixed variables."""
        x = self.snap(x)
        if self.dimension == len(self.box.lower):
            return x
        complete = np.tile(self.box.lower, (len(x), 1))
        complete[:, self._free] = x
        return complete

    def encode(self, x: Float) -> Float:
        """Return the problem's points as points of this stage."""
        return x[..., self._free]

    def evaluate(self, x: Float) -> Float:
        """Return the fitness of points of shape (n, dimension). A subclass may change what solvers see."""
        fitness, _ = self.measure(x)
        return fitness

    def measure(self, x: Float) -> tuple[Float, Evaluation]:
        """Return the fitness of points, and their objective and constraint values."""
        x = self.checked_points(x)
        if not len(x):
            return np.empty(0), Evaluation(np.empty(0))
        affordable = self.evals_left
        if affordable <= 0:
            raise Halt("budget", self)

        fitness, values = self._run.evaluate(self.decode(x[:affordable]))
        self.keep_fittest(x, fitness)
        self._run.report()
        if len(x) > affordable:
            raise Halt("budget", self)
        return fitness, values

    def checked_points(self, x: Float) -> Float:
        """Return a solver's points as an array of shape (n, dimension), or refuse them."""
        x = np.asarray(x, dtype=float)
        if x.ndim != 2 or x.shape[1] != self.dimension:
            raise InputError(f"The solver gave points of shape {x.shape}. Give shape (n, {self.dimension}).")
        return x

    def keep_fittest(self, x: Float, fitness: Float) -> None:
        """Make the fittest of these points `best`, if it beats that."""
        fittest = fitness.argmin()
        if fitness[fittest] < self.best_fitness:
            self.best = np.fmin(np.fmax(x[fittest], self.lower), self.upper)
            self.best_fitness = float(fitness[fittest])

    def measure_unreported(self, x: Float) -> Evaluation:
        """Evaluate one of the problem's own points, shape (1, d), which may lie outside this stage's box.

        Call `report` next. What is known of the point can so be recorded before the callback halts the run.
        """
        if self.evals_left <= 0:
            raise Halt("budget", self)
        _, values = self._run.evaluate(x)
        return values

    # Sharing out the budget

    @contextmanager
    def substage(self, name: str, max_evals: int | None = None, box: Box | None = None) -> Iterator[Stage]:
        """Yield a stage on part of the budget, and give it a row in the result's table of stages.

        The block ends quietly when that part is spent.
        """
        stage = self._share(max_evals, box)
        before = self.standing()
        try:
            with stage.until_halted():
                yield stage
        finally:
            self._run.record_stage(name, stage.evaluations, before, stage.note)
            if stage.best_fitness < self.best_fitness:
                self.best = stage.best
                self.best_fitness = stage.best_fitness

    @contextmanager
    def portion(self, max_evals: int) -> Iterator[Stage]:
        """Yield a stage on part of the budget that, unlike a substage, leaves no record."""
        with self._share(max_evals, None).until_halted() as stage:
            yield stage

    @contextmanager
    def until_halted(self) -> Iterator[Self]:
        """End the block quietly when this stage halts. A halt of an outer stage or the run passes through."""
        try:
            yield self
        except Halt as halt:
            if halt.owner is not self:
                raise

    def _share(self, max_evals: int | None, box: Box | None) -> Stage:
        if self.evals_left <= 0:
            raise Halt("budget", self)
        if max_evals is None:
            return Stage(self, self.evals_left, box)
        return Stage(self, max(1, min(max_evals, self.evals_left)), box)

    # The run as a whole

    @property
    def is_system(self) -> bool:
        """Whether the problem is a system of equations."""
        return is_system(self.problem)

    @property
    def run_evaluations(self) -> int:
        """The evaluations that all stages have spent."""
        return self._run.evaluations

    @property
    def incumbent(self) -> Incumbent | None:
        """The run's best point so far, or None before the first evaluation."""
        return self._run.incumbent

    def standing(self) -> Standing:
        """Return the incumbent's objective and largest violation, as the result would show them."""
        return self._run.standing()

    def adopt(self, point: Incumbent) -> None:
        """Make an evaluated point the answer, in place of those that beat it only by using the tolerance."""
        self._run.adopt(point)

    def add_note(self, text: str) -> None:
        """Add a sentence to the result's notes."""
        self._run.notes.append(text)

    def set_failure(self, reason: str | None) -> None:
        """Say in a sentence why the search could not optimise, which makes the run's stop "not_optimised".

        None takes that back, once a later step has succeeded.
        """
        self._run.failure = reason

    def show(self, status: str) -> None:
        """Show beside the progress bar, if there is one, how a long step without evaluations is going."""
        self._run.show(status)

    def report(self) -> None:
        """Tell the progress bar and the callback, and halt if the time is up. For work without evaluations."""
        self._run.report()
