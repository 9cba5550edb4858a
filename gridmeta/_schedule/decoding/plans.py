"""Between a solver's variables and whole plans, with the network's losses and limits."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..site import TOLERANCE, Site
from .decoder import Estimates, Rules, decode
from .network import Network

_ROUNDS = 12
_CUTS = 4
_SETTLED_MW = 2e-9
# A cut aims this share of the excess inside its limit, since the limit is curved.
_INSIDE = 0.02
_DIVERGED_PU = 10.0
STEP_FAULTS = ("shortage", "surplus", "device limits", "network limits")


class Plans(NamedTuple):
    """n plans. The excesses are those of STEP_FAULTS in each step, then each battery's final charge."""

    p_mw: Float  # (n, steps, devices)
    on: Bool
    grid_mw: Float  # (n, steps)
    excess: Float


class Planner:
    """The variables are the devices' power into the network, one device after the other.

    A committable unit is off below 0. A renewable has variables only in steps where a network limit may
    call for curtailing it in a certain way; elsewhere the decoder runs it as far as that pays.
    """

    def __init__(self, site: Site, network: Network | None = None) -> None:
        self.site = site
        self.network = None if site.is_one_bus else network or Network(site)
        steps, devices = site.steps, site.devices
        price = np.array([curve.linear for curve in site.curves[:-1]], dtype=float)
        is_derived = devices.is_renewable & ~self._needs_choice(price)[:, None]
        self._rules = Rules(devices, steps, site.least_mw, site.merit_order, price, is_derived)
        self.device_of, self.step_of = np.nonzero(~is_derived.T)
        self._off_mw = -np.maximum(steps.high_mw.max(axis=0), TOLERANCE) / 2
        # Half of a renewable's range stands for "all there is", which is mostly right.
        high = steps.high_mw + devices.is_renewable * (steps.high_mw - steps.low_mw)
        self.lower = np.where(devices.committable, 2 * self._off_mw, steps.low_mw)[
            self.step_of, self.device_of
        ]
        self.upper = high[self.step_of, self.device_of]
        self.weights = violation_weights(site)

    def without_batteries(self) -> "Planner":
        site = self.site.without_batteries()
        return Planner(site, self.network and self.network.for_site(site))

    def encode(self, p_mw: Float, on: Bool) -> Float:
        """Return the variables of one plan."""
        running = np.where(self.site.devices.committable, np.maximum(p_mw, 0.0), p_mw)
        return np.where(on, running, self._off_mw)[self.step_of, self.device_of]

    def plans(self, x: Float) -> Plans:
        """Decode candidates with repair. One that stays infeasible is left as wished, unless that is worse."""
        wish = np.zeros((len(x), *self.site.shape))
        wish[:, self.step_of, self.device_of] = x
        plans = self._settle(wish, repair=True)
        failed = np.flatnonzero(plans.excess.max(axis=1) > TOLERANCE)
        if len(failed):
            plain = self._settle(wish[failed], repair=False)
            before, after = (np.maximum(e, 0.0) @ self.weights for e in (plain.excess, plans.excess[failed]))
            keep = before <= after + TOLERANCE
            for whole, part in zip(plans, plain, strict=True):
                whole[failed[keep]] = part[keep]
        return plans

    def _needs_choice(self, price: Float) -> Bool:
        """Return the steps in which the cheapest curtailment may not be the one that the decoder finds."""
        site, steps = self.site, self.site.steps
        if not site.curves[-1].is_linear:
            return np.ones(len(site.index), dtype=bool)
        if self.network is None:
            return np.zeros(len(site.index), dtype=bool)
        breaks = ~(self.network.corners[1][:, :, 1:].max(axis=2, initial=0.0) <= TOLERANCE)
        dearest = price[site.devices.is_renewable].max(initial=-np.inf)
        may_curtail = np.minimum(steps.buy_eur_per_mwh, steps.sell_eur_per_mwh) < dearest
        may_curtail |= steps.demand_mw - steps.high_mw.sum(axis=1) < steps.grid_low_mw
        return breaks[:, -1] | (may_curtail & breaks.any(axis=1))

    def _settle(self, wish: Float, repair: bool) -> Plans:
        """Decode and run the power flows in turn, until a plan is the one whose losses it allows for."""
        n, steps, count = wish.shape
        cuts = _CUTS if repair and self.network is not None else 0
        doubt = np.full(n, 0.0 if self.network is None else np.inf)
        known = Estimates(
            np.zeros((n, steps)), doubt, np.zeros((n, steps, cuts, count)), np.full((n, steps, cuts), np.inf)
        )
        p_mw, on, broken = decode(self._rules, wish, known, repair)
        worst, made = np.zeros((n, steps)), np.zeros((n, steps), dtype=int)
        changed = np.ones((n, steps), dtype=bool)
        for rounds_left in reversed(range(0 if self.network is None else _ROUNDS)):
            self._learn(p_mw, changed, known, worst, made)
            active = np.flatnonzero(changed.any(axis=1) | (known.doubt_mw > 0))
            if not rounds_left or not len(active):
                break
            mine = Estimates._make(part[active] for part in known)
            fresh, on[active], broken[active] = decode(self._rules, wish[active], mine, repair)
            changed[:] = False
            changed[active] = (np.abs(fresh - p_mw[active]) > _SETTLED_MW).any(axis=2)
            p_mw[active] = fresh
        grid_mw = self.site.steps.demand_mw + known.loss_mw - p_mw.sum(axis=2)
        return Plans(p_mw, on, grid_mw, self._excess(p_mw, grid_mw, broken, worst))

    def _learn(self, p_mw: Float, changed: Bool, known: Estimates, worst: Float, made: Int) -> None:
        """Run the changed steps: keep their losses, and cut off the worst excess of each."""
        assert self.network is not None
        plan, step = np.nonzero(changed)
        response = self.network.response(step, p_mw[plan, step])
        loss = np.nan_to_num(response[:, 0])
        known.doubt_mw[:] = 0.0
        np.maximum.at(known.doubt_mw, plan, np.abs(loss - known.loss_mw[plan, step]))
        known.loss_mw[plan, step] = loss
        excess = response[:, 1:].max(axis=1, initial=-1.0)
        worst[plan, step] = np.where(np.isnan(response[:, 0]), _DIVERGED_PU, excess)
        over = excess > TOLERANCE / 2
        if not over.any() or not known.limit.shape[2]:
            return
        plan, step, response, p_mw = plan[over], step[over], response[over], p_mw[plan[over], step[over]]
        limit = 1 + response[:, 1:].argmax(axis=1)
        slope = np.nan_to_num(self.network.slopes(step, p_mw, response)[np.arange(len(step)), :, limit])
        place = plan, step, made[plan, step] % _CUTS
        known.slope[place] = slope
        known.limit[place] = (slope * p_mw).sum(axis=1) - (1 + _INSIDE) * excess[over]
        made[plan, step] += 1

    def _excess(self, p_mw: Float, grid_mw: Float, broken: Float, worst: Float) -> Float:
        site = self.site
        missing = (site.devices.final_e_mwh - site.energy_mwh(p_mw)[:, -1])[:, site.devices.is_battery]
        return np.hstack(
            [grid_mw - site.steps.grid_high_mw, site.steps.grid_low_mw - grid_mw, broken, worst, missing]
        ).clip(-1.0)


def violation_weights(site: Site) -> Float:
    """Return what each excess counts as, in MWh. A battery's final charge goes before demand."""
    hours = site.steps.hours
    per_step = [hours, hours, 10 * hours, 10 * site.scale_mw * hours]
    return np.concatenate([*per_step, np.full(site.devices.is_battery.sum(), 10.0)])
