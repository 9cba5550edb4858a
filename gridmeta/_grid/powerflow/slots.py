"""Where each quantity lives in the kernel's work array, and linear forms over those slots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._core.arrays import Float, Int
from ..network.model import Grid
from .kernel_layout import (
    BRANCH_SLOTS,
    COS_SET,
    DEMAND_P,
    DEMAND_Q,
    HELD,
    NODE_SLOTS,
    PINNED_Q,
    REST_P,
    REST_Q,
    SIN_SET,
    START_SLOTS,
    VM_SET,
    P,
    Q,
)


class LinearForms(NamedTuple):
    """Rows of `offset + sum(weight * slot)`, with the terms listed one by one.

    Attributes
    ----------
    row, slot, weight : ndarray of shape (terms,)
        The row that each term belongs to, the slot that it reads, and its factor.
    offset : ndarray of shape (rows,)
    """

    row: Int
    slot: Int
    weight: Float
    offset: Float

    @staticmethod
    def of(slot: ArrayLike, weight: Float | float = 1.0, offset: Float | float = 0.0) -> LinearForms:
        """Return one row for each slot."""
        slots = np.asarray(slot, dtype=np.int64).ravel()
        ones = np.ones(len(slots))
        return LinearForms(np.arange(len(slots)), slots, ones * weight, ones * offset)

    @staticmethod
    def zeros(rows: int) -> LinearForms:
        """Return rows without terms."""
        return LinearForms.of([])._replace(offset=np.zeros(rows))

    @staticmethod
    def stack(parts: Sequence[LinearForms]) -> LinearForms:
        """Return the rows of all parts, one part after the other."""
        parts = [LinearForms.zeros(0), *parts]  # concatenate needs at least one
        rows = []
        first_row = 0
        for part in parts:
            rows.append(part.row + first_row)
            first_row += len(part.offset)
        return LinearForms(
            row=np.concatenate(rows),
            slot=np.concatenate([part.slot for part in parts]),
            weight=np.concatenate([part.weight for part in parts]),
            offset=np.concatenate([part.offset for part in parts]),
        )

    def plus(self, other: LinearForms) -> LinearForms:
        """Return the sums, row by row."""
        return LinearForms(
            row=np.append(self.row, other.row),
            slot=np.append(self.slot, other.slot),
            weight=np.append(self.weight, other.weight),
            offset=self.offset + other.offset,
        )

    def scaled(self, factor: Float | float, shift: Float | float = 0.0) -> LinearForms:
        """Return `factor * row + shift`, with one factor and shift for all rows or for each."""
        factors = np.ones(len(self.offset)) * factor
        return self._replace(weight=self.weight * factors[self.row], offset=self.offset * factors + shift)

    def chosen(self, mask: ArrayLike) -> LinearForms:
        """Return the rows at which the mask is true."""
        keeps_row = np.asarray(mask, dtype=bool)
        keeps_term = keeps_row[self.row]
        new_row = np.cumsum(keeps_row) - 1
        return LinearForms(
            row=new_row[self.row[keeps_term]],
            slot=self.slot[keeps_term],
            weight=self.weight[keeps_term],
            offset=self.offset[keeps_row],
        )

    def summed(self) -> LinearForms:
        """Return one row, the sum of all."""
        return self._replace(row=np.zeros_like(self.row), offset=self.offset.sum(keepdims=True))

    def matrix(self, slots: int) -> sparse.csr_array:
        """Return the weights as a matrix of shape (rows, slots)."""
        used = self.weight != 0  # a stored zero would pass on a slot's NaN
        entries = (self.weight[used], (self.row[used], self.slot[used]))
        return sparse.csr_array(entries, shape=(len(self.offset), slots))


class Slots:
    """The numbers of a grid's slots, in the order that the docstring of `kernel` shows. Values are in p.u.

    Attributes
    ----------
    first_machine, first_branch, first_change : int
        Where the machines' set powers, the branches' quantities and the changes of admittance begin.
    nan : int
        The slot that is always NaN.
    echo : ndarray of int
        The slots that hold copies of the inputs.
    """

    def __init__(self, grid: Grid, echoes: int) -> None:
        self.grid = grid
        self.first_machine = NODE_SLOTS * grid.nodes
        self.first_branch = self.first_machine + len(grid.machines.node)
        self.nan = self.first_branch + BRANCH_SLOTS * len(grid.ends)
        self.echo = self.nan + 1 + np.arange(echoes)
        self.first_change = self.nan + 1 + echoes

    def node(self, kind: int, nodes: ArrayLike) -> Int:
        """Return the slots of a quantity at these nodes; the NaN slot for node -1."""
        given = np.asarray(nodes, dtype=np.int64)
        return np.where(given < 0, self.nan, kind * self.grid.nodes + given)

    def branch(self, kind: ArrayLike, branches: Int) -> Int:
        """Return the slots of quantities of these branches. The two arguments are broadcast."""
        return self.first_branch + BRANCH_SLOTS * branches + np.asarray(kind, dtype=np.int64)

    def present(self) -> Float:
        """Return the values of the slots up to the NaN, as the net sets them."""
        grid = self.grid
        machines = grid.machines
        set_angle = np.angle(grid.set_voltage)

        nodes = np.zeros((NODE_SLOTS, grid.nodes))
        nodes[P] = np.bincount(machines.node, machines.p, grid.nodes) - grid.demand.real
        nodes[Q] = -grid.demand.imag
        nodes[DEMAND_P] = grid.demand.real
        nodes[DEMAND_Q] = grid.demand.imag
        nodes[HELD] = grid.held
        nodes[VM_SET] = np.abs(grid.set_voltage)
        nodes[COS_SET] = np.cos(set_angle)
        nodes[SIN_SET] = np.sin(set_angle)
        branches = np.zeros(self.nan - self.first_branch)
        return np.concatenate([nodes.ravel(), machines.p, branches, [np.nan]])

    def voltages(self) -> LinearForms:
        """Return E, F and VM of every node: a start for the kernel."""
        return LinearForms.of(np.arange(START_SLOTS * self.grid.nodes))

    def machine_p(self, machines: Int) -> LinearForms:
        """Return machines' active power: what is set, and for a slack machine its share of the node's rest."""
        nodes = self.grid.machines.node[machines]
        set_power = LinearForms.of(self.first_machine + machines)
        share_of_rest = LinearForms.of(self.node(REST_P, nodes), self._slack_shares()[machines])
        return set_power.plus(share_of_rest)

    def node_q(self, nodes: Int) -> LinearForms:
        """Return the reactive power of all the machines at each of these nodes."""
        while_held = LinearForms.of(self.node(REST_Q, nodes))
        while_pinned = LinearForms.of(self.node(PINNED_Q, nodes))
        return while_held.plus(while_pinned)

    def machine_q(self, machines: Int, q_min: Float, q_max: Float) -> LinearForms:
        """Return machines' reactive power, shared as `reactive_shares` says. The limits are those of all."""
        node = self.grid.machines.node
        share, base = reactive_shares(node, q_min, q_max)
        return self.node_q(node[machines]).scaled(share[machines], base[machines])

    def _slack_shares(self) -> Float:
        """Return each machine's share of its node's slack power: by weight, or equal if none has a weight."""
        machines = self.grid.machines
        is_balancing = machines.is_slack | self.grid.distributed_slack
        weight = np.where(is_balancing, machines.slack_weight, 0.0)
        is_unweighted = _node_totals(machines.node, weight) == 0
        weight = np.where(is_unweighted, machines.is_slack, weight)
        total = _node_totals(machines.node, weight)
        return weight / np.where(total == 0, 1.0, total)


def reactive_shares(node: Int, q_min: Float, q_max: Float) -> tuple[Float, Float]:
    """Return each machine's share of its node's reactive power Q, and its output when that is zero.

    The machines at one node stand at the same fraction of their ranges:

        q = q_min + share (Q - sum(q_min)),     share = (q_max - q_min) / sum(q_max - q_min).

    Where none of them has a range, the shares are equal.
    """
    has_no_range = _node_totals(node, q_max - q_min) <= 0
    span = np.where(has_no_range, 1.0, q_max - q_min)
    share = span / _node_totals(node, span)
    return share, q_min - share * _node_totals(node, q_min)


def _node_totals(node: Int, values: Float) -> Float:
    """Return for each machine the sum of the values of all the machines at its node."""
    return np.asarray(np.bincount(node, values)[node], float)
