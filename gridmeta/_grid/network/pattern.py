"""The elimination order of the nodes, and where the factors have blocks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Bool, Int


class Pattern(NamedTuple):
    """The blocks of L + U, row by row."""

    start: Int
    diagonal: Int
    node: Int

    def find(self, rows: Int, columns: Int) -> Int:
        """Return the blocks at these places; a spare block past the end where a slack is involved."""
        size = len(self.diagonal)
        keys = np.repeat(np.arange(size), np.diff(self.start)) * size + self.node
        return np.where(
            (rows < size) & (columns < size), np.searchsorted(keys, rows * size + columns), len(keys)
        )


def elimination_order(ends: Int, is_slack: Bool) -> Int:
    """Return the nodes in minimum-degree order, with the slacks last."""
    free = np.flatnonzero(~is_slack)
    if len(free) > 1:
        links = sparse.csc_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(is_slack),) * 2)
        links = (links + links.T)[free][:, free]
        dominant = (sparse.diags_array(links.sum(axis=0) + 1.0) - links).tocsc()
        options = {"SymmetricMode": True}
        free = free[np.argsort(splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c)]
    return np.concatenate([free, np.flatnonzero(is_slack)])


def fill_pattern(ends: Int, size: int) -> Pattern:
    """Eliminate the first `size` nodes symbolically."""
    later: list[set[int]] = [set() for _ in range(size)]
    for low, high in np.sort(ends, axis=1).tolist():
        if low < high < size:
            later[low].add(high)
    rows: list[list[int]] = [[] for _ in range(size)]
    earlier = []
    for node, neighbours in enumerate(later):
        ordered = sorted(neighbours)
        earlier.append(len(rows[node]))
        rows[node] += [node, *ordered]
        for other in ordered:
            rows[other].append(node)
        if ordered:
            later[ordered[0]].update(ordered[1:])
    start = np.cumsum([0, *map(len, rows)])
    return Pattern(
        start, start[:-1] + np.array(earlier, int), np.array([k for row in rows for k in row], int)
    )
