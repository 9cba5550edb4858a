"""Which settings a volt/var schedule decides, and within what limits. They are the controls of a dispatch."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..._grid.network.elements import Net, flags, numbers
from ..._grid.network.model import Grid
from ..._grid.network.validate import blame, refuse
from ..._grid.operation.capability import CapabilityCurve, read_curves
from ..._grid.operation.control_groups import (
    DEFAULT_MAX_VM_PU,
    DEFAULT_MIN_VM_PU,
    ControlGroup,
    ControlReader,
    is_controllable,
)
from ..._grid.operation.controls import NO_LIMIT, Control
from ..._grid.operation.limit_groups import stated_range
from ..._grid.operation.limits import Limits
from ..._grid.operation.set_points import INJECTION_SIGN
from ..._grid.powerflow.inputs import present_values
from ..settings import Settings
from ..site import Element, Site
from . import stated
from .devices import TableRows
from .profiles import Profiles

_REACTIVE_TABLES = ("sgen", "storage", "load")
# The tables whose sn_mva is the rating of an inverter or a machine. That of a load only tells its size.
_RATED_TABLES = ("sgen", "storage")
_MACHINE_TABLES = ("ext_grid", "gen")


class _Setting(NamedTuple):
    """One entry of `Settings`. Limits and present values are numbers, or have the shape (steps,)."""

    targets: list[Control]
    low: Float | float
    high: Float | float
    present: Float | float
    is_integer: bool = False
    device: int = -1
    sign: float = 1.0
    rating_mva: float = np.inf
    q_mvar_per_mw: float = np.nan
    curve: CapabilityCurve | None = None
    max_moves_per_day: float = np.inf
    move_eur: float = 0.0


def with_settings(site: Site, grid: Grid, profiles: Profiles, tables: dict[str, TableRows]) -> Site:
    """Return the site with its settings, or with a note on why it has none."""
    if site.is_one_bus:
        profiles.notes.append("The site has only one bus, so volt_var has nothing to decide.")
        return site
    site = _within_ratings(site, profiles)
    reader = ControlReader(Limits(grid))
    found = [*_voltages(reader, profiles)]
    for table in _REACTIVE_TABLES:
        found += _reactive_powers(site, reader, profiles, table, tables[table])
    for group in (*reader.taps(), reader.shunts()):
        found += _positions(reader, group)
    refuse(reader.faults)
    profiles.notes += [*reader.notes, *_unused_move_rules(site.net)]
    if not found:
        profiles.notes.append(
            "volt_var found nothing to decide. Set controllable=True on transformers, shunts, or devices "
            "with reactive limits or an sn_mva."
        )
        return site
    return dataclasses.replace(site, settings=_joined(site, profiles, found))


def _within_ratings(site: Site, profiles: Profiles) -> Site:
    """Keep each device's active power within its rating. A least power that is above it goes first."""
    rating_mw = np.array([_rating_mva(site, element) for element in site.elements])
    low_mw = site.steps.low_mw
    high_mw = site.steps.high_mw
    cut = np.flatnonzero(((high_mw > rating_mw) | (low_mw < -rating_mw)).any(axis=0))
    for table in _RATED_TABLES:
        rows = [site.elements[device].row for device in cut if site.elements[device].table == table]
        is_named = np.isin(np.arange(len(site.net[table])), rows)
        profiles.notes += blame(
            site.net, table, is_named, "under volt_var, sn_mva limits the active power too"
        )
    steps = site.steps._replace(
        low_mw=np.clip(-rating_mw, low_mw, high_mw), high_mw=np.clip(rating_mw, low_mw, high_mw)
    )
    return dataclasses.replace(site, steps=steps)


def _rating_mva(site: Site, element: Element) -> float:
    if element.table not in _RATED_TABLES:
        return np.inf
    rating_mva = numbers(site.net, element.table, "sn_mva")[element.row]
    return float(rating_mva) if rating_mva > 0 else np.inf


def _voltages(reader: ControlReader, profiles: Profiles) -> Iterator[_Setting]:
    """Yield the voltage of each bus whose machines are all controllable, and have no profile of it."""
    grid = reader.grid
    machines = grid.machines
    for group in reader.voltages():
        table, _ = group.key.split(".")
        if table not in _MACHINE_TABLES:
            continue
        for row, low, high in zip(group.rows.tolist(), group.low, group.high, strict=True):
            is_there = machines.node == grid.nodes_of(table)[row]
            there = list(zip(machines.table[is_there].tolist(), machines.row[is_there].tolist(), strict=True))
            if any(kind not in _MACHINE_TABLES or profiles.has(kind, "vm_pu")[own] for kind, own in there):
                continue
            others = [Control(f"{kind}.vm_pu", own) for kind, own in there if (kind, own) != (table, row)]
            yield _Setting(
                targets=[Control(group.key, row), *others],
                low=low if np.isfinite(low) else DEFAULT_MIN_VM_PU,
                high=high if np.isfinite(high) else DEFAULT_MAX_VM_PU,
                present=numbers(grid.net, table, "vm_pu")[row],
            )


def _reactive_powers(
    site: Site, reader: ControlReader, profiles: Profiles, table: str, rows: TableRows
) -> Iterator[_Setting]:
    """Yield the reactive power of each controllable row that has limits or a rating, and no profile of it."""
    net = site.net
    is_wanted = rows.is_live & (is_controllable(net, table) | rows.is_scheduled & (table == "sgen"))
    is_wanted &= profiles.values(table, "scaling", 1.0).any(axis=0) & ~profiles.has(table, "q_mvar")
    if not is_wanted.any():
        return
    low, high = stated_range(net, table, "q_mvar")
    ratio = numbers(net, table, "q_mvar_per_mw")
    rating_mva = np.array([_rating_mva(site, Element(table, row)) for row in range(len(low))])
    has_limits = (np.abs(low) < NO_LIMIT) & (np.abs(high) < NO_LIMIT)
    is_bounded = has_limits | np.isfinite(rating_mva) | np.isfinite(ratio)
    remarks = {
        "q_mvar stays as it is, for want of min_q_mvar and max_q_mvar": ~is_bounded,
        "without min_q_mvar and max_q_mvar, it may use its whole sn_mva for reactive power": (
            np.isinf(low) & np.isinf(high) & np.isfinite(rating_mva) & np.isnan(ratio)
        ),
    }
    for remark, culprits in remarks.items():
        reader.notes += blame(net, table, is_wanted & culprits, remark)
    reader.faults += blame(net, table, is_wanted & (low > high), "min_q_mvar is above max_q_mvar. Swap them")

    curves = read_curves(net, table)
    device_of = {element: device for device, element in enumerate(site.elements)}
    for row in np.flatnonzero(is_wanted & is_bounded & (low <= high)).tolist():
        setting = _Setting(
            targets=[Control(f"{table}.q_mvar", row)],
            low=low[row],
            high=high[row],
            present=site.inputs[f"{table}.q_mvar"][:, row],
            sign=INJECTION_SIGN[table],
            rating_mva=rating_mva[row],
            q_mvar_per_mw=ratio[row],
            curve=curves.get(row),
        )
        if rows.is_scheduled[row]:
            setting = _of_device(site, setting, device_of[Element(table, row)])
        else:
            setting = _at_fixed_power(setting, rows.fixed_mw[:, row])
        is_out = rows.is_out[:, row]
        yield setting._replace(
            low=np.where(is_out, 0.0, setting.low), high=np.where(is_out, 0.0, setting.high)
        )


def _of_device(site: Site, setting: _Setting, device: int) -> _Setting:
    """Make the range finite. How far the active power narrows it is for the plan to say."""
    most_mvar = setting.rating_mva
    if np.isfinite(setting.q_mvar_per_mw):
        most_mw = np.maximum(-site.steps.low_mw[:, device], site.steps.high_mw[:, device]).max()
        most_mvar = min(most_mvar, abs(setting.q_mvar_per_mw) * most_mw)
    return setting._replace(
        device=device,
        low=np.clip(-most_mvar, setting.low, setting.high),
        high=np.clip(most_mvar, setting.low, setting.high),
    )


def _at_fixed_power(setting: _Setting, p_mw: Float) -> _Setting:
    """Fold into each step's range what a given active power leaves."""
    low = np.full(len(p_mw), setting.low)
    high = np.full(len(p_mw), setting.high)
    if setting.curve is not None:
        low = np.maximum(low, setting.curve.low_at(p_mw))
        high = np.minimum(high, setting.curve.high_at(p_mw))
    if np.isfinite(setting.q_mvar_per_mw):
        low = high = setting.q_mvar_per_mw * p_mw
    room_mvar = np.sqrt(np.maximum(setting.rating_mva**2 - p_mw**2, 0.0))
    return _Setting(
        setting.targets,
        np.clip(low, -room_mvar, room_mvar),
        np.clip(high, -room_mvar, room_mvar),
        setting.present,
    )


def _positions(reader: ControlReader, group: ControlGroup) -> Iterator[_Setting]:
    """Yield the taps or shunts of one table, with the limit and the price of their moves."""
    net = reader.net
    table, column = group.key.split(".")
    max_moves = stated.column(net, table, "max_moves_per_day", np.inf)
    move_eur = stated.column(net, table, "move_eur", 0.0)
    present = present_values(reader.grid, group.key, np.arange(len(net[table])))

    def blame_controls(is_wrong: Bool, complaint: str) -> None:
        reader.faults += blame(net, table, np.isin(np.arange(len(present)), group.rows[is_wrong]), complaint)

    blame_controls(max_moves[group.rows] < 0, "max_moves_per_day must be at least 0")
    is_price = np.isfinite(move_eur) & (move_eur >= 0)
    blame_controls(~is_price[group.rows], "move_eur must be a number of at least 0")
    before = present[group.rows]
    is_reachable = (
        (group.low <= before) & (before <= group.high) & ((before == before.round()) | ~group.is_integer)
    )
    counts_moves = (np.isfinite(max_moves) | (move_eur > 0))[group.rows]
    blame_controls(
        counts_moves & ~is_reachable,
        f"moves count from {column}, so make it a whole position within its range",
    )

    for row, low, high, is_integer in zip(
        group.rows.tolist(), group.low, group.high, group.is_integer, strict=True
    ):
        yield _Setting(
            targets=[Control(group.key, row)],
            low=np.ceil(low) if is_integer else low,
            high=np.floor(high) if is_integer else high,
            present=present[row],
            is_integer=is_integer,
            max_moves_per_day=np.floor(max_moves[row]) if is_integer else max_moves[row],
            move_eur=move_eur[row],
        )


def _unused_move_rules(net: Net) -> Iterator[str]:
    for table in ("trafo", "trafo3w", "shunt"):
        is_stated = ~np.isnan(
            np.fmax(stated.column(net, table, "max_moves_per_day"), stated.column(net, table, "move_eur"))
        )
        is_fixed = flags(net, table, "in_service") & ~is_controllable(net, table)
        yield from blame(net, table, is_stated & is_fixed, "not controllable, so it does not move at all")


def _joined(site: Site, profiles: Profiles, found: list[_Setting]) -> Settings:
    def in_each_step(field: str) -> Float:
        return np.column_stack([np.full(site.step_count, getattr(one, field), dtype=float) for one in found])

    def constants(field: str) -> np.ndarray:
        return np.array([getattr(one, field) for one in found])

    columns = {}
    for key in sorted({target.key for one in found for target in one.targets} - site.inputs.keys()):
        table, column = key.split(".")
        columns[key] = np.tile(numbers(site.net, table, column), (site.step_count, 1))

    day_of_step = np.zeros(site.step_count, dtype=int)
    if np.isfinite(constants("max_moves_per_day")).any():
        timeline = profiles.timeline
        _, day_of_step = np.unique(
            timeline.day_numbers(timeline.wall_h(timeline.edges_h[:-1])), return_inverse=True
        )
    return Settings(
        each=[one.targets[0] for one in found],
        targets=[one.targets for one in found],
        columns=columns,
        low=in_each_step("low"),
        high=in_each_step("high"),
        present=in_each_step("present"),
        is_integer=constants("is_integer"),
        device=constants("device"),
        sign=constants("sign"),
        rating_mva=constants("rating_mva"),
        q_mvar_per_mw=constants("q_mvar_per_mw"),
        curves={number: one.curve for number, one in enumerate(found) if one.curve is not None},
        max_moves_per_day=constants("max_moves_per_day"),
        move_eur=constants("move_eur"),
        day_of_step=day_of_step,
    )
