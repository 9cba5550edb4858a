"""What kind of thing a row of a net's table is: a PV or wind plant, a unit, or a flexible load."""

import numpy as np

from ..._core.arrays import Bool
from ..._core.plan_view import plant_kinds
from ..._grid.network.elements import Net, flags, words
from . import stated


def is_kind(net: Net, kind: str) -> Bool:
    """Return which sgens are "pv" or "wind": by their type or else their name, unless committable."""
    texts = zip(words(net, "sgen", "type"), words(net, "sgen", "name"), strict=True)
    matches = [kind in plant_kinds(sgen_type, name) for sgen_type, name in texts]
    return np.array(matches, dtype=bool) & ~flags(net, "sgen", "committable")


def is_plant(net: Net) -> Bool:
    """Return which sgens are PV or wind plants."""
    return is_kind(net, "pv") | is_kind(net, "wind")


def is_unit(net: Net, table: str, has_forecast: Bool) -> Bool:
    """Return which rows give power on request. An sgen of unknown kind with a forecast is taken not to."""
    if table != "sgen":
        return np.full(len(net[table]), table == "gen")
    is_called_a_unit = flags(net, "sgen", "committable") | (words(net, "sgen", "type") == "generator")
    return is_called_a_unit | (~is_plant(net) & ~has_forecast)


def is_flexible(net: Net) -> Bool:
    """Return which loads draw a given energy at times that the schedule chooses."""
    return ~np.isnan(stated.column(net, "load", "energy_mwh"))
