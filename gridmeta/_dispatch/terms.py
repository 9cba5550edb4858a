"""The named terms of a dispatch's objective, written once for populations, for casadi and for Pyomo."""

from typing import Any, Protocol

import numpy as np

from .._core.arrays import Float
from .._grid.operation.controls import Controls
from .._grid.operation.costs import CostCurve, Power
from .._grid.operation.emission import EmissionCurve
from .._grid.operation.set_points import INJECTION_SIGN


class Algebra(Protocol):
    """The operations on a vector that the objective needs, besides element-wise arithmetic."""

    def entry(self, vector: Any, position: int) -> Any: ...
    def total(self, vector: Any) -> Any: ...
    def dot(self, vector: Any, weights: Float) -> Any: ...
    def abs(self, x: Any) -> Any: ...
    def sin(self, x: Any) -> Any: ...
    def exp(self, x: Any) -> Any: ...
    def where(self, condition: Any, chosen: Any, otherwise: Any) -> Any: ...


class _Populations:
    """A vector is an array of shape (n, entries), and a number one of shape (n,)."""

    abs = staticmethod(np.abs)
    sin = staticmethod(np.sin)
    exp = staticmethod(np.exp)

    def where(self, condition: Any, chosen: Float, otherwise: Float) -> Float:
        return np.where(condition, chosen, otherwise)

    def entry(self, vector: Float, position: int) -> Float:
        return vector[:, position]

    def total(self, vector: Float) -> Float:
        return vector.sum(axis=1)

    def dot(self, vector: Float, weights: Float) -> Float:
        return vector @ weights


POPULATIONS: Algebra = _Populations()


def voltage_deviation(deviations_pu: Any, algebra: Algebra) -> Any:
    """Return the sum of |vm - 1|, given vm - 1."""
    return algebra.total(algebra.abs(deviations_pu))


class TotalCost:
    """The sum of the cost curves of a vector of powers, per hour.

    ``sum_i constant_i + linear_i p_i + quadratic_i p_i^2 + valve_i(p_i) + piecewise_i(p_i) + fuels_i(p_i)``

    The polynomials are summed as two products of vectors, since a population would be slow curve by curve.
    """

    def __init__(self, curves: list[CostCurve]) -> None:
        self.curves = curves
        self._constant = float(np.sum([curve.constant for curve in curves]))
        self._linear = np.array([curve.linear for curve in curves])
        self._quadratic = np.array([curve.quadratic for curve in curves])
        self._valves = {i: curve.valve for i, curve in enumerate(curves) if curve.valve}
        self._piecewise = {i: curve.piecewise for i, curve in enumerate(curves) if curve.piecewise}
        self._fuels = {i: curve.fuels for i, curve in enumerate(curves) if curve.fuels}

    def __call__(self, powers: Any, algebra: Algebra, share_of_margin: float = 1.0) -> Any:
        """Return the cost. A search takes only a share of the fuels' margin, so that the check finds its fuel too."""
        cost = self.polynomial(powers, algebra)
        for i, valve in self._valves.items():
            cost = cost + valve(algebra.entry(powers, i), algebra.sin)
        for i, piecewise in self._piecewise.items():
            cost = cost + piecewise(algebra.entry(powers, i))
        for i, fuels in self._fuels.items():
            narrowed = fuels._replace(margin_mw=share_of_margin * fuels.margin_mw)
            cost = cost + narrowed(algebra.entry(powers, i), algebra.sin, algebra.where)
        return cost

    def polynomial(self, powers: Any, algebra: Algebra) -> Any:
        """Return the smooth part alone."""
        quadratic = algebra.dot(powers * powers, self._quadratic)
        linear = algebra.dot(powers, self._linear)
        return quadratic + linear + self._constant

    def typical_slope(self, typical_mw: float) -> float:
        """Return a typical price of a MWh: the mean of the curves' steepest slopes up to this power."""
        slopes = np.abs(self._linear) + 2 * np.abs(self._quadratic) * typical_mw
        for i, piecewise in self._piecewise.items():
            slopes[i] += np.abs(piecewise.slopes).max()
        for i, valve in self._valves.items():
            slopes[i] += valve.eur * valve.rad_per_mw
        for i, fuels in self._fuels.items():
            slopes[i] += max(abs(curve.linear) for curve in fuels.curves)
        return float(slopes[slopes > 0].mean()) if slopes.any() else 1.0


class TotalEmission:
    """The sum of the emission curves of a vector of powers, in tonnes per hour.

    Attributes
    ----------
    polynomials : TotalCost
        All but the exponentials.
    exponentials : dict of EmissionCurve
        The curves that have one, by the position of their power.
    """

    def __init__(self, curves: list[EmissionCurve]) -> None:
        self.polynomials = TotalCost(
            [CostCurve(each.constant, each.linear, each.quadratic) for each in curves]
        )
        self.exponentials = {i: curve for i, curve in enumerate(curves) if curve.exp_factor}

    def __call__(self, powers: Any, algebra: Algebra) -> Any:
        emission = self.polynomials.polynomial(powers, algebra)
        for i, curve in self.exponentials.items():
            emission = emission + algebra.exp(algebra.entry(powers, i) * curve.exp_rate) * curve.exp_factor
        return emission

    def typical_slope(self, typical_mw: float) -> float:
        """Return the tonnes of a typical MWh. An exponential counts with its slope at no output."""
        tangents = list(self.polynomials.curves)
        for i, curve in self.exponentials.items():
            tangents[i] = tangents[i]._replace(
                linear=abs(curve.linear) + curve.exp_factor * abs(curve.exp_rate)
            )
        return TotalCost(tangents).typical_slope(typical_mw)


def generation_costs(controls: Controls) -> dict[Power, CostCurve]:
    """Return a cost of 1 for each generated MW, which is what runopp minimises in a net without costs."""
    curves = {}
    for table in ("ext_grid", "gen"):
        for row in range(len(controls.net[table])):
            curves[Power(table, row, "p_mw")] = CostCurve(linear=1.0)
    for control in controls.each:
        if control.key in ("sgen.p_mw", "load.p_mw", "storage.p_mw"):
            power = Power(control.table, control.row, "p_mw")
            curves[power] = CostCurve(linear=INJECTION_SIGN[control.table])
    return curves
