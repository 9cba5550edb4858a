"""The independent check of the rules of a site and its devices, read off the finished plan.

It uses neither the decoder nor the MILP. power_flows.py checks the balance and the network.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.arrays import Float
from .._grid.operation.limits import Violation
from .inputs.steps import step_label
from .site import Plan, Site


class _Rule(NamedTuple):
    """``low <= value <= high`` in each step. A limit is an array of shape (steps,), or one number."""

    name: str
    value: Float
    low: Float | float = -np.inf
    high: Float | float = np.inf


def plan_violations(site: Site, plan: Plan) -> list[Violation]:
    """Return every rule of the site and its devices that one plan breaks, by however little."""
    rules = list(_balance_rules(site, plan))
    energy_mwh = site.energy_mwh(plan.p_mw)
    for device, element in enumerate(site.elements):
        own = list(_power_rules(site, plan, device))
        if site.devices.is_battery[device]:
            own += _charge_rules(site, energy_mwh[:, device], device)
        else:
            own += _timing_rules(site, plan, device)
        label = element.label(site.net)
        rules += [rule._replace(name=f"{label} {rule.name}") for rule in own]
    return [violation for rule in rules for violation in _violations(site, rule)]


def _violations(site: Site, rule: _Rule) -> Iterator[Violation]:
    """Yield the steps that break a rule."""
    is_low = rule.value < rule.low
    is_high = rule.value > rule.high
    limit = np.where(is_low, rule.low, rule.high)
    for step in np.flatnonzero(is_low | is_high):
        name = f"{rule.name} at {step_label(site.index, step)}"
        yield Violation(name, rule.value[step], limit[step], abs(rule.value[step] - limit[step]))


def _balance_rules(site: Site, plan: Plan) -> Iterator[_Rule]:
    unserved_mw = site.unserved_mw(plan)
    yield _Rule("unserved demand in MW", unserved_mw, high=0.0)
    yield _Rule("surplus in MW", -unserved_mw, high=0.0)


def _power_rules(site: Site, plan: Plan, device: int) -> Iterator[_Rule]:
    p_mw = plan.p_mw[:, device]
    on = plan.on[:, device]
    yield _Rule("least power", p_mw, low=np.where(on, site.steps.low_mw[:, device], 0.0))
    yield _Rule("most power", p_mw, high=np.where(on, site.steps.high_mw[:, device], 0.0))


def _charge_rules(site: Site, energy_mwh: Float, device: int) -> Iterator[_Rule]:
    devices = site.devices
    yield _Rule("min_e_mwh", energy_mwh, low=devices.min_e_mwh[device])
    yield _Rule("max_e_mwh", energy_mwh, high=devices.max_e_mwh[device])
    final_mwh = np.full(site.step_count, -np.inf)
    final_mwh[-1] = devices.final_e_mwh[device]
    yield _Rule("final charge in MWh", energy_mwh, low=final_mwh)


def _timing_rules(site: Site, plan: Plan, device: int) -> Iterator[_Rule]:
    """Yield a unit's ramp and its minimum times."""
    devices = site.devices
    hours = site.steps.hours
    p_mw = plan.p_mw[:, device]
    on = plan.on[:, device]
    was_on = np.append(devices.initially_on[device], on[:-1])
    starts = on & ~was_on
    stops = was_on & ~on

    # A unit starts to, and stops from, its minimum or one step's ramp, whichever is more.
    low_mw = site.steps.low_mw[:, device]
    jump_mw = np.select([starts, stops], [low_mw, np.roll(low_mw, 1)], default=0.0)
    allowed_mw = np.maximum(devices.ramp_mw_per_h[device] * hours, jump_mw)
    # One that already runs is free in the first step.
    initial_mw = p_mw[0] if devices.initially_on[device] else 0.0
    yield _Rule("ramp in MW", np.abs(np.diff(p_mw, prepend=initial_mw)), high=allowed_mw)

    # At each switch, for how long the state before it was held. The first switch is free.
    begins_h = np.cumsum(hours) - hours
    switches = np.flatnonzero(starts | stops)
    held_h = np.full(site.step_count, np.inf)
    held_h[switches[1:]] = np.diff(begins_h[switches])
    yield _Rule("min_up_h", held_h, low=np.where(stops, devices.min_up_h[device], 0.0))
    yield _Rule("min_down_h", held_h, low=np.where(starts, devices.min_down_h[device], 0.0))
