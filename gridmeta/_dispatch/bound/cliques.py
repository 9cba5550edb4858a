"""The groups of nodes whose products of voltages must form a semidefinite matrix."""

import numpy as np

from ..._core.arrays import Int
from ..._grid.network.pattern import elimination_order, fill_pattern

# The work may be exceeded by this factor if that admits every clique. The few largest ones join the network's
# regions, and on PGLib's case1354_pegase they halve the gap.
_FACTOR_FOR_ALL = 5


def maximal_cliques(pairs: Int, nodes: int) -> list[Int]:
    """Return the maximal cliques of a chordal graph that holds these pairs of nodes, shape (pairs, 2).

    Eliminating the nodes one by one gives such a graph. Each node forms a clique with its later neighbours, and
    the first of those has a clique within that one unless it has further neighbours.
    """
    order = elimination_order(pairs, is_slack=np.zeros(nodes, bool))
    pattern = fill_pattern(np.argsort(order)[pairs], nodes)
    cliques = [
        pattern.node[first:end] for first, end in zip(pattern.diagonal, pattern.start[1:], strict=True)
    ]
    is_maximal = np.ones(nodes, bool)
    for clique in cliques:
        if len(clique) > 1 and len(cliques[clique[1]]) == len(clique) - 1:
            is_maximal[clique[1]] = False
    return [order[cliques[node]] for node in np.flatnonzero(is_maximal)]


def affordable_cliques(cliques: list[Int], work: float) -> dict[int, Int]:
    """Return the cliques of three nodes and more, by size, up to the size at which they would exceed this work.

    A clique of k nodes is a real matrix of k (2 k + 1) distinct entries, and the solver factorises a dense matrix
    of that order for it. So its work is counted as the cube of that.
    """
    sizes, counts = np.unique([len(clique) for clique in cliques if len(clique) > 2], return_counts=True)
    work_so_far = np.cumsum(counts * (sizes * (2.0 * sizes + 1)) ** 3)
    if (work_so_far > _FACTOR_FOR_ALL * work).any():
        sizes = sizes[work_so_far <= work]
    return {size: np.array([clique for clique in cliques if len(clique) == size]) for size in sizes.tolist()}
