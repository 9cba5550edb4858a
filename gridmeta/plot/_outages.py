"""A picture of how each outage leaves the limits."""

from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.options import whole_number
from .._core.result import Result
from ._axes import BEYOND_LIMIT_COLOUR, LIMIT_COLOUR, WITHIN_LIMIT_COLOUR, new_axes, plain_text

# The chart grows with its bars, so that each label has room.
_MARGIN_INCHES = 1.7
_INCHES_PER_BAR = 0.22
_WIDTH_INCHES = 10
# The axis is linear up to this and logarithmic beyond, since a voltage is passed by far less than a flow.
_LINEAR_PU = 0.01
# The kinds of bar, with their colours.
_NOT_SECURE = "not secure"
_LISTED = "cuts buses off, so not part of n-1"
_SECURE = "secure"
_COLOURS = {_NOT_SECURE: BEYOND_LIMIT_COLOUR, _LISTED: LIMIT_COLOUR, _SECURE: WITHIN_LIMIT_COLOUR}


def outages(result: Result, most: int = 30) -> Any:
    """Draw the worst outages: by how much each passes its worst limit, or stays within its nearest.

    That limit is named at the right, with the load that is cut off. The bar of an outage whose power flow
    diverges is hatched.

    Parameters
    ----------
    result : Result
        A result of `check` or `dispatch` with outages.
    most : int, default 30
        How many outages to draw at most.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridmeta as gm
    >>> result = gm.check(gm.cases.ieee30(), outages=[("line", 0), ("gen", 1)])
    >>> figure = gm.plot.outages(result)
    >>> len(figure.axes[0].patches)
    2
    """
    table = getattr(result, "details", {}).get("outages")
    if table is None or not len(table):
        raise InputError("This result has no outages. Give one of check or dispatch with outages=.")
    shown = table.head(whole_number("most", most, 1))
    height_inches = _MARGIN_INCHES + _INCHES_PER_BAR * len(shown)
    axes = new_axes([result], "excess over the limit (p.u.)", "", height_inches)
    axes.figure.set_figwidth(_WIDTH_INCHES)
    if len(shown) < len(table):
        axes.set_title(f"{axes.get_title()}: the first {len(shown)} of {len(table)} outages")

    excess_pu = shown["violation"].fillna(0.0).to_numpy(float)
    diverges = np.isinf(excess_pu)
    excess_pu = np.where(diverges, 2 * excess_pu[~diverges].max(initial=_LINEAR_PU), excess_pu)
    kinds = np.select([~shown["required"], shown["secure"]], [_LISTED, _SECURE], _NOT_SECURE)
    for kind, colour in _COLOURS.items():
        places = np.flatnonzero(kinds == kind)
        if len(places):
            hatches = np.where(diverges[places], "//", "").tolist()
            axes.barh(places, excess_pu[places], color=colour, hatch=hatches)
            # A dot shows also where the bar has no length.
            axes.plot(excess_pu[places], places, "o", color=colour, markersize=4, label=kind)

    axes.set_xscale("symlog", linthresh=_LINEAR_PU)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.use_sticky_edges = False
    axes.axvline(0, color=LIMIT_COLOUR, linewidth=0.8)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.set_yticks(range(len(shown)), map(plain_text, shown["outage"]), fontsize=8)
    remarks = axes.secondary_yaxis("right")
    remarks.set_yticks(
        range(len(shown)), [plain_text(_remark(row)) for row in shown.itertuples()], fontsize=8
    )
    remarks.tick_params(length=0)
    remarks.spines["right"].set_visible(False)
    axes.figure.legend(loc="outside lower center", ncols=len(_COLOURS), frameon=False)
    return axes.figure


def _remark(row: Any) -> str:
    remarks = [f"cuts off {row.cut_off_mw:.4g} MW"] if row.cut_off_mw else []
    if np.isinf(row.violation):
        remarks.append("the power flow diverges")
    elif row.constraint:
        remarks.append(f"{row.constraint}: {row.value:.6g}, limit {row.limit:.6g}")
    return "; ".join(remarks)
