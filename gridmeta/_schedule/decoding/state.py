"""The arrays that the compiled decoder reads and works in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..site import INSTANT_H, Devices, Site, Steps


class SiteArrays(NamedTuple):
    """What the decoder knows of a site."""

    devices: Devices
    steps: Steps
    least_mw: Float  # (steps, devices)
    merit_order: Int  # (devices,)
    price_eur_per_mwh: Float  # (devices,), read only for renewables
    is_derived: Bool  # (steps, devices): a renewable without a request, which runs as far as that pays
    needed_e_mwh: Float  # (steps, devices): the least charge that limits, wishes and reserve allow
    most_generation_mw: Float  # (steps,), of the site's own generators
    stoppable_mw: Float  # (steps, devices): the most from which a unit can ramp down before its next outage
    may_start: Bool  # (steps, devices): False where its next outage would cut min_up_h short
    limits_grid_charging: bool
    may_shed: bool
    has_flexible_loads: bool

    @staticmethod
    def of(site: Site, price_eur_per_mwh: Float, is_derived: Bool) -> SiteArrays:
        """Return the arrays of a site."""
        devices = site.devices
        steps = site.steps
        return SiteArrays(
            devices=devices,
            steps=steps,
            least_mw=site.least_mw,
            merit_order=site.merit_order,
            price_eur_per_mwh=price_eur_per_mwh,
            is_derived=is_derived,
            needed_e_mwh=np.maximum.reduce([steps.min_e_mwh, steps.wanted_e_mwh, _charge_for_reserve(site)]),
            most_generation_mw=steps.fixed_generation_mw + steps.high_mw.clip(0) @ devices.is_generator,
            stoppable_mw=_stoppable_mw(site),
            may_start=_hours_to_outage(site) >= devices.min_up_h - INSTANT_H,
            limits_grid_charging=bool(devices.charges_on_site.any()),
            may_shed=bool(devices.is_shedding.any()),
            has_flexible_loads=bool(devices.is_flexible.any()),
        )


def _hours_to_outage(site: Site) -> Float:
    """Return the time from each step's beginning to each device's next outage; infinite if none follows."""
    begins_h = (np.cumsum(site.steps.hours) - site.steps.hours)[:, None]
    outages_h = np.where(site.steps.is_out, begins_h, np.inf)
    return np.minimum.accumulate(outages_h[::-1])[::-1] - begins_h


def _stoppable_mw(site: Site) -> Float:
    steps = site.steps
    stoppable_mw = np.full(site.shape, np.inf)
    if not steps.is_out.any():
        return stoppable_mw
    for step in range(site.step_count - 2, -1, -1):
        ramp_mw = site.devices.ramp_mw_per_h * steps.hours[step + 1]
        last_mw = np.maximum(steps.low_mw[step], ramp_mw)
        stoppable_mw[step] = np.where(steps.is_out[step + 1], last_mw, stoppable_mw[step + 1] + ramp_mw)
    return stoppable_mw


def _charge_for_reserve(site: Site) -> Float:
    """Return the charge in MWh that each battery needs even if all other devices give their most reserve."""
    devices = site.devices
    steps = site.steps
    most_spare_mw = (steps.high_mw - steps.low_mw) * (devices.is_unit | devices.is_battery)
    of_others_mw = most_spare_mw.sum(axis=1, keepdims=True) - most_spare_mw
    own_mw = np.minimum(steps.reserve_mw[:, None] - of_others_mw, most_spare_mw)
    needed_mwh = devices.min_e_mwh + own_mw * steps.hours[:, None] / devices.discharge_efficiency
    return np.where(devices.is_battery & (own_mw > 0), needed_mwh, 0.0)


class Estimates(NamedTuple):
    """What power flows have shown of n candidates. A cut is a linearised limit, ``slope @ p_mw <= limit``."""

    loss_mw: Float  # (n, steps)
    loss_error_mw: Float  # (n,): the losses' last change; no unit starts or stops for a smaller imbalance
    cut_slope: Float  # (n, steps, cuts, devices)
    cut_limit: Float  # (n, steps, cuts), infinite where unused

    def of(self, candidates: Int) -> Estimates:
        """Return a copy of some candidates' estimates."""
        return Estimates._make(field[candidates] for field in self)


class Cuts(NamedTuple):
    """The cuts of one candidate in one step."""

    slope: Float  # (cuts, devices)
    limit: Float  # (cuts,)


class Decisions(NamedTuple):
    """What the decoder makes of n candidates."""

    p_mw: Float  # (n, steps, devices)
    on: Bool  # (n, steps, devices)
    device_excess_mw: Float  # (n, steps): by how much the profiles force the devices' own limits to break


class Workspace(NamedTuple):
    """The state of the candidate that is being decoded. Arrays have the shape (devices,) unless stated."""

    # What the steps so far have left
    was_on: Bool
    previous_mw: Float
    held_h: Float  # for how long the device has been on, or off
    energy_mwh: Float
    # The present step
    on: Bool
    may_switch: Bool
    p_mw: Float
    low_mw: Float  # the range in the state `on`
    high_mw: Float
    running_low_mw: Float  # the range that a unit has if it runs
    running_high_mw: Float
    # The charge that a battery must have at the end of each step for the later ones, (steps, devices)
    floor_mwh: Float
    ceiling_mwh: Float
    # Compiled code allocates nothing, so these are made here too.
    trial_mw: Float
    slope: Float
    ones: Float
    minus_ones: Float

    @staticmethod
    def allocate(step_count: int, device_count: int) -> Workspace:
        """Return a workspace for a site of this size."""
        return Workspace(
            was_on=np.zeros(device_count, dtype=bool),
            previous_mw=np.zeros(device_count),
            held_h=np.zeros(device_count),
            energy_mwh=np.zeros(device_count),
            on=np.zeros(device_count, dtype=bool),
            may_switch=np.zeros(device_count, dtype=bool),
            p_mw=np.zeros(device_count),
            low_mw=np.zeros(device_count),
            high_mw=np.zeros(device_count),
            running_low_mw=np.zeros(device_count),
            running_high_mw=np.zeros(device_count),
            floor_mwh=np.zeros((step_count, device_count)),
            ceiling_mwh=np.zeros((step_count, device_count)),
            trial_mw=np.zeros(device_count),
            slope=np.zeros(device_count),
            ones=np.ones(device_count),
            minus_ones=np.full(device_count, -1.0),
        )
