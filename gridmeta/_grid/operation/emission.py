"""What the units emit: their columns, read into one EmissionCurve for each active power."""

from typing import NamedTuple

import numpy as np

from ..network.elements import Net, numbers
from ..network.validate import blame, refuse
from .costs import Power

EMITTING_TABLES = ("ext_grid", "gen", "sgen")


class EmissionCurve(NamedTuple):
    """Tonnes per hour at the power p in MW: ``constant + linear p + quadratic p^2 + exp_factor exp(exp_rate p)``."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    exp_factor: float = 0.0
    exp_rate: float = 0.0


# The column of each field, in their order.
EMISSION_COLUMNS = (
    "emission_t_per_h",
    "emission_t_per_mwh",
    "emission_t_per_mw2h",
    "emission_exp_t_per_h",
    "emission_exp_per_mw",
)


def read_emission_curves(net: Net) -> dict[Power, EmissionCurve]:
    """Return the curve of each unit that has a value in any of the columns. Its empty cells count as 0."""
    curves = {}
    for table in EMITTING_TABLES:
        if not set(EMISSION_COLUMNS) & set(net[table].columns):
            continue
        given = np.column_stack([numbers(net, table, column) for column in EMISSION_COLUMNS])
        is_infinite = np.count_nonzero(np.isinf(given), axis=1) > 0
        has_negative_factor = numbers(net, table, "emission_exp_t_per_h") < 0
        refuse(
            [
                *blame(net, table, is_infinite, "an emission coefficient is infinite. Give a number"),
                *blame(net, table, has_negative_factor, "emission_exp_t_per_h is negative. Give 0 or more"),
            ]
        )
        for row in np.flatnonzero(~np.isnan(given).all(axis=1)).tolist():
            curves[Power(table, row, "p_mw")] = EmissionCurve(*np.nan_to_num(given[row]).tolist())
    return curves
