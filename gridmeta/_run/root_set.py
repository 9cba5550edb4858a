"""The distinct roots found so far."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Bool, Float
from .._core.stage import Stage
from ..solvers._local.levenberg_marquardt import LevenbergMarquardt
from ..solvers._local.scales import magnitude
from .root_identity import DISTINCT, are_on_continuum, are_same_root

# Roots this close, as a share of each variable's size, are the same. Between this and DISTINCT it takes a test.
_SAME = 1e-8
_LEAST_UNITS = 1e-4  # the size of a variable near zero, for that comparison
# One push can miss a continuum's direction. So where there is one, "isolated" needs this many more.
_EXTRA_CONTINUUM_TESTS = 5


@dataclass
class Root:
    """One root, at the most exact of the points that have reached it."""

    x: Float  # (dimension,)
    constraints: Float  # (m,): the inequalities, then the residuals
    is_equality: Bool  # (m,)
    found_at: int  # the run's evaluations when it was first reached
    hits: int = 1  # how many starts have reached it
    on_continuum: bool | None = None  # None until it has been tested

    @property
    def residual_sum(self) -> float:
        return float(np.abs(self.constraints[self.is_equality]).sum())


class RootSet:
    """A system's roots, in the order in which they were found.

    Attributes
    ----------
    x : ndarray of shape (roots, dimension)
        Their positions.
    continuum_count : int
        How many of them lie on a continuum.
    """

    def __init__(self, stage: Stage) -> None:
        self.x: Float = np.empty((0, stage.dimension))
        self.continuum_count = 0
        self._stage = stage
        self._roots: list[Root] = []

    def __len__(self) -> int:
        return len(self._roots)

    def __iter__(self) -> Iterator[Root]:
        return iter(self._roots)

    def collect(self, stage: Stage, starts: Float) -> None:
        """Run Newton's method from each start, on the budget of `stage`, and keep the roots that are new."""
        newton = LevenbergMarquardt(stage, starts)
        doubtful = []
        for rows in newton.roots():
            for row in rows:
                found = Root(
                    x=newton.x[row].copy(),
                    constraints=newton.constraints[row].copy(),
                    is_equality=newton.is_equality,
                    found_at=stage.run_evaluations,
                )
                if not self._place(found):
                    doubtful.append(found)
        self._resolve(stage, doubtful)
        self._test_for_continuum(stage)

    def _place(self, found: Root) -> bool:
        """Count a root as known or add it as new. Return False if it is too near another to tell."""
        if not (self._distances(found.x) <= DISTINCT).any():
            self._add(found)
            return True
        same = np.flatnonzero(self._distances(found.x, _LEAST_UNITS) <= _SAME)
        if len(same):
            self._count_hit(same[0], found)
            return True
        return False

    def _resolve(self, stage: Stage, doubtful: list[Root]) -> None:
        """Test roots against the nearest known ones, and count or add each."""
        while doubtful:
            nearest = np.array([self._distances(found.x).argmin() for found in doubtful])
            is_same = are_same_root(stage, self.x[nearest], np.array([found.x for found in doubtful]))
            distinct = []
            for found, position, same in zip(doubtful, nearest, is_same, strict=True):
                if same:
                    self._count_hit(position, found)
                else:
                    distinct.append(found)

            # These may be the same as one another, so only one is added before the rest are placed again.
            if distinct:
                self._add(distinct.pop(0))
            doubtful = [found for found in distinct if not self._place(found)]

    def _test_for_continuum(self, stage: Stage) -> None:
        untested = [position for position, root in enumerate(self._roots) if root.on_continuum is None]
        x = self.x[untested]
        on_continuum = are_on_continuum(stage, x)
        if on_continuum.any() or self.continuum_count:
            for _ in range(_EXTRA_CONTINUUM_TESTS):
                seems_isolated = ~on_continuum
                on_continuum[seems_isolated] = are_on_continuum(stage, x[seems_isolated])
        for position, outcome in zip(untested, on_continuum.tolist(), strict=True):
            self._roots[position].on_continuum = outcome
        self.continuum_count += int(on_continuum.sum())

    def _distances(self, x: Float, least_units: float = 1.0) -> Float:
        """Return the distance to each known root: the largest difference, as a share of the variable's size."""
        size = np.where(self._stage.is_integer, 1.0, magnitude(self._stage, x, least_units))
        return (np.abs(self.x - x) / size).max(axis=1, initial=0.0)

    def _add(self, root: Root) -> None:
        root.found_at = self._stage.run_evaluations  # with those that it took to tell that it is new
        self._roots.append(root)
        self.x = np.vstack([self.x, root.x])

    def _count_hit(self, position: int, found: Root) -> None:
        known = self._roots[position]
        known.hits += 1
        if found.residual_sum < known.residual_sum:
            known.x = found.x
            known.constraints = found.constraints
            self.x[position] = found.x
