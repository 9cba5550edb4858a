"""The windows of time in which each flexible load draws its energy."""

import dataclasses

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..site import KW_PER_MW, LoadWindow, Site
from . import stated
from .clock import parse_span
from .profiles import Profiles
from .steps import step_label
from .timeline import Interval

# Energies that differ by less than this share are equal.
_ROUNDING = 1e-9


def with_load_windows(site: Site, profiles: Profiles) -> Site:
    """Return the site with the windows of its flexible loads, which draw nothing outside them."""
    low_mw = site.steps.low_mw.copy()
    windows = []
    for load in np.flatnonzero(site.devices.is_flexible).tolist():
        most_mw = np.zeros(site.step_count)
        windows += _read_windows(site, profiles, load, most_mw)
        low_mw[:, load] = -most_mw
    return dataclasses.replace(site, steps=site.steps._replace(low_mw=low_mw), load_windows=windows)


def _read_windows(site: Site, profiles: Profiles, load: int, most_mw: Float) -> list[LoadWindow]:
    """Return one load's windows, and write the most that it may draw in their steps into `most_mw`."""
    net = site.net
    row = site.elements[load].row
    name = site.elements[load].label(net)
    span = parse_span(stated.cell(net, "load", row, "from"), stated.cell(net, "load", row, "to"), name)
    energy_mwh = float(stated.column(net, "load", "energy_mwh")[row])
    intervals = profiles.timeline.intervals(span, f"{name}: its window")
    if not intervals:
        profiles.notes.append(f"{name}: no window lies within the horizon, so it draws nothing.")

    windows = []
    for interval, (steps, shares) in zip(intervals, _steps_of(intervals, profiles, name), strict=True):
        allowed_mw = -site.steps.low_mw[steps, load] * shares
        reaches_minimum = allowed_mw >= site.devices.min_draw_mw[load] * (1 - _ROUNDING)
        most_mw[steps] = np.where(reaches_minimum, allowed_mw, 0.0)

        share_inside = profiles.timeline.share_inside(interval)
        is_prorated = span.is_daily and share_inside < 1
        needed_mwh = energy_mwh * share_inside if is_prorated else energy_mwh
        drawn_mwh = _drawable_mwh(needed_mwh, site.devices.min_draw_mw[load], most_mw[steps], site, steps)
        begin = step_label(site.index, min(steps.start, site.step_count - 1))
        if not is_prorated and drawn_mwh != needed_mwh:
            raise InputError(
                f"{name} cannot draw {KW_PER_MW * needed_mwh:.6g} kWh in its window from {begin}: the nearest "
                f"that its limits of power allow in these steps is {KW_PER_MW * drawn_mwh:.6g} kWh. "
                "Change energy_kwh, min_kw, max_kw or the window."
            )
        if share_inside < 1:
            profiles.notes.append(
                f"{name}: the horizon holds {share_inside:.0%} of a window, from {begin}. That part draws "
                f"{KW_PER_MW * drawn_mwh:.6g} of the window's {KW_PER_MW * energy_mwh:.6g} kWh."
            )
        if len(shares):
            windows.append(LoadWindow(load, steps, drawn_mwh))
    return windows


def _steps_of(intervals: list[Interval], profiles: Profiles, name: str) -> list[tuple[slice, Float]]:
    """Return the steps of each window, and the share of each step that it covers.

    A step that two windows touch goes to the one that covers more of it.
    """
    covered = [profiles.timeline.covered(interval) for interval in intervals]
    has_shared_steps = False
    for later in range(1, len(covered)):
        earlier_steps, earlier_shares = covered[later - 1]
        later_steps, later_shares = covered[later]
        if earlier_steps.stop <= later_steps.start:
            continue
        has_shared_steps = True
        if len(earlier_shares) and earlier_shares[-1] < later_shares[0]:
            covered[later - 1] = (slice(earlier_steps.start, earlier_steps.stop - 1), earlier_shares[:-1])
        else:
            covered[later] = (slice(later_steps.start + 1, later_steps.stop), later_shares[1:])
    if has_shared_steps:
        profiles.notes.append(f"{name}: a step that two windows share serves the one that covers more of it.")
    return covered


def _drawable_mwh(needed_mwh: float, least_mw: float, most_mw: Float, site: Site, steps: slice) -> float:
    """Return the needed energy, unless the limits of power rule it out; then the nearest that they allow.

    In k steps a load draws at least the k smallest, and at most the k largest, of the steps' energies.
    """
    hours = site.steps.hours[steps][most_mw > 0]
    lowest_mwh = np.append(0.0, np.cumsum(np.sort(least_mw * hours)))
    highest_mwh = np.append(0.0, np.cumsum(np.sort(most_mw[most_mw > 0] * hours)[::-1]))
    nearest_mwh = np.clip(needed_mwh, lowest_mwh, highest_mwh)
    best_mwh = float(nearest_mwh[np.abs(nearest_mwh - needed_mwh).argmin()])
    return needed_mwh if abs(best_mwh - needed_mwh) <= _ROUNDING * needed_mwh else best_mwh
