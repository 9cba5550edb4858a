"""A volt/var schedule's cost, against dispatches, enumeration and a program that is written apart from it."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridmeta as gm
from branch_flow_schedule import least_cost_eur
from feeders import pv_feeder, sunny_days


def dispatch_cost_eur_per_h(net, step):
    """Return the cost of one step's own dispatch."""
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= step["load_mw"] / net.load.p_mw.sum()
    net.sgen["max_p_mw"] = step["pv_mw"] / 2
    lines = [[-50, 0, step["sell_eur_per_mwh"]], [0, 50, step["buy_eur_per_mwh"]]]
    pp.create_pwl_cost(net, 0, "ext_grid", lines)
    result = gm.dispatch(net, seed=1, bound=False)
    assert result.feasible
    grid_mw = result.net.res_ext_grid.p_mw.iloc[0]
    return grid_mw * step["buy_eur_per_mwh" if grid_mw > 0 else "sell_eur_per_mwh"]


def test_without_storage_it_costs_what_the_steps_own_dispatches_do():
    net = pv_feeder()
    day = sunny_days(6)
    result = gm.schedule(net, day, volt_var=True)
    dispatched_eur = sum(4 * dispatch_cost_eur_per_h(net, step) for _, step in day.iterrows())
    assert result.feasible
    assert result.objective == pytest.approx(dispatched_eur, rel=1e-4)
    assert result.lower_bound <= dispatched_eur


def test_generators_voltages_and_quadratic_costs_are_those_of_a_dispatch():
    net = gm.cases.ieee30(discrete=True)
    shares = [0.7, 1.0]
    result = gm.schedule(
        net, pd.DataFrame({"load_mw": np.multiply(shares, net.load.p_mw.sum())}), volt_var=True
    )
    dispatched_eur = 0.0
    for share in shares:
        step = copy.deepcopy(net)
        step.load[["p_mw", "q_mvar"]] *= share
        dispatched_eur += gm.dispatch(step, seed=1, bound=False).objective
    assert result.feasible
    assert result.objective == pytest.approx(dispatched_eur, rel=1e-4)
    assert result.table["gen.0.vm_pu"].nunique() == 2


def test_with_storage_it_costs_what_a_separate_ac_program_does():
    net = pv_feeder(battery=True)
    net.ext_grid.bus = net.trafo.lv_bus.iloc[0]
    pp.toolbox.drop_buses(net, net.trafo.hv_bus.tolist())
    net.shunt = net.shunt.iloc[:0]
    net.line["c_nf_per_km"] = 0.0
    day = sunny_days(12)
    result = gm.schedule(net, day, volt_var=True)
    assert result.feasible
    assert result.figures["curtailed_mwh"] > 1
    assert result.objective == pytest.approx(least_cost_eur(net, day), rel=1e-5)


@pytest.mark.parametrize(("most_moves", "move_eur"), [(2, 0.0), (np.nan, 3.0), (3, 0.5)])
def test_moves_are_limited_and_priced_as_enumeration_finds(most_moves, move_eur):
    net = pv_feeder()
    net.shunt["controllable"] = False
    day = sunny_days(4)
    positions = range(4)
    cost_eur = {position: step_costs_eur(position) for position in positions}

    def total_eur(sequence):
        moves = np.abs(np.diff(sequence, prepend=0)).sum()
        steps_eur = sum(cost_eur[position][step] for step, position in enumerate(sequence))
        return np.inf if moves > most_moves else steps_eur + move_eur * moves

    net.trafo[["max_moves_per_day", "move_eur"]] = most_moves, move_eur
    net.trafo[["tap_min", "tap_max"]] = 0, 3
    result = gm.schedule(net, day, volt_var=True)
    assert result.feasible
    assert result.objective == pytest.approx(
        min(map(total_eur, itertools.product(positions, repeat=4))), rel=1e-5
    )
    assert result.objective == pytest.approx(total_eur(result.table["trafo.0.tap_pos"].tolist()), rel=1e-6)


STEP_COSTS = {}


def step_costs_eur(position):
    """Return each step's least cost with the tap held; infinite where a limit must break."""
    if position not in STEP_COSTS:
        net = pv_feeder()
        net.shunt["controllable"] = False
        net.trafo[["controllable", "tap_pos"]] = False, position
        result = gm.schedule(net, sunny_days(4), volt_var=True)
        is_within = (result.table["min_vm_pu"] > 0.96 - 1e-6) & (result.table["max_vm_pu"] < 1.04 + 1e-6)
        STEP_COSTS[position] = result.table["cost_eur"].where(is_within, np.inf).tolist()
    return STEP_COSTS[position]
