"""Pyomo models through gm.solve and gm.find_roots."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction

import gridmeta as gm
from gridmeta._pyomo.compile import operations
from gridmeta._pyomo.solving import compile_model
from pyomo_samples import QUICK, disc


def circle_and_line(**bounds):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(**bounds), pyo.Var(**bounds)
    model.circle = pyo.Constraint(expr=model.x**2 + model.y**2 == 25)
    model.line = pyo.Constraint(expr=model.y == model.x + 1)
    return model


def test_model_receives_values_and_mutable_params_are_read_anew():
    model = disc()
    result = gm.solve(model, seed=1)
    assert (result.names, result.objective) == (["x", "n"], pytest.approx(5, abs=1e-5))
    assert [model.x.value, model.n.value] == result.x.tolist()
    model.area = 10
    model.n.fix(1)
    assert gm.solve(model, seed=1).x == pytest.approx([3], abs=1e-5)


def test_starting_value_leads_to_a_needle():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(-100, 100), initialize=37.01)
    model.f = pyo.Objective(expr=-pyo.exp(-1e3 * sum((x - 37) ** 2 for x in model.x.values())))
    assert gm.solve(model, seed=1, max_evals=3000).objective == pytest.approx(-1)


def test_named_solver_meets_a_balance_exactly_and_needs_no_bounds_on_a_defined_variable():
    model = pyo.ConcreteModel()
    model.total, model.fuel = pyo.Var(), pyo.Var()
    model.unit = pyo.Block([1, 2, 4])
    for unit in model.unit.values():
        unit.p = pyo.Var(bounds=(0, 10))
    model.a = pyo.Constraint(expr=model.total == model.fuel + 1)
    model.b = pyo.Constraint(expr=model.fuel == sum(unit.p**2 / k for k, unit in model.unit.items()))
    model.balance = pyo.Constraint(expr=sum(model.unit[:].p) == 7)
    model.f = pyo.Objective(expr=model.total)
    result = gm.solve(model, "lshade", seed=1, max_evals=2000)
    assert_allclose(result.x, [8, 7, 1, 2, 4], atol=1e-3)
    assert result.max_violation < 1e-12


def test_model_with_nothing_left_to_search():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.c = pyo.Constraint(expr=2 * model.x == 3)
    model.f = pyo.Objective(expr=model.x)
    result = gm.solve(model, "qsca")
    assert not result.feasible
    assert result.violations.to_numpy().tolist() == [["x (upper bound)", 1.5, 1, 0.5]]


def test_equalities_without_objective_are_a_system():
    model = circle_and_line()
    roots = gm.find_roots(model, seed=1)
    assert_allclose(sorted(root.x.tolist() for root in roots), [[-4, -3], [3, 4]], atol=1e-12)
    assert model.x.value is None
    model.positive = pyo.Constraint(expr=model.x * model.y**2 >= 0)
    assert gm.solve(model, seed=1).objective < 1e-10
    assert model.x.value == pytest.approx(3)
    model.dummy = pyo.Objective(expr=0)
    assert_allclose([root.x for root in gm.find_roots(model, seed=1)], [[3, 4]])
    model.dummy.expr = model.x
    with pytest.raises(gm.InputError, match="not a system"):
        gm.find_roots(model)


def test_transformed_disjunction_and_piecewise():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4)), pyo.Var()
    model.curve = pyo.Piecewise(
        model.y, model.x, pw_pts=[0, 1, 2, 4], f_rule=[3, 4, 0, 2], pw_constr_type="EQ", pw_repn="INC"
    )
    model.either = Disjunction(expr=[[model.x <= 1], [model.x >= 3]])
    model.f = pyo.Objective(expr=model.y)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert gm.solve(model, seed=1).objective == pytest.approx(1, abs=1e-4)


def test_discretised_differential_equation():
    model = pyo.ConcreteModel()
    model.t = ContinuousSet(bounds=(0, 1))
    model.y, model.rate = pyo.Var(model.t, bounds=(0, 2)), pyo.Var(bounds=(0, 5))
    model.dy = DerivativeVar(model.y)
    model.decay = pyo.Constraint(model.t, rule=lambda m, t: m.dy[t] == -m.rate * m.y[t])
    model.y[0].fix(1)
    model.f = pyo.Objective(expr=(model.y[1] - math.exp(-2)) ** 2)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=2, ncp=3)
    gm.solve(model, seed=1)
    assert model.rate.value == pytest.approx(2, abs=1e-2)


def test_pyomo_overrules_a_faulty_compiled_evaluation(monkeypatch):
    monkeypatch.setitem(operations.OPERATIONS, "square", np.abs)
    result = gm.solve(disc(), **QUICK)
    assert not result.feasible
    assert result.violations.constraint.tolist() == ["inside"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("brown", r"benchmarks.get\('brown'\)"),
        (sum, "gm.Problem"),
        (type("pandapowerNet", (dict,), {"__module__": "pandapower.auxiliary"})(), "gm.dispatch"),
        (pyo.AbstractModel(), "create_instance"),
        (pyo.Var(), "ConcreteModel"),
    ],
)
def test_anything_else_is_told_what_to_call(given, message):
    for call in (gm.solve, gm.find_roots):
        with pytest.raises(gm.InputError, match=message):
            call(given)


def test_pyomo_overrules_a_faulty_objective_and_the_claims_fall(monkeypatch):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(within=pyo.Integers, bounds=(2, 5))
    model.f = pyo.Objective(expr=pyo.floor(model.n / 2) + pyo.exp(model.n))
    assert gm.solve(model).lower_bound == pytest.approx(1 + math.exp(2))
    monkeypatch.setitem(operations.OPERATIONS, "exp", np.abs)
    result = gm.solve(model)
    assert (result.objective, result.lower_bound) == (pyo.value(model.f), None)
    assert "Pyomo's own evaluation" in result.notes[-1]


def test_a_constraint_beside_an_undefined_branch_is_checked_too(monkeypatch):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-3, -1))
    model.c = pyo.Constraint(expr=pyo.Expr_if(model.x >= 0, pyo.log(model.x), model.x**2) <= 4)
    model.f = pyo.Objective(expr=model.x)
    assert gm.solve(model, **QUICK).feasible
    monkeypatch.setitem(operations.OPERATIONS, "square", np.abs)
    assert not gm.solve(model, **QUICK).feasible


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_objective_means_a_system(seed):
    model = pyo.ConcreteModel()
    model.acid = pyo.Var(bounds=(0, None), initialize=0)
    model.base = pyo.Var(bounds=(0, None), initialize=0.1)
    model.h = pyo.Var(bounds=(0, None), initialize=1e-7)
    model.oh = pyo.Var(bounds=(0, None), initialize=1e-7)
    model.mass = pyo.Constraint(expr=model.acid + model.base == 0.1)
    model.charge = pyo.Constraint(expr=model.h + 0.1 == model.oh + model.base)
    model.water = pyo.Constraint(expr=model.h * model.oh == 1e-14)
    model.split = pyo.Constraint(expr=1.8e-5 * model.acid == model.base * model.h)
    model.nothing = pyo.Objective(expr=7, sense=pyo.maximize)
    assert gm.solve(model, seed=seed).objective == 7
    assert model.h.value == pytest.approx(1.34157e-9, rel=1e-3)


def tiny_product():
    """x = y = 1e-7 gives 2, by the inequality of the means."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1e-5)), pyo.Var(bounds=(0, 1e-5))
    model.product = pyo.Constraint(expr=model.x * model.y >= 1e-14)
    model.cost = pyo.Objective(expr=1e7 * (model.x + model.y))
    return model


@pytest.mark.parametrize("options", [{}, {"solver": "lshade", "max_evals": 4_000, "polish": True}])
def test_scaling_factor_says_how_exactly_a_constraint_must_hold(options):
    model = tiny_product()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.product] = 1e14
    assert gm.solve(model, seed=1, **options).objective == pytest.approx(2, rel=1e-4)
    model.scaling_factor[model.product] = 0
    with pytest.raises(gm.InputError, match="scaling_factor of product"):
        gm.solve(model)


def test_tolerance_is_the_users_to_set():
    assert gm.solve(tiny_product(), seed=1, tolerance=1e-20).objective == pytest.approx(2, rel=1e-4)
    with pytest.raises(gm.InputError, match="tolerance is -1"):
        gm.solve(tiny_product(), tolerance=-1)
    with pytest.raises(gm.InputError, match="for Pyomo models"):
        gm.solve(gm.Problem(sum, [0], [1]), tolerance=1e-3)


def test_other_suffixes_are_named():
    model = disc()
    model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.priority[model.n] = 3
    model.urc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    notes = " ".join(gm.solve(model, **QUICK).notes)
    assert "not used: priority" in notes
    assert "not filled: urc" in notes


def test_an_unstable_chain_is_not_eliminated():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(61), initialize=0)
    model.u = pyo.Var(range(60), bounds=(-5, 5))
    model.x[0].fix(1)
    model.step = pyo.Constraint(range(60), rule=lambda m, k: m.x[k + 1] / 2 == m.x[k] + m.u[k] / 4)
    model.f = pyo.Objective(expr=sum(x**2 for x in model.x.values()))
    problem = compile_model(model).problem
    assert np.abs(problem.compiled.report.evaluate(np.ones(problem.dimension)).variables).max() < 1e4
    assert gm.solve(problem, seed=1).objective == pytest.approx(1, abs=1e-6)
