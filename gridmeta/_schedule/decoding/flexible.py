"""From requested powers to draws that give each flexible load its energy, a window at a time.

A request that keeps the load's rules comes out as it went in. Draws are positive here, and arrays have the
shape (candidates, steps of the window) unless stated.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..site import LoadWindow, Site

# A window's energy counts as met within this share. With less, the rounding in a MILP's plan would add a step
# to it; with more, a large load could miss the tolerance.
_ROUNDING = 1e-8


class _Demand(NamedTuple):
    """What a load must do in one window."""

    energy_mwh: Float  # (candidates, 1)
    least_mw: float  # in a step in which it draws
    most_mw: Float
    hours: Float  # (steps,)


def fit_flexible_loads(site: Site, request_mw: Float, repair: bool) -> Float:
    """Return requests of shape (n, steps, devices) in which the flexible loads keep their rules.

    Without `repair` they draw no more than was requested, and so may miss their energy.
    """
    if not site.load_windows:
        return request_mw
    steps = site.steps
    fitted_mw = request_mw.copy()
    # What the grid and all devices together could still give. No feasible plan draws more, losses apart.
    supply_mw = steps.grid_high_mw + steps.high_mw.sum(axis=1) - steps.demand_mw
    room_mw = np.tile(supply_mw, (len(request_mw), 1))
    # The loads that cannot spread their energy choose first.
    for window in sorted(site.load_windows, key=lambda window: site.devices.interruptible[window.device]):
        wish_mw = -request_mw[:, window.steps, window.device]
        draw_mw = _fit(site, window, wish_mw, room_mw[:, window.steps], repair)
        fitted_mw[:, window.steps, window.device] = -draw_mw
        room_mw[:, window.steps] -= draw_mw
    return fitted_mw


def _fit(site: Site, window: LoadWindow, wish_mw: Float, room_mw: Float, repair: bool) -> Float:
    hours = site.steps.hours[window.steps]
    least_mw = float(site.devices.min_draw_mw[window.device])
    is_interruptible = site.devices.interruptible[window.device]
    most_mw = np.broadcast_to(-site.steps.low_mw[window.steps, window.device], wish_mw.shape)
    energy_mwh = np.full((len(wish_mw), 1), window.energy_mwh)
    if not repair:
        energy_mwh = np.minimum(energy_mwh, wish_mw.clip(0, most_mw) @ hours[:, None])

    # Keep out of the steps that lack the supply, where the others can take the energy.
    needed_mw = least_mw if is_interruptible or least_mw > 0 else most_mw
    has_room = room_mw >= needed_mw * (1 - _ROUNDING)
    within_room_mw = np.where(has_room, np.clip(room_mw, needed_mw, most_mw), 0.0)
    fit = _spread if is_interruptible else _run_unbroken
    draw_mw = fit(_Demand(energy_mwh, least_mw, within_room_mw, hours), wish_mw)
    has_missed = np.abs(draw_mw @ hours[:, None] - energy_mwh) > _ROUNDING * energy_mwh
    if not has_missed.any():
        return draw_mw
    return np.where(has_missed, fit(_Demand(energy_mwh, least_mw, most_mw, hours), wish_mw), draw_mw)


def _spread(demand: _Demand, wish_mw: Float) -> Float:
    """Draw in the most wished-for steps: as many as are wished for, if the energy allows."""
    is_usable = demand.most_mw > 0
    if not demand.least_mw:
        return _share_out(demand, wish_mw, is_usable)

    order = np.argsort(np.where(is_usable, -wish_mw, np.inf), axis=1, kind="stable")
    lowest_mwh = np.cumsum(demand.least_mw * demand.hours[order], axis=1)
    highest_mwh = np.cumsum(np.take_along_axis(demand.most_mw * demand.hours, order, axis=1), axis=1)
    fewest = 1 + (highest_mwh < demand.energy_mwh * (1 - _ROUNDING)).sum(axis=1, keepdims=True)
    most = (lowest_mwh <= demand.energy_mwh * (1 + _ROUNDING)).sum(axis=1, keepdims=True)
    wished = (is_usable & (wish_mw >= demand.least_mw / 2)).sum(axis=1, keepdims=True)
    count = np.minimum(np.maximum(wished, fewest), most)
    rank = np.argsort(order, axis=1)
    return _share_out(demand, wish_mw, is_usable & (rank < count))


def _share_out(demand: _Demand, wish_mw: Float, is_drawing: Bool) -> Float:
    """Meet the energy in these steps: scale an excess down, and add what lacks to the most wished-for."""
    low_mw = np.where(is_drawing, demand.least_mw, 0.0)
    high_mw = np.where(is_drawing, demand.most_mw, 0.0)
    draw_mw = np.clip(wish_mw, low_mw, high_mw)
    hours = demand.hours[:, None]
    excess_mwh = draw_mw @ hours - demand.energy_mwh

    removable_mwh = (draw_mw - low_mw) @ hours
    removed_share = np.clip(excess_mwh / np.where(removable_mwh > 0, removable_mwh, np.inf), 0.0, 1.0)
    draw_mw -= removed_share * (draw_mw - low_mw)

    order = np.argsort(-wish_mw, axis=1, kind="stable")
    room_mwh = np.take_along_axis((high_mw - draw_mw) * demand.hours, order, axis=1)
    added_mwh = np.empty_like(room_mwh)
    np.put_along_axis(added_mwh, order, _fill_in_order(room_mwh, -excess_mwh), axis=1)
    return draw_mw + added_mwh / demand.hours


def _run_unbroken(demand: _Demand, wish_mw: Float) -> Float:
    """Draw in one block, as near to the wished-for one as the energy allows; nowhere if there is none."""
    step = np.arange(len(demand.hours))
    threshold_mw = demand.least_mw or np.where(demand.most_mw > 0, demand.most_mw, np.inf)
    wished_first, wished_last = _best_stretch(
        np.where(demand.most_mw > 0, wish_mw / threshold_mw - 0.5, -1.0)
    )

    # For a block that begins in each step, the earliest and the latest step in which it may end.
    most_mwh = demand.most_mw * demand.hours
    least_mwh = np.broadcast_to(demand.least_mw * demand.hours, most_mwh.shape)
    earliest_last = _step_that_reaches(most_mwh, demand.energy_mwh * (1 - _ROUNDING))
    next_unusable = np.minimum.accumulate(np.where(most_mwh > 0, len(step), step)[:, ::-1], axis=1)[:, ::-1]
    latest_last = next_unusable - 1
    if demand.least_mw:
        too_long = _step_that_reaches(least_mwh, demand.energy_mwh * (1 + _ROUNDING))
        latest_last = np.minimum(latest_last, too_long - 1)
    can_begin = np.maximum(earliest_last, step) <= latest_last

    first = np.where(can_begin, np.abs(step - wished_first), np.inf).argmin(axis=1, keepdims=True)
    last = np.take_along_axis(earliest_last, first, axis=1)
    if demand.least_mw:
        last = np.clip(wished_last, last, np.take_along_axis(latest_last, first, axis=1))
    is_drawing = (first <= step) & (step <= last) & can_begin.any(axis=1, keepdims=True)
    if demand.least_mw:
        return _share_out(demand, wish_mw, is_drawing)
    return _fill_in_order(np.where(is_drawing, most_mwh, 0.0), demand.energy_mwh) / demand.hours


def _best_stretch(scores: Float) -> tuple[Int, Int]:
    """Return the first and the last step of the stretch with the highest sum, each of shape (candidates, 1)."""
    sum_through = np.cumsum(scores, axis=1)
    sum_before = sum_through - scores
    last = (sum_through - np.minimum.accumulate(sum_before, axis=1)).argmax(axis=1, keepdims=True)
    is_not_later = np.arange(scores.shape[1]) <= last
    first = np.where(is_not_later, sum_before, np.inf).argmin(axis=1, keepdims=True)
    return first, last


def _step_that_reaches(step_mwh: Float, energy_mwh: Float) -> Int:
    """Return, for a sum that begins in each step, the step in which it reaches the energy."""
    sum_through = np.cumsum(step_mwh, axis=1)
    goals_mwh = sum_through - step_mwh + energy_mwh
    return np.array(
        [np.searchsorted(sums, goals) for sums, goals in zip(sum_through, goals_mwh, strict=True)]
    )


def _fill_in_order(room_mwh: Float, energy_mwh: Float) -> Float:
    """Put an energy into the steps, each as full as it goes, from the first on."""
    room_before_mwh = np.cumsum(room_mwh, axis=1) - room_mwh
    return np.clip(energy_mwh - room_before_mwh, 0.0, room_mwh)
