"""The products of voltages, in which the power flow is linear, and the cones that stand for their being products."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Complex, Float, Int
from ..._programs.affine import Affine
from ..._programs.conic import ConicBuilder
from .cliques import affordable_cliques, maximal_cliques


class Links(NamedTuple):
    """Pairs of nodes whose product is needed, and what is typical of their voltages."""

    ends: Int  # shape (links, 2)
    ratio: Complex  # of the first voltage to the second, without load
    drop_pu: Float  # by how much the first differs from the ratio times the second, under load

    @staticmethod
    def loose(ends: Int) -> "Links":
        """Return links between nodes that no impedance ties together."""
        return Links(ends, np.ones(len(ends), complex), np.ones(len(ends)))

    def joined(self, other: "Links") -> "Links":
        return Links._make(np.concatenate(fields) for fields in zip(self, other, strict=True))


class PairProducts(NamedTuple):
    """|V_a|^2, |V_b|^2 and V_a conj(V_b), for pairs of nodes (a, b)."""

    first_square: Affine
    second_square: Affine
    product: Affine


class VoltageProducts:
    """Variables for the matrix W = V V^H, as far as links and cliques need its entries.

    That W has rank one is dropped. What stays is that its part for each clique, and for each pair that is in no
    clique, is semidefinite. With all the maximal cliques of a chordal graph, that is the semidefinite relaxation;
    with none, it is the second-order cone relaxation.

    Neighbours' voltages are nearly equal, so a flow is a tiny difference of W's entries times a large admittance,
    which a solver cannot resolve. Each pair (a, b) therefore has variables for its difference::

        D = (V_a - ratio V_b) / scale,     s = V_a conj(D),     l = |D|^2,     and so     |s|^2 <= |V_a|^2 l

        conj(ratio) V_a conj(V_b) = |V_a|^2 - scale s
        |ratio|^2 |V_b|^2         = |V_a|^2 - 2 scale Re s + scale^2 l

    The scale is the root of the typical drop, which makes l about the pair's losses. With the drop itself l would
    be a squared current, whose bound is so wide that the proof loses digits. With 1, Clarabel takes up to three
    times the iterations.

    Attributes
    ----------
    squares : Affine
        |V|^2 of each node.
    cliques : dict of ndarray
        By size, the cliques that have a semidefinite block: shape (cliques, size).
    """

    def __init__(self, builder: ConicBuilder, links: Links, highest_vm_pu: Float, clique_work: float) -> None:
        self._builder = builder
        self._nodes = len(highest_vm_pu)
        self.squares = builder.add_variables("squares", self._nodes, low=0.0, high=highest_vm_pu**2)
        self.cliques = affordable_cliques(maximal_cliques(links.ends, self._nodes), clique_work)

        in_cliques = [np.empty((0, 2), int)]
        for size, cliques in self.cliques.items():
            in_cliques.append(cliques[:, list(combinations(range(size), 2))].reshape(-1, 2))
        covered = np.concatenate(in_cliques)
        self._pairs = self._distinct(links.joined(Links.loose(covered)))
        self._keys = self._key(*self._pairs.ends.T)
        self._entries = self._add_pairs(highest_vm_pu, needs_cone=~np.isin(self._keys, self._key(*covered.T)))

        for size, cliques in self.cliques.items():
            rows = cliques.repeat(size, axis=1).ravel()
            columns = np.tile(cliques, size).ravel()
            builder.add_semidefinite(size, self.product(rows, columns))

    def product(self, first: Int, second: Int) -> Affine:
        """Return V_first conj(V_second), for nodes that are linked or the same."""
        pair, is_reversed = self._find(first, second)
        of_pair = self._nodes + (2 + is_reversed) * len(self._keys) + pair
        return self._entries[np.where(first == second, first, of_pair)]

    def of_pairs(self, first: Int, second: Int) -> PairProducts:
        """Return the products of linked nodes, all in their pair's own variables, so that large terms cancel."""
        pair, is_reversed = self._find(first, second)
        squares = []
        for is_second_of_pair in (is_reversed, ~is_reversed):
            of_pair = self._nodes + is_second_of_pair * len(self._keys) + pair
            squares.append(self._entries[np.where(first == second, first, of_pair)].real)
        return PairProducts(squares[0], squares[1], self.product(first, second))

    def _key(self, first: Int, second: Int) -> Int:
        """Return a number for each pair that does not depend on its order."""
        return np.minimum(first, second) * self._nodes + np.maximum(first, second)

    def _find(self, first: Int, second: Int) -> tuple[Int, np.ndarray]:
        """Return each pair's position, and whether it is stored the other way round."""
        pair = np.searchsorted(self._keys, self._key(first, second))
        # A node with itself may lie beyond the last pair.
        stored_first = np.append(self._pairs.ends[:, 0], -1)
        return pair, stored_first[pair] != first

    def _distinct(self, links: Links) -> Links:
        """Return the tightest link of each pair of different nodes, by rising key."""
        candidates = np.argsort(links.drop_pu, kind="stable")
        candidates = candidates[links.ends[candidates, 0] != links.ends[candidates, 1]]
        _, tightest = np.unique(self._key(*links.ends[candidates].T), return_index=True)
        return Links._make(field[candidates[tightest]] for field in links)

    def _add_pairs(self, highest_vm_pu: Float, needs_cone: np.ndarray) -> Affine:
        """Return the nodes' squares, and then of all pairs |V_a|^2, |V_b|^2, V_a conj(V_b) and its conjugate."""
        builder = self._builder
        first, second = self._pairs.ends.T
        ratio = self._pairs.ratio
        scale = np.sqrt(self._pairs.drop_pu)
        largest_d = (highest_vm_pu[first] + np.abs(ratio) * highest_vm_pu[second]) / scale
        largest_s = highest_vm_pu[first] * largest_d
        s_real = builder.add_variables("differences", len(first), low=-largest_s, high=largest_s)
        s_imag = builder.add_variables("differences", len(first), low=-largest_s, high=largest_s)
        d_square = builder.add_variables("differences", len(first), low=0.0, high=largest_d**2)

        first_square = self.squares[first]
        second_square = (first_square - 2 * scale * s_real + scale**2 * d_square) / np.abs(ratio) ** 2
        product = (first_square - scale * (s_real + 1j * s_imag)) / ratio.conj()
        builder.add_rows("drops", second_square - self.squares[second], low=0.0, high=0.0)
        parts = [s_real[needs_cone], s_imag[needs_cone]]
        builder.add_product_limits(parts, first_square[needs_cone], d_square[needs_cone])
        return Affine.stack([self.squares, first_square, second_square, product, product.conj()])
