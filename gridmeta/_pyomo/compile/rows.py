"""Constraints as rows: weighted sums that must be zero, or at most zero."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

from pyomo.core.expr.relational_expr import EqualityExpression

from ..._core.errors import InputError
from .bounds import Bounds
from .compiled import Limit
from .expressions import Translator
from .weighted_sum import ONE, WeightedSum, constant_value, difference, scaled


class Row(NamedTuple):
    """One side of a constraint, or one bound of a computed variable."""

    excess: WeightedSum
    limit: Limit
    constraint: Any = None  # the ConstraintData that it comes from, if any

    @property
    def is_equality(self) -> bool:
        return self.limit.is_equality


def constraint_rows(translator: Translator, constraint: Any) -> list[Row]:
    """Return a row for an equality, or one for each side of an inequality that has a finite limit."""
    relation = constraint.expr
    name = constraint.name
    sides = [translator.translate(side, constraint) for side in relation.args if side is not None]

    is_range_of_one_value = len(sides) == 3 and sides[0] == sides[2]
    if isinstance(relation, EqualityExpression) or is_range_of_one_value:
        return [_equality(name, sides[0], sides[1], constraint)]

    rows = []
    for left, right in pairwise(sides):
        always_holds = constant_value(left) == -math.inf or constant_value(right) == math.inf
        if not always_holds:
            rows.append(_inequality(name, left, right, constraint))
    return rows


def bound_rows(variable: Any, node: int, bounds: Bounds) -> list[Row]:
    """Return the rows that keep a computed variable at its fixed value, or within its bounds."""
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"Variable {variable.name} is fixed, but has no value. Give it one.")
        bounds = Bounds(variable.value, variable.value)

    itself = {node: 1.0}
    if bounds.lower == bounds.upper:
        return [_equality(f"{variable.name} (fixed)", itself, {ONE: bounds.lower})]
    rows = []
    if math.isfinite(bounds.lower):
        rows.append(_inequality(f"{variable.name} (lower bound)", {ONE: bounds.lower}, itself))
    if math.isfinite(bounds.upper):
        rows.append(_inequality(f"{variable.name} (upper bound)", itself, {ONE: bounds.upper}))
    return rows


def _inequality(name: str, left: WeightedSum, right: WeightedSum, constraint: Any = None) -> Row:
    """Return the row of left <= right. If neither side is a number, it reads left - right <= 0."""
    left_value = constant_value(left)
    right_value = constant_value(right)
    if right_value is None and left_value is not None:
        limit = Limit(name, left_value, "lower")
    else:
        limit = Limit(name, right_value or 0.0, "upper")
    return Row(difference(left, right), limit, constraint)


def _equality(name: str, left: WeightedSum, right: WeightedSum, constraint: Any = None) -> Row:
    """Return the row of left == right. If neither side is a number, it reads left - right == 0."""
    left_value = constant_value(left)
    right_value = constant_value(right)
    excess = difference(left, right)
    if right_value is None and left_value is not None:
        # The body is on the right.
        return Row(scaled(excess, -1.0), Limit(name, left_value, "equal"), constraint)
    return Row(excess, Limit(name, right_value or 0.0, "equal"), constraint)
