"""One small function at many sets of arguments, such as the flows of every branch. It is differentiated once."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np

Expression = Any  # a column of casadi's SX symbols
Graph = Any  # a matrix of casadi's MX symbols, whose operations act on whole matrices
# Takes a symbol for each argument, and returns one for each result.
Formula = Callable[..., Sequence[Expression]]


class Mapped:
    """``y_k = F(u_k, c_k)`` for each element k, where the arguments u_k are symbols and the c_k are numbers.

    The rest of the program sees each y_k as new symbols, so its expressions stay small. In every vector here,
    all entries of one element come before those of the next.

    Parameters
    ----------
    formula : callable
        F. It gets the arguments, and then the constants.
    arguments : list of Expression
        A column for each argument, with an entry for each element.
    constants : list of ndarray
        Likewise.

    Attributes
    ----------
    arguments : Expression
        All the u_k.
    symbols : Expression
        All the y_k.
    results : list of Expression
        The same symbols, as a column for each result.
    """

    def __init__(self, formula: Formula, arguments: list[Expression], constants: list[Any]) -> None:
        self._count = arguments[0].numel()
        self.arguments = casadi.vec(casadi.horzcat(*arguments).T)
        self._constants = casadi.DM(np.reshape(constants, (len(constants), self._count)))

        u = casadi.SX.sym("u", len(arguments))
        c = casadi.SX.sym("c", len(constants))
        y = casadi.vertcat(*formula(*casadi.vertsplit(u), *casadi.vertsplit(c)))
        weights = casadi.SX.sym("weights", y.numel())
        hessian, gradient = casadi.hessian(casadi.dot(weights, y), u)
        self._values = _shortened("values", [u, c], [y])
        self._slopes = _shortened("slopes", [u, c], [casadi.jacobian(y, u)])
        self._curvature = _shortened("curvature", [u, c, weights], [gradient, hessian])

        by_element = casadi.SX.sym("mapped", y.numel(), self._count)
        self.symbols = casadi.vec(by_element)
        self.results: list[Expression] = casadi.horzsplit(by_element.T)

    def values(self, arguments: Graph) -> Graph:
        """Return all the y_k."""
        return casadi.vec(self._values.map(self._count)(self._by_element(arguments), self._constants))

    def jacobian(self, arguments: Graph) -> Graph:
        """Return dy/du, which has a block for each element."""
        blocks = self._slopes.map(self._count)(self._by_element(arguments), self._constants)
        return self._on_diagonal(blocks, self._slopes.sparsity_out(0))

    def weighted_derivatives(self, arguments: Graph, weights: Graph) -> "Derivatives":
        """Return the derivatives of ``weights' y`` by u."""
        function = self._curvature.map(self._count)
        gradients, blocks = function(self._by_element(arguments), self._constants, self._by_element(weights))
        return Derivatives(casadi.vec(gradients), self._on_diagonal(blocks, self._curvature.sparsity_out(1)))

    def _by_element(self, vector: Graph) -> Graph:
        return casadi.reshape(vector, -1, self._count)

    def _on_diagonal(self, side_by_side: Graph, block: Any) -> Graph:
        # Both layouts store the same entries in the same order, so nothing is moved.
        return casadi.sparsity_cast(side_by_side, casadi.kron(casadi.Sparsity.diag(self._count), block))


class Derivatives(NamedTuple):
    """The first and the second derivatives of one number."""

    gradient: Graph
    hessian: Graph


def written_out(formula: Formula, arguments: list[Expression], constants: list[Any]) -> list[Expression]:
    """Return what `Mapped.results` stand for as plain expressions, which casadi differentiates one by one."""
    count = arguments[0].numel()
    scalars = [casadi.SX.sym("scalar") for _ in [*arguments, *constants]]
    results = formula(*scalars)
    if not count:
        return [casadi.SX(0, 1) for _ in results]
    rows = [casadi.SX(column).T for column in [*arguments, *constants]]
    function = casadi.Function("formula", scalars, list(results)).map(count)
    return [casadi.densify(row.T) for row in function.call(rows)]


def _shortened(name: str, inputs: list[Expression], outputs: list[Expression]) -> Any:
    """Return a function that works out each repeated term only once."""
    return casadi.Function(name, inputs, outputs, {"cse": True})
