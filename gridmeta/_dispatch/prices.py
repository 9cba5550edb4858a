"""A dispatch's prices, and their place in its result."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Float
from .._grid.network.elements import Net
from .._grid.network.model import Grid
from .._grid.operation.limits import Violation
from .._grid.operation.solved_tables import result_column
from .._grid.operation.verify import bus_names


class Prices(NamedTuple):
    """What the objective gains and loses at the margin of an optimum, with its whole steps held."""

    lam_p: Float  # the rise per MW of demand at each node
    lam_q: Float  # the rise per Mvar
    # The fall per unit by which a limit is relaxed, by its name; missing if 0.
    shadow_prices: dict[str, float]
    set_points: list[Violation]  # the bounds of controls among those limits
    # A limit's price times its distance is below this if the price is only Ipopt's error.
    negligible_gain: float


def write_nodal_prices(net: Net, grid: Grid, prices: Prices | None) -> None:
    """Write lam_p and lam_q into res_bus: NaN without prices, and at the buses that have no supply."""
    nodes = grid.node_of_bus
    for column in ("lam_p", "lam_q"):
        at_buses = np.nan if prices is None else np.where(nodes >= 0, getattr(prices, column)[nodes], np.nan)
        net.res_bus[column] = pd.Series(at_buses, index=net.bus.index, dtype=float)


def nodal_price_table(solved: Net) -> pd.DataFrame:
    """Return each bus's index, name and prices."""
    prices = {column: result_column(solved, "bus", column) for column in ("lam_p", "lam_q")}
    return pd.DataFrame({"bus": solved.bus.index, "name": bus_names(solved), **prices})


def binding_limit_table(near: pd.DataFrame, binding_pu: float, prices: Prices | None) -> pd.DataFrame:
    """Return the limits that bind, and then the set points that a bound holds back, each with its price.

    `near` is a `violation_table` of limits that hold. One binds if it is within `binding_pu`, or if the optimum
    would gain by going up to it, as where Ipopt has tightened it.
    """
    rows = [Violation._make(row) for row in near.itertuples(index=False)]
    if prices is None:
        binding = [row for row in rows if row.violation > -binding_pu]
        shadow_prices = np.full(len(binding), np.nan)
    else:
        binding = [row for row in rows if row.violation > -binding_pu or _would_gain(row, prices)]
        listed = {row.constraint for row in binding}
        binding += [row for row in prices.set_points if row.constraint not in listed]
        shadow_prices = np.array([prices.shadow_prices.get(row.constraint, 0.0) for row in binding], float)
    columns = {
        "constraint": np.array([row.constraint for row in binding], object),
        "value": np.array([row.value for row in binding], float),
        "limit": np.array([row.limit for row in binding], float),
    }
    return pd.DataFrame(columns | {"shadow_price": shadow_prices})


def _would_gain(row: Violation, prices: Prices) -> bool:
    gain = prices.shadow_prices.get(row.constraint, 0.0) * abs(row.limit - row.value)
    return gain > prices.negligible_gain
