"""The four short design problems of Zhao et al. (2023). The longer ones have files of their own."""

import numpy as np

from ..._core.arrays import Float
from .._entry import DesignValues


def bearing(x: Float) -> DesignValues:
    """The dynamic load capacity of a rolling element bearing, which is to be maximised (Section 4.7).

    Dm is the pitch diameter and Db the balls' diameter, in mm. Z is the number of balls, and fi and fo are
    the curvatures of the inner and outer raceway. The other five variables appear in the inequalities only.
    """
    Dm, Db, Z, fi, fo, KDmin, KDmax, epsilon, e, zeta = x.T
    Z = np.rint(Z)
    D = 160  # the outside diameter, mm
    d = 90  # the bore, mm
    Bw = 30  # the width, mm

    gamma = Db / Dm
    conformity = fi * (2 * fo - 1) / (fo * (2 * fi - 1))
    raceway_ratio = 1.04 * ((1 - gamma) / (1 + gamma)) ** 1.72 * conformity**0.41
    fc = 37.91 * (1 + raceway_ratio ** (10 / 3)) ** -0.3
    fc = fc * gamma**0.3 * (1 - gamma) ** 1.39 / np.cbrt(1 + gamma)
    fc *= (2 * fi / (2 * fi - 1)) ** 0.41
    ball_factor = np.where(Db <= 25.4, Db**1.8, 3.647 * Db**1.4)
    capacity = fc * Z ** (2 / 3) * ball_factor

    # The balls must fit in the assembly angle phi_o, which follows from a triangle with sides u, v and w.
    T = D - d - 2 * Db
    u = (D - d) / 2 - 3 * (T / 4)
    v = D / 2 - T / 4 - Db
    w = d / 2 + T / 4
    phi_o = 2 * np.pi - 2 * np.arccos((u**2 + v**2 - w**2) / (2 * u * v))

    inequalities = [
        Z - 1 - phi_o / (2 * np.arcsin(gamma)),
        KDmin * (D - d) - 2 * Db,
        2 * Db - KDmax * (D - d),
        (0.5 - e) * (D + d) - Dm,
        Dm - (0.5 + e) * (D + d),
        0.5 * (D + d) - Dm,
        epsilon * Db - 0.5 * (D - Dm - Db),
        Bw * zeta - Db,
    ]
    return DesignValues(capacity, inequalities)


def tubular_column(x: Float) -> DesignValues:
    """The cost of a column with mean diameter d and wall thickness t, under compression (Section 4.8)."""
    d, t = x.T
    P = 2500  # the load
    L = 250  # the length
    E = 0.85e6  # Young's modulus
    sigma_y = 500  # the yield stress

    cost = 9.82 * d * t + 2 * d
    share_of_yield_load = P / (np.pi * d * t * sigma_y)
    share_of_buckling_load = 8 * P * L**2 / (np.pi**3 * E * d * t * (d**2 + t**2))
    return DesignValues(cost, [share_of_yield_load - 1, share_of_buckling_load - 1])


def heat_exchanger(x: Float) -> DesignValues:
    """The total area of three exchangers that heat one cold stream (Section 4.9).

    x1 to x3 are the areas, x4 and x5 the cold stream's temperatures between the exchangers, and x6 to x8 the
    outlet temperatures of the hot streams.
    """
    x1, x2, x3, x4, x5, x6, x7, x8 = x.T
    heat_balances = [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
    ]
    heat_transfers = [
        (x1 * (100 - x6) + 833.33252 * x4) / 83333.333 - 1,
        (x2 * (x4 - x7) + 1250 * (x5 - x4)) / 125_000,
        (x3 * (x5 - x8) - 2500 * x5) / 1_250_000 + 1,
    ]
    return DesignValues(x1 + x2 + x3, heat_balances + heat_transfers)


def gear_train(x: Float) -> Float:
    """The squared error in the ratio of four gears with Ta, Tb, Td and Tf teeth (Section 4.10)."""
    Ta, Tb, Td, Tf = np.rint(x.T)
    wanted_ratio = 1 / 6.931
    return (wanted_ratio - Tb * Td / (Ta * Tf)) ** 2
