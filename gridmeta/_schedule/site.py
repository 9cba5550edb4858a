"""The Site: what can be scheduled, in arrays, and what a Plan for it costs.

Power counts as positive into the network. A device is an element whose power the schedule decides.
Where lost load has a price, each fixed load also has a shedding device, whose power is the demand left unserved.
"""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Bool, Float, Int
from .._grid.network.elements import Net, label, numbers
from .._grid.operation.costs import CostCurve
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.set_points import INJECTION_SIGN
from .settings import Settings

# A constraint holds if it is broken by at most this: in p.u. on the network, elsewhere in MW, MWh or hours.
TOLERANCE = TOLERANCE_PU
# Durations that differ by less than this are equal, because sums of step lengths are rounded.
INSTANT_H = 1e-9
KW_PER_MW = 1e3
# Tangent planes close in on a network's loss the more slowly the more devices it depends on. That begins to
# matter beyond this many devices, with this many powers in all steps.
_MANY_DEVICES = 12
_MANY_POWERS = 1_500
# Steps, scaling and efficiency may make an element draw more than its rated power, but not this many times.
_OTHER_DEMAND_MARGIN = 20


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
    is_generator: Bool  # a gen or an sgen
    is_unit: Bool  # a generator that gives power on request, and so reserve
    is_flexible: Bool  # a load that draws a given energy in each of its windows
    is_shedding: Bool  # stands for the part of a fixed load that is not served
    # Units
    committable: Bool  # may be off
    initially_on: Bool
    start_eur: Float
    min_up_h: Float
    min_down_h: Float
    ramp_mw_per_h: Float
    hours_in_state: Float  # before the first step; infinite if unknown, which leaves it free to switch
    present_mw: Float  # before the first step; NaN if unknown, which leaves a running unit free of its ramp
    # Batteries
    min_e_mwh: Float
    max_e_mwh: Float  # the capacity, of which soc_percent is a share
    highest_e_mwh: Float  # what max_soc_percent leaves of it
    initial_e_mwh: Float
    final_e_mwh: Float  # the least charge at the end
    final_is_stated: Bool  # if not, it gives way to demand
    charge_efficiency: Float
    discharge_efficiency: Float
    wear_eur_per_mwh: Float  # of what is discharged
    self_discharge_percent_per_day: Float
    charge_from_grid: Bool
    # Flexible loads
    min_draw_mw: Float  # in a step in which it draws at all
    interruptible: Bool

    @property
    def charges_on_site(self) -> Bool:
        """The batteries that may charge only from the site's own generation."""
        return self.is_battery & ~self.charge_from_grid


class Steps(NamedTuple):
    """What changes with time, shape (steps,) unless stated."""

    hours: Float
    demand_mw: Float  # of all fixed elements, less their generation
    low_mw: Float  # (steps, devices), while running
    high_mw: Float  # (steps, devices)
    available: Bool  # (steps, devices): False where a committable unit cannot reach its minimum
    is_out: Bool  # (steps, devices): in an outage, which also sets both limits to 0
    grid_low_mw: Float  # an export is negative
    grid_high_mw: Float
    buy_eur_per_mwh: Float
    sell_eur_per_mwh: Float
    fixed_generation_mw: Float  # of the generators that are no devices
    reserve_mw: Float
    # Batteries, (steps, devices). The charges are those at the step's end.
    retention: Float  # the share of the charge that self-discharge leaves over the step
    min_e_mwh: Float  # the battery's own limits, but wider while it is on its way back into them
    max_e_mwh: Float
    wanted_e_mwh: Float  # 0 where no charge is wanted


class LoadWindow(NamedTuple):
    """The steps in which a flexible load draws an energy. One load's windows share no step."""

    device: int
    steps: slice
    energy_mwh: float


class PeakCharge(NamedTuple):
    """A charge of ``eur_per_mw max(0, highest import - free_mw)`` in each billing period."""

    eur_per_mw: float
    period_of_step: Int  # counts up from 0
    free_mw: Float  # (periods,): the peak before the horizon

    def periods(self) -> list[slice]:
        """Return the steps of each billing period."""
        edges = np.searchsorted(self.period_of_step, np.arange(len(self.free_mw) + 1)).tolist()
        return [slice(first, stop) for first, stop in itertools.pairwise(edges)]

    def cost_eur(self, traded_mw: Float) -> Float:
        """Return the charge in the shape (..., steps). Each step pays for what it adds to its period's peak."""
        rise_mw = np.zeros_like(traded_mw)
        for steps, free_mw in zip(self.periods(), self.free_mw, strict=True):
            peak_mw = np.maximum.accumulate(np.maximum(traded_mw[..., steps], free_mw), axis=-1)
            rise_mw[..., steps] = np.diff(peak_mw, axis=-1, prepend=free_mw)
        return self.eur_per_mw * rise_mw


class Plan(NamedTuple):
    """A schedule's decisions. Leading axes, if there are any, count several plans."""

    p_mw: Float  # (..., steps, devices)
    on: Bool  # (..., steps, devices)
    grid_mw: Float  # (..., steps): what the grid must supply, even beyond its limits
    settings: Float = np.empty(0)  # (..., steps, settings), if the site has any

    def of(self, candidate: int) -> Plan:
        """Return one of several plans."""
        return Plan._make(values[candidate] for values in self)


class PlanCosts(NamedTuple):
    """Each kind of cost in money, shape (..., steps). A result's figures are named after the fields."""

    grid: Float
    running: Float
    start: Float
    wear: Float
    peak: Float
    lost_load: Float
    moves: Float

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
    peak_charge : PeakCharge or None
    load_windows : list of LoadWindow
    settings : Settings or None
        What a volt/var schedule decides besides the devices' powers.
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
    peak_charge: PeakCharge | None = None
    load_windows: list[LoadWindow] = field(default_factory=list)
    settings: Settings | None = None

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

    @property
    def has_reserve(self) -> bool:
        return bool(self.steps.reserve_mw.any())

    @property
    def is_large(self) -> bool:
        """Whether it has so many devices on a network that the last digits of the cost would take minutes."""
        is_free = self.least_mw < self.steps.high_mw
        has_many_devices = is_free.any(axis=0).sum() > _MANY_DEVICES
        return not self.is_one_bus and bool(has_many_devices and is_free.sum() > _MANY_POWERS)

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
    def other_demand_mw(self) -> float:
        """More than the active power of the shunts, wards and the like, which counts as loss."""
        columns = {
            "shunt": ("p_mw",),
            "ward": ("ps_mw", "pz_mw"),
            "xward": ("ps_mw", "pz_mw"),
            "motor": ("pn_mech_mw",),
            "dcline": ("p_mw",),
            "asymmetric_load": ("p_a_mw", "p_b_mw", "p_c_mw"),
            "asymmetric_sgen": ("p_a_mw", "p_b_mw", "p_c_mw"),
        }
        sizes_mw = [
            np.abs(numbers(self.net, table, name, 0.0)).sum() for table in columns for name in columns[table]
        ]
        return _OTHER_DEMAND_MARGIN * float(sum(sizes_mw))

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
        """The devices in the order in which they cover a shortage: renewables, units, batteries; by price.

        Shedding comes last.
        """
        sizes_mw = self.steps.high_mw.max(axis=0)
        prices = [curve.mean_slope(size) for curve, size in zip(self.device_costs, sizes_mw, strict=True)]
        devices = self.devices
        return np.lexsort((np.array(prices), ~devices.is_renewable, devices.is_battery, devices.is_shedding))

    def without_batteries(self) -> Site:
        """Return the same site with all batteries idle and free of cost."""
        is_battery = self.devices.is_battery
        steps = self.steps._replace(
            low_mw=np.where(is_battery, 0.0, self.steps.low_mw),
            high_mw=np.where(is_battery, 0.0, self.steps.high_mw),
            retention=np.ones(self.shape),
            min_e_mwh=np.zeros(self.shape),
            max_e_mwh=np.tile(self.devices.max_e_mwh, (self.step_count, 1)),
            wanted_e_mwh=np.zeros(self.shape),
        )
        devices = self.devices._replace(final_e_mwh=self.devices.initial_e_mwh)
        device_costs = list(self.device_costs)
        for battery in np.flatnonzero(is_battery):
            device_costs[battery] = CostCurve()
        settings = self.settings
        if settings is not None:
            stays = np.isin(settings.device, np.flatnonzero(is_battery))
            settings = dataclasses.replace(
                settings,
                low=np.where(stays, settings.present.clip(settings.low, settings.high), settings.low),
                high=np.where(stays, settings.present.clip(settings.low, settings.high), settings.high),
            )
        return dataclasses.replace(
            self, devices=devices, steps=steps, device_costs=device_costs, settings=settings
        )

    def without_settings(self, held: Float | None = None) -> Site:
        """Return the site without volt/var: with its settings as they are given, or held at these values."""
        inputs = self.inputs
        if held is not None:
            inputs = self.set_points(np.arange(self.step_count), np.zeros(self.shape), held)
        return dataclasses.replace(self, inputs=inputs, settings=None)

    def energy_mwh(self, p_mw: Float) -> Float:
        """Return the charge at each step's end, for powers of shape (..., steps, devices).

        This is Eq. 47 of Zhao et al. (2023), corrected, and with self-discharge::

            energy[t] = retention[t] * energy[t - 1] - hours[t] * p[t] / discharge_efficiency    if p[t] > 0
            energy[t] = retention[t] * energy[t - 1] - hours[t] * p[t] * charge_efficiency       otherwise
        """
        devices = self.devices
        drawn_mw = np.where(p_mw > 0, p_mw / devices.discharge_efficiency, p_mw * devices.charge_efficiency)
        drawn_mwh = drawn_mw * self.steps.hours[:, None]
        if (self.steps.retention == 1).all():
            return devices.initial_e_mwh - np.cumsum(drawn_mwh, axis=-2)

        energy_mwh = np.empty_like(drawn_mwh)
        latest_mwh = devices.initial_e_mwh
        for step, retention in enumerate(self.steps.retention):
            latest_mwh = retention * latest_mwh - drawn_mwh[..., step, :]
            energy_mwh[..., step, :] = latest_mwh
        return energy_mwh

    def traded_mw(self, plan: Plan) -> Float:
        """Return the part of the exchange that is within the grid's limits."""
        return np.clip(plan.grid_mw, self.steps.grid_low_mw, self.steps.grid_high_mw)

    def imbalance_mw(self, plan: Plan) -> Float:
        """Return the rest of the exchange: positive for a shortage, and negative for a surplus."""
        return plan.grid_mw - self.traded_mw(plan)

    def shed_mw(self, plan: Plan) -> Float:
        """Return the demand that is given up at the price of lost load."""
        return plan.p_mw[..., self.devices.is_shedding].sum(axis=-1)

    def unserved_mw(self, plan: Plan) -> Float:
        """Return the demand that is not served, at a price or not. A surplus counts as negative."""
        return self.imbalance_mw(plan) + self.shed_mw(plan)

    def costs_eur(self, plan: Plan) -> PlanCosts:
        """Return what one plan, or each of several, costs. Energy beyond the grid's limits is not traded."""
        devices = self.devices
        steps = self.steps
        traded_mw = self.traded_mw(plan)
        price = np.where(traded_mw > 0, steps.buy_eur_per_mwh, steps.sell_eur_per_mwh)

        running_eur_per_h = np.zeros_like(traded_mw)
        for device, curve in enumerate(self.device_costs):
            if not devices.is_shedding[device]:
                running_eur_per_h += plan.on[..., device] * curve(plan.p_mw[..., device])

        was_on = np.roll(plan.on, 1, axis=-2)
        was_on[..., 0, :] = devices.initially_on
        starts = plan.on & ~was_on
        discharge_mw = np.maximum(plan.p_mw, 0.0)
        moves_eur = np.zeros_like(traded_mw)
        if self.settings is not None:
            moves_eur = self.settings.moves(plan.settings) @ self.settings.move_eur
        return PlanCosts(
            grid=(price * traded_mw + self.exchange_cost(traded_mw)) * steps.hours,
            running=running_eur_per_h * steps.hours + self.fixed_eur,
            start=starts @ devices.start_eur,
            wear=discharge_mw @ devices.wear_eur_per_mwh * steps.hours,
            peak=self.peak_charge.cost_eur(traded_mw) if self.peak_charge else np.zeros_like(traded_mw),
            lost_load=(self.lost_load_eur_per_mwh or 0.0) * self.shed_mw(plan) * steps.hours,
            moves=moves_eur,
        )

    def set_points(self, steps: Int, p_mw: Float, settings: Float | None = None) -> dict[str, Float]:
        """Return `inputs` in these steps, with these powers and settings, which have a row for each step."""
        set_points = {key: values[steps] for key, values in self.inputs.items()}
        for device, (table, row) in enumerate(self.elements):
            if not self.devices.is_shedding[device]:
                set_points[f"{table}.p_mw"][:, row] = INJECTION_SIGN[table] * p_mw[:, device]
                continue
            # A load that is shed keeps its power factor.
            demand_mw = self.steps.high_mw[steps, device]
            served_share = 1 - p_mw[:, device] / np.where(demand_mw > 0, demand_mw, np.inf)
            set_points["load.p_mw"][:, row] -= p_mw[:, device]
            set_points["load.q_mvar"][:, row] *= served_share
        if self.settings is not None and settings is not None:
            self.settings.write(set_points, steps, settings)
        return set_points

    def shed_mvar_per_mw(self, steps: Int) -> Float:
        """Return the reactive power that each device's MW brings with it in these steps; 0 unless it sheds."""
        ratio = np.zeros((len(steps), self.device_count))
        for device in np.flatnonzero(self.devices.is_shedding):
            demand_mw = self.steps.high_mw[steps, device]
            demand_mvar = self.inputs["load.q_mvar"][steps, self.elements[device].row]
            ratio[:, device] = demand_mvar / np.where(demand_mw > 0, demand_mw, np.inf)
        return ratio

    def exchange_mw(self, slack_mw: Float, p_mw: Float) -> Float:
        """Return what the slack supplies in some power flows beyond what the plan gives it as a device."""
        if self.slack in self.elements:
            return slack_mw - p_mw[:, self.elements.index(self.slack)]
        return slack_mw
