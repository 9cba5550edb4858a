"""The L-index of solved power flows, by the kernel's own factorisation.

Let W be the voltages without any demand, with those at the machines' nodes as they are. The drop D = V - W is zero
there, and at the other nodes it solves Y D = Y V. A node's index is |D| / |V|.

An admittance g + j b is the block [g, -b; b, g], so Y has the Jacobian's pattern.
"""

import numpy as np

from ..._core.arrays import Bool, Float, Int
from .jit import EntryPoint, part
from .kernel_equations import larger
from .kernel_io import read_inputs
from .kernel_layout import (
    ENTRY_BLOCK,
    ENTRY_NODE,
    REST_P,
    REST_Q,
    START_SLOTS,
    VARIED_BLOCK,
    VARIED_COLUMN,
    VARIED_ROW,
    VARIED_SLOT,
    VM,
    E,
    KernelLayout,
)
from .kernel_lu import add_to_block, back_substitute, factorise, store_block, subtract_products
from .lanes import WIDTH, Lanes, add_to, gather, load, load_pair, row_starts, scatter, splat, sqrt, store


@part
def _add_entry(work: Float, lu: Float, n: int, i: int, k: int, block: int, g: Lanes, b: Lanes) -> None:
    """Add an entry of Y to the matrix, and its current to the right side in the REST slots."""
    add_to_block(lu, block, g, -b, b, g)
    e, f = load_pair(work, E * n + k, n)
    add_to(work, REST_P * n + i, g * e - b * f)
    add_to(work, REST_Q * n + i, g * f + b * e)


@part
def _fill_equations(layout: KernelLayout, work: Float, lu: Float) -> None:
    n = layout.nodes
    zero = splat(0.0)
    for block in range(len(layout.block_node) + 1):
        store_block(lu, block, zero, zero, zero, zero)

    for i in range(layout.free):
        store(work, REST_P * n + i, zero)
        store(work, REST_Q * n + i, zero)
        if layout.has_machine[i]:
            store_block(lu, layout.block_diagonal[i], splat(1.0), zero, zero, splat(1.0))
            continue
        for entry in range(layout.y_start[i], layout.y_start[i + 1]):
            g, b = load_pair(layout.y, 2 * entry, 1)
            place = np.uintp(entry)
            _add_entry(
                work, lu, n, i, layout.y_entry[place, ENTRY_NODE], layout.y_entry[place, ENTRY_BLOCK], g, b
            )

    varied = layout.varied
    for entry in range(len(varied)):
        row = varied[entry, VARIED_ROW]
        if not layout.has_machine[row]:
            g, b = load_pair(work, varied[entry, VARIED_SLOT], 1)
            _add_entry(work, lu, n, row, varied[entry, VARIED_COLUMN], varied[entry, VARIED_BLOCK], g, b)


@EntryPoint
def solve(
    layout: KernelLayout,
    scratch: tuple[Float, Float, Int],
    features: Float,
    rows: Int,
    voltages: Float,
    is_counted: Bool,
    out: Float,
) -> None:
    """Write each candidate's largest index among the counted nodes into `out`, of shape (n,).

    `voltages` has rows of E, F and VM. The other arguments are as in `kernel.solve`.
    """
    work, lu, block_of_node = scratch
    n = layout.nodes
    last = len(rows) - 1
    for first in range(0, len(rows), WIDTH):
        read_inputs(layout, work, features, row_starts(rows, first, last, features.shape[1]))
        voltage_rows = row_starts(rows, first, last, voltages.shape[1])
        for slot in range(START_SLOTS * n):
            store(work, slot, gather(voltages, voltage_rows, slot))

        _fill_equations(layout, work, lu)
        factorise(layout, lu, block_of_node)
        for i in range(layout.free):  # forward substitution
            real, imag = load_pair(work, REST_P * n + i, n)
            first_block = layout.block_start[i]
            real, imag = subtract_products(
                layout, work, lu, first_block, layout.block_diagonal[i], real, imag
            )
            store(work, REST_P * n + i, real)
            store(work, REST_Q * n + i, imag)

        largest = splat(0.0)
        for i in range(layout.free - 1, -1, -1):
            real, imag = back_substitute(layout, work, lu, i)
            if is_counted[i]:
                index = sqrt(real * real + imag * imag) / load(work, VM * n + i)
                largest = larger(largest, index) + 0.0 * largest  # a comparison can lose a NaN
        scatter(out, row_starts(rows, first, last, 1), 0, largest)
