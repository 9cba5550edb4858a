"""The distinct roots found so far."""

import numpy as np

from .._core.arrays import Bool, Float
from .._core.stage import Stage
from ..solvers._local.levenberg_marquardt import Newton
from ..solvers._local.points import magnitude

# Distances, as shares of each variable's size.
_SAME, _NEAR, _PUSH = 1e-8, 3e-3, 3e-2
# Not the middle, where a third root may happen to lie.
_BETWEEN = 0.382


class RootSet:
    """Roots, how often each was reached, and which lie on a continuum."""

    def __init__(self, search: Stage) -> None:
        self.search = search
        self.x: Float = np.empty((0, search.dimension))
        self.values: list[Float] = []
        self.equal: Bool = np.empty(0, dtype=bool)
        self.hits: list[int] = []
        self.found_at: list[int] = []  # evaluations
        self.on_continuum: list[bool] = []  # of the roots examined so far

    def __len__(self) -> int:
        return len(self.x)

    def collect(self, search: Stage, starts: Float) -> None:
        """Run Newton's method from each start, and keep the roots that are new."""
        newton, doubtful = Newton(search, starts), []
        self.equal = newton.equal
        for rows in newton.roots():
            doubtful += [i for i in rows if not self._place(newton.x[i], newton.values[i])]
        # A multiple root is blurred by rounding, and two simple roots may be closer than that blur.
        while doubtful:
            nearest = np.array([self._distances(newton.x[i]).argmin() for i in doubtful])
            first, second = self.x[nearest], newton.x[doubtful]
            joined = _blurred(search, first, second)
            joined[~joined] = _joined(search, first[~joined], second[~joined], _BETWEEN)
            for i, known in zip(np.array(doubtful)[joined], nearest[joined], strict=True):
                self._hit(known, newton.x[i], newton.values[i])
            if doubtful := np.array(doubtful)[~joined].tolist():
                self._add(newton.x[doubtful[0]], newton.values[doubtful[0]])
                doubtful = [i for i in doubtful[1:] if not self._place(newton.x[i], newton.values[i])]
        new = self.x[len(self.on_continuum) :]
        flags = _on_continuum(search, new)
        # A push can miss the continuum's direction, so where there is one, "isolated" needs more evidence.
        for _ in range(5 if flags.any() or any(self.on_continuum) else 0):
            flags[~flags] = _on_continuum(search, new[~flags])
        self.on_continuum += flags.tolist()

    def _place(self, x: Float, values: Float) -> bool:
        """Count a root as known or add it as new. Return False if it is too near another to tell."""
        distances = self._distances(x)
        if not (distances <= _NEAR).any():
            self._add(x, values)
        elif len(same := np.flatnonzero(self._distances(x, least=1e-4) <= _SAME)):
            self._hit(same[0], x, values)
        else:
            return False
        return True

    def _distances(self, x: Float, least: float = 1.0) -> Float:
        unit = np.where(self.search.is_integer, 1.0, magnitude(self.search, x, least))
        return (np.abs(self.x - x) / unit).max(axis=1, initial=0.0)

    def _add(self, x: Float, values: Float) -> None:
        self.x = np.vstack([self.x, x])
        self.values.append(values.copy())
        self.hits.append(1)
        self.found_at.append(self.search.run_evaluations)

    def _hit(self, known: int, x: Float, values: Float) -> None:
        self.hits[known] += 1
        if np.abs(values[self.equal]).sum() < np.abs(self.values[known][self.equal]).sum():
            self.x[known], self.values[known] = x, values.copy()


def _blurred(search: Stage, first: Float, second: Float) -> Bool:
    """Tell for each pair of roots whether the residuals between them are lost in rounding noise."""
    shares = np.array([_BETWEEN, 0.447, 0.577])[:, None, None]
    between = (first + shares * (second - first)).reshape(-1, search.dimension)
    lost = Newton(search, between).vanishes(np.arange(len(between)), probes=6)
    return lost.reshape(len(shares), -1).any(axis=0) & (first == second)[:, search.is_integer].all(axis=1)


def _joined(search: Stage, first: Float, second: Float, share: float) -> Bool:
    """Tell for each pair of roots whether there is a root at that share of the way between them."""
    if not len(first):
        return np.empty(0, dtype=bool)
    between, unit = first + share * (second - first), magnitude(search, first)
    newton = Newton(search, between).finish()
    drift, way = (np.abs((x - between) / unit).max(axis=1) for x in (newton.x, first))
    return newton.is_root & (drift <= 0.3 * way)


def _on_continuum(search: Stage, roots: Float) -> Bool:
    """Push each root aside. An isolated one draws the point back; on a continuum it lands further along."""
    if not len(roots) or search.is_integer.all():
        return np.zeros(len(roots), dtype=bool)
    unit = magnitude(search, roots)
    push = _PUSH * unit * search.rng.normal(size=roots.shape) * ~search.is_integer
    newton = Newton(search, np.vstack([roots + push, roots - push])).finish()
    origin = np.vstack([roots, roots])
    along = newton.is_root & (np.abs((newton.x - origin) / np.vstack([unit, unit])).max(axis=1) > _NEAR)
    for share in (1e-3, _BETWEEN):
        along[along] = _joined(search, origin[along], newton.x[along], share)
    return along.reshape(2, -1).any(axis=0)
