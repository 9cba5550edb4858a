"""Prices by finite differences: change the net's own tables a little, and dispatch it again."""

import copy
import re

import numpy as np
import pandapower as pp
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import gridmeta as gm
from gridmeta._grid.network.elements import flags

# The unit of each quantity's step, where that is no power.
STEPS = {"vm_pu": 2e-5, "loading_percent": 5e-3, "angle_degree": 5e-4, "tap_pos": 2e-3, "step": 2e-3}


def with_steps_held(net, result):
    """Return a copy of the net whose whole steps are no controls, and stand where the result has them."""
    net = copy.deepcopy(net)
    for table, column in (("trafo", "tap_pos"), ("trafo3w", "tap_pos"), ("shunt", "step")):
        if "controllable" in net[table] and "continuous" not in net[table]:
            net[table][column] = result.net[table][column]
            net[table]["controllable"] = False
    return net


def slopes(net, base, change, step, objective="cost"):
    """Return the objective's slopes below and above `base`, its value for the net as it is."""
    values = []
    for signed_step in (-step, step):
        changed = copy.deepcopy(net)
        try:
            change(changed, signed_step)
            result = gm.dispatch(changed, objective, seed=1, bound=False)
        except gm.InputError:  # a range of one point cannot be narrowed
            values.append(np.nan)
        else:
            values.append((result.objective - base) / signed_step if result.feasible else np.nan)
    return values


def more_demand(bus, column):
    """Return a change that adds constant power at a bus. A storage leaves the loads' ZIP percentages alone."""

    def change(net, step):
        powers = {"p_mw": 0.0, "q_mvar": 0.0, column: step}
        pp.create_storage(net, bus, max_e_mwh=1.0, controllable=False, **powers)

    return change


def relaxed(name):
    """Return a change that widens the limit of this name; of several machines, the first one's."""
    table, index = name.split()[:2]
    index = int(index)
    zone = re.search(r"prohibited zone (\S+) to (\S+) MW", name)

    def narrow_zone(net, step):
        start, end = map(float, zone.groups())
        net[table].at[index, "prohibited_zones_mw"] = [(start + step, end - step)]

    def widen(net, step):
        side, quantity = name.split()[-2:]
        outward = step if side == "max" else -step
        element = net[table].loc[index]
        if (
            quantity == "q_mvar"
            and flags(net, table, "reactive_capability_curve")[net[table].index.get_loc(index)]
        ):
            _shift_curve(net, element.id_q_capability_characteristic, side, outward)
            return
        column = {"tap_pos": f"tap_{side}"}.get(quantity, f"{side}_{quantity}")
        if table == "dcline" and quantity == "q_mvar":
            column = f"{side}_q_{name.split()[2]}_mvar"
        net[table][column] = net[table][column].astype(float)
        net[table].loc[index, column] += outward

    return narrow_zone if zone else widen


def _shift_curve(net, curve, side, mvar):
    points = net.q_capability_curve_table
    points.loc[points.id_q_capability_curve == curve, f"q_{side}_mvar"] += mvar
    del net["q_capability_characteristic"]  # a copy of a net shares these objects with it
    create_q_capability_characteristics_object(net)


def compared(net, result, buses, limits, objective="cost", step_mw=5e-3):
    """Yield (name, price, slope on one side, slope on the other) for some buses, and some rows of the limits."""
    held = with_steps_held(net, result)
    for bus in buses:
        for price, column in (("lam_p", "p_mw"), ("lam_q", "q_mvar")):
            both = slopes(held, result.objective, more_demand(bus, column), step_mw, objective)
            yield f"bus {bus} {price}", result.net.res_bus.at[bus, price], *both
    for row in limits.itertuples():
        step = STEPS.get(row.constraint.split()[-1], step_mw)
        both = slopes(held, result.objective, relaxed(row.constraint), step, objective)
        yield row.constraint, row.shadow_price, *np.negative(both)
