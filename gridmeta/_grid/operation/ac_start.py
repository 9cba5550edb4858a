"""Voltage magnitudes to start Ipopt from, which drive little current through the branches."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..._core.arrays import Complex, Float
from ..network.pandapower_internals import Y_FF, Y_FT, Y_TT
from ..powerflow.input_map import InputMap
from .limit_groups import Range

# The pull of a node's target, as a share of the median admittance. With more, ratios drive currents again; with
# less, they carry whole areas out of their limits.
_PULL = 0.02
# Each round multiplies the pull on a node that is out of range by this. With much more, both ends of a very short
# line would be held at their own limits at once; with less, it takes more rounds.
_PULL_GROWTH = 30.0
_ROUNDS = 5
# Ipopt moves a start away from its bounds, each variable by itself, so this share of a range is kept clear.
_CLEARANCE = 0.1
_TYPICAL_RANGE_PU = 0.2  # stands in for a range that is wider, or open


def unloaded_magnitudes(input_map: InputMap, inputs: Float, allowed: Range) -> Float:
    """Return a magnitude for each node within its allowed range, in p.u.

    At 1 p.u. everywhere, an off-nominal ratio or a differing set point across a small impedance drives a flow of
    hundreds of p.u., from which Ipopt hardly recovers. So with ``u = log(vm)`` this minimises::

        sum_branches |y| (u_from - u_to - log(ratio))^2  +  sum_nodes pull (u - log(target))^2

    A node's target is the middle of its range, or 1 p.u. if that is wide. One that ends outside is pulled harder.
    """
    grid = input_map.grid
    admittance = _admittances(input_map, inputs)
    weights = np.abs(admittance[:, Y_FT])
    log_ratio = np.log(np.abs(admittance[:, Y_TT] / admittance[:, Y_FF])) / 2

    from_nodes, to_nodes = grid.ends.T
    nodes = np.arange(grid.nodes)
    rows = np.concatenate([from_nodes, to_nodes, from_nodes, to_nodes, nodes])
    columns = np.concatenate([from_nodes, to_nodes, to_nodes, from_nodes, nodes])
    laplacian_entries = np.concatenate([weights, weights, -weights, -weights])
    drive = weights * log_ratio
    from_ratios = np.bincount(from_nodes, drive, grid.nodes) - np.bincount(to_nodes, drive, grid.nodes)

    high = np.fmax(allowed.high, allowed.low)  # the limits of fused buses may contradict each other
    width = np.fmin(high - allowed.low, _TYPICAL_RANGE_PU)
    inner = Range(allowed.low + _CLEARANCE * width, high - _CLEARANCE * width)
    target = np.clip(1.0, allowed.low + width / 2, high - width / 2)
    if not len(weights):
        return target

    pull = np.where(width > 0, _PULL * np.median(weights), _PULL_GROWTH * weights.max())
    matrix = sparse.csc_array((np.append(laplacian_entries, np.zeros(grid.nodes)), (rows, columns)))
    diagonal = matrix.indices == np.repeat(nodes, np.diff(matrix.indptr))
    laplacian_diagonal = matrix.data[diagonal]
    for _ in range(_ROUNDS):
        matrix.data[diagonal] = laplacian_diagonal + pull
        vm = np.exp(spsolve(matrix, from_ratios + pull * np.log(target)))
        nearest_inside = np.clip(vm, inner.low, inner.high)
        is_outside = (width > 0) & (np.abs(vm - nearest_inside) > _CLEARANCE * width / 2)
        if not is_outside.any():
            break
        pull[is_outside] *= _PULL_GROWTH
        target[is_outside] = nearest_inside[is_outside]
    return np.clip(np.where(np.isfinite(vm), vm, target), allowed.low, high)


def _admittances(input_map: InputMap, inputs: Float) -> Complex:
    """Return each branch's admittance matrix with the taps of these inputs, shape (branches, 4)."""
    slots = input_map.matrix @ input_map.features(inputs[None])[0] + input_map.offset
    admittance = input_map.grid.admittance.copy()
    tapped = np.flatnonzero(input_map.change_of_branch)
    real_slots = input_map.change_of_branch[tapped, None] + 2 * np.arange(4)
    admittance[tapped] += slots[real_slots] + 1j * slots[real_slots + 1]
    return admittance
