"""The Site: what can be scheduled, in arrays, and what a Plan for it costs.

Power counts as positive into the network. A device is an element whose power the schedule decides.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Bool, Float, Int
from .._grid.network.elements import Net, label
from .._grid.operation.costs import CostCurve
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.set_points import INJECTION_SIGN

# A constraint holds if it is broken by at most this: in p.u. on the network, elsewhere in MW, MWh or hours.
TOLERANCE = TOLERANCE_PU
# Durations that differ by less than this are equal, because sums of step lengths are rounded.
INSTANT_H = 1e-9
KW_PER_MW = 1e3


class Element(NamedTuple):
    """A row of one of the net's tables."""

    table: str
    row: int  # a position, not an index

    def key(self, net: Net) -> str:
        """Return the name that profiles and result tables use, such as "sgen.2"."""
        return f"{self.table}.{net[self.table].index[self.row]}"

    def label(self, net: Net) -> str:
        """Return the name that messages use, such as "sgen 2 (diesel)"."""
        return label(net, self.table, self.row)


class Devices(NamedTuple):
    """The constants of each device, shape (devices,). Those of another kind of device have no effect."""

    is_battery: Bool
    is_renewable: Bool  # follows a forecast, at a linear cost, with no memory of earlier steps
    # Units
    committable: Bool  # may be off
    initially_on: Bool
    start_eur: Float
    min_up_h: Float
    min_down_h: Float
    ramp_mw_per_h: Float
    # Batteries
    min_e_mwh: Float
    max_e_mwh: Float
    initial_e_mwh: Float
    final_e_mwh: Float  # the least charge at the end
    charge_efficiency: Float
    discharge_efficiency: Float
    wear_eur_per_mwh: Float  # of what is discharged


class Steps(NamedTuple):
    """What changes with time, shape (steps,) unless stated."""

    hours: Float
    demand_mw: Float  # of all fixed elements, less their generation
    low_mw: Float  # (steps, devices), while running
    high_mw: Float  # (steps, devices)
    available: Bool  # (steps, devices): False where a committable unit cannot reach its minimum
    grid_low_mw: Float  # an export is negative
    grid_high_mw: Float
    buy_eur_per_mwh: Float
    sell_eur_per_mwh: Float


class Plan(NamedTuple):
    """A schedule's decisions. Leading axes, if there are any, count several plans."""

    p_mw: Float  # (..., steps, devices)
    on: Bool  # (..., steps, devices)
    grid_mw: Float  # (..., steps): what the grid must supply, even beyond its limits

    def of(self, candidate: int) -> Plan:
        """Return one of several plans."""
        return Plan._make(field[candidate] for field in self)


class PlanCosts(NamedTuple):
    """Each kind of cost in money, shape (..., steps). A result's figures are named after the fields."""

    grid: Float
    running: Float
    start: Float
    wear: Float

    def total(self) -> Float:
        """Return the cost of each step."""
        return np.sum(self, axis=0)


@dataclass(frozen=True, eq=False)
class Site:
    """A net and its profiles, read and validated.

    Attributes
    ----------
    net : pandapowerNet
        A copy of the user's.
    index : pandas.Index
        That of the profiles, with an entry for each step.
    slack : Element
        A slack gen is a device like any other; the grid then has limits of zero.
    elements : list of Element
        The element behind each device.
    devices : Devices
    steps : Steps
    device_costs : list of CostCurve
        Of each device's power into the network, per hour while it runs. They are convex, and in lines.
    exchange_cost : CostCurve
        Of the power from the grid, apart from the prices in `steps`.
    inputs : dict of str to ndarray
        Set points such as "load.p_mw", shape (steps, rows): after scaling, and 0 for a device's p_mw.
    fixed_eur : ndarray of shape (steps,)
        The cost of the elements that are not devices.
    is_one_bus : bool
        Whether there are no losses, and no limit of the network that a plan could change.
    notes : list of str
        What the user should know of how the input was read.
    currency : str
        The label of the money in which every `_eur` number is counted.
    lost_load_eur_per_mwh : float or None
        The price at which fixed demand may be shed, or None if it may not.
    """

    net: Net
    index: pd.Index
    slack: Element
    elements: list[Element]
    devices: Devices
    steps: Steps
    device_costs: list[CostCurve]
    exchange_cost: CostCurve
    inputs: dict[str, Float]
    fixed_eur: Float
    is_one_bus: bool
    notes: list[str]
    currency: str = "EUR"
    lost_load_eur_per_mwh: float | None = None

    @property
    def step_count(self) -> int:
        return len(self.index)

    @property
    def device_count(self) -> int:
        return len(self.elements)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a plan's powers."""
        return self.step_count, self.device_count

    @cached_property
    def least_mw(self) -> Float:
        """Each device's lowest power in each step, with the units that may be off at 0."""
        return np.where(self.devices.committable, 0.0, self.steps.low_mw)

    @cached_property
    def scale_mw(self) -> float:
        """A typical power of this site: its peak demand, or else its median device's size, or else 1."""
        peak_mw = float(np.abs(self.steps.demand_mw).max())
        sizes_mw = np.maximum(-self.least_mw, self.steps.high_mw).max(axis=0)
        median_mw = float(np.median(sizes_mw)) if len(sizes_mw) else 0.0
        return peak_mw or median_mw or 1.0

    @cached_property
    def scale_eur_per_mwh(self) -> float:
        """The cost of this site's dearest energy, or 1 if all is free."""
        prices = [np.abs(self.steps.buy_eur_per_mwh).max(), np.abs(self.steps.sell_eur_per_mwh).max()]
        for curve in (*self.device_costs, self.exchange_cost):
            prices.append(abs(curve.mean_slope(self.scale_mw)) + abs(curve.constant) / self.scale_mw)
        prices.extend(self.devices.wear_eur_per_mwh)
        return float(max(prices)) or 1.0

    @cached_property
    def merit_order(self) -> Int:
        """The devices in the order in which they cover a shortage: renewables, units, batteries; by price."""
        sizes_mw = self.steps.high_mw.max(axis=0)
        prices = [curve.mean_slope(size) for curve, size in zip(self.device_costs, sizes_mw, strict=True)]
        return np.lexsort((np.array(prices), ~self.devices.is_renewable, self.devices.is_battery))

    def without_batteries(self) -> Site:
        """Return the same site with all batteries idle and free of cost."""
        is_battery = self.devices.is_battery
        steps = self.steps._replace(
            low_mw=np.where(is_battery, 0.0, self.steps.low_mw),
            high_mw=np.where(is_battery, 0.0, self.steps.high_mw),
        )
        devices = self.devices._replace(final_e_mwh=self.devices.initial_e_mwh)
        device_costs = list(self.device_costs)
        for battery in np.flatnonzero(is_battery):
            device_costs[battery] = CostCurve()
        return dataclasses.replace(self, devices=devices, steps=steps, device_costs=device_costs)

    def energy_mwh(self, p_mw: Float) -> Float:
        """Return the charge at each step's end, for powers of shape (..., steps, devices).

        This is Eq. 47 of Zhao et al. (2023), corrected::

            energy[t] = energy[t - 1] - hours[t] * p[t] / discharge_efficiency    if p[t] > 0
            energy[t] = energy[t - 1] - hours[t] * p[t] * charge_efficiency       otherwise
        """
        devices = self.devices
        drawn_mw = np.where(p_mw > 0, p_mw / devices.discharge_efficiency, p_mw * devices.charge_efficiency)
        return devices.initial_e_mwh - np.cumsum(drawn_mw * self.steps.hours[:, None], axis=-2)

    def traded_mw(self, plan: Plan) -> Float:
        """Return the part of the exchange that is within the grid's limits."""
        return np.clip(plan.grid_mw, self.steps.grid_low_mw, self.steps.grid_high_mw)

    def unserved_mw(self, plan: Plan) -> Float:
        """Return the rest of the exchange: positive for a shortage, and negative for a surplus."""
        return plan.grid_mw - self.traded_mw(plan)

    def costs_eur(self, plan: Plan) -> PlanCosts:
        """Return what one plan, or each of several, costs. Energy beyond the grid's limits is not traded."""
        devices = self.devices
        steps = self.steps
        traded_mw = self.traded_mw(plan)
        price = np.where(traded_mw > 0, steps.buy_eur_per_mwh, steps.sell_eur_per_mwh)

        running_eur_per_h = np.zeros_like(traded_mw)
        for device, curve in enumerate(self.device_costs):
            running_eur_per_h += plan.on[..., device] * curve(plan.p_mw[..., device])

        was_on = np.roll(plan.on, 1, axis=-2)
        was_on[..., 0, :] = devices.initially_on
        starts = plan.on & ~was_on
        discharge_mw = np.maximum(plan.p_mw, 0.0)
        return PlanCosts(
            grid=(price * traded_mw + self.exchange_cost(traded_mw)) * steps.hours,
            running=running_eur_per_h * steps.hours + self.fixed_eur,
            start=starts @ devices.start_eur,
            wear=discharge_mw @ devices.wear_eur_per_mwh * steps.hours,
        )

    def set_points(self, steps: Int, p_mw: Float) -> dict[str, Float]:
        """Return `inputs` in these steps, with the devices at this power, shape (len(steps), devices)."""
        set_points = {key: values[steps] for key, values in self.inputs.items()}
        for device, (table, row) in enumerate(self.elements):
            set_points[f"{table}.p_mw"][:, row] = INJECTION_SIGN[table] * p_mw[:, device]
        return set_points

    def exchange_mw(self, slack_mw: Float, p_mw: Float) -> Float:
        """Return what the slack supplies in some power flows beyond what the plan gives it as a device."""
        if self.slack in self.elements:
            return slack_mw - p_mw[:, self.elements.index(self.slack)]
        return slack_mw
