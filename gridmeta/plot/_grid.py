"""Pictures of a solved network: its voltages, and the loading of its branches.

The grid code is imported inside the functions, because it loads pandapower, which other plots do not need.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError
from .._core.result import Result
from ._axes import BEYOND_LIMIT_COLOUR, LIMIT_COLOUR, WITHIN_LIMIT_COLOUR, new_axes, plain_text

# More bus numbers than this would overlap along the axis.
_MOST_TICKS = 40
# pandapower fills in these voltages for "no limit".
_NO_LOWER_LIMIT_PU = 0
_NO_UPPER_LIMIT_PU = 2
# An optimum lies on its limits, and must not be coloured as beyond them because of rounding.
_VOLTAGE_TOLERANCE_PU = 1e-6
_OVERLOADED_PERCENT = 100.0001
# The chart of loadings grows with its bars, so that each label has room.
_MARGIN_INCHES = 1.5
_INCHES_PER_BAR = 0.2


class _Loading(NamedTuple):
    """One branch's bar. They sort by `percent`."""

    percent: float
    table: str
    row: int  # a position, and not an index label


def voltage_profile(result: Result) -> Any:
    """Draw each bus's voltage between its limits. A voltage beyond them is red.

    Parameters
    ----------
    result : Result
        A result of `load_flow` or `dispatch` whose power flow converged.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridmeta as gm
    >>> result = gm.load_flow(gm.cases.five_bus())
    >>> figure = gm.plot.voltage_profile(result)
    """
    from .._grid.network.elements import numbers

    net = _solved_net(result)
    axes = new_axes([result], "bus", "voltage (p.u.)")
    places = np.arange(len(net.bus))

    min_vm_pu = numbers(net, "bus", "min_vm_pu")
    max_vm_pu = numbers(net, "bus", "max_vm_pu")
    for limit_pu in (min_vm_pu, max_vm_pu):
        is_given = (limit_pu > _NO_LOWER_LIMIT_PU) & (limit_pu < _NO_UPPER_LIMIT_PU)
        shown_pu = np.where(is_given, limit_pu, np.nan)
        axes.hlines(shown_pu, places - 0.5, places + 0.5, color=LIMIT_COLOUR)

    vm_pu = net.res_bus["vm_pu"].reindex(net.bus.index).to_numpy()
    too_low = vm_pu < min_vm_pu - _VOLTAGE_TOLERANCE_PU
    too_high = vm_pu > max_vm_pu + _VOLTAGE_TOLERANCE_PU
    colours = np.where(too_low | too_high, BEYOND_LIMIT_COLOUR, WITHIN_LIMIT_COLOUR)
    axes.scatter(places, vm_pu, s=18, c=colours, zorder=3)

    buses_per_tick = math.ceil(len(places) / _MOST_TICKS)
    rotation = 90 if buses_per_tick > 1 else 0
    axes.set_xticks(places[::buses_per_tick], net.bus.index[::buses_per_tick], fontsize=7, rotation=rotation)
    return axes.figure


def branch_loading(result: Result, most: int = 30) -> Any:
    """Draw the most loaded branches, in percent of their tightest limit, or else of their rating.

    The limits are `max_s_mva` and `max_loading_percent`. A branch beyond 100% is red.

    Parameters
    ----------
    result : Result
        A result of `load_flow` or `dispatch` whose power flow converged.
    most : int, default 30
        How many branches to draw at most.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridmeta as gm
    >>> result = gm.load_flow(gm.cases.ieee30())
    >>> figure = gm.plot.branch_loading(result, most=10)
    >>> len(figure.axes[0].patches)
    10
    """
    from .._grid.network.elements import label

    net = _solved_net(result)
    shown = sorted(_loadings(net))[-most:]
    percents = [loading.percent for loading in shown]
    labels = [plain_text(label(net, loading.table, loading.row)) for loading in shown]
    colours = [
        BEYOND_LIMIT_COLOUR if percent > _OVERLOADED_PERCENT else WITHIN_LIMIT_COLOUR for percent in percents
    ]

    height_inches = _MARGIN_INCHES + _INCHES_PER_BAR * len(shown)
    axes = new_axes([result], "loading (% of the limit)", "", height_inches)
    places = range(len(shown))
    axes.barh(places, percents, color=colours)
    axes.set_yticks(places, labels, fontsize=8)
    axes.axvline(100, color=LIMIT_COLOUR)
    axes.margins(y=0.01)
    return axes.figure


def _solved_net(result: Result) -> Any:
    net = getattr(result, "net", None)
    if net is None or not net.res_bus["vm_pu"].notna().any():
        raise InputError("This result has no solved net. Give one of load_flow or dispatch that converged.")
    return net


def _loadings(net: Any) -> list[_Loading]:
    """Return the loading of each branch that carries power."""
    from .._grid.network.elements import SIDES, numbers
    from .._grid.powerflow.flows import SolvedNet

    solved = SolvedNet(net)  # gives each quantity as a population of one point
    loadings = []
    for table, sides in SIDES.items():
        s_mva_by_side = []
        for side in sides:
            p_mw = solved[f"{table}.p_{side}_mw"][0]
            q_mvar = solved[f"{table}.q_{side}_mvar"][0]
            s_mva_by_side.append(np.hypot(p_mw, q_mvar))
        s_mva = np.max(s_mva_by_side, axis=0)
        of_rating = solved[f"{table}.loading_percent"][0]

        of_power_limit = _percent_of(s_mva, numbers(net, table, "max_s_mva"))
        of_loading_limit = _percent_of(of_rating, numbers(net, table, "max_loading_percent"))
        of_tightest_limit = np.fmax(of_power_limit, of_loading_limit)
        percent = np.where(np.isnan(of_tightest_limit), of_rating, of_tightest_limit)
        for row in np.flatnonzero(percent > 0).tolist():
            loadings.append(_Loading(percent[row], table, row))
    return loadings


def _percent_of(values: Float, limits: Float) -> Float:
    """Return values in percent of their limits, and NaN where there is no limit above zero."""
    return 100 * values / np.where(limits > 0, limits, np.nan)
