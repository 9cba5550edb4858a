"""Tangent planes to the network's loss and limits, and how far each must move to cut off no plan.

A convex response lies above its tangent plane. A concave one lies furthest below it at a corner of the
devices' box. So a plane that is lowered by its largest excess over the corners bounds either kind from
below, and one that is raised likewise bounds either from above.

With many devices the box is wide, and the lowered plane of a concave limit, such as an upper voltage, says
little. But what bends the voltage is the loss, so ``excess + tilt loss`` is convex for some tilt. The tangent
plane of that sum needs no lowering, and gives the tighter row::

    plane of the excess + tilt plane of the loss <= tilt loss
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._grid.operation.limit_groups import Range
from ..decoding.network import LIMITS, LOSS, Network
from ..site import TOLERANCE

# Each plan adds the planes of this many limits in each step, the nearest first. With fewer, a network with
# many binding limits needs more programs; with more, each program is larger.
_NEAREST_LIMITS = 6
# The limits that some plan has broken get planes besides, up to this many.
_MOST_BROKEN_LIMITS = 120
# A limit gets a tilted plane if its margin is below this share of the plane's overshoot.
_NEAR = 0.05
# A tilt is the least that the sampled power flows allow, times this for those that were not sampled.
_TILT_MARGIN = 1.25
# One sample for a limit moves only the devices with at least this share of the strongest effect on it. They
# bend it most for the loss that they cause.
_STRONG_EFFECT = 0.8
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
    tilt: Float  # in p.u. per MW of loss; 0 but in `NetworkPlanes.tilted`
    number: Int  # by which its row is known again in the next program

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
            tilt=np.empty(0),
            number=np.empty(0, dtype=int),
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

    def where(self, keep: Bool | Int) -> Planes:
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
    tilted : Planes
        Those of concave limits, with the loss's plane added. A network of few devices needs none.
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

        self._was_broken = np.zeros_like(self._can_break)

        self.kept = self.latest = self.tilted = Planes.none(network.site.device_count)
        for p_mw in (corners.lowest_mw, corners.highest_mw, network.centre_mw):
            self.refine(p_mw, loss_mw=np.zeros(len(p_mw)), is_plan=False)
        self.central_losses = self.latest.where(self.latest.is_loss)

    def refine(self, p_mw: Float, loss_mw: Float, is_plan: bool = True) -> bool:
        """Add planes at these powers; return whether their true loss is not `loss_mw`, or they break a limit."""
        response = self._network.response(np.arange(len(p_mw)), p_mw)
        self._can_break |= response > _BROKEN_PU
        if is_plan:
            self._was_broken[:, LIMITS] |= response[:, LIMITS] > _BROKEN_PU
        self.latest = self._planes_at(p_mw, response)

        allowed_error = np.full(response.shape[1], _LIMIT_ERROR_PU)
        allowed_error[LOSS] = _LOSS_ERROR * self._network.site.scale_mw
        self._keep_what_is_new(self.latest, p_mw, allowed_error)
        if self._network.corners.is_sample:
            self._add_tilted(p_mw)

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
        self.kept = _numbered(kept.joined(planes.where(gain > allowed_error[planes.column])))

    def _add_tilted(self, p_mw: Float) -> None:
        """Add the tilted planes of the latest concave limits that are near binding."""
        latest = self.latest
        losses = latest.where(latest.is_loss)
        is_concave = ~latest.is_loss & (latest.overshoot > _LIMIT_ERROR_PU)
        is_near = latest.at(p_mw) > -_NEAR * latest.overshoot
        limits = latest.where(is_concave & is_near & np.isin(latest.step, losses.step))
        losses = losses.where(np.searchsorted(losses.step, limits.step))

        tilt = _TILT_MARGIN * self._least_tilt(limits, losses, p_mw)
        is_useful = np.isfinite(tilt)
        tilt = np.where(is_useful, tilt, 0.0)
        tilted = limits._replace(
            slope=limits.slope + tilt[:, None] * losses.slope,
            offset=limits.offset + tilt * losses.offset,
            tilt=tilt,
        )
        self.tilted = _numbered(self.tilted.joined(tilted.where(is_useful)))

    def _least_tilt(self, limits: Planes, losses: Planes, p_mw: Float) -> Float:
        """Return the least tilt at which no sample lies below a limit's plane; infinite if none will do.

        `losses` has the plane of the same step for each limit.
        """
        corners = self._network.corners
        step = limits.step
        strength = np.abs(limits.slope) * (corners.span_mw[step] > 0)
        is_strong = strength >= _STRONG_EFFECT * strength.max(axis=1, keepdims=True, initial=0.0)
        is_in_upper_half = p_mw[step] > corners.least_mw[step] + corners.span_mw[step] / 2
        far_side_mw = corners.least_mw[step] + np.where(is_in_upper_half, 0.0, corners.span_mw[step])
        probe_mw = np.where(is_strong, far_side_mw, p_mw[step])
        probed = self._network.response(step, probe_mw)

        def above_truth(planes: Planes) -> Float:
            at_probe = (planes.slope * probe_mw).sum(axis=1) - probed[np.arange(len(step)), planes.column]
            at_corners = corners.times(step, planes.slope) - corners.response[step, :, planes.column]
            return np.nan_to_num(np.column_stack([at_corners, at_probe]) + planes.offset[:, None])

        excess_pu = above_truth(limits)
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = excess_pu / np.maximum(-above_truth(losses), 0.0)
        return np.where(excess_pu > _LIMIT_ERROR_PU, needed, 0.0).max(axis=1, initial=0.0)

    def _planes_at(self, p_mw: Float, response: Float) -> Planes:
        """Return the planes of the loss and of each step's most urgent limits, in the order of the steps."""
        columns, is_wanted = self._most_urgent(response)
        slopes = self._network.slopes(np.arange(len(p_mw)), p_mw, response, columns)
        step, rank = np.nonzero(is_wanted & np.isfinite(slopes).all(axis=2))
        column = columns[step, rank]
        slope = slopes[step, rank]
        offset = response[step, column] - (slope * p_mw[step]).sum(axis=1)

        # These have the shape (planes, corners).
        corners = self._network.corners
        on_plane = corners.times(step, slope) + offset[:, None]
        true_value = corners.response[step, :, column]
        above_truth = np.nan_to_num(on_plane - true_value)

        overshoot = above_truth.max(axis=1, initial=0.0)
        if len(corners.edges):
            # A limit's plane need only spare the plans that keep the limit.
            within_limit = _highest_within_limit(on_plane, true_value, corners.edges)
            overshoot = np.where(column == LOSS, overshoot, np.minimum(overshoot, within_limit))
        undershoot = -above_truth.min(axis=1, initial=0.0)
        # The next plane of the same step and column takes this one's place. Kept planes count up from 0.
        number = -1 - np.ravel_multi_index((step, column), response.shape)
        return Planes(step, column, slope, offset, overshoot, undershoot, np.zeros(len(step)), number)

    def _most_urgent(self, response: Float) -> tuple[Int, Bool]:
        """Return columns for each step, and which of them get a plane: the loss, broken limits, the nearest."""
        is_open = np.isfinite(response) & self._can_break
        is_open[:, LOSS] = np.isfinite(response[:, LOSS])
        was_broken = self._was_broken & is_open
        is_limit = np.broadcast_to(np.arange(response.shape[1]) != LOSS, response.shape)
        order = np.lexsort((-np.where(is_open, response, -np.inf), ~was_broken, is_limit))

        counts = 1 + _NEAREST_LIMITS + np.minimum(was_broken.sum(axis=1), _MOST_BROKEN_LIMITS)
        columns = order[:, : counts.max()]
        is_counted = np.arange(columns.shape[1]) < counts[:, None]
        return columns, is_counted & np.take_along_axis(is_open, columns, axis=1)


def _numbered(planes: Planes) -> Planes:
    return planes._replace(number=np.arange(len(planes.step)))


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
