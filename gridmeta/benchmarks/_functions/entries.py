"""The boxes, optima and best values of the classic functions."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Float
from .._entry import Entry
from . import fixed_dimension, scalable

# The limit turns a slip into a message before the machine's memory runs out.
_MOST_VARIABLES = 100_000


def _scalable(
    function: Callable[[Float], Float],
    *,
    bound: float,
    optimum: float = 0.0,
    best: float = 0.0,
    best_per_variable: float = 0.0,
    dimension: int = 30,
    least_dimension: int = 1,
) -> Entry:
    """Return the entry of a function on [-bound, bound]^d, whose best point has `optimum` in every coordinate."""
    return Entry(
        kind="function",
        function=function,
        dimension=dimension,
        dimensions=range(least_dimension, _MOST_VARIABLES + 1),
        lower=-bound,
        upper=bound,
        best=best,
        best_per_variable=best_per_variable,
        optimum=optimum,
    )


def _fixed(
    function: Callable[[Float], Float], *, box: tuple[ArrayLike, ArrayLike], best: float, optimum: list[float]
) -> Entry:
    """Return the entry of a function with as many variables as its best point has."""
    lower, upper = box
    return Entry(
        kind="function",
        function=function,
        dimension=len(optimum),
        lower=lower,
        upper=upper,
        best=best,
        optimum=optimum,
    )


# In Zhao's order, which gives them the aliases f1 to f23.
CLASSIC = {
    "sphere": _scalable(scalable.sphere, bound=100),
    "schwefel_2_22": _scalable(scalable.schwefel_2_22, bound=10),
    "schwefel_1_2": _scalable(scalable.schwefel_1_2, bound=100),
    "schwefel_2_21": _scalable(scalable.schwefel_2_21, bound=100),
    "rosenbrock": _scalable(scalable.rosenbrock, bound=30, optimum=1, least_dimension=2),
    "step": _scalable(scalable.step, bound=100),
    "quartic": _scalable(scalable.quartic, bound=1.28),
    "schwefel": _scalable(
        scalable.schwefel,
        bound=scalable.SCHWEFEL_BOUND,
        optimum=420.96874636,
        best_per_variable=-418.9828872724337,
    ),
    "rastrigin": _scalable(scalable.rastrigin, bound=5.12),
    "ackley": _scalable(scalable.ackley, bound=32),
    "griewank": _scalable(scalable.griewank, bound=600),
    "penalized": _scalable(scalable.penalized, bound=50, optimum=-1),
    "penalized_2": _scalable(scalable.penalized_2, bound=50, optimum=1),
    "foxholes": _fixed(
        fixed_dimension.foxholes,
        box=(-65.536, 65.536),
        best=0.99800383779445,
        optimum=[-31.97833, -31.97833],
    ),
    "kowalik": _fixed(
        fixed_dimension.kowalik,
        box=(-5, 5),
        best=3.07485987805606e-4,
        optimum=[0.192833, 0.190836, 0.123117, 0.135766],
    ),
    "six_hump_camel": _fixed(
        fixed_dimension.six_hump_camel,
        box=(-5, 5),
        best=-1.031628453489877,
        optimum=[0.089842, -0.712656],
    ),
    "branin": _fixed(
        fixed_dimension.branin,
        box=([-5, 0], [10, 15]),
        best=1.25 / np.pi,
        optimum=[np.pi, 2.275],
    ),
    "goldstein_price": _fixed(fixed_dimension.goldstein_price, box=(-2, 2), best=3.0, optimum=[0, -1]),
    "hartman_3": _fixed(
        fixed_dimension.hartman_3,
        box=(0, 1),
        best=-3.862782147820756,
        optimum=[0.114614, 0.555649, 0.852547],
    ),
    "hartman_6": _fixed(
        fixed_dimension.hartman_6,
        box=(0, 1),
        best=-3.322368011415515,
        optimum=[0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.657301],
    ),
    "shekel_5": _fixed(
        partial(fixed_dimension.shekel, minima=5),
        box=(0, 10),
        best=-10.15319967905823,
        optimum=[4.00004, 4.00013, 4.00004, 4.00013],
    ),
    "shekel_7": _fixed(
        partial(fixed_dimension.shekel, minima=7),
        box=(0, 10),
        best=-10.40294056681866,
        optimum=[4.00057, 4.00069, 3.99949, 3.99961],
    ),
    "shekel_10": _fixed(
        partial(fixed_dimension.shekel, minima=10),
        box=(0, 10),
        best=-10.53640981669205,
        optimum=[4.00075, 4.00059, 3.99966, 3.99951],
    ),
}

TURGUT = {
    "colville": _fixed(fixed_dimension.colville, box=(-10, 10), best=0.0, optimum=[1, 1, 1, 1]),
    "schaffer": _scalable(scalable.schaffer, bound=100),
    "griewank": CLASSIC["griewank"],
    "rastrigin": CLASSIC["rastrigin"],
    "dropwave": _scalable(scalable.dropwave, bound=5.12, best=-1.0, dimension=40),
    "rosenbrock_turgut": _scalable(
        scalable.rosenbrock,
        bound=2.048,
        optimum=1,
        dimension=40,
        least_dimension=2,
    ),
}
