"""Between a solver's variables and whole plans."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..constraints import Constraints, violation_weights
from ..site import TOLERANCE, Plan, Site
from .flexible import fit_flexible_loads
from .iteration import settle
from .network import LIMITS, Network
from .state import SiteArrays

# An excess is cut off below this, since that of a grid without limits is minus infinity.
_LEAST_EXCESS = -1.0
# Below 0, the range of a shedding device stands for "none". It is this many times as long as the rest, since
# shedding is seldom right; a still longer one would hide the cases in which it is.
_NO_SHEDDING_SHARE = 3.0


class Decoded(NamedTuple):
    """The plans of n candidates, and by how much they break the constraints."""

    plans: Plan
    excess: Float  # (n, constraints), as in `Constraints.joined`; at most 0 where a constraint holds


class Planner:
    """Says what a solver's variables mean, and turns them into plans.

    The variables are the devices' power into the network, one device after the other. A committable unit
    is off below 0. A renewable has variables only in steps where a network limit may call for curtailing it
    in a certain way; elsewhere it is derived, which means that the decoder runs it as far as that pays.
    A flexible load has variables within its windows, and draws nothing above 0.
    Any settings follow, again one after the other.

    Attributes
    ----------
    site : Site
    network : Network or None
        None on one bus.
    device_of, step_of : ndarray of int
        What each variable of a power stands for.
    lower, upper : ndarray of shape (variables,)
        The box, in MW and in the settings' own units.
    is_integer : ndarray of bool, shape (variables,)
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
        self._arrays = SiteArrays.of(site, price, is_derived)
        is_outside_windows = devices.is_flexible & (steps.low_mw == 0)
        self.device_of, self.step_of = np.nonzero(~(is_derived | is_outside_windows).T)

        # Half of a committable unit's range stands for "off", and `encode` uses the middle of that.
        lowest_off_mw = -np.maximum(steps.high_mw.max(axis=0), TOLERANCE)
        self._off_mw = lowest_off_mw / 2
        lower_mw = np.where(devices.committable, lowest_off_mw, steps.low_mw)
        self.lower = self._variables(
            np.where(devices.is_shedding, -_NO_SHEDDING_SHARE * steps.high_mw, lower_mw)
        )
        # Half of a renewable's range stands for "all there is", and half of a flexible load's for "nothing".
        # Both are mostly right.
        is_doubled = devices.is_renewable | devices.is_flexible
        self.upper = self._variables(steps.high_mw + np.where(is_doubled, steps.high_mw - steps.low_mw, 0.0))
        self.is_integer: Bool = np.zeros(len(self.lower), dtype=bool)
        if site.settings is not None:
            self.lower = np.append(self.lower, site.settings.low.T)
            self.upper = np.append(self.upper, site.settings.high.T)
            self.is_integer = np.append(self.is_integer, site.settings.is_integer.repeat(site.step_count))

    def with_charge_limits_of(self, site: Site) -> Planner:
        """Return the planner of a site that differs from this one only in the limits of its charges."""
        return Planner(site, self.network)

    def without_batteries(self) -> Planner:
        """Return the planner of the same site with all batteries idle."""
        return self._for_site(self.site.without_batteries())

    def without_settings(self, held: Float | None = None) -> Planner:
        """Return the planner of the same site without volt/var; see `Site.without_settings`."""
        return self._for_site(self.site.without_settings(held))

    def _for_site(self, site: Site) -> Planner:
        return Planner(site, None if self.network is None else self.network.for_site(site))

    def encode(self, p_mw: Float, on: Bool, settings: Float | None = None) -> Float:
        """Return the variables of one plan, given with a row for each step. By default, settings stay as given."""
        running_mw = np.where(self.site.devices.committable, np.maximum(p_mw, 0.0), p_mw)
        x = self._variables(np.where(on, running_mw, self._off_mw))
        if self.site.settings is None:
            return x
        return np.append(x, (self.site.settings.present if settings is None else settings).T)

    def decode(self, x: Float) -> Decoded:
        """Decode candidates of shape (n, variables), with repair.

        One that the repair cannot make feasible is left as requested, unless that is worse.
        """
        request_mw = np.zeros((len(x), *self.site.shape))
        request_mw[:, self.step_of, self.device_of] = x[:, : len(self.step_of)]
        setting_count = 0 if self.site.settings is None else len(self.site.settings)
        settings = (
            x[:, len(self.step_of) :].reshape(len(x), setting_count, self.site.step_count).transpose(0, 2, 1)
        )
        if self.site.settings is not None:
            settings = self.site.settings.within_move_limits(settings)
        decoded = self._decode_requests(request_mw, settings, repair=True)
        failed = np.flatnonzero(decoded.excess.max(axis=1) > TOLERANCE)
        if not len(failed):
            return decoded

        unrepaired = self._decode_requests(request_mw[failed], settings[failed], repair=False)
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

    def _decode_requests(self, request_mw: Float, settings: Float, repair: bool) -> Decoded:
        steps = self.site.steps
        devices = self.site.devices
        request_mw = fit_flexible_loads(self.site, request_mw, repair)
        settled = settle(self._arrays, self.network, request_mw, settings if settings.size else None, repair)
        p_mw = settled.decisions.p_mw
        grid_mw = steps.demand_mw + settled.loss_mw - p_mw.sum(axis=2)
        if self.site.settings is not None:
            settings = self.site.settings.within_capability(settings, p_mw, settled.decisions.on)
        plans = Plan(p_mw, settled.decisions.on, grid_mw, settings)
        energy_mwh = self.site.energy_mwh(p_mw)
        missing_mwh = devices.final_e_mwh - energy_mwh[:, -1]
        excess = Constraints(
            shortage=grid_mw - steps.grid_high_mw,
            surplus=steps.grid_low_mw - grid_mw,
            device_limits=settled.decisions.device_excess_mw,
            network_limits=settled.network_excess_pu,
            final_charge=missing_mwh[:, devices.is_battery],
            wanted_charge=_missing_charge_mwh(self.site, energy_mwh),
            grid_charging=_grid_charging_mw(self.site, p_mw),
            reserve=_lacking_reserve_mw(self.site, plans, energy_mwh),
            flexible_energy=_missed_energy_mwh(self.site, p_mw),
        )
        return Decoded(plans, excess.joined().clip(_LEAST_EXCESS))

    def _curtailment_is_a_choice(self, price_eur_per_mwh: Float) -> Bool:
        """Return the steps in which the cheapest curtailment may not be the one that the decoder finds."""
        site = self.site
        steps = site.steps
        if not site.exchange_cost.is_linear or site.settings is not None:
            return np.ones(site.step_count, dtype=bool)
        dearest_renewable = price_eur_per_mwh[site.devices.is_renewable].max(initial=-np.inf)
        grid_is_cheaper = np.minimum(steps.buy_eur_per_mwh, steps.sell_eur_per_mwh) < dearest_renewable
        # Under these rules a renewable may be worth running although the grid's energy is cheaper.
        has_other_worth = (
            site.peak_charge is not None or site.has_reserve or site.devices.charges_on_site.any()
        )
        may_pay_anyway = grid_is_cheaper & has_other_worth
        if self.network is None:
            return may_pay_anyway

        # Shape (steps, corners). A corner that diverges counts as breaking a limit.
        corner_excess_pu = self.network.corners.response[:, :, LIMITS].max(axis=2, initial=0.0)
        breaks_limit = ~(corner_excess_pu <= TOLERANCE)
        # Shedding counts in the highest corner, but is no usual part of full output.
        full_output_breaks_limit = breaks_limit[:, -1]
        if site.devices.is_shedding.any():
            full_output_breaks_limit = breaks_limit.any(axis=1)

        may_exceed_export = steps.demand_mw - steps.high_mw.sum(axis=1) < steps.grid_low_mw
        may_curtail = grid_is_cheaper | may_exceed_export
        return may_pay_anyway | full_output_breaks_limit | (may_curtail & breaks_limit.any(axis=1))


# The excesses of the rules that only some sites have, for n plans. Without the rule, their shape is (n, 0).


def _missing_charge_mwh(site: Site, energy_mwh: Float) -> Float:
    wanted_mwh = site.steps.wanted_e_mwh
    if not wanted_mwh.any():
        return np.empty((len(energy_mwh), 0))
    return np.where(wanted_mwh > 0, wanted_mwh - energy_mwh, -np.inf).max(axis=2)


def _grid_charging_mw(site: Site, p_mw: Float) -> Float:
    devices = site.devices
    if not devices.charges_on_site.any():
        return np.empty((len(p_mw), 0))
    charge_mw = np.maximum(-p_mw, 0.0) @ devices.charges_on_site
    return charge_mw - np.maximum(p_mw, 0.0) @ devices.is_generator - site.steps.fixed_generation_mw


def _lacking_reserve_mw(site: Site, plans: Plan, energy_mwh: Float) -> Float:
    devices = site.devices
    steps = site.steps
    if not site.has_reserve:
        return np.empty((len(energy_mwh), 0))
    headroom_mw = steps.high_mw - plans.p_mw
    lasting_mw = (energy_mwh - devices.min_e_mwh) * devices.discharge_efficiency / steps.hours[:, None]
    of_batteries_mw = np.minimum(headroom_mw, lasting_mw).clip(0) @ devices.is_battery
    return steps.reserve_mw - of_batteries_mw - (plans.on * headroom_mw) @ devices.is_unit


def _missed_energy_mwh(site: Site, p_mw: Float) -> Float:
    missed_mwh = np.empty((len(p_mw), len(site.load_windows)))
    for number, window in enumerate(site.load_windows):
        drawn_mwh = -p_mw[:, window.steps, window.device] @ site.steps.hours[window.steps]
        missed_mwh[:, number] = np.abs(drawn_mwh - window.energy_mwh)
    return missed_mwh
