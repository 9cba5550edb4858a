"""Preparing what the kernel is called with: its layout, and its working memory."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Bool, Complex, Float, Int
from ..network.pandapower_internals import node_floors_pu
from ..network.pattern import Pattern
from .input_map import ENTRY_ENDS, InputMap
from .kernel_layout import ANGLE, BRANCH_SLOTS, SLACK_ROWS, VA, KernelLayout, KernelOutages
from .lanes import WIDTH
from .outages import Outages
from .slots import LinearForms

# The kernel's `work`, its `lu`, and the block of each node in the row that is being factorised.
Scratch = tuple[Float, Float, Int]

_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8


def make_layout(
    input_map: InputMap, outputs: LinearForms, tolerance_pu: float, pattern: Pattern | None = None
) -> KernelLayout:
    """Return the layout with which the kernel maps the features of an input map to these outputs.

    The nodes of the pattern count as free. By default it is the grid's own, without the slacks.
    """
    grid = input_map.grid
    pattern = pattern or grid.pattern
    ybus = grid.ybus
    y_rows = np.repeat(np.arange(grid.nodes), np.diff(ybus.indptr))
    y_blocks = pattern.find(y_rows, ybus.indices)
    is_fill = np.bincount(y_blocks, minlength=len(pattern.node)) == 0
    zip_nodes = np.flatnonzero(grid.zip_share.any(axis=1))

    inputs = input_map.matrix
    input_slots = np.flatnonzero(np.diff(inputs.indptr))  # the rows that have terms

    return KernelLayout(
        nodes=grid.nodes,
        free=len(pattern.diagonal),
        has_machine=_indices(grid.held),
        mismatch_scale=tolerance_pu / np.maximum(tolerance_pu, node_floors_pu(ybus)),
        slack_weight=grid.slack_weight,
        y_start=_indices(ybus.indptr),
        y_entry=_indices(np.column_stack([ybus.indices, y_blocks])),
        y=_interleaved(ybus.data),
        block_start=_indices(pattern.start),
        block_diagonal=_indices(pattern.diagonal),
        block_node=_indices(pattern.node),
        fill_block=_indices(np.flatnonzero(is_fill)),
        varied=_indices(_varied_table(input_map, pattern)),
        zip_node=_indices(zip_nodes),
        zip_share=grid.zip_share[zip_nodes].ravel(),
        input_slot=_indices(input_slots),
        input_start=_indices(np.append(inputs.indptr[input_slots], inputs.nnz)),
        input_feature=_indices(inputs.indices),
        input_weight=inputs.data.astype(float),
        input_offset=input_map.offset[input_slots],
        branch_y=_interleaved(grid.admittance),
        first_branch_slot=input_map.slots.first_branch,
        **_output_fields(input_map, outputs),
    )


def with_outputs(layout: KernelLayout, input_map: InputMap, outputs: LinearForms) -> KernelLayout:
    """Return a layout of the same input map with other outputs."""
    return layout._replace(**_output_fields(input_map, outputs))


def _output_fields(input_map: InputMap, outputs: LinearForms) -> dict[str, Any]:
    """Return the fields of a layout that depend on its outputs."""
    matrix = outputs.matrix(input_map.size)
    is_read = np.bincount(matrix.indices, minlength=input_map.size) > 0
    angle_slots = input_map.slots.node(VA, np.arange(input_map.grid.nodes))
    return {
        "wants_angles": bool(is_read[angle_slots].any()),
        "branch": _indices(_branch_table(input_map, is_read)),
        "output_start": _indices(matrix.indptr),
        "output_slot": _indices(matrix.indices),
        "output_weight": matrix.data.astype(float),
        "output_offset": outputs.offset,
    }


def make_scratch(input_map: InputMap, pattern: Pattern | None = None) -> Scratch:
    """Return the memory for one thread. It serves every layout of this input map and pattern."""
    grid = input_map.grid
    work = _aligned_zeros(input_map.size)
    work[:] = input_map.present_slots[:, None]
    blocks = len((pattern or grid.pattern).node) + 1  # with the spare one for the slacks
    slack_rows = SLACK_ROWS * grid.nodes if grid.distributed_slack else 0
    return work, _aligned_zeros(4 * blocks + slack_rows), np.empty(grid.nodes, np.int64)


def branch_entries(input_map: InputMap) -> Int:
    """Return `KernelOutages.branch_entry`."""
    grid = input_map.grid
    rows, columns = grid.ends[:, ENTRY_ENDS].reshape(-1, 2).T
    first_slot = input_map.change_of_branch[:, None]
    slots = np.where(first_slot > 0, first_slot + 2 * np.arange(len(ENTRY_ENDS)), 0)
    return _indices(np.column_stack([rows, columns, slots.ravel(), grid.pattern.find(rows, columns)]))


def make_outages(input_map: InputMap, branch_entry: Int, outages: Outages) -> KernelOutages:
    """Return the outages as the kernel takes them, with working memory for one call."""
    most_entries = WIDTH * len(ENTRY_ENDS) * outages.most_branches
    return KernelOutages(
        case=outages.case,
        branches=outages.branches,
        cut_off=outages.cut_off,
        gens=outages.gens,
        is_cut_off=outages.is_cut_off,
        released=outages.released,
        machine_node=input_map.grid.machines.node,
        branch_entry=branch_entry,
        present_slots=input_map.present_slots,
        case_of_lane=np.empty(WIDTH, np.int64),
        removed=np.empty((most_entries, branch_entry.shape[1]), branch_entry.dtype),
        removed_count=np.zeros(1, np.int64),
        removed_y=np.empty((2 * most_entries, WIDTH)),
    )


def _varied_table(input_map: InputMap, pattern: Pattern) -> Int:
    """Return a row for each varied entry of Y, with the VARIED_* columns."""
    rows, columns = input_map.changed_entries()
    slots = input_map.slots.first_change + 2 * np.arange(len(rows))
    blocks = pattern.find(rows, columns)
    return np.column_stack([rows, columns, slots, blocks])


def _branch_table(input_map: InputMap, is_read: Bool) -> Int:
    """Return a row for each branch, with the BRANCH_* columns; no rows if no branch's slot is read."""
    slots = input_map.slots
    is_read_by_branch = is_read[slots.first_branch : slots.nan].reshape(-1, BRANCH_SLOTS)
    table = np.column_stack([input_map.grid.ends, input_map.change_of_branch, is_read_by_branch[:, ANGLE]])
    return table if is_read_by_branch.any() else table[:0]


def _indices(values: ArrayLike) -> np.ndarray:
    # Unsigned, so that the compiled code has no test for negative indices.
    return np.ascontiguousarray(values, dtype=np.uint32)


def _interleaved(values: Complex) -> Float:
    """Return the real and imaginary parts in turn."""
    return np.ascontiguousarray(values, dtype=complex).ravel().view(float)


def _aligned_zeros(rows: int) -> Float:
    """Return zeros of shape (rows, WIDTH) in which no row straddles two cache lines."""
    padded = np.zeros(rows * WIDTH + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    first = bytes_to_next_line // _FLOAT_BYTES
    return padded[first : first + rows * WIDTH].reshape(rows, WIDTH)
