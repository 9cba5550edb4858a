"""Linear models go to HiGHS. Pyomo's own interface to it is the independent judge."""

import numpy as np
import pyomo.environ as pyo
import pytest

import gridmeta as gm
from pyomo_models import commitment, transport


def priced_transport(sense=pyo.minimize, cost_unit=1.0):
    model = transport(8, 9)
    for i, row in model.supply.items():  # a range, and no ties, which would leave the duals open
        row.set_value((1, row.body, row.ub + i / 7))
    model.total = pyo.Expression(expr=model.cost.expr)  # long, so it is a node of its own
    model.cost.set_value(cost_unit * (sense * model.total + 5))
    model.cost.sense = sense
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_optimum_duals_and_reduced_costs_are_those_of_pyomos_highs(sense):
    ours, theirs = priced_transport(sense), priced_transport(sense)
    results = pyo.SolverFactory("gridmeta_v2").solve(ours)
    pyo.SolverFactory("highs").solve(theirs)
    assert (results.solver.termination_condition, results.solver.optimality) == ("optimal", "global")
    assert results.problem.lower_bound == pytest.approx(pyo.value(theirs.cost))
    assert results.problem.upper_bound == pytest.approx(pyo.value(theirs.cost))
    for suffix in ("dual", "rc"):
        found, expected = ({c.name: v for c, v in m.component(suffix).items()} for m in (ours, theirs))
        assert found == pytest.approx(expected, abs=1e-7)
        assert any(found.values())


def test_tiny_costs_give_the_same_point():
    plain, tiny = gm.solve(priced_transport()), gm.solve(priced_transport(cost_unit=1e-10))
    assert tiny.objective == pytest.approx(1e-10 * plain.objective, rel=1e-9, abs=0)


def test_mixed_integer_optimum_with_its_bound():
    theirs = commitment(5, 8)
    pyo.SolverFactory("highs").solve(theirs, options={"mip_rel_gap": 0})
    result = gm.solve(commitment(5, 8), seed=1)
    assert result.objective == pytest.approx(pyo.value(theirs.cost), rel=1e-6)
    assert result.lower_bound <= result.objective and result.gap <= 1e-6
    assert (result.stages["stage"].tolist(), result.stop) == (["start", "highs"], "converged")


@pytest.mark.parametrize("big", [None, 1e9])
def test_pay_or_make_needs_no_bounds_and_survives_a_huge_coefficient(big):
    model = pyo.ConcreteModel()
    model.x, model.make = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.Binary)
    model.batch = pyo.Constraint(expr=model.x >= 50 * model.make)
    model.cost = pyo.Objective(expr=model.x + 1000 * (1 - model.make))
    if big:
        model.y, model.open = pyo.Var(bounds=(1, None)), pyo.Var(within=pyo.Binary)
        model.switch = pyo.Constraint(expr=model.y <= big * model.open)
        model.cost.expr += 7 * model.open
    result = gm.solve(model, seed=1)
    assert (result.feasible, result.objective) == (True, pytest.approx(57 if big else 50))


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_unbounded_and_infeasible_are_told_apart(domain):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(within=domain), pyo.Var(within=domain)
    model.c = pyo.Constraint(expr=model.x - model.y <= 1)
    model.gain = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    for name in ("gridmeta", "gridmeta_v2"):
        assert pyo.SolverFactory(name).solve(model).solver.termination_condition == "unbounded"
    assert gm.solve(model).stop == "unbounded"

    model.against = pyo.Constraint(expr=model.x - model.y >= 3)
    assert pyo.SolverFactory("gridmeta").solve(model).solver.termination_condition == "noSolution"
    assert pyo.SolverFactory("gridmeta_v2").solve(model).solver.termination_condition == "infeasible"
    result = gm.solve(model)
    assert (result.lower_bound, result.violations["violation"].sum()) == (np.inf, pytest.approx(2))


def test_a_contradiction_within_the_tolerance_is_no_proof():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=5)
    model.low, model.high = pyo.Constraint(expr=model.x >= 1 + 5e-7), pyo.Constraint(expr=model.x <= 1)
    model.f = pyo.Objective(expr=model.x)
    result = gm.solve(model)
    assert result.feasible and result.lower_bound != np.inf


def test_a_callback_stops_highs_and_keeps_its_best_point():
    rng = np.random.default_rng(0)
    weights = rng.integers(0, 100, (5, 40))  # a market split, on which branch and bound takes hours
    model = pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(40), within=pyo.Binary), pyo.Var(range(5), bounds=(0, None))
    model.c = pyo.Constraint(
        range(5),
        rule=lambda m, i: sum(weights[i, j] * m.x[j] for j in m.x) + m.miss[i] == weights[i].sum() // 2,
    )
    model.f = pyo.Objective(expr=sum(model.miss.values()))
    result = gm.solve(model, callback=lambda progress: progress.feasible)
    assert (result.stop, result.feasible) == ("callback", True)
    assert "optimum" not in " ".join(result.notes)
    assert gm.solve(model, max_evals=20).stop == "budget"


def test_a_linear_system_is_solved_to_rounding_or_else_to_its_least_squares():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    model.sum = pyo.Constraint(expr=model.x + model.y == 3e-12)
    model.difference = pyo.Constraint(expr=model.x - model.y == 1e-12)
    assert gm.solve(model).x == pytest.approx([2e-12, 1e-12], rel=1e-6, abs=0)
    model.against = pyo.Constraint(expr=model.x + model.y == 1)
    result = gm.solve(model)
    assert (result.lower_bound, result.objective) == (np.inf, pytest.approx(0.5**0.5))
