"""Decoding and power flows in turn, until each plan is the one whose losses it allows for."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..site import TOLERANCE
from .decoder import decode
from .network import LIMITS, LOSS, Network
from .state import Decisions, Estimates, SiteArrays

# The most rounds of power flows. A plan that has not settled by then is judged as it is.
_ROUNDS = 12
# The cuts that a step keeps; a further one replaces the oldest. With fewer, relieving one limit may break
# another again, and each further one slows every move of the repair.
_CUTS = 4
# A step whose powers move by less than this needs no new power flow. It is far inside the tolerance.
_SETTLED_MW = 2e-9
# A limit gets a cut once it is broken by this much, which leaves half of the tolerance for runpp.
_BROKEN_PU = TOLERANCE / 2
# A cut aims this share of the excess inside its limit. The limit is curved, so a cut that aimed right at
# it would be approached from outside, round after round.
_INSIDE = 0.02
# The excess of a step without a power flow, which is worse than that of any step with one.
_DIVERGED_PU = 10.0
# The excess of a step that has no limits.
_NO_LIMIT_PU = -1.0


class Settled(NamedTuple):
    """The decisions for n candidates, and what the network does with them."""

    decisions: Decisions
    loss_mw: Float  # (n, steps)
    network_excess_pu: Float  # (n, steps): that of the worst limit


def settle(
    site: SiteArrays, network: Network | None, request_mw: Float, settings: Float | None, repair: bool
) -> Settled:
    """Decode requests of shape (n, steps, devices), at their settings. Only changed steps are run again."""
    cut_count = _CUTS if repair and network is not None else 0
    findings = _Findings(request_mw.shape, cut_count, has_losses=network is not None)
    estimates = findings.estimates
    decisions = decode(site, request_mw, estimates, repair)
    if network is None:
        return Settled(decisions, estimates.loss_mw, findings.excess_pu)

    has_changed = np.ones(estimates.loss_mw.shape, dtype=bool)
    findings.update(network, decisions, settings, has_changed)
    for _ in range(_ROUNDS - 1):
        unsettled = np.flatnonzero(has_changed.any(axis=1) | (estimates.loss_error_mw > 0))
        if not len(unsettled):
            break
        again = decode(site, request_mw[unsettled], estimates.of(unsettled), repair)
        has_changed[:] = False
        has_changed[unsettled] = (np.abs(again.p_mw - decisions.p_mw[unsettled]) > _SETTLED_MW).any(axis=2)
        if settings is not None:  # a unit that stops gives no reactive power
            has_changed[unsettled] |= (again.on != decisions.on[unsettled]).any(axis=2)
        for field, new_values in zip(decisions, again, strict=True):
            field[unsettled] = new_values
        findings.update(network, decisions, settings, has_changed)
    return Settled(decisions, estimates.loss_mw, findings.excess_pu)


class _Findings:
    """What the power flows so far have shown of some candidates.

    Attributes
    ----------
    estimates : Estimates
        Their losses and cuts, for the decoder. They are updated in place.
    excess_pu : ndarray of shape (n, steps)
        The excess of each step's worst limit.
    """

    def __init__(self, shape: tuple[int, ...], cut_count: int, has_losses: bool) -> None:
        count, step_count, device_count = shape
        self.estimates = Estimates(
            loss_mw=np.zeros((count, step_count)),
            loss_error_mw=np.full(count, np.inf if has_losses else 0.0),
            cut_slope=np.zeros((count, step_count, cut_count, device_count)),
            cut_limit=np.full((count, step_count, cut_count), np.inf),
        )
        self.excess_pu = np.zeros((count, step_count))
        self._cut_count = cut_count
        self._cuts_made = np.zeros((count, step_count), dtype=int)

    def update(
        self, network: Network, decisions: Decisions, settings: Float | None, has_changed: Bool
    ) -> None:
        """Run the changed steps: keep their losses, and cut off the worst excess of each."""
        estimates = self.estimates
        candidate, step = np.nonzero(has_changed)
        changed_mw = decisions.p_mw[candidate, step]
        rules = network.site.settings
        if settings is not None and rules is not None:
            settings = rules.within_capability(
                settings[candidate, step], changed_mw, decisions.on[candidate, step]
            )
        response = network.response(step, changed_mw, settings)

        loss_mw = np.nan_to_num(response[:, LOSS])
        loss_change_mw = np.abs(loss_mw - estimates.loss_mw[candidate, step])
        estimates.loss_error_mw[:] = 0.0
        np.maximum.at(estimates.loss_error_mw, candidate, loss_change_mw)
        estimates.loss_mw[candidate, step] = loss_mw

        excess_pu = response[:, LIMITS].max(axis=1, initial=_NO_LIMIT_PU)
        has_diverged = np.isnan(response[:, LOSS])
        self.excess_pu[candidate, step] = np.where(has_diverged, _DIVERGED_PU, excess_pu)

        broken = excess_pu > _BROKEN_PU
        if self._cut_count and broken.any():
            worst = LIMITS.start + response[broken, LIMITS].argmax(axis=1, keepdims=True)
            at = (step[broken], changed_mw[broken], response[broken])
            slopes = network.slopes(*at, worst, None if settings is None else settings[broken])
            slope = np.nan_to_num(slopes[:, 0])
            self._add_cuts(candidate[broken], step[broken], changed_mw[broken], slope, excess_pu[broken])

    def _add_cuts(self, candidate: Int, step: Int, p_mw: Float, slope: Float, excess_pu: Float) -> None:
        """Keep the worst limit of each of these steps, linearised at its power."""
        limit = (slope * p_mw).sum(axis=1) - (1 + _INSIDE) * excess_pu

        oldest = self._cuts_made[candidate, step] % self._cut_count
        self.estimates.cut_slope[candidate, step, oldest] = slope
        self.estimates.cut_limit[candidate, step, oldest] = limit
        self._cuts_made[candidate, step] += 1
