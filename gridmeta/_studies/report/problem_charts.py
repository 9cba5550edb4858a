"""From one problem's runs to its two figures: the objective over the evaluations, and at the end."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Float, Int
from ...plot._axes import axis_label
from . import charts

# The points of a curve. Fewer would show as corners, and a record keeps only 100.
_MOMENTS = 100


def problem_charts(
    problem: pd.Series, scores: pd.DataFrame, history: pd.DataFrame, solvers: list[str]
) -> dict[str, Any]:
    """Draw the figures, by kind, from the problem's rows of `Study.problems`, `score_runs` and `Study.history`."""
    counts = problem["system"] | (history["max_violation"] <= problem["tolerance"])
    history = history.assign(objective=history["objective"].where(counts))
    moments = np.linspace(history["evaluations"].min(), scores["evaluations"].max(), _MOMENTS)

    over_time = {}
    final = {}
    for solver in solvers:
        runs = scores[scores["solver"] == solver]
        own_history = history[history["solver"] == solver]
        over_time[solver] = _objectives_at(moments, own_history, runs["run"].to_numpy())
        final[solver] = runs["value"].dropna().to_numpy()

    title = str(problem.name)
    quantity = axis_label("residual norm" if problem["system"] else "objective", problem["unit"])
    bound = problem["lower_bound"]
    return {
        "convergence": charts.convergence(moments, over_time, title, quantity, bound, problem["maximize"]),
        "box-plots": charts.box_plots(final, title, quantity, bound),
    }


def _objectives_at(moments: Float, history: pd.DataFrame, run_numbers: Int) -> Float:
    """Return shape (runs, moments): NaN before a run's first row, and level after its last."""
    run_of_row = history["run"].to_numpy()
    evaluations = history["evaluations"].to_numpy()
    objective = history["objective"].to_numpy()

    objectives = np.empty((len(run_numbers), len(moments)))
    for position, run in enumerate(run_numbers):
        is_own = run_of_row == run
        rows_so_far = np.searchsorted(evaluations[is_own], moments, side="right")
        objectives[position] = np.append(np.nan, objective[is_own])[rows_so_far]
    return objectives
