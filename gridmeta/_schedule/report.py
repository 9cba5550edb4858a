"""From a plan to what its Result shows."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._core.arrays import Bool, Float, Int
from .._core.errors import listing
from .._core.result import VIOLATION_COLUMNS, Result
from .._grid.network.elements import flags, words
from .check import beyond, device_violations, replay
from .decoding.plans import Plans
from .inputs.steps import step_label
from .site import SIGN, TOLERANCE, Element, Site


def checked(result: Result, site: Site, plans: Plans) -> Result:
    """Run the plan through runpp; the cost, the verdict and the table all come from that."""
    steps, p_mw, on = site.steps, plans.p_mw[0], plans.on[0]
    flows = replay(site, p_mw)
    is_slack = np.array([element == site.slack for element in site.elements], dtype=bool)
    grid_mw = np.where(np.isnan(flows.slack_mw), plans.grid_mw[0], flows.slack_mw - p_mw @ is_slack)
    unmet_mw = grid_mw - np.clip(grid_mw, steps.grid_low_mw, steps.grid_high_mw)
    broken = [
        *beyond(site, "unserved demand in MW", unmet_mw, np.zeros(len(grid_mw)), 1),
        *beyond(site, "surplus in MW", -unmet_mw, np.zeros(len(grid_mw)), 1),
        *device_violations(site, p_mw, on),
        *flows.violations,
    ]
    worst = float(max([flows.worst, *(amount for *_, amount in broken)]))
    costs = site.costs_eur(p_mw, on, grid_mw)
    table = _table(site, p_mw, on, grid_mw).assign(
        **flows.state, cost_eur=np.sum(list(costs.values()), axis=0)
    )
    if (np.abs(unmet_mw) > TOLERANCE).any():
        table["unserved_mw"] = np.where(np.abs(unmet_mw) > TOLERANCE, unmet_mw, 0.0)
    return dataclasses.replace(
        result,
        objective=float(table["cost_eur"].sum()),
        feasible=worst <= TOLERANCE,
        max_violation=worst,
        violations=pd.DataFrame([row for row in broken if row[3] > TOLERANCE], columns=VIOLATION_COLUMNS),
        table=table,
        net=flows.first_net,
        figures=_figures(site, table, costs),
        details={"elements": _elements(site, table), "plan": _overview(site, table)},
        notes=[*_unmet_notes(site, unmet_mw), *site.notes, *result.notes],
    )


def with_bound(result: Result, site: Site, bound: float | None) -> Result:
    cost = result.objective
    if bound is None or bound == -np.inf:
        return _noted(
            result, "There is no lower bound: the MILP was not solved within the limits of the search."
        )
    # A plan may break each limit by the tolerance, and so undercut the exact optimum a little.
    hours = site.steps.hours.sum()
    if bound - cost > 1e-5 * abs(cost) + TOLERANCE * hours * site.scale_eur_per_mwh:
        return _noted(
            result, "There is no lower bound: this network's losses or limits are not convex enough."
        )
    bound = min(bound, cost)
    size = max(abs(cost), 1e-9 * site.scale_mw * hours * site.scale_eur_per_mwh)
    return dataclasses.replace(result, lower_bound=bound, gap=(cost - bound) / size)


def with_saving(result: Result, without: Result) -> Result:
    if not without.feasible:
        return _noted(
            result, "No feasible plan was found without the batteries, so there is no saving to state."
        )
    if without.stop != "converged":
        result = _noted(
            result, "The search without the batteries was cut short, so the saving may be overstated."
        )
    saving = {
        "cost_without_battery_eur": without.objective,
        "battery_saving_eur": without.objective - result.objective,
    }
    return dataclasses.replace(result, figures=result.figures | saving)


def _noted(result: Result, note: str) -> Result:
    return dataclasses.replace(result, notes=[*result.notes, note])


def _table(site: Site, p_mw: Float, on: Bool, grid_mw: Float) -> pd.DataFrame:
    net, points = site.net, site.set_points(np.arange(len(site.index)), p_mw)
    points["ext_grid.p_mw"] = np.zeros((len(grid_mw), len(net.ext_grid)))
    points[f"{site.slack.table}.p_mw"][:, site.slack.row] += grid_mw
    energy, device_of = site.energy_mwh(p_mw), {element: j for j, element in enumerate(site.elements)}
    columns: dict[str, Float | Int] = {}
    for table in SIGN:
        for element in (Element(table, row) for row in range(len(net[table]))):
            key, j = element.key(net), device_of.get(element)
            for column in ("p_mw", "q_mvar"):
                values = points.get(f"{table}.{column}", np.zeros((1, len(net[table]))))[:, element.row]
                if column == "p_mw" or np.ptp(values) > 0:
                    columns[f"{key}.{column}"] = values + 0.0
            if j is not None and site.devices.committable[j]:
                columns[f"{key}.on"] = on[:, j].astype(int)
            if j is not None and site.devices.is_renewable[j]:
                columns[f"{key}.curtailed_mw"] = site.steps.high_mw[:, j] - p_mw[:, j]
            if j is not None and site.devices.is_battery[j]:
                columns[f"{key}.soc_percent"] = 100 * energy[:, j] / site.devices.max_e_mwh[j]
            if element == site.slack and table == "ext_grid":
                columns[f"{key}.buy_eur_per_mwh"] = site.steps.buy_eur_per_mwh
                columns[f"{key}.sell_eur_per_mwh"] = site.steps.sell_eur_per_mwh
    return pd.DataFrame(columns, index=site.index)


def _figures(site: Site, table: pd.DataFrame, costs: dict[str, Float]) -> dict[str, float]:
    figures = {f"{kind}_eur": float(cost.sum()) for kind, cost in costs.items() if cost.any()}
    if curtailed := [title for title in table if title.endswith(".curtailed_mw")]:
        figures["curtailed_mwh"] = round(float(site.steps.hours @ table[curtailed].sum(axis=1)), 9)
    if "losses_mw" in table:
        figures["losses_mwh"] = float(site.steps.hours @ table["losses_mw"])
    if "unserved_mw" in table:
        figures["unserved_mwh"] = float(site.steps.hours @ table["unserved_mw"].clip(lower=0))
    return figures


def _shown(site: Site) -> Iterator[tuple[Element, str]]:
    """Yield the elements in service other than the fixed loads, each with a short name of its own."""
    taken = {"time", "load"}
    for table in SIGN:
        for row in np.flatnonzero(flags(site.net, table, "in_service", True)):
            element, name = Element(table, int(row)), words(site.net, table, "name")[row]
            if table != "load" or element in site.elements:
                yield element, name if name and name not in taken else element.key(site.net)
                taken.add(name)


def _elements(site: Site, table: pd.DataFrame) -> pd.DataFrame:
    rows, devices = [], site.devices
    initial = {
        site.elements[j]: 100 * devices.initial_e_mwh[j] / devices.max_e_mwh[j]
        for j in np.flatnonzero(devices.is_battery)
    }
    for element, name in _shown(site):
        key = element.key(site.net)
        energy = SIGN[element.table] * table[f"{key}.p_mw"].to_numpy() * site.steps.hours
        rows.append((key, name, energy.clip(0).sum(), (-energy).clip(0).sum(), initial.get(element, np.nan)))
    titles = ["element", "name", "supplied_mwh", "drawn_mwh", "initial_soc_percent"]
    return pd.DataFrame(rows, columns=titles).round(9).dropna(axis=1, how="all")


def _overview(site: Site, table: pd.DataFrame) -> pd.DataFrame:
    """The plan for reading: by name, in kW on a small site, and supply counting as positive."""
    unit, factor = ("kw", 1e3) if site.scale_mw < 10 else ("mw", 1.0)
    fixed = site.inputs.get("load.p_mw", np.zeros((len(table), 0))).sum(axis=1)
    columns = {
        "time": [step_label(site.index, step) for step in range(len(table))],
        f"load_{unit}": factor * fixed,
    }
    for element, name in _shown(site):
        key = element.key(site.net)
        columns[f"{name}_{unit}"] = factor * SIGN[element.table] * table[f"{key}.p_mw"].to_numpy()
        if f"{key}.soc_percent" in table:
            columns[f"{name}_soc_percent"] = table[f"{key}.soc_percent"].to_numpy()
    return pd.DataFrame(columns).round(2 if unit == "kw" else 3).replace(-0.0, 0.0)


def _unmet_notes(site: Site, unmet_mw: Float) -> Iterator[str]:
    for sign, finding in ((1, "Demand is not met"), (-1, "Surplus power has nowhere to go")):
        steps = np.flatnonzero(sign * unmet_mw > TOLERANCE)
        if len(steps):
            amounts = (f"{1e3 * sign * unmet_mw[t]:.6g} kW at {step_label(site.index, t)}" for t in steps)
            total_kwh = 1e3 * sign * unmet_mw[steps] @ site.steps.hours[steps]
            yield f"{finding} in {len(steps)} of {len(unmet_mw)} steps, {total_kwh:.6g} kWh in all: {listing(amounts)}."
