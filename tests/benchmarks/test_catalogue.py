"""From names to Problems: groups, dimensions, shifts and refusals."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from benchmark_samples import sample
from gridmeta.benchmarks import best_known, get, names
from gridmeta.benchmarks._catalogue import best_known_of


def test_groups_have_the_papers_sizes():
    groups = ["systems", "designs", "classic", "turgut", "cec2014", "cec2017", "cec2018", "lsgo2013"]
    assert [len(names(group)) for group in groups] == [12, 14, 23, 6, 30, 30, 29, 15]
    assert set(names()) == {name for group in groups[:4] for name in names(group)}


@pytest.mark.parametrize("name", ["brown", "bearing", "gearbox"])
def test_shift_moves_the_box_of_a_system_or_design(name):
    plain, shifted = get(name), get(name, shift=True)
    offset, x = shifted.lower - plain.lower, sample(plain, 5)
    assert np.abs(offset).max() > 0.1
    assert_array_equal(offset[plain.integer] % 1, 0)
    assert_allclose(shifted.evaluate(x + offset).objective, plain.evaluate(x).objective)


@pytest.mark.parametrize("name", names())
def test_a_pickled_copy_gives_each_point_what_the_population_gets(name):
    problem = get(name, shift=3)
    copy, x = cloudpickle.loads(cloudpickle.dumps(problem)), sample(problem, 4)
    before, whole = x.copy(), problem.evaluate_population(x)
    assert_array_equal(x, before)
    for i, point in enumerate(x):
        for part, single in zip(whole, copy.evaluate(point), strict=True):
            assert part is single is None or np.allclose(part[i], single[0], rtol=1e-10)
    assert best_known_of(copy) == best_known(name)


def test_name_tells_dimension_and_shift_and_leads_back():
    problem = get("F8", dimension=10, shift=7)
    assert problem.name == "schwefel_10d_shift7"
    x = sample(problem, 3)
    assert_array_equal(get(problem.name).evaluate(x).objective, problem.evaluate(x).objective)
    assert best_known(problem.name) == best_known_of(problem) == pytest.approx(-4189.82887)
    assert best_known_of(gm.Problem(sum, [0], [1], name="sphere")) is None


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rastrign", {}, "Did you mean 'rastrigin'"),
        ("brown", {"dimension": 4}, "Choose from: 5"),
        ("rosenbrock", {"dimension": 1}, "2 to 100,000"),
        ("sphere", {"dimension": 2.5}, "whole number"),
        ("sphere_0d", {}, "dimension 0"),
        ("sphere_5d", {"dimension": 6}, "only one"),
        ("sphere", {"shift": -1}, "whole number"),
        ("sphere", {"dim": 3}, "Did you mean 'dimension'"),
        ("cec2017_f5", {"dimension": 7}, "10, 30, 50, 100"),
        ("cec2017_f5", {"shift": True}, "shifted already"),
        ("cec2018_f2", {}, "Unknown benchmark"),
    ],
)
def test_bad_request_is_refused(name, options, message):
    with pytest.raises(gm.InputError, match=message):
        get(name, **options)


def test_benchmarks_load_no_heavy_package():
    code = "import sys, gridmeta; gridmeta.benchmarks.get('brown'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "pandapower", "numba", "minionpy"} & set(loaded.split())
