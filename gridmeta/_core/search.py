"""What a solver sees of a run."""

import numpy as np

from .arrays import Float
from .stage import Stage


class Search:
    """What a solver is given: a box, a random generator, a budget and `evaluate`.

    gridmeta makes the Search and passes it to `Solver.search`. It takes care of constraints, integers,
    the history and the best point, so a solver only minimises a number over a box.

    Attributes
    ----------
    lower, upper : ndarray of shape (dimension,)
        The box. It has only the variables that are not fixed. An integer's range is half a step wider at
        each end, so that rounding gives every value the same share.
    dimension : int
        The number of variables in the box.
    rng : numpy.random.Generator
        The run's seeded generator. A solver that draws from nothing else is repeatable.
    max_evals : int
        The budget, in evaluations of one point.

    Examples
    --------
    >>> import gridmeta as gm
    >>> class RandomSearch(gm.Solver):
    ...     def search(self, search):
    ...         while True:
    ...             search.evaluate(search.uniform(50))
    >>> problem = gm.Problem(lambda x: x[0] ** 2, [-1], [1])
    >>> gm.solve(problem, RandomSearch(), seed=1, max_evals=500).evaluations
    500
    """

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self.lower: Float = stage.lower
        self.upper: Float = stage.upper
        self.dimension = stage.dimension
        self.rng = stage.rng
        self.max_evals = stage.max_evals

    @property
    def evaluations(self) -> int:
        """The number of points evaluated so far."""
        return self._stage.evaluations

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, from 0 to 1: a paper's t / T."""
        return self._stage.progress

    @property
    def best(self) -> Float:
        """The point of least fitness so far; before the first evaluation, the middle of the box."""
        return self._stage.best

    @best.setter
    def best(self, point: Float) -> None:
        self._stage.best = point

    @property
    def best_fitness(self) -> float:
        """The fitness of `best`."""
        return self._stage.best_fitness

    @best_fitness.setter
    def best_fitness(self, fitness: float) -> None:
        self._stage.best_fitness = fitness

    def uniform(self, n: int) -> Float:
        """Draw random points of the box.

        Parameters
        ----------
        n : int
            The number of points.

        Returns
        -------
        ndarray of shape (n, dimension)
        """
        return self._stage.uniform(n)

    def clip(self, x: Float) -> Float:
        """Move points that lie outside the box onto its faces.

        Parameters
        ----------
        x : ndarray of shape (n, dimension) or (dimension,)

        Returns
        -------
        ndarray
            A new array of the same shape.
        """
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def evaluate(self, x: Float) -> Float:
        """Evaluate a population.

        When the budget or the time is spent, this call does not return, so a solver may loop for ever.

        Parameters
        ----------
        x : ndarray of shape (n, dimension)
            The points. Those outside the box are evaluated on its faces, and integers are rounded.

        Returns
        -------
        ndarray of shape (n,)
            Their fitness: lower is better, infinity stands for undefined, and none is NaN.
        """
        return self._stage.evaluate(x)


def stage_of(search: Search) -> Stage:
    """Return the stage behind a Search, for gridmeta's own solvers that need more than the public view."""
    return search._stage
