"""Which rows of a table are scheduled, and within what power."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..._grid.network.elements import Net, flags, numbers
from ..._grid.network.validate import blame, refuse
from ..._grid.operation.control_groups import is_controllable
from ..._grid.operation.limit_groups import Range
from ..site import Devices
from . import stated
from .constants import USUAL_SOC_PERCENT, constant_faults, constant_notes, read_constants
from .forecast import available_mw, fixed_power
from .kinds import is_flexible, is_plant
from .outages import read_outages
from .profiles import Profiles
from .steps import when


class TableRows(NamedTuple):
    """All rows of one table, in its own sign. Powers have the shape (steps, rows)."""

    is_live: Bool  # in service, and on a bus that has a supply
    is_scheduled: Bool
    has_forecast: Bool
    fixed_mw: Float  # 0 where scheduled, and in an outage
    range_mw: Range  # whether there is an outage or not
    is_out: Bool  # (steps, rows)
    constants: Devices


class _Offer(NamedTuple):
    """What the net and the profiles say of a table's rows, in service or not."""

    is_controllable: Bool
    has_forecast: Bool
    fixed_mw: Float  # if the row is not scheduled
    high_mw: Float  # if it is; NaN where nothing is said


def read_table(profiles: Profiles, table: str, is_live: Bool, slack_mw: float = np.nan) -> TableRows:
    """Read and validate gen, sgen, storage or load. A slack gen without max_p_mw gets `slack_mw`."""
    if table == "gen":
        offer = _gen_offer(profiles, is_live, slack_mw)
    elif table == "sgen":
        offer = _sgen_offer(profiles, is_live)
    elif table == "load":
        offer = _load_offer(profiles, is_live)
    else:
        offer = _plain_offer(profiles, table, is_live)

    is_ever_scaled_in = profiles.values(table, "scaling", 1.0).any(axis=0)
    is_scheduled = is_live & offer.is_controllable & is_ever_scaled_in
    is_out = read_outages(profiles, table)
    rows = TableRows(
        is_live=is_live,
        is_scheduled=is_scheduled,
        has_forecast=offer.has_forecast,
        fixed_mw=np.where(is_scheduled | is_out, 0.0, offer.fixed_mw),
        is_out=is_out,
        range_mw=_range_mw(profiles, table, offer),
        constants=read_constants(profiles.net, table, offer.has_forecast),
    )
    faults = list(_range_faults(profiles, table, rows))
    faults += constant_faults(profiles.net, table, is_scheduled, rows.constants)
    refuse(faults)
    profiles.notes += _notes(profiles, table, rows)
    profiles.notes += constant_notes(profiles.net, table, is_scheduled, rows.constants)
    return rows


def _plain_offer(profiles: Profiles, table: str, is_live: Bool) -> _Offer:
    """A profile of p_mw fixes the power even of a controllable row."""
    return _Offer(
        fixed_mw=fixed_power(profiles, table, "p_mw", is_live),
        high_mw=profiles.values(table, "max_p_mw"),
        is_controllable=is_controllable(profiles.net, table) & ~profiles.has(table, "p_mw"),
        has_forecast=np.zeros(len(is_live), dtype=bool),
    )


def _load_offer(profiles: Profiles, is_live: Bool) -> _Offer:
    """A flexible load is always scheduled, unless a profile fixes its power."""
    offer = _plain_offer(profiles, "load", is_live)
    is_free = is_flexible(profiles.net) & ~profiles.has("load", "p_mw")
    return offer._replace(is_controllable=offer.is_controllable | is_free)


def _gen_offer(profiles: Profiles, is_live: Bool, slack_mw: float) -> _Offer:
    """A gen is controllable by default, so one without max_p_mw is left as it is. A slack never is."""
    net = profiles.net
    offer = _plain_offer(profiles, "gen", is_live)
    committable = flags(net, "gen", "committable")
    is_slack = flags(net, "gen", "slack")
    is_wanted = offer.is_controllable | (committable & ~profiles.has("gen", "p_mw"))
    is_unlimited = ~np.isfinite(offer.high_mw[0])

    stays = is_live & is_wanted & is_unlimited & ~is_slack & ~committable
    profiles.notes += blame(net, "gen", stays, "no max_p_mw, so p_mw stays as it is")
    return offer._replace(
        is_controllable=(is_wanted & ~stays) | is_slack,
        high_mw=np.where(is_slack & is_unlimited, slack_mw, offer.high_mw),
    )


def _sgen_offer(profiles: Profiles, is_live: Bool) -> _Offer:
    """A forecast is the ceiling of a controllable sgen, and the output of any other."""
    net = profiles.net
    offer = _plain_offer(profiles, "sgen", is_live)
    forecast_mw = available_mw(profiles, is_live)
    has_forecast = ~np.isnan(forecast_mw[0])
    gives_forecast = is_live & has_forecast & ~profiles.has("sgen", "p_mw")
    fixed_mw = np.where(gives_forecast, forecast_mw, offer.fixed_mw)
    # Without a forecast or max_p_mw, its present output is all that it is known to have.
    stated_mw = np.where(np.isnan(offer.high_mw) & (fixed_mw > 0), fixed_mw, offer.high_mw)
    return _Offer(
        is_controllable=is_controllable(net, "sgen") | flags(net, "sgen", "committable"),
        has_forecast=has_forecast,
        fixed_mw=fixed_mw,
        high_mw=np.where(has_forecast, forecast_mw, stated_mw),
    )


def _range_mw(profiles: Profiles, table: str, offer: _Offer) -> Range:
    """Return each row's limits in each step. A battery's default to its rating, and others' minimum to 0."""
    net = profiles.net
    high_mw = offer.high_mw
    if table == "storage":
        rating_mw = numbers(net, table, "sn_mva")
        low_mw = profiles.values(table, "min_p_mw")
        return Range(
            low=np.where(np.isnan(low_mw), -rating_mw, low_mw),
            high=np.where(np.isnan(high_mw), rating_mw, high_mw),
        )
    # A forecast or an outage overrides the table's minimum; a committable unit is then off instead.
    low_mw = profiles.values(table, "min_p_mw", 0.0)
    if table == "load":
        # A flexible load's minimum holds only while it draws.
        low_mw = np.where(is_flexible(net), 0.0, low_mw)
    ceiling_varies = offer.has_forecast | profiles.has(table, "max_p_mw")
    minimum_yields = ceiling_varies & ~profiles.has(table, "min_p_mw") & ~flags(net, table, "committable")
    return Range(np.where(minimum_yields, np.fmin(low_mw, high_mw), low_mw), high_mw)


def _range_faults(profiles: Profiles, table: str, rows: TableRows) -> Iterator[str]:
    """Yield a sentence for each way in which the limits of scheduled rows are missing or contradictory."""
    net = profiles.net
    low_mw, high_mw = rows.range_mw
    is_unbounded = rows.is_scheduled & ~np.isfinite(high_mw - low_mw).all(axis=0)
    needs_forecast = is_plant(net) if table == "sgen" else np.zeros_like(is_unbounded)
    complaint = (
        "the profiles hold no forecast for it. "
        "Add pv_kw or wind_kw (from an export: pv= or wind=), the weather, or a column sgen.<name>.max_p_kw"
    )
    yield from blame(net, table, is_unbounded & needs_forecast, complaint)
    complaint = "controllable without limits. Set min_p_mw and max_p_mw"
    yield from blame(net, table, is_unbounded & ~needs_forecast, complaint)

    # A committable unit is off where a profile crosses its limits, but those in the net must be in order.
    committable = flags(net, table, "committable")
    is_ordered_in_net = numbers(net, table, "max_p_mw", np.inf) >= numbers(net, table, "min_p_mw", 0.0)
    is_crossed = (low_mw > high_mw) & rows.is_scheduled & ~(committable & is_ordered_in_net)
    crossed_steps = np.any(is_crossed, axis=1)
    times = "" if crossed_steps.all() else f" at {when(profiles.index, crossed_steps)}"
    complaint = f"min_p_mw is above max_p_mw{times}. Swap or widen them"
    yield from blame(net, table, np.any(is_crossed, axis=0), complaint)

    may_be_negative = rows.is_scheduled & committable & (low_mw < 0).any(axis=0)
    yield from blame(net, table, may_be_negative, "a committable unit needs a min_p_mw of at least 0")


def _notes(profiles: Profiles, table: str, rows: TableRows) -> Iterator[str]:
    """Yield the profiles that are not used, and the defaults that could surprise."""
    net = profiles.net
    has_power = profiles.has(table, "p_mw")
    has_limit = profiles.has(table, "min_p_mw") | profiles.has(table, "max_p_mw")
    is_fixed = rows.is_live & ~rows.is_scheduled

    remarks = {"not in service, so the profile is not used": ~rows.is_live & (has_power | has_limit)}
    if table == "sgen":
        is_uncurtailed = is_fixed & rows.has_forecast & ~has_power
        lacks_forecast = rows.is_live & is_plant(net) & ~rows.has_forecast
        remarks["not controllable, so the forecast is never curtailed"] = is_uncurtailed
        remarks["no forecast, so every step has the net's power"] = lacks_forecast
    else:
        remarks["not scheduled, so the profile of its limits is not used"] = is_fixed & has_limit
    if table == "load":
        flexible = rows.constants.is_flexible
        remarks["its power is fixed, so energy_mwh is not used"] = is_fixed & flexible
        has_minimum = flexible & profiles.has(table, "min_p_mw")
        remarks["a flexible load has one min_p_mw, so its profile is not used"] = has_minimum
    if table == "storage":
        cannot_charge = rows.is_scheduled & (rows.range_mw.high <= 0).all(axis=0)
        remarks["max_p_mw is not above 0, so it never charges. Set it to the most charging power"] = (
            cannot_charge
        )
        has_wishes = profiles.has(table, "min_soc_percent") | _has_targets(net)
        remarks["not scheduled, so the charge wanted of it is not used"] = ~rows.is_scheduled & has_wishes
        unplanned = "not scheduled, so p_mw stays as given whatever the charge"
        lacks_charge = rows.is_scheduled & np.isnan(numbers(net, table, "soc_percent"))
        remarks[f"{unplanned}. Set controllable=True to plan it"] = is_fixed & ~has_power
        remarks[f"no soc_percent, so the plan starts from {USUAL_SOC_PERCENT:g}"] = lacks_charge
    for remark, culprits in remarks.items():
        yield from blame(net, table, culprits, remark)


def _has_targets(net: Net) -> Bool:
    targets = [stated.entries(net, "storage", row, "targets") for row in range(len(net.storage))]
    return np.array([len(entries) > 0 for entries in targets], dtype=bool)
