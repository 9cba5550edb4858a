"""Which elements may fail, and what each outage cuts off."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Int
from ..._core.errors import InputError, unknown
from ..network.elements import SIDES, Net, flags, label
from ..network.model import Grid
from ..powerflow.outages import OUTAGE_TABLES, Outages
from .emergency import emergency_net

# "n-1", or a list of it and of elements, each as ("line", 3) or "line 3".
OutageList = str | Iterable[str | tuple[str, int]]

AFTER_OUTAGE = "after the outage of"
_EVERY_BRANCH = "n-1"
_FORMS = 'Give "n-1", or a list of elements such as [("line", 3), ("gen", 1)].'


class Outage(NamedTuple):
    """The loss of one element."""

    table: str
    row: int  # a position, not an index
    name: str
    cut_off: Int  # the rows of net.bus that lose their supply
    is_required: bool  # false for a branch that "n-1" only lists, because it cuts buses off

    def after(self, limit: str) -> str:
        """Name a limit as it holds after this outage."""
        return f"{limit} {AFTER_OUTAGE} {self.name}"


def read_outages(net: Net, given: OutageList | None) -> list[Outage]:
    """Return each outage once: those named, in their order, and then the other branches if "n-1" is given."""
    entries = _entries(given)
    if not entries:
        return []
    grid = Grid(emergency_net(net), distributed_slack=False)  # unless that net stores the option
    named = dict.fromkeys(_element(grid, entry) for entry in entries if not _is_every_branch(entry))
    elements = dict(named)
    if any(map(_is_every_branch, entries)):
        for table in SIDES:
            elements |= {(table, row): None for row in np.flatnonzero(_is_live(grid, table)).tolist()}
    if not elements:
        return []

    has_supply = grid.node_of_bus >= 0
    is_cut_off = Outages.of(grid, [[element] for element in elements]).is_cut_off
    outages = []
    for (table, row), at_nodes in zip(elements, is_cut_off, strict=True):
        cut_off = np.flatnonzero(has_supply & at_nodes[grid.node_of_bus])
        is_required = (table, row) in named or not len(cut_off)
        outages.append(Outage(table, row, label(grid.net, table, row), cut_off, is_required))
    return outages


def _entries(given: OutageList | None) -> list[object]:
    if given is None:
        return []
    if isinstance(given, str):
        return list(given.split(","))
    if not isinstance(given, Iterable) or isinstance(given, dict):
        raise InputError(f"outages is {given!r}. {_FORMS}")
    entries: list[object] = list(given)
    is_one_element = len(entries) == 2 and _is_index(entries[1])
    return [tuple(entries)] if is_one_element else entries


def _is_every_branch(entry: object) -> bool:
    return isinstance(entry, str) and entry.strip().lower() == _EVERY_BRANCH


def _is_index(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _element(grid: Grid, entry: object) -> tuple[str, int]:
    """Return the table and the row of an element that can fail."""
    net = grid.net
    table, index = _table_and_index(entry)
    if table not in OUTAGE_TABLES:
        raise unknown("kind of outage", table, OUTAGE_TABLES)
    if index not in net[table].index:
        raise InputError(
            f"The outages name {table} {index}, which the net lacks. Give an index of net.{table}."
        )
    row = int(net[table].index.get_loc(index))
    name = label(net, table, row)
    if not _is_live(grid, table)[row]:
        raise InputError(f"{name} is out of service or has no supply, so it cannot fail. Leave it out.")
    if table == "gen" and flags(net, "gen", "slack")[row]:
        raise InputError(f"{name} is a slack, whose outage is not modelled. Make another machine the slack.")
    return table, row


def _table_and_index(entry: object) -> tuple[str, int]:
    if isinstance(entry, str) and (match := re.fullmatch(r"\s*(\w+)[\s:]+(-?\d{1,18})\s*", entry)):
        return match[1], int(match[2])
    if (
        isinstance(entry, tuple | list)
        and len(entry) == 2
        and isinstance(entry[0], str)
        and _is_index(entry[1])
    ):
        return entry[0], int(entry[1])
    if isinstance(entry, str):
        raise InputError(f"The outage {entry!r} is not understood. Write n-1, or an element such as line:3.")
    raise InputError(f"The outage {entry!r} is not understood. {_FORMS}")


def _is_live(grid: Grid, table: str) -> Bool:
    if table == "gen":
        return grid.machines_of("gen") >= 0
    if not len(grid.net[table]):
        return np.zeros(0, bool)
    return np.asarray((grid.terminals(table).branches >= 0).any(axis=0))
