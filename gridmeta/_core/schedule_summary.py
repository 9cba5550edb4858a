"""What the summary of a schedule says, beyond that of any result."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .arrays import Float
from .plan_view import KIND_NAMES, SHORTAGE, SURPLUS, PlanView, PowerUnit, amount, money
from .summary import Summary, Table

# A plan of more steps is added up by the shortest period that gives no more rows. Two days of hours fit,
# also when the clocks go back.
_PLAN_ROWS = 49
# A shortage breaks a limit in each of its steps, and the plan shows those already.
_VIOLATION_ROWS = 10
_PLAN_SOURCE = "details['plan']"
# A step's label that is a time: "2025-06-01 13:00+02:00".
_TIME_LABEL = r"^(?P<date>\d{4}-\d\d-\d\d) (?P<clock>[\d:]+)(?P<offset>[+-][\d:]+)?$"
# The periods of the calendar by which a plan is added up, with pandas' code and the label of each.
_CALENDAR_PERIODS = {"day": ("D", "%Y-%m-%d"), "month": ("M", "%Y-%m"), "year": ("Y", "%Y")}
# The same for a plan without dates, with the hours of each.
_HOURS_OF_PERIOD = {"hour": 1, "day": 24, "week": 168, "30 days": 720, "365 days": 8760}


class _Grouping(NamedTuple):
    """The steps of a long plan, by period."""

    period: str
    label_of_step: list[str]


def bound_facts(
    lower_bound: float | None, gap: float | None, currency: str, table: pd.DataFrame
) -> dict[str, str]:
    """Return the bound and the gap. On a network, whose plan has a column of voltages, they are estimates."""
    if lower_bound is None or gap is None:
        return {}
    if "min_vm_pu" in table:
        return {"estimated bound": money(lower_bound, currency), "estimated gap": f"{gap:.4%} (not proved)"}
    return {"lower bound": money(lower_bound, currency), "gap": f"{gap:.4%} (no plan is cheaper by more)"}


def figure_facts(figures: dict[str, float], currency: str, unit: PowerUnit) -> dict[str, str]:
    """Return the figures, each with its unit in place of its name's suffix."""
    facts = {}
    symbols = {"mw": unit.power, "mwh": unit.energy}
    for name, value in figures.items():
        stem, _, suffix = name.rpartition("_")
        label = stem.replace("volt_var", "volt/var").replace("_", " ")
        if suffix == "eur":
            is_kind_of_cost = "cost" not in label and "saving" not in label
            facts[f"{label} cost" if is_kind_of_cost else label] = money(value, currency)
        elif suffix in symbols:
            facts[label] = f"{amount(unit.per_mw * value)} {symbols[suffix]}"
        elif suffix == "moves":
            facts[f"{label} moves"] = f"{value:.7g}"
        else:
            facts[name] = f"{value:.7g}"
    return facts


def schedule_summary(general: Summary, view: PlanView, figures: dict[str, float]) -> Summary:
    """Turn the summary that any result has into a schedule's, which says first what is unserved."""
    unserved_mwh = figures.get("unserved_mwh", 0.0)
    verdict = general.verdict
    if unserved_mwh > 0:
        verdict = f"{amount(view.unit.per_mw * unserved_mwh)} {view.unit.energy} unserved; {verdict}"

    tables = dict(general.tables)
    tables["elements"] = (_kind_table if view.is_grouped else _element_table)(tables["elements"], view)
    labels = tables["plan"].rows["time"]
    tables["plan"] = _plan_table(view, labels)
    if view.shows_network:
        first_tables = {name: tables.pop(name) for name in ("elements", "plan")}
        tables = first_tables | {"network": _network_table(view, labels)} | tables
    if "violations" in tables:
        tables["violations"] = _violation_table(tables["violations"], view.unit)

    imbalances = [note for note in general.notes if note.startswith((SHORTAGE, SURPLUS))]
    notes = [note for note in general.notes if note not in imbalances]
    warnings = tuple(_each_date_once(imbalances))
    return general._replace(verdict=verdict, tables=tables, notes=notes, warnings=warnings)


def _each_date_once(texts: list[str]) -> list[str]:
    """Leave out the date of each time that is on the same day as the one before it."""
    latest = ""

    def shortened(match: re.Match[str]) -> str:
        nonlocal latest
        is_repeated = match[0] == latest
        latest = match[0]
        return " at " if is_repeated else match[0]

    return [re.sub(r" at \d{4}-\d\d-\d\d ", shortened, text) for text in texts]


def _element_table(stored: Table, view: PlanView) -> Table:
    """Return each element's energy. It is added up anew, because older files count the unserved as supplied."""
    unit = view.unit
    rows = stored.rows.copy()
    hours = _step_hours(view.index)
    if hours is not None:
        rows["supplied_mwh"] = [supply.p_mw.clip(min=0) @ hours for supply in view.supplies]
        rows["drawn_mwh"] = [-supply.p_mw.clip(max=0) @ hours for supply in view.supplies]
    titles = {"initial_soc_percent": "initial charge\n%"}
    for way in ("supplied", "drawn"):
        rows[f"{way}_mwh"] = _fixed(unit.per_mw * rows[f"{way}_mwh"].to_numpy(float), unit.decimals)
        titles[f"{way}_mwh"] = f"{way}\n{unit.energy}"
    return stored._replace(rows=rows.rename(columns=titles))


def _kind_table(stored: Table, view: PlanView) -> Table:
    """Return the number and the energy of each kind of element."""
    unit = view.unit
    groups = view.groups()
    by_key = stored.rows.set_index("element")
    columns: dict[str, list] = {
        "kind": [KIND_NAMES[group.kind] for group in groups],
        "number": [len(group.members) for group in groups],
    }
    for way in ("supplied", "drawn"):
        energies_mwh = [
            by_key.loc[[one.key for one in group.members], f"{way}_mwh"].sum() for group in groups
        ]
        columns[f"{way}\n{unit.energy}"] = _fixed(unit.per_mw * np.array(energies_mwh), unit.decimals)
    return stored._replace(rows=pd.DataFrame(columns), remark=f" by kind (each is in result.{stored.source})")


def _network_table(view: PlanView, labels: pd.Series) -> Table:
    """Return the band of the voltages, the highest loading and the positions, in the rows of the plan's table."""
    hours = _step_hours(view.index)
    remark = ""
    rows_of_steps = np.arange(len(labels))
    if len(labels) > _PLAN_ROWS and hours is not None:
        grouping = _grouping(view.index, hours)
        rows_of_steps, periods = pd.factorize(np.array(grouping.label_of_step))
        labels = pd.Series(periods)
        remark = f", the extremes by {grouping.period}"
    by_row = pd.DataFrame(view.network | view.positions).groupby(rows_of_steps)
    lowest = by_row.min()
    highest = by_row.max()

    columns = {
        "from" if remark else "time": _short_times(labels)[0],
        "least voltage\np.u.": _fixed(lowest["min_vm_pu"].to_numpy(), decimals=3),
        "most voltage\np.u.": _fixed(highest["max_vm_pu"].to_numpy(), decimals=3),
        "loading\n%": _fixed(highest["max_loading_percent"].to_numpy(), decimals=1),
    }
    for name in view.positions:
        ranges = zip(lowest[name], highest[name], strict=True)
        columns[f"{name}\nposition"] = [
            f"{low:z.3g}" if low == high else f"{low:z.3g} to {high:z.3g}" for low, high in ranges
        ]
    return Table("network", pd.DataFrame(columns), "table", remark, _PLAN_ROWS)


def _violation_table(stored: Table, unit: PowerUnit) -> Table:
    """Return the violations, with those that are named as being in MW or MWh in the site's unit."""
    rows = stored.rows.copy()
    names = rows["constraint"].astype(str)
    unit_in_name = r" in MW(h?) at "
    factor = np.where(names.str.count(unit_in_name) > 0, unit.per_mw, 1.0)
    names = names.str.replace(unit_in_name, rf" in {unit.power}\1 at ", regex=True)
    rows["constraint"] = _each_date_once(names.tolist())
    for title in ("value", "limit", "violation"):
        rows[title] = factor * rows[title]
    return stored._replace(rows=rows, most_rows=_VIOLATION_ROWS)


# The plan


def _plan_table(view: PlanView, labels: pd.Series) -> Table:
    """Return the power in each step of a short plan, and the energy in each period of a long one."""
    hours = _step_hours(view.index)
    if len(labels) <= _PLAN_ROWS or hours is None:
        return _power_by_step(view, labels)
    return _energy_by_period(view, hours)


def _power_by_step(view: PlanView, labels: pd.Series) -> Table:
    unit = view.unit
    times, remark = _short_times(labels)
    columns = {"time": times}
    charges = {} if view.is_grouped else {supply.name: supply.soc_percent for supply in view.supplies}
    for name, power_mw in _powers_mw(view).items():
        columns[f"{name}\n{unit.power}"] = _fixed(unit.per_mw * power_mw, unit.decimals)
        soc_percent = charges.get(name)
        if soc_percent is not None:
            columns[f"{name}\n%"] = _fixed(soc_percent, decimals=1)
    return Table("plan", pd.DataFrame(columns), _PLAN_SOURCE, remark, _PLAN_ROWS)


def _energy_by_period(view: PlanView, hours: Float) -> Table:
    """Add up the energy. What flows both ways gets two columns, because its sum would hide both."""
    unit = view.unit
    grouping = _grouping(view.index, hours)
    energies = {}
    for name, power_mw in _powers_mw(view).items():
        energy = unit.per_mw * power_mw * hours
        rounded = energy.round(unit.decimals)
        if rounded.min() < 0 < rounded.max():
            energies[f"{name}\n+{unit.energy}"] = energy.clip(min=0)
            energies[f"{name}\n-{unit.energy}"] = energy.clip(max=0)
        else:
            energies[f"{name}\n{unit.energy}"] = energy
    totals = pd.DataFrame(energies).groupby(np.array(grouping.label_of_step), sort=False).sum()

    # Sums in the thousands need no decimals, and would not fit side by side with them.
    decimals = 0 if totals.abs().to_numpy().max() >= 1000 else unit.decimals - 1
    times, remark = _short_times(pd.Series(totals.index))
    columns = {"from": times} | {title: _fixed(totals[title].to_numpy(), decimals) for title in energies}
    remark += f", by {grouping.period} (all {len(hours):,} steps are in result.{_PLAN_SOURCE})"
    return Table("plan", pd.DataFrame(columns), _PLAN_SOURCE, remark, _PLAN_ROWS)


def _powers_mw(view: PlanView) -> dict[str, Float]:
    """Return the plan's columns by name, the most important first."""
    powers_mw = {"load": view.load_mw}
    for name, power_mw in {"unserved": view.unserved_mw, "surplus": view.surplus_mw}.items():
        if power_mw.any():
            powers_mw[name] = power_mw
    # The grid comes before the devices, since a wide plan loses its last columns.
    if view.is_grouped:
        groups = sorted(view.groups(), key=lambda group: group.kind != "ext_grid")
        return powers_mw | {KIND_NAMES[group.kind]: group.supplied_mw + group.drawn_mw for group in groups}
    for supply in sorted(view.supplies, key=lambda supply: supply.table != "ext_grid"):
        if not supply.is_unused_grid:
            powers_mw[supply.key if supply.name in powers_mw else supply.name] = supply.p_mw
    return powers_mw


def _fixed(values: Float, decimals: int) -> list[str]:
    """Write numbers so that their decimal points line up."""
    return [f"{value:z.{decimals}f}" for value in values.tolist()]


def _short_times(labels: pd.Series) -> tuple[list[str], str]:
    """Return the labels with each date only once, and a remark for the caption on what they all share."""
    parts = labels.astype(str).str.extract(_TIME_LABEL)
    if parts["date"].isna().any():
        return labels.astype(str).tolist(), ""
    dates = parts["date"]
    offsets = parts["offset"].fillna("")
    times = parts["clock"]
    remark = ""
    if dates.nunique() == 1:
        remark += f" for {dates.iloc[0]}"
    else:
        is_new_day = dates != dates.shift()
        times = times.mask(is_new_day, dates + " " + times)
    if offsets.nunique() > 1:
        times = times + offsets
    elif offsets.iloc[0]:
        remark += f", UTC{offsets.iloc[0]}"
    return times.tolist(), remark


def _grouping(index: pd.Index, hours: Float) -> _Grouping:
    """Return the shortest period by which the plan fits, or else the longest."""
    if not isinstance(index, pd.DatetimeIndex):
        return _grouping_without_dates(index, hours)
    clock = index.tz_localize(None)
    if hours.sum() <= _PLAN_ROWS:
        # Going back from each time, and not rounding its clock, keeps the hour that comes twice apart.
        full_hours = index - (clock - clock.floor("h"))
        return _Grouping("hour", [time.isoformat(" ", "minutes") for time in full_hours])
    for period, (code, label_format) in _CALENDAR_PERIODS.items():
        position_of_step, periods = clock.to_period(code).factorize()
        grouping = _Grouping(period, periods.strftime(label_format)[position_of_step].tolist())
        if len(periods) <= _PLAN_ROWS:
            break
    return grouping


def _grouping_without_dates(index: pd.Index, hours: Float) -> _Grouping:
    first_hour = float(index[0]) if index.dtype.kind in "iuf" else 0.0
    # Rounded, or a sum of ten-minute steps would fall just short of the full hour.
    elapsed_h = (np.cumsum(hours) - hours).round(6)
    fitting = [
        period for period, length_h in _HOURS_OF_PERIOD.items() if elapsed_h[-1] < _PLAN_ROWS * length_h
    ]
    period = fitting[0] if fitting else list(_HOURS_OF_PERIOD)[-1]
    begins_h = first_hour + elapsed_h - elapsed_h % _HOURS_OF_PERIOD[period]
    return _Grouping(period, [f"hour {begin:g}" for begin in begins_h.tolist()])


def _step_hours(index: pd.Index) -> Float | None:
    """Return the length of each step, or None if the index alone does not tell."""
    if len(index) < 2:
        return None
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        hours = ((index[1:] - index[:-1]) / pd.Timedelta(hours=1)).to_numpy(float)
    elif index.dtype.kind in "iuf":
        hours = np.diff(index.to_numpy(float))
    else:
        return None
    return np.append(hours, hours[-1])
