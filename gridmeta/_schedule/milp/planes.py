"""Tangent planes to the network's loss and limits, and how far each must move to cut off no plan.

A convex response lies above its tangent plane. A concave one lies furthest below it at a corner of the
devices' box. So a plane that is lowered by its largest excess over the corners bounds either kind from
below, and one that is raised likewise bounds either from above.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._grid.operation.limit_groups import Range
from ..decoding.network import LIMITS, LOSS, Network
from ..site import TOLERANCE

# Each plan adds the planes of at most this many limits in each step, the nearest first. With fewer, a
# network with many binding limits needs more programs; with more, each program is larger.
_LIMITS_PER_STEP = 6
# An error of the loss below this share of the site's typical power needs no further plane.
_LOSS_ERROR = 1e-7
# A limit gets planes once it is broken by this much, and further ones while the model errs by this much.
# Both are inside the tolerance, so that the plan in which the planes end is feasible.
_BROKEN_PU = TOLERANCE / 2
_LIMIT_ERROR_PU = TOLERANCE / 4


class Planes(NamedTuple):
    """Planes ``slope @ p_mw + offset``, each tangent to one column of the network's response in one step."""

    step: Int
    column: Int
    slope: Float  # (planes, devices)
    offset: Float
    overshoot: Float  # lowered by this much, the plane cuts off no feasible plan
    undershoot: Float  # raised by this much, it lies above the response

    @staticmethod
    def none(device_count: int) -> Planes:
        """Return an empty set of planes."""
        return Planes(
            step=np.empty(0, dtype=int),
            column=np.empty(0, dtype=int),
            slope=np.empty((0, device_count)),
            offset=np.empty(0),
            overshoot=np.empty(0),
            undershoot=np.empty(0),
        )

    @property
    def is_loss(self) -> Bool:
        """Which planes are those of the loss. The others are those of limits."""
        return self.column == LOSS

    def at(self, p_mw: Float) -> Float:
        """Return each plane's value at a plan of shape (steps, devices)."""
        return (self.slope * p_mw[self.step]).sum(axis=1) + self.offset

    def lowered(self) -> Planes:
        """Return the planes moved down until they cut off no feasible plan."""
        return self._replace(offset=self.offset - self.overshoot)

    def raised(self) -> Planes:
        """Return the planes moved up until they lie above the response."""
        return self._replace(offset=self.offset + self.undershoot)

    def where(self, keep: Bool) -> Planes:
        """Return some of the planes."""
        return Planes._make(field[keep] for field in self)

    def joined(self, other: Planes) -> Planes:
        """Return these planes followed by the others."""
        return Planes._make(np.concatenate(fields) for fields in zip(self, other, strict=True))


class NetworkPlanes:
    """The linear outline of a network, which grows with each plan that it sees.

    Attributes
    ----------
    loss_range_mw : Range
        Generous limits of each step's loss.
    kept : Planes
        All planes that told the model something new.
    latest : Planes
        Those at the latest plan.
    central_losses : Planes
        Those of the loss at the centre of the devices' box.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        corners = network.corners
        corner_loss_mw = np.nan_to_num(corners.response[:, :, LOSS])
        # The least loss lies inside the box, and not at a corner, so the range is made much wider.
        margin_mw = np.ptp(corner_loss_mw, axis=1) + np.abs(corner_loss_mw).max(axis=1) + TOLERANCE
        self.loss_range_mw = Range(
            low=corner_loss_mw.min(axis=1) - margin_mw,
            high=corner_loss_mw.max(axis=1) + margin_mw,
        )
        # Shape (steps, columns). A corner that diverges may break any limit.
        self._can_break = ~(corners.response <= _BROKEN_PU).all(axis=1)

        self.kept = self.latest = Planes.none(network.site.device_count)
        for p_mw in (corners.lowest_mw, corners.highest_mw, network.centre_mw):
            self.refine(p_mw, loss_mw=np.zeros(len(p_mw)))
        self.central_losses = self.latest.where(self.latest.is_loss)

    def refine(self, p_mw: Float, loss_mw: Float) -> bool:
        """Add planes at a plan; return whether its true loss is not `loss_mw`, or it breaks a limit."""
        all_steps = np.arange(len(p_mw))
        response = self._network.response(all_steps, p_mw)
        slopes = self._network.slopes(all_steps, p_mw, response)
        self._can_break |= response > _BROKEN_PU
        self.latest = self._planes_at(p_mw, response, slopes)

        allowed_error = np.full(response.shape[1], _LIMIT_ERROR_PU)
        allowed_error[LOSS] = _LOSS_ERROR * self._network.site.scale_mw
        self._keep_what_is_new(self.latest, p_mw, allowed_error)

        loss_error_mw = np.abs(response[:, LOSS] - loss_mw)
        loss_is_wrong = (loss_error_mw > allowed_error[LOSS]).any()
        limit_is_broken = (response[:, LIMITS] > allowed_error[LIMITS]).any()
        return bool(loss_is_wrong or limit_is_broken)

    def least_loss_mw(self, p_mw: Float) -> Float:
        """Return the lowest loss that the planes allow a plan in each step."""
        least_mw = self.loss_range_mw.low.copy()
        for planes in (self.kept.lowered(), self.latest):
            of_loss = planes.where(planes.is_loss)
            np.maximum.at(least_mw, of_loss.step, of_loss.at(p_mw))
        return least_mw

    def _keep_what_is_new(self, planes: Planes, p_mw: Float, allowed_error: Float) -> None:
        """Keep the planes that show, at this plan, a higher loss or a worse excess than the kept ones do."""
        kept = self.kept
        known = np.zeros(self._can_break.shape)
        known[:, LOSS] = self.loss_range_mw.low
        np.maximum.at(known, (kept.step, kept.column), kept.at(p_mw) - kept.overshoot)
        gain = planes.at(p_mw) - planes.overshoot - known[planes.step, planes.column]
        self.kept = kept.joined(planes.where(gain > allowed_error[planes.column]))

    def _planes_at(self, p_mw: Float, response: Float, slopes: Float) -> Planes:
        """Return the planes of the loss and of each step's nearest limits."""
        step, column = self._most_urgent(response, slopes)
        slope = slopes[step, :, column]
        offset = response[step, column] - (slope * p_mw[step]).sum(axis=1)

        # These have the shape (planes, corners).
        corners = self._network.corners
        on_plane = np.einsum("kcj,kj->kc", corners.p_mw[step], slope) + offset[:, None]
        true_value = corners.response[step, :, column]
        above_truth = np.nan_to_num(on_plane - true_value)

        overshoot = above_truth.max(axis=1, initial=0.0)
        if len(corners.edges):
            # A limit's plane need only spare the plans that keep the limit.
            within_limit = _highest_within_limit(on_plane, true_value, corners.edges)
            overshoot = np.where(column == LOSS, overshoot, np.minimum(overshoot, within_limit))
        undershoot = -above_truth.min(axis=1, initial=0.0)
        return Planes(step, column, slope, offset, overshoot, undershoot)

    def _most_urgent(self, response: Float, slopes: Float) -> tuple[Int, Int]:
        """Return the steps and the columns that get a plane: the loss, then the limits by their excess."""
        has_converged = np.isfinite(response) & np.isfinite(slopes).all(axis=1)
        urgency = np.where(has_converged & self._can_break, response, -np.inf)
        urgency[:, LOSS] = np.where(has_converged[:, LOSS], np.inf, -np.inf)
        chosen = np.argsort(-urgency, axis=1, kind="stable")[:, : 1 + _LIMITS_PER_STEP]
        step, rank = np.nonzero(np.take_along_axis(urgency, chosen, axis=1) > -np.inf)
        return step, chosen[step, rank]


def _highest_within_limit(on_plane: Float, excess: Float, edges: Int) -> Float:
    """Bound each plane over the part of the box in which its concave limit holds.

    The plane peaks at a corner that keeps the limit, or where an edge crosses it. `on_plane` and `excess`
    have the shape (planes, corners), and `edges` lists pairs of corners.
    """
    holds = ~(excess > 0)
    near, far = edges.T
    with np.errstate(divide="ignore", invalid="ignore"):
        # The chord of a concave excess reaches zero no sooner than the excess does.
        share = excess[:, near] / (excess[:, near] - excess[:, far])
        share = np.nan_to_num(share, nan=0.5)
        at_crossing = on_plane[:, near] + share * (on_plane[:, far] - on_plane[:, near])
    is_crossed = holds[:, near] != holds[:, far]
    corner_peaks = np.where(holds, on_plane, 0.0)
    edge_peaks = np.where(is_crossed, at_crossing, 0.0)
    return np.hstack([corner_peaks, edge_peaks]).max(axis=1, initial=0.0)
