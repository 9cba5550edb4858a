"""The rows of the schedule's MILP that belong to one battery. model.py states their equations."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from ..._programs.linear import Term
from .builder import OneWayFlow, ScheduleBuilder, optional_term
from .device_rules import DeviceVariables

# A MWh of a charge that yields counts as this much unserved energy. It must be far below every other weight,
# also after losses; with much less, HiGHS would take it for nothing.
YIELDING_WEIGHT = 1e-4
# An unstated final charge counts this share of a charge that is outside its limits for one step. It must be
# well below any efficiency, so that the stated limits go first.
_FINAL_SHARE = 1e-2


class BatteryVariables(NamedTuple):
    """A battery, and the positions of its variables."""

    device: DeviceVariables
    charge: OneWayFlow
    discharge: OneWayFlow
    energy: Int
    exclusive_steps: Int  # those in which it must choose between charging and discharging
    is_charging: Int  # one for each of those steps
    deficit: Int | None  # by how much the charge is below its least, where the variant allows that
    may_discharge: Int | None  # 0 while a charge that yields is below its least


def add_battery(builder: ScheduleBuilder, device: DeviceVariables) -> BatteryVariables:
    """Add a battery's flows, its energy balance and the limits of its charge."""
    site = builder.site
    j = device.number
    name = device.name
    charge, discharge = _add_flows(builder, device)
    energy, deficit = _add_energy(builder, device)

    retention = site.steps.retention[:, j]
    balance: list[Term] = [
        (1, energy),
        builder.previous(-retention, energy),
        (-builder.hours * site.devices.charge_efficiency[j], charge.variables),
        (builder.hours / site.devices.discharge_efficiency[j], discharge.variables),
    ]
    initial_mwh = builder.in_first_step(retention[0] * site.devices.initial_e_mwh[j])
    builder.add_equations(f"{name}.energy_balance", balance, initial_mwh)
    _add_final_charge(builder, device, energy)
    _add_wanted_charge(builder, device, energy)

    can_do_both = charge.most_mw * discharge.most_mw > 0
    steps = np.flatnonzero(builder.variant.exclusive[:, j] & can_do_both & is_lossy(builder, j))
    given = builder.variant.directions_from
    is_given_charging = None if given is None else given.p_mw[:, j] < 0
    is_charging = builder.add_either(f"{name}.is_charging", steps, charge, discharge, is_given_charging)

    _add_rest_above_highest(builder, device, charge, energy)
    may_discharge = _add_rest_below_least(builder, device, discharge, energy)
    battery = BatteryVariables(device, charge, discharge, energy, steps, is_charging, deficit, may_discharge)
    if deficit is None and builder.variant.yielding is None:
        _add_fits(builder, battery)
    return battery


def is_lossy(builder: ScheduleBuilder, battery: int) -> bool:
    """Tell whether a battery would lose energy by charging and discharging at once."""
    devices = builder.site.devices
    return bool(devices.charge_efficiency[battery] * devices.discharge_efficiency[battery] < 1)


def add_battery_reserve(builder: ScheduleBuilder, battery: BatteryVariables) -> Int:
    """Add the spare power that a battery could keep up for a step, and return its variables."""
    site = builder.site
    j = battery.device.number
    name = f"{battery.device.name}.reserve"
    high_mw = site.steps.high_mw[:, j]
    floor_mwh = site.steps.min_e_mwh[:, j]
    is_on_its_way_back = floor_mwh < site.devices.min_e_mwh[j]
    most_mw = np.where(is_on_its_way_back, 0.0, high_mw - site.steps.low_mw[:, j])
    reserve = builder.add_variables(name, low=0, high=most_mw, unit=builder.unit_mw)
    builder.add_rows(f"{name}_power", [(1, reserve), (1, battery.device.p)], high=high_mw)

    left: list[Term] = [(1, battery.energy), (-builder.hours / site.devices.discharge_efficiency[j], reserve)]
    if battery.may_discharge is None:
        builder.add_rows(f"{name}_energy", [*left, *optional_term(1, battery.deficit)], low=floor_mwh)
    else:
        builder.add_rows(f"{name}_energy", [*left, (-floor_mwh, battery.may_discharge)], low=0)
        builder.add_rows(f"{name}_power", [(1, reserve), (-most_mw, battery.may_discharge)], high=0)
    return reserve


def _add_flows(builder: ScheduleBuilder, device: DeviceVariables) -> tuple[OneWayFlow, OneWayFlow]:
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
    return OneWayFlow(charge, most_in_mw), OneWayFlow(discharge, most_out_mw)


def _add_energy(builder: ScheduleBuilder, device: DeviceVariables) -> tuple[Int, Int | None]:
    """Add the charge within its limits; return its variables, and those of its deficit if it may have one."""
    site = builder.site
    j = device.number
    name = device.name
    floor_mwh = site.steps.min_e_mwh[:, j]
    ceiling_mwh = site.steps.max_e_mwh[:, j]
    yielding = builder.variant.yielding
    floor_yields = yielding is not None and yielding.floor[j]
    ceiling_yields = yielding is not None and yielding.ceiling[j]
    # One that loses no charge can always keep its floor, by resting.
    can_miss_floor = (site.steps.retention[:, j] < 1).any() or site.devices.initial_e_mwh[j] < floor_mwh.max()
    floor_is_elastic = floor_yields or (builder.variant.elastic and can_miss_floor)

    energy = builder.add_variables(
        f"{name}.energy",
        low=0.0 if floor_is_elastic else floor_mwh,
        high=site.devices.initial_e_mwh[j] if ceiling_yields else ceiling_mwh,
        unit=builder.unit_mw,
    )
    yielding_weight = _weight_outside_limits(builder)
    if ceiling_yields:
        excess = builder.add_violation(
            f"{name}.excess_charge", builder.steps, weight=yielding_weight, unit=builder.unit_mw
        )
        builder.add_rows(f"{name}.max_charge", [(1, energy), *optional_term(-1, excess)], high=ceiling_mwh)
    if not floor_is_elastic:
        return energy, None
    weight = yielding_weight if floor_yields else _weight_of_charge(builder, device)
    deficit = builder.add_violation(f"{name}.deficit", builder.steps, weight=weight, unit=builder.unit_mw)
    builder.add_rows(f"{name}.min_charge", [(1, energy), *optional_term(1, deficit)], low=floor_mwh)
    return energy, deficit


def _weight_outside_limits(builder: ScheduleBuilder) -> Float:
    """Charge that is missing in every step must still count less than the demand that it could serve once."""
    return YIELDING_WEIGHT * builder.hours / builder.hours.sum()


def _add_rest_above_highest(
    builder: ScheduleBuilder, device: DeviceVariables, charge: OneWayFlow, energy: Int
) -> None:
    """Where the charge may be above its highest, forbid charging that ends there."""
    site = builder.site
    j = device.number
    highest_mwh = site.devices.highest_e_mwh[j]
    initial_mwh = site.devices.initial_e_mwh[j]
    yielding = builder.variant.yielding
    steps = np.flatnonzero(site.steps.max_e_mwh[:, j] > highest_mwh)
    if yielding is not None and yielding.ceiling[j]:
        steps = builder.steps
    if not len(steps) or not charge.most_mw.any():
        return
    name = f"{device.name}.may_charge"
    may_charge = builder.add_variables(name, steps=steps, low=0, high=1, unit=1, integer=True)
    builder.add_rows(name, [(1, charge.variables[steps]), (-charge.most_mw[steps], may_charge)], high=0)
    builder.add_rows(name, [(1, energy[steps]), (initial_mwh - highest_mwh, may_charge)], high=initial_mwh)


def _add_rest_below_least(
    builder: ScheduleBuilder, device: DeviceVariables, discharge: OneWayFlow, energy: Int
) -> Int | None:
    """Where the charge may be below its least, forbid a discharge that ends there.

    If the floor yields, that is in every step, and the binaries are returned.
    """
    site = builder.site
    least_mwh = site.devices.min_e_mwh[device.number]
    yielding = builder.variant.yielding
    floor_yields = yielding is not None and yielding.floor[device.number]
    steps = (
        builder.steps if floor_yields else np.flatnonzero(site.steps.min_e_mwh[:, device.number] < least_mwh)
    )
    if not len(steps) or not discharge.most_mw.any():
        return None
    name = f"{device.name}.may_discharge"
    may_discharge = builder.add_variables(name, steps=steps, low=0, high=1, unit=1, integer=True)
    builder.add_rows(
        name, [(1, discharge.variables[steps]), (-discharge.most_mw[steps], may_discharge)], high=0
    )
    builder.add_rows(name, [(1, energy[steps]), (-least_mwh, may_discharge)], low=0)
    return may_discharge if floor_yields else None


def _add_final_charge(builder: ScheduleBuilder, device: DeviceVariables, energy: Int) -> None:
    yielding = builder.variant.yielding
    weight = _weight_of_charge(builder, device)
    if yielding is not None and yielding.final[device.number]:
        limits_yield = yielding.floor.any() or yielding.ceiling.any()
        weight = _FINAL_SHARE * _weight_outside_limits(builder).min() if limits_yield else YIELDING_WEIGHT
    missing = builder.add_violation(
        f"{device.name}.missing_charge",
        builder.steps[-1:],
        weight=weight,
        unit=builder.unit_mw,
    )
    final = [(1, energy[-1:]), *optional_term(1, missing)]
    builder.add_rows(
        f"{device.name}.final_charge", final, low=builder.site.devices.final_e_mwh[device.number]
    )


def _add_wanted_charge(builder: ScheduleBuilder, device: DeviceVariables, energy: Int) -> None:
    wanted_mwh = builder.site.steps.wanted_e_mwh[:, device.number]
    steps = np.flatnonzero(wanted_mwh)
    if not len(steps):
        return
    name = f"{device.name}.wanted_charge"
    weight = builder.weights.wanted_charge[steps]
    missing = builder.add_violation(f"{name}_missing", steps, weight=weight, unit=builder.unit_mw)
    builder.add_rows(name, [(1, energy[steps]), *optional_term(1, missing)], low=wanted_mwh[steps])


def _weight_of_charge(builder: ScheduleBuilder, device: DeviceVariables) -> float:
    """Return what a MWh counts as by which a battery misses a stated charge."""
    batteries_before = builder.site.devices.is_battery[: device.number].sum()
    return float(builder.weights.final_charge[batteries_before])


def _add_fits(builder: ScheduleBuilder, battery: BatteryVariables) -> None:
    """A charge must fit without a discharge beside it, and the reverse. This tightens the relaxation."""
    site = builder.site
    devices = site.devices
    j = battery.device.number
    name = battery.device.name
    steps = battery.exclusive_steps
    hours = builder.hours[steps]
    retention = site.steps.retention[steps, j]
    kept = (np.where(steps > 0, retention, 0.0), battery.energy[steps - 1])
    kept_initial_mwh = retention * builder.in_first_step(devices.initial_e_mwh[j])[steps]
    charged = (hours * devices.charge_efficiency[j], battery.charge.variables[steps])
    discharged = (-hours / devices.discharge_efficiency[j], battery.discharge.variables[steps])

    # In a step that goes the other way, only the limits of the step before hold for these sums.
    ceiling_before_mwh = np.append(devices.initial_e_mwh[j], site.steps.max_e_mwh[:-1, j])[steps]
    floor_before_mwh = np.append(devices.initial_e_mwh[j], site.steps.min_e_mwh[:-1, j])[steps]
    full_mwh = np.maximum(site.steps.max_e_mwh[steps, j], retention * ceiling_before_mwh)
    empty_mwh = np.minimum(site.steps.min_e_mwh[steps, j], retention * floor_before_mwh)
    builder.add_rows(f"{name}.charge_fits", [kept, charged], high=full_mwh - kept_initial_mwh)
    builder.add_rows(f"{name}.discharge_fits", [kept, discharged], low=empty_mwh - kept_initial_mwh)
