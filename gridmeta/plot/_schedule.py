"""A schedule as a picture: stacked power, state of charge and prices."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Float
from .._core.errors import InputError, import_extra
from .._core.result import Result
from .._grid.operation.set_points import INJECTION_SIGN
from .._schedule.inputs.forecast import KINDS
from .._schedule.inputs.steps import step_hours
from .._schedule.site import KW_PER_MW

# Okabe and Ito's colours, which stay apart for colour-blind readers; then paler ones for a second of a kind.
# The kinds are stacked in this order.
_SHADES = {
    "pv": ("#E69F00", "#F5CF7A"),
    "wind": ("#56B4E9", "#A9D9F4"),
    "unit": ("#D55E00", "#CC79A7", "#8C510A", "#EDA877"),
    "storage": ("#009E73", "#7FCEB9", "#005A42"),
    "load": ("#0072B2", "#7FB8D8"),
    "ext_grid": ("#B4B4B4",),
}
_KIND_NAMES = {
    "pv": "PV",
    "wind": "wind",
    "unit": "generators",
    "storage": "batteries",
    "load": "flexible loads",
    "ext_grid": "grid",
}
# More elements than this are summed by kind, because their colours would repeat and the legend overflow.
_MOST_LAYERS = 12
# The legend of the power also names the curtailed power, the unserved power and the load.
_MOST_LEGEND_ENTRIES = _MOST_LAYERS + 3
# A chart whose powers all stay below this is in kW.
_SMALL_SITE_MW = 5
# Curtailment below this share of the highest supply is rounding, and gets no entry in the legend.
_VISIBLE_SHARE = 1e-6
# The height of the power's panel, in heights of the other panels.
_POWER_HEIGHT = 3.2
_HATCHED = {"fill": False, "lw": 0, "hatch": "////"}


class _Layer(NamedTuple):
    """One band of the stack."""

    kind: str
    name: str
    supply_mw: Float  # (steps,), negative while it draws


def schedule_chart(result: Result) -> Any:
    """Return a matplotlib Figure of a schedule: supply above the axis, charging and export below it."""
    if not isinstance(result, Result) or result.table is None or "elements" not in result.details:
        raise InputError("This is not the result of a schedule. Give what gridmeta.schedule returned.")
    table = result.table
    elements = result.details["elements"]
    batteries = [key for key in elements["element"] if f"{key}.soc_percent" in table]
    prices = table[[title for title in table if title.endswith("_eur_per_mwh")]]

    heights = {"power": _POWER_HEIGHT}
    if batteries:
        heights["charge"] = 1
    if prices.to_numpy().any():
        heights["price"] = 1
    figures = import_extra("matplotlib.figure", "plot", "The chart")
    figure = figures.Figure(figsize=(9, 6), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()), squeeze=False)
    panels = dict(zip(heights, axes[:, 0], strict=True))

    edges = _label_time_axis(axes[-1, 0], table.index)
    _draw_power(panels["power"], edges, table, elements)
    if "charge" in panels:
        _draw_charges(panels["charge"], edges, table, elements.set_index("element").loc[batteries])
    if "price" in panels:
        _draw_prices(panels["price"], edges, prices)

    verdict = "" if result.feasible else ", not feasible"
    title = f"{result.problem}: {result.objective:,.2f} EUR{verdict}"
    panels["power"].set_title(title, loc="left", parse_math=False)
    for axis in panels.values():
        _add_grid_and_legend(axis)
    figure.align_ylabels()
    return figure


def _label_time_axis(axis: Any, index: pd.Index) -> Float:
    """Label the axis, and return where the steps begin and end on it, shape (steps + 1,)."""
    elapsed_h = np.append(0.0, np.cumsum(step_hours(index)))
    if isinstance(index, pd.DatetimeIndex):
        dates = import_extra("matplotlib.dates", "plot", "The chart")
        locator = dates.AutoDateLocator(tz=index.tz)
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz, show_offset=False))
        edges = dates.date2num(index[0]) + elapsed_h / 24  # matplotlib counts days
    else:
        axis.set_xlabel("Hour")
        first_hour = index[0] if index.dtype.kind in "iuf" else 0.0
        edges = first_hour + elapsed_h
    axis.set_xlim(edges[0], edges[-1])
    return edges


def _layers(table: pd.DataFrame, elements: pd.DataFrame) -> list[_Layer]:
    """Return what is stacked, in order: each element, or each kind if there are many."""
    layers = []
    for key, name in zip(elements["element"], elements["name"], strict=True):
        net_table, _, _ = key.partition(".")
        supply_mw = INJECTION_SIGN[net_table] * table[f"{key}.p_mw"].to_numpy(float)
        kind = net_table
        if net_table in ("gen", "sgen"):
            kind = _generator_kind(name, can_be_curtailed=f"{key}.curtailed_mw" in table)
        layers.append(_Layer(kind, str(name), supply_mw))

    stack = []
    for kind in _SHADES:
        of_kind = [layer for layer in layers if layer.kind == kind]
        if of_kind and len(layers) > _MOST_LAYERS:
            total_mw = np.sum([layer.supply_mw for layer in of_kind], axis=0)
            of_kind = [_Layer(kind, _KIND_NAMES[kind], total_mw)]
        stack += of_kind
    return stack


def _generator_kind(name: str, can_be_curtailed: bool) -> str:
    """Guess a generator's kind from the result alone, since a stored result has no net."""
    for kind, pattern in KINDS.items():
        if pattern.search(name):
            return kind
    return "pv" if can_be_curtailed else "unit"


def _fixed_load_mw(table: pd.DataFrame, elements: pd.DataFrame) -> Float:
    flexible = {f"{key}.p_mw" for key in elements["element"]}
    loads = [title for title in table if title.startswith("load.") and title.endswith(".p_mw")]
    fixed = [title for title in loads if title not in flexible]
    return table[fixed].to_numpy(float).sum(axis=1)


def _draw_power(axis: Any, edges: Float, table: pd.DataFrame, elements: pd.DataFrame) -> None:
    """Draw the stack, what is curtailed and unserved, and the load."""
    load_mw = _fixed_load_mw(table, elements)
    layers = _layers(table, elements)
    largest_mw = np.abs([load_mw, *(layer.supply_mw for layer in layers)]).max()
    is_small = largest_mw < _SMALL_SITE_MW
    per_mw = KW_PER_MW if is_small else 1.0

    axis.use_sticky_edges = False
    top = _draw_stack(axis, edges, layers, per_mw)
    curtailed = per_mw * table.filter(like=".curtailed_mw").to_numpy(float).sum(axis=1)
    if curtailed.max() > _VISIBLE_SHARE * top.max():
        axis.stairs(top + curtailed, edges, baseline=top, edgecolor="#E69F00", label="curtailed", **_HATCHED)
    if "unserved_mw" in table:
        unserved = per_mw * table["unserved_mw"].to_numpy(float).clip(0)
        if unserved.any():
            axis.stairs(
                top, edges, baseline=top - unserved, edgecolor="#C00000", label="unserved", **_HATCHED
            )
    axis.stairs(per_mw * load_mw, edges, baseline=None, color="black", lw=1.5, label="load")
    axis.axhline(0, color="black", lw=0.6)
    axis.set_ylabel("Power, kW" if is_small else "Power, MW")


def _draw_stack(axis: Any, edges: Float, layers: list[_Layer], per_mw: float) -> Float:
    """Stack what the layers supply upwards and what they draw downwards; return the top of the stack."""
    shades = {kind: cycle(colours) for kind, colours in _SHADES.items()}
    top = np.zeros(len(edges) - 1)
    bottom = np.zeros(len(edges) - 1)
    for layer in layers:
        colour = next(shades[layer.kind])
        new_top = top + per_mw * layer.supply_mw.clip(min=0)
        new_bottom = bottom + per_mw * layer.supply_mw.clip(max=0)
        axis.stairs(new_top, edges, baseline=top, fill=True, color=colour, lw=0, label=layer.name)
        axis.stairs(new_bottom, edges, baseline=bottom, fill=True, color=colour, lw=0)
        top = new_top
        bottom = new_bottom
    return top


def _draw_charges(axis: Any, edges: Float, table: pd.DataFrame, batteries: pd.DataFrame) -> None:
    """Draw the charge of each battery. `batteries` holds their rows of the elements' table, by key."""
    colours = cycle(_SHADES["storage"])
    for key, battery in batteries.iterrows():
        soc_percent = np.append(battery["initial_soc_percent"], table[f"{key}.soc_percent"])
        axis.plot(edges, soc_percent, color=next(colours), label=str(battery["name"]))
    axis.set(ylabel="Charge, %", ylim=(-4, 104), yticks=[0, 50, 100])


def _draw_prices(axis: Any, edges: Float, prices: pd.DataFrame) -> None:
    for way, style in (("buy", "-"), ("sell", "--")):
        price = prices.filter(like=f".{way}_").iloc[:, 0]
        axis.stairs(price, edges, baseline=None, color="#333333", ls=style, label=way)
    axis.set_ylabel("Price, EUR/MWh")


def _add_grid_and_legend(axis: Any) -> None:
    axis.spines[["top", "right"]].set_visible(False)
    axis.grid(axis="y", color="#E4E4E4")
    axis.set_axisbelow(True)
    handles, names = axis.get_legend_handles_labels()
    shown = slice(_MOST_LEGEND_ENTRIES)
    legend = axis.legend(handles[shown], names[shown], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    # Names come from the user's files, and may hold dollar signs.
    for text in legend.get_texts():
        text.set_parse_math(False)
