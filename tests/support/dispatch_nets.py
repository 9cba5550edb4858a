"""Small nets whose best dispatch can be worked out by hand."""

import pandapower as pp

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network


def one_bus(load_mw, price, **grid):
    net = empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0), **grid)
    pp.create_poly_cost(net, 0, "ext_grid", price)
    pp.create_load(net, 0, load_mw)
    return net


def flexible(low, high):
    return {"controllable": True, "min_p_mw": low, "max_p_mw": high, "min_q_mvar": 0.0, "max_q_mvar": 0.0}


def solve_by(way, net, objective="cost"):
    """Dispatch by a solver's name, or as a Pyomo "model"."""
    if way == "model":
        return gm.solve(gm.dispatch_model(net, objective), seed=1, max_evals=3000)
    if way == "auto":
        return gm.dispatch(net, objective, seed=1)
    return gm.dispatch(net, objective, way, seed=1, max_evals=6000, constraint_handling="feasibility")
