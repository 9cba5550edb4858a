"""Losses and limits of many steps at once, by the batched power flow."""

from __future__ import annotations

import copy
import itertools
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Complex, Float, Int
from ..._grid.operation.limits import Limits
from ..._grid.operation.sensitivities import Sensitivities, has_plain_jacobian
from ..._grid.operation.set_points import unscaled_copy, write_step
from ..._grid.powerflow.batch import batch_of
from ..._grid.powerflow.flows import Flows, node_voltages
from ..settings import POSITION_KEYS
from ..site import Site

# The columns of a response: the loss in MW, and then each limit's excess in p.u.
LOSS = 0
LIMITS = slice(1, None)

# A batch has at most this many power flows, and this many nodes and devices in all. That bounds its memory.
_FLOWS_AT_ONCE = 4096
_ENTRIES_AT_ONCE = 400_000
# Up to this many devices, a power flow for each is a quicker way to the slopes than the Jacobian.
_PROBED_DEVICES = 12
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
    """Corners of the box of the devices' powers in each step. The first is the lowest, the last the highest.

    Corner c of step t is ``idle[t] + reach[t, c] (least[t] + unit[c] span[t] - idle[t])``.
    """

    least_mw: Float  # (steps, devices)
    span_mw: Float  # (steps, devices)
    idle_mw: Float  # (steps, devices)
    unit: Float  # (corners, devices), 0 or 1
    reach: Float  # (steps, corners): 1, or less where the corner's own power flow diverges
    response: Float  # (steps, corners, 1 + limits)
    edges: Int  # (edges, 2): the pairs of neighbouring corners; none if the corners are only a sample

    @property
    def is_sample(self) -> bool:
        return self.unit.shape[1] > _EXHAUSTIVE_DEVICES

    @property
    def lowest_mw(self) -> Float:
        return self.p_mw(np.arange(len(self.reach)), 0)

    @property
    def highest_mw(self) -> Float:
        return self.p_mw(np.arange(len(self.reach)), -1)

    def p_mw(self, step: Int, corner: Int | int) -> Float:
        """Return the powers at some corners of some steps, shape (n, devices)."""
        full_mw = self.least_mw[step] + self.unit[corner] * self.span_mw[step]
        reach = self.reach[step, corner][:, None]
        return np.where(reach == 1, full_mw, self.idle_mw[step] + reach * (full_mw - self.idle_mw[step]))

    def times(self, step: Int, slope: Float) -> Float:
        """Return ``slope @ p_mw`` at all corners of these steps, shape (n, corners)."""
        at_idle = (slope * self.idle_mw[step]).sum(axis=1, keepdims=True)
        at_least = (slope * self.least_mw[step]).sum(axis=1, keepdims=True)
        at_full = at_least + (slope * self.span_mw[step]) @ self.unit.T
        return np.asarray(at_idle + self.reach[step] * (at_full - at_idle))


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
        typical = {key: values.mean(axis=0, keepdims=True) for key, values in at_centre.items()}
        write_step(net, typical, 0)

        tolerance_pu = min(_LARGEST_MISMATCH_PU, _MISMATCH * site.scale_mw / net.sn_mva)
        self._limits = Limits(net)
        self._power_flow = batch_of(self._limits.grid, tolerance_pu)
        entries = self._limits.grid.nodes + site.device_count
        self._flows_at_once = int(np.clip(_ENTRIES_AT_ONCE // entries, 1, _FLOWS_AT_ONCE))
        self._sensitivities = None
        if site.device_count > _PROBED_DEVICES and has_plain_jacobian(self._limits):
            self._sensitivities = Sensitivities(self._limits)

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
        """Return this network for a site that differs only in its set points, and its devices' limits and costs."""
        other = copy.copy(self)
        other.site = site
        other._corners = None
        return other

    def response(self, steps: Int, p_mw: Float, settings: Float | None = None) -> Float:
        """Return shape (n, 1 + limits) for n steps, with the devices' powers and any settings in each."""
        response = np.empty((len(steps), 1 + len(self._limits.names)))
        for batch in _batches(len(steps), self._flows_at_once):
            response[batch] = self._response_of(steps[batch], p_mw[batch], _rows(settings, batch))
        return response

    def slopes(
        self, steps: Int, p_mw: Float, response: Float, columns: Int, settings: Float | None = None
    ) -> Float:
        """Return the change per MW of each device, shape (n, k, devices), in k columns of each response."""
        slopes = np.empty((*columns.shape, self.site.device_count))
        has_own_admittances = settings is None and not any(key in self.site.inputs for key in POSITION_KEYS)
        if self._sensitivities is not None and has_own_admittances:
            for batch in _batches(len(steps), max(1, self._flows_at_once // columns.shape[1])):
                voltage = node_voltages(self._flows(steps[batch], p_mw[batch]))
                slopes[batch] = self._from_jacobian(steps[batch], voltage, columns[batch])
            return slopes

        for batch in _batches(len(steps), max(1, self._flows_at_once // max(self.site.device_count, 1))):
            probed = self._probed(steps[batch], p_mw[batch], _rows(settings, batch), response[batch])
            slopes[batch] = probed[np.arange(len(probed))[:, None], :, columns[batch]]
        return slopes

    def _probed(self, steps: Int, p_mw: Float, settings: Float | None, response: Float) -> Float:
        """Return all slopes, shape (n, devices, 1 + limits), by a power flow for each device."""
        count, device_count = p_mw.shape
        probe_mw = _PROBE * self.site.scale_mw
        probed_mw = p_mw[:, None] + probe_mw * np.eye(device_count)
        rows = np.arange(count).repeat(device_count)
        probed = self.response(steps[rows], probed_mw.reshape(len(rows), device_count), _rows(settings, rows))
        probed = probed.reshape(count, device_count, response.shape[1])
        return (probed - response[:, None]) / probe_mw

    def _from_jacobian(self, steps: Int, voltage: Complex, columns: Int) -> Float:
        assert self._sensitivities is not None
        site = self.site
        grid = self._limits.grid
        nodes_of = {table: grid.nodes_of(table) for table in {element.table for element in site.elements}}
        nodes = np.array([nodes_of[table][row] for table, row in site.elements])
        by_node = self._sensitivities.slopes(voltage, columns)
        slopes = (
            by_node[:, :, nodes] + site.shed_mvar_per_mw(steps)[:, None] * by_node[:, :, grid.nodes + nodes]
        )
        # The slack's power falls by 1 for each MW, apart from the loss.
        return np.asarray(slopes + (columns == LOSS)[:, :, None])

    def _flows(self, steps: Int, p_mw: Float, settings: Float | None = None) -> Flows:
        # A site without any elements still needs one input, which tells the size of the batch.
        set_points = self.site.set_points(steps, p_mw, settings) or {"load.p_mw": np.empty((len(steps), 0))}
        return self._power_flow.run(set_points)

    def _response_of(self, steps: Int, p_mw: Float, settings: Float | None = None) -> Float:
        site = self.site
        flows = self._flows(steps, p_mw, settings)
        slack_mw = flows[f"{site.slack.table}.p_mw"][:, site.slack.row]
        lossless_mw = site.steps.demand_mw[steps] - p_mw.sum(axis=1)
        loss_mw = site.exchange_mw(slack_mw, p_mw) - lossless_mw
        response = np.column_stack([loss_mw, self._limits.excess(flows)])
        return np.where(flows.converged[:, None], response, np.nan)

    def _find_corners(self) -> Corners:
        """Run the corners' power flows. One that diverges is drawn in towards the idle site."""
        site = self.site
        unit = _unit_corners(site.device_count)
        shape = (site.step_count, len(unit))
        corners = Corners(
            least_mw=site.least_mw,
            span_mw=site.steps.high_mw - site.least_mw,
            idle_mw=np.clip(0.0, site.least_mw, site.steps.high_mw),
            unit=unit,
            reach=np.ones(shape),
            response=np.empty((*shape, 1 + len(self._limits.names))),
            edges=_edges(unit),
        )
        is_open = np.ones(shape, dtype=bool)
        for retreats in range(1 + _RETREATS):
            corners.reach[is_open] = 0.5**retreats
            steps, numbers = np.nonzero(is_open)
            for batch in _batches(len(steps), self._flows_at_once):
                p_mw = corners.p_mw(steps[batch], numbers[batch])
                corners.response[steps[batch], numbers[batch]] = self._response_of(steps[batch], p_mw)
            is_open = np.isnan(corners.response[:, :, LOSS])
        return corners


def _rows(settings: Float | None, rows: slice | Int) -> Float | None:
    return None if settings is None else settings[rows]


def _batches(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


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
