"""The rows of the schedule's MILP that belong to one device. model.py states their equations."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from ..._grid.operation.costs import CostCurve
from ..._programs.linear import Term
from .builder import OneWayFlow, ScheduleBuilder, optional_term
from .tangents import CostTangents


class DeviceVariables(NamedTuple):
    """A device, and the positions of its variables in each step."""

    number: int  # among the site's devices
    name: str  # such as "sgen.2", with which the names of its blocks begin
    p: Int
    on: Int


class BatteryFlows(NamedTuple):
    """The two directions of a battery's power."""

    charge: OneWayFlow
    discharge: OneWayFlow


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


# Units


def add_ramps(builder: ScheduleBuilder, device: DeviceVariables) -> None:
    """Limit the change of power of a device that is never off."""
    if builder.site.devices.ramp_mw_per_h[device.number] == np.inf:
        return
    name = f"{device.name}.ramp"
    later_steps = builder.steps[1:]
    weight = builder.weights.device_limits[1:]
    fall = builder.add_violation(f"{name}_excess_down", later_steps, weight=weight, unit=builder.unit_mw)
    rise = builder.add_violation(f"{name}_excess_up", later_steps, weight=weight, unit=builder.unit_mw)

    ramp_mw = _ramp_mw(builder, device)[1:]
    change = [(1, device.p[1:]), (-1, device.p[:-1]), *optional_term(1, fall), *optional_term(-1, rise)]
    builder.add_rows(name, change, low=-ramp_mw, high=ramp_mw)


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
    recent_starts = builder.recent_sum(start, devices.min_up_h[j])
    builder.add_rows(f"{name}.min_up", [recent_starts, (-1, on)], high=0)
    recent_stops = builder.recent_sum(stop, devices.min_down_h[j])
    builder.add_rows(f"{name}.min_down", [recent_stops, (1, on)], high=1)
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
    if not (ramp_mw < high_mw.max()).any():
        return

    now = slice(1, None)
    before = slice(None, -1)
    stop_mw = np.clip(ramp_mw[now], low_mw[before], high_mw[before])
    rise: list[Term] = [
        (1, p[now]),
        (-1, p[before]),
        (-ramp_mw[now], on[now]),
        (ramp_mw[now] - start_mw[now], start[now]),
        (low_mw[before], stop[now]),
    ]
    builder.add_rows(f"{name}.ramp_up", rise, high=0)
    fall: list[Term] = [
        (1, p[before]),
        (-1, p[now]),
        (-ramp_mw[now], on[before]),
        (ramp_mw[now] - stop_mw, stop[now]),
        (low_mw[now], start[now]),
    ]
    builder.add_rows(f"{name}.ramp_down", fall, high=0)
    last_step: list[Term] = [
        (1, p[before]),
        (-high_mw[before], on[before]),
        (high_mw[before] - stop_mw, stop[now]),
    ]
    builder.add_rows(f"{name}.power_before_stop", last_step, high=0)


def _ramp_mw(builder: ScheduleBuilder, device: DeviceVariables) -> Float:
    """Return the ramp of each step, capped at the device's whole range so that it is finite."""
    site = builder.site
    j = device.number
    range_mw = site.steps.high_mw[:, j].max() - min(site.steps.low_mw[:, j].min(), 0.0)
    return np.minimum(site.devices.ramp_mw_per_h[j] * builder.hours, range_mw)


# Batteries


def add_battery(builder: ScheduleBuilder, device: DeviceVariables) -> BatteryFlows | None:
    """Add a battery's energy balance. Return its flows if it loses energy by running both at once."""
    devices = builder.site.devices
    j = device.number
    name = device.name
    flows = _add_battery_flows(builder, device)
    charge = flows.charge.variables
    discharge = flows.discharge.variables
    energy = builder.add_variables(
        f"{name}.energy", low=devices.min_e_mwh[j], high=devices.max_e_mwh[j], unit=builder.unit_mw
    )

    stored_mwh_per_mw = builder.hours * devices.charge_efficiency[j]
    drawn_mwh_per_mw = builder.hours / devices.discharge_efficiency[j]
    initial_mwh = builder.in_first_step(devices.initial_e_mwh[j])
    balance: list[Term] = [
        (1, energy),
        builder.previous(-1, energy),
        (-stored_mwh_per_mw, charge),
        (drawn_mwh_per_mw, discharge),
    ]
    builder.add_equations(f"{name}.energy_balance", balance, initial_mwh)
    _add_final_charge(builder, device, energy)
    if not (stored_mwh_per_mw < drawn_mwh_per_mw).any():
        return None

    steps = _add_battery_direction(builder, device, flows)
    # A charge must fit without a discharge beside it, and the reverse. This tightens the relaxation.
    energy_before = (steps > 0, energy[steps - 1])
    charged = (stored_mwh_per_mw[steps], charge[steps])
    discharged = (-drawn_mwh_per_mw[steps], discharge[steps])
    full_mwh = devices.max_e_mwh[j] - initial_mwh[steps]
    empty_mwh = devices.min_e_mwh[j] - initial_mwh[steps]
    builder.add_rows(f"{name}.charge_fits", [energy_before, charged], high=full_mwh)
    builder.add_rows(f"{name}.discharge_fits", [energy_before, discharged], low=empty_mwh)
    return flows


def _add_battery_flows(builder: ScheduleBuilder, device: DeviceVariables) -> BatteryFlows:
    """Split a battery's power into a charge and a discharge."""
    site = builder.site
    j = device.number
    most_in_mw = np.maximum(-site.steps.low_mw[:, j], 0.0)
    most_out_mw = np.maximum(site.steps.high_mw[:, j], 0.0)
    wear_eur_per_mw = builder.hours * site.devices.wear_eur_per_mwh[j]
    charge = builder.add_variables(f"{device.name}.charge", low=0, high=most_in_mw, unit=builder.unit_mw)
    discharge = builder.add_variables(
        f"{device.name}.discharge", low=0, high=most_out_mw, unit=builder.unit_mw, cost=wear_eur_per_mw
    )
    builder.add_equations(f"{device.name}.flows", [(1, device.p), (1, charge), (-1, discharge)], 0)
    return BatteryFlows(OneWayFlow(charge, most_in_mw), OneWayFlow(discharge, most_out_mw))


def _add_final_charge(builder: ScheduleBuilder, device: DeviceVariables, energy: Int) -> None:
    devices = builder.site.devices
    batteries_before = devices.is_battery[: device.number].sum()
    missing = builder.add_violation(
        f"{device.name}.missing_charge",
        builder.steps[-1:],
        weight=builder.weights.final_charge[batteries_before],
        unit=builder.unit_mw,
    )
    final = [(1, energy[-1:]), *optional_term(1, missing)]
    builder.add_rows(f"{device.name}.final_charge", final, low=devices.final_e_mwh[device.number])


def _add_battery_direction(builder: ScheduleBuilder, device: DeviceVariables, flows: BatteryFlows) -> Int:
    """Make a battery choose between charging and discharging where the variant asks; return those steps."""
    can_do_both = flows.charge.most_mw * flows.discharge.most_mw > 0
    steps = np.flatnonzero(builder.variant.exclusive[:, device.number] & can_do_both)
    given = builder.variant.directions_from
    is_charging = None if given is None else given.p_mw[:, device.number] < 0
    builder.add_either(f"{device.name}.is_charging", steps, flows.charge, flows.discharge, is_charging)
    return steps
