"""A model's expressions as one graph, in which equal subexpressions are one node."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .operations import OPERATIONS

# An affine form: coefficients by node. Sums stay forms until a nonlinear operation needs their value.
Form = dict[int, float]
ONE = 0  # the node that carries constant terms
_MAX_MULTIPLIED_POWER = 16  # up to here, products are faster than np.power


class Node(NamedTuple):
    operation: str  # "one", "variable", "linear", "external", "state" or a key of OPERATIONS
    operands: tuple[int, ...] = ()
    data: Any = None  # a linear node's coefficients; an External; a state's solver and column


def constant(form: Form) -> float | None:
    """Return the form's value if it has no variable part."""
    return form.get(ONE, 0.0) if len(form) == (ONE in form) else None


def scaled(form: Form, factor: float) -> Form:
    return {node: factor * coefficient for node, coefficient in form.items()}


def total(forms: Iterable[Form]) -> Form:
    result: Form = {}
    for form in forms:
        for node, coefficient in form.items():
            result[node] = result.get(node, 0.0) + coefficient
    return result


def difference(left: Form, right: Form) -> Form:
    return total([left, scaled(right, -1.0)])


class Graph:
    def __init__(self) -> None:
        self.nodes = [Node("one")]
        self.defined: set[int] = set()  # variables that are computed from others
        self._known: dict[Node, int] = {}

    def variable(self) -> int:
        self.nodes.append(Node("variable"))
        return len(self.nodes) - 1

    def define(self, variable: int, form: Form) -> None:
        """Compute a variable from now on. The form must not depend on it."""
        self.nodes[variable] = _linear(form)
        self.defined.add(variable)

    def node(self, form: Form) -> int:
        """Return the node that has the form's value."""
        if len(form) == 1 and 1.0 in form.values():
            return next(iter(form))
        return self._shared(_linear(form))

    def terms(self, number: int) -> Form:
        """Return the form that a node was made from."""
        node = self.nodes[number]
        return (
            dict(zip(node.operands, node.data, strict=True)) if node.operation == "linear" else {number: 1.0}
        )

    def apply(self, operation: str, *operands: Form, data: Any = None) -> Form:
        values = [constant(form) for form in operands]
        if data is None and None not in values:
            out = np.empty(1)
            with np.errstate(all="ignore"):
                OPERATIONS[operation](*np.array(values)[:, None], out=out)
            return {ONE: float(out[0])}
        return {self._shared(Node(operation, tuple(map(self.node, operands)), data)): 1.0}

    def multiply(self, left: Form, right: Form) -> Form:
        for factor, other in ((constant(left), right), (constant(right), left)):
            if factor is not None:
                return scaled(other, factor)
        (a, first), (b, second) = sorted([self._factored(left), self._factored(right)])
        node = Node("square", (a,)) if a == b else Node("multiply", (a, b))
        return {self._shared(node): first * second}

    def divide(self, left: Form, right: Form) -> Form:
        divisor = constant(right)
        return scaled(left, 1 / divisor) if divisor else self.apply("divide", left, right)

    def power(self, base: Form, exponent: Form) -> Form:
        count = constant(exponent)
        if count == 0.5:
            return self.apply("sqrt", base)
        if count is None or count not in range(1, _MAX_MULTIPLIED_POWER + 1):
            return self.apply("power", base, exponent)
        result = base
        for bit in bin(int(count))[3:]:
            result = self.multiply(result, result)
            result = self.multiply(result, base) if bit == "1" else result
        return result

    def below(self, nodes: Iterable[int], descend: Callable[[int], bool] | None = None) -> set[int]:
        """Return these nodes and all that they are computed from."""
        found = set(nodes)
        stack = list(found)
        while stack:
            node = stack.pop()
            if descend is None or descend(node):
                new = [operand for operand in self.nodes[node].operands if operand not in found]
                found.update(new)
                stack += new
        return found

    def _factored(self, form: Form) -> tuple[int, float]:
        return next(iter(form.items())) if len(form) == 1 else (self.node(form), 1.0)

    def _shared(self, node: Node) -> int:
        number = self._known.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return number


def _linear(form: Form) -> Node:
    nodes = tuple(sorted(form))
    return Node("linear", nodes, tuple(form[node] for node in nodes))
