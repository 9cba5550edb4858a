"""Choosing the integers of a nonlinear model with Ipopt: by diving, by branch and bound, and among neighbours."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._programs.solution import Status
from .local_runs import LocalRuns
from .nlp import LocalEnd
from .presolve import Limits

# An integer this near to a whole number counts as whole. Ipopt ends about a thousandth of this inside its bounds.
_WHOLE = 1e-5
# A dive holds this share of the fractional integers in each step. With more it fails more often.
_DIVING_SHARE = 0.25


def _fractions(runs: LocalRuns, x: Float) -> Float:
    """Return how far each integer is from a whole number; zero if it counts as whole, and for other variables."""
    distances = np.abs(x - np.rint(x))
    return np.where(runs.structure.is_integer & (distances > _WHOLE), distances, 0.0)


def dive(runs: LocalRuns, start: Float, insist: bool = False) -> float:
    """Solve with free integers, round the most nearly whole ones, and repeat. Return the cost at the end."""
    limits = runs.limits
    end = runs.solve(start, limits, insist=insist)
    while end.status is Status.OPTIMAL and _fractions(runs, end.x).any():
        x = end.x
        fractions = _fractions(runs, x)
        nearest_first = np.flatnonzero(fractions)[np.argsort(fractions[fractions > 0], kind="stable")]
        nearest = nearest_first[:1]
        rounded = np.rint(x)
        rounded_other_way = rounded + np.sign(x - rounded)
        attempts = [(nearest, rounded), (nearest, rounded_other_way)]
        several = nearest_first[: int(_DIVING_SHARE * len(nearest_first))]
        if len(several) > 1:
            attempts.insert(0, (several, rounded))
        for positions, values in attempts:
            held = limits.holding(np.isin(np.arange(len(x)), positions), values)
            end = runs.solve(x, held)
            if end.status is Status.OPTIMAL:
                limits = held
                break
    return runs.finish(end.x).cost


class _Region(NamedTuple):
    bound: float  # on a convex model, no point in it has a lower cost; on others, an estimate
    age: int  # breaks ties in favour of the newest, and so the deepest
    limits: Limits
    start: Float


def branch_and_bound(runs: LocalRuns, effort: float) -> None:
    """Split the ranges of fractional integers until no region can gain. On a convex model that gives a bound."""
    answer = runs.answer
    last_effort = runs.effort + effort
    ages = itertools.count(0, -1)
    queue = [_Region(-math.inf, next(ages), runs.limits, runs.start)]
    least_closed = math.inf  # the bound of the regions that are no longer in the queue

    def may_gain(bound: float) -> bool:
        best_cost = answer.best_cost
        return bound < (
            best_cost - answer.margin(best_cost, answer.aim) if best_cost < math.inf else math.inf
        )

    while queue and may_gain(queue[0].bound) and runs.effort < last_effort:
        region = heapq.heappop(queue)
        end = runs.solve(region.start, region.limits)
        bound = region.bound
        if end.optimum is not None:
            bound = max(bound, end.optimum.cost - end.optimum.error)
        elif _is_empty(runs, end, region.limits):
            continue

        fractions = _fractions(runs, end.x)
        if not fractions.any() and end.status is Status.OPTIMAL:
            runs.finish(end.x)
        if not fractions.any() or not may_gain(bound):
            least_closed = min(least_closed, bound)
        else:
            for limits in _halves(region.limits, int(fractions.argmax()), end.x):
                heapq.heappush(queue, _Region(bound, next(ages), limits, end.x))
    if runs.kind.is_convex:
        answer.raise_bound(min(least_closed, queue[0].bound if queue else math.inf))


def _is_empty(runs: LocalRuns, end: LocalEnd, limits: Limits) -> bool:
    """Tell whether to drop a region in which Ipopt has found no optimum. On a convex model that needs a proof."""
    return end.status is not Status.OPTIMAL and (
        not runs.kind.is_convex or runs.is_proved_infeasible(end, limits)
    )


def _halves(limits: Limits, position: int, x: Float) -> list[Limits]:
    """Return the limits below and above a fractional integer, the nearer ones last."""
    below = Limits(limits.lower, limits.upper.copy())
    above = Limits(limits.lower.copy(), limits.upper)
    below.upper[position] = math.floor(x[position])
    above.lower[position] = math.ceil(x[position])
    return [above, below] if x[position] % 1 < 0.5 else [below, above]


def try_neighbours(runs: LocalRuns, effort: float) -> None:
    """Move from the best point to a neighbour that is better once Ipopt has finished it, for as long as one is."""
    answer = runs.answer
    last_effort = runs.effort + effort
    has_gained = answer.best_cost < math.inf
    while has_gained and not answer.is_proved:
        to_beat = answer.best_cost - answer.margin(answer.best_cost, answer.aim)
        has_gained = False
        for neighbour in _neighbours(runs, answer.best()):
            if runs.effort >= last_effort:
                return
            if runs.finish(neighbour).cost < to_beat:
                has_gained = True
                break


def _neighbours(runs: LocalRuns, x: Float) -> Iterator[Float]:
    """Yield the points with one integer moved by a step, and then those with one moved up and another down."""
    rng = runs.answer.stage.rng
    is_integer = runs.structure.is_integer
    can_rise = np.flatnonzero(is_integer & (x < runs.limits.upper))
    can_fall = np.flatnonzero(is_integer & (x > runs.limits.lower))

    def moved(*steps: tuple[int, float]) -> Float:
        neighbour = x.copy()
        for position, step in steps:
            neighbour[position] += step
        return neighbour

    steps = [(position, 1.0) for position in can_rise] + [(position, -1.0) for position in can_fall]
    for number in rng.permutation(len(steps)):
        yield moved(steps[number])
    for rising in rng.permutation(can_rise):
        for falling in rng.permutation(can_fall[can_fall != rising]):
            yield moved((rising, 1.0), (falling, -1.0))
