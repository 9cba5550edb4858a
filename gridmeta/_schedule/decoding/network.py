"""Losses and limits of many steps at once, by the batched power flow."""

import copy
import itertools
import warnings
from functools import cached_property

import numpy as np

from ..._core.arrays import Float, Int
from ..._grid.network.elements import Net
from ..._grid.operation.limits import Limits
from ..._grid.powerflow.batch import BatchPowerFlow
from ..site import Site

_FLOWS_AT_ONCE = 4096
# Up to this many devices, every corner of their box is tried; beyond, as many corners drawn at random.
_EXHAUSTIVE_DEVICES = 5
_PROBE = 1e-4  # of the site's typical power
_RETREATS = 6


def working_net(site: Site) -> Net:
    """Return a copy of the net in which set points count as they are."""
    net = copy.deepcopy(site.net)
    for table in ("gen", "sgen", "storage", "load"):
        net[table]["scaling"] = 1.0
    return net


def write_set_points(net: Net, points: dict[str, Float], position: int) -> None:
    for key, values in points.items():
        table, column = key.split(".")
        net[table][column] = values[position].copy()


class Network:
    """A response is the loss in MW, then each limit's excess in p.u.; NaN where the power flow diverges.

    The loss is all that the slack supplies beyond the plain sum, so it includes shunts, motors and wards.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        net = working_net(site)
        # The kernel starts from the net's own solution, so that should be a typical one.
        typical = site.set_points(np.arange(len(site.index)), self.centre_mw)
        write_set_points(net, {key: values.mean(axis=0, keepdims=True) for key, values in typical.items()}, 0)
        tolerance_pu = min(1e-8, 1e-9 * site.scale_mw / net.sn_mva)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the site's notes say the same
            self._flow = BatchPowerFlow(net, tolerance_pu=tolerance_pu)
        self._limits = Limits(self._flow._grid)

    @property
    def centre_mw(self) -> Float:
        return (self.site.least_mw + self.site.steps.high_mw) / 2

    def for_site(self, site: Site) -> "Network":
        """Return this network for a site that differs only in its devices' limits and costs."""
        other = copy.copy(self)
        other.site = site
        vars(other).pop("corners", None)
        return other

    def response(self, steps: Int, p_mw: Float) -> Float:
        """Return shape (n, 1 + limits) for n steps and the devices' power in each."""
        out = np.empty((len(steps), 1 + len(self._limits.names)))
        for first in range(0, len(steps), _FLOWS_AT_ONCE):
            some = slice(first, first + _FLOWS_AT_ONCE)
            out[some] = self._response(steps[some], p_mw[some])
        return out

    def slopes(self, steps: Int, p_mw: Float, response: Float) -> Float:
        """Return the response's change per MW of each device, shape (n, devices, 1 + limits)."""
        count, probe = p_mw.shape[1], _PROBE * self.site.scale_mw
        moved = (p_mw[:, None] + probe * np.eye(count)).reshape(len(steps) * count, count)
        after = self.response(steps.repeat(count), moved).reshape(len(steps), count, response.shape[1])
        return (after - response[:, None]) / probe

    @cached_property
    def corners(self) -> tuple[Float, Float]:
        """Corners of each step's box, (steps, corners, devices), and their responses.

        The first is the lowest, the last the highest. One that diverges is drawn in towards the idle site.
        """
        site, (steps, count) = self.site, self.site.shape
        least, most = site.least_mw[:, None], site.steps.high_mw[:, None]
        points = least + _corner_shares(count) * (most - least)
        step_of = np.arange(steps).repeat(points.shape[1])
        flat, idle = points.reshape(len(step_of), count), np.clip(0.0, least, most)[step_of, 0]
        response = self.response(step_of, flat)
        for _ in range(_RETREATS):
            lost = np.isnan(response[:, 0])
            flat[lost] = (flat[lost] + idle[lost]) / 2
            response[lost] = self.response(step_of[lost], flat[lost])
        return flat.reshape(points.shape), response.reshape(*points.shape[:2], -1)

    @cached_property
    def edges(self) -> Int:
        """The pairs of neighbouring corners; none where the corners are only a sample."""
        count = len(self.site.elements)
        shares = _corner_shares(count)
        are_neighbours = np.abs(shares[:, None] - shares).sum(axis=2) == 1
        return np.argwhere(np.triu(are_neighbours) & (count <= _EXHAUSTIVE_DEVICES))

    def _response(self, steps: Int, p_mw: Float) -> Float:
        site = self.site
        points = site.set_points(steps, p_mw)
        flows = self._flow.run(points) if points else self._flow.run({"load.p_mw": np.empty((len(steps), 0))})
        exchange = flows[f"{site.slack.table}.p_mw"][:, site.slack.row]
        if site.slack in site.elements:
            exchange = exchange - p_mw[:, site.elements.index(site.slack)]
        loss = exchange - (site.steps.demand_mw[steps] - p_mw.sum(axis=1))
        return np.where(flows.converged[:, None], np.column_stack([loss, self._limits.excess(flows)]), np.nan)


def _corner_shares(count: int) -> Float:
    if count <= _EXHAUSTIVE_DEVICES:
        return np.array(list(itertools.product((0.0, 1.0), repeat=count)))
    drawn = np.random.default_rng(0).integers(2, size=(2**_EXHAUSTIVE_DEVICES - 2, count))
    return np.vstack([np.zeros(count), drawn, np.ones(count)])
