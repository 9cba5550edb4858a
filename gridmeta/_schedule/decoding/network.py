"""Losses and limits of many steps at once, by the batched power flow."""

from __future__ import annotations

import copy
import itertools
import warnings
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from ..._grid.operation.limits import Limits
from ..._grid.operation.set_points import unscaled_copy, write_step
from ..._grid.powerflow.batch import BatchPowerFlow
from ..site import Site

# The columns of a response: the loss in MW, and then each limit's excess in p.u.
LOSS = 0
LIMITS = slice(1, None)

# The power flows of one batch. It bounds the memory that their results take on a large network.
_FLOWS_AT_ONCE = 4096
# Up to this many devices, every corner of their box is tried; beyond, as many corners drawn at random.
# Each further device would double the power flows of every step.
_EXHAUSTIVE_DEVICES = 5
# The step of the finite differences, as a share of the site's typical power. A smaller one would show the
# power flow's own error, and a larger one the curvature.
_PROBE = 1e-4
# The power flow's mismatch as a share of the site's typical power, far below the probe; and at most this
# many p.u., which is the usual tolerance.
_MISMATCH = 1e-9
_LARGEST_MISMATCH_PU = 1e-8
# A corner that diverges moves half the way to the idle site, up to this many times.
_RETREATS = 6


class Corners(NamedTuple):
    """Corners of the box of the devices' powers in each step. The first is the lowest, the last the highest."""

    p_mw: Float  # (steps, corners, devices)
    response: Float  # (steps, corners, 1 + limits)
    edges: Int  # (edges, 2): the pairs of neighbouring corners; none if the corners are only a sample

    @property
    def lowest_mw(self) -> Float:
        return self.p_mw[:, 0]

    @property
    def highest_mw(self) -> Float:
        return self.p_mw[:, -1]


class Network:
    """The response of a site's network to its devices' powers; NaN where the power flow diverges.

    The loss is all that the slack supplies beyond the plain sum, so it includes shunts, motors and wards.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self._corners: Corners | None = None

        # The kernel starts from the net's own solution, so that should be a typical one.
        net = unscaled_copy(site.net)
        at_centre = site.set_points(np.arange(site.step_count), self.centre_mw)
        write_step(net, {key: values.mean(axis=0, keepdims=True) for key, values in at_centre.items()}, 0)

        tolerance_pu = min(_LARGEST_MISMATCH_PU, _MISMATCH * site.scale_mw / net.sn_mva)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the site's notes say the same
            self._power_flow = BatchPowerFlow(net, tolerance_pu=tolerance_pu)
        self._limits = Limits(net)

    @property
    def centre_mw(self) -> Float:
        """The middle of each device's range in each step."""
        return (self.site.least_mw + self.site.steps.high_mw) / 2

    @property
    def corners(self) -> Corners:
        """The corners of each step's box and their responses, which are computed once."""
        if self._corners is None:
            self._corners = self._find_corners()
        return self._corners

    def for_site(self, site: Site) -> Network:
        """Return this network for a site that differs only in its devices' limits and costs."""
        other = copy.copy(self)
        other.site = site
        other._corners = None
        return other

    def response(self, steps: Int, p_mw: Float) -> Float:
        """Return shape (n, 1 + limits) for n steps and the devices' power in each, shape (n, devices)."""
        response = np.empty((len(steps), 1 + len(self._limits.names)))
        for first in range(0, len(steps), _FLOWS_AT_ONCE):
            batch = slice(first, first + _FLOWS_AT_ONCE)
            response[batch] = self._run(steps[batch], p_mw[batch])
        return response

    def slopes(self, steps: Int, p_mw: Float, response: Float) -> Float:
        """Return the change of a response per MW of each device, shape (n, devices, 1 + limits)."""
        count, device_count = p_mw.shape
        probe_mw = _PROBE * self.site.scale_mw
        probed_mw = p_mw[:, None] + probe_mw * np.eye(device_count)
        probed = self.response(
            steps.repeat(device_count), probed_mw.reshape(count * device_count, device_count)
        )
        probed = probed.reshape(count, device_count, response.shape[1])
        return (probed - response[:, None]) / probe_mw

    def _run(self, steps: Int, p_mw: Float) -> Float:
        site = self.site
        # A site without any elements still needs one input, which tells the size of the batch.
        set_points = site.set_points(steps, p_mw) or {"load.p_mw": np.empty((len(steps), 0))}
        flows = self._power_flow.run(set_points)
        slack_mw = flows[f"{site.slack.table}.p_mw"][:, site.slack.row]
        lossless_mw = site.steps.demand_mw[steps] - p_mw.sum(axis=1)
        loss_mw = site.exchange_mw(slack_mw, p_mw) - lossless_mw
        response = np.column_stack([loss_mw, self._limits.excess(flows)])
        return np.where(flows.converged[:, None], response, np.nan)

    def _find_corners(self) -> Corners:
        """Run the corners' power flows. One that diverges is drawn in towards the idle site."""
        site = self.site
        least_mw = site.least_mw
        most_mw = site.steps.high_mw
        unit_corners = _unit_corners(site.device_count)
        corner_count = len(unit_corners)
        corners_mw = least_mw[:, None] + unit_corners * (most_mw - least_mw)[:, None]

        # From here on, one row for each corner of each step.
        steps = np.arange(site.step_count).repeat(corner_count)
        p_mw = corners_mw.reshape(len(steps), site.device_count)
        idle_mw = np.clip(0.0, least_mw, most_mw)[steps]
        response = self.response(steps, p_mw)
        for _ in range(_RETREATS):
            diverged = np.isnan(response[:, LOSS])
            p_mw[diverged] = (p_mw[diverged] + idle_mw[diverged]) / 2
            response[diverged] = self.response(steps[diverged], p_mw[diverged])
        return Corners(
            p_mw=p_mw.reshape(corners_mw.shape),
            response=response.reshape(site.step_count, corner_count, -1),
            edges=_edges(unit_corners),
        )


def _unit_corners(device_count: int) -> Float:
    """Return corners of the unit cube, shape (corners, devices), from all zeros to all ones."""
    if device_count <= _EXHAUSTIVE_DEVICES:
        return np.array(list(itertools.product((0.0, 1.0), repeat=device_count)))
    # A seed of its own keeps the sample, and so the problem, the same in every run.
    drawn = np.random.default_rng(0).integers(2, size=(2**_EXHAUSTIVE_DEVICES - 2, device_count))
    return np.vstack([np.zeros(device_count), drawn, np.ones(device_count)])


def _edges(unit_corners: Float) -> Int:
    """Return the pairs of corners that differ in one device; none for a sample."""
    if unit_corners.shape[1] > _EXHAUSTIVE_DEVICES:
        return np.empty((0, 2), dtype=int)
    are_neighbours = np.abs(unit_corners[:, None] - unit_corners).sum(axis=2) == 1
    return np.argwhere(np.triu(are_neighbours))
