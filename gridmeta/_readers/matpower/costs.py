"""MATPOWER cost rows as pandapower's poly_cost and pwl_cost."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._core.errors import InputError
from .branches import Columns
from .case import Case

_PIECEWISE, _POLYNOMIAL = 1, 2
_COEFFICIENTS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_ZERO_COST = dict.fromkeys(_COEFFICIENTS["p"] + _COEFFICIENTS["q"], 0.0)


def cost_tables(case: Case, gen: pd.DataFrame) -> dict[str, Columns]:
    """Return the columns of both cost tables. `gen` says which element (`et`, `element`) each row became."""
    dcline = case.dcline.assign(et="dcline", element=np.arange(len(case.dcline)))
    polynomials: dict[tuple[str, int], dict[str, Any]] = {}
    pieces = []
    for name, units, kinds in (("gencost", gen, "pq"), ("dclinecost", dcline, "p")):
        costs = getattr(case, name)
        for number, (row, (kind, unit)) in enumerate(_paired(case, name, costs, units, kinds), start=1):
            limits = (unit.PMIN, unit.PMAX) if kind == "p" else (unit.QMIN, unit.QMAX)
            coefficients, segments = _curve(row, limits, f"{case.source}: mpc.{name}, row {number}")
            element = {"et": unit.et, "element": unit.element}
            if segments:
                pieces.append(element | {"power_type": kind, "points": segments})
            if any(coefficients) or not segments:
                polynomial = polynomials.setdefault((unit.et, unit.element), element | _ZERO_COST)
                polynomial.update(zip(_COEFFICIENTS[kind], coefficients, strict=False))
    tables = {"poly_cost": list(polynomials.values()), "pwl_cost": pieces}
    return {name: dict(pd.DataFrame(rows).items()) for name, rows in tables.items() if rows}


def _paired(case: Case, name: str, costs: Float, units: pd.DataFrame, kinds: str) -> list[tuple[Any, Any]]:
    if not costs.size:
        return []
    if len(costs) not in (len(units), len(kinds) * len(units)) or costs.shape[1] < 4:
        raise InputError(
            f"{case.source}: mpc.{name} has {len(costs)} rows of {costs.shape[1]} numbers for {len(units)} "
            "units. Give one row for each unit: MODEL STARTUP SHUTDOWN NCOST, then the cost."
        )
    owners = [(kind, unit) for kind in kinds for unit in units.itertuples()]
    return list(zip(costs.tolist(), owners, strict=False))


def _curve(
    row: list[float], limits: tuple[float, float], place: str
) -> tuple[list[float], list[list[float]]]:
    """Return a cost row's polynomial, constant first, and its (from, to, slope) segments."""
    model, count = row[0], row[3]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{place}: MODEL must be 1 (piecewise linear) or 2 (polynomial).")
    needed = count * (2 if model == _PIECEWISE else 1)
    if not 0 <= needed <= len(row) - 4 or count % 1:
        raise InputError(f"{place}: NCOST is {count:g}, but {len(row) - 4} numbers follow. Mend the row.")
    values = row[4 : 4 + int(needed)]
    if not all(abs(value) < 1e100 for value in values):
        raise InputError(f"{place}: a cost is NaN or infinite. Give a number.")
    if model == _PIECEWISE:
        return _segments(values, limits, place)
    if any(values[:-3]):
        raise InputError(
            f"{place}: the cost is cubic or higher, and a pandapower network holds quadratic ones. "
            "Give it as a piecewise linear cost."
        )
    return values[::-1][:3], []


def _segments(
    values: list[float], limits: tuple[float, float], place: str
) -> tuple[list[float], list[list[float]]]:
    points = list(dict.fromkeys(zip(values[::2], values[1::2], strict=True)))
    if len(points) < 2:
        return values[1:2], []
    power, cost = np.array(points).T
    if (np.diff(power) <= 0).any():
        raise InputError(f"{place}: the breakpoints do not rise. Give them in order of power.")
    slopes = np.diff(cost) / np.diff(power)
    # pandapower's first segment lies on a line through the origin, so the rest is a constant.
    offset = float(cost[0] - power[0] * slopes[0])
    # MATPOWER carries the outer segments on beyond the breakpoints.
    reach = [power[0], power[-1], *filter(np.isfinite, limits)]
    power[0], power[-1] = min(reach), max(reach)
    return [offset], np.column_stack([power[:-1], power[1:], slopes]).tolist()
