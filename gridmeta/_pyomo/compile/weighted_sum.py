"""Weighted sums of a graph's nodes: what every expression is translated into.

The expression ``3 + 2 x - sin(y)`` is ``{ONE: 3.0, node of x: 2.0, node of sin(y): -1.0}``. A sum gets a node
of its own only when a nonlinear operation needs its value, so nested sums collapse into one.

No function changes a sum in place, because named expressions share theirs.
"""

from collections.abc import Iterable

# The weight of each node, by the node's number. A plain dict, since a large model makes millions of them.
WeightedSum = dict[int, float]

# The node whose value is always 1. Its weight is a sum's constant term.
ONE = 0


def constant_value(terms: WeightedSum) -> float | None:
    """Return the sum's value if it has no variable part, and otherwise None."""
    if not terms:
        return 0.0
    if len(terms) == 1:
        return terms.get(ONE)
    return None


def scaled(terms: WeightedSum, factor: float) -> WeightedSum:
    """Return factor * terms."""
    return {node: factor * weight for node, weight in terms.items()}


def total(sums: Iterable[WeightedSum]) -> WeightedSum:
    """Add sums. A node whose weights cancel stays, so the total is undefined wherever that node is."""
    result: WeightedSum = {}
    for terms in sums:
        for node, weight in terms.items():
            result[node] = result.get(node, 0.0) + weight
    return result


def difference(left: WeightedSum, right: WeightedSum) -> WeightedSum:
    """Return left - right."""
    return total([left, scaled(right, -1.0)])
