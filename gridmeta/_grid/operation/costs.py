"""What a power costs: a CostCurve, and its parts."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float

PRICED_TABLES = ("gen", "sgen", "ext_grid", "load", "storage", "dcline")
# A slope may fall by this share and still count as level. With none, rounding would make equal slopes concave.
_SLOPE_ROUNDING = 1e-9


class Power(NamedTuple):
    """The active or reactive power of one element, in the element's own sign."""

    table: str
    row: int  # a position, not an index
    column: str  # "p_mw" or "q_mvar"; of a dcline, at its from end

    @property
    def key(self) -> str:
        """The name of the set point's column, such as "sgen.p_mw"."""
        return f"{self.table}.{self.column}"


def result_key(table: str, column: str) -> str:
    """Return the name of the result column for a table's "p_mw" or "q_mvar". A dcline's also names the end."""
    if table == "dcline":
        return f"dcline.{column.replace('_', '_from_')}"
    return f"{table}.{column}"


class Line(NamedTuple):
    """The cost ``slope * power + intercept``."""

    slope: float
    intercept: float


class PiecewiseLinear(NamedTuple):
    """A cost through the corners (power, eur), continued straight beyond the first and the last.

    With slopes s_k, it is ``eur_0 + s_0 (p - power_0) + sum_k (s_k - s_(k-1)) max(p - power_k, 0)``.
    """

    power: Float  # rising
    eur: Float

    @property
    def slopes(self) -> Float:
        """The slope of each segment."""
        return np.diff(self.eur) / np.diff(self.power)

    def __call__(self, power: Any) -> Any:
        """Return the cost of arrays or symbols. Both have `abs`, and 2 max(x, 0) = abs(x) + x."""
        slopes = self.slopes
        cost = (power - self.power[0]) * slopes[0] + self.eur[0]
        inner_corners = self.power[1:-1].tolist()
        for corner, slope_change in zip(inner_corners, np.diff(slopes).tolist(), strict=True):
            beyond = power - corner
            cost = cost + (abs(beyond) + beyond) * (slope_change / 2)
        return cost


class ValvePoint(NamedTuple):
    """The ripple that a steam turbine's valves add to its cost: ``eur |sin(rad_per_mw (p - min_p_mw))|``."""

    eur: float
    rad_per_mw: float
    min_p_mw: float

    def phase_rad(self, p_mw: Any) -> Any:
        """Return the argument of the sine."""
        return (p_mw - self.min_p_mw) * self.rad_per_mw

    def __call__(self, p_mw: Any, sin: Callable[[Any], Any] = np.sin) -> Any:
        return abs(sin(self.phase_rad(p_mw))) * self.eur


class Fuels(NamedTuple):
    """A cost that follows another curve in each range of the power. It may jump from one to the next.

    Within `margin_mw` of a change the cheaper fuel counts, since an optimum often lies just there, and a power flow
    is not exact. No curve has a rising parabola, so that each is concave between its valve points.
    """

    changes_mw: tuple[float, ...]  # rising; one fewer than the curves
    curves: tuple[CostCurve, ...]
    margin_mw: float

    @property
    def thresholds_mw(self) -> list[float]:
        """The highest power of each fuel but the last, with the margins."""
        thresholds = []
        for change_mw, (below, above) in zip(self.changes_mw, pairwise(self.curves), strict=True):
            is_cheaper_below = below(change_mw) <= above(change_mw)
            thresholds.append(change_mw + (self.margin_mw if is_cheaper_below else -self.margin_mw))
        return thresholds

    def curve_at(self, p_mw: float) -> CostCurve:
        """Return the curve of the fuel that is burnt at this power."""
        return self.curves[np.searchsorted(self.thresholds_mw, p_mw)]

    def __call__(
        self, p_mw: Any, sin: Callable[[Any], Any] = np.sin, where: Callable[..., Any] = np.where
    ) -> Any:
        """Return the cost of arrays, or of symbols if the two functions are their library's."""
        cost = self.curves[0](p_mw, sin)
        for threshold_mw, curve in zip(self.thresholds_mw, self.curves[1:], strict=True):
            cost = where(p_mw <= threshold_mw, cost, curve(p_mw, sin))
        return cost


class CostCurve(NamedTuple):
    """The cost per hour of one power p, in MW or Mvar.

    ``constant + linear p + quadratic p^2 + piecewise(p) + valve(p) + fuels(p) + max over the lines``

    The piecewise linear part has two spellings. `piecewise` takes any shape, and is what a net gives.
    `lines` is for a convex one, and is what a linear program needs; `in_lines` converts.
    """

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    lines: tuple[Line, ...] = ()
    piecewise: PiecewiseLinear | None = None
    valve: ValvePoint | None = None
    fuels: Fuels | None = None

    def __call__(self, power: Any, sin: Callable[[Any], Any] = np.sin) -> Any:
        """Return the cost of an array of powers, or of a symbol if `sin` is its library's sine."""
        cost = self.constant + power * (self.linear + self.quadratic * power)
        if self.lines:
            cost = cost + _highest([line.slope * power + line.intercept for line in self.lines])
        if self.piecewise is not None:
            cost = cost + self.piecewise(power)
        if self.valve is not None:
            cost = cost + self.valve(power, sin)
        if self.fuels is not None:
            cost = cost + self.fuels(power, sin)
        return cost

    @property
    def is_linear(self) -> bool:
        """Whether `constant` and `linear` are all that there is."""
        return not (self.quadratic or self.lines or self.piecewise or self.valve or self.fuels)

    @property
    def is_convex(self) -> bool:
        """Whether each part is convex, so that the cost of a further MW never falls."""
        if self.valve is not None or self.fuels is not None or self.quadratic < 0:
            return False
        if self.piecewise is None:
            return True
        slopes = self.piecewise.slopes
        falls = np.diff(slopes) < -_SLOPE_ROUNDING * np.abs(slopes[1:])
        return not falls.any()

    def with_fuel(self, fuel: CostCurve) -> CostCurve:
        """Return the cost if one of the `fuels` were burnt at every power."""
        return self._replace(
            constant=self.constant + fuel.constant,
            linear=self.linear + fuel.linear,
            quadratic=self.quadratic + fuel.quadratic,
            valve=fuel.valve,
            fuels=None,
        )

    def mean_slope(self, power: float) -> float:
        """Return the cost of a MWh between no output and this one."""
        if not power:
            return self.linear
        idle_cost, running_cost = self(np.array([0.0, power]))
        return float(running_cost - idle_cost) / power

    def in_lines(self) -> CostCurve:
        """Return the same convex cost with `lines` in place of `piecewise`. One line joins the polynomial."""
        if not self.is_convex:
            raise ValueError("Only a convex cost is the highest of its lines.")
        if self.piecewise is None:
            return self
        slopes = self.piecewise.slopes
        intercepts = self.piecewise.eur[:-1] - slopes * self.piecewise.power[:-1]
        lines = tuple(map(Line, slopes.tolist(), intercepts.tolist()))
        if len(lines) > 1:
            return self._replace(lines=lines, piecewise=None)
        (line,) = lines
        return CostCurve(self.constant + line.intercept, self.linear + line.slope, self.quadratic)

    def flipped(self) -> CostCurve:
        """Return the cost as a function of -p: of a load's power into the network, for instance."""
        lines = tuple(Line(-line.slope, line.intercept) for line in self.lines)
        curve = self._replace(linear=-self.linear, lines=lines)
        if self.piecewise is not None:
            mirrored = PiecewiseLinear(-self.piecewise.power[::-1], self.piecewise.eur[::-1])
            curve = curve._replace(piecewise=mirrored)
        if self.valve is not None:
            curve = curve._replace(valve=self.valve._replace(min_p_mw=-self.valve.min_p_mw))
        return curve


def _highest(values: list[Any]) -> Any:
    """Return the element-wise maximum of arrays or of symbols."""
    if isinstance(values[0], np.ndarray | float):
        return np.max(values, axis=0)
    highest = values[0]
    for value in values[1:]:
        highest = (highest + value + abs(highest - value)) / 2
    return highest
