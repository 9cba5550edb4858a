"""The spans of time in which an element gives and draws no power."""

import numpy as np

from ..._core.arrays import Bool
from ..._core.errors import InputError
from ..._grid.network.elements import label
from . import stated
from .clock import Span, parse_span
from .profiles import Profiles


def parse_outage(entry: object, place: str) -> Span:
    """Read one outage, which has the keys `from` and `to`."""
    keys = stated.keys_of(entry, ("from", "to"), place)
    if "from" not in keys and "to" not in keys:
        raise InputError(f"{place}: from and to are missing. Add them.")
    return parse_span(keys.get("from"), keys.get("to"), place)


def read_outages(profiles: Profiles, table: str) -> Bool:
    """Return the steps that each row's outages touch, shape (steps, rows)."""
    net = profiles.net
    is_out = np.zeros((len(profiles.hours), len(net[table])), dtype=bool)
    for row in range(len(net[table])):
        for number, entry in enumerate(stated.entries(net, table, row, "outages"), start=1):
            place = f"{label(net, table, row)}, outage {number}"
            is_touched = profiles.timeline.touched(parse_outage(entry, place), place)
            if not is_touched.any():
                profiles.notes.append(f"{place} lies outside the horizon.")
            is_out[:, row] |= is_touched
    return is_out
