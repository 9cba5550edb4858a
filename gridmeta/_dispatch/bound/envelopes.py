"""Costs, emissions, prohibited zones and capability curves, each replaced by its convex envelope."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._grid.network.elements import flags
from ..._grid.operation.capability import CURVE_TABLES, read_curves
from ..._grid.operation.costs import CostCurve, Fuels, Power
from ..._grid.operation.emission import EmissionCurve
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
# Likewise an exponential whose exponent can pass this. Its values would swamp all others in the program.
_LARGEST_EXPONENT = 15


class Outline(NamedTuple):
    """Points whose convex hull reaches below a function of one power, wherever that power is allowed."""

    power: Float
    value: Float


def add_costs(builder: ConicBuilder, opf: OptimalPowerFlow, powers: Affine, unit_mw: float) -> None:
    """Add the weighted cost of `opf.powers` to the objective, and keep each within the hull of its allowed values."""
    curves = opf.cost.curves if opf.weights.cost else [CostCurve()] * len(opf.powers)
    _add_curves(builder, opf, curves, opf.weights.cost, powers, unit_mw)


def add_emissions(builder: ConicBuilder, opf: OptimalPowerFlow, powers: Affine, unit_mw: float) -> None:
    """Add the weighted emission of `opf.powers` to the objective."""
    _add_curves(builder, opf, opf.emission.polynomials.curves, opf.weights.emission, powers, unit_mw)
    known = builder.range_of(powers)
    outlines = {}
    for position, curve in opf.emission.exponentials.items():
        span = Span(known.low[position], known.high[position])
        if abs(curve.exp_rate) * max(map(abs, span)) <= _LARGEST_EXPONENT:
            outlines[position] = exponential_outline(curve, span)
    _add_outlines(builder, powers, outlines, opf.weights.emission)


def _add_curves(
    builder: ConicBuilder,
    opf: OptimalPowerFlow,
    curves: list[CostCurve],
    weight: float,
    powers: Affine,
    unit_mw: float,
) -> None:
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
    _add_outlines(builder, powers, outlines, weight)


def _add_outlines(builder: ConicBuilder, powers: Affine, outlines: dict[int, Outline], weight: float) -> None:
    """Add the hulls of some powers' outlines to the objective."""
    if outlines:
        values = _add_hulls(builder, powers[np.array(list(outlines))], list(outlines.values()))
        builder.add_cost(values * weight)


def exponential_outline(curve: EmissionCurve, span: Span) -> Outline:
    """Return the outline of an emission's exponential over a span.

    Over a step that changes the exponent by h, a chord is at most ``1 + h^2 exp(h) / 8`` times the function.
    """
    power = np.linspace(span.low, span.high, _PARABOLA_STEPS + 1)
    step = abs(curve.exp_rate) * (span.high - span.low) / _PARABOLA_STEPS
    return Outline(
        power, curve.exp_factor * np.exp(curve.exp_rate * power) / (1 + step**2 * np.exp(step) / 8)
    )


def cost_outline(curve: CostCurve, zones: Float, span: Span) -> Outline:
    """Return the outline of a cost over a span, less the zones.

    Between two corners all of the cost is concave but a rising parabola, and so lies above its chord.
    The parabola ``a p^2`` lies at most ``a h^2 / 4`` below a chord of length h.
    """
    if curve.fuels is not None:
        return _outline_of_fuels(curve, curve.fuels, zones, span)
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


def _outline_of_fuels(curve: CostCurve, fuels: Fuels, zones: Float, span: Span) -> Outline:
    """Join the outlines of the fuels, each over the part of the span in which it counts."""
    outlines = []
    for fuel, (low, high) in zip(
        fuels.curves, pairwise([-np.inf, *fuels.thresholds_mw, np.inf]), strict=True
    ):
        own_span = Span(max(low, span.low), min(high, span.high))
        if own_span.low <= own_span.high:
            outlines.append(cost_outline(curve.with_fuel(fuel), zones, own_span))
    return _joined(outlines)


def _joined(outlines: list[Outline]) -> Outline:
    return Outline._make(np.concatenate(field) for field in zip(*outlines, strict=True))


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
    points = _joined(outlines)
    weights = builder.add_variables("hulls", len(owner), low=0.0, high=1.0)
    builder.add_rows("hulls", weights, low=0.0)
    builder.add_rows("hulls", weights.summed_at(owner, count), low=1.0, high=1.0)
    builder.add_rows("hulls", (weights * points.power).summed_at(owner, count) - powers, low=0.0, high=0.0)
    return (weights * points.value).summed_at(owner, count)
