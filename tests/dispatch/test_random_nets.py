"""Each dispatch of a random net is held to a fresh runpp, to its own start, and to runopp."""

import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from dispatch_reference import (
    BEYOND_RUNOPP,
    FEATURES,
    broken_limits,
    cost_per_h,
    fresh_runpp,
    random_dispatch,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::DeprecationWarning", "ignore::FutureWarning"
)

SEEDS = range(15)


def assert_runpp_confirms(net, result):
    """A plain runpp finds the result's voltages and powers; of machines at one bus, the sum of their Q."""
    fresh = fresh_runpp(result.net)
    tolerance_mva = 1e-5 + 1e-6 * net.sn_mva
    assert_allclose(fresh.res_bus.vm_pu, result.net.res_bus.vm_pu, atol=1e-6)
    assert_allclose(fresh.res_bus.q_mvar, result.net.res_bus.q_mvar, atol=tolerance_mva)
    for table in ("ext_grid", "gen", "sgen", "load"):
        assert_allclose(fresh[f"res_{table}"].p_mw, result.net[f"res_{table}"].p_mw, atol=tolerance_mva)

    machines = [(table, index, bus) for table in ("ext_grid", "gen") for index, bus in net[table].bus.items()]
    for own_bus in {bus for _, _, bus in machines}:
        together = [(f"res_{table}", index) for table, index, bus in machines if bus == own_bus]
        shown = [result.net[table].q_mvar[index] for table, index in together]
        by_runpp = [fresh[table].q_mvar[index] for table, index in together]
        assert sum(shown) == pytest.approx(sum(by_runpp), abs=tolerance_mva)
        for (table, index), q_mvar in zip(together, shown, strict=True):
            fresh[table].loc[index, "q_mvar"] = q_mvar

    assert cost_per_h(net, fresh) == pytest.approx(result.objective, abs=100 * tolerance_mva)
    if result.feasible:
        assert broken_limits(net, fresh) == []
    else:
        assert broken_limits(net, fresh, tolerance=1e-7) != []

    for name, value in zip(result.names, result.x, strict=True):
        table, index, column = name.split()
        if column != "vm_pu" and result.feasible:
            assert fresh[f"res_{table}"][column][int(index)] == pytest.approx(value, abs=tolerance_mva), name


def feasible_start_cost(net):
    """Return the cost of the net's own set points, or None if they break a limit."""
    try:
        start = fresh_runpp(net)
    except pp.LoadflowNotConverged:
        return None
    holds_voltages = np.allclose(start.res_gen.vm_pu, net.gen.vm_pu, rtol=0, atol=1e-9)
    return cost_per_h(net, start) if holds_voltages and not broken_limits(net, start, tolerance=0) else None


def runopp_cost(net, features):
    """Return runopp's cost if it solves the same problem, and otherwise None."""
    if features & BEYOND_RUNOPP or "q_mvar_per_mw" in net.gen:
        return None
    solved = copy.deepcopy(net)
    try:
        pp.runopp(solved, init="pf", numba=False, calculate_voltage_angles=True)
    except (pp.OPFNotConverged, pp.LoadflowNotConverged):
        return None
    return None if broken_limits(net, solved, tolerance=1e-4) else cost_per_h(net, solved)


def judge(seed):
    """Dispatch a random net and assert all that is known of it. Return what it could be compared with."""
    net, features = random_dispatch(seed)
    problem = gm.dispatch_problem(net)
    result = gm.solve(problem, seed=1)
    assert_runpp_confirms(net, result)
    if result.feasible:
        assert problem.evaluate(result.x[None]).objective[0] == pytest.approx(result.objective, abs=1e-2)

    others = {"start": feasible_start_cost(net), "runopp": runopp_cost(net, features)}
    known = {name: cost for name, cost in others.items() if cost is not None}
    for name, cost in known.items():
        allowance = 1e-4 * abs(cost) if name == "runopp" else 1e-3  # runopp's own tolerance is coarse
        assert result.feasible and result.objective <= cost + allowance, name
    return {"feasible": result.feasible, **known}


@pytest.mark.parametrize("seed", SEEDS)
def test_auto(seed):
    judge(seed)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_a_named_solver_reports_what_it_searched(seed):
    net, _ = random_dispatch(seed)
    problem = gm.dispatch_problem(net)
    result = gm.solve(problem, "lshade", seed=1, max_evals=1500, constraint_handling="feasibility")
    assert_runpp_confirms(net, result)
    searched = problem.evaluate(result.x[None])
    assert (searched.inequalities.max() <= 1e-6) == result.feasible
    if result.feasible:
        assert searched.objective[0] == pytest.approx(result.objective, abs=1e-2)


def test_the_seeds_cover_every_feature_and_both_comparisons():
    seen = set()
    for seed in SEEDS:
        net, features = random_dispatch(seed)
        seen |= features
        if "start" not in seen and feasible_start_cost(net) is not None:
            seen.add("start")
        if "runopp" not in seen and runopp_cost(net, features) is not None:
            seen.add("runopp")
        if seen == {*FEATURES, "start", "runopp"}:
            return
    pytest.fail(f"The seeds cover only {seen}.")
