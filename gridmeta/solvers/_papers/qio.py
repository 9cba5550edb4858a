"""Quadratic interpolation optimisation. Equation numbers and symbols are those of Zhao et al. (2023)."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Float, Int
from ..._core.search import Search
from .._base import Swarm
from .operators import skip, skip_two

_ITERATIONS = 500  # as in the paper
# Eq. 25 adds its logarithmic jump where r1 exceeds this, which is one trial in twenty.
_JUMP_THRESHOLD = 0.95


@dataclass(frozen=True)
class QIO(Swarm):
    """QIO (Zhao et al. 2023): each trial starts from the vertex of a parabola through three points.

    Its name is ``"qio"``, and its default budget 500 evaluations for each member.

    Parameters
    ----------
    population : int, default 50
        The number of members, at least 4.

    Notes
    -----
    The vertex is computed about the best of the three points, without the 2.2e-16 that the authors' program
    adds to the denominator and that drags converged points to the origin. The whole population moves at
    once. As in that program, a coordinate outside the box is drawn afresh. Eq. 30 stays as printed, and
    favours points whose coordinates are all equal.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("sphere", dimension=2, shift=True)
    >>> solver = gm.solvers.QIO(population=20)
    >>> gm.solve(problem, solver, seed=1, max_evals=3000).objective < 1e-6
    True
    """

    name = "qio"
    population: int = 50
    _least_population = 4  # a member and three others

    def default_evals(self, dimension: int) -> int:
        return self.population * _ITERATIONS

    def search(self, search: Search) -> None:
        x = search.uniform(self.population)
        fitness = search.evaluate(x)
        while True:
            trial = _redraw_outside(search, _trials(search, x, fitness))
            trial_fitness = search.evaluate(trial)

            # Eq. 33. An undefined member moves on in any case, so that it can find the defined region.
            moves = (trial_fitness < fitness) | (fitness == np.inf)
            x[moves] = trial[moves]
            fitness[moves] = trial_fitness[moves]


def _trials(search: Search, x: Float, fitness: Float) -> Float:
    """Return a trial for each member. It explores (Eq. 25) or exploits (Eq. 30), with equal odds."""
    rng = search.rng
    n = len(x)
    members = np.arange(n)
    best = fitness.argmin()
    rand1, rand2, rand3 = three_others(rng, n)
    explores = rng.random(n) > 0.5

    # The parabola goes through two random members, and the member itself (Eq. 26) or the best (Eq. 31).
    triples = np.stack([np.where(explores, members, best), rand1, rand2])
    best_first = fitness[triples].argsort(axis=0, kind="stable")
    triples = triples[best_first, members]
    vertex = minimiser(x[triples], fitness[triples][..., None])
    vertex = _redraw_outside(search, vertex)

    # A member takes only one of the two steps, so one normal variate serves as both n1 and n2.
    normal = rng.standard_normal((n, 1))
    r1, r2, r3, r4 = 1.0 - rng.random((4, n, 1))  # in (0, 1], so the logarithm is finite
    progress = search.progress

    # Exploration
    a = math.cos(math.pi * progress / 2)  # Eq. 29
    b = a * (0.7 + 0.15 * (math.cos(5 * math.pi * progress) + 1))  # Eq. 28
    w1 = 3 * b * normal  # Eq. 27
    jump = np.where(r1 > _JUMP_THRESHOLD, np.log(r2 / r3), 0.0)
    exploration = w1 * (x[rand3] - vertex) + jump  # Eq. 25

    # Exploitation: one random coordinate of the member, scaled to every range, is a point on a diagonal.
    width = search.upper - search.lower
    coordinate = rng.integers(search.dimension, size=n)
    share_of_width = x[members, coordinate] / width[coordinate]
    on_diagonal = np.rint(1 + r4) * share_of_width[:, None] * width
    w2 = 3 * (1 - progress) * normal  # Eq. 32
    exploitation = w2 * (x[best] - on_diagonal)  # Eq. 30

    return vertex + np.where(explores[:, None], exploration, exploitation)


def minimiser(x: Float, f: Float) -> Float:
    """Return the generalised quadratic interpolation of Eq. 23, for each coordinate alone.

    The first axis of `x` and of `f` holds the points i, j and k, from the best to the worst. Where the
    parabola through them may have no minimum near the best, one point is moved and keeps its value:

    - i lies between the others: nothing is moved.
    - k lies between the others: j moves to 2 x_i - x_k.
    - j lies between the others: if the vertex is not on i's side of j, k moves to 3 x_i - 2 x_j.

    If there is no vertex, the result is x_i.
    """
    x_i, x_j, x_k = x
    f_i, f_j, f_k = f
    # Everything is measured from the best point, so that close points lose no digits.
    dx_j = x_j - x_i
    dx_k = x_k - x_i
    df_j = f_j - f_i
    df_k = f_k - f_i

    i_is_at_an_end = dx_j * dx_k > 0
    k_is_between = i_is_at_an_end & (np.abs(dx_k) < np.abs(dx_j))
    j_is_between = i_is_at_an_end & ~k_is_between

    dx_j = np.where(k_is_between, -dx_k, dx_j)
    step = _vertex(dx_j, dx_k, df_j, df_k)

    is_on_side_of_i = (step - dx_j) * dx_j <= 0
    # With k moved to -2 dx_j, the vertex is a multiple of dx_j that depends on the values alone.
    refitted_step = dx_j * _vertex(1.0, -2.0, df_j, df_k)
    step = np.where(j_is_between & ~is_on_side_of_i, refitted_step, step)
    return x_i + np.where(np.isfinite(step), step, 0.0)


def _vertex(dx_j: Float | float, dx_k: Float | float, df_j: Float, df_k: Float) -> Float:
    """Return the vertex of the parabola through (0, 0), (dx_j, df_j) and (dx_k, df_k) (Eq. 5)."""
    term_k = dx_k * df_j
    term_j = dx_j * df_k
    return (dx_k * term_k - dx_j * term_j) / (2 * (term_k - term_j))


def three_others(rng: np.random.Generator, n: int) -> Int:
    """Return, for each of n members, three different members other than itself. Shape (3, n)."""
    # Each is drawn from the choices that are left, and then steps over those that are taken.
    choices_left = [[n - 1], [n - 2], [n - 3]]
    first, second, third = (rng.random((3, n)) * choices_left).astype(np.int64)
    skip(second, first)
    skip_two(third, first, second)

    # They count onwards from the next member, and so never reach the member itself.
    next_member = np.arange(1, n + 1)
    return (np.stack([first, second, third]) + next_member) % n


def _redraw_outside(search: Search, x: Float) -> Float:
    """Return the points, with each coordinate outside the box drawn afresh."""
    is_inside = (x >= search.lower) & (x <= search.upper)
    if is_inside.all():
        return x
    return np.where(is_inside, x, search.uniform(len(x)))
