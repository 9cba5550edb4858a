"""The check on plans that break rules, which neither the decoder nor the MILP would make."""

import numpy as np
import pandas as pd
import pytest

import gridmeta as gm
from gridmeta._schedule.check import plan_violations
from gridmeta._schedule.site import Plan
from schedule_sites import add_battery, add_unit, one_bus


def test_each_broken_rule_is_named_with_its_step_and_amount():
    net = one_bus(min_p_mw=-1.0, max_p_mw=1.0)
    add_unit(net, 0.2, 1.0, 100.0, committable=True, ramp_mw_per_h=0.5, min_up_h=3, min_down_h=2)
    add_battery(net, 1.0, 1.0)
    profiles = pd.DataFrame({"load_mw": [1.0] * 4, "buy_eur_per_mwh": 50.0})
    site = gm.schedule_problem(net, profiles).planner.site
    unit_mw = np.array([0.1, 0.0, 0.5, 1.2])
    battery_mw = [-0.75, 0.0, 1.0, 0.5]
    on = np.column_stack([unit_mw > 0, [True] * 4])
    plan = Plan(np.column_stack([unit_mw, battery_mw]), on, grid_mw=np.array([1.65, 1.0, -0.5, -1.1]))

    found = {row.constraint: row.violation for row in plan_violations(site, plan)}
    expected = {
        "unserved demand in MW at hour 0": 0.65,
        "surplus in MW at hour 3": 0.1,
        "sgen 0 least power at hour 0": 0.1,
        "sgen 0 most power at hour 3": 0.2,
        "sgen 0 ramp in MW at hour 3": 0.2,
        "sgen 0 min_up_h at hour 1": 2.0,
        "sgen 0 min_down_h at hour 2": 1.0,
        "storage 0 min_e_mwh at hour 3": 0.25,
        "storage 0 max_e_mwh at hour 0": 0.25,
        "storage 0 max_e_mwh at hour 1": 0.25,
        "storage 0 final charge in MWh at hour 3": 0.75,
    }
    assert found == pytest.approx(expected)
