"""Running a study in one process: seeds, runs that fail or are interrupted, and the folder's lock."""

from dataclasses import dataclass

import pytest

import gridmeta as gm
from study_samples import assert_same_runs, bowl, small_study


def test_a_run_is_the_solve_of_its_seed():
    study = small_study()
    assert study.runs["seed"].nunique() == 4
    row = study.runs.iloc[-1]
    result = gm.solve(bowl(), "sca", seed=row["seed"], max_evals=90)
    assert row[["problem", "solver", "run", "objective"]].tolist() == ["bowl", "b", 1, result.objective]
    assert study.points["bowl", "b", 1].tolist() == result.x.tolist()
    assert study.history.iloc[-1].tolist() == ["bowl", "b", 1, 90, result.objective, 0]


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
    study = small_study(tmp_path, solvers=solvers)
    assert study.runs["error"].tolist() == ["KeyError: 'licence'", "SystemExit: 3", "", ""]
    assert study.runs["feasible"].tolist() == [False, False, True, True]
    assert small_study(tmp_path, solvers=solvers).runs.equals(study.runs)
    assert_same_runs(small_study(tmp_path, solvers=solvers, retry_failed=True), small_study(solvers=solvers))
    assert gm.load_study(tmp_path).runs["feasible"].all()


def test_an_interrupted_run_is_not_stored(tmp_path):
    Scripted.script[:] = [None, throw(KeyboardInterrupt())]
    with pytest.raises(KeyboardInterrupt):
        small_study(tmp_path, solvers=Scripted())
    assert gm.load_study(tmp_path).runs["run"].tolist() == [0]
    assert_same_runs(small_study(tmp_path, solvers=Scripted()), small_study(solvers=Scripted()))


def test_a_folder_in_use_is_refused(tmp_path):
    Scripted.script[:] = [lambda: small_study(tmp_path, solvers=Scripted())]
    errors = small_study(tmp_path, solvers=Scripted()).runs["error"].tolist()
    assert errors[0].startswith("Another process is running a study")
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 2
