"""What schedules are tested against: a MILP, an audit and runpp, none of which shares code with gridmeta."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, milp


def value(row, column, default):
    return default if pd.isna(row.get(column)) else row[column]


def reference_cost(net, profiles):
    """Solve a `random_site` by the textbook MILP, with a binary for every either-or; None if it has no plan."""
    model = _TextbookModel(profiles)
    model.add_grid_and_sun(net.ext_grid.loc[0])
    units = net.sgen.iloc[1:]  # the first sgen is the PV
    for (_, unit), (_, cost) in zip(units.iterrows(), net.poly_cost.iterrows(), strict=True):
        model.add_unit(unit, cost)
    for _, battery in net.storage.iterrows():
        model.add_battery(battery)
    return model.least_cost()


class _TextbookModel:
    """Written one scalar at a time. Power counts in multiples of the peak load, `size`."""

    def __init__(self, profiles):
        self.hours = (profiles.index[1] - profiles.index[0]).total_seconds() / 3600
        self.load, self.sun, self.buy, self.sell = profiles.to_numpy().T
        self.size = self.load.max()
        self.steps = range(len(self.load))
        self.columns = []
        self.rows = []
        self.supply = [[] for _ in self.steps]  # the terms of each step's balance

    def variable(self, low, high, cost=0.0, whole=False):
        self.columns.append((low, high, cost * self.size, whole))
        return len(self.columns) - 1

    def require(self, terms, low=-np.inf, high=np.inf):
        """Bound a sum of terms, each a variable and its coefficient."""
        self.rows.append((list(terms), low, high))

    def either(self, first, most_first, second, most_second):
        choice = self.variable(0, 1, whole=True)
        self.require([(first, 1), (choice, -most_first)], high=0)
        self.require([(second, 1), (choice, most_second)], high=most_second)

    def add_grid_and_sun(self, grid):
        most_in = grid.max_p_mw / self.size
        most_out = -grid.min_p_mw / self.size
        for t in self.steps:
            bought = self.variable(0, most_in, self.buy[t] * self.hours)
            sold = self.variable(0, most_out, -self.sell[t] * self.hours)
            self.either(bought, most_in, sold, most_out)
            solar = self.variable(0, self.sun[t] / self.size)
            self.supply[t] += [(bought, 1), (sold, -1), (solar, 1)]

    def add_unit(self, unit, cost):
        low = unit.min_p_mw / self.size
        high = unit.max_p_mw / self.size
        ramp = min(value(unit, "ramp_mw_per_h", np.inf) * self.hours / self.size, high)
        leap = max(low, ramp)
        was_on = float(unit.initially_on)

        # Step -1 is the state before the horizon. A unit that runs then may have any power.
        on = {-1: self.variable(was_on, was_on)}
        on |= {t: self.variable(0, 1, cost.cp0_eur * self.hours / self.size, whole=True) for t in self.steps}
        p = {-1: self.variable(0, high * was_on)}
        p |= {t: self.variable(0, high, cost.cp1_eur_per_mw * self.hours) for t in self.steps}
        for t in self.steps:
            self.supply[t].append((p[t], 1))
            self.require([(p[t], 1), (on[t], -low)], low=0)
            self.require([(p[t], 1), (on[t], -high)], high=0)
            start = self.variable(0, 1, unit.start_eur / self.size)
            self.require([(start, 1), (on[t], -1), (on[t - 1], 1)], low=0)
            if t > 0 or not was_on:
                self.require([(p[t], 1), (p[t - 1], -1), (on[t - 1], leap - ramp)], high=leap)
                self.require([(p[t - 1], 1), (p[t], -1), (on[t], leap - ramp)], high=leap)
            for later in self.steps[t + 1 :]:
                if (later - t) * self.hours < unit.min_up_h:
                    self.require([(on[t], 1), (on[t - 1], -1), (on[later], -1)], high=0)
                if (later - t) * self.hours < unit.min_down_h:
                    self.require([(on[t - 1], 1), (on[t], -1), (on[later], 1)], high=1)

    def add_battery(self, battery):
        power = battery.max_p_mw / self.size
        full = battery.max_e_mwh / self.size
        initial = full * battery.soc_percent / 100
        stored_so_far = []
        for t in self.steps:
            charge = self.variable(0, power)
            discharge = self.variable(0, power, battery.wear_eur_per_mwh * self.hours)
            self.either(charge, power, discharge, power)
            self.supply[t] += [(charge, -1), (discharge, 1)]
            stored_so_far.append((charge, self.hours * battery.charge_efficiency))
            stored_so_far.append((discharge, -self.hours / battery.discharge_efficiency))
            self.require(stored_so_far, battery.min_e_mwh / self.size - initial, full - initial)
        final = full * value(battery, "final_soc_percent", battery.soc_percent) / 100
        self.require(stored_so_far, low=final - initial)

    def least_cost(self):
        for terms, load in zip(self.supply, self.load / self.size, strict=True):
            self.require(terms, load, load)
        terms_of_rows, row_low, row_high = zip(*self.rows, strict=True)
        matrix = np.zeros((len(self.rows), len(self.columns)))
        for row, terms in enumerate(terms_of_rows):
            for column, coefficient in terms:
                matrix[row, column] += coefficient
        low, high, cost, whole = np.array(self.columns).T
        rows = LinearConstraint(matrix, row_low, row_high)
        options = {"mip_rel_gap": 1e-7}
        return milp(cost, integrality=whole, bounds=(low, high), constraints=rows, options=options).fun


def audit(net, profiles, result):
    """Recompute charge, limits and cost from the table of a site with sgens and batteries; return the losses."""
    table = result.table
    hours = (table.index[1] - table.index[0]).total_seconds() / 3600
    grid = table["ext_grid.0.p_mw"].to_numpy()
    assert not (grid > value(net.ext_grid.loc[0], "max_p_mw", np.inf) + 1e-6).any()
    assert not (grid < value(net.ext_grid.loc[0], "min_p_mw", -np.inf) - 1e-6).any()
    price = np.where(
        grid > 0, profiles["ext_grid.0.buy_eur_per_mwh"], profiles["ext_grid.0.sell_eur_per_mwh"]
    )

    cost = hours * price @ grid
    for index, battery in net.storage.iterrows():
        cost += _audit_battery(table, hours, index, battery)
    for _, fuel in net.poly_cost.iterrows():
        cost += _audit_unit(table, hours, net.sgen.loc[fuel.element], fuel)
    assert_allclose(result.objective, cost, rtol=1e-6, atol=1e-6 * hours * np.abs(price).sum())

    supplied = table.filter(regex=r"^(sgen|ext_grid)\.\d+\.p_mw$").sum(axis=1)
    drawn = table.filter(regex=r"^(load|storage)\.\d+\.p_mw$").sum(axis=1)
    return (supplied - drawn).to_numpy()


def _audit_battery(table, hours, index, battery):
    """Assert a battery's charge and limits, and return the cost of its wear."""
    p = table[f"storage.{index}.p_mw"].to_numpy()
    stored = hours * np.where(p > 0, p * battery.charge_efficiency, p / battery.discharge_efficiency)
    charge = battery.soc_percent + 100 * np.cumsum(stored) / battery.max_e_mwh
    assert_allclose(table[f"storage.{index}.soc_percent"], charge, rtol=0, atol=1e-6)
    assert 100 * battery.min_e_mwh / battery.max_e_mwh - 1e-6 <= charge.min() and charge.max() <= 100 + 1e-6
    assert charge[-1] >= value(battery, "final_soc_percent", battery.soc_percent) - 1e-6
    assert battery.min_p_mw - 1e-9 <= p.min() and p.max() <= battery.max_p_mw + 1e-9
    return -hours * battery.wear_eur_per_mwh * p.clip(None, 0).sum()


def _audit_unit(table, hours, unit, fuel):
    """Assert a unit's limits, and return the cost of its fuel and its starts."""
    p = table[f"sgen.{fuel.element}.p_mw"].to_numpy()
    on = table[f"sgen.{fuel.element}.on"].to_numpy()
    assert (on * unit.min_p_mw - 1e-9 <= p).all() and (p <= on * unit.max_p_mw + 1e-9).all()
    starts = np.diff(on, prepend=int(value(unit, "initially_on", False))) > 0
    eur_per_h = fuel.cp0_eur + fuel.cp1_eur_per_mw * p + fuel.cp2_eur_per_mw2 * p**2
    return hours * on @ eur_per_h + unit.start_eur * starts.sum()


def runpp_steps(net, table):
    """Yield a copy of the net solved by a fresh runpp at each row's set points."""
    net = copy.deepcopy(net)
    for _, row in table.iterrows():
        for title, number in row.items():
            kind, *place = title.split(".")
            if kind in ("load", "sgen", "gen", "storage") and place[1] in ("p_mw", "q_mvar"):
                net[kind].loc[int(place[0]), [place[1], "scaling"]] = number, 1.0
        pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
        yield net
