"""The independent check of an answer: Pyomo's own evaluation of the model's constraints and objective."""

import dataclasses
import math
from itertools import pairwise
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr.numeric_expr import Expr_ifExpression
from pyomo.core.expr.relational_expr import EqualityExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from .._core.result import Result
from .compile.components import active_constraints, active_objective
from .compile.suffixes import ScalingFactors
from .values import temporary_values
from .violations import Violation, violation_table

# The two evaluations round differently, and a search ends right at the tolerance. So a limit counts as
# broken only beyond this many tolerances, plus this share of its own size.
_TOLERANCE_FACTOR = 2
_RELATIVE_ROUNDING = 1e-12
# The objectives differ if they do so by more than this share, or this much near zero. Large terms that cancel
# leave far more than the machine's precision.
_OBJECTIVE_ROUNDING = 1e-7
_UNDEFINED = (ValueError, ArithmeticError, TypeError)  # the last is for a complex number


def verified(
    result: Result, model: Any, variables: list[Any], tolerance: float, has_objective: bool
) -> Result:
    """Return the result itself if Pyomo confirms it, and otherwise one with what Pyomo finds."""
    if not result.feasible:
        return result
    scaling = ScalingFactors(model)
    violations = []
    with temporary_values(variables, result.x):
        for constraint in active_constraints(model):
            violations += _violations_of(constraint, tolerance, scaling.of(constraint) or 1.0)
        objective = evaluated(active_objective(model).expr) if has_objective else result.objective

    if not math.isclose(
        objective, result.objective, rel_tol=_OBJECTIVE_ROUNDING, abs_tol=_OBJECTIVE_ROUNDING
    ):
        note = f"Pyomo's own evaluation gives this objective, where the search had {result.objective:.10g}."
        is_defined = not math.isnan(objective)
        result = dataclasses.replace(
            result, objective=objective, feasible=is_defined, notes=[*result.notes, note]
        )
    if not violations:
        return result

    table = violation_table(violations)
    note = "Pyomo's own evaluation finds constraints broken that held during the search."
    return dataclasses.replace(
        result,
        feasible=False,
        max_violation=table["violation"].max(),
        violations=table,
        notes=[*result.notes, note],
    )


def evaluated(expression: Any) -> float:
    """Return an expression's value at the variables' present values; NaN if it is undefined."""
    try:
        return float(value(expression, exception=False))
    except _UNDEFINED:
        # `value` evaluates both branches of an Expr_if, though one may be undefined.
        return float(_BranchingEvaluator().walk_expression(expression))


class _BranchingEvaluator(StreamBasedExpressionVisitor):
    """Applies Pyomo's own operations, but goes on with NaN where one fails."""

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, child: Any, position: int) -> tuple[bool, Any]:
        if type(child) in native_types or not child.is_expression_type():
            return False, value(child, exception=False)
        return True, None

    def exitNode(self, expression: Any, operands: list[Any]) -> Any:
        needed = operands[:1] if isinstance(expression, Expr_ifExpression) else operands
        if any(isinstance(operand, float) and math.isnan(operand) for operand in needed):
            return math.nan
        try:
            outcome = expression._apply_operation(operands)
        except _UNDEFINED:
            return math.nan
        return math.nan if isinstance(outcome, complex) else outcome


def _violations_of(constraint: Any, tolerance: float, scale: float) -> list[Violation]:
    """Return the limits of a constraint that the variables' present values break. An undefined one is broken."""
    relation = constraint.expr
    sides = [side for side in relation.args if side is not None]
    values = [evaluated(side) for side in sides]
    violations = []
    for (_, left), (right_side, right) in pairwise(zip(sides, values, strict=True)):
        excess = abs(left - right) if isinstance(relation, EqualityExpression) else left - right
        is_right_a_number = type(right_side) in native_types or not right_side.is_potentially_variable()
        body, limit = (left, right) if is_right_a_number else (right, left)
        if not scale * excess <= _TOLERANCE_FACTOR * tolerance + _RELATIVE_ROUNDING * scale * abs(limit):
            violations.append(
                Violation(constraint.name, body, limit, math.inf if math.isnan(excess) else scale * excess)
            )
    return violations
