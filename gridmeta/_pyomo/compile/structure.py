"""The model as it was written, with no variable computed from others: what HiGHS and Ipopt are given."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ..._core.arrays import Bool, Float
from . import unary
from .graph import Node
from .weighted_sum import ONE, WeightedSum


@dataclass(frozen=True, eq=False)
class Structure:
    """Minimise `cost`, with each of `rows` at most zero or equal to zero, and the variables within their bounds.

    Attributes
    ----------
    nodes : list of Node
        By number. A node's operands come before it.
    variables : list of int
        The node of each variable, in the order of a Result's `x`.
    lower, upper, is_integer, scales : ndarray of shape (variables,)
        The declared bounds, and each variable's scaling factor, or NaN if it has none.
    cost : WeightedSum
        The objective, negated for maximising.
    cost_scale : float or None
        The objective's scaling factor.
    rows : list of WeightedSum
        The excess of each side of each constraint, times the constraint's scaling factor.
    is_equality : ndarray of shape (rows,)
    """

    nodes: list[Node]
    variables: list[int]
    lower: Float
    upper: Float
    is_integer: Bool
    scales: Float
    cost: WeightedSum
    cost_scale: float | None
    rows: list[WeightedSum]
    is_equality: Bool

    @cached_property
    def terms(self) -> dict[int, Node]:
        """The computed nodes that the cost and the rows need, operands first, in the form that suits analysis.

        Each function of one argument is here a node "unary", whose data is its `UnaryFunction`. That includes
        ``x**3``, which the graph has as a product, and ``2 / x``. A sum that is added as written is a plain sum.
        """
        computed = self._reachable(self.nodes, [self.cost, *self.rows])
        rewritten = list(self.nodes)
        for number in computed:
            rewritten[number] = _rewritten(self.nodes[number], rewritten)
        return {number: rewritten[number] for number in self._reachable(rewritten, [self.cost, *self.rows])}

    @cached_property
    def operations(self) -> set[str]:
        """The kinds of the `terms`."""
        return {term.operation for term in self.terms.values()}

    @cached_property
    def position_of(self) -> dict[int, int]:
        """Each variable's position, by its node."""
        return {node: position for position, node in enumerate(self.variables)}

    @property
    def has_integers(self) -> bool:
        """Whether any integer variable has a choice."""
        return bool((self.is_integer & (self.lower < self.upper)).any())

    def terms_of(self, total: WeightedSum) -> list[int]:
        """Return the `terms` from which a sum is computed, operands first."""
        found = {number for number in total if number in self.terms}
        to_visit = list(found)
        while to_visit:
            operands = self.terms[to_visit.pop()].operands
            new = [number for number in operands if number in self.terms and number not in found]
            found.update(new)
            to_visit += new
        return sorted(found)

    @staticmethod
    def _reachable(nodes: list[Node], sums: Iterable[WeightedSum]) -> list[int]:
        """Return the computed nodes that these sums need, operands first."""
        needed = {number for terms in sums for number in terms}
        computed = []
        for number in range(len(nodes) - 1, ONE, -1):
            if number in needed and nodes[number].operation != "variable":
                computed.append(number)
                needed.update(nodes[number].operands)
        return computed[::-1]


def _rewritten(node: Node, nodes: list[Node]) -> Node:
    """Return a node in the form of `Structure.terms`. Its operands in `nodes` already have that form."""
    operation, operands, _ = node
    if operation in unary.FUNCTIONS:
        return Node("unary", operands, unary.FUNCTIONS[operation])
    if operation == "add":
        return Node("sum", operands, (1.0,) * len(operands))
    if operation == "sqrt":
        return Node("unary", operands, unary.power(0.5))
    if operation in ("square", "multiply"):
        left_base, left_exponent = _as_whole_power(operands[0], nodes)
        right_base, right_exponent = _as_whole_power(operands[-1], nodes)
        if left_base == right_base:
            return Node("unary", (left_base,), unary.power(left_exponent + right_exponent))
    if operation == "divide":
        dividend = _constant(operands[0], nodes)
        if dividend:
            return Node("unary", operands[1:], unary.power(-1.0, dividend))
    if operation == "power":
        base = _constant(operands[0], nodes)
        exponent = _constant(operands[1], nodes)
        if exponent is not None and exponent not in (0, 1):
            return Node("unary", operands[:1], unary.power(exponent))
        if base is not None and base > 0 and base != 1:
            return Node("unary", operands[1:], unary.exponential(base))
    return node


def _as_whole_power(number: int, nodes: list[Node]) -> tuple[int, float]:
    """Return the base and the exponent of a positive whole power; for any other node, itself and 1."""
    node = nodes[number]
    exponent = node.data.exponent if node.operation == "unary" else None
    if exponent is not None and exponent > 1 and exponent.is_integer():
        return node.operands[0], exponent
    return number, 1.0


def _constant(number: int, nodes: list[Node]) -> float | None:
    """Return a node's value if that is a finite number, and otherwise None."""
    node = nodes[number]
    if number == ONE:
        return 1.0
    if node.operation == "sum" and node.operands == (ONE,) and math.isfinite(node.data[0]):
        return float(node.data[0])
    return None
