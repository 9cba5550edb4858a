import json
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridmeta as gm
from gridmeta._core.files import write_atomically
from gridmeta._core.tables import write_csv


def sphere(**options):
    return gm.Problem(lambda x: ((x - 1) ** 2).sum(axis=1), [-5] * 3, 5, vectorized=True, **options)


def fixed_points(*points):
    return lambda search: search.evaluate(np.array(points, dtype=float))


@given(st.integers(1, 200))
def test_the_budget_is_spent_exactly(budget):
    seen = []
    problem = gm.Problem(lambda x: seen.append(x) or x.sum(), [0, 0], [1, 1])
    result = gm.solve(problem, "qsca", seed=0, max_evals=budget)
    assert result.evaluations == len(seen) == budget == result.history.evaluations.iloc[-1]
    assert result.objective == min(x.sum() for x in seen) and result.stop == "budget"
    assert result.history.objective.is_monotonic_decreasing


@pytest.mark.parametrize("handling", ["penalty", "feasibility", 10.0])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_undefined_values_never_win(bad, handling):
    problem = gm.Problem(
        lambda x: bad if x[0] == 0 else -x[0],
        0,
        [3],
        inequalities=lambda x: np.nan if x[0] == 3 else x[0] - 1,
    )
    result = gm.solve(problem, fixed_points([0], [3], [2]), constraint_handling=handling)
    assert result.x.tolist() == [2] and not result.feasible
    assert result.violations.values.tolist() == [["inequality[0]", 1, 0, 1]]


def test_a_problem_that_is_undefined_everywhere_says_so():
    result = gm.solve(gm.Problem(lambda x: np.nan, [0], [1]), "sca", max_evals=60)
    assert not result.feasible and "undefined at every point" in result.notes[0]


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("handling", ["penalty", "feasibility"])
def test_constraints_hold_whatever_the_objectives_scale(handling, scale):
    problem = gm.Problem(
        lambda x: scale * x.sum(axis=1), [-2, -2], 2, lambda x: (x**2).sum(axis=1) - 1, vectorized=True
    )
    result = gm.solve(problem, "lshade", seed=1, max_evals=4000, constraint_handling=handling)
    assert result.feasible and result.objective / scale == pytest.approx(-np.sqrt(2), abs=1e-4)


def test_a_users_weight_is_what_solvers_see():
    seen = []
    problem = gm.Problem(lambda x: x[0], [0], [9], lambda x: x[0] - 1, lambda x: x[0] - 5)
    gm.solve(problem, lambda search: seen.extend(search.evaluate(np.array([[3.0]]))), constraint_handling=10)
    assert seen == [3 + 10 * (2 + 2)]


def test_maximising_reports_the_objective_as_given():
    result = gm.solve(gm.Problem(lambda x: x[0], [0], [9], maximize=True), fixed_points([2], [7]))
    assert result.objective == 7


@pytest.mark.parametrize("integer", [[2], [False, False, True], [0, 0, 1]])
def test_integers_are_given_as_positions_or_a_mask(integer):
    assert gm.solve(sphere(integer=integer), fixed_points([0.4, 0.4, 0.6])).x.tolist() == [0.4, 0.4, 1]


def test_a_callback_sees_progress_and_can_stop():
    seen = []
    result = gm.solve(sphere(), "sca", callback=lambda state: seen.append(state) or state.evaluations >= 90)
    assert (result.stop, [state.evaluations for state in seen]) == ("callback", [30, 60, 90])
    assert seen[-1].objective == result.objective


def test_the_time_limit_ends_the_search():
    slow = gm.Problem(lambda x: time.sleep(0.01) or x[:, 0], [0], [1], vectorized=True)
    assert gm.solve(slow, "sca", time_limit=0.02).stop == "time_limit"


def test_ctrl_c_yields_the_best_point_so_far():
    values = []

    def objective(x):
        if len(values) == 100:
            raise KeyboardInterrupt
        values.append(x[0])
        return x[0]

    result = gm.solve(gm.Problem(objective, [0], [1]), "qsca", seed=1)
    assert (result.stop, result.objective) == ("interrupted", min(values[:90]))


def test_a_drawn_seed_repeats_the_run():
    first = gm.solve(sphere(), "qsca", max_evals=200)
    assert gm.solve(sphere(), "qsca", max_evals=200, seed=first.seed).objective == first.objective


def test_only_a_requested_progress_bar_prints(capsys):
    gm.solve(sphere(), max_evals=300)
    assert capsys.readouterr() == ("", "")
    gm.solve(sphere(), max_evals=300, progress=True)
    out, err = capsys.readouterr()
    assert not out and "evals" in err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gm.Problem(sum, [0, 2], [1, 1]), r"x\[1\] have a lower bound above the upper"),
        (lambda: gm.Problem(sum, [0, -np.inf], [1, 1]), "no finite bounds"),
        (lambda: gm.Problem(sum, [0, 0], [1, 1, 1]), "lower has 2 entries and upper 3"),
        (lambda: gm.Problem(sum, [0.2], [0.8], integer=True), "no whole number"),
        (lambda: gm.Problem(sum, [0], [1], integer=[4]), "positions from 0 to 0"),
        (lambda: gm.Problem(sum, [0], [1], vectorised=True), "Did you mean 'vectorized'"),
        (lambda: gm.Problem(3, [0], [1]), "Give a function"),
        (lambda: gm.solve(gm.Problem(lambda x: 1 / 0, [0], [1])), "raised ZeroDivisionError.* at x = "),
        (lambda: gm.solve(gm.Problem(lambda x: None, [0], [1])), "returned None"),
        (lambda: gm.solve(gm.Problem(lambda x: x, [0, 0], 1)), "returned 2 values for each point"),
        (lambda: gm.solve(gm.Problem(np.sum, [0, 0], 1, vectorized=True)), "one row per point"),
        (lambda: gm.solve(sphere(), max_evals=0), "max_evals is 0"),
        (lambda: gm.solve(sphere(), seed=1.5), "seed is 1.5"),
        (lambda: gm.solve(sphere(), time_limit=-1), "time_limit is -1"),
        (lambda: gm.solve(sphere(), max_eval=5), "Did you mean 'max_evals'"),
        (lambda: gm.solve(sphere(), constraint_handling="penalti"), "Did you mean 'penalty'"),
    ],
)
def test_bad_input_names_the_remedy(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()


def test_results_print_names_as_text():
    result = gm.solve(sphere(name="<b>&", names=["<i>", "b", "c"]), "sca", max_evals=30)
    assert "<b>&: feasible" in repr(result)
    assert "&lt;b&gt;&amp;" in result._repr_html_() and "<i>" not in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["x"] == result.x.tolist()


def test_csv_cells_cannot_become_formulas(tmp_path):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=name": ["=1+1", "ok"], "value": [-1.0, 2.0]}))
    assert (tmp_path / "t.csv").read_text() == "'=name,value\n'=1+1,-1.0\nok,2.0\n"


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(gm.InputError, match="Cannot write"):
        write_atomically(tmp_path / "taken", "text")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
