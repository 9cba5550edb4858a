"""The tables and figures in which a Result shows a checked plan."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._core.arrays import Float, Int
from .._core.plan_view import KILO, MEGA, PowerUnit, shed_mw
from .._grid.network.elements import flags, words
from .._grid.operation.set_points import INJECTION_SIGN
from .inputs.steps import step_label
from .site import TOLERANCE, Element, Plan, PlanCosts, Site

# The overview of a site with a typical power below this is in kW.
_SMALL_SITE_MW = 10
# Energies are rounded to this many decimals of a MWh, so that rounding noise shows as 0.
_ENERGY_DECIMALS = 9


def power_unit(site: Site) -> PowerUnit:
    """Return the unit in which people read this site's powers."""
    return KILO if site.scale_mw < _SMALL_SITE_MW else MEGA


def step_labels(index: pd.Index) -> list[str]:
    """Name many steps at once."""
    # Picking from an index of objects is several times as fast as picking from one of times.
    times = index.astype(object)
    return [step_label(times, step) for step in range(len(times))]


def plan_table(site: Site, plan: Plan, network_state: dict[str, Float], costs: PlanCosts) -> pd.DataFrame:
    """Return `Result.table`: a row for each step, with every element by its index and in its own sign.

    The slack's power is that of the power flow. It includes what is unserved, apart from what loads have shed.
    """
    net = site.net
    set_points = site.set_points(np.arange(site.step_count), plan.p_mw, plan.settings)
    set_points["ext_grid.p_mw"] = np.zeros((site.step_count, len(net.ext_grid)))
    set_points[f"{site.slack.table}.p_mw"][:, site.slack.row] += plan.grid_mw
    energy_mwh = site.energy_mwh(plan.p_mw)
    device_of = {element: device for device, element in enumerate(site.elements)}

    columns: dict[str, Float | Int] = {}
    for table in INJECTION_SIGN:
        for row in range(len(net[table])):
            element = Element(table, row)
            own = _power_columns(set_points, element)
            if element in device_of:
                own |= _device_columns(site, plan, energy_mwh, device_of[element])
            if element == site.slack and table == "ext_grid":
                own["buy_eur_per_mwh"] = site.steps.buy_eur_per_mwh
                own["sell_eur_per_mwh"] = site.steps.sell_eur_per_mwh
            key = element.key(net)
            columns |= {f"{key}.{title}": values for title, values in own.items()}

    if site.settings is not None:
        for number, targets in enumerate(site.settings.targets):
            values = plan.settings[:, number] + 0.0
            for target in targets:
                title = f"{Element(target.table, target.row).key(net)}.{target.column}"
                columns[title] = values.astype(int) if site.settings.is_integer[number] else values
    columns |= network_state
    columns["cost_eur"] = costs.total()
    unserved_mw = site.unserved_mw(plan)
    is_unbalanced = np.abs(unserved_mw) > TOLERANCE
    if is_unbalanced.any():
        columns["unserved_mw"] = np.where(is_unbalanced, unserved_mw, 0.0)
    return pd.DataFrame(columns, index=site.index)


def _power_columns(set_points: dict[str, Float], element: Element) -> dict[str, Float | Int]:
    """Return an element's p_mw, and its q_mvar and vm_pu if they change. Adding zero turns -0.0 into 0.0."""
    columns: dict[str, Float | Int] = {"p_mw": set_points[f"{element.table}.p_mw"][:, element.row] + 0.0}
    for column in ("q_mvar", "vm_pu"):
        values = set_points.get(f"{element.table}.{column}")
        if values is not None and np.ptp(values[:, element.row]) > 0:
            columns[column] = values[:, element.row] + 0.0
    return columns


def _device_columns(site: Site, plan: Plan, energy_mwh: Float, device: int) -> dict[str, Float | Int]:
    devices = site.devices
    columns: dict[str, Float | Int] = {}
    if devices.committable[device]:
        columns["on"] = plan.on[:, device].astype(int)
    if devices.is_renewable[device]:
        columns["curtailed_mw"] = site.steps.high_mw[:, device] - plan.p_mw[:, device]
    if devices.is_shedding[device]:
        columns["shed_mw"] = plan.p_mw[:, device] + 0.0
    if devices.is_battery[device]:
        columns["soc_percent"] = 100 * energy_mwh[:, device] / devices.max_e_mwh[device]
    return columns


def figures(site: Site, table: pd.DataFrame, costs: PlanCosts) -> dict[str, float]:
    """Return the totals: each kind of cost that occurs, and the energy curtailed, lost and unserved."""
    hours = site.steps.hours
    totals = {f"{kind}_eur": float(cost.sum()) for kind, cost in costs._asdict().items() if cost.any()}
    curtailed = [title for title in table if title.endswith(".curtailed_mw")]
    if curtailed:
        totals["curtailed_mwh"] = round(float(hours @ table[curtailed].sum(axis=1)), _ENERGY_DECIMALS)
    if "losses_mw" in table:
        totals["losses_mwh"] = float(hours @ table["losses_mw"])
    if "unserved_mw" in table:
        totals["unserved_mwh"] = float(hours @ table["unserved_mw"].clip(lower=0))
    return totals


def move_figures(site: Site, plan: Plan) -> dict[str, float]:
    """Return how many moves the taps make in all, and how many the shunts, if any are decided."""
    if site.settings is None:
        return {}
    moves = site.settings.moves(plan.settings).sum(axis=0)
    figures = {}
    for name, column in (("tap_moves", "tap_pos"), ("shunt_moves", "step")):
        is_counted = [control.column == column for control in site.settings.each]
        if any(is_counted):
            figures[name] = float(moves[is_counted].sum())
    return figures


def element_table(site: Site, table: pd.DataFrame) -> pd.DataFrame:
    """Return the energy that each element supplies and draws, and the charge with which a battery begins."""
    devices = site.devices
    initial_soc_percent = {
        site.elements[battery]: 100 * devices.initial_e_mwh[battery] / devices.max_e_mwh[battery]
        for battery in np.flatnonzero(devices.is_battery)
    }
    rows = []
    for element, name in _named_elements(site, table):
        key = element.key(site.net)
        supply_mwh = _supply_mw(site, table, element) * site.steps.hours
        rows.append(
            {
                "element": key,
                "name": name,
                "supplied_mwh": supply_mwh.clip(0).sum(),
                "drawn_mwh": (-supply_mwh).clip(0).sum(),
                "initial_soc_percent": initial_soc_percent.get(element, np.nan),
            }
        )
    return pd.DataFrame(rows).round(_ENERGY_DECIMALS).dropna(axis=1, how="all")


def overview_table(site: Site, table: pd.DataFrame) -> pd.DataFrame:
    """Return the plan for reading: by name, in kW on a small site, and with supply counting as positive."""
    unit = power_unit(site)
    suffix = unit.power.lower()
    fixed_loads_mw = site.inputs.get("load.p_mw", np.zeros((site.step_count, 0)))
    columns = {
        "time": step_labels(site.index),
        f"load_{suffix}": unit.per_mw * fixed_loads_mw.sum(axis=1),
    }
    for name, imbalance_mw in _imbalances_mw(table).items():
        columns[f"{name}_{suffix}"] = unit.per_mw * imbalance_mw
    for element, name in _named_elements(site, table):
        key = element.key(site.net)
        columns[f"{name}_{suffix}"] = unit.per_mw * _supply_mw(site, table, element)
        if f"{key}.soc_percent" in table:
            columns[f"{name}_soc_percent"] = table[f"{key}.soc_percent"].to_numpy()
    return pd.DataFrame(columns).round(unit.decimals).replace(-0.0, 0.0)


def _supply_mw(site: Site, table: pd.DataFrame, element: Element) -> Float:
    """Return what an element really gives the site. The slack does not give what is unserved."""
    supply_mw = INJECTION_SIGN[element.table] * table[f"{element.key(site.net)}.p_mw"].to_numpy()
    if element == site.slack and "unserved_mw" in table:
        return supply_mw - (table["unserved_mw"].to_numpy() - shed_mw(table))
    return supply_mw


def _imbalances_mw(table: pd.DataFrame) -> dict[str, Float]:
    """Return the unserved power and the surplus, which is negative, if there is any."""
    if "unserved_mw" not in table:
        return {}
    signed_mw = table["unserved_mw"].to_numpy()
    imbalances_mw = {"unserved": signed_mw.clip(min=0), "surplus": signed_mw.clip(max=0)}
    return {name: power_mw for name, power_mw in imbalances_mw.items() if power_mw.any()}


def _named_elements(site: Site, plan: pd.DataFrame) -> Iterator[tuple[Element, str]]:
    """Yield the elements in service other than the fixed loads, each with a short name of its own."""
    taken = {"time", "load", *_imbalances_mw(plan)}  # the overview's first columns
    scheduled = set(itertools.compress(site.elements, ~site.devices.is_shedding))
    for table in INJECTION_SIGN:
        names = words(site.net, table, "name")
        for row in np.flatnonzero(flags(site.net, table, "in_service", True)):
            element = Element(table, int(row))
            if table == "load" and element not in scheduled:
                continue
            name = names[row]
            is_usable = name and name not in taken
            yield element, name if is_usable else element.key(site.net)
            taken.add(name)
