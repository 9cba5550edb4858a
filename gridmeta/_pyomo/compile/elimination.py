"""Equalities that give a variable explicitly, such as cost == f(x) or sum(p) == demand, are solved for it.

They then hold at every point, which no penalty achieves, and the variable needs no bounds.
"""

import math

from .bounds import Bounds, is_open
from .graph import Form, Graph, difference, scaled
from .operations import PARTIAL

# A variable with less than this share of the largest effect on its equality would rarely fit its bounds.
_LEAST_REACH = 0.1
_LOGARITHMS = {"log": 1.0, "log10": math.log(10)}


def eliminate(
    graph: Graph, equalities: list[Form], others: list[Form], candidates: dict[int, Bounds]
) -> dict[int, int]:
    """Define variables in the graph. Return each one under the position of its equality."""
    equalities = [_without_logarithm(graph, form, candidates) for form in equalities]
    live = [graph.nodes[node] for node in graph.below(node for form in equalities + others for node in form)]
    guarded = graph.below(o for node in live if node.operation in PARTIAL for o in node.operands)
    # A computed variable may leave its bounds, so it must not be one that keeps a logarithm defined.
    usable = {n: b for n, b in candidates.items() if n not in guarded or b == (-math.inf, math.inf)}
    solved = _solve_for_unbounded(graph, equalities, {n for n, b in usable.items() if is_open(b)})
    widths = {node: high - low for node, (low, high) in usable.items() if 0 < high - low < math.inf}
    return solved | _solve_for_bounded(graph, equalities, widths, solved)


def _without_logarithm(graph: Graph, form: Form, candidates: dict[int, Bounds]) -> Form:
    """Write log(u) == rest as u == exp(rest), which has the same solutions, if that frees a variable."""
    if not candidates.keys().isdisjoint(form):
        return form
    for node, coefficient in form.items():
        if graph.nodes[node].operation in _LOGARITHMS and _divides(coefficient):
            argument = graph.terms(graph.nodes[node].operands[0])
            if not candidates.keys().isdisjoint(argument):
                exponent = scaled(_isolated(node, form), _LOGARITHMS[graph.nodes[node].operation])
                return difference(argument, graph.apply("exp", exponent))
    return form


def _solve_for_unbounded(graph: Graph, equalities: list[Form], free: set[int]) -> dict[int, int]:
    solved: dict[int, int] = {}
    used = graph.below(o for node in graph.defined for o in graph.nodes[node].operands)  # by definitions
    for i, form in enumerate(equalities):
        choices = [node for node in form if node in free and _divides(form[node])]
        if not choices:
            continue
        inner = _inside(graph, form)
        if used.issuperset(choices):  # only then can a circle close, so only then look further
            inner = graph.below(o for node in form for o in graph.nodes[node].operands)
        else:
            choices = [node for node in choices if node not in used]
        if choices := [node for node in choices if node not in inner]:
            solved[i] = max(choices, key=lambda node: abs(form[node]))
            used |= inner | form.keys() - {solved[i]}
            free.remove(solved[i])
            graph.define(solved[i], _isolated(solved[i], form))
    return solved


def _solve_for_bounded(
    graph: Graph, equalities: list[Form], widths: dict[int, float], done: dict[int, int]
) -> dict[int, int]:
    """No such variable is computed from another: along a chain, errors can grow without limit."""
    solved: dict[int, int] = {}
    defined: set[int] = set()
    used: set[int] = set()
    for i, form in enumerate(equalities):
        reach = {n: abs(form[n]) * widths[n] for n in form if n in widths and _divides(form[n])}
        if i in done or not reach or not defined.isdisjoint(form):
            continue
        inner = graph.below(o for node in form for o in graph.nodes[node].operands)
        least = _LEAST_REACH * max(reach.values())
        choices = [node for node in reach if node not in inner and node not in used and reach[node] >= least]
        if choices and defined.isdisjoint(inner):
            solved[i] = max(choices, key=reach.__getitem__)
            defined.add(solved[i])
            used.update(inner, form)
            graph.define(solved[i], _isolated(solved[i], form))
    return solved


def _inside(graph: Graph, form: Form) -> set[int]:
    """Return what the terms are computed from, short of what lies behind defined variables."""
    operands = (o for node in form if node not in graph.defined for o in graph.nodes[node].operands)
    return graph.below(operands, lambda node: node not in graph.defined)


def _divides(coefficient: float) -> bool:
    return 1e-9 < abs(coefficient) < math.inf


def _isolated(node: int, form: Form) -> Form:
    """Return what the node equals where the form is 0."""
    return scaled({other: c for other, c in form.items() if other != node}, -1 / form[node])
