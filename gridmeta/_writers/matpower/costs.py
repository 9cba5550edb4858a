"""The matrices `gencost` and `dclinecost`. A row is a polynomial or a piecewise linear cost, never both."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._core.errors import listing
from ..._grid.network.elements import Net, label
from ..._grid.operation.costs import CostCurve, Power
from ..._readers.matpower.columns import FED_IN_SIGN, PIECEWISE_LINEAR, POLYNOMIAL

# The segments that stand for a parabola. The error falls with their square, and each costs MATPOWER a row.
_SEGMENTS_OF_PARABOLA = 20


class _Priced(NamedTuple):
    """A power x of the case, and the net's power ``slope x + offset`` whose cost it bears."""

    power: Power
    limits: tuple[float, float]  # of x
    slope: float
    offset: float = 0.0


def generator_costs(net: Net, gen: pd.DataFrame, curves: dict[Power, CostCurve], unseen: list[str]) -> Float:
    """Return a row for each generator's P, and then for each one's Q if any has a cost."""
    active = []
    reactive = []
    for unit in gen.itertuples():
        sign = FED_IN_SIGN[unit.table]
        active.append(_Priced(Power(unit.table, unit.row, "p_mw"), (unit.PMIN, unit.PMAX), sign))
        reactive.append(_Priced(Power(unit.table, unit.row, "q_mvar"), (unit.QMIN, unit.QMAX), sign))
    has_reactive_costs = any(priced.power in curves for priced in reactive)
    return _cost_matrix(net, active + reactive if has_reactive_costs else active, curves, unseen)


def dcline_costs(net: Net, dcline: pd.DataFrame, curves: dict[Power, CostCurve], unseen: list[str]) -> Float:
    """Return a row for each line's PF."""
    powers = []
    for row, line in enumerate(dcline.itertuples()):
        priced = _Priced(Power("dcline", row, "p_mw"), (line.PMIN, line.PMAX), slope=1.0)
        if line.is_turned:  # the net's from end then receives what is left of PF
            priced = priced._replace(slope=line.LOSS1 - 1, offset=line.LOSS0)
        powers.append(priced)
    reactive = [power for power in curves if power.table == "dcline" and power.column == "q_mvar"]
    if reactive:
        unseen.append(f"{_names(net, reactive)}: the cost of Q is left out.")
    return _cost_matrix(net, powers, curves, unseen)


def _cost_matrix(net: Net, powers: list[_Priced], curves: dict[Power, CostCurve], unseen: list[str]) -> Float:
    rows = []
    powers_by_complaint: defaultdict[str, list[Power]] = defaultdict(list)
    for priced in powers:
        curve = curves.get(priced.power, CostCurve())
        if curve.fuels is not None:
            powers_by_complaint["the cost is that of the first fuel at every power"].append(priced.power)
            curve = curve.with_fuel(curve.fuels.curves[0])
        smooth = curve._replace(valve=None)
        rows.append(_polynomial(smooth, priced) if curve.piecewise is None else _piecewise(smooth, priced))
        for complaint in _complaints(curve):
            powers_by_complaint[complaint].append(priced.power)
    unseen += [f"{_names(net, named)}: {complaint}." for complaint, named in powers_by_complaint.items()]

    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows])


def _complaints(curve: CostCurve) -> list[str]:
    complaints = []
    if curve.valve is not None:
        complaints.append("the cost has no valve points")
    if curve.piecewise is not None and curve.quadratic:
        complaints.append("the sum of a quadratic and a piecewise cost becomes piecewise linear")
    if curve.piecewise is not None and not curve._replace(valve=None).is_convex:
        complaints.append("the piecewise cost is not convex, and MATPOWER minimises its highest segment")
    return complaints


def _names(net: Net, powers: list[Power]) -> str:
    return listing(dict.fromkeys(label(net, power.table, power.row) for power in powers))


def _polynomial(curve: CostCurve, priced: _Priced) -> list[float]:
    """Return the row of c(slope x + offset), with the highest power of x first."""
    quadratic = curve.quadratic * priced.slope**2
    linear = (curve.linear + 2 * curve.quadratic * priced.offset) * priced.slope
    coefficients = [quadratic, linear, curve(priced.offset)]
    return [POLYNOMIAL, 0.0, 0.0, len(coefficients), *coefficients]


def _piecewise(curve: CostCurve, priced: _Priced) -> list[float]:
    """Return the row through the cost's corners. MATPOWER, too, continues it straight beyond them."""
    assert curve.piecewise is not None
    corners = np.sort((curve.piecewise.power - priced.offset) / priced.slope)
    if curve.quadratic:
        low, high = np.where(np.isfinite(priced.limits), priced.limits, corners[[0, -1]])
        samples = np.linspace(low, high, _SEGMENTS_OF_PARABOLA + 1)
        corners = np.unique(np.append(corners, samples).round(9))
    eur = curve(priced.slope * corners + priced.offset)
    points = np.column_stack([corners, eur]).ravel().tolist()
    return [PIECEWISE_LINEAR, 0.0, 0.0, len(corners), *points]
