"""The kernel's sparse LU factorisation, on 2 x 2 blocks and in a fixed order.

A block's entries are called a, b (top row) and c, d (bottom row). Indices are cast to `np.uintp` wherever
numba would otherwise test them for being negative.
"""

import numpy as np

from ..._core.arrays import Float, Int
from .jit import part
from .kernel_layout import REST_P, REST_Q, KernelLayout
from .lanes import Lanes, load, load_pair, short_loop, splat, store


@part
def load_block(lu: Float, block: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    first = 4 * block
    return load(lu, first), load(lu, first + 1), load(lu, first + 2), load(lu, first + 3)


@part
def store_block(lu: Float, block: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    first = 4 * block
    store(lu, first, a)
    store(lu, first + 1, b)
    store(lu, first + 2, c)
    store(lu, first + 3, d)


@part
def add_to_block(lu: Float, block: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    old_a, old_b, old_c, old_d = load_block(lu, block)
    store_block(lu, block, old_a + a, old_b + b, old_c + c, old_d + d)


@part
def factorise(layout: KernelLayout, lu: Float, block_of_node: Int) -> Lanes:
    """Replace J by L and U, row by row. L has a unit diagonal, and U's diagonal blocks are stored inverted.

    For each k < i in row i: L_ik = J_ik inv(U_kk), and then J_im -= L_ik U_km for each m > k.
    Return the growth, the sum of squares of the multipliers' first columns. A small pivot makes it large.
    """
    growth = splat(0.0)
    for i in range(layout.free):
        for block in range(layout.block_start[i], layout.block_start[i + 1]):
            short_loop()
            block_of_node[layout.block_node[np.uintp(block)]] = block

        for block in range(layout.block_start[i], layout.block_diagonal[i]):
            k = layout.block_node[np.uintp(block)]
            old_a, old_b, old_c, old_d = load_block(lu, block)
            inverse_a, inverse_b, inverse_c, inverse_d = load_block(lu, layout.block_diagonal[k])
            a = old_a * inverse_a + old_b * inverse_c
            b = old_a * inverse_b + old_b * inverse_d
            c = old_c * inverse_a + old_d * inverse_c
            d = old_c * inverse_b + old_d * inverse_d
            store_block(lu, block, a, b, c, d)
            growth = growth + (a * a + c * c)

            for upper in range(layout.block_diagonal[k] + 1, layout.block_start[k + 1]):
                short_loop()
                target = 4 * block_of_node[layout.block_node[np.uintp(upper)]]
                for column in range(2):
                    top, bottom = load_pair(lu, 4 * upper + column, 2)
                    store(lu, target + column, load(lu, target + column) - a * top - b * bottom)
                    store(lu, target + column + 2, load(lu, target + column + 2) - c * top - d * bottom)

        a, b, c, d = load_block(lu, layout.block_diagonal[i])
        scale = 1.0 / (a * d - b * c)
        store_block(lu, layout.block_diagonal[i], d * scale, -b * scale, -c * scale, a * scale)
    return growth


@part
def subtract_products(
    layout: KernelLayout, work: Float, lu: Float, first: int, end: int, p: Lanes, q: Lanes
) -> tuple[Lanes, Lanes]:
    """Return (p, q) less each of the blocks from `first` to `end` times the REST slots of its column's node."""
    n = layout.nodes
    for block in range(first, end):
        short_loop()
        x, y = load_pair(work, REST_P * n + layout.block_node[np.uintp(block)], n)
        a, b, c, d = load_block(lu, block)
        p = p - a * x - b * y
        q = q - c * x - d * y
    return p, q


@part
def back_substitute(layout: KernelLayout, work: Float, lu: Float, i: int) -> tuple[Lanes, Lanes]:
    """Solve row i of U x = y, after all later ones. x replaces y in the REST slots, and is returned."""
    n = layout.nodes
    diagonal = layout.block_diagonal[np.uintp(i)]
    p, q = load_pair(work, REST_P * n + i, n)
    p, q = subtract_products(layout, work, lu, diagonal + 1, layout.block_start[np.uintp(i + 1)], p, q)
    a, b, c, d = load_block(lu, diagonal)
    top = a * p + b * q
    bottom = c * p + d * q
    store(work, REST_P * n + i, top)
    store(work, REST_Q * n + i, bottom)
    return top, bottom
