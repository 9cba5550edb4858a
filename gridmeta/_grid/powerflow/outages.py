"""Which branches and gens are out of service in each candidate, and what follows from that."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Bool, Float, Int
from ..._core.errors import InputError
from ..network.elements import SIDES, label
from ..network.model import Grid
from .jit import EntryPoint
from .kernel_layout import Lists

OUTAGE_TABLES = (*SIDES, "gen")
# The search for supply keeps a bit for each case in an int64.
_BITS = 64
_ALL_BITS = -1


class Outages:
    """Some *cases*, each a set of elements that are out of service together, and the case of each candidate.

    At first there is one candidate for each case. `outages[rows]` picks or repeats candidates, at little cost.

    Parameters
    ----------
    grid : Grid
    cases : int
        The number of cases.
    elements : dict of (ndarray, ndarray)
        For some of OUTAGE_TABLES, the case and the row of each element that is out, as `np.nonzero` lists them.

    Attributes
    ----------
    case : ndarray of shape (candidates,)
    branches, gens : Lists
        For each case, the branches that are out, and the machines of the gens that are out.
    released : Lists
        For each case, the nodes whose machines are all out, so that nothing holds their voltage.
    cut_off : Lists
        For each case, the nodes that have no path to a slack.
    is_cut_off : ndarray of shape (cases, nodes)
        The same as a mask.
    most_branches : int
        The most that are out in one case.
    slack_weight : ndarray of shape (cases, nodes), or None
        Each node's share of a distributed slack. It is NaN in a case that runpp refuses, and which so has no
        solution: slacks in several islands, or no weight left.

    Raises
    ------
    InputError
        If a gen that is a slack is out. That changes the unknowns, and so needs a Grid of its own.
    """

    def __init__(self, grid: Grid, cases: int, elements: Mapping[str, Sequence[Int]]) -> None:
        self._grid = grid
        self._masks: dict[str, Bool] = {}  # computed at first use, and shared with every `outages[rows]`
        self.case: Int = np.arange(cases)
        self.branches = _branches_out(grid, cases, elements)
        self.most_branches = int((self.branches.start[1:] - self.branches.start[:-1]).max(initial=0))
        self.is_cut_off = _cut_off_nodes(grid, self.branches)
        self.cut_off = _lists(self.is_cut_off.ravel().nonzero()[0], cases, grid.nodes)
        self.gens = self.released = Lists(np.zeros(cases + 1, int), np.empty(0, int))
        if "gen" in elements:
            self.gens, self.released = _gens_out(grid, cases, *elements["gen"])
        self.slack_weight = self._slack_weights(grid) if grid.distributed_slack else None

    @property
    def is_lost(self) -> Bool:
        """The machines that are out or cut off, shape (cases, machines)."""
        if "lost" not in self._masks:
            self._masks["lost"] = _with_listed(self.is_cut_off[:, self._grid.machines.node], self.gens)
        return self._masks["lost"]

    @property
    def is_released(self) -> Bool:
        """The nodes that have lost all their machines, also by being cut off, shape (cases, nodes)."""
        if "released" not in self._masks:
            self._masks["released"] = _with_listed(self.is_cut_off & self._grid.held, self.released)
        return self._masks["released"]

    @staticmethod
    def of(grid: Grid, cases: Sequence[Iterable[tuple[str, int]]]) -> Outages:
        """Return the outages of these cases. Each lists its elements as (table, position in the table)."""
        listed: dict[str, list[tuple[int, int]]] = {}
        for case, elements in enumerate(cases):
            for table, row in set(elements):
                listed.setdefault(table, []).append((case, row))
        return Outages(grid, len(cases), {table: tuple(np.array(pairs).T) for table, pairs in listed.items()})

    def __getitem__(self, rows: ArrayLike) -> Outages:
        chosen = copy.copy(self)
        chosen.case = self.case[np.asarray(rows)]
        return chosen

    def _slack_weights(self, grid: Grid) -> Float:
        machines = grid.machines
        at_node = grid.machines_at_nodes
        of_all = machines.slack_weight @ at_node
        of_running = (machines.slack_weight * ~self.is_lost) @ at_node
        # Where no machine has a weight, the node's is that of an xward.
        remaining = np.where(of_all == 0, ~self.is_cut_off, of_running / np.where(of_all == 0, 1.0, of_all))
        weight = np.ascontiguousarray(grid.slack_weight * remaining)

        total = weight.sum(axis=1)
        is_refused = (total <= 0) | self.is_lost[:, machines.is_slack].any(axis=1)
        return np.asarray(weight / np.where(is_refused, np.nan, total)[:, None])


def pass_on_slack_power(grid: Grid, p_mw: Float, is_lost: Bool) -> None:
    """Correct the machines' power (n, machines) in place, with distributed slack.

    `Slots.machine_p` shares a node's slack power by fixed weights. A lost machine's part goes to the others there.
    """
    same_node = grid.machines_at_nodes @ grid.machines_at_nodes.T
    lost_mw = p_mw * is_lost
    weight = grid.machines.slack_weight * ~is_lost
    total = weight @ same_node
    p_mw += (lost_mw @ same_node) * weight / np.where(total == 0, 1.0, total) - lost_mw


def _branches_out(grid: Grid, cases: int, elements: Mapping[str, Sequence[Int]]) -> Lists:
    """Return each case's branches, in rising order. Elements that the grid has left out have none."""
    count = len(grid.ends)
    places = [np.empty(0, int)]
    for table, (case, row) in elements.items():
        if table != "gen" and len(row):
            windings = 3 if table == "trafo3w" else 1
            branches = grid.source.branches_of[table].reshape(windings, -1).take(row, axis=1)
            places.append((case * count + branches)[branches >= 0])
    return _lists(np.sort(np.concatenate(places)), cases, count)


def _gens_out(grid: Grid, cases: int, case: Int, row: Int) -> tuple[Lists, Lists]:
    """Return each case's machines among these gens, and the nodes at which no other machine is left."""
    machine = grid.machines_of("gen")[row]
    is_live = machine >= 0
    is_slack = is_live & grid.machines.is_slack[machine]
    if is_slack.any():
        gen = label(grid.net, "gen", row[is_slack.argmax()])
        raise InputError(f"{gen} is a slack, so it cannot be an outage. Make another machine the slack.")
    case = case[is_live]
    machine = machine[is_live]
    node = grid.machines.node
    places, out_at_node = np.unique(case * grid.nodes + node[machine], return_counts=True)
    has_none_left = out_at_node == np.bincount(node)[places % grid.nodes]
    machines = _lists(np.sort(case * len(node) + machine), cases, len(node))
    return machines, _lists(places[has_none_left], cases, grid.nodes)


def _cut_off_nodes(grid: Grid, branches: Lists) -> Bool:
    """Return for each case whether each node has lost its last path to a slack, shape (cases, nodes)."""
    is_cut_off = np.zeros((len(branches.start) - 1, grid.nodes), bool)
    closed = np.empty(len(grid.ends), np.int64)
    supplied, queue = np.empty((2, grid.nodes), np.int64)
    is_queued = np.zeros(grid.nodes, bool)
    _mark_cut_off(*grid.neighbours, grid.free, branches, closed, supplied, queue, is_queued, is_cut_off)
    return is_cut_off


@EntryPoint
def _mark_cut_off(
    start: Int,
    neighbour: Int,
    via: Int,
    free: int,
    branches: Lists,
    closed: Int,
    supplied: Int,
    queue: Int,
    is_queued: Bool,
    is_cut_off: Bool,
) -> None:
    """Search outwards from the slacks, in 64 cases at once.

    The four arguments before the last are working memory. `closed` has a bit for each case in which a branch is in
    service, and `supplied` one for each in which a node was reached. A node is queued whenever it gains a bit.
    """
    nodes = len(supplied)
    for first in range(0, len(is_cut_off), _BITS):
        cases = range(first, min(first + _BITS, len(is_cut_off)))
        for branch in range(len(closed)):
            closed[branch] = _ALL_BITS
        for case in cases:
            for entry in range(branches.start[case], branches.start[case + 1]):
                closed[branches.item[entry]] &= ~(1 << (case - first))
        for node in range(nodes):
            supplied[node] = 0 if node < free else _ALL_BITS
            queue[node] = node

        head = free  # the queue is a ring, and begins with the slacks
        tail = nodes
        while head < tail:
            node = queue[head % nodes]
            head += 1
            is_queued[node] = False
            for entry in range(start[node], start[node + 1]):
                other = neighbour[entry]
                gained = supplied[node] & closed[via[entry]] & ~supplied[other]
                supplied[other] |= gained
                if gained and not is_queued[other]:
                    is_queued[other] = True
                    queue[tail % nodes] = other
                    tail += 1

        for node in range(nodes):
            if supplied[node] != _ALL_BITS:
                for case in cases:
                    is_cut_off[case, node] = not supplied[node] & (1 << (case - first))


def _with_listed(mask: Bool, lists: Lists) -> Bool:
    """Set the listed columns in each row of a mask, and return it."""
    mask[np.repeat(np.arange(len(mask)), np.diff(lists.start)), lists.item] = True
    return mask


def _lists(places: Int, rows: int, columns: int) -> Lists:
    """Return the columns in each row, from rising positions in a flattened array of this shape."""
    return Lists(places.searchsorted(columns * np.arange(rows + 1)), places % max(columns, 1))
