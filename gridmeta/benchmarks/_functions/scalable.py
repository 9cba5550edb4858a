"""The classic functions that take any number of variables. F1 to F13 are the numbers in Zhao et al. (2023).

Each takes points of shape (n, d) and returns shape (n,). Sums and products run over the variables i = 1..d.
"""

import numpy as np

from ..._core.arrays import Float

# The multipliers of the SplitMix64 generator, which spread each bit of a number over all the others.
_HASH_MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xBF58476D1CE4E5B9)

SCHWEFEL_BOUND = 500
# The weight of the squared distance beyond that bound, which keeps the mirrored valleys above the optimum.
_SCHWEFEL_PENALTY = 1e-4


def sphere(x: Float) -> Float:
    """F1: sum x_i^2."""
    return np.einsum("ij,ij->i", x, x)


def schwefel_2_22(x: Float) -> Float:
    """F2: sum |x_i| + prod |x_i|."""
    size = np.abs(x)
    return size.sum(axis=1) + size.prod(axis=1)


def schwefel_1_2(x: Float) -> Float:
    """F3: sum (x_1 + ... + x_i)^2."""
    return sphere(x.cumsum(axis=1))


def schwefel_2_21(x: Float) -> Float:
    """F4: max |x_i|."""
    return np.abs(x).max(axis=1)


def rosenbrock(x: Float) -> Float:
    """F5: the sum over i < d of 100 (x_(i+1) - x_i^2)^2 + (x_i - 1)^2."""
    current = x[:, :-1]
    following = x[:, 1:]
    return 100 * sphere(following - current**2) + sphere(current - 1)


def step(x: Float) -> Float:
    """F6: sum floor(x_i + 0.5)^2."""
    return sphere(np.floor(x + 0.5))


def quartic(x: Float) -> Float:
    """F7: sum i x_i^4, plus noise in [0, 1)."""
    i = np.arange(1.0, x.shape[1] + 1)
    fourth_powers = (x * x) ** 2
    return fourth_powers @ i + _noise(x)


def _noise(x: Float) -> Float:
    """Return a hash of each point in [0, 1): noise that leaves a seeded run repeatable."""
    bits = (x + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    # With its position added, a value hashes differently in each coordinate.
    bits = bits + np.arange(1, x.shape[1] + 1, dtype=np.uint64)
    for multiplier in _HASH_MULTIPLIERS:
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(multiplier)
    top_53_bits = bits.sum(axis=1) >> np.uint64(11)
    return top_53_bits / 2.0**53


def schwefel(x: Float) -> Float:
    """F8: -sum x_i sin(sqrt |x_i|)."""
    # The valleys deepen beyond the bounds, where a shift would reach them: mirror and penalise that part.
    beyond = np.maximum(np.abs(x) - SCHWEFEL_BOUND, 0)
    mirrored = x - 2 * np.copysign(beyond, x)
    terms = mirrored * np.sin(np.sqrt(np.abs(mirrored)))
    return _SCHWEFEL_PENALTY * sphere(beyond) - terms.sum(axis=1)


def rastrigin(x: Float) -> Float:
    """F9: sum (x_i^2 - 10 cos(2 pi x_i) + 10)."""
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)


def ackley(x: Float) -> Float:
    """F10: 20 - 20 exp(-0.2 sqrt(mean x_i^2)) + e - exp(mean cos(2 pi x_i))."""
    root_mean_square = np.sqrt(sphere(x) / x.shape[1])
    mean_cosine = np.cos(2 * np.pi * x).mean(axis=1)
    return 20 * (1 - np.exp(-0.2 * root_mean_square)) + (np.e - np.exp(mean_cosine))


def griewank(x: Float) -> Float:
    """F11: sum x_i^2 / 4000 - prod cos(x_i / sqrt i) + 1."""
    i = np.arange(1, x.shape[1] + 1)
    return sphere(x) / 4000 - np.cos(x / np.sqrt(i)).prod(axis=1) + 1


def penalized(x: Float) -> Float:
    """F12, the first penalised function.

    With y = 1 + (x + 1) / 4 and s_i = 10 sin^2(pi y_i)::

        pi / d (s_1 + sum_(i<d) (y_i - 1)^2 (1 + s_(i+1)) + (y_d - 1)^2) + sum u(x_i, 10, 100, 4)
    """
    y = 1 + (x + 1) / 4
    sines = 10 * np.sin(np.pi * y) ** 2
    squares = (y - 1) ** 2
    coupled = (squares[:, :-1] * (1 + sines[:, 1:])).sum(axis=1)
    return np.pi / x.shape[1] * (sines[:, 0] + coupled + squares[:, -1]) + _penalty(x, a=10)


def penalized_2(x: Float) -> Float:
    """F13, the second penalised function.

    With s_i = sin^2(3 pi x_i)::

        0.1 (s_1 + sum_(i<d) (x_i - 1)^2 (1 + s_(i+1)) + (x_d - 1)^2 (1 + sin^2(2 pi x_d)))
        + sum u(x_i, 5, 100, 4)
    """
    sines = np.sin(3 * np.pi * x) ** 2
    squares = (x - 1) ** 2
    coupled = (squares[:, :-1] * (1 + sines[:, 1:])).sum(axis=1)
    last = squares[:, -1] * (1 + np.sin(2 * np.pi * x[:, -1]) ** 2)
    return 0.1 * (sines[:, 0] + coupled + last) + _penalty(x, a=5)


def _penalty(x: Float, a: float) -> Float:
    """Return sum u(x_i, a, 100, 4), where u is 100 (|x_i| - a)^4 beyond +-a and 0 within."""
    beyond = np.maximum(np.abs(x) - a, 0)
    return 100 * sphere(beyond**2)


def schaffer(x: Float) -> Float:
    """0.5 + (sin^2 r - 0.5) / (1 + 0.001 r^2)^2, where r is the distance from the origin."""
    r_squared = sphere(x)
    return 0.5 + (np.sin(np.sqrt(r_squared)) ** 2 - 0.5) / (1 + 0.001 * r_squared) ** 2


def dropwave(x: Float) -> Float:
    """-(1 + cos(12 r)) / (2 + 0.5 r^2), where r is the distance from the origin."""
    r_squared = sphere(x)
    return -(1 + np.cos(12 * np.sqrt(r_squared))) / (2 + 0.5 * r_squared)
