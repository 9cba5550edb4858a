"""Packing a wired grid and the wanted outputs into the kernel's Plan."""

import numpy as np

from ..._core.arrays import Complex, Float, Int
from . import kernel
from .input_map import InputMap
from .slots import LinearForms


def make_plan(input_map: InputMap, outputs: LinearForms) -> kernel.Plan:
    grid, slots, pattern = input_map.grid, input_map.slots, input_map.grid.pattern
    ybus, read = grid.ybus, outputs.matrix(input_map.size)
    y_rows = np.repeat(np.arange(grid.nodes), np.diff(ybus.indptr))
    pairs = np.array(input_map.changes, dtype=np.int64).reshape(-1, 2)
    change_slots = slots.first_change + 2 * np.arange(len(pairs))
    fed = np.flatnonzero(np.diff(input_map.matrix.indptr))
    is_read = np.bincount(read.indices, minlength=input_map.size) > 0
    of_branches = is_read[slots.first_branch : slots.nan].reshape(-1, kernel.BRANCH_SLOTS)
    branch = np.column_stack([grid.ends, input_map.change_of_branch, of_branches[:, kernel.ANGLE]])
    zip_nodes = np.flatnonzero(grid.zip_share.any(axis=1))
    return kernel.Plan(
        nodes=grid.nodes,
        free=grid.free,
        has_machine=_indices(grid.held),
        y_start=_indices(ybus.indptr),
        y_entry=_indices(np.column_stack([ybus.indices, pattern.find(y_rows, ybus.indices)])),
        y=_interleaved(ybus.data),
        block_start=_indices(pattern.start),
        block_diagonal=_indices(pattern.diagonal),
        block_node=_indices(pattern.node),
        varied=_indices(np.column_stack([pairs, change_slots, pattern.find(*pairs.T)])),
        zip_node=_indices(zip_nodes),
        zip_share=grid.zip_share[zip_nodes].ravel(),
        feed_slot=_indices(fed),
        feed_start=_indices(np.append(input_map.matrix.indptr[fed], input_map.matrix.nnz)),
        feed_column=_indices(input_map.matrix.indices),
        feed_weight=input_map.matrix.data.astype(float),
        feed_offset=input_map.offset[fed],
        wants_angles=bool(is_read[slots.node(kernel.VA, np.arange(grid.nodes))].any()),
        branch=_indices(branch if of_branches.any() else branch[:0]),
        branch_y=_interleaved(grid.admittance),
        first_branch_slot=slots.first_branch,
        read_start=_indices(read.indptr),
        read_slot=_indices(read.indices),
        read_weight=read.data.astype(float),
        read_offset=outputs.offset,
    )


def _indices(values: Int | np.ndarray) -> np.ndarray:
    # Unsigned, so that the compiled code has no test for negative indices.
    return np.ascontiguousarray(values, dtype=np.uint32)


def _interleaved(values: Complex) -> Float:
    return np.ascontiguousarray(values, dtype=complex).ravel().view(float)
