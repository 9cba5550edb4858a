"""A Pareto front as a picture."""

from itertools import combinations
from typing import Any

from .._core.errors import InputError
from .._core.front import Front
from ._axes import axis_label, new_figure, plain_text, style_axes

_PANEL_INCHES = 4.0
_SINGLE_PANEL_WIDTH_INCHES = 6.0


def pareto(*fronts: Front) -> Any:
    """Draw the points of fronts, with a star on each one's best compromise.

    Three objectives are drawn as their three pairs.

    Parameters
    ----------
    *fronts : Front
        What `gridmeta.pareto` returned: one or more, of the same objectives. The legend names their solvers.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridmeta as gm
    >>> front = gm.pareto(gm.cases.ieee30(), solver="qsca", points=3, seed=1, max_evals=6000)
    >>> figure = gm.plot.pareto(front)
    """
    if not fronts or not all(isinstance(front, Front) for front in fronts):
        raise InputError("There is no front to draw. Give what gridmeta.pareto returned.")
    units = fronts[0].units
    if any(set(front.units) != set(units) for front in fronts):
        raise InputError("The fronts have different objectives. Draw each by itself.")

    pairs = list(combinations(units, 2))
    figure = new_figure(max(_PANEL_INCHES * len(pairs), _SINGLE_PANEL_WIDTH_INCHES), _PANEL_INCHES)
    figure.suptitle(plain_text(fronts[0].problem))
    panels = figure.subplots(1, len(pairs), squeeze=False)[0]
    for axes, (across, up) in zip(panels, pairs, strict=True):
        style_axes(axes, axis_label(across, units[across]), axis_label(up, units[up]))
        axes.ticklabel_format(useOffset=False)
        markers = [_draw_front(axes, front, across, up) for front in fronts]

    (star,) = panels[0].plot([], [], "*", markersize=14, markerfacecolor="none", color="black")
    names = [plain_text(front.solver) for front in fronts]
    panels[0].legend([*markers, star], [*names, "best compromise"], frameon=False)
    return figure


def _draw_front(axes: Any, front: Front, across: str, up: str) -> Any:
    """Draw two of a front's objectives, and return the points for the legend."""
    (points,) = axes.plot(front.table[across], front.table[up], "o", markersize=4)
    if front.results:
        best = front.table.iloc[front.memberships.argmax()]
        axes.plot(
            best[across], best[up], "*", markersize=14, color=points.get_color(), markeredgecolor="black"
        )
    return points
