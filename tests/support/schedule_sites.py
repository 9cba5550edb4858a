"""Random sites, a MILP for them that shares nothing with gridmeta's, and an audit of a schedule's table."""

import copy
from collections import defaultdict

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, milp

from gridmeta._programs.silence import silenced

_EMPTY = pp.create_empty_network()


def one_bus(**grid):
    net = copy.deepcopy(_EMPTY)
    pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, 0, **grid)
    pp.create_load(net, 0, 0.0)
    return net


def add_unit(net, low_mw, high_mw, eur_per_mwh, bus=0, cp0=0.0, cp2=0.0, **columns):
    unit = pp.create_sgen(net, bus, 0.0, controllable=True, min_p_mw=low_mw, max_p_mw=high_mw, **columns)
    pp.create_poly_cost(net, unit, "sgen", eur_per_mwh, cp0_eur=cp0, cp2_eur_per_mw2=cp2)
    return unit


def add_battery(net, power_mw, energy_mwh, bus=0, soc_percent=50.0, **columns):
    limits = {"min_p_mw": -power_mw, "max_p_mw": power_mw, "soc_percent": soc_percent}
    return pp.create_storage(net, bus, 0.0, energy_mwh, controllable=True, **limits, **columns)


def frame(minutes=60, **columns):
    table = pd.DataFrame(columns)
    return table.set_index(pd.date_range("2025-06-01", periods=len(table), freq=f"{minutes}min"))


def random_site(seed, steps=24):
    """Every second site has negative prices, every fifth is islanded, and every seventh sells above buying."""
    rng = np.random.default_rng(seed)
    draw, size = rng.uniform, 10.0 ** rng.integers(-2, 2)
    reach = 0.0 if seed % 5 == 4 else size
    net = one_bus(min_p_mw=-reach * draw(0.1, 0.8), max_p_mw=reach * draw(0.4, 1.0))
    pp.create_sgen(net, 0, 0.0, name="pv", controllable=True, min_p_mw=0.0, max_p_mw=2 * size)
    for _ in range(rng.integers(1, 3)):
        times = {
            "min_up_h": rng.integers(0, 4),
            "min_down_h": rng.integers(0, 4),
            "initially_on": draw() < 0.3,
        }
        ramp = rng.choice([np.nan, size * draw(0.5, 1.0)])
        costs = {"eur_per_mwh": draw(80, 250), "cp0": size * draw(0, 20), "start_eur": size * draw(0, 40)}
        add_unit(
            net,
            size * draw(0, 0.25),
            size * draw(0.9, 1.2),
            committable=True,
            ramp_mw_per_h=ramp,
            **costs,
            **times,
        )
    for _ in range(rng.integers(1, 3)):
        energy = size * draw(1, 3)
        losses = {"charge_efficiency": draw(0.8, 1), "discharge_efficiency": draw(0.8, 1)}
        rest = {"wear_eur_per_mwh": rng.choice([0.0, 15.0]), "final_soc_percent": rng.choice([np.nan, 40.0])}
        add_battery(
            net, size * draw(0.3, 0.6), energy, 0, draw(30, 70), min_e_mwh=energy / 10, **losses, **rest
        )
    phase = np.linspace(0, 2 * np.pi, steps)
    buy = draw(60, 300, steps) - (seed % 2) * 260 * np.sin(phase / 2) ** 2
    columns = {
        "load.0.p_mw": size * (0.6 - 0.2 * np.sin(phase) + draw(-0.15, 0.15, steps)),
        "sgen.pv.max_p_mw": size * draw(0.5, 2) * np.maximum(-np.cos(phase), 0) * draw(0.6, 1, steps),
        "ext_grid.0.buy_eur_per_mwh": buy,
        "ext_grid.0.sell_eur_per_mwh": buy - draw(-30 * (seed % 7 == 3), 60, steps),
    }
    return net, frame(int(rng.choice([60, 60, 30, 15])), **columns)


def random_feeder(seed, steps=24):
    """Spread a random site over a weak radial network, with limits that often bind, and curve its fuel costs."""
    net, profiles = random_site(seed, steps)
    rng, size = np.random.default_rng(seed), profiles["load.0.p_mw"].max()
    ohm = 0.4**2 / size
    for bus in range(1, 5):
        pp.create_bus(net, 0.4, min_vm_pu=0.95, max_vm_pu=1.04)
        r, x, most_ka = (
            ohm * rng.uniform(0.01, 0.04),
            ohm * 0.01,
            size * rng.uniform(0.8, 1.5) / (0.4 * 3**0.5),
        )
        pp.create_line_from_parameters(
            net, rng.integers(bus), bus, 1, r, x, 0, most_ka, max_loading_percent=100
        )
    for table in ("load", "sgen", "storage"):
        net[table]["bus"] = rng.integers(1, 5, len(net[table]))
    net.load["q_mvar"] = size / 10
    net.poly_cost["cp2_eur_per_mw2"] = 40 / size
    return net, profiles


def value(row, column, default):
    return default if pd.isna(row.get(column)) else row[column]


def reference_cost(net, profiles):
    """Solve a random site by the textbook MILP, with a binary for every either-or; None if it has no plan."""
    hours = (profiles.index[1] - profiles.index[0]).total_seconds() / 3600
    load, sun, buy, sell = profiles.to_numpy().T
    size = load.max()
    columns, rows, supply = [], [], defaultdict(list)

    def var(low, high, cost=0.0, whole=0):
        columns.append((low, high, cost * size, whole))
        return len(columns) - 1

    def either(first, most_first, second, most_second):
        choice = var(0, 1, whole=1)
        rows.append(([(first, 1), (choice, -most_first)], -np.inf, 0))
        rows.append(([(second, 1), (choice, most_second)], -np.inf, most_second))

    most_in, most_out = net.ext_grid.max_p_mw[0] / size, -net.ext_grid.min_p_mw[0] / size
    for t in range(len(load)):
        bought, sold = var(0, most_in, buy[t] * hours), var(0, most_out, -sell[t] * hours)
        either(bought, most_in, sold, most_out)
        supply[t] += [(bought, 1), (sold, -1), (var(0, sun[t] / size), 1)]
    for (_, unit), (_, cost) in zip(net.sgen.iloc[1:].iterrows(), net.poly_cost.iterrows(), strict=True):
        low, high, was_on = unit.min_p_mw / size, unit.max_p_mw / size, float(unit.initially_on)
        ramp = min(value(unit, "ramp_mw_per_h", np.inf) * hours / size, high)
        on = [var(was_on, was_on)] + [var(0, 1, cost.cp0_eur * hours / size, 1) for _ in load]
        p = [var(0, high * was_on)] + [var(0, high, cost.cp1_eur_per_mw * hours) for _ in load]
        for t in range(1, len(on)):
            supply[t - 1].append((p[t], 1))
            rows += [([(p[t], 1), (on[t], -low)], 0, np.inf), ([(p[t], 1), (on[t], -high)], -np.inf, 0)]
            rows.append(([(var(0, 1, unit.start_eur / size), 1), (on[t], -1), (on[t - 1], 1)], 0, np.inf))
            for now, before in [(t, t - 1), (t - 1, t)] if t > 1 or not was_on else []:
                leap = max(low, ramp)
                rows.append(([(p[now], 1), (p[before], -1), (on[before], leap - ramp)], -np.inf, leap))
            for later in range(t + 1, len(on)):
                if (later - t) * hours < unit.min_up_h:
                    rows.append(([(on[t], 1), (on[t - 1], -1), (on[later], -1)], -np.inf, 0))
                if (later - t) * hours < unit.min_down_h:
                    rows.append(([(on[t - 1], 1), (on[t], -1), (on[later], 1)], -np.inf, 1))
    for _, cell in net.storage.iterrows():
        power, full, history = cell.max_p_mw / size, cell.max_e_mwh / size, []
        for t in range(len(load)):
            charge, discharge = var(0, power), var(0, power, cell.wear_eur_per_mwh * hours)
            either(charge, power, discharge, power)
            supply[t] += [(charge, -1), (discharge, 1)]
            history = [
                *history,
                (charge, hours * cell.charge_efficiency),
                (discharge, -hours / cell.discharge_efficiency),
            ]
            start = full * cell.soc_percent / 100
            rows.append((history, cell.min_e_mwh / size - start, full - start))
        rows.append(
            (history, full * value(cell, "final_soc_percent", cell.soc_percent) / 100 - start, np.inf)
        )
    rows += [(terms, load[t] / size, load[t] / size) for t, terms in supply.items()]
    matrix = np.zeros((len(rows), len(columns)))
    for i, (terms, _, _) in enumerate(rows):
        for column, coefficient in terms:
            matrix[i, column] += coefficient
    low, high, cost, whole = np.array(columns).T
    constraints = LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows])
    with silenced():
        return milp(
            cost,
            integrality=whole,
            bounds=(low, high),
            constraints=constraints,
            options={"mip_rel_gap": 1e-7},
        ).fun


def audit(net, profiles, result):
    """Recompute charge, limits and cost from the table of a site with sgens and batteries; return the losses."""
    table = result.table
    hours = (table.index[1] - table.index[0]).total_seconds() / 3600
    grid = table["ext_grid.0.p_mw"].to_numpy()
    assert not (grid > value(net.ext_grid.loc[0], "max_p_mw", np.inf) + 1e-6).any()
    assert not (grid < value(net.ext_grid.loc[0], "min_p_mw", -np.inf) - 1e-6).any()
    price = np.where(grid > 0, *(profiles[f"ext_grid.0.{way}_eur_per_mwh"] for way in ("buy", "sell")))
    cost = hours * price @ grid
    for i, cell in net.storage.iterrows():
        p = table[f"storage.{i}.p_mw"].to_numpy()
        stored = hours * np.where(p > 0, p * cell.charge_efficiency, p / cell.discharge_efficiency)
        charge = cell.soc_percent + 100 * np.cumsum(stored) / cell.max_e_mwh
        assert_allclose(table[f"storage.{i}.soc_percent"], charge, rtol=0, atol=1e-6)
        assert 100 * cell.min_e_mwh / cell.max_e_mwh - 1e-6 <= charge.min() and charge.max() <= 100 + 1e-6
        assert charge[-1] >= value(cell, "final_soc_percent", cell.soc_percent) - 1e-6
        assert cell.min_p_mw - 1e-9 <= p.min() and p.max() <= cell.max_p_mw + 1e-9
        cost -= hours * cell.wear_eur_per_mwh * p.clip(None, 0).sum()
    for _, fuel in net.poly_cost.iterrows():
        unit, p = net.sgen.loc[fuel.element], table[f"sgen.{fuel.element}.p_mw"].to_numpy()
        on = table[f"sgen.{fuel.element}.on"].to_numpy()
        assert (on * unit.min_p_mw - 1e-9 <= p).all() and (p <= on * unit.max_p_mw + 1e-9).all()
        starts = np.diff(on, prepend=int(value(unit, "initially_on", False))) > 0
        cost += hours * on @ (fuel.cp0_eur + fuel.cp1_eur_per_mw * p + fuel.cp2_eur_per_mw2 * p**2)
        cost += unit.start_eur * starts.sum()
    assert_allclose(result.objective, cost, rtol=1e-6, atol=1e-6 * hours * np.abs(price).sum())
    supplied, drawn = (
        table.filter(regex=rf"^({kinds})\.\d+\.p_mw$").sum(axis=1)
        for kinds in ("sgen|ext_grid", "load|storage")
    )
    return (supplied - drawn).to_numpy()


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
