"""Smooth models go to Ipopt, and large systems to sparse Newton steps."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from pyomo.core.expr.numeric_expr import MaxExpression

import gridmeta as gm
from gridmeta._pyomo.compile.compiler import Compiler
from gridmeta._pyomo.structured.classification import Classification
from pyomo_expressions import CONTINUOUS_TREES, build
from pyomo_models import bratu, ring_dispatch, van_der_pol
from pyomo_samples import disc


def two_variables(objective, *constraints, x=(-4, 4), y=(0.5, 3)):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
    model.f = pyo.Objective(expr=objective(model.x, model.y))
    model.c = pyo.ConstraintList()
    for constraint in constraints:
        model.c.add(constraint(model.x, model.y))
    return model


def is_convex(model):
    return Classification(Compiler(model).structure).is_convex


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (lambda x, y: x**2 + x * y + y**2, True),
        (lambda x, y: x**2 + 2 * x * y + y**2, True),
        (lambda x, y: x**2 + 2.001 * x * y + y**2, False),
        (lambda x, y: y**3 + 2 / y - pyo.log(y) + pyo.exp(abs(x)), True),
        (lambda x, y: x**3 + y, False),
        (lambda x, y: 2 / x + y, False),
        (lambda x, y: pyo.sqrt(x**2 + (y - 1) ** 2 + 1), True),
        (lambda x, y: pyo.log(pyo.exp(x) + 2 * pyo.exp(y)), True),
        (lambda x, y: y * pyo.log(y) + x**2 / y, True),
        (lambda x, y: (x**2 - 1) ** 2 + y, False),
        (lambda x, y: (x**2 - 1) ** 1.5 + y, False),
    ],
)
def test_convexity_is_recognised(objective, expected):
    assert is_convex(two_variables(objective)) == expected


@settings(max_examples=300)
@given(CONTINUOUS_TREES)
def test_no_chord_lies_below_an_objective_that_is_called_convex(tree):
    model = two_variables(lambda x, y: build(tree, [x, y, x - y, -y, x * x + y]) + x + y)
    if is_convex(model):
        tape = Compiler(model).compile(for_search=False).tape
        ends = np.random.default_rng(0).uniform([-4, 0.5], [4, 3], (2, 200, 2))
        with np.errstate(all="ignore"):
            first, second, middle = (tape(x)[:, 0] for x in (*ends, ends.mean(axis=0)))
            chord = first / 2 + second / 2
        is_defined = np.isfinite(chord)
        assert (middle[is_defined] <= (chord + 1e-9 * np.abs(chord) + 1e-12)[is_defined]).all()


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e7])
def test_a_convex_model_needs_one_solve_at_any_scale(unit):
    model = two_variables(lambda x, y: unit * ((x - 3) ** 2 + (y - 2) ** 2), lambda x, y: x**2 + y**2 <= 1)
    result = gm.solve(model, seed=1)
    least = unit * (13**0.5 - 1) ** 2
    assert result.objective == pytest.approx(least, rel=1e-7, abs=0)
    assert least * (1 - 1e-6) <= result.lower_bound <= least
    assert result.stages["note"].iloc[-1].startswith("1 Ipopt run")


def test_an_objective_that_flattens_for_ever_is_called_no_optimum():
    model = two_variables(lambda x, y: y - pyo.log(x), x=(1, None))
    results = pyo.SolverFactory("gridmeta_v2").solve(model, seed=1, max_evals=300)
    assert results.solver.termination_condition == "feasible"


def test_a_convex_model_is_proved_infeasible():
    model = two_variables(lambda x, y: x, lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 1.5)
    assert pyo.SolverFactory("gridmeta_v2").solve(model).solver.termination_condition == "infeasible"


@pytest.mark.parametrize(
    ("objective", "least"),
    [
        (lambda x, y: abs(x - 1) + 2 * abs(y - x - 4), 2.0),
        (lambda x, y: MaxExpression((x**2, 3 - x - y)), 0.0),
        (lambda x, y: y - abs(x - 1), -4.5),
    ],
)
def test_kinks_are_met_exactly(objective, least):
    result = gm.solve(two_variables(objective), seed=1)
    assert result.objective == pytest.approx(least, abs=1e-7)
    assert "global optimum" in result.notes[-1]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_objectives_slopes(sense):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), bounds=(0.1, 9))
    model.held = pyo.Var(initialize=4.0)
    model.held.fix()
    model.shift = pyo.Param(range(5), initialize=0.0, mutable=True)
    x, shift = model.x, model.shift
    model.c = pyo.ConstraintList()
    model.c.add(x[0] ** 2 + x[1] ** 2 <= 2 + shift[0])
    model.c.add(2 * x[2] >= 14 + shift[1])  # becomes a bound
    model.c.add(model.held == x[3] + x[1] + shift[2])  # Pyomo's body is left - right
    model.c.add((6 + shift[3], x[4] + x[0], 7))
    model.f = pyo.Objective(expr=sense * sum((each - 3) ** 2 for each in x.values()), sense=sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.c[1]] = 50
    model.scaling_factor[x[2]] = 0.1
    before = gm.solve(model).objective
    duals = [model.dual[constraint] for constraint in model.c.values()]
    for row, dual in enumerate(duals):
        shift[row] = 1e-4
        assert (gm.solve(model).objective - before) / 1e-4 == pytest.approx(dual, rel=2e-3)
        shift[row] = 0.0


def test_a_meshed_optimal_power_flow():
    assert gm.solve(ring_dispatch(120), seed=1).objective == pytest.approx(647.572604, rel=1e-6)


def test_a_large_control_problem_says_how_many_starts_agreed():
    result = gm.solve(van_der_pol(500), seed=1)
    assert result.objective == pytest.approx(2.83142167, rel=1e-6)
    assert "independent starts of Ipopt ended at this objective" in result.notes[-2]
    assert "local optimum" in result.notes[-1]
    assert result.lower_bound is None


@pytest.mark.parametrize("repeats_an_equation", [False, True])
def test_a_large_system_is_solved_far_below_the_tolerance(repeats_an_equation):
    n = 1_499  # at u = 0, every residual is already within the tolerance
    model = bratu(n)
    u = model.u
    if repeats_an_equation:
        model.symmetric = pyo.Constraint(expr=u[1] == u[n])
    assert gm.solve(model, seed=1).feasible
    assert u[750].value == pytest.approx(0.1405392, abs=1e-6)  # Bratu's solution in closed form


def test_a_polish_finishes_a_named_solver_with_ipopt():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(150), bounds=(-2, 2))
    model.ball = pyo.Constraint(expr=sum(x**2 for x in model.x.values()) <= 150)
    model.f = pyo.Objective(expr=sum(model.x.values()))
    solver = pyo.SolverFactory("gridmeta_v2", solver="qsca", seed=1, max_evals=600)
    assert solver.solve(model).solver.termination_condition == "feasible"
    assert solver.solve(model, polish=True).solver.optimality == "global"
    assert pyo.value(model.f) == pytest.approx(-150)


def test_a_large_model_with_a_python_function_goes_to_ipopt_without_any_claim():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(450), bounds=(0, 9))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 453)
    model.own = pyo.ExternalFunction(lambda a, b: (a - 3) ** 2 + (b - 2) ** 2)
    others = sum((model.x[i] - 1) ** 2 for i in range(2, 450))
    model.f = pyo.Objective(expr=model.own(model.x[0], model.x[1]) + others)
    results = pyo.SolverFactory("gridmeta_v2").solve(model, seed=1)
    assert (model.x[0].value, model.x[1].value) == pytest.approx((3, 2), abs=1e-5)
    assert results.solver.termination_condition == "feasible"


def test_a_small_budget_still_lets_ipopt_polish_a_mixed_integer_point():
    solver = pyo.SolverFactory("gridmeta_v2", solver="qsca", seed=1, max_evals=60, polish=True)
    assert solver.solve(disc()).solver.optimality == "local"


def test_the_square_of_quadratic_terms_that_cancel():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-2, 2))
    model.y = pyo.Var(bounds=(-2, 2))
    x, y = model.x, model.y
    also_x = (x + y) ** 2 - (x - y) ** 2 - 4 * x * y + x
    model.cost = pyo.Objective(expr=(also_x - 1) ** 2 + x * y + y**2)
    assert gm.solve(model, seed=1).objective == pytest.approx(-1 / 3)
