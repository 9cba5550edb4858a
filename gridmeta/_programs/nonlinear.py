"""Smooth nonlinear programs, written in casadi's symbols and in named blocks of variables, parameters and rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.arrays import Bool, Float, Int
from .._core.clock import halt_if_late
from .blocks import Blocks
from .derivatives import ChainRule
from .mapped import Expression as Expression
from .mapped import Formula, Mapped, written_out

# Says what each row of a block stands for. It is a function because naming many rows is slow, and seldom needed.
Labels = Callable[[], list[str]]

# Fewer elements are written out, which is quicker to evaluate. With many more, differentiating each takes longer
# than that saves.
_LEAST_MAPPED = 50


class Bounds(NamedTuple):
    """``low <= x <= high`` and ``row_low <= g <= row_high``."""

    low: Float
    high: Float
    row_low: Float
    row_high: Float

    def copy(self) -> "Bounds":
        """Return bounds that may be changed for one solve."""
        return Bounds._make(bound.copy() for bound in self)


class _Block(NamedTuple):
    name: str
    expression: Expression
    low: Float
    high: Float
    labels: Labels | None = None


@dataclass(frozen=True)
class NonlinearProgram:
    """Minimise ``objective(x, p)`` over x, with x and the rows ``g(x, p)`` within their bounds.

    The parameters p and the bounds may differ from solve to solve, without new derivatives.
    `variables`, `parameters` and `rows` find a block's positions in x, p and g by its name, so
    ``solution.row_duals[program.rows["balance"]]`` are the duals of the block "balance".

    The expressions may hold the results of `mapped` functions besides x and p, so evaluate them by `evaluator`.
    """

    x: Expression
    p: Expression
    g: Expression
    objective: Expression
    bounds: Bounds
    variables: Blocks
    parameters: Blocks
    rows: Blocks
    mapped: tuple[Mapped, ...]
    _row_blocks: tuple[_Block, ...]

    @cached_property
    def chain_rule(self) -> ChainRule:
        """Gives the values and the derivatives of this program's expressions."""
        return ChainRule(self.x, self.p, self.mapped)

    def point(self, values: Mapping[str, ArrayLike]) -> Float:
        """Return an x with these values in the named blocks, and zero in the others."""
        return _assembled(self.variables, values)

    def parameter_values(self, values: Mapping[str, ArrayLike]) -> Float:
        """Return the p with these values in the named blocks, of which none may be left out."""
        missing = [name for name in self.parameters.names if name not in values]
        if missing:
            raise ValueError(f"The parameters {missing} have no values.")
        return _assembled(self.parameters, values)

    def row_labels(self, name: str) -> list[str]:
        """Return what each row of this name stands for; its number within its block, if that has no labels."""
        if name not in self.rows:
            raise KeyError(name)
        labels: list[str] = []
        for block in self._row_blocks:
            if block.name == name:
                labels += block.labels() if block.labels else map(str, range(len(block.low)))
        return labels

    def evaluator(self, expressions: Mapping[str, Expression]) -> Callable[[Float, Float], dict[str, Float]]:
        """Return a function from x and p to the values of the expressions, by the same names."""
        chain_rule = self.chain_rule
        outputs = [chain_rule.value(casadi.SX(expression)) for expression in expressions.values()]
        function = casadi.Function("evaluator", [chain_rule.x, chain_rule.p], outputs)

        def evaluate(x: Float, p: Float) -> dict[str, Float]:
            values = function.call([x, p])
            return {name: value.full().ravel() for name, value in zip(expressions, values, strict=True)}

        return evaluate


class NonlinearBuilder:
    """Collects a nonlinear program. Several blocks may share a name, and then count as one."""

    def __init__(self) -> None:
        self._variables: list[_Block] = []
        self._parameters: list[_Block] = []
        self._rows: list[_Block] = []
        self._mapped: list[Mapped] = []
        self._varying_results: list[Expression] = []  # the mapped results that some variable can change

    def add_variables(
        self, name: str, count: int, *, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> Expression:
        """Add a column of variables, and return their symbols."""
        symbols = casadi.SX.sym(name, count)
        self._variables.append(_block(name, symbols, low, high))
        return symbols

    def add_parameters(self, name: str, count: int) -> Expression:
        """Add a column of numbers that each solve gives anew, and return their symbols."""
        symbols = casadi.SX.sym(name, count)
        self._parameters.append(_block(name, symbols, -np.inf, np.inf))
        return symbols

    def add_rows(
        self,
        name: str,
        expression: Expression,
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        labels: Labels | None = None,
    ) -> None:
        """Require ``low <= expression <= high`` of each entry of a column."""
        halt_if_late()
        self._rows.append(_block(name, expression, low, high)._replace(labels=labels))

    def add_mapped(
        self, formula: Formula, arguments: list[Expression], constants: list[Float] | None = None
    ) -> list[Expression]:
        """Apply one formula to many elements, and return a column for each of its results.

        This gives the same as ``formula(*arguments, *constants)`` entry by entry, but the formula is
        differentiated only once. Each argument and each constant is a column with an entry for each element.
        """
        halt_if_late()
        constants = constants or []
        if arguments[0].numel() < _LEAST_MAPPED:
            return written_out(formula, arguments, constants)
        earlier_results = stack([each.symbols for each in self._mapped])
        if casadi.depends_on(stack(arguments), earlier_results):  # the chain rule has only one level
            return written_out(formula, arguments, constants)
        mapped = Mapped(formula, arguments, constants)
        self._mapped.append(mapped)

        by_element = self.depends_on_variables(mapped.arguments).reshape(-1, len(arguments))
        varying = np.flatnonzero(by_element.any(axis=1)).tolist()
        if varying:
            self._varying_results += [casadi.vec(result[varying]) for result in mapped.results]
        return mapped.results

    def depends_on_variables(self, expression: Expression) -> Bool:
        """Return whether any variable can change each entry of a column."""
        order = 1  # any dependence, and not only a nonlinear one
        by_entry = True
        varying = stack([_joined(self._variables), *self._varying_results])
        return np.array(casadi.which_depends(expression, varying, order, by_entry), dtype=bool)

    def build(self, objective: Expression) -> NonlinearProgram:
        """Return the program that minimises this expression."""
        low, high = _joined_bounds(self._variables)
        row_low, row_high = _joined_bounds(self._rows)
        return NonlinearProgram(
            x=_joined(self._variables),
            p=_joined(self._parameters),
            g=_joined(self._rows),
            objective=casadi.densify(casadi.SX(objective)),
            bounds=Bounds(low, high, row_low, row_high),
            variables=_positions(self._variables),
            parameters=_positions(self._parameters),
            rows=_positions(self._rows),
            mapped=tuple(self._mapped),
            _row_blocks=tuple(self._rows),
        )


def stack(parts: list[Expression]) -> Expression:
    """Return columns of symbols or numbers, one below the other, as one dense column."""
    columns = [part if isinstance(part, casadi.SX) else casadi.SX(part) for part in parts]
    return casadi.densify(casadi.vcat(columns or [casadi.SX(0, 1)]))


def take(column: Expression, positions: Int) -> Expression:
    """Return some entries of a column, as a column."""
    if not len(positions):
        return casadi.SX(0, 1)
    return casadi.vec(column[positions.tolist()])  # indexing a single entry would give a row


def times(matrix: sparse.csr_array, column: Expression) -> Expression:
    """Return the product of a sparse matrix of numbers and a column of symbols."""
    matrix.sum_duplicates()  # which also sorts each row, as casadi needs
    # Handing casadi the empty columns would take longer than the product.
    used, columns = np.unique(matrix.indices, return_inverse=True)
    # casadi stores by column, so these rows describe the transpose.
    pattern = casadi.Sparsity(len(used), matrix.shape[0], matrix.indptr.tolist(), columns.tolist())
    numbers = casadi.DM(pattern, matrix.data.tolist()).T
    return casadi.densify(casadi.mtimes(numbers, take(column, used)))


def _block(name: str, expression: Expression, low: ArrayLike, high: ArrayLike) -> _Block:
    count = expression.numel()
    return _Block(name, expression, np.full(count, low, dtype=float), np.full(count, high, dtype=float))


def _joined(blocks: list[_Block]) -> Expression:
    return stack([block.expression for block in blocks])


def _joined_bounds(blocks: list[_Block]) -> tuple[Float, Float]:
    low = np.concatenate([np.empty(0), *(block.low for block in blocks)])
    high = np.concatenate([np.empty(0), *(block.high for block in blocks)])
    return low, high


def _positions(blocks: list[_Block]) -> Blocks:
    positions = Blocks()
    for block in blocks:
        positions.add(block.name, len(block.low))
    return positions


def _assembled(blocks: Blocks, values: Mapping[str, ArrayLike]) -> Float:
    vector = np.zeros(blocks.size)
    for name, block_values in values.items():
        vector[blocks[name]] = block_values
    return vector
