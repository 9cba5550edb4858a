"""A model's cost and rows in casadi's symbols, with a variable in place of each kink.

`abs`, `min` and `max` have no derivative where their two sides meet, which is often just where the optimum lies. So
``t = max(a, b)`` becomes a variable with the rows ``a - t <= 0`` and ``b - t <= 0``; ``abs(a)`` is ``max(a, -a)``,
and `min` has the opposite signs. That is exact if the model presses t against these rows. If not, one of the two is
made an equality, which holds the point on one smooth piece.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError
from ..._programs.nonlinear import Expression, stack, take, times
from ..compile.graph import Node
from ..compile.operations import External
from ..compile.structure import Structure
from ..compile.tape import groups_by_depth, weight_matrix
from ..compile.weighted_sum import ONE, WeightedSum

# The other operations have the same names in casadi.
_OPERATIONS: dict[str, Callable[..., Expression]] = {
    "add": lambda *terms: sum(terms),
    "multiply": casadi.times,
    "square": lambda x: x * x,
    "divide": casadi.rdivide,
    "if": casadi.if_else,
    "<": casadi.lt,
    "<=": casadi.le,
    "==": casadi.eq,
    "abs": casadi.fabs,
    "min": casadi.fmin,
    "max": casadi.fmax,
}


class Kinks(NamedTuple):
    """The terms that get a variable. Each array has an entry for each."""

    nodes: list[int]
    signs: Float  # 1 for abs and max, -1 for min
    is_pressed: Bool  # whether the model itself holds the variable to its rows

    @staticmethod
    def of(structure: Structure, preferences: Callable[[], dict[int, int]]) -> "Kinks":
        nodes = [
            number for number in structure.terms if structure.nodes[number].operation in ("abs", "min", "max")
        ]
        signs = np.array([-1.0 if structure.nodes[number].operation == "min" else 1.0 for number in nodes])
        return Kinks(nodes, signs, np.array([preferences()[number] for number in nodes]) == -signs)

    def sides(self, structure: Structure) -> list[WeightedSum]:
        """Return the first side of each kink, and then the second of each."""
        kinks = [structure.nodes[number] for number in self.nodes]
        first = [{kink.operands[0]: 1.0} for kink in kinks]
        second = [{kink.operands[-1]: -1.0 if kink.operation == "abs" else 1.0} for kink in kinks]
        return first + second


class Symbols:
    """Writes a graph's nodes in casadi's symbols. It must live as long as they do, since it holds their callbacks."""

    def __init__(self, nodes: list[Node]) -> None:
        self._nodes = nodes
        self._callbacks: dict[External, _ExternalCallback] = {}

    def sums(self, given: dict[int, int], symbols: Expression, sums: list[WeightedSum]) -> Expression:
        """Return weighted sums as a column. `given` has the position in `symbols` of the nodes that are there.

        As in a tape, all nodes of one depth and operation are made by one call.
        """
        row_of = {ONE: 0} | {node: 1 + position for node, position in given.items()}
        groups = groups_by_depth(self._nodes, row_of, (node for terms in sums for node in terms))
        table = stack([1.0, symbols, casadi.SX.zeros(sum(map(len, groups)))])
        for group in groups:
            rows = range(len(row_of), len(row_of) + len(group))
            values = self._group_values([self._nodes[number] for number in group], table, row_of)
            table[rows.start : rows.stop] = casadi.densify(values)
            row_of.update(zip(group, rows, strict=True))
        return times(weight_matrix(sums, [terms.values() for terms in sums], row_of), table)

    def _group_values(self, members: list[Node], table: Expression, row_of: dict[int, int]) -> Expression:
        operation, _, data = members[0]
        operands = [node.operands for node in members]
        if operation == "sum":
            return times(weight_matrix(operands, [node.data for node in members], row_of), table)
        if operation == "external":
            if data not in self._callbacks:
                self._callbacks[data] = _ExternalCallback(data, len(operands[0]))
            calls = [take(table, np.array([row_of[node] for node in of_call])) for of_call in operands]
            return stack([self._callbacks[data](arguments) for arguments in calls])
        by_argument = zip(*operands, strict=True)
        arguments = [take(table, np.array([row_of[node] for node in each])) for each in by_argument]
        return (_OPERATIONS.get(operation) or getattr(casadi, operation))(*arguments)


class _ExternalCallback(casadi.Callback):
    """A user's Python function, which casadi differentiates by finite differences."""

    def __init__(self, external: External, argument_count: int) -> None:
        super().__init__()
        self._external = external
        self._argument_count = argument_count
        self.construct("external", {"enable_fd": True, "never_inline": True})

    def get_sparsity_in(self, position: int) -> Any:
        return casadi.Sparsity.dense(self._argument_count)

    def eval(self, values: list[Any]) -> list[float]:
        try:
            return [self._external.value_at(values[0].nonzeros())]
        except InputError:  # casadi would print it; the run's own evaluation of such a point raises it
            return [math.nan]
