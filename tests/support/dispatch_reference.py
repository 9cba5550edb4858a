"""Random nets to dispatch, and a judge of dispatches that uses runpp and the nets' tables alone."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from gridmeta._grid.network.empty import empty_network

FEATURES = ("slacks", "shared", "curves", "zip", "scaling", "options", "coupler", "shifter", "tertiary")
# With these, runopp solves another problem.
BEYOND_RUNOPP = {"curves", "zip", "scaling", "options"}


def give_curves(net, curves, style="straightLineYValues"):
    """Give each (table, index) its curve, a list of (p_mw, q_min_mvar, q_max_mvar)."""
    points = []
    for table in ("gen", "sgen"):
        net[table]["id_q_capability_characteristic"] = pd.array([None] * len(net[table]), dtype="Int64")
        net[table]["reactive_capability_curve"] = False
        net[table]["curve_style"] = style
    for number, ((table, index), curve) in enumerate(curves.items()):
        net[table].loc[index, "id_q_capability_characteristic"] = number
        net[table].loc[index, "reactive_capability_curve"] = True
        points += [(number, *map(float, point)) for point in curve]
    columns = ["id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"]
    net["q_capability_curve_table"] = pd.DataFrame(points, columns=columns)
    create_q_capability_characteristics_object(net)


def random_dispatch(seed):
    """Return a 110 kV ring with about half of the features, and their names."""
    rng = np.random.default_rng(seed)
    features = {name for name in FEATURES if rng.random() < 0.5}
    if seed % 3 == 0:
        features -= BEYOND_RUNOPP
    net = empty_network(sn_mva=rng.choice([1.0, 100.0]))
    ring = [pp.create_bus(net, 110.0, index=3 * i + 2, min_vm_pu=0.94, max_vm_pu=1.06) for i in range(5)]
    for a, b in zip(ring, np.roll(ring, 1), strict=True):
        km = rng.uniform(10, 40)
        pp.create_line_from_parameters(
            net, a, b, km, 0.12, 0.39, 9.0, rng.uniform(0.25, 0.6), max_loading_percent=100
        )

    def price(table, index, low=10, high=60, **more):
        pp.create_poly_cost(net, index, table, rng.uniform(low, high), **more)

    def add_ext_grid(bus):
        limits = {"min_p_mw": rng.choice([0, -20]), "max_p_mw": 150, "min_q_mvar": -60, "max_q_mvar": 60}
        price("ext_grid", pp.create_ext_grid(net, bus, 1.01, **limits))

    def add_gen(bus, **more):
        limits = {"min_p_mw": 0, "max_p_mw": rng.uniform(30, 60), "min_q_mvar": -25, "max_q_mvar": 25}
        gen = pp.create_gen(net, bus, 15, 1.01, controllable=True, **limits, **more)
        price("gen", gen, cp2_eur_per_mw2=rng.uniform(0, 0.2))
        return gen

    add_ext_grid(ring[0])
    add_gen(ring[2])
    for bus in ring[1:]:
        pp.create_load(net, bus, rng.uniform(10, 25), rng.uniform(0, 8), controllable=False)
    free = {"controllable": True, "min_p_mw": 0, "max_p_mw": 20, "min_q_mvar": -6, "max_q_mvar": 6}
    price("sgen", pp.create_sgen(net, ring[3], 5, 1, **free))

    if "slacks" in features:
        for bus in rng.choice([ring[0], ring[2], ring[4]], rng.integers(1, 3)):
            add_ext_grid(bus) if rng.random() < 0.6 else add_gen(bus, slack=True)
    if "shared" in features:
        gen = add_gen(rng.choice([ring[0], ring[2]]))
        if rng.random() < 0.5:
            net.gen["q_mvar_per_mw"] = np.where(net.gen.index == gen, rng.uniform(-0.3, 0.3), np.nan)
        else:
            net.poly_cost.loc[net.poly_cost.index[-1], "cq2_eur_per_mvar2"] = rng.uniform(0.05, 0.5)
    if "zip" in features:
        shares = {"const_z_p_percent": 60, "const_i_p_percent": 20, "const_z_q_percent": 50}
        drawn = {"min_p_mw": 2, "max_p_mw": 12, "min_q_mvar": 1, "max_q_mvar": 3}
        load = pp.create_load(net, rng.choice(ring), 8, 2, controllable=rng.random() < 0.5, **shares, **drawn)
        price("load", load, -90, -20)
    if "coupler" in features:
        bar = pp.create_bus(net, 110.0, min_vm_pu=0.94, max_vm_pu=1.06)
        pp.create_switch(net, ring[2], bar, "b", z_ohm=rng.choice([0.0, 1e-3, 0.5]))
        pp.create_load(net, bar, 12, 3, controllable=False)
    if "shifter" in features:
        shift = rng.uniform(-4, 4)
        pp.create_transformer_from_parameters(
            net, ring[1], ring[4], 80, 110, 110, 0.3, 12, 0, 0, shift, max_loading_percent=100
        )
    if "tertiary" in features:
        mv = pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
        dead = pp.create_bus(net, 10.0, in_service=False)
        ratings = (110, 20, 10, 10, 10, 5, 8, 8, 8, 0.3, 0.3, 0.3, 0, 0)
        pp.create_transformer3w_from_parameters(net, ring[1], mv, dead, *ratings, max_loading_percent=100)
        pp.create_load(net, mv, rng.uniform(8, 16), 1, controllable=False)
        price("sgen", pp.create_sgen(net, mv, 7, 0, **free), 60, 90)
    if "curves" in features:
        curves = {}
        for table, index, size in [("sgen", 0, 0.35), *(("gen", gen, 1.0) for gen in net.gen.index[:2])]:
            widths = rng.uniform(2, 25, (2, 4))
            curves[table, index] = size * np.column_stack([[0, 15, 35, 55], -widths[0], widths[1]])
        give_curves(net, curves)
    if "scaling" in features:
        for table in ("gen", "sgen", "load"):
            net[table]["scaling"] = rng.uniform(0.5, 1.1, len(net[table]))
    if "options" in features:
        stored = {
            "enforce_q_lims": True,
            "enforce_p_lims": True,
            "trafo_loading": "power",
            "trafo_model": "pi",
        }
        net.user_pf_options.update({name: value for name, value in stored.items() if rng.random() < 0.7})
    return net, features


def fresh_runpp(net):
    """Return a copy that runpp has solved with the net's stored options, and nothing of its old results."""
    net = copy.deepcopy(net)
    if net.user_pf_options.get("init") != "results":
        pp.reset_results(net)
    pp.runpp(net, numba=False, lightsim2grid=False)
    return net


def cost_per_h(stated, solved):
    """Price a solved net by the polynomial costs of the net that the user stated."""
    total = 0.0
    for row in stated.poly_cost.itertuples():
        p_mw, q_mvar = solved[f"res_{row.et}"].loc[row.element, ["p_mw", "q_mvar"]]
        total += row.cp0_eur + row.cp1_eur_per_mw * p_mw + row.cp2_eur_per_mw2 * p_mw**2
        total += row.cq0_eur + row.cq1_eur_per_mvar * q_mvar + row.cq2_eur_per_mvar2 * q_mvar**2
    return total


def broken_limits(stated, solved, tolerance=3e-6):
    """List the limits of the stated net that a solved one breaks by more than so many p.u."""
    broken = []

    def hold(name, value, low, high, unit):
        if not (
            np.isfinite(value) and not value < low - tolerance * unit and not value > high + tolerance * unit
        ):
            broken.append((name, value, low, high))

    for index, bus in stated.bus[stated.bus.in_service].iterrows():
        hold(f"bus {index}", solved.res_bus.vm_pu[index], bus.min_vm_pu, bus.max_vm_pu, 1)
    for table in ("line", "trafo"):
        for index, percent in solved[f"res_{table}"].loading_percent.items():
            hold(f"{table} {index}", percent, 0, stated[table].max_loading_percent[index], 100)
    for index, trafo in stated.trafo3w.iterrows():
        flows = solved.res_trafo3w.loc[index]
        for side in ("hv", "mv"):
            mva = np.sqrt(3) * flows[f"i_{side}_ka"] * trafo[f"vn_{side}_kv"]
            if stated.user_pf_options.get("trafo_loading") == "power":
                mva = np.hypot(flows[f"p_{side}_mw"], flows[f"q_{side}_mvar"])
            hold(f"trafo3w {index}", 100 * mva / trafo[f"sn_{side}_mva"], 0, trafo.max_loading_percent, 100)

    for table in ("ext_grid", "gen", "sgen", "load"):
        for index, element in stated[table].iterrows():
            if table != "ext_grid" and not element.controllable:
                continue
            p_mw, q_mvar = solved[f"res_{table}"].loc[index, ["p_mw", "q_mvar"]]
            hold(f"{table} {index} P", p_mw, element.min_p_mw, element.max_p_mw, stated.sn_mva)
            hold(f"{table} {index} Q", q_mvar, *_q_limits(stated, element, p_mw), stated.sn_mva)
            wanted_mvar = element.get("q_mvar_per_mw", np.nan) * p_mw
            hold(f"{table} {index} ratio", q_mvar, wanted_mvar, wanted_mvar, stated.sn_mva)
    return broken


def _q_limits(stated, element, p_mw):
    if not element.get("reactive_capability_curve", False):
        return element.min_q_mvar, element.max_q_mvar
    points = stated.q_capability_curve_table
    curve = points[points.id_q_capability_curve == element.id_q_capability_characteristic]
    return np.interp(p_mw, curve.p_mw, curve.q_min_mvar), np.interp(p_mw, curve.p_mw, curve.q_max_mvar)
