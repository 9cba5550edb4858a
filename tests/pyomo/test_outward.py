"""Variables that lack bounds."""

import cloudpickle
import numpy as np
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
    model.distance = pyo.ExternalFunction(lambda far, whole: (far + 345.5) ** 2 + (whole - 70.2) ** 2)
    model.f = pyo.Objective(expr=model.distance(model.far, model.whole))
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
    model.f = pyo.Objective(expr=model.x + pyo.sin(model.x))
    assert "may be unbounded" in " ".join(gm.solve(model, seed=1, max_evals=20_000).notes)


def test_an_optimum_inside_the_first_box_does_not_end_the_search():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(within=pyo.NonNegativeReals, initialize=1)
    model.f = pyo.Objective(expr=pyo.Expr_if(model.x >= 5_000, model.x - 6_000, (model.x - 2) ** 2))
    assert gm.solve(model, seed=1).objective == pytest.approx(-1_000, abs=0.1)


def test_roots_of_unbounded_variables():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.c = pyo.Constraint(expr=model.x * (model.x - 1) == 6)
    roots = gm.find_roots(model, seed=1)
    assert_allclose(sorted(root.x[0] for root in roots), [-2, 3])
    assert "lack bounds" in roots[0].notes[-1]


def test_one_root_does_not_end_the_search():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.c = pyo.Constraint(expr=model.x**3 - 70_501 * model.x**2 + 35_070_500 * model.x == 35_000_000)
    assert_allclose([root.x[0] for root in gm.find_roots(model, seed=1, tolerance=1.0)], [1, 500, 70_000])


def test_endless_roots_are_listed_for_one_range_and_missing_ones_are_told():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.c = pyo.Constraint(expr=pyo.sin(model.x / 4) == 0)
    with pytest.warns(UserWarning, match="Many more roots"):
        roots = [root.x[0] for root in gm.find_roots(model, seed=1)]
    assert_allclose(np.diff(roots), 4 * np.pi)
    assert len(roots) >= 15
    model.c.set_value(pyo.sin(model.x) == 2)
    with pytest.warns(UserWarning, match="No root was found"):
        assert gm.find_roots(model, seed=1, max_evals=2_000) == []


def test_cancellation_neither_loses_a_root_nor_raises():
    panels = pyo.ConcreteModel()
    panels.volts = pyo.Var(initialize=45)
    first = 9.889 * (1 - pyo.exp((panels.volts / 60 - 1) * 2.403 / 0.167))
    second = 4.964 * (1 - pyo.exp((panels.volts / 80 - 1) * 2.369 / 0.125))
    panels.equal = pyo.Constraint(expr=first - second == 0)
    assert any(abs(root.x[0] - 57.11177) < 1e-4 for root in gm.find_roots(panels, seed=1, max_evals=50_000))

    steep = pyo.ConcreteModel()
    steep.x = pyo.Var(initialize=7.3)
    level = 2 * (1 - np.exp(7.3)) - (1 - np.exp(14.6))
    steep.c = pyo.Constraint(expr=2 * (1 - pyo.exp(steep.x)) - (1 - pyo.exp(2 * steep.x)) == level)
    assert gm.solve(steep, seed=1).x == pytest.approx([7.3])
