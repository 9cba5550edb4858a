"""A mixed-integer linear program that holds every feasible point of a nonlinear model.

The range of one operand u of each nonlinear term is split at breakpoints b_0 < ... < b_K. A share d_k from 0 to 1
says how much of segment k lies below u, and binaries let a share be positive only if the one before is full::

    u = b_0 + sum_k (b_k+1 - b_k) d_k

A function f(u) bends one way within each segment, and so lies in the triangle of its secant and its two tangents
(Sundar, Sanjeevi and Nagarajan 2021). A product u v is linear in the products d_k v, which get McCormick's envelope.
Both are exact where u is at a breakpoint, so an integer with a breakpoint at each value leaves no error at all.

Envelopes know nothing of the rows that tie a product's factors to other variables. So a linear row is also multiplied
by a variable's distance from its bounds, wherever the model already has those products (Sherali and Adams 1999).
"""

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..compile.graph import Node
from ..compile.intervals import Interval
from ..compile.ranges import Ranges
from ..compile.unary import UnaryFunction
from ..compile.weighted_sum import ONE, WeightedSum, difference, scaled, total
from .classification import Classification
from .linear_model import LinearModel

# Beyond this, HiGHS's tolerances blur the small values of a variable, and what it says is no longer a proof.
_LARGEST_VALUE = 1e8
# A wave with more half periods in its range is left to the other searches.
_MOST_INFLECTIONS = 60
# An integer with up to so many steps has a breakpoint at each from the beginning.
_MOST_WHOLE_SEGMENTS = 16
# A narrower segment, as a share of the range, would give coefficients that are lost in rounding.
_NARROWEST_SHARE = 1e-6
# A term counts as exact if it is off by less than this share of its range.
_EXACT_SHARE = 1e-9


class _Product(NamedTuple):
    """``result = split * other``. A quotient is a product too, whose result is the dividend."""

    result: int
    split: int
    other: int


class _Shares(NamedTuple):
    """The variables of one node's segments in one program."""

    breakpoints: list[float]
    shares: list[int]


class UnsupportedError(Exception):
    """The model has a term that cannot be enclosed."""


class Relaxation:
    """The breakpoints of a model's terms, from which a program can be built.

    Raises
    ------
    UnsupportedError
        If a term is of another kind, or an operand or its function has no finite range.
    """

    def __init__(self, kind: Classification, ranges: Ranges) -> None:
        self._structure = structure = kind.structure
        self._preferences = kind.preferences
        self._ranges = ranges
        self._integers = {structure.variables[position] for position in np.flatnonzero(structure.is_integer)}
        self._breakpoints: dict[int, list[float]] = {}
        self._ordered: set[int] = set()  # the nodes whose shares need binaries
        self._functions: dict[int, Node] = {}
        self._extremes: dict[int, Node] = {}

        factor_pairs = []
        for number, term in structure.terms.items():
            if term.operation == "unary":
                self._add_function(number, term)
            elif term.operation in ("min", "max"):
                self._require_finite(*term.operands)
                self._extremes[number] = term
            elif term.operation == "multiply":
                factor_pairs.append(_Product(number, *term.operands))
            elif term.operation == "divide":
                factor_pairs.append(_Product(term.operands[0], number, term.operands[1]))
            elif term.operation != "sum":
                raise UnsupportedError
        self._products = self._split_products(factor_pairs)
        self._products_by_factor = self._index_products()

    # Breakpoints

    def _are_moderate(self, nodes: Iterable[int]) -> bool:
        return all(abs(end) <= _LARGEST_VALUE for node in nodes for end in self._ranges[node])

    def _require_finite(self, *nodes: int) -> None:
        if not self._are_moderate(nodes):
            raise UnsupportedError

    def _split(self, node: int) -> list[float]:
        """Return a node's breakpoints, which are at first the ends of its range."""
        if node not in self._breakpoints:
            low, high = self._ranges[node]
            is_few = node in self._integers and high - low <= _MOST_WHOLE_SEGMENTS
            self._breakpoints[node] = np.arange(low, high + 1).tolist() if is_few else sorted({low, high})
        return self._breakpoints[node]

    def _add_function(self, number: int, term: Node) -> None:
        (operand,) = term.operands
        function: UnaryFunction = term.data
        self._require_finite(operand, number)
        argument = self._ranges[operand]
        special = function.turning_points if function.name == "abs" else function.inflections
        points = special.inside(*argument, most=_MOST_INFLECTIONS)
        has_finite_ends = np.abs(function.value(np.array(argument))).max() <= 2 * _LARGEST_VALUE
        if points is None or function.has_pole(*argument) or not has_finite_ends:
            raise UnsupportedError
        self._breakpoints[operand] = sorted(
            {*self._split(operand), *(x for x in points if argument.low < x < argument.high)}
        )
        self._functions[number] = term

        # The hull of a convex function's triangles is all that counts, if only a lower value can gain.
        shape = function.shape(*argument) if argument.width > 0 else None
        preference = self._preferences[number]
        if shape is not None and not (
            shape.is_convex if preference < 0 else shape.is_concave and preference > 0
        ):
            self._ordered.add(operand)

    def _split_products(self, pairs: list[_Product]) -> list[_Product]:
        """Split the factor that is an integer with the fewer values, or else the one that more products have."""
        uses = Counter(factor for pair in pairs for factor in (pair.split, pair.other))

        def merit(node: int) -> tuple[float, bool, int]:
            width = self._ranges[node].width
            is_exact = width == 0 or (node in self._integers and width <= _MOST_WHOLE_SEGMENTS)
            return (-width if is_exact else -math.inf, node in self._ordered, uses[node])

        products = []
        for result, first, second in pairs:
            self._require_finite(first, second)
            split, other = (first, second) if merit(first) >= merit(second) else (second, first)
            self._split(split)
            self._ordered.add(split)
            products.append(_Product(result, split, other))
        return products

    def _index_products(self) -> dict[int, dict[int, int]]:
        """Return for each factor the node of its product with each other factor, and that of its square."""
        by_factor: dict[int, dict[int, int]] = defaultdict(dict)
        for result, split, other in self._products:
            by_factor[split][other] = result
            by_factor[other][split] = result
        for number, term in self._functions.items():
            if term.data.exponent == 2 and term.operands[0] in by_factor:
                by_factor[term.operands[0]][term.operands[0]] = number
        return dict(by_factor)

    @property
    def binary_count(self) -> int:
        """About how many binaries the program has besides the model's own."""
        return sum(max(len(self._breakpoints[node]) - 2, 0) for node in self._ordered)

    def add_breakpoints(self, values: dict[int, float]) -> int:
        """Split the nodes at these values, where they have breakpoints at all. Return how many are new."""
        added = 0
        for node in values.keys() & self._breakpoints.keys():
            breakpoints = self._breakpoints[node]
            value = float(round(values[node])) if node in self._integers else values[node]
            position = bisect.bisect(breakpoints, value)
            if 0 < position < len(breakpoints):
                clearance = min(value - breakpoints[position - 1], breakpoints[position] - value)
                if clearance > _NARROWEST_SHARE * self._ranges[node].width:
                    breakpoints.insert(position, value)
                    added += 1
        return added

    def inexact_nodes(self, values: dict[int, float]) -> set[int]:
        """Return the split nodes of the terms whose values at a program's solution gain by being wrong."""
        inexact = set()
        for number, term in self._functions.items():
            (operand,) = term.operands
            error = values[number] - term.data.value(np.clip(values[operand], *self._ranges[operand]))
            preference = self._preferences[number]
            if (preference * error if preference else abs(error)) > _EXACT_SHARE * self._ranges[number].width:
                inexact.add(operand)
        for result, split, other in self._products:
            size = self._ranges[split].width * self._ranges[other].width
            if abs(values[result] - values[split] * values[other]) > _EXACT_SHARE * size:
                inexact.add(split)
        return inexact

    # The program

    def build(self) -> LinearModel:
        """Return the program at the present breakpoints."""
        model = LinearModel(self._structure)
        for node, column in model.column_of.items():
            if self._are_moderate([node]):
                model.ranges[column] = self._ranges[node]
        self._multiply_rows(model)
        shares = {
            node: _add_shares(model, node, breakpoints, node in self._ordered, node in self._integers)
            for node, breakpoints in self._breakpoints.items()
        }
        for number, term in self._functions.items():
            _enclose_function(model, number, term.data, shares[term.operands[0]])
        for product in self._products:
            _enclose_product(model, product, shares[product.split], self._ranges[product.other])
        for number, term in self._extremes.items():
            self._add_extreme(model, number, term)
        return model

    def _multiply_rows(self, model: LinearModel) -> None:
        """Add each row times each factor that has a product with all of its terms, or with all but one."""
        for row, is_equality in model.rows():
            nodes = [node for node in row if node != ONE]
            counts = Counter(factor for node in nodes for factor in self._products_by_factor.get(node, ()))
            for factor, count in counts.items():
                products = self._products_by_factor[factor]
                missing = (
                    [node for node in nodes if node not in products]
                    if count >= max(len(nodes) - 1, 2)
                    else None
                )
                if missing is None or not self._are_moderate(missing):
                    continue
                products = products | {node: self._add_envelope(model, node, factor) for node in missing}
                times_factor = total(
                    {products[node] if node != ONE else factor: weight} for node, weight in row.items()
                )
                if is_equality:
                    model.require_zero(times_factor)
                    continue
                low, high = self._ranges[factor]
                model.require_at_most_zero(difference(times_factor, scaled(row, low)))
                model.require_at_most_zero(difference(scaled(row, high), times_factor))

    def _add_envelope(self, model: LinearModel, node: int, factor: int) -> int:
        """Return a new variable within McCormick's envelope of a product that the model does not have."""
        result = model.add_variable(-math.inf, math.inf)
        whole_range = _add_shares(model, node, sorted(set(self._ranges[node])))
        _enclose_product(model, _Product(result, node, factor), whole_range, self._ranges[factor])
        return result

    def _add_extreme(self, model: LinearModel, number: int, term: Node) -> None:
        """Hold a maximum above both operands and, unless the model presses it there, down to one of them."""
        sign = 1.0 if term.operation == "max" else -1.0
        excesses = [scaled(difference({number: 1.0}, {operand: 1.0}), sign) for operand in term.operands]
        for excess in excesses:
            model.require_at_most_zero(scaled(excess, -1.0))
        if self._preferences[number] != -sign:
            first, second = (self._ranges[operand] for operand in term.operands)
            most = max(first.high - second.low, second.high - first.low)
            is_first = model.add_variable(0.0, 1.0, is_integer=True)
            model.require_at_most_zero({**excesses[0], is_first: most, ONE: -most})
            model.require_at_most_zero({**excesses[1], is_first: -most})


def _add_shares(
    model: LinearModel,
    node: int,
    breakpoints: list[float],
    is_ordered: bool = False,
    is_integer: bool = False,
) -> _Shares:
    """Add the shares of a node's segments, and if they must be `is_ordered`, the binaries between them."""
    widths = np.diff(breakpoints).tolist()
    are_binary = is_ordered and is_integer and all(width == 1 for width in widths)
    shares = [model.add_variable(0.0, 1.0, is_integer=are_binary) for _ in widths]
    model.require_zero({node: -1.0, ONE: breakpoints[0], **dict(zip(shares, widths, strict=True))})
    for earlier, later in pairwise(shares):
        if is_ordered and not are_binary:
            is_past = model.add_variable(0.0, 1.0, is_integer=True)
            model.require_at_most_zero({later: 1.0, is_past: -1.0})
            model.require_at_most_zero({is_past: 1.0, earlier: -1.0})
        else:
            model.require_at_most_zero({later: 1.0, earlier: -1.0})
    return _Shares(breakpoints, shares)


def _enclose_function(model: LinearModel, number: int, function: UnaryFunction, split: _Shares) -> None:
    """Require the term to be the secants' value, plus a weight times the height of each triangle's apex."""
    points = np.array(split.breakpoints)
    values = function.value(points)
    slopes = function.slope(points)
    row: WeightedSum = {number: -1.0, ONE: float(values[0])}
    for k, share in enumerate(split.shares):
        rise = float(values[k + 1] - values[k])
        row[share] = rise
        width = points[k + 1] - points[k]
        # The heights of the two tangents above the secant, each at the segment's far end.
        from_left = slopes[k] * width - rise
        from_right = rise - slopes[k + 1] * width
        if function.name == "abs" or not from_left * from_right > 0:
            continue
        height = 1 / (1 / from_left + 1 / from_right)
        position = float(height / from_left)  # of the apex, as a share of the segment
        weight = model.add_variable(0.0, 1.0)
        row[weight] = float(height)
        model.require_at_most_zero({weight: position, share: -1.0})
        model.require_at_most_zero({weight: 1 - position, share: 1.0, ONE: -1.0})
    model.require_zero(row)


def _enclose_product(model: LinearModel, product: _Product, split: _Shares, other_range: Interval) -> None:
    """Require ``result = low u + b_0 (v - low) + sum_k (b_k+1 - b_k) w_k``, with w_k for ``d_k (v - low)``."""
    above_low: WeightedSum = total([{product.other: 1.0}, {ONE: -other_range.low}])
    parts = [
        {product.result: -1.0},
        {product.split: other_range.low},
        scaled(above_low, split.breakpoints[0]),
    ]
    room = other_range.width
    # Both w_k and its complement d_k (high - v) fall from one segment to the next, down to zero.
    before = above_low
    complement_before = difference({ONE: room}, above_low)
    for share, width in zip(split.shares, np.diff(split.breakpoints).tolist(), strict=True):
        part = model.add_variable(0.0, room)
        complement = {share: room, part: -1.0}
        model.require_at_most_zero(difference({part: 1.0}, before))
        model.require_at_most_zero(difference(complement, complement_before))
        parts.append({part: width})
        before = {part: 1.0}
        complement_before = complement
    model.require_at_most_zero(scaled(complement_before, -1.0))
    model.require_zero(total(parts))
