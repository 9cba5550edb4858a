"""The kernel's mismatches and Jacobian. The docstring of `kernel` states the equations.

An admittance is g + j b, a voltage e + j f, and a power p + j q.
"""

import numpy as np

from ..._core.arrays import Float, Int
from .jit import part
from .kernel_layout import (
    DEMAND_P,
    ENTRY_BLOCK,
    ENTRY_NODE,
    HELD,
    REST_P,
    REST_Q,
    VARIED_BLOCK,
    VARIED_COLUMN,
    VARIED_ROW,
    VARIED_SLOT,
    VM,
    E,
    KernelLayout,
    KernelOutages,
    P,
    Q,
)
from .kernel_lu import add_to_block, load_block, store_block
from .kernel_outages import fill_cut_off_diagonals, removed_entries
from .lanes import Lanes, add_to, load, load_pair, short_loop, splat, store, where


@part
def larger(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@part
def entry_power(work: Float, n: int, i: int, k: int, g: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """Return V_i conj((g + j b) V_k), in a network of n nodes."""
    e_i, f_i = load_pair(work, E * n + i, n)
    e_k, f_k = load_pair(work, E * n + k, n)
    current_real = g * e_k - b * f_k
    current_imag = g * f_k + b * e_k
    return e_i * current_real + f_i * current_imag, f_i * current_real - e_i * current_imag


@part
def zip_demand(
    layout: KernelLayout, work: Float, entry: int, current: Lanes, impedance: Lanes
) -> tuple[Lanes, Lanes]:
    """Return D (c * current + z * impedance) for P and for Q, at one of the nodes with ZIP loads."""
    n = layout.nodes
    i = layout.zip_node[entry]
    current_p, impedance_p, current_q, impedance_q = load_block(layout.zip_share, entry)
    demand_p, demand_q = load_pair(work, DEMAND_P * n + i, n)
    p = demand_p * (current_p * current + impedance_p * impedance)
    q = demand_q * (current_q * current + impedance_q * impedance)
    # runpp reports a machine's reactive power as if the loads beside it were constant.
    return p, q * (1.0 - load(work, HELD * n + i))


@part
def node_equations(layout: KernelLayout, work: Float, i: int) -> tuple[Lanes, Lanes]:
    """Return the two mismatches that must vanish at a free node. A held node has no reactive one."""
    n = layout.nodes
    p, q = load_pair(work, REST_P * n + i, n)
    if layout.has_machine[i]:
        q = q * (1.0 - load(work, HELD * n + i))
    return p, q


@part
def _add_varied_powers(layout: KernelLayout, work: Float, varied: Int, changes: Float) -> None:
    """Add the powers of the candidates' changes to Y, whose slots are rows of `changes`, to the mismatches."""
    n = layout.nodes
    for entry in range(len(varied)):
        i = varied[entry, VARIED_ROW]
        g, b = load_pair(changes, varied[entry, VARIED_SLOT], 1)
        p, q = entry_power(work, n, i, varied[entry, VARIED_COLUMN], g, b)
        add_to(work, REST_P * n + i, p)
        add_to(work, REST_Q * n + i, q)


@part
def _add_varied_blocks(layout: KernelLayout, work: Float, lu: Float, varied: Int, changes: Float) -> None:
    """Add the derivatives of those powers to the Jacobian."""
    for entry in range(len(varied)):
        i = varied[entry, VARIED_ROW]
        if i < layout.free:
            g, b = load_pair(changes, varied[entry, VARIED_SLOT], 1)
            p, q = entry_power(work, layout.nodes, i, varied[entry, VARIED_COLUMN], g, b)
            not_held = 1.0 - load(work, HELD * layout.nodes + i)
            add_to_block(lu, varied[entry, VARIED_BLOCK], q, p, -p * not_held, q * not_held)
            add_to_block(lu, layout.block_diagonal[i], -q, p, p * not_held, q * not_held)


@part
def fill_mismatches(layout: KernelLayout, work: Float, outages: KernelOutages | None) -> Lanes:
    """Fill the REST slots, and return the largest mismatch; NaN if any is not finite."""
    n = layout.nodes

    # The net's own admittances
    for i in range(n):
        current_real = splat(0.0)
        current_imag = splat(0.0)
        for entry in range(layout.y_start[i], layout.y_start[i + 1]):
            short_loop()
            g, b = load_pair(layout.y, 2 * entry, 1)
            e, f = load_pair(work, E * n + layout.y_entry[np.uintp(entry), ENTRY_NODE], n)
            current_real = current_real + g * e - b * f
            current_imag = current_imag + g * f + b * e
        e, f = load_pair(work, E * n + i, n)
        store(work, REST_P * n + i, e * current_real - load(work, P * n + i) + f * current_imag)
        store(work, REST_Q * n + i, f * current_real - load(work, Q * n + i) - e * current_imag)

    _add_varied_powers(layout, work, layout.varied, work)
    if outages is not None:
        _add_varied_powers(layout, work, removed_entries(outages), outages.removed_y)

    for entry in range(len(layout.zip_node)):
        i = layout.zip_node[entry]
        vm = load(work, VM * n + i)
        p, q = zip_demand(layout, work, entry, vm - 1.0, vm * vm - 1.0)
        add_to(work, REST_P * n + i, p)
        add_to(work, REST_Q * n + i, q)

    largest = splat(0.0)
    total = splat(0.0)
    for i in range(layout.free):
        p, q = node_equations(layout, work, i)
        largest = larger(largest, larger(abs(p), abs(q)) * load(layout.mismatch_scale, i))
        total = total + (p + q)
    return largest + 0.0 * total  # a comparison can lose a NaN, but the sum keeps it


@part
def fill_jacobian(layout: KernelLayout, work: Float, lu: Float, outages: KernelOutages | None) -> None:
    """Write the Jacobian at the voltages in `work` into `lu`, with zeros where the factors will fill in."""
    n = layout.nodes
    zero = splat(0.0)
    for entry in range(len(layout.fill_block)):
        store_block(lu, layout.fill_block[entry], zero, zero, zero, zero)

    # The net's own admittances. A held node's second equation is that its magnitude does not change.
    for i in range(layout.free):
        held = load(work, HELD * n + i)
        not_held = 1.0 - held
        total_p = zero
        total_q = zero
        for entry in range(layout.y_start[i], layout.y_start[i + 1]):
            short_loop()
            g, b = load_pair(layout.y, 2 * entry, 1)
            p, q = entry_power(work, n, i, layout.y_entry[np.uintp(entry), ENTRY_NODE], g, b)
            store_block(lu, layout.y_entry[np.uintp(entry), ENTRY_BLOCK], q, p, -p * not_held, q * not_held)
            total_p = total_p + p
            total_q = total_q + q
        add_to_block(
            lu, layout.block_diagonal[i], -total_q, total_p, total_p * not_held, total_q * not_held + held
        )

    _add_varied_blocks(layout, work, lu, layout.varied, work)
    if outages is not None:
        _add_varied_blocks(layout, work, lu, removed_entries(outages), outages.removed_y)
        fill_cut_off_diagonals(layout, lu, outages)

    for entry in range(len(layout.zip_node)):
        i = layout.zip_node[entry]
        if i < layout.free:  # the reference of a distributed slack has ZIP loads, but no row
            vm = load(work, VM * n + i)
            p, q = zip_demand(layout, work, entry, vm, 2.0 * vm * vm)
            add_to_block(lu, layout.block_diagonal[i], zero, p, zero, q)
