"""The columns of a net that may differ between candidates, and their present values.

A key names a table and one of its columns, as in "load.p_mw".
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from ..network.elements import numbers
from ..network.model import Grid
from ..network.pandapower_internals import reactive_limits_mvar
from ..network.taps import TapChangers

# Set voltages, each with the name that `Machines.table` gives its machines.
VOLTAGE_KEYS = {
    "ext_grid.vm_pu": "ext_grid",
    "gen.vm_pu": "gen",
    "dcline.vm_from_pu": "dcline_from",
    "dcline.vm_to_pu": "dcline_to",
}
TAP_KEYS = ["trafo.tap_pos", "trafo3w.tap_pos"]
_SCALED_DEMAND_KEYS = [
    "load.p_mw",
    "load.q_mvar",
    "sgen.p_mw",
    "sgen.q_mvar",
    "storage.p_mw",
    "storage.q_mvar",
]
_WARD_KEYS = ["ward.ps_mw", "ward.qs_mvar", "xward.ps_mw", "xward.qs_mvar"]
# The powers that their table's `scaling` multiplies.
SCALED_KEYS = [*_SCALED_DEMAND_KEYS, "gen.p_mw"]
# The inputs that shift voltages directly, and not through a power.
SHIFTING_KEYS = [*TAP_KEYS, "ext_grid.va_degree", *VOLTAGE_KEYS]
POWER_KEYS = [*_SCALED_DEMAND_KEYS, *_WARD_KEYS, "gen.p_mw", "dcline.p_mw"]
KEYS = [*POWER_KEYS, "shunt.step", *SHIFTING_KEYS]


class Input(NamedTuple):
    """Some rows of one column, by position. A power counts as it is delivered, after `scaling`."""

    key: str
    rows: Int


def table_of(key: str) -> str:
    return key.partition(".")[0]


def whole_column(grid: Grid, key: str) -> Input:
    """Return the input that has every row of its table."""
    return Input(key, np.arange(len(grid.net[table_of(key)])))


def column_values(grid: Grid, key: str, rows: Int) -> Float:
    """Return the net's own values before scaling, within the limits that runpp enforces."""
    table, column = key.split(".")
    return within_enforced_limits(grid, key, rows, numbers(grid.net, table, column, 0.0)[rows])


def within_enforced_limits(
    grid: Grid, key: str, rows: Int, values: Float, p_mw: Float | None = None
) -> Float:
    """Return values of shape (..., rows), clipped to their limits if runpp is told to do that.

    An sgen's capability curve is read at `p_mw`, of shape (n, all rows), or else at the net's own value.
    """
    if key not in grid.source.clipped_keys:
        return values
    table, column = key.split(".")
    if column == "q_mvar":
        low, high = reactive_limits_mvar(grid.net, table, p_mw)
    else:
        low = numbers(grid.net, table, f"min_{column}", -np.inf)
        high = numbers(grid.net, table, f"max_{column}", np.inf)
    return np.clip(values, low[..., rows], high[..., rows])


def present_values(grid: Grid, key: str, rows: Int) -> Float:
    """Return the inputs that leave the net as it is."""
    table = table_of(key)
    if key in TAP_KEYS:
        return TapChangers(grid, table).position[rows]
    values = column_values(grid, key, rows)
    if key in SCALED_KEYS:
        return values * numbers(grid.net, table, "scaling", 1.0)[rows]
    return values
