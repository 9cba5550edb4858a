"""Sparse Newton steps on a system of equations, too large for dense ones."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Float
from .local_runs import LocalRuns

_MOST_STEPS = 100
# A step is halved until the residuals fall. One that must be shorter than this share has stalled.
_SHORTEST_SHARE = 1e-6
# Near a root each step at least halves the residuals, so one that does not has reached their rounding.
_LEAST_PROGRESS_AT_ROOT = 0.5
# Makes a singular or non-square Jacobian solvable. Its rows have unit length, so this is a share of their size.
_DAMPING = 1e-10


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
        # Scaled by its slopes, a residual is a distance, whatever the equation's unit.
        lengths = np.sqrt((slopes * slopes).sum(axis=1))
        weights = 1 / np.where(lengths > 0, lengths, 1.0)
        residuals = weights * rows[is_equality]
        step = np.zeros_like(x)
        step[is_free] = _newton_step(sparse.csc_array(sparse.diags_array(weights) @ slopes), residuals)

        is_near_root = np.abs(rows[is_equality]).max() <= stage.problem.tolerance
        share = 1.0
        while True:
            trial = np.clip(x + share * step, *runs.limits)
            rows, jacobian = runs.nlp.rows_at(trial)
            progress = np.linalg.norm(weights * rows[is_equality]) / np.linalg.norm(residuals)
            if progress < 1:
                break
            share /= 2
            if share < _SHORTEST_SHARE or not residuals.any():
                return x, steps
        x = trial
        if is_near_root and share == 1 and progress > _LEAST_PROGRESS_AT_ROOT:
            return x, steps + 1
    return x, _MOST_STEPS


def _newton_step(jacobian: sparse.csc_array, residuals: Float) -> Float:
    """Return the step that zeroes the linearised residuals; failing that, the shortest one that minimises them."""
    equation_count, variable_count = jacobian.shape
    if equation_count == variable_count:
        try:
            return np.asarray(splu(jacobian).solve(-residuals))
        except RuntimeError:  # singular
            pass
    # With r the residuals that remain:  J step - r = -residuals  and  damping^2 step + J' r = 0.
    blocks = [
        [_DAMPING * sparse.eye_array(variable_count), jacobian.T],
        [jacobian, -_DAMPING * sparse.eye_array(equation_count)],
    ]
    right_side = np.append(np.zeros(variable_count), -residuals)
    try:
        return np.asarray(splu(sparse.block_array(blocks, format="csc")).solve(right_side)[:variable_count])
    except RuntimeError:
        return np.zeros(variable_count)
