"""What the kernel does before and after iterating: features and a start in, flows and outputs out."""

import numpy as np

from ..._core.arrays import Float
from .jit import part
from .kernel_equations import entry_power
from .kernel_layout import (
    ANGLE,
    BRANCH_CHANGE,
    BRANCH_FROM,
    BRANCH_SLOTS,
    BRANCH_TO,
    BRANCH_WANTS_ANGLE,
    COS_SET,
    FLOW_I,
    FLOW_P,
    FLOW_Q,
    FLOW_S,
    HELD,
    START_SLOTS,
    VA,
    VM,
    VM_SET,
    E,
    F,
    KernelLayout,
)
from .lanes import (
    Lanes,
    RowStarts,
    gather,
    load,
    load_pair,
    multiply_add,
    scatter,
    short_loop,
    splat,
    sqrt,
    store,
    where,
)

# The highest power in the arctangent's series. Its argument is at most tan(pi / 16), about 0.2, so the
# first term left out is below rounding.
_LAST_POWER = 21


@part
def read_inputs(layout: KernelLayout, work: Float, features: Float, rows: RowStarts) -> None:
    """Fill the slots that depend on the features."""
    for row in range(len(layout.input_slot)):
        value = load(layout.input_offset, row)
        for term in range(layout.input_start[row], layout.input_start[row + 1]):
            short_loop()
            weight = load(layout.input_weight, term)
            value = value + weight * gather(features, rows, layout.input_feature[np.uintp(term)])
        store(work, layout.input_slot[row], value)


@part
def read_start(layout: KernelLayout, work: Float, starts: Float, rows: RowStarts) -> None:
    """Fill the voltages from `starts`, and then move those that machines set to their set points."""
    n = layout.nodes
    for slot in range(START_SLOTS * n):
        if len(starts) == 1:
            store(work, slot, splat(starts[0, slot]))
        else:
            store(work, slot, gather(starts, rows, slot))

    for i in range(n):
        if layout.has_machine[i]:
            is_held = load(work, HELD * n + i) > 0.5
            vm = where(is_held, load(work, VM_SET * n + i), load(work, VM * n + i))
            if i < layout.free:  # keeps the start's angle
                real, imag = load_pair(work, E * n + i, n)
                scale = vm / load(work, VM * n + i)
            else:
                real, imag = load_pair(work, COS_SET * n + i, n)
                scale = vm
            store(work, E * n + i, real * scale)
            store(work, F * n + i, imag * scale)
            store(work, VM * n + i, vm)


@part
def _angle(x: Lanes, y: Lanes, radius: Lanes) -> Lanes:
    """Return atan2(y, x) to rounding level, in vector arithmetic. `radius` is the length of (x, y).

    Adding a vector's length to its x halves its angle. After three halvings, atan t = t - t^3 / 3 + ...
    converges quickly. The left half-plane is mirrored into the right one and back.
    """
    half_x = radius + abs(x)
    quarter_x = half_x + sqrt(half_x * half_x + y * y)
    tangent = y / (quarter_x + sqrt(quarter_x * quarter_x + y * y))
    series = splat(0.0)
    for power in range(_LAST_POWER, 0, -2):
        series = 1.0 / power - tangent * tangent * series
    angle = 8.0 * tangent * series
    return where(x < 0.0, where(y < 0.0, -np.pi, np.pi) - angle, angle)


@part
def fill_angles(layout: KernelLayout, work: Float) -> None:
    """Fill the nodes' VA slots."""
    n = layout.nodes
    for i in range(n):
        e, f = load_pair(work, E * n + i, n)
        store(work, VA * n + i, _angle(e, f, load(work, VM * n + i)))


@part
def fill_branch_flows(layout: KernelLayout, work: Float) -> None:
    """Fill the branches' slots."""
    n = layout.nodes
    for branch in range(len(layout.branch)):
        first_slot = layout.first_branch_slot + BRANCH_SLOTS * branch
        change_slot = layout.branch[branch, BRANCH_CHANGE]
        for end in range(2):
            i = layout.branch[branch, BRANCH_FROM + end]
            p = splat(0.0)
            q = splat(0.0)
            for other_end in range(2):
                entry = 4 * end + 2 * other_end  # where ff, ft, tf or tt begins
                g, b = load_pair(layout.branch_y, 8 * branch + entry, 1)
                if change_slot:
                    change_g, change_b = load_pair(work, change_slot + entry, 1)
                    g = g + change_g
                    b = b + change_b
                k = layout.branch[branch, BRANCH_FROM + other_end]
                entry_p, entry_q = entry_power(work, n, i, k, g, b)
                p = p + entry_p
                q = q + entry_q
            # Left to LLVM, the last bit of this sum changes with the code around it, and seeded runs with it.
            apparent = sqrt(multiply_add(q, q, p * p))
            store(work, first_slot + FLOW_P + end, p)
            store(work, first_slot + FLOW_Q + end, q)
            store(work, first_slot + FLOW_S + end, apparent)
            store(work, first_slot + FLOW_I + end, apparent / load(work, VM * n + i))

        if layout.branch[branch, BRANCH_WANTS_ANGLE]:
            from_node = layout.branch[branch, BRANCH_FROM]
            to_node = layout.branch[branch, BRANCH_TO]
            x, y = entry_power(work, n, from_node, to_node, splat(1.0), splat(0.0))
            store(work, first_slot + ANGLE, _angle(x, y, sqrt(x * x + y * y)))


@part
def write_outputs(layout: KernelLayout, work: Float, status: Lanes, out: Float, rows: RowStarts) -> None:
    """Write each lane's outputs into its row of `out`; NaN if its status is a failure."""
    nan_if_failed = where(status > 0.0, 0.0, np.nan)
    for column in range(len(layout.output_offset)):
        value = nan_if_failed + load(layout.output_offset, column)
        for term in range(layout.output_start[column], layout.output_start[column + 1]):
            short_loop()
            weight = load(layout.output_weight, term)
            value = value + weight * load(work, layout.output_slot[np.uintp(term)])
        scatter(out, rows, column, value)
