"""From wishes to a usable plan, step by step: compiled, and one candidate at a time.

A wish is a power for each device and step; a negative wish switches a committable unit off. The device's own
limits always hold. Repair also keeps charge in reserve for later steps, and moves devices until the grid's
limits and the given network cuts hold. A plan that is usable already comes out as it went in.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._grid.powerflow.jit import EntryPoint, part
from ..site import Devices, Steps

# Sums of step lengths are rounded.
_INSTANT_H = 1e-9
# A device this weak beside the strongest relieves a cut only when the others are spent.
_WEAK = 0.2


class Rules(NamedTuple):
    """What the decoder knows of a site."""

    devices: Devices
    steps: Steps
    least_mw: Float
    merit_order: Int
    price_eur_per_mwh: Float  # of each renewable
    is_derived: Bool  # (steps, devices): a renewable with no wish, which runs where it pays


class Estimates(NamedTuple):
    """What power flows have shown of each candidate. A cut reads slope @ p_mw <= limit."""

    loss_mw: Float  # (n, steps)
    doubt_mw: Float  # (n,): no unit starts or stops for a smaller imbalance
    slope: Float  # (n, steps, cuts, devices)
    limit: Float  # (n, steps, cuts), infinite where unused


class _Work(NamedTuple):
    """One candidate's state in the present step, shape (devices,); then its reserves, (steps, devices)."""

    p: Float
    low: Float
    high: Float
    running_low: Float
    running_high: Float
    before: Float
    energy: Float
    held_h: Float
    direction: Float
    trial: Float
    on: Bool
    was_on: Bool
    may_switch: Bool
    floor: Float
    ceiling: Float


def decode(rules: Rules, wish: Float, estimates: Estimates, repair: bool) -> tuple[Float, Bool, Float]:
    """Return power and on/off, (n, steps, devices), and by how much each step breaks a device's own limit."""
    _, steps, count = wish.shape
    work = _Work._make([*np.zeros((10, count)), *np.zeros((3, count), bool), *np.zeros((2, steps, count))])
    p_mw, on, broken = np.empty(wish.shape), np.empty(wish.shape, bool), np.zeros(wish.shape[:2])
    _decode(rules, wish, estimates, repair, work, p_mw, on, broken)
    return p_mw, on, broken


@EntryPoint
def _decode(
    rules: Rules, wish: Float, known: Estimates, repair: bool, w: _Work, p_mw: Float, on: Bool, broken: Float
) -> None:
    devices, steps = rules.devices, rules.steps
    for i in range(wish.shape[0]):
        for j in range(len(w.p)):
            w.was_on[j], w.before[j], w.held_h[j] = devices.initially_on[j], 0.0, np.inf
            w.energy[j] = devices.initial_e_mwh[j]
            if devices.is_battery[j] and repair:
                _reserve(rules, known.loss_mw[i], known.slope[i], known.limit[i], j, w)
        for t in range(wish.shape[1]):
            for j in range(len(w.p)):
                if devices.is_battery[j]:
                    broken[i, t] += _offer_battery(devices, steps, t, j, repair, w)
                else:
                    broken[i, t] += _offer_unit(devices, steps, t, j, wish[i, t, j] >= 0, w)
                w.p[j] = _clip(wish[i, t, j], w.low[j], w.high[j])
            demand = steps.demand_mw[t] + known.loss_mw[i, t]
            _curtail(rules, t, demand, w)
            if repair:
                _repair(rules, t, demand, known.doubt_mw[i], known.slope[i, t], known.limit[i, t], w)
            for j in range(len(w.p)):
                p_mw[i, t, j], on[i, t, j] = w.p[j], w.on[j]
                w.held_h[j] = steps.hours[t] + (w.held_h[j] if w.on[j] == w.was_on[j] else 0.0)
                w.was_on[j], w.before[j] = w.on[j], w.p[j]
                w.energy[j] += _stored(devices, j, w.p[j], steps.hours[t])


@part
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@part
def _stored(devices: Devices, j: int, p: float, hours: float) -> float:
    return -hours * (p / devices.discharge_efficiency[j] if p > 0 else p * devices.charge_efficiency[j])


@part
def _power(devices: Devices, j: int, stored: float, hours: float) -> float:
    """The inverse of `_stored`."""
    drawn = -stored / hours
    return drawn * devices.discharge_efficiency[j] if drawn > 0 else drawn / devices.charge_efficiency[j]


@part
def _reserve(rules: Rules, loss: Float, slope: Float, limit: Float, j: int, w: _Work) -> None:
    """Going backwards, find the charge outside which later steps fail even with all other devices helping."""
    devices, steps = rules.devices, rules.steps
    floor, ceiling = max(devices.final_e_mwh[j], devices.min_e_mwh[j]), devices.max_e_mwh[j]
    for t in range(len(loss) - 1, -1, -1):
        w.floor[t, j], w.ceiling[t, j] = floor, ceiling
        least, most = rules.least_mw[t], steps.high_mw[t]
        low = steps.demand_mw[t] + loss[t] - steps.grid_high_mw[t]
        high = steps.demand_mw[t] + loss[t] - steps.grid_low_mw[t]
        for k in range(len(least)):
            if k != j:
                low, high = low - most[k], high - least[k]
        for c in range(limit.shape[1]):
            room, a = limit[t, c], slope[t, c]
            for k in range(len(least)):
                if k != j:
                    room -= min(a[k] * least[k], a[k] * most[k])
            if a[j] < 0:
                low = max(low, room / a[j])
            elif a[j] > 0:
                high = min(high, room / a[j])
        floor -= _stored(devices, j, _clip(low, least[j], most[j]), steps.hours[t])
        ceiling -= _stored(devices, j, _clip(high, least[j], most[j]), steps.hours[t])
        floor = _clip(floor, devices.min_e_mwh[j], devices.max_e_mwh[j])
        ceiling = _clip(ceiling, devices.min_e_mwh[j], devices.max_e_mwh[j])


@part
def _offer_battery(devices: Devices, steps: Steps, t: int, j: int, repair: bool, w: _Work) -> float:
    """Set the range of this step; return by how much a forced power overfills or overdraws."""
    hours, least, most = steps.hours[t], steps.low_mw[t, j], steps.high_mw[t, j]
    filling = _power(devices, j, devices.max_e_mwh[j] - w.energy[j], hours)
    emptying = _power(devices, j, devices.min_e_mwh[j] - w.energy[j], hours)
    low, high = _clip(filling, least, most), _clip(emptying, least, most)
    if repair:
        high = _clip(_power(devices, j, w.floor[t, j] - w.energy[j], hours), low, high)
        low = _clip(_power(devices, j, w.ceiling[t, j] - w.energy[j], hours), low, high)
    w.low[j], w.high[j], w.on[j], w.may_switch[j] = low, high, True, False
    return max(filling - most, least - emptying, 0.0)


@part
def _offer_unit(devices: Devices, steps: Steps, t: int, j: int, wished_on: bool, w: _Work) -> float:
    """Set the state and range of this step; return by how much the profiles force a ramp or a time to break."""
    least, most = steps.low_mw[t, j], steps.high_mw[t, j]
    ramp = devices.ramp_mw_per_h[j] * steps.hours[t]
    low, high = least, most
    may_run, may_rest = steps.available[t, j], devices.committable[j]
    if not w.was_on[j]:
        high = max(least, ramp)
        may_run = may_run and w.held_h[j] >= devices.min_down_h[j] - _INSTANT_H
    elif t > 0:
        low, high = w.before[j] - ramp, w.before[j] + ramp
        is_low = w.before[j] <= max(steps.low_mw[t - 1, j], ramp) * (1 + 1e-6)
        may_rest = may_rest and is_low and w.held_h[j] >= devices.min_up_h[j] - _INSTANT_H
    conflict = max(low - most, least - high, 0.0)
    w.running_low[j], w.running_high[j] = _clip(low, least, most), _clip(high, least, most)
    w.may_switch[j] = may_run and may_rest and conflict < 1e-7
    _switch(j, may_run and (not may_rest or (wished_on and w.may_switch[j])), w)
    if w.on[j]:
        return conflict
    return 0.0 if may_rest else max(w.before[j], 1e-3)


@part
def _switch(j: int, on: bool, w: _Work) -> None:
    w.on[j] = on
    w.low[j], w.high[j] = (w.running_low[j], w.running_high[j]) if on else (0.0, 0.0)
    w.p[j] = w.low[j]


@part
def _curtail(rules: Rules, t: int, demand: float, w: _Work) -> None:
    """Run the derived renewables as cheaply as the other devices allow: try buying, then selling."""
    steps, derived = rules.steps, rules.is_derived[t]
    grid_low, grid_high = steps.grid_low_mw[t], steps.grid_high_mw[t]
    for j in range(len(w.p)):
        demand -= w.low[j] if derived[j] else w.p[j]
    least_cost, turn = np.inf, _clip(0.0, grid_low, grid_high)
    for low, high, price in (
        (turn, grid_high, steps.buy_eur_per_mwh[t]),
        (grid_low, turn, steps.sell_eur_per_mwh[t]),
    ):
        grid, cost = demand, 0.0
        for j in rules.merit_order:
            if derived[j]:
                own = rules.price_eur_per_mwh[j]
                w.trial[j] = _clip(grid - (low if own <= price else high), 0.0, w.high[j] - w.low[j])
                grid, cost = grid - w.trial[j], cost + own * w.trial[j]
        traded = _clip(grid, grid_low, grid_high)
        cost += traded * (steps.buy_eur_per_mwh[t] if traded > 0 else steps.sell_eur_per_mwh[t])
        if cost < least_cost:
            least_cost = cost
            for j in range(len(w.p)):
                if derived[j]:
                    w.p[j] = w.low[j] + w.trial[j]


@part
def _repair(rules: Rules, t: int, demand: float, doubt: float, slope: Float, limit: Float, w: _Work) -> None:
    """Relieve each cut; then balance within the cuts, and at last without them."""
    order, steps = rules.merit_order, rules.steps
    for c in range(len(limit)):
        if limit[c] < np.inf:
            _meet(order, slope[c], limit[c], 0.0, slope, limit, w)
    for cuts in (len(limit), 0):
        w.direction[:] = 1.0
        _meet(order, w.direction, demand - steps.grid_low_mw[t], doubt, slope, limit[:cuts], w)
        w.direction[:] = -1.0
        _meet(order, w.direction, steps.grid_high_mw[t] - demand, doubt, slope, limit[:cuts], w)
    # The last start may have left a surplus.
    w.direction[:] = 1.0
    _meet(order, w.direction, demand - steps.grid_low_mw[t], np.inf, slope, limit[:0], w)


@part
def _meet(order: Int, a: Float, b: float, doubt: float, slope: Float, limit: Float, w: _Work) -> None:
    """Make a @ p <= b by moving the running devices, and only then by starting or stopping units."""
    if _dot(a, w.p) <= b:
        return
    strongest = 0.0
    for j in order:
        strongest = max(strongest, abs(a[j]))
    for weakest in (_WEAK * strongest, 0.05 * _WEAK * strongest):
        _move(order, a, b, weakest, slope, limit, w)
        for j in order:
            helps = a[j] > weakest if w.on[j] else a[j] < -weakest
            if helps and w.may_switch[j] and _dot(a, w.p) - b > max(doubt, 1e-7):
                _switch(j, not w.on[j], w)
                _move(order, a, b, weakest, slope, limit, w)


@part
def _move(order: Int, a: Float, b: float, weakest: float, slope: Float, limit: Float, w: _Work) -> None:
    """Raise helpful devices in merit order, then lower others in reverse, making no cut worse than its limit."""
    excess, count = _dot(a, w.p) - b, len(order)
    for turn in range(2 * count):
        j, way = (order[turn], 1.0) if turn < count else (order[2 * count - 1 - turn], -1.0)
        if excess > 0 and -way * a[j] > weakest:
            room = min(w.high[j] - w.p[j] if way > 0 else w.p[j] - w.low[j], excess / abs(a[j]))
            for c in range(len(limit)):
                if way * slope[c, j] > 0:
                    room = min(room, max(limit[c] - _dot(slope[c], w.p), 0.0) / abs(slope[c, j]))
            w.p[j] += way * room
            excess -= abs(a[j]) * room


@part
def _dot(a: Float, b: Float) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total
