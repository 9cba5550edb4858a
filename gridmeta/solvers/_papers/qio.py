"""Quadratic interpolation optimisation."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._core.arrays import Float
from ..._core.search import Search
from .._base import Swarm


@dataclass(frozen=True)
class QIO(Swarm):
    """QIO (Zhao et al. 2023): each trial starts from the vertex of a parabola through three points. 50 x 500.

    Departures: the vertex is computed about the best of the three, without the 2.2e-16 that the authors'
    program adds to the denominator and that drags converged points to the origin; the whole population
    moves at once. As in that program, a coordinate outside the box is drawn afresh. Eq. 30 stays as
    printed, and favours points whose coordinates are all equal.
    """

    name = "qio"
    population: int = 50
    _least_population = 4

    def default_evals(self, dimension: int) -> int:
        return self.population * 500

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        fitness = search.evaluate(x)
        while True:
            trial = _redraw_outside(search, _trials(search, x, fitness))
            trial_fitness = search.evaluate(trial)
            # An undefined member moves on in any case, so that it can find the defined region.
            better = (trial_fitness < fitness) | (fitness == np.inf)
            x[better], fitness[better] = trial[better], trial_fitness[better]


def _trials(search: Search, x: Float, fitness: Float) -> Float:
    rng, n, t = search.rng, len(x), search.progress
    members, best = np.arange(n), fitness.argmin()
    first, second, third = three_others(rng, n)
    explores = rng.random(n) > 0.5
    triples = np.stack([np.where(explores, members, best), first, second])
    triples = triples[fitness[triples].argsort(axis=0, kind="stable"), members]
    vertex = _redraw_outside(search, minimiser(x[triples], fitness[triples][..., None]))

    normal, (r1, r2, r3, r4) = rng.standard_normal((n, 1)), 1.0 - rng.random((4, n, 1))
    b = math.cos(math.pi * t / 2) * (0.7 + 0.15 * (math.cos(5 * math.pi * t) + 1))  # Eqs. 28-29
    exploration = 3 * b * normal * (x[third] - vertex) + (r1 > 0.95) * np.log(r2 / r3)  # Eq. 25

    width, picked = search.upper - search.lower, rng.integers(search.dimension, size=n)
    diagonal = np.rint(1 + r4) * (x[members, picked] / width[picked])[:, None] * width
    exploitation = 3 * (1 - t) * normal * (x[best] - diagonal)  # Eq. 30
    return vertex + np.where(explores[:, None], exploration, exploitation)


def minimiser(x: Float, f: Float) -> Float:
    """Eq. 23 for each coordinate alone. The first axis holds three points, from the best to the worst."""
    p, r, u, w = x[1] - x[0], x[2] - x[0], f[1] - f[0], f[2] - f[0]
    one_sided = p * r > 0
    worst_between = one_sided & (np.abs(r) < np.abs(p))
    p = np.where(worst_between, -r, p)
    step = _vertex(p, r, u, w)
    overshoots = one_sided & ~worst_between & ~((step - p) * p <= 0)
    # The refit mirrors the worst point to -2 p, so its vertex is a fixed multiple of p.
    step = np.where(overshoots, p * _vertex(1.0, -2.0, u, w), step)
    return x[0] + np.where(np.isfinite(step), step, 0.0)


def _vertex(p: Float | float, r: Float | float, u: Float, w: Float) -> Float:
    """Return the vertex of the parabola through (0, 0), (p, u) and (r, w)."""
    ru, pw = r * u, p * w
    return (r * ru - p * pw) / (2 * (ru - pw))


def three_others(rng: np.random.Generator, n: int) -> NDArray[np.intp]:
    """Return, for each of n members, three different members other than itself. Shape (3, n)."""
    a, b, c = (rng.random((3, n)) * [[n - 1], [n - 2], [n - 3]]).astype(np.intp)
    b += b >= a
    c += c >= np.minimum(a, b)
    c += c >= np.maximum(a, b)
    return (np.stack([a, b, c]) + np.arange(1, n + 1)) % n


def _redraw_outside(search: Search, x: Float) -> Float:
    inside = (x >= search.lower) & (x <= search.upper)
    return x if inside.all() else np.where(inside, x, search.uniform(len(x)))
