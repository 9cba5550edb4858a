"""The local methods one by one, against calculus and enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from gridmeta._core.job import as_job
from gridmeta._core.options import Options
from gridmeta._core.stage import Stage
from gridmeta._run.drive import start_run
from gridmeta.solvers._local.finite_differences import differentiate
from gridmeta.solvers._local.outer_approximation import OuterApproximation
from gridmeta.solvers._local.points import measure_one
from gridmeta.solvers._local.projection import EqualityProjection, project


def stage_on(problem):
    return Stage(start_run(as_job(problem), Options(seed=0)), 10_000)


def derivatives_at(stage, point, central):
    return differentiate(stage, point, np.arange(stage.dimension), np.ones(stage.dimension), central=central)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(a=st.floats(-2, 2), b=st.sampled_from([-2.0, 0.3, 2.0]), central=st.booleans())
def test_derivatives_match_calculus_also_on_a_bound(a, b, central):
    problem = gm.Problem(lambda x: np.sin(x[0]) * x[1], [-2, -2], 2, inequalities=lambda x: x[0] - x[1] ** 2)
    stage = stage_on(problem)
    derivatives = derivatives_at(stage, measure_one(stage, np.array([a, b])), central)
    np.testing.assert_allclose(derivatives.cost, [np.cos(a) * b, np.sin(a)], atol=1e-6)
    np.testing.assert_allclose(derivatives.constraints, [[1, -2 * b]], atol=1e-6)


def test_a_point_is_projected_onto_the_nearest_of_a_circle():
    stage = stage_on(gm.Problem(lambda x: x[0], [-2, -2], 2, equalities=lambda x: x @ x - 1))
    projected = project(stage, measure_one(stage, 1.001 * np.array([0.6, 0.8])))
    assert projected.violation < 1e-14
    np.testing.assert_allclose(projected.x, [0.6, 0.8], atol=1e-8)


def test_a_population_is_projected_onto_a_plane_without_evaluations():
    stage = stage_on(gm.Problem(lambda x: x[0], [0] * 4, 9, equalities=lambda x: x.sum() - 18, integer=[0]))
    projection = EqualityProjection(stage, measure_one(stage, np.full(4, 4.0)))
    x = stage.snap(stage.rng.uniform(3, 6, (20, 4)))
    integers = x[:, 0].copy()
    spent = stage.evaluations

    projection.move(stage, x)
    np.testing.assert_allclose(x.sum(axis=1), 18, atol=1e-7)
    np.testing.assert_array_equal(x[:, 0], integers)
    assert stage.evaluations == spent


@pytest.mark.parametrize("start", [0.0, 1.0], ids=["feasible", "infeasible"])
def test_outer_approximation_solves_a_knapsack_in_one_silent_proposal(start, capfd):
    values = np.array([6.0, 5, 8, 9, 6, 7, 3])
    weights = np.array([2.0, 3, 6, 7, 5, 9, 4])
    knapsack = gm.Problem(lambda x: -values @ x, [0] * 7, 1, lambda x: weights @ x - 17, integer=True)
    stage = stage_on(knapsack)
    point = measure_one(stage, np.full(7, start))
    model = OuterApproximation(stage)
    model.add(point, derivatives_at(stage, point, central=True))

    proposal = model.propose(point, radius=np.ones(7))
    choices = np.array(list(itertools.product([0, 1], repeat=7)))
    assert weights @ proposal <= 17
    assert values @ proposal == (choices[choices @ weights <= 17] @ values).max()
    assert capfd.readouterr() == ("", "")


def test_outer_approximation_lowers_a_violation_that_it_cannot_remove():
    stage = stage_on(gm.Problem(lambda x: x[0], [0], [50], inequalities=lambda x: 40 - x[0], integer=True))
    point = measure_one(stage, np.array([10.0]))
    model = OuterApproximation(stage)
    model.add(point, derivatives_at(stage, point, central=True))
    assert model.propose(point, radius=np.array([5.0])).tolist() == [15]
