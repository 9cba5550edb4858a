"""Random Pyomo expressions, and their values by Pyomo itself."""

import math

import pyomo.environ as pyo
from hypothesis import strategies as st
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

FUNCTIONS = "sin cos tan exp log log10 sqrt asin acos atan sinh cosh tanh asinh acosh atanh"
UNARY = {name: getattr(pyo, name) for name in FUNCTIONS.split()} | {
    "abs": abs,
    "floor": pyo.floor,
    "ceil": pyo.ceil,
    "negate": lambda a: -a,
    "scale": lambda a: 2.5 * a / 3 + 1,
    **{f"power {k}": lambda a, k=k: a**k for k in (2, 3, 7, -2, 0.5, 1.5)},
}
BINARY = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "min": lambda a, b: MinExpression((a, b)),
    "max": lambda a, b: MaxExpression((a, b)),
    "if": lambda a, b: pyo.Expr_if(a <= b, 2 * a, b),
    "if between": lambda a, b: pyo.Expr_if(pyo.inequality(-0.5, a, 1, strict=True), a, b),
    "if equal": lambda a, b: pyo.Expr_if(pyo.floor(a) == 0, a, b),
}


def trees(unary, binary, max_leaves=6):
    """Nested tuples of an operation's name and its operands, down to the numbers of five leaves."""
    return st.recursive(
        st.integers(0, 4),
        lambda tree: st.tuples(st.sampled_from(unary), tree) | st.tuples(st.sampled_from(binary), tree, tree),
        max_leaves=max_leaves,
    )


TREES = trees(list(UNARY), list(BINARY))
CONTINUOUS_TREES = trees(
    [name for name in UNARY if name not in ("floor", "ceil")], [name for name in BINARY if "if" not in name]
)


def build(tree, leaves):
    if isinstance(tree, int):
        return leaves[tree]
    return (UNARY if len(tree) == 2 else BINARY)[tree[0]](*(build(part, leaves) for part in tree[1:]))


def reference(expression, variables, point):
    for variable, value in zip(variables, point.tolist(), strict=True):
        variable.value = value
    try:
        return float(pyo.value(expression, exception=False))
    except (ValueError, ArithmeticError, TypeError):
        return math.nan
