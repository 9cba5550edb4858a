"""The exact sparse derivatives of a program with mapped functions, put together by the chain rule."""

from typing import Any

import casadi

from .mapped import Expression, Graph, Mapped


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
        """Return an expression as a function of `x` and `p`."""
        return casadi.Function("of_z", [self._z_symbols, self._p_symbols], [expression])(self._z, self.p)

    def for_ipopt(self, objective: Expression, rows: Expression) -> dict[str, Any]:
        """Return the objective's gradient, the rows' Jacobian and the Lagrangian's Hessian, by casadi's names."""
        argument_slopes = [
            self._of_x(casadi.jacobian(each.arguments, self._x_symbols)) for each in self._mapped
        ]
        result_slopes = [
            each.jacobian(u) @ slopes
            for each, u, slopes in zip(self._mapped, self._arguments, argument_slopes, strict=True)
        ]
        z_slopes = casadi.vertcat(casadi.MX.eye(self.x.numel()), *result_slopes)

        objective_slopes = self.value(casadi.gradient(objective, self._z_symbols)).T @ z_slopes
        gradient = casadi.densify(objective_slopes.T)
        jacobian = self.value(casadi.jacobian(rows, self._z_symbols)) @ z_slopes
        return {
            "grad_f": casadi.Function("grad_f", [self.x, self.p], [self.value(objective), gradient]),
            "jac_g": casadi.Function("jac_g", [self.x, self.p], [self.value(rows), jacobian]),
            "hess_lag": self._lagrangian_hessian(objective, rows, argument_slopes, z_slopes),
        }

    def _lagrangian_hessian(
        self, objective: Expression, rows: Expression, argument_slopes: list[Graph], z_slopes: Graph
    ) -> Any:
        """Return the function for the upper triangle, with ``L = objective_weight objective + row_weights' rows``."""
        objective_weight = casadi.MX.sym("objective_weight")
        row_weights = casadi.MX.sym("row_weights", rows.numel())
        of_lagrangian = self._weighted_derivatives(casadi.vertcat(objective, rows), self._z_symbols)
        z_hessian, z_gradient = of_lagrangian(self._z, self.p, casadi.vertcat(objective_weight, row_weights))
        hessian = z_slopes.T @ (z_hessian @ z_slopes)

        first = self.x.numel()
        for each, u, slopes in zip(self._mapped, self._arguments, argument_slopes, strict=True):
            end = first + each.symbols.numel()
            by_arguments = each.weighted_derivatives(u, z_gradient[first:end])
            of_arguments = self._weighted_derivatives(each.arguments, self._x_symbols)
            argument_hessian, _ = of_arguments(self.x, self.p, by_arguments.gradient)
            hessian += slopes.T @ (by_arguments.hessian @ slopes) + argument_hessian
            first = end
        inputs = [self.x, self.p, objective_weight, row_weights]
        return casadi.Function("hess_lag", inputs, [casadi.triu(hessian)])

    def _weighted_derivatives(self, column: Expression, symbols: Expression) -> Any:
        """Return the function from the symbols, p and weights to the Hessian and gradient of ``weights' column``."""
        weights = casadi.SX.sym("weights", column.numel())
        hessian, gradient = casadi.hessian(casadi.dot(weights, column), symbols)
        return casadi.Function("weighted", [symbols, self._p_symbols, weights], [hessian, gradient])

    def _of_x(self, expression: Expression) -> Graph:
        return casadi.Function("of_x", [self._x_symbols, self._p_symbols], [expression])(self.x, self.p)
