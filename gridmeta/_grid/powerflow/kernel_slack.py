"""What distributed slack adds to the kernel.

The last node is the one reference for the angles. Each node supplies its weight w_i of a further unknown, the
slack power s, and the reference's active power must balance like any other. With the kernel's Jacobian J and
mismatches F, and the reference's mismatch F_r with its derivatives r, a Newton step solves

    J dx - w ds = -F,     r'dx - w_r ds = -F_r.

The *sensitivities* m = inv(J') r say how the reference's power follows the others'. They eliminate dx:

    ds = (F_r - m'F) / (w_r - m'w).

So a step adds w ds to the set injections, and is then the kernel's own. The chord method keeps m with the factors.

`lu` has SLACK_ROWS more rows for each node at its end: m, in two parts, w, and the set injections without s.
"""

from ..._core.arrays import Float, Int
from .jit import part
from .kernel_equations import entry_power, fill_mismatches, larger, node_equations, zip_demand
from .kernel_layout import (
    ENTRY_NODE,
    REST_P,
    SLACK_ROWS,
    VARIED_COLUMN,
    VARIED_ROW,
    VARIED_SLOT,
    VM,
    KernelLayout,
    KernelOutages,
    P,
)
from .kernel_lu import load_block
from .kernel_outages import removed_entries
from .lanes import WIDTH, Lanes, add_to, gather, load, load_pair, row_starts, splat, store, where


@part
def _first_sensitivity(layout: KernelLayout, lu: Float) -> int:
    """Return the row of `lu` with node 0's active sensitivity. The reactive ones follow all the active ones."""
    return len(lu) - SLACK_ROWS * layout.nodes


@part
def _first_weight(layout: KernelLayout, lu: Float) -> int:
    return len(lu) - 2 * layout.nodes


@part
def _first_set_power(layout: KernelLayout, lu: Float) -> int:
    return len(lu) - layout.nodes


@part
def _fill_reference_derivatives(
    layout: KernelLayout, work: Float, lu: Float, outages: KernelOutages | None
) -> None:
    """Write r in place of the sensitivities: q_rk by node k's angle, and p_rk by the logarithm of its magnitude."""
    n = layout.nodes
    reference = layout.free
    first = _first_sensitivity(layout, lu)
    for row in range(first, first + 2 * n):
        store(lu, row, splat(0.0))
    for entry in range(layout.y_start[reference], layout.y_start[reference + 1]):
        k = layout.y_entry[entry, ENTRY_NODE]
        g, b = load_pair(layout.y, 2 * entry, 1)
        p, q = entry_power(work, n, reference, k, g, b)
        add_to(lu, first + k, q)
        add_to(lu, first + n + k, p)
    _add_varied_derivatives(layout, work, lu, layout.varied, work)
    if outages is not None:
        _add_varied_derivatives(layout, work, lu, removed_entries(outages), outages.removed_y)


@part
def _add_varied_derivatives(
    layout: KernelLayout, work: Float, lu: Float, varied: Int, changes: Float
) -> None:
    n = layout.nodes
    reference = layout.free
    first = _first_sensitivity(layout, lu)
    for entry in range(len(varied)):
        if varied[entry, VARIED_ROW] == reference:
            k = varied[entry, VARIED_COLUMN]
            g, b = load_pair(changes, varied[entry, VARIED_SLOT], 1)
            p, q = entry_power(work, n, reference, k, g, b)
            add_to(lu, first + k, q)
            add_to(lu, first + n + k, p)


@part
def _subtract_transposed(
    layout: KernelLayout, lu: Float, first_block: int, end: int, x: Lanes, y: Lanes
) -> None:
    """Subtract each of these blocks, transposed, times (x, y) from the sensitivities of its column's node."""
    first = _first_sensitivity(layout, lu)
    for block in range(first_block, end):
        k = layout.block_node[block]
        a, b, c, d = load_block(lu, block)
        add_to(lu, first + k, -(a * x + c * y))
        add_to(lu, first + layout.nodes + k, -(b * x + d * y))


@part
def fill_sensitivities(layout: KernelLayout, work: Float, lu: Float, outages: KernelOutages | None) -> None:
    """Solve U'L'm = r, with the factors J = L U."""
    _fill_reference_derivatives(layout, work, lu, outages)

    n = layout.nodes
    first = _first_sensitivity(layout, lu)
    for i in range(layout.free):
        p, q = load_pair(lu, first + i, n)
        a, b, c, d = load_block(lu, layout.block_diagonal[i])  # stored inverted
        x = a * p + c * q
        y = b * p + d * q
        store(lu, first + i, x)
        store(lu, first + n + i, y)
        _subtract_transposed(layout, lu, layout.block_diagonal[i] + 1, layout.block_start[i + 1], x, y)
    for i in range(layout.free - 1, -1, -1):
        x, y = load_pair(lu, first + i, n)
        _subtract_transposed(layout, lu, layout.block_start[i], layout.block_diagonal[i], x, y)


@part
def _add_slack_power(layout: KernelLayout, work: Float, lu: Float, power: Lanes) -> None:
    """Raise the set injections by their shares of this power, and lower the mismatches with them."""
    n = layout.nodes
    for i in range(n):
        if layout.slack_weight[i] != 0:
            share = load(lu, _first_weight(layout, lu) + i) * power
            add_to(work, P * n + i, share)
            add_to(work, REST_P * n + i, -share)


@part
def guess_slack_power(layout: KernelLayout, work: Float, lu: Float, outages: KernelOutages | None) -> None:
    """Start the slack power at the sum of the mismatches, which is exact if the start is a solution."""
    fill_mismatches(layout, work, outages)
    imbalance = splat(0.0)
    for i in range(layout.nodes):
        imbalance = imbalance + load(work, REST_P * layout.nodes + i)
    _add_slack_power(layout, work, lu, imbalance)


@part
def with_reference_mismatch(layout: KernelLayout, work: Float, of_free_nodes: Lanes) -> Lanes:
    """Return the larger of the free nodes' largest mismatch and the reference's."""
    reference = layout.free
    of_reference = abs(load(work, REST_P * layout.nodes + reference)) * load(layout.mismatch_scale, reference)
    return larger(of_reference, of_free_nodes) + 0.0 * of_reference  # keeps a NaN of either


@part
def step_slack_power(layout: KernelLayout, work: Float, lu: Float, factors: Float, moving: Lanes) -> None:
    """Take the step ds. The sensitivities are in `factors`, which is `lu`, or flat and shared."""
    n = layout.nodes
    first = _first_sensitivity(layout, lu)
    first_weight = _first_weight(layout, lu)
    imbalance = load(work, REST_P * n + layout.free)
    effect = load(lu, first_weight + layout.free)
    for i in range(layout.free):
        p, q = node_equations(layout, work, i)
        by_p, by_q = load_pair(factors, first + i, n)
        imbalance = imbalance - by_p * p - by_q * q
        effect = effect - by_p * load(lu, first_weight + i)
    _add_slack_power(layout, work, lu, where(moving, imbalance / effect, 0.0))


@part
def read_weights(layout: KernelLayout, lu: Float, slack_weight: Float, outages: KernelOutages | None) -> None:
    """Fill w from `slack_weight`, which has a row for each case of outages, or else one row."""
    first = _first_weight(layout, lu)
    for i in range(layout.nodes):
        if outages is None:
            store(lu, first + i, splat(slack_weight[0, i]))
        else:
            cases = row_starts(outages.case_of_lane, 0, WIDTH - 1, layout.nodes)
            store(lu, first + i, gather(slack_weight, cases, i))


@part
def keep_set_powers(layout: KernelLayout, work: Float, lu: Float) -> None:
    first = _first_set_power(layout, lu)
    for i in range(layout.nodes):
        store(lu, first + i, load(work, P * layout.nodes + i))


@part
def restore_set_powers(layout: KernelLayout, work: Float, lu: Float) -> None:
    """Move each node's share of the slack power from its set injection to REST_P, where the outputs read it."""
    n = layout.nodes
    first = _first_set_power(layout, lu)
    for i in range(n):
        set_power = load(lu, first + i)
        add_to(work, REST_P * n + i, load(work, P * n + i) - set_power)
        store(work, P * n + i, set_power)

    # runpp reports a slack's power as if the loads beside it were constant.
    for entry in range(len(layout.zip_node)):
        i = layout.zip_node[entry]
        vm = load(work, VM * n + i)
        p, _ = zip_demand(layout, work, entry, vm - 1.0, vm * vm - 1.0)
        add_to(work, REST_P * n + i, -p)
