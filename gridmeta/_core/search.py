"""What a solver sees of a run."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .arrays import Float
from .driver import Halt, Run
from .errors import InputError
from .problem import Evaluation


class Search:
    """A box, a random generator, a budget and `evaluate`.

    The box has only the variables that are not fixed. An integer's range is half a step wider at each
    end, so that rounding gives every value the same share.
    """

    def __init__(self, run: Run, max_evals: int) -> None:
        problem = run.problem
        self._run = run
        self._free = np.flatnonzero(problem.lower < problem.upper)
        self._integer = problem.integer[self._free]
        self._low, self._high = problem.lower[self._free], problem.upper[self._free]
        self._rounds = bool(self._integer.any())
        self._first = run.evaluations
        self._note = ""
        self.lower: Float = self._low - 0.5 * self._integer
        self.upper: Float = self._high + 0.5 * self._integer
        self.dimension = len(self._free)
        self.rng = run.rng
        self.max_evals = max_evals
        self.best: Float = (self.lower + self.upper) / 2  # until the first evaluation
        self.best_fitness = math.inf

    @property
    def evaluations(self) -> int:
        return self._run.evaluations - self._first

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, from 0 to 1: a paper's t / T."""
        return (self._run.evaluations - self._first) / self.max_evals

    def uniform(self, n: int) -> Float:
        """Return n random points of the box."""
        return self.lower + (self.upper - self.lower) * self.rng.random((n, self.dimension))

    def clip(self, x: Float) -> Float:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def evaluate(self, x: Float) -> Float:
        """Return the fitness of points (n, dimension): lower is better, infinity for undefined, never NaN.

        When the budget or the time is spent, this call does not return, so a solver may loop for ever.
        """
        return self._measure(x)[0]

    # The rest serves gridmeta's own strategies, which need constraint values and stages.

    @property
    def _remaining(self) -> int:
        return self.max_evals - self.evaluations

    @property
    def _seconds_left(self) -> float:
        return self._run.deadline - time.perf_counter()

    def _measure(self, x: Float) -> tuple[Float, Evaluation]:
        """Like `evaluate`, with the objective and constraint values too."""
        x = np.asarray(x, dtype=float)
        if x.ndim != 2 or x.shape[1] != self.dimension:
            raise InputError(f"The solver gave points of shape {x.shape}. Give shape (n, {self.dimension}).")
        if not len(x):
            return np.empty(0), Evaluation(np.empty(0))
        remaining = self._remaining
        if remaining <= 0:
            raise Halt("budget", self)
        fitness, values = self._run.evaluate(self._decode(x[:remaining]))
        i = fitness.argmin()
        if fitness[i] < self.best_fitness:
            self.best, self.best_fitness = np.fmin(np.fmax(x[i], self.lower), self.upper), float(fitness[i])
        self._run.report()
        if len(x) > remaining:
            raise Halt("budget", self)
        return fitness, values

    def _decode(self, x: Float) -> Float:
        """Return the problem's own points: clipped, rounded, and with the fixed variables."""
        if self._rounds:
            x = np.where(self._integer, np.rint(x) + 0.0, x)
        x = np.fmin(np.fmax(x, self._low), self._high)  # unlike clip, these also replace NaN
        problem = self._run.problem
        if self.dimension == len(problem.lower):
            return x
        whole = np.tile(problem.lower, (len(x), 1))
        whole[:, self._free] = x
        return whole

    def _encode(self, x: Float) -> Float:
        """Return the problem's points as points of this box."""
        return x[..., self._free]

    @contextmanager
    def _stage(self, name: str, max_evals: int | None = None) -> Iterator[Search]:
        """Yield a fresh Search on part of the budget, and record what it gained. It may set `_note`."""
        run = self._run
        if self._remaining <= 0:
            raise Halt("budget", self)
        stage = Search(run, self._remaining if max_evals is None else max(1, min(max_evals, self._remaining)))
        before = run.standing()[0]
        try:
            yield stage
        except Halt as halt:
            if halt.owner is not stage:
                raise
        finally:
            after, violation = run.standing()
            gain = after - before if run.problem.maximize else before - after
            run.stages.append((name, stage.evaluations, after, gain, violation, stage._note))
            if stage.best_fitness < self.best_fitness:
                self.best, self.best_fitness = stage.best, stage.best_fitness
