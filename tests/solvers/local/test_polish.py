"""The polish after a named solver."""

import numpy as np
import pytest

import gridmeta as gm


def test_polish_finishes_what_a_named_solver_left():
    vessel = gm.benchmarks.get("pressure_vessel")
    result = gm.solve(vessel, "sca", seed=0, max_evals=6_000, polish=True)
    assert result.stages.stage.tolist() == ["sca", "polish"]
    assert result.stages.objective[0] > 5900
    assert result.objective == pytest.approx(5885.33277, rel=1e-8)


def test_polish_moves_integers():
    mixed = gm.Problem(
        lambda x: ((x - [412.3, -77.8, 0.25]) ** 2).sum(axis=1),
        [-900] * 3,
        900,
        integer=[0, 1],
        vectorized=True,
    )
    result = gm.solve(mixed, "sca", seed=0, max_evals=6_000, polish=True)
    np.testing.assert_allclose(result.x, [412, -78, 0.25], atol=1e-6)
