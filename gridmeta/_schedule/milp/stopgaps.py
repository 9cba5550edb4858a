"""Plans that need no program, so that a search which is cut off has something better than doing nothing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..site import Site

# The batteries charge in this share of the cheapest steps, and discharge in as many of the dearest.
_SHARE_OF_STEPS = 0.3
_HOURS_COMPARED = 24
# A plan that breaks a limit is tried again with its batteries at these shares of their power.
_WEAKER = (0.75, 0.5, 0.25)


def idle_mw(site: Site) -> Float:
    """Return the powers of doing nothing: the renewables run, and all else rests as far as it may."""
    return np.where(site.devices.is_renewable, site.steps.high_mw, 0.0)


def by_prices_mw(site: Site) -> Float:
    """Return the idle plan, but with the batteries filled in each day's cheap steps and emptied in its dear ones."""
    steps = site.steps
    p_mw = idle_mw(site)
    exports = p_mw.sum(axis=1) > steps.demand_mw
    price = pd.Series(np.where(exports, steps.sell_eur_per_mwh, steps.buy_eur_per_mwh))
    steps_compared = max(1, round(_HOURS_COMPARED / steps.hours.mean()))
    nearby = price.rolling(steps_compared, center=True, min_periods=1)
    is_cheap = (price < nearby.quantile(_SHARE_OF_STEPS)).to_numpy()[:, None]
    is_dear = (price > nearby.quantile(1 - _SHARE_OF_STEPS)).to_numpy()[:, None]
    battery_mw = np.select([is_cheap, is_dear], [steps.low_mw, steps.high_mw], default=0.0)
    return np.where(site.devices.is_battery, battery_mw, p_mw)


def with_weaker_batteries(site: Site, p_mw: Float) -> Iterator[Float]:
    """Yield a plan with less and less power from its batteries, which the network is ever more likely to bear."""
    if site.devices.is_battery.any():
        for share in _WEAKER:
            yield np.where(site.devices.is_battery, share * p_mw, p_mw)
