"""Pyomo models through SolverFactory, gm.solve, gm.find_roots and the command."""

import dataclasses
import importlib
import json
import math
import subprocess
import sys
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction

import gridmeta as gm
from gridmeta._cli.main import main
from gridmeta._pyomo.compile import operations
from gridmeta._pyomo.state import State
from gridmeta._solving import as_problem

MINLP = ["minlp_simple", *(f"minlp{i}_simple" for i in range(2, 6)), *(f"nonconvex{i}" for i in range(1, 5))]
QUICK = {"solver": "qsca", "seed": 1, "max_evals": 600}


def disc():
    """The best point is (1, 2), and its objective 5."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-3, 3))
    model.n = pyo.Var(domain=pyo.Integers, bounds=(-3, 3))
    model.area = pyo.Param(initialize=5, mutable=True)
    model.inside = pyo.Constraint(expr=model.x**2 + model.n**2 <= model.area)
    model.f = pyo.Objective(expr=model.x + 2 * model.n, sense=pyo.maximize)
    return model


def circle_and_line(**bounds):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(**bounds), pyo.Var(**bounds)
    model.circle = pyo.Constraint(expr=model.x**2 + model.y**2 == 25)
    model.line = pyo.Constraint(expr=model.y == model.x + 1)
    return model


@pytest.mark.parametrize("name", MINLP)
def test_mindtpy_model_reaches_its_optimal_value(name):
    module = importlib.import_module(f"pyomo.contrib.mindtpy.tests.{name}")
    model = getattr(module, name.title().replace("_", ""))()
    results = pyo.SolverFactory("gridmeta").solve(model, options={"seed": 1})
    assert results.solver.termination_condition == pyo.TerminationCondition.feasible
    assert pyo.value(model.objective) == pytest.approx(model.optimal_value, rel=1e-4)  # given to 4 digits
    assert all(min(c.lslack(), c.uslack()) > -2e-6 for c in model.component_data_objects(pyo.Constraint))


def test_model_receives_values_and_mutable_params_are_read_anew():
    model = disc()
    result = gm.solve(model, seed=1)
    assert (result.names, result.objective) == (["x", "n"], pytest.approx(5, abs=1e-5))
    assert [model.x.value, model.n.value] == result.x.tolist()
    model.area = 10
    model.n.fix(1)
    assert gm.solve(model, seed=1).x == pytest.approx([3], abs=1e-5)


def test_results_never_claim_a_proof():
    model = disc()
    results = pyo.SolverFactory("gridmeta").solve(model, options=QUICK)
    assert not pyo.check_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(pyo.value(model.f))
    model.solutions.store_to(results)
    assert results.solution(0).variable["n"]["Value"] == model.n.value
    model.far = pyo.Constraint(expr=model.x >= 4)
    solver = pyo.SolverFactory("gridmeta")
    results = solver.solve(model, options=QUICK)
    assert (results.solver.status, results.solver.termination_condition) == ("warning", "noSolution")
    broken = solver.result.violations.set_index("constraint").loc["far"]
    assert (broken["value"], broken["limit"]) == (pytest.approx(model.x.value), 4)


def test_load_solutions_false_leaves_the_model_until_asked():
    model = disc()
    solver = pyo.SolverFactory("gridmeta")
    results = solver.solve(model, options=QUICK, load_solutions=False)
    assert model.x.value is None
    model.solutions.load_from(results)
    assert [model.x.value, model.n.value] == solver.result.x.tolist()


def test_options_of_a_call_override_the_solver_and_do_not_stay():
    with pyo.SolverFactory("gridmeta:sca") as solver:
        solver.options.max_evals = 90
        solver.options["seed"] = 4
        first = solver.solve(disc(), options={"max_evals": 60}, seed=5, warmstart=True).solver
        second = solver.solve(disc()).solver
    assert (first.name, first.evaluations, first.seed) == ("gridmeta (sca)", 60, 5)
    assert (second.evaluations, second.seed) == (90, 4)
    with pytest.raises(gm.InputError, match="Did you mean 'max_evals'"):
        solver.solve(disc(), options={"maxevals": 5})


def test_tee_prints_and_timelimit_stops(capsys):
    solver = pyo.SolverFactory("gridmeta")
    assert solver.solve(disc(), timelimit=1e-9).solver.stop == "time_limit"
    assert capsys.readouterr().out == ""
    solver.solve(disc(), tee=True, options=QUICK)
    assert capsys.readouterr().out.split()[:2] == ["evaluations", "objective"]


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
    result = gm.solve(model)
    assert not result.feasible
    assert result.violations.to_numpy().tolist() == [["x (upper bound)", 1.5, 1, 0.5]]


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


def test_roots_of_unbounded_variables():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.c = pyo.Constraint(expr=model.x * (model.x - 1) == 6)
    roots = gm.find_roots(model, seed=1)
    assert_allclose(sorted(root.x[0] for root in roots), [-2, 3])
    assert "lack bounds" in roots[0].notes[-1]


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


def with_state(root=np.sqrt):
    """v**2 == u + w, where the block computes v."""
    model = pyo.ConcreteModel()
    block = model.b = pyo.Block()
    block.u, block.w, block.v = pyo.Var(bounds=(-9, 9)), pyo.Var(), pyo.Var(bounds=(0, 2))
    block.w.fix(1)
    block.law = pyo.Constraint(expr=block.v**2 == block.u + block.w)
    model.f = pyo.Objective(expr=-block.u)

    def finish(result, inputs):
        return dataclasses.replace(result, figures=dict(zip("uw", inputs, strict=True)))

    def bind(b):
        return State([b.u, b.w], [b.v], [b.law], lambda x: root(x.sum(axis=1, keepdims=True)), finish)

    block._gridmeta_state = SimpleNamespace(bind=bind)
    return model


def test_state_computes_its_outputs_and_keeps_their_bounds():
    model = with_state()
    assert cloudpickle.loads(cloudpickle.dumps(as_problem(model))).names == ["b.u"]
    result = gm.solve(model, seed=1)
    assert result.figures == pytest.approx({"u": 3, "w": 1}, abs=1e-4)
    assert model.b.v.value == pytest.approx(2, abs=1e-5)
    model.b.v.fix(1.5)
    assert gm.solve(model, seed=1).feasible
    assert (model.b.u.value, model.b.v.value) == (pytest.approx(1.25, abs=1e-5), 1.5)


def test_state_is_verified_and_its_failures_are_avoided():
    assert gm.solve(with_state(np.cbrt), seed=1).violations.constraint.tolist() == ["b.law"]
    model = with_state()
    model.b.v.bounds, model.f.sense = (None, None), pyo.maximize
    assert gm.solve(model, "lshade", seed=1, max_evals=1000).x[0] == pytest.approx(-1, abs=1e-3)
    model.b._gridmeta_state.bind = lambda block: None
    assert as_problem(model).dimension == 1
    assert as_problem(model).names == ["b.v"]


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


def test_registration_is_light_and_precedes_pyomo_environ():
    code = (
        "import sys, gridmeta; assert not {'pandas', 'scipy', 'pyomo.core'} & set(sys.modules);"
        "import pyomo.environ as pyo; assert pyo.SolverFactory('gridmeta').available()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


MODEL_FILE = """\
import os
import pyomo.environ as pyo
from neighbour_of_model import RIGHT
print("building")
os.write(1, b"from below")
def create_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5))
    m.c = pyo.Constraint(expr=m.x**2 == RIGHT)
    return m
if __name__ == "__main__":
    raise SystemExit("not to be run")
"""


def test_command_solves_a_file_and_keeps_its_prints_out_of_the_json(tmp_path, capfd):
    (tmp_path / "neighbour_of_model.py").write_text("RIGHT = 4")
    path = tmp_path / "square.py"
    path.write_text(MODEL_FILE.replace("\n", "\r\n"), encoding="utf-8-sig")
    assert main(["roots", str(path), "--json", "--seed", "1"]) == 0
    out, err = capfd.readouterr()
    assert sorted(root["x"][0] for root in json.loads(out)["roots"]) == pytest.approx([-2, 2])
    assert "building" in err
    assert main(["solve", str(path), "--json", "--seed", "1"]) == 0
    assert json.loads(capfd.readouterr().out)["problem"] == "square"


def test_command_solves_a_benchmark(capfd):
    assert main(["solve", "sphere", "--dimension", "2", "--shift", "3", "--max-evals", "500", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["problem"] == "sphere_2d_shift3"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ndef f():\n    return 1 / 0\nf()", "line 3: ZeroDivisionError"),
        ("x = 1\ny = (", "line 2: SyntaxError"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        ("x = 1", "defines no Pyomo model"),
        (
            "from pyomo.environ import *\na, b = ConcreteModel(), ConcreteModel()",
            "several Pyomo models: a, b",
        ),
    ],
)
def test_command_explains_a_bad_file(tmp_path, capfd, text, message):
    (tmp_path / "bad.py").write_text(text)
    assert main(["solve", str(tmp_path / "bad.py")]) == 2
    assert message in capfd.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [("solve absent.py", "Cannot read"), ("solve case30.m", "gridmeta dispatch"), ("roots bronw", "'brown'")],
)
def test_command_explains_a_bad_name(capfd, words, message):
    assert main(words.split()) == 2
    assert message in capfd.readouterr().err


def test_a_matrix_constraint_is_refused_by_name():
    from pyomo.core.base.matrix_constraint import MatrixConstraint

    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 1))
    model.rows = MatrixConstraint([1, 1], [0, 1], [0, 2], [1], [None], list(model.x.values()))
    with pytest.raises(gm.InputError, match="MatrixConstraint is not supported: rows"):
        gm.solve(model)
