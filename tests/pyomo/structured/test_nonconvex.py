"""Models with several optima: the best one is found, and no bound is ever too high."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from gridmeta._programs.highs import Effort, solve_linear
from gridmeta._pyomo.compile.compiler import Compiler
from gridmeta._pyomo.compile.ranges import Ranges
from gridmeta._pyomo.structured.classification import Classification
from gridmeta._pyomo.structured.linear_model import highs_options
from gridmeta._pyomo.structured.relaxation import Relaxation, UnsupportedError
from pyomo_expressions import CONTINUOUS_TREES, build


@settings(max_examples=60)
@given(CONTINUOUS_TREES, st.sampled_from([1, -1]), st.sampled_from([pyo.Reals, pyo.Integers]))
def test_no_feasible_point_undercuts_the_relaxation(tree, sign, domain):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 3), domain=domain), pyo.Var(bounds=(0.2, 0.9))
    x, y = model.x, model.y
    model.c = pyo.Constraint(expr=x + 2 * y <= 3.5)
    model.f = pyo.Objective(expr=sign * build(tree, [x, y, x * y, y * y, x - y]) + x * y)
    compiler = Compiler(model)
    points = np.random.default_rng(0).uniform([-2, 0.2], [3, 0.9], (3_000, 2))
    points[:, 0] = points[:, 0] if domain is pyo.Reals else points[:, 0].round()
    with np.errstate(all="ignore"):
        cost, excess = compiler.compile(for_search=False).tape(points).T
        least = cost[(excess <= 0) & np.isfinite(cost)].min(initial=np.inf)
        ranges = Ranges(compiler.structure)
        ranges.narrow_by_rows(most_cost=np.inf)
        if ranges.is_contradictory:
            assert least == np.inf
            return
        try:
            relaxation = Relaxation(Classification(compiler.structure), ranges)
        except UnsupportedError:
            return
        for point in points[:3]:
            relaxation.add_breakpoints(dict(zip(compiler.structure.variables, point.tolist(), strict=True)))
        scaled = relaxation.build().scaled()
    solution = solve_linear(scaled.program, Effort(gap=0.0), highs_options(1e-6))
    assert solution.objective * scaled.cost_unit <= least + 1e-6 * max(abs(least), 1.0)


def test_haverlys_pooling_problem_is_proved():
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(["a", "b", "cx", "cy", "px", "py"], within=pyo.NonNegativeReals, initialize=0)
    model.sulphur = pyo.Var(bounds=(1, 3), initialize=3)
    a, b, cx, cy, px, py = model.flow.values()
    model.c = pyo.ConstraintList()
    model.c.add(a + b == px + py)
    model.c.add(3 * a + b == model.sulphur * (px + py))
    model.c.add(model.sulphur * px + 2 * cx <= 2.5 * (px + cx))
    model.c.add(model.sulphur * py + 2 * cy <= 1.5 * (py + cy))
    model.c.add(px + cx <= 100)
    model.c.add(py + cy <= 200)
    profit = 9 * (px + cx) + 15 * (py + cy) - 6 * a - 16 * b - 10 * (cx + cy)
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    results = pyo.SolverFactory("gridmeta_v2").solve(model, seed=1)
    assert pyo.value(model.profit) == pytest.approx(400)  # Haverly 1978
    assert results.solver.optimality == "global"
    assert 400 <= results.problem.upper_bound <= 400.04


def test_valve_points_give_the_published_optimum():
    units = [
        (100, 600, 0.001562, 7.92, 561, 300, 0.0315),
        (100, 400, 0.00194, 7.85, 310, 200, 0.042),
        (50, 200, 0.00482, 7.97, 78, 150, 0.063),
    ]
    model = pyo.ConcreteModel()
    model.p = pyo.Var(range(3), bounds=lambda _, i: units[i][:2])
    model.demand = pyo.Constraint(expr=sum(model.p.values()) == 850)
    costs = [
        a * p**2 + b * p + c + abs(e * pyo.sin(f * (low - p)))
        for p, (low, _, a, b, c, e, f) in zip(model.p.values(), units, strict=True)
    ]
    model.cost = pyo.Objective(expr=sum(costs))
    first, second = (gm.solve(model.clone(), seed=1) for _ in range(2))
    assert first.objective == pytest.approx(8234.07, abs=0.01)  # Walters and Sheble's three units
    assert first.gap <= 1e-4
    assert (first.x.tolist(), first.evaluations) == (second.x.tolist(), second.evaluations)


def test_a_convex_model_with_integers_equals_enumeration():
    rng = np.random.default_rng(2)
    factors, target = rng.normal(size=(7, 6)), 2 * rng.normal(size=7)
    hessian, slope = factors.T @ factors, -2 * factors.T @ target
    model = pyo.ConcreteModel()
    model.n = pyo.Var(range(6), within=pyo.Integers, bounds=(-2, 2))
    n = model.n
    model.f = pyo.Objective(
        expr=sum(hessian[i, j] * n[i] * n[j] for i in n for j in n) + sum(slope[i] * n[i] for i in n)
    )
    points = np.array(list(itertools.product(range(-2, 3), repeat=6)))
    result = gm.solve(model, seed=1)
    assert result.objective == pytest.approx((((points @ hessian) + slope) * points).sum(axis=1).min())
    assert result.gap <= 1e-4
    assert result.evaluations < 100


def test_a_nonconvex_model_is_proved_infeasible_but_a_black_box_is_not():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    model.sum = pyo.Constraint(expr=model.x + model.y <= 4)
    model.product = pyo.Constraint(expr=model.x * model.y >= 4.1)
    model.f = pyo.Objective(expr=model.x)
    solver = pyo.SolverFactory("gridmeta_v2", seed=1, max_evals=500)
    assert solver.solve(model).solver.termination_condition == "infeasible"
    model.times = pyo.ExternalFunction(lambda x, y: x * y)
    model.product.set_value(model.times(model.x, model.y) >= 4.1)
    assert solver.solve(model).solver.termination_condition == "noSolution"
