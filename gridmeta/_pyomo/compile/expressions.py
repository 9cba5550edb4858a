"""From Pyomo expressions to weighted sums of a graph's nodes."""

from collections.abc import Callable, Iterable
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.expr import ExternalFunctionExpression, logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from ..._core.errors import InputError
from . import as_written
from .graph import Graph
from .operations import OPERATIONS, External
from .weighted_sum import ONE, WeightedSum, constant_value, difference, scaled, total

# A longer named sum becomes one node, so that its terms are not copied into every use. A shorter one stays
# a sum, in which elimination can see the variables.
_MAX_COPIED_TERMS = 50

_COMPARISONS_AND_CALLS = (relational_expr.RelationalExpression, ExternalFunctionExpression)

# What Pyomo's walker is told of a child: whether to descend into it, and if not, its translation.
_Visit = tuple[bool, WeightedSum | None]
_Rule = Callable[[Graph, Any, list[WeightedSum]], WeightedSum]


class _UnsupportedError(Exception):
    """Says what is wrong with an expression; `Translator.translate` adds whose it is."""


class Translator(StreamBasedExpressionVisitor):
    """Translates expressions into one graph. Parameters and fixed variables become numbers.

    Parameters
    ----------
    computed : iterable of VarData
        Variables that get a node even if they are fixed, because a block computes them.

    Attributes
    ----------
    graph : Graph
    variables : dict
        The Pyomo variables met so far, by their nodes.
    """

    def __init__(self, computed: Iterable[Any] = ()) -> None:
        super().__init__()
        self.graph = Graph()
        self.variables: dict[int, Any] = {}
        # Pyomo's components cannot be keys themselves, so these go by id().
        self._variable_nodes: dict[int, int] = {}
        self._named_expressions: dict[tuple[int, bool], WeightedSum] = {}  # also by `_is_as_written`
        self._open_jumps = 0  # the functions that jump, among the expressions that the walk is inside of
        self._externals: dict[tuple[Any, ...], External] = {}
        for variable in computed:
            self.node_of(variable)

    def translate(self, expression: Any, owner: Any) -> WeightedSum:
        """Return an expression as a sum. `owner` is the component that an error names."""
        try:
            return self.walk_expression(expression)
        except _UnsupportedError as error:
            raise InputError(f"{owner.ctype.__name__} {owner.name} {error}.") from error

    def node_of(self, variable: Any) -> int:
        """Return a variable's node, which is added at first use."""
        if id(variable) not in self._variable_nodes:
            node = self.graph.add_variable()
            self._variable_nodes[id(variable)] = node
            self.variables[node] = variable
        return self._variable_nodes[id(variable)]

    @property
    def _is_as_written(self) -> bool:
        return self._open_jumps > 0

    # The hooks of Pyomo's walker

    def initializeWalker(self, expression: Any) -> _Visit:
        """Treat the root like any other child, since it may be a leaf."""
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, child: Any, position: int) -> _Visit:
        """Translate a leaf or a known named expression, or else ask to descend."""
        if type(child) in native_types or not child.is_potentially_variable():
            if isinstance(parent, ExternalFunctionExpression) and _text_of(child) is not None:
                return False, None
            return False, _number(child)
        if child.is_expression_type():
            self._open_jumps += _jumps(child)
            known = self._named_expressions.get((id(child), self._is_as_written))
            return known is None, known
        if not (child.is_variable_type() and child.is_numeric_type()):
            raise _UnsupportedError(f"uses the {type(child).__name__} {child}. Write it with Var and Param")
        if child.fixed and id(child) not in self._variable_nodes:
            return False, _number(child)
        return False, {self.node_of(child): 1.0}

    def exitNode(self, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
        """Translate an expression whose operands are translated."""
        if expression.is_named_expression_type():
            return self._remember_named(expression, operands[0])
        self._open_jumps -= _jumps(expression)
        if isinstance(expression, ExternalFunctionExpression):
            return self._external_call(expression, operands)
        rule = _rule_for(expression.__class__, self._is_as_written)
        if rule is None:
            raise _UnsupportedError(
                f"uses {expression.getname()}, which gridmeta cannot evaluate. Write it another way"
            )
        return rule(self.graph, expression, operands)

    def _remember_named(self, expression: Any, terms: WeightedSum) -> WeightedSum:
        if len(terms) > _MAX_COPIED_TERMS:
            terms = {self.graph.as_node(terms): 1.0}
        self._named_expressions[id(expression), self._is_as_written] = terms
        return terms

    def _external_call(self, call: Any, operands: list[WeightedSum]) -> WeightedSum:
        # Pyomo has no public way to the component or its Python function.
        component = call._fcn
        if not isinstance(component, PythonCallbackFunction):
            raise _UnsupportedError(
                f"calls the compiled external function {component.name}. Give a Python function"
            )
        function = component._fcn or partial(_value_without_derivatives, component._fgh)

        arguments = call.args[:-1]  # Pyomo appends the function's own number
        texts = tuple(_text_of(argument) for argument in arguments)
        numbers = [operand for operand, text in zip(operands, texts, strict=False) if text is None]

        # Calls with the same texts share an External, and so a step of the tape.
        key = (id(component), texts)
        external = self._externals.setdefault(key, External(component.name, function, texts))
        return self.graph.apply("external", *numbers, data=external)


def _jumps(expression: Any) -> bool:
    """Tell whether the last digit of an argument can change an expression's value by a whole step."""
    if isinstance(expression, numeric_expr.UnaryFunctionExpression):
        return expression.getname() in ("floor", "ceil")
    return isinstance(expression, _COMPARISONS_AND_CALLS)


# Leaves


def _number(expression: Any) -> WeightedSum:
    """Return the present value of an expression that has no free variable."""
    try:
        return {ONE: float(value(expression, exception=False))}
    except (TypeError, ValueError, ArithmeticError) as error:
        raise _UnsupportedError(f"uses {expression}, which has no numeric value. Give it one") from error


def _text_of(argument: Any) -> str | None:
    """Return an external function's argument if it is a string, bare or in a Param; otherwise None."""
    is_leaf = type(argument) in native_types or not argument.is_expression_type()
    is_variable = hasattr(argument, "fixed")
    if not is_leaf or is_variable:
        return None
    content = getattr(argument, "value", argument)
    return content if isinstance(content, str) else None


def _value_without_derivatives(fgh: Callable[..., Any], *arguments: Any) -> Any:
    """Call an external function that was given as `fgh`, which returns value, gradient and Hessian."""
    derivative_order = 0
    return fgh(list(arguments), derivative_order, None)[0]


# One rule for each kind of expression. A condition is 1 where it holds and 0 elsewhere.


def _sum(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    return total(operands)


def _negation(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    return scaled(operands[0], -1.0)


def _product(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    return reduce(graph.multiply, operands)


def _quotient(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    dividend, divisor = operands
    return graph.divide(dividend, divisor)


def _power(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    base, exponent = operands
    return graph.power(base, exponent)


def _function(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    return graph.apply(_function_name(expression), *operands)


def _function_name(expression: Any) -> str:
    name: str = expression.getname()
    if name not in OPERATIONS:
        raise _UnsupportedError(f"uses the function {name}. Give it as a Python ExternalFunction")
    return name


def _minimum(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    return reduce(partial(graph.apply, "min"), operands)


def _maximum(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    return reduce(partial(graph.apply, "max"), operands)


def _if(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    condition, then, otherwise = operands
    holds = constant_value(condition)
    if holds == 1:
        return then
    if holds == 0:
        return otherwise
    return graph.apply("if", condition, then, otherwise)


def _inequality(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    """Translate a <= b, or a <= b <= c. Each sign may be strict."""
    is_range = len(operands) == 3
    strictness = expression.strict if is_range else [expression.strict]
    comparisons = []
    for (left, right), is_strict in zip(pairwise(operands), strictness, strict=True):
        comparisons.append(graph.apply("<" if is_strict else "<=", left, right))
    return reduce(graph.multiply, comparisons)


def _equality(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    return graph.apply("==", *operands)


def _not(graph: Graph, expression: Any, operands: list[WeightedSum]) -> WeightedSum:
    return difference({ONE: 1.0}, operands[0])


_RULES: dict[type, _Rule] = {
    numeric_expr.SumExpression: _sum,
    numeric_expr.NegationExpression: _negation,
    numeric_expr.ProductExpression: _product,
    numeric_expr.DivisionExpression: _quotient,
    numeric_expr.PowExpression: _power,
    numeric_expr.UnaryFunctionExpression: _function,
    numeric_expr.MinExpression: _minimum,
    numeric_expr.MaxExpression: _maximum,
    numeric_expr.Expr_ifExpression: _if,
    relational_expr.InequalityExpression: _inequality,
    relational_expr.RangedExpression: _inequality,
    relational_expr.EqualityExpression: _equality,
    logical_expr.AndExpression: _product,
    logical_expr.OrExpression: _maximum,
    logical_expr.NotExpression: _not,
}
# These replace some of them in the arguments of a function that jumps.
_RULES_AS_WRITTEN: dict[type, _Rule] = _RULES | {
    numeric_expr.SumExpression: lambda graph, _, operands: as_written.add(graph, operands),
    numeric_expr.ProductExpression: lambda graph, _, operands: as_written.multiply(graph, *operands),
    numeric_expr.DivisionExpression: lambda graph, _, operands: graph.apply("divide", *operands),
    numeric_expr.PowExpression: lambda graph, _, operands: as_written.function(graph, "power", operands),
    numeric_expr.UnaryFunctionExpression: lambda graph, expression, operands: as_written.function(
        graph, _function_name(expression), operands
    ),
}


@cache
def _rule_for(kind: type, is_as_written: bool) -> _Rule | None:
    rules = _RULES_AS_WRITTEN if is_as_written else _RULES
    return next((rules[ancestor] for ancestor in kind.__mro__ if ancestor in rules), None)
