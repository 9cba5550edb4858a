"""The rows of the schedule's MILP that belong to one flexible load. model.py states their equations."""

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._programs.linear import Term
from ..site import LoadWindow
from .builder import ScheduleBuilder, optional_term
from .device_rules import DeviceVariables

# In a given plan, a draw below this many of HiGHS's units of power is rounding.
_LEAST_DRAW = 1e-5


def add_flexible_load(builder: ScheduleBuilder, device: DeviceVariables) -> None:
    """Make a load draw its energy in each window, at its least power or none, and unbroken if it must."""
    site = builder.site
    j = device.number
    name = device.name
    is_own = np.array([window.device == j for window in site.load_windows], dtype=bool)
    windows = [window for window in site.load_windows if window.device == j]
    if not windows:
        return
    first_steps = np.array([window.steps.start for window in windows])
    weight = builder.weights.flexible_energy[is_own]
    missing = builder.add_violation(
        f"{name}.missing_energy", first_steps, weight=weight, unit=builder.unit_mw
    )
    drawn = _sum_over_windows(windows, -builder.hours, device.p)
    energy_mwh = [window.energy_mwh for window in windows]
    builder.add_equations(f"{name}.energy", [drawn, *optional_term(1, missing)], energy_mwh)

    least_mw = site.devices.min_draw_mw[j]
    if site.devices.interruptible[j] and not least_mw:
        return
    most_mw = -site.steps.low_mw[:, j]
    draws = _add_draws(builder, device, can_draw=most_mw > 0)
    builder.add_rows(f"{name}.min_draw", [(-1, device.p), (-least_mw, draws)], low=0)
    builder.add_rows(f"{name}.max_draw", [(-1, device.p), (-most_mw, draws)], high=0)
    if site.devices.interruptible[j]:
        return

    # These need not be integers: the one beginning that a window has is used up by the first draw.
    begins = builder.add_variables(f"{name}.begins", low=0, high=1, unit=1)
    continues_window = ~np.isin(builder.steps, first_steps)
    drew_before = builder.previous(np.where(continues_window, 1.0, 0.0), draws)
    builder.add_rows(f"{name}.beginning", [(1, begins), (-1, draws), drew_before], low=0)
    builder.add_rows(f"{name}.one_block", [_sum_over_windows(windows, np.ones(len(most_mw)), begins)], high=1)
    if not least_mw:
        later = np.flatnonzero(continues_window[1:]) + 1
        full_mw = most_mw[later - 1]
        before_last: list[Term] = [
            (-1, device.p[later - 1]),
            (-full_mw, draws[later]),
            (full_mw, begins[later]),
        ]
        builder.add_rows(f"{name}.full_power", before_last, low=0)


def _add_draws(builder: ScheduleBuilder, device: DeviceVariables, can_draw: Bool) -> Int:
    """Add whether the load draws in each step."""
    low = np.zeros_like(can_draw)
    high = can_draw
    given = builder.variant.directions_from
    if given is not None:
        low = high = can_draw & (-given.p_mw[:, device.number] > _LEAST_DRAW * builder.unit_mw)
    return builder.add_variables(f"{device.name}.draws", low=low, high=high, unit=1, integer=True)


def _sum_over_windows(windows: list[LoadWindow], coefficients: Float, variables: Int) -> Term:
    """Return a term with a row for each window, from arrays with an entry for each step."""
    first = np.array([window.steps.start for window in windows])[:, None]
    stop = np.array([window.steps.stop for window in windows])[:, None]
    # Every row has as many entries as the longest; those past its own window count 0 times.
    steps = first + np.arange((stop - first).max())
    inside = np.minimum(steps, stop - 1)
    return np.where(steps < stop, coefficients[inside], 0.0), variables[inside]
