"""Capability curves: reactive limits that depend on the active power."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError
from ..network.elements import Net, flags, label, numbers, words
from ..network.validate import blame
from .costs import CostCurve, Line, PiecewiseLinear, Power

CURVE_TABLES = ("gen", "sgen")
# A vertical step becomes a ramp over this share of the curve's width. A steeper one is hard on Ipopt, and a
# flatter one cuts off more of what is allowed.
_STEP_WIDTH = 1e-6


class CapabilityCurve(NamedTuple):
    """The least and the most Q at rising values of P: straight between them and level beyond, as in runpp.

    A side without a limit is infinite throughout.
    """

    p_mw: Float
    low_mvar: Float
    high_mvar: Float

    def low_at(self, p_mw: Any) -> Any:
        """Return the least Q at a P, or at an array of them."""
        return self._at(p_mw, self.low_mvar)

    def high_at(self, p_mw: Any) -> Any:
        """Return the most Q at a P, or at an array of them."""
        return self._at(p_mw, self.high_mvar)

    def _at(self, p_mw: Any, side: Float) -> Any:
        return side[0] if np.isinf(side[0]) else np.interp(p_mw, self.p_mw, side)


def has_curve(net: Net, table: str) -> Bool:
    """Return whether each row is in service and has a capability curve that runpp would read."""
    if table not in CURVE_TABLES or "q_capability_characteristic" not in net:
        return np.zeros(len(net[table]), bool)
    return flags(net, table, "reactive_capability_curve") & flags(net, table, "in_service")


def read_curves(net: Net, table: str) -> dict[int, CapabilityCurve]:
    """Return the curve of each row that has one. A side that a curve leaves empty comes from the columns."""
    rows = np.flatnonzero(has_curve(net, table)).tolist()
    if not rows:
        return {}
    curve_ids = numbers(net, table, "id_q_capability_characteristic")
    column_low = numbers(net, table, "min_q_mvar", -np.inf)
    column_high = numbers(net, table, "max_q_mvar", np.inf)
    curves = {}
    for row in rows:
        name = label(net, table, row)
        p_mw, low, high = _points(net, curve_ids[row], name)
        low = low if np.isfinite(low).any() else np.full(len(p_mw), column_low[row])
        high = high if np.isfinite(high).any() else np.full(len(p_mw), column_high[row])
        has_gap = any(np.isfinite(side).any() and not np.isfinite(side).all() for side in (low, high))
        if has_gap or not np.isfinite(p_mw).all() or (np.diff(p_mw) < 0).any():
            raise InputError(f"{name}: its capability curve has a gap, or a falling p_mw. Mend its points.")
        curves[row] = CapabilityCurve(p_mw, low, high)
    return curves


def _points(net: Net, curve_id: float, name: str) -> CapabilityCurve:
    """Return a curve as runpp has it."""
    characteristics = net.q_capability_characteristic
    if curve_id not in characteristics.index:
        raise InputError(
            f"{name}: net.q_capability_characteristic has no curve {curve_id:g}. "
            "Add it, or set reactive_capability_curve to False."
        )
    low = characteristics.at[curve_id, "q_min_characteristic"]
    high = characteristics.at[curve_id, "q_max_characteristic"]
    return CapabilityCurve(_floats(high.x_vals), _floats(low.y_vals), _floats(high.y_vals))


def _floats(values: Any) -> Float:
    return np.asarray(values, dtype=float)


def notes_on_curves(net: Net) -> Iterator[str]:
    """Yield where a curve is not applied as its columns suggest."""
    for table in CURVE_TABLES:
        is_stepped = has_curve(net, table) & (words(net, table, "curve_style") == "constantYValue")
        remark = "the capability curve runs straight between its points, as in runpp, despite its curve_style"
        yield from blame(net, table, is_stepped, remark)
    is_fixed = has_curve(net, "sgen") & ~flags(net, "sgen", "controllable")
    yield from blame(net, "sgen", is_fixed, "not controllable, so the capability curve is not applied")


class CurveLimit(NamedTuple):
    """One side of a capability curve, over the range that P can take: ``sign Q >= least(P)``, in Mvar.

    For the lower side, sign is 1 and `least` is the curve. For the upper one, both are negated.
    """

    name: str
    active: Power
    sign: float
    least: PiecewiseLinear

    @property
    def reactive(self) -> Power:
        return self.active._replace(column="q_mvar")

    @property
    def is_convex(self) -> bool:
        """Whether the allowed points are those within all of the segments' lines."""
        return CostCurve(piecewise=self.least).is_convex

    @property
    def nonconvex_corners_mw(self) -> Float:
        """The powers that cut this limit into convex pieces."""
        return self.least.power[1:-1][np.diff(self.least.slopes) < 0]

    def lines(self) -> tuple[Line, ...]:
        """Return the lines of a convex limit: ``sign Q >= slope P + intercept`` for each."""
        curve = CostCurve(piecewise=self.least).in_lines()
        return curve.lines or (Line(curve.linear, curve.constant),)

    def convex_inside(self) -> "CurveLimit":
        """Return this limit if it is convex; otherwise a straight one that allows less, but as much at full power."""
        if self.is_convex:
            return self
        p_mw, least = self.least
        slope = ((least[-1] - least[:-1]) / (p_mw[-1] - p_mw[:-1])).min()
        ends_mw = p_mw[[0, -1]]
        return self._replace(least=PiecewiseLinear(ends_mw, least[-1] + slope * (ends_mw - p_mw[-1])))

    def excess_mvar(self, p_mw: Any, q_mvar: Any) -> Any:
        """Return by how much the limit is passed, for arrays or symbols; negative where it holds."""
        return self.least(p_mw) - q_mvar * self.sign


def curve_limits(
    name: str, active: Power, curve: CapabilityCurve, low_mw: float, high_mw: float, margin_mvar: float
) -> Iterator[CurveLimit]:
    """Yield the sides of an element's curve between two powers, moved inwards by a margin.

    A side that stays at the curve's outermost Q is left out, since the plain range of Q keeps it.
    """
    for side, sign, q_mvar in (("min", 1.0, curve.low_mvar), ("max", -1.0, curve.high_mvar)):
        if np.isinf(q_mvar[0]):
            continue
        least = _between(_without_steps(curve.p_mw, sign * q_mvar), low_mw, high_mw)
        if least.eur.max() > (sign * q_mvar).min():
            yield CurveLimit(
                f"{name} {side} q_mvar", active, sign, least._replace(eur=least.eur + margin_mvar)
            )


def _without_steps(p_mw: Float, least: Float) -> PiecewiseLinear:
    """Turn each vertical step of a lower limit into a steep ramp, on the side that allows less."""
    p_mw = p_mw.copy()
    width_mw = _STEP_WIDTH * max(np.ptp(p_mw), 1.0)
    for point in np.flatnonzero(np.diff(p_mw) == 0):
        if least[point + 1] > least[point]:
            p_mw[point] -= width_mw
        else:
            p_mw[point + 1] += width_mw
    order = np.argsort(p_mw, kind="stable")
    return PiecewiseLinear(p_mw[order], least[order])


def _between(whole: PiecewiseLinear, low_mw: float, high_mw: float) -> PiecewiseLinear:
    """Return the part between two powers, which may be infinite or equal, of a curve that is level beyond."""
    if low_mw == high_mw:
        level = np.interp(low_mw, whole.power, whole.eur)
        return PiecewiseLinear(np.array([low_mw, low_mw + 1]), np.array([level, level]))
    first = low_mw if np.isfinite(low_mw) else min(whole.power[0], high_mw) - 1
    last = high_mw if np.isfinite(high_mw) else max(whole.power[-1], first) + 1
    inner = whole.power[(first < whole.power) & (whole.power < last)]
    corners = np.unique([first, *inner, last])
    return PiecewiseLinear(corners, np.interp(corners, whole.power, whole.eur))
