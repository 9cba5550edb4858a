"""The classic functions with a fixed number of variables. F14 to F23 are the numbers in Zhao et al. (2023).

Each takes points of shape (n, d) and returns shape (n,). The constants have their customary letters.
"""

import numpy as np

from ..._core.arrays import Float
from .scalable import sphere

# The holes lie on a 5 x 5 grid with these coordinates, and are numbered with x1 changing fastest.
_FOXHOLE_COORDINATES = np.arange(-32, 33, 16)
_FOXHOLE_NUMBERS = np.arange(1, 26)

_KOWALIK_A = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])

# Hartman's four minima, a row for each: c is the depth, a the steepness and p the centre.
_HARTMAN_C = np.array([1, 1.2, 3, 3.2])
_HARTMAN_3_A = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
_HARTMAN_3_P = (
    np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]) / 1e4
)
_HARTMAN_6_A = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMAN_6_P = np.array(
    [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ]
)

# Shekel's ten minima, a column for each: a is the centre, and 1 / c the depth.
_SHEKEL_A = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
)
_SHEKEL_C = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def foxholes(x: Float) -> Float:
    """F14: 1 / (1/500 + sum_j 1 / (j + (x1 - a_1j)^6 + (x2 - a_2j)^6)), over 25 holes at a_j."""
    squares = (x[:, :, None] - _FOXHOLE_COORDINATES) ** 2
    sixth_powers = squares * squares**2
    along_x1 = sixth_powers[:, 0, None, :]
    along_x2 = sixth_powers[:, 1, :, None]
    denominators = (along_x1 + along_x2).reshape(len(x), len(_FOXHOLE_NUMBERS)) + _FOXHOLE_NUMBERS
    return 1 / (1 / 500 + (1 / denominators).sum(axis=1))


def kowalik(x: Float) -> Float:
    """F15: sum_i (a_i - x1 (b_i^2 + b_i x2) / (b_i^2 + b_i x3 + x4))^2, a fit to 11 measurements."""
    x1, x2, x3, x4 = x.T[:, :, None]
    b = _KOWALIK_B
    fitted = x1 * b * (b + x2) / (b * (b + x3) + x4)
    return sphere(_KOWALIK_A - fitted)


def six_hump_camel(x: Float) -> Float:
    """F16: 4 x1^2 - 2.1 x1^4 + x1^6 / 3 + x1 x2 - 4 x2^2 + 4 x2^4."""
    x1, x2 = x.T
    x1_squared, x2_squared = x.T**2
    terms_of_x1 = x1_squared * (4 - 2.1 * x1_squared + x1_squared**2 / 3)
    terms_of_x2 = 4 * x2_squared * (x2_squared - 1)
    return terms_of_x1 + x1 * x2 + terms_of_x2


def branin(x: Float) -> Float:
    """F17: (x2 - 5.1 x1^2 / (4 pi^2) + 5 x1 / pi - 6)^2 + 10 (1 - 1 / (8 pi)) cos x1 + 10."""
    x1, x2 = x.T
    valley = x2 - 5.1 / (4 * np.pi**2) * x1**2 + 5 / np.pi * x1 - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


def goldstein_price(x: Float) -> Float:
    """F18, whose two factors are polynomials in u = x1 + x2 and in v = 2 x1 - 3 x2."""
    x1, x2 = x.T
    u = x1 + x2
    v = 2 * x1 - 3 * x2
    first_factor = 1 + (u + 1) ** 2 * (19 - 14 * u + 3 * u**2)
    second_factor = 30 + v**2 * (18 - 16 * v + 3 * v**2)
    return first_factor * second_factor


def hartman_3(x: Float) -> Float:
    """F19."""
    return _hartman(x, _HARTMAN_3_A, _HARTMAN_3_P)


def hartman_6(x: Float) -> Float:
    """F20."""
    return _hartman(x, _HARTMAN_6_A, _HARTMAN_6_P)


def _hartman(x: Float, a: Float, p: Float) -> Float:
    """Return -sum_i c_i exp(-sum_j a_ij (x_j - p_ij)^2)."""
    exponents = (a * (x[:, None] - p) ** 2).sum(axis=2)
    return -np.exp(-exponents) @ _HARTMAN_C


def shekel(x: Float, minima: int) -> Float:
    """F21 to F23: -sum_i 1 / (|x - a_i|^2 + c_i), over the first 5, 7 or 10 minima."""
    squared_distances = ((x[:, :, None] - _SHEKEL_A[:, :minima]) ** 2).sum(axis=1)
    return -(1 / (squared_distances + _SHEKEL_C[:minima])).sum(axis=1)


def colville(x: Float) -> Float:
    """Two of Rosenbrock's valleys, in (x1, x2) and in (x3, x4), which x2 and x4 couple."""
    x1, x2, x3, x4 = x.T
    valleys = 100 * (x1**2 - x2) ** 2 + (x1 - 1) ** 2 + (x3 - 1) ** 2 + 90 * (x3**2 - x4) ** 2
    return valleys + 10.1 * ((x2 - 1) ** 2 + (x4 - 1) ** 2) + 19.8 * (x2 - 1) * (x4 - 1)
