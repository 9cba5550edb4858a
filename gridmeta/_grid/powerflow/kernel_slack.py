"""The compiled power flow with distributed slack. It has its own entry point, which compiles only when needed.

The last node is the one reference for the angles. Each node supplies its weight w_i of a further unknown, the
slack power s, and the reference's active power must balance like any other. With the kernel's Jacobian J and
mismatches F, and the reference's mismatch F_r with its derivatives r, a Newton step solves

    J dx - w ds = -F,     r'dx - w_r ds = -F_r.

The *sensitivities* m = inv(J') r say how the reference's power follows the others'. They eliminate dx:

    ds = (F_r - m'F) / (w_r - m'w).

So a step adds w ds to the set injections, and is then the kernel's own. The chord method keeps m with the factors.

`lu` has SLACK_ROWS more rows for each node at its end: m, in two parts, and the set injections without s.
"""

from ..._core.arrays import Float, Int
from .jit import EntryPoint, part
from .kernel import (
    CONVERGED,
    DIVERGED,
    MAX_CHORD_STEPS,
    MAX_NEWTON_STEPS,
    MAX_SETBACKS,
    MIN_CHORD_GAIN,
    newton_status,
    take_step,
)
from .kernel_equations import (
    entry_power,
    fill_jacobian,
    fill_mismatches,
    larger,
    node_equations,
    zip_demand,
)
from .kernel_io import fill_angles, fill_branch_flows, read_inputs, read_start, write_outputs
from .kernel_layout import (
    ENTRY_NODE,
    REST_P,
    SLACK_ROWS,
    VARIED_COLUMN,
    VARIED_ROW,
    VARIED_SLOT,
    VM,
    KernelLayout,
    P,
)
from .kernel_lu import factorise, load_block
from .lanes import WIDTH, Lanes, add_to, any_lane, load, load_pair, row_starts, scatter, splat, store, where


@part
def _first_sensitivity(layout: KernelLayout, lu: Float) -> int:
    """Return the row of `lu` with node 0's active sensitivity. The reactive ones follow all the active ones."""
    return len(lu) - SLACK_ROWS * layout.nodes


@part
def _first_set_power(layout: KernelLayout, lu: Float) -> int:
    return len(lu) - layout.nodes


@part
def _fill_reference_derivatives(layout: KernelLayout, work: Float, lu: Float) -> None:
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
    for entry in range(len(layout.varied)):
        if layout.varied[entry, VARIED_ROW] == reference:
            k = layout.varied[entry, VARIED_COLUMN]
            g, b = load_pair(work, layout.varied[entry, VARIED_SLOT], 1)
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
def _linearise(layout: KernelLayout, work: Float, lu: Float, block_of_node: Int) -> Lanes:
    """Factorise J = L U, solve U'L'm = r for the sensitivities, and return the factorisation's growth."""
    fill_jacobian(layout, work, lu)
    growth = factorise(layout, lu, block_of_node)
    _fill_reference_derivatives(layout, work, lu)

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
    return growth


@part
def _add_slack_power(layout: KernelLayout, work: Float, power: Lanes) -> None:
    """Raise the set injections by their shares of this power, and lower the mismatches with them."""
    n = layout.nodes
    for i in range(n):
        if layout.slack_weight[i] != 0:
            share = load(layout.slack_weight, i) * power
            add_to(work, P * n + i, share)
            add_to(work, REST_P * n + i, -share)


@part
def _all_mismatches(layout: KernelLayout, work: Float) -> Lanes:
    """Fill the REST slots, and return the largest mismatch, the reference's included."""
    of_free_nodes = fill_mismatches(layout, work)
    reference = layout.free
    of_reference = abs(load(work, REST_P * layout.nodes + reference)) * load(layout.mismatch_scale, reference)
    return larger(of_reference, of_free_nodes) + 0.0 * of_reference  # keeps a NaN of either


@part
def _slack_step(layout: KernelLayout, work: Float, lu: Float, moving: Lanes) -> None:
    """Take one step in the slack power and the voltages. `lu` is each lane's own, or flat and shared."""
    n = layout.nodes
    first = _first_sensitivity(layout, lu)
    imbalance = load(work, REST_P * n + layout.free)
    effect = load(layout.slack_weight, layout.free)
    for i in range(layout.free):
        p, q = node_equations(layout, work, i)
        by_p, by_q = load_pair(lu, first + i, n)
        imbalance = imbalance - by_p * p - by_q * q
        effect = effect - by_p * load(layout.slack_weight, i)
    _add_slack_power(layout, work, where(moving, imbalance / effect, 0.0))
    take_step(layout, work, lu, moving)


@part
def _newton(layout: KernelLayout, work: Float, lu: Float, block_of_node: Int, tolerance: float) -> Lanes:
    """Iterate with a new Jacobian for each lane and step. Return each lane's status."""
    # The slack power starts at the sum of the mismatches, which is exact if the start is a solution.
    fill_mismatches(layout, work)
    imbalance = splat(0.0)
    for i in range(layout.nodes):
        imbalance = imbalance + load(work, REST_P * layout.nodes + i)
    _add_slack_power(layout, work, imbalance)

    mismatch = _all_mismatches(layout, work)
    least_mismatch = mismatch
    setbacks = splat(0.0)
    first_growth = splat(0.0)
    for iteration in range(MAX_NEWTON_STEPS):
        moving = (mismatch > tolerance) & (setbacks < MAX_SETBACKS)
        if not any_lane(moving):
            break
        growth = _linearise(layout, work, lu, block_of_node)
        if iteration == 0:
            first_growth = where(moving, growth, 0.0)
        _slack_step(layout, work, lu, moving)

        mismatch = _all_mismatches(layout, work)
        improved = mismatch < least_mismatch
        setbacks = where(moving & ~improved, setbacks + 1.0, setbacks)
        least_mismatch = where(improved, mismatch, least_mismatch)
    return newton_status(layout, work, mismatch < tolerance, setbacks, first_growth)


@part
def _chord(layout: KernelLayout, work: Float, shared_lu: Float, tolerance: float) -> Lanes:
    """Iterate with one linearisation for all lanes and steps, while that gains enough. Return the status."""
    mismatch = _all_mismatches(layout, work)
    moving = mismatch > -1.0  # every lane that is not NaN
    for iteration in range(MAX_CHORD_STEPS):
        _slack_step(layout, work, shared_lu, moving)
        previous = mismatch
        mismatch = _all_mismatches(layout, work)
        moving = moving & (previous > tolerance)
        if iteration > 0:
            moving = moving & (MIN_CHORD_GAIN * mismatch < previous)
        if not any_lane(moving):
            break
    return where((mismatch < tolerance) & ~moving, CONVERGED, DIVERGED)


@part
def _keep_set_powers(layout: KernelLayout, work: Float, lu: Float) -> None:
    first = _first_set_power(layout, lu)
    for i in range(layout.nodes):
        store(lu, first + i, load(work, P * layout.nodes + i))


@part
def _restore_set_powers(layout: KernelLayout, work: Float, lu: Float) -> None:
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


@EntryPoint
def solve(
    layout: KernelLayout,
    scratch: tuple[Float, Float, Int],
    features: Float,
    rows: Int,
    starts: Float,
    shared_lu: Float,
    tolerance: float,
    out: Float,
    status: Float,
) -> None:
    """Solve some of the candidates with distributed slack. The arguments are those of `kernel.solve`."""
    work, lu, block_of_node = scratch
    last = len(rows) - 1
    if last < 0:
        _linearise(layout, work, lu, block_of_node)

    for first in range(0, len(rows), WIDTH):
        read_inputs(layout, work, features, row_starts(rows, first, last, features.shape[1]))
        read_start(layout, work, starts, row_starts(rows, first, last, starts.shape[1]))
        _keep_set_powers(layout, work, lu)
        if len(shared_lu):
            tile_status = _chord(layout, work, shared_lu, tolerance)
        else:
            tile_status = _newton(layout, work, lu, block_of_node, tolerance)
        _restore_set_powers(layout, work, lu)
        if layout.wants_angles:
            fill_angles(layout, work)
        fill_branch_flows(layout, work)
        write_outputs(layout, work, tile_status, out, row_starts(rows, first, last, out.shape[1]))
        scatter(status, row_starts(rows, first, last, 1), 0, tile_status)
