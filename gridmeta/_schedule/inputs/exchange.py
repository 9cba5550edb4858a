"""The limits and the prices of the exchange with the grid."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.errors import InputError
from ..._grid.operation.costs import CostCurve
from ..site import Element, PeakCharge
from . import stated
from .costs import ElementCosts
from .outages import read_outages
from .profiles import Profiles
from .steps import when
from .tariff import Tariff


class Exchange(NamedTuple):
    """The terms on which the site trades. Arrays have the shape (steps,), and an export is negative."""

    low_mw: Float
    high_mw: Float
    buy_eur_per_mwh: Float
    sell_eur_per_mwh: Float
    cost: CostCurve  # what the prices leave out of the ext_grid's own cost
    peak_charge: PeakCharge | None = None


def read_exchange(profiles: Profiles, slack: Element, costs: ElementCosts) -> Exchange:
    """Read the exchange at the slack. A slack gen, or limits of zero, make the site an island."""
    if slack.table != "ext_grid":
        return _island(profiles, has_tariff=False)
    tariff = Tariff(profiles, slack)
    # Copies are contiguous, as the decoder wants them.
    low_mw = profiles.values("ext_grid", "min_p_mw", -np.inf)[:, slack.row].copy()
    high_mw = profiles.values("ext_grid", "max_p_mw", np.inf)[:, slack.row].copy()
    if not low_mw.any() and not high_mw.any():
        return _island(profiles, tariff.is_stated)
    name = slack.label(profiles.net)
    if (low_mw > high_mw).any():
        times = when(profiles.index, low_mw > high_mw)
        raise InputError(f"{name}: min_p_mw is above max_p_mw at {times}. Export is negative.")

    is_out = read_outages(profiles, "ext_grid")[:, slack.row]
    low_mw[is_out] = 0.0
    high_mw[is_out] = 0.0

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

    buy = _with_periods(profiles, slack, tariff, "buy_eur_per_mwh", buy)
    if sell is None:
        sell = np.zeros(len(low_mw))
        if (low_mw < 0).any() and not tariff.covers_all("sell_eur_per_mwh"):
            times = " outside the periods" if tariff.has_periods("sell_eur_per_mwh") else ""
            profiles.notes.append(f"{name}: no selling price{times}, so exports earn nothing.")
    sell = _with_periods(profiles, slack, tariff, "sell_eur_per_mwh", sell)
    _require_buying_price(profiles, name, lacks_price=np.isnan(buy), may_buy=high_mw > 0)
    return Exchange(
        low_mw=low_mw,
        high_mw=high_mw,
        buy_eur_per_mwh=np.nan_to_num(tariff.buying_price(buy)),
        sell_eur_per_mwh=sell,
        cost=cost._replace(linear=0.0),
        peak_charge=tariff.peak_charge(),
    )


def _price(profiles: Profiles, slack: Element, column: str) -> Float | None:
    """Return a price in each step, or None if neither the profiles nor the net give it."""
    price = profiles.own_or_plain("ext_grid", column)[:, slack.row]
    if np.isnan(price[0]):
        price = np.full(len(price), stated.column(profiles.net, "ext_grid", column)[slack.row])
    return None if np.isnan(price[0]) else np.nan_to_num(price)


def _with_periods(
    profiles: Profiles, slack: Element, tariff: Tariff, column: str, base: Float | None
) -> Float:
    """Return a price with the time-of-use periods laid over it; NaN where neither gives one."""
    if base is None:
        base = np.full(len(profiles.hours), np.nan)
    is_profile = column in profiles.plain or bool(profiles.has("ext_grid", column)[slack.row])
    return tariff.with_periods(column, base, is_profile)


def _require_buying_price(profiles: Profiles, name: str, lacks_price: Bool, may_buy: Bool) -> None:
    if not (lacks_price & may_buy).any():
        return
    if lacks_price.all():
        remedy = "Add buy_eur_per_kwh to the profiles or the site file, or give it a poly_cost."
        raise InputError(f"{name} has no price. {remedy}")
    raise InputError(
        f"{name} has no buying price at {when(profiles.index, lacks_price & may_buy)}, which no period covers "
        "in full. Add a period, or a flat buy_per_kwh for the other times."
    )


def _island(profiles: Profiles, has_tariff: bool) -> Exchange:
    if has_tariff or any("eur" in column for column in profiles.plain):
        profiles.notes.append("The site is islanded, so the prices are not used.")
    zeros = np.zeros(len(profiles.hours))
    return Exchange(zeros, zeros, zeros, zeros, CostCurve())
