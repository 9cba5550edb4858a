import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from networks import by_runpp, feeder

# Magnitudes and angles from an independent Newton solution of the published data.
THREE_BUS = [1.05, 0.981835017, 1.001249220], [0, -3.503531645, -2.862405226]
FIVE_BUS = (
    [1.06, 1.045, 1.03, 1.018630593, 0.990099004],
    [0, -1.782469292, -2.664010251, -3.243141334, -4.405074242],
)


@pytest.mark.parametrize(("case", "expected"), [("three_bus", THREE_BUS), ("five_bus", FIVE_BUS)])
@pytest.mark.parametrize(("solver", "tolerance"), [("auto", 1e-9), ("qsca", 1e-6)])
def test_textbook_cases(case, expected, solver, tolerance):
    result = gm.load_flow(getattr(gm.cases, case)(), solver, seed=1)
    assert result.feasible and result.net.converged
    assert_allclose(result.net.res_bus.vm_pu, expected[0], atol=tolerance, rtol=0)
    assert_allclose(result.net.res_bus.va_degree, expected[1], atol=tolerance, rtol=0)


def test_an_unfinished_search_shows_its_own_voltages_and_polish_finishes_it():
    unfinished = gm.load_flow(gm.cases.five_bus(), "sca", seed=1, max_evals=600)
    polished = gm.load_flow(gm.cases.five_bus(), "sca", seed=1, max_evals=600, polish=True)
    assert (
        not unfinished.feasible and not unfinished.net.converged and "stopped short" in unfinished.notes[-1]
    )
    assert np.abs(unfinished.net.res_bus.vm_pu - FIVE_BUS[0]).max() > 1e-4
    assert_allclose(polished.net.res_bus.vm_pu, FIVE_BUS[0], atol=1e-9)


def test_the_net_is_left_unchanged():
    net = feeder()
    before = copy.deepcopy(net)
    gm.load_flow(net)
    assert pp.toolbox.nets_equal(net, before) and net.res_bus.empty


@pytest.mark.parametrize("solver", ["auto", "lshade"])
def test_reactive_limits(solver):
    net = gm.cases.five_bus()
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -10.0, [100.0, 15.0]
    result = gm.load_flow(net, solver, enforce_q_lims=True, seed=1, max_evals=60_000)
    assert result.feasible and result.net.res_gen.q_mvar[1] == pytest.approx(15, abs=1e-3)
    assert_allclose(result.net.res_bus.vm_pu, by_runpp(net, enforce_q_lims=True).res_bus.vm_pu, atol=1e-6)


def test_overload_is_diagnosed():
    net = gm.cases.three_bus()
    net.load["scaling"] = 10.0
    result = gm.load_flow(net, seed=1)
    factor = result.figures["max_load_factor"]
    assert not result.feasible and result.details["largest_mismatch"].bus[0] == "bus 1 (Bus 2)"
    assert f"load factor that solves is {factor:.4g}" in repr(result)
    net.load["scaling"] = 10 * factor
    assert by_runpp(net, max_iteration=50).converged
    net.load["scaling"] *= 1.002
    with pytest.raises(pp.LoadflowNotConverged):
        by_runpp(net, max_iteration=50)


@pytest.mark.parametrize(("case", "expected"), [("three_bus", THREE_BUS), ("five_bus", FIVE_BUS)])
def test_four_solutions_with_the_operating_one_first(case, expected):
    results = gm.load_flow_solutions(getattr(gm.cases, case)(), seed=2)
    assert len(results) == 4 and all(result.objective < 1e-9 for result in results)
    assert_allclose(results[0].net.res_bus.va_degree, expected[1], atol=1e-8)
    assert [bool(result.notes) for result in results] == [False, True, True, True]


@pytest.mark.parametrize("solver", ["auto", "lshade"])
def test_low_voltage_solutions_of_three_bus(solver):
    found = [
        r.net.res_bus.vm_pu[1:].tolist() for r in gm.load_flow_solutions(gm.cases.three_bus(), solver, seed=1)
    ]
    assert_allclose(
        sorted(found[1:]), [(0.07397, 0.49798), (0.18502, 0.03856), (0.25633, 0.03589)], atol=1e-5
    )


def test_landing_on_a_low_voltage_solution_warns():
    net = gm.cases.five_bus()
    turned = gm.load_flow_solutions(net, seed=1)[1]
    problem = gm.load_flow_problem(net)
    problem.lower, problem.upper = turned.x - 1e-3, turned.x + 1e-3
    with pytest.warns(UserWarning, match="low-voltage solution"):
        assert gm.solve(problem, "lshade", seed=1, max_evals=500, polish=True).feasible
