"""Prohibited zones: ranges of active power in which a unit must not run."""

from typing import Any

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError
from .._grid.network.elements import Net, label
from .._grid.operation.costs import Power

# How an empty cell prints, in the various types that a column may have.
_EMPTY_CELLS = ("nan", "<NA>", "")


def read_zones(net: Net) -> dict[Power, Float]:
    """Return the zones of each power that has any, in MW: rising rows of (from, to) that do not overlap."""
    zones = {}
    for table in ("gen", "sgen", "ext_grid"):
        if "prohibited_zones_mw" not in net[table].columns:
            continue
        for row, cell in enumerate(net[table]["prohibited_zones_mw"]):
            given = _parsed(cell, label(net, table, row))
            if len(given):
                zones[Power(table, row, "p_mw")] = _merged(given)
    return zones


def zone_name(owner: str, start_mw: float, end_mw: float) -> str:
    """Name a zone as a limit of the element with this label."""
    return f"{owner} prohibited zone {start_mw:g} to {end_mw:g} MW"


def depths_mw(zones: dict[int, Float], powers: Float) -> Float:
    """Return how far each power lies inside each of its zones, shape (n, zones); negative outside.

    `zones` is keyed by the column of `powers`, whose shape is (n, powers).
    """
    depths = [np.empty((len(powers), 0))]
    for column, own_zones in zones.items():
        power = powers[:, [column]]
        starts, ends = own_zones.T
        depths.append(np.minimum(power - starts, ends - power))
    return np.hstack(depths)


def _parsed(cell: Any, name: str) -> Float:
    """Return a cell's zones, shape (zones, 2). It may hold nothing, one pair, or a list of pairs."""
    if cell is None or str(cell) in _EMPTY_CELLS:
        return np.empty((0, 2))
    fault = InputError(
        f"{name}: prohibited_zones_mw is {cell!r}. Give a list of (from, to) with from below to."
    )
    try:
        given = np.array(cell, dtype=float)
    except (TypeError, ValueError) as error:
        raise fault from error
    are_pairs = given.ndim in (1, 2) and given.shape[-1] == 2
    if given.size and not are_pairs:
        raise fault
    zones = given.reshape(-1, 2)
    starts, ends = zones.T
    if not (starts < ends).all():
        raise fault
    return zones


def _merged(zones: Float) -> Float:
    """Sort the zones, and join those that overlap. The point at which two only touch stays allowed."""
    starts: list[float] = []
    ends: list[float] = []
    for start, end in sorted(zones.tolist()):
        if ends and start < ends[-1]:
            ends[-1] = max(ends[-1], end)
        else:
            starts.append(start)
            ends.append(end)
    return np.column_stack([starts, ends])
