"""What the elements' power costs: `poly_cost` and `pwl_cost`, read into one CostCurve for each power."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..network.elements import Net, label, numbers, words

PRICED_TABLES = ("gen", "sgen", "ext_grid", "load", "storage", "dcline")
# The columns of poly_cost with the constant, linear and quadratic coefficient of each power.
_COEFFICIENT_COLUMNS = {
    "p_mw": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q_mvar": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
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


class CostCurve(NamedTuple):
    """The cost per hour of one power p, in MW or Mvar.

    ``constant + linear p + quadratic p^2 + piecewise(p) + valve(p) + max over the lines``

    The piecewise linear part has two spellings. `piecewise` takes any shape, and is what a net gives.
    `lines` is for a convex one, and is what a linear program needs; `in_lines` converts.
    """

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    lines: tuple[Line, ...] = ()
    piecewise: PiecewiseLinear | None = None
    valve: ValvePoint | None = None

    def __call__(self, power: Any, sin: Callable[[Any], Any] = np.sin) -> Any:
        """Return the cost of an array of powers, or of a symbol if `sin` is its library's sine."""
        cost = self.constant + power * (self.linear + self.quadratic * power)
        if self.lines:
            cost = cost + _highest([line.slope * power + line.intercept for line in self.lines])
        if self.piecewise is not None:
            cost = cost + self.piecewise(power)
        if self.valve is not None:
            cost = cost + self.valve(power, sin)
        return cost

    @property
    def is_linear(self) -> bool:
        """Whether `constant` and `linear` are all that there is."""
        return not (self.quadratic or self.lines or self.piecewise or self.valve)

    @property
    def is_convex(self) -> bool:
        """Whether each part is convex, so that the cost of a further MW never falls."""
        if self.valve is not None or self.quadratic < 0:
            return False
        if self.piecewise is None:
            return True
        slopes = self.piecewise.slopes
        falls = np.diff(slopes) < -_SLOPE_ROUNDING * np.abs(slopes[1:])
        return not falls.any()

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


def read_cost_curves(net: Net) -> dict[Power, CostCurve]:
    """Return the cost of each power that the net prices, in its element's own sign. Rows of one power add up."""
    curves: dict[Power, CostCurve] = {}
    if len(net.poly_cost):
        _add_polynomials(net, curves)
    if len(net.pwl_cost):
        _add_piecewise(net, curves)
    return curves


def _add_polynomials(net: Net, curves: dict[Power, CostCurve]) -> None:
    """Add the rows of poly_cost, with their valve points."""
    coefficients = {
        column: np.column_stack([numbers(net, "poly_cost", name, 0.0) for name in names])
        for column, names in _COEFFICIENT_COLUMNS.items()
    }
    valve_eur = np.abs(numbers(net, "poly_cost", "valve_eur", 0.0))
    valve_rad_per_mw = np.abs(numbers(net, "poly_cost", "valve_rad_per_mw", 0.0))
    is_finite = np.isfinite(np.column_stack([*coefficients.values(), valve_eur, valve_rad_per_mw]))

    for cost_row, (table, row) in enumerate(_priced_elements(net, "poly_cost")):
        if not is_finite[cost_row].all():
            name = label(net, "poly_cost", cost_row)
            raise InputError(f"{name} has an infinite coefficient. Give a number.")

        active = Power(table, row, "p_mw")
        _add_polynomial(curves, active, coefficients["p_mw"][cost_row])
        if coefficients["q_mvar"][cost_row].any():
            _add_polynomial(curves, Power(table, row, "q_mvar"), coefficients["q_mvar"][cost_row])

        if valve_eur[cost_row] and valve_rad_per_mw[cost_row]:
            min_p_mw = float(numbers(net, table, "min_p_mw")[row])
            if not np.isfinite(min_p_mw):
                raise InputError(f"{label(net, table, row)} has a valve-point cost. Give it a min_p_mw.")
            valve = ValvePoint(float(valve_eur[cost_row]), float(valve_rad_per_mw[cost_row]), min_p_mw)
            _add_valve(curves, active, valve, label(net, table, row))


def _add_valve(curves: dict[Power, CostCurve], power: Power, valve: ValvePoint, name: str) -> None:
    """Ripples of one period add up to one ripple. Others do not."""
    earlier = curves[power].valve
    if earlier is not None:
        if earlier.rad_per_mw != valve.rad_per_mw:
            raise InputError(f"{name} has poly_cost rows that differ in valve_rad_per_mw. Keep one of them.")
        valve = valve._replace(eur=earlier.eur + valve.eur)
    curves[power] = curves[power]._replace(valve=valve)


def _add_polynomial(curves: dict[Power, CostCurve], power: Power, coefficients: Float) -> None:
    constant, linear, quadratic = coefficients.tolist()
    curve = curves.get(power, CostCurve())
    curves[power] = curve._replace(
        constant=curve.constant + constant,
        linear=curve.linear + linear,
        quadratic=curve.quadratic + quadratic,
    )


def _add_piecewise(net: Net, curves: dict[Power, CostCurve]) -> None:
    """Add the rows of pwl_cost."""
    power_types = words(net, "pwl_cost", "power_type")
    for cost_row, (table, row) in enumerate(_priced_elements(net, "pwl_cost")):
        column = "q_mvar" if power_types[cost_row].lower() == "q" else "p_mw"
        power = Power(table, row, column)
        curve = curves.get(power, CostCurve())
        if curve.piecewise is not None:
            raise InputError(f"{label(net, table, row)} has two pwl_cost rows for {column}. Keep one.")
        segments = net.pwl_cost["points"].iat[cost_row]
        piecewise = _from_segments(segments, label(net, "pwl_cost", cost_row))
        curves[power] = curve._replace(piecewise=piecewise)


def _priced_elements(net: Net, cost_table: str) -> list[tuple[str, int]]:
    """Return the table and the row of the element that each row of a cost table prices."""
    tables = words(net, cost_table, "et")
    indices = net[cost_table]["element"].tolist()
    elements = []
    for cost_row, (table, index) in enumerate(zip(tables, indices, strict=True)):
        if table not in PRICED_TABLES or index not in net[table].index:
            raise InputError(
                f"{label(net, cost_table, cost_row)} prices {table} {index}, which is no "
                f"{', '.join(PRICED_TABLES[:-1])} or dcline of this net. Mend or drop the row."
            )
        elements.append((table, int(net[table].index.get_loc(index))))
    return elements


def _from_segments(segments: Any, name: str) -> PiecewiseLinear:
    """Convert pandapower's list of [from, to, slope]."""
    fault = InputError(f"{name}: points is {segments!r}. Give rising, adjoining segments [from, to, slope].")
    try:
        start, end, slope = np.array(segments, dtype=float).T
        are_rising = np.isfinite([start, end, slope]).all() and (start < end).all()
        is_valid = are_rising and np.allclose(start[1:], end[:-1])
    except (TypeError, ValueError, IndexError) as error:
        raise fault from error
    if not is_valid:
        raise fault
    # As in pandapower, the first segment's line passes through zero.
    first_eur = start[0] * slope[0]
    rises_eur = (end - start) * slope
    return PiecewiseLinear(power=np.append(start[0], end), eur=np.cumsum([first_eur, *rises_eur]))
