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
from ..._grid.operation.control_groups import is_controllable
from ..._grid.operation.costs import CostCurve
from ..._grid.operation.limit_groups import Range
from ..._grid.operation.set_points import INJECTION_SIGN
from ..site import Devices, Element, Site, Steps
from . import stated
from .charge import with_charge_limits
from .constants import UNIT_TABLES
from .costs import ElementCosts
from .currency import read_currency
from .devices import TableRows, read_table
from .exchange import Exchange, read_exchange
from .flexible import with_load_windows
from .forecast import add_missing_elements, fixed_power
from .plausibility import plausibility_notes
from .profiles import Profiles
from .settings import with_settings
from .unit_state import with_reachable_state

# The tables whose rows can be devices, in the order of the devices.
_DEVICE_TABLES = ("gen", "sgen", "storage", "load")
# The tables whose reactive power is a set point. That of a gen follows from its voltage.
_PQ_TABLES = ("sgen", "storage", "load")
# These draw or give power that only a power flow finds, even on one bus.
_OTHER_DEMAND = ("shunt", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen", "dcline")
# A slack gen without max_p_mw may give this many times all other power. That leaves room for the losses,
# and more would only widen the box that solvers search.
_SLACK_HEADROOM = 2


def assemble(net: Net, table: pd.DataFrame, volt_var: bool = False) -> Site:
    """Read a net and its table of profiles, or raise an InputError. Neither is changed."""
    grid = Grid(net)
    net = grid.net
    slack = _only_slack(grid)
    profiles = Profiles(net, table)
    currency = read_currency(net, profiles.currency)
    costs = ElementCosts(net)
    if grid.nodes == 1:
        add_missing_elements(profiles, bus=net[slack.table]["bus"].iloc[slack.row])

    tables = _read_tables(grid, profiles)
    reserve_mw = _reserve_mw(profiles)
    elements = [
        Element(name, int(row)) for name, rows in tables.items() for row in np.flatnonzero(rows.is_scheduled)
    ]
    exchange = read_exchange(profiles, slack, costs)
    device_costs = [costs.of(element) for element in elements]
    devices = _scheduled_devices(tables)
    # The decoder can curtail by merit order only what has one price.
    has_linear_cost = np.array([curve.is_linear for curve in device_costs], dtype=bool)
    holds_reserve = devices.is_unit & reserve_mw.any()
    devices = devices._replace(is_renewable=devices.is_renewable & has_linear_cost & ~holds_reserve)

    site = Site(
        net=net,
        index=profiles.index,
        slack=slack,
        elements=elements,
        devices=devices,
        steps=_steps(profiles.hours, tables, devices.committable, exchange, reserve_mw),
        device_costs=device_costs,
        exchange_cost=exchange.cost,
        inputs=_inputs(profiles, tables),
        fixed_eur=_fixed_eur_per_h(costs, tables) * profiles.hours,
        is_one_bus=_is_one_bus(grid),
        notes=[],
        currency=currency,
        lost_load_eur_per_mwh=stated.setting(net, "lost_load_eur_per_mwh"),
        peak_charge=exchange.peak_charge,
    )
    if volt_var:
        site = with_settings(site, grid, profiles, tables)
    device_notes = list(_device_notes(site, costs))
    site = _with_shedding(site, tables["load"])
    site = with_charge_limits(site, profiles)
    site = with_load_windows(site, profiles)
    site = with_reachable_state(site, profiles)
    notes = [
        *plausibility_notes(net, tables),
        *grid.notes,
        *profiles.notes,
        *costs.notes,
        *device_notes,
        *_setting_notes(site, volt_var),
    ]
    return dataclasses.replace(site, notes=notes)


def _only_slack(grid: Grid) -> Element:
    machines = grid.machines
    slacks = [
        Element(str(machines.table[machine]), int(machines.row[machine]))
        for machine in np.flatnonzero(machines.is_slack)
    ]
    if len(slacks) > 1:
        names = listing(slack.label(grid.net) for slack in slacks)
        raise InputError(
            f"The net has several slacks: {names}. A schedule balances one site at one point. "
            "Keep one in service, or schedule each island as a net of its own."
        )
    return slacks[0]


def _is_one_bus(grid: Grid) -> bool:
    has_branches = len(grid.ends) > 0
    has_other_demand = any(flags(grid.net, table, "in_service").any() for table in _OTHER_DEMAND)
    return grid.nodes == 1 and not has_branches and not has_other_demand


def _read_tables(grid: Grid, profiles: Profiles) -> dict[str, TableRows]:
    """Read the tables of devices. The gens come last, because a slack's size may depend on the others."""
    tables = {table: read_table(profiles, table, grid.nodes_of(table) >= 0) for table in _PQ_TABLES}
    other_mw = 0.0
    for rows in tables.values():
        largest_mw = np.abs(np.where(rows.is_scheduled, rows.range_mw.high, rows.fixed_mw))
        other_mw += largest_mw.sum(axis=1).max()
    must_run_mw = numbers(grid.net, "gen", "min_p_mw", 0.0).clip(0).sum()
    slack_mw = _SLACK_HEADROOM * other_mw + must_run_mw
    tables["gen"] = read_table(profiles, "gen", grid.nodes_of("gen") >= 0, slack_mw)
    return {table: tables[table] for table in _DEVICE_TABLES}


def _scheduled_devices(tables: dict[str, TableRows]) -> Devices:
    """Join the constants of the scheduled rows of all tables."""
    fields = {}
    for field in Devices._fields:
        by_table = [getattr(rows.constants, field)[rows.is_scheduled] for rows in tables.values()]
        fields[field] = np.concatenate(by_table)
    return Devices(**fields)


def _reserve_mw(profiles: Profiles) -> Float:
    """Return the spare power that each step needs: that of the profiles, or else the net's."""
    of_net = stated.setting(profiles.net, "reserve_mw") or 0.0
    return profiles.plain.get("reserve_mw", np.full(len(profiles.hours), of_net)).copy()


def _steps(
    hours: Float, tables: dict[str, TableRows], committable: Bool, exchange: Exchange, reserve_mw: Float
) -> Steps:
    """Return the steps, with the batteries' charges still left open."""
    fixed_supply_mw = [INJECTION_SIGN[table] * rows.fixed_mw.sum(axis=1) for table, rows in tables.items()]
    fixed_generation_mw = [tables[table].fixed_mw.clip(0).sum(axis=1) for table in UNIT_TABLES]
    range_mw = _injection_range_mw(tables)
    is_out = np.hstack([rows.is_out[:, rows.is_scheduled] for rows in tables.values()])
    has_power = (range_mw.low <= range_mw.high) & ~is_out
    shape = has_power.shape
    # The decoder would be compiled again for another memory layout.
    return Steps(
        hours=hours,
        demand_mw=-np.sum(fixed_supply_mw, axis=0),
        low_mw=np.ascontiguousarray(np.where(has_power, range_mw.low, 0.0)),
        high_mw=np.ascontiguousarray(np.where(has_power, range_mw.high, 0.0)),
        available=np.ascontiguousarray(has_power | ~committable),
        is_out=np.ascontiguousarray(is_out),
        grid_low_mw=exchange.low_mw,
        grid_high_mw=exchange.high_mw,
        buy_eur_per_mwh=exchange.buy_eur_per_mwh,
        sell_eur_per_mwh=exchange.sell_eur_per_mwh,
        fixed_generation_mw=np.sum(fixed_generation_mw, axis=0),
        reserve_mw=reserve_mw,
        retention=np.ones(shape),
        min_e_mwh=np.zeros(shape),
        max_e_mwh=np.zeros(shape),
        wanted_e_mwh=np.zeros(shape),
    )


def _injection_range_mw(tables: dict[str, TableRows]) -> Range:
    """Return the limits of the devices' power into the network, shape (steps, devices)."""
    lows = []
    highs = []
    for table, rows in tables.items():
        low_mw = rows.range_mw.low[:, rows.is_scheduled]
        high_mw = rows.range_mw.high[:, rows.is_scheduled]
        is_generation = INJECTION_SIGN[table] > 0
        lows.append(low_mw if is_generation else -high_mw)
        highs.append(high_mw if is_generation else -low_mw)
    return Range(np.hstack(lows), np.hstack(highs))


def _with_shedding(site: Site, loads: TableRows) -> Site:
    """Add a shedding device for each fixed load, if lost load has a price."""
    if site.lost_load_eur_per_mwh is None:
        return site
    rows = np.flatnonzero((loads.fixed_mw > 0).any(axis=0))
    constants = Devices._make(values[rows] for values in loads.constants)._replace(
        is_shedding=np.ones(len(rows), dtype=bool), is_flexible=np.zeros(len(rows), dtype=bool)
    )
    demand_mw = loads.fixed_mw[:, rows].clip(0)

    def widened(values: np.ndarray, added: Float | float) -> np.ndarray:
        columns = np.full(demand_mw.shape, added, dtype=values.dtype)
        return np.ascontiguousarray(np.hstack([values, columns]))

    steps = site.steps._replace(
        low_mw=widened(site.steps.low_mw, 0.0),
        high_mw=widened(site.steps.high_mw, demand_mw),
        available=widened(site.steps.available, True),
        is_out=widened(site.steps.is_out, False),
    )
    return dataclasses.replace(
        site,
        elements=[*site.elements, *(Element("load", int(row)) for row in rows)],
        devices=Devices._make(np.concatenate(pair) for pair in zip(site.devices, constants, strict=True)),
        steps=steps,
        device_costs=site.device_costs + [CostCurve(linear=site.lost_load_eur_per_mwh)] * len(rows),
    )


def _inputs(profiles: Profiles, tables: dict[str, TableRows]) -> dict[str, Float]:
    """Return the set points that no plan changes, for the tables that have rows."""
    inputs = {f"{table}.p_mw": rows.fixed_mw for table, rows in tables.items()}
    for table in _PQ_TABLES:
        q_mvar = fixed_power(profiles, table, "q_mvar", tables[table].is_live)
        inputs[f"{table}.q_mvar"] = np.where(tables[table].is_out, 0.0, q_mvar)
    for table in ("gen", "ext_grid"):
        if profiles.has(table, "vm_pu").any():
            if (profiles.given(table, "vm_pu") <= 0).any():
                raise InputError(f"A profile of {table} vm_pu is not above 0. Give the voltage in per unit.")
            inputs[f"{table}.vm_pu"] = profiles.values(table, "vm_pu")
    return {key: values for key, values in inputs.items() if values.shape[1]}


def _fixed_eur_per_h(costs: ElementCosts, tables: dict[str, TableRows]) -> Float:
    """Return the cost of the elements that are not scheduled, shape (steps,)."""
    eur_per_h = np.zeros(len(tables["load"].fixed_mw))
    for table, rows in tables.items():
        for row in np.flatnonzero(rows.is_live & ~rows.is_scheduled):
            element = Element(table, int(row))
            if costs.has(element):
                curve = costs.of(element)
                eur_per_h += curve(INJECTION_SIGN[table] * rows.fixed_mw[:, row])
    return eur_per_h


def _device_notes(site: Site, costs: ElementCosts) -> Iterator[str]:
    """Yield what may surprise about the devices."""
    devices = site.devices
    is_free_by_nature = devices.is_battery | devices.is_renewable | devices.is_flexible
    without_cost = []
    holding_voltage = []
    giving_reactive_power = []
    deciding_reactive_power = [] if site.settings is None else site.settings.device.tolist()
    for device, element in enumerate(site.elements):
        if not costs.has(element) and not is_free_by_nature[device]:
            without_cost.append(element)
        if devices.committable[device] and not site.is_one_bus:
            if element.table == "gen":
                holding_voltage.append(element)
            elif site.inputs["sgen.q_mvar"][:, element.row].any() and device not in deciding_reactive_power:
                giving_reactive_power.append(element)

    remarks = {
        "no cost in poly_cost or pwl_cost, so the energy counts as free": without_cost,
        "a gen holds its voltage also while off. Make it an sgen if it does not": holding_voltage,
        "q_mvar stays as given also while the unit is off": giving_reactive_power,
    }
    for remark, elements in remarks.items():
        if elements:
            yield f"{listing(element.label(site.net) for element in elements)}: {remark}."


def _setting_notes(site: Site, volt_var: bool) -> Iterator[str]:
    """Yield the controls that a dispatch would move, and the ratios that it would keep, and this schedule does not."""
    net = site.net
    for table in ("dcline",) if volt_var else ("trafo", "trafo3w", "shunt", "dcline"):
        is_movable = is_controllable(net, table) & flags(net, table, "in_service")
        remedy = "" if table == "dcline" else ". With volt_var, it is"
        yield from blame(net, table, is_movable, f"not scheduled, so the setting stays as it is{remedy}")
    decided = [] if site.settings is None else site.settings.each
    for table in INJECTION_SIGN:
        is_unused = np.isfinite(numbers(net, table, "q_mvar_per_mw")) & flags(net, table, "in_service")
        is_unused[[control.row for control in decided if control.key == f"{table}.q_mvar"]] = False
        yield from blame(net, table, is_unused, "its q_mvar is not decided, so q_mvar_per_mw is not used")
