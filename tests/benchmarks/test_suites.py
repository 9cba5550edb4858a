"""The adapters of the CEC suites."""

import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gridmeta as gm
from benchmark_samples import sample
from gridmeta.benchmarks import get
from gridmeta.benchmarks._catalogue import best_known_of


def test_cec_keeps_its_numbering_and_checks_shapes():
    minionpy = pytest.importorskip("minionpy")
    problem = cloudpickle.loads(cloudpickle.dumps(get("cec2018_f5", dimension=10)))
    x = sample(problem, 3)
    assert_array_equal(problem.evaluate(x).objective, minionpy.CEC2017Functions(5, 10)(x))
    assert best_known_of(problem) == 500
    with pytest.raises(gm.InputError, match="shape"):
        get("cec2014_f1").evaluate(x)


def test_cec2022_has_its_own_dimensions_and_optima():
    minionpy = pytest.importorskip("minionpy")
    for number, name in enumerate(gm.benchmarks.names("cec2022"), start=1):
        problem = get(name, dimension=20)
        function = minionpy.CEC2022Functions(number, 20)
        assert_array_equal(problem.evaluate(sample(problem, 2)).objective, function(sample(problem, 2)))
        assert best_known_of(problem) == function.get_f_opt()
    with pytest.raises(gm.InputError, match="10"):
        get("cec2022_f1", dimension=30)


def test_large_scale_functions_keep_apart_and_write_nothing(tmp_path, monkeypatch):
    package = pytest.importorskip("cec2013lsgo")
    monkeypatch.chdir(tmp_path)
    data = Path(package.__file__).with_name("cdatafiles")
    first, twelfth = get("lsgo2013_f1"), get("lsgo2013_f12")
    for _ in range(2):
        assert first.evaluate(np.loadtxt(data / "F1-xopt.txt")).objective[0] < 1e-8
        assert twelfth.evaluate(np.loadtxt(data / "F12-xopt.txt") + 1).objective[0] < 1e-8
    assert get("lsgo2013_f13").evaluate(np.loadtxt(data / "F13-xopt.txt")).objective[0] < 1e-8
    for _ in range(125):  # the package writes its first record at 120,000 evaluations
        twelfth.evaluate(np.zeros((1000, 1000)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("module", "name", "remedy"),
    [("minionpy", "cec2017_f1", r"\[cec\]"), ("cec2013lsgo.cec2013", "lsgo2013_f1", "no-build-isolation")],
)
def test_missing_package_is_named(monkeypatch, module, name, remedy):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gm.InputError, match=remedy):
        get(name)
