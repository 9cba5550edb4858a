"""The 12 nonlinear systems of Rizk-Allah (2021), nine of them also in Turgut et al. (2014).

Each function takes points of shape (n, d) and returns their residuals. The case numbers and the symbols are
those of Rizk-Allah. docs/benchmarks.md lists where the systems depart from the print.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Float
from ._entry import Columns, Entry


def brown(x: Float) -> Float:
    """Case 1, Brown's almost linear system: x_i + sum(x) = 6 for i = 1..4, and prod(x) = 1."""
    residuals = x + (x.sum(axis=1, keepdims=True) - 6)
    residuals[:, 4] = x.prod(axis=1) - 1
    return residuals


def krzyworzcka(x: Float) -> list[Float]:
    """Case 2."""
    x1, x2, x3, x4, x5, x6 = x.T
    return [
        x1 + (x2 * x2) ** 2 * x4 * x6 / 4 + 0.75,
        x2 + 0.405 * np.exp(1 + x1 * x2) - 1.405,
        x3 - x4 * x6 / 2 + 1.5,
        x4 - 0.605 * np.exp(1 - x3**2) - 0.395,
        x5 - x2 * x6 / 2 + 1.5,
        x6 - x1 * x5,
    ]


def cosine(x: Float) -> Float:
    """Case 3: x_i = cos(2 x_i - sum(x))."""
    return x - np.cos(2 * x - x.sum(axis=1, keepdims=True))


def neurophysiology(x: Float) -> list[Float]:
    """Case 4, from neurophysiology. Its roots form a continuum."""
    x1, x2, x3, x4, x5, x6 = x.T
    x1_squared, x2_squared, x3_squared, x4_squared = x.T[:4] ** 2
    return [
        x1_squared + x3_squared - 1,
        x2_squared + x4_squared - 1,
        x5 * x3_squared * x3 + x6 * x4_squared * x4,
        x5 * x1_squared * x1 + x6 * x2_squared * x2,
        x5 * x1 * x3_squared + x6 * x4_squared * x2,
        x5 * x1_squared * x3 + x6 * x2_squared * x4,
    ]


# Row i holds a, b, j, k and l of equation i. The variables count from 1.
_INTERVAL = np.array(
    [
        [0.25428722, 0.18324757, 4, 3, 9],
        [0.37842197, 0.16275449, 1, 10, 6],
        [0.27162577, 0.16955071, 1, 2, 10],
        [0.19807914, 0.15585316, 7, 1, 6],
        [0.44166728, 0.19950920, 7, 6, 3],
        [0.14654113, 0.18922793, 8, 5, 10],
        [0.42937161, 0.21180486, 2, 5, 8],
        [0.07056438, 0.17081208, 1, 7, 6],
        [0.34504906, 0.19612740, 10, 6, 8],
        [0.42651102, 0.21466544, 4, 8, 1],
    ]
)
_INTERVAL_A, _INTERVAL_B = _INTERVAL[:, :2].T
_INTERVAL_J, _INTERVAL_K, _INTERVAL_L = _INTERVAL[:, 2:].T.astype(int) - 1


def interval(x: Float) -> Float:
    """Case 5, a benchmark of interval arithmetic: x_i = a + b x_j x_k x_l."""
    cubic_terms = _INTERVAL_B * x[:, _INTERVAL_J] * x[:, _INTERVAL_K] * x[:, _INTERVAL_L]
    return x - _INTERVAL_A - cubic_terms


# The coefficients a(k, i): a column for each equation i, and a row for each of its 17 terms.
_REVOLUTE_A = np.array(
    [
        [-0.24915068, 0.12501635, -0.63555007, 1.4894773],
        [1.6091354, -0.68660736, -0.11571992, 0.23062341],
        [0.27942343, -0.11922812, -0.66640448, 1.3281073],
        [1.4348016, -0.71994047, 0.11036211, -0.25864503],
        [0.0, -0.43241927, 0.29070203, 1.165172],
        [0.40026384, 0.0, 1.2587767, -0.26908494],
        [-0.80052768, 0.0, -0.62938836, 0.53816987],
        [0.0, -0.86483855, 0.58140406, 0.58258598],
        [0.074052388, -0.03715727, 0.19594662, -0.20816985],
        [-0.083050031, 0.035436896, -1.2280342, 2.686832],
        [-0.38615961, 0.085383482, 0.0, -0.69910317],
        [-0.75526603, 0.0, -0.079034221, 0.35744413],
        [0.50420168, -0.039251967, 0.026387877, 1.2499117],
        [-1.0916287, 0.0, -0.05713143, 1.467736],
        [0.0, -0.43241927, -1.1628081, 1.165172],
        [0.04920729, 0.0, 1.2587767, 1.0763397],
        [0.049220729, 0.01387301, 2.162575, -0.69686809],
    ]
)
_REVOLUTE_OF_PRODUCTS = _REVOLUTE_A[:8]
_REVOLUTE_OF_VARIABLES = _REVOLUTE_A[8:16]
_REVOLUTE_CONSTANTS = _REVOLUTE_A[16]
# The variables, counted from 1, whose products are the first eight terms.
_REVOLUTE_PRODUCTS = [(1, 3), (1, 4), (2, 3), (2, 4), (2, 7), (5, 8), (6, 7), (6, 8)]
_FIRST_FACTOR, _SECOND_FACTOR = np.array(_REVOLUTE_PRODUCTS).T - 1


def six_revolute(x: Float) -> Float:
    """Case 6, the inverse position of a six-revolute joint.

    For i = 1..4 there are two equations: x_i^2 + x_(i+1)^2 = 1, and a quadratic with the coefficients a(k, i).
    """
    circles = x[:, :4] ** 2 + x[:, 1:5] ** 2 - 1
    products = x[:, _FIRST_FACTOR] * x[:, _SECOND_FACTOR]
    quadratics = products @ _REVOLUTE_OF_PRODUCTS + x @ _REVOLUTE_OF_VARIABLES + _REVOLUTE_CONSTANTS
    return np.hstack([circles, quadratics])


def combustion(x: Float) -> list[Float]:
    """Case 7, combustion: four balances and six equilibria. Points far from a root have tiny residuals."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x.T
    return [
        x2 + 2 * x6 + x9 + 2 * x10 - 1e-5,
        x3 + x8 - 3e-5,
        x1 + x3 + 2 * x5 + 2 * x8 + x9 + x10 - 5e-5,
        x4 + 2 * x7 - 1e-5,
        0.5140437e-7 * x5 - x1**2,
        0.1006932e-6 * x6 - 2 * x2**2,
        0.7816278e-15 * x7 - x4**2,
        0.1496236e-6 * x8 - x1 * x3,
        0.6194411e-7 * x9 - x1 * x2,
        0.2089296e-14 * x10 - x1 * x2**2,
    ]


def robot_kinematics(x: Float) -> list[Float]:
    """Case 8, a robot's kinematics. Each pair of variables lies on the unit circle."""
    x1, x2, x3, x4, x5, x6, x7, x8 = x.T
    return [
        4.731e-3 * x1 * x3 - 0.3578 * x2 * x3 - 0.1238 * x1 + x7 - 1.637e-3 * x2 - 0.9338 * x4 - 0.3571,
        0.2238 * x1 * x3 + 0.7623 * x2 * x3 + 0.2638 * x1 - x7 - 0.007745 * x2 - 0.6734 * x4 - 0.6022,
        x6 * x8 + 0.3578 * x1 + 4.731e-3 * x2,
        -0.7623 * x1 + 0.2238 * x2 + 0.3461,
        x1**2 + x2**2 - 1,
        x3**2 + x4**2 - 1,
        x5**2 + x6**2 - 1,
        x7**2 + x8**2 - 1,
    ]


def girder(x: Float) -> list[Float]:
    """Case 9: the width b, height h and wall thickness t of a hollow rectangular section."""
    b, h, t = x.T
    inner_b = b - 2 * t
    inner_h = h - 2 * t
    area = b * h - inner_b * inner_h
    second_moment = (b * h * h**2 - inner_b * inner_h * inner_h**2) / 12
    torsion_constant = 2 * t * (h - t) ** 2 * (b - t) ** 2 / (h + b - 2 * t)
    return [area - 165, second_moment - 9369, torsion_constant - 6835]


def power_exponential(x: Float) -> list[Float]:
    """Case 10, with variables in the exponents."""
    x1, x2, x3 = x.T
    return [
        x1**x2 + x2**x1 - 5 * x1 * x2 * x3 - 85,
        x1**3 - x2**x3 - x3**x2 - 60,
        x1**x3 + x3**x1 - x2 - 2,
    ]


def cubic(x: Float) -> list[Float]:
    """Case 11: the real and imaginary parts of (x1 + i x2)^3 = 1 - i."""
    x1, x2 = x.T
    return [
        x1 * (x1**2 - 3 * x2**2) - 1,
        x2 * (3 * x1**2 - x2**2) + 1,
    ]


def floudas(x: Float) -> list[Float]:
    """Case 12. It has more roots outside its box."""
    x1, x2 = x.T
    return [
        0.5 * np.sin(x1 * x2) - 0.25 * x2 / np.pi - 0.5 * x1,
        (1 - 0.25 / np.pi) * (np.exp(2 * x1) - np.e) + np.e * x2 / np.pi - 2 * np.e * x1,
    ]


def _system(
    function: Callable[[Float], Columns],
    *,
    dimension: int,
    box: tuple[ArrayLike, ArrayLike],
    names: Sequence[str] | None = None,
) -> Entry:
    lower, upper = box
    return Entry(kind="system", function=function, dimension=dimension, lower=lower, upper=upper, names=names)


SYSTEMS = {
    "brown": _system(brown, dimension=5, box=(-2, 2)),
    "krzyworzcka": _system(krzyworzcka, dimension=6, box=(-2, 2)),
    "cosine": _system(cosine, dimension=4, box=(-1, 1)),
    "neurophysiology": _system(neurophysiology, dimension=6, box=(-10, 10)),
    "interval": _system(interval, dimension=10, box=(-2, 2)),
    "six_revolute": _system(six_revolute, dimension=8, box=(-10, 10)),
    "combustion": _system(combustion, dimension=10, box=(-10, 10)),
    "robot_kinematics": _system(robot_kinematics, dimension=8, box=(-1, 1)),
    "girder": _system(girder, dimension=3, box=(0, 30), names=["b", "h", "t"]),
    "power_exponential": _system(power_exponential, dimension=3, box=([3, 2, 0.5], [5, 4, 2])),
    "cubic": _system(cubic, dimension=2, box=(-2, 2)),
    "floudas": _system(floudas, dimension=2, box=([0.25, 1.5], [1, 2 * np.pi])),
}
