"""The rows of the schedule's MILP that belong to the whole site. model.py states their equations."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Int
from ..._programs.linear import Term
from .battery_rules import BatteryVariables, add_battery_reserve
from .builder import OneWayFlow, ScheduleBuilder, optional_term
from .planes import Planes
from .tangents import Tangents

# The unit in which HiGHS sees the excess over a network's limit: about the width of a voltage band.
_UNIT_EXCESS_PU = 0.1
# Lacking reserve counts this share of its weight in the penalty. The same charge is reserve in many steps, so
# with much more, demand would be shed to hold it back. It stays well above the weight of a charge that yields.
_RESERVE_SHARE = 3e-3


class SiteVariables(NamedTuple):
    """The positions of the variables that several rules share."""

    p: Int  # (steps, devices)
    on: Int  # (steps, devices)
    one: Int  # (steps,), fixed at 1: it carries the constant costs, so that each window has its own
    loss: Int  # (steps,)
    grid: Int  # (steps,)


def add_exchange(builder: ScheduleBuilder, tangents: Tangents) -> Int:
    """Add the power from the grid, split into what is bought and what is sold; return its variables."""
    steps = builder.site.steps
    unit_mw = builder.unit_mw
    reach_mw = tangents.grid_range_mw()
    most_in_mw = np.maximum(reach_mw.high, 0.0)
    most_out_mw = np.maximum(-reach_mw.low, 0.0)
    buy_eur_per_mw = builder.hours * steps.buy_eur_per_mwh
    sell_eur_per_mw = builder.hours * steps.sell_eur_per_mwh

    grid = builder.add_variables("grid", low=reach_mw.low, high=reach_mw.high, unit=unit_mw)
    bought = builder.add_variables("bought", low=0, high=most_in_mw, unit=unit_mw, cost=buy_eur_per_mw)
    sold = builder.add_variables("sold", low=0, high=most_out_mw, unit=unit_mw, cost=-sell_eur_per_mw)
    builder.add_equations("exchange", [(1, grid), (-1, bought), (1, sold)], 0)

    # Only where selling earns more than buying costs would the program do both at once.
    both_pay = (steps.sell_eur_per_mwh > steps.buy_eur_per_mwh) & (most_in_mw * most_out_mw > 0)
    given = builder.variant.directions_from
    builder.add_either(
        "is_buying",
        np.flatnonzero(both_pay),
        OneWayFlow(bought, most_in_mw),
        OneWayFlow(sold, most_out_mw),
        is_first=None if given is None else given.grid_mw > 0,
    )
    _add_peak_charge(builder, OneWayFlow(bought, most_in_mw))
    return grid


def _add_peak_charge(builder: ScheduleBuilder, bought: OneWayFlow) -> None:
    """Add the rise of each billing period's highest import above what is free."""
    charge = builder.site.peak_charge
    if charge is None:
        return
    periods = charge.periods()
    most_mw = np.array([bought.most_mw[steps].max(initial=0.0) for steps in periods])
    rise = builder.add_variables(
        "peak",
        steps=np.array([steps.start for steps in periods]),
        last_steps=np.array([steps.stop - 1 for steps in periods]),
        low=0,
        high=np.maximum(most_mw - charge.free_mw, 0.0),
        unit=builder.unit_mw,
        cost=charge.eur_per_mw,
    )
    period = charge.period_of_step
    builder.add_rows("peak", [(1, bought.variables), (-1, rise[period])], high=charge.free_mw[period])


def add_reserve(
    builder: ScheduleBuilder, variables: SiteVariables, batteries: list[BatteryVariables]
) -> None:
    """Keep enough spare power on the running units and the batteries."""
    site = builder.site
    if not site.has_reserve:
        return
    weight = _RESERVE_SHARE * builder.weights.reserve
    lacking = builder.add_violation("lacking_reserve", builder.steps, weight=weight, unit=builder.unit_mw)
    is_unit = site.devices.is_unit
    spare: list[Term] = [
        (site.steps.high_mw[:, is_unit], variables.on[:, is_unit]),
        (-1, variables.p[:, is_unit]),
        *[(1, add_battery_reserve(builder, battery)) for battery in batteries],
        *optional_term(1, lacking),
    ]
    builder.add_rows("reserve", spare, low=site.steps.reserve_mw)


def add_on_site_charging(
    builder: ScheduleBuilder, variables: SiteVariables, batteries: list[BatteryVariables]
) -> None:
    """Let the batteries that may not charge from the grid take no more than the site generates."""
    site = builder.site
    charges = [
        battery.charge.variables
        for battery in batteries
        if site.devices.charges_on_site[battery.device.number]
    ]
    if not charges:
        return
    # A plant's own use at night is demand, and no generation.
    generates = site.devices.is_generator & (site.steps.high_mw > 0)
    beyond_generation: list[Term] = [
        (1, np.column_stack(charges)),
        (np.where(generates, -1.0, 0.0), variables.p),
    ]
    builder.add_rows("on_site_charging", beyond_generation, high=site.steps.fixed_generation_mw)


def add_balance(builder: ScheduleBuilder, tangents: Tangents, variables: SiteVariables) -> None:
    """Make the grid and the devices cover the demand and the loss."""
    steps = builder.site.steps
    # No more can be short than must be drawn, or the shortage would charge a battery.
    forced_mw = np.maximum(-steps.high_mw, 0.0).sum(axis=1) + np.maximum(-steps.grid_high_mw, 0.0)
    most_short_mw = np.maximum(steps.demand_mw + tangents.loss_range_mw.high, 0.0) + forced_mw
    weights = builder.weights
    shortage = builder.add_violation(
        "shortage", builder.steps, weight=weights.shortage, unit=builder.unit_mw, most=most_short_mw
    )
    surplus = builder.add_violation("surplus", builder.steps, weight=weights.surplus, unit=builder.unit_mw)

    if builder.variant.yielding is not None:
        is_shedding = builder.site.devices.is_shedding
        builder.count_as_violation(variables.p[:, is_shedding], weights.shortage[:, None])

    supply: list[Term] = [
        (1, variables.grid),
        (1, variables.p),
        (-1, variables.loss),
        *optional_term(1, shortage),
        *optional_term(-1, surplus),
    ]
    builder.add_equations("balance", supply, steps.demand_mw)


def add_network(builder: ScheduleBuilder, tangents: Tangents, variables: SiteVariables) -> None:
    """Hold the loss between its tangent planes, and the planes of the network's limits at or below 0."""
    planes = tangents.planes
    if planes is None:
        return
    pinned = builder.variant.pinned_losses
    if pinned is None:
        floors = planes.kept.lowered()
        ceilings = planes.central_losses.raised()
    else:
        # In a pinned step, an older plane above the latest one would leave the loss no value.
        older = planes.kept.where(~planes.kept.is_loss | ~pinned[planes.kept.step])
        floors = older.lowered().joined(planes.latest)
        ceilings = planes.latest.where(planes.latest.is_loss & pinned[planes.latest.step])

    excess = builder.add_violation(
        "network_excess", builder.steps, weight=builder.weights.network_limits, unit=_UNIT_EXCESS_PU
    )
    loss_floors = floors.where(floors.is_loss)
    builder.add_rows(
        "loss_floor", _loss_above(loss_floors, variables), low=loss_floors.offset, numbers=loss_floors.number
    )
    _add_limits(builder, "network_limits", floors.where(~floors.is_loss), variables, excess)
    if pinned is None:
        _add_limits(builder, "tilted_limits", planes.tilted, variables, excess)
    builder.add_rows(
        "loss_ceiling", _loss_above(ceilings, variables), high=ceilings.offset, numbers=ceilings.number
    )


def _add_limits(
    builder: ScheduleBuilder, name: str, limits: Planes, variables: SiteVariables, excess: Int | None
) -> None:
    margin: list[Term] = [
        (-limits.slope, variables.p[limits.step]),
        (limits.tilt, variables.loss[limits.step]),
    ]
    if excess is not None:
        margin.append((1, excess[limits.step]))
    builder.add_rows(name, margin, low=limits.offset, numbers=limits.number)


def _loss_above(planes: Planes, variables: SiteVariables) -> list[Term]:
    """Return the terms of ``loss - slope @ p`` for each plane."""
    return [(1, variables.loss[planes.step]), (-planes.slope, variables.p[planes.step])]
