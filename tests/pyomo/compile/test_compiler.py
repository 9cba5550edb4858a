"""Compiled evaluation against Pyomo's own value()."""

import math

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction

import gridmeta as gm
from gridmeta._pyomo.compile import tape
from gridmeta._pyomo.solving import compile_model
from gridmeta._solving import as_problem
from pyomo_expressions import BINARY, TREES, UNARY, build, reference


def box_model(count=3):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=(-2, 2))
    return model


def assert_matches(model, undefined_too=True):
    problem, variables, _ = compile_model(model)
    x = np.random.default_rng(0).uniform(-2, 2, (12, problem.dimension))
    expected = np.array([reference(model.f, variables, point) for point in x])
    kept = slice(None) if undefined_too else np.abs(expected) < 1e6
    assert_allclose(problem.evaluate(x).objective[kept], expected[kept], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("name", "arity"), [(name, 1) for name in UNARY] + [(name, 2) for name in BINARY])
def test_each_operation_equals_value_and_is_nan_where_that_fails(name, arity):
    model = box_model()
    model.f = pyo.Objective(expr=(UNARY if arity == 1 else BINARY)[name](*list(model.x.values())[:arity]))
    assert_matches(model)


@settings(max_examples=80)
@given(TREES)
def test_random_expression_equals_value(tree):
    model = box_model(4)
    model.x[3].fix(0.7)
    model.p = pyo.Param(initialize=1.3, mutable=True)
    model.e = pyo.Expression(expr=model.p * model.x[0] - model.x[1] ** 2)
    leaves = [*model.x.values(), model.e]

    model.f = pyo.Objective(expr=build(tree, leaves) + model.x[0])
    variables = compile_model(model).variables
    # Through abs, value() can come back from a complex number; a compiled model stays undefined.
    if not ("abs" in str(tree) and "power" in str(tree)):
        assert_matches(model, undefined_too=False)
    assert all(not variable.fixed for variable in variables)


def test_long_and_deep_expressions_compile_and_large_batches_are_split(monkeypatch):
    model = box_model(1100)
    nested = model.x[0]
    for i in range(600):
        nested = pyo.sin(nested + model.x[i])
    model.long = pyo.Expression(expr=sum(i * model.x[i] ** 2 for i in model.x))
    model.f = pyo.Objective(expr=nested + model.long + pyo.sqrt(model.long))
    monkeypatch.setattr(tape, "MAX_TABLE_CELLS", 1000)
    assert_matches(model)


def test_like_expressions_share_their_numpy_calls():
    def steps(count):
        model = box_model(count)
        model.c = pyo.Constraint(
            range(1, count), rule=lambda m, i: m.x[i] * pyo.sin(m.x[i] - m.x[i - 1]) <= i
        )
        return len(as_problem(model).compiled.tape.steps)

    assert steps(200) == steps(3) == 3


def test_poles_are_undefined_but_an_unused_branch_is_harmless():
    model = box_model(2)
    model.f = pyo.Objective(expr=pyo.Expr_if(model.x[0] > 0, pyo.log(model.x[0]), 5))
    model.c = pyo.Constraint(expr=pyo.log(model.x[1]) <= 1)
    values = as_problem(model).evaluate([[-1, 0], [1, 1]])
    assert_array_equal(values.objective, [5, 0])
    assert_array_equal(values.inequalities[:, 0], [np.nan, -1])


def test_every_form_of_constraint():
    model = box_model()
    x = model.x
    model.top = pyo.Param(initialize=math.inf, mutable=True)
    model.c = pyo.ConstraintList()
    for relation in [
        (1, x[0] * x[1], 3),
        (None, x[0], 4),
        (0, x[1], model.top),
        (2, x[2] ** 2, 2),
        pyo.inequality(x[0], x[1], x[2]),
        x[0] ** 2 == x[1] ** 2,
        x[0] >= 9,
    ]:
        model.c.add(relation)
    model.c[7].deactivate()
    model.off = pyo.Block()
    model.off.y = pyo.Var(bounds=(0, 1))
    model.off.c = pyo.Constraint(expr=x[0] >= 9)
    model.off.deactivate()
    model.f = pyo.Objective(expr=model.off.y)
    values = as_problem(model).evaluate([1, 2, 3, 0.5])
    assert_array_equal(values.inequalities, [[-1, -1, -3, -2, -1, -1]])
    assert_array_equal(values.equalities, [[7, -3]])
    assert values.objective == [0.5]


def test_external_functions_take_numbers_and_text_and_survive_pickling():
    model = box_model(2)
    model.g = pyo.ExternalFunction(lambda a, how, b: math.sqrt(a) + (b if how == "add" else -b))
    model.h = pyo.ExternalFunction(fgh=lambda args, fgh, fixed: (args[0] ** 3, None, None))
    x = model.x
    model.f = pyo.Objective(expr=model.g(x[0], "add", x[1]) * model.g(x[0] + 1, "take", 2) + model.h(x[1]))
    assert_matches(model)
    assert cloudpickle.loads(cloudpickle.dumps(as_problem(model))).evaluate([0, 1]).objective == [0]


def test_faulty_external_function_is_named():
    model = box_model(1)
    model.lookup = pyo.ExternalFunction(lambda a: {}["key"])
    model.f = pyo.Objective(expr=model.lookup(model.x[0]))
    with pytest.raises(gm.InputError, match="lookup failed with KeyError"):
        gm.solve(model)


@settings(max_examples=60)
@given(st.integers(0, 10_000))
def test_equalities_that_are_solved_for_a_variable_hold_at_every_point(seed):
    rng = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6), bounds=lambda m, i: [(None, None), (0, None), (-3, 3)][rng.integers(3)])
    model.c = pyo.ConstraintList()
    for _ in range(4):
        a, b, c = (model.x[i] for i in rng.integers(6, size=3).tolist())
        model.c.add(a + rng.uniform(2, 3) * b == pyo.sin(c) + rng.random())
    model.f = pyo.Objective(expr=sum(x**2 for x in model.x.values()))
    problem, variables, _ = compile_model(model)
    point = rng.uniform(-1, 1, problem.dimension)
    whole = problem.compiled.report.evaluate(point).variables[:6]
    residuals = [reference(c.expr.args[0] - c.expr.args[1], variables, whole) for c in model.c.values()]
    assert np.isclose(residuals, 0, atol=1e-9).sum() >= 6 - problem.dimension
    assert problem.evaluate(point).objective == pytest.approx(whole @ whole)


@pytest.mark.parametrize(("log", "base"), [(pyo.log, math.e), (pyo.log10, 10)])
def test_logarithm_is_undone_unless_another_function_needs_the_bounds(log, base):
    model = box_model(2)
    model.c = pyo.Constraint(expr=2 * log(1 - 3 * model.x[0]) == model.x[1] ** 2)
    model.f = pyo.Objective(expr=model.x[0])
    assert as_problem(model).evaluate([1]).objective == pytest.approx((1 - base**0.5) / 3)
    model.f.expr = pyo.sqrt(model.x[0] + 2)
    assert as_problem(model).dimension == 2


def sos(model):
    model.pick = pyo.SOSConstraint(var=model.x, sos=1)


def gdp(model):
    model.either = Disjunction(expr=[[model.x[0] <= -1], [model.x[0] >= 1]])


def logic(model):
    model.on = pyo.BooleanVar()
    model.rule = pyo.LogicalConstraint(expr=~model.on)


def derivative(model):
    model.t = ContinuousSet(bounds=(0, 1))
    model.y = pyo.Var(model.t)
    model.dy = DerivativeVar(model.y)


def two_objectives(model):
    model.g = pyo.Objective(expr=model.x[0])


def gaps(model):
    model.sizes = pyo.Set(initialize=[1, 2, 5])
    model.x[0].domain = model.sizes


def no_value(model):
    model.price = pyo.Param(mutable=True)
    model.c = pyo.Constraint(expr=model.price * model.x[0] <= 1)


def library(model):
    model.g = pyo.ExternalFunction(library="none.so", function="g")
    model.c = pyo.Constraint(expr=model.g(model.x[0]) <= 1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (sos, "SOSConstraint is not supported: pick"),
        (gdp, "Disjunction is not supported: either.*gdp.bigm"),
        (logic, "LogicalConstraint is not supported: rule"),
        (derivative, "DerivativeVar is not supported: dy"),
        (two_objectives, "f, g are all active"),
        (gaps, r"domain of x\[0\]"),
        (no_value, "Constraint c uses price, which has no numeric value"),
        (library, "Constraint c calls the compiled external function g"),
        (lambda model: model.x[1].fix(), r"Objective f uses x\[1\], which has no numeric value"),
        (lambda model: model.x[1].setlb(3), r"x\[1\] have a lower bound above"),
        (lambda model: model.f.deactivate(), "no active objective or constraint"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(spoil, message):
    model = box_model()
    model.f = pyo.Objective(expr=sum(model.x.values()))
    spoil(model)
    with pytest.raises(gm.InputError, match=message):
        as_problem(model)


def test_a_matrix_constraint_is_refused_by_name():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 1))
    model.rows = MatrixConstraint([1, 1], [0, 1], [0, 2], [1], [None], list(model.x.values()))
    with pytest.raises(gm.InputError, match="MatrixConstraint is not supported: rows"):
        gm.solve(model)


@settings(max_examples=150)
@given(TREES, st.sampled_from(["floor", "ceil", "compare"]), st.sampled_from([1, 3, 6, 10]))
def test_functions_that_jump_equal_value_exactly_at_whole_numbers(tree, jump, divisor):
    model = box_model(3)
    a, b, c = model.x.values()
    model.e = pyo.Expression(expr=0.1 * a + 0.7 * b + 0.2 * c)
    inner = (build(tree, [a, b, (a + b) / 6, 10 * c, model.e]) + a) / divisor
    is_more = pyo.Expr_if(inner * divisor >= a + b, 1, 0)
    model.f = pyo.Objective(expr=is_more if jump == "compare" else getattr(pyo, jump)(inner))
    model.same_parts_elsewhere = pyo.Constraint(expr=model.e + (a + b) / 6 <= 1)
    problem, variables, _ = compile_model(model)
    x = np.random.default_rng(0).integers(-12, 101, (60, 3)).astype(float)
    expected = np.array([reference(model.f, variables, point) for point in x])
    found = problem.evaluate(x).objective
    both_defined = np.isfinite(expected + found)
    assert_array_equal(found[both_defined], expected[both_defined])


def test_floor_of_a_quotient_and_of_a_logarithm():
    model = box_model(2)
    a, b = model.x.values()
    model.f = pyo.Objective(expr=100 * pyo.floor((a + b) / 6) + pyo.floor(pyo.log10(1000 * (a + b) / 60)))
    assert set(as_problem(model).evaluate([[k, 60 - k] for k in range(61)]).objective) == {1003}
