"""The kinds of slot in the kernel's work array, and the arrays that all candidates share.

The docstring of `kernel` shows the whole layout.
"""

from typing import NamedTuple

from ..._core.arrays import Bool, Float, Int

# A node's quantity is in slot kind * nodes + node. The kernel loads neighbouring kinds as pairs, and a start
# is the first three kinds, so the order matters.
E = 0  # the voltage's real part
F = 1  # its imaginary part
VM = 2  # its magnitude
VA = 3  # its angle; filled only if an output reads it
P = 4  # the injection that is set
Q = 5
REST_P = 6  # computed less set injection: the mismatch, or what machines there supply
REST_Q = 7
VM_SET = 8  # the magnitude that machines hold
COS_SET = 9  # a slack's angle
SIN_SET = 10
HELD = 11  # 1 while machines hold the magnitude, and otherwise 0
DEMAND_P = 12  # the demand that ZIP loads scale
DEMAND_Q = 13
PINNED_Q = 14  # what machines at their reactive limit supply
NODE_SLOTS = 15
START_SLOTS = 3  # E, F and VM

# A branch's quantity is in slot first + BRANCH_SLOTS * branch + kind. Add 1 for a flow at the to end.
FLOW_P = 0  # the power into the branch
FLOW_Q = 2
FLOW_S = 4  # the apparent power
FLOW_I = 6  # the size of the current
ANGLE = 8  # the from end's angle less the to end's
BRANCH_SLOTS = 9

SLACK_ROWS = 4  # with distributed slack, `lu` has this many more rows for each node

# The columns of KernelLayout.y_entry.
ENTRY_NODE = 0  # the entry's column in Y
ENTRY_BLOCK = 1  # its block of the Jacobian

# The columns of KernelLayout.varied.
VARIED_ROW = 0
VARIED_COLUMN = 1
VARIED_SLOT = 2  # holds the real part of the change; the next slot holds the imaginary part
VARIED_BLOCK = 3

# The columns of KernelLayout.branch.
BRANCH_FROM = 0
BRANCH_TO = 1
BRANCH_CHANGE = 2  # the first of eight slots with the changes of its admittances, or 0 if they are fixed
BRANCH_WANTS_ANGLE = 3


class KernelLayout(NamedTuple):
    """The network, the input map and the outputs, as flat arrays.

    Sparse matrices are stored as in CSR: the terms of row i run from `*_start[i]` to `*_start[i + 1]`.
    Complex numbers are stored as their real and imaginary parts in turn.
    """

    nodes: int
    free: int  # the nodes before the slacks, in elimination order
    has_machine: Int  # for each node, 1 or 0
    mismatch_scale: Float  # for each node, the tolerance over its own; 1 unless rounding needs a wider one
    slack_weight: Float  # for each node, its share of a distributed slack

    # The net's own admittance matrix
    y_start: Int
    y_entry: Int  # (entries, 2)
    y: Float

    # The blocks of the Jacobian's factors
    block_start: Int
    block_diagonal: Int  # for each free node
    block_node: Int  # each block's column
    fill_block: Int  # the blocks at which Y has no entry

    # The entries of Y that differ between candidates
    varied: Int  # (entries, 4)

    # The nodes with ZIP loads
    zip_node: Int
    zip_share: Float  # four for each: the current and impedance shares of P, then of Q

    # slot = offset + sum(weight * feature), with a row for each slot that depends on the features
    input_slot: Int
    input_start: Int
    input_feature: Int
    input_weight: Float
    input_offset: Float

    # What is computed from the solved voltages
    wants_angles: bool
    branch: Int  # (branches, 4); without rows if no output reads a branch
    branch_y: Float  # ff, ft, tf and tt of each branch
    first_branch_slot: int

    # output = offset + sum(weight * slot)
    output_start: Int
    output_slot: Int
    output_weight: Float
    output_offset: Float


class Lists(NamedTuple):
    """A list of numbers for each case of outages. That of case c is `item[start[c] : start[c + 1]]`."""

    start: Int
    item: Int


class KernelOutages(NamedTuple):
    """The outages of one call of the kernel."""

    # As in `Outages`
    case: Int
    branches: Lists
    cut_off: Lists
    gens: Lists
    released: Lists
    is_cut_off: Bool

    # The network
    machine_node: Int
    branch_entry: Int  # (4 branches, 4): ff, ft, tf and tt in the VARIED_* columns, with slot 0 if fixed
    present_slots: Float

    # Working memory for a tile
    case_of_lane: Int
    removed: Int  # (entries, 4), in the VARIED_* columns; the slots are rows of `removed_y`
    removed_count: Int  # (1,): how many of them are in use
    removed_y: Float  # (2 entries, WIDTH)
