"""The 12 nonlinear systems of Rizk-Allah (2021), nine of them also in Turgut et al. (2014).

docs/benchmarks.md lists where they depart from the print.
"""

import numpy as np

from .._core.arrays import Float
from ._entry import Entry


def brown(x: Float) -> Float:
    residuals = x + (x.sum(axis=1, keepdims=True) - 6)
    residuals[:, 4] = x.prod(axis=1) - 1
    return residuals


def krzyworzcka(x: Float) -> list[Float]:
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
    return x - np.cos(2 * x - x.sum(axis=1, keepdims=True))


def neurophysiology(x: Float) -> list[Float]:
    x1, x2, x3, x4, x5, x6 = x.T
    s1, s2, s3, s4 = x.T[:4] ** 2
    return [
        s1 + s3 - 1,
        s2 + s4 - 1,
        x5 * s3 * x3 + x6 * s4 * x4,
        x5 * s1 * x1 + x6 * s2 * x2,
        x5 * x1 * s3 + x6 * s4 * x2,
        x5 * s1 * x3 + x6 * s2 * x4,
    ]


# Row i holds a, b, j, k and l of the equation x_i = a + b x_j x_k x_l.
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
_J, _K, _L = _INTERVAL[:, 2:].T.astype(int) - 1


def interval(x: Float) -> Float:
    return x - _INTERVAL[:, 0] - _INTERVAL[:, 1] * x[:, _J] * x[:, _K] * x[:, _L]


# A column per equation; the rows go with the eight products, the eight variables and the constant.
_REVOLUTE = np.array(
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
_LEFT, _RIGHT = np.array([[1, 1, 2, 2, 2, 5, 6, 6], [3, 4, 3, 4, 7, 8, 7, 8]]) - 1


def six_revolute(x: Float) -> Float:
    circles = x[:, :4] ** 2 + x[:, 1:5] ** 2 - 1
    positions = (x[:, _LEFT] * x[:, _RIGHT]) @ _REVOLUTE[:8] + x @ _REVOLUTE[8:16] + _REVOLUTE[16]
    return np.hstack([circles, positions])


def combustion(x: Float) -> list[Float]:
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
    b, h, t = x.T
    inner_b, inner_h = b - 2 * t, h - 2 * t
    return [
        b * h - inner_b * inner_h - 165,
        (b * h * h**2 - inner_b * inner_h * inner_h**2) / 12 - 9369,
        2 * t * (h - t) ** 2 * (b - t) ** 2 / (h + b - 2 * t) - 6835,
    ]


def power_exponential(x: Float) -> list[Float]:
    x1, x2, x3 = x.T
    return [x1**x2 + x2**x1 - 5 * x1 * x2 * x3 - 85, x1**3 - x2**x3 - x3**x2 - 60, x1**x3 + x3**x1 - x2 - 2]


def cubic(x: Float) -> list[Float]:
    x1, x2 = x.T
    return [x1 * (x1**2 - 3 * x2**2) - 1, x2 * (3 * x1**2 - x2**2) + 1]


def floudas(x: Float) -> list[Float]:
    x1, x2 = x.T
    return [
        0.5 * np.sin(x1 * x2) - 0.25 * x2 / np.pi - 0.5 * x1,
        (1 - 0.25 / np.pi) * (np.exp(2 * x1) - np.e) + np.e * x2 / np.pi - 2 * np.e * x1,
    ]


SYSTEMS = {
    entry.function.__name__: entry
    for entry in (
        Entry("system", brown, 5, -2, 2),
        Entry("system", krzyworzcka, 6, -2, 2),
        Entry("system", cosine, 4, -1, 1),
        Entry("system", neurophysiology, 6, -10, 10),
        Entry("system", interval, 10, -2, 2),
        Entry("system", six_revolute, 8, -10, 10),
        Entry("system", combustion, 10, -10, 10),
        Entry("system", robot_kinematics, 8, -1, 1),
        Entry("system", girder, 3, 0, 30, names=["b", "h", "t"]),
        Entry("system", power_exponential, 3, [3, 2, 0.5], [5, 4, 2]),
        Entry("system", cubic, 2, -2, 2),
        Entry("system", floudas, 2, [0.25, 1.5], [1, 2 * np.pi]),
    )
}
