"""Constraints as rows: weighted sums that must be zero, or at most zero."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.relational_expr import EqualityExpression

from ..._core.errors import InputError
from .compiled import Limit
from .expressions import Translator
from .intervals import Interval
from .weighted_sum import ONE, WeightedSum, constant_value, difference, scaled


class Row(NamedTuple):
    """One side of a constraint, or one bound of a computed variable."""

    excess: WeightedSum
    limit: Limit
    constraint: Any = None  # the ConstraintData that it comes from, if any
    body_sign: float = (
        1.0  # whether the excess rises or falls with what Pyomo takes for the constraint's body
    )

    @property
    def is_equality(self) -> bool:
        return self.limit.is_equality

    def times(self, factor: float) -> "Row":
        """Return the row of the constraint times its scaling factor."""
        return self._replace(excess=scaled(self.excess, factor), limit=self.limit._replace(scale=factor))


def constraint_rows(translator: Translator, constraint: Any) -> list[Row]:
    """Return a row for an equality, or one for each side of an inequality that has a finite limit."""
    relation = constraint.expr
    name = constraint.name
    written = [side for side in relation.args if side is not None]
    sides = [translator.translate(side, constraint) for side in written]
    # Pyomo's body is left - right, unless only the right side has variables. For that, fixed ones count too.
    has_variables = [is_potentially_variable(side) for side in written]
    signs = [-1.0 if right and not left else 1.0 for left, right in pairwise(has_variables)]

    is_range_of_one_value = len(sides) == 3 and sides[0] == sides[2]
    if isinstance(relation, EqualityExpression) or is_range_of_one_value:
        row = _equality(name, sides[0], sides[1], constraint)
        return [row._replace(body_sign=row.body_sign * signs[0])]

    rows = []
    for (left, right), sign in zip(pairwise(sides), signs, strict=True):
        always_holds = constant_value(left) == -math.inf or constant_value(right) == math.inf
        if not always_holds:
            rows.append(_inequality(name, left, right, constraint, sign))
    return rows


def bound_rows(variable: Any, node: int, bounds: Interval) -> list[Row]:
    """Return the rows that keep a computed variable at its fixed value, or within its bounds."""
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"Variable {variable.name} is fixed, but has no value. Give it one.")
        bounds = Interval(variable.value, variable.value)

    itself = {node: 1.0}
    if bounds.low == bounds.high:
        return [_equality(f"{variable.name} (fixed)", itself, {ONE: bounds.low})]
    rows = []
    if math.isfinite(bounds.low):
        rows.append(_inequality(f"{variable.name} (lower bound)", {ONE: bounds.low}, itself))
    if math.isfinite(bounds.high):
        rows.append(_inequality(f"{variable.name} (upper bound)", itself, {ONE: bounds.high}))
    return rows


def _inequality(
    name: str, left: WeightedSum, right: WeightedSum, constraint: Any = None, sign: float = 1.0
) -> Row:
    """Return the row of left <= right. If neither side is a number, it reads left - right <= 0."""
    left_value = constant_value(left)
    right_value = constant_value(right)
    if right_value is None and left_value is not None:
        limit = Limit(name, left_value, "lower")
    else:
        limit = Limit(name, right_value or 0.0, "upper")
    return Row(difference(left, right), limit, constraint, sign)


def _equality(name: str, left: WeightedSum, right: WeightedSum, constraint: Any = None) -> Row:
    """Return the row of left == right. If neither side is a number, it reads left - right == 0."""
    left_value = constant_value(left)
    right_value = constant_value(right)
    excess = difference(left, right)
    if right_value is None and left_value is not None:
        # The body is on the right.
        return Row(scaled(excess, -1.0), Limit(name, left_value, "equal"), constraint, -1.0)
    return Row(excess, Limit(name, right_value or 0.0, "equal"), constraint)
