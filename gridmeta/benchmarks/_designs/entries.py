"""The variables, boxes and best known values of the design problems."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from ..._core.arrays import Float
from .._entry import DesignValues, Entry
from .gearbox import gearbox
from .robot_gripper import robot_gripper
from .trusses import truss10, truss25, truss72
from .wind_farm import TURBINES, wind_farm
from .zamani import pressure_vessel, spring, three_bar_truss, welded_beam
from .zhao import bearing, gear_train, heat_exchanger, tubular_column

# The name of each variable, with its lower and upper bound.
Variables = dict[str, tuple[float, float]]


def _design(
    function: Callable[[Float], DesignValues],
    variables: Variables,
    *,
    best: float,
    integer: ArrayLike | None = None,
    maximize: bool = False,
) -> Entry:
    return Entry(
        kind="design",
        function=function,
        dimension=len(variables),
        names=list(variables),
        lower=[lower for lower, _ in variables.values()],
        upper=[upper for _, upper in variables.values()],
        integer=integer,
        maximize=maximize,
        best=best,
    )


def _numbered(prefixes: list[str], count: int, bounds: tuple[float, float]) -> Variables:
    """Return variables that share their bounds: x1, y1, x2, y2 and so on for the prefixes x and y."""
    return {f"{prefix}{number}": bounds for number in range(1, count + 1) for prefix in prefixes}


_GRIPPER_VARIABLES: Variables = {
    "a": (10, 150),
    "b": (10, 150),
    "c": (100, 200),
    "e": (0, 50),
    "f": (10, 150),
    "l": (100, 300),
    "delta": (1, 3.14),
}
_GEARBOX_VARIABLES: Variables = {
    **_numbered(["Np", "Ng"], 4, (7, 76)),
    **_numbered(["b"], 4, (1, 4)),
    "xp1": (1, 9),
    **_numbered(["xg"], 4, (1, 9)),
    "yp1": (1, 9),
    **_numbered(["yg"], 4, (1, 9)),
}
_BEARING_VARIABLES: Variables = {
    "Dm": (125, 150),
    "Db": (10.5, 31.5),
    "Z": (4, 50),
    "fi": (0.515, 0.6),
    "fo": (0.515, 0.6),
    "KDmin": (0.4, 0.5),
    "KDmax": (0.6, 0.7),
    "epsilon": (0.3, 0.4),
    "e": (0.02, 0.1),
    "zeta": (0.6, 0.85),
}
_HEAT_EXCHANGER_VARIABLES: Variables = {
    "x1": (100, 10_000),
    "x2": (1000, 10_000),
    "x3": (1000, 10_000),
    "x4": (10, 1000),
    "x5": (10, 1000),
    "x6": (10, 1000),
    "x7": (10, 1000),
    "x8": (10, 1000),
}

DESIGNS = {
    "spring": _design(spring, {"d": (0.05, 2), "D": (0.25, 1.3), "N": (2, 15)}, best=0.01266523),
    "pressure_vessel": _design(
        pressure_vessel,
        {"Ts": (0, 99), "Th": (0, 99), "R": (10, 200), "L": (10, 200)},
        best=5885.33277,
    ),
    "three_bar_truss": _design(three_bar_truss, {"A1": (0, 1), "A2": (0, 1)}, best=263.895843),
    "welded_beam": _design(
        welded_beam,
        {"h": (0.1, 2), "l": (0.1, 10), "t": (0.1, 10), "b": (0.1, 2)},
        best=1.7248523,
    ),
    "truss10": _design(truss10, _numbered(["A"], 10, (0.1, 35)), best=5060.8537),
    "truss25": _design(truss25, _numbered(["A"], 8, (0.01, 3.4)), best=545.16271),
    "truss72": _design(truss72, _numbered(["A"], 16, (0.1, 4)), best=379.6148),
    "robot_gripper": _design(robot_gripper, _GRIPPER_VARIABLES, best=4.289322),
    "wind_farm": _design(
        wind_farm,
        _numbered(["x", "y"], TURBINES, (40, 1960)),
        best=6343.1053,
        maximize=True,
    ),
    "gearbox": _design(gearbox, _GEARBOX_VARIABLES, best=35.358505, integer=True),
    "bearing": _design(
        bearing,
        _BEARING_VARIABLES,
        best=81859.742,
        integer=[name == "Z" for name in _BEARING_VARIABLES],
        maximize=True,
    ),
    "tubular_column": _design(tubular_column, {"d": (2, 14), "t": (0.2, 0.8)}, best=26.531328),
    "heat_exchanger": _design(heat_exchanger, _HEAT_EXCHANGER_VARIABLES, best=7049.24802),
    "gear_train": Entry(
        kind="function",  # it has no inequalities
        function=gear_train,
        dimension=4,
        names=["Ta", "Tb", "Td", "Tf"],
        lower=12,
        upper=60,
        integer=True,
        best=2.700857e-12,
    ),
}
