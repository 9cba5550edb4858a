"""The rows of the schedule's MILP that belong to a cost curve or to a unit. model.py states their equations."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from ..._grid.operation.costs import CostCurve
from ..._programs.linear import Term
from ..site import INSTANT_H
from .builder import ScheduleBuilder, optional_term
from .tangents import CostTangents


class DeviceVariables(NamedTuple):
    """A device, and the positions of its variables in each step."""

    number: int  # among the site's devices
    name: str  # such as "sgen.2", with which the names of its blocks begin
    p: Int
    on: Int


def add_curved_cost(
    builder: ScheduleBuilder, name: str, curve: CostCurve, tangents: CostTangents | None, p: Int, on: Int
) -> None:
    """Add the quadratic and the piecewise linear part of a cost; its linear part is on `p` and `on`.

    Each line's intercept is multiplied by `on`, which makes the relaxation tight.
    """
    unit_eur_per_h = builder.unit_mw * builder.site.scale_eur_per_mwh
    if tangents is not None:
        block = f"{name}.quadratic_cost"
        cost = builder.add_variables(block, low=0, high=np.inf, unit=unit_eur_per_h, cost=builder.hours)
        step = tangents.step
        slope = 2 * curve.quadratic * tangents.p_mw
        intercept = -slope * tangents.p_mw / 2
        builder.add_rows(block, [(1, cost[step]), (-slope, p[step]), (-intercept, on[step])], low=0)
    if curve.lines:
        block = f"{name}.piecewise_cost"
        cost = builder.add_variables(block, low=-np.inf, high=np.inf, unit=unit_eur_per_h, cost=builder.hours)
        for line_slope, line_intercept in curve.lines:
            builder.add_rows(block, [(1, cost), (-line_slope, p), (-line_intercept, on)], low=0)


def add_ramps(builder: ScheduleBuilder, device: DeviceVariables) -> None:
    """Limit the change of power of a device that is never off."""
    if builder.site.devices.ramp_mw_per_h[device.number] == np.inf:
        return
    name = f"{device.name}.ramp"
    steps = _ramped_steps(builder, device)
    weight = builder.weights.device_limits[steps]
    fall = builder.add_violation(f"{name}_excess_down", steps, weight=weight, unit=builder.unit_mw)
    rise = builder.add_violation(f"{name}_excess_up", steps, weight=weight, unit=builder.unit_mw)

    ramp_mw = _ramp_mw(builder, device)[steps]
    present_mw = _present_mw(builder, device)[steps]
    p_before = (np.where(steps > 0, -1.0, 0.0), device.p[steps - 1])
    change: list[Term] = [(1, device.p[steps]), p_before, *optional_term(1, fall), *optional_term(-1, rise)]
    builder.add_rows(name, change, low=present_mw - ramp_mw, high=present_mw + ramp_mw)


def add_commitment(builder: ScheduleBuilder, device: DeviceVariables) -> None:
    """Add the starts, stops, minimum times, power limits and ramps of a unit that may be off."""
    devices = builder.site.devices
    j = device.number
    name = device.name
    on = device.on
    # These need not be integers: the rows below leave them no other values once `on` is whole.
    start = builder.add_variables(f"{name}.start", low=0, high=1, unit=1, cost=devices.start_eur[j])
    stop = builder.add_variables(f"{name}.stop", low=0, high=1, unit=1)

    switching = [(1, on), builder.previous(-1, on), (-1, start), (1, stop)]
    builder.add_equations(f"{name}.switching", switching, builder.in_first_step(devices.initially_on[j]))

    # The last switch before the horizon counts among the recent ones.
    since_switch_h = devices.hours_in_state[j] + np.cumsum(builder.hours) - builder.hours + INSTANT_H
    must_stay_on = devices.initially_on[j] & (since_switch_h < devices.min_up_h[j])
    must_stay_off = ~devices.initially_on[j] & (since_switch_h < devices.min_down_h[j])
    recent_starts = builder.recent_sum(start, devices.min_up_h[j])
    builder.add_rows(f"{name}.min_up", [recent_starts, (-1, on)], high=np.where(must_stay_on, -1, 0))
    recent_stops = builder.recent_sum(stop, devices.min_down_h[j])
    builder.add_rows(f"{name}.min_down", [recent_stops, (1, on)], high=np.where(must_stay_off, 0, 1))
    _add_committed_power(builder, device, start, stop)


def _add_committed_power(builder: ScheduleBuilder, device: DeviceVariables, start: Int, stop: Int) -> None:
    """Keep a committable unit within its limits while on, at 0 while off, and within its ramps."""
    name = device.name
    p = device.p
    on = device.on
    low_mw = builder.site.steps.low_mw[:, device.number]
    high_mw = builder.site.steps.high_mw[:, device.number]
    ramp_mw = _ramp_mw(builder, device)

    # A unit starts to, and stops from, its minimum or one step's ramp, whichever is more.
    start_mw = np.clip(ramp_mw, low_mw, high_mw)
    builder.add_rows(f"{name}.min_power", [(1, p), (-low_mw, on)], low=0)
    builder.add_rows(f"{name}.max_power", [(1, p), (-high_mw, on), (high_mw - start_mw, start)], high=0)
    present_mw = _present_mw(builder, device)
    if not (ramp_mw < max(high_mw.max(), present_mw[0])).any():
        return

    # An outage may leave no time to ramp down.
    now = _ramped_steps(builder, device)
    weight = builder.weights.device_limits[now]
    excess = builder.add_violation(f"{name}.ramp_excess_down", now, weight=weight, unit=builder.unit_mw)

    # Before the first step, p and on are constants, and the limits are those of the first step.
    before = np.maximum(now - 1, 0)
    is_later = np.where(now > 0, 1.0, 0.0)
    was_on = builder.in_first_step(builder.site.devices.initially_on[device.number])[now]
    present_mw = present_mw[now]
    low_before_mw = np.where(now > 0, low_mw[before], np.minimum(low_mw[0], present_mw))
    high_before_mw = np.maximum(high_mw[before], present_mw)
    stop_mw = np.clip(ramp_mw[now], low_mw[before], high_before_mw)
    rise: list[Term] = [
        (1, p[now]),
        (-is_later, p[before]),
        (-ramp_mw[now], on[now]),
        (ramp_mw[now] - start_mw[now], start[now]),
        (low_before_mw, stop[now]),
    ]
    builder.add_rows(f"{name}.ramp_up", rise, high=present_mw)
    fall: list[Term] = [
        (is_later, p[before]),
        (-1, p[now]),
        (-ramp_mw[now] * is_later, on[before]),
        (ramp_mw[now] - stop_mw, stop[now]),
        (low_mw[now], start[now]),
        *optional_term(-1, excess),
    ]
    builder.add_rows(f"{name}.ramp_down", fall, high=ramp_mw[now] * was_on - present_mw)
    last_step: list[Term] = [
        (is_later, p[before]),
        (-high_before_mw * is_later, on[before]),
        (high_before_mw - stop_mw, stop[now]),
        *optional_term(-1, excess),
    ]
    builder.add_rows(f"{name}.power_before_stop", last_step, high=high_before_mw * was_on - present_mw)


def _ramped_steps(builder: ScheduleBuilder, device: DeviceVariables) -> Int:
    """Return the steps for which the power before is a variable, or known."""
    devices = builder.site.devices
    runs_at_known_power = devices.initially_on[device.number] and np.isfinite(
        devices.present_mw[device.number]
    )
    return builder.steps if runs_at_known_power else builder.steps[1:]


def _present_mw(builder: ScheduleBuilder, device: DeviceVariables) -> Float:
    """Return the power before the horizon in the first step, and 0 in the others or if it is unknown."""
    return builder.in_first_step(np.nan_to_num(builder.site.devices.present_mw[device.number]))


def _ramp_mw(builder: ScheduleBuilder, device: DeviceVariables) -> Float:
    """Return the ramp of each step, capped at the device's whole range so that it is finite."""
    site = builder.site
    j = device.number
    present_mw = _present_mw(builder, device)[0]
    highest_mw = max(site.steps.high_mw[:, j].max(), present_mw)
    lowest_mw = min(site.steps.low_mw[:, j].min(), present_mw, 0.0)
    return np.minimum(site.devices.ramp_mw_per_h[j] * builder.hours, highest_mw - lowest_mw)
