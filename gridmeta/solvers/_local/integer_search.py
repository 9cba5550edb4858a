"""Local search with integers: outer approximation, then neighbour moves. No fractional value is evaluated."""

from collections import Counter

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from .descent import descend
from .finite_differences import differentiate
from .integer_moves import improve_by_moves, nearest_neighbours
from .outer_approximation import OuterApproximation
from .points import Point, excess, measure, measure_one
from .scales import magnitude, reach

# Each proposal adds cuts, so the model gets slower as it goes.
_MOST_PROPOSALS = 40
# After this many short proposals in a row that fail, the model is taken to be wrong here. A longer one that
# fails only shrinks the trust region.
_MOST_FAILURES = 4
_SHORT_STEP = 2
# HiGHS's work, in rows times nodes, does not show in the budget. Proposals that fail may take this much,
# and one more for every so many evaluations; otherwise they would fill the time of a cheap problem.
_WASTE_ALLOWANCE = 30_000
_EVALS_PER_WASTE = 4
# A search that still moves after this many moves has far to go, and gets the model's help after all.
_MOST_UNGUIDED_MOVES = 6
# Of one point's neighbours, this many new ones get a descent each. More would leave less for other starts.
_DESCENDED_NEIGHBOURS = 8
_MOST_VISITS = 3  # to the neighbours of one point; each tries another sample of them
# Passes of a descent that only has to tell whether a choice of the integers is promising.
_PASSES_FOR_CHOICE = 2
_PASSES_FOR_NEIGHBOUR = 1


class LocalSearch:
    """Finds local optima, and remembers the best point seen for each choice of the integers."""

    def __init__(self) -> None:
        self._best_by_choice: dict[bytes, Point] = {}
        self._visits: Counter[bytes] = Counter()
        self._wasted_work = 0  # on proposals that were no feasible improvement

    def improve(self, stage: Stage, point: Point, guided: bool = True) -> Point:
        """Return a local optimum, or `point` itself if nothing is better.

        With `guided`, outer approximation chooses the integers first. That is quick, but it leads most starts
        to the same optimum.
        """
        point = descend(stage, point)
        if not stage.has_integers or not point.defined:
            return point
        self._remember(stage, point)
        if guided:
            point = self._follow_outer_approximation(stage, point)

        moves = 0
        while self._visits[_choice(stage, point.x)] < _MOST_VISITS:
            self._visits[_choice(stage, point.x)] += 1
            better = self._better_neighbour(stage, point)
            if better is None:
                break
            point = better
            moves += 1
            self._remember(stage, point)
            if guided or moves > _MOST_UNGUIDED_MOVES:
                point = self._follow_outer_approximation(stage, point)
        return point

    def try_choices(self, stage: Stage, point: Point, choices: Float) -> None:
        """Optimise the continuous variables of `point` for each choice, a row of values for the integers."""
        x = np.tile(point.x, (len(choices), 1))
        x[:, stage.is_integer] = choices
        for variant in _viable_variants(stage, point, x):
            self._descend_or_recall(stage, variant, _PASSES_FOR_CHOICE)

    def _remember(self, stage: Stage, point: Point) -> None:
        """Keep the point if it is the best with its integers."""
        choice = _choice(stage, point.x)
        known = self._best_by_choice.get(choice, point)
        self._best_by_choice[choice] = min(known, point, key=Point.key)

    def _descend_or_recall(self, stage: Stage, point: Point, passes: int) -> Point:
        """Return the point with its continuous variables optimised, from memory if that is as good."""
        known = self._best_by_choice.get(_choice(stage, point.x))
        if known is not None and not point.clearly_beats(known):
            return known
        found = descend(stage, point, passes)
        self._remember(stage, found)
        return found

    def _follow_outer_approximation(self, stage: Stage, best: Point) -> Point:
        """Let a linear model choose the integers and a descent the rest, in turn. Return the best point.

        The model's cuts need not hold on a problem that is not convex, so it moves within a trust region.
        """
        if stage.is_integer.all() and not best.has_constraints:
            return best  # nothing binds the integers together, so neighbour moves do as well
        model = OuterApproximation(stage)
        every_variable = np.arange(stage.dimension)
        radius = reach(stage, best.x)
        tried = {_choice(stage, best.x)}
        latest = best
        failures = 0
        for _ in range(_MOST_PROPOSALS):
            if self._wasted_work > _WASTE_ALLOWANCE + stage.run_evaluations // _EVALS_PER_WASTE:
                break
            if latest.defined:
                scale = magnitude(stage, latest.x)
                model.add(latest, differentiate(stage, latest, every_variable, scale, central=True))
            proposal = model.propose(best, np.maximum(radius, 1.0))
            if proposal is None:
                break
            self._wasted_work += model.work  # until it proves useful
            if _choice(stage, proposal) in tried:
                break
            tried.add(_choice(stage, proposal))

            latest = self._descend_or_recall(stage, measure_one(stage, proposal), _PASSES_FOR_CHOICE)
            step = np.abs(proposal - best.x)[stage.is_integer].max()
            if latest.clearly_beats(best):
                best = latest
                radius = np.maximum(radius, 2 * step)
                failures = 0
                if latest.feasible:
                    self._wasted_work -= model.work
            else:
                radius = np.minimum(radius, step // 2)
                if step <= _SHORT_STEP:
                    failures += 1
            if failures == _MOST_FAILURES:
                break
        return best

    def _better_neighbour(self, stage: Stage, point: Point) -> Point | None:
        """Return a better point with other integers, after a descent from it; or None."""
        moved = improve_by_moves(stage, point)
        if moved is not point:
            return descend(stage, moved)
        if stage.is_integer.all():
            return None

        # A neighbour may be better only once its continuous variables have followed.
        most_known = len(self._best_by_choice) + _DESCENDED_NEIGHBOURS
        for neighbour in _viable_variants(stage, point, nearest_neighbours(stage, point.x)):
            is_known = _choice(stage, neighbour.x) in self._best_by_choice
            if is_known or len(self._best_by_choice) < most_known:
                found = self._descend_or_recall(stage, neighbour, _PASSES_FOR_NEIGHBOUR)
                if found.clearly_beats(point):
                    return descend(stage, found)
        return None


def _viable_variants(stage: Stage, point: Point, x: Float) -> list[Point]:
    """Evaluate variants `x` of a point. Drop those that break a constraint on the integers alone."""
    variants = measure(stage, x)
    continuous = np.flatnonzero(~stage.is_integer)
    derivatives = differentiate(stage, point, continuous, magnitude(stage, point.x), central=False)
    is_on_integers_alone = ~derivatives.constraints.any(axis=1)
    is_broken = excess(variants.constraints, variants.is_equality) > variants.tolerance
    is_viable = ~is_broken[:, is_on_integers_alone].any(axis=1)
    return [variants.at(row) for row in np.flatnonzero(is_viable).tolist()]


def _choice(stage: Stage, x: Float) -> bytes:
    """Return the values of a point's integers, as a key."""
    return x[stage.is_integer].tobytes()
