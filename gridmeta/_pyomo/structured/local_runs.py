"""Ipopt within a run: its starts, its effort, and the way of its points into the answer."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from ..._programs.ipopt import IpoptOptions
from ..._programs.solution import Status
from ..compile.ranges import Ranges
from .answer import Answer
from .classification import Classification
from .nlp import LocalEnd, ModelNlp
from .presolve import Limits

# Effort is counted from Ipopt's iterations, and not by the clock, so that a seed repeats a run. These make a unit
# about a second: the time of a run's setting up, and of an iteration for each entry of the program's size.
_EFFORT_OF_RUN = 4e-3
_EFFORT_OF_ITERATION = 4e-4
_EFFORT_PER_ENTRY = 5e-7
# A run among many is given up early, since another start is the better bet.
_BRIEF: IpoptOptions = {"max_iter": 200}
# For a run that matters and has failed. This way of lowering the barrier fails on other models than the default.
_SECOND_TRY: IpoptOptions = {"mu_strategy": "adaptive"}
_SLOPE_SAMPLES = 3
# Beyond its start, a variable without bounds is drawn as far as 10 to a random power up to this, times its size.
_FARTHEST_POWER = 4
# A range that is this many times wider than its variable's size is drawn from as if it were missing.
_VERY_WIDE = 1e4
_WHOLE_ROUNDING = 1e-9


class Finished(NamedTuple):
    """The end of a local solve with whole integers."""

    x: Float
    cost: float  # as the run has evaluated it; infinite if it is not feasible
    end: LocalEnd


class LocalRuns:
    """Runs Ipopt on a model.

    Attributes
    ----------
    limits : Limits
        The variables' declared bounds; those of integers are whole.
    """

    def __init__(self, answer: Answer, kind: Classification) -> None:
        self.answer = answer
        self.kind = kind
        self.structure = structure = kind.structure
        self._stage = answer.stage
        self.limits = Limits(
            np.where(structure.is_integer, np.ceil(structure.lower - _WHOLE_ROUNDING), structure.lower),
            np.where(structure.is_integer, np.floor(structure.upper + _WHOLE_ROUNDING), structure.upper),
        )
        self.start = answer.start()
        samples = [self.start, *(self.random_point(self.start, self.limits) for _ in range(_SLOPE_SAMPLES))]
        self.nlp = ModelNlp(kind, self._stage.problem.tolerance, samples)
        answer.cost_unit = self.nlp.cost_unit

    @property
    def effort(self) -> float:
        """The work so far, in units of about a second."""
        per_iteration = _EFFORT_OF_ITERATION + _EFFORT_PER_ENTRY * self.nlp.size
        return _EFFORT_OF_RUN * self.nlp.solves + per_iteration * self.nlp.iterations

    @contextmanager
    def substage(self, name: str) -> Iterator[Stage]:
        """Yield a substage whose note will end with Ipopt's work in it."""
        solves_before = self.nlp.solves
        iterations_before = self.nlp.iterations
        with self._stage.substage(name) as substage:
            try:
                yield substage
            finally:
                solves = self.nlp.solves - solves_before
                noun = "run" if solves == 1 else "runs"
                substage.note += (
                    f"{solves} Ipopt {noun}, {self.nlp.iterations - iterations_before} iterations"
                )

    # Solving

    def solve(self, start: Float, limits: Limits, *, insist: bool = False) -> LocalEnd:
        """Solve within some limits, where free integers may take any value. With `insist`, try harder."""
        self._stage.report()
        end = self.nlp.solve(start, limits, self._stage.seconds_left, None if insist else _BRIEF)
        if end.status is Status.OPTIMAL and end.optimum is None and self.kind.is_continuous:
            # Ipopt scales a program by its slopes at the start, which may have been far steeper.
            again = self.nlp.solve(end.x, limits, self._stage.seconds_left, _BRIEF)
            return again if again.optimum is not None else end
        if insist and end.status in (Status.FAILED, Status.WORK_LIMIT, Status.LOCALLY_INFEASIBLE):
            again = self.nlp.solve(start, limits, self._stage.seconds_left, _SECOND_TRY)
            return again if again.status is Status.OPTIMAL else end
        return end

    def finish(self, start: Float, *, insist: bool = False) -> Finished:
        """Solve with the integers held at the start's nearest values, and offer the end to the run."""
        whole = np.clip(np.rint(start), *self.limits)
        end = self.solve(start, self.limits.holding(self.structure.is_integer, whole), insist=insist)
        return self.offer(end)

    def offer(self, end: LocalEnd) -> Finished:
        return Finished(end.x, self.answer.offer(end.x, end.optimum), end)

    def is_proved_infeasible(self, end: LocalEnd, limits: Limits) -> bool:
        """Tell whether a convex model has no feasible point within the limits, given where Ipopt gave up."""
        return self.nlp.is_proved_infeasible(end.x, limits, self._stage.seconds_left)

    # Starts

    @cached_property
    def derived_limits(self) -> Limits:
        """Bounds that hold for every feasible point. They take long to find on a large model."""
        ranges = Ranges(self.structure)
        ranges.narrow_by_rows(seconds=self._stage.seconds_left)
        if ranges.is_contradictory:
            return self.limits
        lower, upper = np.reshape([ranges[node] for node in self.structure.variables], (-1, 2)).T
        return Limits(lower, upper)

    def random_point(self, centre: Float, limits: Limits, reach: float = 1.0) -> Float:
        """Return a random point within the limits. Where those are missing, it is within `reach` sizes of a centre."""
        searched = self.answer.compiled.searched
        centre = centre[searched.positions]
        lower = limits.lower[searched.positions]
        upper = limits.upper[searched.positions]
        sizes = np.maximum(np.abs(centre), searched.sizes)
        is_open = upper - lower > _VERY_WIDE * sizes * max(reach, 1.0)
        low = np.where(is_open, np.maximum(lower, centre - reach * sizes), lower)
        high = np.where(is_open, np.minimum(upper, centre + reach * sizes), upper)
        drawn = low + (high - low) * self._stage.rng.random(len(low))
        return np.asarray(np.clip(self.answer.completed(drawn), *self.limits))

    def random_reach(self) -> float:
        """Return a reach of any scale. Squaring favours the small ones, where an optimum usually is."""
        return math.pow(10, _FARTHEST_POWER * self._stage.rng.random() ** 2)
