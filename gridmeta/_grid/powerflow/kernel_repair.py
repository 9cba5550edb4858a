"""A power flow that moves set points while it iterates, until the machines keep their limits.

It is the Newton method of `kernel`. Between its steps, `kernel_balance` moves active powers and `kernel_pinning`
voltages. A slack's voltage may give way too, so the layout counts every node as free. A slack's active power then has
no equation, and its angle is held by a huge entry on the Jacobian's diagonal.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from .jit import EntryPoint, part
from .kernel import take_step
from .kernel_balance import Units, balance, balance_by_guess
from .kernel_equations import fill_jacobian, fill_mismatches, larger, node_equations
from .kernel_io import read_inputs, read_start
from .kernel_layout import START_SLOTS, VM, E, F, KernelLayout
from .kernel_lu import factorise
from .kernel_pinning import Pins, release_all, switch_states
from .lanes import (
    WIDTH,
    Lanes,
    add_to,
    any_lane,
    gather,
    load,
    row_starts,
    scatter,
    splat,
    sqrt,
    store,
    where,
)

_HUGE = 1e30
# Nodes go back to an earlier state only in this many iterations, since they may go round in circles.
_REVERSIBLE_ITERATIONS = 8
# Set points move only in this many. The rest finish the power flow of the set points that were reached.
_ADJUSTING_ITERATIONS = 20
_MAX_ITERATIONS = 26
# A lane is given up at its third setback. See `kernel`.
_MAX_SETBACKS = 2.5
# A step is shortened so that no machine's voltage moves further. Where many are pinned at once, the Jacobian is
# nearly singular, and a whole step would end in a collapse that the repair cannot undo.
_LONGEST_STEP_PU = 0.05


class RepairLayout(NamedTuple):
    """What the repair knows besides its `KernelLayout`."""

    first_slack: int
    near_pu: float  # with a larger mismatch, the powers are too far from a solution to act on
    tolerance_pu: float
    units: Units
    pins: Pins
    last_voltages: Float  # (3 nodes, WIDTH): working memory


@part
def _mismatches(layout: KernelLayout, work: Float, first_slack: int) -> tuple[Lanes, Lanes]:
    """Fill the REST slots, and return the largest mismatch and the sum of all; NaN if any is."""
    fill_mismatches(layout, work, None)
    largest = splat(0.0)
    total = splat(0.0)
    for i in range(layout.nodes):
        p, q = node_equations(layout, work, i)
        if i >= first_slack:
            p = splat(0.0)
        largest = larger(largest, larger(abs(p), abs(q)) * load(layout.mismatch_scale, i))
        total = total + (abs(p) + abs(q))
    return largest + 0.0 * total, total


@part
def _limited_step(
    layout: KernelLayout, scratch: tuple[Float, Float, Int], repair: RepairLayout, moving: Lanes
) -> None:
    """Take a Newton step, or the part of it that moves no machine's voltage too far."""
    work, lu, block_of_node = scratch
    n = layout.nodes
    last = repair.last_voltages
    for slot in range(START_SLOTS * n):
        store(last, slot, load(work, slot))

    fill_jacobian(layout, work, lu, None)
    for i in range(repair.first_slack, n):
        add_to(lu, 4 * layout.block_diagonal[i], splat(_HUGE))
    factorise(layout, lu, block_of_node)
    take_step(layout, work, lu, moving)

    longest = splat(0.0)
    for number in range(len(repair.pins.node)):
        slot = VM * n + repair.pins.node[number]
        longest = larger(longest, abs(load(work, slot) - load(last, slot)))
    is_too_long = longest > _LONGEST_STEP_PU
    if not any_lane(is_too_long):
        return
    share = _LONGEST_STEP_PU / longest
    for i in range(n):
        for kind in (E, F, VM):
            slot = kind * n + i
            shortened = load(last, slot) + share * (load(work, slot) - load(last, slot))
            store(work, slot, where(is_too_long, shortened, load(work, slot)))
        # A chord runs inside its circle, so E and F are lengthened to the magnitude.
        e = load(work, E * n + i)
        f = load(work, F * n + i)
        stretch = where(is_too_long, load(work, VM * n + i) / sqrt(e * e + f * f), 1.0)
        store(work, E * n + i, e * stretch)
        store(work, F * n + i, f * stretch)


@part
def _iterate(layout: KernelLayout, scratch: tuple[Float, Float, Int], repair: RepairLayout) -> Lanes:
    """Return 0 in the lanes that end at a solution, and in the others the least sum of mismatches on the way."""
    work = scratch[0]
    everywhere = splat(1.0) > 0.0
    nowhere = ~everywhere
    balance_by_guess(layout, work, repair.units, everywhere)

    moving = everywhere
    is_solved = nowhere
    nearest = splat(np.inf)
    least_mismatch = splat(np.inf)  # since the set points last changed
    setbacks = splat(0.0)
    for iteration in range(_MAX_ITERATIONS):
        mismatch, total = _mismatches(layout, work, repair.first_slack)
        nearest = where(moving & (total < nearest), total, nearest)
        improved = mismatch < least_mismatch
        setbacks = where(improved, setbacks, setbacks + 1.0)
        least_mismatch = where(improved, mismatch, least_mismatch)

        may_adjust = moving & (mismatch < repair.near_pu) if iteration < _ADJUSTING_ITERATIONS else nowhere
        may_go_back = everywhere if iteration < _REVERSIBLE_ITERATIONS else nowhere
        has_changed = balance(layout, work, repair.units, may_adjust)
        has_changed = has_changed | switch_states(layout, work, repair.pins, moving, may_adjust, may_go_back)

        is_solved = is_solved | (moving & ~has_changed & (mismatch < repair.tolerance_pu))
        moving = moving & ~is_solved & (setbacks < _MAX_SETBACKS)
        if not any_lane(moving):
            break
        if any_lane(has_changed):
            fill_mismatches(layout, work, None)
            least_mismatch = where(has_changed, np.inf, least_mismatch)
        _limited_step(layout, scratch, repair, moving)
    return where(is_solved, 0.0, larger(nearest, splat(repair.tolerance_pu)))


@EntryPoint
def solve(
    layout: KernelLayout,
    scratch: tuple[Float, Float, Int],
    repair: RepairLayout,
    features: Float,
    rows: Int,
    start: Float,
    targets: Float,
    shares: Float,
    voltages: Float,
    distance: Float,
) -> None:
    """Repair some of the candidates. All arrays must be C-contiguous, and the first five are as in `kernel.solve`.

    Parameters
    ----------
    start : ndarray of shape (1, 3 nodes)
    targets : ndarray of shape (n, islands with units)
    shares : ndarray of shape (n, units)
        The shares of their ranges that the features ask of the units. They are replaced by the repaired ones.
    voltages : ndarray of shape (n, 3 nodes)
        Receives E, F and VM.
    distance : ndarray of shape (n,)
        Receives 0 for a solution, and otherwise how near to one the iterations came, in p.u.
    """
    work = scratch[0]
    units = repair.units
    last = len(rows) - 1
    for first in range(0, len(rows), WIDTH):
        voltage_rows = row_starts(rows, first, last, voltages.shape[1])
        target_rows = row_starts(rows, first, last, targets.shape[1])
        share_rows = row_starts(rows, first, last, shares.shape[1])

        release_all(layout, work, repair.pins)
        read_inputs(layout, work, features, row_starts(rows, first, last, features.shape[1]))
        read_start(layout, work, start, voltage_rows)
        for number in range(len(units.island)):
            store(units.target, number, gather(targets, target_rows, number))
        for unit in range(len(units.node)):
            store(units.asked, unit, gather(shares, share_rows, unit))
            store(units.given, unit, load(units.asked, unit))

        scatter(distance, row_starts(rows, first, last, 1), 0, _iterate(layout, scratch, repair))

        for unit in range(len(units.node)):
            scatter(shares, share_rows, unit, load(units.given, unit))
        for slot in range(START_SLOTS * layout.nodes):
            scatter(voltages, voltage_rows, slot, load(work, slot))
