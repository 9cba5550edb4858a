"""From requested powers to a plan that the devices can follow: compiled, and one candidate at a time.

A candidate requests a power for each device and step; a negative request switches a committable unit off.
Each step is decoded in four parts:

1. The steps before it leave each device a range, to which its request is clipped.
2. The renewables that have no request run as far as that pays.
3. With `repair`, devices move until the network's cuts, the grid's limits and the reserve hold, and no
   battery charges from the grid that may not.
4. The step is recorded, and the charges and running times advance.

With `repair`, batteries also keep the charge that later steps need. A plan that is feasible already comes
out as it went in. The requests of flexible loads hold as they are, since flexible.py has fitted them.
Throughout, t is a step and j a device.

All compiled parts are in this one file, because numba's cache would not notice a change in another.
"""

import numpy as np

from ..._core.arrays import Float, Int
from ..._grid.powerflow.jit import EntryPoint, part
from ..site import INSTANT_H, Devices, Steps
from .state import Cuts, Decisions, Estimates, SiteArrays, Workspace

# A device whose effect on a cut is below this share of the strongest one's relieves it only when the
# others are spent, because it would have to move far. One below the second share is never used.
_WEAK = 0.2
_USELESS = 0.05 * _WEAK
# An excess below this is rounding: it neither binds a unit nor starts one.
_ROUNDING_MW = 1e-7
# A lack of reserve below this starts no unit. It is half of the tolerance, within which a MILP's plan keeps it.
_RESERVE_ROUNDING_MW = 5e-7
# A unit may stop from this factor above its limit, which a MILP's plan meets only within a tolerance.
_STOP_MARGIN = 1 + 1e-6
# A unit that is forced off too soon counts as at least this excess, even if it gave no power.
_FORCED_STOP_MW = 1e-3


def decode(site: SiteArrays, request_mw: Float, estimates: Estimates, repair: bool) -> Decisions:
    """Decode requests of shape (n, steps, devices), given what is known of their losses and cuts."""
    count, step_count, device_count = request_mw.shape
    decisions = Decisions(
        p_mw=np.empty(request_mw.shape),
        on=np.empty(request_mw.shape, dtype=bool),
        device_excess_mw=np.zeros((count, step_count)),
    )
    _decode(site, request_mw, estimates, repair, Workspace.allocate(step_count, device_count), decisions)
    return decisions


@EntryPoint
def _decode(
    site: SiteArrays, request_mw: Float, estimates: Estimates, repair: bool, work: Workspace, out: Decisions
) -> None:
    devices = site.devices
    steps = site.steps
    count, step_count, device_count = request_mw.shape
    for i in range(count):
        for j in range(device_count):
            _reset(devices, j, work)
            if devices.is_battery[j] and repair:
                _keep_charge_for_later(site, request_mw[i], estimates, i, j, work)

        for t in range(step_count):
            for j in range(device_count):
                if devices.is_battery[j]:
                    excess_mw = _set_battery_range(devices, steps, t, j, repair, work)
                elif devices.is_flexible[j] or devices.is_shedding[j]:
                    excess_mw = 0.0
                    _set_load_range(site, t, j, request_mw[i, t, j], work)
                else:
                    excess_mw = _set_unit_range(
                        devices,
                        steps,
                        t,
                        j,
                        request_mw[i, t, j] >= 0,
                        site.may_start[t, j],
                        site.stoppable_mw[t, j],
                        work,
                    )
                out.device_excess_mw[i, t] += excess_mw
                work.p_mw[j] = _clip(request_mw[i, t, j], work.low_mw[j], work.high_mw[j])

            demand_mw = steps.demand_mw[t] + estimates.loss_mw[i, t]
            _run_derived_renewables(site, t, demand_mw, work)
            if repair:
                cuts = Cuts(estimates.cut_slope[i, t], estimates.cut_limit[i, t])
                if site.limits_grid_charging:
                    _charge_on_site(site, t, cuts, work)
                _repair(site, t, demand_mw, estimates.loss_error_mw[i], cuts, work)
                if site.may_shed:
                    _shed(site, t, demand_mw, cuts, work)
                if steps.reserve_mw[t] > 0:
                    _keep_reserve(site, t, demand_mw, cuts, work)

            for j in range(device_count):
                out.p_mw[i, t, j] = work.p_mw[j]
                out.on[i, t, j] = work.on[j]
                _advance(devices, j, steps.hours[t], steps.retention[t, j], work)


@part
def _reset(devices: Devices, j: int, work: Workspace) -> None:
    """Put a device in its state before the first step."""
    work.was_on[j] = devices.initially_on[j]
    work.previous_mw[j] = 0.0 if np.isnan(devices.present_mw[j]) else devices.present_mw[j]
    work.held_h[j] = devices.hours_in_state[j]
    work.energy_mwh[j] = devices.initial_e_mwh[j]


@part
def _advance(devices: Devices, j: int, hours: float, retention: float, work: Workspace) -> None:
    """Carry a device's state over to the next step."""
    if work.on[j] == work.was_on[j]:
        work.held_h[j] += hours
    else:
        work.held_h[j] = hours
    work.was_on[j] = work.on[j]
    work.previous_mw[j] = work.p_mw[j]
    work.energy_mwh[j] = retention * work.energy_mwh[j] + _stored_mwh(devices, j, work.p_mw[j], hours)


# Batteries


@part
def _stored_mwh(devices: Devices, j: int, p_mw: float, hours: float) -> float:
    """Return the change of a battery's charge in a step at this power."""
    if p_mw > 0:
        return -hours * (p_mw / devices.discharge_efficiency[j])
    return -hours * (p_mw * devices.charge_efficiency[j])


@part
def _power_to_store_mw(devices: Devices, j: int, stored_mwh: float, hours: float) -> float:
    """Return the power that changes the charge by this much: the inverse of `_stored_mwh`."""
    drawn_mw = -stored_mwh / hours
    if drawn_mw > 0:
        return drawn_mw * devices.discharge_efficiency[j]
    return drawn_mw / devices.charge_efficiency[j]


@part
def _keep_charge_for_later(
    site: SiteArrays, request_mw: Float, estimates: Estimates, i: int, j: int, work: Workspace
) -> None:
    """Going backwards, find the charges outside which a later step of candidate i must fail."""
    devices = site.devices
    steps = site.steps
    floor_mwh = devices.final_e_mwh[j]
    ceiling_mwh = np.inf
    for t in range(len(steps.hours) - 1, -1, -1):
        floor_mwh = _clip(floor_mwh, site.needed_e_mwh[t, j], steps.max_e_mwh[t, j])
        ceiling_mwh = _clip(ceiling_mwh, steps.min_e_mwh[t, j], steps.max_e_mwh[t, j])
        work.floor_mwh[t, j] = floor_mwh
        work.ceiling_mwh[t, j] = ceiling_mwh

        demand_mw = steps.demand_mw[t] + estimates.loss_mw[i, t]
        flexible_mw = 0.0
        for other in range(len(devices.is_flexible) if site.has_flexible_loads else 0):
            if devices.is_flexible[other]:
                flexible_mw -= request_mw[t, other]
        supply_mw = (demand_mw + flexible_mw - steps.grid_high_mw[t], demand_mw - steps.grid_low_mw[t])
        cuts = Cuts(estimates.cut_slope[i, t], estimates.cut_limit[i, t])
        low_mw, high_mw = _needed_range_mw(j, supply_mw, site.least_mw[t], steps.high_mw[t], cuts)
        if not devices.charge_from_grid[j]:
            low_mw = max(low_mw, -site.most_generation_mw[t])

        hours = steps.hours[t]
        floor_mwh = (floor_mwh - _stored_mwh(devices, j, low_mw, hours)) / steps.retention[t, j]
        ceiling_mwh = (ceiling_mwh - _stored_mwh(devices, j, high_mw, hours)) / steps.retention[t, j]


@part
def _needed_range_mw(
    j: int, supply_mw: tuple[float, float], least_mw: Float, most_mw: Float, cuts: Cuts
) -> tuple[float, float]:
    """Return the powers of device j outside which a step fails even with all other devices helping.

    `supply_mw` is the least and the most that the devices together may give.
    """
    low_mw, high_mw = supply_mw
    if low_mw > -np.inf or high_mw < np.inf:
        for other in range(len(least_mw)):
            if other != j:
                low_mw -= most_mw[other]
                high_mw -= least_mw[other]

    for cut in range(len(cuts.limit)):
        slope = cuts.slope[cut]
        room = cuts.limit[cut]
        if room == np.inf:
            continue
        for other in range(len(least_mw)):
            if other != j:
                room -= min(slope[other] * least_mw[other], slope[other] * most_mw[other])
        if slope[j] < 0:
            low_mw = max(low_mw, room / slope[j])
        elif slope[j] > 0:
            high_mw = min(high_mw, room / slope[j])
    return _clip(low_mw, least_mw[j], most_mw[j]), _clip(high_mw, least_mw[j], most_mw[j])


@part
def _set_battery_range(
    devices: Devices, steps: Steps, t: int, j: int, repair: bool, work: Workspace
) -> float:
    """Set a battery's range in this step; return by how many MW a forced power overfills or overdraws it."""
    hours = steps.hours[t]
    least_mw = steps.low_mw[t, j]
    most_mw = steps.high_mw[t, j]
    energy_mwh = steps.retention[t, j] * work.energy_mwh[j]
    # A charge that is on its way back into its limits may stay outside them, but no flow takes it there.
    full_mwh = min(steps.max_e_mwh[t, j], max(energy_mwh, devices.highest_e_mwh[j]))
    empty_mwh = max(steps.min_e_mwh[t, j], min(energy_mwh, devices.min_e_mwh[j]))
    filling_mw = _power_to_store_mw(devices, j, full_mwh - energy_mwh, hours)
    emptying_mw = _power_to_store_mw(devices, j, empty_mwh - energy_mwh, hours)
    low_mw = _clip(filling_mw, least_mw, most_mw)
    high_mw = _clip(emptying_mw, least_mw, most_mw)
    if repair:
        to_floor_mw = _power_to_store_mw(devices, j, work.floor_mwh[t, j] - energy_mwh, hours)
        to_ceiling_mw = _power_to_store_mw(devices, j, work.ceiling_mwh[t, j] - energy_mwh, hours)
        high_mw = _clip(to_floor_mw, low_mw, high_mw)
        low_mw = _clip(to_ceiling_mw, low_mw, high_mw)

    work.low_mw[j] = low_mw
    work.high_mw[j] = high_mw
    work.on[j] = True
    work.may_switch[j] = False
    return max(filling_mw - most_mw, least_mw - emptying_mw, 0.0)


# Loads


@part
def _set_load_range(site: SiteArrays, t: int, j: int, request_mw: float, work: Workspace) -> None:
    """Hold a flexible load at its request. Shedding may fall below its request, and rise only in `_shed`."""
    p_mw = _clip(request_mw, site.steps.low_mw[t, j], site.steps.high_mw[t, j])
    work.low_mw[j] = p_mw if site.devices.is_flexible[j] else 0.0
    work.high_mw[j] = p_mw
    work.on[j] = True
    work.may_switch[j] = False


# Units


@part
def _set_unit_range(
    devices: Devices,
    steps: Steps,
    t: int,
    j: int,
    wants_on: bool,
    may_start: bool,
    stoppable_mw: float,
    work: Workspace,
) -> float:
    """Set a unit's state and range in this step; return by how many MW a ramp or a time must break."""
    least_mw = steps.low_mw[t, j]
    most_mw = steps.high_mw[t, j]
    ramp_mw = devices.ramp_mw_per_h[j] * steps.hours[t]
    previous_mw = work.previous_mw[j]

    # What the step before allows. A running unit whose power is unknown is free of its ramp.
    low_mw = least_mw
    high_mw = most_mw
    may_run = steps.available[t, j]
    may_rest = devices.committable[j]
    if not work.was_on[j]:
        high_mw = max(least_mw, ramp_mw)
        has_rested = work.held_h[j] >= devices.min_down_h[j] - INSTANT_H
        may_run = may_run and has_rested and may_start
    else:
        has_run = work.held_h[j] >= devices.min_up_h[j] - INSTANT_H
        may_rest = may_rest and has_run
        if t > 0 or not np.isnan(devices.present_mw[j]):
            low_mw = previous_mw - ramp_mw
            high_mw = previous_mw + ramp_mw
            is_low_enough = previous_mw <= max(steps.low_mw[max(t - 1, 0), j], ramp_mw) * _STOP_MARGIN
            may_rest = may_rest and is_low_enough

    # The limits of this step go before the ramp.
    ramp_excess_mw = max(low_mw - most_mw, least_mw - high_mw, 0.0)
    work.running_low_mw[j] = _clip(low_mw, least_mw, most_mw)
    work.running_high_mw[j] = _clip(min(high_mw, max(stoppable_mw, low_mw)), least_mw, most_mw)
    work.may_switch[j] = may_run and may_rest and ramp_excess_mw < _ROUNDING_MW
    must_run = may_run and not may_rest
    _switch(j, must_run or (wants_on and work.may_switch[j]), work)

    if work.on[j]:
        return ramp_excess_mw
    if may_rest:
        return 0.0
    return max(previous_mw, _FORCED_STOP_MW)


@part
def _switch(j: int, on: bool, work: Workspace) -> None:
    """Switch a unit on, at its lowest power, or off."""
    work.on[j] = on
    work.low_mw[j] = work.running_low_mw[j] if on else 0.0
    work.high_mw[j] = work.running_high_mw[j] if on else 0.0
    work.p_mw[j] = work.low_mw[j]


# Renewables


@part
def _run_derived_renewables(site: SiteArrays, t: int, demand_mw: float, work: Workspace) -> None:
    """Run the derived renewables as cheaply as the other devices allow.

    The price of the exchange changes at 0, and may rise or fall there. So both sides are tried.
    """
    steps = site.steps
    is_derived = site.is_derived[t]
    open_mw = demand_mw
    for j in range(len(work.p_mw)):
        open_mw -= work.low_mw[j] if is_derived[j] else work.p_mw[j]

    least_trade_mw = _clip(0.0, steps.grid_low_mw[t], steps.grid_high_mw[t])
    buying = (least_trade_mw, steps.grid_high_mw[t], steps.buy_eur_per_mwh[t])
    selling = (steps.grid_low_mw[t], least_trade_mw, steps.sell_eur_per_mwh[t])
    least_eur_per_h = np.inf
    for grid_low_mw, grid_high_mw, grid_price in (buying, selling):
        grid_mw = open_mw
        eur_per_h = 0.0
        for j in site.merit_order:
            if is_derived[j]:
                # One that is cheaper than the grid displaces all it can; another only what it must.
                price = site.price_eur_per_mwh[j]
                target_mw = grid_low_mw if price <= grid_price else grid_high_mw
                work.trial_mw[j] = _clip(grid_mw - target_mw, 0.0, work.high_mw[j] - work.low_mw[j])
                grid_mw -= work.trial_mw[j]
                eur_per_h += price * work.trial_mw[j]
        traded_mw = _clip(grid_mw, steps.grid_low_mw[t], steps.grid_high_mw[t])
        trade_price = steps.buy_eur_per_mwh[t] if traded_mw > 0 else steps.sell_eur_per_mwh[t]
        eur_per_h += traded_mw * trade_price

        if eur_per_h < least_eur_per_h:
            least_eur_per_h = eur_per_h
            for j in range(len(work.p_mw)):
                if is_derived[j]:
                    work.p_mw[j] = work.low_mw[j] + work.trial_mw[j]


# Repair. Each requirement has the shape slope @ p_mw <= limit.


@part
def _repair(
    site: SiteArrays, t: int, demand_mw: float, loss_error_mw: float, cuts: Cuts, work: Workspace
) -> None:
    """Relieve each cut; then balance within the cuts, and at last without them."""
    order = site.merit_order
    for cut in range(len(cuts.limit)):
        if cuts.limit[cut] < np.inf:
            _enforce(order, cuts.slope[cut], cuts.limit[cut], 0.0, cuts, work)

    most_supply_mw = demand_mw - site.steps.grid_low_mw[t]
    least_supply_mw = demand_mw - site.steps.grid_high_mw[t]
    no_cuts = Cuts(cuts.slope, cuts.limit[:0])
    for kept_cuts in (cuts, no_cuts):
        _enforce(order, work.ones, most_supply_mw, loss_error_mw, kept_cuts, work)
        _enforce(order, work.minus_ones, -least_supply_mw, loss_error_mw, kept_cuts, work)
    # The last start may have left a surplus. No unit stops for that.
    _enforce(order, work.ones, most_supply_mw, np.inf, no_cuts, work)


@part
def _shed(site: SiteArrays, t: int, demand_mw: float, cuts: Cuts, work: Workspace) -> None:
    """Give up the demand that the repair could not serve."""
    for j in range(len(work.p_mw)):
        if site.devices.is_shedding[j]:
            work.high_mw[j] = site.steps.high_mw[t, j]
    _repair(site, t, demand_mw, np.inf, cuts, work)


@part
def _charge_on_site(site: SiteArrays, t: int, cuts: Cuts, work: Workspace) -> None:
    """Make the batteries that may not charge from the grid charge less; failing that, generate more."""
    devices = site.devices
    charge_mw = 0.0
    generation_mw = site.steps.fixed_generation_mw[t]
    for j in range(len(work.p_mw)):
        work.slope[j] = -1.0 if devices.is_generator[j] else 0.0
        if devices.is_generator[j]:
            generation_mw += max(work.p_mw[j], 0.0)
        elif not devices.charge_from_grid[j]:
            charge_mw -= min(work.p_mw[j], 0.0)

    for j in range(len(work.p_mw)):
        if not devices.charge_from_grid[j] and work.p_mw[j] < 0:
            rise_mw = _clip(charge_mw - generation_mw, 0.0, min(work.high_mw[j], 0.0) - work.p_mw[j])
            work.p_mw[j] += rise_mw
            charge_mw -= rise_mw
    if charge_mw - generation_mw > _ROUNDING_MW:
        limit_mw = site.steps.fixed_generation_mw[t] - charge_mw
        _enforce(site.merit_order, work.slope, limit_mw, 0.0, cuts, work)


@part
def _keep_reserve(site: SiteArrays, t: int, demand_mw: float, cuts: Cuts, work: Workspace) -> None:
    """Free spare power on the running devices; start units, the cheapest first, while that is too little."""
    order = site.merit_order
    most_supply_mw = demand_mw - site.steps.grid_low_mw[t]
    lacking_mw = _free_spare_power(site, t, demand_mw, cuts, work)
    for j in order:
        can_help = site.devices.is_unit[j] and work.may_switch[j] and not work.on[j]
        if can_help and lacking_mw > _RESERVE_ROUNDING_MW:
            _switch(j, True, work)
            _enforce(order, work.ones, most_supply_mw, np.inf, cuts, work)
            lacking_mw = _free_spare_power(site, t, demand_mw, cuts, work)


@part
def _free_spare_power(site: SiteArrays, t: int, demand_mw: float, cuts: Cuts, work: Workspace) -> float:
    """Lower units and batteries as far as the grid can step in; return the reserve that is still lacking."""
    devices = site.devices
    order = site.merit_order
    lacking_mw = site.steps.reserve_mw[t]
    for j in order:
        lacking_mw -= _spare_mw(site, t, j, work)

    for rank in range(len(order) - 1, -1, -1):
        j = order[rank]
        if lacking_mw <= _ROUNDING_MW or not (devices.is_unit[j] or devices.is_battery[j]):
            continue
        grid_room_mw = site.steps.grid_high_mw[t] - demand_mw + _dot(work.ones, work.p_mw)
        lowest_mw = work.low_mw[j] if devices.charge_from_grid[j] else max(work.low_mw[j], 0.0)
        # Charging adds less to what a battery could give than it takes.
        round_trip = devices.charge_efficiency[j] * devices.discharge_efficiency[j]
        fall_mw = max(min(lacking_mw / round_trip, work.p_mw[j] - lowest_mw, grid_room_mw), 0.0)
        lacking_mw += _spare_mw(site, t, j, work)
        work.p_mw[j] -= _within_cuts_mw(j, -1.0, fall_mw, cuts, work.p_mw)
        lacking_mw -= _spare_mw(site, t, j, work)
    return lacking_mw


@part
def _spare_mw(site: SiteArrays, t: int, j: int, work: Workspace) -> float:
    """Return the reserve that a device gives at its present power."""
    devices = site.devices
    steps = site.steps
    headroom_mw = steps.high_mw[t, j] - work.p_mw[j]
    if not devices.is_battery[j]:
        return headroom_mw if devices.is_unit[j] and work.on[j] else 0.0
    hours = steps.hours[t]
    energy_mwh = steps.retention[t, j] * work.energy_mwh[j] + _stored_mwh(devices, j, work.p_mw[j], hours)
    lasting_mw = (energy_mwh - devices.min_e_mwh[j]) * devices.discharge_efficiency[j] / hours
    return max(min(headroom_mw, lasting_mw), 0.0)


@part
def _enforce(
    order: Int, slope: Float, limit: float, switch_above: float, cuts: Cuts, work: Workspace
) -> None:
    """Meet a requirement by moving the running devices; switch units while it fails by over `switch_above`."""
    if _dot(slope, work.p_mw) <= limit:
        return
    strongest = 0.0
    for j in order:
        strongest = max(strongest, abs(slope[j]))

    for weakest in (_WEAK * strongest, _USELESS * strongest):
        _move(order, slope, limit, weakest, cuts, work)
        for j in order:
            relief_per_mw = slope[j] if work.on[j] else -slope[j]
            can_help = relief_per_mw > weakest and work.may_switch[j]
            if can_help and _dot(slope, work.p_mw) - limit > max(switch_above, _ROUNDING_MW):
                _switch(j, not work.on[j], work)
                _move(order, slope, limit, weakest, cuts, work)


@part
def _move(order: Int, slope: Float, limit: float, weakest: float, cuts: Cuts, work: Workspace) -> None:
    """Raise the devices that help, the cheapest first; then lower those that harm, the dearest first."""
    excess = _dot(slope, work.p_mw) - limit
    for j in order:
        if excess > 0 and -slope[j] > weakest:
            rise_mw = min(work.high_mw[j] - work.p_mw[j], excess / abs(slope[j]))
            rise_mw = _within_cuts_mw(j, 1.0, rise_mw, cuts, work.p_mw)
            work.p_mw[j] += rise_mw
            excess -= abs(slope[j]) * rise_mw
    for rank in range(len(order) - 1, -1, -1):
        j = order[rank]
        if excess > 0 and slope[j] > weakest:
            fall_mw = min(work.p_mw[j] - work.low_mw[j], excess / abs(slope[j]))
            fall_mw = _within_cuts_mw(j, -1.0, fall_mw, cuts, work.p_mw)
            work.p_mw[j] -= fall_mw
            excess -= abs(slope[j]) * fall_mw


@part
def _within_cuts_mw(j: int, direction: float, move_mw: float, cuts: Cuts, p_mw: Float) -> float:
    """Shorten a move up (direction 1) or down (-1), so that it breaks no cut and worsens no broken one."""
    for cut in range(len(cuts.limit)):
        if direction * cuts.slope[cut, j] > 0:
            room = max(cuts.limit[cut] - _dot(cuts.slope[cut], p_mw), 0.0)
            move_mw = min(move_mw, room / abs(cuts.slope[cut, j]))
    return move_mw


@part
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@part
def _dot(first: Float, second: Float) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total
