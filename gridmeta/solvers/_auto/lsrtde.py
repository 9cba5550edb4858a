"""The main evolutionary engine of `auto`."""

import numpy as np

from ..._core.search import Search
from .._papers.lshade import crossover, lehmer_mean, picks, shrunk

_SLOTS = 5
_RANK_PRESSURE = 3.0


def lsrtde(search: Search, population: int, redraw: bool) -> None:
    """L-SRTDE (Stanovov and Semenkin 2024), with a whole generation evaluated at once.

    It keeps the newest successful points and the best ones. The share of trials that succeed sets both
    the scale factor and the greed. With `redraw`, as published, a coordinate outside the box is drawn anew.
    Without, it goes halfway to the bound, which suits optima that lie on bounds.
    """
    rng = search.rng
    newest = search.uniform(population)
    newest_fitness = search.evaluate(newest)
    top, top_fitness = newest.copy(), newest_fitness.copy()
    rates, slot, oldest, success = np.ones(_SLOTS), 0, 0, 0.5
    while True:
        n = min(len(newest), shrunk(population, search.progress))
        if n < len(newest):
            keep = np.sort(newest_fitness.argsort(kind="stable")[:n])
            newest, newest_fitness = newest[keep], newest_fitness[keep]
        keep = top_fitness.argsort(kind="stable")[:n]
        top, top_fitness = top[keep], top_fitness[keep]

        parent = picks(rng, n, n)
        elite = picks(rng, max(2, int(0.7 * n * np.exp(-7 * success))), n)
        rank = -np.log1p(rng.random(n) * np.expm1(-_RANK_PRESSURE)) / _RANK_PRESSURE
        ranked = newest_fitness.argsort(kind="stable")[(n * rank).astype(np.intp)]
        other = (elite + 1 + picks(rng, n - 1, n)) % n
        scale = rng.normal(0.4 + 0.25 * np.tanh(5 * success), 0.02, (n, 1))
        taken = crossover(search, rng.normal(rates[picks(rng, _SLOTS, n)], 0.05))
        x = newest[parent]
        trial = x + scale * taken * (top[elite] - x + newest[ranked] - top[other])
        inside = search.clip(trial)
        rows, columns = outside = np.nonzero(inside != trial)
        if len(rows):
            low, high = search.lower[columns], search.upper[columns]
            trial[outside] = rng.uniform(low, high) if redraw else (inside[outside] + x[outside]) / 2

        fitness = search.evaluate(trial)
        gain = newest_fitness[parent] - fitness
        won, improved = np.flatnonzero(gain >= 0), gain > 0
        success = len(won) / n
        if improved.any():
            rates[slot] = (rates[slot] + lehmer_mean(taken[improved].mean(axis=1), gain[improved])) / 2
            slot = (slot + 1) % _SLOTS
        places = (oldest + np.arange(len(won))) % n
        newest[places], newest_fitness[places] = trial[won], fitness[won]
        oldest = (oldest + len(won)) % n
        top, top_fitness = np.concatenate([top, trial[won]]), np.concatenate([top_fitness, fitness[won]])
