"""The independent check of the rules of a site and its devices, read off the finished plan.

It uses neither the decoder nor the MILP. power_flows.py checks the balance and the network.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Bool, Float
from .._core.errors import listing
from .._grid.operation.limits import Violation
from .inputs.steps import step_label, when
from .settings import Settings
from .site import TOLERANCE, LoadWindow, Plan, Site


class _Rule(NamedTuple):
    """``low <= value <= high`` in each step. A limit is an array of shape (steps,), or one number."""

    name: str
    value: Float
    low: Float | float = -np.inf
    high: Float | float = np.inf


def plan_violations(site: Site, plan: Plan) -> list[Violation]:
    """Return every rule of the site and its devices that one plan breaks, by however little."""
    rules = [*_balance_rules(site, plan), *_operating_rules(site, plan)]
    return [violation for rule in rules for violation in _violations(site, rule)]


def plan_notes(site: Site, plan: Plan) -> list[str]:
    """Return a sentence on each rule that a plan breaks, apart from the balance, and on what it keeps first."""
    notes = []
    for rule in _operating_rules(site, plan):
        is_broken = (rule.value < rule.low - TOLERANCE) | (rule.value > rule.high + TOLERANCE)
        if is_broken.any():
            times = when(site.index, is_broken)
            nearest = np.clip(rule.value, rule.low, rule.high)
            worst = np.abs(rule.value[is_broken] - nearest[is_broken]).max()
            notes.append(f"A rule is not kept: {rule.name} misses by up to {worst:.6g}, at {times}.")

    devices = site.devices
    has_stated_final = devices.final_is_stated & (devices.final_e_mwh > devices.min_e_mwh)
    has_wishes = has_stated_final | site.steps.wanted_e_mwh.any(axis=0)
    if has_wishes.any() and (site.imbalance_mw(plan) > TOLERANCE).any():
        names = listing(site.elements[battery].label(site.net) for battery in np.flatnonzero(has_wishes))
        notes.append(
            f"{names}: a stated final_soc_percent or wanted charge goes before demand. A lower one may serve more."
        )
    return notes


def _operating_rules(site: Site, plan: Plan) -> Iterator[_Rule]:
    """Yield the rules of each device, and those that bind several together."""
    devices = site.devices
    energy_mwh = site.energy_mwh(plan.p_mw)
    for device, element in enumerate(site.elements):
        own = list(_power_rules(site, plan, device))
        if devices.is_battery[device]:
            own += _charge_rules(site, energy_mwh[:, device], device)
            own += _way_back_rules(site, plan.p_mw[:, device], energy_mwh[:, device], device)
        elif devices.is_flexible[device]:
            own += _flexible_rules(site, -plan.p_mw[:, device], device)
        else:
            own += _timing_rules(site, plan, device)
        label = element.label(site.net) + (" shed," if devices.is_shedding[device] else "")
        yield from (rule._replace(name=f"{label} {rule.name}") for rule in own)
    if site.has_reserve:
        yield _reserve_rule(site, plan, energy_mwh)
    if devices.charges_on_site.any():
        yield _grid_charging_rule(site, plan)
    if site.settings is not None:
        for number in range(len(site.settings)):
            label = site.settings.label(site.net, number)
            own = list(_setting_rules(site.settings, plan, number))
            yield from (rule._replace(name=f"{label} {rule.name}") for rule in own)


def _violations(site: Site, rule: _Rule) -> Iterator[Violation]:
    """Yield the steps that break a rule."""
    is_low = rule.value < rule.low
    is_high = rule.value > rule.high
    limit = np.where(is_low, rule.low, rule.high)
    for step in np.flatnonzero(is_low | is_high):
        name = f"{rule.name} at {step_label(site.index, step)}"
        yield Violation(name, rule.value[step], limit[step], abs(rule.value[step] - limit[step]))


def _balance_rules(site: Site, plan: Plan) -> Iterator[_Rule]:
    imbalance_mw = site.imbalance_mw(plan)
    yield _Rule("unserved demand in MW", imbalance_mw, high=0.0)
    yield _Rule("surplus in MW", -imbalance_mw, high=0.0)


def _reserve_rule(site: Site, plan: Plan, energy_mwh: Float) -> _Rule:
    """A running unit can give its maximum, and a battery what it could keep up for the step's length."""
    devices = site.devices
    spare_mw = np.zeros(site.step_count)
    for device in range(site.device_count):
        headroom_mw = site.steps.high_mw[:, device] - plan.p_mw[:, device]
        if devices.is_unit[device]:
            spare_mw += np.where(plan.on[:, device], headroom_mw, 0.0)
        elif devices.is_battery[device]:
            usable_mwh = np.maximum(energy_mwh[:, device] - devices.min_e_mwh[device], 0.0)
            lasting_mw = usable_mwh * devices.discharge_efficiency[device] / site.steps.hours
            spare_mw += np.minimum(headroom_mw, lasting_mw)
    return _Rule("reserve in MW", spare_mw, low=site.steps.reserve_mw)


def _grid_charging_rule(site: Site, plan: Plan) -> _Rule:
    charge_mw = -plan.p_mw[:, site.devices.charges_on_site].clip(max=0).sum(axis=1)
    scheduled_mw = plan.p_mw[:, site.devices.is_generator].clip(min=0).sum(axis=1)
    generation_mw = scheduled_mw + site.steps.fixed_generation_mw
    return _Rule("charging in MW without charge_from_grid", charge_mw, high=generation_mw)


def _setting_rules(settings: Settings, plan: Plan, number: int) -> Iterator[_Rule]:
    """Yield a setting's range, the limit on its moves, and what its device's state and power allow."""
    value = plan.settings[:, number]
    device = settings.device[number]
    on = plan.on[:, device] if device >= 0 else np.ones(len(value), dtype=bool)
    yield _Rule("range", value, on * settings.low[:, number], on * settings.high[:, number])
    if settings.is_integer[number]:
        yield _Rule("distance from a whole position", np.abs(value - value.round()), high=0.0)
    if np.isfinite(settings.max_moves_per_day[number]):
        moves = np.abs(np.diff(value, prepend=settings.present[0, number]))
        so_far = pd.Series(moves).groupby(settings.day_of_step).cumsum().to_numpy()
        yield _Rule(
            "max_moves_per_day", np.where(moves > 0, so_far, 0.0), high=settings.max_moves_per_day[number]
        )
    if device < 0:
        return

    p_mw = settings.sign[number] * plan.p_mw[:, device]
    yield _Rule("and p_mw within sn_mva", np.hypot(p_mw, value), high=settings.rating_mva[number])
    if np.isfinite(settings.q_mvar_per_mw[number]):
        wanted_mvar = settings.q_mvar_per_mw[number] * p_mw
        yield _Rule("by q_mvar_per_mw", value, wanted_mvar, wanted_mvar)
    if number in settings.curves:
        curve = settings.curves[number]
        is_running = on & (settings.low[:, number] < settings.high[:, number])
        low_mvar = np.where(is_running, curve.low_at(p_mw), -np.inf)
        yield _Rule("capability curve", value, low_mvar, np.where(is_running, curve.high_at(p_mw), np.inf))


def _power_rules(site: Site, plan: Plan, device: int) -> Iterator[_Rule]:
    p_mw = plan.p_mw[:, device]
    on = plan.on[:, device]
    yield _Rule("least power", p_mw, low=np.where(on, site.steps.low_mw[:, device], 0.0))
    yield _Rule("most power", p_mw, high=np.where(on, site.steps.high_mw[:, device], 0.0))


def _charge_rules(site: Site, energy_mwh: Float, device: int) -> Iterator[_Rule]:
    devices = site.devices
    steps = site.steps
    is_capped = devices.highest_e_mwh[device] < devices.max_e_mwh[device]
    yield _Rule("min_e_mwh", energy_mwh, low=steps.min_e_mwh[:, device])
    yield _Rule(
        "max_soc_percent in MWh" if is_capped else "max_e_mwh", energy_mwh, high=steps.max_e_mwh[:, device]
    )
    wanted_mwh = steps.wanted_e_mwh[:, device]
    yield _Rule("wanted charge in MWh", energy_mwh, low=np.where(wanted_mwh > 0, wanted_mwh, -np.inf))
    final_mwh = np.full(site.step_count, -np.inf)
    final_mwh[-1] = devices.final_e_mwh[device]
    yield _Rule("final charge in MWh", energy_mwh, low=final_mwh)


def _way_back_rules(site: Site, p_mw: Float, energy_mwh: Float, device: int) -> Iterator[_Rule]:
    """Where a charge may be outside its limits, no flow may take it there, or further out."""
    least_mwh = site.devices.min_e_mwh[device]
    highest_mwh = site.devices.highest_e_mwh[device]
    may_be_below = site.steps.min_e_mwh[:, device] < least_mwh
    may_be_above = site.steps.max_e_mwh[:, device] > highest_mwh
    floor_mwh = np.where(may_be_below & (p_mw > TOLERANCE), least_mwh, -np.inf)
    ceiling_mwh = np.where(may_be_above & (p_mw < -TOLERANCE), highest_mwh, np.inf)
    yield _Rule("charge in MWh after moving away from its limits", energy_mwh, floor_mwh, ceiling_mwh)


def _flexible_rules(site: Site, draw_mw: Float, device: int) -> Iterator[_Rule]:
    """Yield a flexible load's rules. Those of a whole window stand at its last step."""
    devices = site.devices
    windows = [window for window in site.load_windows if window.device == device]
    is_drawing = draw_mw > TOLERANCE
    yield _Rule("least draw in MW", draw_mw, low=np.where(is_drawing, devices.min_draw_mw[device], -np.inf))

    drawn_mwh = np.zeros(site.step_count)
    needed_mwh = np.zeros(site.step_count)
    for window in windows:
        drawn_mwh[window.steps.stop - 1] = draw_mw[window.steps] @ site.steps.hours[window.steps]
        needed_mwh[window.steps.stop - 1] = window.energy_mwh
    yield _Rule("energy in MWh", drawn_mwh, low=needed_mwh, high=needed_mwh)
    if devices.interruptible[device]:
        return

    is_inside_block = np.zeros(site.step_count, dtype=bool)
    for window in windows:
        is_inside_block[_block_before_last_step(window, is_drawing)] = True
    least_mw = devices.min_draw_mw[device]
    most_mw = -site.steps.low_mw[:, device]
    # Without a minimum it runs at full power; a step that allows none breaks the block as well.
    block_mw = least_mw if least_mw > 0 else np.where(most_mw > 0, most_mw, most_mw.max())
    yield _Rule("unbroken run in MW", draw_mw, low=np.where(is_inside_block, block_mw, -np.inf))


def _block_before_last_step(window: LoadWindow, is_drawing: Bool) -> slice:
    """Return the steps from a window's first draw up to, but without, its last."""
    drawing = window.steps.start + np.flatnonzero(is_drawing[window.steps])
    return slice(drawing[0], drawing[-1]) if len(drawing) else slice(0)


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
    jump_mw = np.select([starts, stops], [low_mw, np.append(low_mw[0], low_mw[:-1])], default=0.0)
    allowed_mw = np.maximum(devices.ramp_mw_per_h[device] * hours, jump_mw)
    # One that already runs is free in the first step, unless its present power is known.
    initial_mw = devices.present_mw[device]
    if np.isnan(initial_mw):
        initial_mw = p_mw[0] if devices.initially_on[device] else 0.0
    yield _Rule("ramp in MW", np.abs(np.diff(p_mw, prepend=initial_mw)), high=allowed_mw)

    # At each switch, for how long the state before it was held.
    begins_h = np.cumsum(hours) - hours
    switches = np.flatnonzero(starts | stops)
    held_h = np.full(site.step_count, np.inf)
    held_h[switches] = np.diff(begins_h[switches], prepend=-devices.hours_in_state[device])
    yield _Rule("min_up_h", held_h, low=np.where(stops, devices.min_up_h[device], 0.0))
    yield _Rule("min_down_h", held_h, low=np.where(starts, devices.min_down_h[device], 0.0))
