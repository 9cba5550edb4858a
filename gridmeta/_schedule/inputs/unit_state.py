"""The measured state of the units, where the limits of the first steps leave no way to follow it."""

import dataclasses

import numpy as np

from ..site import INSTANT_H, KW_PER_MW, Site
from .profiles import Profiles
from .steps import step_label


def with_reachable_state(site: Site, profiles: Profiles) -> Site:
    """Return the site with each unit's past eased just so far that its limits can hold, with a note."""
    steps = site.steps
    devices = site.devices._replace(
        hours_in_state=site.devices.hours_in_state.copy(), present_mw=site.devices.present_mw.copy()
    )
    begins_h = np.cumsum(steps.hours) - steps.hours
    for unit in np.flatnonzero(devices.is_generator & devices.initially_on):
        name = site.elements[unit].label(site.net)
        is_bound_to_run = begins_h < devices.min_up_h[unit] - devices.hours_in_state[unit] - INSTANT_H
        forced_stops = np.flatnonzero(is_bound_to_run & ~steps.available[:, unit])
        if len(forced_stops):
            devices.hours_in_state[unit] = devices.min_up_h[unit] - begins_h[forced_stops[0]]
            time = step_label(site.index, forced_stops[0])
            profiles.notes.append(f"{name} is not available at {time}, which cuts its min_up_h short.")

        present_mw = devices.present_mw[unit]
        ramp_mw = devices.ramp_mw_per_h[unit] * steps.hours[0]
        reachable_mw = np.clip(present_mw, steps.low_mw[0, unit] - ramp_mw, steps.high_mw[0, unit] + ramp_mw)
        if abs(reachable_mw - present_mw) > 0:
            devices.present_mw[unit] = reachable_mw
            profiles.notes.append(
                f"{name}: its limits in the first step are more than a ramp away from its present "
                f"{KW_PER_MW * present_mw:.6g} kW, and go before the ramp."
            )
    return dataclasses.replace(site, devices=devices)
