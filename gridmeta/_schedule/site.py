"""The Site: what can be scheduled, in arrays. Power counts as positive into the network."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Bool, Float, Int
from .._grid.network.elements import Net, label

SIGN = {"gen": 1.0, "sgen": 1.0, "storage": -1.0, "load": -1.0, "ext_grid": 1.0}
TOLERANCE = 1e-6


class Element(NamedTuple):
    table: str
    row: int  # a position, not an index

    def key(self, net: Net) -> str:
        return f"{self.table}.{net[self.table].index[self.row]}"

    def label(self, net: Net) -> str:
        return label(net, self.table, self.row)


class Devices(NamedTuple):
    """The constants of each controllable element, shape (devices,)."""

    is_battery: Bool
    is_renewable: Bool  # follows a forecast, at a linear cost, with no memory of earlier steps
    committable: Bool
    initially_on: Bool
    start_eur: Float
    min_up_h: Float
    min_down_h: Float
    ramp_mw_per_h: Float
    min_e_mwh: Float
    max_e_mwh: Float
    initial_e_mwh: Float
    final_e_mwh: Float
    charge_efficiency: Float
    discharge_efficiency: Float
    wear_eur_per_mwh: Float


class Steps(NamedTuple):
    """What changes with time, shape (steps,) or (steps, devices)."""

    hours: Float
    demand_mw: Float  # of all fixed elements, less their generation
    low_mw: Float  # while running
    high_mw: Float
    available: Bool  # False where a committable unit cannot reach its minimum
    grid_low_mw: Float
    grid_high_mw: Float
    buy_eur_per_mwh: Float
    sell_eur_per_mwh: Float


class Curve(NamedTuple):
    """A cost per hour while running: a polynomial plus the highest of some lines."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    lines: tuple[tuple[float, float], ...] = ()  # slope and intercept

    @property
    def is_linear(self) -> bool:
        return not self.quadratic and not self.lines

    def __call__(self, p_mw: Float) -> Float:
        cost = self.constant + p_mw * (self.linear + self.quadratic * p_mw)
        if self.lines:
            cost = cost + np.max([slope * p_mw + intercept for slope, intercept in self.lines], axis=0)
        return cost

    def mean_slope(self, p_mw: float) -> float:
        """Return the cost of a MWh between no output and this one."""
        ends = self(np.array([0.0, p_mw]))
        return float(ends[1] - ends[0]) / p_mw if p_mw else self.linear


@dataclass(frozen=True, eq=False)
class Site:
    """A slack gen is a device like any other; the grid then has limits of zero."""

    net: Net
    index: pd.Index
    slack: Element
    elements: list[Element]
    devices: Devices
    steps: Steps
    curves: list[Curve]  # of the devices, and last of the exchange, apart from its prices
    # Such as "load.p_mw", shape (steps, rows): after scaling, and 0 for a device's P.
    inputs: dict[str, Float]
    fixed_eur: Float  # the cost of the fixed elements in each step
    is_one_bus: bool  # no losses, and no limit that a plan could change
    notes: list[str]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), len(self.elements)

    @cached_property
    def least_mw(self) -> Float:
        """Each device's lowest power, with the units that may be off at 0."""
        return np.where(self.devices.committable, 0.0, self.steps.low_mw)

    @cached_property
    def scale_mw(self) -> float:
        """A typical power of this site."""
        sizes = np.maximum(-self.least_mw, self.steps.high_mw).max(axis=0)
        typical = float(np.median(sizes)) if len(sizes) else 0.0
        return float(np.abs(self.steps.demand_mw).max()) or typical or 1.0

    @cached_property
    def scale_eur_per_mwh(self) -> float:
        """The dearest energy of this site."""
        prices = np.abs([self.steps.buy_eur_per_mwh, self.steps.sell_eur_per_mwh]).max()
        running = [abs(c.mean_slope(self.scale_mw)) + abs(c.constant) / self.scale_mw for c in self.curves]
        return float(max(prices, *running, *self.devices.wear_eur_per_mwh)) or 1.0

    @cached_property
    def merit_order(self) -> Int:
        """The devices in the order in which they cover a shortage: renewables, units, batteries."""
        sizes = self.steps.high_mw.max(axis=0)
        price = [curve.mean_slope(size) for curve, size in zip(self.curves, sizes, strict=False)]
        return np.lexsort((np.array(price), ~self.devices.is_renewable, self.devices.is_battery))

    def without_batteries(self) -> Site:
        idle = self.devices.is_battery
        low, high = (np.where(idle, 0.0, bound) for bound in (self.steps.low_mw, self.steps.high_mw))
        return dataclasses.replace(
            self,
            devices=self.devices._replace(final_e_mwh=self.devices.initial_e_mwh),
            steps=self.steps._replace(low_mw=low, high_mw=high),
            curves=[
                Curve() if gone else curve for gone, curve in zip([*idle, False], self.curves, strict=True)
            ],
        )

    def energy_mwh(self, p_mw: Float) -> Float:
        """Return the charge at each step's end for power of shape (..., steps, devices): Eq. 47, corrected."""
        devices = self.devices
        drawn = np.where(p_mw > 0, p_mw / devices.discharge_efficiency, p_mw * devices.charge_efficiency)
        return devices.initial_e_mwh - np.cumsum(drawn * self.steps.hours[:, None], axis=-2)

    def costs_eur(self, p_mw: Float, on: Bool, grid_mw: Float) -> dict[str, Float]:
        """Return each kind of cost, shape (..., steps). Energy beyond the grid's limits is not traded."""
        devices, steps = self.devices, self.steps
        grid_mw = np.clip(grid_mw, steps.grid_low_mw, steps.grid_high_mw)
        price = np.where(grid_mw > 0, steps.buy_eur_per_mwh, steps.sell_eur_per_mwh)
        running = np.zeros_like(grid_mw)
        for j, curve in enumerate(self.curves[:-1]):
            running += on[..., j] * curve(p_mw[..., j])
        was_on = np.roll(on, 1, axis=-2)
        was_on[..., 0, :] = devices.initially_on
        return {
            "grid": (price * grid_mw + self.curves[-1](grid_mw)) * steps.hours,
            "running": running * steps.hours + self.fixed_eur,
            "start": (on & ~was_on) @ devices.start_eur,
            "wear": np.maximum(p_mw, 0.0) @ devices.wear_eur_per_mwh * steps.hours,
        }

    def set_points(self, steps: Int, p_mw: Float) -> dict[str, Float]:
        """Return `inputs` in these steps, with the devices at this power, shape (len(steps), devices)."""
        points = {key: values[steps] for key, values in self.inputs.items()}
        for j, (table, row) in enumerate(self.elements):
            points[f"{table}.p_mw"][:, row] = SIGN[table] * p_mw[:, j]
        return points
