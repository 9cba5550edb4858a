import itertools

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from dispatch_nets import flexible, one_bus
from networks import by_runpp, feeder, two_islands, with_tap_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_valves_zones_and_concave_curves_match_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    net = one_bus(rng.uniform(6, 14), 0.0, min_p_mw=0.0, max_p_mw=6.0)
    net.poly_cost["cp2_eur_per_mw2"] = 2.0
    slopes, start = rng.uniform(2, 15, 3), rng.uniform(1, 6)
    for _ in range(2):
        pp.create_sgen(net, 0, 0.0, **flexible(0, 9))
    pp.create_pwl_cost(net, 0, "sgen", [[3 * k, 3 * k + 3, slope] for k, slope in enumerate(slopes)])
    pp.create_poly_cost(net, 1, "sgen", 4.0, cp2_eur_per_mw2=0.5)
    net.poly_cost["valve_eur"], net.poly_cost["valve_rad_per_mw"] = [0.0, 5.0], 1.3
    net.sgen["prohibited_zones_mw"] = [None, [(start, start + 2)]]
    a, b = np.meshgrid(*[np.linspace(0, 9, 901)] * 2)
    rest = net.load.p_mw[0] - a - b
    cost = np.interp(a, [0, 3, 6, 9], np.cumsum([0, *(3 * slopes)])) + 4 * b + 0.5 * b**2 + 2 * rest**2
    cost += np.abs(5 * np.sin(1.3 * b))
    best = cost[(rest >= 0) & (rest <= 6) & ~((start < b) & (b < start + 2))].min()
    result = gm.dispatch(net)
    assert result.feasible and best - 0.3 < result.objective <= best + 1e-5


@pytest.mark.parametrize("tabulated", [False, True])
def test_taps_and_steps_behind_150_degrees_match_enumeration(tabulated):
    net = with_tap_table(feeder(), [0]) if tabulated else feeder()
    net.trafo["controllable"] = True
    pp.create_shunt(net, 3, -0.6, step=0, max_step=4, controllable=True)
    taps, steps = np.array(list(itertools.product(range(-2, 3) if tabulated else range(-9, 10), range(5)))).T
    flows = gm.BatchPowerFlow(net).run({"trafo.tap_pos": taps[:, None], "shunt.step": steps[:, None]})
    allowed = (np.abs(flows.vm_pu[:, 1:] - 1) <= 0.05).all(axis=1)
    result = gm.dispatch(net, "losses")
    assert result.feasible and result.objective == pytest.approx(flows.losses_mw[allowed].min(), abs=1e-8)


@pytest.mark.parametrize(
    ("link", "sent_mw"),
    [
        ({}, 20.0),
        ({"from_bus": 3, "to_bus": 1}, 0.0),
        ({"from_bus": 3, "to_bus": 1, "min_p_mw": -15.0}, -15.0),
    ],
)
def test_two_islands_trade_through_a_dcline(link, sent_mw):
    result = gm.dispatch(two_islands(**link))
    assert result.feasible and result.net.dcline.p_mw[0] == pytest.approx(sent_mw, abs=1e-5)
    assert result.objective == pytest.approx(by_runpp(result.net).res_ext_grid.p_mw @ [10, 50])
