import numpy as np
import pandapower as pp
import pytest

import gridmeta as gm
from gridmeta._grid.operation.check import LimitCheck
from gridmeta._grid.operation.limits import Limits
from gridmeta._grid.operation.set_points import unscaled_copy, write_rows
from gridmeta._grid.operation.verify import verify_steps
from networks import by_runpp, feeder, random_network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def test_a_broken_limit_is_named_with_runpps_value():
    net = feeder()
    net.line["max_loading_percent"] = [20.0, 100.0]
    loading = by_runpp(net).res_line.loading_percent[0]
    worst_pu, (violation,) = LimitCheck(by_runpp(net)).judge()
    assert violation == pytest.approx(("line 0 max loading_percent", loading, 20, (loading - 20) / 100))
    assert worst_pu == violation.violation


def test_what_cannot_be_evaluated_is_broken_only_on_a_live_element():
    net = feeder()
    net.line["max_loading_percent"] = 100.0
    solved = by_runpp(net)
    solved.res_line.loc[1] = np.nan
    worst_pu, (violation,) = LimitCheck(solved).judge()
    assert worst_pu == violation.violation == np.inf and violation.constraint == "line 1 max loading_percent"
    solved.line.loc[1, "in_service"] = False
    assert LimitCheck(solved).judge() == (0, [])


def test_a_bus_without_a_voltage_is_broken_unless_it_is_cut_off():
    net = feeder()
    pp.create_switch(
        net, 3, pp.create_line(net, 3, pp.create_bus(net, 20.0, min_vm_pu=0.9), 1, "NAYY 4x50 SE"), "l"
    )
    solved = by_runpp(net)
    solved.res_bus.iloc[-1] = np.nan
    assert LimitCheck(solved).judge()[0] == np.inf
    net.switch["closed"] = net.switch.index != net.switch.index[-1]
    assert LimitCheck(by_runpp(net)).judge() == (0, [])


def test_a_controls_range_holds_for_what_is_delivered():
    net = feeder()
    pp.create_sgen(net, 3, 1.5, scaling=2.0, controllable=True, min_p_mw=0, max_p_mw=2)
    _, (violation,) = LimitCheck(by_runpp(net), is_dispatch=True).judge()
    assert violation[:3] == ("sgen 0 max p_mw", 3, 2)


@pytest.mark.parametrize("seed", range(4))
def test_the_check_and_the_model_read_the_same_limits(seed):
    net = random_network(seed)
    net.bus["min_vm_pu"] = 0.99
    net.gen["max_q_mvar"] = 0.1
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = 5.0
    for table in ("line", "trafo", "impedance"):
        net[table][["max_s_mva", "max_angle_degree"]] = 0.1
    limits = Limits(net)
    excess = dict(zip(limits.names, limits.excess(gm.BatchPowerFlow(net).run())[0], strict=True))
    _, violations = LimitCheck(by_runpp(limits.grid.net)).judge()
    broken = {name: value for name, value in excess.items() if value > 1e-6}
    assert broken and {row.constraint: row.violation for row in violations} == pytest.approx(broken, abs=1e-5)


def test_each_step_is_judged_like_a_net_of_its_own_also_after_one_diverges():
    net = feeder()
    net.load["scaling"] = 0.5
    delivered_mw = np.array([[1.0, 2.0], [12.0, 16.0], [3e3, 4e3], [2.0, 1.0], [16.0, 12.0]])
    verdicts = verify_steps(unscaled_copy(net), Limits(net), {"load.p_mw": delivered_mw}, steps=5)
    net.load["q_mvar"] *= 2  # the unscaled copy delivers all of it
    broken_steps = []
    for step, verdict in enumerate(verdicts):
        if step == 2:
            assert verdict.state is None and verdict.max_violation_pu == np.inf
            continue
        write_rows(net, "load.p_mw", np.arange(2), delivered_mw[step])
        alone = by_runpp(net)
        assert verdict.state["ext_grid.p_mw"][0, 0] == pytest.approx(alone.res_ext_grid.p_mw[0], abs=1e-6)
        too_low = alone.bus.index[alone.res_bus.vm_pu < 0.95]
        assert [row.constraint for row in verdict.violations] == [f"bus {bus} min vm_pu" for bus in too_low]
        if verdict.violations:
            broken_steps.append(step)
    assert broken_steps == [1, 4]
