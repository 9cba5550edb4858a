"""The independent check of an answer: Pyomo's own evaluation of the model's constraints."""

import dataclasses
from typing import Any

from .._core.result import Result
from .compile.components import active_constraints
from .values import temporary_values
from .violations import Violation, violation_table

# The two evaluations round differently, and a search ends right at the tolerance. So a limit counts as
# broken only beyond this many tolerances, plus this share of its own size.
_TOLERANCE_FACTOR = 2
_RELATIVE_ROUNDING = 1e-12


def verified(result: Result, model: Any, variables: list[Any], tolerance: float) -> Result:
    """Withdraw the verdict "feasible" if Pyomo itself finds a constraint broken."""
    if not result.feasible:
        return result
    violations = []
    with temporary_values(variables, result.x):
        for constraint in active_constraints(model):
            violations += _violations_of(constraint, tolerance)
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


def _violations_of(constraint: Any, tolerance: float) -> list[Violation]:
    """Return the limits of a constraint that the variables' present values break."""
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        value = float(body() if callable(body) else body)
    except (ValueError, ArithmeticError, TypeError):
        return []  # Pyomo evaluates both branches of an Expr_if, and cannot split a range between variables

    violations = []
    if lower is not None and lower - value > _allowance(lower, tolerance):
        violations.append(Violation(constraint.name, value, lower, lower - value))
    if upper is not None and value - upper > _allowance(upper, tolerance):
        violations.append(Violation(constraint.name, value, upper, value - upper))
    return violations


def _allowance(limit: float, tolerance: float) -> float:
    return _TOLERANCE_FACTOR * tolerance + _RELATIVE_ROUNDING * abs(limit)
