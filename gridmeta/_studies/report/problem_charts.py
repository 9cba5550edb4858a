"""From one problem's runs to its two charts: the errors over the evaluations, and at the end."""

import numpy as np
import pandas as pd

from ..._core.arrays import Float, Int
from . import charts
from .markup import side_by_side

# The points of a curve. Fewer would show as corners; more enlarge the page, and a record keeps only 100.
_MOMENTS = 80


def problem_charts(
    problem: pd.Series, scores: pd.DataFrame, history: pd.DataFrame, solvers: list[str]
) -> str:
    """Draw the charts from the problem's rows of `Study.problems`, `score_runs` and `Study.history`."""
    # A logarithmic axis needs a reference that no run is below.
    reference_cost = min(scores["target"].iloc[0], scores["cost"].min())
    sign = -1.0 if problem["maximize"] else 1.0
    if problem["system"]:
        title = "residual norm"
    elif reference_cost == sign * problem["best_known"]:
        title = "distance from the best known value"
    else:
        title = "distance from the best found value"

    counts = problem["system"] | (history["max_violation"] <= problem["tolerance"])
    error = (sign * history["objective"] - reference_cost).clip(lower=0)
    history = history.assign(error=error.where(counts).fillna(np.inf))
    moments = np.linspace(history["evaluations"].min(), scores["evaluations"].max(), _MOMENTS)

    errors_over_time = {}
    final_errors = {}
    for solver in solvers:
        runs = scores[scores["solver"] == solver]
        own_history = history[history["solver"] == solver]
        errors_over_time[solver] = _errors_at(moments, own_history, runs["run"].to_numpy())
        final_errors[solver] = runs["cost"].dropna().to_numpy() - reference_cost

    convergence = charts.convergence(moments, errors_over_time, title)
    return side_by_side(convergence, charts.box_plots(final_errors, title))


def _errors_at(moments: Float, history: pd.DataFrame, run_numbers: Int) -> Float:
    """Return errors of shape (runs, moments): infinite before a run's first row, and level after its last."""
    run_of_row = history["run"].to_numpy()
    evaluations = history["evaluations"].to_numpy()
    error = history["error"].to_numpy()

    errors = np.empty((len(run_numbers), len(moments)))
    for position, run in enumerate(run_numbers):
        is_own = run_of_row == run
        rows_so_far = np.searchsorted(evaluations[is_own], moments, side="right")
        error_after_rows = np.append(np.inf, error[is_own])
        errors[position] = error_after_rows[rows_so_far]
    return errors
