"""A schedule as a picture: stacked power, state of charge, prices, and on a feeder the network's state."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Bool, Float, Int
from .._core.errors import InputError
from .._core.plan_view import (
    KIND_NAMES,
    MOST_SHOWN_SINGLY,
    PlanView,
    PowerUnit,
    Supply,
    amount,
    is_schedule,
    money,
)
from .._core.result import DEFAULT_CURRENCY, Result
from .._schedule.inputs.steps import step_hours
from ._axes import LIMIT_COLOUR, WITHIN_LIMIT_COLOUR, add_legend, new_figure

# Okabe and Ito's colours, which stay apart for colour-blind readers; then paler ones for a second of a kind.
_SHADES = {
    "pv": ("#E69F00", "#F5CF7A"),
    "wind": ("#56B4E9", "#A9D9F4"),
    "renewable": ("#F0E442", "#BDB32A"),
    "unit": ("#D55E00", "#CC79A7", "#8C510A", "#EDA877"),
    "storage": ("#009E73", "#7FCEB9", "#005A42"),
    "load": ("#0072B2", "#7FB8D8"),
    "ext_grid": ("#B4B4B4",),
}
# The legend of the power also names the unserved power, the surplus, the curtailed power and the load.
_MOST_LEGEND_ENTRIES = MOST_SHOWN_SINGLY + 4
# More batteries, or more taps and shunts, than this are drawn as a band around their mean.
_MOST_LINES = 4
# A longer horizon is drawn by the day, because a day's rise and fall would be only a few pixels wide.
_MOST_DAYS_IN_FULL = 32
_HOURS_PER_DAY = 24
# Curtailment below this share of the highest supply is rounding, and gets no entry in the legend.
_VISIBLE_SHARE = 1e-6
# The height of the power's panel, in heights of the other panels.
_POWER_HEIGHT = 3.2
_INCHES_PER_NETWORK_PANEL = 1.1
_HATCHED = {"fill": False, "lw": 0, "hatch": "////"}
_UNSERVED_COLOUR = "#C00000"


class _Layer(NamedTuple):
    """One band of the stack. Arrays have the shape (steps,)."""

    kind: str
    name: str
    supplied_mw: Float
    drawn_mw: Float  # negative


class _Periods(NamedTuple):
    """The spans for which one value is drawn: the steps themselves, or days."""

    edges: Float  # (periods + 1,), on the time axis
    first_steps: Int  # (periods,)
    step_hours: Float  # (steps,)

    @property
    def are_days(self) -> bool:
        return len(self.first_steps) < len(self.step_hours)

    def mean(self, by_step: Float) -> Float:
        """Return the mean over time in each period."""
        totals = np.add.reduceat(by_step * self.step_hours, self.first_steps)
        return totals / np.add.reduceat(self.step_hours, self.first_steps)

    def lowest(self, by_step: Float) -> Float:
        return np.fmin.reduceat(by_step, self.first_steps)

    def highest(self, by_step: Float) -> Float:
        return np.fmax.reduceat(by_step, self.first_steps)


def schedule_chart(result: Result) -> Any:
    """Return a matplotlib Figure of a schedule: supply above the axis, charging and export below it."""
    if (
        not isinstance(result, Result)
        or result.table is None
        or not is_schedule(result.table, result.details)
    ):
        raise InputError("This is not the result of a schedule. Give what gridmeta.schedule returned.")
    table = result.table
    view = PlanView(table, result.details, result.net)
    currency = result.currency or DEFAULT_CURRENCY
    batteries = [supply for supply in view.supplies if supply.soc_percent is not None]
    prices = table[[title for title in table if title.endswith("_eur_per_mwh")]]

    heights = {"power": _POWER_HEIGHT}
    if batteries:
        heights["charge"] = 1
    if prices.to_numpy().any():
        heights["price"] = 1
    of_network = ["voltage", "loading"] if view.shows_network else []
    if view.positions:
        of_network.append("positions")
    heights |= dict.fromkeys(of_network, 1)
    figure = new_figure(width_inches=9, height_inches=6 + _INCHES_PER_NETWORK_PANEL * len(of_network))
    axes = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()), squeeze=False)
    panels = dict(zip(heights, axes[:, 0], strict=True))

    periods = _periods(table.index, _label_time_axis(axes[-1, 0], table.index))
    _draw_power(panels["power"], periods, view, _layers(view))
    if "charge" in panels:
        _draw_charges(panels["charge"], periods, batteries, result.details["elements"])
    if "price" in panels:
        _draw_prices(panels["price"], periods, prices, currency, view.unit)
    if "voltage" in panels:
        _draw_network(panels["voltage"], panels["loading"], periods, view.network)
    if "positions" in panels:
        _draw_positions(panels["positions"], periods, view.positions)

    panels["power"].set_title(_title(result, currency, view.unit), loc="left", parse_math=False)
    for axis in panels.values():
        _add_grid_and_legend(axis)
    figure.align_ylabels()
    return figure


def _title(result: Result, currency: str, unit: PowerUnit) -> str:
    findings = []
    if result.figures.get("unserved_mwh", 0.0) > 0:
        findings.append(f"{amount(unit.per_mw * result.figures['unserved_mwh'])} {unit.energy} unserved")
    findings.append(money(result.objective, currency))
    if not result.feasible:
        findings.append("not feasible")
    return f"{result.problem}: {', '.join(findings)}"


def _label_time_axis(axis: Any, index: pd.Index) -> Float:
    """Label the axis, and return where the steps begin and end on it, shape (steps + 1,)."""
    elapsed_h = np.append(0.0, np.cumsum(step_hours(index)))
    if isinstance(index, pd.DatetimeIndex):
        from matplotlib import dates

        locator = dates.AutoDateLocator(tz=index.tz)
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz, show_offset=False))
        edges = dates.date2num(index[0]) + elapsed_h / _HOURS_PER_DAY  # matplotlib counts days
    else:
        axis.set_xlabel("Hour")
        first_hour = index[0] if index.dtype.kind in "iuf" else 0.0
        edges = first_hour + elapsed_h
    axis.set_xlim(edges[0], edges[-1])
    return edges


def _periods(index: pd.Index, step_edges: Float) -> _Periods:
    hours = step_hours(index)
    first_steps = np.arange(len(index))
    if hours.sum() > _MOST_DAYS_IN_FULL * _HOURS_PER_DAY:
        if isinstance(index, pd.DatetimeIndex):
            days = index.tz_localize(None).normalize().to_numpy()
        else:
            days = (np.cumsum(hours) - hours) // _HOURS_PER_DAY
        _, first_steps = np.unique(days, return_index=True)
    return _Periods(np.append(step_edges[first_steps], step_edges[-1]), first_steps, hours)


def _layers(view: PlanView) -> list[_Layer]:
    """Return what is stacked, in order: each element, or each kind if there are many."""
    groups = view.groups()
    if view.is_grouped:
        return [
            _Layer(group.kind, KIND_NAMES[group.kind], group.supplied_mw, group.drawn_mw) for group in groups
        ]
    supplies = [supply for group in groups for supply in group.members]
    return [_Layer(one.kind, one.name, one.p_mw.clip(min=0), one.p_mw.clip(max=0)) for one in supplies]


def _draw_power(axis: Any, periods: _Periods, view: PlanView, layers: list[_Layer]) -> None:
    """Draw the stack, what is unserved, surplus or curtailed, and the load."""
    edges = periods.edges

    def drawn(power_mw: Float) -> Float:
        return view.unit.per_mw * periods.mean(power_mw)

    axis.use_sticky_edges = False
    shades = {kind: cycle(colours) for kind, colours in _SHADES.items()}
    top = np.zeros(len(edges) - 1)
    bottom = np.zeros(len(edges) - 1)
    for layer in layers:
        colour = next(shades[layer.kind])
        new_top = top + drawn(layer.supplied_mw)
        new_bottom = bottom + drawn(layer.drawn_mw)
        axis.stairs(new_top, edges, baseline=top, fill=True, color=colour, lw=0, label=layer.name)
        axis.stairs(new_bottom, edges, baseline=bottom, fill=True, color=colour, lw=0)
        top = new_top
        bottom = new_bottom

    if view.unserved_mw.any():
        unserved = drawn(view.unserved_mw)
        style = _HATCHED | {"edgecolor": _UNSERVED_COLOUR, "hatch": "xxxx"}
        axis.stairs(top + unserved, edges, baseline=top, label="unserved", **style)
        _mark_periods(axis, edges, unserved > 0)
        top = top + unserved
    if view.surplus_mw.any():
        new_bottom = bottom + drawn(view.surplus_mw)
        axis.stairs(new_bottom, edges, baseline=bottom, edgecolor="#5E3C99", label="surplus", **_HATCHED)
    curtailed = drawn(view.curtailed_mw)
    if curtailed.max() > _VISIBLE_SHARE * top.max():
        axis.stairs(top + curtailed, edges, baseline=top, edgecolor="#E69F00", label="curtailed", **_HATCHED)
    axis.stairs(drawn(view.load_mw), edges, baseline=None, color="black", lw=1.2, label="load")
    axis.axhline(0, color="black", lw=0.6)
    quantity = "Daily mean power" if periods.are_days else "Power"
    axis.set_ylabel(f"{quantity}, {view.unit.power}")


def _mark_periods(axis: Any, edges: Float, is_short: Bool) -> None:
    """Mark the periods with unserved power along the panel's top, since a small band is easy to miss."""
    begins = edges[:-1][is_short]
    ends = edges[1:][is_short]
    along_the_top = axis.get_xaxis_transform()
    axis.hlines(np.ones(len(begins)), begins, ends, color=_UNSERVED_COLOUR, lw=8, transform=along_the_top)


def _draw_charges(axis: Any, periods: _Periods, batteries: list[Supply], elements: pd.DataFrame) -> None:
    """Draw the charge of each battery; by the day, the range that it covers."""
    initial_soc_percent = elements.set_index("element")["initial_soc_percent"]
    if len(batteries) > _MOST_LINES:
        charges = np.array([battery.soc_percent for battery in batteries])
        _draw_band(axis, periods, charges, _SHADES["storage"][0], f"{len(batteries)} batteries")
        batteries = []
    for battery, colour in zip(batteries, cycle(_SHADES["storage"])):
        assert battery.soc_percent is not None
        style = {"color": colour, "label": battery.name}
        if periods.are_days:
            lowest = periods.lowest(battery.soc_percent)
            highest = periods.highest(battery.soc_percent)
            axis.stairs(highest, periods.edges, baseline=lowest, fill=True, alpha=0.6, lw=0.8, **style)
        else:
            axis.plot(
                periods.edges, np.append(initial_soc_percent[battery.key], battery.soc_percent), **style
            )
    label = "Daily range of\ncharge, %" if periods.are_days else "Charge, %"
    axis.set(ylabel=label, ylim=(-4, 104), yticks=[0, 50, 100])


def _draw_band(axis: Any, periods: _Periods, values: Float, colour: str, name: str) -> None:
    """Draw the range and the mean of many series, shape (series, steps)."""
    lowest = periods.lowest(values.min(axis=0))
    highest = periods.highest(values.max(axis=0))
    axis.stairs(highest, periods.edges, baseline=lowest, fill=True, color=colour, alpha=0.3, lw=0, label=name)
    axis.stairs(
        periods.mean(values.mean(axis=0)), periods.edges, baseline=None, color=colour, label="their mean"
    )


def _draw_network(voltage_axis: Any, loading_axis: Any, periods: _Periods, state: dict[str, Float]) -> None:
    voltage_axis.use_sticky_edges = False
    lowest_pu = periods.lowest(state["min_vm_pu"])
    highest_pu = periods.highest(state["max_vm_pu"])
    style = {"color": WITHIN_LIMIT_COLOUR, "fill": True, "alpha": 0.45, "lw": 0}
    voltage_axis.stairs(highest_pu, periods.edges, baseline=lowest_pu, label="all buses", **style)
    voltage_axis.set_ylabel("Voltage,\np.u.")

    loading_percent = periods.highest(state["max_loading_percent"])
    loading_axis.stairs(
        loading_percent, periods.edges, baseline=None, color=WITHIN_LIMIT_COLOUR, label="highest"
    )
    loading_axis.axhline(100, color=LIMIT_COLOUR, lw=0.6, ls="--")
    loading_axis.set(ylabel="Loading, %", ylim=(0, None))


def _draw_positions(axis: Any, periods: _Periods, positions: dict[str, Float]) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.use_sticky_edges = False
    if len(positions) > _MOST_LINES:
        name = f"{len(positions)} taps and shunts"
        _draw_band(axis, periods, np.array(list(positions.values())), WITHIN_LIMIT_COLOUR, name)
    else:
        # Parallel transformers move together, and their dashes keep both in sight.
        for (name, values), colour, dashes in zip(
            positions.items(), _SHADES["unit"], ("-", "--", ":", "-."), strict=False
        ):
            axis.stairs(
                periods.mean(values),
                periods.edges,
                baseline=None,
                color=colour,
                ls=dashes,
                lw=1.5,
                label=name,
            )
    axis.yaxis.set_major_locator(MaxNLocator(nbins=4, integer=True, min_n_ticks=1))
    axis.set_ylabel("Mean position" if periods.are_days else "Position")


def _draw_prices(axis: Any, periods: _Periods, prices: pd.DataFrame, currency: str, unit: PowerUnit) -> None:
    for way, style in (("buy", "-"), ("sell", "--")):
        price_per_mwh = prices.filter(like=f".{way}_").iloc[:, 0].to_numpy(float)
        price = periods.mean(price_per_mwh) / unit.per_mw
        axis.stairs(price, periods.edges, baseline=None, color="#333333", ls=style, label=way)
    quantity = "Mean price" if periods.are_days else "Price"
    axis.set_ylabel(f"{quantity},\n{currency}/{unit.energy}", parse_math=False)


def _add_grid_and_legend(axis: Any) -> None:
    axis.spines[["top", "right"]].set_visible(False)
    axis.grid(axis="y", color="#E4E4E4")
    axis.set_axisbelow(True)
    add_legend(axis, _MOST_LEGEND_ENTRIES, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
