"""A solver of one's own, for paper.toml: the Jaya algorithm of Rao (2016)."""

from dataclasses import dataclass

import numpy as np

import gridmeta as gm


@dataclass(frozen=True)
class Jaya(gm.Solver):
    """Each member moves towards the best and away from the worst, and stays there if that is better."""

    population: int = 50

    def search(self, search):
        x = search.uniform(self.population)
        fitness = search.evaluate(x)
        while True:
            best = x[fitness.argmin()]
            worst = x[fitness.argmax()]
            towards, away = search.rng.random((2, *x.shape))
            trial = search.clip(x + towards * (best - np.abs(x)) - away * (worst - np.abs(x)))

            trial_fitness = search.evaluate(trial)
            is_better = trial_fitness < fitness
            x[is_better] = trial[is_better]
            fitness[is_better] = trial_fitness[is_better]
