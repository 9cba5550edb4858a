"""What the elements' power costs, each in its own sign."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..network.elements import Net, label, numbers, words

PRICED_TABLES = ("gen", "sgen", "ext_grid", "load", "storage", "dcline")
_COEFFICIENTS = {
    "p_mw": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q_mvar": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


class Power(NamedTuple):
    table: str
    row: int
    column: str  # "p_mw" or "q_mvar"; of a dcline, at its from end


class Curve(NamedTuple):
    """A piecewise linear cost, continued straight beyond its ends."""

    power: Float
    eur: Float

    def __call__(self, power: Any) -> Any:
        """Written with abs alone, so that it takes symbols as well as arrays."""
        slope = np.diff(self.eur) / np.diff(self.power)
        cost = (power - self.power[0]) * slope[0] + self.eur[0]
        for corner, bend in zip(self.power[1:-1].tolist(), np.diff(slope).tolist(), strict=True):
            cost = cost + (abs(power - corner) + (power - corner)) * (bend / 2)
        return cost


class Valve(NamedTuple):
    eur: float
    rad_per_mw: float
    min_p_mw: float

    def __call__(self, p_mw: Any, sin: Any = np.sin) -> Any:
        return abs(sin((p_mw - self.min_p_mw) * self.rad_per_mw)) * self.eur


class Costs:
    """The terms of `poly_cost` and `pwl_cost` by the power that they price. Terms of one power add up."""

    def __init__(self, net: Net) -> None:
        self.polynomials: dict[Power, Float] = {}  # constant, linear and quadratic coefficient
        self.valves: dict[Power, Valve] = {}
        self.curves: dict[Power, Curve] = {}
        if len(net.poly_cost):
            self._read_polynomials(net)
        if len(net.pwl_cost):
            self._read_curves(net)

    def _read_polynomials(self, net: Net) -> None:
        given = {
            column: np.column_stack([numbers(net, "poly_cost", name, 0.0) for name in names])
            for column, names in _COEFFICIENTS.items()
        }
        valves = np.abs(
            [numbers(net, "poly_cost", name, 0.0) for name in ("valve_eur", "valve_rad_per_mw")]
        ).T
        for i, (table, row) in enumerate(_elements(net, "poly_cost")):
            if not np.isfinite([*given["p_mw"][i], *given["q_mvar"][i], *valves[i]]).all():
                raise InputError(f"{label(net, 'poly_cost', i)} has an infinite coefficient. Give a number.")
            for column, coefficients in given.items():
                if coefficients[i].any() or column == "p_mw":
                    power = Power(table, row, column)
                    self.polynomials[power] = self.polynomials.get(power, 0.0) + coefficients[i]
            if valves[i].all():
                min_p_mw = numbers(net, table, "min_p_mw")[row]
                if not np.isfinite(min_p_mw):
                    raise InputError(f"{label(net, table, row)} has a valve-point cost. Give it a min_p_mw.")
                self.valves[Power(table, row, "p_mw")] = Valve._make([*valves[i].tolist(), float(min_p_mw)])

    def _read_curves(self, net: Net) -> None:
        kinds = words(net, "pwl_cost", "power_type")
        for i, (table, row) in enumerate(_elements(net, "pwl_cost")):
            power = Power(table, row, "q_mvar" if kinds[i].lower() == "q" else "p_mw")
            if power in self.curves:
                raise InputError(
                    f"{label(net, table, row)} has two pwl_cost rows for {power.column}. Keep one."
                )
            self.curves[power] = _curve(net.pwl_cost["points"].iat[i], label(net, "pwl_cost", i))


def _elements(net: Net, source: str) -> list[tuple[str, int]]:
    found = []
    for i, (table, element) in enumerate(
        zip(words(net, source, "et"), net[source]["element"].tolist(), strict=True)
    ):
        if table not in PRICED_TABLES or element not in net[table].index:
            raise InputError(
                f"{label(net, source, i)} prices {table} {element}, which is no {', '.join(PRICED_TABLES[:-1])} "
                "or dcline of this net. Mend or drop the row."
            )
        found.append((table, int(net[table].index.get_loc(element))))
    return found


def _curve(points: Any, name: str) -> Curve:
    fault = InputError(f"{name}: points is {points!r}. Give rising, adjoining segments [from, to, slope].")
    try:
        start, end, slope = np.array(points, dtype=float).T
        if not (
            np.isfinite([start, end, slope]).all()
            and (start < end).all()
            and np.allclose(start[1:], end[:-1])
        ):
            raise fault
    except (TypeError, ValueError, IndexError) as error:
        raise fault from error
    # As in pandapower, the first segment's line passes through zero.
    return Curve(np.append(start[0], end), np.cumsum([start[0] * slope[0], *((end - start) * slope)]))
