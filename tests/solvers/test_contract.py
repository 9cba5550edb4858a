"""What every solver promises, built in or adapted."""

import importlib.util
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import gridmeta as gm

NAMES = ["auto", "qsca", "cssa", "lqpso", "qana", "qio", "sca", "ssa", "qpso", "lshade", "cmaes", "scipy:de"]
NEEDS_MEALPY = pytest.mark.skipif(not importlib.util.find_spec("mealpy"), reason="mealpy is not installed")
pytestmark = pytest.mark.parametrize(
    "solver", [*NAMES, pytest.param("mealpy:OriginalGWO", marks=NEEDS_MEALPY)]
)
CENTRE = np.array([3.1, -2.4, 1.7])


def bowl(x):
    return ((x - CENTRE[: x.shape[1]]) ** 2).sum(axis=1)


def watched(function=bowl, lower=(-5, -5, -5), upper=(5, 5, 5), **keywords):
    """Return a problem, and the list of the populations that it was asked for."""
    seen = []

    def objective(x):
        seen.append(x.copy())
        return function(x)

    return gm.Problem(objective, lower, upper, vectorized=True, **keywords), seen


def test_same_seed_gives_same_points_and_another_seed_others(solver):
    def points(seed):
        problem, seen = watched()
        gm.solve(problem, solver, seed=seed, max_evals=450)
        return np.vstack(seen)

    first = points(7)
    assert_array_equal(first, points(7))
    assert not np.array_equal(first, points(8))


@settings(max_examples=8)
@given(budget=st.integers(1, 450))
def test_budget_is_counted_and_never_exceeded(solver, budget):
    problem, seen = watched()
    result = gm.solve(problem, solver, seed=0, max_evals=budget)
    assert result.evaluations == sum(map(len, seen)) <= budget
    assert result.objective == bowl(np.vstack(seen)).min()
    assert solver == "auto" or (result.evaluations, result.stop) == (budget, "budget")


def test_bounds_integers_and_fixed_variables_hold_at_every_point(solver):
    lower, upper = [-1, -4, 0.25], [2, 7, 0.25]
    problem, seen = watched(bowl, lower, upper, integer=[False, True, False])
    result = gm.solve(problem, solver, seed=1, max_evals=1500)
    points = np.vstack(seen)
    assert (points >= lower).all()
    assert (points <= upper).all()
    assert_array_equal(points[:, 1], np.rint(points[:, 1]))
    assert result.x == pytest.approx([2, -2, 0.25], abs=0.05)


def test_all_variables_fixed(solver):
    result = gm.solve(watched(bowl, [1, 2], [1, 2])[0], solver, seed=1)
    assert (result.x.tolist(), result.evaluations) == ([1, 2], 1)


def test_one_dimension(solver):
    result = gm.solve(watched(bowl, [-5], [5])[0], solver, seed=2, max_evals=1200)
    assert result.x == pytest.approx([3.1], abs=0.02)


@pytest.mark.parametrize("undefined", [np.nan, np.inf, -np.inf])
def test_undefined_region_is_left_behind(solver, undefined):
    problem, seen = watched(lambda x: np.where(x[:, 0] < 1.5, undefined, bowl(x)), [-5, -5], [5, 5])
    result = gm.solve(problem, solver, seed=3, max_evals=1500)
    assert np.isfinite(np.vstack(seen)).all()
    assert 0 <= result.objective < 0.1


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_flat_function_ends(solver, value):
    result = gm.solve(watched(lambda x: np.full(len(x), value))[0], solver, seed=3, max_evals=500)
    assert result.feasible == (value == 0)


def test_shifted_optimum_is_approached_far_better_than_by_chance(solver):
    problem, _ = watched(bowl, [-20] * 3, [20] * 3)
    # 6,000 random points come to about 2.
    assert gm.solve(problem, solver, seed=4, max_evals=6000).objective < (0.5 if solver == "sca" else 0.02)


@pytest.mark.parametrize("handling", ["penalty", "feasibility"])
def test_maximum_under_a_constraint(solver, handling):
    problem, _ = watched(
        lambda x: x.sum(axis=1),
        [-2, -2],
        [2, 2],
        inequalities=lambda x: (x**2).sum(axis=1) - 1,
        maximize=True,
    )
    result = gm.solve(problem, solver, seed=5, max_evals=1500, constraint_handling=handling)
    assert result.feasible
    assert result.objective == pytest.approx(np.sqrt(2), abs=0.06)


def test_error_in_the_objective_reaches_the_user(solver):
    with pytest.raises(gm.InputError, match=r"^The objective raised ZeroDivisionError"):
        gm.solve(watched(lambda x: 1 / 0)[0], solver, seed=0, max_evals=100)


def test_leaves_no_output_files_or_global_state(solver, tmp_path, monkeypatch, capfd, recwarn):
    monkeypatch.chdir(tmp_path)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    result = gm.solve(watched()[0], solver, seed=6, max_evals=500)
    assert result.solver == solver
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert (*capfd.readouterr(), list(tmp_path.iterdir()), recwarn.list) == ("", "", [], [])
