"""The elimination order of the nodes, and where the factors have blocks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Bool, Int


class Pattern(NamedTuple):
    """The blocks of L + U, row by row and within a row by column. Rows and columns are the free nodes."""

    start: Int  # each row's first block, and last the number of blocks
    diagonal: Int  # each row's diagonal block
    node: Int  # each block's column

    def find(self, rows: Int, columns: Int) -> Int:
        """Return the blocks at these places; a spare block past the end where a slack is involved."""
        size = len(self.diagonal)
        row_of_block = np.repeat(np.arange(size), np.diff(self.start))
        flat_positions = row_of_block * size + self.node  # rising, so they can be searched
        blocks = np.searchsorted(flat_positions, rows * size + columns)
        spare_block = len(self.node)
        return np.where((rows < size) & (columns < size), blocks, spare_block)


def elimination_order(ends: Int, is_slack: Bool) -> Int:
    """Return the nodes in minimum-degree order, with the slacks last. `ends` has shape (branches, 2)."""
    free = np.flatnonzero(~is_slack)
    if len(free) > 1:
        nodes = len(is_slack)
        directed = sparse.csc_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(nodes, nodes))
        adjacency = (directed + directed.T)[free][:, free]
        free = free[_minimum_degree_order(adjacency)]
    return np.concatenate([free, np.flatnonzero(is_slack)])


def _minimum_degree_order(adjacency: sparse.csc_array) -> Int:
    """SciPy offers SuperLU's ordering only with a factorisation, so factorise a matrix that needs no pivoting."""
    dominant_diagonal = sparse.diags_array(adjacency.sum(axis=0) + 1.0)
    matrix = (dominant_diagonal - adjacency).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def fill_pattern(ends: Int, size: int) -> Pattern:
    """Eliminate the first `size` nodes symbolically.

    Eliminating a node joins all its later neighbours. It is enough to join them to the first of them, which
    passes them on when its own turn comes.
    """
    later_neighbours: list[set[int]] = [set() for _ in range(size)]
    for low, high in np.sort(ends, axis=1).tolist():
        if low < high < size:
            later_neighbours[low].add(high)

    columns_of_row: list[list[int]] = [[] for _ in range(size)]
    blocks_before_diagonal = []
    for node in range(size):
        later = sorted(later_neighbours[node])
        blocks_before_diagonal.append(len(columns_of_row[node]))
        columns_of_row[node] += [node, *later]
        for neighbour in later:
            columns_of_row[neighbour].append(node)
        if later:
            later_neighbours[later[0]].update(later[1:])

    start = np.cumsum([0, *map(len, columns_of_row)])
    return Pattern(
        start=start,
        diagonal=start[:-1] + np.array(blocks_before_diagonal, int),
        node=np.array([column for columns in columns_of_row for column in columns], int),
    )
