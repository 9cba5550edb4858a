"""What a dispatch minimises, written once for populations, for casadi and for Pyomo."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError, unknown
from .._grid.operation.controls import Controls
from .._grid.operation.costs import CostCurve, Power
from .._grid.operation.set_points import INJECTION_SIGN

# A name, weights by name, or a function from the results of n power flows to n numbers.
Objective = str | Mapping[str, float] | Callable[[Any], Any]


class Algebra(Protocol):
    """The operations on a vector that the objective needs, besides element-wise arithmetic."""

    def entry(self, vector: Any, position: int) -> Any: ...
    def total(self, vector: Any) -> Any: ...
    def dot(self, vector: Any, weights: Float) -> Any: ...
    def abs(self, x: Any) -> Any: ...
    def sin(self, x: Any) -> Any: ...


class _Populations:
    """A vector is an array of shape (n, entries), and a number one of shape (n,)."""

    abs = staticmethod(np.abs)
    sin = staticmethod(np.sin)

    def entry(self, vector: Float, position: int) -> Float:
        return vector[:, position]

    def total(self, vector: Float) -> Float:
        return vector.sum(axis=1)

    def dot(self, vector: Float, weights: Float) -> Float:
        return vector @ weights


POPULATIONS: Algebra = _Populations()


class Weights(NamedTuple):
    """The objective is the weighted sum of the cost per hour, the losses in MW and the deviation in p.u."""

    cost: float = 0.0
    losses: float = 0.0
    voltage_deviation: float = 0.0

    def combine(self, *, cost: Any, losses: Any, voltage_deviation: Any) -> Any:
        """Return the objective, of numbers, arrays or symbols. A term without weight is not looked at."""
        terms = [(self.losses, losses), (self.cost, cost), (self.voltage_deviation, voltage_deviation)]
        first, *others = (weight * term for weight, term in terms if weight)
        return sum(others, start=first)


def read_weights(objective: object) -> Weights:
    """Return the weights for an objective's name, or for a dict of weights by name."""
    given = {objective: 1.0} if isinstance(objective, str) else objective
    if not isinstance(given, Mapping):
        raise InputError(
            f"objective is {objective!r}. Give a name, a dict of weights by name, or a function."
        )
    for name, weight in given.items():
        if name not in Weights._fields:
            raise unknown("objective", name, Weights._fields)
        if not (isinstance(weight, numbers.Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"The weight of {name} is {weight!r}. Give a number of at least 0.")
    if not any(given.values()):
        raise InputError("All weights of the objective are zero. Give one above 0.")
    return Weights(**{name: float(weight) for name, weight in given.items()})


def voltage_deviation(deviations_pu: Any, algebra: Algebra) -> Any:
    """Return the sum of |vm - 1|, given vm - 1."""
    return algebra.total(algebra.abs(deviations_pu))


class TotalCost:
    """The sum of the cost curves of a vector of powers, per hour.

    ``sum_i constant_i + linear_i p_i + quadratic_i p_i^2 + valve_i(p_i) + piecewise_i(p_i)``

    The polynomials are summed as two products of vectors, since a population would be slow curve by curve.
    """

    def __init__(self, curves: list[CostCurve]) -> None:
        self.curves = curves
        self._constant = float(np.sum([curve.constant for curve in curves]))
        self._linear = np.array([curve.linear for curve in curves])
        self._quadratic = np.array([curve.quadratic for curve in curves])
        self._valves = {i: curve.valve for i, curve in enumerate(curves) if curve.valve}
        self._piecewise = {i: curve.piecewise for i, curve in enumerate(curves) if curve.piecewise}

    def __call__(self, powers: Any, algebra: Algebra) -> Any:
        cost = self.polynomial(powers, algebra)
        for i, valve in self._valves.items():
            cost = cost + valve(algebra.entry(powers, i), algebra.sin)
        for i, piecewise in self._piecewise.items():
            cost = cost + piecewise(algebra.entry(powers, i))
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
        return float(slopes[slopes > 0].mean()) if slopes.any() else 1.0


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
