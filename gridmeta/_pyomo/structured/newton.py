"""Sparse Newton steps on a system of equations, too large for dense ones."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Float
from .local_runs import LocalRuns

_MOST_STEPS = 200
# The shares of Newton's step that are tried first, and then the dampings of Levenberg and Marquardt's steps, which
# turn towards the steepest descent. The Jacobian's rows have unit length, so a damping is a share of their size.
_SHARES = (1.0, 0.5, 0.25)
_DAMPINGS = (0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
_LEAST_DAMPING = 1e-10  # makes a singular or non-square Jacobian solvable
# Near a root each step at least halves the residuals, so one that does not has reached their rounding.
_LEAST_PROGRESS_AT_ROOT = 0.5


def newton(runs: LocalRuns, start: Float) -> tuple[Float, int]:
    """Drive the equalities to their rounding level, within the bounds. Return the last point and the steps.

    Integers are held. It goes on below the tolerance, which a finely discretised equation meets almost anywhere.
    """
    stage = runs.answer.stage
    is_equality = runs.structure.is_equality
    is_free = ~runs.structure.is_integer & (runs.limits.lower < runs.limits.upper)
    x = start
    rows, jacobian = runs.nlp.rows_at(x)
    for steps in range(_MOST_STEPS):
        slopes = sparse.csr_array(jacobian[:, is_free])[is_equality]
        if stage.seconds_left <= 0 or not (
            np.isfinite(slopes.data).all() and np.isfinite(rows[is_equality]).all()
        ):
            return x, steps
        # With each variable counted in its own size and each row scaled by its slopes, a residual is a distance.
        sizes = np.maximum(np.abs(x[is_free]), runs.nlp.units[is_free])
        slopes = slopes @ sparse.diags_array(sizes)
        lengths = np.sqrt((slopes * slopes).sum(axis=1))
        weights = 1 / np.where(lengths > 0, lengths, 1.0)
        residuals = weights * rows[is_equality]
        is_near_root = np.abs(rows[is_equality]).max() <= stage.problem.tolerance

        for step in _steps(sparse.csc_array(sparse.diags_array(weights) @ slopes), residuals):
            trial = x.copy()
            trial[is_free] += sizes * step
            trial = np.clip(trial, *runs.limits)
            rows, jacobian = runs.nlp.rows_at(trial)
            progress = np.linalg.norm(weights * rows[is_equality]) / np.linalg.norm(residuals)
            if progress < 1:
                break
        else:
            return x, steps
        x = trial
        if is_near_root and progress > _LEAST_PROGRESS_AT_ROOT:
            return x, steps + 1
    return x, _MOST_STEPS


def _steps(jacobian: sparse.csc_array, residuals: Float) -> Iterator[Float]:
    """Yield the steps to try, the boldest first."""
    equation_count, variable_count = jacobian.shape
    full_step = _solved(jacobian, -residuals) if equation_count == variable_count else None
    if full_step is None:
        full_step = _damped_step(jacobian, residuals, _LEAST_DAMPING)
    for share in _SHARES:
        yield share * full_step
    for damping in _DAMPINGS:
        yield _damped_step(jacobian, residuals, damping)


def _damped_step(jacobian: sparse.csc_array, residuals: Float, damping: float) -> Float:
    """Return the step s that minimises ``|J s + residuals|^2 + |damping s|^2``, without forming J'J."""
    equation_count, variable_count = jacobian.shape
    blocks = [
        [damping * sparse.eye_array(variable_count), jacobian.T],
        [jacobian, -damping * sparse.eye_array(equation_count)],
    ]
    solution = _solved(
        sparse.block_array(blocks, format="csc"), np.append(np.zeros(variable_count), -residuals)
    )
    return np.zeros(variable_count) if solution is None else solution[:variable_count]


def _solved(matrix: sparse.csc_array, right_side: Float) -> Float | None:
    try:
        return np.asarray(splu(matrix).solve(right_side))
    except RuntimeError:  # singular
        return None
