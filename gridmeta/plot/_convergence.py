"""The course of a search as a picture."""

from typing import Any

import numpy as np

from .._core.result import Result
from ._axes import new_axes, plain_text, suits_log_scale

# A Problem's default tolerance. A Result does not keep its own.
_FEASIBLE_VIOLATION = 1e-6


def convergence(*results: Result) -> Any:
    """Draw the best objective against evaluations; dotted while no point is feasible.

    The axis is logarithmic if no objective is negative and they span more than three decades.

    Parameters
    ----------
    *results : Result
        One or more runs, usually of one problem. The legend names their solvers.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("welded_beam")
    >>> results = [gm.solve(problem, name, seed=1, max_evals=600) for name in ("qsca", "lshade")]
    >>> figure = gm.plot.convergence(*results)
    """
    axes = new_axes(results, "evaluations", "objective")
    end_markers = [_draw_run(axes, result) for result in results]
    objectives = np.concatenate([result.history["objective"] for result in results])
    if suits_log_scale(objectives):
        axes.set_yscale("log")
    solver_names = [plain_text(result.solver) for result in results]
    axes.legend(end_markers, solver_names, frameon=False)
    return axes.figure


def _draw_run(axes: Any, result: Result) -> Any:
    """Draw one history dotted, and its feasible part solid on top. Return the marker at its end."""
    history = result.history
    (dotted,) = axes.step(history["evaluations"], history["objective"], ":", where="post")
    colour = dotted.get_color()
    feasible = history[history["max_violation"] <= _FEASIBLE_VIOLATION]
    axes.step(feasible["evaluations"], feasible["objective"], where="post", color=colour)
    (end_marker,) = axes.plot(history["evaluations"].iloc[-1], result.objective, "o", color=colour)
    return end_marker
