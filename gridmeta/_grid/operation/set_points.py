"""Writing set points into a net. A power counts as it is delivered, after `scaling`."""

from collections.abc import Mapping

import numpy as np

from ..._core.arrays import Float, Int
from ..network.elements import Net, copy_of, numbers
from ..powerflow.input_map import SCALED_KEYS

# Times an element's own power, this gives its power into the network.
INJECTION_SIGN = {"gen": 1.0, "sgen": 1.0, "storage": -1.0, "load": -1.0, "ext_grid": 1.0}


def write_rows(net: Net, key: str, rows: Int, values: Float) -> None:
    """Set some rows of a column such as "sgen.p_mw", and keep the elements' scaling where it is not zero."""
    if key in SCALED_KEYS:
        table, _ = key.split(".")
        scaling = numbers(net, table, "scaling", 1.0)[rows]
        is_stopped = scaling == 0
        _assign(net, f"{table}.scaling", rows[is_stopped], 1.0)  # or no set point could deliver
        values = values / np.where(is_stopped, 1.0, scaling)
    _assign(net, key, rows, values)


def fold_scaling(net: Net, table: str, rows: Int) -> None:
    """Multiply some gens' or sgens' scaling into their powers, so that the columns hold what is delivered."""
    scaling = numbers(net, table, "scaling", 1.0)[rows]
    for key in (f"{table}.p_mw", f"{table}.q_mvar"):
        if key in SCALED_KEYS:
            _, column = key.split(".")
            _assign(net, key, rows, numbers(net, table, column)[rows] * scaling)
    _assign(net, f"{table}.scaling", rows, 1.0)


def unscaled_copy(net: Net) -> Net:
    """Return a copy of the net with every scaling at 1, in which whole columns can be written as they are."""
    unscaled = copy_of(net)
    for table in ("gen", "sgen", "storage", "load"):
        unscaled[table]["scaling"] = 1.0
    return unscaled


def write_step(net: Net, set_points: Mapping[str, Float], step: int) -> None:
    """Replace whole columns of an `unscaled_copy`. Each key, such as "load.p_mw", has shape (steps, rows)."""
    for key, values in set_points.items():
        table, column = key.split(".")
        net[table][column] = values[step].copy()


def _assign(net: Net, key: str, rows: Int, values: Float | float) -> None:
    """Replace the column by one of floats, because one of integers would refuse fractions."""
    if not len(rows):
        return
    table, column = key.split(".")
    all_values = numbers(net, table, column)
    all_values[rows] = values
    net[table][column] = all_values
