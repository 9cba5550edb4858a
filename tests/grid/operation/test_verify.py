import numpy as np
import pytest

from gridmeta._grid.operation.limits import Limits
from gridmeta._grid.operation.set_points import unscaled_copy, write_rows
from gridmeta._grid.operation.verify import verify, verify_steps
from networks import by_runpp, feeder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def test_a_broken_limit_is_named_with_runpps_value():
    net = feeder()
    net.line["max_loading_percent"] = [20.0, 100.0]
    loading = by_runpp(net).res_line.loading_percent[0]
    verdict = verify(net, Limits(net))
    (violation,) = verdict.violations
    assert violation == pytest.approx(("line 0 max loading_percent", loading, 20, (loading - 20) / 100))
    assert verdict.max_violation_pu == violation.violation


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
