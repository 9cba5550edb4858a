"""A small net with outages that bind, and a judge of outages that uses a plain runpp and the net's tables alone."""

import copy

import numpy as np
import pandapower as pp

from gridmeta._grid.network.empty import empty_network


def ring():
    """Four buses. The cheap ext_grid can feed both loads only while all lines are in service."""
    net = empty_network(sn_mva=100.0)
    pp.create_buses(net, 4, 110.0, min_vm_pu=0.95, max_vm_pu=1.05)
    for near, km in enumerate([20.0, 15.0, 25.0, 30.0]):
        pp.create_line_from_parameters(
            net, near, (near + 1) % 4, km, 0.12, 0.39, 9.0, 0.4, max_loading_percent=100.0
        )
    pp.create_loads(net, [1, 3], p_mw=[55.0, 45.0], q_mvar=[12.0, 8.0])
    pp.create_ext_grid(net, 0, 1.03, min_p_mw=0.0, max_p_mw=150.0, min_q_mvar=-60.0, max_q_mvar=60.0)
    limits = {"min_p_mw": 0.0, "max_p_mw": 60.0, "min_q_mvar": -25.0, "max_q_mvar": 25.0}
    pp.create_gens(net, [2, 3], p_mw=0.0, vm_pu=1.01, controllable=True, **limits)
    pp.create_poly_cost(net, 0, "ext_grid", 10.0, cp2_eur_per_mw2=0.02)
    pp.create_poly_costs(net, [0, 1], "gen", [30.0, 33.0], cp2_eur_per_mw2=0.1)
    return net


def after_outage(solved, table, index):
    """Return a copy solved without one element. Gens with a weight are moved by hand until all have their share."""
    net = copy.deepcopy(solved)
    net[table].loc[index, "in_service"] = False
    pp.runpp(net, numba=False, lightsim2grid=False)
    weights = net.gen.slack_weight * net.gen.in_service
    while weights.any():
        slack_rise_mw = net.res_ext_grid.p_mw.sum() - solved.res_ext_grid.p_mw.sum()
        gens_rise_mw = (net.gen.p_mw - solved.gen.p_mw).sum()
        shares = weights / (weights.sum() + net.ext_grid.slack_weight.sum())
        wanted_mw = solved.gen.p_mw + shares * (slack_rise_mw + gens_rise_mw)
        if np.abs(wanted_mw - net.gen.p_mw).max() < 1e-5:
            break
        net.gen["p_mw"] = wanted_mw
        pp.runpp(net, init="results", numba=False, lightsim2grid=False)
    return net


def largest_excess_pu(net):
    """Return by how much a solved net with at most one machine at a bus passes its emergency limits."""

    def limit(table, column):
        normal = net[table].get(column, np.nan)
        return net[table].get(f"{column}_nminus1", net[table].in_service * np.nan).fillna(normal)

    excesses = [limit("bus", "min_vm_pu") - net.res_bus.vm_pu, net.res_bus.vm_pu - limit("bus", "max_vm_pu")]
    for table, sides in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
        flows = net[f"res_{table}"]
        excesses.append((flows.loading_percent - limit(table, "max_loading_percent")) / 100)
        for side in sides:
            s_mva = np.hypot(flows[f"p_{side}_mw"], flows[f"q_{side}_mvar"])
            excesses.append((s_mva - limit(table, "max_s_mva")) / net.sn_mva)
    for table in ("ext_grid", "gen"):
        machines = net[table][net[table].in_service]
        for column in ("p_mw", "q_mvar"):
            power = net[f"res_{table}"][column]
            excesses.append((machines[f"min_{column}"] - power) / net.sn_mva)
            excesses.append((power - machines[f"max_{column}"]) / net.sn_mva)
    return np.nanmax(np.concatenate([excess.to_numpy(float) for excess in excesses]))
