"""A folder resumes the same study, and refuses a different one."""

import numpy as np
import pytest

import gridmeta as gm
from gridmeta._studies.storage.probing import agree, checksum
from gridmeta.solvers import QSCA
from study_samples import bowl, small_study


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"runs": 1}, "runs is 2"),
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
    small_study(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(gm.InputError, match=f"different study.*{message}"):
        small_study(tmp_path, **changes)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_solver_with_other_code_is_refused(tmp_path):
    def sampler(search):
        return {"mine": type("Mine", (gm.Solver,), {"search": search})()}

    for _ in range(2):
        small_study(tmp_path, solvers=sampler(lambda self, search: search.evaluate(search.uniform(5))))
    with pytest.raises(gm.InputError, match="other code"):
        small_study(tmp_path, solvers=sampler(lambda self, search: search.evaluate(search.uniform(6))))


def test_a_function_that_closes_over_another_setting_is_refused(tmp_path):
    def sampler(count):
        return lambda search: search.evaluate(search.uniform(count))

    assert small_study(tmp_path, solvers=[sampler(5)]).runs.equals(
        small_study(tmp_path, solvers=[sampler(5)]).runs
    )
    with pytest.raises(gm.InputError, match="different study"):
        small_study(tmp_path, solvers=[sampler(6)])


def test_a_noisy_problem_resumes_and_is_known_by_its_code(tmp_path):
    rng = np.random.default_rng(0)
    noisy = gm.Problem(lambda x: x[0] + rng.random(), 0, 1)
    assert small_study(tmp_path, problems=[noisy]).runs.equals(small_study(tmp_path, problems=[noisy]).runs)
    with pytest.raises(gm.InputError, match="other functions"):
        small_study(tmp_path, problems=[gm.Problem(lambda x: x[0] - rng.random(), 0, 1)])


def test_another_processors_rounding_of_a_zero_is_no_difference():
    values = np.array([-0.1, -3.0, 0.0])
    assert agree(checksum(values), checksum(np.array([-0.1, -3.0, 3e-18])))
    assert not agree(checksum(values), checksum(np.array([-0.1, -3.0, 1e-8])))
    assert agree(0.1 + 0.2, 0.3)
