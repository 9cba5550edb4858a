"""Local search with integers: outer approximation, then neighbour moves. No fractional value is evaluated."""

from collections import Counter

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from .descent import descend, jacobian
from .outer_approximation import Master
from .points import Point, excess, magnitude, measure, measure_one, reach

_MASTER_ROUNDS = 40
_MASTER_FAILURES = 4
_ALLOWANCE = 30_000
_UNGUIDED_MOVES = 6
_PAIR_MOVES = 1_000
_REFITTED_MOVES = 8
_VISITS = 3  # to the neighbours of one point; each tries another sample of them


class LocalSearch:
    """Finds local optima, and remembers the best point seen for each choice of the integers."""

    def __init__(self) -> None:
        self._best: dict[bytes, Point] = {}
        self._visits: Counter[bytes] = Counter()
        self._wasted = 0  # the linear model's effort on proposals that were no feasible improvement

    def __call__(self, search: Stage, point: Point, guided: bool = True) -> Point:
        """Return a local optimum. A linear model, if it guides, leads most starts to the same one."""
        point = descend(search, point)
        if not search.has_integers or not point.defined:
            return point
        point = self._remember(search, point)
        point = self._approximate(search, point) if guided else point
        moves = 0
        while self._visits[label := _label(search, point.x)] < _VISITS:
            self._visits[label] += 1
            moved = _walk(search, point)
            moved = self._refit(search, point) if moved is point else descend(search, moved)
            if moved is point:
                break
            point, moves = self._remember(search, moved), moves + 1
            point = self._approximate(search, point) if guided or moves > _UNGUIDED_MOVES else point
        return point

    def exhaust(self, search: Stage, point: Point, choices: Float) -> None:
        """Optimise the continuous variables of `point` for each choice of the integers."""
        x = np.tile(point.x, (len(choices), 1))
        x[:, search.is_integer] = choices
        for other in _hopeful(search, point, x):
            self._fitted(search, other, passes=2)

    def _remember(self, search: Stage, point: Point) -> Point:
        """Keep the point if it is the best with its integers. Return it."""
        label = _label(search, point.x)
        self._best[label] = min(self._best.get(label, point), point, key=Point.key)
        return point

    def _fitted(self, search: Stage, point: Point, passes: int) -> Point:
        """Return the point with its continuous variables optimised, from memory if that is better."""
        known = self._best.get(_label(search, point.x))
        if known is not None and not _improves(point, known):
            return known
        return self._remember(search, descend(search, point, passes))

    def _approximate(self, search: Stage, best: Point) -> Point:
        """Let a linear model choose the integers and a descent the rest (Duran and Grossmann 1986).

        The model's cuts need not hold on a problem that is not convex, so it moves within a trust region.
        """
        if not len(best.equal) and search.is_integer.all():
            return best  # nothing binds the integers together, so neighbour moves do as well
        master, point, failures = Master(search), best, 0
        radius, tried = reach(search, best.x), {_label(search, best.x)}
        for _ in range(_MASTER_ROUNDS):
            if self._wasted > _ALLOWANCE + search.run_evaluations // 4:
                break
            if point.defined:
                scale = magnitude(search, point.x)
                master.add(point, jacobian(search, point, np.arange(search.dimension), scale, central=True))
            x = master.propose(best, np.maximum(radius, 1.0))
            self._wasted += master.effort * (x is not None)
            if x is None or _label(search, x) in tried:
                break
            tried.add(_label(search, x))
            point = self._fitted(search, measure_one(search, x), passes=2)
            step = np.abs(x - best.x)[search.is_integer].max()
            if _improves(point, best):
                self._wasted -= master.effort * point.feasible
                best, failures, radius = point, 0, np.maximum(radius, 2 * step)
            else:
                failures, radius = failures + (step <= 2), np.minimum(radius, step // 2)
            if failures == _MASTER_FAILURES:
                break
        return best

    def _refit(self, search: Stage, point: Point) -> Point:
        """Return the first neighbour that is better once its continuous variables have followed."""
        if search.is_integer.all():
            return point
        steps = np.eye(search.dimension)[search.is_integer]
        x = _within_bounds(search, point.x + np.vstack([steps, -steps, _pair_moves(search)]))
        order = np.lexsort((search.rng.random(len(x)), np.abs(x - point.x).sum(axis=1)))
        enough = len(self._best) + _REFITTED_MOVES
        for near in _hopeful(search, point, x[order]):
            if len(self._best) < enough or _label(search, near.x) in self._best:
                found = self._fitted(search, near, passes=1)
                if _improves(found, point):
                    return descend(search, found)
        return point


def _hopeful(search: Stage, point: Point, x: Float) -> list[Point]:
    """Evaluate variants of a point. Drop those that break a constraint on the integers alone."""
    found = measure(search, x)
    slopes = jacobian(search, point, np.flatnonzero(~search.is_integer), magnitude(search, point.x), False)
    rigid = ~slopes[1:].any(axis=1)
    hopeless = (excess(found.values[:, 1:], found.equal)[:, rigid] > found.tolerance).any(axis=1)
    return [found.at(i) for i in np.flatnonzero(~hopeless).tolist()]


def _label(search: Stage, x: Float) -> bytes:
    return x[search.is_integer].tobytes()


def _improves(new: Point, old: Point) -> bool:
    return new.beats(old, 1e-9 * abs(old.cost))


def _walk(search: Stage, point: Point) -> Point:
    """Move one integer, or else two, for as long as that helps with everything else held."""
    while True:
        for moves in (_single_moves, _pair_moves):
            x = _within_bounds(search, point.x + moves(search))
            if len(x) and _improves(found := measure(search, x).best(), point):
                point = found
                break
        else:
            return point


def _single_moves(search: Stage) -> Float:
    """Return steps of 1, 2, 4 ... up and down along each integer."""
    width = np.where(search.is_integer, search.max_value - search.min_value, 0.0)
    lengths = 2.0 ** np.arange(int(np.log2(width.max())) + 1)
    length, column = np.nonzero(lengths[:, None] <= width)
    steps = np.zeros((len(column), search.dimension))
    steps[np.arange(len(column)), column] = lengths[length]
    return np.vstack([steps, -steps])


def _pair_moves(search: Stage) -> Float:
    """Return unit steps along two integers at once: all of them, or a random sample."""
    columns = np.flatnonzero(search.is_integer)
    first, second = np.triu_indices(len(columns), 1)
    chosen = search.rng.choice(4 * len(first), min(4 * len(first), _PAIR_MOVES), replace=False)
    pair, signs = np.divmod(chosen, 4)
    steps, rows = np.zeros((len(chosen), search.dimension)), np.arange(len(chosen))
    steps[rows, columns[first[pair]]] = 2 * (signs // 2) - 1
    steps[rows, columns[second[pair]]] = 2 * (signs % 2) - 1
    return steps


def _within_bounds(search: Stage, x: Float) -> Float:
    return x[((x >= search.min_value) & (x <= search.max_value)).all(axis=1)]
