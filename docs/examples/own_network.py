"""Dispatch a network of your own. docs/tutorial_dispatch.md explains each step."""

import pandapower as pp

import gridmeta as gm

# 1. The network
net = pp.create_empty_network(name="valley", sn_mva=100)
hub, town, mill, lake = (
    pp.create_bus(net, 110, name=name, min_vm_pu=0.95, max_vm_pu=1.05)
    for name in ("Hub", "Town", "Mill", "Lake")
)
routes = [(hub, town, 20), (hub, mill, 35), (town, mill, 15), (town, lake, 25), (mill, lake, 20)]
for start, end, length_km in routes:
    name = f"{net.bus.name[start]}-{net.bus.name[end]}"
    pp.create_line(net, start, end, length_km, "149-AL1/24-ST1A 110.0", name=name, max_loading_percent=100)
pp.create_load(net, town, p_mw=110, q_mvar=25)
pp.create_load(net, mill, p_mw=60, q_mvar=15)

# 2. What may change, and what it costs
grid = pp.create_ext_grid(net, hub, vm_pu=1.03)
limits = {"min_p_mw": 0, "max_p_mw": 80, "min_q_mvar": -40, "max_q_mvar": 40, "controllable": True}
gas = pp.create_gen(net, town, p_mw=10, name="Gas", **limits)
hydro = pp.create_gen(net, lake, p_mw=10, name="Hydro", **limits)
pp.create_poly_cost(net, grid, "ext_grid", cp1_eur_per_mw=40)
pp.create_poly_cost(net, gas, "gen", cp1_eur_per_mw=70, cp2_eur_per_mw2=0.1)
pp.create_poly_cost(net, hydro, "gen", cp1_eur_per_mw=50, cp2_eur_per_mw2=0.2)

# 3. The present state
present = gm.check(net)
print(present.violations.round(2).to_string(index=False))

# 4. The cheapest dispatch
cheapest = gm.dispatch(net, seed=1)
print(f"feasible: {cheapest.feasible}")
print(f"cost: {cheapest.objective:.1f} per hour, and none is below {cheapest.lower_bound:.1f}")
print(cheapest.net.res_gen[["p_mw", "q_mvar", "vm_pu"]].round(2))

# 5. Prices
print(cheapest.details["nodal_prices"].round(1).to_string(index=False))
print(cheapest.details["binding_limits"][["constraint", "shadow_price"]].round(1).to_string(index=False))

# 6. Outages
cheapest.net.line["max_loading_percent_nminus1"] = 120
tested = gm.check(cheapest.net, outages="n-1")
print(tested.details["outages"][["outage", "secure", "constraint", "value"]].round(2).to_string(index=False))
gm.plot.outages(tested).savefig("outages.png")

# 7. A dispatch that survives them
net.line["max_loading_percent_nminus1"] = 120
secure = gm.dispatch(net, outages="n-1", seed=1)
print(f"secure: {secure.feasible}, for {secure.figures['cost_of_security']:.0f} more per hour")
print(secure.net.res_gen[["p_mw", "q_mvar", "vm_pu"]].round(2))

# 8. Saving
gm.write_network(net, "valley.json")
secure.save("secure.json")
