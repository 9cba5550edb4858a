"""The limits of each battery's charge at the end of each step."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..site import Site
from . import stated
from .clock import HOURS_PER_DAY, Moment, parse_moment
from .profiles import Profiles
from .steps import when

# A charge may pass its limits by this share of the capacity, since it is converted from a percentage.
ROUNDING = 1e-9


class Target(NamedTuple):
    """A charge that is wanted at a time."""

    at: Moment
    soc_percent: float


def parse_target(entry: object, place: str) -> Target:
    """Read one target, which has the keys `at` and `soc_percent`."""
    keys = stated.keys_of(entry, ("at", "soc_percent"), place)
    for name in ("at", "soc_percent"):
        if name not in keys:
            raise InputError(f"{place}: {name} is missing. Add it.")
    soc_percent = stated.finite_number(keys["soc_percent"], f"{place}: soc_percent")
    if not 0 <= soc_percent <= 100:
        raise InputError(f"{place}: soc_percent is {soc_percent:g}. Give a number from 0 to 100.")
    return Target(parse_moment(keys["at"], f"{place}: at"), soc_percent)


def with_charge_limits(site: Site, profiles: Profiles) -> Site:
    """Return the site with its batteries' self-discharge, wanted charges and ways back into their limits."""
    devices = site.devices
    kept_per_day = 1 - devices.self_discharge_percent_per_day / 100
    steps = site.steps._replace(
        retention=kept_per_day ** (site.steps.hours[:, None] / HOURS_PER_DAY),
        min_e_mwh=np.tile(devices.min_e_mwh, (site.step_count, 1)),
        max_e_mwh=np.tile(devices.highest_e_mwh, (site.step_count, 1)),
        wanted_e_mwh=np.zeros(site.shape),
    )
    site = dataclasses.replace(site, steps=steps)
    for battery in np.flatnonzero(devices.is_battery).tolist():
        steps.wanted_e_mwh[:, battery] = _wanted_mwh(site, profiles, battery)
        _allow_way_back(site, profiles, battery)
    return site


def _wanted_mwh(site: Site, profiles: Profiles, battery: int) -> Float:
    """Return the least charge that targets and the profile min_soc_percent ask for; 0 in other steps."""
    element = site.elements[battery]
    name = element.label(site.net)
    wanted_percent = np.nan_to_num(profiles.given("storage", "min_soc_percent")[:, element.row])
    for number, entry in enumerate(stated.entries(site.net, "storage", element.row, "targets"), start=1):
        place = f"{name}, target {number}"
        target = parse_target(entry, place)
        steps = profiles.timeline.steps_ending_by(target.at, place)
        if not len(steps):
            profiles.notes.append(
                f"{place} is not used: it is before the first step ends, or after the last."
            )
        wanted_percent[steps] = np.maximum(wanted_percent[steps], target.soc_percent)

    capacity_mwh = site.devices.max_e_mwh[battery]
    wanted_mwh = capacity_mwh * wanted_percent / 100
    is_too_high = wanted_mwh > site.devices.highest_e_mwh[battery] + ROUNDING * capacity_mwh
    if is_too_high.any():
        times = when(site.index, is_too_high)
        raise InputError(
            f"{name}: the charge wanted at the end of the step from {times} is above max_soc_percent. Mend either."
        )
    return wanted_mwh


def _allow_way_back(site: Site, profiles: Profiles, battery: int) -> None:
    """Widen a battery's limits to the fastest way back into them, if it begins outside."""
    devices = site.devices
    steps = site.steps
    initial_mwh = devices.initial_e_mwh[battery]
    capacity_mwh = devices.max_e_mwh[battery]
    least_mwh = devices.min_e_mwh[battery]
    highest_mwh = devices.highest_e_mwh[battery]
    if initial_mwh < least_mwh - ROUNDING * capacity_mwh:
        limit = f"below its least of {100 * least_mwh / capacity_mwh:.4g}%"
        path_mwh = site.energy_mwh(steps.low_mw)[:, battery]
        is_back = np.logical_or.accumulate(path_mwh >= least_mwh)
        steps.min_e_mwh[:, battery] = np.where(is_back, least_mwh, path_mwh.clip(0.0))
    elif initial_mwh > highest_mwh + ROUNDING * capacity_mwh:
        limit = f"above its highest of {100 * highest_mwh / capacity_mwh:.4g}%"
        path_mwh = site.energy_mwh(steps.high_mw)[:, battery]
        is_back = np.logical_or.accumulate(path_mwh <= highest_mwh)
        steps.max_e_mwh[:, battery] = np.where(is_back, highest_mwh, path_mwh)
    else:
        return
    profiles.notes.append(
        f"{site.elements[battery].label(site.net)} begins at {100 * initial_mwh / capacity_mwh:.4g}%, {limit}. "
        "It is brought back as fast as its power and the site's demand allow."
    )
