"""What the study of a paper needs: a solver in a file, more runs, the table of settings and the bound."""

import shutil
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import gridmeta as gm
from gridmeta._cli.main import main
from gridmeta._studies.studyfile import read_study_file
from study_samples import assert_same_runs, small_study

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
SAMPLING = "    while True:\n        search.evaluate(search.uniform(size()))\n"
HELPER = "def size():\n    return 10\n"


@pytest.fixture(autouse=True)
def no_registered_solvers(monkeypatch):
    monkeypatch.setattr("gridmeta.solvers._registry._registered", {})


def study_file(folder, code, entry='"mine.py"'):
    (folder / "mine.py").write_text(f"import gridmeta as gm\n{code}")
    (folder / "study.toml").write_text(
        f'runs = 2\nmax_evals = 50\nsolvers = [{entry}]\nproblems = ["branin"]\n'
    )
    return folder / "study.toml"


def test_the_example_gives_a_papers_tables_and_figures(tmp_path):
    folder = shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("*-results"))
    assert main(["compare", str(folder / "paper.toml"), "--runs", "2", "--max-evals", "400"]) == 0
    results = folder / "paper-results"
    assert main(["report", str(results)]) == 0
    assert (results / "figures" / "01-ieee30-cost-convergence.pdf").read_bytes().startswith(b"%PDF")
    settings = pd.read_csv(results / "tables" / "05-ieee118-cost-repair-settings.csv", index_col=0)
    assert (
        list(settings) == ["Jaya", "qsca", "lqpso", "qio"] and "shunt 1 (C34) supplied_mvar" in settings.index
    )
    assert "No run of Jaya is feasible. The nearest breaks" in (results / "report.html").read_text()


def test_the_printed_settings_give_the_printed_figures():
    """As a reader of the paper would check them: the ratios and Mvar go into a net without taps and steps."""
    study = gm.compare("ieee30", ["sca", "qsca"], runs=3, max_evals=900)
    settings = study.settings("ieee30")["qsca"]
    net = gm.cases.ieee30()
    net.gen["p_mw"] = settings.filter(regex="^gen.*p_mw").to_numpy()
    net.gen["vm_pu"] = settings.filter(regex="^gen.*vm_pu").to_numpy()
    net.ext_grid["vm_pu"] = settings["ext_grid 0 (G1) vm_pu"]
    net.trafo["tap_pos"] = 0.0
    net.trafo["vn_hv_kv"] *= settings.filter(like="ratio").to_numpy()
    net.shunt["step"] = 1
    net.shunt["q_mvar"] = -settings.filter(like="supplied_mvar").to_numpy()
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(settings["slack: ext_grid 0 (G1) p_mw"])
    assert net.res_line.pl_mw.sum() == pytest.approx(settings["losses_mw"])
    assert "shunt 0 at bus 9 (Bus 10) supplied_mvar" in settings

    row = study.summary().set_index("solver").loc["qsca"]
    bound = study.problems.loc["ieee30", "lower_bound"]
    assert settings["objective"] == settings["cost_per_h"] == row["best"]
    assert 800.39 < bound < 800.4111
    assert row["gap_of_mean"] == pytest.approx(1 - bound / row["mean"])


def test_other_problems_and_released_studies_show_their_variables():
    study = gm.compare("spring", "qsca", runs=3, max_evals=900)
    best = study.runs["objective"].idxmin()
    assert study.settings("spring")["qsca"].iloc[:3].tolist() == study.points["spring", "qsca", best].tolist()
    with pytest.raises(gm.InputError, match="Did you mean 'spring'"):
        study.settings("sprung")
    released = gm.load_study(Path(__file__).parents[1] / "data" / "study_of_every_kind")
    assert released.settings("dispatch").shape == (24 + 2, 2)


@pytest.mark.parametrize(
    ("code", "entry", "label"),
    [
        (f"{HELPER}def search(search):\n{SAMPLING}", '"mine.py"', "mine"),
        (f"{HELPER}@gm.register_solver('own')\ndef anything(search):\n{SAMPLING}", '"mine.py"', "own"),
        (f"{HELPER}def a(search):\n{SAMPLING}def b(search):\n{SAMPLING}", '"mine.py:b"', "b"),
        (
            "class Mine(gm.solvers.QSCA):\n    pass\n",
            '{ name = "mine.py", population = 7 }',
            "Mine(population=7)",
        ),
    ],
)
def test_a_solver_in_a_file(tmp_path, code, entry, label):
    study = gm.compare(**read_study_file(study_file(tmp_path, code, entry)))
    assert study.solvers == [label]
    assert study.runs["evaluations"].tolist() == [50, 50]


def test_it_runs_on_workers_and_an_edited_helper_is_noticed(tmp_path, capsys):
    code = f"{HELPER}def search(search):\n{SAMPLING}"
    assert main(["compare", str(study_file(tmp_path, code)), "--workers", "2"]) == 0
    assert main(["compare", str(study_file(tmp_path, f"# a remark\n{code}")), "--runs", "3"]) == 0
    assert main(["compare", str(study_file(tmp_path, code.replace("10", "5"))), "--runs", "3"]) == 2
    assert "holds a different study" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("code", "entry", "message"),
    [
        (HELPER, '"mine.py"', "defines no solver"),
        (f"def a(search):\n{SAMPLING}def b(search):\n{SAMPLING}", '"mine.py"', 'Name one, as in "mine.py:a"'),
        (f"def walk(search):\n{SAMPLING}", '"mine.py:wolk"', "Did you mean 'walk'"),
        ("1 / 0\n", '"mine.py"', "mine.py, line 2: ZeroDivisionError"),
        ("", '"other.py"', "Cannot read"),
        ("", '"gwo"', "mealpy has one of this name: give 'mealpy:OriginalGWO'"),
    ],
)
def test_a_solver_that_cannot_be_found(tmp_path, code, entry, message):
    with pytest.raises(gm.InputError, match=message):
        read_study_file(study_file(tmp_path, code, entry))


def test_runs_can_be_raised_but_not_lowered(tmp_path):
    first = small_study(tmp_path)
    raised = small_study(tmp_path, runs=4)
    assert_same_runs(raised, small_study(runs=4))
    assert raised.runs[raised.runs["run"] < 2]["seconds"].tolist() == first.runs["seconds"].tolist()
    assert len(gm.load_study(tmp_path).runs) == 8
    with pytest.raises(gm.InputError, match="runs is 4 there and 3 here"):
        small_study(tmp_path, runs=3)
