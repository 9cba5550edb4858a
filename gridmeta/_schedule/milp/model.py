"""The schedule as a mixed-integer linear program."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..decoding.plans import violation_weights
from ..site import Site
from .program import Program, Term
from .tangents import Planes, Tangents


class Draft(NamedTuple):
    """A solution of the program, by step and device."""

    p_mw: Float
    on: Float  # fractional in a relaxation
    grid_mw: Float
    loss_mw: Float
    overlaps: Bool  # where a battery gains by charging and discharging at once


@dataclass(frozen=True)
class Form:
    """Which variant of the program to write."""

    exclusive: Bool  # (steps, devices): where a binary keeps a battery from charging and discharging at once
    # For a bound, every plane is lowered until it cuts off no plan. For a plan, the latest planes count
    # as they are, and in the `pinned` steps, where wasting power pays, the loss equals its plane.
    pinned: Bool | None = None
    on: Float | None = None  # fixes the commitment
    like: Draft | None = None  # fixes who charges and who buys
    elastic: bool = False  # allows violations, which `Model.violation` weighs


class Model:
    """Power is in MW into the network; the objective is in money."""

    def __init__(self, site: Site, tangents: Tangents, form: Form) -> None:
        self.site, self.tangents, self.form = site, tangents, form
        self.program = program = Program()
        self.violation: list[tuple[Float, Int]] = []
        self._steps, self._hours = np.arange(len(site.index)), site.steps.hours
        self._mw = site.scale_mw / 10
        self._overlaps: dict[int, tuple[Int, Int]] = {}
        by_device = np.broadcast_to(self._steps[:, None], site.shape)
        linear = self._hours[:, None] * [curve.linear for curve in site.curves[:-1]]
        self.p = program.variables(by_device, site.least_mw, site.steps.high_mw, self._mw, linear)
        self.on = self._states(by_device)
        self._one = program.variables(
            self._steps, 1, 1, 1, site.fixed_eur + self._hours * site.curves[-1].constant
        )
        least_loss, most_loss = tangents.loss_range_mw
        self.loss = program.variables(self._steps, least_loss, most_loss, self._mw)
        self.grid = self._exchange()
        for j in range(len(site.elements)):
            self._curve(j, self.p[:, j], self.on[:, j])
            if site.devices.is_battery[j]:
                self._battery(j)
            else:
                self._unit(j)
        self._curve(len(site.elements), self.grid, self._one)
        self._balance()
        self._network()

    def draft(self, x: Float) -> Draft:
        overlaps = np.zeros(self.site.shape, dtype=bool)
        for j, (charge, discharge) in self._overlaps.items():
            overlaps[:, j] = np.minimum(x[charge], x[discharge]) > 1e-7 * self._mw
        return Draft(x[self.p], x[self.on], x[self.grid], x[self.loss], overlaps)

    def _states(self, by_device: Int) -> Int:
        site, given = self.site, self.form.on
        low, high = (
            (~site.devices.committable, site.steps.available) if given is None else (given.round(),) * 2
        )
        cost = self._hours[:, None] * [curve.constant for curve in site.curves[:-1]]
        return self.program.variables(by_device, low, high, 1, cost, integer=True)

    def _exchange(self) -> Int:
        program, steps, like = self.program, self.site.steps, self.form.like
        low, high = self.tangents.grid_range_mw()
        most_in, most_out = np.maximum(high, 0.0), np.maximum(-low, 0.0)
        grid = program.variables(self._steps, low, high, self._mw)
        bought = program.variables(self._steps, 0, most_in, self._mw, self._hours * steps.buy_eur_per_mwh)
        sold = program.variables(self._steps, 0, most_out, self._mw, -self._hours * steps.sell_eur_per_mwh)
        program.constrain([(1, grid), (-1, bought), (1, sold)], 0, 0)
        tempting = np.flatnonzero((steps.sell_eur_per_mwh > steps.buy_eur_per_mwh) & (most_in * most_out > 0))
        self._either(tempting, bought, most_in, sold, most_out, None if like is None else like.grid_mw > 0)
        return grid

    def _either(
        self, steps: Int, one: Int, most_one: Float, other: Int, most_other: Float, given: Bool | None
    ) -> None:
        """In these steps, allow only one of two variables above 0."""
        low, high = (0, 1) if given is None else (given[steps], given[steps])
        is_one = self.program.variables(steps, low, high, 1, integer=True)
        self.program.constrain([(1, one[steps]), (-most_one[steps], is_one)], high=0)
        self.program.constrain([(1, other[steps]), (most_other[steps], is_one)], high=most_other[steps])

    def _curve(self, j: int, p: Int, on: Int) -> None:
        """The curved part of a cost. Scaling the intercepts by `on` makes the relaxation tight."""
        curve, unit = self.site.curves[j], self._mw * self.site.scale_eur_per_mwh
        if curve.quadratic:
            steps, at = self.tangents.touching[j]
            cost = self.program.variables(self._steps, 0, np.inf, unit, self._hours)
            slope = 2 * curve.quadratic * at
            self.program.constrain([(1, cost[steps]), (-slope, p[steps]), (slope * at / 2, on[steps])], low=0)
        if curve.lines:
            cost = self.program.variables(self._steps, -np.inf, np.inf, unit, self._hours)
            for line_slope, intercept in curve.lines:
                self.program.constrain([(1, cost), (-line_slope, p), (-intercept, on)], low=0)

    def _unit(self, j: int) -> None:
        program, devices, steps = self.program, self.site.devices, self.site.steps
        p, on, low, high = self.p[:, j], self.on[:, j], steps.low_mw[:, j], steps.high_mw[:, j]
        ramp = np.minimum(devices.ramp_mw_per_h[j] * self._hours, high.max() - min(low.min(), 0.0))
        if not devices.committable[j]:
            if devices.ramp_mw_per_h[j] < np.inf:
                jump = self._leeway(self._steps[1:], 10 * self._hours[1:], self._mw, both=True)
                program.constrain([(1, p[1:]), (-1, p[:-1]), *jump], -ramp[1:], ramp[1:])
            return
        start = program.variables(self._steps, 0, 1, 1, devices.start_eur[j])
        stop = program.variables(self._steps, 0, 1, 1)
        initially = (self._steps == 0) * float(devices.initially_on[j])
        program.constrain([(1, on), self._earlier(on, -1), (-1, start), (1, stop)], initially, initially)
        program.constrain([self._recent(start, devices.min_up_h[j]), (-1, on)], high=0)
        program.constrain([self._recent(stop, devices.min_down_h[j]), (1, on)], high=1)
        program.constrain([(1, p), (-low, on)], low=0)
        # A unit starts to, and stops from, its minimum or one step's ramp, whichever is more.
        first, last = np.clip(ramp, low, high), np.clip(ramp[1:], low[:-1], high[:-1])
        program.constrain([(1, p), (-high, on), (high - first, start)], high=0)
        if (ramp < high.max()).any():
            rise = [(1, p[1:]), (-1, p[:-1]), (-ramp[1:], on[1:]), ((ramp - first)[1:], start[1:])]
            program.constrain([*rise, (low[:-1], stop[1:])], high=0)
            fall = [(1, p[:-1]), (-1, p[1:]), (-ramp[1:], on[:-1]), (ramp[1:] - last, stop[1:])]
            program.constrain([*fall, (low[1:], start[1:])], high=0)
            program.constrain([(1, p[:-1]), (-high[:-1], on[:-1]), (high[:-1] - last, stop[1:])], high=0)

    def _battery(self, j: int) -> None:
        program, devices, steps, like = self.program, self.site.devices, self.site.steps, self.form.like
        most_in, most_out = np.maximum(-steps.low_mw[:, j], 0.0), np.maximum(steps.high_mw[:, j], 0.0)
        charge = program.variables(self._steps, 0, most_in, self._mw)
        discharge = program.variables(
            self._steps, 0, most_out, self._mw, self._hours * devices.wear_eur_per_mwh[j]
        )
        energy = program.variables(self._steps, devices.min_e_mwh[j], devices.max_e_mwh[j], self._mw)
        program.constrain([(1, self.p[:, j]), (1, charge), (-1, discharge)], 0, 0)
        gain, drain = (
            self._hours * devices.charge_efficiency[j],
            self._hours / devices.discharge_efficiency[j],
        )
        initially = (self._steps == 0) * devices.initial_e_mwh[j]
        change: list[Term] = [(1, energy), self._earlier(energy, -1), (-gain, charge), (drain, discharge)]
        program.constrain(change, initially, initially)
        missing = self._leeway(self._steps[-1:], violation_weights(self.site)[-1:], self._mw)
        program.constrain([(1, energy[-1:]), *missing], low=devices.final_e_mwh[j])
        if (gain < drain).any():
            self._overlaps[j] = charge, discharge
            tempting = np.flatnonzero(self.form.exclusive[:, j] & (most_in * most_out > 0))
            self._either(
                tempting, charge, most_in, discharge, most_out, None if like is None else like.p_mw[:, j] < 0
            )
            # Charge must fit without a discharge beside it, and the reverse; this tightens the relaxation.
            before = tempting > 0, energy[tempting - 1]
            room = devices.max_e_mwh[j] - initially[tempting], devices.min_e_mwh[j] - initially[tempting]
            program.constrain([before, (gain[tempting], charge[tempting])], high=room[0])
            program.constrain([before, (-drain[tempting], discharge[tempting])], low=room[1])

    def _balance(self) -> None:
        demand = self.site.steps.demand_mw
        # What is short cannot charge a battery.
        most_short = np.maximum(demand + self.tangents.loss_range_mw[1], 0.0) + self._forced_mw()
        unmet = self._leeway(self._steps, self._hours, self._mw, both=True, most=most_short)
        self.program.constrain([(1, self.grid), (1, self.p), (-1, self.loss), *unmet], demand, demand)

    def _forced_mw(self) -> Float:
        """Return what controllable loads and the grid must take."""
        steps = self.site.steps
        return np.maximum(-steps.high_mw, 0.0).sum(axis=1) + np.maximum(-steps.grid_high_mw, 0.0)

    def _network(self) -> None:
        tangents, pinned = self.tangents, self.form.pinned
        if tangents.network is None:
            return
        excess = self._leeway(self._steps, 10 * self.site.scale_mw * self._hours, 0.1)
        kept, latest, central = tangents.kept, tangents.latest, tangents.central
        if pinned is None:
            self._above(kept._replace(offset=kept.offset - kept.overshoot), excess)
            self._below(central._replace(offset=central.offset + central.undershoot))
        else:
            kept = kept.where((kept.column > 0) | ~pinned[kept.step])
            self._above(kept._replace(offset=kept.offset - kept.overshoot).joined(latest), excess)
            self._below(latest.where((latest.column == 0) & pinned[latest.step]))

    def _above(self, planes: Planes, excess: list[tuple[float, Int]]) -> None:
        """Keep the loss above its planes, and zero above those of the limits."""
        loss, limit = planes.where(planes.column == 0), planes.where(planes.column > 0)
        self.program.constrain([(1, self.loss[loss.step]), (-loss.slope, self.p[loss.step])], low=loss.offset)
        leeway: list[Term] = [(sign, variables[limit.step]) for sign, variables in excess]
        self.program.constrain([(-limit.slope, self.p[limit.step]), *leeway], low=limit.offset)

    def _below(self, loss: Planes) -> None:
        self.program.constrain(
            [(1, self.loss[loss.step]), (-loss.slope, self.p[loss.step])], high=loss.offset
        )

    def _leeway(
        self, steps: Int, weight: Float, unit: float, both: bool = False, most: Float | float = np.inf
    ) -> list[tuple[float, Int]]:
        """Return the terms by which an elastic row may be broken."""
        ways = [(1.0, most), (-1.0, np.inf)][: self.form.elastic * (1 + both)]
        terms = [(sign, self.program.variables(steps, 0, high, unit)) for sign, high in ways]
        self.violation += [(weight, variables) for _, variables in terms]
        return terms

    def _earlier(self, variables: Int, coefficient: float) -> tuple[Float, Int]:
        """Return the term of the step before, which the first step lacks."""
        return np.where(self._steps > 0, coefficient, 0.0), np.roll(variables, 1)

    def _recent(self, variables: Int, hours: float) -> Term:
        """Return the sum over each step and those that began less than some hours before it."""
        begins = np.cumsum(self._hours) - self._hours
        oldest = np.minimum(np.searchsorted(begins, begins - hours + 1e-9), self._steps)
        window = self._steps[:, None] - np.arange((self._steps - oldest).max() + 1)
        return window >= oldest[:, None], variables[np.maximum(window, 0)]
