"""An audit of a schedule's table against a described site, rule by rule, with the cost recomputed."""

import numpy as np

from described_steps import peak_periods, power_limit_kw, prices, wanted_kwh, windows

# In kW and kWh. gridmeta lets a limit be passed by 1e-6 MW, so less would refuse plans that it may accept.
TOLERANCE = 2e-3


class Audit:
    """The rules that a table breaks, its cost, and how far it misses the two wishes that give way to demand.

    The net only tells which column of the table belongs to which name.
    """

    def __init__(self, site, net, table):
        self.site = site
        self.net = net
        self.table = table
        self.hours = site.step_hours

        self.broken = []
        self.cost = 0.0
        self.outside_limits_kwh = 0.0
        self.final_shortfall_kwh = 0.0
        self.supply_kw = np.zeros(len(table))
        self.spare_kw = np.zeros(len(table))
        self.own_power_left_kw = np.zeros(len(table))  # after charging that may not use the grid

        self._grid(site.grid)
        for plant in site.plants:
            self._plant(plant)
        for diesel in site.diesels:
            self._diesel(diesel)
        for battery in site.batteries:
            self._battery(battery)
        for load in site.flexible_loads:
            self._flexible_load(load)
        self._demand()

    def _column(self, kind, name, quantity):
        (index,) = self.net[kind].index[self.net[kind].name == name]
        return self.table[f"{kind}.{index}.{quantity}"].to_numpy()

    def _between(self, rule, values, low=-np.inf, high=np.inf):
        holds = (low - TOLERANCE <= values) & (values <= high + TOLERANCE)
        if not np.all(holds):
            self.broken.append(rule)

    def _demand(self):
        site = self.site
        demand_kw = site.profiles["load_kw"].to_numpy()
        shed_kw = np.zeros(len(demand_kw))
        if site.lost_load_per_kwh is not None and "unserved_mw" in self.table:
            shed_kw = 1000 * self.table["unserved_mw"].to_numpy()
            self.cost += site.lost_load_per_kwh * self.hours * shed_kw.sum()
        self._between("lost load", shed_kw, 0, demand_kw)
        self._between("balance", self.supply_kw + shed_kw, demand_kw, demand_kw)
        self._between("reserve", self.spare_kw, low=site.reserve_kw or 0)
        self._between("charge from the grid", self.own_power_left_kw, low=0)

    def _grid(self, grid):
        p = 1000 * self.table["ext_grid.0.p_mw"].to_numpy()
        self.supply_kw += p
        if grid is None:
            self._between("island", p, 0, 0)
            return
        import_kw = power_limit_kw(self.site, grid, "grid.max_import_kw", grid.max_import_kw)
        export_kw = power_limit_kw(self.site, grid, "grid.max_export_kw", grid.max_export_kw)
        self._between("grid: power", p, -export_kw, import_kw)
        buy, sell = prices(self.site)
        self.cost += self.hours * np.where(p > 0, buy, sell) @ p
        if grid.peak_per_kw:
            for steps, paid_kw in peak_periods(self.site):
                self.cost += grid.peak_per_kw * max(0, p[steps].max() - paid_kw)

    def _plant(self, plant):
        p = 1000 * self._column("sgen", plant.name, "p_mw")
        self._between(f"{plant.name}: power", p, 0, power_limit_kw(self.site, plant, f"{plant.name}_kw", 0))
        self.supply_kw += p
        self.own_power_left_kw += p

    def _diesel(self, diesel):
        p = 1000 * self._column("sgen", diesel.name, "p_mw")
        on = self._column("sgen", diesel.name, "on").astype(bool)
        on_before = np.append(diesel.was_on, on[:-1])
        max_kw = np.where(on, power_limit_kw(self.site, diesel, f"{diesel.name}.max_kw", diesel.max_kw), 0)
        self._between(f"{diesel.name}: power", p, np.where(on, diesel.min_kw, 0), max_kw)
        self._minimum_times(diesel, on)
        if diesel.ramp_kw_per_h is not None:
            ramp_kw = diesel.ramp_kw_per_h * self.hours
            allowed_kw = np.where(on & on_before, ramp_kw, max(diesel.min_kw, ramp_kw))
            if diesel.was_on and diesel.present_kw is None:
                allowed_kw[0] = np.inf
            change_kw = np.diff(p, prepend=diesel.present_kw or 0)
            self._between(f"{diesel.name}: ramp", change_kw, -allowed_kw, allowed_kw)

        self.cost += self.hours * diesel.fuel_per_kwh * p.sum()
        self.cost += self.hours * diesel.running_per_h * np.count_nonzero(on)
        self.cost += diesel.start * np.count_nonzero(on & ~on_before)
        self.supply_kw += p
        self.own_power_left_kw += p
        self.spare_kw += max_kw - p

    def _minimum_times(self, diesel, on):
        state = diesel.was_on
        hours_in_state = np.inf if diesel.hours_in_state is None else diesel.hours_in_state
        for next_state in on:
            if next_state != state:
                minimum_h = diesel.min_up_h if state else diesel.min_down_h
                self._between(f"{diesel.name}: minimum time", hours_in_state, low=minimum_h)
                state = next_state
                hours_in_state = 0.0
            hours_in_state += self.hours

    def _battery(self, battery):
        name = battery.name
        p = 1000 * self._column("storage", name, "p_mw")  # charging is positive
        max_charge_kw = power_limit_kw(self.site, battery, f"{name}.max_kw", battery.max_charge_kw)
        max_discharge_kw = power_limit_kw(self.site, battery, f"{name}.max_kw", battery.max_discharge_kw)
        self._between(f"{name}: power", p, -max_discharge_kw, max_charge_kw)

        charge_kw = np.maximum(p, 0)
        discharge_kw = np.maximum(-p, 0)
        stored_kw = charge_kw * battery.charge_efficiency - discharge_kw / battery.discharge_efficiency
        history_kwh = [battery.initial_kwh]
        for step_kw in stored_kw:
            history_kwh.append(history_kwh[-1] * battery.share_kept(self.hours) + self.hours * step_kw)
        energy_kwh = np.array(history_kwh[1:])
        shown_kwh = battery.kwh(self._column("storage", name, "soc_percent"))
        self._between(f"{name}: charge shown", shown_kwh, energy_kwh, energy_kwh)
        self._charge_limits(battery, energy_kwh)

        self.cost += self.hours * battery.wear_per_kwh * discharge_kw.sum()
        self.supply_kw -= p
        if battery.charge_from_grid is False:
            self.own_power_left_kw -= charge_kw
        usable_kwh = np.maximum(energy_kwh - battery.least_kwh, 0) * battery.discharge_efficiency
        self.spare_kw += np.minimum(max_discharge_kw + p, usable_kwh / self.hours)

    def _charge_limits(self, battery, energy_kwh):
        """A charge may be outside only if it began there, and no step may move it further out."""
        energy_before_kwh = np.append(battery.initial_kwh, energy_kwh[:-1])
        resting_kwh = energy_before_kwh * battery.share_kept(self.hours)
        low_kwh = battery.least_kwh
        if battery.initial_kwh < battery.least_kwh:
            low_kwh = np.minimum(resting_kwh, battery.least_kwh)
        high_kwh = np.maximum(resting_kwh, battery.most_kwh)
        self._between(f"{battery.name}: charge", energy_kwh, low_kwh, high_kwh)
        self._between(f"{battery.name}: wanted charge", energy_kwh, low=wanted_kwh(self.site, battery))

        within_kwh = energy_kwh.clip(battery.least_kwh, battery.most_kwh)
        self.outside_limits_kwh += np.abs(energy_kwh - within_kwh).sum()
        if battery.final_soc_percent is None:
            self.final_shortfall_kwh += max(0, battery.unstated_final_kwh - energy_kwh[-1])

    def _flexible_load(self, load):
        p = 1000 * self._column("load", load.name, "p_mw")
        self.supply_kw -= p
        max_kw = np.zeros(len(p))
        for window in windows(self.site, load):
            steps = list(window.covered_share)
            max_kw[steps] = load.max_kw * np.array(list(window.covered_share.values()))
            drawn_kwh = self.hours * p[steps].sum()
            self._between(f"{load.name}: energy", drawn_kwh, window.energy_kwh, window.energy_kwh)
            if load.interruptible is False:
                self._one_block(load, p[steps], max_kw[steps])
        self._between(f"{load.name}: power", p, 0, max_kw)
        self._between(f"{load.name}: least power", p[p > TOLERANCE], low=load.min_kw or 0)

    def _one_block(self, load, p, max_kw):
        running = np.flatnonzero(p > TOLERANCE)
        self._between(f"{load.name}: one block", np.diff(running), high=1)
        if load.min_kw is None:
            before_last = running[:-1]
            self._between(f"{load.name}: full power", p[before_last], low=max_kw[before_last])
