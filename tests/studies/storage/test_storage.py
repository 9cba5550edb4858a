"""Running a study in one process: labels, budgets, seeds, storage and resuming."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from gridmeta.solvers import QSCA
from study_samples import assert_same_runs, bowl

STORED = Path(__file__).parents[2] / "data" / "study_format_1"


def run(out=None, **changes):
    arguments = {
        "problems": {"bowl": bowl()},
        "solvers": {"a": QSCA(), "b": "sca"},
        "runs": 2,
        "max_evals": 90,
    }
    return gm.compare(**arguments | changes, out=out)


def test_a_run_is_the_solve_of_its_seed():
    study = run()
    assert study.runs["seed"].nunique() == 4
    row = study.runs.iloc[-1]
    result = gm.solve(bowl(), "sca", seed=row["seed"], max_evals=90)
    assert row[["problem", "solver", "run", "objective"]].tolist() == ["bowl", "b", 1, result.objective]
    assert study.points["bowl", "b", 1].tolist() == result.x.tolist()
    assert study.history.iloc[-1].tolist() == ["bowl", "b", 1, 90, result.objective, 0]


def test_parts_equal_the_whole(tmp_path):
    problems = {"other": bowl(2), "bowl": bowl()}
    whole = run(problems=problems)
    run(tmp_path / "a", problems=problems, solvers={"a": QSCA()})
    run(tmp_path / "b", problems=dict(reversed(problems.items())), solvers={"b": "sca"})
    joined = gm.load_study(tmp_path / "a", tmp_path / "b")
    assert joined.runs.drop(columns="seconds").equals(whole.runs.drop(columns="seconds"))
    run(tmp_path / "c", problems={"bowl": bowl(3)}, solvers={"c": "sca"})
    with pytest.raises(gm.InputError, match="does not fit"):
        gm.load_study(tmp_path / "a", tmp_path / "c")


def test_budgets_are_equal_without_max_evals():
    line = gm.Problem(lambda x: x[:, 0], -1, 1, vectorized=True)
    study = gm.compare([line, bowl()], ["sca", QSCA(population=500)], runs=1, max_evals={"problem (2)": 77})
    assert study.runs["evaluations"].tolist() == [10_000, 10_000, 77, 77]
    assert study.solvers == ["sca", "qsca(population=500)"]


def test_best_known_values():
    problems = ["brown", gm.benchmarks.get("branin"), bowl(name="mine"), bowl()]
    study = gm.compare(problems, "sca", runs=1, max_evals=30, best_known={"mine": 0.5})
    assert study.problems["best_known"].tolist() == pytest.approx(
        [0, 0.397887, 0.5, np.nan], 1e-5, nan_ok=True
    )


def test_the_folder_is_plain_json_and_reads_back(tmp_path):
    study = run(tmp_path)
    header = json.loads((tmp_path / "study.json").read_text())
    assert (header["format_version"], header["versions"]["numpy"]) == (1, np.__version__)
    assert gm.load_study(tmp_path).runs.equals(study.runs)
    assert run(tmp_path).runs.equals(study.runs)  # equal seconds: nothing ran again


@settings(max_examples=12)
@given(share=st.floats(0, 1))
def test_a_file_cut_anywhere_resumes(tmp_path_factory, share):
    folder = tmp_path_factory.mktemp("cut")
    whole, path = run(folder), folder / "runs.jsonl"
    content = path.read_bytes()
    path.write_bytes(content := content[: int(share * len(content))])
    kept = content.count(b"\n") + content.endswith(b"}")
    assert gm.load_study(folder).missing == 4 - kept
    resumed = run(folder)
    assert_same_runs(resumed, whole)
    assert (resumed.runs["seconds"] == whole.runs["seconds"]).sum() == kept
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 4


def test_a_damaged_line_is_reported_and_redone(tmp_path, caplog):
    whole, path = run(tmp_path), tmp_path / "runs.jsonl"
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([lines[0], b"\0\xff\n", b'{"problem": 1}\n', lines[3]]))
    assert_same_runs(run(tmp_path), whole)
    assert "line 2, 3 is damaged" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"runs": 3}, "runs is 2"),
        ({"max_evals": 91}, "max_evals 90 there"),
        ({"polish": True}, "polish"),
        ({"problems": {"bowl": bowl(bound=6)}}, "other bounds"),
        ({"problems": {"bowl": bowl(centre=1.000001)}}, "other functions"),
        ({"problems": {"bowl": bowl(inequalities=lambda x: x - 99)}}, "other functions"),
        ({"problems": {"bowl": bowl(maximize=True)}}, "maximize"),
        ({"problems": {"dish": bowl()}}, "'dish' only here"),
        ({"solvers": {"a": QSCA(population=31), "b": "sca"}}, "'population': 31"),
        ({"solvers": {"a": QSCA(), "b": "qsca"}}, "class 'SCA' there"),
    ],
)
def test_a_different_study_is_refused_and_changes_nothing(tmp_path, changes, message):
    run(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(gm.InputError, match=f"different study.*{message}"):
        run(tmp_path, **changes)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_solver_with_other_code_is_refused(tmp_path):
    def sampler(search):
        return {"mine": type("Mine", (gm.Solver,), {"search": search})()}

    for _ in range(2):
        run(tmp_path, solvers=sampler(lambda self, search: search.evaluate(search.uniform(5))))
    with pytest.raises(gm.InputError, match="other code"):
        run(tmp_path, solvers=sampler(lambda self, search: search.evaluate(search.uniform(6))))


def test_a_function_that_closes_over_another_setting_is_refused(tmp_path):
    def sampler(count):
        return lambda search: search.evaluate(search.uniform(count))

    assert run(tmp_path, solvers=[sampler(5)]).runs.equals(run(tmp_path, solvers=[sampler(5)]).runs)
    with pytest.raises(gm.InputError, match="different study"):
        run(tmp_path, solvers=[sampler(6)])


def test_a_noisy_problem_resumes_and_is_known_by_its_code(tmp_path):
    rng = np.random.default_rng(0)
    noisy = gm.Problem(lambda x: x[0] + rng.random(), 0, 1)
    assert run(tmp_path, problems=[noisy]).runs.equals(run(tmp_path, problems=[noisy]).runs)
    with pytest.raises(gm.InputError, match="other functions"):
        run(tmp_path, problems=[gm.Problem(lambda x: x[0] - rng.random(), 0, 1)])


@dataclass(frozen=True)
class Scripted(gm.Solver):
    """Samples once, then does the next thing in `script`."""

    script = []  # noqa: RUF012

    def search(self, search):
        search.evaluate(search.uniform(5))
        if self.script and (action := self.script.pop(0)):
            action()


def throw(error):
    def action():
        raise error

    return action


def test_a_run_that_raises_is_recorded_and_retried_on_request(tmp_path):
    Scripted.script[:] = [throw(KeyError("licence")), throw(SystemExit(3))]
    solvers = [Scripted(), "sca"]
    study = run(tmp_path, solvers=solvers)
    assert study.runs["error"].tolist() == ["KeyError: 'licence'", "SystemExit: 3", "", ""]
    assert study.runs["feasible"].tolist() == [False, False, True, True]
    assert run(tmp_path, solvers=solvers).runs.equals(study.runs)
    assert_same_runs(run(tmp_path, solvers=solvers, retry_failed=True), run(solvers=solvers))
    assert gm.load_study(tmp_path).runs["feasible"].all()


def test_an_interrupted_run_is_not_stored(tmp_path):
    Scripted.script[:] = [None, throw(KeyboardInterrupt())]
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, solvers=Scripted())
    assert gm.load_study(tmp_path).runs["run"].tolist() == [0]
    assert_same_runs(run(tmp_path, solvers=Scripted()), run(solvers=Scripted()))


def test_a_folder_in_use_is_refused(tmp_path):
    Scripted.script[:] = [lambda: run(tmp_path, solvers=Scripted())]
    errors = run(tmp_path, solvers=Scripted()).runs["error"].tolist()
    assert errors[0].startswith("Another process is running a study")
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 2


def test_other_versions_are_reported_and_kept(tmp_path, caplog):
    run(tmp_path)
    path = tmp_path / "study.json"
    path.write_text(path.read_text().replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'))
    assert run(tmp_path).versions["numpy"] == "1.0"
    assert "numpy 1.0" in caplog.text
    assert json.loads(path.read_text())["resumed_with"][0]["numpy"] == np.__version__


def test_a_study_stored_in_format_1_reads_and_resumes(tmp_path):
    stored = gm.load_study(STORED)
    assert (stored.missing, stored.solvers) == (1, ["a", "b"])
    assert stored.runs["objective"].tolist() == pytest.approx([0.12520208, 0.48438564, 1.38933])
    resumed = run(shutil.copytree(STORED, tmp_path / "copy"))
    assert resumed.runs[:3].equals(stored.runs)
    assert run().runs["seed"][:3].equals(stored.runs["seed"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "has no study.json"),
        ("{", "damaged"),
        ("[1]", "damaged"),
        ('{"format_version": 1}', "damaged"),
        ('{"format_version": 2}', "newer gridmeta"),
    ],
)
def test_a_foreign_folder_is_neither_read_nor_overwritten(tmp_path, content, message):
    (tmp_path / "runs.jsonl").write_text("precious")
    if content:
        (tmp_path / "study.json").write_text(content)
    for use in (gm.load_study, run):
        with pytest.raises(gm.InputError, match=message):
            use(tmp_path)
    assert (tmp_path / "runs.jsonl").read_text() == "precious"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problems": []}, "no problems"),
        ({"problems": ["sphree"]}, "'sphere'"),
        ({"problems": ["ieee3"]}, "'ieee30'"),
        ({"problems": [3]}, "Problem"),
        ({"problems": {"a\nb": bowl()}}, "one line"),
        ({"solvers": ["qsac"]}, "'qsca'"),
        ({"solvers": ["sca", "sca"]}, "Two solvers"),
        ({"runs": 0}, "runs is 0"),
        ({"runs": 10**9}, "limit"),
        ({"max_evals": {"bowel": 5}}, "'bowl'"),
        ({"best_known": {"bowl": "low"}}, "finite number"),
        ({"workers": 0}, "workers is 0"),
        ({"worker": 2}, "'workers'"),
        ({"executor": "dask"}, "Dask client"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(tmp_path, changes, message):
    with pytest.raises(gm.InputError, match=message):
        run(tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()
