"""Outages in the kernel. A tile has few, so each is written into its own lane and undone afterwards.

A branch that is out adds the negative of its four admittances to Y. A node that is cut off gets no power and the
voltage 0, with VM = 1. Its mismatches then vanish, nothing flows in its island, and its rows of the Jacobian are
zero but for a unit diagonal.
"""

import numpy as np

from ..._core.arrays import Float, Int
from .jit import inlined_part, part
from .kernel_layout import (
    BRANCH_SLOTS,
    HELD,
    NODE_SLOTS,
    VA,
    VARIED_BLOCK,
    VARIED_COLUMN,
    VARIED_ROW,
    VARIED_SLOT,
    VM,
    KernelLayout,
    KernelOutages,
    Lists,
    P,
)
from .lanes import WIDTH, load, splat, store


@inlined_part
def _of_lane(outages: KernelOutages, lists: Lists, lane: int) -> Int:
    """Return the list of a lane's case."""
    case = outages.case_of_lane[lane]
    return lists.item[lists.start[case] : lists.start[case + 1]]


@inlined_part
def removed_entries(outages: KernelOutages) -> Int:
    """Return the entries of Y that the tile's outages change, in the form of `KernelLayout.varied`."""
    return outages.removed[: outages.removed_count[0]]


@part
def take_out(layout: KernelLayout, work: Float, outages: KernelOutages, rows: Int, first: int) -> None:
    """Remove the gens and branches of the tile that begins at rows[first], after its inputs are read."""
    n = layout.nodes
    outages.removed_count[0] = 0
    for lane in range(WIDTH):
        outages.case_of_lane[lane] = outages.case[rows[min(first + lane, len(rows) - 1)]]
        for machine in _of_lane(outages, outages.gens, lane):
            slot = NODE_SLOTS * n + machine
            work[P * n + outages.machine_node[machine], lane] -= work[slot, lane]
            work[slot, lane] = 0.0
        for i in _of_lane(outages, outages.released, lane):
            work[HELD * n + i, lane] = 0.0
        for branch in _of_lane(outages, outages.branches, lane):
            for entry in range(4 * branch, 4 * branch + 4):
                _remove_entry(layout, work, outages, entry, lane)


@part
def _remove_entry(layout: KernelLayout, work: Float, outages: KernelOutages, entry: int, lane: int) -> None:
    """List the negative of one of a branch's admittances, with its tap's change. Other lanes get zero."""
    position = outages.removed_count[0]
    outages.removed_count[0] += 1
    for column in (VARIED_ROW, VARIED_COLUMN, VARIED_BLOCK):
        outages.removed[position, column] = outages.branch_entry[entry, column]
    outages.removed[position, VARIED_SLOT] = 2 * position

    change_slot = outages.branch_entry[entry, VARIED_SLOT]
    for imaginary in range(2):
        admittance = layout.branch_y[2 * entry + imaginary]
        if change_slot:
            admittance += work[change_slot + imaginary, lane]
        store(outages.removed_y, 2 * position + imaginary, splat(0.0))
        outages.removed_y[2 * position + imaginary, lane] = -admittance


@part
def clear_cut_off(layout: KernelLayout, work: Float, outages: KernelOutages) -> None:
    """Take the power and the voltage from the nodes that are cut off, after the start is read."""
    n = layout.nodes
    for lane in range(WIDTH):
        for i in _of_lane(outages, outages.cut_off, lane):
            for kind in range(NODE_SLOTS):
                work[kind * n + i, lane] = 0.0
            work[VM * n + i, lane] = 1.0
        if len(_of_lane(outages, outages.cut_off, lane)):
            for machine in range(len(outages.machine_node)):
                if outages.is_cut_off[outages.case_of_lane[lane], outages.machine_node[machine]]:
                    work[NODE_SLOTS * n + machine, lane] = 0.0


@part
def fill_cut_off_diagonals(layout: KernelLayout, lu: Float, outages: KernelOutages) -> None:
    for lane in range(WIDTH):
        for i in _of_lane(outages, outages.cut_off, lane):
            top_left = 4 * layout.block_diagonal[i]
            lu[top_left, lane] = 1.0
            lu[top_left + 3, lane] = 1.0


@part
def blank_results(layout: KernelLayout, work: Float, outages: KernelOutages) -> None:
    """Write zero into the slots of the branches that are out, and NaN into the voltages that are cut off."""
    for lane in range(WIDTH):
        for branch in _of_lane(outages, outages.branches, lane):
            for kind in range(BRANCH_SLOTS):
                work[layout.first_branch_slot + BRANCH_SLOTS * branch + kind, lane] = 0.0
        for i in _of_lane(outages, outages.cut_off, lane):
            for kind in range(VA + 1):  # E, F, VM and VA
                work[kind * layout.nodes + i, lane] = np.nan


@part
def put_back(layout: KernelLayout, work: Float, outages: KernelOutages) -> None:
    """Give the net's own values back to the slots that were changed, since inputs may not reach them."""
    for slot in range(NODE_SLOTS * layout.nodes, layout.first_branch_slot):  # the machines
        store(work, slot, load(outages.present_slots, slot))
    for lane in range(WIDTH):
        for machine in _of_lane(outages, outages.gens, lane):
            _put_node_back(layout, work, outages, outages.machine_node[machine], lane)
        for i in _of_lane(outages, outages.cut_off, lane):
            _put_node_back(layout, work, outages, i, lane)


@part
def _put_node_back(layout: KernelLayout, work: Float, outages: KernelOutages, i: int, lane: int) -> None:
    for kind in range(NODE_SLOTS):
        slot = kind * layout.nodes + i
        work[slot, lane] = outages.present_slots[slot]
