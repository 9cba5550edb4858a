"""The four design problems of Zamani et al. (2021) and the ten of Zhao et al. (2023).

A limit on a large quantity is divided by its size, so that one tolerance suits all. docs/benchmarks.md lists
where the problems depart from the print.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Float
from ._entry import Entry
from ._trusses import truss10, truss25, truss72
from ._wind_farm import TURBINES, wind_farm

Design = tuple[Float, list[Float]]
_ROOT2 = np.sqrt(2)


def spring(x: Float) -> Design:
    wire, coil, turns = x.T
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def pressure_vessel(x: Float) -> Design:
    shell, head, radius, length = x.T
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    limits = [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000, length / 240 - 1]
    return material + shell**2 * (3.1661 * length + 19.84 * radius), limits


def three_bar_truss(x: Float) -> Design:
    outer, middle = x.T
    stiffness = _ROOT2 * outer**2 + 2 * outer * middle
    return 100 * (2 * _ROOT2 * outer + middle), [
        2 * (_ROOT2 * outer + middle) / stiffness - 2,
        2 * middle / stiffness - 2,
        2 / (outer + _ROOT2 * middle) - 2,
    ]


def welded_beam(x: Float) -> Design:
    weld, joint, height, width = x.T
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    arm2, throat = (weld + height) ** 2 / 4, _ROOT2 * weld * joint
    radius = np.sqrt(joint**2 / 4 + arm2)
    direct = load / throat
    twist = load * (span + joint / 2) * radius / (2 * throat * (joint**2 / 12 + arm2))
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * rigidity))
    bar = 0.04811 * height * width * (span + joint)
    return 1.10471 * weld**2 * joint + bar, [
        np.sqrt(direct**2 + direct * twist * joint / radius + twist**2) / 13_600 - 1,
        6 * load * span / (width * height**2) / 30_000 - 1,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        1 - buckling / load,
    ]


# At a stroke of 100 the linkage can be singular. The force changes fastest there, so the grid is finest.
_STROKE = 99.9999 * (1 - np.linspace(1, 0, 128) ** 2)


def _peak(force: Float) -> Float:
    """Return each column's maximum, refined by a parabola: the grid's own error would make false minima."""
    top, column = force.argmax(axis=0), np.arange(force.shape[1])
    inner = top.clip(1, len(force) - 2)
    left, middle, right = (force[inner + shift, column] for shift in (-1, 0, 1))
    bend = 2 * middle - left - right
    return force[top, column] + (top == inner) * (right - left) ** 2 / (8 * np.where(bend > 0, bend, 1.0))


def robot_gripper(x: Float) -> Design:
    """The objective is the range of the gripping force over the whole stroke."""
    a, b, c, e, f, length, delta = x.T
    run = length - _STROKE[:, None]
    g = np.sqrt(e**2 + run**2)
    cos = np.clip(((a - b) * (a + b) + g**2) / (2 * a * g), -1, 1)
    sin = np.sqrt(1 - cos**2)
    force = 100 * g**2 * sin / (2 * c * (cos * run - e * sin))  # P b sin(alpha + beta) / (2 c cos(alpha))
    ends = g[[0, -1]]
    beta = np.arccos(np.clip(((b - a) * (a + b) + ends**2) / (2 * b * ends), -1, 1))
    opened, closed = 2 * (f + e + c * np.sin(beta - np.arctan2(e, run[[0, -1]]) + delta))
    return _peak(force) + _peak(-force), [
        closed - 50,
        -closed,
        100 - opened,
        opened - 150,
        g[0] - (a + b),
        b - np.hypot(a - e, run[-1]),
        -run[-1],
        np.abs(a - b) - g[-1],  # else the linkage cannot close
    ]


# For each face width in mm, the least and most teeth of a stage per mm of centre distance.
_FACES = np.array([[3.175, 5.715, 8.255, 12.7], [0.945, 0.646, 0.504, 0], [1.812, 0.945, 0.646, 0.504]])
_SIN, _COS = np.sin(np.radians(20)), np.cos(np.radians(20))
_DUTY = 55.9 * 1.5 * 1.6
_MAX_BENDING = 2090 * 0.2 / (0.0167 * _DUTY)
_MAX_CONTACT = (3290 / 464) ** 2 * _SIN * _COS / (0.0334 * _DUTY)


def gearbox(x: Float) -> tuple[Float, Float]:
    """The form of the CEC 2020 real-world suite. Arrays have one row per stage."""
    x = np.rint(np.ascontiguousarray(x.T))
    pinion, gear = x[0:8:2], x[1:8:2]
    width, least, most = _FACES.take(x[8:12].astype(int) - 1, axis=1, mode="clip")
    places = 12.7 * x[12:].reshape(2, 5, -1)  # x and y of the first pinion and the four gears
    centres = np.hypot(*(places[:, 1:] - places[:, :1]))
    pitch = centres / (pinion + gear)  # radius per tooth
    rpm = 5000 * np.cumprod(np.vstack([np.ones(x.shape[1]), pinion / gear]), axis=0)
    # The floor keeps coinciding shafts, which break other limits, from an undefined stress.
    bending = (366_000 / (np.pi * rpm[:4]) + 2 * pitch * pinion) / (4 * width * pinion)
    bending /= np.maximum(pitch, 0.01) ** 2
    reach = [teeth * np.sqrt(_SIN**2 / 4 + 1 / teeth + 1 / teeth**2) for teeth in (pinion, gear)]
    limits = [
        bending / _MAX_BENDING - 1,
        bending * (pinion + gear) / (pinion * gear) / _MAX_CONTACT - 1,
        1.4 * np.pi * _COS + _SIN * (pinion + gear) / 2 - reach[0] - reach[1],
        1 - 2 * pitch * pinion / 25.4,
        1 - 2 * pitch * gear / 25.4,
        *_housing(places[:, [0, 2, 3, 4]], (pinion + 2) * pitch),
        *_housing(places[:, 1:], (gear + 2) * pitch),
        least * pitch - 1,
        1 - most * pitch,
        1 - rpm[4] / 245,
        rpm[4] / 255 - 1,
    ]
    return np.pi / 1000 * (width * pitch**2 * (pinion**2 + gear**2)).sum(axis=0), np.vstack(limits).T


def _housing(places: Float, radius: Float) -> list[Float]:
    return [*((places + radius) / 127 - 1), *((radius - places) / 127)]


def bearing(x: Float) -> Design:
    pitch, ball, count, inner, outer, k_min, k_max, epsilon, e, zeta = x.T
    count, outside, bore = np.rint(count), 160, 90
    ratio, quarter = ball / pitch, (outside - bore - 2 * ball) / 4
    u, v, w = (outside - bore) / 2 - 3 * quarter, outside / 2 - quarter - ball, bore / 2 + quarter
    angle = 2 * np.pi - 2 * np.arccos((u**2 + v**2 - w**2) / (2 * u * v))
    grooves = inner * (2 * outer - 1) / (outer * (2 * inner - 1))
    t = 1.04 * ((1 - ratio) / (1 + ratio)) ** 1.72 * grooves**0.41
    factor = 37.91 * (1 + t ** (10 / 3)) ** -0.3 * ratio**0.3 * (1 - ratio) ** 1.39 / np.cbrt(1 + ratio)
    factor *= (2 * inner / (2 * inner - 1)) ** 0.41
    return factor * count ** (2 / 3) * np.where(ball <= 25.4, ball**1.8, 3.647 * ball**1.4), [
        count - 1 - angle / (2 * np.arcsin(ratio)),
        k_min * (outside - bore) - 2 * ball,
        2 * ball - k_max * (outside - bore),
        (0.5 - e) * (outside + bore) - pitch,
        pitch - (0.5 + e) * (outside + bore),
        0.5 * (outside + bore) - pitch,
        epsilon * ball - 0.5 * (outside - pitch - ball),
        30 * zeta - ball,
    ]


def tubular_column(x: Float) -> Design:
    d, t = x.T
    buckling = 8 * 2500 * 250**2 / (np.pi**3 * 0.85e6 * d * t * (d**2 + t**2))
    return 9.82 * d * t + 2 * d, [2500 / (np.pi * d * t * 500) - 1, buckling - 1]


def heat_exchanger(x: Float) -> Design:
    x1, x2, x3, x4, x5, x6, x7, x8 = x.T
    return x1 + x2 + x3, [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        (x1 * (100 - x6) + 833.33252 * x4) / 83333.333 - 1,
        (x2 * (x4 - x7) + 1250 * (x5 - x4)) / 125_000,
        (x3 * (x5 - x8) - 2500 * x5) / 1_250_000 + 1,
    ]


def gear_train(x: Float) -> Float:
    a, b, d, f = np.rint(x.T)
    return (1 / 6.931 - b * d / (a * f)) ** 2


def _design(
    function: Callable[[Float], Any], names: str, lower: ArrayLike, upper: ArrayLike, best: float, **more: Any
) -> Entry:
    return Entry("design", function, len(names.split()), lower, upper, best, names=names.split(), **more)


def _numbered(pattern: str, count: int) -> str:
    return " ".join(pattern.format(i) for i in range(1, count + 1))


DESIGNS = {
    "spring": _design(spring, "d D N", [0.05, 0.25, 2], [2, 1.3, 15], 0.01266523),
    "pressure_vessel": _design(pressure_vessel, "Ts Th R L", [0, 0, 10, 10], [99, 99, 200, 200], 5885.33277),
    "three_bar_truss": _design(three_bar_truss, "A1 A2", 0, 1, 263.895843),
    "welded_beam": _design(welded_beam, "h l t b", 0.1, [2, 10, 10, 2], 1.7248523),
    "truss10": _design(truss10, _numbered("A{}", 10), 0.1, 35, 5060.8537),
    "truss25": _design(truss25, _numbered("A{}", 8), 0.01, 3.4, 545.16271),
    "truss72": _design(truss72, _numbered("A{}", 16), 0.1, 4, 379.6148),
    "robot_gripper": _design(
        robot_gripper,
        "a b c e f l delta",
        [10, 10, 100, 0, 10, 100, 1],
        [150, 150, 200, 50, 150, 300, 3.14],
        4.289322,
    ),
    "wind_farm": _design(wind_farm, _numbered("x{0} y{0}", TURBINES), 40, 1960, 6343.1053, maximize=True),
    "gearbox": _design(
        gearbox,
        "Np1 Ng1 Np2 Ng2 Np3 Ng3 Np4 Ng4 b1 b2 b3 b4 xp1 xg1 xg2 xg3 xg4 yp1 yg1 yg2 yg3 yg4",
        [7] * 8 + [1] * 14,
        [76] * 8 + [4] * 4 + [9] * 10,
        35.358505,
        integer=True,
    ),
    "bearing": _design(
        bearing,
        "Dm Db Z fi fo KDmin KDmax epsilon e zeta",
        [125, 10.5, 4, 0.515, 0.515, 0.4, 0.6, 0.3, 0.02, 0.6],
        [150, 31.5, 50, 0.6, 0.6, 0.5, 0.7, 0.4, 0.1, 0.85],
        81859.742,
        integer=[2],
        maximize=True,
    ),
    "tubular_column": _design(tubular_column, "d t", [2, 0.2], [14, 0.8], 26.531328),
    "heat_exchanger": _design(
        heat_exchanger,
        _numbered("x{}", 8),
        [100, 1000, 1000] + [10] * 5,
        [10_000] * 3 + [1000] * 5,
        7049.24802,
    ),
    "gear_train": Entry(
        "function", gear_train, 4, 12, 60, 2.700857e-12, integer=True, names=["Ta", "Tb", "Td", "Tf"]
    ),
}
