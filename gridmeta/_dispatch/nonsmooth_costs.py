"""The non-smooth part of one power's cost: valve points, corners of a curve, and prohibited zones."""

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError
from .._grid.operation.costs import PiecewiseLinear, ValvePoint

_MAX_CUSPS = 200
_EDGE = 1e-7  # relative to the range: nearer than this to a corner counts as on it


class Rough:
    """Between two corners the cost is concave or forbidden, so its convex envelope runs through corners."""

    def __init__(
        self,
        name: str,
        span: Float,
        valve: ValvePoint | None,
        curve: PiecewiseLinear | None,
        zones: Float | None,
    ) -> None:
        self.valve, self.curve = valve, curve
        self.zones = np.empty((0, 2)) if zones is None else zones
        corners = [span, self.zones.ravel(), np.empty(0) if curve is None else curve.power]
        if valve is not None:
            period = np.pi / valve.rad_per_mw
            first, last = np.floor((span - valve.min_p_mw) / period)
            if last - first > _MAX_CUSPS:
                raise InputError(
                    f"{name} has over {_MAX_CUSPS} valve points. Check max_p_mw and valve_rad_per_mw."
                )
            corners.append(valve.min_p_mw + period * np.arange(first, last + 1))
        points = np.unique(np.concatenate(corners))
        points = points[(span[0] <= points) & (points <= span[1])]
        allowed = points[[not self.forbids(point, 0.0) for point in points]]
        if not len(allowed):
            raise InputError(f"{name}: prohibited_zones_mw covers its whole range. Narrow the zones.")
        self.corners: Float = allowed
        self.slack_mw = _EDGE * min(np.ptp(span), 1 + np.abs(allowed[len(allowed) // 2]))

    def forbids(self, power: float, slack_mw: float) -> bool:
        return bool(((self.zones[:, 0] + slack_mw < power) & (power < self.zones[:, 1] - slack_mw)).any())

    def cost(self, power: Float, with_valve: bool = True) -> Float:
        valve = self.valve(power) if self.valve and with_valve else 0.0
        return 0.0 * power + valve + (self.curve(power) if self.curve else 0.0)

    def envelope(self, span: Float, with_valve: bool) -> Float:
        """Return (slope, intercept) of the lines whose maximum is the convex envelope over the span."""
        points = np.unique([*span, *self.corners[(span[0] < self.corners) & (self.corners < span[1])]])
        costs, lines, at = self.cost(points, with_valve), [], 0
        while at < len(points) - 1:
            slopes = (costs[at + 1 :] - costs[at]) / (points[at + 1 :] - points[at])
            lines.append((slopes.min(), costs[at] - slopes.min() * points[at]))
            at += len(slopes) - int(slopes[::-1].argmin())
        return np.array(lines or [(0.0, costs[0])])

    def gap(self, span: Float, power: float) -> float:
        """Return by how much the envelope understates the cost here; infinity inside a zone."""
        if self.forbids(power, self.slack_mw):
            return np.inf
        slope, intercept = self.envelope(span, True).T
        return float(self.cost(np.array([power]))[0] - (slope * power + intercept).max())

    def split(self, span: Float, power: float) -> list[Float]:
        """Cut the span at the power, or cut out the zone around it."""
        edges = next((zone for zone in self.zones if zone[0] < power < zone[1]), (power, power))
        return [
            part
            for part in (np.array([span[0], edges[0]]), np.array([edges[1], span[1]]))
            if part[0] <= part[1]
        ]

    def smooth_piece(self, power: float) -> Float:
        """Return the allowed span between corners that is nearest to the power."""
        spans = [
            *zip(self.corners, self.corners[1:], strict=False),
            *zip(self.corners, self.corners, strict=True),
        ]
        allowed = [span for span in spans if not self.forbids(np.mean(span), 0.0)]
        return np.array(min(allowed, key=lambda span: max(span[0] - power, power - span[1], 0.0)))

    def valve_sign(self, span: Float) -> float:
        """Return the sign that turns the sine into its absolute value on a smooth piece."""
        return (
            float(np.sign(np.sin((span.mean() - self.valve.min_p_mw) * self.valve.rad_per_mw)))
            if self.valve
            else 0.0
        )
