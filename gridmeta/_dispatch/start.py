"""The controls' values in the net as the user gave it."""

import numpy as np

from .._core.arrays import Float
from .._grid.network.elements import Net, copy_of
from .._grid.operation.controls import RESULT_KEYS, Controls
from .._grid.operation.runpp import solve_somehow
from .._grid.operation.slacks import Slacks
from .._grid.operation.solved_tables import result_column


def present_controls(net: Net, slacks: Slacks, controls: Controls, from_columns: Float) -> Float:
    """Return the present value of each control, given what the net's columns say.

    Only a power flow tells that of a further slack, of a machine's own Q and of a voltage-dependent load.
    """
    needs_flow = np.array([control.key in RESULT_KEYS for control in controls.each], dtype=bool)
    needs_flow[controls.zip_positions] = True
    for position in controls.positions("gen.p_mw"):
        needs_flow[position] = slacks.freed_gens[controls.each[position].row]
    if not needs_flow.any():
        return from_columns

    solved = copy_of(net)
    if not solve_somehow(solved, slacks.grid):
        return from_columns
    present = from_columns.copy()
    for position in np.flatnonzero(needs_flow):
        control = controls.each[position]
        present[position] = result_column(solved, control.table, control.column)[control.row]
    return np.where(np.isfinite(present), present, from_columns)
