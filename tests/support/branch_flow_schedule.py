"""A volt/var day of a radial feeder as one AC program, in the branch flow equations of Baran and Wu (1989).

It shares no code with gridmeta, and reads only lines, loads, PV plants and batteries.
"""

import casadi
import numpy as np


def least_cost_eur(net, profiles):
    """The lines must lead away from the ext_grid and have no capacitance. The base power is 1 MVA."""
    steps = len(profiles)
    hours = (profiles.index[1] - profiles.index[0]).total_seconds() / 3600
    program = casadi.Opti()
    require = program.subject_to

    def between(low, high):
        variables = program.variable(steps)
        require(program.bounded(low, variables, high))
        return variables

    load_mw = profiles["load_mw"].to_numpy()
    p_demand = dict.fromkeys(net.bus.index, 0)
    q_demand = dict.fromkeys(net.bus.index, 0)
    for load in net.load.itertuples():
        p_demand[load.bus] += load_mw * load.p_mw / net.load.p_mw.sum()
        q_demand[load.bus] += load_mw * load.q_mvar / net.load.p_mw.sum()
    for plant in net.sgen.itertuples():
        p = between(0, profiles["pv_mw"].to_numpy() * plant.max_p_mw / net.sgen.max_p_mw.sum() + 1e-12)
        q = between(plant.min_q_mvar, plant.max_q_mvar)
        require(p**2 + q**2 <= plant.sn_mva**2)
        p_demand[plant.bus] -= p
        q_demand[plant.bus] -= q
    for battery in net.storage.itertuples():
        charge = between(0, battery.max_p_mw)
        discharge = between(0, -battery.min_p_mw)
        q = between(battery.min_q_mvar, battery.max_q_mvar)
        require((charge - discharge) ** 2 + q**2 <= battery.sn_mva**2)
        initial_mwh = battery.soc_percent / 100 * battery.max_e_mwh
        stored_mw = battery.charge_efficiency * charge - discharge / battery.discharge_efficiency
        energy_mwh = between(0, battery.max_e_mwh)
        require(energy_mwh == casadi.vertcat(initial_mwh, energy_mwh[:-1]) + hours * stored_mw)
        require(energy_mwh[-1] >= initial_mwh)
        p_demand[battery.bus] += charge - discharge
        q_demand[battery.bus] += q

    root = net.ext_grid.bus.iloc[0]
    squared_vm = {root: net.ext_grid.vm_pu.iloc[0] ** 2}
    for bus in net.bus.drop(root).itertuples():
        squared_vm[bus.Index] = between(bus.min_vm_pu**2, bus.max_vm_pu**2)
        program.set_initial(squared_vm[bus.Index], 1)
    for line in net.line.itertuples():
        kv = net.bus.vn_kv[line.from_bus]
        r = line.r_ohm_per_km * line.length_km / kv**2
        x = line.x_ohm_per_km * line.length_km / kv**2
        p = program.variable(steps)
        q = program.variable(steps)
        squared_current = (p**2 + q**2) / squared_vm[line.from_bus]
        require(squared_current <= 3 * (kv * line.max_i_ka) ** 2)
        drop = 2 * (r * p + x * q) - (r**2 + x**2) * squared_current
        require(squared_vm[line.to_bus] == squared_vm[line.from_bus] - drop)
        p_demand[line.from_bus] += p
        q_demand[line.from_bus] += q
        p_demand[line.to_bus] -= p - r * squared_current
        q_demand[line.to_bus] -= q - x * squared_current
    for bus in net.bus.index.drop(root):
        require(p_demand[bus] == 0)
        require(q_demand[bus] == 0)

    bought = between(0, np.inf)
    sold = between(0, np.inf)
    require(bought - sold == p_demand[root])
    buy, sell = (profiles[f"{way}_eur_per_mwh"].to_numpy() for way in ("buy", "sell"))
    cost_eur = hours * casadi.sum1(buy * bought - sell * sold)
    program.minimize(cost_eur)
    program.solver(
        "ipopt",
        {"print_time": False, "expand": True, "detect_simple_bounds": True},
        {"print_level": 0, "sb": "yes"},
    )
    return float(program.solve().value(cost_eur))
