"""The limits and the prices of the exchange with the grid."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._grid.operation.costs import CostCurve
from ..site import Element
from .costs import ElementCosts
from .profiles import Profiles
from .steps import when


class Exchange(NamedTuple):
    """The terms on which the site trades. Arrays have the shape (steps,), and an export is negative."""

    low_mw: Float
    high_mw: Float
    buy_eur_per_mwh: Float
    sell_eur_per_mwh: Float
    cost: CostCurve  # what the prices leave out of the ext_grid's own cost


def read_exchange(profiles: Profiles, slack: Element, costs: ElementCosts) -> Exchange:
    """Read the exchange at the slack. A slack gen, or limits of zero, make the site an island."""
    if slack.table != "ext_grid":
        return _island(profiles)
    # Copies are contiguous, as the decoder wants them.
    low_mw = profiles.values("ext_grid", "min_p_mw", -np.inf)[:, slack.row].copy()
    high_mw = profiles.values("ext_grid", "max_p_mw", np.inf)[:, slack.row].copy()
    if not low_mw.any() and not high_mw.any():
        return _island(profiles)
    name = slack.label(profiles.net)
    if (low_mw > high_mw).any():
        times = when(profiles.index, low_mw > high_mw)
        raise InputError(f"{name}: min_p_mw is above max_p_mw at {times}. Export is negative.")

    buy = _price(profiles, slack, "buy_eur_per_mwh")
    sell = _price(profiles, slack, "sell_eur_per_mwh")
    cost = CostCurve()
    if costs.has(slack) and buy is not None:
        profiles.notes.append(f"{name}: the prices replace its cost in the net.")
    elif costs.has(slack):
        # The linear part of the net's cost serves as the price, both ways unless a selling price is given.
        cost = costs.of(slack)
        buy = np.full(len(low_mw), cost.linear)
        sell = buy if sell is None else sell

    if buy is None:
        if (high_mw > 0).any():
            remedy = "Add buy_eur_per_kwh to the profiles or the site file, or give it a poly_cost."
            raise InputError(f"{name} has no price. {remedy}")
        buy = np.zeros(len(low_mw))
    if sell is None:
        if (low_mw < 0).any():
            profiles.notes.append(f"{name}: no selling price, so exports earn nothing.")
        sell = np.zeros(len(low_mw))
    return Exchange(low_mw, high_mw, buy, sell, cost._replace(linear=0.0))


def _price(profiles: Profiles, slack: Element, column: str) -> Float | None:
    """Return a price in each step, or None if neither the profiles nor the net give it."""
    price = profiles.own_or_plain("ext_grid", column)[:, slack.row]
    return None if np.isnan(price[0]) else np.nan_to_num(price)


def _island(profiles: Profiles) -> Exchange:
    if any("eur" in column for column in profiles.plain):
        profiles.notes.append("The site is islanded, so the prices are not used.")
    zeros = np.zeros(len(profiles.hours))
    return Exchange(zeros, zeros, zeros, zeros, CostCurve())
