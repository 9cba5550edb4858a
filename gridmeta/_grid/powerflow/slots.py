"""Where each quantity lives in the kernel's work array, and linear forms over those slots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._core.arrays import Float, Int
from ..network.model import Grid
from . import kernel


class LinearForms(NamedTuple):
    """Rows of `offset + sum(weight * slot)`, with the terms listed one by one."""

    row: Int
    slot: Int
    weight: Float
    offset: Float

    @staticmethod
    def of(slot: ArrayLike, weight: Float | float = 1.0, offset: Float | float = 0.0) -> "LinearForms":
        """One row for each slot."""
        slots = np.asarray(slot, dtype=np.int64).ravel()
        ones = np.ones(len(slots))
        return LinearForms(np.arange(len(slots)), slots, ones * weight, ones * offset)

    @staticmethod
    def zeros(rows: int) -> "LinearForms":
        return LinearForms.of([])._replace(offset=np.zeros(rows))

    @staticmethod
    def stack(parts: Sequence["LinearForms"]) -> "LinearForms":
        firsts = np.cumsum([0, *(len(part.offset) for part in parts)])
        moved = [part._replace(row=part.row + first) for part, first in zip(parts, firsts, strict=False)]
        return LinearForms._make(map(np.concatenate, zip(LinearForms.of([]), *moved, strict=True)))

    def plus(self, other: "LinearForms") -> "LinearForms":
        row, slot = np.append(self.row, other.row), np.append(self.slot, other.slot)
        return LinearForms(row, slot, np.append(self.weight, other.weight), self.offset + other.offset)

    def scaled(self, factor: Float | float, shift: Float | float = 0.0) -> "LinearForms":
        factors = np.ones(len(self.offset)) * factor
        return LinearForms(
            self.row, self.slot, self.weight * factors[self.row], self.offset * factors + shift
        )

    def chosen(self, mask: ArrayLike) -> "LinearForms":
        keep = np.asarray(mask, dtype=bool)
        terms = keep[self.row]
        return LinearForms(
            (np.cumsum(keep) - 1)[self.row[terms]], self.slot[terms], self.weight[terms], self.offset[keep]
        )

    def summed(self) -> "LinearForms":
        return LinearForms(np.zeros_like(self.row), self.slot, self.weight, self.offset.sum(keepdims=True))

    def matrix(self, slots: int) -> sparse.csr_array:
        used = self.weight != 0
        entries = (self.weight[used], (self.row[used], self.slot[used]))
        return sparse.csr_array(entries, shape=(len(self.offset), slots))


class Slots:
    """The layout: nodes, machines' set power, branches, one NaN, copies of inputs, changes of admittance."""

    def __init__(self, grid: Grid, echoes: int) -> None:
        self.grid = grid
        self.first_machine = kernel.NODE_SLOTS * grid.nodes
        self.first_branch = self.first_machine + len(grid.machines.node)
        self.nan = self.first_branch + kernel.BRANCH_SLOTS * len(grid.ends)
        self.echo = self.nan + 1 + np.arange(echoes)
        self.first_change = self.nan + 1 + echoes

    def node(self, kind: int, nodes: ArrayLike) -> Int:
        """Return the slots of a quantity at these nodes; the NaN slot for node -1."""
        given = np.asarray(nodes, dtype=np.int64)
        return np.where(given < 0, self.nan, kind * self.grid.nodes + given)

    def branch(self, kind: ArrayLike, branches: Int) -> Int:
        return self.first_branch + kernel.BRANCH_SLOTS * branches + np.asarray(kind, dtype=np.int64)

    def present(self) -> Float:
        """Return the slots up to the NaN, as the net sets them."""
        grid, machines = self.grid, self.grid.machines
        nodes = np.zeros((kernel.NODE_SLOTS, grid.nodes))
        nodes[kernel.P] = np.bincount(machines.node, machines.p, grid.nodes) - grid.demand.real
        nodes[kernel.Q] = -grid.demand.imag
        nodes[kernel.DEMAND_P], nodes[kernel.DEMAND_Q] = grid.demand.real, grid.demand.imag
        nodes[kernel.VM_SET], nodes[kernel.HELD] = np.abs(grid.set_voltage), grid.held
        angle = np.angle(grid.set_voltage)
        nodes[kernel.COS_SET], nodes[kernel.SIN_SET] = np.cos(angle), np.sin(angle)
        return np.concatenate([nodes.ravel(), machines.p, np.zeros(self.nan - self.first_branch), [np.nan]])

    def voltages(self) -> LinearForms:
        """E, F and VM of every node: a start for the kernel."""
        return LinearForms.of(np.arange(3 * self.grid.nodes))

    def machine_p(self, machines: Int) -> LinearForms:
        """A machine's set power; slack machines share the rest by their weights."""
        known = self.grid.machines
        weight = known.is_slack * known.slack_weight
        unweighted = np.bincount(known.node, weight)[known.node] <= 0
        weight = np.where(unweighted, known.is_slack, weight)
        share = weight / np.maximum(np.bincount(known.node, weight)[known.node], 1e-300)
        rest = LinearForms.of(self.node(kernel.REST_P, known.node[machines]), share[machines])
        return LinearForms.of(self.first_machine + machines).plus(rest)

    def node_q(self, nodes: Int) -> LinearForms:
        """The reactive power of all the machines at a node."""
        return LinearForms.of(self.node(kernel.REST_Q, nodes)).plus(
            LinearForms.of(self.node(kernel.PINNED_Q, nodes))
        )

    def machine_q(self, machines: Int, q_min: Float, q_max: Float) -> LinearForms:
        """Machines at one node stand at the same fraction of their ranges, given here for all machines."""
        share, base = reactive_shares(self.grid.machines.node, q_min, q_max)
        return self.node_q(self.grid.machines.node[machines]).scaled(share[machines], base[machines])


def reactive_shares(node: Int, q_min: Float, q_max: Float) -> tuple[Float, Float]:
    """Return each machine's share of its node's reactive power, and its output when that is zero."""
    no_range = np.bincount(node, q_max - q_min)[node] <= 0
    span = np.where(no_range, 1.0, q_max - q_min)
    share = span / np.bincount(node, span)[node]
    return share, q_min - share * np.bincount(node, q_min)[node]
