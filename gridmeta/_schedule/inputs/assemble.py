"""From a net and its profiles to a Site."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError, listing
from ..._grid.network.elements import Net, flags, numbers
from ..._grid.network.model import Grid
from ..._grid.network.validate import blame
from ..site import SIGN, Curve, Devices, Element, Site, Steps
from .curves import Curves
from .devices import Rows, read_table
from .forecast import Forecast
from .steps import when

_TABLES = ("gen", "sgen", "storage", "load")
_OTHER_DEMAND = ("shunt", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen", "dcline")


def assemble(net: Net, profiles: pd.DataFrame) -> Site:
    grid = Grid(net)
    net, slack = grid.net, _slack(grid)
    forecast, curves = Forecast(net, profiles), Curves(net)
    if grid.nodes == 1:
        forecast.add_missing_elements(net[slack.table]["bus"].iloc[slack.row])
    live = {table: grid.nodes_of(table) >= 0 for table in SIGN}
    tables = _read_tables(forecast, live)
    elements = [
        Element(table, int(row)) for table in _TABLES for row in np.flatnonzero(tables[table].scheduled)
    ]
    exchange, exchange_curve = _exchange(forecast, slack, curves)
    device_curves = [curves.of(element) for element in elements]
    devices = Devices._make(
        np.concatenate([tables[table].devices[field][tables[table].scheduled] for table in _TABLES])
        for field in range(len(Devices._fields))
    )
    is_linear = np.array([curve.is_linear for curve in device_curves], dtype=bool)
    demand = -np.sum([SIGN[table] * rows.fixed_mw.sum(axis=1) for table, rows in tables.items()], axis=0)
    has_other_demand = any(flags(net, table, "in_service").any() for table in _OTHER_DEMAND)
    site = Site(
        net=net,
        index=forecast.index,
        slack=slack,
        elements=elements,
        devices=devices._replace(is_renewable=devices.is_renewable & is_linear),
        steps=Steps(forecast.hours, demand, *_power_limits(tables, devices.committable), *exchange),
        curves=[*device_curves, exchange_curve],
        inputs=_inputs(forecast, live, tables),
        fixed_eur=_fixed_cost(curves, live, tables) * forecast.hours,
        is_one_bus=grid.nodes == 1 and not len(grid.ends) and not has_other_demand,
        notes=[],
    )
    return dataclasses.replace(
        site, notes=[*grid.notes, *forecast.notes, *curves.notes, *_notes(site, curves)]
    )


def _slack(grid: Grid) -> Element:
    machines = grid.machines
    pairs = zip(machines.table[machines.is_slack], machines.row[machines.is_slack], strict=True)
    slacks = [Element(str(table), int(row)) for table, row in pairs]
    if len(slacks) > 1:
        raise InputError(
            f"The net has several slacks: {listing(slack.label(grid.net) for slack in slacks)}. A schedule balances "
            "one site at one point. Keep one in service, or schedule each island as a net of its own."
        )
    return slacks[0]


def _read_tables(forecast: Forecast, live: dict[str, Bool]) -> dict[str, Rows]:
    tables = {table: read_table(forecast, table, live[table]) for table in ("sgen", "storage", "load")}
    drawn = sum(
        np.where(rows.scheduled, np.abs(rows.high_mw), np.abs(rows.fixed_mw)).sum(axis=1).max()
        for rows in tables.values()
    )
    # Twice all other power leaves room for losses, and keeps the search's box small.
    plenty = 2 * drawn + numbers(forecast.net, "gen", "min_p_mw", 0.0).clip(0).sum()
    return {"gen": read_table(forecast, "gen", live["gen"], plenty), **tables}


def _power_limits(tables: dict[str, Rows], committable: Bool) -> tuple[Float, Float, Bool]:
    parts = [
        np.array([rows.low_mw, rows.high_mw] if SIGN[table] > 0 else [-rows.high_mw, -rows.low_mw])[
            ..., rows.scheduled
        ]
        for table, rows in tables.items()
    ]
    low, high = np.ascontiguousarray(np.concatenate(parts, axis=2))
    available = ~committable | (low <= high)
    return np.where(available, low, 0.0), np.where(available, high, 0.0), available


def _exchange(forecast: Forecast, slack: Element, curves: Curves) -> tuple[list[Float], Curve]:
    """Return the grid's limits and prices in each step, and the rest of its cost."""
    steps, name = len(forecast.hours), slack.label(forecast.net)
    low = high = np.zeros(steps)
    if slack.table == "ext_grid":
        low = forecast.values("ext_grid", "min_p_mw", -np.inf)[:, slack.row].copy()
        high = forecast.values("ext_grid", "max_p_mw", np.inf)[:, slack.row].copy()
    if not (low.any() or high.any()):
        if any("eur" in column for column in forecast.plain):
            forecast.notes.append("The site is islanded, so the prices are not used.")
        return list(np.zeros((4, steps))), Curve()
    if (low > high).any():
        raise InputError(
            f"{name}: min_p_mw is above max_p_mw at {when(forecast.index, low > high)}. Export is negative."
        )
    buy, sell = forecast.prices(slack.row)
    curve = Curve()
    if np.isnan(buy[0]) and curves.has(slack):
        curve = curves.of(slack)
        buy = np.full(steps, curve.linear)
        sell = buy if np.isnan(sell[0]) else sell
    elif curves.has(slack):
        forecast.notes.append(f"{name}: the prices replace its cost in the net.")
    if np.isnan(buy[0]) and (high > 0).any():
        raise InputError(
            f"{name} has no price. Add buy_eur_per_kwh to the profiles or the site file, or give it a poly_cost."
        )
    if np.isnan(sell[0]) and (low < 0).any():
        forecast.notes.append(f"{name}: no selling price, so exports earn nothing.")
    return [low, high, np.nan_to_num(buy), np.nan_to_num(sell)], curve._replace(linear=0.0)


def _inputs(forecast: Forecast, live: dict[str, Bool], tables: dict[str, Rows]) -> dict[str, Float]:
    inputs = {f"{table}.p_mw": rows.fixed_mw for table, rows in tables.items()}
    for table in ("sgen", "storage", "load"):
        inputs[f"{table}.q_mvar"] = forecast.power(table, "q_mvar", live[table])
    for table in ("gen", "ext_grid"):
        if forecast.has(table, "vm_pu").any():
            inputs[f"{table}.vm_pu"] = forecast.values(table, "vm_pu")
            if (forecast.given(table, "vm_pu") <= 0).any():
                raise InputError(f"A profile of {table} vm_pu is not above 0. Give the voltage in per unit.")
    return {key: values for key, values in inputs.items() if values.shape[1]}


def _fixed_cost(curves: Curves, live: dict[str, Bool], tables: dict[str, Rows]) -> Float:
    cost = np.zeros(len(tables["load"].fixed_mw))
    for table, rows in tables.items():
        for row in np.flatnonzero(live[table] & ~rows.scheduled):
            if curves.has(element := Element(table, int(row))):
                cost += curves.of(element)(SIGN[table] * rows.fixed_mw[:, row])
    return cost


def _notes(site: Site, curves: Curves) -> Iterator[str]:
    net, devices = site.net, site.devices
    free, holding, reactive = [], [], []
    for j, element in enumerate(site.elements):
        if not (curves.has(element) or devices.is_battery[j] or devices.is_renewable[j]):
            free.append(element)
        if devices.committable[j] and not site.is_one_bus:
            if element.table == "gen":
                holding.append(element)
            elif site.inputs["sgen.q_mvar"][:, element.row].any():
                reactive.append(element)
    for culprits, remark in (
        (free, "no cost in poly_cost or pwl_cost, so the energy counts as free"),
        (holding, "a gen holds its voltage also while off. Make it an sgen if it does not"),
        (reactive, "q_mvar stays as given also while the unit is off"),
    ):
        if culprits:
            yield f"{listing(element.label(net) for element in culprits)}: {remark}."
    for table in ("trafo", "trafo3w", "shunt", "dcline"):
        movable = flags(net, table, "controllable", table == "dcline") & flags(net, table, "in_service")
        yield from blame(net, table, movable, "not scheduled, so the setting stays as it is")
