"""Newton's power flow on a tile of candidates at a time.

Every quantity is a *slot*: a row of the work array with one lane per candidate. Inputs reach the slots
through one sparse linear map and outputs leave through another, so the kernel knows no element types.
The unknowns of a node are its angle and its relative change of magnitude; the Jacobian has one 2 x 2 block
per pair of nodes, and is factorised in a fixed order. Each lane's arithmetic depends on that lane alone.

All compiled code is in this one file because numba's cache watches only the entry point's file.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from .jit import EntryPoint, part
from .lanes import WIDTH, any_lane, gather, load, row_starts, scatter, splat, sqrt, store, where

Lanes = Any

# Slot of a node's quantity: KIND * nodes + node.
E, F, VM, VA = 0, 1, 2, 3  # the voltage: real and imaginary part, magnitude, angle
P, Q = 4, 5  # the injection that is set
REST_P, REST_Q = 6, 7  # computed less set injection: the mismatch, or what machines there supply
VM_SET, COS_SET, SIN_SET = 8, 9, 10
HELD = 11  # 1 while machines hold the magnitude
DEMAND_P, DEMAND_Q = 12, 13  # the part of the injection that ZIP loads scale
PINNED_Q = 14  # what machines at their reactive limit supply
NODE_SLOTS = 15
# Slot of a watched branch's quantity: first + BRANCH_SLOTS * branch + KIND. Add 1 for the far end.
FLOW_P, FLOW_Q, FLOW_S, FLOW_I, ANGLE = 0, 2, 4, 6, 8
BRANCH_SLOTS = 9

# UNSTABLE: failed, and the fixed pivots may be to blame. DOUBTFUL: solved, but perhaps at a low-voltage solution.
UNSTABLE, DIVERGED, DOUBTFUL, CONVERGED = -2.0, -1.0, 1.0, 2.0
_DOUBTFUL_VM_PU = 0.75
_MAX_NEWTON_STEPS, _MAX_SETBACKS = 30, 3.5
_MAX_CHORD_STEPS, _MIN_CHORD_GAIN = 20, 2.5


class Plan(NamedTuple):
    """Everything that the candidates share. Sparse rows are stored as in CSR."""

    nodes: int
    free: int  # the nodes before the slacks, in elimination order
    has_machine: Int
    y_start: Int
    y_entry: Int  # (entries, 2): node, Jacobian block
    y: Float  # real and imaginary parts in turn
    block_start: Int
    block_diagonal: Int
    block_node: Int
    varied: Int  # (entries, 4): row node, column node, slot of the change in admittance, Jacobian block
    zip_node: Int
    zip_share: Float  # for each of these: current and impedance shares of P, then of Q
    feed_slot: Int
    feed_start: Int
    feed_column: Int
    feed_weight: Float
    feed_offset: Float
    wants_angles: bool
    branch: Int  # (watched, 4): from node, to node, slot of its change in admittance or 0, wants its angle
    branch_y: Float  # for each: ff, ft, tf, tt
    first_branch_slot: int
    read_start: Int
    read_slot: Int
    read_weight: Float
    read_offset: Float


@part
def _pair(array: Float, first: int, step: int) -> tuple[Lanes, Lanes]:
    return load(array, first), load(array, first + step)


@part
def _add(array: Float, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


@part
def _block(lu: Float, block: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return load(lu, 4 * block), load(lu, 4 * block + 1), load(lu, 4 * block + 2), load(lu, 4 * block + 3)


@part
def _set_block(lu: Float, block: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(lu, 4 * block, a)
    store(lu, 4 * block + 1, b)
    store(lu, 4 * block + 2, c)
    store(lu, 4 * block + 3, d)


@part
def _add_block(lu: Float, block: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    a0, b0, c0, d0 = _block(lu, block)
    _set_block(lu, block, a0 + a, b0 + b, c0 + c, d0 + d)


@part
def _power(work: Float, n: int, i: int, k: int, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """Return V_i conj(y V_k)."""
    ei, fi = _pair(work, i, n)
    ek, fk = _pair(work, k, n)
    real, imag = g * ek - b * fk, g * fk + b * ek
    return ei * real + fi * imag, fi * real - ei * imag


@part
def _larger(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@part
def _mismatch(plan: Plan, work: Float) -> Lanes:
    """Fill the REST slots, and return the largest mismatch; NaN if any is."""
    n = plan.nodes
    for i in range(n):
        real = imag = splat(0.0)
        for entry in range(plan.y_start[i], plan.y_start[i + 1]):
            g, b = _pair(plan.y, 2 * entry, 1)
            e, f = _pair(work, plan.y_entry[np.uintp(entry), 0], n)
            real, imag = real + g * e - b * f, imag + g * f + b * e
        e, f = _pair(work, i, n)
        store(work, REST_P * n + i, e * real - load(work, P * n + i) + f * imag)
        store(work, REST_Q * n + i, f * real - load(work, Q * n + i) - e * imag)
    for entry in range(len(plan.varied)):
        i = plan.varied[entry, 0]
        g, b = _pair(work, plan.varied[entry, 2], 1)
        p, q = _power(work, n, i, plan.varied[entry, 1], g, b)
        _add(work, REST_P * n + i, p)
        _add(work, REST_Q * n + i, q)
    for entry in range(len(plan.zip_node)):
        i = plan.zip_node[entry]
        vm = load(work, VM * n + i)
        p, q = _zip_demand(plan, work, entry, vm - 1.0, vm * vm - 1.0)
        _add(work, REST_P * n + i, p)
        _add(work, REST_Q * n + i, q)
    worst = total = splat(0.0)
    for i in range(plan.free):
        p, q = _equations(plan, work, i)
        worst, total = _larger(worst, _larger(abs(p), abs(q))), total + (p + q)
    return worst + 0.0 * total


@part
def _zip_demand(plan: Plan, work: Float, entry: int, current: Lanes, impedance: Lanes) -> tuple[Lanes, Lanes]:
    n, i = plan.nodes, plan.zip_node[entry]
    ip, zp, iq, zq = _block(plan.zip_share, entry)
    p, q = _pair(work, DEMAND_P * n + i, n)
    # runpp reports a machine's reactive power as if the loads beside it were constant.
    return p * (ip * current + zp * impedance), q * (iq * current + zq * impedance) * (
        1.0 - load(work, HELD * n + i)
    )


@part
def _equations(plan: Plan, work: Float, i: int) -> tuple[Lanes, Lanes]:
    n = plan.nodes
    p, q = _pair(work, REST_P * n + i, n)
    if plan.has_machine[i]:
        q = q * (1.0 - load(work, HELD * n + i))
    return p, q


@part
def _jacobian(plan: Plan, work: Float, lu: Float) -> None:
    n, zero = plan.nodes, splat(0.0)
    for i in range(plan.free):
        for block in range(plan.block_start[i], plan.block_start[i + 1]):
            _set_block(lu, block, zero, zero, zero, zero)
        total_p = total_q = zero
        for entry in range(plan.y_start[i], plan.y_start[i + 1]):
            g, b = _pair(plan.y, 2 * entry, 1)
            p, q = _power(work, n, i, plan.y_entry[np.uintp(entry), 0], g, b)
            _set_block(lu, plan.y_entry[np.uintp(entry), 1], q, p, -p, q)
            total_p, total_q = total_p + p, total_q + q
        _add_block(lu, plan.block_diagonal[i], -total_q, total_p, total_p, total_q)
    for entry in range(len(plan.varied)):
        i = plan.varied[entry, 0]
        if i < plan.free:
            g, b = _pair(work, plan.varied[entry, 2], 1)
            p, q = _power(work, n, i, plan.varied[entry, 1], g, b)
            _add_block(lu, plan.varied[entry, 3], q, p, -p, q)
            _add_block(lu, plan.block_diagonal[i], -q, p, p, q)
    for entry in range(len(plan.zip_node)):
        vm = load(work, VM * n + plan.zip_node[entry])
        p, q = _zip_demand(plan, work, entry, vm, 2.0 * vm * vm)
        _add_block(lu, plan.block_diagonal[plan.zip_node[entry]], zero, p, zero, q)
    for i in range(plan.free):
        if plan.has_machine[i]:  # a held node's second equation is: no change of magnitude
            held = load(work, HELD * n + i)
            for block in range(plan.block_start[i], plan.block_start[i + 1]):
                store(lu, 4 * block + 2, load(lu, 4 * block + 2) * (1.0 - held))
                store(lu, 4 * block + 3, load(lu, 4 * block + 3) * (1.0 - held))
            _add(lu, 4 * plan.block_diagonal[i] + 3, held)


@part
def _factorise(plan: Plan, lu: Float, block_of: Int) -> Lanes:
    """Block LU in place, with inverted diagonal blocks. Return the sum of squared multipliers."""
    growth = splat(0.0)
    for i in range(plan.free):
        for block in range(plan.block_start[i], plan.block_start[i + 1]):
            block_of[plan.block_node[np.uintp(block)]] = block
        for block in range(plan.block_start[i], plan.block_diagonal[i]):
            k = plan.block_node[np.uintp(block)]
            a, b, c, d = _block(lu, block)
            p, q, r, s = _block(lu, plan.block_diagonal[k])
            a, b, c, d = a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s
            _set_block(lu, block, a, b, c, d)
            growth = growth + (a * a + c * c)
            for upper in range(plan.block_diagonal[k] + 1, plan.block_start[k + 1]):
                first = 4 * block_of[plan.block_node[np.uintp(upper)]]
                for column in range(2):
                    p, r = _pair(lu, 4 * upper + column, 2)
                    store(lu, first + column, load(lu, first + column) - a * p - b * r)
                    store(lu, first + column + 2, load(lu, first + column + 2) - c * p - d * r)
        a, b, c, d = _block(lu, plan.block_diagonal[i])
        scale = 1.0 / (a * d - b * c)
        _set_block(lu, plan.block_diagonal[i], d * scale, -b * scale, -c * scale, a * scale)
    return growth


@part
def _eliminate(
    plan: Plan, work: Float, lu: Float, first: int, end: int, p: Lanes, q: Lanes
) -> tuple[Lanes, Lanes]:
    for block in range(first, end):
        x, y = _pair(work, REST_P * plan.nodes + plan.block_node[np.uintp(block)], plan.nodes)
        a, b, c, d = _block(lu, block)
        p, q = p - a * x - b * y, q - c * x - d * y
    return p, q


@part
def _step(plan: Plan, work: Float, lu: Float, moving: Lanes) -> None:
    """Solve for the correction, and apply it in the moving lanes. `lu` is per lane, or flat and shared."""
    n = plan.nodes
    for i in range(plan.free):
        p, q = _equations(plan, work, i)
        p, q = _eliminate(plan, work, lu, plan.block_start[i], plan.block_diagonal[i], p, q)
        store(work, REST_P * n + i, p)
        store(work, REST_Q * n + i, q)
    for i in range(plan.free - 1, -1, -1):
        diagonal = plan.block_diagonal[np.uintp(i)]
        p, q = _pair(work, REST_P * n + i, n)
        p, q = _eliminate(plan, work, lu, diagonal + 1, plan.block_start[np.uintp(i + 1)], p, q)
        a, b, c, d = _block(lu, diagonal)
        store(work, REST_P * n + i, a * p + b * q)
        store(work, REST_Q * n + i, c * p + d * q)
    for i in range(plan.free):
        angle, shrink = _pair(work, REST_P * n + i, n)
        half, factor = (
            where(moving, -0.5 * angle, 0.0),
            where(moving, _larger(splat(0.25), 1.0 - shrink), 1.0),
        )
        # (1 + j half) / (1 - j half) turns by nearly the angle, keeps the magnitude, and needs no sine.
        scale = factor / (1.0 + half * half)
        cos, sin = (1.0 - half * half) * scale, 2.0 * half * scale
        e, f = _pair(work, i, n)
        store(work, E * n + i, e * cos - f * sin)
        store(work, F * n + i, f * cos + e * sin)
        store(work, VM * n + i, load(work, VM * n + i) * factor)


@part
def _newton(plan: Plan, work: Float, lu: Float, block_of: Int, tolerance: float) -> Lanes:
    least = mismatch = _mismatch(plan, work)
    setbacks = growth = splat(0.0)
    for iteration in range(_MAX_NEWTON_STEPS):
        moving = (mismatch > tolerance) & (setbacks < _MAX_SETBACKS)
        if not any_lane(moving):
            break
        _jacobian(plan, work, lu)
        multipliers = _factorise(plan, lu, block_of)
        if iteration == 0:
            growth = where(moving, multipliers, 0.0)
        _step(plan, work, lu, moving)
        mismatch = _mismatch(plan, work)
        setbacks = where(moving & ~(mismatch < least), setbacks + 1.0, setbacks)
        least = where(mismatch < least, mismatch, least)
    doubtful = setbacks > 0.5
    for i in range(plan.free):
        doubtful = doubtful | (load(work, VM * plan.nodes + i) < _DOUBTFUL_VM_PU)
    failed = where(growth < 1e8, DIVERGED, UNSTABLE)
    return where(mismatch < tolerance, where(doubtful, DOUBTFUL, CONVERGED), failed)


@part
def _chord(plan: Plan, work: Float, shared_lu: Float, tolerance: float) -> Lanes:
    """Iterate with one factorisation for all candidates, while that gains enough."""
    mismatch = _mismatch(plan, work)
    moving = mismatch > -1.0
    for iteration in range(_MAX_CHORD_STEPS):
        _step(plan, work, shared_lu, moving)
        before, mismatch = mismatch, _mismatch(plan, work)
        # Convergence is linear, so go one step past the tolerance to be as exact as Newton is.
        moving = moving & (before > tolerance)
        if iteration > 0:
            moving = moving & (_MIN_CHORD_GAIN * mismatch < before)
        if not any_lane(moving):
            break
    return where((mismatch < tolerance) & ~moving, CONVERGED, DIVERGED)


@part
def _angle(x: Lanes, y: Lanes, radius: Lanes) -> Lanes:
    """atan2(y, x) to rounding level: halve the angle three times, then sum the series."""
    along = radius + abs(x)
    along = along + sqrt(along * along + y * y)
    t = y / (along + sqrt(along * along + y * y))
    series = splat(0.0)
    for term in range(21, 0, -2):
        series = 1.0 / term - t * t * series
    angle = 8.0 * t * series
    return where(x < 0.0, where(y < 0.0, -np.pi, np.pi) - angle, angle)


@part
def _begin(plan: Plan, work: Float, features: Float, rows: Any, starts: Float, start_rows: Any) -> None:
    n = plan.nodes
    for row in range(len(plan.feed_slot)):
        value = load(plan.feed_offset, row)
        for term in range(plan.feed_start[row], plan.feed_start[row + 1]):
            value = value + load(plan.feed_weight, term) * gather(
                features, rows, plan.feed_column[np.uintp(term)]
            )
        store(work, plan.feed_slot[row], value)
    for slot in range(3 * n):
        store(work, slot, splat(starts[0, slot]) if len(starts) == 1 else gather(starts, start_rows, slot))
    for i in range(n):
        if plan.has_machine[i]:
            vm = where(load(work, HELD * n + i) > 0.5, load(work, VM_SET * n + i), load(work, VM * n + i))
            cos, sin = _pair(work, (E if i < plan.free else COS_SET) * n + i, n)
            scale = vm / load(work, VM * n + i) if i < plan.free else vm
            store(work, E * n + i, cos * scale)
            store(work, F * n + i, sin * scale)
            store(work, VM * n + i, vm)


@part
def _observe(plan: Plan, work: Float) -> None:
    n = plan.nodes
    for i in range(n if plan.wants_angles else 0):
        store(work, VA * n + i, _angle(load(work, E * n + i), load(work, F * n + i), load(work, VM * n + i)))
    for branch in range(len(plan.branch)):
        first, change = plan.first_branch_slot + BRANCH_SLOTS * branch, plan.branch[branch, 2]
        for end in range(2):
            i, p, q = plan.branch[branch, end], splat(0.0), splat(0.0)
            for other in range(2):
                g, b = _pair(plan.branch_y, 8 * branch + 4 * end + 2 * other, 1)
                if change:
                    more_g, more_b = _pair(work, change + 4 * end + 2 * other, 1)
                    g, b = g + more_g, b + more_b
                more_p, more_q = _power(work, n, i, plan.branch[branch, other], g, b)
                p, q = p + more_p, q + more_q
            s = sqrt(p * p + q * q)
            store(work, first + FLOW_P + end, p)
            store(work, first + FLOW_Q + end, q)
            store(work, first + FLOW_S + end, s)
            store(work, first + FLOW_I + end, s / load(work, VM * n + i))
        if plan.branch[branch, 3]:
            x, y = _power(work, n, plan.branch[branch, 0], plan.branch[branch, 1], splat(1.0), splat(0.0))
            store(work, first + ANGLE, _angle(x, y, sqrt(x * x + y * y)))


@part
def _read(plan: Plan, work: Float, status: Lanes, out: Float, rows: Any) -> None:
    poison = where(status > 0.0, 0.0, np.nan)
    for column in range(len(plan.read_offset)):
        value = poison + load(plan.read_offset, column)
        for term in range(plan.read_start[column], plan.read_start[column + 1]):
            value = value + load(plan.read_weight, term) * load(work, plan.read_slot[np.uintp(term)])
        scatter(out, rows, column, value)


@EntryPoint
def solve(
    plan: Plan,
    scratch: tuple[Float, Float, Int],
    features: Float,
    rows: Int,
    starts: Float,
    shared_lu: Float,
    tolerance: float,
    out: Float,
    status: Float,
) -> None:
    """Solve the candidates `rows` of `features`, into the same rows of `out` and `status`.

    `starts` holds E, F and VM: one row for all, or one for each row of `features`. An empty `shared_lu`
    asks for Newton's method. With no rows, the Jacobian at the voltages in the scratch is factorised.
    """
    work, lu, block_of = scratch
    last = len(rows) - 1
    if last < 0:
        _jacobian(plan, work, lu)
        _factorise(plan, lu, block_of)
    for first in range(0, len(rows), WIDTH):
        inputs = row_starts(rows, first, last, features.shape[1])
        _begin(plan, work, features, inputs, starts, row_starts(rows, first, last, starts.shape[1]))
        if len(shared_lu):
            outcome = _chord(plan, work, shared_lu, tolerance)
        else:
            outcome = _newton(plan, work, lu, block_of, tolerance)
        _observe(plan, work)
        _read(plan, work, outcome, out, row_starts(rows, first, last, out.shape[1]))
        scatter(status, row_starts(rows, first, last, 1), 0, outcome)
