"""Costs, prohibited zones and capability curves, each replaced by its convex envelope."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._grid.network.elements import flags
from ..._grid.operation.capability import CURVE_TABLES, read_curves
from ..._grid.operation.costs import CostCurve, Power
from ..._grid.operation.limits import TOLERANCE_PU
from ..._programs.affine import Affine
from ..._programs.conic import ConicBuilder
from ..nonsmooth_costs import Span
from ..opf import OptimalPowerFlow

# A convex parabola under valve points or across zones is sampled in this many steps, which understates it by a
# 250,000th of its rise. Each sample is a variable.
_PARABOLA_STEPS = 250
# Over a range with more valve points than this, their ripple is dropped. It is never negative.
_MOST_VALVE_POINTS = 200


class Outline(NamedTuple):
    """Points whose convex hull reaches below a function of one power, wherever that power is allowed."""

    power: Float
    value: Float


def add_costs(builder: ConicBuilder, opf: OptimalPowerFlow, powers: Affine, unit_mw: float) -> None:
    """Add the weighted cost of `opf.powers` to the objective, and keep each within the hull of its allowed values."""
    weight = opf.weights.cost
    curves = opf.cost.curves if weight else [CostCurve()] * len(opf.powers)
    known = builder.range_of(powers)
    tolerance_mw = TOLERANCE_PU * opf.grid.base_mva
    quadratic = np.zeros(len(curves))
    outlines = {}
    for position, curve in enumerate(curves):
        zones = opf.zones.get(position, np.empty((0, 2))) + np.array([tolerance_mw, -tolerance_mw])
        span = Span(known.low[position], known.high[position])
        # Beside a part that is not convex, a parabola is sampled with it, since the envelope of their sum is the
        # higher one. But where the net states no limits, the samples would lie too far apart.
        is_sampled = (len(zones) or not curve.is_convex) and span.high - span.low <= opf.controls.reach_mw
        if curve.quadratic > 0 and not is_sampled:
            quadratic[position] = curve.quadratic
        rest = curve._replace(constant=0.0, linear=0.0, quadratic=curve.quadratic - quadratic[position])
        if len(zones) or not rest.is_linear:
            outlines[position] = cost_outline(rest, zones, span)

    linear = np.array([curve.linear for curve in curves])
    constant = np.array([curve.constant for curve in curves])
    builder.add_cost((powers * linear + constant) * weight)
    curved = np.flatnonzero(quadratic)
    builder.add_squares("parabolas", powers[curved], weight * quadratic[curved], unit_mw)
    if outlines:
        builder.add_cost(
            _add_hulls(builder, powers[np.array(list(outlines))], list(outlines.values())) * weight
        )


def cost_outline(curve: CostCurve, zones: Float, span: Span) -> Outline:
    """Return the outline of a cost over a span, less the zones.

    Between two corners all of the cost is concave but a rising parabola, and so lies above its chord.
    The parabola ``a p^2`` lies at most ``a h^2 / 4`` below a chord of length h.
    """
    corners = [np.array(span), zones.ravel()]
    if curve.piecewise is not None:
        corners.append(curve.piecewise.power)
    valve = curve.valve
    if valve is not None:
        period_mw = np.pi / valve.rad_per_mw
        first, last = np.floor((np.array(span) - valve.min_p_mw) / period_mw)
        if last - first > _MOST_VALVE_POINTS:
            curve = curve._replace(valve=None)
        else:
            corners.append(valve.min_p_mw + period_mw * np.arange(first, last + 1))
    sag = 0.0
    if curve.quadratic > 0:
        corners.append(np.linspace(span.low, span.high, _PARABOLA_STEPS + 1))
        sag = curve.quadratic * ((span.high - span.low) / _PARABOLA_STEPS) ** 2 / 4

    power = np.unique(np.clip(np.concatenate(corners), span.low, span.high))
    is_prohibited = ((zones[:, :1] < power) & (power < zones[:, 1:])).any(axis=0)
    allowed = power[~is_prohibited]
    return Outline(allowed, curve(allowed) - sag)


def curved_powers(opf: OptimalPowerFlow) -> list[Power]:
    """Return the active powers of the elements that are held to a capability curve."""
    net = opf.grid.net
    powers = []
    for table in CURVE_TABLES:
        applies = (opf.grid.nodes_of(table) >= 0) & (flags(net, table, "controllable") | (table == "gen"))
        powers += [Power(table, row, "p_mw") for row in read_curves(net, table) if applies[row]]
    return powers


def add_capability_curves(
    builder: ConicBuilder, opf: OptimalPowerFlow, powers: list[Power], p_mw: Affine, q_mvar: Affine
) -> None:
    """Keep the elements of `curved_powers` within the hulls of their curves, as the net states them."""
    curves = {table: read_curves(opf.grid.net, table) for table in CURVE_TABLES}
    known = builder.range_of(p_mw)
    elements = []
    signs = []
    outlines = []
    for element, power in enumerate(powers):
        curve = curves[power.table][power.row]
        ends = np.array([known.low[element], known.high[element]])
        is_within = (ends[0] <= curve.p_mw) & (curve.p_mw <= ends[1])
        corners = np.append(ends, curve.p_mw[is_within])
        for sign, side in ((1.0, curve.low_mvar), (-1.0, curve.high_mvar)):
            if np.isfinite(side[0]):
                limits = np.append(np.interp(ends, curve.p_mw, side), side[is_within])
                elements.append(element)
                signs.append(sign)
                outlines.append(Outline(corners, sign * limits))
    if outlines:
        chosen = np.array(elements)
        room_mvar = q_mvar[chosen] * signs - _add_hulls(builder, p_mw[chosen], outlines)
        builder.add_rows("curves", room_mvar, low=0.0, tolerance=TOLERANCE_PU * opf.grid.base_mva)


def _add_hulls(builder: ConicBuilder, powers: Affine, outlines: list[Outline]) -> Affine:
    """Make each power a weighted mean of its outline's powers, and return the same mean of the outline's values."""
    count = len(outlines)
    owner = np.repeat(np.arange(count), [len(outline.power) for outline in outlines])
    points = Outline._make(np.concatenate(field) for field in zip(*outlines, strict=True))
    weights = builder.add_variables("hulls", len(owner), low=0.0, high=1.0)
    builder.add_rows("hulls", weights, low=0.0)
    builder.add_rows("hulls", weights.summed_at(owner, count), low=1.0, high=1.0)
    builder.add_rows("hulls", (weights * points.power).summed_at(owner, count) - powers, low=0.0, high=0.0)
    return (weights * points.value).summed_at(owner, count)
