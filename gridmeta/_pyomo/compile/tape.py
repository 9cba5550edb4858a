"""Evaluation of a graph for a whole population.

Each node is a row of one table, and each point a column. Nodes of the same depth and operation are computed
by one NumPy call, and all sums of a depth by one sparse product. So the number of calls grows with the
depth of the expressions, and not with the size of the model.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._core.arrays import Float, Int
from .graph import ONE, Form, Graph, Node
from .operations import OPERATIONS

_MAX_TABLE_CELLS = 4_000_000
Rows = slice | Int
Step = Callable[[Float, Float], None]  # reads the table, and writes its own rows


class Tape:
    """A function from the values of `inputs`, shape (n, d), to those of `outputs`, shape (n, m)."""

    def __init__(self, graph: Graph, inputs: Sequence[int], outputs: Sequence[Form]) -> None:
        row = {node: i for i, node in enumerate([ONE, *inputs])}
        self._steps: list[tuple[Step, slice]] = []
        for group in _groups(graph, row, (node for form in outputs for node in form)):
            group.sort(key=lambda number: [row[operand] for operand in graph.nodes[number].operands[:2]])
            first = len(row)
            step = _step([graph.nodes[number] for number in group], row)
            row.update((number, first + i) for i, number in enumerate(group))
            self._steps.append((step, slice(first, len(row))))
        self._outputs = _matrix([(form.keys(), form.values()) for form in outputs], row)
        self._height = len(row)

    def __call__(self, x: Float) -> Float:
        width = max(8, _MAX_TABLE_CELLS // self._height)
        if len(x) > width:
            return np.vstack([self(x[first : first + width]) for first in range(0, len(x), width)])
        table = np.empty((self._height, len(x)))
        table[0] = 1.0
        table[1 : 1 + x.shape[1]] = x.T
        for step, rows in self._steps:
            step(table, table[rows])
        return (self._outputs @ table).T


def _groups(graph: Graph, given: Iterable[int], wanted: Iterable[int]) -> list[list[int]]:
    """Return the nodes to compute, in groups that depend on earlier groups only."""
    depth = dict.fromkeys(given, 0)
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    stack = list(wanted)
    while stack:
        number = stack.pop()
        if number in depth:
            continue
        node = graph.nodes[number]
        if waiting := [operand for operand in node.operands if operand not in depth]:
            stack += [number, *waiting]
            continue
        depth[number] = 1 + max(map(depth.__getitem__, node.operands), default=0)
        groups[depth[number], id(_function(node))].append(number)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


def _function(node: Node) -> Any:
    """Return what computes the node, or None for a sum."""
    if node.operation == "state":
        return node.data[0]
    return node.data if node.operation == "external" else OPERATIONS.get(node.operation)


def _step(nodes: list[Node], row: dict[int, int]) -> Step:
    first = nodes[0]
    if first.operation == "linear":
        return partial(_sum, _matrix([(node.operands, node.data) for node in nodes], row))
    if first.operation == "state":
        columns = np.array([node.data[1] for node in nodes])
        return partial(_solve, _function(first), _rows(first.operands, row), columns)
    operands = [_rows(column, row) for column in zip(*(node.operands for node in nodes), strict=True)]
    return partial(_apply, _function(first), operands)


def _rows(nodes: Sequence[int], row: dict[int, int]) -> Rows:
    """Return a slice where one will do, since that needs no copy."""
    rows = [row[node] for node in nodes]
    if rows and rows == list(range(rows[0], rows[0] + len(rows))):
        return slice(rows[0], rows[0] + len(rows))
    return np.array(rows, dtype=np.int64)


def _matrix(sums: Sequence[tuple[Any, Any]], row: dict[int, int]) -> csr_array:
    columns = np.array([row[node] for nodes, _ in sums for node in nodes], dtype=np.int32)
    values = np.array([value for _, coefficients in sums for value in coefficients], dtype=float)
    starts = np.cumsum([0, *(len(nodes) for nodes, _ in sums)], dtype=np.int32)
    return csr_array((values, columns, starts), shape=(len(sums), len(row)))


def _sum(matrix: csr_array, table: Float, out: Float) -> None:
    out[...] = matrix @ table[: matrix.shape[1]]


def _apply(function: Callable[..., Any], operands: list[Rows], table: Float, out: Float) -> None:
    function(*[table[rows] if type(rows) is slice else table.take(rows, 0) for rows in operands], out=out)


def _solve(solve: Callable[[Float], Float], inputs: Rows, columns: Int, table: Float, out: Float) -> None:
    out[...] = solve(table[inputs].T.copy()).T[columns]
