"""A model's expressions as one graph, in which equal subexpressions are one node."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float
from .operations import OPERATIONS
from .weighted_sum import ONE, WeightedSum, constant_value, scaled

# Up to this whole exponent, products are faster than np.power.
_MAX_MULTIPLIED_POWER = 16


class Node(NamedTuple):
    """One value that is computed from others.

    Attributes
    ----------
    operation : str
        "one", "variable", "sum", "external", "state", or a key of `OPERATIONS`.
    operands : tuple of int
        The numbers of the nodes that it reads.
    data
        For "sum" the operands' weights, and for "state" a `StateOutput`. For any other, it may be the function
        that computes the node in place of the one in `OPERATIONS`.
    """

    operation: str
    operands: tuple[int, ...] = ()
    data: Any = None


class StateOutput(NamedTuple):
    """One of the variables that a block computes."""

    solve: Callable[[Float], Float]  # gives all of the block's outputs
    column: int  # which of them this is


class Graph:
    """Nodes, known by their positions in `nodes`, and the arithmetic that adds more.

    The arithmetic takes and returns weighted sums. It folds constants, and never adds a node twice.

    Attributes
    ----------
    nodes : list of Node
    defined : set of int
        The variables that are computed from others, and so are not searched.
    """

    def __init__(self) -> None:
        self.nodes = [Node("one")]
        self.defined: set[int] = set()
        self._number_of: dict[Node, int] = {}

    def copy(self) -> Graph:
        """Return a graph in which other variables can be defined."""
        copied = Graph()
        copied.nodes = list(self.nodes)
        copied.defined = set(self.defined)
        copied._number_of = dict(self._number_of)
        return copied

    # Variables

    def add_variable(self) -> int:
        """Return the number of a new variable."""
        self.nodes.append(Node("variable"))
        return len(self.nodes) - 1

    def define(self, variable: int, terms: WeightedSum) -> None:
        """Compute a variable from now on as this sum, which must not depend on it."""
        self.nodes[variable] = _sum_node(terms)
        self.defined.add(variable)

    def define_by_state(self, variable: int, inputs: tuple[int, ...], output: StateOutput) -> None:
        """Compute a variable from now on by a block's own solver."""
        self.nodes[variable] = Node("state", inputs, output)
        self.defined.add(variable)

    # Between sums and nodes

    def as_node(self, terms: WeightedSum) -> int:
        """Return the node that has the sum's value."""
        if len(terms) == 1 and 1.0 in terms.values():
            return next(iter(terms))
        return self._find_or_add(_sum_node(terms))

    def as_sum(self, number: int) -> WeightedSum:
        """Return the sum that a node was made from."""
        node = self.nodes[number]
        if node.operation == "sum":
            return dict(zip(node.operands, node.data, strict=True))
        return {number: 1.0}

    # Arithmetic

    def apply(self, operation: str, *operands: WeightedSum, data: Any = None) -> WeightedSum:
        """Return an operation's result: a number if its operands are numbers, unless it is external."""
        values = [constant_value(operand) for operand in operands]
        if operation != "external" and None not in values:
            return {ONE: _evaluate_once(data or OPERATIONS[operation], values)}
        operand_nodes = tuple(self.as_node(operand) for operand in operands)
        return {self._find_or_add(Node(operation, operand_nodes, data)): 1.0}

    def multiply(self, left: WeightedSum, right: WeightedSum) -> WeightedSum:
        """Return left * right."""
        left_value = constant_value(left)
        if left_value is not None:
            return scaled(right, left_value)
        right_value = constant_value(right)
        if right_value is not None:
            return scaled(left, right_value)

        # With the weights outside and the factors in order, (2 x) y and y (3 x) share the node x y.
        left_node, left_weight = self._as_weighted_node(left)
        right_node, right_weight = self._as_weighted_node(right)
        if left_node == right_node:
            product = Node("square", (left_node,))
        else:
            product = Node("multiply", tuple(sorted([left_node, right_node])))
        return {self._find_or_add(product): left_weight * right_weight}

    def divide(self, dividend: WeightedSum, divisor: WeightedSum) -> WeightedSum:
        """Return dividend / divisor."""
        value = constant_value(divisor)
        if value is None or value == 0:
            return self.apply("divide", dividend, divisor)
        return scaled(dividend, 1 / value)

    def power(self, base: WeightedSum, exponent: WeightedSum) -> WeightedSum:
        """Return base ** exponent."""
        value = constant_value(exponent)
        if value == 0.5:
            return self.apply("sqrt", base)
        if value is None or value not in range(1, _MAX_MULTIPLIED_POWER + 1):
            return self.apply("power", base, exponent)

        # Square and multiply. The exponent's leading binary digit stands for the base itself.
        binary_digits = f"{int(value):b}"
        result = base
        for digit in binary_digits[1:]:
            result = self.multiply(result, result)
            if digit == "1":
                result = self.multiply(result, base)
        return result

    # What depends on what

    def operands_of(self, numbers: Iterable[int]) -> Iterator[int]:
        """Yield the nodes that these read directly."""
        for number in numbers:
            yield from self.nodes[number].operands

    def reachable(self, numbers: Iterable[int], *, through_definitions: bool = True) -> set[int]:
        """Return these nodes and all that they are computed from.

        Without `through_definitions`, the walk ends at defined variables, as the model's own text does.
        """
        found = set(numbers)
        to_visit = list(found)
        while to_visit:
            number = to_visit.pop()
            if through_definitions or number not in self.defined:
                new = [operand for operand in self.nodes[number].operands if operand not in found]
                found.update(new)
                to_visit += new
        return found

    def dependencies(self, numbers: Iterable[int]) -> set[int]:
        """Return all that these nodes are computed from. One of them is in it only if another reads it."""
        return self.reachable(self.operands_of(numbers))

    def _as_weighted_node(self, terms: WeightedSum) -> tuple[int, float]:
        """Return a node and a weight whose product is the sum."""
        if len(terms) == 1:
            return next(iter(terms.items()))
        return self.as_node(terms), 1.0

    def _find_or_add(self, node: Node) -> int:
        next_number = len(self.nodes)
        number = self._number_of.setdefault(node, next_number)
        if number == next_number:
            self.nodes.append(node)
        return number


def _sum_node(terms: WeightedSum) -> Node:
    """Return the node of a sum. Its operands are sorted, so that x + y and y + x are equal."""
    operands = tuple(sorted(terms))
    weights = tuple(terms[operand] for operand in operands)
    return Node("sum", operands, weights)


def _evaluate_once(operation: Callable[..., Any], values: list[Any]) -> float:
    """Apply an operation to numbers, by the same code as to a population, so that NaN arises alike."""
    operands = np.array(values)[:, None]
    result = np.empty(1)
    with np.errstate(all="ignore"):
        operation(*operands, out=result)
    return float(result[0])
