"""A linear program with many copies of one small nonlinear program, such as a network in each time step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from .._core.arrays import Float, Int
from .linear import LinearProgram
from .mapped import Graph
from .nonlinear import Bounds


class PartFunctions(NamedTuple):
    """The casadi functions of a nonlinear program that Ipopt calls."""

    rows: Any  # (x, p) to g
    jacobian: Any  # (x, p) to g and dg/dx
    hessian: Any  # (x, p, the objective's weight, the rows' weights) to the upper triangle


@dataclass(frozen=True)
class RepeatedProgram:
    """Minimise ``cost @ x + curvature @ x**2`` within the linear rows, and ``g(x[positions[k]], p[k])`` for each k.

    The part g is differentiated only once, so building this takes time in proportion to the copies.
    The linear rows come first, and then those of each copy.

    Attributes
    ----------
    linear : LinearProgram
        It has all the variables. Their integrality is ignored.
    curvature : ndarray of shape (variables,)
    part : PartFunctions
    part_bounds : Bounds
        Only those of the rows are used.
    positions : ndarray of int, shape (copies, variables of the part)
    part_parameters : ndarray of shape (copies, parameters of the part)
    """

    linear: LinearProgram
    curvature: Float
    part: PartFunctions
    part_bounds: Bounds
    positions: Int
    part_parameters: Float

    @property
    def bounds(self) -> Bounds:
        copies = len(self.positions)
        return Bounds(
            self.linear.low,
            self.linear.high,
            row_low=np.append(self.linear.row_low, np.tile(self.part_bounds.row_low, copies)),
            row_high=np.append(self.linear.row_high, np.tile(self.part_bounds.row_high, copies)),
        )

    def parameter_values(self, _: Mapping[str, Float]) -> Float:
        """Return the p of all copies, which has no named blocks."""
        return self.part_parameters.ravel()

    def for_ipopt(self) -> tuple[dict[str, Graph], dict[str, Any]]:
        """Return the program and its derivatives, by casadi's names. Its parameters are `part_parameters`."""
        copies, part_size = self.positions.shape
        x = casadi.MX.sym("x", len(self.curvature))
        p = casadi.MX.sym("p", self.part_parameters.size)
        chosen = (np.ones(self.positions.size), (np.arange(self.positions.size), self.positions.ravel()))
        selection = _constant(sparse.csc_array(chosen, shape=(self.positions.size, len(self.curvature))))
        matrix = _constant(self.linear.matrix)
        arguments = [casadi.reshape(selection @ x, part_size, copies), casadi.reshape(p, -1, copies)]

        objective = casadi.dot(casadi.DM(self.linear.cost) + casadi.DM(self.curvature) * x, x)
        gradient = casadi.DM(self.linear.cost) + 2 * casadi.DM(self.curvature) * x
        rows = casadi.densify(casadi.vertcat(matrix @ x, casadi.vec(self.part.rows.map(copies)(*arguments))))
        part_rows, blocks = self.part.jacobian.map(copies)(*arguments)
        jacobian = casadi.vertcat(
            matrix, _on_diagonal(blocks, self.part.jacobian.sparsity_out(1)) @ selection
        )

        objective_weight = casadi.MX.sym("objective_weight")
        row_weights = casadi.MX.sym("row_weights", rows.numel())
        part_weights = casadi.reshape(row_weights[matrix.size1() :], -1, copies)
        blocks = self.part.hessian.map(copies)(*arguments, 0.0, part_weights)
        upper = selection.T @ (_on_diagonal(blocks, self.part.hessian.sparsity_out(0)) @ selection)
        # The selection may put an entry below the diagonal.
        hessian = casadi.triu(upper) + casadi.tril(upper, False).T
        hessian += objective_weight * _constant(sparse.diags_array(2 * self.curvature))

        rows_again = casadi.densify(casadi.vertcat(matrix @ x, casadi.vec(part_rows)))
        return {"x": x, "p": p, "f": objective, "g": rows}, {
            "grad_f": casadi.Function("nlp_grad_f", [x, p], [objective, gradient]),
            "jac_g": casadi.Function("nlp_jac_g", [x, p], [rows_again, jacobian]),
            "hess_lag": casadi.Function("nlp_hess_l", [x, p, objective_weight, row_weights], [hessian]),
        }


def _constant(matrix: Any) -> Any:
    by_column = sparse.csc_array(matrix)
    by_column.eliminate_zeros()
    by_column.sort_indices()
    pattern = casadi.Sparsity(*by_column.shape, by_column.indptr.tolist(), by_column.indices.tolist())
    return casadi.DM(pattern, by_column.data.tolist())


def _on_diagonal(side_by_side: Graph, block: Any) -> Graph:
    copies = side_by_side.size2() // block.size2()
    return casadi.sparsity_cast(side_by_side, casadi.kron(casadi.Sparsity.diag(copies), block))
