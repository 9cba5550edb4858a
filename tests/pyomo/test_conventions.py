"""What scripts and Pyomo's own tools expect of a solver."""

import json
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.gdp import Disjunction

import gridmeta as gm
from pyomo_samples import QUICK, disc, floor_price


@pytest.mark.parametrize(
    "keywords",
    [
        {"timelimit": 0},
        {"logfile": None},
        {"suffixes": []},
        {"options_string": "seed=1"},
        {"solver_options": {"seed": 1}},
    ],
)
def test_the_keywords_of_pyomos_solvers_are_taken(keywords):
    results = pyo.SolverFactory("gridmeta", solver_io="python").solve(floor_price(), **keywords)
    assert (results.solver.termination_condition, results.solver.stop) == ("feasible", "converged")
    assert (results.problem.lower_bound, results.problem.upper_bound) == (6, 6)


def test_log_and_solution_files_are_written(tmp_path, capsys):
    files = {"logfile": tmp_path / "run.log", "solnfile": tmp_path / "run.json"}
    pyo.SolverFactory("gridmeta").solve(floor_price(), suffixes=["dual"], **files)
    assert "global optimum" in files["logfile"].read_text()
    assert json.loads(files["solnfile"].read_text())["Solution"][1]["Constraint"] == {"floor": {"Dual": 3}}
    assert capsys.readouterr().out == ""


def test_duals_wait_for_load_from_and_stale_ones_are_cleared():
    model = floor_price()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("gridmeta").solve(model, load_solutions=False)
    assert len(model.dual) == 0
    model.solutions.load_from(results)
    assert model.dual[model.floor] == pytest.approx(3)
    with pytest.warns(UserWarning, match="stay empty"):
        gm.solve(model, **QUICK)
    assert len(model.dual) == 0


def test_only_the_second_name_says_optimal_and_only_when_it_is_known():
    assert not pyo.check_optimal_termination(pyo.SolverFactory("gridmeta").solve(floor_price()))
    pyo.assert_optimal_termination(pyo.SolverFactory("gridmeta_v2").solve(floor_price()))
    assert not pyo.check_optimal_termination(pyo.SolverFactory("gridmeta_v2").solve(disc(), options=QUICK))
    cut_short = pyo.SolverFactory("gridmeta_v2").solve(disc(), timelimit=1e-9)
    assert cut_short.solver.termination_condition == "maxTimeLimit"


def test_the_newer_interface():
    model = floor_price(pyo.maximize)
    solver = SolverFactory("gridmeta")
    results = solver.solve(model, seed=1, solver_options={"tolerance": 1e-8})
    assert (results.incumbent_objective, results.objective_bound, model.x.value) == (-6, -6, 2)
    assert (results.solution_status, results.extra_info.optimality) == (SolutionStatus.optimal, "global")
    assert results.solution_loader.get_duals() == {model.floor: pytest.approx(-3)}
    assert results.solution_loader.get_reduced_costs([model.x])[model.x] == 0

    model.x.setub(1)
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(model)
    results = solver.solve(model, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    assert (results.termination_condition, model.x.value) == (TerminationCondition.provenInfeasible, 2)


@pytest.mark.parametrize(
    "imports", ["import gridmeta, pyomo.environ", "import pyomo.environ, gridmeta", "import gridmeta"]
)
def test_the_newer_interface_is_registered_in_any_order(imports):
    factory = "from pyomo.contrib.solver.common.factory import SolverFactory"
    code = f"{imports}; {factory}; assert SolverFactory('gridmeta').available()"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("algorithm", "solvers"),
    [("gdpopt.lbb", ["minlp_solver"]), ("gdpopt.loa", ["mip_solver", "nlp_solver"])],
)
def test_gdpopt_finds_the_nearest_disc(algorithm, solvers):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 8)), pyo.Var(bounds=(0, 8))
    discs = [[(model.x - a) ** 2 + (model.y - b) ** 2 <= 1] for a, b in [(0, 0), (4, 1), (2, 4)]]
    model.disc = Disjunction(expr=discs)
    model.cost = pyo.Objective(expr=(model.x - 3) ** 2 + (model.y - 2) ** 2)
    pyo.SolverFactory(algorithm).solve(model, **dict.fromkeys(solvers, "gridmeta_v2"))
    assert pyo.value(model.cost) == pytest.approx((2**0.5 - 1) ** 2, abs=1e-5)


def test_pyomos_multistart_accepts_the_results():
    model = floor_price()
    model.x.value = 4
    pyo.SolverFactory("multistart").solve(model, solver="gridmeta_v2", iterations=2)
    assert model.x.value == 2


def test_pyomos_own_command_finds_the_solver(tmp_path):
    lines = [
        "import pyomo.environ as pyo",
        "model = pyo.ConcreteModel()",
        "model.x = pyo.Var(bounds=(2, 5))",
        "model.f = pyo.Objective(expr=3 * model.x)",
    ]
    (tmp_path / "small.py").write_text("\n".join(lines))
    code = "from pyomo.scripting.pyomo_main import main_console_script as run; run()"
    words = ["solve", "--solver=gridmeta", "--solver-options=seed=4", "--results-format=json", "small.py"]
    said = subprocess.run([sys.executable, "-c", code, *words], cwd=tmp_path, capture_output=True, text=True)
    assert "ERROR" not in said.stdout + said.stderr
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["Solution"][1]["Objective"]["f"]["Value"], results["Solver"][0]["Seed"]) == (6, 4)
