"""Dropping trivial rows keeps a linear program's optimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from gridmeta._programs.linear import LinearProgram
from gridmeta._programs.presolve import without_trivial_rows


def optimum(program):
    rows = (
        [LinearConstraint(program.matrix, program.row_low, program.row_high)] if len(program.row_low) else []
    )
    return milp(program.cost, constraints=rows, bounds=Bounds(program.low, program.high)).fun


@settings(max_examples=150, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10_000))
def test_the_optimum_stays_and_no_row_has_a_single_free_variable(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (5, 6)) * (rng.random((5, 6)) < 0.4)
    low = rng.integers(-2, 1, 6).astype(float)
    high = low + rng.integers(0, 3, 6)
    inside = matrix @ rng.integers(low, high + 1)
    row_low = inside - rng.choice([-1, 0, 0, 1, np.inf], 5, p=[0.04, 0.24, 0.24, 0.24, 0.24])
    row_high = np.maximum(row_low, inside + rng.choice([0, 1, np.inf], 5))
    program = LinearProgram(
        rng.normal(size=6),
        sparse.csr_array(matrix, dtype=float),
        row_low,
        row_high,
        low,
        high,
        np.zeros(6, bool),
    )
    presolved = without_trivial_rows(program)
    if presolved is None or optimum(presolved) is None:
        assert optimum(program) is None
        return
    assert optimum(presolved) == pytest.approx(optimum(program))
    assert (((presolved.matrix.toarray() != 0) & (presolved.low < presolved.high)).sum(axis=1) > 1).all()
