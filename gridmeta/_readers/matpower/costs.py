"""MATPOWER cost rows as pandapower's poly_cost and pwl_cost."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from .case import MAX_MAGNITUDE, Case
from .columns import COST_HEAD, PIECEWISE_LINEAR, POLYNOMIAL
from .tables import Columns

_MODEL = COST_HEAD.index("MODEL")
_NCOST = COST_HEAD.index("NCOST")
_MAX_DEGREE = 2
# The columns of poly_cost for active and for reactive power, constant first.
_COEFFICIENT_COLUMNS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_ZERO_POLYNOMIAL = dict.fromkeys(_COEFFICIENT_COLUMNS["p"] + _COEFFICIENT_COLUMNS["q"], 0.0)


class _CostRow(NamedTuple):
    """A row of gencost or dclinecost, and whose cost it is."""

    numbers: list[float]
    place: str  # for messages
    et: str  # the element's table and index
    element: int
    power_type: str  # "p" or "q"
    limits: tuple[float, float]  # of that power, in MW or Mvar


class _CostTerms(NamedTuple):
    """A cost as the sum of a polynomial and a piecewise linear part. Either may be empty."""

    coefficients: list[float]  # constant first
    segments: list[list[float]]  # each is [from, to, slope]


def cost_tables(case: Case, generators: pd.DataFrame) -> dict[str, Columns]:
    """Return the columns of poly_cost and pwl_cost, where they have rows.

    `generators` says which element (`et`, `element`) each generator became.
    """
    # An element's active and reactive costs share one row of poly_cost.
    polynomials: dict[tuple[str, int], dict[str, Any]] = {}
    piecewise = []
    for row in _cost_rows(case, generators):
        terms = _cost_terms(row)
        owner = {"et": row.et, "element": row.element}
        if terms.segments:
            piecewise.append(owner | {"power_type": row.power_type, "points": terms.segments})
        if any(terms.coefficients) or not terms.segments:
            polynomial = polynomials.setdefault((row.et, row.element), owner | _ZERO_POLYNOMIAL)
            polynomial.update(zip(_COEFFICIENT_COLUMNS[row.power_type], terms.coefficients, strict=False))

    rows_by_table = {"poly_cost": list(polynomials.values()), "pwl_cost": piecewise}
    return {name: dict(pd.DataFrame(rows).items()) for name, rows in rows_by_table.items() if rows}


def _cost_rows(case: Case, generators: pd.DataFrame) -> Iterator[_CostRow]:
    dclines = case.dcline.assign(et="dcline", element=np.arange(len(case.dcline)))
    yield from _rows_of_matrix(case, "gencost", generators, power_types=("p", "q"))
    yield from _rows_of_matrix(case, "dclinecost", dclines, power_types=("p",))


def _rows_of_matrix(
    case: Case, name: str, units: pd.DataFrame, power_types: tuple[str, ...]
) -> Iterator[_CostRow]:
    """Pair cost rows with units: one row for each unit's P, and then, if there are more, for each one's Q."""
    matrix = getattr(case, name)
    if not matrix.size:
        return
    row_count, width = matrix.shape
    if row_count not in (len(units), len(power_types) * len(units)) or width < len(COST_HEAD):
        raise InputError(
            f"{case.source}: mpc.{name} has {row_count} rows of {width} numbers for {len(units)} "
            "units. Give one row for each unit: MODEL STARTUP SHUTDOWN NCOST, then the cost."
        )
    unit_rows = list(units.itertuples())
    for position, numbers in enumerate(matrix.tolist()):
        power_type = power_types[position // len(unit_rows)]
        unit = unit_rows[position % len(unit_rows)]
        limits = (unit.PMIN, unit.PMAX) if power_type == "p" else (unit.QMIN, unit.QMAX)
        place = f"{case.source}: mpc.{name}, row {position + 1}"
        yield _CostRow(numbers, place, unit.et, unit.element, power_type, limits)


def _cost_terms(row: _CostRow) -> _CostTerms:
    model = row.numbers[_MODEL]
    if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
        raise InputError(f"{row.place}: MODEL must be 1 (piecewise linear) or 2 (polynomial).")

    count = row.numbers[_NCOST]
    following = row.numbers[len(COST_HEAD) :]
    needed = 2 * count if model == PIECEWISE_LINEAR else count
    if not 0 <= needed <= len(following) or count % 1:
        raise InputError(
            f"{row.place}: NCOST is {count:g}, but {len(following)} numbers follow. Mend the row."
        )
    values = following[: int(needed)]
    if not all(abs(value) < MAX_MAGNITUDE for value in values):
        raise InputError(f"{row.place}: a cost is NaN or infinite. Give a number.")

    if model == PIECEWISE_LINEAR:
        return _piecewise_terms(row, values)
    return _polynomial_terms(row, values)


def _polynomial_terms(row: _CostRow, highest_first: list[float]) -> _CostTerms:
    constant_first = highest_first[::-1]
    if any(constant_first[_MAX_DEGREE + 1 :]):
        raise InputError(
            f"{row.place}: the cost is cubic or higher, and a pandapower network holds quadratic ones. "
            "Give it as a piecewise linear cost."
        )
    return _CostTerms(coefficients=constant_first[: _MAX_DEGREE + 1], segments=[])


def _piecewise_terms(row: _CostRow, values: list[float]) -> _CostTerms:
    """Convert breakpoints, given as power, cost, power, cost and so on."""
    given_powers = values[0::2]
    given_costs = values[1::2]
    distinct_points = list(dict.fromkeys(zip(given_powers, given_costs, strict=True)))
    if len(distinct_points) < 2:
        # A single point is a constant cost.
        return _CostTerms(coefficients=given_costs[:1], segments=[])

    power, cost = np.array(distinct_points).T
    if (np.diff(power) <= 0).any():
        raise InputError(f"{row.place}: the breakpoints do not rise. Give them in order of power.")
    slopes = np.diff(cost) / np.diff(power)
    # pandapower's first segment lies on a line through the origin, so the rest is a constant.
    constant = float(cost[0] - power[0] * slopes[0])

    # MATPOWER carries the outer segments on beyond the breakpoints.
    finite_limits = [limit for limit in row.limits if np.isfinite(limit)]
    power[0] = min([power[0], *finite_limits])
    power[-1] = max([power[-1], *finite_limits])
    segments = np.column_stack([power[:-1], power[1:], slopes]).tolist()
    return _CostTerms(coefficients=[constant], segments=segments)
