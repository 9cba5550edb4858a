"""The 23 classic functions of Zhao et al. (2023) and the six of Turgut et al. (2014), corrected."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.arrays import Float
from ._entry import Entry

_MAX_DIMENSION = 100_000


def sphere(x: Float) -> Float:
    return np.einsum("ij,ij->i", x, x)


def schwefel_2_22(x: Float) -> Float:
    return np.abs(x).sum(axis=1) + np.abs(x).prod(axis=1)


def schwefel_1_2(x: Float) -> Float:
    return sphere(x.cumsum(axis=1))


def schwefel_2_21(x: Float) -> Float:
    return np.abs(x).max(axis=1)


def rosenbrock(x: Float) -> Float:
    return 100 * sphere(x[:, 1:] - x[:, :-1] ** 2) + sphere(x[:, :-1] - 1)


def step(x: Float) -> Float:
    return sphere(np.floor(x + 0.5))


def quartic(x: Float) -> Float:
    return (x * x) ** 2 @ np.arange(1.0, x.shape[1] + 1) + _noise(x)


def _noise(x: Float) -> Float:
    """Return a hash of each point in [0, 1): noise that leaves a seeded run repeatable."""
    bits = (x + 0.0).view(np.uint64) + np.arange(1, x.shape[1] + 1, dtype=np.uint64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xBF58476D1CE4E5B9):  # of SplitMix64
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(multiplier)
    return (bits.sum(axis=1) >> np.uint64(11)) / 2.0**53


def schwefel(x: Float) -> Float:
    # The valleys deepen beyond 500, where a shift would reach them: mirror and penalise that part.
    beyond = np.maximum(np.abs(x) - 500, 0)
    x = x - 2 * np.copysign(beyond, x)
    return 1e-4 * sphere(beyond) - (x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def rastrigin(x: Float) -> Float:
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)


def ackley(x: Float) -> Float:
    bowl = np.exp(-0.2 * np.sqrt(sphere(x) / x.shape[1]))
    return 20 * (1 - bowl) + (np.e - np.exp(np.cos(2 * np.pi * x).mean(axis=1)))


def griewank(x: Float) -> Float:
    return sphere(x) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1) + 1


def _wall(x: Float, edge: float) -> Float:
    return 100 * sphere(np.maximum(np.abs(x) - edge, 0) ** 2)


def penalized(x: Float) -> Float:
    y = 1 + (x + 1) / 4
    waves, gaps = 10 * np.sin(np.pi * y) ** 2, (y - 1) ** 2
    inner = waves[:, 0] + (gaps[:, :-1] * (1 + waves[:, 1:])).sum(axis=1) + gaps[:, -1]
    return np.pi / x.shape[1] * inner + _wall(x, 10)


def penalized_2(x: Float) -> Float:
    waves, gaps = np.sin(3 * np.pi * x) ** 2, (x - 1) ** 2
    last = gaps[:, -1] * (1 + np.sin(2 * np.pi * x[:, -1]) ** 2)
    return 0.1 * (waves[:, 0] + (gaps[:, :-1] * (1 + waves[:, 1:])).sum(axis=1) + last) + _wall(x, 5)


def foxholes(x: Float) -> Float:
    squares = (x[:, :, None] - np.arange(-32, 33, 16)) ** 2
    sixths = squares * squares**2
    depths = (sixths[:, 0, None, :] + sixths[:, 1, :, None]).reshape(len(x), 25) + np.arange(1, 26)
    return 1 / (1 / 500 + (1 / depths).sum(axis=1))


_KOWALIK_A = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])


def kowalik(x: Float) -> Float:
    x1, x2, x3, x4 = x.T[:, :, None]
    b = _KOWALIK_B
    return sphere(_KOWALIK_A - x1 * b * (b + x2) / (b * (b + x3) + x4))


def six_hump_camel(x: Float) -> Float:
    s1, s2 = x.T**2
    return s1 * (4 - 2.1 * s1 + s1**2 / 3) + x[:, 0] * x[:, 1] + 4 * s2 * (s2 - 1)


def branin(x: Float) -> Float:
    x1, x2 = x.T
    valley = x2 - 5.1 / (4 * np.pi**2) * x1**2 + 5 / np.pi * x1 - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


def goldstein_price(x: Float) -> Float:
    u, v = x[:, 0] + x[:, 1], 2 * x[:, 0] - 3 * x[:, 1]
    return (1 + (u + 1) ** 2 * (19 - 14 * u + 3 * u**2)) * (30 + v**2 * (18 - 16 * v + 3 * v**2))


def hartman(steepness: Float, centres: Float, x: Float) -> Float:
    return -np.exp(-(steepness * (x[:, None] - centres) ** 2).sum(axis=2)) @ np.array([1, 1.2, 3, 3.2])


_hartman_3 = partial(
    hartman,
    np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
    np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]) / 1e4,
)
_hartman_6 = partial(
    hartman,
    np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
    np.array(
        [
            [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
            [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
            [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
            [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
        ]
    ),
)
_SHEKEL_CENTRES = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
)
_SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def shekel(holes: int, x: Float) -> Float:
    distances = ((x[:, :, None] - _SHEKEL_CENTRES[:, :holes]) ** 2).sum(axis=1)
    return -(1 / (distances + _SHEKEL_WIDTHS[:holes])).sum(axis=1)


def colville(x: Float) -> Float:
    x1, x2, x3, x4 = x.T
    valleys = 100 * (x1**2 - x2) ** 2 + (x1 - 1) ** 2 + (x3 - 1) ** 2 + 90 * (x3**2 - x4) ** 2
    return valleys + 10.1 * ((x2 - 1) ** 2 + (x4 - 1) ** 2) + 19.8 * (x2 - 1) * (x4 - 1)


def schaffer(x: Float) -> Float:
    square = sphere(x)
    return 0.5 + (np.sin(np.sqrt(square)) ** 2 - 0.5) / (1 + 0.001 * square) ** 2


def dropwave(x: Float) -> Float:
    square = sphere(x)
    return -(1 + np.cos(12 * np.sqrt(square))) / (2 + 0.5 * square)


def _scalable(
    function: Callable[[Float], Float],
    bound: float,
    optimum: float = 0.0,
    *,
    dimension: int = 30,
    best: float = 0.0,
    each: float = 0.0,
) -> Entry:
    sizes = range(2 if function is rosenbrock else 1, _MAX_DIMENSION + 1)
    return Entry(
        "function", function, dimension, -bound, bound, best, each, dimensions=sizes, optimum=optimum
    )


def _fixed(
    function: Callable[[Float], Float], lower: float, upper: float, best: float, optimum: list[float]
) -> Entry:
    return Entry("function", function, len(optimum), lower, upper, best, optimum=optimum)


# In Zhao's order, F1 to F23.
CLASSIC = {
    "sphere": _scalable(sphere, 100),
    "schwefel_2_22": _scalable(schwefel_2_22, 10),
    "schwefel_1_2": _scalable(schwefel_1_2, 100),
    "schwefel_2_21": _scalable(schwefel_2_21, 100),
    "rosenbrock": _scalable(rosenbrock, 30, 1),
    "step": _scalable(step, 100),
    "quartic": _scalable(quartic, 1.28),
    "schwefel": _scalable(schwefel, 500, 420.96874636, each=-418.9828872724337),
    "rastrigin": _scalable(rastrigin, 5.12),
    "ackley": _scalable(ackley, 32),
    "griewank": _scalable(griewank, 600),
    "penalized": _scalable(penalized, 50, -1),
    "penalized_2": _scalable(penalized_2, 50, 1),
    "foxholes": _fixed(foxholes, -65.536, 65.536, 0.99800383779445, [-31.97833, -31.97833]),
    "kowalik": _fixed(kowalik, -5, 5, 3.07485987805606e-4, [0.192833, 0.190836, 0.123117, 0.135766]),
    "six_hump_camel": _fixed(six_hump_camel, -5, 5, -1.031628453489877, [0.089842, -0.712656]),
    "branin": Entry("function", branin, 2, [-5, 0], [10, 15], 1.25 / np.pi, optimum=[np.pi, 2.275]),
    "goldstein_price": _fixed(goldstein_price, -2, 2, 3.0, [0, -1]),
    "hartman_3": _fixed(_hartman_3, 0, 1, -3.862782147820756, [0.114614, 0.555649, 0.852547]),
    "hartman_6": _fixed(
        _hartman_6, 0, 1, -3.322368011415515, [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.657301]
    ),
    "shekel_5": _fixed(partial(shekel, 5), 0, 10, -10.15319967905823, [4.00004, 4.00013, 4.00004, 4.00013]),
    "shekel_7": _fixed(partial(shekel, 7), 0, 10, -10.40294056681866, [4.00057, 4.00069, 3.99949, 3.99961]),
    "shekel_10": _fixed(partial(shekel, 10), 0, 10, -10.53640981669205, [4.00075, 4.00059, 3.99966, 3.99951]),
}
TURGUT = {
    "colville": _fixed(colville, -10, 10, 0.0, [1, 1, 1, 1]),
    "schaffer": _scalable(schaffer, 100),
    "griewank": CLASSIC["griewank"],
    "rastrigin": CLASSIC["rastrigin"],
    "dropwave": _scalable(dropwave, 5.12, dimension=40, best=-1.0),
    "rosenbrock_turgut": _scalable(rosenbrock, 2.048, 1, dimension=40),
}
