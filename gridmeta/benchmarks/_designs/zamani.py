"""The four design problems of Zamani et al. (2021)."""

import numpy as np

from ..._core.arrays import Float
from .._entry import DesignValues

_SQRT_2 = np.sqrt(2)


def spring(x: Float) -> DesignValues:
    """The weight of a coil spring with wire diameter d, mean coil diameter D and N active coils."""
    d, D, N = x.T
    weight = (N + 2) * D * d**2

    deflection = 1 - D**3 * N / (71785 * d**4)
    shear_stress = (4 * D**2 - d * D) / (12566 * d**3 * (D - d)) + 1 / (5108 * d**2) - 1
    surge_frequency = 1 - 140.45 * d / (D**2 * N)
    outer_diameter = (d + D) / 1.5 - 1
    return DesignValues(weight, [deflection, shear_stress, surge_frequency, outer_diameter])


def pressure_vessel(x: Float) -> DesignValues:
    """The cost of a cylinder with hemispherical heads.

    Ts and Th are the thicknesses of shell and head, R the inner radius and L the cylinder's length, in inches.
    """
    Ts, Th, R, L = x.T
    least_volume_in3 = 1_296_000
    most_length_in = 240

    material_cost = 0.6224 * Ts * R * L + 1.7781 * Th * R**2
    welding_cost = Ts**2 * (3.1661 * L + 19.84 * R)
    volume_in3 = np.pi * R**2 * (L + 4 / 3 * R)
    inequalities = [
        0.0193 * R - Ts,
        0.00954 * R - Th,
        1 - volume_in3 / least_volume_in3,
        L / most_length_in - 1,
    ]
    return DesignValues(material_cost + welding_cost, inequalities)


def three_bar_truss(x: Float) -> DesignValues:
    """The volume of a truss whose two outer bars have the area A1, and whose middle bar has A2."""
    A1, A2 = x.T
    length_cm = 100
    P = 2  # the load
    sigma = 2  # the allowed stress, kN/cm^2

    volume = length_cm * (2 * _SQRT_2 * A1 + A2)
    denominator = _SQRT_2 * A1**2 + 2 * A1 * A2
    stresses = [
        P * (_SQRT_2 * A1 + A2) / denominator,
        P * A2 / denominator,
        P / (A1 + _SQRT_2 * A2),
    ]
    return DesignValues(volume, [stress - sigma for stress in stresses])


def welded_beam(x: Float) -> DesignValues:
    """The cost of a cantilever of height t and width b, on a weld of thickness h and length l, in inches."""
    h, l, t, b = x.T  # noqa: E741
    P = 6000  # the load, lb
    L = 14  # the overhang, in
    E = 30e6  # Young's modulus, psi
    G = 12e6  # the shear modulus, psi
    tau_max = 13_600  # psi
    sigma_max = 30_000  # psi
    delta_max = 0.25  # in

    bar_cost = 0.04811 * t * b * (L + l)
    cost = 1.10471 * h**2 * l + bar_cost

    # The shear stress in the weld has a direct part, and a part from the moment M.
    throat_area = _SQRT_2 * h * l
    half_depth_squared = (h + t) ** 2 / 4
    M = P * (L + l / 2)
    R = np.sqrt(l**2 / 4 + half_depth_squared)
    J = 2 * throat_area * (l**2 / 12 + half_depth_squared)
    tau_direct = P / throat_area
    tau_torsion = M * R / J
    tau = np.sqrt(tau_direct**2 + tau_direct * tau_torsion * l / R + tau_torsion**2)

    # The bar's bending stress, deflection and buckling load.
    sigma = 6 * P * L / (b * t**2)
    delta = 4 * P * L**3 / (E * t**3 * b)
    Pc = 4.013 * E * t * b**3 / (6 * L**2) * (1 - t / (2 * L) * np.sqrt(E / (4 * G)))

    inequalities = [
        tau / tau_max - 1,
        sigma / sigma_max - 1,
        h - b,
        0.10471 * h**2 + bar_cost - 5,
        0.125 - h,
        delta - delta_max,
        1 - Pc / P,
    ]
    return DesignValues(cost, inequalities)
