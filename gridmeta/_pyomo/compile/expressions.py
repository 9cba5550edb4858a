"""From Pyomo expressions to forms in a graph."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core import expr as pyomo_expr
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from ..._core.errors import InputError
from .graph import ONE, Form, Graph, constant, difference, scaled, total
from .operations import OPERATIONS, External

# A longer named sum becomes one node, so that its terms are not copied into every use.
_MAX_COPIED_TERMS = 50


class Unsupported(Exception):
    """Says what is wrong with an expression; the caller adds whose it is."""


class Translator(StreamBasedExpressionVisitor):
    """Parameters and fixed variables become numbers, but the variables in `computed` never do."""

    def __init__(self, computed: Iterable[Any] = ()) -> None:
        super().__init__()
        self.graph = Graph()
        self.variables: dict[int, Any] = {}  # by node
        self._nodes: dict[int, int] = {}  # by the id of a variable
        self._named: dict[int, Form] = {}
        self._externals: dict[tuple[Any, ...], External] = {}
        for variable in computed:
            self.node_of(variable)

    def form(self, expression: Any, owner: Any) -> Form:
        try:
            return self.walk_expression(expression)
        except Unsupported as error:
            raise InputError(f"{owner.ctype.__name__} {owner.name} {error}.") from error

    def node_of(self, variable: Any) -> int:
        if id(variable) not in self._nodes:
            node = self._nodes[id(variable)] = self.graph.variable()
            self.variables[node] = variable
        return self._nodes[id(variable)]

    def initializeWalker(self, expression: Any) -> tuple[bool, Form | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, child: Any, position: int) -> tuple[bool, Form | None]:
        if type(child) in native_types or not child.is_potentially_variable():
            is_text = isinstance(parent, pyomo_expr.ExternalFunctionExpression) and _text(child) is not None
            return False, None if is_text else _number(child)
        if child.is_expression_type():
            known = self._named.get(id(child))
            return known is None, known
        if not (child.is_variable_type() and child.is_numeric_type()):
            raise Unsupported(f"uses the {type(child).__name__} {child}. Write it with Var and Param")
        if child.fixed and id(child) not in self._nodes:
            return False, _number(child)
        return False, {self.node_of(child): 1.0}

    def exitNode(self, node: Any, forms: list[Form]) -> Form:
        if node.is_named_expression_type():
            form = forms[0] if len(forms[0]) <= _MAX_COPIED_TERMS else {self.graph.node(forms[0]): 1.0}
            self._named[id(node)] = form
            return form
        if isinstance(node, pyomo_expr.ExternalFunctionExpression):
            return self._external(node, forms)
        for kind in type(node).__mro__:
            if kind in _RULES:
                return _RULES[kind](self.graph, node, forms)
        raise Unsupported(f"uses {node.getname()}, which gridmeta cannot evaluate. Write it another way")

    def _external(self, node: Any, forms: list[Form]) -> Form:
        function = node._fcn
        if not isinstance(function, PythonCallbackFunction):
            raise Unsupported(f"calls the compiled external function {function.name}. Give a Python function")
        texts = tuple(map(_text, node.args[:-1]))  # Pyomo appends the function's number
        call = function._fcn or partial(_value_only, function._fgh)
        external = self._externals.setdefault((id(function), texts), External(function.name, call, texts))
        numbers = [form for form, text in zip(forms, texts, strict=False) if text is None]
        return self.graph.apply("external", *numbers, data=external)


def _value_only(fgh: Callable[..., Any], *arguments: Any) -> Any:
    return fgh(list(arguments), 0, None)[0]


def _text(argument: Any) -> str | None:
    is_leaf = type(argument) in native_types or not argument.is_expression_type()
    content = getattr(argument, "value", argument) if is_leaf and not hasattr(argument, "fixed") else None
    return content if isinstance(content, str) else None


def _number(expression: Any) -> Form:
    try:
        return {ONE: float(value(expression, exception=False))}
    except (TypeError, ValueError, ArithmeticError) as error:
        raise Unsupported(f"uses {expression}, which has no numeric value. Give it one") from error


def _function(graph: Graph, node: Any, forms: list[Form]) -> Form:
    if node.getname() not in OPERATIONS:
        raise Unsupported(f"uses the function {node.getname()}. Give it as a Python ExternalFunction")
    return graph.apply(node.getname(), *forms)


def _if(graph: Graph, node: Any, forms: list[Form]) -> Form:
    holds = constant(forms[0])
    return forms[1 if holds else 2] if holds in (0, 1) else graph.apply("if", *forms)


def _chain(graph: Graph, node: Any, forms: list[Form]) -> Form:
    """Translate a <= b, or a <= b <= c, into 1 where it holds and 0 elsewhere."""
    strict = node.strict if len(forms) == 3 else [node.strict]
    links = [graph.apply("<" if sharp else "<=", *forms[i : i + 2]) for i, sharp in enumerate(strict)]
    return reduce(graph.multiply, links)


_RULES: dict[type, Callable[[Graph, Any, list[Form]], Form]] = {
    numeric_expr.SumExpression: lambda graph, node, forms: total(forms),
    numeric_expr.NegationExpression: lambda graph, node, forms: scaled(forms[0], -1.0),
    numeric_expr.ProductExpression: lambda graph, node, forms: graph.multiply(*forms),
    numeric_expr.DivisionExpression: lambda graph, node, forms: graph.divide(*forms),
    numeric_expr.PowExpression: lambda graph, node, forms: graph.power(*forms),
    numeric_expr.UnaryFunctionExpression: _function,
    numeric_expr.MinExpression: lambda graph, node, forms: reduce(partial(graph.apply, "min"), forms),
    numeric_expr.MaxExpression: lambda graph, node, forms: reduce(partial(graph.apply, "max"), forms),
    numeric_expr.Expr_ifExpression: _if,
    relational_expr.InequalityExpression: _chain,
    relational_expr.RangedExpression: _chain,
    relational_expr.EqualityExpression: lambda graph, node, forms: graph.apply("==", *forms),
    logical_expr.AndExpression: lambda graph, node, forms: reduce(graph.multiply, forms),
    logical_expr.OrExpression: lambda graph, node, forms: reduce(partial(graph.apply, "max"), forms),
    logical_expr.NotExpression: lambda graph, node, forms: difference({ONE: 1.0}, forms[0]),
}
