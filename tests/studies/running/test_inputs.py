"""The arguments of `compare`: labels, budgets, best known values and bad input."""

import numpy as np
import pytest

import gridmeta as gm
from gridmeta.solvers import QSCA
from study_samples import bowl, small_study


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
        small_study(tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()
