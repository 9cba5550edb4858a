"""Pyomo models through SolverFactory."""

import importlib
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import gridmeta as gm
from pyomo_samples import QUICK, disc

MINLP = ["minlp_simple", *(f"minlp{i}_simple" for i in range(2, 6)), *(f"nonconvex{i}" for i in range(1, 5))]


@pytest.mark.parametrize("name", MINLP)
def test_mindtpy_model_reaches_its_optimal_value(name):
    module = importlib.import_module(f"pyomo.contrib.mindtpy.tests.{name}")
    model = getattr(module, name.title().replace("_", ""))()
    results = pyo.SolverFactory("gridmeta").solve(model, options={"seed": 1})
    assert results.solver.termination_condition == pyo.TerminationCondition.feasible
    assert pyo.value(model.objective) == pytest.approx(model.optimal_value, rel=1e-4)  # given to 4 digits
    assert all(min(c.lslack(), c.uslack()) > -2e-6 for c in model.component_data_objects(pyo.Constraint))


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


def test_registration_is_light_and_precedes_pyomo_environ():
    code = (
        "import sys, gridmeta; assert not {'pandas', 'scipy', 'pyomo.core'} & set(sys.modules);"
        "import pyomo.environ as pyo; assert pyo.SolverFactory('gridmeta').available()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
