import pandapower as pp
import pytest

import gridmeta as gm
from dispatch_nets import flexible, one_bus
from networks import by_runpp, feeder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def test_loading_limits_bind_as_runpp_reports_them():
    net = feeder()
    pp.create_sgen(net, 3, 0.0, **flexible(0, 9))
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "sgen"], [10.0, 20.0])
    for table, percent in (("trafo", 20.0), ("line", 15.0)):
        net[table]["max_loading_percent"] = percent
        result = gm.dispatch(net)
        assert by_runpp(result.net)[f"res_{table}"].loading_percent[0] == pytest.approx(percent, abs=1e-4)
        assert f"{table} 0 max loading_percent" in result.details["binding_limits"].constraint.tolist()


def test_infeasible_dispatch_names_the_broken_limits():
    net = one_bus(8.0, 10.0, max_p_mw=5.0, name="Substation")
    pp.create_sgen(net, 0, 0.0, **flexible(0, 2))
    result = gm.dispatch(net, bound=False)
    assert not result.feasible and result.max_violation == pytest.approx(1, abs=1e-6)
    assert result.violations.iloc[0].tolist() == pytest.approx(
        ["ext_grid 0 (Substation) max p_mw", 6, 5, 1], abs=1e-6
    )
    assert "does not prove" in result.notes[-1]


def test_a_dispatch_without_any_power_flow_gets_the_load_factor():
    net = gm.cases.five_bus()
    net.load["scaling"], net.bus["max_vm_pu"], net.gen["max_p_mw"] = 30.0, 1.1, 50.0
    result = gm.dispatch(net, "losses", bound=False, seed=1)
    assert not result.feasible and "largest load factor" in result.notes[-1]
