"""The adapter of the mealpy library."""

import importlib.util
import sys

import pytest

import gridmeta as gm
from gridmeta.solvers import Mealpy

SPHERE = gm.benchmarks.get("sphere", dimension=2, shift=True)
needs_mealpy = pytest.mark.skipif(not importlib.util.find_spec("mealpy"), reason="mealpy is not installed")


def run(solver):
    return gm.solve(SPHERE, solver, seed=0, max_evals=200)


def test_missing_mealpy_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "mealpy", None)
    with pytest.raises(gm.InputError, match=r"pip install '\.\[mealpy\]'"):
        run("mealpy:OriginalWOA")


@needs_mealpy
@pytest.mark.parametrize("name", ["OriginalPSO", "woa", "OriginalABC", "JADE"])
def test_mealpy_schedule_fills_the_budget_and_repeats(name):
    solver = Mealpy(name, population=20)
    first, second = (gm.solve(SPHERE, solver, seed=1, max_evals=1000) for _ in range(2))
    assert first.objective == second.objective < 10
    assert first.evaluations > 950


@needs_mealpy
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["OriginalWAO"], "Did you mean"),
        (["OriginalPSO", 30, {"c3": 1}], "Unknown option 'c3'"),
        (["OriginalPSO", 30, {"c1": -1}], "failed inside mealpy.*c1"),
    ],
)
def test_bad_mealpy_setting_is_refused(arguments, message, capfd):
    with pytest.raises(gm.InputError, match=message):
        run(Mealpy(*arguments))
    assert capfd.readouterr() == ("", "")
