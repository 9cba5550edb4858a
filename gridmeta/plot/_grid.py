"""Pictures of results (extra `plot`). Each function returns a matplotlib Figure and shows nothing itself."""

from typing import Any as _Any

import numpy as _np

from .._core import errors as _errors
from .._core.result import Result as _Result

_BLUE, _RED = "#0072B2", "#D55E00"
_MOST_TICKS = 40


def convergence(*results: _Result) -> _Any:
    """Draw the best objective against evaluations; dotted while no point is feasible."""
    axes = _axes(results, "evaluations", "objective")
    for result in results:
        history = result.history
        (line,) = axes.step(history["evaluations"], history["objective"], ":", where="post")
        feasible = history[history["max_violation"] <= 1e-6]
        axes.step(feasible["evaluations"], feasible["objective"], where="post", color=line.get_color())
        axes.plot(history["evaluations"].iloc[-1], result.objective, "o", color=line.get_color())
    values = _np.concatenate([result.history["objective"] for result in results])
    if (values >= 0).all() and (values > 0).any() and values.max() > 1e3 * values[values > 0].min():
        axes.set_yscale("log")
    axes.legend(axes.lines[2::3], [_text(result.solver) for result in results], frameon=False)
    return axes.figure


def voltage_profile(result: _Result) -> _Any:
    """Draw each bus's voltage between its limits."""
    from .._grid.network.elements import numbers

    net, axes = _solved_net(result), _axes([result], "bus", "voltage (p.u.)")
    vm_pu, places = net.res_bus["vm_pu"].reindex(net.bus.index).to_numpy(), _np.arange(len(net.bus))
    low, high = numbers(net, "bus", "min_vm_pu"), numbers(net, "bus", "max_vm_pu")
    for limit in (low, high):
        # pandapower fills in 0 and 2 for "no limit".
        shown = _np.where((limit > 0) & (limit < 2), limit, _np.nan)
        axes.hlines(shown, places - 0.5, places + 0.5, color="0.5")
    broken = (vm_pu < low - 1e-6) | (vm_pu > high + 1e-6)
    axes.scatter(places, vm_pu, s=18, c=_np.where(broken, _RED, _BLUE), zorder=3)
    step = -(-len(places) // _MOST_TICKS)
    axes.set_xticks(places[::step], net.bus.index[::step], fontsize=7, rotation=90 if step > 1 else 0)
    return axes.figure


def branch_loading(result: _Result, most: int = 30) -> _Any:
    """Draw the `most` loaded branches, in percent of their tightest limit, or else of their rating."""
    from .._grid.network.elements import SIDES, label, numbers
    from .._grid.powerflow.flows import SolvedNet

    net, rows = _solved_net(result), []
    state = SolvedNet(net)
    for table, sides in SIDES.items():
        s_mva = _np.max(
            [_np.hypot(state[f"{table}.p_{s}_mw"], state[f"{table}.q_{s}_mvar"])[0] for s in sides], axis=0
        )
        loading = state[f"{table}.loading_percent"][0]
        limits = _np.array([numbers(net, table, column) for column in ("max_s_mva", "max_loading_percent")])
        of_limit = _np.fmax(*(100 * _np.array([s_mva, loading]) / _np.where(limits > 0, limits, _np.nan)))
        percent = _np.where(_np.isnan(of_limit), loading, of_limit)
        rows += [(percent[row], table, row) for row in _np.flatnonzero(percent > 0).tolist()]
    rows = sorted(rows)[-most:]
    axes = _axes([result], "loading (% of the limit)", "", height=1.5 + 0.2 * len(rows))
    colours = [_RED if percent > 100.0001 else _BLUE for percent, _, _ in rows]
    axes.barh(range(len(rows)), [percent for percent, _, _ in rows], color=colours)
    axes.set_yticks(range(len(rows)), [_text(label(net, table, row)) for _, table, row in rows], fontsize=8)
    axes.axvline(100, color="0.5")
    axes.margins(y=0.01)
    return axes.figure


def schedule(result: _Result) -> _Any:
    """Draw a schedule: stacked power, state of charge and prices."""
    from ._schedule import schedule_chart

    return schedule_chart(result)


def _axes(results: _Any, x_label: str, y_label: str, height: float = 4.0) -> _Any:
    if not results or not all(isinstance(result, _Result) for result in results):
        raise _errors.InputError("There is no Result to draw. Give what a solving call returned.")
    figure = _errors.import_extra("matplotlib.figure", "plot", "A plot").Figure(
        (8, height), layout="constrained"
    )
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label, title=_text(results[0].problem))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _solved_net(result: _Result) -> _Any:
    net = getattr(result, "net", None)
    if net is None or not net.res_bus["vm_pu"].notna().any():
        raise _errors.InputError(
            "This result has no solved net. Give one of load_flow or dispatch that converged."
        )
    return net


def _text(name: str) -> str:
    """matplotlib would read what stands between two dollar signs as a formula."""
    return name.replace("$", r"\$")
