"""The classic functions against their known optima, in place and shifted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from benchmark_samples import sample
from gridmeta.benchmarks import best_known, get
from gridmeta.benchmarks._functions.entries import CLASSIC, TURGUT

FUNCTIONS = {name: entry for name, entry in (CLASSIC | TURGUT).items() if name != "quartic"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_local_search_from_the_optimum_ends_at_the_best_known_value(name):
    problem = get(name, dimension=3 if FUNCTIONS[name].dimensions else None)
    start = np.full(problem.dimension, FUNCTIONS[name].optimum)
    found = minimize(lambda x: problem.evaluate(x).objective[0], start, method="Nelder-Mead", tol=1e-10)
    assert found.fun == pytest.approx(best_known(name, problem.dimension), rel=1e-11, abs=1e-13)


@given(st.sampled_from(sorted(FUNCTIONS)), st.integers(0, 1000))
def test_shift_keeps_the_box_and_opens_no_better_point(name, seed):
    dimension = 2 if FUNCTIONS[name].dimensions else None
    plain, shifted = get(name, dimension=dimension), get(name, dimension=dimension, shift=seed)
    best, moved = best_known(name, dimension), FUNCTIONS[name].optimum + shifted._offset
    assert_array_equal([plain.lower, plain.upper], [shifted.lower, shifted.upper])
    assert ((shifted.lower < moved) & (moved < shifted.upper)).all()
    assert shifted.evaluate(moved).objective[0] == pytest.approx(best, abs=1e-6)
    assert shifted.evaluate(sample(shifted, 2000)).objective.min() >= best


@pytest.mark.parametrize("seed", range(8))
def test_shifted_schwefel_has_no_deeper_valley(seed):
    values = get("schwefel", dimension=1, shift=seed).evaluate(np.linspace(-500, 500, 20_001)[:, None])
    assert values.objective.min() == pytest.approx(best_known("schwefel", 1), abs=1e-3)


def test_quartic_noise_is_uniform():
    problem = get("quartic", dimension=2)
    noise = problem.evaluate(sample(problem, 4000) * 1e-6).objective
    assert_allclose(np.quantile(noise, [0, 0.25, 0.5, 0.75, 1]), [0, 0.25, 0.5, 0.75, 1], atol=0.03)
