"""Notes on profiles that the site itself contradicts, which mostly come from a wrong unit or sign."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Float
from ..._grid.network.elements import Net, label, numbers
from ..site import KW_PER_MW
from .devices import TableRows
from .kinds import is_plant

# Cold, bright weather lets PV pass its rating a little. Beyond this factor, no weather explains it.
_MOST_OVER_RATING = 1.25
# A plant's own use at night is far below this share of its highest power.
_MOST_OWN_USE = 0.1


def plausibility_notes(net: Net, tables: dict[str, TableRows]) -> Iterator[str]:
    """Yield a sentence for each plant, and for the load, whose values are unlikely to be meant."""
    sgens = tables["sgen"]
    rating_mw = np.fmax(numbers(net, "sgen", "sn_mva"), numbers(net, "sgen", "max_p_mw"))
    for row in np.flatnonzero(sgens.is_live & sgens.has_forecast & is_plant(net)):
        power_mw = sgens.range_mw.high[:, row] if sgens.is_scheduled[row] else sgens.fixed_mw[:, row]
        yield from _plant_notes(label(net, "sgen", int(row)), power_mw, rating_mw[row])

    loads = tables["load"]
    load_mw = loads.fixed_mw.sum(axis=1)
    if not loads.fixed_mw.any() and not loads.is_scheduled.any():
        yield "The site has no load in any step. If it should, give the profiles a load, such as load_kw."
    elif load_mw.min() < 0 and load_mw.max() <= 0:
        yield (
            f"The load is never above 0 and falls to {KW_PER_MW * load_mw.min():.6g} kW, so it counts as "
            "generation. If the meter writes consumption with a minus sign, turn the sign."
        )


def _plant_notes(name: str, power_mw: Float, rating_mw: float) -> Iterator[str]:
    highest_mw = power_mw.max()
    lowest_mw = power_mw.min()
    if rating_mw > 0 and highest_mw > _MOST_OVER_RATING * rating_mw:
        yield (
            f"{name}: the forecast reaches {KW_PER_MW * highest_mw:.6g} kW, {highest_mw / rating_mw:.3g} times "
            f"the rating of {KW_PER_MW * rating_mw:.6g} kW. It is planned as given; check its unit."
        )
    own_use_mw = _MOST_OWN_USE * max(highest_mw, 0.0)
    if lowest_mw < -own_use_mw:
        yield (
            f"{name}: the forecast falls to {KW_PER_MW * lowest_mw:.6g} kW, which counts as demand. "
            "If the meter writes generation with a minus sign, turn the sign."
        )
