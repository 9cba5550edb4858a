"""The best plan of a described site by a plain MILP, which shares no code with gridmeta.

It is written one scalar at a time, in kW and kWh, with a binary for every either-or. Two wishes give way to
demand, so it is solved in turns, and each turn keeps what the earlier ones reached:

1. the least demand that must be shed, if lost load has a price (without one, none may be shed);
2. the least charge outside the batteries' limits, summed over the steps;
3. the least shortfall from the final charges that the user did not state;
4. the least cost. Here demand may be shed again wherever that pays.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import dok_array

from described_steps import peak_periods, power_limit_kw, prices, wanted_kwh, windows

# What a later turn may lose of an earlier one's result. HiGHS can fail at 1e-6, its own tolerance, and more
# shows in the cost.
ROOM_KWH = 1e-5


@dataclass
class Optimum:
    cost: float
    outside_limits_kwh: float
    final_shortfall_kwh: float


def optimum(site):
    """Return the best that a plan of the site can reach, or None if it has no feasible plan."""
    model = _SiteModel(site)
    program = model.program
    least_shed_kwh = program.least(model.shed_kwh)
    if least_shed_kwh is None:
        return None
    demand_first = program.require(model.shed_kwh, high=least_shed_kwh + ROOM_KWH)

    outside_limits_kwh = program.least(model.outside_limits_kwh) if model.outside_limits_kwh else 0.0
    program.require(model.outside_limits_kwh, high=outside_limits_kwh + ROOM_KWH)
    final_shortfall_kwh = program.least(model.final_shortfall_kwh) if model.final_shortfall_kwh else 0.0
    program.require(model.final_shortfall_kwh, high=final_shortfall_kwh + ROOM_KWH)

    demand_first.high = np.inf
    return Optimum(program.least(model.cost), outside_limits_kwh, final_shortfall_kwh)


@dataclass
class _Row:
    terms: list
    low: float
    high: float


class _Program:
    """A MILP. A variable is its number, and a sum is a list of terms, each a variable and its coefficient."""

    def __init__(self):
        self.low = []
        self.high = []
        self.whole = []
        self.rows = []

    def variable(self, low=0.0, high=np.inf, whole=False):
        self.low.append(low)
        self.high.append(high)
        self.whole.append(whole)
        return len(self.low) - 1

    def binary(self):
        return self.variable(0, 1, whole=True)

    def require(self, terms, low=-np.inf, high=np.inf):
        self.rows.append(_Row(list(terms), low, high))
        return self.rows[-1]

    def either(self, first, second):
        """Let only one of two bounded variables be above 0."""
        first_chosen = self.binary()
        self.require([(first, 1), (first_chosen, -self.high[first])], high=0)
        self.require([(second, 1), (first_chosen, self.high[second])], high=self.high[second])

    def zero_or_between(self, variable, on, low, high):
        """low on <= variable <= high on"""
        self.require([(variable, 1), (on, -low)], low=0)
        self.require([(variable, 1), (on, -high)], high=0)

    def least(self, terms):
        """Return the least value of a sum, or None if the rows cannot be met."""
        objective = np.zeros(len(self.low))
        for variable, coefficient in terms:
            objective[variable] += coefficient
        matrix = dok_array((len(self.rows), len(self.low)))
        for number, row in enumerate(self.rows):
            for variable, coefficient in row.terms:
                matrix[number, variable] += coefficient
        rows = LinearConstraint(matrix, [row.low for row in self.rows], [row.high for row in self.rows])
        # HiGHS now and then ends in an error on these small programs, which a run without presolve avoids.
        for presolve in (True, False):
            solution = milp(
                objective,
                integrality=self.whole,
                bounds=(self.low, self.high),
                constraints=rows,
                options={"mip_rel_gap": 1e-7, "presolve": presolve},
            )
            infeasible = solution.status == 2
            if solution.success or infeasible:
                return solution.fun
        raise RuntimeError(solution.message)


class _SiteModel:
    def __init__(self, site):
        self.site = site
        self.hours = site.step_hours
        self.steps = range(len(site.profiles))
        self.program = _Program()

        # Sums over the horizon.
        self.cost = []
        self.shed_kwh = []
        self.outside_limits_kwh = []
        self.final_shortfall_kwh = []
        # Sums for each step.
        self.supply_kw = [[] for _ in self.steps]
        self.spare_kw = [[] for _ in self.steps]
        self.own_power_left_kw = [[] for _ in self.steps]  # after charging that may not use the grid

        if site.grid:
            self.add_grid(site.grid)
        for plant in site.plants:
            self.add_plant(plant)
        for diesel in site.diesels:
            self.add_diesel(diesel)
        for battery in site.batteries:
            self.add_battery(battery)
        for load in site.flexible_loads:
            for window in windows(site, load):
                self.add_window(load, window)
        self.add_demand()

    def add_demand(self):
        """supply + shed = demand, spare power >= reserve, and own power >= the charging that needs it."""
        site = self.site
        for t, demand_kw in enumerate(site.profiles["load_kw"]):
            if site.lost_load_per_kwh is not None:
                shed = self.program.variable(0, demand_kw)
                self.supply_kw[t].append((shed, 1))
                self.shed_kwh.append((shed, self.hours))
                self.cost.append((shed, self.hours * site.lost_load_per_kwh))
            self.program.require(self.supply_kw[t], demand_kw, demand_kw)
            self.program.require(self.spare_kw[t], low=site.reserve_kw or 0)
            self.program.require(self.own_power_left_kw[t], low=0)

    def add_grid(self, grid):
        """cost = sum of hours (buy bought - sell sold) + peak price max(0, highest bought - paid)"""
        program = self.program
        buy, sell = prices(self.site)
        import_kw = power_limit_kw(self.site, grid, "grid.max_import_kw", grid.max_import_kw)
        export_kw = power_limit_kw(self.site, grid, "grid.max_export_kw", grid.max_export_kw)
        bought = [program.variable(0, import_kw[t]) for t in self.steps]
        sold = [program.variable(0, export_kw[t]) for t in self.steps]
        for t in self.steps:
            program.either(bought[t], sold[t])
            self.supply_kw[t] += [(bought[t], 1), (sold[t], -1)]
            self.cost += [(bought[t], self.hours * buy[t]), (sold[t], -self.hours * sell[t])]

        if grid.peak_per_kw:
            for steps, paid_kw in peak_periods(self.site):
                rise = program.variable()
                self.cost.append((rise, grid.peak_per_kw))
                for t in steps:
                    program.require([(bought[t], 1), (rise, -1)], high=paid_kw)

    def add_plant(self, plant):
        forecast_kw = power_limit_kw(self.site, plant, f"{plant.name}_kw", 0.0)
        for t in self.steps:
            p = self.program.variable(0, forecast_kw[t])
            self.supply_kw[t].append((p, 1))
            self.own_power_left_kw[t].append((p, 1))

    def add_diesel(self, diesel):
        """min on <= p <= max on, start >= on - on before, and spare power = max on - p"""
        program = self.program
        max_kw = power_limit_kw(self.site, diesel, f"{diesel.name}.max_kw", diesel.max_kw)
        # Step -1 is the state before the horizon.
        on = {t: program.binary() for t in self.steps}
        on[-1] = program.variable(int(diesel.was_on), int(diesel.was_on))
        p = {t: program.variable() for t in self.steps}
        present_kw = diesel.present_kw or 0.0
        p[-1] = program.variable(present_kw, present_kw)

        for t in self.steps:
            program.zero_or_between(p[t], on[t], diesel.min_kw, max_kw[t])
            start = program.variable()
            program.require([(start, 1), (on[t], -1), (on[t - 1], 1)], low=0)
            self.cost.append((p[t], self.hours * diesel.fuel_per_kwh))
            self.cost.append((on[t], self.hours * diesel.running_per_h))
            self.cost.append((start, diesel.start))
            self.supply_kw[t].append((p[t], 1))
            self.own_power_left_kw[t].append((p[t], 1))
            self.spare_kw[t] += [(on[t], max_kw[t]), (p[t], -1)]
        self.add_minimum_times(diesel, on)
        if diesel.ramp_kw_per_h is not None:
            self.add_ramps(diesel, on, p)

    def add_minimum_times(self, diesel, on):
        """A switch at step t holds in each later step that begins before the minimum time is over."""
        program = self.program
        for t in self.steps:
            for later in self.steps[t + 1 :]:
                if (later - t) * self.hours < diesel.min_up_h:
                    program.require([(on[t], 1), (on[t - 1], -1), (on[later], -1)], high=0)
                if (later - t) * self.hours < diesel.min_down_h:
                    program.require([(on[t - 1], 1), (on[t], -1), (on[later], 1)], high=1)

        if diesel.hours_in_state is not None:
            minimum_h = diesel.min_up_h if diesel.was_on else diesel.min_down_h
            for t in self.steps:
                if diesel.hours_in_state + t * self.hours < minimum_h:
                    program.require([(on[t], 1), (on[-1], -1)], 0, 0)

    def add_ramps(self, diesel, on, p):
        """|p - p before| <= ramp while it runs, and <= max(min_kw, ramp) when it starts or stops."""
        ramp_kw = diesel.ramp_kw_per_h * self.hours
        switch_kw = max(diesel.min_kw, ramp_kw)
        power_before_unknown = diesel.was_on and diesel.present_kw is None
        for t in self.steps[1:] if power_before_unknown else self.steps:
            rise = [(p[t], 1), (p[t - 1], -1)]
            fall = [(p[t], -1), (p[t - 1], 1)]
            self.program.require([*rise, (on[t - 1], switch_kw - ramp_kw)], high=switch_kw)
            self.program.require([*fall, (on[t], switch_kw - ramp_kw)], high=switch_kw)

    def add_battery(self, battery):
        """energy = share kept x energy before + hours (charge x efficiency - discharge / efficiency)"""
        program = self.program
        column = f"{battery.name}.max_kw"
        max_charge_kw = power_limit_kw(self.site, battery, column, battery.max_charge_kw)
        max_discharge_kw = power_limit_kw(self.site, battery, column, battery.max_discharge_kw)
        energy = {t: program.variable(low) for t, low in enumerate(wanted_kwh(self.site, battery))}
        energy[-1] = program.variable(battery.initial_kwh, battery.initial_kwh)

        for t in self.steps:
            charge = program.variable(0, max_charge_kw[t])
            discharge = program.variable(0, max_discharge_kw[t])
            program.either(charge, discharge)
            reached = [
                (energy[t - 1], battery.share_kept(self.hours)),
                (charge, self.hours * battery.charge_efficiency),
                (discharge, -self.hours / battery.discharge_efficiency),
            ]
            program.require([*reached, (energy[t], -1)], 0, 0)
            self.add_charge_limits(battery, energy[t], charge, discharge)

            output = [(discharge, 1), (charge, -1)]
            self.supply_kw[t] += output
            self.cost.append((discharge, self.hours * battery.wear_per_kwh))
            if battery.charge_from_grid is False:
                self.own_power_left_kw[t].append((charge, -1))
            if self.site.reserve_kw:
                spare = self.battery_spare_power(battery, energy[t])
                program.require([(spare, 1), *output], high=max_discharge_kw[t])
                self.spare_kw[t].append((spare, 1))

        if battery.final_soc_percent is None:
            shortfall = program.variable()
            program.require([(energy[self.steps[-1]], 1), (shortfall, 1)], low=battery.unstated_final_kwh)
            self.final_shortfall_kwh.append((shortfall, 1))

    def add_charge_limits(self, battery, energy, charge, discharge):
        """least <= energy <= most. A charge that begins outside may stay there, but is not moved further out."""
        program = self.program
        within = [(energy, 1)]
        if battery.initial_kwh < battery.least_kwh:
            below = program.variable(0, battery.least_kwh)
            program.either(below, discharge)
            within.append((below, 1))
            self.outside_limits_kwh.append((below, 1))
        if battery.initial_kwh > battery.most_kwh:
            above = program.variable(0, battery.initial_kwh - battery.most_kwh)
            program.either(above, charge)
            within.append((above, -1))
            self.outside_limits_kwh.append((above, 1))
        program.require(within, battery.least_kwh, battery.most_kwh)

    def battery_spare_power(self, battery, energy):
        """Return a variable r with r hours / discharge efficiency <= max(0, energy - least)."""
        program = self.program
        spare = program.variable()
        drawn_kwh = (spare, self.hours / battery.discharge_efficiency)
        if battery.initial_kwh >= battery.least_kwh:
            program.require([drawn_kwh, (energy, -1)], high=-battery.least_kwh)
            return spare
        gives_reserve = program.binary()
        program.require([drawn_kwh, (gives_reserve, -battery.capacity_kwh)], high=0)
        program.require([drawn_kwh, (gives_reserve, battery.least_kwh), (energy, -1)], high=0)
        return spare

    def add_window(self, load, window):
        """sum of hours p = energy, and min on <= p <= max x covered share x on"""
        program = self.program
        p = {t: program.variable() for t in window.covered_share}
        on = {t: program.binary() for t in window.covered_share}
        program.require([(p[t], self.hours) for t in p], window.energy_kwh, window.energy_kwh)
        for t, share in window.covered_share.items():
            program.zero_or_between(p[t], on[t], load.min_kw or 0, load.max_kw * share)
            self.supply_kw[t].append((p[t], -1))
        if load.interruptible is False:
            self.add_one_block(load, window, p, on)

    def add_one_block(self, load, window, p, on):
        """It starts once. Without a min_kw, it draws all that it may in a step if it also runs in the next."""
        program = self.program
        starts = []
        for t, share in window.covered_share.items():
            start = program.variable()
            starts.append((start, 1))
            on_before = [(on[t - 1], 1)] if t - 1 in on else []
            program.require([(start, 1), (on[t], -1), *on_before], low=0)
            if load.min_kw is None and t + 1 in on:
                full_kw = load.max_kw * share
                program.require([(p[t], 1), (on[t], -full_kw), (on[t + 1], -full_kw)], low=-full_kw)
        program.require(starts, high=1)
