"""Proving a model convex, by the rules for composing functions. What no rule covers counts as not convex."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._core.clock import halt_if_late
from ..compile.graph import Node
from ..compile.intervals import Interval
from ..compile.ranges import Ranges
from ..compile.structure import Structure
from ..compile.tape import weight_matrix
from ..compile.weighted_sum import ONE, WeightedSum, scaled, total

# The eigenvalues of a larger block of coupled variables would take many seconds.
_LARGEST_QUADRATIC_BLOCK = 2_000
# A semidefinite matrix with a unit diagonal may show negative eigenvalues of this size per variable, from rounding.
_EIGENVALUE_ROUNDING = 1e-14


class Curvature(NamedTuple):
    """What is proved of an expression. An affine one is both."""

    is_convex: bool = False
    is_concave: bool = False

    def times(self, weight: float) -> "Curvature":
        return self if weight >= 0 else Curvature(self.is_concave, self.is_convex)


AFFINE = Curvature(True, True)
_CONVEX = Curvature(is_convex=True)
_UNKNOWN = Curvature()


class Convexity:
    """The curvature of a model's terms, over the box of its variables' ranges."""

    def __init__(self, structure: Structure, ranges: Ranges) -> None:
        self._structure = structure
        self._terms = structure.terms
        self._ranges = ranges
        self._curvatures: dict[int, Curvature] = {}
        self._affine_sums: dict[int, WeightedSum] = {}
        with np.errstate(all="ignore"):
            for number, term in self._terms.items():
                halt_if_late()
                self._curvatures[number] = self._of_term(term)

    def convex_sides(self) -> list[float] | None:
        """Return None, unless the model is convex. Then return how to read each row as a convex constraint.

        That is 1 for ``row <= 0``, -1 for ``row >= 0``, and 0 for an affine equality. An equality such as
        ``cost == f(x)`` counts as an inequality if the objective presses it to that side.
        """
        structure = self._structure
        if not self._of_sum(structure.cost).is_convex:
            return None
        cost_variables = self._variables_for_cost_alone() if structure.is_equality.any() else set()
        sides = []
        for row, is_equality in zip(structure.rows, structure.is_equality.tolist(), strict=True):
            curvature = self._of_sum(row)
            side = 1.0
            if is_equality and curvature == AFFINE:
                side = 0.0
            elif is_equality:
                variable = next((node for node in row if node in cost_variables and row[node]), None)
                if variable is None:
                    return None
                side = -math.copysign(1.0, row[variable] * structure.cost[variable])
            if not curvature.times(side).is_convex:
                return None
            sides.append(side)
        return sides

    def _variables_for_cost_alone(self) -> set[int]:
        """Return the free, continuous variables that are plain terms of the cost and of one row, and nothing else."""
        structure = self._structure
        is_free = ~structure.is_integer & np.isinf(structure.lower) & np.isinf(structure.upper)
        uses = {
            node: 0 for node in np.array(structure.variables)[is_free].tolist() if structure.cost.get(node)
        }
        for row in structure.rows:
            for node in uses.keys() & row.keys():
                uses[node] += 1
        operands = {operand for term in self._terms.values() for operand in term.operands}
        return {node for node, count in uses.items() if count == 1 and node not in operands}

    def _of(self, node: int) -> Curvature:
        return self._curvatures.get(node, AFFINE)

    def _of_term(self, term: Node) -> Curvature:
        operands = [self._of(operand) for operand in term.operands]
        match term.operation:
            case "sum":
                return self._of_sum(_as_sum(term))
            case "unary":
                return _CONVEX if self._is_norm_or_softmax(term) else self._of_function(term)
            case "max":
                return Curvature(is_convex=all(operand.is_convex for operand in operands))
            case "min":
                return Curvature(is_concave=all(operand.is_concave for operand in operands))
            case "multiply" if self._is_entropy(*term.operands) or self._is_entropy(*term.operands[::-1]):
                return _CONVEX
            case "divide" if self._is_square_over_positive(*term.operands):
                return _CONVEX
        return _UNKNOWN

    def _of_function(self, term: Node) -> Curvature:
        function = term.data
        inner = self._of(term.operands[0])
        whole_range = self._ranges[term.operands[0]]
        defined = whole_range.within(function.domain)
        # The points at which the function is defined must form a convex set too.
        is_cut_below = defined.low > whole_range.low
        is_cut_above = defined.high < whole_range.high
        if (is_cut_below and not inner.is_concave) or (is_cut_above and not inner.is_convex):
            return _UNKNOWN
        if not defined.width > 0:
            return _UNKNOWN

        shape = function.shape(*defined)
        is_affine = inner == AFFINE
        keeps_convex = is_affine or (shape.rises and inner.is_convex) or (shape.falls and inner.is_concave)
        keeps_concave = is_affine or (shape.rises and inner.is_concave) or (shape.falls and inner.is_convex)
        return Curvature(shape.is_convex and keeps_convex, shape.is_concave and keeps_concave)

    # Convex functions that the rules for composing do not find

    def _is_square_of_affine(self, node: int) -> bool:
        term = self._terms.get(node)
        is_square = term is not None and term.operation == "unary" and term.data.exponent == 2
        return is_square and term is not None and self._of(term.operands[0]) == AFFINE

    def _is_exp_of_convex(self, node: int) -> bool:
        term = self._terms.get(node)
        if term is None or term.operation != "unary" or term.data.name != "exp":
            return False
        inner = self._of(term.operands[0])
        return inner == AFFINE or (inner.is_convex and term.data.slope(0.0) > 0)

    def _is_norm_or_softmax(self, term: Node) -> bool:
        """Tell whether a function is the root of a sum of squares, or the logarithm of a sum of exponentials."""
        if term.data.exponent == 0.5:
            is_part = self._is_square_of_affine
        elif term.data.name in ("log", "log10"):
            is_part = self._is_exp_of_convex
        else:
            return False
        inner = self._terms.get(term.operands[0])
        if inner is None or inner.operation != "sum":
            return False
        return all(weight >= 0 and (node == ONE or is_part(node)) for node, weight in _as_sum(inner).items())

    def _is_entropy(self, argument: int, other: int) -> bool:
        """Tell whether a product is ``u log(u)`` of an affine u."""
        term = self._terms.get(other)
        is_logarithm = term is not None and term.operation == "unary" and term.data.name in ("log", "log10")
        return (
            is_logarithm
            and term is not None
            and term.operands == (argument,)
            and self._of(argument) == AFFINE
        )

    def _is_square_over_positive(self, dividend: int, divisor: int) -> bool:
        is_positive = self._ranges[divisor].low >= 0
        return is_positive and self._of(divisor).is_concave and self._is_square_of_affine(dividend)

    # Sums

    def _of_sum(self, terms: WeightedSum) -> Curvature:
        nonlinear = {node: weight for node, weight in terms.items() if self._of(node) != AFFINE}
        by_terms = self._of_each(nonlinear)
        if by_terms != _UNKNOWN:
            return by_terms
        # Quadratic terms may be convex together, though some are not.
        quadratic = {node: weight for node, weight in nonlinear.items() if self._is_quadratic(node)}
        rest = self._of_each({node: weight for node, weight in nonlinear.items() if node not in quadratic})
        if not quadratic or rest == _UNKNOWN:
            return _UNKNOWN
        hessian = self._hessian(quadratic)
        # Terms that cancel are called convex alone, because AFFINE promises a plain sum of variables.
        if rest.is_convex and _is_semidefinite(hessian):
            return _CONVEX
        return Curvature(is_concave=rest.is_concave and _is_semidefinite(-hessian))

    def _of_each(self, terms: WeightedSum) -> Curvature:
        curvatures = {self._of(node).times(weight) for node, weight in terms.items()}
        return Curvature(
            all(each.is_convex for each in curvatures), all(each.is_concave for each in curvatures)
        )

    def _is_quadratic(self, node: int) -> bool:
        term = self._terms[node]
        if term.operation == "multiply":
            return all(self._of(operand) == AFFINE for operand in term.operands)
        return self._is_square_of_affine(node)

    def _hessian(self, quadratic: WeightedSum) -> sparse.csr_array:
        """Return the second derivatives of a sum of products of affine factors."""
        column_of = {ONE: 0} | {node: 1 + position for node, position in self._structure.position_of.items()}
        sides = []
        for side in (0, -1):
            factors = [self._affine_sum(self._terms[node].operands[side]) for node in quadratic]
            sides.append(weight_matrix(factors, [factor.values() for factor in factors], column_of)[:, 1:])
        left, right = sides
        half = left.T @ sparse.diags_array(list(quadratic.values())) @ right
        return sparse.csr_array(half + half.T)

    def _affine_sum(self, node: int) -> WeightedSum:
        """Return an affine node as a sum of variables."""
        if node not in self._terms:
            return {node: 1.0}
        if node not in self._affine_sums:
            for number in self._structure.terms_of({node: 1.0}):
                parts = _as_sum(self._terms[number]).items()
                self._affine_sums[number] = total(
                    scaled(self._affine_sums.get(operand, {operand: 1.0}), weight)
                    for operand, weight in parts
                )
        return self._affine_sums[node]


def _as_sum(term: Node) -> WeightedSum:
    return total({operand: weight} for operand, weight in zip(term.operands, term.data, strict=True))


def _is_semidefinite(matrix: sparse.csr_array) -> bool:
    """Tell whether a symmetric matrix has no negative eigenvalue."""
    matrix.eliminate_zeros()
    diagonal = matrix.diagonal()
    is_used = np.diff(matrix.indptr) > 0
    if not (diagonal[is_used] > 0).all():
        return False
    to_unit = sparse.diags_array(1 / np.sqrt(diagonal[is_used]))
    unit = sparse.csr_array(to_unit @ matrix[is_used][:, is_used] @ to_unit)

    # A row whose other entries add up to no more than its diagonal one cannot give a negative eigenvalue.
    is_doubtful = abs(matrix[is_used]).sum(axis=1) > 2 * diagonal[is_used]
    _, block_of = connected_components(unit, directed=False)
    for block in np.unique(block_of[is_doubtful]):
        members = np.flatnonzero(block_of == block)
        if len(members) > _LARGEST_QUADRATIC_BLOCK:
            return False
        if np.linalg.eigvalsh(unit[members][:, members].toarray())[0] < -_EIGENVALUE_ROUNDING * len(members):
            return False
    return True


def box_ranges(structure: Structure) -> Ranges:
    """Return the ranges that follow from the bounds, and from the rows that are bounds on one variable."""
    ranges = Ranges(structure)
    for row, is_equality in zip(structure.rows, structure.is_equality.tolist(), strict=True):
        nodes = row.keys() - {ONE} if len(row) <= 2 else set()
        if len(nodes) == 1 and nodes.isdisjoint(structure.terms):
            ranges.require(row, Interval(0.0 if is_equality else -math.inf, 0.0))
    ranges.spread_forward()
    return ranges
