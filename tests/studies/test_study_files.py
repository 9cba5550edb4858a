"""Study files and the commands, and studies of Pyomo models and networks."""

import json
import pickle

import cloudpickle
import pytest

import gridmeta as gm
from gridmeta._cli.main import main
from gridmeta._studies.storage.probing import probe
from gridmeta._studies.studyfile import read_study_file
from study_samples import assert_same_runs

STUDY = """
runs = 2
seed = 7
max_evals = 120
solvers = ["sca", { name = "qsca", population = 10, beta = [0.9, 0.5] }]

[[problems]]
benchmark = "rastrigin"
dimension = 4
shift = true

[[problems]]
benchmark = "spring"
label = "Feder für Ventile"
max_evals = 200
"""
MODEL = """
import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(0, 4), initialize=1)
model.profit = pyo.Objective(expr=5 - (model.x - 3) ** 2, sense=pyo.maximize)
model.cap = pyo.Constraint(expr=model.x ** 2 <= 4)
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_text(text, encoding=encoding)
        return str(tmp_path / "study.toml")

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_the_command_equals_the_call(saved, capsys, encoding):
    assert main(["compare", saved(STUDY, encoding), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    problems = {
        "rastrigin_4d_shift1": gm.benchmarks.get("rastrigin", dimension=4, shift=True),
        "Feder für Ventile": "spring",
    }
    solvers = ["sca", gm.solvers.QSCA(population=10, beta=(0.9, 0.5))]
    study = gm.compare(problems, solvers, 2, seed=7, max_evals=dict(zip(problems, [120, 200], strict=True)))
    assert_same_runs(gm.load_study(printed["out"]), study)
    assert [run["objective"] for run in printed["runs"]] == study.runs["objective"].tolist()


def test_flags_replace_the_file_and_the_report_follows(saved, tmp_path, capsys):
    path, out = saved(STUDY), str(tmp_path / "elsewhere")
    assert main(["compare", path, "--out", out, "--runs", "1", "--max-evals", "40"]) == 0
    assert gm.load_study(out).runs["evaluations"].tolist() == [40] * 4
    assert main(["compare", path, "--out", out]) == 2
    assert "different study" in capsys.readouterr().err
    assert main(["report", out, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["report"], len(printed["summary"])) == (str(tmp_path / "elsewhere" / "report.html"), 4)
    assert main(["report", str(tmp_path)]) == 2


def test_a_study_with_nothing_feasible_exits_with_1(saved):
    assert main(["compare", saved('problems = "gearbox"\nsolvers = "sca"\nruns = 1\nmax_evals = 5')]) == 1


def test_labels_that_look_equal_are_equal(saved):
    text = STUDY.replace("Feder für", "Feder\N{NO-BREAK SPACE}fu\N{COMBINING DIAERESIS}r")
    assert "Feder für Ventile" in read_study_file(saved(text))["problems"]


def test_groups(saved):
    text = 'solvers = "sca"\nproblems = ["systems", {group = "designs", skip = ["spring"], Max-Evals = 1e3}]'
    study = read_study_file(saved(text))
    designs = [name for name in gm.benchmarks.names("designs") if name != "spring"]
    assert list(study["problems"]) == gm.benchmarks.names("systems") + designs
    assert (study["max_evals"]["brown"], study["max_evals"]["gearbox"]) == (None, 1000)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("runs =", "run =", "Did you mean 'runs'"),
        ("runs = 2", 'runs = "2"', "runs is '2'. Give a number"),
        ("runs = 2", "format_version = 2", "Upgrade"),
        ("dimension", "dimensions", "problem 1: Unknown key 'dimensions'. Did you mean 'dimension'"),
        ('benchmark = "spring"', 'benchmrk = "spring"', "Did you mean 'benchmark'"),
        ('benchmark = "spring"', "", "exactly one of"),
        ("max_evals = 200", "workers = 2", "Move it above"),
        ("max_evals = 200", "max_evals = 0", "problem 2: max_evals is 0"),
        ("population", "pop_size", "solver 2: Unknown key 'pop_size'"),
        ("population = 10", "population = 0", "population is 0"),
        ('name = "qsca",', "", "no name"),
        ('"sca"', "5", "entry 5"),
        ("Feder für Ventile", "rastrigin_4d_shift1", "Two problems"),
        ('benchmark = "spring"', 'model = "absent.py"', "absent.py"),
        ('benchmark = "spring"', 'network = "ieee3"', "'ieee30'"),
        ('benchmark = "spring"', 'network = "five_bus"\ndiscrete = true', "ieee118 alone"),
        ('benchmark = "spring"', 'network = "ieee30"\njob = "dispach"', "'dispatch'"),
        ('benchmark = "spring"', 'network = "ieee30"\njob = "load flow"\nobjective = "cost"', "belongs to"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(saved, capsys, old, new, message):
    assert main(["compare", saved(STUDY.replace(old, new))]) == 2
    error = capsys.readouterr().err
    assert "study.toml" in error
    assert message in error


def test_a_pyomo_model_is_maximised_and_left_unchanged(saved, tmp_path):
    (tmp_path / "plant.py").write_text(MODEL)
    keywords = read_study_file(saved('problems = "plant.py"\nsolvers = "qsca"\nruns = 2\nmax_evals = 900'))
    assert gm.compare(**keywords).summary().loc[0, "best"] == pytest.approx(4, abs=0.01)
    model = keywords["problems"]["plant"]
    assert model.x.value == 1
    model.cap.set_value(model.x**2 <= 9)
    with pytest.raises(gm.InputError, match="other functions"):
        gm.compare(**keywords)


def test_grid_jobs_travel_to_workers(saved):
    text = """solvers = "sca"
    problems = [
        { network = "ieee30", discrete = true, objective = "losses" },
        { network = "three_bus", job = "loadflow" },
        { network = "microgrid", job = "schedule" },
    ]"""
    problems = read_study_file(saved(text))["problems"]
    assert list(problems) == ["ieee30_discrete losses", "three_bus loadflow", "microgrid schedule"]
    assert problems["ieee30_discrete losses"].integer.any()
    for problem in problems.values():
        assert "raises" not in probe(problem)
        assert probe(pickle.loads(cloudpickle.dumps(problem))) == probe(problem)


def test_another_network_under_the_same_label_is_refused(tmp_path):
    net = gm.cases.ieee30()
    options = {"solvers": "sca", "runs": 1, "max_evals": 30, "out": tmp_path}
    study = gm.compare(net, **options)
    result = gm.dispatch(net, solver="sca", seed=study.runs.loc[0, "seed"], max_evals=30)
    assert study.runs.loc[0, "objective"] == result.objective
    net.load.loc[3, "p_mw"] += 0.01
    with pytest.raises(gm.InputError, match="other functions or data"):
        gm.compare(net, **options)
