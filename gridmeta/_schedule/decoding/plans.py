"""Between a solver's variables and whole plans."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..constraints import Constraints, violation_weights
from ..site import TOLERANCE, Plan, Site
from .iteration import settle
from .network import LIMITS, Network
from .state import SiteArrays

# An excess is cut off below this, since that of a grid without limits is minus infinity.
_LEAST_EXCESS = -1.0


class Decoded(NamedTuple):
    """The plans of n candidates, and by how much they break the constraints."""

    plans: Plan
    excess: Float  # (n, constraints), as in `Constraints.joined`; at most 0 where a constraint holds


class Planner:
    """Says what a solver's variables mean, and turns them into plans.

    The variables are the devices' power into the network, one device after the other. A committable unit
    is off below 0. A renewable has variables only in steps where a network limit may call for curtailing it
    in a certain way; elsewhere it is derived, which means that the decoder runs it as far as that pays.

    Attributes
    ----------
    site : Site
    network : Network or None
        None on one bus.
    device_of, step_of : ndarray of int, shape (variables,)
        What each variable stands for.
    lower, upper : ndarray of shape (variables,)
        The box, in MW.
    weights : ndarray of shape (constraints,)
        The MWh that a unit of each excess counts as.
    """

    def __init__(self, site: Site, network: Network | None = None) -> None:
        self.site = site
        if network is None and not site.is_one_bus:
            network = Network(site)
        self.network = network
        self.weights = violation_weights(site).joined()

        steps = site.steps
        devices = site.devices
        price = np.array([curve.linear for curve in site.device_costs], dtype=float)
        is_derived = devices.is_renewable & ~self._curtailment_is_a_choice(price)[:, None]
        self._arrays = SiteArrays(devices, steps, site.least_mw, site.merit_order, price, is_derived)
        self.device_of, self.step_of = np.nonzero(~is_derived.T)

        # Half of a committable unit's range stands for "off", and `encode` uses the middle of that.
        lowest_off_mw = -np.maximum(steps.high_mw.max(axis=0), TOLERANCE)
        self._off_mw = lowest_off_mw / 2
        self.lower = self._variables(np.where(devices.committable, lowest_off_mw, steps.low_mw))
        # Half of a renewable's range stands for "all there is", which is mostly right.
        beyond_forecast_mw = np.where(devices.is_renewable, steps.high_mw - steps.low_mw, 0.0)
        self.upper = self._variables(steps.high_mw + beyond_forecast_mw)

    def without_batteries(self) -> Planner:
        """Return the planner of the same site with all batteries idle."""
        site = self.site.without_batteries()
        network = None if self.network is None else self.network.for_site(site)
        return Planner(site, network)

    def encode(self, p_mw: Float, on: Bool) -> Float:
        """Return the variables of one plan, given in the shape (steps, devices)."""
        running_mw = np.where(self.site.devices.committable, np.maximum(p_mw, 0.0), p_mw)
        return self._variables(np.where(on, running_mw, self._off_mw))

    def decode(self, x: Float) -> Decoded:
        """Decode candidates of shape (n, variables), with repair.

        One that the repair cannot make feasible is left as requested, unless that is worse.
        """
        request_mw = np.zeros((len(x), *self.site.shape))
        request_mw[:, self.step_of, self.device_of] = x
        decoded = self._decode_requests(request_mw, repair=True)
        failed = np.flatnonzero(decoded.excess.max(axis=1) > TOLERANCE)
        if not len(failed):
            return decoded

        unrepaired = self._decode_requests(request_mw[failed], repair=False)
        repaired_mwh = self._violation_mwh(decoded.excess[failed])
        is_no_worse = self._violation_mwh(unrepaired.excess) <= repaired_mwh + TOLERANCE
        reverted = failed[is_no_worse]
        decoded.excess[reverted] = unrepaired.excess[is_no_worse]
        for field, unrepaired_field in zip(decoded.plans, unrepaired.plans, strict=True):
            field[reverted] = unrepaired_field[is_no_worse]
        return decoded

    def decode_one(self, x: Float) -> Plan:
        """Return the plan of one point."""
        return self.decode(x[None]).plans.of(0)

    def _variables(self, by_step_and_device: Float) -> Float:
        return by_step_and_device[self.step_of, self.device_of]

    def _violation_mwh(self, excess: Float) -> Float:
        return np.maximum(excess, 0.0) @ self.weights

    def _decode_requests(self, request_mw: Float, repair: bool) -> Decoded:
        steps = self.site.steps
        devices = self.site.devices
        settled = settle(self._arrays, self.network, request_mw, repair)
        p_mw = settled.decisions.p_mw
        grid_mw = steps.demand_mw + settled.loss_mw - p_mw.sum(axis=2)
        missing_mwh = devices.final_e_mwh - self.site.energy_mwh(p_mw)[:, -1]
        excess = Constraints(
            shortage=grid_mw - steps.grid_high_mw,
            surplus=steps.grid_low_mw - grid_mw,
            device_limits=settled.decisions.device_excess_mw,
            network_limits=settled.network_excess_pu,
            final_charge=missing_mwh[:, devices.is_battery],
        )
        plans = Plan(p_mw, settled.decisions.on, grid_mw)
        return Decoded(plans, excess.joined().clip(_LEAST_EXCESS))

    def _curtailment_is_a_choice(self, price_eur_per_mwh: Float) -> Bool:
        """Return the steps in which the cheapest curtailment may not be the one that the decoder finds."""
        site = self.site
        steps = site.steps
        if not site.exchange_cost.is_linear:
            return np.ones(site.step_count, dtype=bool)
        if self.network is None:
            return np.zeros(site.step_count, dtype=bool)

        # Shape (steps, corners). A corner that diverges counts as breaking a limit.
        corner_excess_pu = self.network.corners.response[:, :, LIMITS].max(axis=2, initial=0.0)
        breaks_limit = ~(corner_excess_pu <= TOLERANCE)
        full_output_breaks_limit = breaks_limit[:, -1]

        dearest_renewable = price_eur_per_mwh[site.devices.is_renewable].max(initial=-np.inf)
        grid_is_cheaper = np.minimum(steps.buy_eur_per_mwh, steps.sell_eur_per_mwh) < dearest_renewable
        may_exceed_export = steps.demand_mw - steps.high_mw.sum(axis=1) < steps.grid_low_mw
        may_curtail = grid_is_cheaper | may_exceed_export
        return full_output_breaks_limit | (may_curtail & breaks_limit.any(axis=1))
