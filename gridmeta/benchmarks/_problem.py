"""A catalogue entry as a Problem, with its optimum in the usual place or shifted."""

import numpy as np

from .._core.arrays import Float
from .._core.job import Job
from .._core.problem import Evaluation, norms
from ._entry import Columns, Entry

# A shifted optimum stays this share of the range away from each bound, as in the CEC suites.
_MARGIN = 0.1


class Benchmark(Job):
    """The function and the box of an entry. It does not hold the best known value, so no solver can read it.

    `key` is the entry's name in the catalogue. A shifted benchmark evaluates ``function(x - offset)``.
    """

    def __init__(self, key: str, entry: Entry, dimension: int, shift_seed: int | None) -> None:
        name = key
        if dimension != entry.dimension:
            name += f"_{dimension}d"
        if shift_seed is not None:
            name += f"_shift{shift_seed}"
        self.declare(
            np.full(dimension, entry.lower, dtype=float),
            np.full(dimension, entry.upper, dtype=float),
            entry.integer,
            name=name,
            names=entry.names,
            maximize=entry.maximize,
            is_system=entry.kind == "system",
        )
        self.key = key
        self._kind = entry.kind
        self._function = entry.function
        self._offset: Float | None = None
        if shift_seed is not None:
            self._shift(entry, shift_seed)

    def _shift(self, entry: Entry, seed: int) -> None:
        """Move the optimum to a random place."""
        # The name is part of the seed, so that each benchmark moves to a place of its own.
        rng = np.random.default_rng([seed, *self.key.encode()])
        share = rng.random(self.dimension)
        width = self.upper - self.lower
        usable_share = 1 - 2 * _MARGIN

        if entry.optimum is not None:
            new_optimum = self.lower + (_MARGIN + usable_share * share) * width
            self._offset = new_optimum - np.asarray(entry.optimum)
            return

        # The bounds of a system or a design are part of the problem, so the box moves too.
        offset = usable_share * (share - 0.5) * width
        offset = np.where(self.integer, np.rint(offset), offset)
        self.lower = self.lower + offset
        self.upper = self.upper + offset
        self._offset = offset

    def evaluate_population(self, x: Float) -> Evaluation:
        if self._offset is not None:
            x = x - self._offset
        values = self._function(x)
        if self._kind == "function":
            return Evaluation(values)
        if self._kind == "design":
            return Evaluation(values.objective, _as_matrix(values.inequalities))
        residuals = _as_matrix(values)
        return Evaluation(norms(residuals), residuals=residuals)


def _as_matrix(columns: Columns) -> Float:
    """Return an array with a row for each point."""
    if isinstance(columns, list):
        return np.array(columns).T
    return columns
