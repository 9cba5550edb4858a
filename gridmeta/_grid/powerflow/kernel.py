"""The compiled power flow: Newton's method on a tile of `WIDTH` candidates at a time.

All quantities are in per unit, and angles in radians. Inputs reach the kernel through one sparse linear map
and outputs leave through another, so it knows nodes and branches but no element types.

Mismatch
--------
With voltages V_i = E_i + j F_i and the candidate's admittance matrix Y, the entry (i, k) carries the power

    p_ik + j q_ik = V_i conj(Y_ik V_k),     with row sums p_i and q_i.

A ZIP load draws more than its demand D at 1 p.u. by a share c of constant current and z of constant impedance:

    REST_P_i = p_i - P_i + D_P,i (c_P (|V_i| - 1) + z_P (|V_i|^2 - 1))
    REST_Q_i = q_i - Q_i + D_Q,i (c_Q (|V_i| - 1) + z_Q (|V_i|^2 - 1)) (1 - HELD_i)

P and Q are the set injections. At each node but the slacks, REST_P must vanish, and so must REST_Q unless
machines hold the magnitude. What remains in these slots elsewhere is the power that the machines supply.
A node's mismatch is scaled down where the rounding of its own terms exceeds the tolerance, as at a coupler.

Jacobian
--------
A node's unknowns are its angle and the logarithm of its magnitude. The derivatives of node i's two equations
by node k's two unknowns are then a 2 x 2 block of the same powers:

    J_ik = [ q_ik  p_ik]     and J_ii has in addition   [-q_i   p_i + D_P,i (c_P |V_i| + 2 z_P |V_i|^2)]
           [-p_ik  q_ik]                                [ p_i   q_i + D_Q,i (c_Q |V_i| + 2 z_Q |V_i|^2)]

At a held node, the second equation is replaced by "the magnitude does not change". So the pattern of blocks
is the same for every candidate, and is factorised in one fixed order, without pivoting between blocks.

Branch flows
------------
A branch between nodes f and t has the admittances y_ff, y_ft, y_tf and y_tt. At its end f, and likewise at t,

    FLOW_P + j FLOW_Q = V_f conj(y_ff V_f + y_ft V_t),   FLOW_S = |FLOW_P + j FLOW_Q|,   FLOW_I = FLOW_S / |V_f|,

and ANGLE = arg(V_f conj(V_t)).

Memory layout
-------------
`work` has shape (slots, WIDTH). A row is a *slot*, one quantity, and a column is a *lane*, one candidate.
Each lane's arithmetic depends on that lane alone. The slots come in this order:

    NODE_SLOTS x nodes         the nodes' quantities, at kind * nodes + node
    machines                   each machine's set active power
    branches x BRANCH_SLOTS    the branches' quantities, at first + BRANCH_SLOTS * branch + kind
    1                          NaN, which outputs read for a bus without supply
    inputs, or none            copies of the inputs
    varied entries x 2         the real and imaginary part of each change to the net's own Y

`lu` has shape (4 (blocks + 1), WIDTH). A block takes four rows: top left, top right, bottom left, bottom right.
The blocks come row by row, as `network.pattern.Pattern` lists them. The last takes the derivatives by the
slacks' voltages, and is never used. All that the candidates share is in a `KernelLayout`.

This file has the iterations and the entry point. The other parts are in `kernel_layout`, `kernel_equations`,
`kernel_lu`, `kernel_io`, `kernel_slack` and `kernel_outages`. The last two are compiled only for calls that need
them: numba drops the code under `if argument is not None` where it is None. A new part must be listed in `jit`,
or numba's cache will not notice its changes.
"""

from ..._core.arrays import Float, Int
from .jit import EntryPoint, part
from .kernel_equations import fill_jacobian, fill_mismatches, larger, node_equations
from .kernel_io import fill_angles, fill_branch_flows, read_inputs, read_start, write_outputs
from .kernel_layout import (
    ANGLE,
    BRANCH_SLOTS,
    DEMAND_P,
    DEMAND_Q,
    FLOW_I,
    FLOW_P,
    FLOW_Q,
    FLOW_S,
    REST_P,
    REST_Q,
    VM,
    VM_SET,
    E,
    F,
    KernelLayout,
    KernelOutages,
    P,
    Q,
)
from .kernel_lu import back_substitute, factorise, subtract_products
from .kernel_outages import blank_results, clear_cut_off, put_back, take_out
from .kernel_slack import (
    fill_sensitivities,
    guess_slack_power,
    keep_set_powers,
    read_weights,
    restore_set_powers,
    step_slack_power,
    with_reference_mismatch,
)
from .lanes import WIDTH, Lanes, any_lane, load, load_pair, row_starts, scatter, splat, store, where

# The kinds of slot are here for the code that states limits and equations over them.
__all__ = [
    "ANGLE",
    "BRANCH_SLOTS",
    "CONVERGED",
    "DEMAND_P",
    "DEMAND_Q",
    "DIVERGED",
    "DOUBTFUL",
    "FLOW_I",
    "FLOW_P",
    "FLOW_Q",
    "FLOW_S",
    "REST_P",
    "REST_Q",
    "UNSTABLE",
    "VM",
    "VM_SET",
    "P",
    "Q",
    "solve",
]

# A candidate's status. Positive ones are solutions.
UNSTABLE = -2.0  # failed, and the fixed pivots may be the reason
DIVERGED = -1.0
DOUBTFUL = 1.0  # solved, but perhaps at a low-voltage solution
CONVERGED = 2.0

# A solution with a lower voltage is doubtful. A higher threshold makes more sound solutions be solved twice.
_DOUBTFUL_VM_PU = 0.75
# Newton's method is slow only close to the point of collapse; more steps would mostly be spent on failures.
_MAX_NEWTON_STEPS = 30
# A setback is a step that does not lower the least mismatch so far. A far start may need a few, but a
# diverging lane keeps its whole tile waiting. Lanes count in floats, so this gives up at the fourth.
_MAX_SETBACKS = 3.5
# A failure counts as UNSTABLE if the first factorisation's squared multipliers add up to this. A lower
# threshold sends more candidates that have no solution through the slow, pivoting method.
_UNSTABLE_GROWTH = 1e8
# A step keeps at least this share of a magnitude, which must not reach zero or change its sign.
_LEAST_VM_FACTOR = 0.25
# The chord method hands over to Newton's after this many steps, or when a step divides the mismatch by less
# than this gain. More patience spends more cheap steps than the factorisations would have cost.
_MAX_CHORD_STEPS = 20
_MIN_CHORD_GAIN = 2.5
# After an outage, each of Newton's factorisations serves up to this many more steps, while the last step gained as
# much as the chord method must. Such a step costs under a third of a full one. With more, slow lanes stay slow.
_REUSES_AFTER_OUTAGE = 2


@part
def take_step(layout: KernelLayout, work: Float, lu: Float, moving: Lanes) -> None:
    """Solve J x = mismatch in the REST slots, and subtract x from the unknowns in the moving lanes.

    `lu` holds each lane's own factors, or is flat and holds one set for all lanes.
    """
    n = layout.nodes
    for i in range(layout.free):  # forward substitution
        p, q = node_equations(layout, work, i)
        p, q = subtract_products(layout, work, lu, layout.block_start[i], layout.block_diagonal[i], p, q)
        store(work, REST_P * n + i, p)
        store(work, REST_Q * n + i, q)

    for i in range(layout.free - 1, -1, -1):
        angle_excess, relative_vm_excess = back_substitute(layout, work, lu, i)
        half_angle = where(moving, -0.5 * angle_excess, 0.0)
        vm_factor = where(moving, larger(splat(_LEAST_VM_FACTOR), 1.0 - relative_vm_excess), 1.0)
        # (1 + j h) / (1 - j h) turns by nearly 2 h, keeps the magnitude, and needs no sine.
        scale = vm_factor / (1.0 + half_angle * half_angle)
        cos = (1.0 - half_angle * half_angle) * scale
        sin = 2.0 * half_angle * scale
        e, f = load_pair(work, E * n + i, n)
        store(work, E * n + i, e * cos - f * sin)
        store(work, F * n + i, f * cos + e * sin)
        store(work, VM * n + i, load(work, VM * n + i) * vm_factor)


@part
def _mismatch(
    layout: KernelLayout, work: Float, slack_weight: Float | None, outages: KernelOutages | None
) -> Lanes:
    """Fill the REST slots, and return the largest mismatch."""
    largest = fill_mismatches(layout, work, outages)
    if slack_weight is not None:
        largest = with_reference_mismatch(layout, work, largest)
    return largest


@part
def _linearise(
    layout: KernelLayout,
    work: Float,
    lu: Float,
    block_of_node: Int,
    slack_weight: Float | None,
    outages: KernelOutages | None,
) -> Lanes:
    """Factorise the Jacobian at the voltages in `work`, and return the factorisation's growth."""
    fill_jacobian(layout, work, lu, outages)
    growth = factorise(layout, lu, block_of_node)
    if slack_weight is not None:
        fill_sensitivities(layout, work, lu, outages)
    return growth


@part
def _step(
    layout: KernelLayout,
    work: Float,
    lu: Float,
    factors: Float,
    moving: Lanes,
    slack_weight: Float | None,
    outages: KernelOutages | None,
) -> Lanes:
    """Take a step with these factors, which are `lu` or shared ones, and return the new largest mismatch."""
    if slack_weight is not None:
        step_slack_power(layout, work, lu, factors, moving)
    take_step(layout, work, factors, moving)
    return _mismatch(layout, work, slack_weight, outages)


@part
def _newton(
    layout: KernelLayout,
    work: Float,
    lu: Float,
    block_of_node: Int,
    tolerance: float,
    slack_weight: Float | None,
    outages: KernelOutages | None,
) -> Lanes:
    """Iterate with a new Jacobian for each lane and step. Return each lane's status."""
    if slack_weight is not None:
        guess_slack_power(layout, work, lu, outages)
    mismatch = _mismatch(layout, work, slack_weight, outages)
    least_mismatch = mismatch
    setbacks = splat(0.0)
    first_growth = splat(0.0)
    for iteration in range(_MAX_NEWTON_STEPS):
        moving = (mismatch > tolerance) & (setbacks < _MAX_SETBACKS)
        if not any_lane(moving):
            break
        growth = _linearise(layout, work, lu, block_of_node, slack_weight, outages)
        if iteration == 0:  # later, a large growth may be the effect of diverging and not its cause
            first_growth = where(moving, growth, 0.0)
        previous = mismatch
        mismatch = _step(layout, work, lu, lu, moving, slack_weight, outages)
        if outages is not None:
            gaining = moving
            for _ in range(_REUSES_AFTER_OUTAGE):
                gaining = gaining & (mismatch > tolerance) & (_MIN_CHORD_GAIN * mismatch < previous)
                if not any_lane(gaining):
                    break
                previous = mismatch
                mismatch = _step(layout, work, lu, lu, gaining, slack_weight, outages)

        improved = mismatch < least_mismatch
        setbacks = where(moving & ~improved, setbacks + 1.0, setbacks)
        least_mismatch = where(improved, mismatch, least_mismatch)
    return _newton_status(layout, work, mismatch < tolerance, setbacks, first_growth)


@part
def _newton_status(
    layout: KernelLayout, work: Float, solved: Lanes, setbacks: Lanes, first_growth: Lanes
) -> Lanes:
    """Return each lane's status at the end of Newton's method."""
    is_doubtful = setbacks > 0.5
    for i in range(layout.free):
        is_doubtful = is_doubtful | (load(work, VM * layout.nodes + i) < _DOUBTFUL_VM_PU)
    if_solved = where(is_doubtful, DOUBTFUL, CONVERGED)
    if_failed = where(first_growth < _UNSTABLE_GROWTH, DIVERGED, UNSTABLE)
    return where(solved, if_solved, if_failed)


@part
def _chord(
    layout: KernelLayout,
    work: Float,
    lu: Float,
    shared_lu: Float,
    tolerance: float,
    slack_weight: Float | None,
    outages: KernelOutages | None,
) -> Lanes:
    """Iterate with one factorisation for all lanes and steps, while that gains enough. Return the status."""
    mismatch = _mismatch(layout, work, slack_weight, outages)
    moving = mismatch > -1.0  # every lane that is not NaN
    for iteration in range(_MAX_CHORD_STEPS):
        previous = mismatch
        mismatch = _step(layout, work, lu, shared_lu, moving, slack_weight, outages)
        # Convergence is linear, so go one step past the tolerance to be as exact as Newton is.
        moving = moving & (previous > tolerance)
        if iteration > 0:
            moving = moving & (_MIN_CHORD_GAIN * mismatch < previous)
        if not any_lane(moving):
            break
    return where((mismatch < tolerance) & ~moving, CONVERGED, DIVERGED)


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
    slack_weight: Float | None,
    outages: KernelOutages | None,
) -> None:
    """Solve some of the candidates. All arrays must be C-contiguous.

    Parameters
    ----------
    layout : KernelLayout
    scratch : tuple
        `work`, with the net's own values in the slots that no input reaches; `lu`; and an integer for each node.
    features : ndarray of shape (n, features)
    rows : ndarray of int
        The candidates to solve. With none, the Jacobian at the voltages in `work` is factorised into `lu`.
    starts : ndarray of shape (1 or n, 3 nodes)
        E, F and VM to start from.
    shared_lu : ndarray
        One lane of `lu`, for the chord method; or empty, for Newton's method. Outages always get Newton's.
    tolerance : float
        The largest mismatch of a solution, in p.u.
    out : ndarray of shape (n, outputs)
        Receives the outputs of those rows; NaN where there is no solution.
    status : ndarray of shape (n,)
        Receives the status of those rows.
    slack_weight : ndarray of shape (1 or cases, nodes), or None
        With distributed slack, each node's share of it.
    outages : KernelOutages or None
    """
    work, lu, block_of_node = scratch
    last = len(rows) - 1
    if last < 0:
        _linearise(layout, work, lu, block_of_node, slack_weight, outages)

    for first in range(0, len(rows), WIDTH):
        read_inputs(layout, work, features, row_starts(rows, first, last, features.shape[1]))
        if outages is not None:
            take_out(layout, work, outages, rows, first)
        read_start(layout, work, starts, row_starts(rows, first, last, starts.shape[1]))
        if outages is not None:
            clear_cut_off(layout, work, outages)
        if slack_weight is not None:
            read_weights(layout, lu, slack_weight, outages)
            keep_set_powers(layout, work, lu)

        if outages is None and len(shared_lu):
            tile_status = _chord(layout, work, lu, shared_lu, tolerance, slack_weight, outages)
        else:
            tile_status = _newton(layout, work, lu, block_of_node, tolerance, slack_weight, outages)

        if slack_weight is not None:
            restore_set_powers(layout, work, lu)
        if layout.wants_angles:
            fill_angles(layout, work)
        fill_branch_flows(layout, work)
        if outages is not None:
            blank_results(layout, work, outages)
        write_outputs(layout, work, tile_status, out, row_starts(rows, first, last, out.shape[1]))
        scatter(status, row_starts(rows, first, last, 1), 0, tile_status)
        if outages is not None:
            put_back(layout, work, outages)
