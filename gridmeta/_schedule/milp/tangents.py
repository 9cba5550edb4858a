"""What a linear program needs to know of the curved parts: quadratic costs, losses and network limits."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..decoding.network import Network
from ..site import TOLERANCE, Site

_FIRST_TANGENTS = 5
_LIMITS_PER_STEP = 6
# Errors below these shares of the site's typical hourly cost and power need no further tangent.
_COST_ERROR = 1e-7
_LOSS_ERROR = 1e-7


class Planes(NamedTuple):
    """Tangent planes slope @ p_mw + offset, each to one column of the network's response in one step."""

    step: Int
    column: Int
    slope: Float
    offset: Float
    overshoot: Float  # lowered by this much, the plane cuts off no feasible plan
    undershoot: Float  # raised by this much, it lies above the response

    def at(self, p_mw: Float) -> Float:
        return (self.slope * p_mw[self.step]).sum(axis=1) + self.offset

    def where(self, keep: Bool) -> "Planes":
        return Planes._make(part[keep] for part in self)

    def joined(self, other: "Planes") -> "Planes":
        return Planes._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


class Tangents:
    """Grows with each plan that it sees.

    A convex response lies above its tangent plane. A concave one lies furthest below it at a corner. So a
    plane lowered by its largest excess over the corners bounds either from below, and likewise from above.
    """

    def __init__(self, site: Site, network: Network | None) -> None:
        self.site, self.network = site, network
        steps, count = site.shape
        self.loss_range_mw = np.zeros((2, steps))
        no_rows = np.empty(0, dtype=int)
        self.kept = self.latest = self.central = Planes(
            no_rows, no_rows, np.empty((0, count)), *np.empty((3, 0))
        )
        if network is not None:
            self._start_network(network)
        low, high = self.grid_range_mw()
        ends = np.column_stack([site.steps.low_mw, low]), np.column_stack([site.steps.high_mw, high])
        spread = np.linspace(*ends, _FIRST_TANGENTS)
        # For each quadratic curve: steps, and the power at which a tangent touches it in each.
        self.touching = {
            j: (np.tile(np.arange(steps), _FIRST_TANGENTS), spread[:, :, j].ravel())
            for j, curve in enumerate(site.curves)
            if curve.quadratic
        }

    @property
    def is_exact(self) -> bool:
        return self.network is None and not self.touching

    def grid_range_mw(self) -> tuple[Float, Float]:
        """Return finite limits of the exchange."""
        steps = self.site.steps
        low = steps.demand_mw + self.loss_range_mw[0] - steps.high_mw.sum(axis=1)
        high = steps.demand_mw + self.loss_range_mw[1] - self.site.least_mw.sum(axis=1)
        return np.clip(low, steps.grid_low_mw, steps.grid_high_mw), np.clip(
            high, steps.grid_low_mw, steps.grid_high_mw
        )

    def refine(self, p_mw: Float, on: Float, grid_mw: Float, loss_mw: Float) -> bool:
        """Add tangents at this plan, in which `on` may be fractional; return whether the model erred there."""
        share = np.column_stack([on, np.ones(len(on))])
        running_mw = np.column_stack([p_mw, grid_mw]) / np.maximum(share, 1e-9)
        erred = [self._refine_cost(j, running_mw[:, j], share[:, j]) for j in self.touching]
        return (self.network is not None and self._refine_network(self.network, p_mw, loss_mw)) or any(erred)

    def least_loss_mw(self, p_mw: Float) -> Float:
        """Return the lowest loss that the planes allow a plan."""
        least = self.loss_range_mw[0].copy()
        for planes, lowered in ((self.kept, self.kept.overshoot), (self.latest, 0.0)):
            of_loss = planes.column == 0
            np.maximum.at(least, planes.step[of_loss], (planes.at(p_mw) - lowered)[of_loss])
        return least

    def _refine_cost(self, j: int, p_mw: Float, share: Float) -> bool:
        site, (steps, points) = self.site, self.touching[j]
        distance = np.full(len(p_mw), np.inf)
        np.minimum.at(distance, steps, np.abs(points - p_mw[steps]))
        error = share * site.curves[j].quadratic * distance**2
        new = np.flatnonzero((error > _COST_ERROR * site.scale_mw * site.scale_eur_per_mwh) & (share > 1e-6))
        self.touching[j] = np.append(steps, new), np.append(points, p_mw[new])
        return bool(len(new))

    def _start_network(self, network: Network) -> None:
        points, response = network.corners
        losses = np.nan_to_num(response[:, :, 0])
        width = np.ptp(losses, axis=1) + np.abs(losses).max(axis=1) + TOLERANCE
        self.loss_range_mw = np.array([losses.min(axis=1) - width, losses.max(axis=1) + width])
        self._reachable = ~(response <= TOLERANCE / 2).all(axis=1)
        # The lowest and highest corners give a first outline of the limits.
        for p_mw in (points[:, 0], points[:, -1], network.centre_mw):
            self._refine_network(network, p_mw, np.zeros(len(p_mw)))
        self.central = self.latest.where(self.latest.column == 0)

    def _refine_network(self, network: Network, p_mw: Float, loss_mw: Float) -> bool:
        every = np.arange(len(p_mw))
        response = network.response(every, p_mw)
        slopes = network.slopes(every, p_mw, response)
        self._reachable |= response > TOLERANCE / 2
        self.latest = planes = self._planes(network, p_mw, response, slopes)
        # Keep what tells the model something new: a loss above its planes, or a broken limit.
        known = np.zeros(response.shape)
        known[:, 0] = self.loss_range_mw[0]
        np.maximum.at(known, (self.kept.step, self.kept.column), self.kept.at(p_mw) - self.kept.overshoot)
        enough = np.append(_LOSS_ERROR * self.site.scale_mw, np.full(response.shape[1] - 1, TOLERANCE / 4))
        gain = planes.at(p_mw) - planes.overshoot - known[planes.step, planes.column]
        self.kept = self.kept.joined(planes.where(gain > enough[planes.column]))
        error = np.column_stack([np.abs(response[:, 0] - loss_mw), response[:, 1:]])
        return bool((error > enough).any())

    def _planes(self, network: Network, p_mw: Float, response: Float, slopes: Float) -> Planes:
        """Return the planes of the loss and of each step's nearest limits."""
        usable = np.isfinite(response) & np.isfinite(slopes).all(axis=1)
        urgency = np.where(usable & self._reachable, response, -np.inf)
        urgency[:, 0] = np.where(usable[:, 0], np.inf, -np.inf)
        chosen = np.argsort(-urgency, axis=1, kind="stable")[:, : 1 + _LIMITS_PER_STEP]
        step, rank = np.nonzero(np.take_along_axis(urgency, chosen, axis=1) > -np.inf)
        column = chosen[step, rank]
        slope = slopes[step, :, column]
        offset = response[step, column] - (slope * p_mw[step]).sum(axis=1)
        points, at_corners = network.corners
        plane, truth = (
            np.einsum("kcj,kj->kc", points[step], slope) + offset[:, None],
            at_corners[step, :, column],
        )
        above = np.nan_to_num(plane - truth)
        overshoot = above.max(axis=1, initial=0.0)
        if len(network.edges):
            closer = np.minimum(overshoot, _highest_within_limit(plane, truth, network.edges))
            overshoot = np.where(column > 0, closer, overshoot)
        return Planes(step, column, slope, offset, overshoot, -above.min(axis=1, initial=0.0))


def _highest_within_limit(plane: Float, excess: Float, edges: Int) -> Float:
    """Bound a plane where a concave limit holds. It peaks at a corner, or where an edge crosses the limit."""
    holds = ~(excess > 0)
    near, far = edges.T
    with np.errstate(divide="ignore", invalid="ignore"):
        # The chord of a concave excess reaches zero no sooner than the excess does.
        share = excess[:, near] / (excess[:, near] - excess[:, far])
        crossing = plane[:, near] + np.nan_to_num(share, nan=0.5) * (plane[:, far] - plane[:, near])
    peaks = np.where(holds, plane, 0.0), np.where(holds[:, near] != holds[:, far], crossing, 0.0)
    return np.hstack(peaks).max(axis=1, initial=0.0)
