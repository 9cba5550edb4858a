"""Half-finished studies that the first release stored. Never write their folders anew with later code."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pandas.testing import assert_frame_equal

import gridmeta as gm
from study_samples import without_seconds

DATA = Path(__file__).parents[2] / "data"
NOISE = np.random.default_rng(0)


def plant_model():
    model = pyo.ConcreteModel()
    model.output = pyo.Var(bounds=(0, 4), initialize=1)
    model.units = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    model.profit = pyo.Objective(expr=5 - (model.output - 3) ** 2 - 0.3 * model.units, sense=pyo.maximize)
    model.capacity = pyo.Constraint(expr=model.output**2 <= 3 * model.units)
    return model


def study_of_every_kind(out=None):
    problems = {
        "system": "robot_kinematics",
        "design": "pressure_vessel",
        "model": plant_model(),
        "dispatch": gm.cases.ieee30(),
        "schedule": gm.schedule_problem(gm.cases.microgrid(), gm.cases.microgrid_profiles()),
    }
    solvers = ["sca", gm.solvers.QSCA(population=10)]
    return gm.compare(problems, solvers, runs=2, max_evals=90, seed=3, out=out)


def noisy_slope(x):
    # A study knows this function by its code, so an edit makes it another problem.
    return x[0] + NOISE.random()


def study_with_noise(out=None):
    problems = {"quartic": "quartic", "slope": gm.Problem(noisy_slope, 0, 1)}
    return gm.compare(problems, "sca", runs=2, max_evals=60, out=out)


def first_runs(study):
    return study.runs[study.runs["run"] == 0].reset_index(drop=True)


def test_a_released_study_of_every_kind_opens_and_resumes(tmp_path):
    folder = shutil.copytree(DATA / "study_of_every_kind", tmp_path / "study")
    stored_lines = (folder / "runs.jsonl").read_bytes()
    stored = gm.load_study(folder)
    assert list(stored.problems.index) == ["system", "design", "model", "dispatch", "schedule"]
    assert stored.solvers == ["sca", "qsca(population=10)"]
    assert (len(stored.runs), stored.missing) == (10, 10)

    resumed = study_of_every_kind(folder)
    assert resumed.missing == 0
    assert (folder / "runs.jsonl").read_bytes().startswith(stored_lines)
    assert_frame_equal(first_runs(resumed), stored.runs, check_exact=True)

    # Not to the last bit, because the stored runs may come from another processor.
    fresh = study_of_every_kind()
    assert_frame_equal(without_seconds(resumed), without_seconds(fresh), rtol=1e-7)
    assert resumed.runs["seed"].equals(fresh.runs["seed"])
    assert_frame_equal(resumed.history, fresh.history, rtol=1e-7)
    for key, point in fresh.points.items():
        np.testing.assert_allclose(resumed.points[key], point, rtol=1e-7, atol=1e-9)

    # The new records have the stored ones' fields, in the same order.
    records = [json.loads(line) for line in (folder / "runs.jsonl").read_text().splitlines()]
    optional = ("settings", "broken_limits")
    assert len({tuple(key for key in record if key not in optional) for record in records}) == 1


def test_a_released_study_of_noisy_problems_resumes(tmp_path):
    folder = shutil.copytree(DATA / "study_with_noise", tmp_path / "study")
    stored = gm.load_study(folder)
    resumed = study_with_noise(folder)
    assert (stored.missing, resumed.missing) == (2, 0)
    assert_frame_equal(first_runs(resumed), stored.runs, check_exact=True)
