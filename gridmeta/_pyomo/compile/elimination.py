"""Equalities that give a variable explicitly, such as cost == f(x) or sum(p) == demand, are solved for it.

An equality ``w v + rest == 0``, in which `rest` does not depend on `v`, becomes the definition
``v = -rest / w``. It then holds at every point, which no penalty achieves, and `v` needs no bounds.
"""

import math

from .graph import Graph
from .intervals import EVERYTHING, Interval
from .operations import PARTLY_DEFINED
from .weighted_sum import WeightedSum, difference, scaled

# A variable's effect on an equality is its weight times the width of its bounds. One with less than this
# share of the largest effect would rarely fit its bounds if it had to make up for all the others.
_LEAST_EFFECT_SHARE = 0.1
# Dividing by a smaller weight would magnify the rounding errors of the other terms too much.
_LEAST_WEIGHT = 1e-9
# Looking for circles along a chain takes time that grows with the square of its length. This is a second or so.
_MOST_WALKED_NODES = 2_000_000
# The natural logarithm of each logarithm's base.
_LOG_OF_BASE = {"log": 1.0, "log10": math.log(10)}


def eliminate(
    graph: Graph,
    equalities: list[WeightedSum],
    others: list[WeightedSum],
    candidates: dict[int, Interval],
    in_chains: bool,
) -> dict[int, int]:
    """Define variables in the graph by equalities.

    Parameters
    ----------
    graph : Graph
    equalities : list of WeightedSum
        The sums that must be zero.
    others : list of WeightedSum
        All else that is evaluated, such as the objective and the inequalities.
    candidates : dict
        The bounds of the variables that may be defined, by node.
    in_chains : bool
        Whether one variable that lacks a bound may be computed from another.

    Returns
    -------
    dict
        The node of each variable that is now defined, under the position of its equality.
    """
    equalities = [_without_logarithm(graph, equality, candidates) for equality in equalities]

    # A defined variable may leave its bounds, so it must not be one that keeps a logarithm defined.
    restricted = _under_partly_defined_operations(graph, equalities + others)
    unbounded = set()
    widths = {}
    for node, bounds in candidates.items():
        if node in restricted and bounds != EVERYTHING:
            continue
        if bounds.is_open:
            unbounded.add(node)
        elif bounds.width > 0:
            widths[node] = bounds.width

    # Variables that lack a bound gain most, so they have the first choice of equalities.
    solved = _solve_for_unbounded(graph, equalities, unbounded, in_chains)
    remaining = {position: terms for position, terms in enumerate(equalities) if position not in solved}
    return solved | _solve_for_bounded(graph, remaining, widths)


def _under_partly_defined_operations(graph: Graph, sums: list[WeightedSum]) -> set[int]:
    """Return the nodes on which the argument of a logarithm, a root or the like in these sums depends."""
    evaluated = graph.reachable(node for terms in sums for node in terms)
    partly_defined = [node for node in evaluated if graph.nodes[node].operation in PARTLY_DEFINED]
    return graph.dependencies(partly_defined)


def _without_logarithm(graph: Graph, equality: WeightedSum, candidates: dict[int, Interval]) -> WeightedSum:
    """Write log(u) == rest as u == exp(rest), which has the same solutions, if that frees a variable."""
    if not candidates.keys().isdisjoint(equality):
        return equality
    for number, weight in equality.items():
        node = graph.nodes[number]
        if node.operation not in _LOG_OF_BASE or not _can_divide_by(weight):
            continue
        argument = graph.as_sum(node.operands[0])
        if not candidates.keys().isdisjoint(argument):
            exponent = scaled(_isolated(number, equality), _LOG_OF_BASE[node.operation])
            return difference(argument, graph.apply("exp", exponent))
    return equality


def _solve_for_unbounded(
    graph: Graph, equalities: list[WeightedSum], unbounded: set[int], in_chains: bool
) -> dict[int, int]:
    """Solve each equality for its unbounded variable of the largest weight, if that closes no circle."""
    solved: dict[int, int] = {}
    available = set(unbounded)
    computed: set[int] = set()
    read_by_definitions = graph.dependencies(graph.defined)
    walked_nodes = 0
    for position, equality in enumerate(equalities):
        choices = [node for node, weight in equality.items() if node in available and _can_divide_by(weight)]
        if not choices:
            continue

        unread = [node for node in choices if node not in read_by_definitions]
        if unread:
            # No circle can run through a definition, which spares the long walk behind them.
            choices = unread
            inside_terms = _written_dependencies(graph, equality)
        elif in_chains and walked_nodes < _MOST_WALKED_NODES:
            inside_terms = graph.dependencies(equality)
            walked_nodes += len(inside_terms)
        else:
            continue
        choices = [node for node in choices if node not in inside_terms]
        is_in_chain = not (computed.isdisjoint(equality) and computed.isdisjoint(inside_terms))
        if not choices or (is_in_chain and not in_chains):
            continue

        variable = max(choices, key=lambda node: abs(equality[node]))
        definition = _isolated(variable, equality)
        graph.define(variable, definition)
        solved[position] = variable
        available.remove(variable)
        computed.add(variable)
        read_by_definitions.update(inside_terms, definition)
    return solved


def _solve_for_bounded(
    graph: Graph, equalities: dict[int, WeightedSum], widths: dict[int, float]
) -> dict[int, int]:
    """Solve each equality, given by position, for its bounded variable of the largest effect.

    No such variable is computed from another: along a chain, errors can grow without limit.
    """
    solved: dict[int, int] = {}
    defined: set[int] = set()
    read_by_definitions: set[int] = set()
    for position, equality in equalities.items():
        effects = {
            node: abs(weight) * widths[node]
            for node, weight in equality.items()
            if node in widths and _can_divide_by(weight)
        }
        if not effects or not defined.isdisjoint(equality):
            continue
        inside_terms = graph.dependencies(equality)
        if not defined.isdisjoint(inside_terms):
            continue

        least_effect = _LEAST_EFFECT_SHARE * max(effects.values())
        choices = [
            node
            for node, effect in effects.items()
            if effect >= least_effect and node not in inside_terms and node not in read_by_definitions
        ]
        if not choices:
            continue

        variable = max(choices, key=lambda node: effects[node])
        graph.define(variable, _isolated(variable, equality))
        solved[position] = variable
        defined.add(variable)
        read_by_definitions.update(inside_terms, equality)
    return solved


def _written_dependencies(graph: Graph, terms: WeightedSum) -> set[int]:
    """Return what the terms are computed from, short of what lies behind defined variables."""
    written_out = [node for node in terms if node not in graph.defined]
    return graph.reachable(graph.operands_of(written_out), through_definitions=False)


def _can_divide_by(weight: float) -> bool:
    return _LEAST_WEIGHT < abs(weight) < math.inf


def _isolated(node: int, equality: WeightedSum) -> WeightedSum:
    """Return what the node equals where the sum is zero."""
    rest = {other: weight for other, weight in equality.items() if other != node}
    return scaled(rest, -1 / equality[node])
