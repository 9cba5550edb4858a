import copy

import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from dispatch_nets import flexible, one_bus
from networks import feeder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def ieee30():
    return gm.cases.ieee30()


def test_weights_trade_one_objective_for_another(ieee30):
    cheap, mixed, flat = (
        gm.dispatch(ieee30, objective)
        for objective in ("cost", {"cost": 1, "voltage_deviation": 100}, "voltage_deviation")
    )
    assert cheap.figures["cost_per_h"] < mixed.figures["cost_per_h"] < flat.figures["cost_per_h"]
    assert flat.objective == pytest.approx(
        (flat.net.res_bus.vm_pu.drop([0, 1, 4, 7, 10, 12]) - 1).abs().sum()
    )
    assert mixed.objective == pytest.approx(
        mixed.figures["cost_per_h"] + 100 * mixed.figures["voltage_deviation_pu"]
    )


def test_a_function_as_the_objective():
    net = feeder()
    pp.create_sgen(net, 3, 0.0, controllable=True, min_p_mw=0, max_p_mw=9, min_q_mvar=-3, max_q_mvar=3)
    own = gm.dispatch(net, lambda flows: flows["line.pl_mw"].sum(axis=1) + flows["trafo.pl_mw"][:, 0], seed=1)
    assert own.objective == pytest.approx(gm.dispatch(net, "losses").objective, rel=1e-6)
    aimed = gm.dispatch(net, lambda flows: (flows["sgen.p_mw"][:, 0] - 2.5) ** 2, seed=1, max_evals=2000)
    assert aimed.net.sgen.p_mw[0] == pytest.approx(2.5, abs=1e-4)
    with pytest.raises(gm.InputError, match="returns n numbers"):
        gm.dispatch(net, lambda flows: flows.res_bus)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_rescaling_costs_changes_no_set_point(ieee30, factor):
    scaled = copy.deepcopy(ieee30)
    scaled.poly_cost[["cp1_eur_per_mw", "cp2_eur_per_mw2"]] *= factor
    assert_allclose(gm.dispatch(scaled).x, gm.dispatch(ieee30).x, atol=1e-6)


def test_costs_count_in_each_elements_own_sign():
    net = one_bus(1.0, 10.0)
    load = pp.create_load(net, 0, 1.0, scaling=0.5, **flexible(0, 9))
    pp.create_poly_cost(net, load, "load", -16.0, cp0_eur=100.0, cp2_eur_per_mw2=1.0)
    storage = pp.create_storage(net, 0, 0.0, 5.0, **flexible(-2, 2))
    pp.create_pwl_cost(net, storage, "storage", [[-2, -1, -12], [-1, 2, -4]])
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 0.25), "sgen", 8.0)
    result = gm.dispatch(net)
    assert_allclose([result.net.res_load.p_mw[load], result.net.load.p_mw[load]], [3, 6], atol=1e-5)
    assert result.net.res_storage.p_mw[0] == pytest.approx(-1, abs=1e-6)
    assert result.objective == pytest.approx(10 * 2.75 + (100 - 48 + 9) + 12 + 2)


def test_reactive_power_has_its_price():
    net = one_bus(1.0, 10.0)
    net.load["q_mvar"], net.poly_cost["cq2_eur_per_mvar2"] = 3.0, 1.0
    pp.create_sgen(net, 0, 0.0, **flexible(0, 0) | {"max_q_mvar": 5.0})
    pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 1], [1, 5, 3]], power_type="q")
    assert gm.dispatch(net).net.res_sgen.q_mvar[0] == pytest.approx(1.5, abs=1e-5)
