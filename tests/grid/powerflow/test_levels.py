import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gridmeta as gm
from gridmeta._grid.powerflow import kernel
from networks import assert_agrees, varied_loads

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def swinging(net, levels):
    inputs = {key: values * levels[:, None] for key, values in varied_loads(net, len(levels)).items()}
    return inputs | {"gen.p_mw": net.gen.p_mw.to_numpy() * levels[:, None]}


@pytest.mark.parametrize("options", [{}, {"enforce_q_lims": True}, {"distributed_slack": True}])
def test_each_level_agrees_with_runpp_whatever_else_is_in_the_batch(options):
    net = gm.cases.ieee30()
    inputs = swinging(net, np.linspace(-0.2, 1.4, 33))
    flows = gm.BatchPowerFlow(net, **options).run(inputs)
    other_batch = gm.BatchPowerFlow(net, **options)
    for scenario in (32, 12, 0):
        assert_agrees(net, inputs, scenario, flows, **options)
        alone = other_batch.run({key: values[[scenario]] for key, values in inputs.items()})
        assert_array_equal(alone.va_degree[0], flows.va_degree[scenario])


def test_a_wide_swing_needs_no_factorisation_for_each_scenario(monkeypatch):
    net = gm.cases.ieee30()
    inputs = swinging(net, np.linspace(0.0, 2.0, 100))
    batch = gm.BatchPowerFlow(net)
    batch.run(inputs)
    solve = kernel.solve
    by_newton = []

    def counted(layout, scratch, features, rows, starts, shared_lu, *others):
        by_newton.extend([] if len(shared_lu) else rows)
        solve(layout, scratch, features, rows, starts, shared_lu, *others)

    monkeypatch.setattr(kernel, "solve", counted)
    assert batch.run(inputs).converged.all()
    assert not by_newton


def test_a_level_without_a_solution_does_not_fail_a_scenario_that_has_one():
    net = gm.cases.ieee30()
    net.load["scaling"] = 2.0
    p_mw = net.load.p_mw.to_numpy(copy=True)
    p_mw[0] += 250.0  # next to the slack, where much load is easy to supply
    assert_agrees(net, {"load.p_mw": [p_mw], "load.q_mvar": [net.load.q_mvar]}, 0)
