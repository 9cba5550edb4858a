"""Finite bounds on every node's voltage, on which the proof of a lower bound rests."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._core.arrays import Bool, Float, Int
from ..._core.errors import listing
from ..._grid.network.model import Grid
from ..._grid.operation.controls import NO_LIMIT
from ..._grid.operation.limit_groups import Range
from ..opf import OptimalPowerFlow
from .errors import NoBound

# An inner point's bound is raised by this factor, which is far more than the rounding of its calculation.
_INNER_MARGIN = 1.01


def stated_vm_pu(opf: OptimalPowerFlow) -> Range:
    """Return each node's voltage limits, narrowed to the set point where no control can move that."""
    grid = opf.grid
    limits = opf.constraints.node_vm_pu
    low = np.maximum(limits.low, 0.0)
    high = np.where(limits.high < NO_LIMIT, limits.high, np.inf)
    is_fixed = grid.held.copy()
    is_fixed[opf.controls.voltage_nodes()] = False
    set_vm_pu = np.abs(grid.set_voltage)
    return Range(
        np.where(is_fixed, np.maximum(low, set_vm_pu), low),
        np.where(is_fixed, np.minimum(high, set_vm_pu), high),
    )


def with_inner_points(grid: Grid, highest_vm_pu: Float, admittance_changes: Float) -> Float:
    """Return the highest voltages, with those of the inner points, such as star points, for which no net has a limit.

    No current leaves a group U of such nodes, so with the other nodes K, and with taps that change Y by at most D,

        |V_U| <= |inverse(Y_UU)| ((|Y_UK| + D_UK) |V_K| + D_UU |V_U|).

    If that has a positive solution as an equation, the solution bounds |V_U|.
    """
    is_open = np.isinf(highest_vm_pu)
    if not is_open.any():
        return highest_vm_pu
    is_inner = (grid.bus_of_node < 0) & ~grid.held & (grid.demand == 0)
    if (is_open & ~is_inner).any():
        names = listing(grid.node_labels(np.flatnonzero(is_open & ~is_inner)))
        raise NoBound(f"it needs an upper limit on every voltage. Give max_vm_pu to {names}")

    places = (grid.ends[:, [0, 0, 1, 1]].ravel(), grid.ends[:, [0, 1, 0, 1]].ravel())
    changes = sparse.csr_array((admittance_changes.ravel(), places), shape=grid.ybus.shape)
    from_others = (abs(grid.ybus) + changes) @ np.where(is_open, 0.0, highest_vm_pu)
    highest = highest_vm_pu.copy()
    for nodes in _groups(grid, is_open):
        try:
            impedance = np.abs(np.linalg.inv(grid.ybus[nodes][:, nodes].toarray()))
            feedback = impedance @ changes[nodes][:, nodes].toarray()
            solution = np.linalg.solve(np.eye(len(nodes)) - feedback, impedance @ from_others[nodes])
        except np.linalg.LinAlgError:
            solution = np.zeros(len(nodes))
        if not (solution > 0).all():
            raise NoBound(f"nothing limits the voltage at the {grid.node_label(nodes[0])}")
        highest[nodes] = _INNER_MARGIN * solution
    return highest


def _groups(grid: Grid, chosen: Bool) -> list[Int]:
    """Return the chosen nodes in groups that branches join."""
    nodes = np.flatnonzero(chosen)
    count, group = connected_components(abs(grid.ybus[nodes][:, nodes]), directed=False)
    return [nodes[group == number] for number in range(count)]
