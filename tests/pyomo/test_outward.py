"""Variables that lack bounds."""

import cloudpickle
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from gridmeta._solving import as_problem
from pyomo_samples import disc


def test_missing_bounds_are_derived_and_the_model_keeps_its_own():
    model = disc()
    model.x.bounds = (None, None)
    problem = as_problem(model, "qsca")
    assert (problem.lower[0], problem.upper[0]) == pytest.approx((-(5**0.5), 5**0.5))
    assert (model.x.bounds, model.n.bounds) == ((None, None), (-3, 3))


def test_no_bound_is_derived_from_a_branch():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(None, 5))
    model.c = pyo.Constraint(expr=pyo.Expr_if(model.x >= 0, pyo.sqrt(model.x), 0) <= 9)
    model.f = pyo.Objective(expr=(model.x + 3) ** 2)
    assert gm.solve(model, seed=1).x == pytest.approx([-3], abs=1e-4)


def test_auto_searches_outward_and_a_named_solver_asks_for_bounds():
    model = pyo.ConcreteModel()
    model.far, model.whole = pyo.Var(initialize=1), pyo.Var(domain=pyo.NonNegativeIntegers)
    model.f = pyo.Objective(expr=(model.far + 345.5) ** 2 + (model.whole - 70.2) ** 2)
    with pytest.raises(gm.InputError, match="qsca needs bounds on far, whole"):
        gm.solve(model, "qsca")
    problem = cloudpickle.loads(cloudpickle.dumps(as_problem(model)))
    first, second = (gm.solve(problem, seed=1, max_evals=3000) for _ in range(2))
    assert_allclose(first.x, [-345.5, 70], atol=1e-3)
    assert_array_equal(first.x, second.x)
    assert "far, whole lack bounds" in " ".join(first.notes)
    assert model.far.value == 1
    assert gm.solve(problem, seed=1, max_evals=7).evaluations <= 7


def test_unbounded_model_is_called_so():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.f = pyo.Objective(expr=model.x)
    assert "may be unbounded" in gm.solve(model, seed=1, max_evals=20_000).notes[-1]


def test_roots_of_unbounded_variables():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.c = pyo.Constraint(expr=model.x * (model.x - 1) == 6)
    roots = gm.find_roots(model, seed=1)
    assert_allclose(sorted(root.x[0] for root in roots), [-2, 3])
    assert "lack bounds" in roots[0].notes[-1]
