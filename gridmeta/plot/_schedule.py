"""A schedule as a picture: stacked power, state of charge and prices."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Float
from .._core.errors import InputError, import_extra
from .._core.result import Result
from .._schedule.inputs.forecast import KINDS
from .._schedule.inputs.steps import step_hours
from .._schedule.site import SIGN

# Okabe and Ito's colours, which stay apart for colour-blind readers; then paler ones for a second of a kind.
_SHADES = {
    "pv": ("#E69F00", "#F5CF7A"),
    "wind": ("#56B4E9", "#A9D9F4"),
    "unit": ("#D55E00", "#CC79A7", "#8C510A", "#EDA877"),
    "storage": ("#009E73", "#7FCEB9", "#005A42"),
    "load": ("#0072B2", "#7FB8D8"),
    "ext_grid": ("#B4B4B4",),
}
_MOST_LAYERS = 12
_KIND_NAMES = {
    "pv": "PV",
    "unit": "generators",
    "storage": "batteries",
    "load": "flexible loads",
    "ext_grid": "grid",
}


def schedule_chart(result: Result) -> Any:
    """Return a matplotlib Figure of a schedule: supply above the axis, charging and export below it."""
    if not isinstance(result, Result) or result.table is None or "elements" not in result.details:
        raise InputError("This is not the result of a schedule. Give what gridmeta.schedule returned.")
    figure = import_extra("matplotlib.figure", "plot", "The chart").Figure(
        figsize=(9, 6), layout="constrained"
    )
    table, elements = result.table, result.details["elements"]
    charges = [key for key in elements["element"] if f"{key}.soc_percent" in table]
    prices = [title for title in table if title.endswith("_eur_per_mwh")]
    has_prices = bool(table[prices].to_numpy().any())
    heights = [3.2, *[1] * (bool(charges) + has_prices)]
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    edges = _time_axis(axes[-1], table.index)
    _draw_power(axes[0], edges, table, elements)
    if charges:
        _draw_charges(axes[1], edges, result, charges)
    if has_prices:
        for title, style in zip(prices, ("-", "--"), strict=True):
            name = title.rpartition(".")[2].partition("_")[0]
            axes[-1].stairs(table[title], edges, baseline=None, color="#333333", ls=style, label=name)
        axes[-1].set_ylabel("Price, EUR/MWh")
    verdict = "" if result.feasible else ", not feasible"
    axes[0].set_title(f"{result.problem}: {result.objective:,.2f} EUR{verdict}", loc="left", parse_math=False)
    for axis in axes:
        _finish(axis)
    figure.align_ylabels()
    return figure


def _time_axis(axis: Any, index: pd.Index) -> Float:
    """Label the axis, and return where the steps begin and end on it."""
    elapsed = np.append(0.0, np.cumsum(step_hours(index)))
    if isinstance(index, pd.DatetimeIndex):
        dates = import_extra("matplotlib.dates", "plot", "The chart")
        locator = dates.AutoDateLocator(tz=index.tz)
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz, show_offset=False))
        edges = dates.date2num(index[0]) + elapsed / 24
    else:
        axis.set_xlabel("Hour")
        edges = elapsed + (index[0] if index.dtype.kind in "iuf" else 0.0)
    axis.set_xlim(edges[0], edges[-1])
    return edges


def _layers(table: pd.DataFrame, elements: pd.DataFrame) -> list[tuple[str, str, Float]]:
    """Return the kind, the name and the supply in MW of what is stacked; many elements go by kind."""
    layers = []
    for key, name in zip(elements["element"], elements["name"], strict=True):
        kind = source = key.partition(".")[0]
        if source in ("gen", "sgen"):
            other = "pv" if f"{key}.curtailed_mw" in table else "unit"
            kind = next((plant for plant, pattern in KINDS.items() if pattern.search(name)), other)
        layers.append((kind, str(name), SIGN[source] * table[f"{key}.p_mw"].to_numpy(float)))
    if len(layers) > _MOST_LAYERS:
        groups = {kind: [power for own, _, power in layers if own == kind] for kind in _SHADES}
        layers = [
            (kind, _KIND_NAMES.get(kind, kind), np.sum(each, axis=0)) for kind, each in groups.items() if each
        ]
    return sorted(layers, key=lambda layer: list(_SHADES).index(layer[0]))


def _draw_power(axis: Any, edges: Float, table: pd.DataFrame, elements: pd.DataFrame) -> None:
    flexible = {f"{key}.p_mw" for key in elements["element"]}
    loads = [title for title in table if title.startswith("load.") and title.endswith(".p_mw")]
    load = table[[title for title in loads if title not in flexible]].to_numpy(float).sum(axis=1)
    layers = _layers(table, elements)
    factor, unit = (
        (1e3, "kW") if max(np.abs(p).max() for p in (load, *(p for *_, p in layers))) < 5 else (1.0, "MW")
    )
    shades = {kind: cycle(colours) for kind, colours in _SHADES.items()}
    above, below = np.zeros((2, len(table)))
    axis.use_sticky_edges = False
    for kind, name, power in layers:
        colour, top, bottom = (
            next(shades[kind]),
            above + factor * power.clip(0),
            below + factor * power.clip(None, 0),
        )
        axis.stairs(top, edges, baseline=above, fill=True, color=colour, lw=0, label=name)
        axis.stairs(bottom, edges, baseline=below, fill=True, color=colour, lw=0)
        above, below = top, bottom
    hatched = {"fill": False, "lw": 0, "hatch": "////"}
    curtailed = factor * table.filter(like=".curtailed_mw").to_numpy(float).sum(axis=1)
    if curtailed.max() > 1e-6 * above.max():
        axis.stairs(
            above + curtailed, edges, baseline=above, edgecolor="#E69F00", label="curtailed", **hatched
        )
    if "unserved_mw" in table and (short := factor * table["unserved_mw"].to_numpy(float).clip(0)).any():
        axis.stairs(above, edges, baseline=above - short, edgecolor="#C00000", label="unserved", **hatched)
    axis.stairs(factor * load, edges, baseline=None, color="black", lw=1.5, label="load")
    axis.axhline(0, color="black", lw=0.6)
    axis.set_ylabel(f"Power, {unit}")


def _draw_charges(axis: Any, edges: Float, result: Result, keys: list[str]) -> None:
    assert result.table is not None
    elements = result.details["elements"].set_index("element")
    for key, colour in zip(keys, cycle(_SHADES["storage"])):
        charge = np.append(elements.at[key, "initial_soc_percent"], result.table[f"{key}.soc_percent"])
        axis.plot(edges, charge, color=colour, label=str(elements.at[key, "name"]))
    axis.set(ylabel="Charge, %", ylim=(-4, 104), yticks=[0, 50, 100])


def _finish(axis: Any) -> None:
    axis.spines[["top", "right"]].set_visible(False)
    axis.grid(axis="y", color="#E4E4E4")
    axis.set_axisbelow(True)
    handles, names = (part[: _MOST_LAYERS + 3] for part in axis.get_legend_handles_labels())
    legend = axis.legend(handles, names, loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
