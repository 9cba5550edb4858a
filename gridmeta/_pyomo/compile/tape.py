"""Evaluation of a graph for a whole population.

Each node is a row of one table, and each point a column. Nodes of the same depth and operation are computed
by one NumPy call, and all sums of a depth by one sparse product. So the number of calls grows with the
depth of the expressions, and not with the size of the model.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._core.arrays import Float, Int
from .graph import Node
from .operations import OPERATIONS
from .weighted_sum import ONE, WeightedSum

# A population whose table would be larger than this (32 MB) is evaluated in parts.
MAX_TABLE_CELLS = 4_000_000
# However large the model, a part has this many points, so that they share the cost of each call.
_LEAST_POINTS_PER_PART = 8

# Some rows of the table. Reading a slice needs no copy.
_TableRows = slice | Int


class Step(NamedTuple):
    """The computation of one group of nodes."""

    compute: Callable[[Float, Float], None]  # reads the table, its first argument, and fills its second
    rows: slice  # where in the table these nodes are


class Tape:
    """A function from the values of some nodes, shape (n, d), to those of weighted sums, shape (n, m).

    It refers neither to the graph nor to the model, and survives cloudpickle.

    Parameters
    ----------
    nodes : list of Node
        Those of a graph.
    inputs : sequence of int
        The d variables whose values are given.
    outputs : sequence of WeightedSum
        The m sums to compute.
    """

    def __init__(self, nodes: list[Node], inputs: Sequence[int], outputs: Sequence[WeightedSum]) -> None:
        given = [ONE, *inputs]
        wanted = [number for terms in outputs for number in terms]
        row_of = {number: row for row, number in enumerate(given)}

        def operand_rows(number: int) -> list[int]:
            return [row_of[operand] for operand in nodes[number].operands[:2]]

        self.steps: list[Step] = []
        for group in groups_by_depth(nodes, given, wanted):
            # In the order of their operands, nodes often read consecutive rows.
            group.sort(key=operand_rows)
            compute = _computation([nodes[number] for number in group], row_of)
            first_row = len(row_of)
            for row, number in enumerate(group, start=first_row):
                row_of[number] = row
            self.steps.append(Step(compute, slice(first_row, len(row_of))))

        output_weights = [terms.values() for terms in outputs]
        self._output_matrix = weight_matrix(outputs, output_weights, row_of)
        self._row_count = len(row_of)

    def __call__(self, x: Float) -> Float:
        most_points = max(_LEAST_POINTS_PER_PART, MAX_TABLE_CELLS // self._row_count)
        if len(x) > most_points:
            parts = [x[first : first + most_points] for first in range(0, len(x), most_points)]
            return np.vstack([self(part) for part in parts])

        table = np.empty((self._row_count, len(x)))
        table[0] = 1.0  # the node ONE
        table[1 : 1 + x.shape[1]] = x.T
        for compute, rows in self.steps:
            compute(table, table[rows])
        return (self._output_matrix @ table).T


# Building the steps


def groups_by_depth(nodes: list[Node], given: Iterable[int], wanted: Iterable[int]) -> list[list[int]]:
    """Return the nodes to compute, in groups of one depth and function, the shallowest first.

    A given node has depth 0, and any other lies one deeper than its deepest operand.
    """
    depth_of = dict.fromkeys(given, 0)
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    to_visit = list(wanted)  # not by recursion, which a deep expression would exhaust
    while to_visit:
        number = to_visit.pop()
        if number in depth_of:
            continue
        node = nodes[number]
        unvisited = [operand for operand in node.operands if operand not in depth_of]
        if unvisited:
            to_visit.append(number)  # come back to it after its operands
            to_visit.extend(unvisited)
            continue
        depth = 1 + max((depth_of[operand] for operand in node.operands), default=0)
        depth_of[number] = depth
        groups[depth, id(_function_of(node))].append(number)
    return sorted(groups.values(), key=lambda group: depth_of[group[0]])


def _function_of(node: Node) -> Any:
    """Return what computes the node, or None for a sum."""
    if node.operation == "state":
        return node.data.solve
    if node.operation == "sum":
        return None
    return node.data or OPERATIONS[node.operation]


def _computation(nodes: list[Node], row_of: dict[int, int]) -> Callable[[Float, Float], None]:
    """Return the function that computes a group's nodes from the table."""
    first = nodes[0]
    operands = [node.operands for node in nodes]
    if first.operation == "sum":
        weights = [node.data for node in nodes]
        return partial(_compute_sums, weight_matrix(operands, weights, row_of))
    if first.operation == "state":
        # All outputs of a state have the same inputs.
        input_rows = _table_rows(first.operands, row_of)
        columns = np.array([node.data.column for node in nodes])
        return partial(_compute_state, _function_of(first), input_rows, columns)
    operands_by_argument = zip(*operands, strict=True)
    argument_rows = [_table_rows(numbers, row_of) for numbers in operands_by_argument]
    return partial(_compute_operation, _function_of(first), argument_rows)


def _table_rows(numbers: Sequence[int], row_of: dict[int, int]) -> _TableRows:
    """Return the rows of these nodes, as a slice where one will do."""
    rows = [row_of[number] for number in numbers]
    if rows:
        start = rows[0]
        stop = start + len(rows)
        if rows == list(range(start, stop)):
            return slice(start, stop)
    return np.array(rows, dtype=np.int64)


def weight_matrix(
    operands: Sequence[Collection[int]], weights: Sequence[Iterable[float]], row_of: dict[int, int]
) -> csr_array:
    """Return the matrix that gives these sums from the table's rows so far, shape (sums, rows).

    It keeps weights of zero, by which an undefined node makes a sum undefined.
    """
    columns = np.array([row_of[number] for numbers in operands for number in numbers], dtype=np.int32)
    entries = np.array([weight for of_one_sum in weights for weight in of_one_sum], dtype=float)
    lengths = [len(numbers) for numbers in operands]
    starts = np.cumsum([0, *lengths], dtype=np.int32)
    return csr_array((entries, columns, starts), shape=(len(operands), len(row_of)))


# Running the steps


def _compute_sums(matrix: csr_array, table: Float, out: Float) -> None:
    out[...] = matrix @ table[: matrix.shape[1]]


def _compute_operation(
    operation: Callable[..., Any], argument_rows: list[_TableRows], table: Float, out: Float
) -> None:
    arguments = [table[rows] if type(rows) is slice else table.take(rows, 0) for rows in argument_rows]
    operation(*arguments, out=out)


def _compute_state(
    solve: Callable[[Float], Float], input_rows: _TableRows, columns: Int, table: Float, out: Float
) -> None:
    inputs = table[input_rows].T.copy()  # a block's solver has a row for each point
    out[...] = solve(inputs).T[columns]
