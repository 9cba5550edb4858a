"""A net's `poly_cost` and `pwl_cost`, read into one CostCurve for each power."""

from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..network.elements import Net, label, numbers, words
from .costs import PRICED_TABLES, CostCurve, Fuels, PiecewiseLinear, Power, ValvePoint
from .limits import TOLERANCE_PU

# The columns of poly_cost with the constant, linear and quadratic coefficient of each power.
_COEFFICIENT_COLUMNS = {
    "p_mw": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q_mvar": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
# Two fuels adjoin if their ends differ by less than this share, as a spreadsheet's sums may.
_SAME_POWER = 1e-9


class _FuelRow(NamedTuple):
    """A row of poly_cost that holds only over a range of the power."""

    from_p_mw: float
    to_p_mw: float
    curve: CostCurve


def read_cost_curves(net: Net) -> dict[Power, CostCurve]:
    """Return the cost of each power that the net prices, in its element's own sign. Rows of one power add up."""
    curves: dict[Power, CostCurve] = {}
    if len(net.poly_cost):
        _add_polynomials(net, curves)
    if len(net.pwl_cost):
        _add_piecewise(net, curves)
    return curves


def _add_polynomials(net: Net, curves: dict[Power, CostCurve]) -> None:
    """Add the rows of poly_cost, with their valve points and fuels."""
    coefficients = {
        column: np.column_stack([numbers(net, "poly_cost", name, 0.0) for name in names])
        for column, names in _COEFFICIENT_COLUMNS.items()
    }
    valve_eur = np.abs(numbers(net, "poly_cost", "valve_eur", 0.0))
    valve_rad_per_mw = np.abs(numbers(net, "poly_cost", "valve_rad_per_mw", 0.0))
    is_finite = np.isfinite(np.column_stack([*coefficients.values(), valve_eur, valve_rad_per_mw]))
    ranges_mw = np.column_stack([numbers(net, "poly_cost", column) for column in ("from_p_mw", "to_p_mw")])

    fuel_rows: defaultdict[Power, list[_FuelRow]] = defaultdict(list)
    for cost_row, (table, row) in enumerate(_priced_elements(net, "poly_cost")):
        if not is_finite[cost_row].all():
            name = label(net, "poly_cost", cost_row)
            raise InputError(f"{name} has an infinite coefficient. Give a number.")

        active = Power(table, row, "p_mw")
        prices_q = coefficients["q_mvar"][cost_row].any()
        valve = None
        if valve_eur[cost_row] and valve_rad_per_mw[cost_row]:
            valve = ValvePoint(float(valve_eur[cost_row]), float(valve_rad_per_mw[cost_row]), np.nan)

        if not np.isnan(ranges_mw[cost_row]).all():
            from_p_mw, to_p_mw = ranges_mw[cost_row].tolist()
            if prices_q or not -np.inf < from_p_mw < to_p_mw:
                raise InputError(
                    f"{label(net, 'poly_cost', cost_row)} is a fuel's row. Give it a from_p_mw below its "
                    "to_p_mw, and put any cost of Q in a row of its own."
                )
            curve = CostCurve(*coefficients["p_mw"][cost_row].tolist())
            curve = curve._replace(valve=valve and valve._replace(min_p_mw=from_p_mw))
            fuel_rows[active].append(_FuelRow(from_p_mw, to_p_mw, curve))
            continue

        _add_polynomial(curves, active, coefficients["p_mw"][cost_row])
        if prices_q:
            _add_polynomial(curves, Power(table, row, "q_mvar"), coefficients["q_mvar"][cost_row])
        if valve is not None:
            min_p_mw = float(numbers(net, table, "min_p_mw")[row])
            if not np.isfinite(min_p_mw):
                raise InputError(f"{label(net, table, row)} has a valve-point cost. Give it a min_p_mw.")
            _add_valve(curves, active, valve._replace(min_p_mw=min_p_mw), label(net, table, row))

    for power, rows in fuel_rows.items():
        curves[power] = _with_fuels(net, power, curves.get(power, CostCurve()), rows)


def _with_fuels(net: Net, power: Power, curve: CostCurve, rows: list[_FuelRow]) -> CostCurve:
    """Add a unit's fuels to its other costs. The steepest parabola joins the polynomial; see `Fuels`."""
    name = label(net, power.table, power.row)
    if curve.valve is not None:
        raise InputError(f"{name} has fuels, and valve points in another row. Give them in each fuel's row.")
    rows = sorted(rows, key=lambda row: row.from_p_mw)
    for below, above in pairwise(rows):
        if not np.isclose(below.to_p_mw, above.from_p_mw, rtol=_SAME_POWER, atol=0.0):
            raise InputError(
                f"{name}: one fuel ends at {below.to_p_mw:g} MW, and the next begins at {above.from_p_mw:g} MW. "
                "Make them adjoin. A range in which the unit must not run belongs in prohibited_zones_mw."
            )
    steepest = max(row.curve.quadratic for row in rows)
    fuels = Fuels(
        changes_mw=tuple(row.from_p_mw for row in rows[1:]),
        curves=tuple(row.curve._replace(quadratic=row.curve.quadratic - steepest) for row in rows),
        margin_mw=TOLERANCE_PU * net.sn_mva,
    )
    return curve._replace(quadratic=curve.quadratic + steepest, fuels=fuels)


def _add_valve(curves: dict[Power, CostCurve], power: Power, valve: ValvePoint, name: str) -> None:
    """Ripples of one period add up to one ripple. Others do not."""
    earlier = curves[power].valve
    if earlier is not None:
        if earlier.rad_per_mw != valve.rad_per_mw:
            raise InputError(f"{name} has poly_cost rows that differ in valve_rad_per_mw. Keep one of them.")
        valve = valve._replace(eur=earlier.eur + valve.eur)
    curves[power] = curves[power]._replace(valve=valve)


def _add_polynomial(curves: dict[Power, CostCurve], power: Power, coefficients: Float) -> None:
    constant, linear, quadratic = coefficients.tolist()
    curve = curves.get(power, CostCurve())
    curves[power] = curve._replace(
        constant=curve.constant + constant,
        linear=curve.linear + linear,
        quadratic=curve.quadratic + quadratic,
    )


def _add_piecewise(net: Net, curves: dict[Power, CostCurve]) -> None:
    """Add the rows of pwl_cost."""
    power_types = words(net, "pwl_cost", "power_type")
    for cost_row, (table, row) in enumerate(_priced_elements(net, "pwl_cost")):
        column = "q_mvar" if power_types[cost_row].lower() == "q" else "p_mw"
        power = Power(table, row, column)
        curve = curves.get(power, CostCurve())
        if curve.piecewise is not None:
            raise InputError(f"{label(net, table, row)} has two pwl_cost rows for {column}. Keep one.")
        segments = net.pwl_cost["points"].iat[cost_row]
        piecewise = _from_segments(segments, label(net, "pwl_cost", cost_row))
        curves[power] = curve._replace(piecewise=piecewise)


def _priced_elements(net: Net, cost_table: str) -> list[tuple[str, int]]:
    """Return the table and the row of the element that each row of a cost table prices."""
    tables = words(net, cost_table, "et")
    indices = net[cost_table]["element"].tolist()
    elements = []
    for cost_row, (table, index) in enumerate(zip(tables, indices, strict=True)):
        if table not in PRICED_TABLES or index not in net[table].index:
            raise InputError(
                f"{label(net, cost_table, cost_row)} prices {table} {index}, which is no "
                f"{', '.join(PRICED_TABLES[:-1])} or dcline of this net. Mend or drop the row."
            )
        elements.append((table, int(net[table].index.get_loc(index))))
    return elements


def _from_segments(segments: Any, name: str) -> PiecewiseLinear:
    """Convert pandapower's list of [from, to, slope]."""
    fault = InputError(f"{name}: points is {segments!r}. Give rising, adjoining segments [from, to, slope].")
    try:
        start, end, slope = np.array(segments, dtype=float).T
        are_rising = np.isfinite([start, end, slope]).all() and (start < end).all()
        is_valid = are_rising and np.allclose(start[1:], end[:-1])
    except (TypeError, ValueError, IndexError) as error:
        raise fault from error
    if not is_valid:
        raise fault
    # As in pandapower, the first segment's line passes through zero.
    first_eur = start[0] * slope[0]
    rises_eur = (end - start) * slope
    return PiecewiseLinear(power=np.append(start[0], end), eur=np.cumsum([first_eur, *rises_eur]))
