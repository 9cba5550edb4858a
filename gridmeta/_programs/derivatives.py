"""The exact sparse derivatives of a program with mapped functions, put together by the chain rule."""

from typing import Any, NamedTuple

import casadi
import numpy as np

from .._core.clock import halt_if_late
from .mapped import Derivatives, Expression, Graph, Mapped


class _Link(NamedTuple):
    """A mapped function, and how its arguments follow from x."""

    mapped: Mapped
    arguments: Graph  # u
    slopes: Graph  # U
    symbolic_slopes: Expression  # U in the program's own symbols


class ChainRule:
    """Turns expressions in x, p and the mapped results y into functions of x and p alone.

    With ``y = F(u(x))`` and ``z = (x, y)``, let ``U = du/dx`` and ``Z = dz/dx = (I, F_u U)``. Then::

        dg/dx     = g_z Z
        d2L/dx2   = Z' L_zz Z  +  U' (w' F)_uu U  +  (v' u)_xx      with  w = L_y  and  v = F_u' w

    casadi differentiates g, L and u, which are nearly linear, and F for a single element. The products of sparse
    matrices are left for each evaluation, so no expression is ever written out for all the elements.

    Attributes
    ----------
    x, p : Graph
        The inputs of the functions.
    """

    def __init__(self, x: Expression, p: Expression, mapped: tuple[Mapped, ...]) -> None:
        self._mapped = mapped
        self._x_symbols = x
        self._p_symbols = p
        self._z_symbols = casadi.vertcat(x, *(each.symbols for each in mapped))
        self.x = casadi.MX.sym("x", x.numel())
        self.p = casadi.MX.sym("p", p.numel())

        self._arguments = [self._of_x(each.arguments) for each in mapped]
        results = [each.values(u) for each, u in zip(mapped, self._arguments, strict=True)]
        self._z = casadi.vertcat(self.x, *results)

    def value(self, expression: Expression) -> Graph:
        """Return a column of expressions as a function of `x` and `p`."""
        return casadi.densify(self._of_z(expression))

    def for_ipopt(self, objective: Expression, rows: Expression) -> dict[str, Any]:
        """Return the objective's gradient, the rows' Jacobian and the Lagrangian's Hessian, by casadi's names."""
        links = [self._link(each, u) for each, u in zip(self._mapped, self._arguments, strict=True)]
        result_slopes = [link.mapped.jacobian(link.arguments) @ link.slopes for link in links]
        z_slopes = casadi.vertcat(casadi.MX.eye(self.x.numel()), *result_slopes)

        objective_by_z = casadi.jacobian(objective, self._z_symbols)
        halt_if_late()
        rows_by_z = casadi.jacobian(rows, self._z_symbols)
        gradient = casadi.densify((self._of_z(objective_by_z) @ z_slopes).T)
        jacobian = self._of_z(rows_by_z) @ z_slopes

        halt_if_late()
        objective_weight = casadi.MX.sym("objective_weight")
        row_weights = casadi.MX.sym("row_weights", rows.numel())
        of_lagrangian = self._weighted_derivatives(casadi.vertcat(objective_by_z, rows_by_z), self._z_symbols)
        by_z = Derivatives(*of_lagrangian(self._z, self.p, casadi.vertcat(objective_weight, row_weights)))
        hessian = z_slopes.T @ (by_z.hessian @ z_slopes) + self._mapped_curvature(links, by_z.gradient)

        halt_if_late()
        # casadi shares the functions between solvers only under these names of its own.
        inputs = [self.x, self.p]
        return {
            "grad_f": casadi.Function("nlp_grad_f", inputs, [self.value(objective), gradient]),
            "jac_g": casadi.Function("nlp_jac_g", inputs, [self.value(rows), jacobian]),
            "hess_lag": casadi.Function(
                "nlp_hess_l", [*inputs, objective_weight, row_weights], [casadi.triu(hessian)]
            ),
        }

    def _link(self, mapped: Mapped, arguments: Graph) -> _Link:
        symbolic_slopes = casadi.jacobian(mapped.arguments, self._x_symbols)
        return _Link(mapped, arguments, self._of_x(symbolic_slopes), symbolic_slopes)

    def _mapped_curvature(self, links: list[_Link], z_gradient: Graph) -> Graph:
        """Return the Hessian's second and third term, given L_z."""
        first = self.x.numel()
        hessian = casadi.MX(first, first)
        for link in links:
            end = first + link.mapped.symbols.numel()
            by_arguments = link.mapped.weighted_derivatives(link.arguments, z_gradient[first:end])
            of_arguments = self._weighted_derivatives(link.symbolic_slopes, self._x_symbols)
            by_x = Derivatives(*of_arguments(self.x, self.p, by_arguments.gradient))
            hessian += link.slopes.T @ (by_arguments.hessian @ link.slopes) + by_x.hessian
            first = end
        return hessian

    def _weighted_derivatives(self, jacobian: Expression, symbols: Expression) -> Any:
        """Return a function from the symbols, p and weights to the `Derivatives` of a weighted sum of rows.

        `jacobian` is that of the rows by the symbols.
        """
        weights = casadi.SX.sym("weights", jacobian.size1())
        gradient = casadi.densify(jacobian.T @ weights)

        # Most symbols enter linearly. Leaving them out saves most of the search for the Hessian's pattern.
        order = 1
        by_entry = False  # but by symbol
        nonlinear = np.flatnonzero(casadi.which_depends(gradient, symbols, order, by_entry)).tolist()
        size = symbols.numel()
        hessian = casadi.SX(size, size)
        if nonlinear:
            hessian = casadi.jacobian(gradient[nonlinear], symbols[nonlinear])
            hessian.enlarge(size, size, nonlinear, nonlinear)
        return casadi.Function("weighted", [symbols, self._p_symbols, weights], [gradient, hessian])

    def _of_x(self, expression: Expression) -> Graph:
        return casadi.Function("of_x", [self._x_symbols, self._p_symbols], [expression])(self.x, self.p)

    def _of_z(self, expression: Expression) -> Graph:
        return casadi.Function("of_z", [self._z_symbols, self._p_symbols], [expression])(self._z, self.p)
