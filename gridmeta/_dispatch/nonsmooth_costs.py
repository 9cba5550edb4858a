"""What Ipopt cannot take as it is: valve points, fuels, piecewise costs, prohibited zones and nonconvex curves."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError
from .._grid.network.elements import label
from .._grid.operation.capability import CurveLimit
from .._grid.operation.controls import NO_LIMIT, Control
from .._grid.operation.costs import CostCurve, Fuels, Line, Power, ValvePoint
from .._grid.operation.limit_groups import stated_range
from .._grid.operation.limits import TOLERANCE_PU
from .opf import OptimalPowerFlow

# Each valve point is a row of the program. A real unit has a handful, so more than this is a fault in the data.
_MAX_VALVE_POINTS = 200
# A power this near to a zone's edge, relative to its size, counts as on the edge. With less, Ipopt's own
# tolerance would put it inside; with more, the final check might find the zone broken.
_EDGE_TOLERANCE = 1e-7
# A capability curve that is passed by less counts as kept. With more, the final check might find it broken.
_CURVE_TOLERANCE_PU = TOLERANCE_PU / 10


class Span(NamedTuple):
    """A closed range of one power, in MW or Mvar."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    def distance_to(self, power: float) -> float:
        return max(self.low - power, power - self.high, 0.0)


class NonconvexCurve(NamedTuple):
    """A side of a capability curve whose allowed points are no convex set."""

    limit: CurveLimit
    reactive_position: int  # that of the element's Q in `OptimalPowerFlow.powers`
    tolerance_mvar: float


class CurvedPart(NamedTuple):
    """The smooth cost ``constant + linear p + quadratic p^2 + eur sin(rad_per_mw (p - min_p_mw))``."""

    constant: Any = 0.0
    linear: Any = 0.0
    quadratic: Any = 0.0
    eur: Any = 0.0
    rad_per_mw: Any = 0.0
    min_p_mw: Any = 0.0

    def __call__(self, p_mw: Any, sin: Callable[[Any], Any]) -> Any:
        ripple = self.eur * sin(self.rad_per_mw * (p_mw - self.min_p_mw))
        return self.constant + p_mw * (self.linear + self.quadratic * p_mw) + ripple


class NonsmoothCost:
    """The valve points, fuels, piecewise linear cost, prohibited zones and nonconvex curves of one power.

    A corner is an end of the power's range, a valve point, a change of fuel, a corner of the piecewise cost or of a
    curve, or the edge of a zone. Between two corners the cost is concave or prohibited, so its convex envelope runs
    through corners. A curve is relaxed to its convex envelope in the same way.

    Attributes
    ----------
    position : int
        That of the power in `OptimalPowerFlow.powers`.
    curves : list of NonconvexCurve
    corners : ndarray
        The corners that are allowed, rising.
    """

    def __init__(
        self,
        name: str,
        position: int,
        span: Span,
        curve: CostCurve,
        zones: Float,
        curves: list[NonconvexCurve],
    ) -> None:
        self.curves = curves
        self.name = name
        self.position = position
        self.valve = curve.valve
        self.fuels = curve.fuels
        self._piecewise = curve.piecewise
        self._zones = [Span(start, end) for start, end in zones.tolist()]

        candidates = [np.array(span), zones.ravel(), *(own.limit.least.power for own in curves)]
        if self._piecewise is not None:
            candidates.append(self._piecewise.power)
        if self.valve is not None:
            candidates.append(_valve_points(name, self.valve, span))
        if self.fuels is not None:
            candidates += _fuel_corners(name, self.fuels, span)
        points = np.unique(np.concatenate(candidates))
        points = points[(span.low <= points) & (points <= span.high)]
        self.corners: Float = points[[self._zone_around(point) is None for point in points]]
        if not len(self.corners):
            raise InputError(f"{name}: prohibited_zones_mw covers its whole range. Narrow the zones.")

        median_corner = self.corners[len(self.corners) // 2]
        self._edge_tolerance_mw = _EDGE_TOLERANCE * min(span.high - span.low, 1 + abs(median_corner))

    @property
    def whole_span(self) -> Span:
        """From the least allowed power to the greatest."""
        return Span(self.corners[0], self.corners[-1])

    def cost(self, power: Float, with_curved: bool = True) -> Float:
        """Return the cost, without the polynomial. The curved parts are the valve points and the fuels."""
        cost = np.zeros_like(power)
        if self.valve is not None and with_curved:
            cost = cost + self.valve(power)
        if self.fuels is not None and with_curved:
            cost = cost + self.fuels(power)
        if self._piecewise is not None:
            cost = cost + self._piecewise(power)
        return cost

    def envelope(self, span: Span, with_curved: bool = True) -> list[Line]:
        """Return the lines whose maximum is the convex envelope of the cost over the span."""
        points = self._corners_of(span)
        return _lower_hull(points, self.cost(points, with_curved))

    def curve_envelope(self, curve: NonconvexCurve, span: Span) -> list[Line]:
        """Return the lines whose maximum is the convex envelope of a curve's `least` over the span."""
        points = self._corners_of(span)
        return _lower_hull(points, curve.limit.least(points))

    def gap(self, span: Span, powers: Float) -> float:
        """Return by how much the envelope over the span understates the cost, given all of the dispatch's powers.

        It is infinite inside a zone, and beyond a curve.
        """
        power = powers[self.position]
        if self._zone_around(power, self._edge_tolerance_mw) is not None or self._is_beyond_curve(
            span, powers
        ):
            return np.inf
        return float(self.cost(np.array([power]))[0] - _highest_at(self.envelope(span), power))

    def split(self, span: Span, powers: Float) -> list[Span]:
        """Cut out the zone around the power, or cut at a broken curve's corner, a change of fuel or the power."""
        power = powers[self.position]
        cut = self._zone_around(power)
        if cut is None and self._is_beyond_curve(span, powers):
            inner_corners = self._corners_of(span)[1:-1]
            nearest = inner_corners[np.abs(inner_corners - power).argmin()]
            cut = Span(nearest, nearest)
        changes = [mw for mw in self.fuels.changes_mw if span.low < mw < span.high] if self.fuels else []
        if cut is None and changes:
            nearest = min(changes, key=lambda change_mw: abs(change_mw - power))
            cut = Span(nearest, nearest)
        cut = cut or Span(power, power)
        parts = [Span(span.low, cut.low), Span(cut.high, span.high)]
        return [part for part in parts if part.low <= part.high]

    def _corners_of(self, span: Span) -> Float:
        """Return the span's ends, and the corners between them."""
        inner_corners = self.corners[(span.low < self.corners) & (self.corners < span.high)]
        return np.unique([span.low, span.high, *inner_corners])

    def _is_beyond_curve(self, span: Span, powers: Float) -> bool:
        """Return whether the powers pass a curve where its envelope over the span lets them."""
        p_mw = powers[self.position]
        if len(self._corners_of(span)) <= 2:
            return False
        for curve in self.curves:
            understated_mvar = curve.limit.least(p_mw) - _highest_at(self.curve_envelope(curve, span), p_mw)
            excess_mvar = curve.limit.excess_mvar(p_mw, powers[curve.reactive_position])
            if min(understated_mvar, excess_mvar) > curve.tolerance_mvar:
                return True
        return False

    def smooth_piece(self, power: float) -> Span:
        """Return the allowed span between two neighbouring corners, or the lone corner, nearest to the power."""
        pieces = [Span(low, high) for low, high in pairwise(self.corners)]
        pieces += [Span(corner, corner) for corner in self.corners]
        allowed = [piece for piece in pieces if self._zone_around(piece.middle) is None]
        if self.fuels is not None:  # at a change, the piece of the cheaper fuel
            fuel = self.fuels.curve_at(power)
            allowed = [piece for piece in allowed if self.fuels.curve_at(piece.middle) is fuel] or allowed
        return min(allowed, key=lambda piece: piece.distance_to(power))

    def curved_part(self, piece: Span) -> CurvedPart:
        """Return the valve points and the fuel on a smooth piece."""
        curve = CostCurve(valve=self.valve) if self.fuels is None else self.fuels.curve_at(piece.middle)
        part = CurvedPart(curve.constant, curve.linear, curve.quadratic)
        if curve.valve is None:
            return part
        # This sign turns the sine into its absolute value.
        sign = float(np.sign(np.sin(curve.valve.phase_rad(piece.middle))))
        return part._replace(
            eur=sign * curve.valve.eur, rad_per_mw=curve.valve.rad_per_mw, min_p_mw=curve.valve.min_p_mw
        )

    def _zone_around(self, power: float, margin_mw: float = 0.0) -> Span | None:
        """Return the zone that has the power inside it by more than the margin, if there is one."""
        for zone in self._zones:
            if zone.low + margin_mw < power < zone.high - margin_mw:
                return zone
        return None


def _lower_hull(points: Float, values: Float) -> list[Line]:
    """Return the lines whose maximum is the greatest convex function below these values at rising points."""
    if len(points) == 1:
        return [Line(0.0, values[0])]

    # From each point of the lower hull, go on to the farthest of those that the least slope reaches.
    lines = []
    here = 0
    while here < len(points) - 1:
        slopes = (values[here + 1 :] - values[here]) / (points[here + 1 :] - points[here])
        least = slopes.min()
        lines.append(Line(least, values[here] - least * points[here]))
        here += len(slopes) - int(slopes[::-1].argmin())
    return lines


def _highest_at(lines: list[Line], power: float) -> float:
    return max(line.slope * power + line.intercept for line in lines)


def nonsmooth_costs(opf: OptimalPowerFlow) -> list[NonsmoothCost]:
    """Return the non-smooth terms of the powers that some control can change."""
    position_of_control = {control: i for i, control in enumerate(opf.controls.each)}
    curves_of: dict[Power, list[NonconvexCurve]] = {}
    for limit in opf.nonconvex_curves:
        nonconvex = NonconvexCurve(
            limit, opf.position_of[limit.reactive], _CURVE_TOLERANCE_PU * opf.grid.base_mva
        )
        curves_of.setdefault(limit.active, []).append(nonconvex)

    terms = []
    for position, power in enumerate(opf.powers):
        curve = opf.cost.curves[position] if opf.weights.cost else CostCurve()
        is_smooth = curve.valve is None and curve.piecewise is None and curve.fuels is None
        if is_smooth and position not in opf.zones and power not in curves_of:
            continue
        span = _span_of(opf, power, position_of_control.get(Control(power.key, power.row)))
        if span is not None:
            name = label(opf.grid.net, power.table, power.row)
            zones = opf.zones.get(position, np.empty((0, 2)))
            terms.append(NonsmoothCost(name, position, span, curve, zones, curves_of.get(power, [])))
    return terms


def _span_of(opf: OptimalPowerFlow, power: Power, control: int | None) -> Span | None:
    """Return a finite range for a power, which may be the control at this position; None if it is fixed."""
    net = opf.grid.net
    controls = opf.controls
    within_reach = Span(-controls.reach_mw, controls.reach_mw)
    if power.table == "dcline":  # priced at its from end, which differs from the set point by the losses
        return within_reach
    if control is not None:
        return Span(controls.low[control], controls.high[control])
    is_slack = power.table == "ext_grid" or (power.table == "gen" and net.gen["slack"].iat[power.row])
    if is_slack and power.column == "p_mw":
        stated = stated_range(net, power.table, "p_mw")
        bounds = np.array([stated.low[power.row], stated.high[power.row]])
        low, high = np.where(np.abs(bounds) < NO_LIMIT, bounds, within_reach)
        return Span(low, high)
    is_machine_q = power.column == "q_mvar" and power.table in ("gen", "ext_grid")
    follows_voltage = opf.power_dependence.is_dependent[opf.position_of[power]]
    return within_reach if is_machine_q or follows_voltage else None


def _valve_points(name: str, valve: ValvePoint, span: Span) -> Float:
    """Return the zeros of the valve's sine, from the last one before the span to the last one in it."""
    period_mw = np.pi / valve.rad_per_mw
    first, last = np.floor((np.array(span) - valve.min_p_mw) / period_mw)
    if last - first > _MAX_VALVE_POINTS:
        raise InputError(
            f"{name} has over {_MAX_VALVE_POINTS} valve points. Check max_p_mw and valve_rad_per_mw."
        )
    return valve.min_p_mw + period_mw * np.arange(first, last + 1)


def _fuel_corners(name: str, fuels: Fuels, span: Span) -> list[Float]:
    """Return the changes of fuel, and each fuel's valve points within its own part of the span."""
    corners = [np.array(fuels.changes_mw)]
    ends = np.clip([span.low, *fuels.changes_mw, span.high], span.low, span.high)
    for curve, (low, high) in zip(fuels.curves, pairwise(ends), strict=True):
        if curve.valve is not None:
            corners.append(np.maximum(_valve_points(name, curve.valve, Span(low, high)), low))
    return corners
